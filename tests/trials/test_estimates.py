"""Estimates and intervals after a stop."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import (
    GREATER,
    brief,
    headline,
    looks,
    reported,
    sample,
    simulated,
    spending,
    two_looks,
)
from pytest import approx
from scipy import stats

import seqinfer
from seqinfer.laws.looks import Looks
from seqinfer.numerics import stream


def test_musec_published_estimates_and_intervals():
    result = seqinfer.analyze(*sample("musec"))
    effect = result.effect
    assert [effect.naive, effect.estimate, effect.conditional_mle, effect.rao_blackwell] == approx(
        [0.136990, 0.134145, 0.190901, 0.127835], abs=1e-6
    )
    assert [effect.two_sided.lower, effect.two_sided.upper] == approx([0.034, 0.234], abs=5e-4)
    assert len(result.protocol.deviations) == 2
    design = yaml.safe_load(sample("musec")[0].read_text())
    design["test"]["method"] = "conditional"
    given = brief(design, sample("musec")[1]).effect
    assert [given.estimate, given.two_sided.lower, given.two_sided.upper] == approx([0.185, 0.052, 0.358], abs=5e-4)


@pytest.mark.parametrize("z", [3.1, -3.1, 40, -40])
def test_first_look_stop_is_a_fixed_sample_test(z):
    result = seqinfer.analyze(two_looks(), reported([z]))
    assert result.p_value == approx(max(2 * stats.norm.sf(abs(z)), 1e-300), rel=1e-7, abs=0)
    assert headline(result)[1:] == approx((z + np.array([0, -1, 1]) * stats.norm.isf(0.025)) / math.sqrt(50), abs=1e-6)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("sizes", "z"),
    [
        ((50, 1000), [10.5]),
        ((50, 1000), [9.9, 2]),
        ((500, 990, 1000), [1, 1.9, 1.95]),
        ((200, 400), [-30, -40]),
        ((200, 400), [2, 40]),
    ],
)
def test_hard_inputs_give_a_monotone_p_value_and_an_interval_that_agrees(sizes, z):
    result = seqinfer.analyze(spending(sizes), reported(z, sizes))
    effect = result.effect.two_sided
    assert (result.decision == "reject") == (effect.lower > 0)
    nulls = np.linspace(effect.lower, effect.upper, 5)
    p_values = [brief(spending(sizes, GREATER | {"null_value": null}), reported(z, sizes)).p_value for null in nulls]
    assert p_values == sorted(p_values)
    assert [p_values[0], p_values[-1]] == approx([0.025, 0.975], abs=1e-6)


@pytest.mark.parametrize("measure", ["difference", "ratio", "odds-ratio"])
def test_no_events_in_one_arm(measure):
    data = pd.DataFrame({"stage": [1, 1, 2, 2], "arm": ["control", "treatment"] * 2, "n": 100, "events": [0, 0, 9, 0]})
    result = seqinfer.analyze(two_looks(outcome={"type": "binary", "measure": measure}), data)
    assert result.statistic.z == approx(-math.sqrt(stats.chi2_contingency([[9, 191], [0, 200]], correction=False)[0]))
    assert result.effect.lower < result.effect.estimate < result.effect.upper < result.test.null_value
    assert (result.effect.naive is None) == ("naive" in result.effect.undefined) == (measure != "difference")


def test_rao_blackwell_estimate_is_unbiased_in_simulation():
    from seqinfer.inference.estimates import rao_blackwell
    from seqinfer.laws.base import Stop

    rule = Looks((1.0, 2.0, 3.0), (-np.inf,) * 3, (1.0, 1.5, np.inf))
    score, information, _ = rule.simulate(np.full(1500, 0.7), stream(4))
    estimates = np.array(
        [rao_blackwell(rule, Stop(s, i, round(i) - 1)) for s, i in zip(score, information, strict=True)]
    )
    error = 3.3 * estimates.std() / math.sqrt(1500)
    assert estimates.mean() == approx(0.7, abs=error)
    assert (score / information).mean() > 0.7 + error


@pytest.mark.parametrize(
    "test", [{}, {"method": "conditional"}, {"method": "weighted-power"}, {"spending": [0.01, 0.04]}], ids=str
)
def test_a_large_t_keeps_its_estimate(test):
    stage = pd.DataFrame({"stage": 1, "arm": ["control", "treatment"], "n": 15, "mean": [0, 3], "sd": 1})
    result = seqinfer.analyze(looks((30, 60), test=test), pd.concat([stage, stage.assign(stage=2)]))
    effect, look = result.effect, result.looks[0]
    centres = [effect.estimate, effect.rao_blackwell, effect.conditional_mle, result.including_later_data.estimate]
    # So far past the bound, the design has next to no say.
    assert [*centres, (look.repeated_lower + look.repeated_upper) / 2] == approx([3] * 5, abs=1e-3)
    assert effect.upper == approx(3 + stats.t.isf(0.025, 28) * math.sqrt(2 / 15), abs=0.25)


def test_large_hazard_ratio_under_unequal_allocation_is_scaled_to_cox():
    design = looks([200], design={"allocation": 0.75}, outcome={"type": "survival"})
    effect = brief(design, simulated(design, 0.25)).effect
    assert effect.estimate == approx(effect.cox, rel=1e-5) and effect.naive < 0.8 * effect.cox

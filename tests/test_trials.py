"""Protocols as they are written: layouts, estimates, deviations and hard inputs."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import (
    KNOWN,
    binomial_bound,
    brief,
    headline,
    horizontal,
    looks,
    refusal,
    reported,
    sample,
    simulated,
    two_looks,
    units,
)
from pytest import approx
from scipy import integrate, stats

import seqinfer
from seqinfer.laws.looks import Looks
from seqinfer.numerics import stream
from seqinfer.trials.boundaries import Family, efficacy_bounds

GREATER = {"alternative": "greater", "alpha": 0.025}
SPENDING = {"family": "spend-obrien-fleming"}


def spending(sizes, test=GREATER, **design):
    return looks(sizes, design={"boundary": SPENDING, **design}, test=test)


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


@pytest.mark.parametrize("outcome", [KNOWN, {}, {"variance": "per-arm"}, {"type": "binary"}], ids=str)
def test_every_layout_gives_the_same_answer(outcome):
    rows = units()
    if "type" in outcome:
        rows["outcome"] = (rows.outcome > 5.3).astype(int)
    design = two_looks(outcome=outcome)
    expected = seqinfer.analyze(design, rows)

    def summary(frame):
        return frame.groupby(["stage", "arm"]).outcome.agg(n="size", mean="mean", sd="std").reset_index()

    cumulative = summary(pd.concat([rows[rows.stage == 1], rows.assign(stage=2)]))
    z, information = np.array([[look.z, look.information] for look in expected.looks]).T
    estimates = pd.DataFrame({"stage": [1, 2], "estimate": z / np.sqrt(information), "se": information**-0.5})
    found = [
        brief(design, data) for data in (rows.drop(columns="stage"), summary(rows), reported(z, information), estimates)
    ]
    found.append(brief(design | {"data": design["data"] | {"cumulative": True}}, cumulative))
    assert [headline(each) for each in found] == [approx(headline(expected), rel=1e-6)] * 5


@pytest.mark.parametrize("family", ["spend-obrien-fleming", "spend-pocock", "pocock"])
def test_fifty_looks_spend_alpha_in_simulation(family):
    fractions = np.arange(1, 51) / 50
    bounds = efficacy_bounds(Family(family, 0.05, 2), tuple(fractions))
    z = stream(3).standard_normal((100_000, 50)).cumsum(axis=1) / np.sqrt(np.arange(1, 51))
    assert (np.abs(z) >= bounds).any(axis=1).mean() == approx(0.05, abs=binomial_bound(0.05, 100_000))


@pytest.mark.parametrize(("first", "alpha"), [(0.01, 0.025), (0.999, 0.025), (0.5, 1e-4)])
def test_edges_of_the_validated_range_against_adaptive_integration(first, alpha):
    early, last = efficacy_bounds(Family("spend-pocock", alpha, 1), (first, 1.0))

    def density(z):
        return stats.norm.pdf(z) * stats.norm.sf(last, z * math.sqrt(first), math.sqrt(1 - first))

    later = integrate.quad(density, -9, early, points=[early - 0.3], epsabs=1e-14)[0]
    assert stats.norm.sf(early) + later == approx(alpha, rel=1e-8)


@pytest.mark.parametrize("sizes", [(37, 50), (30, 70), (45, 57)])
def test_spending_follows_the_looks_and_the_last_spends_the_rest(sizes):
    first, last = seqinfer.analyze(spending([37, 57]), reported([1, 1], sizes, n=sizes)).design.upper
    assert stats.norm.sf(first) == approx(
        2 * stats.norm.sf(stats.norm.isf(0.0125) / math.sqrt(sizes[0] / 57)), rel=1e-5
    )
    correlation = math.sqrt(sizes[0] / sizes[1])
    # scipy's bivariate normal is good to about 1e-5 in its oldest supported version.
    assert stats.multivariate_normal.cdf([first, last], cov=[[1, correlation], [correlation, 1]]) == approx(
        0.975, abs=2e-5
    )


def test_a_look_past_the_planned_total_is_the_last():
    result = brief(spending([100, 200, 300]), reported([1, 1], (30, 80), n=[120, 320]))
    assert (result.protocol.status, len(result.design.upper)) == ("followed", 2)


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


def test_nonbinding_futility_is_left_out_of_the_null_law_but_may_end_the_trial():
    futile = spending([200, 400], futility={"bounds": [0.3]})
    assert headline(brief(futile, reported([-0.2, 2.3]))) == headline(
        brief(spending([200, 400]), reported([-0.2, 2.3]))
    )
    stopped = brief(futile, reported([-0.2]))
    assert (stopped.protocol.status, stopped.p_value) == ("followed", approx(stats.norm.sf(-0.2)))
    assert (
        brief(spending([200, 400], futility={"bounds": [0.3], "binding": True}), reported([-0.2, 2.3])).protocol.status
        == "overrun"
    )


def test_alternative_less_is_the_mirror_image():
    futility = {"bounds": [0.3], "binding": True}
    up = seqinfer.analyze(spending([200, 400], futility=futility), reported([1, 2.3]))
    down = seqinfer.analyze(
        spending([200, 400], GREATER | {"alternative": "less"}, futility=futility), reported([-1, -2.3])
    )
    assert (down.p_value, -down.effect.upper, -down.critical_values.z[1]) == approx(
        (up.p_value, up.effect.lower, up.critical_values.z[1])
    )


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


def test_unfinished_trial_shows_where_it_stands_and_can_use_the_repeated_test():
    design, data = spending([100, 200, 300]), reported([1, 2.2])
    result = seqinfer.analyze(design, data)
    assert (result.decision, result.p_value, result.protocol.next_look.n) == (None, None, 300)
    assert result.protocol.next_look.upper == approx(result.design.upper[2])
    allowed = seqinfer.analyze(design, data, allow_deviations=True)
    assert (allowed.test.method, allowed.decision) == ("repeated", "do-not-reject")
    assert allowed.effect.lower == approx((2.2 - result.design.upper[1]) / 10, abs=1e-6)
    at_that_level = seqinfer.calibrate(spending([100, 200, 300], GREATER | {"alpha": allowed.p_value}))
    assert at_that_level.design.upper[1] == approx(2.2, abs=1e-5)


def test_unfinished_open_ended_trial_gets_a_test_that_is_valid_at_any_time():
    from seqinfer.inference.hypothesis import Hypothesis
    from seqinfer.inference.normal_theory import always_valid

    data = simulated(horizontal(outcome=KNOWN), 0.5).iloc[:-4]
    assert seqinfer.analyze(horizontal(outcome=KNOWN), data, allow_deviations=True).test.method == "always-valid"
    information = np.arange(1.0, 301)
    half = np.array([always_valid(0.0, each, 0.8, Hypothesis(0, 0, 0.05)).upper for each in information])
    estimates = stream(5).standard_normal((20_000, 300)).cumsum(axis=1) / information
    assert 0.01 < (np.abs(estimates) > half).any(axis=1).mean() < 0.05


def test_overrun_is_analysed_at_the_stop_and_again_with_everything():
    rows = units(effect=0.7)
    result = seqinfer.analyze(two_looks(), rows)
    assert (result.protocol.status, result.protocol.left_out) == ("overrun", 200)
    assert headline(result) == headline(brief(two_looks(), rows[:200]))
    means = rows.groupby("arm").outcome.mean()
    # With the only interim look deleted, what is left is a fixed design.
    assert result.including_later_data.estimate == approx(means.treatment - means.control, abs=1e-6)


def test_sprt_by_its_hypotheses_equals_its_lines():
    def design(**keys):
        return looks(outcome=KNOWN, test=GREATER) | {"design": {"type": "linear-boundary", "check_every": 10, **keys}}

    height = math.log(19) / 0.4
    stated = design(sprt={"effect0": 0, "effect1": 0.4})
    lines = design(upper={"intercept": height, "slope": 0.2}, lower={"intercept": -height, "slope": 0.2})
    data = simulated(stated, 0.4)
    assert headline(brief(stated, data)) == approx(headline(brief(lines, data)))


def test_triangular_test_has_its_designed_error_rates():
    # Whitehead's lines for one-sided alpha 0.025 and power 0.975 at an effect of 0.5.
    height = 2 * math.log(20) / 0.5
    lines = {
        "type": "linear-boundary",
        "upper": {"intercept": height, "slope": 0.125},
        "lower": {"intercept": -height, "slope": 0.375},
    }
    design = looks(outcome=KNOWN, test=GREATER, power={"effects": [0.5]}) | {"design": lines}
    assert seqinfer.calibrate(design | {"calibration": {"monitoring": "continuous"}}).power.test[0] == approx(
        0.975, abs=1e-5
    )
    corrected = design | {"design": lines | {"christmas_tree": True, "check_every": 20}}
    assert seqinfer.calibrate(corrected).power.test[0] == approx(0.975, abs=1e-3)


def test_rows_sorted_by_arm_are_not_taken_for_a_trial():
    rows = units(effect=2).drop(columns="stage").sort_values("arm", kind="stable")
    assert brief(horizontal(outcome=KNOWN), rows).protocol.status == "mismatch"
    assert "first look" in refusal(two_looks(), rows)


def test_a_skipped_stage_is_refused():
    assert "stage 2 is absent" in refusal(spending([100, 200, 300]), reported([1, 2], stage=[1, 3]))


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


def test_conditional_test_does_not_reject_a_futility_stop():
    design = spending([200, 400], GREATER | {"method": "conditional"}, futility={"bounds": [0.0]})
    result = seqinfer.analyze(design, reported([-0.01]))
    assert (result.p_value, result.effect.lower) == (1, None)


def test_large_hazard_ratio_under_unequal_allocation_is_scaled_to_cox():
    design = looks([200], design={"allocation": 0.75}, outcome={"type": "survival"})
    effect = brief(design, simulated(design, 0.25)).effect
    assert effect.estimate == approx(effect.cox, rel=1e-5) and effect.naive < 0.8 * effect.cox


def test_dropped_rows_count_toward_max_n():
    design = horizontal(
        design={"max_n": 400, "check_every": 50, "boundary": 5},
        data={"arms": ["control", "treatment"], "missing": "drop"},
    )
    rows = units().assign(outcome=lambda frame: frame.outcome.mask(frame.index == 9))
    assert brief(design, rows).protocol.status == "followed"


def test_reported_risk_difference_may_be_negative_without_named_arms():
    assert brief(two_looks(outcome={"type": "binary"}, data={}), reported([-1, -2.5])).effect.upper < 0


def test_custom_spending_as_the_parameter():
    design = looks(design={"boundary": {"family": "spend-custom", "parameter": [0.01, 0.05]}})
    assert seqinfer.calibrate(design).design.upper[0] == approx(stats.norm.isf(0.005), abs=1e-6)

"""Rules on lines: the horizontal boundary, the SPRT and the triangular test."""

import math

import numpy as np
import pandas as pd
from helpers import (
    BINARY,
    GREATER,
    KNOWN,
    TWO_ARMS,
    brief,
    headline,
    horizontal,
    looks,
    simulated,
    units,
)
from pytest import approx

import seqinfer
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.normal_theory import always_valid
from seqinfer.laws.lines import Lines
from seqinfer.laws.looks import Looks
from seqinfer.numerics import stream
from seqinfer.trials.replay import Plan
from seqinfer.trials.secondary_estimates import _thinned


def test_unfinished_open_ended_trial_gets_a_test_that_is_valid_at_any_time():
    from seqinfer.inference.hypothesis import Hypothesis
    from seqinfer.inference.normal_theory import always_valid

    data = simulated(horizontal(outcome=KNOWN), 0.5).iloc[:-4]
    assert seqinfer.analyze(horizontal(outcome=KNOWN), data, allow_deviations=True).test.method == "always-valid"
    information = np.arange(1.0, 301)
    half = np.array([always_valid(0.0, each, 0.8, Hypothesis(0, 0, 0.05)).upper for each in information])
    estimates = stream(5).standard_normal((20_000, 300)).cumsum(axis=1) / information
    assert 0.01 < (np.abs(estimates) > half).any(axis=1).mean() < 0.05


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


def test_dropped_rows_count_toward_max_n():
    design = horizontal(
        design={"max_n": 400, "check_every": 50, "boundary": 5},
        data={"arms": ["control", "treatment"], "missing": "drop"},
    )
    rows = units().assign(outcome=lambda frame: frame.outcome.mask(frame.index == 9))
    assert brief(design, rows).protocol.status == "followed"


def test_an_always_valid_interval_ends_where_its_test_turns():
    found = always_valid(0.3, 400, 0.2, Hypothesis(null=0.0, side=0, alpha=0.05))
    assert always_valid(0.3, 400, 0.2, Hypothesis(null=found.lower, side=0, alpha=0.05)).p_value == approx(0.05)
    assert found.resolution < 1e-5 * (found.upper - found.lower)


def test_four_times_the_information_halves_the_effect_that_a_design_can_tell():
    plan = Plan(Lines(-10, 10), "", unit=0.2, reference=25, size_per_information=4).rescaled(4)
    assert (plan.unit, plan.reference, plan.size_per_information) == (0.1, 100, 1)


def test_thinned_looks_end_with_the_last():
    every = Looks.of(np.arange(1.0, 2001), np.full(2000, -60.0), np.full(2000, 60.0))
    thinned = _thinned(every)
    assert len(thinned.information) < 1000
    assert thinned.information[-1] == 2000


TRIANGLE = {
    "type": "linear-boundary",
    "upper": {"intercept": 49.33, "slope": 0.03036},
    "lower": {"intercept": -49.33, "slope": 0.09107},
    "christmas_tree": True,
    "check_every": 20,
}


def test_an_early_look_with_few_events_spends_no_level_that_it_could_not_use():
    # One failure in the first 20, and then six in each 20 controls against two in each 20 treated.
    control = [1] * 9 + [0] + [0, 1, 1, 1, 0, 1, 1, 0, 1, 1] * 30
    treated = [1] * 10 + [1, 1, 1, 1, 0, 1, 1, 1, 1, 1] * 30
    rows = pd.DataFrame({"arm": TWO_ARMS["arms"] * 310, "outcome": np.ravel([control, treated], "F")})
    result = brief({"design": TRIANGLE, "outcome": BINARY, "data": TWO_ARMS, "test": GREATER}, rows)
    looks = result.statistic.stage
    events = np.random.default_rng(0).binomial(10, 0.8, (2, looks, 100_000)).cumsum(axis=1)
    size = 10 * np.arange(1, looks + 1)[:, None]
    rate = (events.sum(axis=0) / size / 2).clip(1e-9, 1 - 1e-9)
    information = size / 2 / (rate * (1 - rate))
    pull = 0.583 * np.diff(information.clip(max=1e4), axis=0, prepend=0).clip(0) ** 0.5
    crossed = ((events[1] - events[0]) / size * information >= 49.33 + 0.03036 * information - pull).any(axis=0)
    # The p-value counts only part of the last look's crossings, and the normal law is rough this far out.
    assert result.decision == "reject" and result.p_value < 1.5 * crossed.mean()


def test_the_next_look_has_the_size_and_bounds_that_it_will_be_given():
    design = {"design": TRIANGLE, "outcome": {"sd": 0.3}, "data": TWO_ARMS, "test": GREATER}
    rows = units(60, 0.1).drop(columns="stage").assign(outcome=lambda each: each.outcome * 0.1)
    for so_far, look in ((13, 0), (40, 2)):
        upcoming = seqinfer.analyze(design, rows[:so_far], interim=True).interim.next_look
        taken = seqinfer.analyze(design, rows, interim=True).looks[look]
        assert (upcoming.n, upcoming.z.lower, upcoming.z.upper) == approx((taken.n, taken.lower, taken.upper), rel=0.01)
    no_events = rows[:6].assign(outcome=0)
    assert brief(design | {"outcome": BINARY}, no_events, interim=True).decision == "continue"

"""Single-arm trials in numbers of responses, against sums over every outcome and published designs."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import BINARY, brief, headline, refusal, sample
from pytest import approx
from scipy import stats

import seqinfer


def design(sizes, below=None, above=None, null=0.2, alternative="greater", **sections):
    keys = {"type": "single-arm", "looks": sizes, "stop_at_or_below": below, "stop_at_or_above": above}
    test = {"alternative": alternative, "null_value": null, "alpha": 0.05}
    return {"design": keys, "outcome": BINARY, "test": test, "data": {"cumulative": False}, **sections}


def counts(*stages):
    return pd.DataFrame([{"stage": stage, "n": n, "events": events} for stage, (n, events) in enumerate(stages, 1)])


def every_trial(steps, below, above):
    """Each way in which the trial can run, as its stages."""
    ways = [()]
    ended = []
    for look, step in enumerate(steps):
        ways = [(*way, (step, events)) for way, events in product(ways, range(step + 1))]
        stops = [look + 1 == len(steps) or not below[look] < sum(x for _, x in way) < above[look] for way in ways]
        ended += [way for way, stop in zip(ways, stops, strict=True) if stop]
        ways = [way for way, stop in zip(ways, stops, strict=True) if not stop]
    return ended


def chance(way, rate):
    return np.prod([stats.binom.pmf(events, n, rate) for n, events in way])


def test_over_every_outcome_of_three_stages_p_is_exact_the_umvue_unbiased_and_the_interval_covers():
    ways = every_trial([4, 3, 4], [0, 1], [4, 5])
    results = [brief(design([4, 7, 11], [0, 1], [4, 5]), counts(*way)) for way in ways]
    p_values = np.array([result.p_value for result in results])
    under_null = np.array([chance(way, 0.2) for way in ways])
    assert [under_null[p_values <= p].sum() for p in p_values] == approx(p_values, rel=1e-7)
    for rate in (0.1, 0.35, 0.7):
        chances = np.array([chance(way, rate) for way in ways])
        assert chances @ [result.effect.umvue for result in results] == approx(rate, abs=1e-8)
        assert chances @ [result.effect.lower <= rate for result in results] >= 0.95
        assert chances @ [result.effect.two_sided.upper >= rate for result in results] >= 0.95


def test_koyama_and_chens_own_example():
    # Section 4 of their paper: 7 of 19, and then 10 of 23 in place of 20.
    result = brief(design([19, 39], [6], null=0.3), counts((19, 7), (23, 10)))
    assert (result.p_value, result.effect.lower) == approx((0.0828, 0.282), abs=5e-4)


@pytest.mark.slow
def test_a_second_stage_sized_by_the_first_keeps_the_level_and_the_coverage():
    ways = [((10, x),) for x in range(2)]
    ways += [((10, x), (size, y)) for x in range(2, 11) for size in [35 if x < 4 else 6] for y in range(size + 1)]
    results = [brief(design([10, 29], [1], null=0.1), counts(*way)) for way in ways]
    assert sum(chance(way, 0.1) for way, each in zip(ways, results, strict=True) if each.decision == "reject") <= 0.05
    for rate in (0.15, 0.3, 0.5):
        chances = np.array([chance(way, rate) for way in ways])
        assert chances @ [each.effect.lower <= rate for each in results] >= 0.95
        assert chances @ [each.effect.two_sided.upper >= rate for each in results] >= 0.95


@pytest.mark.parametrize("second", [30, 26])
def test_less_is_greater_with_non_responses_counted(second):
    responses = brief(design([13, 43], [3]), counts((13, 5), (second, 9)))
    failures = brief(design([13, 43], None, [10], 0.8, "less"), counts((13, 8), (second, second - 9)))
    assert failures.p_value == approx(responses.p_value)
    assert (1 - failures.effect.upper, 1 - failures.effect.umvue) == approx(
        (responses.effect.lower, responses.effect.umvue), abs=1e-6
    )


def test_one_stage_is_the_binomial_test_at_whatever_size():
    result = brief(design([30]), counts((28, 10)))
    exact = stats.binomtest(10, 28, 0.2, "greater")
    assert (result.p_value, result.effect.lower) == approx((exact.pvalue, exact.proportion_ci().low), abs=1e-6)


def test_rows_give_what_counts_do():
    rows = pd.read_csv(sample("simon")[1])
    stages = rows.groupby("stage").outcome.agg(["size", "sum"]).to_numpy()
    for data in (rows, rows[["outcome"]]):
        assert headline(brief(sample("simon")[0], data)) == headline(brief(design([13, 43], [3]), counts(*stages)))


def test_a_trial_that_left_its_rule_says_so():
    simon = design([13, 43], [3])
    overrun = brief(simon, counts((13, 3), (30, 20)))
    assert (overrun.protocol.status, overrun.decision, overrun.protocol.left_out) == ("overrun", "do-not-reject", 30)
    assert brief(simon, counts((10, 2))).protocol.status == "unfinished"
    assert any("another size" in warning for warning in brief(simon, counts((15, 5), (28, 9))).warnings)
    halted = brief(simon, counts((13, 11)), allow_deviations=True)
    assert halted.p_value == approx(stats.binom.pmf(11, 13, 0.2) * 14)


def test_conditional_error_and_power_are_binomial_tails():
    simon = design([13, 43], [3], plan={"effect": 0.4})
    interim = brief(simon, counts((13, 5), (10, 2)), interim=True).interim
    chances = (interim.conditional_error, interim.conditional_power, interim.conditional_power_at_plan)
    assert chances == approx(stats.binom.sf(12 - 7, 20, [0.2, 7 / 23, 0.4]), abs=1e-6)
    assert interim.next_look.responses.upper == 13


@pytest.mark.parametrize(
    ("null", "hoped", "power", "criterion", "published"),
    [
        (0.2, 0.4, 0.8, "optimal", (3, 13, 12, 43, 20.6)),
        (0.2, 0.4, 0.8, "minimax", (4, 18, 10, 33, 22.3)),
        (0.1, 0.3, 0.8, "optimal", (1, 10, 5, 29, 15.0)),
        (0.3, 0.5, 0.8, "minimax", (6, 19, 16, 39, 25.7)),
        (0.05, 0.25, 0.9, "optimal", (0, 9, 3, 30, 16.8)),
    ],
)
def test_plan_finds_simons_designs(null, hoped, power, criterion, published):
    found = seqinfer.plan(design(None, null=null, plan={"effect": hoped, "power": power, "criterion": criterion}))
    futile, first, highest_accepted, total, expected = published
    assert (found.design.looks, found.design.stop_at_or_below[0]) == ((first, total), futile)
    assert found.design.stop_at_or_above[1] == highest_accepted + 1
    assert found.expected_n.null == approx(expected, abs=0.05)
    assert seqinfer.calibrate(found.design_file | {"power": {"effects": [hoped]}}).power.test[0] == found.power >= power


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (design([13, 43], [3, 11]), "the exact test has 12 there"),
        (design([13, 43], [3, 12, 1]), "needs 1 numbers"),
        (design([13, 43], [5], [6]), "every trial stops at look 1"),
        (design([5, 6, 9], [0, 4], [2, None]), "no trial reaches the last look"),
        (design([13, 43], [3], null=None), "test.null_value: is required"),
        (design([13, 43], [3], outcome={}), "Set type: binary"),
    ],
)
def test_faults_are_named(keys, words):
    assert words in refusal(keys, counts((13, 2)))


def test_a_stated_last_bound_that_fits_the_level_changes_nothing():
    data = counts((13, 5), (30, 10))
    assert headline(brief(design([13, 43], [3, 12]), data)) == headline(brief(design([13, 43], [3]), data))

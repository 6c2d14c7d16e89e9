"""The default test, in the limit experiment and by resampling."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import KNOWN, binomial_bound, brief, simulated, thompson
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks.bandits import Experiment
from benchmarks.broken.scenarios import POWER
from benchmarks.broken.study import verdicts

QUICK = {"draws": 4000}
THREE = {"arms": ["a", "b", "c"]}


def test_default_test_matches_a_plain_simulation_of_both_arms():
    design = thompson(outcome=KNOWN, design={"assignment": "rounded"})
    result, rng = seqinfer.analyze(design, simulated(design, 0.2, 1)), np.random.default_rng(0)
    count, total, share = np.zeros((2, 200_000)), np.zeros((2, 200_000)), np.full(200_000, 0.5)
    for _ in range(10):
        added = 100 * np.stack([1 - share, share])
        count, total = count + added, total + rng.normal(0, np.sqrt(added))
        information, difference = 1 / (1 / count).sum(axis=0), np.diff(total / count, axis=0)[0]
        share = np.clip(stats.norm.cdf(difference * np.sqrt(information)), 0.05, 0.95)

    def statistic(score, information):
        return score**2 / (2 * (information + 1000 / 36)) - np.log1p(0.036 * information) / 2

    expected = (
        statistic(difference * information, information)
        >= statistic(result.statistic.score, result.statistic.information)
    ).mean()
    assert result.p_value == approx(expected, abs=4 * math.hypot(result.p_value_error, math.sqrt(expected / 200_000)))


def test_power_of_each_method_at_the_reference_effect():
    experiment, effect = Experiment(2, 0.05, 20_000), 8 / math.sqrt(1000)
    found = {name: rejected.mean() for name, (rejected, _) in experiment.run(np.array([0, effect]))[0].items()}
    # The reference figures are from a separate simulation of 200,000 trials; 0.012 is 3.5 standard errors.
    assert [experiment.envelope(effect), found["default"], found["constant"], found["bols"]] == approx(
        [0.781, 0.777, 0.667, 0.603], abs=0.012
    )


def test_resampling_with_a_fixed_allocation_is_fishers_test():
    design = thompson(outcome={"type": "binary"}, design={"batches": 1, "batch_size": 60, "assignment": "rounded"})
    result = brief(design, pd.DataFrame({"batch": 1, "arm": ["control", "treatment"], "n": 30, "events": [3, 9]}))
    assert (result.calibration.method, "too few" in result.calibration.reason) == ("resampling", True)
    assert result.p_value == approx(stats.fisher_exact([[3, 27], [9, 21]])[1], abs=4 * result.p_value_error)


@pytest.mark.parametrize("index", range(6))
@pytest.mark.slow
def test_resampled_interval_agrees_with_the_decision(index):
    design = thompson(20, outcome={"type": "binary"}, calibration={"draws": 1000})
    result = brief(design, simulated(design, 0.12, index, mean=0.05))
    assert result.effect.lower < result.effect.estimate < result.effect.upper
    assert (result.decision == "reject") == (not result.effect.lower <= 0 <= result.effect.upper)


def test_more_draws_than_fit_in_memory_at_once_reduce_the_error():
    design = thompson(outcome=KNOWN, design={"batches": 2})
    data = simulated(design, 0.3)
    few, many = (brief(design | {"calibration": {"draws": draws}}, data) for draws in (40_000, 640_000))
    assert many.p_value == approx(few.p_value, abs=4.5 * few.p_value_error)
    assert many.p_value_error < few.p_value_error / 2


def test_decision_within_monte_carlo_error_is_flagged():
    design = thompson(outcome=KNOWN, calibration=QUICK)
    data = simulated(design, 0.2, 1)
    close = design | {"test": {"alpha": brief(design, data).p_value}}
    assert any("Monte Carlo error" in each for each in brief(close, data).warnings)


def test_running_sd_of_zero_in_a_rerun():
    policy = {"rule": "thompson", "sd": "running", "prior": {"sd": 0.3}}
    design = thompson(
        10, outcome={"type": "binary"}, design={"policy": policy, "batches": 5}, data=THREE, calibration=QUICK
    )
    assert 0 < brief(design, simulated(design, 0.2)).p_value <= 1


@pytest.mark.parametrize(("row", "power"), [(1, 0.777), (3, 0.603)], ids=["default", "bols"])
@pytest.mark.slow
@pytest.mark.long
def test_the_analysis_itself_has_the_power_of_the_limit_experiment(row, power):
    assert verdicts(POWER[row], range(500))["rejected"] / 500 == approx(power, abs=binomial_bound(power, 500))


def test_point_null_with_equal_shares_is_the_z_test_whatever_the_sd():
    test = {"null_means": [10, 10], "against": [10, 11]}
    keys = {"batches": 1, "batch_size": 200, "assignment": "rounded"}
    design = thompson(outcome={"sd": 5}, design=keys, test=test, calibration={"draws": 40_000})
    result = brief(design, pd.DataFrame({"batch": 1, "arm": ["control", "treatment"], "n": 100, "mean": [10, 10.8]}))
    assert result.p_value == approx(stats.norm.sf(1.6), abs=4 * result.p_value_error)


@pytest.mark.parametrize(("outcomes", "cause"), [("normal", "an estimated variance"), ("skewed", "skewed outcomes")])
def test_the_reason_for_resampling_names_its_cause(outcomes, cause):
    design = thompson(20, calibration={"draws": 200})
    assert cause in brief(design, simulated(design, 0.0, outcomes=outcomes)).calibration.reason

"""Batched OLS and AW-AIPW."""

import math

import numpy as np
import pandas as pd
from helpers import KNOWN, binomial_bound, brief, check, refusal, simulated, thompson
from pytest import approx
from scipy import stats

import seqinfer


def test_batched_ols_matches_its_formula_and_needs_no_policy():
    data = simulated(thompson(outcome=KNOWN), 0.2)
    cells = data.groupby(["batch", "arm"]).outcome.agg(["size", "mean"]).unstack().dropna()
    z = (
        (cells["mean"].treatment - cells["mean"].control) / np.sqrt((1 / cells["size"]).sum(axis=1))
    ).sum() / math.sqrt(len(cells))
    result = seqinfer.analyze(thompson(outcome=KNOWN, design={"policy": {"rule": "unknown"}}), data)
    assert (result.test.method, result.p_value) == ("bols", approx(2 * stats.norm.sf(abs(z))))


def test_aw_aipw_refuses_a_policy_with_no_floor():
    design = thompson(outcome=KNOWN, design={"policy": {"rule": "ucb"}}, test={"method": "aw-aipw"})
    assert "no floor" in refusal(design, simulated(design, 0.0))


THREE = {"arms": ["a", "b", "c"]}


def test_any_arm_differs_by_bonferroni_and_the_ordinary_test_is_chi_square():
    data = pd.DataFrame({"batch": 1, "arm": list("abc"), "n": 100, "mean": [0, 0.1, 0.31]})
    design = thompson(300, outcome=KNOWN, data=THREE, design={"batches": 1, "policy": {"rule": "unknown"}})
    result = seqinfer.analyze(design, data)
    assert result.p_value == approx(2 * 2 * stats.norm.sf(0.31 / math.sqrt(0.02)))
    known = thompson(300, outcome=KNOWN, data=THREE, design={"batches": 1})
    ordinary = next(each for each in seqinfer.analyze(known, data, draws=500).comparisons if each.method == "ordinary")
    assert ordinary.p_value == approx(stats.chi2.sf(300 * data["mean"].var(ddof=0), 2))


def test_two_point_weights_break_the_stick_batch_by_batch():
    share = np.array([0.5, 0.8, 0.9, 0.7])
    chances, means = np.column_stack([1 - share, share]), np.array([[0.1, 0.5], [-0.2, 0.3], [0.4, 0.2], [0.0, 0.35]])
    estimates, variance = [], 0.0
    for chance, mean in zip(chances.T, means.T, strict=True):
        left, weights, scores = 1.0, [], []
        for t in range(4):
            fading = (t + 1) ** -0.7 / sum((later + 1) ** -0.7 for later in range(t, 4))
            piece = left * (chance[t] / (4 - t) + (1 - chance[t]) * fading)
            left -= piece
            weights.append(math.sqrt(piece * chance[t]))
            # Each batch has exactly its share, so its mean score is its mean.
            scores.append(mean[t])
        estimates.append(np.average(scores, weights=weights))
        variance += (np.square(weights) / (100 * chance)).sum() / sum(weights) ** 2
    columns = {"n": (100 * chances).round().ravel(), "mean": means.ravel(), "propensity": chances.ravel()}
    data = pd.DataFrame({"batch": np.repeat(range(4), 2), "arm": ["control", "treatment"] * 4, **columns})
    test = {"method": "aw-aipw", "aipw_weights": "two-point"}
    result = brief(thompson(outcome=KNOWN, design={"batches": 4, "policy": {"rule": "unknown"}}, test=test), data)
    assert result.p_value == approx(2 * stats.norm.sf((estimates[1] - estimates[0]) / math.sqrt(variance)))


def test_power_of_batched_ols_with_equal_shares_is_the_z_tests():
    design = thompson(outcome=KNOWN, design={"opening_batches": 10}, test={"method": "bols"}, power={"effects": [0.15]})
    power = seqinfer.calibrate(design, draws=40_000).power
    assert power.test[0] == approx(stats.norm.cdf(0.15 * math.sqrt(250) - 1.96), abs=binomial_bound(0.66, 10_000))
    assert power.error < 0.02


def test_few_events_in_a_small_arm_fail_the_check_of_skew_and_keep_their_digits():
    design = thompson(1015, outcome={"type": "binary"}, design={"batches": 1, "policy": {"rule": "unknown"}})
    result = brief(
        design, pd.DataFrame({"batch": 1, "arm": ["control", "treatment"], "n": [1000, 15], "events": [7, 1]})
    )
    assert check(result, "skew").status == "failed"
    assert result.p_value_error < 1e-5 * result.p_value

"""Step-down contrasts, the best arm, and the bound that treats the arms alike."""

import numpy as np
import pandas as pd
import pytest
from helpers import binomial_bound, simulated, thompson
from pytest import approx
from scipy import stats

import seqinfer
from seqinfer.inference.selection import of_winner

SIZE = 2000


def balanced(z, **test):
    """One batch split equally, in which each arm has this z against control."""
    keys = {"type": "batched-bandit", "batches": 1, "batch_size": SIZE * (len(z) + 1), "assignment": "rounded"}
    design = {
        "design": keys | {"policy": {"rule": "thompson"}},
        "outcome": {"sd": 1},
        "data": {"arms": list(range(len(z) + 1))},
        "test": test,
        "calibration": {"draws": 100_000, "resamples": 60_000},
        "power": {"effects": []},
    }
    means = np.array([0, *z]) * (2 / SIZE) ** 0.5
    return seqinfer.analyze(design, pd.DataFrame({"arm": range(len(means)), "n": SIZE, "mean": means}))


def dunnett(z, arms):
    law = stats.multivariate_normal(cov=(np.eye(arms) + 1) / 2, seed=0)
    return 1 - law.cdf([z] * arms, lower_limit=[-z] * arms)


@pytest.mark.parametrize("method", ["weighted-power", "randomization"])
def test_with_no_adaptation_step_down_is_dunnetts(method):
    result = balanced([2.45, 2.25, 1.0], method=method, contrasts="step-down")
    expected = [dunnett(2.45, 3), dunnett(2.25, 2), dunnett(1.0, 1)]
    # The worst of several simulated layouts lies a little high.
    assert [each.adjusted_p_value for each in result.contrasts] == approx(expected, rel=0.12)
    assert [each.decision for each in result.contrasts] == ["reject", "reject", "do-not-reject"]
    first = result.contrasts[0]
    assert dunnett((first.upper - first.estimate) / (2 / SIZE) ** 0.5, 3) == approx(0.05, rel=0.15)


def test_without_the_key_contrasts_stay_bonferronis_and_batched_ols_steps_by_holm():
    z = np.array([2.45, 2.25, 1.0])
    alone = 2 * stats.norm.sf(z)
    for contrasts, multiples in ((None, [3, 3, 3]), ("step-down", [3, 2, 1])):
        found = balanced(z, method="bols", contrasts=contrasts).contrasts
        assert [each.adjusted_p_value for each in found] == approx(alone * multiples, rel=1e-6)


@pytest.mark.parametrize("means", [np.zeros(8), [0, 0, 1.5], [0, 9]])
def test_the_winners_interval_covers_and_its_estimate_has_no_curse(means):
    trials = 1500
    draws = np.random.default_rng(0).normal(means, size=(trials, len(means)))
    second, first = np.sort(draws, axis=1)[:, -2:].T
    truth = np.take(means, draws.argmax(axis=1)) - first
    lower, estimate, upper = np.array([of_winner(room, len(means), 0.05) for room in (first - second).tolist()]).T
    assert ((lower < truth) & (truth < upper)).mean() == approx(0.95, abs=binomial_bound(0.95, trials))
    assert (estimate > truth).mean() == approx(0.5, abs=binomial_bound(0.5, trials))


def test_the_best_arm_in_a_near_tie_and_in_a_rout():
    tie, rout = (balanced(z).best for z in ([5, 4.8, -1], [9, 1, 0]))
    assert (tie.arm, tie.runner_up, tie.could_be_best) == ("1", "2", ("1", "2")) and tie.estimate < tie.naive - 0.01
    assert tie.lead_lower < 0 < tie.lead < tie.lead_upper
    assert rout.could_be_best == ("1",) and rout.estimate == approx(rout.naive, abs=1e-4)
    assert rout.upper - rout.lower == approx(2 * 1.96 / SIZE**0.5, rel=0.02)
    assert balanced([9, -5, 0], alternative="less").best.arm == "2"


def test_the_bound_that_treats_arms_alike_against_a_fixed_trial():
    keys = {"type": "batched-bandit", "batches": 1, "batch_size": 400, "policy": {"rule": "thompson"}}
    design = {"design": keys, "outcome": {"sd": 1}, "data": {"arms": list("abcd")}, "power": {"effects": [0.3]}}
    power = seqinfer.calibrate(design).power
    noise = np.random.default_rng(0).standard_normal((200_000, 4))
    null, ahead = (
        np.exp(3 * (each - each.mean(axis=1, keepdims=True))).sum(axis=1) for each in (noise, noise + 3 * np.eye(4)[3])
    )
    assert power.symmetric_envelope[0] == approx((ahead > np.quantile(null, 0.95)).mean(), abs=3 * power.error)
    assert power.test[0] < power.symmetric_envelope[0] < power.envelope[0] - 0.1


def test_under_a_falling_baseline_a_starved_arm_does_not_win():
    lines = {"batch": [1] * 3 + [2] * 3, "arm": [*"abc"] * 2, "n": [900, 900, 900, 20, 20, 2000], "sd": 1}
    design = {"design": {"type": "batched-bandit", "batch_size": [2700, 2040]}, "data": {"arms": [*"abc"]}}
    result = seqinfer.analyze(design, pd.DataFrame(lines).assign(mean=[2, 2, 2.3, 0, 0, 0.3]))
    assert result.best.could_be_best == ("c",) and result.arms[2].mean < result.arms[0].mean


def test_holms_p_values_step_down_among_the_rejected_too():
    z = np.array([3.5, 3.0, 1.0])
    result = balanced(z, method="bols", contrasts="step-down")
    assert [each.adjusted_p_value for each in result.contrasts] == approx(2 * stats.norm.sf(z) * [3, 2, 1], rel=5e-3)


def test_rare_counts_get_intervals_as_wide_as_poissons():
    keys = {"type": "batched-bandit", "batches": 1, "batch_size": 900, "policy": {"rule": "thompson", "sd": 0.1}}
    design = {
        "design": keys,
        "outcome": {"type": "count"},
        "data": {"arms": [0, 1, 2]},
        "calibration": {"draws": 2000, "resamples": 199},
        "power": {"effects": []},
    }
    result = seqinfer.analyze(design, pd.DataFrame({"arm": [2, 1, 0] * 300, "outcome": [1, 0, 0] * 5 + [0] * 885}))
    # With no event in 300, the rule of three allows a rate of 0.01. Five events allow 11.7 (Garwood, 1936).
    assert result.contrasts[0].upper > 0.009 and 300 * result.best.upper == approx(11.7, rel=0.1)


def test_the_winners_estimate_owns_up_to_an_early_stop():
    design = thompson(design={"stop_when_best": 0.95}, calibration={"draws": 2000, "resamples": 199})
    assert "early stop" in seqinfer.analyze(design, simulated(design, 0.6)).best.note

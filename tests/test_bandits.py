"""Policies, the protocol check and each bandit method."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from helpers import KNOWN, binomial_bound, brief, headline, refusal, simulated, thompson
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks.bandits import Experiment
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.limit import heterogeneity, last_against_rest
from seqinfer.bandits.policy import Tally
from seqinfer.bandits.posterior import Posterior
from seqinfer.laws.statistics import NormalMixture
from seqinfer.numerics import stream
from seqinfer.spec.designs import Policy

QUICK = {"draws": 4000}
THREE = {"arms": ["a", "b", "c"]}
COUNTS, TOTALS = np.array([[40.0], [12.0], [300.0], [2.0]]), np.array([[14.0], [3.0], [110.0], [0.0]])


def shares(batch=1, **policy):
    return Bandit(4, (10,) * 5, Policy(**policy), "random").decide(Tally(COUNTS, TOTALS), batch, exact=True)[0][:, 0]


@pytest.mark.parametrize("beta", [False, True])
def test_chance_of_being_best_matches_posterior_draws(beta):
    posterior = (
        Posterior.beta(1 + TOTALS, 1 + COUNTS - TOTALS) if beta else Posterior(TOTALS / COUNTS, 0.5 / np.sqrt(COUNTS))
    )
    rng = stream(1)
    draws = (
        rng.beta(posterior.a, posterior.b, (4, 400_000))
        if beta
        else rng.normal(posterior.mean, posterior.sd, (4, 400_000))
    )
    expected = np.bincount(draws.argmax(axis=0)) / 400_000
    assert posterior.best(exact=True)[:, 0] == approx(expected, abs=binomial_bound(0.5, 400_000))
    assert posterior.best(exact=False)[:, 0] == approx(expected, abs=0.01)


def test_policies_follow_their_definitions():
    best = shares(rule="thompson", sd=0.5)
    assert shares(rule="exploration", sd=0.5) == approx(best * (1 - best) / (best * (1 - best)).sum())
    challenger = [
        sum(best[leader] * best[arm] / (1 - best[leader]) for leader in range(4) if leader != arm) for arm in range(4)
    ]
    assert shares(rule="top-two", sd=0.5, leader_share=0.6) == approx(0.6 * best + 0.4 * np.array(challenger))
    assert shares(rule="epsilon-greedy", epsilon=0.2) == approx([0.05, 0.05, 0.85, 0.05])
    assert shares(rule="ucb", sd=0.5, bonus=2) == approx([0, 0, 0, 1])
    assert shares(rule="thompson", sd=0.5, prior={"mean": 0, "sd": 1e-5}) == approx([0.25] * 4, abs=0.005)
    assert shares(0, rule="ucb", sd=1, bonus=2) == approx([0.25] * 4)


def test_floor_rules():
    best = shares(rule="thompson", sd=0.5)
    assert shares(3, rule="thompson", sd=0.5, floor=0.2, floor_rule="mix", floor_decay=0.5) == approx(0.1 + 0.6 * best)
    rescaled = shares(rule="thompson", sd=0.5, floor=0.2, floor_rule="rescale")
    assert (rescaled.sum(), rescaled.min(), rescaled.argmax()) == approx((1, 0.2, best.argmax()))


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


@pytest.mark.parametrize("third", [-60, 0, 6, 60])
def test_contrast_holds_its_level_and_beats_batched_ols(third):
    experiment = Experiment(3, 0.05, 4000)
    null, moved = (experiment.run(np.array([0, third, effect]) / math.sqrt(1000))[0] for effect in (0, 10))
    assert null["default"][0].mean() < 0.05 + binomial_bound(0.05, 4000)
    # Both methods see the same trials, so the difference has a standard error below 0.006.
    assert moved["default"][0].mean() > moved["bols"][0].mean() - 0.012


def test_statistic_for_many_arms_reduces_to_that_for_two():
    mean, precision = np.array([[0.1], [0.5]]), np.array([[30.0], [200.0]])
    assert heterogeneity(mean, precision, 0.2) == approx(
        NormalMixture(0, 0.2 * math.sqrt(2))(*last_against_rest(mean, precision))
    )


def test_batched_ols_matches_its_formula_and_needs_no_policy():
    data = simulated(thompson(outcome=KNOWN), 0.2)
    cells = data.groupby(["batch", "arm"]).outcome.agg(["size", "mean"]).unstack().dropna()
    z = (
        (cells["mean"].treatment - cells["mean"].control) / np.sqrt((1 / cells["size"]).sum(axis=1))
    ).sum() / math.sqrt(len(cells))
    result = seqinfer.analyze(thompson(outcome=KNOWN, design={"policy": {"rule": "unknown"}}), data)
    assert (result.test.method, result.p_value) == ("bols", approx(2 * stats.norm.sf(abs(z))))


POLICIES = [
    {"rule": "thompson", "sd": "running", "floor": 0.1, "floor_decay": 0.5},
    {"rule": "thompson", "sd": 1, "prior": {"mean": 0.3, "sd": 0.2}},
    {"rule": "beta-thompson", "floor": 0.02, "floor_rule": "mix"},
    {"rule": "epsilon-greedy", "epsilon": 0.3},
    {"rule": "exploration"},
    {"rule": "top-two", "sd": 0.5},
    {"rule": "ucb", "sd": 0.5, "floor": 0.05},
]


@pytest.mark.parametrize("policy", POLICIES, ids=str)
@pytest.mark.parametrize("assignment", ["random", "rounded"])
def test_every_policy_passes_its_own_check_and_is_analysed(policy, assignment):
    keys = {
        "policy": policy,
        "assignment": assignment,
        "batches": 5,
        "batch_size": [30, 20, 20, 35, 10],
        "opening_batches": 2,
    }
    design = thompson(design=keys, outcome={"type": "binary"}, data=THREE, calibration={"draws": 300})
    assert [brief(design, simulated(design, 0.2, index)).protocol.status for index in range(15)] == ["followed"] * 15
    result = seqinfer.analyze(design, simulated(design, 0.2))
    json.dumps(result.to_dict(), allow_nan=False)
    for contrast in result.contrasts:
        assert (
            contrast.lower < contrast.individual.lower < contrast.estimate < contrast.individual.upper < contrast.upper
        )
        assert (contrast.decision == "reject") == (not contrast.lower <= 0 <= contrast.upper)


def test_mismatch_names_the_batch_and_arm_and_falls_back_on_batched_ols():
    design = thompson(outcome=KNOWN, calibration=QUICK)
    data = simulated(thompson(outcome=KNOWN, design={"policy": {"rule": "epsilon-greedy", "epsilon": 0.6}}), 0.5)
    result = seqinfer.analyze(design, data)
    assert (result.protocol.status, result.decision) == ("mismatch", None)
    assert "In batch" in result.protocol.deviations[0] and "control got" in result.protocol.deviations[0]
    assert seqinfer.analyze(design, data, allow_deviations=True).test.method == "bols"


def test_logged_propensities_are_checked():
    design = thompson(1000, outcome=KNOWN, design={"assignment": "rounded"}, calibration=QUICK)
    data = simulated(design, 0.03)
    data["propensity"] = (data.groupby(["batch", "arm"]).outcome.transform("size") / 1000).round(2)
    assert brief(design, data).protocol.status == "followed"
    data.loc[(data.batch == 4) & (data.arm == "treatment"), "propensity"] /= 2
    assert "batch 4, treatment" in brief(design, data).protocol.deviations[0]


def test_short_long_and_early_stopping_logs():
    design = thompson(outcome=KNOWN, calibration=QUICK)
    data = simulated(design, 0.2)
    assert brief(design, data[data.batch < 8]).protocol.status == "unfinished"
    longer = seqinfer.analyze(thompson(outcome=KNOWN, design={"batches": 8}, calibration=QUICK), data)
    assert (longer.protocol.status, longer.protocol.left_out, longer.including_later_data.method) == (
        "overrun",
        200,
        "bols",
    )
    stopping = thompson(outcome=KNOWN, design={"stop_when_best": 0.95}, calibration={"draws": 40_000})
    assert brief(stopping, simulated(stopping, 0.5)).statistic.stage < 10
    null = seqinfer.simulate(stopping, trials=500).scenarios[0]
    assert null.rejection.value == approx(0.05, abs=binomial_bound(0.05, 500))
    assert null.ordinary_rejection.value > 0.1


def test_drift_and_unequal_variances_are_named():
    design = thompson(calibration=QUICK, design={"opening_batches": 10})
    data = simulated(design, 0.0)
    assert any(
        "drifts" in each for each in brief(design, data.assign(outcome=data.outcome + 0.1 * data.batch)).warnings
    )
    assert not any("drifts" in each for each in brief(design, data).warnings)
    unequal = simulated(design, 0.0, sd=[1, 2])
    assert brief(design, unequal).calibration.variance == "per-arm"
    assert any(
        "pooling them is wrong" in each
        for each in brief(design | {"outcome": {"variance": "pooled"}}, unequal).warnings
    )


def test_resampling_with_a_fixed_allocation_is_fishers_test():
    design = thompson(outcome={"type": "binary"}, design={"batches": 1, "batch_size": 60, "assignment": "rounded"})
    result = brief(design, pd.DataFrame({"batch": 1, "arm": ["control", "treatment"], "n": 30, "events": [3, 9]}))
    assert (result.calibration.method, "too few" in result.calibration.reason) == ("resampling", True)
    assert result.p_value == approx(stats.fisher_exact([[3, 27], [9, 21]])[1], abs=4 * result.p_value_error)


@pytest.mark.parametrize("method", ["weighted-power", "bols", "aw-aipw"])
def test_row_order_within_a_batch_and_dates_as_labels_change_nothing(method):
    design = thompson(20, test={"method": method}, calibration={"draws": 1000})
    data = simulated(design, 0.5, outcomes="skewed")
    shuffled = data.sample(frac=1, random_state=1).assign(
        batch=lambda frame: [f"2026-{month:02}-01" for month in frame.batch]
    )
    assert headline(brief(design, shuffled)) == approx(headline(brief(design, data)), rel=1e-6)


@pytest.mark.parametrize("index", range(6))
def test_resampled_interval_agrees_with_the_decision(index):
    design = thompson(20, outcome={"type": "binary"}, calibration={"draws": 1000})
    result = brief(design, simulated(design, 0.12, index, mean=0.05))
    assert result.effect.lower < result.effect.estimate < result.effect.upper
    assert (result.decision == "reject") == (not result.effect.lower <= 0 <= result.effect.upper)


def test_degenerate_logs_give_an_answer_or_the_cause():
    def counts(n, events):
        return pd.DataFrame({"batch": 1, "arm": list("abc"), "n": n, "events": events})

    design = thompson(
        outcome={"type": "binary"}, design={"batches": 1, "batch_size": 9}, data=THREE, calibration={"draws": 500}
    )
    assert "do not vary" in refusal(design, counts([3, 3, 3], 0))
    assert "only one arm" in refusal(design, counts([9, 0, 0], [4, 0, 0]))
    starved = seqinfer.analyze(design, counts([5, 4, 0], [0, 4, 0])).contrasts
    assert starved[0].lower < starved[0].upper
    assert "never played" in starved[1].undefined


def test_thirty_two_arms():
    design = thompson(
        400, 0.005, outcome=KNOWN, design={"batches": 3}, data={"arms": list(range(32))}, calibration={"draws": 1000}
    )
    result = seqinfer.analyze(design, simulated(design, 1.5, 1))
    assert result.decision == "reject"
    assert [contrast.arm for contrast in result.contrasts if contrast.decision == "reject"] == ["31"]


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


def test_one_sided_test_among_many_arms_follows_its_contrasts():
    design = thompson(outcome=KNOWN, data=THREE, calibration=QUICK)
    data = simulated(design, 0.5)
    decisions = [
        brief(design | {"test": {"alternative": side}}, data).decision for side in ("two-sided", "greater", "less")
    ]
    assert decisions == ["reject", "reject", "do-not-reject"]


def test_short_log_gets_the_same_batched_ols_whether_or_not_it_also_mismatches():
    data = pd.DataFrame(
        {"batch": np.repeat([1, 2, 3], 2), "arm": ["control", "treatment"] * 3, "n": 50, "mean": [0, 0.25] * 3}
    )
    designs = [thompson(outcome=KNOWN), thompson(outcome=KNOWN, design={"policy": {"rule": "unknown"}})]
    known, unknown = (seqinfer.analyze(design, data, allow_deviations=True) for design in designs)
    assert (known.protocol.status, known.p_value) == ("mismatch", unknown.p_value)


def test_aw_aipw_refuses_a_policy_with_no_floor():
    design = thompson(outcome=KNOWN, design={"policy": {"rule": "ucb"}}, test={"method": "aw-aipw"})
    assert "no floor" in refusal(design, simulated(design, 0.0))


def test_running_sd_of_zero_in_a_rerun():
    policy = {"rule": "thompson", "sd": "running", "prior": {"sd": 0.3}}
    design = thompson(
        10, outcome={"type": "binary"}, design={"policy": policy, "batches": 5}, data=THREE, calibration=QUICK
    )
    assert 0 < brief(design, simulated(design, 0.2)).p_value <= 1

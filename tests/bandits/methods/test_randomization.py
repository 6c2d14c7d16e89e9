"""The test that holds under a moving baseline."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import binomial_bound, brief, check, command, drawn, headline, simulated, thompson
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks.broken import bandits, scenarios, stopping
from benchmarks.broken.study import verdicts

METHOD = {"method": "randomization"}


def design_of(simulate, method="randomization", draws=4000, **outcome):
    return scenarios.bandit("", simulate, method, **outcome).design | {"calibration": {"draws": draws}}


def test_it_matches_a_plain_rerun_of_the_policy_on_shuffled_batches():
    simulate = bandits.Bandit(stopping.normal(effect=0.4, rise=0.6), batches=5, size=40)
    rows, rng, reruns = drawn(simulate, 1), np.random.default_rng(0), 20_000
    outcomes = rows.outcome.to_numpy().reshape(5, 40)
    weight = min(1, 1.5 / (40 * outcomes.mean(axis=1).var(ddof=1))) ** 2
    assert weight < 0.9

    def statistic(arms):
        within = ((outcomes - outcomes.mean(axis=1, keepdims=True)) * arms).sum(axis=(1, 2))
        across = ((outcomes - outcomes.mean()) * arms).sum(axis=(1, 2))
        treated = arms.sum(axis=2)
        information = (treated * (1 - treated / 40)).sum(axis=1)
        information += weight * (treated.sum(axis=1) * (1 - treated.sum(axis=1) / 200) - information)
        return (within + weight * (across - within)) ** 2 / (information + 200 / 36) - np.log1p(information * 36 / 200)

    arms, share = np.zeros((reruns, 5, 40)), np.full(reruns, 0.5)
    for batch in range(5):
        arms[:, batch] = rng.random((reruns, 40)) < share[:, None]
        seen, count = arms[:, : batch + 1], 40 * (batch + 1)
        treated, total = seen.sum(axis=(1, 2)), (seen * outcomes[: batch + 1]).sum(axis=(1, 2))
        gap = total / treated - (outcomes[: batch + 1].sum() - total) / (count - treated)
        share = np.clip(stats.norm.cdf(gap / np.sqrt(1 / treated + 1 / (count - treated))), 0.05, 0.95)
    observed = statistic((rows.arm == "arm 1").to_numpy().reshape(1, 5, 40))
    expected = (statistic(arms) >= observed).mean()
    result = brief(design_of(simulate, draws=20_000, sd=1), rows)
    assert result.statistic.value == approx(observed[0] / 2)
    assert result.p_value == approx(expected, abs=math.sqrt(2) * binomial_bound(expected, reruns))


def test_with_a_fixed_allocation_it_is_the_exact_stratified_test():
    keys = {"batches": 2, "batch_size": 40, "assignment": "rounded", "opening_batches": 2}
    design = thompson(outcome={"type": "binary"}, design=keys, test=METHOD | {"alternative": "greater"})
    data = pd.DataFrame({"batch": [1, 1, 2, 2], "arm": ["control", "treatment"] * 2, "n": 20, "events": [1, 4, 11, 15]})
    law = np.convolve(*(stats.hypergeom.pmf(np.arange(21), 40, events, 20) for events in (5, 26)))
    assert brief(design, data).p_value == approx(law[19:].sum(), abs=binomial_bound(law[19:].sum(), 20_000))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulate", "truth", "outcome"),
    [
        (bandits.Bandit(stopping.normal(rise=1), 5, 40), None, {}),
        (bandits.Bandit(stopping.normal(effect=0.4, rise=1), 5, 40, layout="summaries"), 0.4, {}),
        (bandits.Bandit(bandits.rates(0.1, 0.2, rise=0.3), 5, 100, sd=None, layout="totals"), 0.1, {}),
        (bandits.Bandit(stopping.counts(1, 3), 5, 60, layout="summaries"), None, {"type": "count"}),
        (bandits.Bandit(stopping.normal((1,) * 3, rise=1), 5, 60, arms=3), None, {}),
    ],
    ids=["rows", "summaries", "binary", "overdispersed", "three arms"],
)
@pytest.mark.slow
def test_it_holds_its_level_under_drift(simulate, truth, outcome):
    counts = verdicts(scenarios.bandit("drift", simulate, "randomization", truth, **outcome), range(200))
    errors = counts["rejected"] if truth is None else 200 - counts["covered"]
    assert 0 < errors < 200 * (0.05 + binomial_bound(0.05, 200))


def test_evident_drift_makes_it_the_main_answer():
    simulate = bandits.Bandit(stopping.normal(rise=1))
    rows = drawn(simulate)
    default, chosen = (brief(design_of(simulate, method), rows) for method in ("auto", "randomization"))
    assert (default.test.method, check(default, "steady baseline").status) == ("randomization", "failed")
    assert (headline(default), chosen.warnings) == (headline(chosen), ())
    assert chosen.effect.lower < 0 < chosen.effect.upper < 0.5


def test_a_trend_too_gentle_for_the_test_of_any_difference_is_seen():
    keys = {"batches": 20, "assignment": "rounded", "opening_batches": 20}
    batch = np.arange(1, 21).repeat(2)
    data = pd.DataFrame({"batch": batch, "arm": ["control", "treatment"] * 20, "n": 50, "mean": 0.012 * batch, "sd": 1})
    assert brief(thompson(design=keys, calibration={"draws": 500}), data).test.method == "randomization"


def test_a_rejection_that_it_does_not_share_says_what_it_rests_on():
    simulate = bandits.Bandit(stopping.normal(effect=0.2))
    design = design_of(simulate, "auto")
    rejections = [each for index in range(12) if (each := brief(design, drawn(simulate, index))).decision == "reject"]
    assert {(bool(each.caveat), each.comparisons[-1].p_value > 0.05) for each in rejections} == {
        (True,) * 2,
        (False,) * 2,
    }
    index = next(index for index in range(12) if brief(design, drawn(simulate, index)).caveat)
    full = seqinfer.analyze(design, drawn(simulate, index))
    assert "rests on a steady baseline" in " ".join(str(full).split("\n\n")[0].split())
    assert full.warnings == brief(design, drawn(simulate, index)).warnings
    beside = full.comparisons[-1]
    assert beside.method == "randomization" and beside.lower < 0 < beside.estimate < beside.upper


def test_many_arms_get_contrasts_within_batches():
    simulate = bandits.Bandit(bandits.leading(0.5, 3, rise=2), 5, 150, arms=3)
    rows = drawn(simulate)
    result = seqinfer.analyze(design_of(simulate, draws=1000), rows)
    matrix = np.column_stack([rows.arm == "arm 1", rows.arm == "arm 2", np.eye(5).repeat(150, axis=0)])
    fitted = np.linalg.lstsq(matrix, rows.outcome, rcond=None)[0][:2]
    # Each arm is weighted by its own variance, which moves the estimates by a small part of their se of about 0.13.
    assert [each.estimate for each in result.contrasts] == approx(fitted, abs=0.02)
    assert [each.lower < truth < each.upper for each, truth in zip(result.contrasts, (0, 0.5), strict=True)] == [
        True
    ] * 2


def test_its_power_in_the_limit_is_that_of_separate_simulations():
    power = seqinfer.calibrate(thompson(test=METHOD, outcome={"sd": 1}, power={"effects": [0, 8 / 1000**0.5]})).power
    # 8,000 trials of a separate program, with 199 reruns each, gave 0.673.
    assert power.test == approx((0.05, 0.673), abs=3 * power.error)


def test_init_writes_it():
    assert "method: randomization" in command("init", "batched-bandit").stdout


def test_simulate_takes_a_drift():
    rows = [simulated(thompson(1000), 0.0, drift=drift) for drift in (2, (0, 0, 3, 0))]
    steady, course = (each.groupby("batch").outcome.mean() for each in rows)
    # A batch's mean has a standard error of 0.032.
    assert list(steady) == approx(np.linspace(0, 2, 10), abs=0.11)
    assert list(course) == approx([0, 0, 0, 0, 1, 2, 3, 2, 1, 0], abs=0.11)
    moved = seqinfer.simulate(thompson(), trials=100, drift=0.3, draws=400).scenarios[0]
    assert moved.ordinary_rejection.value > 0.2 > 0.12 > moved.rejection_without_caveat.value

"""Late feedback, other rewards, covariates and batches cut by the clock."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import binomial_bound, brief, drawn, headline, refusal, simulated, thompson
from pytest import approx

import seqinfer
from benchmarks import bandit_logs
from benchmarks.bandit_logs import Log
from seqinfer.bandits.feedback import Feedback, Watcher
from seqinfer.bandits.tally import Tally

AHEAD = Log((0, 0.2), size=400)


def verdict(design, log):
    return brief(design, drawn(log), truth=0.0)


@pytest.mark.parametrize(
    "log",
    [replace(AHEAD, delay=2), replace(AHEAD, wait=3), replace(AHEAD, reward=((0.1, 0), 0.5))],
    ids=["delay", "known_after", "reward"],
)
def test_a_log_fits_only_with_what_its_policy_saw(log):
    assert verdict(log.design(), log).protocol.status == "followed"
    assert verdict(AHEAD.design(), log).protocol.status == "mismatch"


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (replace(AHEAD, delay=2), "a lag (design.delay: 2)"),
        (replace(AHEAD, means=(0, 0, 0.4), floor=0.1), "floor: 0.1,"),
        (replace(AHEAD, reward=((0.1, 0), 0.5)), "No lag, floor"),
    ],
)
def test_the_cause_of_a_misfit_is_suggested_and_not_assumed(log, words):
    result = verdict(replace(AHEAD, means=log.means).design(), log)
    assert words in result.protocol.deviations[0] and result.decision is None


def test_an_opening_phase_is_suggested():
    rows = simulated(thompson(400, design={"opening_batches": 4}), 0.3)
    assert "design.opening_batches: 4" in brief(thompson(400), rows).protocol.deviations[0]


def test_the_watcher_reveals_a_random_part_of_each_batch():
    trials = 20_000
    rng = np.random.default_rng(0)
    zero = np.zeros((1, trials))
    watcher = Watcher(Tally(zero, zero), Feedback(2.0, (1.0,), noise=3.0, sd=13**0.5, known=(0.25, 1.0)), 0, rng)
    watcher.add(Tally(zero + 100, 10 * rng.standard_normal((1, trials))))
    # That is 25 units, each with mean 1 and variance 4 + 9.
    assert (watcher.seen.count.mean(), watcher.seen.total.mean()) == approx((25, 25), abs=0.5)
    assert watcher.seen.total.var() == approx(25 * 13, rel=0.04)
    watcher.add(Tally(zero, zero))
    assert (watcher.seen.count.mean(), watcher.seen.total.var()) == approx((100, 1300), rel=0.04)


def test_a_lag_as_long_as_the_trial_leaves_a_fixed_design():
    design = thompson(design={"delay": 9}, outcome={"sd": 1})
    result = brief(design, simulated(design, 0.1))
    assert result.p_value == approx(result.comparisons[0].p_value, abs=4 * result.p_value_error)


def test_outcomes_whose_lag_shows_their_value_get_batched_ols():
    log = Log((0.3, 0.3), binary=True, wait=2, only_failures_wait=True)
    result = verdict(log.design(), log)
    assert (result.protocol.status, result.test.method) == (
        "followed",
        "bols",
    ) and "depends on its value" in result.warnings[0]


def test_a_covariate_narrows_the_interval_by_what_it_explains():
    log = replace(AHEAD, explained=0.75)
    adjusted, plain = (brief(each.design(), drawn(log)) for each in (log, AHEAD))
    assert adjusted.protocol.status == "followed"
    assert plain.statistic.information / adjusted.statistic.information == approx(0.25, rel=0.1)


@pytest.mark.parametrize("form", ["text", "seconds", "offset"])
def test_batches_are_cut_from_times(form):
    rows = drawn(replace(AHEAD, wait=1))
    start = pd.Timestamp("2025-01-05 06:00" if form == "offset" else "2025-01-05")
    hours = 24 * (rows[["batch", "known"]] - 1).add(rows.index % 400 / 400, axis=0)
    times = {name: start + pd.to_timedelta(each, "h") for name, each in hours.items()}
    since_1970 = {name: (each - pd.Timestamp(0)).dt.total_seconds() for name, each in times.items()}
    timed = rows.assign(
        **(since_1970 if form == "seconds" else {name: each.dt.round("s").astype(str) for name, each in times.items()})
    )
    design = replace(AHEAD, wait=1).design(method="bols")
    expected = brief(design, rows)
    design["data"] |= {"period": "day"} | ({"period_start": "2024-12-01 06:00"} if form == "offset" else {})
    del design["design"]["batch_size"]
    result = brief(design, timed)
    assert result.protocol.status == "followed" and headline(result) == headline(expected)


def test_an_outcome_cannot_be_known_before_its_batch():
    log = replace(AHEAD, wait=1)
    assert "before the line's own batch" in refusal(log.design(), drawn(log).assign(known=1))


@pytest.mark.slow
def test_128_arms():
    log = Log((0.0,) * 127 + (1.0,), batches=3, size=1500, floor=0.002)
    result = seqinfer.analyze(log.design(), drawn(log), draws=500)
    assert (result.protocol.status, result.best.arm, len(result.contrasts)) == ("followed", "127", 127)


@pytest.mark.slow
@pytest.mark.long
def test_the_level_holds_when_the_policy_follows_another_reward():
    row = next(each for each in bandit_logs.FEEDBACK if "arms alike" in each.name)
    trials = 150
    rejected = [
        each.result.decision == "reject" for each in row.analysed(row.log, range(trials), brief=True, truth=0.0)
    ]
    assert np.mean(rejected) < 0.05 + binomial_bound(0.05, trials)


def test_a_lagging_policy_is_rerun_on_what_it_had_seen():
    watcher = Watcher(Tally(np.zeros((2, 1)), np.zeros((2, 1))), Feedback(), 2, np.random.default_rng(0))
    seen = []
    for total in (1, 10, 100, 1000):
        watcher.add(Tally(np.ones((2, 1)), np.full((2, 1), total)))
        seen.append(watcher.seen.total[0, 0])
    assert seen == [0, 0, 1, 11]


def test_a_lag_and_an_opening_phase_are_suggested_together():
    rows = simulated(thompson(2000, design={"opening_batches": 4, "delay": 1}), 0.0)
    assert "(design.delay: 1) and an opening" in brief(thompson(2000), rows).protocol.deviations[0]


def test_useless_covariates_cost_information():
    rows = drawn(Log((0, 0), batches=2))
    with_levels = rows.assign(before=[f"store {each}" for each in np.random.default_rng(0).integers(50, size=200)])
    plain, adjusted = (brief(Log((0, 0), batches=2, explained=each).design(), with_levels) for each in (0, 0.5))
    # 49 of 198 degrees of freedom go. The two estimates of the variance differ by 6% or so.
    assert adjusted.statistic.information / plain.statistic.information == approx(149 / 198, rel=0.15)


def test_under_a_reward_the_order_of_the_arms_changes_no_contrast():
    log = Log((0, 0.5, 0), size=300, reward=((0, -3, 0), 0.95))

    def half_width(arms):
        design = log.design() | {"outcome": {"sd": 1}}
        design["data"]["arms"] = arms
        own = next(each for each in seqinfer.analyze(design, drawn(log)).contrasts if each.arm == "2")
        return own.upper - own.estimate

    # One unit of rounding; calibrating the starved arm's contrast for this one made it 7% narrower.
    assert half_width([0, 1, 2]) == approx(half_width([0, 2, 1]), abs=0.0011)


def test_dropped_lines_are_named_as_the_cause_of_a_misfit():
    log = replace(AHEAD, reward=((0, 0.05), 0.5))
    rows = drawn(log)
    rows.loc[rows.reward > 0.3 + rows.arm, "outcome"] = np.nan
    design = log.design()
    design["data"]["missing"] = "drop"
    assert "data.missing: drop" in brief(design, rows).protocol.deviations[0]


def test_a_period_must_start_on_the_logs_own_clock():
    rows = drawn(AHEAD)
    design = AHEAD.design(method="bols")
    design["data"] |= {"period": "day", "period_start": "2025-01-01T00:00:00-08:00"}
    days = "2025-01-" + rows.batch.astype(str).str.zfill(2) + "T12:00:00"
    assert "another offset" in refusal(design, rows.assign(batch=days + "Z"))
    assert brief(design, rows.assign(batch=days + "-08:00")).protocol.status == "followed"

"""Closed tests of several arms, against rpact, scipy and simulation."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BINARY,
    GREATER,
    KNOWN,
    SPENDING,
    SURVIVAL,
    binomial_bound,
    brief,
    check,
    command,
    looks,
    reference,
    refusal,
    sample,
    walks,
)
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks import adaptive
from seqinfer.inference.selection import given_selection
from seqinfer.trials.adaptive import limit

ARMS = ["control", "a", "b", "c"]
NO_POWER = {"effects": []}


def multi_arm(sizes=(50, 100), design=None, arms=ARMS, **sections):
    keys = {"type": "multi-arm", "looks": list(sizes), "boundary": SPENDING, **(design or {})}
    return {"design": keys, "data": {"arms": arms, "cumulative": False}, "test": GREATER, "power": NO_POWER, **sections}


def summaries(*stages, size=50):
    """Each stage has the arms' means, the control's first, and None for an arm that has left."""
    return pd.DataFrame(
        {"stage": stage, "arm": arm, "n": size, "mean": mean, "sd": 1.0}
        for stage, means in enumerate(stages, 1)
        for arm, mean in zip(ARMS, means, strict=False)
        if mean is not None
    )


def of_each(result, name):
    return [getattr(each, name) for each in result.contrasts]


@pytest.mark.parametrize(
    "case", reference("adaptive")["closed"], ids=lambda case: f"{case['endpoint']} {case['design']['intersection']}"
)
def test_against_rpact(case):
    rows = pd.DataFrame(case["rows"])
    design = {
        "design": {"type": "multi-arm", **case["design"]},
        "outcome": {"type": case["endpoint"]},
        "data": {"arms": ["control", *sorted(set(rows.arm) - {"control"})], "cumulative": False},
        "test": {"alternative": case["alternative"]},
        "power": NO_POWER,
    }
    result = seqinfer.analyze(design, rows)
    assert of_each(result, "repeated_p_value") == approx(case["repeated_p"], abs=3e-5)
    assert [decision == "reject" for decision in of_each(result, "decision")] == case["rejected"]
    # rpact simulates the multivariate t. At a local level of 1e-4 that moves an end by 0.002, against quadrature.
    assert of_each(result, "lower") + of_each(result, "upper") == approx(
        case["lower"] + case["upper"], rel=2e-3, abs=3e-4
    )


def test_one_look_is_dunnetts_test():
    rng = np.random.default_rng(0)
    samples = [rng.normal(mean, 1, size) for mean, size in ((0, 25), (0.2, 12), (1.0, 15), (0.5, 20))]
    rows = pd.DataFrame({"arm": np.repeat(ARMS, list(map(len, samples))), "outcome": np.concatenate(samples)})
    result = seqinfer.analyze(multi_arm([20], {"boundary": None}), rows.assign(stage=1))
    theirs = stats.dunnett(*samples[1:], control=samples[0], alternative="greater")
    # scipy integrates by Monte Carlo.
    assert result.p_value == approx(theirs.pvalue.min(), abs=5e-4)
    assert of_each(result, "lower") == approx(theirs.confidence_interval(0.975).low, abs=0.01)


@pytest.mark.parametrize("family", ["spend-obrien-fleming", "pocock"])
@pytest.mark.parametrize("z", [0.4, 2.1, 7.0])
def test_one_arm_is_the_repeated_test_of_two(family, z):
    boundary = {"boundary": {"family": family}}
    data = summaries((0, 0.1), (0, z * np.sqrt(2) / 5 - 0.1))
    closed = seqinfer.analyze(multi_arm(design=boundary, arms=ARMS[:2], outcome=KNOWN), data).contrasts[0]
    plain = seqinfer.analyze(
        looks([100, 200], design=boundary, outcome=KNOWN, test=GREATER, data={"arms": ARMS[:2]}), data
    )
    # Levels are interpolated, to three digits past 1e-9.
    assert closed.p_value == approx(min(look.repeated_p_value for look in plain.looks), rel=2e-5 if z < 6 else 2e-2)
    assert closed.lower == approx(plain.looks[1].repeated_lower, abs=1e-5)


def test_a_two_sided_test_is_a_test_each_way_at_half_the_level():
    data = summaries((0, 0.5, -0.45, 0), (0, 0.4, -0.5, 0.1))
    both, greater, less = (
        brief(multi_arm(test=test), data) for test in ({}, GREATER, GREATER | {"alternative": "less"})
    )
    assert of_each(both, "decision") == ["reject", "reject", "do-not-reject"]
    assert of_each(both, "adjusted_p_value")[:2] == approx([2 * greater.p_value, 2 * less.p_value], rel=1e-4)


def test_holm_adjusts_each_arms_own_p_value():
    result = brief(multi_arm(design={"intersection": "holm"}), summaries((0, 0.5, 0.3, 0.2), (0, 0.4, 0.3, None)))
    alone = np.array(of_each(result, "p_value"))
    assert of_each(result, "adjusted_p_value") == approx(alone * [3, 2, 1], rel=1e-4)


def test_an_arm_that_left_can_be_rejected_by_the_later_stages_of_another():
    result = brief(multi_arm(arms=ARMS[:3]), summaries((0, 0.61, 0.3), (0, None, 0.8)))
    left = result.contrasts[0]
    assert (left.decision, left.rejected_at, left.last_stage) == ("reject", 2, 1) and left.repeated_p_value > 0.025


@pytest.mark.slow
@pytest.mark.parametrize("row", [0, 2], ids=["all null", "one null"])
def test_greedy_selection_and_resizing_keep_the_family_wise_level(row):
    trials = 500
    _, wrongly, covered = adaptive.errors(adaptive.CLOSED[row], range(trials)).mean(axis=0)
    assert wrongly == approx(0.05, abs=binomial_bound(0.05, trials)) and covered > 0.95 - binomial_bound(0.05, trials)


def test_the_selected_estimate_is_the_median_among_paths_that_make_the_same_choice():
    information = np.array([25.0, 50.0])
    corrected = given_selection(information, np.array([0.5, 0.4]), np.array([0.05, np.inf]), -np.inf)
    estimates = walks(information, corrected) / np.sqrt(information)
    chosen = estimates[estimates[:, 0] > 0.45, 1]
    assert corrected < 0.35 and (chosen > 0.4).mean() == approx(0.5, abs=binomial_bound(0.5, len(chosen)))


def test_a_clear_winner_needs_no_correction_and_a_near_tie_stays_inside_its_interval():
    clear, close, tied = (
        seqinfer.analyze(multi_arm(), summaries((0, 0.5, rival, -1), (0, 0.4, *later)))
        for rival, later in ((-1, ()), (0.45, ()), (0.5, (0.4,)))
    )
    assert clear.selected.estimate == approx(clear.selected.naive, abs=1e-4)
    assert tied.selected.estimate == tied.contrasts[0].lower < close.selected.estimate < close.selected.naive - 0.03


def test_where_a_trial_ends():
    design = multi_arm(design={"futility": {"bounds": [0]}})
    assert brief(design, summaries((0, 0.2, 0.1, -0.1))).protocol.status == "unfinished"
    assert brief(design, summaries((0, -0.2, -0.1, -0.1))).decision == "do-not-reject"
    early = summaries((0, 0.9, 0.1, -0.1))
    assert brief(design, early).decision == "reject"
    running = brief(design, early, interim=True)
    assert (running.decision, of_each(running, "decision")) == ("continue", ["reject", "continue", "do-not-reject"])
    design["design"]["stop_at_first_rejection"] = True
    assert brief(design, early, interim=True).decision == "reject"
    assert brief(design, summaries(*[(0, 0.2, 0.1, 0.1)] * 3)).protocol.status == "overrun"


@pytest.mark.parametrize("intersection", ["dunnett", "simes", "holm"])
def test_conditional_power_is_the_share_of_continuations_that_reject(intersection):
    design = multi_arm(design={"intersection": intersection}, outcome=KNOWN)
    first = np.array([0, 0.35, 0.25, -0.1])
    interim = brief(design, summaries(first), interim=True).interim
    trials = 150
    later = first + np.random.default_rng(0).normal(size=(trials, 4)) / np.sqrt(50)
    rejected = [brief(design, summaries(first, each)).decision == "reject" for each in later]
    assert np.mean(rejected) == approx(interim.conditional_power, abs=binomial_bound(0.5, trials))
    assert 0.025 < interim.conditional_error < 0.2


@pytest.mark.parametrize("intersection", ["dunnett", "simes", "bonferroni", "holm"])
def test_in_the_limit_the_level_holds_and_power_is_under_its_envelope(intersection):
    keys = {"intersection": intersection, "adaptation": {"keep": 1, "conditional_power": 0.9}}
    power = seqinfer.calibrate(multi_arm(design=keys, outcome=KNOWN, power={"effects": [0, 0.35]})).power
    assert 0.012 < power.test[0] < 0.025 + binomial_bound(0.025, 60_000)
    assert power.leading_arm[1] < power.test[1] < power.envelope[1] < power.test[1] + 0.15


def test_with_one_look_the_envelope_and_power_match_direct_simulation():
    power = seqinfer.calibrate(multi_arm([50], outcome=KNOWN, power={"effects": [0.5]})).power
    means = np.random.default_rng(0).normal(size=(400_000, 4)) / np.sqrt(50)

    def statistics(means):
        centred = means - means.mean(axis=1, keepdims=True)
        return np.exp(0.5 * 50 * centred[:, 1:]).sum(axis=1), (means[:, 1:] - means[:, :1]).max(axis=1)

    cuts = np.quantile(statistics(means), 0.975, axis=1)
    best, dunnett = (statistics(means + np.array([0, 0, 0, 0.5])) >= cuts[:, None]).mean(axis=1)
    assert (power.envelope[0], power.test[0]) == approx((best, dunnett), abs=5 * power.error)


def test_simulating_only_some_sets_overstates_power_by_little(monkeypatch):
    design = multi_arm(arms=list("0123456"), outcome=KNOWN, power={"effects": [0.45]}, calibration={"draws": 8000})
    whole = seqinfer.calibrate(design).power
    monkeypatch.setattr(limit, "_FEWEST_TRIALS", 20_000)
    some = seqinfer.calibrate(design).power
    assert "only some" in some.rule and "only some" not in whole.rule
    assert some.leading_arm[0] == approx(whole.leading_arm[0], abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(("outcome", "effect"), [(BINARY, 0.2), (SURVIVAL, 1.7), ({"covariates": ["x"]}, 0.5)], ids=str)
def test_real_trials_have_the_planned_power(outcome, effect):
    keys = {"adaptation": {"keep": 1}, "control_ratio": 1.5}
    plan = {"power": 0.8, "effect": effect}
    found = seqinfer.plan(
        multi_arm(design=keys, outcome=outcome, plan=plan, power={"control_mean": 0.3} if outcome == BINARY else {})
    )
    trials = 150
    scenario = seqinfer.simulate(found.design_file, trials=trials, effects=[effect]).scenarios[0]
    assert scenario.rejection_of_each["c"].value == approx(0.8, abs=binomial_bound(0.8, trials))
    assert scenario.false_rejection.value < 0.025 + binomial_bound(0.025, trials) and not scenario.unanswered


def test_survival_rows_are_each_arms_log_rank_steps():
    rng = np.random.default_rng(0)
    arm = rng.integers(3, size=600)
    rows = pd.DataFrame(
        {"arm": np.take(ARMS, arm), "entry": rng.random(600), "time": rng.exponential(np.exp(-0.3 * arm)), "event": 1}
    )
    result = seqinfer.analyze(multi_arm([60, 180], arms=ARMS[:3], outcome=SURVIVAL), rows)
    end = rows.entry + rows.time
    dates = (np.sort(end)[179], np.inf)
    lines = []
    for label in "ab":
        for stage, date in enumerate(dates, 1):
            pair = rows[rows.arm.isin(["control", label]) & (rows.entry <= date)]
            seen = pair.assign(event=(end <= date).astype(int), time=np.minimum(pair.time, date - pair.entry))
            alone = brief(
                looks([seen.event.sum()], outcome=SURVIVAL, data={"arms": ["control", label]}),
                seen.drop(columns="entry"),
            )
            lines.append(
                {"stage": stage, "arm": label, "z": alone.statistic.z, "information": alone.statistic.information}
            )
    reported = seqinfer.analyze(multi_arm([60, 180], arms=ARMS[:3], outcome=SURVIVAL), pd.DataFrame(lines))
    assert of_each(result, "adjusted_p_value") == approx(of_each(reported, "adjusted_p_value"), rel=5e-3)


def test_rows_with_no_stage_column_are_cut_by_the_controls_size():
    rng = np.random.default_rng(0)
    arms = ARMS[::-1] * 50 + ["a", "control"] * 70
    rows = pd.DataFrame({"arm": arms, "outcome": rng.normal(0.4 * (np.array(arms) == "a"))})
    assert brief(multi_arm(), rows).contrasts == brief(multi_arm(), rows.assign(stage=[1] * 200 + [2] * 140)).contrasts


def test_a_noisy_arm_gets_its_own_variance_though_the_arms_are_of_one_size():
    data = summaries((0, 0, 0, 0.5), (0, 0, 0, 0.5))
    data.loc[data.arm == "c", "sd"] = 2.5
    result = brief(multi_arm(), data)
    assert check(result, "equal variances").status == "failed" and result.decision == "do-not-reject"
    assert brief(multi_arm(outcome={"variance": "pooled"}), data).p_value < result.p_value / 2


@pytest.mark.slow
def test_sixteen_arms_and_many_looks():
    arms = [f"arm {number}" for number in range(17)]
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"stage": stage, "arm": arm, "n": 500, "events": rng.binomial(500, 0.16 if arm == "arm 5" else 0.1)}
        for stage in range(1, 13)
        for arm in arms
    )
    for intersection in ("dunnett", None):
        result = brief(multi_arm(range(500, 6001, 500), {"intersection": intersection}, arms, outcome=BINARY), data)
        assert [each.arm for each in result.contrasts if each.decision == "reject"] == ["arm 5"]
        assert any("holm" in warning for warning in result.warnings) == bool(intersection)


@pytest.mark.parametrize(
    ("design", "data", "words"),
    [
        (multi_arm(arms=list(map(str, range(18)))), None, "16 at most"),
        (multi_arm(design={"futility": {"bounds": [0], "binding": True}}), None, "nonbinding"),
        (multi_arm(design={"boundary": {"family": "haybittle-peto"}}), None, "no bounds at every level"),
        (multi_arm(design={"boundary": {**SPENDING, "alpha": 0.01}}), None, "differs from the boundary's alpha"),
        (multi_arm(), summaries((0, 0, 0), (0, 0, 0, 0)), "'c' has no units in stage 1"),
        (multi_arm(), summaries((0, 0, 0, 0), (None, 0, 0, 0)), "no control"),
        (multi_arm(), pd.DataFrame({"arm": ARMS, "z": 1, "information": 25}), "is the control"),
    ],
)
def test_faults_are_named(design, data, words):
    assert words in refusal(design, data)


@pytest.mark.slow
def test_expect_names_an_arm_and_batch_lists_them():
    files = sample("multi-arm")
    command("analyze", *files, "--draws", 100, "--expect", "high=reject", "--expect", "low=do-not-reject")
    assert (
        "on low is do-not-reject"
        in command("analyze", *files, "--draws", 100, "--expect", "low=reject", exit_code=1).stderr
    )
    (row,) = csv.DictReader(io.StringIO(command("batch", *files).stdout))
    assert "high" in row["rejected"] and "low" not in row["rejected"] and row["p_values"].startswith("low: ")


def in_blocks(*stages):
    """Rows with no stage: for each stage, so many blocks of these arms, the control first in each."""
    arms = [arm for labels, blocks in stages for arm in labels * blocks]
    return pd.DataFrame({"arm": arms, "outcome": np.random.default_rng(1).normal(size=len(arms))})


def test_rows_with_no_stage_are_cut_once_the_arms_have_had_the_step_between_them():
    rows = in_blocks((ARMS, 50), (ARMS[:2], 50))
    staged = rows.assign(stage=1 + (rows.index >= 200))
    assert brief(multi_arm(), rows).contrasts == brief(multi_arm(), staged).contrasts
    assert "Add a stage column" in refusal(multi_arm(), in_blocks((ARMS, 52), (ARMS[:2], 48)))


def test_a_risks_estimate_is_the_observed_one_though_its_stages_differ():
    totals = pd.DataFrame({"stage": [1, 1, 2, 2], "arm": ARMS[:2] * 2, "n": 200, "events": [2, 6, 20, 48]})
    for measure, observed in (("difference", 32 / 400), ("ratio", 54 / 22)):
        design = multi_arm([200, 400], arms=ARMS[:2], outcome=BINARY | {"measure": measure})
        assert of_each(brief(design, totals), "estimate") == [approx(observed, rel=1e-4)]


def test_each_arm_may_have_its_own_known_sd():
    result = brief(
        multi_arm([50], arms=ARMS[:3], outcome={"sd": [1, 1, 3]}), summaries((0, 0.4, 0.4)).drop(columns="sd")
    )
    assert of_each(result, "p_value") == approx(stats.norm.sf(0.4 / np.sqrt([2 / 50, 10 / 50])), rel=1e-4)


def test_a_known_sd_is_not_held_against_summaries_that_have_none():
    totals = summaries((0, 0.1, 0), (0.1, 0, 0.2)).drop(columns="sd")
    assert check(brief(multi_arm(arms=ARMS[:3], outcome=KNOWN), totals), "dispersion").status == "not-checked"


def test_data_past_the_first_rejection_are_an_overrun_if_that_ends_the_trial():
    totals = summaries((0, 1.0, 0.3), (0, 1.0, 0.9))
    ended = brief(multi_arm(design={"stop_at_first_rejection": True}, arms=ARMS[:3]), totals)
    assert (ended.protocol.status, of_each(ended, "decision")) == ("overrun", ["reject", "do-not-reject"])
    assert of_each(brief(multi_arm(arms=ARMS[:3]), totals), "decision") == ["reject", "reject"]


def test_survival_arms_of_unplanned_size_give_dunnetts_test_their_own_correlation():
    arm = np.arange(900) % 5 - 2
    rows = pd.DataFrame({"arm": np.take(ARMS, arm.clip(0)), "event": 1})
    rows["time"] = np.random.default_rng(0).exponential(np.where(arm == 1, 0.85, 1))
    unstated, stated = (
        brief(multi_arm([size], design=keys, arms=ARMS[:3], outcome=SURVIVAL), rows)
        for size, keys in ((300, {}), (180, {"control_ratio": 3}))
    )
    assert unstated.p_value == approx(stated.p_value) and check(unstated, "allocation").status == "doubtful"


def test_a_lower_hazard_needs_more_events_the_more_arms_share_them():
    def looks_for(ratio, arms):
        test = GREATER | {"alternative": "less" if ratio < 1 else "greater"}
        design = multi_arm([1], arms=ARMS[:arms], outcome=SURVIVAL, test=test, plan={"power": 0.8, "effect": ratio})
        return seqinfer.plan(design | {"calibration": {"draws": 4000}}).design.looks[0]

    # The arm with half the hazard and its control have 1.5 of 3.5 parts of the events, and not 2 of 4.
    assert looks_for(0.5, 4) / looks_for(2, 4) == approx(0.5 / (1.5 / 3.5), abs=0.04)
    assert looks_for(0.5, 2) == looks_for(2, 2)


def test_a_stage_that_may_be_filling_and_a_hopeless_one_are_told_of():
    assert "still filling" in brief(multi_arm(arms=ARMS[:3]), summaries((0, 0, 0), size=20), interim=True).warnings[0]
    design = multi_arm(design={"intersection": "bonferroni"}, arms=ARMS[:3])
    lost = brief(design, summaries((0, -0.05, -0.05), (0, 0, 2)))
    assert lost.decision == "do-not-reject" and "Bonferroni p-value of 1" in lost.warnings[0]


def test_a_missing_outcome_does_not_move_a_look():
    rows = in_blocks((ARMS, 50), (ARMS[:2], 50))
    rows.loc[5, "outcome"] = np.nan
    design = multi_arm()
    design["data"]["missing"] = "drop"
    assert brief(design, rows).contrasts == brief(design, rows.assign(stage=1 + (rows.index >= 200))).contrasts != ()


def test_a_first_rejection_that_a_correction_undoes_does_not_end_the_trial():
    totals = summaries((0, 1.25, 0), (0, 1.25, 0)).assign(sd=[1, 3, 0.3] * 2)
    result = brief(multi_arm(design={"stop_at_first_rejection": True}, arms=ARMS[:3]), totals)
    assert (result.protocol.status, result.contrasts[0].rejected_at) == ("followed", 2)

"""Combination tests of one comparison, against rpact, closed forms and simulation."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BINARY,
    GREATER,
    KNOWN,
    SPENDING,
    SURVIVAL,
    TWO_ARMS,
    binomial_bound,
    brief,
    events,
    headline,
    looks,
    reference,
    refusal,
    simulated,
    stages,
    units,
)
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks import adaptive
from seqinfer.multiplicity import fisher

CASES = reference("adaptive")["combined"]


def combined(sizes=(200, 400), combination="inverse-normal", design=None, **sections):
    keys = {"boundary": None if combination == "fisher" else SPENDING, "combination": combination, **(design or {})}
    return looks(sizes, design=keys, **{"test": GREATER, "data": TWO_ARMS | {"cumulative": False}, **sections})


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['endpoint']} {case['design']['combination']}")
def test_against_rpact(case):
    design = {
        "design": {"type": "group-sequential", **case["design"]},
        "outcome": {"type": case["endpoint"]},
        "data": TWO_ARMS | {"cumulative": False},
        "test": {"alternative": case["alternative"]},
        "power": {"effects": []},
    }
    is_early = max(case["rows"]["stage"]) < len(case["bounds"])
    result = seqinfer.analyze(design, pd.DataFrame(case["rows"]), interim=is_early)
    bounds = result.design.lower if case["alternative"] == "less" else result.design.upper
    assert np.abs(bounds) == approx(case["bounds"], abs=2e-5)
    # rpact's search for a repeated p-value stops at 1e-6, on a grid that is good to about 1e-5.
    assert [look.repeated_p_value for look in result.looks] == approx(case["repeated_p"], abs=3e-5)
    last = result.looks[-1]
    assert (last.repeated_lower, last.repeated_upper) == approx(case["repeated_ends"], abs=2e-5)
    if result.interim:
        assert result.interim.conditional_error == approx(case["conditional_error"], abs=2e-5)
        if case["endpoint"] == "survival":
            assert result.interim.conditional_power == approx(case["conditional_power"], abs=2e-5)
        return
    if case["p_value"] is not None:
        assert result.p_value == approx(case["p_value"], abs=2e-6)
    if case["estimate"] is not None:
        ends = result.effect.two_sided or result.effect
        # For means and rates rpact holds the variance fixed, where each stage's own test is inverted here.
        tolerance = 1e-4 if case["endpoint"] == "survival" else 0.02 * (ends.upper - ends.lower)
        assert (result.effect.estimate, ends.lower, ends.upper) == approx(
            (case["estimate"], *case["ends"]), abs=tolerance
        )


def test_stages_of_the_planned_size_give_the_plain_answer():
    rows = units(effect=0.2)
    plain = seqinfer.analyze(looks(design={"boundary": SPENDING}, outcome=KNOWN, test=GREATER), rows)
    result = seqinfer.analyze(combined(outcome=KNOWN), rows)
    assert headline(result)[:3] == approx(headline(plain)[:3], abs=1e-5)
    assert result.statistic.combined_z == approx(plain.statistic.z)
    assert result.power.test == approx(plain.power.test, abs=4 * result.power.error)
    assert result.power.envelope == approx(plain.power.envelope, abs=4 * result.power.error)


def test_fishers_tail_is_chi_square_for_equal_weights():
    for total in (0.5, 8.0, 200.0):
        assert fisher.log_tail(np.ones(3), total) == approx(stats.chi2.logsf(2 * total, 6), rel=1e-9)


def test_fishers_three_stage_p_value_and_interval_against_simulation():
    design = combined([100, 250, 400], "fisher", {"futility": {"bounds": [-0.3, 0], "binding": True}}, outcome=SURVIVAL)
    information = np.array([25, 60, 20])
    z = np.array([1.2, 0.9, 1.6])
    data = events((z * np.sqrt(information)).cumsum() / np.sqrt(information.cumsum()), 4 * information.cumsum())
    result = brief(design, data)
    weights = np.sqrt([1, 1.5, 1.5])
    noise = np.random.default_rng(0).standard_normal((400_000, 3))
    null_totals = (-weights * stats.norm.logsf(noise)).cumsum(axis=1)
    critical = np.quantile(null_totals, stats.norm.cdf(result.design.upper[0]), axis=0)
    critical[2] = -weights @ stats.norm.logsf(z)
    for ratio, wanted in ((1, result.p_value), (result.effect.estimate, 0.5), (result.effect.lower, 0.025)):
        shifted = noise + np.log(ratio) * np.sqrt(information)
        crossed = (-weights * stats.norm.logsf(shifted)).cumsum(axis=1) >= critical
        stop = (crossed | (shifted <= [-0.3, 0, np.inf])).argmax(axis=1)
        # The critical totals are simulated too, which about doubles the error.
        assert crossed[np.arange(len(stop)), stop].mean() == approx(wanted, abs=2 * binomial_bound(wanted, len(stop)))


def test_a_later_stop_for_futility_under_fishers_test_does_not_reject():
    design = combined([100, 200, 300], "fisher", {"futility": {"bounds": [0, 0], "binding": True}}, outcome=SURVIVAL)
    result = brief(design, events([2.1, (2.1 - 0.1) / np.sqrt(2)], [100, 200]))
    assert "binding futility" in result.protocol.summary and result.p_value > 0.25


@pytest.mark.slow
def test_greedy_resizing_breaks_the_ordinary_test_and_not_this_one():
    trials = 2000
    ordinary, rejected, _ = adaptive.errors(adaptive.RESIZED[0], range(trials)).mean(axis=0)
    assert rejected == approx(0.05, abs=binomial_bound(0.05, trials)) and ordinary > 0.05 + binomial_bound(0.05, trials)


@pytest.mark.parametrize("combination", ["inverse-normal", "fisher"])
def test_the_next_bound_as_an_estimate_is_where_the_next_stage_just_rejects(combination):
    design = combined(combination=combination, outcome=KNOWN)
    first = stages(n=[100, 100], mean=[0, 0.15])
    bound = brief(design, first, interim=True).interim.next_look.effect.upper
    assert brief(design, stages(n=[100] * 4, mean=[0, 0.15, 0, 2 * bound - 0.15])).p_value == approx(0.025, abs=2e-4)


def test_rows_with_no_stage_column_end_with_all_the_data():
    rows = units(700, effect=0.15)
    assert headline(brief(combined(), rows.drop(columns="stage"))) == headline(brief(combined(), rows))
    assert brief(combined(), rows[:350].drop(columns="stage")).protocol.status == "unfinished"
    assert "which stages grew" in refusal(combined([100, 200, 300]), rows.drop(columns="stage"))


def test_survival_rows_give_the_steps_of_their_log_rank_score():
    rows = simulated(looks([300], outcome=SURVIVAL), 0.8)
    plain = looks([100, 300], design={"boundary": {"family": "haybittle-peto", "parameter": 9}}, outcome=SURVIVAL)
    path = seqinfer.analyze(plain | {"design": plain["design"] | {"cutoffs": ["2021-01-01", "2030-01-01"]}}, rows).looks
    reported = pd.DataFrame([{"z": look.z, "information": look.information} for look in path])
    design = combined([100, 200], design={"cutoffs": ["2021-01-01", "2030-01-01"]}, outcome=SURVIVAL, test={})
    assert headline(brief(design, rows)) == approx(headline(brief(design, reported)), rel=1e-5)


def test_a_stage_with_no_events_counts_as_no_evidence():
    result = seqinfer.analyze(combined(outcome=BINARY), stages(n=[100] * 4, events=[0, 0, 3, 15]))
    assert result.looks[0].stage_z == 0 and result.effect.estimate > 0


def test_a_plain_trial_whose_stage_grew_is_pointed_here():
    plain = looks([100, 200], design={"boundary": SPENDING}, outcome=SURVIVAL)
    assert any("design.combination" in warning for warning in brief(plain, events([1.0, 2.0], [100, 300])).warnings)
    assert brief(plain, events([1.0, 2.0], [100, 215])).warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("combination", "outcome", "effect"), [("inverse-normal", KNOWN, 0.3), ("fisher", SURVIVAL, 1.5)]
)
@pytest.mark.long
def test_real_trials_under_the_stated_rule_have_the_planned_power(combination, outcome, effect):
    rule = {"adaptation": {"conditional_power": 0.9}, "looks": {"fractions": [0.5, 1]}}
    found = seqinfer.plan(
        combined(combination=combination, design=rule, outcome=outcome, plan={"power": 0.75, "effect": effect})
    )
    # Enlarging promising trials buys power, so the planned size is under that of one look.
    assert found.inflation < 1 < found.expected_n.alternative / found.design.looks[0]
    trials = 400
    scenario = seqinfer.simulate(found.design_file, trials=trials).scenarios[1]
    assert scenario.rejection.value == approx(0.75, abs=binomial_bound(0.75, trials))
    assert scenario.mean_n == approx(found.expected_n.alternative, rel=0.07)
    power = seqinfer.calibrate(found.design_file | {"power": {"effects": [effect]}}).power
    assert power.envelope[0] > power.test[0] + 2 * power.error


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (combined(combination="fisher", test={}), "fisher is one-sided"),
        (combined(combination="fisher", design={"boundary": SPENDING}), "equal local levels"),
        (combined(design={"boundary": {"alpha": 0.025}}), "family: is required"),
        (combined(design={"spending_time": "minimum"}), "at the planned fractions"),
        (combined(test=GREATER | {"method": "conditional"}), "its own stage-wise p-value"),
        (looks(design={"adaptation": {"conditional_power": 0.9}}), "only under design.combination"),
    ],
)
def test_faults_are_named(design, words):
    assert words in refusal(design, units())


def test_the_corrected_z_says_where_a_trial_stops():
    # The Poisson z is 3.6 and the first bound 2.96, but these counts vary three times as much.
    totals = stages(n=[100] * 4, mean=[2.0, 2.8, 2.0, 2.9], sd=[2.6] * 4)
    design = combined(outcome={"type": "count"})
    assert brief(design, totals[:2], interim=True).decision == "continue"
    assert brief(design, totals[:2]).test.method == "repeated"
    ended = brief(design, totals)
    assert (ended.decision, ended.protocol.status, ended.statistic.stage) == ("reject", "followed", 2)


@pytest.mark.parametrize(
    ("binding", "means", "decision", "words"),
    [
        (False, [0, 0.37], "reject", "rejects the other way"),
        (True, [0, -0.05, 0, 0.7], "do-not-reject", "past its bound"),
    ],
)
def test_one_way_futility_explains_a_decision_that_the_bounds_do_not(binding, means, decision, words):
    futility = {"bounds": [0], "toward": "less", "binding": binding}
    design = combined(design={"futility": futility}, outcome=KNOWN, test={"alpha": 0.05})
    result = brief(design, stages(n=[100] * len(means), mean=means))
    assert result.decision == decision and words in result.warnings[0]


def test_a_nightly_job_is_told_that_the_last_stage_may_still_grow():
    rows = units(400, 0.1).drop(columns="stage")
    assert "no final answer" in brief(combined(), rows, interim=True).warnings[0]
    assert not brief(combined(), rows).warnings

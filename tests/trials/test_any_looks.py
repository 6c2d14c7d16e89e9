"""Spending up to max_n, and outcomes that accrue."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BINARY,
    GREATER,
    SPENDING,
    TWO_ARMS,
    binomial_bound,
    brief,
    check,
    drawn,
    headline,
    looks,
    refusal,
    reported,
    simulated,
    stages,
    units,
    walks,
)
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks.broken import online

CUMULATIVE = TWO_ARMS | {"cumulative": True}


def up_to(size=1000, design=None, **sections):
    return {"design": {"type": "group-sequential", "max_n": size, "boundary": SPENDING, **(design or {})}, **sections}


def at_sizes(sizes, z=1.0):
    return reported(np.broadcast_to(z, len(sizes)), np.divide(sizes, 4), n=sizes)


def test_it_is_the_design_with_the_looks_that_happened():
    sizes = [130, 400, 410, 1000]
    data = at_sizes(sizes, [1, 2, 2.1, 2.3])
    assert headline(brief(up_to(), data)) == headline(brief(looks(sizes, design={"boundary": SPENDING}, data={}), data))


def test_no_bound_depends_on_a_later_look():
    early = brief(up_to(), at_sizes([100, 600]), interim=True)
    assert early.decision == "continue"
    assert early.design.upper[:2] == approx(brief(up_to(), at_sizes([100, 600, 650, 1000])).design.upper[:2], abs=1e-6)


@pytest.mark.slow
def test_a_thousand_uneven_looks_spend_their_alpha():
    sizes = np.random.default_rng(0).integers(20, 180, 1000).cumsum()
    result = brief(up_to(int(sizes[-1]), test=GREATER), at_sizes(sizes, np.append(np.zeros(999), 1.0)))
    upper = np.array([np.inf if each is None else each for each in result.design.upper])
    trials = 40_000
    z = walks(sizes / 4, trials=trials)
    crossed = (z >= upper).cumsum(axis=1) > 0
    for look in (500, 999):
        spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) * (sizes[-1] / sizes[look]) ** 0.5)
        assert crossed[:, look].mean() == approx(spent, abs=binomial_bound(spent, trials))
    assert result.p_value == approx((crossed[:, -1] | (z[:, -1] >= 1)).mean(), abs=binomial_bound(0.16, trials))


def test_which_look_is_the_last():
    daily = np.arange(20, 1000, 20)

    def status(sizes, design=None, **options):
        return brief(up_to(design=design), at_sizes(sizes), **options).protocol.status

    assert status([*daily[:-1], 990]) == "followed" and status([*daily[:-1], 990], interim=True) == "unfinished"
    assert status(daily[:-2]) == "unfinished" and status(daily[:-2], {"final_look": len(daily) - 2}) == "followed"
    assert status([500, 1000, 1100]) == "overrun"


@pytest.mark.parametrize(
    ("design", "data", "words"),
    [
        (up_to(design={"looks": [5, 9]}), units(), "one of the two"),
        (up_to(design={"boundary": {"family": "pocock"}}), units(), "needs a spending function"),
        (up_to(design={"futility": {"bounds": [0]}}), units(), "needs planned looks"),
        (up_to(data=TWO_ARMS), units().drop(columns="stage"), "does not show when the looks"),
        (up_to(), reported([1, 2]), "Add a column n"),
        (up_to(data=TWO_ARMS), stages(n=[50, 50, 99, 99], mean=1, sd=1), "may be cumulative"),
    ],
)
def test_refusals(design, data, words):
    assert words in refusal(design, data)


def test_plan_writes_a_size_that_runs():
    found = seqinfer.plan(up_to(1, plan={"power": 0.8, "effect": 0.4, "sd": 1}))
    design = found.design_file
    assert "looks" not in design["design"] and 1 < design["design"]["max_n"] / found.fixed_n < 1.1
    assert brief(design, simulated(design, 0.4)).protocol.status == "followed"


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (stages(n=[100, 100, 200, 200, 202, 202], events=[10, 10, 20, 20, 24, 26]), "events rise by more"),
        (stages(n=[100, 100, 200, 200, 200, 200], events=[10, 10, 20, 20, 24, 26]), "no units are added"),
        (drawn(online.Accruing(days=10)), "mean rises from look to look"),
    ],
)
def test_accruing_outcomes_are_read_and_the_remedy_is_named(lines, words):
    size = int(lines.n[-2:].sum())
    result = brief(up_to(size, outcome=BINARY, data=CUMULATIVE), lines)
    detail = check(result, "independence").detail
    assert words in detail and "type: anytime" in detail
    rates = lines["events"] / lines.n if "events" in lines else lines["mean"]
    assert result.effect.naive == approx(rates.iloc[-1] - rates.iloc[-2]) and result.decision == "do-not-reject"


def test_steady_cumulative_data_do_not_accrue_and_a_large_fall_is_an_error():
    design = up_to(4000, outcome=BINARY, data=CUMULATIVE)
    lines = stages(n=[1000, 1000, 2000, 2000], events=[90, 100, 205, 210])
    assert brief(design, lines).warnings == ()
    assert "is below the stage before" in refusal(design, lines.assign(n=[1000, 1000, 900, 3100]))


def test_a_standard_error_may_fail_to_fall_only_if_the_design_says_cumulative():
    lines = pd.DataFrame({"estimate": 0.1, "se": [0.2, 0.1, 0.11], "n": [300, 900, 1000]})
    assert "no more information" in refusal(up_to(), lines)
    assert check(brief(up_to(data={"cumulative": True}), lines), "independence").status == "doubtful"


def daily(**columns):
    return stages(**columns), {"design": {"type": "anytime"}, "test": {"weight": {"sd": 0.1}}, "data": CUMULATIVE}


def test_a_look_that_lacks_an_arm_is_passed_over():
    totals, design = daily(n=np.repeat([1000, 2000, 3000], 2), mean=np.repeat([1.0, 2.0, 3.0], 2), sd=[2.0] * 6)
    result = brief(design, totals.drop(index=3))
    assert result.p_value == 1 and "lacks an arm is passed over: stage 2" in result.warnings[0]


def test_a_little_accrual_among_a_few_new_units_is_no_effect():
    # Everyone's mean rises by 2% on a day that brings 50 and 150 users. Among those alone it would be 5 against 2.3.
    totals, design = daily(n=[10_000, 10_000, 10_050, 10_150], mean=[1.0, 1.0, 1.02, 1.02], sd=[2.0] * 4)
    assert brief(design, totals).statistic.z == 0
    planned = looks([20_000, 20_200], data=CUMULATIVE)
    assert brief(planned, totals.assign(mean=[1.0, 1.0, 1.09, 1.09])).statistic.z == 0


def test_a_denominator_that_grows_shows_accrual():
    sessions = np.array([2000, 2000, 8000, 8000])
    totals = stages(n=[1000, 1000, 2000, 2000], sessions=sessions, sum=sessions / 2, sum_squares=sessions * 2.0)
    totals = totals.assign(denominator_sum_squares=sessions * 6.0, sum_products=sessions * 3.0)
    design = up_to(4000, data=CUMULATIVE | {"columns": {"denominator": "sessions"}})
    assert "mean denominator rises" in check(brief(design, totals), "independence").detail


def test_a_ramp_with_no_sign_of_accrual_is_compared_within_periods():
    # The treatment adds 0.1 on both days, but it got its larger share on the day when all spent less.
    totals, design = daily(n=[1800, 200, 11_800, 10_200], mean=[2.0, 2.1, 1.1525, 1.1196], sd=[2.0, 2.0, 2.03, 2.0])
    result = brief(design, totals)
    assert result.effect.estimate == approx(0.1, abs=1e-3) and "do not accrue" in result.caveat

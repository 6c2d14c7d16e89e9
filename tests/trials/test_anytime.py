"""The always-valid test, against numerical integration and simulation."""

import numpy as np
import pandas as pd
import pytest
from helpers import BINARY, TWO_ARMS, binomial_bound, brief, check, reported, simulated, stages, units, walks
from pytest import approx
from scipy import integrate, stats

import seqinfer
from seqinfer.trials.anytime import early_looks

INFORMATION = (100, 250, 700, 1500)


def anytime(design=None, test=None, **sections):
    return {
        "design": {"type": "anytime", **(design or {})},
        "test": {"weight": {"sd": 0.1}, **(test or {})},
        **sections,
    }


def mixture(z, information, null=0.0, mean=0.0, ends=(-2, 2)):
    """The likelihood ratio averaged over the weight, by quadrature."""
    score = z * information**0.5 - null * information
    weight = stats.norm(mean, 0.1)
    total = integrate.quad(lambda d: weight.pdf(d) * np.exp(d * score - d * d * information / 2), *ends, points=[0.05])
    return total[0] / (weight.cdf(ends[1]) - weight.cdf(ends[0]))


@pytest.mark.parametrize(
    ("test", "keys"),
    [
        ({}, {}),
        ({"alternative": "greater"}, {"ends": (0, 2)}),
        ({"alternative": "greater", "weight": {"mean": 0.15, "sd": 0.1}}, {"mean": 0.15, "ends": (0, 2)}),
    ],
)
def test_p_value_is_one_over_the_largest_ratio_and_the_lower_end_is_where_it_meets_alpha(test, keys):
    z = [1.0, 2.9, 3.4, 2.8]
    result = brief(anytime(test=test), reported(z, INFORMATION))

    def largest(null):
        return max(mixture(*look, null, **keys) for look in zip(z, INFORMATION, strict=True))

    assert result.p_value == approx(1 / largest(0), rel=1e-6) and result.decision == "reject"
    assert largest(result.effect.lower) == approx(20, rel=1e-4)


def test_less_mirrors_greater():
    weight = {"mean": 0.1, "sd": 0.1}
    up = brief(anytime(test={"alternative": "greater", "weight": weight}), reported([1, 3], INFORMATION))
    down = brief(
        anytime(test={"alternative": "less", "weight": weight | {"mean": -0.1}}), reported([-1, -3], INFORMATION)
    )
    assert (down.p_value, -down.effect.upper) == approx((up.p_value, up.effect.lower))


def test_an_empty_intersection_says_that_the_effect_moves():
    result = brief(anytime(), reported([9, 2], (1000, 10_000)))
    assert (result.effect.lower, result.effect.upper) == (None, None) and "effect is moving" in result.warnings[0]


@pytest.mark.parametrize("looks", [12, 400])
def test_power_is_the_share_of_walks_that_cross(looks):
    information = np.arange(1, looks + 1) * 1200 / looks
    design = anytime(power={"effects": [0, 0.09]})
    power = seqinfer.analyze(design, reported(np.zeros(looks), information)).power
    bound = np.sqrt((1 + 100 / information) * (np.log1p(information / 100) + 2 * np.log(20)))
    for effect, chance in zip((0, 0.09), power.test, strict=True):
        crossed = (np.abs(walks(information, effect, 20_000)) >= bound).any(axis=1).mean()
        assert chance == approx(crossed, abs=binomial_bound(crossed, 20_000) + power.error)
    assert power.test[0] < 0.05 and power.test[1] < power.two_sided_envelope[1] - 0.1


def test_it_goes_on_under_interim_until_it_rejects_or_is_given_up():
    def decision(z, **design):
        return brief(anytime(design), reported([z], (500,), n=2000), interim=True).decision

    assert (decision(1), decision(4), decision(1, max_n=2000)) == ("continue", "reject", "do-not-reject")
    looks = reported([0, 0, 0, 2], (125, 250, 375, 500), n=[500, 1000, 1500, 2000])
    interim = brief(anytime({"max_n": 4000}), looks, interim=True).interim
    information = np.arange(5, 9) * 125
    scores = 2 * 500**0.5 + walks(information - 500, trials=50_000) * np.sqrt(information - 500)
    crossed = (scores**2 >= (information + 100) * (np.log1p(information / 100) + 2 * np.log(20))).any(axis=1)
    assert interim.conditional_error == approx(crossed.mean(), abs=0.01)


def test_a_look_with_no_ratio_is_passed_over_and_so_is_one_that_adds_nothing():
    design = anytime(outcome={"measure": "ratio"}, data=TWO_ARMS | {"cumulative": True})
    lines = stages(n=[9, 9, 500, 500, 500, 500, 900, 900], mean=[0, 1, 2, 2.2, 2, 2.2, 2, 2.3], sd=1)
    result = brief(design, lines)
    assert result.p_value == brief(design, lines[lines.stage.isin([2, 4])]).p_value
    assert "adds nothing is passed over: stage 3" in result.warnings[0]
    assert "ratio has no value is passed over: stage 1" in result.warnings[1]


def test_a_rate_far_from_its_null_gets_its_own_variance():
    design = {"design": {"type": "anytime", "max_n": 400}, "outcome": BINARY, "test": {"null_value": 0.02}}
    effect = brief(design, pd.DataFrame({"n": [400], "events": [160]})).effect
    bound = np.sqrt((1 + 1 / 9) * (np.log(10) + 2 * np.log(20)))
    wilson = stats.binomtest(160, 400).proportion_ci(1 - 2 * stats.norm.sf(bound), "wilson")
    # The score test is also corrected for skew. With the null's variance the interval would be 0.38 to 0.42.
    assert (effect.lower, effect.upper) == approx(tuple(wilson), abs=2e-3)


def test_rows_with_no_stage_are_watched_all_along_and_must_not_be_sorted():
    rows = units(2000, effect=0).drop(columns="stage")
    rows.loc[:399, "outcome"] += 0.4 * (rows.arm == "treatment")
    design = anytime(data=TWO_ARMS)
    assert brief(design, rows).decision == "reject" != brief(design, rows.assign(stage=1)).decision
    assert check(brief(design, rows.sort_values("outcome")), "order").status == "failed"


@pytest.mark.slow
@pytest.mark.long
def test_the_planned_size_has_its_power():
    found = seqinfer.plan({"design": {"type": "anytime"}, "plan": {"power": 0.8, "effect": 0.3, "sd": 1}})
    trials = 600
    null, planned = seqinfer.simulate(found.design_file, trials=trials).scenarios
    assert planned.rejection.value == approx(0.8, abs=binomial_bound(0.8, trials)) and null.rejection.value < 0.05
    assert planned.mean_n == approx(found.expected_n.alternative, rel=0.08) and found.inflation > 1.3
    assert brief(found.design_file, simulated(found.design_file, 0.6)).decision == "reject"


def test_looks_set_by_check_every_are_not_taken_for_the_files_stages():
    rows = units(400, effect=0.5)
    rows.loc[:59, "outcome"] = 5.0
    result = brief(anytime({"check_every": 10}, data={"arms": ["control", "treatment"]}), rows)
    assert result.statistic.stage == 40
    assert not any("passed over" in each for each in result.warnings)


def test_an_estimated_variance_is_allowed_for_by_students_t():
    rows = units(12, effect=2.5)
    design = anytime(test={"weight": {"sd": 2}}, data=TWO_ARMS, outcome={"variance": "pooled"})
    result = brief(design, rows)
    t = stats.ttest_ind(*(rows.outcome[rows.arm == arm] for arm in ("treatment", "control")))
    z = stats.norm.isf(t.pvalue / 2)
    spread = 4 * (t.statistic / result.effect.naive) ** 2
    assert 1 / result.p_value == approx(np.exp(z**2 / 2 * spread / (1 + spread)) / np.sqrt(1 + spread), rel=1e-5)


def slow_start(values, lines=20_000):
    """One line in ten is treated. Both arms repeat these values, but the first 200 treated have the first alone."""
    arm = (np.arange(lines) % 10 == 9).astype(int)
    place = pd.Series(arm).groupby(arm).cumcount().to_numpy()
    outcome = np.where(arm & (place < 200), values[0], np.take(values, place, mode="wrap"))
    return pd.DataFrame({"arm": np.take(TWO_ARMS["arms"], arm), "outcome": outcome})


def small_arm(**outcome):
    return {"design": {"type": "anytime", "allocation": 0.1}, "outcome": outcome, "data": TWO_ARMS}


@pytest.mark.parametrize("outcome", [{"variance": "per-arm"}, {"measure": "ratio"}])
def test_a_small_arm_that_meets_its_large_values_late_is_not_rejected_early(outcome, monkeypatch):
    rows = slow_start([0.01] * 49 + [100.0])
    steadied = brief(small_arm(**outcome), rows)
    monkeypatch.setattr(early_looks, "is_skewed", lambda observed: False)
    plain = brief(small_arm(**outcome), rows)
    assert (steadied.decision, plain.decision) == ("do-not-reject", "reject")
    assert steadied.statistic.z == plain.statistic.z


def test_summaries_keep_such_a_rejection_with_a_caveat():
    rows = slow_start([0.01] * 49 + [100.0], 400_000)
    rows["stage"] = np.digitize(rows.index, [2000, 20_000, 100_000]) + 1
    totals = rows.groupby(["stage", "arm"]).outcome.agg(n="size", mean="mean", sd="std").reset_index()
    result = brief(small_arm(variance="per-arm") | {"data": TWO_ARMS | {"cumulative": False}}, totals)
    assert (
        result.decision == "reject" and "not skewed" in result.caveat and "early look" in check(result, "skew").detail
    )


def test_a_few_early_events_in_a_small_arm_do_not_reject():
    # Seven of the first 100 treated, against 9 of 900: z is 4.5, but Fisher's exact test gives 3.4. The bound is 3.7.
    totals = pd.DataFrame(
        {
            "stage": [1, 1, 2, 2],
            "arm": TWO_ARMS["arms"] * 2,
            "n": [900, 100, 450_000, 50_000],
            "events": [9, 7, 9000, 1000],
        }
    )
    result = brief(small_arm(type="binary") | {"data": TWO_ARMS | {"cumulative": False}}, totals)
    assert result.decision == "do-not-reject" and "rejects only if" in check(result, "skew").detail


def test_an_estimate_outside_the_shared_interval_is_explained():
    result = brief(anytime(), reported([3.4, 0.5], (700, 1500)))
    assert result.effect.estimate < result.effect.lower and "last look alone gives -0.06" in result.warnings[0]


def test_a_later_end_leaves_no_less_chance_of_a_false_rejection():
    def chance(most):
        lines = reported([0.5, 1.5], n=[200, 400])
        return seqinfer.analyze(anytime({"max_n": most}), lines, interim=True).interim.conditional_error

    # Thinned looks are good to 0.01.
    assert chance(10**8) >= chance(10**5) - 0.01 > 0.02

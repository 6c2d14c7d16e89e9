"""Spending time, skipped looks, beta spending, futility under two sides, and a boundary for each side."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    GREATER,
    SPENDING,
    SURVIVAL,
    binomial_bound,
    brief,
    events,
    headline,
    looks,
    reference,
    refusal,
    sample,
    walks,
)
from pytest import approx
from scipy import stats

import seqinfer

LESS = {"alternative": "less", "alpha": 0.025}
SIZES = [100, 200, 300]


def trial(test=None, sizes=SIZES, **design):
    return looks(sizes, design={"boundary": SPENDING, **design}, outcome=SURVIVAL, test=test or {})


def obrien_fleming(fraction, level=0.025):
    return 2 * stats.norm.sf(stats.norm.isf(level / 2) / np.sqrt(fraction))


def first(*conditions):
    """Trials by looks: the look at which each first meets one of the conditions, and which it meets."""
    stops = np.any(conditions, axis=0)
    stops[:, -1] = True
    look = stops.argmax(axis=1)
    return look, [each[np.arange(len(look)), look] for each in conditions]


def test_bhat_has_the_published_bounds():
    # Jennison and Turnbull (2000), section 7.2.3, print two decimals.
    result = brief(*sample("bhat"))
    assert result.design.upper[:6] == approx([2.53, 2.59, 2.64, 2.50, 2.51, 2.47], abs=0.008)
    assert (result.decision, result.statistic.stage) == ("reject", 6)


@pytest.mark.parametrize(("seen", "spent_at"), [(240, 2 / 3), (150, 0.5)])
def test_minimum_spending_takes_the_lesser_fraction(seen, spent_at):
    design = trial(LESS, [200, 300], spending_time="minimum")
    lower = brief(design, events([-1.0, -1.0], [seen, 300])).design.lower
    assert lower[0] == approx(stats.norm.ppf(obrien_fleming(spent_at)), abs=1e-6)
    correlation = np.sqrt(seen / 300)
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    assert 1 - law.cdf(np.negative(lower)) == approx(0.025, abs=1e-5)


def test_with_set_spending_times_a_look_past_the_planned_total_is_not_the_last():
    design = trial(LESS, spending_time=[0.3, 0.6, 1])
    result = brief(design, events([-1.0, -1.5], [150, 320]), interim=True)
    assert result.decision == "continue"
    assert brief(design, events([-1.0, -1.5, -1.0], [150, 200, 220])).warnings == ()


@pytest.mark.parametrize("family", ["spend-obrien-fleming", "pocock", "haybittle-peto"])
def test_a_skipped_look_is_as_if_it_were_not_there(family):
    skipping = trial(LESS, boundary={"family": family, "skip_looks": [1]})
    without = trial(LESS, SIZES[1:], boundary={"family": family})
    result = seqinfer.analyze(skipping, events([-5.0, -1.5, -2.4], SIZES))
    twin = seqinfer.analyze(without, events([-1.5, -2.4], SIZES[1:]))
    assert result.design.lower == approx((None, *twin.design.lower), abs=1e-6)
    assert headline(result) == approx(headline(twin), abs=1e-6)
    assert result.looks[0].repeated_p_value is None
    assert result.looks[2].repeated_p_value == approx(twin.looks[1].repeated_p_value, abs=1e-6)


@pytest.mark.parametrize("case", reference("protocol")["betas"], ids=lambda case: str(case["inflation"]))
def test_beta_spending_agrees_with_rpact(case):
    design = looks(
        design={"looks": {"fractions": case["fractions"]}, "boundary": case["boundary"], "futility": case["futility"]},
        outcome=SURVIVAL,
        test=GREATER if case["sides"] == 1 else {},
        plan={"effect": 1.4},
    )
    result = seqinfer.plan(design)
    # rpact's own grid is good to about 1e-5 in z. Under two sides it counts a rejection the wrong way as no miss.
    tolerance = 1e-4 if case["sides"] == 1 else 5e-4
    assert result.design.upper == approx(case["upper"], abs=tolerance)
    assert result.design.futility[:-1] == approx(case["bounds"], abs=tolerance)
    assert result.inflation == approx(case["inflation"], abs=tolerance)


@pytest.mark.parametrize("binding", [False, True])
def test_a_beta_spending_bound_does_not_depend_on_later_looks(binding):
    design = trial(GREATER, futility={"family": "spend-pocock", "beta": 0.2, "binding": binding})
    early = brief(design, events([1.5], [120]), interim=True).design
    late = brief(design, events([1.5, 2.0, 2.2], [120, 260, 310])).design
    key = "lower" if binding else "futility"
    assert getattr(early, key)[0] == getattr(late, key)[0] != getattr(seqinfer.calibrate(design).design, key)[0]


def test_a_look_with_no_futility_bound_leaves_its_beta_for_the_next():
    futility = {"family": "spend-pocock", "beta": 0.2}
    skipping = seqinfer.calibrate(trial(GREATER, futility=futility | {"skip_looks": [1]})).design.futility
    spending = seqinfer.calibrate(trial(GREATER, futility=futility)).design.futility
    assert skipping[0] is None and skipping[1] > spending[1]


def test_one_way_futility_stops_only_on_its_side():
    design = trial(futility={"bounds": [0, None], "toward": "less"})
    assert brief(design, events([-0.4], SIZES)).protocol.status == "unfinished"
    stopped = brief(design, events([0.4], SIZES))
    assert stopped.p_value == approx(2 * stats.norm.sf(0.4))
    assert any("rejects the other way" in warning for warning in brief(design, events([2.2], SIZES)).warnings)


def test_binding_futility_on_the_size_of_z_holds_the_level_and_gives_the_chance_of_a_result_as_extreme():
    design = trial(futility={"bounds": [0.6, 1.1], "binding": True})
    planned = seqinfer.calibrate(design | {"power": {"effects": [1.4]}})
    upper = np.array(planned.design.upper)
    assert upper[2] < seqinfer.calibrate(trial()).design.upper[2] - 0.03
    information = np.array(SIZES) / 4
    for effect, wanted in ((0.0, 0.05), (np.log(1.4), planned.power.test[0])):
        z = walks(information, effect)
        look, (crossed, _) = first(np.abs(z) >= upper, np.abs(z) <= [0.6, 1.1, 0])
        assert crossed.mean() == approx(wanted, abs=binomial_bound(wanted, len(z)))
    assert np.array(SIZES)[look].mean() == approx(planned.power.expected_n[0], abs=0.5)

    z = walks(information)
    look, (above, below, _) = first(z >= upper, z <= -upper, np.abs(z) <= [0.6, 1.1, 0])
    at_stop = z[np.arange(len(z)), look]
    for last_z in (2.1, 0.3):
        as_extreme = np.where((above | below) & (look < 2), above, at_stop >= last_z).mean()
        p_value = brief(design, events([1.0, 1.5, last_z], SIZES)).p_value
        assert p_value / 2 == approx(as_extreme, abs=binomial_bound(as_extreme, len(z)))
    assert "binding futility bound" in brief(design, events([1.0, -0.9], SIZES)).protocol.summary


def test_monte_carlo_agrees_with_the_exact_law_of_a_rule_with_holes():
    design = trial(futility={"bounds": [0.6, 1.1], "binding": True})
    data = events([1.0, 1.5, 2.1], SIZES)
    exact, simulated = (
        seqinfer.analyze(design, data, calibration=how, draws=100_000) for how in ("exact", "monte-carlo")
    )
    assert simulated.p_value == approx(exact.p_value, abs=4 * simulated.p_value_error)
    assert simulated.power.envelope == approx(exact.power.envelope, abs=4 * simulated.power.error)


def test_binding_one_way_futility_leaves_the_hoped_for_side_its_half_of_alpha():
    design = trial(futility={"bounds": [0.3, 0.9], "binding": True, "toward": "less"})
    one_sided = trial(LESS, futility={"bounds": [0.3, 0.9], "binding": True})
    assert seqinfer.calibrate(design).design.lower == approx(seqinfer.calibrate(one_sided).design.lower, abs=1e-6)


UNEQUAL = {"boundary": None, "lower": {**SPENDING, "alpha": 0.025}, "upper": {"family": "spend-pocock", "alpha": 0.1}}


def test_each_side_spends_its_own_alpha():
    planned = seqinfer.calibrate(trial(**UNEQUAL))
    assert planned.test.alpha == 0.125
    z = walks(np.array(SIZES))
    look, (above, below) = first(z >= planned.design.upper, z <= planned.design.lower)
    spent_above = np.bincount(look, above).cumsum() / len(z)
    assert spent_above == approx(0.1 * np.log1p((np.e - 1) * np.array(SIZES) / 300), abs=binomial_bound(0.1, len(z)))
    assert below.mean() == approx(0.025, abs=binomial_bound(0.025, len(z)))
    assert planned.critical_values.z_upper == approx(planned.design.upper, abs=1e-6)
    assert planned.critical_values.z_lower == approx(planned.design.lower, abs=1e-6)


@pytest.mark.parametrize(("side", "end"), [("upper", "lower"), ("lower", "upper")])
def test_with_unequal_sides_a_result_on_either_bound_has_p_alpha_and_an_end_at_the_null(side, end):
    design = trial(**UNEQUAL)
    bound = getattr(seqinfer.calibrate(design).design, side)[2]
    result = seqinfer.analyze(design, events([0.0, 0.0, bound], SIZES))
    assert result.p_value == approx(0.125, abs=1e-6)
    assert getattr(result.effect, end) == approx(1, abs=1e-6)
    # The repeated test leaves the other side's bound out, which moves this one a little.
    assert getattr(result.looks[2], f"repeated_{end}") == approx(1, abs=1e-3)


def published(**columns):
    return pd.DataFrame({"stage": [1, 2], "events": [100, 200], "estimate": [0.81, 0.6], **columns})


def test_a_hazard_ratio_with_its_interval_is_an_estimate_with_its_se():
    se = np.array([0.2, 0.14])
    for level, extra in ((0.95, {}), (0.995, {"level": 99.5})):
        half = stats.norm.isf((1 - level) / 2) * se
        data = published(lower=[0.81, 0.6] * np.exp(-half), upper=[0.81, 0.6] * np.exp(half), **extra)
        assert headline(brief(trial(), data)) == approx(headline(brief(trial(), published(se=se))))


def test_an_interval_on_another_scale_is_refused_and_one_too_rounded_to_decide_is_warned_of():
    assert "middle of its interval" in refusal(trial(), published(lower=[0.31, 0.2], upper=[1.31, 1.0]))
    close = published(estimate=[0.81, 0.7], lower=[0.55, 0.53], upper=[1.2, 0.92])
    assert any("rounding" in warning for warning in brief(trial(), close).warnings)


def test_columns_named_like_an_interval_are_not_read_from_other_files():
    data = events([1.0, 3.0], SIZES)
    words, numbers = (brief(trial(), data.assign(lower=value, level=value)) for value in ("a", 2))
    assert words.provenance.data_sha256 == numbers.provenance.data_sha256


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"spending_time": [0.5, 1]}, "2 fractions for 3 looks"),
        ({"spending_time": "least"}, "should be minimum"),
        ({"spending_time": [0.2, 0.5, 0.9]}, "should end at 1"),
        ({"spending_time": "minimum", "boundary": {"family": "pocock"}}, "is for a spending function"),
        ({"boundary": {**SPENDING, "skip_looks": [3]}}, "Only interim looks"),
        ({"futility": {"family": "spend-pocock"}}, "futility.beta: is required"),
        ({"futility": {"family": "pocock", "beta": 0.1}}, "no spending function"),
        ({"futility": {"binding": True}}, "either bounds, or a family"),
        ({"futility": {"bounds": [0, 0], "toward": "greater"}}, "points away"),
        ({"upper": {**SPENDING, "alpha": 0.1}}, "both upper and lower"),
        ({**UNEQUAL, "upper": SPENDING}, "design.upper.alpha"),
        ({"looks": {"fractions": [0.5, 1]}}, "seqinfer plan"),
    ],
)
def test_faults_of_the_keys_are_named(keys, words):
    assert words in refusal(trial(LESS, **keys), events([1.0], SIZES))


def test_a_last_bound_near_zero_is_still_one_for_efficacy():
    design = looks([50, 100], design={"boundary": SPENDING}, outcome=SURVIVAL, test=GREATER | {"alpha": 0.1})
    result = brief(design, events([1.0, 2.5], [50, 100]))
    assert result.decision == "reject" and not result.warnings

"""The paper's tests and envelopes, against its own figures and against direct integration."""

import math

import numpy as np
import pytest
from helpers import (
    KNOWN,
    binomial_bound,
    brief,
    headline,
    horizontal,
    looks,
    refusal,
    reported,
    simulated,
    thompson,
    two_looks,
)
from pytest import approx
from scipy import integrate, optimize, stats

import seqinfer

CONTINUOUS = {"monitoring": "continuous"}
BOUND = 2.797 * math.sqrt(50)


def second_look(weight, low, high, effect):
    """E[weight(S); stop at look 2 with low < S < high] in the two-look design, from the Brownian bridge."""

    def density(score):
        inside = stats.norm.cdf(BOUND, score / 2, 5) - stats.norm.cdf(-BOUND, score / 2, 5)
        return weight(score) * stats.norm.pdf(score, 100 * effect, 10) * inside

    return integrate.quad(density, max(low, -120), min(high, 120), epsabs=1e-13)[0]


def test_horizontal_critical_time_and_best_unbiased_power():
    effects = [scaled / math.sqrt(1000) for scaled in (5, 10, 20)]
    found = seqinfer.calibrate(horizontal(outcome=KNOWN, calibration=CONTINUOUS, power={"effects": effects}))
    assert found.critical_values.time == approx(0.0571860, abs=1e-7)
    assert found.power.test == approx([0.088809, 0.211376, 0.641254], abs=1e-6)
    assert found.power.unbiased_envelope == approx(found.power.test, abs=2e-6)
    # Brownian motion leaves (-b, b) after a mean time of b squared.
    assert found.expected_n_under_null == approx(1000 * 0.536**2, rel=1e-4)


def test_rule_with_its_own_sd_is_a_rescaled_boundary():
    design = horizontal(outcome={"sd": 1.25}, calibration=CONTINUOUS)
    rescaled = horizontal(design={"sd": 1.25, "boundary": 0.536 / 1.25}, outcome={"sd": 1.25}, calibration=CONTINUOUS)
    data = simulated(design, 0.8)
    assert headline(brief(design, data)) == approx(headline(brief(rescaled, data)), rel=1e-6)


def test_sampling_cost_and_neyman_allocation():
    design = horizontal(design={"boundary": None, "sampling_cost": 0.25, "sd": [1, 3], "allocation": "neyman"})
    assert "boundary at 1.072" in (text := seqinfer.calibrate(design).design.description)
    assert "0.75 on treatment" in text


@pytest.mark.parametrize(("scaled_null", "thresholds"), [(0, [3.472417, 2.302554]), (3, [4.085194, 4.912596])])
def test_conditional_thresholds(scaled_null, thresholds):
    test = {"method": "conditional", "alternative": "greater", "null_value": scaled_null / math.sqrt(200)}
    z = seqinfer.calibrate(two_looks(test=test)).critical_values.z
    assert [z[0], z[1] * math.sqrt(2)] == approx(thresholds, abs=1e-6)


def test_conditional_test_can_miss_an_efficacy_stop_and_says_so():
    result = brief(two_looks(test={"method": "conditional", "alternative": "greater"}), reported([2.997]))
    assert result.p_value == approx(stats.norm.sf(2.997) / (2 * stats.norm.sf(2.797)), rel=1e-6)
    assert any("crossed its efficacy bound" in warning for warning in result.warnings)


def test_conditionally_unbiased_test_solves_both_equations():
    null = 0.12
    total = second_look(lambda s: 1, -120, 120, null)
    mean = second_look(lambda s: s, -120, 120, null) / total
    other = optimize.brentq(lambda low: second_look(lambda s: s - mean, low, 21, null), -40, mean)
    design = two_looks(test={"method": "conditional", "null_value": null})
    assert brief(design, reported([1, 2.1])).p_value == approx(
        1 - second_look(lambda s: 1, other, 21, null) / total, rel=2e-6
    )
    nearby = seqinfer.calibrate(design | {"power": {"effects": [null - 0.01, null, null + 0.01]}}).power.test
    assert nearby[1] == approx(0.05, abs=1e-6)


def test_spending_p_value_and_a_look_that_stops_less_than_its_allowance():
    design = two_looks(test={"spending": [0.01, 0.04], "alternative": "greater"})
    assert brief(design, reported([1, 2.1])).p_value == approx(second_look(lambda s: 1, 21, 120, 0) / 0.8, rel=1e-6)
    # The first look stops with probability 0.005, below its 0.01, so every stop there rejects.
    assert brief(design, reported([-3.5])).decision == "reject"
    power = seqinfer.calibrate(design | {"power": {"effects": [0, 0.2]}}).power
    assert power.test[0] == approx(2 * stats.norm.sf(2.797) + 0.04, abs=1e-6)
    assert power.envelope_by_look[1][0] == 1
    assert power.spending_envelope == approx(power.test, abs=1e-6)
    assert power.spending_envelope[1] < power.envelope[1]


def test_neyman_pearson_test_attains_the_envelope_at_its_alternative():
    power = seqinfer.calibrate(
        two_looks(design={"intervals": [[-1, 1]]}, test={"against": 0.45}, power={"effects": [0.45, 0.1]})
    ).power
    assert power.test[0] == approx(power.envelope[0], abs=2e-6)
    assert power.test[1] < power.envelope[1] - 1e-4


def test_envelope_of_a_fixed_design_is_the_z_tests_power():
    power = seqinfer.calibrate(looks([400], outcome=KNOWN, power={"effects": [0.1, -0.3]})).power
    assert power.envelope == approx(stats.norm.cdf(np.array([1, 3]) - stats.norm.isf(0.05)), abs=1e-6)


def test_weighted_power_beats_other_tests_on_its_own_weight():
    effects = [-0.1, 0.5]

    def average(test):
        return np.average(
            seqinfer.calibrate(two_looks(test=test, power={"effects": effects})).power.test, weights=[3, 1]
        )

    best = average({"weight": {"effects": effects, "probabilities": [0.75, 0.25]}})
    assert best > max(average({}), average({"weight": {"sd": 0.3}}), average({"against": -0.1})) + 0.005


TESTS = [
    {},
    {"alternative": "less", "null_value": 0.3},
    {"method": "conditional", "alternative": "greater"},
    {"method": "conditional"},
    {"spending": [0.002, 0.048], "alternative": "greater"},
    {"against": 0.25},
    {"method": "weighted-power"},
    {"weight": {"mean": 0.2, "sd": 0.1}, "alternative": "greater"},
]


@pytest.mark.parametrize("test", TESTS, ids=str)
@pytest.mark.slow
def test_monte_carlo_matches_quadrature(test):
    design, data = two_looks(test=test), reported([1, 2.1])
    exact, sampled = (
        seqinfer.analyze(design, data, calibration=method, draws=60_000) for method in ("exact", "monte-carlo")
    )
    assert sampled.p_value == approx(exact.p_value, abs=4.5 * sampled.p_value_error)
    # A tenth of a standard error is 5 times the Monte Carlo error of an end.
    assert headline(sampled)[1:] == approx(headline(exact)[1:], abs=0.01)
    assert sampled.power.test == approx(exact.power.test, abs=5 * sampled.power.error)


@pytest.mark.parametrize("test", [each for each in TESTS if "against" not in each and "weight" not in each], ids=str)
def test_interval_inverts_the_test(test):
    effect = brief(two_looks(test=test), reported([1, 2.1])).effect
    for end in {effect.lower, effect.upper} - {None}:
        assert brief(two_looks(test=test | {"null_value": end}), reported([1, 2.1])).p_value == approx(0.05, abs=1e-5)


@pytest.mark.parametrize("monitoring", ["continuous", "as-run"])
@pytest.mark.parametrize("max_n", [None, 61])
def test_horizontal_monte_carlo_matches_exact(monitoring, max_n):
    design = horizontal(design={"max_n": max_n}, outcome=KNOWN, calibration={"monitoring": monitoring})
    data = simulated(design, 0.3, index=3)
    exact, sampled = (
        seqinfer.analyze(design, data, calibration=method, draws=40_000) for method in ("exact", "monte-carlo")
    )
    assert exact.protocol.status == "followed"
    assert sampled.p_value == approx(exact.p_value, abs=4.5 * sampled.p_value_error)


def test_overshoot_correction_matches_quadrature_where_it_takes_over(monkeypatch):
    design = horizontal(40_000, outcome=KNOWN)
    for index in range(3):
        data = simulated(design, 0.1, index)
        monkeypatch.setattr("seqinfer.trials.monitoring.EXACT_LOOKS", 10**6)
        exact = brief(design, data)
        monkeypatch.setattr("seqinfer.trials.monitoring.EXACT_LOOKS", 10)
        corrected = brief(design, data)
        assert corrected.calibration.reason and not exact.calibration.reason
        assert corrected.p_value == approx(exact.p_value, abs=1.5 * corrected.p_value_error)


def test_sets_without_an_end_and_far_nulls_are_reported():
    barely = brief(
        two_looks(test={"method": "conditional", "alternative": "greater"}, design={"intervals": [[None, 2.797]]}),
        reported([2.7971]),
    )
    assert barely.effect.lower is None
    assert any("no lower end" in warning for warning in barely.warnings)
    assert any(
        "local approximation" in warning
        for warning in brief(two_looks(test={"null_value": 1}), reported([1, 2])).warnings
    )
    gapped = brief(
        two_looks(test={"spending": [0.002, 0.048], "alternative": "greater", "null_value": 0.9}), reported([1, 2])
    )
    assert gapped.decision == "reject"
    assert any("do not form one interval" in warning for warning in gapped.warnings)


def test_undefined_method_names_those_that_apply():
    assert "Use stagewise, neyman-pearson, weighted-power" in refusal(horizontal(test={"method": "conditional"}), None)


def test_bandit_envelope_surface():
    design = thompson(floor=0, outcome=KNOWN, test={"null_means": [0, 0], "against": [0.05, 0.05]})
    power = seqinfer.calibrate(design, draws=40_000).power
    surface = dict(zip(power.effects, power.envelope, strict=True))
    step = min(effect[0] for effect in surface if effect[0] > 0)
    assert len(surface) == 49
    # When both arms move alike, the likelihood ratio is that of a fixed sample of 1,000.
    assert surface[step, step] == approx(stats.norm.cdf(step * math.sqrt(1000) - 1.645), abs=0.02)
    assert surface[0, step] > surface[0, -step] + 0.1


def test_test_of_every_coefficient_in_a_fixed_design_is_the_f_test():
    design = looks([200], outcome={"covariates": ["x"]}, test={"null_coefficients": [0, 0, 0.5]})
    data = simulated(design, (0.05, 0.15, 0.5))
    matrix = np.column_stack([np.ones(200), data.arm == "treatment", data.x])
    free = np.linalg.lstsq(matrix, data.outcome, rcond=None)[1][0]
    statistic = (((data.outcome - 0.5 * data.x) ** 2).sum() - free) / 3 / (free / 197)
    result = seqinfer.analyze(design, data)
    assert result.p_value == approx(stats.f.sf(statistic, 3, 197), abs=4 * result.p_value_error)
    assert all(test <= envelope for test, envelope in zip(result.power.test, result.power.envelope, strict=True))


@pytest.mark.slow
def test_ordinary_test_breaks_and_the_papers_holds():
    design = horizontal(outcome=KNOWN, calibration=CONTINUOUS)
    null = seqinfer.simulate(design, trials=1500, outcomes="uniform").scenarios[0]
    # The continuous test loses level to the overshoot: 0.036 at this n.
    assert null.rejection.value == approx(0.036, abs=binomial_bound(0.036, 1500))
    assert null.ordinary_rejection.value > 0.05 + binomial_bound(0.05, 1500)


def test_simulated_critical_values_have_few_digits_and_exact_ones_many():
    exact, simulated_ = (
        seqinfer.calibrate(two_looks(calibration={"method": method}), draws=20_000).critical_values.z[-1]
        for method in ("exact", "monte-carlo")
    )
    assert round(exact, 4) != exact
    assert round(simulated_, 3) == simulated_ == approx(exact, abs=0.05)

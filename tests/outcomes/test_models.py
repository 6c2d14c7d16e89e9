"""Each outcome model in a design with one look, where a textbook test gives the answer."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import brief, frame, looks, one_look, refusal, two_looks
from pytest import approx
from scipy import optimize, stats

from seqinfer.data.tables import Groups
from seqinfer.outcomes.diagnostics import least_skewness
from seqinfer.outcomes.distributions import BINARY
from seqinfer.outcomes.restricted import restricted_pair

RNG = np.random.default_rng(7)
CONTROL, TREATED = RNG.gamma(4, 1, 30), RNG.gamma(4, 1.4, 20)


@pytest.mark.parametrize("variance", ["pooled", "per-arm"])
def test_means_match_students_and_welchs_tests(variance):
    result, expected = (
        one_look(frame(CONTROL, TREATED), {"variance": variance}),
        stats.ttest_ind(TREATED, CONTROL, equal_var=variance == "pooled"),
    )
    assert result.p_value == approx(expected.pvalue, rel=1e-7)
    assert [result.effect.lower, result.effect.upper] == approx(list(expected.confidence_interval()), abs=1e-6)


@pytest.mark.parametrize("column", ["outcome", "influence"])
def test_one_sample_matches_students_test(column):
    outcome = {"measure": "influence"} if column == "influence" else {}
    result = one_look(pd.DataFrame({column: CONTROL}), outcome, design={"margin": 3.5}, data={})
    assert result.p_value == approx(stats.ttest_1samp(CONTROL, 3.5).pvalue, rel=1e-7)


def test_first_stage_and_bayes_variances():
    data = frame(CONTROL, TREATED, stage=[1] * 15 + [2] * 15 + [1] * 10 + [2] * 10)
    first = brief(two_looks(outcome={"variance": "first-stage"}, design={"intervals": [[None, None]]}), data)
    assert 1 / first.statistic.information == approx(CONTROL[:15].var(ddof=1) / 30 + TREATED[:10].var(ddof=1) / 20)
    bayes = one_look(frame(CONTROL, TREATED), {"variance": "bayes", "variance_prior": {"sd": 2, "df": 6}})
    # In one dimension the inverse-Wishart posterior is inverse-gamma.
    means = [
        stats.invgamma((6 + len(y) - 1) / 2, scale=(4 * 4 + len(y) * y.var()) / 2).mean() for y in (CONTROL, TREATED)
    ]
    assert 1 / bayes.statistic.information == approx(means[0] / 30 + means[1] / 20)


@pytest.mark.parametrize(
    ("measure", "margin", "treated_rate", "naive"),
    [
        ("difference", -0.1, lambda p: p - 0.1, 0.1),
        ("ratio", 0.8, lambda p: 0.8 * p, 4 / 3),
        ("odds-ratio", 0.7, lambda p: 0.7 * p / (1 - 0.3 * p), 14 / 9),
    ],
)
def test_binary_score_test_is_pearsons_chi_square_at_the_restricted_rates(measure, margin, treated_rate, naive):
    events, sizes = np.array([30, 32]), np.array([100, 80])
    fit = optimize.minimize_scalar(
        lambda p: -stats.binom.logpmf(events, sizes, [p, treated_rate(p)]).sum(),
        bounds=(0.11, 0.9),
        options={"xatol": 1e-10},
    )
    rates = np.array([fit.x, treated_rate(fit.x)])
    data = frame([1] * 30 + [0] * 70, [1] * 32 + [0] * 48)
    result = one_look(data, {"type": "binary", "measure": measure}, design={"margin": margin})
    assert result.statistic.z**2 == approx(
        ((events - sizes * rates) ** 2 / (sizes * rates * (1 - rates))).sum(), rel=1e-6
    )
    assert (result.effect.naive, result.effect.estimate) == approx((naive, naive), rel=1e-6)


def test_poisson_and_exponential_scores():
    counts = frame(CONTROL.round(), TREATED.round())
    totals = [CONTROL.round().sum(), TREATED.round().sum()]
    assert one_look(counts, {"type": "count"}).p_value == approx(
        stats.chisquare(totals, sum(totals) * np.array([0.6, 0.4])).pvalue
    )
    result = one_look(pd.DataFrame({"outcome": CONTROL}), {"type": "exponential"}, design={"margin": 3}, data={})
    # The sum of exponential times is gamma. The cube root follows its tail to a few thousandths of z.
    assert result.statistic.z == approx(stats.norm.isf(stats.gamma.sf(CONTROL.sum(), 30, scale=3)), abs=0.005)


def test_log_ratio_of_means_matches_the_delta_method():
    result = one_look(frame(CONTROL, TREATED), {"measure": "ratio", "variance": "per-arm"})
    assert result.effect.naive == approx(TREATED.mean() / CONTROL.mean())
    assert 1 / result.statistic.information == approx(sum((stats.sem(y) / y.mean()) ** 2 for y in (CONTROL, TREATED)))


def test_quantile_information_matches_the_true_density():
    data = frame(*np.random.default_rng(1).standard_normal((2, 50_000)))
    result = one_look(data, {"measure": "quantile", "quantile": 0.8})
    # The density estimate's relative error is about 2% at this size, and enters squared.
    assert 1 / result.statistic.information == approx(
        2 * 0.16 / stats.norm.pdf(stats.norm.ppf(0.8)) ** 2 / 50_000, rel=0.1
    )


def test_regression_contrast_matches_least_squares():
    x = 1e6 + np.random.default_rng(2).standard_normal(50)
    data = frame(CONTROL, TREATED, age=x)
    matrix, weights = np.column_stack([np.ones(50), data.arm == "treatment", x - 1e6]), np.array([0, 1, 2])
    coefficients, (squares,), *_ = np.linalg.lstsq(matrix, data.outcome, rcond=None)
    t = weights @ coefficients / math.sqrt(squares / 47 * weights @ np.linalg.inv(matrix.T @ matrix) @ weights)
    assert one_look(data, {"covariates": ["age"], "contrast": weights}).p_value == approx(
        2 * stats.t.sf(abs(t), 47), rel=1e-6
    )
    assert "no single solution" in refusal(looks([50], outcome={"covariates": ["age"]}), data.assign(age=1))


def test_broken_assumptions_are_named():
    wide = frame(CONTROL, TREATED * 6)
    assert any("times what outcome.sd says" in each for each in one_look(wide, {"sd": 1}).warnings)
    assert any("pooling is wrong" in each for each in one_look(wide, {"variance": "pooled"}).warnings)
    assert any("Poisson model" in each for each in one_look(wide.round(), {"type": "count"}).warnings)
    assert "do not vary" in refusal(looks([50]), wide.assign(outcome=0.1))


def test_per_arm_regression_has_the_hc1_variance():
    data = frame(CONTROL, TREATED, age=np.random.default_rng(2).standard_normal(50))
    matrix = np.column_stack([np.ones(50), data.arm == "treatment", data.age])
    influence = np.linalg.pinv(matrix)
    residuals = data.outcome - matrix @ influence @ data.outcome
    result = one_look(data, {"covariates": ["age"], "variance": "per-arm"})
    assert 1 / result.statistic.information == approx(((influence[1] * residuals) ** 2).sum() * 50 / 47)


def test_restricted_rates_of_very_rare_events_are_the_pooled_rate():
    assert restricted_pair(np.array([5e8, 5e8]), np.array([2e-8, 6e-8]), 0.0, BINARY) == approx([4e-8] * 2, rel=1e-6)


def test_summaries_show_skew_only_if_the_mean_is_clear_of_zero():
    def least(mean):
        return least_skewness(Groups(*np.array([400.0, mean, 400.0]).reshape(3, 1, 1)))

    assert (least(0.1), least(0.2)) == approx((0, 5 - 0.2))

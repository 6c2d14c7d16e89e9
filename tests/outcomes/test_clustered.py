"""Clusters, ratio metrics and missing covariates, against formulas written out and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    BINARY,
    SPENDING,
    TWO_ARMS,
    binomial_bound,
    brief,
    check,
    drawn,
    headline,
    looks,
    refusal,
    simulated,
    thompson,
)
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks.broken import online
from benchmarks.broken.study import verdicts

BY_SITE = TWO_ARMS | {"columns": {"cluster": "site"}}
PER_SESSION = TWO_ARMS | {"columns": {"denominator": "sessions"}, "cumulative": False}


def at_once(size, data, **sections):
    return looks([size], data=data | {"columns": data["columns"] | {"stage": None}}, **sections)


def test_equal_clusters_give_welchs_test_of_their_means():
    rng = np.random.default_rng(0)
    site = np.arange(11).repeat(6)
    rows = pd.DataFrame({"site": site, "arm": np.where(site % 3, "control", "treatment")})
    rows["outcome"] = rng.normal(size=11)[site] * (1 + (site % 3 == 0)) + rng.normal(size=66)
    means = rows.groupby(["arm", "site"]).outcome.mean()
    welch = stats.ttest_ind(means["treatment"], means["control"], equal_var=False)
    result = brief(at_once(11, BY_SITE), rows)
    assert headline(result) == approx((welch.pvalue, result.effect.naive, *welch.confidence_interval()), abs=2e-5)
    assert result.statistic.n == 11


def test_the_variance_is_bell_and_mccaffreys():
    rows = drawn(online.Clusters(20, 8, 0.8, 0.2, 0.5))
    matrix = np.column_stack([np.ones(len(rows)), rows.arm == "treatment", rows.baseline])
    fit = sm.OLS(rows.outcome, matrix).fit()
    inverse = fit.normalized_cov_params.to_numpy()
    variance = 0.0
    for lines in rows.groupby("site").indices.values():
        own = matrix[lines]
        values, vectors = np.linalg.eigh(np.eye(len(lines)) - own @ inverse @ own.T)
        variance += (inverse[1] @ own.T @ (vectors * values**-0.5) @ vectors.T @ fit.resid.to_numpy()[lines]) ** 2
    result = brief(at_once(20, BY_SITE, outcome={"covariates": ["baseline"]}), rows)
    assert (result.effect.naive, 1 / result.statistic.information) == approx((fit.params.iloc[1], variance))


def test_a_ratio_of_ratios_has_the_jackknifes_variance():
    rows = drawn(online.Sessions(1.2))
    treated = (rows.arm == "treatment").to_numpy()
    left_out = []
    for own in (rows[treated], rows[~treated]):
        ratios = np.log((own.outcome.sum() - own.outcome) / (own.sessions.sum() - own.sessions))
        left_out.append((len(own) - 1) * ratios.var(ddof=0))
    result = brief(at_once(1000, PER_SESSION, outcome={"measure": "ratio"}), rows)
    # The two differ by terms of the order of the largest user's share.
    assert 1 / result.statistic.information == approx(sum(left_out), rel=0.04)


@pytest.mark.parametrize("form", ["sums", "cumulative sums", "means"])
def test_summaries_of_a_ratio_agree_with_its_rows(form):
    rows, lines = drawn(online.Sessions(1.1)), drawn(online.Sessions(1.1, summarised=True))
    if form == "cumulative sums":
        lines = lines[["stage", "arm"]].join(lines.drop(columns="stage").groupby("arm").cumsum())
    if form == "means":
        cells = rows.groupby(["stage", "arm"])
        lines = cells.agg(
            n=("outcome", "size"),
            mean=("outcome", "mean"),
            sd=("outcome", "std"),
            sessions=("sessions", "mean"),
            denominator_variance=("sessions", "var"),
        )
        lines = lines.assign(covariance=cells.outcome.cov(rows.sessions)).reset_index()
    design = looks([500, 1000], outcome={"measure": "ratio"}, data=PER_SESSION)
    result = brief(design | {"data": PER_SESSION | {"cumulative": form == "cumulative sums"}}, lines)
    expected = brief(design, rows)
    # Summaries cannot show each user's leverage.
    assert result.effect.naive == approx(expected.effect.naive) and result.statistic.z == approx(
        expected.statistic.z, rel=0.02
    )


def test_a_look_sees_only_the_lines_that_had_come_by_then():
    rows = drawn(online.Clusters(200, 4, 1, 0.3, returning=True))
    design = looks([100, 200], data=BY_SITE, power={"effects": []})
    result = seqinfer.analyze(design, rows)
    assert result.looks[0].z == approx(brief(at_once(100, BY_SITE), rows[rows.stage == 1]).statistic.z)
    assert "several stages" in check(result, "independence").detail


def test_a_repeated_id_names_the_cure_and_a_coarser_one_is_still_seen():
    rows = drawn(online.Clusters(200, 4, 1, 0.3)).rename(columns={"site": "user_id"})
    plain = brief(looks([len(rows)], data=TWO_ARMS | {"columns": {"stage": None}}), rows)
    assert "data.columns.cluster" in check(plain, "independence").detail
    design = looks([100, 200], data=TWO_ARMS | {"columns": {"cluster": "user_id"}})
    assert check(brief(design, rows), "independence").status == "passed"
    schools = rows.assign(school_id=rows.arm + (rows.user_id // 20).astype(str))
    assert check(brief(design, schools), "independence").status == "failed"


def test_a_header_called_cluster_is_not_used_unless_it_is_named():
    rows = drawn(online.Sessions())
    design = looks([500, 1000])
    assert headline(brief(design, rows.assign(cluster=1, denominator=0, reward="x"))) == headline(brief(design, rows))


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (looks(data=TWO_ARMS | {"columns": {"cluster": "stage", "stage": None}}), "more than one arm"),
        (looks(data=BY_SITE, outcome={"sd": 1}), "brings its own variance"),
        (looks(data=BY_SITE, outcome={"measure": "quantile"}), "no variance by clusters"),
        (thompson(data=BY_SITE), "takes one line a unit"),
    ],
)
def test_refusals(design, words):
    assert words in refusal(design, drawn(online.Clusters(20, 4, 1, 0.3)))


def test_a_missing_covariate_is_a_category_of_its_own():
    rows = drawn(online.NewUsers(1.1))
    matrix = np.column_stack([np.ones(1200), rows.arm == "treatment", rows.before.fillna(0), rows.before.isna()])
    fit = sm.OLS(rows.outcome, matrix).fit()
    design = looks([1200], outcome={"covariates": ["before"]})
    result = brief(design, rows)
    assert (result.effect.naive, result.p_value) == approx((fit.params.iloc[1], fit.pvalues.iloc[1]), rel=1e-5)
    assert result.statistic.n == 1200 and "category of their own" in result.warnings[0]
    assert brief(design | {"data": TWO_ARMS | {"missing": "drop"}}, rows).statistic.n == rows.before.notna().sum()


@pytest.mark.slow
def test_few_clusters_keep_the_level_that_the_ordinary_test_loses():
    trials = 1200
    counts = verdicts(next(each for each in online.ONLINE if each.name.startswith("16 clusters")), range(trials))
    assert counts["rejected"] / trials < 0.05 + binomial_bound(0.05, trials)
    assert counts["ordinary rejected"] > 1.3 * counts["rejected"]


@pytest.mark.slow
def test_the_planned_clusters_have_their_power():
    plan = {"power": 0.8, "effect": 0.08, "cluster_size": 12, "icc": 0.1}
    design = looks(design={"boundary": SPENDING}, outcome=BINARY, data=BY_SITE, power={"control_mean": 0.3}, plan=plan)
    sized = seqinfer.plan(design).design_file
    trials = 500
    power = seqinfer.simulate(sized, trials=trials, effects=[0.08]).scenarios[0].rejection.value
    assert power == approx(0.8, abs=binomial_bound(0.8, trials))
    assert brief(sized, simulated(sized, 0.08)).protocol.status == "followed"


def test_a_failed_formula_is_not_taken_for_a_cluster():
    rows = pd.DataFrame(
        {"arm": ["control", "treatment"] * 6, "outcome": range(12), "site": [*"abcdefghij", "#REF!", "k"]}
    )
    assert "'#REF!' is a spreadsheet's error" in refusal(looks([12], outcome={}, data=BY_SITE), rows)


def test_an_adjusted_ratio_has_the_jackknifes_variance():
    rng = np.random.default_rng(0)
    treated = np.arange(300) % 2
    before = rng.normal(size=300)
    outcome = 2 + 4 * treated + before + rng.normal(0, 0.2, 300)
    rows = pd.DataFrame({"site": range(300), "arm": np.where(treated, "treatment", "control")})

    def log_ratio(kept):
        matrix = np.column_stack([1 - treated[kept], treated[kept], before[kept] - before[kept].mean()])
        control, treatment, _ = np.linalg.lstsq(matrix, outcome[kept], rcond=None)[0]
        return np.log(treatment / control)

    variance = 299 * np.var([log_ratio(np.arange(300) != site) for site in range(300)])
    design = at_once(300, BY_SITE, outcome={"measure": "ratio", "covariates": ["before"]})
    result = brief(design, rows.assign(outcome=outcome, before=before))
    # Most of it comes from the covariate's mean. The two agree to first order, and their cross term is a few percent.
    assert 1 / result.statistic.information == approx(variance, rel=0.1)


def test_a_look_sees_no_later_line_of_a_cluster_whether_stages_or_times_show_that():
    rng = np.random.default_rng(0)
    site = np.concatenate([np.arange(20), np.arange(20), np.arange(20, 40), np.arange(40)])
    rows = pd.DataFrame({"site": site, "arm": np.where(site % 2, "control", "treatment"), "when": range(100)})
    rows["x"] = rng.normal(size=100)
    rows["outcome"] = rng.normal(rows.x)

    def first_look(frame, **columns):
        data = TWO_ARMS | {"columns": {"cluster": "site", **columns}}
        result = seqinfer.analyze(looks([20, 40], outcome={"covariates": ["x"]}, data=data), frame, interim=True)
        return result.looks[0].z, check(result, "independence").status

    then = first_look(rows[:40], order="when")
    assert then[1] == "passed"
    assert first_look(rows, order="when") == (approx(then[0]), "doubtful")
    assert first_look(rows.assign(stage=1 + (rows.when >= 40))) == (approx(then[0]), "doubtful")


@pytest.mark.parametrize("columns", [{}, {"cluster": "site"}])
def test_a_large_adjusted_lift_in_a_small_arm_has_the_jackknifes_variance(columns):
    rng = np.random.default_rng(0)
    arm = (np.arange(500) % 5 == 0).astype(float)
    x = rng.gamma(4, 1, 500)
    y = x * rng.gamma(10, 0.1, 500) * 2**arm

    def log_ratio(kept):
        level, effect, _ = np.linalg.lstsq(np.c_[np.ones(500), arm, x - x[kept].mean()][kept], y[kept], rcond=None)[0]
        return np.log1p(effect / level)

    jackknife = 499 * np.var([log_ratio(np.arange(500) != unit) for unit in range(500)])
    rows = pd.DataFrame({"arm": np.where(arm, "treatment", "control"), "x": x, "outcome": y})
    rows = rows.assign(site=rows.index) if columns else rows
    outcome = {"measure": "ratio", "covariates": ["x"]}
    result = brief(
        looks([500], design={"allocation": 0.2}, outcome=outcome, data=TWO_ARMS | {"columns": columns}), rows
    )
    # The jackknife runs a few percent high with 100 units in an arm.
    assert 1 / result.statistic.information == approx(jackknife, rel=0.06)


def test_the_last_look_has_every_line_of_its_clusters_though_others_entered():
    site = np.tile(np.arange(22), 5)
    rows = pd.DataFrame({"site": site, "arm": np.where(site % 2, "control", "treatment"), "when": range(110)})
    rows["outcome"] = np.random.default_rng(0).normal(size=110)
    design = looks([20], data=TWO_ARMS | {"columns": {"cluster": "site", "order": "when"}})
    assert headline(brief(design, rows)) == headline(brief(design, rows[site < 20]))

"""Strata, categories, exposure and fitted ratios, against R and against trials that need them."""

import numpy as np
import pandas as pd
import pytest
from helpers import BINARY, SURVIVAL, TWO_ARMS, brief, check, headline, looks, reference, refusal, simulated
from pytest import approx
from scipy import stats

import seqinfer

ANSWERS = reference("protocol")
DATA = pd.DataFrame(ANSWERS["data"])
RATES = {"type": "count", "measure": "ratio"}
ODDS = {"type": "binary", "measure": "odds-ratio"}
EXPOSURE = {"exposure": "exposure"}
MODELS = {
    "cmh": (ODDS, {"outcome": "binary", "stratum": ["site", "sex"]}),
    "stratified_means": ({}, {"outcome": "continuous", "stratum": "site"}),
    "categories": ({"covariates": ["age", "sex"]}, {"outcome": "continuous", "stratum": "site"}),
    "logistic": (ODDS | {"covariates": ["age", "sex", "site"]}, {"outcome": "binary"}),
    "poisson": (RATES | {"covariates": ["age"]}, {"outcome": "poisson", "stratum": "site", **EXPOSURE}),
    "exposure": (RATES, {"outcome": "poisson", **EXPOSURE}),
    "negative_binomial": (
        {"type": "count", "variance": "negative-binomial", "covariates": ["age", "site"]},
        {"outcome": "clumped", **EXPOSURE},
    ),
    "breslow": (SURVIVAL | {"covariates": ["age", "sex"]}, {"stratum": "site"}),
    "efron": (SURVIVAL | {"covariates": ["age", "site"], "ties": "efron"}, {}),
}


def design_of(outcome, columns, sizes=(120,), **sections):
    sizes = [int(DATA.event.sum())] if outcome.get("type") == "survival" else sizes
    return looks(sizes, outcome=outcome, data=TWO_ARMS | {"columns": columns}, **sections)


@pytest.mark.parametrize("name", MODELS)
def test_one_look_agrees_with_r(name):
    result = brief(design_of(*MODELS[name]), DATA)
    # The ordinary test is the model's own, before any correction for overdispersion.
    ordinary = result.comparisons[0]
    ours = {"naive": result.effect.naive, "z": ordinary.z, "p_value": result.p_value}
    if name == "exposure":
        ours["p_value"] = ordinary.p_value
    wanted = ANSWERS["models"][name]
    assert {key: ours[key] for key in wanted} == approx(wanted, rel=2e-5)


def test_stratified_rates_have_the_score_test_of_poisson_regression():
    result = brief(design_of(RATES, {"outcome": "poisson", "stratum": "site", **EXPOSURE}), DATA)
    assert result.comparisons[0].p_value == approx(ANSWERS["models"]["stratified_exposure"]["p_value"], rel=2e-5)


@pytest.mark.slow
def test_cox_agrees_with_statsmodels_at_a_look_that_censors():
    from statsmodels.duration.hazard_regression import PHReg

    design = looks([60], outcome=SURVIVAL | {"covariates": ["x", "y"]}, data=TWO_ARMS | {"columns": {"stratum": "s"}})
    rows = simulated(design | {"design": design["design"] | {"looks": [100]}}, 0.6)
    entry = pd.to_datetime(rows.entry).map(pd.Timestamp.toordinal)
    cutoff = np.sort((entry + rows.time)[rows.event == 1])[59]
    seen = rows.assign(event=rows.event * (entry + rows.time <= cutoff), time=np.minimum(rows.time, cutoff - entry))
    seen = seen[entry <= cutoff].assign(treated=rows.arm == "treatment")
    fit = PHReg(seen.time, seen[["treated", "x", "y"]].astype(float), seen.event, strata=seen.s.to_numpy()).fit()
    result = brief(design, rows)
    assert (result.effect.naive, result.statistic.z) == approx((np.exp(fit.params[0]), fit.tvalues[0]), rel=1e-6)


@pytest.mark.parametrize("measure", ["difference", "ratio", "odds-ratio"])
def test_mantel_haenszel_estimates_share_one_z(measure):
    cells = DATA.groupby(["site", "arm"]).binary.agg(["mean", "size"]).unstack()
    weight = 1 / (1 / cells["size"]).sum(axis=1)
    control, treated = (cells["mean"][arm] for arm in ("control", "treatment"))
    wanted = {
        "difference": np.average(treated - control, weights=weight),
        "ratio": (weight * treated).sum() / (weight * control).sum(),
        "odds-ratio": (weight * treated * (1 - control)).sum() / (weight * control * (1 - treated)).sum(),
    }
    columns = {"outcome": "binary", "stratum": "site"}
    result = brief(design_of(BINARY | {"measure": measure}, columns), DATA)
    assert result.effect.naive == approx(wanted[measure])
    assert result.statistic.z == approx(brief(design_of(ODDS, columns), DATA).statistic.z)


@pytest.mark.parametrize(
    ("outcome", "design"),
    [
        ({"measure": "ratio"}, {}),
        ({"variance": "per-arm"}, {"margin": -0.2}),
        ({"sd": [1, 1.2]}, {}),
        (RATES, {"margin": 1.2}),
        ({"type": "count"}, {"margin": 0.3}),
        ({"type": "exponential", "measure": "ratio"}, {}),
    ],
    ids=str,
)
def test_one_stratum_is_no_stratum(outcome, design):
    rows = simulated(looks([400], outcome=outcome), 1.3 if outcome.get("measure") else 0.3).assign(site="only")
    plain = brief(looks([400], outcome=outcome, design=design), rows)
    stratified = brief(design_of(outcome, {"stratum": "site"}, [400], design=design), rows)
    assert headline(stratified) == approx(headline(plain), rel=1e-5)


def test_strata_that_are_pairs_give_the_paired_t_test():
    rng = np.random.default_rng(0)
    level = rng.normal(0, 5, 20)
    control, treated = level + rng.normal(size=(2, 20)) + [[0], [0.6]]
    rows = pd.DataFrame({"arm": ["control", "treatment"] * 20, "outcome": np.column_stack([control, treated]).ravel()})
    result = brief(design_of({}, {"stratum": "pair"}, [40]), rows.assign(pair=np.arange(40) // 2))
    assert result.p_value == approx(stats.ttest_rel(treated, control).pvalue)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("name", ["binary", "continuous", "poisson"])
def test_summaries_by_stratum_give_what_the_rows_do(name, cumulative):
    rows = DATA.assign(stage=1 + (DATA.index >= 60), outcome=DATA[name])
    outcome = {"binary": BINARY, "continuous": {}, "poisson": RATES}[name]
    columns = {"stratum": "site", **(EXPOSURE if name == "poisson" else {})}
    figures = (
        {"mean": ("outcome", "mean"), "sd": ("outcome", "std")}
        if name == "continuous"
        else {"events": ("outcome", "sum")}
    )
    summaries = pd.concat(
        rows[(rows.stage <= stage) if cumulative else (rows.stage == stage)]
        .groupby(["site", "arm"], as_index=False)
        .agg(n=("outcome", "size"), exposure=("exposure", "sum"), **figures)
        .assign(stage=stage)
        for stage in (1, 2)
    )
    design = design_of(outcome, columns, (60, 120), design={"boundary": {"family": "haybittle-peto", "parameter": 9}})
    from_rows = brief(design, rows)
    design["data"]["cumulative"] = cumulative
    from_summaries = brief(design, summaries)
    assert from_summaries.comparisons[0].z == approx(from_rows.comparisons[0].z)
    assert from_summaries.arms == from_rows.arms


def test_a_stratum_or_exposure_column_is_used_only_if_named():
    rows = DATA.assign(outcome=DATA.poisson, stratum=DATA.site)
    assert headline(brief(design_of(RATES, {}), rows)) == headline(
        brief(design_of(RATES, {}), rows[["arm", "outcome"]])
    )


def test_the_unit_of_exposure_does_not_matter_and_arms_show_their_rates():
    design = design_of(*MODELS["exposure"])
    years, days = (brief(design, DATA.assign(exposure=DATA.exposure * unit)) for unit in (1, 365))
    assert headline(days) == approx(headline(years))
    control = DATA[DATA.arm == "control"]
    assert (years.arms[0].exposure, years.arms[0].mean) == approx(
        (control.exposure.sum(), control.poisson.sum() / control.exposure.sum())
    )


def test_unequal_exposure_is_not_taken_for_overdispersion_but_clumping_is():
    rng = np.random.default_rng(1)
    exposure = rng.uniform(0.1, 3, 400)
    rows = pd.DataFrame({"arm": ["control", "treatment"] * 200, "exposure": exposure})
    for frailty, status in ((1, "passed"), (rng.gamma(2, 0.5, 400), "failed")):
        result = brief(design_of(RATES, EXPOSURE, [400]), rows.assign(outcome=rng.poisson(3 * exposure * frailty)))
        assert check(result, "dispersion").status == status


def test_a_category_that_first_appears_late_or_repeats_another_does_no_harm():
    rows = DATA.sort_values("site", kind="stable").assign(stage=[1] * 60 + [2] * 60, twin=lambda each: each.site + "!")
    for outcome, column in (({}, "continuous"), (ODDS, "binary")):
        results = [
            seqinfer.analyze(design_of(outcome | {"covariates": names}, {"outcome": column}, (60, 120)), rows)
            for names in (["site"], ["site", "twin"])
        ]
        assert results[0].looks[0].z != 0
        assert headline(results[1]) == approx(headline(results[0]))


def test_numbers_are_categories_only_if_listed():
    rows = DATA.assign(code=DATA.site.map({"north": 7, "south": 1, "west": 2}))
    words, listed, unlisted = (
        headline(brief(design_of(outcome, {"outcome": "continuous"}), rows))
        for outcome in (
            {"covariates": ["site"]},
            {"covariates": ["code"], "categorical": ["code"]},
            {"covariates": ["code"]},
        )
    )
    assert listed == approx(words) and unlisted != approx(words)


@pytest.mark.parametrize("cell", ["sixty", "60 years"])
def test_a_word_among_numbers_is_an_error_and_not_a_category(cell):
    rows = DATA.assign(age=[cell, *DATA.age[1:]])
    assert "outcome.categorical" in refusal(design_of({"covariates": ["age"]}, {"outcome": "continuous"}), rows)


def test_an_arm_with_no_events_has_no_wald_test():
    rows = DATA.assign(binary=DATA.binary * (DATA.arm == "control"), event=DATA.event * (DATA.arm == "control"))
    assert "no standard error" in refusal(design_of(*MODELS["logistic"]), rows)
    assert "no standard error" in refusal(looks([20], outcome=SURVIVAL | {"covariates": ["age"]}), rows)
    early = pd.concat([rows[:60], DATA]).assign(stage=[1] * 60 + [2] * 120)
    result = brief(design_of(*MODELS["logistic"], (60, 180)), early)
    assert any("At look 1 the model has no finite estimate" in warning for warning in result.warnings)


def test_too_many_coefficients_for_the_events_are_warned_of():
    rows = DATA.assign(ward=[f"ward {line % 20}" for line in range(120)])
    result = brief(design_of(ODDS | {"covariates": ["ward"]}, {"outcome": "binary"}), rows)
    assert check(result, "sample size").status == "doubtful"


def test_lines_sorted_by_stratum_are_warned_of_where_their_order_gives_the_looks():
    design = design_of(BINARY, {"outcome": "binary", "stratum": "site"}, (60, 120))
    assert check(brief(design, DATA.sort_values("site", kind="stable")), "order").status == "doubtful"
    assert check(brief(design, DATA), "order").status == "passed"


@pytest.mark.parametrize("name", MODELS)
def test_a_simulated_trial_is_read_by_its_own_design(name):
    outcome, columns = MODELS[name]
    effect = 1.5 if outcome.get("type") else 0.5
    design = looks(
        [4000],
        outcome=outcome | {"categorical": outcome.get("covariates", [])[1:] or None},
        data=TWO_ARMS | {"columns": columns},
    )
    result = brief(design, simulated(design, effect))
    # Four standard errors, since nine such checks are made.
    assert abs(result.effect.estimate - effect) < result.effect.upper - result.effect.lower


@pytest.mark.parametrize(
    ("outcome", "columns", "words"),
    [
        ({"measure": "quantile"}, {"stratum": "site"}, "not an average over strata"),
        (BINARY, EXPOSURE, "is for type: count"),
        ({"variance": "negative-binomial"}, {}, "negative-binomial is for type: count"),
        ({"covariates": ["age"], "categorical": ["sex"]}, {}, "List it in both"),
        ({"covariates": ["sex"], "contrast": [0, 1, 1]}, {"outcome": "continuous"}, "categorical covariate"),
        (SURVIVAL | {"ties": "efron"}, {}, "is for Cox's model"),
        (RATES, {"outcome": "poisson", "exposure": "binary"}, "no exposure, yet the line has events"),
    ],
)
def test_faults_are_named(outcome, columns, words):
    assert words in refusal(design_of(outcome, columns), DATA)

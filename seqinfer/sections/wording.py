"""The effect, the hypothesis and the variance in words."""

from seqinfer import result
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.sections import UNNAMED_ARMS, Outcome, TestSettings

_RELATIONS = {0: "is", 1: "is at most", -1: "is at least"}


def effect_description(estimand: Estimand, *, reported: bool = False) -> str:
    """Such as "difference in risk (drug minus placebo)". `reported` statistics need not be of the arms listed."""
    outcome = estimand.outcome
    if reported and estimand.arm_count == 1:
        return "ratio" if estimand.is_ratio else "effect"
    control, treatment = (estimand.arms or UNNAMED_ARMS)[:2]
    noun = outcome.scale.noun(outcome) if outcome.scale.noun else outcome.distribution.noun
    if estimand.ratio_metric and noun != "odds":
        noun = estimand.ratio_metric
    if estimand.arm_count > 2:
        treatment = "each arm"
    if outcome.measure == "regression":
        weights = zip(outcome.contrast or (), estimand.coefficients, strict=True)
        terms = [name if weight == 1 else f"{weight:g} x {name}" for weight, name in weights if weight]
        if terms == ["treatment"]:
            return f"adjusted difference in {noun} ({treatment} minus {control})"
        return "regression coefficient " + " + ".join(terms)
    if estimand.arm_count == 1:
        return noun
    how = "stratified " * (estimand.stratified and not outcome.distribution.is_censored)
    how = "adjusted " if outcome.covariates else how
    if estimand.is_ratio and estimand.ratio_metric:
        return f"{how}ratio of {noun} ({treatment} over {control})"
    if estimand.is_ratio:
        return f"{how}{noun} ratio ({treatment} over {control})"
    return f"{how}difference in {noun} ({treatment} minus {control})"


def null_hypothesis(estimand: Estimand, test: TestSettings, description: str) -> str:
    """`description` names the effect."""
    unit = f" {estimand.outcome.unit}" if estimand.outcome.unit and not estimand.is_ratio else ""
    if null := test.null_vector:
        names = (estimand.arms or UNNAMED_ARMS) if test.null_means else estimand.coefficients
        values = ", ".join(f"{name} {value:g}" for name, value in zip(names, null, strict=True))
        return f"the {'means' if test.null_means else 'coefficients'} are: {values}{unit}"
    if estimand.arm_count > 2 and not test.by_contrasts(estimand.arm_count) and test.method != "closed":
        return f"all {estimand.arm_count} arms have the same {estimand.outcome.distribution.noun}"
    return f"the {description} {_RELATIONS[test.side]} {test.null_value:g}{unit}"


def test_section(estimand: Estimand, test: TestSettings, description: str | None = None) -> result.Test:
    """`description` names the effect, if not as `effect_description` would."""
    return result.Test(
        method=test.method,
        alternative=test.alternative or "two-sided",
        alpha=test.level,
        null_value=test.null_value or 0.0,
        null_vector=test.null_vector,
        contrasts=test.contrasts,
        hypothesis=null_hypothesis(estimand, test, description or effect_description(estimand)),
    )


def variance_label(outcome: Outcome) -> str:
    """How a stopping design's test comes by its variance."""
    if outcome.sd:
        return "known"
    if outcome.distribution.is_censored:
        return "Cox model's" if outcome.covariates else "log-rank"
    if outcome.is_fitted and outcome.variance == "auto" and not outcome.distribution.is_continuous:
        if not outcome.distribution.is_binary:
            return "Poisson model's"
        return "logistic model's" if outcome.measure == "odds-ratio" else "per-arm"
    if outcome.variance != "auto":
        return outcome.variance
    sandwich = outcome.measure == "regression" and not outcome.distribution.is_continuous
    is_adjusted_ratio = outcome.measure == "ratio" and outcome.covariates
    return "per-arm" if sandwich or is_adjusted_ratio or outcome.measure == "influence" else "pooled"

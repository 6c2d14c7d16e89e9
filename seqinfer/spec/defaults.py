"""Defaults that depend on other keys. Filling them twice changes nothing, which lock files rely on."""

from dataclasses import replace

from seqinfer.spec.model import Spec
from seqinfer.spec.sections import Calibration, Outcome, TestSettings

# With two arms, this many draws put the standard error of a p-value of 0.05 under 0.0005.
_DRAWS, _FEWEST_DRAWS = 250_000, 20_000
_RESAMPLES = 20_000


def with_defaults(spec: Spec) -> Spec:
    spec = spec.model_copy(update={"outcome": _outcome(spec)})
    margin = _margin(spec)
    test = _test(spec, margin)
    design = spec.design.with_defaults(replace(spec.context, test=test, margin=margin))
    calibration = _calibration(spec.calibration, spec.arm_count)
    return spec.model_copy(update={"test": test, "design": design, "calibration": calibration})


def _outcome(spec: Spec) -> Outcome:
    outcome = spec.outcome
    if outcome.distribution.is_censored:
        outcome = outcome.filled(measure="hazard-ratio")
    if (spec.data.columns.cluster or spec.data.columns.denominator) and outcome.variance in ("auto", "per-arm"):
        outcome = outcome.with_variance("delta-method")
    if outcome.variance == "negative-binomial":
        outcome = outcome.filled(measure="ratio")
    outcome = outcome.filled(measure="regression" if outcome.covariates else "difference")
    if outcome.measure == "quantile":
        return outcome.filled(quantile=0.5)
    if outcome.measure != "regression":
        return outcome
    # The second coefficient is the treatment's, or in one sample the first covariate's.
    second = tuple(float(index == 1) for index in range(len(spec.estimand.coefficients)))
    return outcome.filled(contrast=second if any(second) else (1.0,))


def _margin(spec: Spec) -> float:
    if spec.design.stated_margin is not None:
        return spec.design.stated_margin
    if spec.estimand.is_ratio:
        return 1.0
    # One sample of a parametric outcome has no variance without a reference mean.
    needs_reference = spec.arm_count == 1 and not spec.outcome.distribution.is_continuous
    return (spec.test.null_value or 0.0) if needs_reference else 0.0


def _test(spec: Spec, margin: float) -> TestSettings:
    test = spec.test.filled(null_value=margin)
    if test.method == "auto":
        test = test.model_copy(update={"method": _method(spec)})
    if isinstance(test.against, float):
        test = test.filled(alternative="greater" if test.against > (test.null_value or 0.0) else "less")
    test = test.filled(alternative="two-sided")
    if test.spending:
        test = test.filled(alpha=round(sum(test.spending), 14) or None)
    if test.weight and test.weight.effects:
        count = len(test.weight.effects)
        test = test.model_copy(update={"weight": test.weight.filled(probabilities=(1 / count,) * count)})
    return test.filled(alpha=spec.design.default_alpha(test) or 0.05)


def _method(spec: Spec) -> str:
    if spec.test.against is not None:
        return "neyman-pearson"
    return "spending" if spec.test.spending else spec.design.default_method(spec.test)


def _calibration(calibration: Calibration, arm_count: int) -> Calibration:
    # A policy's cost grows with the arms, so the draws fall with their square to keep the run time level.
    draws = _DRAWS * 4 // max(arm_count, 2) ** 2 // 1000 * 1000
    return calibration.filled(draws=max(draws, _FEWEST_DRAWS), resamples=calibration.draws or _RESAMPLES)

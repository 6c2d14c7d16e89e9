"""Defaults that depend on other keys. Filling them twice changes nothing, which lock files rely on."""

from typing import Any, TypeVar

from seqinfer.spec.designs import BatchedBandit, Design, GroupSequential, HorizontalBoundary, Policy, Prior
from seqinfer.spec.fields import Section
from seqinfer.spec.model import Spec, TestSettings

_S = TypeVar("_S", bound=Section)
POSTERIOR_RULES = ("thompson", "beta-thompson", "exploration", "top-two")


def _fill(section: _S, **defaults: Any) -> _S:
    return section.model_copy(update={key: value for key, value in defaults.items() if getattr(section, key) is None})


def with_defaults(spec: Spec) -> Spec:
    outcome = spec.outcome
    measure = "hazard-ratio" if outcome.type == "survival" else "regression" if outcome.covariates else "difference"
    outcome = _fill(outcome, measure=measure, quantile=0.5 if outcome.measure == "quantile" else None)
    spec = spec.model_copy(update={"outcome": outcome})
    if outcome.measure == "regression":
        second = tuple(float(index == 1) for index in range(len(spec.coefficients)))
        outcome = _fill(outcome, contrast=second if any(second) else (1.0,))
    margin = getattr(spec.design, "margin", None)
    if margin is None:
        has_reference = spec.arm_count == 1 and outcome.type != "continuous"
        margin = 1.0 if spec.is_ratio else (spec.test.null_value or 0.0) if has_reference else 0.0
    test = _test(spec, margin)
    # The policy's cost grows with the arms, so the default keeps the run time level.
    draws = max(20_000, 250_000 * 4 // max(spec.arm_count, 2) ** 2 // 1000 * 1000)
    calibration = _fill(spec.calibration, draws=draws, resamples=spec.calibration.draws or 20_000)
    design = _design(spec, test, margin)
    return spec.model_copy(update={"outcome": outcome, "test": test, "design": design, "calibration": calibration})


def _test(spec: Spec, margin: float) -> TestSettings:
    test = _fill(spec.test, null_value=margin)
    design = spec.design
    if test.method == "auto":
        test = test.model_copy(update={"method": _method(spec)})
    if isinstance(test.against, float):
        test = _fill(test, alternative="greater" if test.against > (test.null_value or 0.0) else "less")
    test = _fill(test, alternative="two-sided")
    if test.spending:
        test = _fill(test, alpha=round(sum(test.spending), 14) or None)
    if isinstance(design, GroupSequential) and design.boundary and design.boundary.alpha:
        halved = design.boundary.sides == 2 and test.alternative != "two-sided"
        test = _fill(test, alpha=design.boundary.alpha / (2 if halved else 1))
    if test.weight and test.weight.effects:
        count = len(test.weight.effects)
        test = test.model_copy(update={"weight": _fill(test.weight, probabilities=(1 / count,) * count)})
    return _fill(test, alpha=0.05)


def _method(spec: Spec) -> str:
    test = spec.test
    design = spec.design
    if test.against is not None:
        return "neyman-pearson"
    if test.spending:
        return "spending"
    if isinstance(design, BatchedBandit):
        return "bols" if design.policy.rule == "unknown" else "weighted-power"
    return "weighted-power" if test.weight or spec.null_vector else "stagewise"


def _design(spec: Spec, test: TestSettings, margin: float) -> Design:
    design = spec.design
    if isinstance(design, BatchedBandit):
        listed = len(design.batch_size) if len(design.batch_size) > 1 else None
        design = _fill(design, batches=listed)
        same = len(set(design.batch_size)) == 1 and listed == design.batches
        sizes = design.batch_size[:1] if same else design.batch_size
        return design.model_copy(update={"policy": _policy(spec, design), "batch_size": sizes})
    design = _fill(design, margin=margin)
    if isinstance(design, HorizontalBoundary):
        return _fill(design, sd=spec.outcome.sd or "running")
    if isinstance(design, GroupSequential) and design.boundary:
        boundary = _fill(
            design.boundary,
            alpha=design.boundary.cumulative_alpha[-1] if design.boundary.cumulative_alpha else test.alpha,
            sides=2 if test.alternative == "two-sided" else 1,
            parameter=3.0 if design.boundary.family == "haybittle-peto" else None,
        )
        return design.model_copy(update={"boundary": boundary})
    return design


def _policy(spec: Spec, design: BatchedBandit) -> Policy:
    policy = _fill(design.policy, floor_rule="clip" if spec.arm_count == 2 else "rescale")
    has_posterior = policy.rule in POSTERIOR_RULES or design.stop_when_best is not None
    beta_by_default = has_posterior and policy.rule != "thompson" and spec.outcome.type == "binary" and not policy.sd
    if policy.rule == "beta-thompson" or beta_by_default:
        policy = _fill(policy, prior=Prior(a=1.0, b=1.0))
    if (has_posterior and not (policy.prior and policy.prior.a)) or policy.rule == "ucb":
        policy = _fill(policy, sd=spec.outcome.sd)
    if policy.prior and policy.prior.sd:
        policy = policy.model_copy(update={"prior": _fill(policy.prior, mean=0.0)})
    return _fill(
        policy, leader_share=0.5 if policy.rule == "top-two" else None, bonus=2.0 if policy.rule == "ucb" else None
    )

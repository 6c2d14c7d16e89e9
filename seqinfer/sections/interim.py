"""The section that says where a trial that goes on stands."""

from collections.abc import Callable
from dataclasses import replace

from seqinfer import result
from seqinfer.inference.hypothesis import TestResult
from seqinfer.sections import rounding
from seqinfer.sections.verdict import Presenter, confidence
from seqinfer.spec.sections import Target

NO_PLANNED_EFFECT = "For conditional power at the planned effect, give plan.effect in the design."


def repeated_interval(presenter: Presenter, tested: TestResult | None) -> result.Interval | None:
    """Both ends, which for a one-sided test have level 1 - 2 alpha together."""
    if tested is None:
        return None
    hypothesis = presenter.hypothesis
    lower, upper = presenter.ends(tested)
    return result.Interval(lower=lower, upper=upper, level=confidence(hypothesis.alpha * 2 / hypothesis.sides))


def effect_thresholds(
    presenter: Presenter, z: result.Thresholds, drift_of: Callable[[float], float]
) -> result.Thresholds:
    """The estimates at which a look would meet its bounds, given the drift that has each z."""

    def effect(bound: float | None) -> float | None:
        if bound is None:
            return None
        drift = drift_of(bound)
        hypothesis = presenter.hypothesis
        return (
            rounding.finite(presenter.estimand.from_drift(drift), 4)
            if hypothesis.low <= drift <= hypothesis.high
            else None
        )

    return result.Thresholds(lower=effect(z.lower), upper=effect(z.upper), futility=effect(z.futility))


def with_chances(
    interim: result.Interim,
    presenter: Presenter,
    target: Target | None,
    observed: float | None,
    *,
    error_rate: float,
    power: Callable[[float], float],
    error: float,
) -> result.Interim:
    """The section with the conditional error, and the conditional `power` at the `observed` and the planned drift."""
    estimand = presenter.estimand

    def rounded(chance: float) -> float:
        return rounding.probabilities([chance], error)[0]

    return replace(
        interim,
        conditional_error=rounded(error_rate),
        conditional_power=None if observed is None else rounded(power(observed)),
        observed_effect=None if observed is None else rounding.finite(estimand.from_drift(observed), 6),
        conditional_power_at_plan=rounded(power(estimand.to_drift(target.effect))) if target else None,
        planned_effect=target.effect if target else None,
        error=rounding.significant(error, 1),
        notes=(*interim.notes, *[NO_PLANNED_EFFECT] * (target is None)),
    )

"""Critical values and power of a stopping design, as result sections."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seqinfer import result
from seqinfer.inference import monte_carlo as calibrating
from seqinfer.inference.exact_binomial import BinomialLaw
from seqinfer.inference.hypothesis import Hypothesis, averaged
from seqinfer.inference.power import Curves, plug_in_level, stopping_curves
from seqinfer.laws.base import StoppingLaw
from seqinfer.laws.lines import Lines
from seqinfer.laws.looks import Looks
from seqinfer.laws.sampled import Mixture, StoppingSample
from seqinfer.sections import rounding
from seqinfer.sections import verdict as assemble
from seqinfer.spec.model import Spec
from seqinfer.trials.replay import Plan

BOUND_ERROR = 1e-7


def laws(spec: Spec, rule: Looks | Lines, focus: float, mixture: Mixture) -> Iterator[StoppingLaw]:
    """The exact law, or each Monte Carlo replicate of it."""
    if spec.calibration.method == "monte-carlo":
        return calibrating.replicates(StoppingSample, rule, mixture, spec)
    return iter([rule.exact(focus)])


def calibration_section(spec: Spec, plan: Plan, variance: str | None, reason: str | None = None) -> result.Calibration:
    simulated = spec.calibration.method == "monte-carlo" or bool(spec.null_vector)
    return result.Calibration(
        method="monte-carlo" if simulated else "exact",
        draws=spec.calibration.draws if simulated else None,
        seed=spec.calibration.seed if simulated else None,
        monitoring=spec.calibration.monitoring if plan.lines else None,
        variance=variance,
        reason=reason,
    )


def design_section(spec: Spec, plan: Plan) -> result.Design:
    bounds = plan.bounds
    if bounds is None or plan.sizes is None:
        return result.Design(type=spec.design.type, description=plan.description)
    return result.Design(
        type=spec.design.type,
        description=plan.description,
        looks=tuple(round(size) for size in plan.sizes.tolist()),
        upper=rounding.each_to_error(bounds.upper.tolist(), BOUND_ERROR),
        lower=rounding.each_to_error(bounds.lower.tolist(), BOUND_ERROR),
        futility=None if bounds.futility is None else rounding.each_to_error(bounds.futility.tolist(), BOUND_ERROR),
    )


def _symmetric(rule: Looks | Lines, null: float) -> bool:
    mirrored = (
        rule == rule.mirrored()
        if isinstance(rule, Lines)
        else np.allclose(rule.upper[:-1], np.negative(rule.lower[:-1]), atol=0)
    )
    return null == 0 and bool(mirrored)


def power_of(
    spec: Spec, plan: Plan, hypothesis: Hypothesis, df: float | None = None, exact: BinomialLaw | None = None
) -> tuple[result.CriticalValues, result.Power]:
    effects = calibrating.power_effects(spec, plan.unit, hypothesis)
    ordering = calibrating.ordering_of(spec, plan.reference**-0.5)
    level = plug_in_level(hypothesis, df)
    if exact:
        curves = exact.curves(ordering, hypothesis, effects)
        power = assemble.power_section(assemble.outward_effects(spec, effects), curves)
        return _critical_values(plan, hypothesis, curves), power
    symmetric = _symmetric(plan.rule, hypothesis.null)
    mixture = calibrating.spanning(hypothesis.null, plan.unit, effects)
    curves = averaged(
        [
            stopping_curves(ordering, law, hypothesis, effects, level, symmetric=symmetric, by_look=plan.lines is None)
            for law in laws(spec, plan.rule, hypothesis.null, mixture)
        ]
    )
    if isinstance(plan.rule, Lines) and spec.calibration.monitoring == "as-run":
        curves = replace(curves, error=max(curves.error, 1e-3))
    power = assemble.power_section(assemble.outward_effects(spec, effects), curves)
    if plan.time_unit and isinstance(plan.rule, Lines) and plan.rule.limit == math.inf:
        # The side and the time of the stop are independent, so the best two-sided test is the best unbiased one.
        power = replace(power, unbiased_envelope=power.two_sided_envelope)
    return _critical_values(plan, hypothesis, curves), power


def _critical_values(plan: Plan, hypothesis: Hypothesis, curves: Curves) -> result.CriticalValues:
    error = 1e-7 if curves.error <= 1e-6 else 3 * curves.error
    values = result.CriticalValues(
        value=None if curves.threshold is None else rounding.to_error(curves.threshold, 10 * error)
    )
    if curves.lower is not None and curves.upper is not None:
        lower = rounding.each_to_error(curves.lower, error)
        upper = rounding.each_to_error(curves.upper, error)
        return replace(values, z=lower if hypothesis.side < 0 else upper, z_lower=lower, z_upper=upper)
    if (information := curves.critical_information) is None:
        return values
    time = information / plan.time_unit if plan.time_unit else None
    size = information * plan.size_per_information if plan.size_per_information else None
    return replace(
        values,
        time=time and rounding.to_error(time, time * error),
        n=size and rounding.to_error(size, max(size * error, 0.1)),
    )

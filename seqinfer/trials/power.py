"""Critical values and power of a stopping design, as result sections."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seqinfer import result
from seqinfer.inference import monte_carlo
from seqinfer.inference.hypothesis import Hypothesis, averaged
from seqinfer.inference.onward import START, Onward
from seqinfer.inference.power import EXACT_ERROR, Curves, plug_in_level, stopping_curves
from seqinfer.laws.base import Stop, StoppingLaw
from seqinfer.laws.lines import Lines
from seqinfer.laws.looks import Looks
from seqinfer.laws.sampled import Mixture, StoppingSample
from seqinfer.sections import rounding
from seqinfer.sections.power import power_section
from seqinfer.spec.sections import Calibration
from seqinfer.trials import small_binary
from seqinfer.trials.replay import Plan
from seqinfer.trials.rule import StoppingRule

#: Bounds on z are solved to this.
BOUND_ERROR = 1e-7
#: The error of power where wider lines, watched continuously, stand in for many looks.
OVERSHOOT_ERROR = 1e-3


def laws(settings: Calibration, rule: Looks | Lines, focus: float, mixture: Mixture) -> Iterator[StoppingLaw]:
    """The exact law, accurate as far out as the effect `focus`; or each Monte Carlo replicate of it."""
    if settings.method == "monte-carlo":
        return monte_carlo.replicates(StoppingSample, rule, mixture, settings)
    return iter([rule.exact(focus)])


def calibration_section(
    rule: StoppingRule, plan: Plan, variance: str | None, reason: str | None = None
) -> result.Calibration:
    """`variance` names how the variance was had, and `reason` explains an automatic choice."""
    settings = rule.calibration
    simulated = settings.method == "monte-carlo" or bool(rule.test.null_vector)
    return result.Calibration(
        method="monte-carlo" if simulated else "exact",
        draws=settings.draws if simulated else None,
        seed=settings.seed if simulated else None,
        monitoring=settings.monitoring if plan.lines else None,
        variance=variance,
        reason=reason,
    )


def design_section(design_type: str, plan: Plan, *, all_futility: bool = False) -> result.Design:
    """The design in words, with its sizes and bounds if it has a few planned looks.

    Binding futility bounds are part of the lower or upper ones, and are listed apart only if asked, or if on |z|.
    """
    bounds = plan.bounds
    if bounds is None or plan.sizes is None:
        return result.Design(type=design_type, description=plan.description)
    futility = bounds.all_futility if all_futility else bounds.listed_futility
    return result.Design(
        type=design_type,
        description=plan.description,
        looks=tuple(round(size) for size in plan.sizes.tolist()),
        upper=rounding.each_to_error(bounds.upper.tolist(), BOUND_ERROR),
        lower=rounding.each_to_error(bounds.lower.tolist(), BOUND_ERROR),
        futility=None if futility is None else rounding.each_to_error(futility.tolist(), BOUND_ERROR),
    )


def _is_symmetric(rule: Looks | Lines, null: float) -> bool:
    if isinstance(rule, Lines):
        return null == 0 and rule == rule.mirrored()
    return null == 0 and bool(np.allclose(rule.upper[:-1], np.negative(rule.lower[:-1]), atol=0))


def power_of(
    rule: StoppingRule, plan: Plan, hypothesis: Hypothesis, df: float | None = None
) -> tuple[result.CriticalValues, result.Power]:
    """`df` are the degrees of freedom that the test's p-value allows for, if any."""
    grid = rule.power_grid(hypothesis, plan.unit)
    ordering = rule.ordering(plan)
    if exact := small_binary.of_plan(rule.estimand, plan):
        curves = exact.curves(ordering, hypothesis, grid.drifts)
        return _critical_values(plan, hypothesis, curves), power_section(grid.shown, curves)
    level = plug_in_level(hypothesis, df)
    symmetric = _is_symmetric(plan.rule, hypothesis.null)
    mixture = monte_carlo.spanning(hypothesis.null, plan.unit, grid.drifts)
    curves = averaged(
        [
            stopping_curves(ordering, law, hypothesis, grid.drifts, level, symmetric=symmetric, by_look=not plan.lines)
            for law in laws(rule.calibration, plan.rule, hypothesis.null, mixture)
        ]
    )
    if isinstance(plan.rule, Lines) and rule.calibration.monitoring == "as-run":
        curves = replace(curves, error=max(curves.error, OVERSHOOT_ERROR))
    power = power_section(grid.shown, curves)
    if plan.time_unit and isinstance(plan.rule, Lines) and plan.rule.limit == math.inf:
        # The side and the time of the stop are independent, so the best two-sided test is the best unbiased one.
        power = replace(power, unbiased_envelope=power.two_sided_envelope)
    return _critical_values(plan, hypothesis, curves), power


def onward_of(rule: StoppingRule, plan: Plan, hypothesis: Hypothesis, level: float, here: Stop = START) -> Onward:
    """The rest of a trial that stands `here`, with the design's test at this level in the limit experiment."""
    law = plan.rule.exact(hypothesis.null)
    region = rule.ordering(plan).rejection(law, hypothesis.null, hypothesis.side, level).region
    assert region is not None
    return Onward(plan.rule, law.pieces, region, here)


def _critical_values(plan: Plan, hypothesis: Hypothesis, curves: Curves) -> result.CriticalValues:
    # A simulated threshold on z is about three times as uncertain as a simulated power, and one on a log likelihood
    # ratio ten times that again.
    error = BOUND_ERROR if curves.error <= EXACT_ERROR else 3 * curves.error
    value = None if curves.threshold is None else rounding.to_error(curves.threshold, 10 * error)
    if curves.lower is not None and curves.upper is not None:
        lower = rounding.each_to_error(curves.lower, error)
        upper = rounding.each_to_error(curves.upper, error)
        return result.CriticalValues(
            value=value, z=lower if hypothesis.side < 0 else upper, z_lower=lower, z_upper=upper
        )
    information = curves.critical_information
    if information is None:
        return result.CriticalValues(value=value)
    time = information / plan.time_unit if plan.time_unit else None
    size = information * plan.size_per_information if plan.size_per_information else None
    return result.CriticalValues(
        value=value,
        time=time and rounding.to_error(time, time * error),
        n=size and rounding.to_error(size, max(size * error, 0.1)),
    )

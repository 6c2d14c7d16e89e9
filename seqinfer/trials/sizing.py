"""The size at which a stopping design has a power, and what it then does."""

import math
from dataclasses import replace

import numpy as np

from seqinfer import limits, result
from seqinfer.design import Goal, Sized
from seqinfer.errors import DesignError
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.onward import Onward
from seqinfer.inference.power import EXACT_ERROR, expected_information
from seqinfer.laws.looks import Looks
from seqinfer.numerics import Array, normal_cutoff, solve
from seqinfer.outcomes.assumptions import fixed_size
from seqinfer.sections import rounding
from seqinfer.sections.interim import effect_thresholds
from seqinfer.sections.verdict import Presenter
from seqinfer.trials import cautions, small_binary
from seqinfer.trials.power import OVERSHOOT_ERROR, design_section, onward_of
from seqinfer.trials.replay import Plan
from seqinfer.trials.rule import StoppingRule

# The size is sought within this factor of the fixed design's, in logs.
_LOG_REACH = math.log(1000)
_SMALL_BINARY = (
    "So small a binary sample is tested exactly, and will have less power than this. design.type: single-arm is sized "
    "exactly."
)


def whole_sizes(sizes: Array, step: int) -> list[int]:
    """Cumulative sizes rounded up to multiples of `step`, each above the one before."""
    steps = np.ceil(sizes / step - 1e-6).astype(int)
    order = np.arange(len(steps))
    return (step * (np.maximum.accumulate(steps - order) + order)).tolist()


def obeying(rule: StoppingRule, plan: Plan, hypothesis: Hypothesis) -> Onward:
    """The whole of a trial that obeys its futility bounds."""
    onward = onward_of(rule, plan, hypothesis, hypothesis.alpha)
    return replace(onward, rule=plan.obeying or plan.rule)


def checked_size(size: float) -> float:
    if not size < limits.OBSERVATIONS:
        raise DesignError("plan.effect", f"needs over {limits.OBSERVATIONS:,} observations. Check its units.")
    return size


def sized(rule: StoppingRule, goal: Goal) -> Sized:
    """Power is that of rejecting on the side of the effect, with every futility bound obeyed."""
    hypothesis = rule.hypothesis()
    null = hypothesis.null
    way = 1 if goal.drift > null else -1
    level = hypothesis.tail(way)
    fixed = checked_size(fixed_size(rule.estimand, rule.assumptions, rule.shares, null, goal.drift, level, goal.power))
    fixed_information = ((normal_cutoff(level) + normal_cutoff(1 - goal.power)) / (goal.drift - null)) ** 2
    # The one variance that gives the fixed design its size, though a rate's differs under the null and the effect.
    variance = max(fixed, 1.0) / fixed_information

    def shortfall(log_factor: float) -> float:
        onward = obeying(rule, rule.stretched(math.exp(log_factor), variance), hypothesis)
        return onward.chance(goal.drift, 0 if hypothesis.side else way, null) - goal.power

    guess = math.log(fixed_information * rule.stretched(1.0, variance).unit ** 2)
    log_factor = solve(shortfall, guess, 0.2, tolerance=1e-7, low=guess - _LOG_REACH, high=guess + _LOG_REACH)
    if not math.isfinite(log_factor):
        raise DesignError("plan.power", "is out of this design's reach at any size. Change it, or the design's bounds.")
    factor = math.exp(log_factor)
    keys = rule.stretched_keys(factor, variance)
    return Sized(_figures(rule, rule.stretched(factor, variance), goal, fixed, keys), keys)


def _figures(rule: StoppingRule, plan: Plan, goal: Goal, fixed: float, keys: dict[str, object]) -> result.Sizing:
    hypothesis = rule.hypothesis()
    onward = obeying(rule, plan, hypothesis)
    variance = plan.size_per_information or 0.0
    digits = 4 if plan.lines else 8
    most = variance * (plan.lines.end if plan.lines else plan.reference)
    null, alternative = (
        rounding.significant(variance * expected_information(onward.law, drift), digits)
        for drift in (hypothesis.null, goal.drift)
    )
    warnings = list(cautions.about_plan(rule, plan))
    warnings += [_SMALL_BINARY] * small_binary.is_small(rule.estimand, most)
    figures = result.Sizing(
        power=goal.power,
        power_error=OVERSHOOT_ERROR if plan.lines else EXACT_ERROR,
        max_n=rounding.finite(most, digits),
        fixed_n=rounding.significant(fixed, 8),
        inflation=rounding.finite(most / max(fixed, 1.0), digits - 1),
        expected_n=result.ExpectedSizes(null=null, alternative=alternative),
        design=design_section(rule.section.type, plan, all_futility=True),
        warnings=tuple(warnings),
    )
    if plan.lines:
        return figures
    looks = keys.get("looks") or whole_sizes(np.asarray(plan.sizes), 1)
    assert isinstance(plan.rule, Looks) and isinstance(looks, list)
    design = replace(figures.design, looks=tuple(looks[: len(plan.rule.information)]))
    return replace(
        figures,
        design=design,
        stopping=stopping_section(onward.by_look(hypothesis.null), onward.by_look(goal.drift), EXACT_ERROR),
        effect_bounds=_effect_bounds(Presenter(rule.estimand, hypothesis), design, plan.rule.information),
    )


def stopping_section(null: tuple[Array, Array], alternative: tuple[Array, Array], error: float) -> result.Stopping:
    """Each pair holds the chances, by look, of stopping with a rejection and with none."""

    def stops(reject: Array, do_not_reject: Array) -> result.Stops:
        return result.Stops(
            reject=rounding.probabilities(reject, error), do_not_reject=rounding.probabilities(do_not_reject, error)
        )

    return result.Stopping(null=stops(*null), alternative=stops(*alternative))


def _effect_bounds(
    presenter: Presenter, design: result.Design, information: tuple[float, ...]
) -> tuple[result.Thresholds, ...]:
    def at(look: int) -> result.Thresholds:
        lower, upper, futility = (
            each[look] if each else None for each in (design.lower, design.upper, design.futility)
        )
        z = result.Thresholds(lower=lower, upper=upper, futility=futility)
        return effect_thresholds(presenter, z, lambda bound: bound / math.sqrt(information[look]))

    return tuple(map(at, range(len(information))))

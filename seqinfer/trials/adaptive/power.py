"""Power, its envelope and the size of an adaptive design, under its stated rule, as result sections."""

import math
from dataclasses import replace

import numpy as np

from seqinfer import result
from seqinfer.design import Goal, Planned, Sized
from seqinfer.errors import DesignError
from seqinfer.inference.power import Curves
from seqinfer.numerics import Array, normal_cutoff, solve
from seqinfer.outcomes.assumptions import fixed_size
from seqinfer.sections import rounding
from seqinfer.sections.power import power_section
from seqinfer.trials.adaptive.design import AdaptiveDesign
from seqinfer.trials.adaptive.limit import Ends, Limit
from seqinfer.trials.sizing import checked_size, stopping_section, whole_sizes

SOME_SETS = "With so many arms and looks, only some of the sets of arms are simulated, which makes power a little high."


def _rule_text(design: AdaptiveDesign, limit: Limit) -> str:
    default = "every arm going on until it is rejected" if design.compared > 1 else "every stage as planned"
    obeyed = ", and futility bounds obeyed" * (design.planned_bounds.section.futility is not None)
    return f"This is with {design.rule.keys.description or default}{obeyed}." + f" {SOME_SETS}" * (not limit.is_whole)


def _mean_size(ends: Ends) -> float:
    error = float(ends.size.std()) / math.sqrt(len(ends.size))
    return rounding.to_error(float(ends.size.mean()), max(error, 0.1)) or 0.0


def power_of(design: AdaptiveDesign, limit: Limit) -> result.Power:
    """At each effect, the last arm has it and any others have none."""
    settings = design.calibration
    hypothesis = design.hypothesis()
    grid = design.power_grid(hypothesis, limit.information.sum() ** -0.5 * (1 + math.log(limit.arms) / 6))
    trials = limit.trials(settings.draws or 0)
    runs = [limit.run(limit.leading(design.sign * drift), trials, settings.seed) for drift in grid.drifts]
    test = np.array([ends.rejected.any(axis=0).mean() for ends in runs])
    # No test passes the envelope, though its estimate can.
    envelope = np.maximum([ends.envelope(hypothesis.alpha) for ends in runs], test)
    error = 0.5 / math.sqrt(trials)
    leading = rounding.probabilities([ends.rejected[-1].mean() for ends in runs], error)
    return replace(
        power_section(grid.shown, Curves(test, envelope, error)),
        expected_n=tuple(map(_mean_size, runs)),
        leading_arm=leading if limit.arms > 1 else None,
        rule=_rule_text(design, limit),
    )


def before_data(design: AdaptiveDesign, variances: Array) -> Planned:
    settings = design.calibration
    limit = design.limit(design.unit_variance(variances))
    trials = limit.trials(settings.draws or 0)
    return Planned(
        critical_values=result.CriticalValues(),
        power=power_of(design, limit),
        expected_n_under_null=_mean_size(limit.run(limit.leading(0.0), trials, settings.seed)),
        design=design.design_section(),
        calibration=result.Calibration(method="monte-carlo", draws=trials, seed=settings.seed),
    )


def _by_look(ends: Ends, looks: int) -> tuple[Array, Array]:
    won = ends.rejected.max(axis=0)
    return np.bincount(ends.look, won, looks) / len(won), np.bincount(ends.look, ~won, looks) / len(won)


def _share_of_events(design: AdaptiveDesign, drift: float) -> float:
    """Looks count the events of all arms, and one with a lower hazard leaves its own comparison fewer of them.

    This is their number over that at equal hazards, if events are rare and no arm leaves, which is the worst case.
    """
    if not design.estimand.outcome.distribution.is_censored:
        return 1.0
    fall = 1 - min(math.exp(drift + design.estimand.centre), 1.0)
    pair = 1 / design.share
    return (1 - fall / pair) / (1 - fall / (pair + design.compared - 1))


def sized(design: AdaptiveDesign, goal: Goal) -> Sized:
    """Power is that of rejecting the one arm that has the effect. The size is the planned one, before any change."""
    hypothesis = design.hypothesis()
    level = hypothesis.alpha / hypothesis.sides
    assumed = design.assumptions
    if assumed.sd and len(assumed.sd) > 2:
        assumed = replace(assumed, sd=(assumed.sd[0], assumed.sd[-1]))
    fixed = checked_size(fixed_size(design.model.estimand, assumed, design.shares, 0.0, goal.drift, level, goal.power))
    variance = max(fixed, 1.0) * (goal.drift / (normal_cutoff(level) + normal_cutoff(1 - goal.power))) ** 2
    variance /= _share_of_events(design, goal.drift)
    fixed_looks = np.array(design.section.fractions) * max(fixed, 1.0) / design.counted
    limit = design.limit(variance, fixed_looks)
    trials = limit.trials(design.calibration.draws or 0)

    def run(log_factor: float, drift: float) -> Ends:
        effect = design.sign * drift if design.test.side else abs(drift)
        return limit.scaled(math.exp(log_factor)).run(limit.leading(effect), trials, design.calibration.seed)

    log_factor = solve(
        lambda each: run(each, goal.drift).rejected[-1].mean() - goal.power, 0.1, 0.2, tolerance=5e-3, low=-5, high=5
    )
    if not math.isfinite(log_factor):
        raise DesignError("plan.power", "is out of this design's reach at any size. Change it, or the design's bounds.")
    factor = math.exp(log_factor)
    null, alternative = (run(log_factor, drift) for drift in (0.0, goal.drift))
    looks = whole_sizes(factor * fixed_looks, design.block_size)
    error = math.sqrt(goal.power * (1 - goal.power) / trials)
    most = factor * float(limit.arms * limit.arm_sizes.sum() + limit.control_sizes.sum())
    figures = result.Sizing(
        power=goal.power,
        power_error=rounding.significant(error, 1),
        max_n=rounding.significant(most, 3),
        fixed_n=rounding.significant(fixed, 8),
        inflation=rounding.significant(factor, 3),
        expected_n=result.ExpectedSizes(null=_mean_size(null), alternative=_mean_size(alternative)),
        design=design.design_section(np.array(looks), all_futility=True),
        stopping=stopping_section(_by_look(null, len(looks)), _by_look(alternative, len(looks)), error),
        rule=_rule_text(design, limit),
    )
    return Sized(figures, {"looks": looks})

"""Answers that hold however a trial ended: repeated intervals and p-values, and the always-valid test."""

import math
from dataclasses import replace

import numpy as np

from seqinfer.bandits.limit import WEIGHT_WIDTH
from seqinfer.errors import DesignError, SolverError
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.normal_theory import always_valid, symmetric
from seqinfer.inference.score_scale import ScoreScale
from seqinfer.numerics import INF, t_to_z, z_to_t
from seqinfer.trials.boundaries import efficacy_bounds, repeated_p_value
from seqinfer.trials.group_sequential import GroupSequentialRule
from seqinfer.trials.replay import Replay

# Each repeated p-value solves for the boundary many times, so long designs get one at their last look only.
_EVERY_LOOK = 10
NO_BOUND = "A look with no efficacy bound spends no alpha, so it has no repeated interval or p-value."


def repeated(
    rule: GroupSequentialRule, replay: Replay, hypothesis: Hypothesis, scale: ScoreScale | None
) -> list[TestResult | None]:
    """For each look taken, the design's boundary, without any futility bound, turned into an interval and a p-value.

    If the last look's interval inverts a score test, by `scale`, so does every look's.
    """
    path = replay.path
    count = len(replay.path)
    family = rule.family(hypothesis.alpha, 1 if hypothesis.side else 2)
    fractions = rule.boundary_fractions(np.asarray(replay.fractions))
    try:
        bounds = efficacy_bounds(family, fractions)
    except (DesignError, SolverError):
        # The family cannot be built at the test's level, as when Haybittle-Peto's interim looks alone exceed it.
        return [None] * count

    def at(look: int) -> TestResult | None:
        if bounds[look] == INF or not path.information[look] > 0:
            return None
        estimate = float(path.estimate[look])
        se = float(path.information[look]) ** -0.5
        own_scale = scale and scale.at(path.take(slice(look + 1)))
        asked = own_scale.in_drifts(hypothesis) if own_scale else hypothesis
        gap = (estimate - asked.null) / se
        bound = float(bounds[look])
        p_value = math.nan
        if path.df is not None:
            df = max(path.df[look], 1)
            gap = float(t_to_z(gap, df))
            bound = float(z_to_t(bound, df))
        if count <= _EVERY_LOOK or look == count - 1:
            p_value = repeated_p_value(family, fractions, look, hypothesis.side * gap if hypothesis.side else abs(gap))
        found = replace(symmetric(p_value, estimate, bound * se, se, asked), error=p_value * 1e-6, resolution=se * 1e-6)
        return own_scale.in_effects(found) if own_scale else found

    return [at(look) for look in range(count)]


def despite_deviation(
    rule: object, replay: Replay, hypothesis: Hypothesis, scale: ScoreScale | None
) -> tuple[str, TestResult]:
    """The name of a method that does not rest on the stopping rule, and its answer."""
    if (
        isinstance(rule, GroupSequentialRule)
        and replay.stop.look >= 0
        and (found := repeated(rule, replay, hypothesis, scale)[-1])
    ):
        return "repeated", found
    path = replay.path
    information = replay.stop.information
    if path.df is not None:
        # The test's bounds lie near z = 3, so the variance is inflated as Student's t would have it there.
        information *= float(3 / z_to_t(3.0, max(path.df[-1], 1))) ** 2
    asked = scale.in_drifts(hypothesis) if scale else hypothesis
    found = always_valid(float(path.estimate[-1]), information, WEIGHT_WIDTH * replay.plan.unit, asked)
    return "always-valid", scale.in_effects(found) if scale else found

"""Tests that hold however a trial ended: repeated intervals and p-values, and the always-valid test."""

import math
from dataclasses import replace

from seqinfer.errors import DesignError, SolverError
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.methods import WEIGHT_WIDTH
from seqinfer.inference.normal_theory import always_valid, symmetric
from seqinfer.inference.score_scale import ScoreScale
from seqinfer.numerics import INF, t_to_z, z_to_t
from seqinfer.outcomes.path import Path
from seqinfer.trials.boundaries import Boundary, efficacy_bounds, repeated_p_value
from seqinfer.trials.replay import Replay

# Each repeated p-value solves for the boundary many times, so designs longer than this get one at their last look only.
_EVERY_LOOK = 10
# The always-valid test's bounds lie near this z, so an estimated variance costs it what it costs Student's t there.
_TYPICAL_BOUND = 3.0
NO_BOUND = "A look with no efficacy bound spends no alpha, so it has no repeated interval or p-value."


def repeated_tests(
    boundary: Boundary,
    fractions: tuple[float, ...],
    path: Path,
    hypothesis: Hypothesis,
    scale: ScoreScale | None,
    *,
    every_look: bool = False,
    with_p: bool = True,
) -> list[TestResult | None]:
    """For each look, the estimate plus and minus its bound times its se (Jennison and Turnbull, 1989), and a p-value.

    If the last look's interval inverts a score test, by `scale`, so does every look's.
    """
    try:
        bounds = efficacy_bounds(boundary, fractions)
    except (DesignError, SolverError):
        # The family cannot be built at the test's level, as when Haybittle-Peto's interim looks alone exceed it.
        return [None] * len(path)

    def at(look: int) -> TestResult | None:
        if bounds[look] == INF or not path.information[look] > 0:
            return None
        estimate = float(path.estimate[look])
        se = float(path.information[look]) ** -0.5
        own_scale = scale and scale.at(path.take(slice(look + 1)))
        asked = own_scale.in_drifts(hypothesis) if own_scale else hypothesis
        z = (estimate - asked.null) / se
        bound = float(bounds[look])
        if path.df is not None:
            df = max(path.df[look], 1)
            z = float(t_to_z(z, df))
            bound = float(z_to_t(bound, df))
        p_value = math.nan
        if with_p and (every_look or len(path) <= _EVERY_LOOK or look == len(path) - 1):
            p_value = repeated_p_value(boundary, fractions, look, hypothesis.side * z if hypothesis.side else abs(z))
        tested = symmetric(p_value, estimate, bound * se, se, asked)
        tested = replace(tested, error=p_value * 1e-6, resolution=se * 1e-6)
        return own_scale.in_effects(tested) if own_scale else tested

    return [at(look) for look in range(len(path))]


def both_sides(greater: TestResult | None, less: TestResult | None, hypothesis: Hypothesis) -> TestResult | None:
    """A two-sided repeated test from two one-sided ones, of which a look may lack one or both."""
    present = {way: each for way, each in ((1, greater), (-1, less)) if each}
    if not present:
        return None
    p_value = min(each.p_value * hypothesis.alpha / hypothesis.tail(way) for way, each in present.items())
    return replace(
        next(iter(present.values())),
        p_value=min(p_value, 0.5),
        error=p_value * 1e-6,
        lower=greater.lower if greater else -INF,
        upper=less.upper if less else INF,
        covers=all(each.covers for each in present.values()),
    )


def always_valid_test(replay: Replay, hypothesis: Hypothesis, scale: ScoreScale | None) -> TestResult:
    """Robbins's normal-mixture test at the trial's last look, with the default weight."""
    path = replay.path
    information = replay.stop.information
    if path.df is not None:
        information *= float(_TYPICAL_BOUND / z_to_t(_TYPICAL_BOUND, max(path.df[-1], 1))) ** 2
    asked = scale.in_drifts(hypothesis) if scale else hypothesis
    tested = always_valid(float(path.estimate[-1]), information, WEIGHT_WIDTH * replay.plan.unit, asked)
    return scale.in_effects(tested) if scale else tested

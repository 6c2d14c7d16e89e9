"""Estimates for a trial whose looks turned Student's t into z.

That conversion is right for a test at the margin, but it shrinks a large t, and with it the estimate.
"""

from dataclasses import replace

import numpy as np

from seqinfer.inference.orderings import Stagewise
from seqinfer.laws.base import Stop
from seqinfer.laws.lines import Lines
from seqinfer.laws.looks import Looks
from seqinfer.numerics import z_to_t
from seqinfer.outcomes.path import Path
from seqinfer.trials.replay import Replay

# rpact converts once, which shifts the interval by the difference of t and z. Past this many standard errors, and at
# a first look, the conversion is made afresh for each effect.
_LARGEST_SHIFT = 0.1


def stagewise_for(ordering: Stagewise, path: Path, stop: Stop) -> Stagewise:
    """The stage-wise ordering for a stop whose score is that of the path's last z."""
    t = float(path.t[-1])
    if path.df is None or (stop.look and abs(t - stop.score * stop.se) <= _LARGEST_SHIFT):
        return ordering
    return replace(ordering, t=(t, max(float(path.df[-1]), 1.0)))


def unconverted(replay: Replay) -> tuple[Looks | Lines, Stop, float | None]:
    """The rule and the stop on the scale of t, and the degrees of freedom that a p-value must then allow for."""
    path = replay.path
    rule = replay.ended
    stop = replay.stop
    if path.df is None or replay.df is not None or not isinstance(rule, Looks):
        return rule, stop, replay.df
    information = np.array(rule.information)
    df = np.maximum(np.concatenate([path.df, path.df[-1] * information[len(path) :] / stop.information]), 1)
    lower, upper = (z_to_t(bound / np.sqrt(information), df) for bound in (rule.lower, rule.upper))
    inner = None
    if rule.holes:
        inner = z_to_t(np.array([*(high for _, high in rule.holes), 0.0]) / np.sqrt(information), df)
    on_t = Looks.of_z(information, lower, upper, inner)
    return on_t, replace(stop, score=float(path.t[-1]) / stop.se), float(df[stop.look])

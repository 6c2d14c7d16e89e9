"""Confidence sets: the effects that a test does not reject."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqinfer.numerics import INF, solve, z_of

LogP = Callable[[float], float]
# The effects that are scanned, in standard errors from the estimate: closest together where an end is likeliest.
_NEAR = (0.7, 1.4, 2.0, 2.6, 3.3, 4.2, 5.5, 8.0)
_FAR = (12.0, 20.0, 40.0, 100.0)
# In normal deviates below the level: a rejection that no simulation noise explains, and a dip that some does not.
_FIRM_REJECTION, _REAL_DIP = 0.5, 0.3


@dataclass(frozen=True)
class Window:
    """Where to look for the ends of an interval, and how closely. Exact laws can be trusted much further out."""

    centre: float
    se: float
    tolerance: float
    exact: bool
    low: float = -INF
    high: float = INF

    def clip(self, effect: float) -> float:
        """The nearest effect that is possible."""
        return min(max(effect, self.low), self.high)


@dataclass(frozen=True)
class Accepted:
    """The smallest interval around the accepted effects. Both ends are NaN if no effect is accepted."""

    lower: float
    upper: float
    has_gaps: bool = False


def crossing(log_p: LogP, level: float, side: int, window: Window, guess: float | None = None) -> float:
    """The effect at which a monotone one-sided p-value equals `level`; infinite if it is outside the window."""
    target = z_of(math.log(level))
    reach = window.se * (_FAR if window.exact else _NEAR)[-1]

    def excess(effect: float) -> float:
        return side * (target - z_of(log_p(effect)))

    start = window.centre - side * target * window.se if guess is None else guess
    low = window.clip(window.centre - reach)
    high = window.clip(window.centre + reach)
    return solve(excess, start, window.se / 4, tolerance=4 * window.tolerance, low=low, high=high)


def _margins(grid: list[float], margin: Callable[[float], float], window: Window) -> list[float]:
    """By how many normal deviates each effect is accepted. A simulation is not followed past a firm rejection."""
    margins = dict.fromkeys(grid, -INF)
    closed = set()
    for effect in sorted(grid, key=lambda effect: abs(effect - window.centre)):
        if (side := effect > window.centre) not in closed:
            margins[effect] = margin(effect)
            if not window.exact and margins[effect] < -_FIRM_REJECTION and max(margins.values()) > 0:
                closed.add(side)
    return list(margins.values())


def accepted(log_p: LogP, alpha: float, window: Window, null: float, rough: LogP | None = None) -> Accepted:
    """Scan for the accepted effects, with a `rough` p-value if there is a cheaper one, then refine the outer ends."""
    offsets = np.array(_NEAR + _FAR if window.exact else _NEAR)
    points = window.centre + window.se * np.concatenate([-offsets, [0.0], offsets])
    points = np.append(points, null) if points.min() < null < points.max() else points
    grid = np.unique(np.clip(points, window.low, window.high)).tolist()
    target = z_of(math.log(alpha))
    margins = _margins(grid, lambda effect: target - z_of((rough or log_p)(effect)), window)
    inside = [index for index, margin in enumerate(margins) if margin > 0]
    if not inside:
        return Accepted(math.nan, math.nan)

    def end(index: int, way: int) -> float:
        if not 0 <= index + way < len(grid):
            return way * INF
        here = grid[index]
        there = grid[index + way]
        share = margins[index] / (margins[index] - margins[index + way])
        guess = here + (there - here) * (share if 0 < share < 1 else 0.5)
        width = abs(there - here)
        low, high = sorted((here, there))
        if rough:
            # The rough p-value may have put the end in the wrong cell.
            low = window.clip(low - width)
            high = window.clip(high + width)
        root = solve(
            lambda effect: way * (z_of(log_p(effect)) - target),
            guess,
            width / 8,
            tolerance=window.tolerance * window.se * 8 / width,
            low=low,
            high=high,
        )
        return min(max(root, low), high)

    gaps = any(margin < (-_REAL_DIP if rough else 0) for margin in margins[inside[0] : inside[-1]])
    return Accepted(end(inside[0], -1), end(inside[-1], 1), gaps)

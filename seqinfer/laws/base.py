"""What inference may ask of a law, and the geometry that all stopping rules share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqinfer.laws.statistics import Statistic
from seqinfer.numerics import INF, Array, bisect, descend, log_sum, solve, z_of

# A piece with no end is cut off this many sds out, five times as far as the largest z that is accepted.
_ENDLESS = 1e4


@dataclass(frozen=True)
class Stop:
    """Where a trial ended. `side` is 1 at the upper boundary, -1 at the lower, and 0 at the last look."""

    score: float
    information: float
    look: int = 0
    side: int = 0

    @property
    def estimate(self) -> float:
        return self.score / self.information

    @property
    def se(self) -> float:
        return self.information**-0.5


class Law(ABC):
    """The law of a trial's final score and information, under any effect."""

    #: The relative precision to which it is worth solving equations in this law's probabilities.
    tolerance = 1e-9

    @abstractmethod
    def tail(self, statistic: Statistic) -> Callable[[float, float], float]:
        """The function (effect, threshold) -> log P(statistic >= threshold)."""

    def cutoff(self, statistic: Statistic, effect: float, level: float) -> float:
        """The threshold that the statistic reaches with probability `level`."""
        tail = self.tail(statistic)
        target = z_of(math.log(level))
        return solve(lambda c: z_of(tail(effect, c)) - target, 0.5, 1.0, tolerance=self.tolerance)


@dataclass(frozen=True)
class Pieces:
    """The set where a trial can stop, as straight pieces in stage-wise order, lowest first.

    Position u in [start, end] on a piece is the point (score + u * score_slope, information + u * information_slope).
    """

    score: Array
    information: Array
    score_slope: Array
    information_slope: Array
    start: Array
    end: Array
    look: Array
    #: So many pieces at the end stand outside that order. They are stops for futility between a look's two bounds,
    #: and rank by their z among the results of the last look.
    holes: int = 0

    @property
    def ranked(self) -> int:
        return len(self.start) - self.holes

    def point(self, position: Array) -> tuple[Array, Array]:
        """The score and information at a position on each piece."""
        return self.score + position * self.score_slope, self.information + position * self.information_slope


@dataclass(frozen=True)
class Region:
    """On each piece, the positions up to `low` and from `high` on."""

    low: Array
    high: Array


class StoppingLaw(Law):
    """The law of a stopping rule, from which every probability follows through `log_mass`."""

    pieces: Pieces

    @abstractmethod
    def log_mass(self, effect: float, start: Array, end: Array) -> Array:
        """For each piece, the log probability of stopping on it between two positions."""

    @abstractmethod
    def locate(self, stop: Stop) -> tuple[int, float]:
        """The piece and position of a stop."""

    def log_region(self, effect: float, region: Region) -> Array:
        """For each piece, the log probability of stopping on it within the region."""
        start = self.pieces.start
        end = self.pieces.end
        below = self.log_mass(effect, start, np.minimum(region.low, end))
        return np.logaddexp(below, self.log_mass(effect, np.maximum(region.high, np.maximum(region.low, start)), end))

    def beyond(self, piece: int, position: float, side: int) -> Region:
        """Everything at least as extreme as a point in the stage-wise order, upward (1) or downward (-1)."""
        pieces = self.pieces
        index = np.arange(len(pieces.start))
        cut = np.where(index == piece, position, np.where(index > piece, -INF, INF))
        if pieces.holes:
            last_look = pieces.ranked // 2
            same_z = position * np.sqrt(pieces.information[pieces.ranked :] / pieces.information[piece])
            cut[pieces.ranked :] = same_z if piece == last_look else math.copysign(INF, piece - last_look)
        return Region(np.full(len(cut), -INF), cut) if side > 0 else Region(cut, np.full(len(cut), INF))

    def log_stagewise(self, effect: float, stop: Stop, side: int) -> float:
        """The log chance of a result at least as high (side 1) or as low (-1) in the stage-wise order."""
        return log_sum(self.log_region(effect, self.beyond(*self.locate(stop), side)))

    def stagewise_z(self, effect: float, stop: Stop) -> float:
        """The normal deviate whose upper tail is the chance of a result at least as high. It falls with the effect."""
        upper = self.log_stagewise(effect, stop, 1)
        # Near 1 the upper tail has lost its digits, and the lower one has them.
        return z_of(upper) if upper < -0.01 else -z_of(self.log_stagewise(effect, stop, -1))

    def stagewise_cut(self, effect: float, level: float, side: int) -> tuple[int, float]:
        """The point beyond which lies probability `level`."""
        start = self.pieces.start
        end = self.pieces.end
        order = np.arange(self.pieces.ranked)[::-side]
        totals = np.exp(self.log_mass(effect, start, end))[order]
        # Holes lie level with the last look and hold much of the probability, so no tail goes past that look.
        furthest = len(order) // 2 if self.pieces.holes else len(order) - 1
        piece = int(order[min(int((totals.cumsum() < level).sum()), furthest)])
        target = z_of(math.log(level))

        def excess(position: float) -> float:
            return side * (z_of(log_sum(self.log_region(effect, self.beyond(piece, position, side)))) - target)

        low = float(start[piece])
        high = float(end[piece])
        information = float(self.pieces.information[piece])
        step = math.sqrt(information) if information else (high - low) / 100
        position = solve(excess, effect * information, step, tolerance=self.tolerance, low=low, high=high)
        return piece, min(max(position, low), high)

    def tail(self, statistic: Statistic) -> Callable[[float, float], float]:
        region = self.regions(statistic)
        return lambda effect, threshold: log_sum(self.log_region(effect, region(threshold)))

    def regions(self, statistic: Statistic) -> Callable[[float], Region]:
        """The function threshold -> where the statistic reaches it.

        A log mixture of likelihood ratios is convex in (S, I), so it is below the threshold on one interval of a piece.
        """
        pieces = self.pieces
        middle = statistic.null * pieces.information
        reach = _ENDLESS * np.sqrt(pieces.information)
        start, end = (np.where(np.isinf(edge), middle, edge) for edge in (pieces.start, pieces.end))
        start = np.where(np.isinf(pieces.start), np.minimum(end, middle) - reach, start)
        end = np.where(np.isinf(pieces.end), np.maximum(start, middle) + reach, end)

        def value(position: Array) -> Array:
            return statistic(*pieces.point(position))

        nudge = 1e-9 * (end - start)
        first = value(start)
        last = value(end)
        if statistic.linear:
            lowest = np.where(first < last, start, end)
        else:
            lowest = bisect(lambda u: value(u + nudge) < value(u), start, end - nudge, 30)
        least = value(lowest)

        def region(threshold: float) -> Region:
            if statistic.linear:
                share = np.clip((threshold - first) / np.where(last == first, 1.0, last - first), 0, 1)
                low = high = start + share * (end - start)
            else:
                low, high = descend(lambda u: value(u) - threshold, np.stack([start, end]), lowest, least < threshold)
            low = np.where(first < threshold, -INF, low)
            high = np.where(last < threshold, INF, high)
            whole = least >= threshold
            return Region(np.where(whole, -INF, low), np.where(whole, -INF, high))

        return region

"""Tests that spend a set level at each look: any spending vector, and the conditional test.

One-sided, each look rejects its highest scores. Two-sided, it rejects outside two thresholds that spend the level and
leave the mean score of the rejected results equal to that of all results at the look, which makes it unbiased there.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqinfer.errors import SolverError
from seqinfer.inference.orderings import Ordering, Rejection, stopping
from seqinfer.laws.base import Law, Region, Stop, StoppingLaw
from seqinfer.numerics import INF, log_of, log_sum, solve, z_of

# In standard errors. A central difference over this step balances its own error against the quadrature's.
_SLOPE_STEP = 2e-4


class LookResults:
    """The results that stop at one look, under one effect."""

    def __init__(self, law: StoppingLaw, look: int, effect: float) -> None:
        self.law = law
        self.effect = effect
        self.here = law.pieces.look == look
        self.sd = math.sqrt(law.pieces.information[look])

    def log_tail(self, score: float, side: int, shift: float = 0.0) -> float:
        """The log chance of stopping here with a score beyond this one, if the effect were `shift` more."""
        start = self.law.pieces.start
        end = self.law.pieces.end
        start, end = (np.maximum(start, score), end) if side > 0 else (start, np.minimum(end, score))
        return log_sum(self.law.log_mass(self.effect + shift, start, np.where(self.here, end, -INF)))

    @cached_property
    def log_total(self) -> float:
        return self.log_tail(-INF, 1)

    def _mean(self, score: float, side: int) -> tuple[float, float]:
        """A tail's log probability, and its mean score: the slope of that log in the effect, plus a constant."""
        step = _SLOPE_STEP / self.sd
        above = self.log_tail(score, side, step)
        below = self.log_tail(score, side, -step)
        if below == -INF:
            return -INF, 0.0
        slope = (above - below) / (2 * step)
        return self.log_tail(score, side), slope + self.effect * self.sd**2

    @cached_property
    def centre(self) -> float:
        """The mean score of the results that stop here."""
        return self._mean(-INF, 1)[1]

    def _log_moment(self, score: float, side: int) -> float:
        log_mass, mean = self._mean(score, side)
        return log_mass + log_of(side * (mean - self.centre))

    def balancing(self, score: float) -> float:
        """The threshold on the other side of the mean whose tail balances the tail beyond `score`."""
        side = 1 if score > self.centre else -1
        target = self._log_moment(score, side)
        if target == -INF:
            return -side * INF

        def excess(distance: float) -> float:
            return target - self._log_moment(self.centre - side * distance, -side)

        distance = solve(excess, abs(score - self.centre), self.sd / 2, tolerance=self.law.tolerance * 10, low=0.0)
        return self.centre - side * max(distance, 0.0)

    def log_extreme(self, score: float, side: int) -> float:
        """The log probability of stopping here with a score at least as extreme."""
        if side:
            return self.log_tail(score, side)
        low, high = sorted((score, self.balancing(score)))
        return min(float(np.logaddexp(self.log_tail(low, -1), self.log_tail(high, 1))), self.log_total)

    def thresholds(self, log_level: float, side: int) -> tuple[float, float]:
        """The scores at or outside which lies this much probability (Adusumilli, Theorem 2)."""
        if log_level == -INF:
            return -INF, INF
        if log_level >= self.log_total:
            return -INF, -INF
        way = side or 1
        target = z_of(log_level - self.log_total)

        def excess(distance: float) -> float:
            return z_of(self.log_extreme(self.centre + way * distance, side) - self.log_total) - target

        distance = solve(
            excess, self.sd, self.sd, tolerance=self.law.tolerance * 10, low=-INF if side else 1e-9 * self.sd
        )
        cut = self.centre + way * max(distance, -INF if side else 0.0)
        if not side:
            return self.balancing(cut), cut
        return (-INF, cut) if side > 0 else (cut, INF)


@dataclass(frozen=True)
class ByLook(Ordering):
    """`shares` are the looks' parts of alpha. Without them, each look's part is its chance of stopping."""

    shares: tuple[float, ...] | None = None

    def monotone(self, side: int) -> bool:
        return self.shares is None and side != 0

    def median(self, law: Law) -> Ordering:
        return self if self.shares is None else super().median(law)

    def _log_share(self, results: LookResults, look: int) -> float:
        if self.shares is None:
            return results.log_total
        # A look that came so late that it was the last spends what was left.
        return log_of(sum(self.shares[look:]) if look == results.law.pieces.look.max() else self.shares[look])

    def log_p(self, law: Law, stop: Stop, effect: float, side: int) -> float:
        results = LookResults(stopping(law), stop.look, effect)
        if results.log_total == -INF:
            raise SolverError(
                f"No simulated trial stopped at look {stop.look + 1}. Use exact calibration, or more draws."
            )
        log_share = self._log_share(results, stop.look)
        return 0.0 if log_share == -INF else min(results.log_extreme(stop.score, side) - log_share, 0.0)

    def rejection(self, law: Law, null: float, side: int, alpha: float) -> Rejection:
        return Rejection.of(stopping(law), self.region(stopping(law), null, side, alpha))

    def region(self, law: StoppingLaw, null: float, side: int, alpha: float) -> Region:
        """Where the test rejects."""
        looks = [LookResults(law, look, null) for look in range(law.pieces.look.max() + 1)]
        cuts = [each.thresholds(math.log(alpha) + self._log_share(each, look), side) for look, each in enumerate(looks)]
        return Region(*np.array(cuts)[law.pieces.look].T)

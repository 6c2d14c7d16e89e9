"""The mixture likelihood ratio as a test and an interval that hold at every look at once (Robbins, 1970).

Under the null the ratio is a martingale with mean 1, so by Ville's inequality it ever reaches 1 / alpha with a chance
of at most alpha.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from seqinfer.inference.orderings import ByStatistic, NormalWeight
from seqinfer.laws.lines import OVERSHOOT
from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF, Array, bisect

# A bound on z beyond this counts as none.
_FURTHEST = 1e4
#: The chance of crossing is exact up to this many looks. More are thinned, and it is then good to the second figure.
EXACT_LOOKS, THINNING_ERROR = 40, 0.01
# Where the first look kept would be this many times as late as the real one, looks are kept at equal ratios.
_FAR_APART = 30
# A look counts toward power if it adds this share to the information.
_LEAST_GAIN = 1e-4


@dataclass(frozen=True)
class MixtureTest:
    weight: ByStatistic
    #: 1 for greater, -1 for less and 0 for two-sided. A one-sided test keeps the part of the weight on its side.
    side: int
    alpha: float

    def log_ratio(self, z: Array, information: Array, side: int | None = None) -> Array:
        """`information` is in the units of the weight."""
        side = self.side if side is None else side
        value = self.weight.statistic(0.0, side)(z * np.sqrt(information), information)
        if side and isinstance(self.weight, NormalWeight):
            return value - special.log_ndtr(self.side * self.weight.gap / self.weight.sd)
        return value

    def bound(self, information: Array, way: int) -> Array:
        """The size of z, on this side of 0, at which the ratio is 1 / alpha. One side mirrors the other."""

        def is_inside(size: Array) -> Array:
            return self.log_ratio(way * size, information, way * abs(self.side)) < -math.log(self.alpha)

        far = np.full(len(information), _FURTHEST)
        return np.where(is_inside(far), INF, bisect(is_inside, np.zeros(len(far)), far))

    def bounds(self, information: Array) -> tuple[Array, Array]:
        """The lower and the upper bound on z. A one-sided test has one of them."""
        none = np.full(len(information), INF)
        lower, upper = (self.bound(information, way) if self.side in (0, way) else none for way in (-1, 1))
        return -lower, upper


@dataclass(frozen=True)
class Crossing:
    """A score that is watched against bounds, in the limit experiment."""

    #: These end with a look that has no bounds, and takes every path that never crossed.
    looks: Looks
    is_exact: bool

    @classmethod
    def of(cls, information: Array, lower: Array, upper: Array) -> "Crossing":
        """From bounds on the score. Where looks are left out, the others move in so as to keep the chance."""
        before = np.maximum.accumulate(np.append(0.0, information[:-1]))
        rises = information > before * (1 + _LEAST_GAIN)
        information, lower, upper = information[rises], lower[rises], upper[rises]
        is_exact = len(information) <= EXACT_LOOKS
        if not is_exact:
            wanted = information[-1] * np.linspace(0, 1, EXACT_LOOKS + 1)[1:] ** 2
            if wanted[0] > _FAR_APART * information[0]:
                wanted = np.geomspace(information[0], information[-1], EXACT_LOOKS)
            kept = np.unique(np.searchsorted(information, wanted * (1 - 1e-12)))
            steps = np.diff(information[kept], prepend=0)
            inward = OVERSHOOT * (np.sqrt(steps) - np.sqrt(steps / np.diff(kept, prepend=-1)))
            information, lower, upper = information[kept], lower[kept] + inward, upper[kept] - inward
        ends = np.append(information, 2 * information[-1])
        return cls(Looks.of(ends, np.append(lower, -INF), np.append(upper, INF)), is_exact)

    def by_look(self, effect: float) -> Array:
        """The chance of a first crossing at each look."""
        law = self.looks.exact()
        pieces = law.pieces
        return np.bincount(pieces.look, np.exp(law.log_mass(effect, pieces.start, pieces.end)))[:-1]

    def chance(self, effect: float) -> float:
        return min(float(self.by_look(effect).sum()), 1.0)

    def expected_information(self, effect: float) -> float:
        """That of a trial which stops when it crosses, and otherwise at the last look."""
        information = np.array(self.looks.information[:-1])
        return float(information[-1] - self.by_look(effect) @ (information[-1] - information))

"""From a combination's total at any look to the least level that rejects it, for very many totals at once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from seqinfer.numerics import INF, Array
from seqinfer.trials.adaptive.combination import Combination

# The critical totals are smooth in the deviate of the level. They are solved at this many Chebyshev points in each of
# these ranges, which gives p-values to six digits down to 1e-9, and to three beyond.
_RANGES = ((0.0, 6.0, 18), (6.0, 36.0, 8))
_FINE_POINTS = 6000


@dataclass(frozen=True)
class Levels:
    #: The normal deviates of some levels, and for each look the critical totals at those.
    deviates: Array
    totals: Array

    def deviate(self, total: Array, look: int) -> Array:
        """That of the least level at which the look rejects: 0 for a half or more."""
        if self.totals[look, 0] == INF:
            return np.zeros_like(total)
        return np.maximum(np.interp(total, self.totals[look], self.deviates), 0.0)

    def critical(self, deviate: float) -> Array:
        """Each look's critical total at the level with this deviate."""
        return np.array([row[0] if row[0] == INF else np.interp(deviate, self.deviates, row) for row in self.totals])


@lru_cache(maxsize=16)
def levels_of(combination: Combination) -> Levels:
    parts = []
    for low, high, count in _RANGES:
        nodes = chebyshev.chebpts1(count)
        solved = [combination.at_level(low + (high - low) * (node + 1) / 2) for node in nodes.tolist()]
        values = np.array([[deviate, *totals] for deviate, totals in solved])
        tested = np.isfinite(values).all(axis=0)
        fitted = chebyshev.chebfit(nodes, np.where(tested, values, 0.0), count - 1)
        fine = chebyshev.chebval(np.linspace(-1, 1, _FINE_POINTS, endpoint=False), fitted)
        parts.append(np.where(tested[:, None], fine, INF))
    table = np.maximum.accumulate(np.hstack(parts), axis=1)
    return Levels(table[0], table[1:])

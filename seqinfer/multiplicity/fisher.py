"""Fisher's combination of stage-wise p-values (Bauer and Koehne, 1994), as the sum of -weight log p over the stages."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from seqinfer.numerics import INF, Array, log_of, solve, z_of

# The sums that go on past a look are kept in this many cells, which gives chances to about seven digits.
_CELLS = 2000


def terms(weight: float | Array, z: Array) -> Array:
    """What a stage with this z adds to the sum."""
    return -weight * special.log_ndtr(-z)


def log_tail(weights: Array, total: float) -> float:
    """The log chance under the null that so many stages add up to `total` or more, if none could stop the trial."""
    rates = 1 / weights
    slowest = float(rates.min())
    # A sum of exponentials is the time that a chain takes to pass through one state for each.
    generator = np.diag(slowest - rates) + np.diag(rates[:-1], 1)
    return min(log_of(float(linalg.expm(generator * total)[0].sum())) - slowest * total, 0.0)


def total_with(weights: Array, z: float) -> float:
    """The sum whose tail is that of this normal deviate."""
    alone = float(terms(float(weights.max()), np.array(z)))
    if len(weights) == 1:
        return alone
    return solve(lambda total: z_of(log_tail(weights, total)) - z, alone + weights.sum() / 2, 1.0, low=1e-9)


@dataclass(frozen=True)
class Stage:
    weight: float
    #: The trial rejects once the sum reaches this.
    critical: float
    #: Otherwise it stops if this stage's own z is this or less.
    futility: float = -INF
    #: The mean of this stage's z.
    mean: float = 0.0

    def beyond(self, step: Array) -> Array:
        """The chance that the stage adds this much or more."""
        z = -special.ndtri_exp(-np.maximum(step, 1e-300) / self.weight)
        return np.where(step > 0, special.ndtr(self.mean - z), 1.0)

    def going_on_beyond(self, step: Array) -> Array:
        """The same, without a stop for futility."""
        return self.beyond(np.maximum(step, terms(self.weight, np.array(self.futility))))


def outcomes(stages: list[Stage]) -> Iterator[tuple[float, float]]:
    """For each stage in turn: the chance of rejecting there, and that of going on past it."""
    top = max(stage.critical for stage in stages[: max(len(stages) - 1, 1)])
    width = max(top, 1e-9) / _CELLS
    edges = width * np.arange(_CELLS + 1)
    masses = np.zeros(_CELLS)
    # Besides the cells, sums are held at single points: the start, and the part of a cell that a bound cuts off.
    point = 0.0
    at_point = 1.0
    for index, stage in enumerate(stages):
        places = np.append(edges[:-1] + width / 2, point)
        chances = np.append(masses, at_point)
        critical = max(stage.critical, 0.0)
        going_on = stage.going_on_beyond(np.zeros(1)) - stage.going_on_beyond(critical - places)
        yield float(chances @ stage.beyond(critical - places)), float(chances @ going_on)
        if index + 1 == len(stages):
            return
        whole = min(int(critical / width), _CELLS)
        moved = -at_point * np.diff(stage.going_on_beyond(edges - point))
        if masses.any():
            moved += np.convolve(masses, -np.diff(stage.going_on_beyond(edges - width / 2)))[:_CELLS]
        masses = np.where(np.arange(_CELLS) < whole, moved, 0.0)
        point = (edges[whole] + critical) / 2
        at_point = max(float(chances @ going_on) - math.fsum(masses.tolist()), 0.0)

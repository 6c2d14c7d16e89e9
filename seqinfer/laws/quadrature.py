"""One step of the recursion for the density of a score that has not yet stopped (Armitage's recursion).

The density is kept under effect 0 and in logs. Tilting it gives any other effect, far into the tails.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from seqinfer.numerics import Array, log_sum

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# Sixteen Gauss-Legendre nodes to five step sds integrate a product of two such normal densities to about 1e-11.
_PANEL = 5.0
# Where there is no bound the grid ends this many sds out, beyond which lies 3e-14.
TAIL = 7.5
# A step of more than this many sds is left out of a convolution, which is done this many rows at a time.
_BAND, _ROWS = 12.0, 256
# Among hundreds of looks each adds under this share of the information, and a step of this many sds (1e-14) will do.
_SMALL_STEP, _NARROW_BAND = 0.01, 7.7


@dataclass(frozen=True)
class Front:
    """The paths still running at a look: scores, and the log of density times quadrature weight."""

    information: float
    nodes: Array
    log_weights: Array

    def log_above(self, information: float, score: float) -> float:
        """log P(reach the next look, with a score above `score`) under effect 0."""
        gain = math.sqrt(information - self.information)
        return log_sum(self.log_weights + special.log_ndtr((self.nodes - score) / gain))

    def log_density(self, information: float, scores: Array) -> Array:
        """The log density, under effect 0, of reaching the next look with each of these scores."""
        gain = information - self.information
        if len(scores) <= _ROWS:
            return self._convolve(slice(None), scores, gain)
        parts = []
        margin = _BAND * math.sqrt(gain)
        shrink = self.information / information
        if gain < _SMALL_STEP * information and (narrow := self._narrow(scores, gain, shrink)) is not None:
            return narrow
        for first in range(0, len(scores), _ROWS):
            rows = scores[first : first + _ROWS]
            # A path to s came from near s, or from near the straight line back to the origin.
            ends = np.clip([min(rows[0], rows[0] * shrink), max(rows[-1], rows[-1] * shrink)], *self.nodes[[0, -1]])
            start, stop = np.searchsorted(self.nodes, ends + np.array([-margin, margin]))
            # Scores deep inside a hole have no node within reach, and take the nearest on each side.
            band = slice(start, stop) if stop > start else slice(max(start - 1, 0), stop + 1)
            parts.append(self._convolve(band, rows, gain))
        return np.concatenate(parts)

    def _narrow(self, scores: Array, gain: float, shrink: float) -> Array | None:
        """`log_density` after a small step, where each score has its own few nodes; None if they are not few."""
        margin = _NARROW_BAND * math.sqrt(gain)
        ends = np.clip([np.minimum(scores, scores * shrink), np.maximum(scores, scores * shrink)], *self.nodes[[0, -1]])
        start = np.searchsorted(self.nodes, ends[0] - margin)
        width = int((np.searchsorted(self.nodes, ends[1] + margin) - start).max())
        if not 0 < width <= min(_ROWS, len(self.nodes)):
            return None
        band = np.minimum(start, len(self.nodes) - width)
        scale = math.sqrt(0.5 / gain)
        terms = sliding_window_view(self.nodes * scale, width)[band]
        terms -= (scores * scale)[:, None]
        return _log_sums(terms, sliding_window_view(self.log_weights, width)[band], gain)

    def _convolve(self, band: slice, scores: Array, gain: float) -> Array:
        scale = math.sqrt(0.5 / gain)
        return _log_sums(np.subtract.outer(scores * scale, self.nodes[band] * scale), self.log_weights[band], gain)


def _log_sums(steps: Array, log_weights: Array, gain: float) -> Array:
    """For each row of steps, in units of sqrt(2 gain), the log of their normal density summed with these weights."""
    terms = np.multiply(steps, steps, out=steps)
    np.subtract(log_weights, terms, out=terms)
    top = terms.max(axis=1)
    terms -= top[:, None]
    # exp is many times slower where it underflows.
    np.exp(np.maximum(terms, -60.0, out=terms), out=terms)
    return top + np.log(terms.sum(axis=1)) - math.log(2 * math.pi * gain) / 2


ORIGIN = Front(0.0, np.zeros(1), np.zeros(1))


class Reach(NamedTuple):
    """The effects that a grid must serve where a side has no bound. `steep` refines the grid at its edges."""

    low: float = 0.0
    high: float = 0.0
    steep: bool = False


#: Scores between the bounds at which a trial stops all the same. It is empty unless the second is the larger.
Hole = tuple[float, float]
NO_HOLE: Hole = (0.0, 0.0)


def advance(
    front: Front, information: float, following: float, lower: float, upper: float, reach: Reach, hole: Hole = NO_HOLE
) -> Front:
    """The paths that go on past a look, on a grid fine enough for the step to the `following` information."""
    if hole[0] < hole[1]:
        stretches = [(low, high) for low, high in ((lower, hole[0]), (hole[1], upper)) if low < high]
        parts = [advance(front, information, following, low, high, reach) for low, high in stretches]
        nodes = np.concatenate([part.nodes for part in parts])
        return Front(information, nodes, np.concatenate([part.log_weights for part in parts]))
    sd = math.sqrt(information)
    gain = information - front.information
    low = min(reach.low * information, upper) - TAIL * sd
    high = max(reach.high * information, lower) + TAIL * sd
    low = max(lower, low - 40 * sd) if math.isfinite(lower) else low
    high = min(upper, high + 40 * sd) if math.isfinite(upper) else high
    step = math.sqrt(min(gain, following - information))
    panels = math.ceil((high - low) / (_PANEL * step) - 1e-6) or 1
    unit_nodes, unit_log_weights = _rule(panels, reach.steep)
    nodes = low + (high - low) * unit_nodes
    top = front.log_weights.max()
    if _same_grid(nodes, front.nodes) and front.log_weights.min() > top - 300:
        kernel = _kernel(panels, reach.steep, float(f"{gain / (high - low) ** 2:.12g}"))
        log_density = top + np.log(kernel @ np.exp(front.log_weights - top) / (high - low))
    else:
        log_density = front.log_density(information, nodes)
    return Front(information, nodes, log_density + unit_log_weights + math.log(high - low))


def _same_grid(nodes: Array, others: Array) -> bool:
    """Equal looks within a constant boundary repeat one kernel, which is worth keeping."""
    if not len(nodes) == len(others) <= 1024:
        return False
    return bool(abs(nodes[0] - others[0]) + abs(nodes[-1] - others[-1]) < 1e-12 * (nodes[-1] - nodes[0]))


@lru_cache(maxsize=64)
def _rule(panels: int, steep: bool) -> tuple[Array, Array]:
    edges = np.linspace(0, 1, panels + 1)
    if steep:
        near = np.array([0.01, 0.1]) / panels
        edges = np.sort(np.concatenate([edges, near, 1 - near]))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), np.log(half * _WEIGHTS).ravel()


@lru_cache(maxsize=4)
def _kernel(panels: int, steep: bool, gain: float) -> Array:
    nodes = _rule(panels, steep)[0]
    return np.exp(-np.minimum(np.subtract.outer(nodes, nodes) ** 2 / (2 * gain), 350)) / math.sqrt(2 * math.pi * gain)

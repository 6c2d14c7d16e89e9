"""Monte Carlo laws. One sample from a mixture of effects, reweighted by the likelihood ratio, serves every effect."""

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Protocol, Self

import numpy as np
from scipy import special

from seqinfer.laws.base import Law, Stop, StoppingLaw
from seqinfer.laws.statistics import NormalMixture, Statistic
from seqinfer.numerics import Array, blocks, log_of, stream
from seqinfer.threads import in_order

# Draws come in blocks that fit the processor's cache, each with its own random numbers.
_BLOCK = 8192
_GOLDEN = (math.sqrt(5) - 1) / 2
# A component's sd is this many units, widened by this factor until it is 1.8 times its target's spread.
_WIDTH, _WIDENING = 3, 1.5
# A target is covered if the ends of its 99% interval lie where a component still has a tenth of its top density.
_TARGET_SDS, _COVERED_SDS = 2.5, 2.2


class Process(Protocol):
    """A limit experiment that can be run. It must be hashable, since samples are shared between trials."""

    def __hash__(self) -> int: ...

    def simulate(self, effects: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The final score and information of one trial for each effect, and a mark of the process's own."""


class Rule(Process, Protocol):
    """A stopping rule. Its mark is the piece on which each trial stopped."""

    def exact(self, focus: float = 0.0) -> StoppingLaw: ...


@dataclass(frozen=True)
class Mixture:
    """The effects that a sample is drawn under: 40% the null itself, the rest from normal components (mean, sd)."""

    null: float
    components: tuple[tuple[float, float], ...]

    @classmethod
    def covering(cls, null: float, unit: float, targets: Iterable[tuple[float, float]]) -> "Mixture":
        """A wide component at the null, and a pair for each (effect, spread) that lies outside the ones so far."""
        components = [(null, _WIDTH * unit)]
        for effect, spread in targets:
            if not any(abs(effect - mean) + _TARGET_SDS * spread <= _COVERED_SDS * sd for mean, sd in components):
                # Rounded, so that similar trials share a sample.
                widenings = math.ceil(math.log(max(spread / unit * 0.6, 1e-9), _WIDENING))
                sd = _WIDTH * unit * _WIDENING ** max(0, widenings)
                gap = round((effect - null) / sd) * sd
                components += [(null + gap, sd), (null - gap, sd)] if gap else [(null, sd)]
        return cls(null, tuple(components))

    @property
    def _shares(self) -> Array:
        others = len(self.components) - 1
        return np.array([0.4, 0.3, *[0.3 / others] * others] if others else [0.4, 0.6])

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """The true effect of each of `size` trials."""
        # A golden-ratio sequence spreads the effects evenly over every stretch of the sample.
        uniform = (rng.random() + _GOLDEN * np.arange(size)) % 1
        shares = self._shares
        edges = shares.cumsum() - shares
        which = np.searchsorted(edges, uniform, side="right") - 1
        means, sds = np.array([(self.null, 0.0), *self.components]).T
        within = np.clip((uniform - edges[which]) / shares[which], 1e-12, 1 - 1e-12)
        return means[which] + sds[which] * special.ndtri(within)

    def log_ratio(self, score: Array, information: Array) -> Array:
        """The log likelihood ratio of the mixture against the null."""
        shares = np.log(self._shares)
        terms = (
            share + NormalMixture(self.null, sd, mean - self.null)(score, information)
            for share, (mean, sd) in zip(shares[1:], self.components, strict=True)
        )
        return reduce(np.logaddexp, terms, shares[0])


class Sample(Law):
    """Simulated trials from a mixture of effects, which stand for the law under any one of them."""

    tolerance = 1e-4

    def __init__(self, process: Process, mixture: Mixture, draws: int, seed: int, replicate: int) -> None:
        self.null = mixture.null
        draw = _draw if replicate else _shared_draw
        self.score, self.information, self.mark, self._log_ratio = draw(process, mixture, draws, seed, replicate)
        self._weights: dict[float, Array] = {}

    def part(self, index: int, count: int) -> Self:
        """One of `count` equal parts, which is a smaller sample of the same law."""
        part = copy.copy(self)
        size = len(self.score) // count
        rows = slice(index * size, (index + 1) * size)
        part.score = self.score[rows]
        part.information = self.information[rows]
        part.mark = self.mark[rows]
        part._log_ratio = self._log_ratio[rows]
        part._weights = {}
        return part

    def weights(self, effect: float) -> Array:
        """Each draw's probability under this effect: its likelihood ratio against the mixture, scaled to add to 1."""
        if effect not in self._weights:
            if len(self._weights) > 3:
                self._weights = {key: value for key, value in self._weights.items() if key == self.null}
            weights = self.information * (-(effect + self.null) / 2)
            weights += self.score
            weights *= effect - self.null
            weights -= self._log_ratio
            weights -= weights.max()
            # Weights that would underflow are slow to compute, and too small to matter.
            np.exp(np.maximum(weights, -700.0, out=weights), out=weights)
            weights /= weights.sum()
            self._weights[effect] = weights
        return self._weights[effect]

    def tail(self, statistic: Statistic) -> Callable[[float, float], float]:
        return self.tail_of(statistic(self.score, self.information))

    def tail_of(self, values: Array) -> Callable[[float, float], float]:
        """As `tail`, given a statistic's value in each draw."""
        # einsum, unlike a BLAS dot product, adds in the same order whatever the number of threads.
        return lambda effect, threshold: log_of(float(np.einsum("i,i", self.weights(effect), values >= threshold)))

    def cutoff(self, statistic: Statistic, effect: float, level: float) -> float:
        return self.cutoff_of(statistic(self.score, self.information), effect, level)

    def cutoff_of(self, values: Array, effect: float, level: float) -> float:
        """As `cutoff`, given a statistic's value in each draw."""
        weights = self.weights(effect)
        # A histogram finds the bin of the weighted quantile, so that only that bin needs sorting.
        low, high = np.quantile(values[:2000], [0.001, 0.999])
        bins = np.clip((high - values) * (1000 / max(high - low, 1e-300)), 0, 1000).astype(np.intp)
        above = np.concatenate([[0.0], np.bincount(bins, weights).cumsum()])
        bin_of_level = min(int(np.searchsorted(above, level)), len(above) - 1) - 1
        rows = np.flatnonzero(bins == bin_of_level)
        rows = rows[np.argsort(-values[rows], kind="stable")]
        return float(
            values[rows[min(int(np.searchsorted(weights[rows].cumsum(), level - above[bin_of_level])), len(rows) - 1)]]
        )


class StoppingSample(Sample, StoppingLaw):
    """A sample of a stopping rule, which also knows the piece on which each trial ended."""

    def __init__(self, rule: Rule, mixture: Mixture, draws: int, seed: int, replicate: int) -> None:
        super().__init__(rule, mixture, draws, seed, replicate)
        self._geometry = rule.exact()
        self.pieces = self._geometry.pieces

    def locate(self, stop: Stop) -> tuple[int, float]:
        return self._geometry.locate(stop)

    def log_mass(self, effect: float, start: Array, end: Array) -> Array:
        rows = np.flatnonzero((end > start)[self.mark])
        piece = self.mark[rows]
        along = self.pieces.information_slope[piece]
        position = np.where(along == 0, self.score[rows], along * self.information[rows])
        inside = (position >= start[piece]) & (position <= end[piece])
        with np.errstate(divide="ignore"):
            return np.log(np.bincount(piece, self.weights(effect)[rows] * inside, len(start)).astype(float))


def _draw(process: Process, mixture: Mixture, draws: int, seed: int, replicate: int) -> tuple[Array, ...]:
    def simulated(block: tuple[int, int]) -> tuple[Array, ...]:
        index, size = block
        rng = stream(seed, replicate, index)
        score, information, mark = process.simulate(mixture.draw(size, rng), rng)
        return score, information, mark, mixture.log_ratio(score, information)

    parts = in_order(simulated, list(blocks(draws, _BLOCK)), "simulating the limit experiment")
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))


_shared_draw = lru_cache(maxsize=16)(_draw)

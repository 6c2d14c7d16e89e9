"""Tests of a whole parameter vector against a point null, by plain Monte Carlo.

In suitable coordinates each component has its own score and information, and the log likelihood ratio of a shift h
is sum(h S - h^2 I / 2).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from seqinfer.inference.hypothesis import TestResult
from seqinfer.numerics import Array, blocks, stream

#: Given a shift, a number of trials and a generator: scores and information, components by trials. It is hashable.
Simulator = Callable[[Array, int, np.random.Generator], tuple[Array, Array]]
VectorStatistic = Callable[[Array, Array], Array]
# Draws come in blocks that fit the processor's cache, and this many numbers are kept for reuse.
_BLOCK, _KEPT_VALUES = 8192, 1_000_000
# Below this sd of the log likelihood ratio, the sample mean of the ratio is a reliable estimate of 1.
_MILD_SHIFT = 0.7


def log_ratio(shift: Array, scores: Array, information: Array) -> Array:
    """The log likelihood ratio of a shift, for each trial."""
    return (shift[:, None] * (scores - shift[:, None] / 2 * information)).sum(axis=0)


def discrete_weight(shifts: list[Array], weights: tuple[float, ...]) -> VectorStatistic:
    """The log of the likelihood ratio averaged over these shifts."""
    logs = np.log(np.divide(weights, sum(weights)))[:, None]
    return lambda scores, information: np.logaddexp.reduce(logs + [log_ratio(h, scores, information) for h in shifts])


def normal_weight(sds: Array) -> VectorStatistic:
    """The same over independent normal shifts with mean 0 and these sds."""
    prior = sds[:, None] ** -2.0
    return lambda scores, information: (
        (scores**2 / (information + prior) - np.log1p(information / prior)).sum(axis=0) / 2
    )


def _null_block(simulate: Simulator, dimension: int, seed: int, index: int, size: int) -> tuple[Array, Array]:
    return simulate(np.zeros(dimension), size, stream(seed, 0, index))


@lru_cache(maxsize=4)
def _first_blocks(simulate: Simulator, dimension: int, draws: int, seed: int) -> list[tuple[Array, Array]]:
    """The first blocks under the null. They fix the thresholds; a p-value goes on through all the draws."""
    most = max(_KEPT_VALUES // dimension // _BLOCK, 1) * _BLOCK
    return [_null_block(simulate, dimension, seed, *block) for block in blocks(min(draws, most), _BLOCK)]


@dataclass(frozen=True)
class VectorTest:
    simulate: Simulator
    statistic: VectorStatistic
    dimension: int
    alpha: float
    draws: int
    seed: int

    @property
    def _kept(self) -> list[tuple[Array, Array]]:
        return _first_blocks(self.simulate, self.dimension, self.draws, self.seed)

    def null_values(self, statistic: VectorStatistic) -> Array:
        """Any statistic, in the kept draws under the null."""
        return np.concatenate([statistic(*block) for block in self._kept])

    def p_value(self, observed: float) -> TestResult:
        """From all the draws, given the statistic's observed value."""
        kept = self._kept
        samples = (
            kept[index] if index < len(kept) else _null_block(self.simulate, self.dimension, self.seed, index, size)
            for index, size in blocks(self.draws, _BLOCK)
        )
        return counted(sum(int((self.statistic(*sample) >= observed).sum()) for sample in samples), self.draws)

    @cached_property
    def threshold(self) -> float:
        return float(np.quantile(self.null_values(self.statistic), 1 - self.alpha))

    @property
    def power_draws(self) -> int:
        return min(max(self.draws // 8, 100), 4 * _BLOCK)

    def power(self, shift: Array) -> float:
        """The share of simulated trials with this shift that are rejected."""
        return float(
            (self.statistic(*self.simulate(shift, self.power_draws, stream(self.seed, 1))) >= self.threshold).mean()
        )

    def envelope(self, shift: Array) -> float:
        """The Neyman-Pearson bound. Its miss rate is a null mean of the likelihood ratio where that is small."""
        if not shift.any():
            return self.alpha
        values = self.null_values(lambda scores, information: log_ratio(shift, scores, information))
        cutoff = np.quantile(values, 1 - self.alpha)
        # Dividing by the mean ratio of a mild shift removes most of the noise where the power is near alpha.
        total = np.exp(values).mean() if values.std() < _MILD_SHIFT else 1.0
        return max(1 - float(np.exp(values[values < cutoff]).sum() / len(values) / total), self.alpha)


def counted(exceeding: int, draws: int) -> TestResult:
    """The Monte Carlo p-value that counts the observed trial among the draws, so that it is valid and never 0."""
    p_value = (exceeding + 1) / (draws + 1)
    return TestResult(p_value, max(math.sqrt(p_value * (1 - p_value) / draws), 1 / draws))

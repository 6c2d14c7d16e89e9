"""Outcomes under a hypothesised effect, for rerunning the real policy, and the variances that the statistic uses."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seqinfer.bandits.engine import Sampler
from seqinfer.bandits.environments import samplers
from seqinfer.bandits.tally import Tally
from seqinfer.numerics import Array, stream
from seqinfer.outcomes.diagnostics import moments
from seqinfer.outcomes.restricted import restricted_means, restricted_risks
from seqinfer.spec.kinds import Distribution

#: Reruns come in blocks of this many, or fewer if they would shuffle more than this many outcomes.
BLOCK, _CARDS = 4096, 400_000
# Observations' worth of the pooled variance that are borrowed for each unit of squared skewness.
_BORROWED_BY_SKEW = 25
# Halvings in the search for restricted rates. They leave an error far below that of the reruns.
_RATE_STEPS = 16


@dataclass(frozen=True)
class Block:
    """Some reruns, and the key of their random numbers."""

    seed: int
    key: tuple[int, ...]
    trials: int


def borrowed_for(skewness: float) -> float:
    """How much of the pooled variance an arm's own borrows in a test's statistic.

    In skewed outcomes a small arm's variance follows its mean, and trusting it would cost much power.
    """
    return 1 + _BORROWED_BY_SKEW * skewness**2


@dataclass(frozen=True)
class NullModel(ABC):
    """An effect is added to the last arm. With three or more arms it is only ever 0."""

    observed: Tally
    #: The units that one rerun can use. Shuffling needs it to equal the units observed.
    units: int

    @property
    def block_size(self) -> int:
        return BLOCK

    @property
    def shuffles(self) -> bool:
        return self.units == round(float(self.observed.count.sum()))

    def shift(self, effect: float) -> Array:
        """Arms by one: what the effect adds to each."""
        return np.where(np.arange(len(self.observed.count)) == len(self.observed.count) - 1, effect, 0.0)[:, None]

    def means(self, effect: float, variances: Array | float = 1.0) -> Array:
        """Arms by one: the means that have this effect and fit the data best."""
        precision = self.observed.count / variances
        return self.shift(effect) + (precision * (self.observed.mean - self.shift(effect))).sum() / precision.sum()

    @abstractmethod
    def sampler(self, effect: float, block: Block, rng: np.random.Generator) -> Sampler:
        """The outcomes of a block of reruns with this effect."""

    @abstractmethod
    def variances(self, tally: Tally, effect: float) -> Array:
        """The variances that the statistic uses, in the trial or a rerun."""


@dataclass(frozen=True)
class Events(NullModel):
    """Binary outcomes or counts. Away from 0 they are drawn at the most likely rates that have the effect."""

    kind: Distribution
    #: For counts, their variance over their mean.
    dispersion: float = 1.0

    def _rates(self, tally: Tally, effect: float) -> Array:
        if effect == 0:
            return np.broadcast_to(tally.total.sum(axis=0) / tally.count.sum(axis=0), tally.count.shape)
        return restricted_means(tally.count.T, tally.mean.T, effect, self.kind, steps=_RATE_STEPS).T

    def likeliest_rates(self, tally: Tally, effect: float) -> Array:
        """The same rates, in closed form where there is one."""
        if effect and self.kind.is_binary:
            return restricted_risks(tally.count, tally.total, effect)
        return self._rates(tally, effect)

    def sampler(self, effect: float, block: Block, rng: np.random.Generator) -> Sampler:
        if not self.kind.is_binary:
            return samplers.poisson(self._rates(self.observed, effect), rng, self.dispersion)
        if effect == 0 and self.shuffles and self.units < 10**9:
            return samplers.urn(round(float(self.observed.total.sum())), self.units, block.trials, rng)
        return samplers.bernoulli(self._rates(self.observed, effect), rng)

    def variances(self, tally: Tally, effect: float) -> Array:
        return np.maximum(self.dispersion * self.kind.variance_at(self.likeliest_rates(tally, effect)), 1e-12)


@dataclass(frozen=True)
class Gaussian(NullModel):
    """Normal outcomes, for data that came as summaries."""

    spread: Array
    known: bool
    per_arm: bool

    def sampler(self, effect: float, block: Block, rng: np.random.Generator) -> Sampler:
        return samplers.normal(self.means(effect, self.spread), np.sqrt(self.spread), rng, squares=True)

    def variances(self, tally: Tally, effect: float) -> Array:
        if self.known:
            return self.spread
        return tally.per_arm_variances() if self.per_arm else np.maximum(tally.pooled_variance, 1e-100)[None, :]


@lru_cache(maxsize=16)
def _places(block: Block, cards: int, width: int, replace: bool) -> Array:
    rng = stream(block.seed, *block.key, 1)
    if replace:
        return rng.integers(cards, size=(block.trials, width))
    return rng.permuted(np.broadcast_to(np.arange(cards), (block.trials, cards)), axis=1)


@dataclass(frozen=True)
class Shuffled(NullModel):
    """The outcomes themselves, less the effect, in a new order.

    The test is exact if the arms differ by a shift alone. With `per_arm` the statistic uses each arm's own variance,
    which keeps it close to its level when the variances differ too.
    """

    arm: Array
    outcome: Array
    per_arm: bool
    #: Whether the policy itself needs sums of squares.
    squares: bool

    @property
    def block_size(self) -> int:
        return min(max(_CARDS // self.units, 1), BLOCK)

    def _cards(self, effect: float) -> Array:
        return self.outcome - self.shift(effect)[self.arm, 0]

    def sampler(self, effect: float, block: Block, rng: np.random.Generator) -> Sampler:
        deck = self._cards(effect).take(_places(block, len(self.outcome), self.units, not self.shuffles))
        return samplers.permuted_sampler(deck, self.shift(effect), 1.0, squares=self.squares or self.per_arm)

    def variances(self, tally: Tally, effect: float) -> Array:
        cards = self._cards(effect)
        if not self.per_arm:
            return np.full((1, 1), max(float(cards.var()), 1e-100))
        return tally.per_arm_variances(borrowed_for(moments(cards)[0]))

    def residuals(self) -> Array:
        """Each outcome less its arm's mean, scaled to sd 1."""
        cards = (self.outcome - self.observed.mean[self.arm, 0]) / np.sqrt(self.observed.per_arm_variances())[
            self.arm, 0
        ]
        return cards / max(float(cards.std()), 1e-100)


@dataclass(frozen=True)
class Rescaled(Shuffled):
    """For arms whose variances clearly differ: residuals drawn with replacement at each arm's own sd (bootstrap-t)."""

    def sampler(self, effect: float, block: Block, rng: np.random.Generator) -> Sampler:
        spread = self.observed.per_arm_variances()
        deck = self.residuals().take(_places(block, len(self.outcome), self.units, True))
        return samplers.permuted_sampler(deck, self.means(effect, spread), np.sqrt(spread), squares=True)

    def variances(self, tally: Tally, effect: float) -> Array:
        return tally.per_arm_variances()

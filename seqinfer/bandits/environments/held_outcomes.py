"""Outcomes held in their batches, for a randomization test to deal out again.

Whatever the baseline did is in those outcomes, so every rerun meets the same drift that the trial met.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seqinfer.bandits.environments.null_models import BLOCK, Block
from seqinfer.bandits.within_batches import Cells
from seqinfer.numerics import Array, stream
from seqinfer.outcomes.restricted import restricted_pair
from seqinfer.spec.kinds import Distribution

#: Given a batch and its counts, arms by trials: each arm's sum of outcomes, and of their squares or None.
Dealer = Callable[[int, Array], tuple[Array, Array | None]]
# A block of reruns shuffles about this many outcomes, and deals each shuffle from this many random starting places.
# Sharing shuffles so adds under a tenth to the Monte Carlo error, and saves most of the time.
_CARDS = 500_000
_DEALS_A_SHUFFLE = 8
# A batch with fewer units than this is too small to show a variance of its own.
_FEWEST_FOR_VARIANCE = 30


@dataclass(frozen=True)
class HeldOutcomes(ABC):
    """`effects` are always arms by one: what each arm adds to an outcome, under the hypothesis."""

    observed: Cells

    @property
    def block_size(self) -> int:
        return BLOCK

    @abstractmethod
    def dealer(self, effects: Array, block: Block, rng: np.random.Generator) -> Dealer:
        """The outcomes of a block of reruns with these effects."""

    @abstractmethod
    def variances(self, cells: Cells, effects: Array) -> Array:
        """The variances that a test's statistic uses, given cells from which the effects have been taken."""

    def realised(self, effects: Array) -> Array:
        """The differences from control that reruns with these effects really have."""
        return effects - effects[0]

    def own_variances(self, cells: Cells, effects: Array) -> Array:
        """The variances that an estimate's se uses, given the cells as they are and the effects fitted to them."""
        return self.variances(cells.less(effects), effects)


@dataclass(frozen=True)
class HeldEvents(HeldOutcomes):
    """Binary outcomes or totals of counts. With no effect, each batch's events are shared among its units at random.

    An effect cannot be subtracted from an event. Instead each arm's events are thinned, or added to, until its rate is
    that of the most played arm; they are shared out; and the same step in reverse gives each arm its own rate back.
    """

    kind: Distribution
    #: For counts, their variance over their mean.
    dispersion: float = 1.0

    def _rates(self, effects: Array) -> Array:
        count = self.observed.count.sum(axis=0)
        total = self.observed.total.sum(axis=0)
        if len(count) == 2:
            difference = float(effects[1, 0] - effects[0, 0])
            if not difference:
                return np.full((2, 1), total.sum() / count.sum())
            return restricted_pair(count[:, 0], (total / count)[:, 0], difference, self.kind)[:, None]
        rates = (total - count * effects).sum() / count.sum() + effects
        # An arm keeps the chance of a quarter of an event, or it could never have one.
        least = np.minimum(0.25 / np.maximum(count, 1), total.sum() / count.sum()) * effects.any()
        return np.clip(rates, least, 1 - least if self.kind.is_binary else np.inf)

    def realised(self, effects: Array) -> Array:
        rates = self._rates(effects)
        return rates - rates[0]

    def _moved(self, events: Array, count: Array, old: Array, new: Array, rng: np.random.Generator) -> Array:
        """Events at the rate `old`, turned into events at the rate `new`."""
        if (old == new).all():
            return events
        kept = rng.binomial(events, np.clip(new / np.maximum(old, 1e-300), 0, 1))
        rise = np.maximum(new - old, 0)
        if not self.kind.is_binary:
            return kept + rng.poisson(count * rise)
        return kept + rng.binomial(count - events, np.clip(rise / np.maximum(1 - old, 1e-300), 0, 1))

    def _shared(self, events: Array, count: Array, rate: float, rng: np.random.Generator) -> Array:
        shares = np.empty(count.shape, np.int64)
        weight = count
        if self.dispersion > 1:
            # Given their total, negative binomial counts follow the Dirichlet-multinomial law.
            weight = rng.standard_gamma(count * rate / (self.dispersion - 1)) + 1e-300 * count
        after = weight[::-1].cumsum(axis=0)[::-1]
        for arm in range(len(count) - 1):
            if self.kind.is_binary:
                shares[arm] = rng.hypergeometric(events, after[arm] - events, count[arm])
            else:
                shares[arm] = rng.binomial(events, weight[arm] / np.where(after[arm] > 0, after[arm], 1))
            events = events - shares[arm]
        shares[-1] = events
        return shares

    def dealer(self, effects: Array, block: Block, rng: np.random.Generator) -> Dealer:
        rates = self._rates(effects)
        base = rates[self.observed.count.sum(axis=0).argmax()]
        seen_count = self.observed.count.round().astype(np.int64)
        # Rounding the running sum keeps a batch's total, even if its cells are not whole.
        seen_events = np.diff(self.observed.total.cumsum(axis=1).round(), axis=1, prepend=0)
        seen_events = np.clip(seen_events, 0, seen_count if self.kind.is_binary else None)

        def deal(batch: int, counts: Array) -> tuple[Array, Array | None]:
            count = counts.astype(np.int64)
            seen = np.broadcast_to(seen_events[batch].astype(np.int64), count.shape)
            running = count.any(axis=0)
            events = self._moved(seen, seen_count[batch], rates, base, rng).sum(axis=0) * running
            total = self._moved(self._shared(events, count, float(base[0]), rng), count, base, rates, rng).astype(float)
            if self.kind.is_binary:
                return total, total
            return total, total * (total + self.dispersion * np.maximum(counts - 1, 0)) / np.maximum(counts, 1)

        return deal

    def variances(self, cells: Cells, effects: Array) -> Array:
        return np.maximum(self.dispersion * self.kind.variance_at(self._rates(effects)), 1e-12)

    def own_variances(self, cells: Cells, effects: Array) -> Array:
        # Agresti and Caffo's extra success and failure keep a small arm's variance away from 0.
        rates = (cells.total.sum(axis=0) + 1) / (cells.count.sum(axis=0) + 2)
        return self.dispersion * self.kind.variance_at(rates)


@dataclass(frozen=True)
class HeldMeasurements(HeldOutcomes):
    """What the two ways of dealing continuous outcomes share."""

    #: Arms by one: the variances if they are known.
    known: Array | None
    #: Whether the arms' variances clearly differ, so that the reruns give each its own.
    unequal: bool
    #: How many units' worth of the pooled variance each arm's own borrows in the statistic; None to pool outright.
    borrowed: float | None
    #: Whether the policy itself needs sums of squares.
    policy_squares: bool

    @property
    def _squares(self) -> bool:
        return self.policy_squares or self.known is None

    def _true_variances(self, cards: Cells) -> Array:
        if self.known is not None:
            return self.known
        return cards.arm_variances(1.0 if self.unequal else 1e12)

    def variances(self, cells: Cells, effects: Array) -> Array:
        if self.known is not None:
            return self.known
        return cells.arm_variances(1e12 if self.borrowed is None else self.borrowed)


def around_levels(
    levels: Array, effects: Array, variances: Array, rng: np.random.Generator, *, squares: bool = False
) -> Dealer:
    """Normal outcomes, given each batch's precision-weighted mean. `levels` and `variances` have a row a batch."""

    def deal(batch: int, counts: Array) -> tuple[Array, Array | None]:
        variance = variances[batch]
        noise = np.sqrt(counts * variance) * rng.standard_normal(counts.shape)
        shared = (noise / variance).sum(axis=0) / np.maximum((counts / variance).sum(axis=0), 1e-300)
        total = counts * (levels[batch] + effects - shared) + noise
        if not squares:
            return total, None
        within = variance * 2 * rng.standard_gamma(np.maximum(counts - 1, 0) / 2)
        return total, total * total / np.maximum(counts, 1e-300) + within

    return deal


@dataclass(frozen=True)
class HeldMeans(HeldMeasurements):
    """For summaries and large trials: each batch's mean is held, and its differences between arms drawn as normal."""

    def dealer(self, effects: Array, block: Block, rng: np.random.Generator) -> Dealer:
        cards = self.observed.less(effects)
        variances = self._true_variances(cards)
        by_batch = np.ones(len(cards.count))
        if self.known is None:
            # The spread can move with the baseline, as that of a rate does.
            size = cards.count.sum(axis=(1, 2))
            own = (cards.spread() / variances).sum(axis=(1, 2)) / np.maximum(size - 1, 1)
            by_batch = np.where((size >= _FEWEST_FOR_VARIANCE) & (own > 0), own, 1.0)
        levels = cards.levels(variances)
        return around_levels(levels, effects, by_batch[:, None, None] * variances, rng, squares=self._squares)


@lru_cache(maxsize=4)
def _shuffles(block: Block, sizes: tuple[int, ...]) -> list[Array]:
    rng = stream(block.seed, *block.key, 1)
    decks = -(-block.trials // _DEALS_A_SHUFFLE)
    return [rng.permuted(np.broadcast_to(np.arange(size), (decks, size)), axis=1) for size in sizes]


@dataclass(frozen=True)
class HeldUnits(HeldMeasurements):
    """Each batch's own outcomes, less the effects, in a new order. The test is exact if the arms differ by a shift."""

    #: For each batch: its units' arms, and their outcomes.
    arms: tuple[Array, ...]
    outcomes: tuple[Array, ...]

    @property
    def block_size(self) -> int:
        return min(max(_CARDS // sum(map(len, self.arms)), 1) * _DEALS_A_SHUFFLE, BLOCK)

    def dealer(self, effects: Array, block: Block, rng: np.random.Generator) -> Dealer:
        cards = self.observed.less(effects)
        variances = self._true_variances(cards)
        levels = cards.levels(variances)[:, 0]
        sds = np.sqrt(variances)
        shuffles = _shuffles(block, tuple(map(len, self.arms)))

        def deal(batch: int, counts: Array) -> tuple[Array, Array | None]:
            arm = self.arms[batch]
            means = levels[batch] + effects
            decks = ((self.outcomes[batch] - means[arm, 0]) / sds[arm, 0]).take(shuffles[batch])
            size = len(arm)
            # Each rerun takes one deck, and deals it round from a random place to each arm in turn.
            start = rng.integers(size, size=block.trials)
            laps, place = np.divmod(np.vstack([start, start + counts.astype(np.intp).cumsum(axis=0)]), size)
            first = np.arange(block.trials) % len(decks) * (size + 1)

            def sums(values: Array) -> Array:
                running = np.zeros((len(values), size + 1))
                np.cumsum(values, axis=1, out=running[:, 1:])
                return np.diff(running.ravel()[first + place] + laps * running[0, -1], axis=0)

            dealt = sds * sums(decks)
            total = counts * means + dealt
            return total, means * (total + dealt) + variances * sums(decks * decks) if self._squares else None

        return deal

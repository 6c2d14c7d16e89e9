"""Running a bandit: many trials at once, batch by batch. Arrays are arms by trials."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from seqinfer.bandits.policy import Policy
from seqinfer.bandits.tally import Tally
from seqinfer.numerics import Array

#: An environment's draw of one batch: given its counts, the sums of its outcomes, and their sums of squares or None.
Sampler = Callable[[Array], tuple[Array, Array | None]]


class Step(NamedTuple):
    """One batch: its shares, its counts, and the tally after it."""

    shares: Array
    counts: Array
    tally: Tally


def by_batch(steps: Sequence[Step]) -> tuple[Array, Array]:
    """Batches by arms by trials: the units, and the sums of their outcomes."""
    return np.array([step.counts for step in steps]), np.diff([step.tally.total for step in steps], axis=0, prepend=0)


@dataclass(frozen=True)
class Bandit:
    arms: int
    sizes: tuple[int, ...]
    policy: Policy
    #: In the limit experiment an arm gets exactly its share.
    assignment: Literal["random", "rounded", "limit"]
    #: The batches with equal allocation.
    opening: int = 1
    stop_when_best: float | None = None

    @property
    def least_count(self) -> float:
        """About how many units a starved arm ends with."""
        sizes = np.array(self.sizes)
        least_share = self.policy.floor_in(np.arange(len(sizes))) + (self.policy.epsilon or 0) / self.arms
        return float(sizes[: self.opening].sum() / self.arms + (sizes * least_share)[self.opening :].sum())

    def centred(self, level: float) -> "Bandit":
        """The same design for outcomes that are measured from `level`."""
        return replace(self, policy=self.policy.centred(level))

    def decide(self, tally: Tally, batch: int, exact: bool = False) -> tuple[Array, Array | None]:
        """Each arm's share of a batch (counted from 0), and its chance of being best if the design works that out."""
        if batch < self.opening:
            return np.full(tally.count.shape, 1 / self.arms), None
        policy = self.policy
        best = policy.chances(tally, exact) if policy.uses_chances or self.stop_when_best else None
        return policy.floored(policy.shares(tally, best), batch), best

    def assign(self, shares: Array, size: int, rng: np.random.Generator) -> Array:
        """Each arm's units in a batch of this size."""
        if self.assignment == "limit":
            return shares * size
        if self.arms == 2:
            at_random = self.assignment == "random"
            second = rng.binomial(size, np.clip(shares[1], 0, 1)) if at_random else np.rint(size * shares[1])
            return np.stack([size - second, second]).astype(float)
        if self.assignment == "random":
            # numpy refuses shares whose sum passes 1 by rounding.
            return rng.multinomial(size, (shares / shares.sum(axis=0) * (1 - 1e-12)).T).T.astype(float)
        whole = np.floor(shares * size)
        # Largest remainders, with ties broken at random.
        rank = (whole - shares * size + 1e-9 * rng.random(shares.shape)).argsort(axis=0).argsort(axis=0)
        return whole + (rank < size - whole.sum(axis=0))

    def batches(
        self, sampler: Sampler, trials: int, rng: np.random.Generator, exact: bool = False, past: Sequence[Step] = ()
    ) -> Iterator[Step]:
        """Each batch in turn, after any that all trials have in common. A trial that has stopped gets no more units."""
        zero = np.zeros((self.arms, trials))
        tally = Tally(zero + past[-1].tally.count, zero + past[-1].tally.total) if past else Tally(zero, zero, zero)
        running = np.ones(trials, bool)
        for batch, size in list(enumerate(self.sizes))[len(past) :]:
            shares, best = self.decide(tally, batch, exact)
            counts = self.assign(shares, size, rng)
            if best is not None and self.stop_when_best:
                running &= best.max(axis=0) < self.stop_when_best
                if not running.any():
                    return
                counts = counts * running
            total, squares = sampler(counts)
            squares = None if squares is None or tally.squares is None else tally.squares + squares
            tally = Tally(tally.count + counts, tally.total + total, squares)
            yield Step(shares, counts, tally)

    def run(self, sampler: Sampler, trials: int, rng: np.random.Generator, exact: bool = False) -> Tally:
        """The tally at the end. `exact` works the chances of being best out on the fine grid."""
        return deque(self.batches(sampler, trials, rng, exact), maxlen=1)[0].tally

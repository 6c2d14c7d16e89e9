"""Running a bandit: many trials at once, batch by batch. Arrays are arms by trials."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from seqinfer.bandits.feedback import Feedback, Watcher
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
    #: The policy does not yet see this many latest batches.
    delay: int = 0
    #: How what the policy sees follows from the outcomes that are analysed, if it is not just those.
    feedback: Feedback | None = None

    @property
    def equal_batches(self) -> int:
        """Those before the policy starts, or has anything to go by."""
        return max(self.opening, self.delay and self.delay + 1)

    @property
    def least_count(self) -> float:
        """About how many units a starved arm ends with."""
        sizes = np.array(self.sizes)
        least_share = self.policy.floor_in(np.arange(len(sizes))) + (self.policy.epsilon or 0) / self.arms
        return float(sizes[: self.equal_batches].sum() / self.arms + (sizes * least_share)[self.equal_batches :].sum())

    def centred(self, level: float) -> "Bandit":
        """The same design for outcomes that are measured from `level`."""
        if self.feedback is None and (self.policy.ignores_level or not level):
            return replace(self, policy=self.policy.centred(level))
        return replace(self, feedback=(self.feedback or Feedback()).for_outcomes(level))

    def decide(
        self, tally: Tally, batch: int, exact: bool = False, best: Array | None = None
    ) -> tuple[Array, Array | None]:
        """Each arm's share of a batch (counted from 0), and its chance of being best if the design works that out.

        Those chances are given as `best` if they are already known.
        """
        if batch < self.equal_batches:
            return np.full(tally.count.shape, 1 / self.arms), None
        policy = self.policy
        if best is None and (policy.uses_chances or self.stop_when_best):
            best = policy.chances(tally, exact)
        return policy.floored(policy.shares_of_batch(tally, best, batch), batch), best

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
        watcher = None
        if self.delay or self.feedback:
            watcher = Watcher(Tally(zero, zero, zero), self.feedback or Feedback(), self.delay, rng)
            for counts, total in zip(*by_batch(past), strict=True) if past else ():
                watcher.add(Tally(counts, total))
        for batch, size in list(enumerate(self.sizes))[len(past) :]:
            shares, best = self.decide(watcher.seen if watcher else tally, batch, exact)
            counts = self.assign(shares, size, rng)
            if best is not None and self.stop_when_best:
                running &= best.max(axis=0) < self.stop_when_best
                if not running.any():
                    return
                counts = counts * running
            total, squares = sampler(counts)
            if watcher:
                watcher.add(Tally(counts, total, squares))
            squares = None if squares is None or tally.squares is None else tally.squares + squares
            tally = Tally(tally.count + counts, tally.total + total, squares)
            yield Step(shares, counts, tally)

    def run(self, sampler: Sampler, trials: int, rng: np.random.Generator, exact: bool = False) -> Tally:
        """The tally at the end. `exact` works the chances of being best out on the fine grid."""
        return deque(self.batches(sampler, trials, rng, exact), maxlen=1)[0].tally

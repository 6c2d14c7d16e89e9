"""Running a bandit: many trials at once, batch by batch. Arrays are arms by trials."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from seqinfer.bandits.feedback import Feedback, Watcher
from seqinfer.bandits.policy import Policy
from seqinfer.bandits.tally import Tally
from seqinfer.numerics import Array

#: An environment's draw of one batch: given its counts, the sums of its outcomes, and their sums of squares or None.
Sampler = Callable[[Array], tuple[Array, Array | None]]
# Past this many arms times batches, a simulated policy updates its chances only once the units have grown by this
# factor. With 1,000 batches that moves a level of 5% by about a third of a point, to the safe side.
_MOST_UPDATED_CELLS, _GROWTH = 4000, 1.1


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
    #: Whether two Beta posteriors may be compared in closed form, and not on the grid that p-values are defined by.
    is_quick: bool = False
    allows_shortcuts: bool = True

    @property
    def takes_shortcuts(self) -> bool:
        return self.allows_shortcuts and self.arms * len(self.sizes) > _MOST_UPDATED_CELLS

    @property
    def needs_chances(self) -> bool:
        return self.policy.uses_chances or bool(self.stop_when_best)

    def _chances(self, tally: Tally, exact: bool) -> Array:
        prior = self.policy.prior
        if self.is_quick and self.arms == 2 and prior and min(prior.a or 0, prior.b or 0) >= 1:
            return self.policy.posterior(tally).best_of_two()
        return self.policy.chances(tally, exact)

    @cached_property
    def _updates(self) -> list[int]:
        """The batches before which a simulated policy looks at its posterior again: all, unless they are very many."""
        is_smooth = self.policy.uses_chances and not self.stop_when_best
        if not (is_smooth and self.takes_shortcuts):
            return list(range(len(self.sizes)))
        updates = []
        units = due = 0.0
        for batch, size in enumerate(self.sizes):
            if units >= due or batch <= self.equal_batches:
                updates.append(batch)
                due = units * _GROWTH
            units += size
        return updates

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
        if best is None and self.needs_chances:
            best = self._chances(tally, exact)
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
        updates = {*self._updates, len(past)}
        best = None
        for batch, size in list(enumerate(self.sizes))[len(past) :]:
            held = None if exact or batch in updates else best
            shares, best = self.decide(watcher.seen if watcher else tally, batch, exact, held)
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

    @property
    def merged(self) -> "Bandit":
        """The design with the batches between two updates as one, where that gives the same final tally."""
        depends_on_batches = self.assignment == "rounded" or self.delay or self.feedback or self.policy.floor_decay
        if depends_on_batches or len(self._updates) == len(self.sizes):
            return self
        return replace(self, sizes=tuple(np.add.reduceat(self.sizes, self._updates).tolist()))

    def run(self, sampler: Sampler, trials: int, rng: np.random.Generator, exact: bool = False) -> Tally:
        """The tally at the end. `exact` works the chances of being best out on the fine grid."""
        return deque(self.batches(sampler, trials, rng, exact), maxlen=1)[0].tally

    def final(self, sampler: Sampler, trials: int, rng: np.random.Generator) -> Tally:
        """The same, for outcomes that do not depend on the batch."""
        return self.merged.run(sampler, trials, rng)

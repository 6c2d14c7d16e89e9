"""Running a bandit: many trials at once, batch by batch."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from seqinfer.bandits import policy as policies
from seqinfer.bandits.policy import Tally
from seqinfer.numerics import Array
from seqinfer.spec.designs import BatchedBandit, Policy

#: Given a batch's counts, the sums of its outcomes, and their sums of squares or None.
Sampler = Callable[[Array], tuple[Array, Array | None]]


@dataclass(frozen=True)
class Bandit:
    arms: int
    sizes: tuple[int, ...]
    policy: Policy
    #: In the limit experiment an arm gets exactly its share.
    assignment: Literal["random", "rounded", "limit"]
    opening: int = 1
    stop_when_best: float | None = None

    @classmethod
    def of(cls, design: BatchedBandit, arms: int) -> "Bandit":
        return cls(arms, design.sizes, design.policy, design.assignment, design.opening_batches, design.stop_when_best)

    @property
    def least_count(self) -> float:
        """About how many units a starved arm ends with."""
        policy = self.policy
        sizes = np.array(self.sizes)
        floor = policy.floor / np.arange(1, len(sizes) + 1) ** policy.floor_decay + (policy.epsilon or 0) / self.arms
        return float(sizes[: self.opening].sum() / self.arms + (sizes * floor)[self.opening :].sum())

    def decide(self, tally: Tally, batch: int, exact: bool = False) -> tuple[Array, Array | None]:
        """Each arm's share of a batch (counted from 0), and its chance of being best if the design works that out."""
        if batch < self.opening:
            return np.full(tally.count.shape, 1 / self.arms), None
        needed = self.policy.rule in policies.FROM_CHANCES or self.stop_when_best
        best = policies.chances(self.policy, tally, exact) if needed else None
        return policies.floored(self.policy, policies.unfloored(self.policy, tally, best), batch), best

    def stops(self, best: Array | None) -> Array | None:
        return None if best is None or not self.stop_when_best else best.max(axis=0) >= self.stop_when_best

    def assign(self, shares: Array, size: int, rng: np.random.Generator) -> Array:
        if self.assignment == "limit":
            return shares * size
        if self.arms == 2:
            second = (
                rng.binomial(size, np.clip(shares[1], 0, 1))
                if self.assignment == "random"
                else np.rint(size * shares[1])
            )
            return np.stack([size - second, second]).astype(float)
        if self.assignment == "random":
            return rng.multinomial(size, (shares / shares.sum(axis=0) * (1 - 1e-12)).T).T.astype(float)
        whole = np.floor(shares * size)
        # Largest remainders, with ties broken at random.
        rank = (whole - shares * size + 1e-9 * rng.random(shares.shape)).argsort(axis=0).argsort(axis=0)
        return whole + (rank < size - whole.sum(axis=0))

    def batches(
        self, sampler: Sampler, trials: int, rng: np.random.Generator, exact: bool = False
    ) -> Iterator[tuple[Array, Array, Tally]]:
        """After each batch: its shares, its counts, and the tally so far."""
        zero = np.zeros((self.arms, trials))
        tally = Tally(zero, zero, zero)
        running = np.ones(trials, bool)
        for batch, size in enumerate(self.sizes):
            shares, best = self.decide(tally, batch, exact)
            counts = self.assign(shares, size, rng)
            if (stops := self.stops(best)) is not None:
                running &= ~stops
                if not running.any():
                    return
                counts = counts * running
            total, squares = sampler(counts)
            squares = None if squares is None or tally.squares is None else tally.squares + squares
            tally = Tally(tally.count + counts, tally.total + total, squares)
            yield shares, counts, tally

    def run(self, sampler: Sampler, trials: int, rng: np.random.Generator, exact: bool = False) -> Tally:
        return deque(self.batches(sampler, trials, rng, exact), maxlen=1)[0][2]

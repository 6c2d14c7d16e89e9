"""Policies that play the arm with the highest index."""

from typing import ClassVar

import numpy as np

from seqinfer.bandits.policy import Policy
from seqinfer.bandits.tally import Tally
from seqinfer.numerics import Array

# Indexes this close, relatively, are tied.
_TIED = 1e-12


class IndexPolicy(Policy):
    """Tied leaders share the batch, less the part `epsilon` that is spread evenly."""

    def index(self, tally: Tally) -> Array:
        """Arms by trials: the number by which the policy ranks the arms."""
        raise NotImplementedError

    def _leaders(self, tally: Tally) -> Array:
        index = self.index(tally)
        highest = index.max(axis=0)
        return index >= highest - _TIED * np.abs(highest)

    def shares(self, tally: Tally, best: Array | None) -> Array:
        leaders = self._leaders(tally)
        spread = self.epsilon or 0.0
        return (1 - spread) * leaders / leaders.sum(axis=0) + spread / len(leaders)

    def is_tied(self, tally: Tally) -> bool:
        return bool(self._leaders(tally).sum() > 1)

    @property
    def can_starve(self) -> bool:
        return not (self.floor or self.epsilon)


class EpsilonGreedy(IndexPolicy):
    def index(self, tally: Tally) -> Array:
        return tally.mean


class UpperConfidenceBound(IndexPolicy):
    """Auer, Cesa-Bianchi and Fischer (2002): mean + sd sqrt(bonus log(total n) / n)."""

    needs_sd: ClassVar[bool] = True
    own_defaults: ClassVar[dict[str, float]] = {"bonus": 2.0}

    def index(self, tally: Tally) -> Array:
        bonus = (self.bonus or 0.0) * np.log(np.maximum(tally.count.sum(axis=0), 2))
        return tally.mean + self.assumed_sd(tally) * np.sqrt(bonus / np.maximum(tally.count, 1e-12))

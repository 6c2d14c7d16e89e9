"""Policies built to find the best arm, which never give the leader much over half of a batch."""

from typing import ClassVar

import numpy as np

from seqinfer.bandits.policy import Policy
from seqinfer.bandits.tally import Tally
from seqinfer.numerics import Array


def _sum_of_others(values: Array) -> Array:
    """For each arm, the sum over the others, without the cancellation of 1 - p."""
    is_largest = np.arange(len(values))[:, None] == values.argmax(axis=0)
    all_but_largest = np.where(is_largest, 0.0, values).sum(axis=0)
    return np.where(is_largest, all_but_largest, np.maximum(values.sum(axis=0) - values, values.max(axis=0)))


class Exploration(Policy):
    """Kasy and Sautmann (2021): shares in proportion to p (1 - p), where p is the chance of being best."""

    uses_chances: ClassVar[bool] = True
    needs_tails: ClassVar[bool] = True

    def shares(self, tally: Tally, best: Array | None) -> Array:
        assert best is not None
        weights = best * _sum_of_others(best)
        return weights / weights.sum(axis=0)


class TopTwo(Policy):
    """Russo (2016): the leader of a posterior draw with chance b, or else the leader of a draw that it loses.

    An arm's share is p (b + (1 - b) sum over the other arms of p / (1 - p)).
    """

    uses_chances: ClassVar[bool] = True
    needs_tails: ClassVar[bool] = True
    own_defaults: ClassVar[dict[str, float]] = {"leader_share": 0.5}

    def shares(self, tally: Tally, best: Array | None) -> Array:
        assert best is not None and self.leader_share is not None
        odds = best / _sum_of_others(best)
        weights = best * (self.leader_share + (1 - self.leader_share) * _sum_of_others(odds))
        return weights / weights.sum(axis=0)

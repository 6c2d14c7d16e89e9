"""Batched OLS (Zhang, Janson and Murphy, 2020): the sum over batches of each one's standardised difference.

Arrays are batches by arms, with a further axis for trials where many are simulated at once.
"""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from seqinfer.bandits.limit_test import LimitTest
from seqinfer.bandits.methods.base import NO_SHARED_BATCH
from seqinfer.bandits.methods.closed_form import ClosedForm
from seqinfer.bandits.methods.skewed import WeightedDifference
from seqinfer.data.tables import Groups
from seqinfer.numerics import Array
from seqinfer.spec.kinds import Method


def _inverse_ses(groups: Groups, variances: Array) -> Array:
    """One over the se of each arm's difference from control in each batch; 0 unless the batch holds both."""
    noise = variances / np.maximum(groups.count, 1e-150)
    both = (groups.count[:, 1:] > 0) & (groups.count[:, :1] > 0)
    return np.where(both, (noise[:, 1:] + noise[:, :1]) ** -0.5, 0.0)


def batched_ols(groups: Groups, variances: Array, planned: int | None = None) -> tuple[Array, Array]:
    """Each arm's estimate against control and its standard error, which is infinite if no batch holds both.

    Each batch's difference gets weight 1 / se, so the estimate's se is sqrt(batches) / sum(1 / se). For a trial that
    could stop early, `planned` is the planned number of batches, which stands in for the number seen.
    """
    weights = _inverse_ses(groups, variances)
    batches = (weights > 0).sum(axis=0)
    total = np.maximum(weights.sum(axis=0), 1e-300)
    estimate = (weights * (groups.mean[:, 1:] - groups.mean[:, :1])).sum(axis=0) / total
    return estimate, np.where(batches > 0, np.sqrt(planned or batches) / total, np.inf)


class BatchedOls(ClosedForm):
    drift_proof_name: ClassVar[str] = "batched OLS"

    @cached_property
    def _variances(self) -> Array:
        """From the spread inside each arm and batch, which a drifting baseline does not inflate."""
        choice = self.log.choice
        groups = self.log.replay.groups
        squares = np.maximum(groups.squares.sum(axis=0), 0)
        df = np.maximum(groups.count - 1, 0).sum(axis=0)
        if choice.label not in ("pooled", "per-arm") or not (df.sum() and squares.sum()):
            return choice.variances
        pooled = squares.sum() / df.sum()
        return (squares + pooled) / (df + 1) if choice.per_arm else np.full(len(df), pooled)

    @cached_property
    def _estimates(self) -> tuple[Array, Array]:
        replay = self.log.replay
        return batched_ols(
            replay.groups, self._variances, len(replay.bandit.sizes) if replay.could_stop_early else None
        )

    def difference(self, arm: int) -> WeightedDifference | str:
        estimate, se = (float(each[arm - 1]) for each in self._estimates)
        if se == math.inf:
            return NO_SHARED_BATCH
        groups = self.log.replay.groups
        weights = _inverse_ses(groups, self._variances)[:, [arm - 1] * 2]
        pair = [0, arm]
        return WeightedDifference(
            estimate, se, weights / weights.sum(axis=0), groups.count[:, pair], self._variances[pair]
        )

    @classmethod
    def in_the_limit(cls, limit: LimitTest, groups: Groups, shares: Array) -> tuple[Array, Array]:
        bandit = limit.process.bandit
        variances = np.square(limit.process.sds)[:, None]
        return batched_ols(groups, variances, len(bandit.sizes) if bandit.stop_when_best else None)


BATCHED_OLS = Method(
    title="Batched OLS",
    description="batched ordinary least squares (Zhang et al., 2020)",
    needs="a policy",
    closed_form=True,
    bandit_test=BatchedOls,
)

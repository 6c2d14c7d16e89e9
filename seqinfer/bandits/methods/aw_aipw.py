"""Adaptively weighted augmented inverse-probability weighting (Hadad, Hirshberg, Zhan, Wager and Athey, 2021).

Arrays are batches by arms, with a further axis for trials where many are simulated at once. Units of a batch share a
propensity and a weight, so the order of the rows cannot matter.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np

from seqinfer.bandits.limit_test import LimitTest
from seqinfer.bandits.methods.base import NEVER_PLAYED
from seqinfer.bandits.methods.closed_form import ClosedForm
from seqinfer.bandits.methods.skewed import WeightedDifference
from seqinfer.bandits.policy import Policy
from seqinfer.data.tables import Groups
from seqinfer.numerics import Array
from seqinfer.spec.kinds import Method
from seqinfer.spec.sections import TestSettings

# The rate of decay that two-point weights assume when the floor itself does not decay.
_DECAY = 0.7
_LEAST_CHANCE = 1e-12


def _decay(test: TestSettings, policy: Policy) -> float | None:
    return policy.floor_decay if test.aipw_weights == "two-point" else None


def _variance_shares(chance: Array, size: Array, decay: float | None) -> Array:
    """The part of each arm's variance given to each batch, by breaking a stick.

    Two-point weights break off, at each batch, the mean of what would be right if the arm's propensity stayed high
    and if it fell as batch^-decay, weighted by the propensity itself.
    """
    if decay is None:
        return size / size.sum(axis=0)
    fading = size * np.ones_like(size).cumsum(axis=0) ** -(decay or _DECAY)
    if_steady, if_fading = (each / each[::-1].cumsum(axis=0)[::-1] for each in (size, fading))
    broken_off = chance * if_steady + (1 - chance) * if_fading
    left = np.concatenate([np.ones_like(broken_off[:1]), np.cumprod(1 - broken_off, axis=0)[:-1]])
    return broken_off * left


def _weights(chance: Array, size: Array, decay: float | None) -> Array:
    """Each unit's weight h, for which h^2 / propensity is its part of the variance."""
    return np.sqrt(chance * _variance_shares(chance, size, decay) / size)


def aw_aipw(groups: Groups, propensity: Array, variances: Array, decay: float | None) -> tuple[Array, Array]:
    """Each arm's estimate against control and its se: with constant weights if `decay` is None, else two-point.

    A unit's score for an arm is m + 1{in that arm} (y - m) / propensity, where m is the arm's mean in earlier batches.
    """
    size = groups.count.sum(axis=1, keepdims=True)
    count = groups.count.cumsum(axis=0)
    total = (groups.count * groups.mean).cumsum(axis=0)
    overall = total.sum(axis=1, keepdims=True) / size.cumsum(axis=0)
    running = np.where(count > 0, total / np.maximum(count, 1e-300), overall)
    earlier = np.concatenate([running[:1], running[:-1]])
    chance = np.maximum(propensity, _LEAST_CHANCE)
    scores = size * earlier + groups.count * (groups.mean - earlier) / chance
    weights = _weights(chance, size, decay)
    total_weight = (weights * size).sum(axis=0)
    mean = (weights * scores).sum(axis=0) / total_weight
    variance = variances * (weights**2 * groups.count / chance**2).sum(axis=0) / total_weight**2
    return mean[1:] - mean[:1], np.sqrt(variance[1:] + variance[:1])


class AwAipw(ClosedForm):
    allows_stopping: ClassVar[bool] = False

    @cached_property
    def _propensities(self) -> Array | str:
        """Those logged, or else the policy's; or the reason why the method does not apply."""
        replay = self.log.replay
        groups = replay.groups
        if replay.could_stop_early:
            return "AW-AIPW needs a fixed number of batches. Use batched OLS."
        if replay.bandit.policy.can_starve:
            return "AW-AIPW needs every arm to keep some chance, and this policy has no floor. Use the default test."
        realised = groups.count / groups.count.sum(axis=1, keepdims=True)
        if replay.bandit.assignment == "rounded":
            return realised
        if groups.propensity is not None:
            unlogged = realised if replay.shares is None else replay.shares
            return np.where(np.isnan(groups.propensity), unlogged, groups.propensity)
        if replay.shares is None:
            return "AW-AIPW needs the policy or a column 'propensity'. Give one, or use batched OLS."
        return replay.shares

    def difference(self, arm: int) -> WeightedDifference | str:
        choice = self.log.choice
        groups = self.log.replay.groups
        pair = [0, arm]
        if isinstance(self._propensities, str):
            return self._propensities
        if not choice.count[pair].all():
            return NEVER_PLAYED
        decay = _decay(self.log.design.test, self.log.replay.bandit.policy)
        estimate, se = (float(each[arm - 1]) for each in aw_aipw(groups, self._propensities, choice.variances, decay))
        size = groups.count.sum(axis=1, keepdims=True)
        chance = np.maximum(self._propensities, _LEAST_CHANCE)
        weights = _weights(chance, size, decay)
        coefficients = weights * groups.count / chance / (weights * size).sum(axis=0)
        return WeightedDifference(estimate, se, coefficients[:, pair], groups.count[:, pair], choice.variances[pair])

    @classmethod
    def in_the_limit(cls, limit: LimitTest, groups: Groups, shares: Array) -> tuple[Array, Array]:
        variances = np.square(limit.process.sds)[:, None]
        return aw_aipw(groups, shares, variances, _decay(limit.design.test, limit.process.bandit.policy))


AW_AIPW = Method(
    title="AW-AIPW",
    description="adaptively weighted augmented inverse-probability weighting (Hadad et al., 2021)",
    needs="a policy",
    closed_form=True,
    bandit_test=AwAipw,
)

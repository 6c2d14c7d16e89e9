"""What batched OLS and AW-AIPW share. Each weights a batch by what was known before it, so its z is near normal."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from seqinfer.bandits.engine import Step, by_batch
from seqinfer.bandits.environments import samplers
from seqinfer.bandits.limit_test import LimitTest
from seqinfer.bandits.methods.base import BanditTest, NullFigures, Rejects, Tested, stopping_inflation
from seqinfer.bandits.methods.skewed import RareEvents, SkewedOutcomes, SkewedTest, WeightedDifference
from seqinfer.checks import skew
from seqinfer.data.tables import Groups
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.normal_theory import z_test
from seqinfer.numerics import Array, blocks, normal_cutoff, stream
from seqinfer.sections.power import with_simulated_power

# Simulated trials for each power, which then has a standard error of at most 0.005; and the cells kept at once.
_POWER_DRAWS, _MOST_CELLS = 10_000, 1_000_000


class ClosedForm(BanditTest):
    is_simulated: ClassVar[bool] = False

    @abstractmethod
    def difference(self, arm: int) -> WeightedDifference | str:
        """An arm against control, or the reason why there is no estimate."""

    @classmethod
    @abstractmethod
    def in_the_limit(cls, limit: LimitTest, groups: Groups, shares: Array) -> tuple[Array, Array]:
        """Each arm's estimate and se in simulated trials, which are the last axis of `groups` and `shares`."""

    def _skewed(self, difference: WeightedDifference, arm: int) -> SkewedTest | None:
        """The test that allows for skew, if the outcomes have any that can be allowed for."""
        outcome = self.log.outcome
        choice = self.log.choice
        if outcome.distribution.counts_events and not outcome.sd:
            return RareEvents(difference, outcome.distribution, choice.mean[[0, arm]], choice.seen_dispersion)
        if choice.skewness:
            return SkewedOutcomes(difference, choice.skewness, choice.per_arm)
        return None

    def tail_error(self, arm: int, null: float) -> float:
        """By how much skew moves a tail of 2.5%, if it is not allowed for."""
        difference = self.difference(arm)
        test = None if isinstance(difference, str) else self._skewed(difference, arm)
        if test is None:
            return 0.0
        own_variances = self.log.choice.per_arm and isinstance(test, RareEvents)
        return abs(test.skewness(null)) * (skew.STUDENTISED_TAIL_ERROR if own_variances else skew.TAIL_ERROR)

    def contrast(self, arm: int, hypothesis: Hypothesis) -> Tested:
        difference = self.difference(arm)
        if isinstance(difference, str):
            return difference
        inflation = stopping_inflation(self.log.replay.could_stop_early)
        least_error = skew.MATERIAL if self.log.corrections.skew else skew.LARGE
        skewed = self._skewed(difference, arm)
        if skewed and self.tail_error(arm, hypothesis.null) >= least_error:
            return skewed.test(hypothesis, inflation)
        return z_test(difference.estimate, difference.se, hypothesis, inflation)

    @classmethod
    def planned(cls, limit: LimitTest, hypothesis: Hypothesis) -> NullFigures:
        envelopes = limit.power(hypothesis)[1]
        drifts = [limit.design.estimand.to_drift(effect) for effect in envelopes.effects]
        power = [cls._power(limit, hypothesis, drift) for drift in drifts]
        return NullFigures(power=with_simulated_power(envelopes, power, 0.5 / math.sqrt(_POWER_DRAWS)))

    @classmethod
    def _power(cls, limit: LimitTest, hypothesis: Hypothesis, effect: float) -> float:
        """The share of simulated trials, in which the last arm has this effect, with some arm found to differ."""
        bandit = limit.process.bandit
        rng = stream(limit.design.calibration.seed)
        means = np.where(np.arange(bandit.arms) == bandit.arms - 1, effect / limit.sd, 0.0)[:, None]
        sampler = samplers.normal(means, np.array(limit.process.sds)[:, None], rng)
        rejects = cls.rejects_in_the_limit(limit, hypothesis)
        rejections = 0
        for _, trials in blocks(_POWER_DRAWS, max(_MOST_CELLS // (bandit.arms * len(bandit.sizes)), 1)):
            rejections += int(rejects(list(bandit.batches(sampler, trials, rng)), rng).sum())
        return rejections / _POWER_DRAWS

    @classmethod
    def rejects_in_the_limit(cls, limit: LimitTest, hypothesis: Hypothesis) -> Rejects:
        """Whether some arm is found to differ."""
        bandit = limit.process.bandit
        inflation = stopping_inflation(bool(bandit.stop_when_best))
        cutoff = normal_cutoff(hypothesis.alpha / (bandit.arms - 1) / hypothesis.sides / inflation)

        def rejects(steps: Sequence[Step], rng: np.random.Generator) -> Array:
            count, total = by_batch(steps)
            groups = Groups(count, total / np.maximum(count, 1e-300), np.zeros_like(count))
            estimate, se = cls.in_the_limit(limit, groups, np.array([step.shares for step in steps]))
            z = (estimate - hypothesis.null / limit.sd) / se
            extreme = hypothesis.side * z if hypothesis.side else np.abs(z)
            return extreme.max(axis=0) >= cutoff

        return rejects

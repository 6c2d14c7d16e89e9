"""A bandit's limit experiment, in units of the outcome's sd."""

import math
from dataclasses import dataclass, replace

import numpy as np

from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.environments import samplers
from seqinfer.bandits.feedback import Feedback
from seqinfer.bandits.tally import Tally
from seqinfer.numerics import Array

# An estimated sd is rounded to 2%, far inside its own error, so that similar trials share a calibration.
_ESTIMATED_STEP, _KNOWN_STEP = 0.02, 1e-9


def last_against_rest(mean: Array, precision: Array) -> tuple[Array, Array]:
    """Score and information for the last arm against the others pooled; with two arms, the usual S and I."""
    rest = precision[:-1].sum(axis=0)
    information = rest * precision[-1] / (rest + precision[-1])
    rest_mean = (precision[:-1] * mean[:-1]).sum(axis=0) / np.maximum(rest, 1e-300)
    return information * (mean[-1] - rest_mean), information


def heterogeneity(mean: Array, precision: Array, spread: Array | float) -> Array:
    """The log likelihood ratio of arm means scattered normally, with sd `spread`, against equal means.

    It is that of the differences between arms, so their common level drops out.
    """
    shrunk = precision / (1 + spread**2 * precision)

    def scatter(weights: Array) -> Array:
        centre = (weights * mean).sum(axis=0) / weights.sum(axis=0)
        return (weights * (mean - centre) ** 2).sum(axis=0) + np.log(weights.sum(axis=0))

    return (scatter(precision) - scatter(shrunk) - np.log1p(spread**2 * precision).sum(axis=0)) / 2


@dataclass(frozen=True)
class LimitBandit:
    """A bandit whose arms get exactly their shares, with normal outcomes of these sds."""

    bandit: Bandit
    sds: tuple[float, ...]
    #: The sd of the weight on each arm's mean, for the test that three or more arms are equal.
    spread: float = 0.0

    @classmethod
    def of(cls, bandit: Bandit, variances: Array, estimated: bool, level: float = 0.0) -> tuple["LimitBandit", float]:
        """The limit of a bandit with these outcome variances about this level, and its unit. Any prior vanishes."""
        unit = math.sqrt(float(variances.mean()))
        step = _ESTIMATED_STEP if estimated else _KNOWN_STEP

        def relative(sd: Array) -> tuple[float, ...]:
            steps = np.round(np.log(np.maximum(sd / unit, 1e-6)) / step)
            return tuple(np.exp(steps * step).tolist())

        sds = relative(np.sqrt(variances))
        if not bandit.policy.ignores_level:
            # The limit holds the common level fixed. The policy gets rewards on their own scale, about that level.
            feedback = bandit.feedback or Feedback()
            seen_level = feedback.slope * level + float(np.mean(feedback.offsets))
            feedback = replace(feedback.for_outcomes(level, unit), level=seen_level)
            return cls(replace(bandit, assignment="limit", feedback=feedback), sds), unit
        stated = bandit.policy.sd
        assumed = (1.0,) if stated == "running" else sds
        if bandit.feedback:
            assumed = relative(np.array([bandit.feedback.sd]))
            bandit = replace(bandit, feedback=bandit.feedback.for_outcomes(0.0, unit).in_unit(unit))
        if isinstance(stated, tuple):
            assumed = relative(np.array(stated))
        policy = bandit.policy.model_copy(update={"sd": assumed, "prior": None})
        return cls(replace(bandit, policy=policy, assignment="limit"), sds), unit

    @property
    def arm_se(self) -> float:
        """The standard error of one arm's mean in the balanced fixed design."""
        return math.sqrt(self.bandit.arms / sum(self.bandit.sizes))

    @property
    def balanced_se(self) -> float:
        """That of a difference of two."""
        return math.sqrt(2) * self.arm_se

    def run(self, means: Array, trials: int, rng: np.random.Generator) -> Tally:
        """Trials on normal outcomes with these means, which are arms by trials or by one."""
        return self.bandit.final(samplers.normal(means, np.array(self.sds)[:, None], rng), trials, rng)

    def precision(self, tally: Tally) -> Array:
        """One over the variance of each arm's mean."""
        return tally.count / np.square(self.sds)[:, None]

    def simulate(self, effects: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Trials in which the last arm is better than all others by the effect.

        Among many arms, the mark has a row for each trial: the heterogeneity, then each arm's score against the rest,
        then each one's information.
        """
        means = np.zeros((self.bandit.arms, len(effects)))
        means[-1] = effects
        tally = self.run(means, len(effects), rng)
        mean = tally.mean
        precision = self.precision(tally)
        if not self.spread:
            return *last_against_rest(mean, precision), np.zeros(len(effects), bool)
        total = precision.sum(axis=0)
        scores = precision * (mean - (precision * mean).sum(axis=0) / total)
        mark = np.vstack([heterogeneity(mean, precision, self.spread), scores, precision * (1 - precision / total)])
        return *last_against_rest(mean, precision), mark.T

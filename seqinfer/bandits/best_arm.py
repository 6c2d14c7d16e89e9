"""Which arm is best, and how good it really is.

Each batch counts by the root of an arm's units in it, as in batched OLS, so that an arm's z is normal however it came
to be played.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqinfer import result
from seqinfer.bandits.logged import LoggedBandit
from seqinfer.bandits.methods.base import BanditTest, stopping_inflation
from seqinfer.bandits.within_batches import Cells, Scores
from seqinfer.inference.selection import of_winner
from seqinfer.numerics import INF, Array
from seqinfer.sections import rounding
from seqinfer.sections.verdict import confidence

_STOPPED = "The interval allows for the early stop, but the estimate does not, and tends to flatter the arm."
_DRIFTS = "The baseline moves, so that mean leans toward the batches in which the arm was played most."


@dataclass(frozen=True)
class BestArm:
    test: BanditTest
    #: Whether the baseline evidently moves, so that arms must be ranked within batches.
    drifts: bool

    @property
    def log(self) -> LoggedBandit:
        return self.test.log

    @property
    def _way(self) -> int:
        """Best is highest, unless the test is for less."""
        return self.log.design.test.side or 1

    @cached_property
    def _variances(self) -> Array:
        choice = self.log.choice
        kind = self.log.outcome.distribution
        if kind.is_binary and not self.log.outcome.sd:
            # Agresti and Caffo's extra success and failure keep a small arm's variance away from 0.
            return kind.variance_at((choice.count * choice.mean + 1) / (choice.count + 2))
        if self._is_count:
            # A count's variance rises with its mean, so a pooled one is too small for the winner.
            rates = (choice.count * choice.mean + 1) / np.maximum(choice.count, 1)
            return np.maximum(choice.variances, choice.seen_dispersion * rates)
        return choice.variances

    @property
    def _is_count(self) -> bool:
        return self.log.outcome.distribution.cells == "count" and not self.log.outcome.sd

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        """Each arm's weighted mean and its se, which is infinite if the arm was never played."""
        groups = self.log.replay.groups
        weights = np.sqrt(groups.count)
        total = np.maximum(weights.sum(axis=0), 1e-300)
        se = np.sqrt(self._variances * (weights > 0).sum(axis=0)) / total
        return (weights * groups.mean).sum(axis=0) / total, np.where(weights.any(axis=0), se, INF)

    @cached_property
    def _merit(self) -> Array:
        """The mean less one se, so that a starved arm does not win by luck."""
        mean, se = self._means
        if self.drifts:
            groups = self.log.replay.groups
            cells = Cells(groups.count[..., None], (groups.count * (groups.mean - self.log.choice.level))[..., None])
            mean = Scores.within(cells, np.ones(1)).against_control()[0][:, 0]
        return self._way * mean - se

    def _could_be_best(self, winner: int) -> Array:
        """Gupta's (1965) subset: the arms that no other clearly beats. It holds the best with chance 1 - alpha."""
        difference, reach = self.test.pairs(self.log.design.test.level / (self.log.arms - 1))
        return (self._way * difference < reach).all(axis=0) | (np.arange(self.log.arms) == winner)

    def _moved(self, winner: int, shift: float) -> float:
        """The mean so many standard errors from the winner's. A rate has its own, as in Wilson's interval."""
        mean, se = (float(each[winner]) for each in self._means)
        kind = self.log.outcome.distribution
        if self._is_count:
            # What one event adds to the mean.
            event = se**2 / (mean + 1 / self.log.choice.count[winner])
            return max(mean + shift**2 * event / 2 + shift * math.sqrt(mean * event + (shift * event / 2) ** 2), 0.0)
        if not kind.is_binary or self.log.outcome.sd:
            return mean + shift * se if kind.is_continuous else max(mean + shift * se, 0.0)
        size = float(self._variances[winner]) / se**2
        spread = math.sqrt(max(mean * (1 - mean), 0.0) / size + (shift / size / 2) ** 2)
        return (mean + shift**2 / size / 2 + shift * spread) / (1 + shift**2 / size)

    def section(self) -> result.Best:
        arms = self.log.arms
        labels = self.log.design.estimand.arms or ()
        alpha = self.log.design.test.level
        winner, runner_up = np.argsort(-self._merit, kind="stable")[:2].tolist()
        se = float(self._means[1][winner])
        room = float(self._merit[winner] - self._merit[runner_up]) / se
        replay = self.log.replay
        stopped_early = replay.has_ended and len(replay.groups.count) < len(replay.bandit.sizes)
        level = alpha / stopping_inflation(self.log.replay.could_stop_early)
        low, estimate, high = sorted(self._moved(winner, self._way * shift) for shift in of_winner(room, arms, level))
        lead, reach = (float(each[winner, runner_up]) for each in self.test.pairs(alpha / (arms * (arms - 1))))
        observed = float(self.log.choice.mean[winner] - self.log.choice.mean[runner_up])
        # A rate's added success and failure can swamp a small arm's own events.
        is_swamped = self.log.outcome.distribution.is_binary and lead < 0 < observed and not self.drifts

        def of_lead(value: float) -> float | None:
            return rounding.to_error(value, reach / 300) if math.isfinite(reach) else None

        return result.Best(
            arm=labels[winner],
            naive=rounding.finite(float(self.log.choice.mean[winner])),
            estimate=rounding.to_error(estimate, se / 1000),
            lower=rounding.to_error(low, se / 1000),
            upper=rounding.to_error(high, se / 1000),
            level=confidence(alpha),
            runner_up=labels[runner_up],
            lead=of_lead(observed if is_swamped else lead),
            lead_lower=of_lead(lead - reach),
            lead_upper=of_lead(lead + reach),
            could_be_best=tuple(label for label, kept in zip(labels, self._could_be_best(winner), strict=True) if kept),
            note=" ".join([_STOPPED] * stopped_early + [_DRIFTS] * self.drifts) or None,
        )


def as_tested(best: result.Best, tested: result.Result) -> result.Best:
    """With two arms the lead is the effect itself, so the main test's interval says which could be best."""
    ends = tested.effect.two_sided or tested.effect
    if tested.effect.estimate is None or ends.lower is None or ends.upper is None:
        return best
    sign = 1 if best.arm == tested.arms[1].label else -1
    lower, upper = sorted((sign * ends.lower, sign * ends.upper))
    is_clear = upper < 0 if tested.test.alternative == "less" else lower > 0
    could_be_best = (best.arm,) if is_clear else tuple(arm.label for arm in tested.arms)
    return replace(
        best, lead=sign * tested.effect.estimate, lead_lower=lower, lead_upper=upper, could_be_best=could_be_best
    )

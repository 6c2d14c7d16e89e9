"""What a test of a bandit must give, and the ordinary test that the others are shown beside."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy import special

from seqinfer import result
from seqinfer.bandits.engine import Step
from seqinfer.bandits.limit_test import LimitTest
from seqinfer.bandits.logged import LoggedBandit
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.normal_theory import z_test
from seqinfer.multiplicity.adjustments import bonferroni
from seqinfer.numerics import INF, Array, normal_cutoff

#: A test's result, or the reason why there is none.
Tested = TestResult | str
#: Given each batch of some trials in the limit experiment, and a generator: whether each trial is rejected.
Rejects = Callable[[Sequence[Step], np.random.Generator], Array]
NEVER_PLAYED = "An arm of the pair was never played."
NO_SHARED_BATCH = "No batch holds both arms."


@dataclass(frozen=True)
class NullFigures:
    """What a full result shows of a test, beside its verdict."""

    critical_values: result.CriticalValues = field(default_factory=result.CriticalValues)
    power: result.Power = field(default_factory=result.Power)
    null_law: Callable[[], result.NullLaw] | None = None


def stopping_inflation(could_stop_early: bool) -> float:
    """By reflection, a sum stopped at any batch is at most twice as likely to be extreme as the full sum."""
    return 2.0 if could_stop_early else 1.0


class BanditTest(ABC):
    """One test of one log. It may keep what it works out, since several contrasts ask for the same."""

    #: If it holds however the baseline moves, its name in a sentence.
    drift_proof_name: ClassVar[str] = ""
    is_simulated: ClassVar[bool] = True
    #: Whether it can be run on a trial that stops by `stop_when_best`.
    allows_stopping: ClassVar[bool] = True
    #: How many trials of the limit experiment it can judge in about a second.
    trials_judged: ClassVar[int] = 20_000

    def __init__(self, log: LoggedBandit, *, is_main: bool = False) -> None:
        self.log = log
        self.is_main = is_main

    @abstractmethod
    def contrast(self, arm: int, hypothesis: Hypothesis) -> Tested:
        """One arm against control, with no allowance for the other arms' tests."""

    def overall(self, hypothesis: Hypothesis) -> Tested:
        """The trial's main test."""
        return self.contrast(1, hypothesis) if self.log.arms == 2 else self.any_differs(hypothesis)

    def any_differs(self, hypothesis: Hypothesis) -> Tested:
        """The test that no arm differs from control: the smallest adjusted p-value among the contrasts."""
        arms = list(range(1, self.log.arms))
        adjusted = self.adjusted_among(arms, hypothesis)
        pairs = zip(adjusted, (self.contrast(arm, hypothesis) for arm in arms), strict=True)
        tested = [(each, own) for each, own in pairs if isinstance(each, TestResult) and isinstance(own, TestResult)]
        if not tested:
            return adjusted[0]
        # Adjusted p-values tie at 1, and the arm's own then says which leads.
        return min(tested, key=lambda pair: (pair[0].p_value, pair[1].p_value))[0]

    @property
    def steps_down(self) -> bool:
        return self.log.design.test.contrasts == "step-down"

    def among(self, arms: list[int], hypothesis: Hypothesis) -> list[Tested] | None:
        """Each of these arms against the law of the most extreme of them, if they are all null and the test has it."""
        return None

    def simultaneous(self, arms: list[int], hypothesis: Hypothesis) -> list[Tested] | None:
        """Intervals from the joint law, which cover for all arms at once, if the test has it."""
        return None

    def adjusted_among(self, arms: list[int], hypothesis: Hypothesis) -> list[Tested]:
        """Each arm's p-value in a family of these: Bonferroni's, or that of the joint law where it is smaller."""
        alone = [self.contrast(arm, hypothesis) for arm in arms]
        joint = (self.among(arms, hypothesis) if self.steps_down else None) or alone
        adjusted: list[Tested] = []
        for own, together in zip(alone, joint, strict=True):
            if isinstance(own, str) or isinstance(together, str):
                adjusted.append(own)
                continue
            bound = bonferroni(own, len(arms))
            is_smaller = joint is not alone and together.p_value < bound.p_value
            adjusted.append(TestResult(max(together.p_value, own.p_value), together.error) if is_smaller else bound)
        return adjusted

    def pairs(self, tail: float) -> tuple[Array, Array]:
        """Arms by arms: the first's mean less the second's, and the error that it passes with this chance one way.

        Unless a test knows better, this is batched OLS.
        """
        replay = self.log.replay
        weighted, total, batches = np.zeros((3, self.log.arms, self.log.arms))
        for count, mean in zip(replay.groups.count, replay.groups.mean, strict=True):
            noise = np.where(count > 0, self.log.choice.variances / np.maximum(count, 1), INF)
            weights = np.add.outer(noise, noise) ** -0.5
            weighted += weights * np.subtract.outer(mean, mean)
            total += weights
            batches += weights > 0
        total = np.maximum(total, 1e-150)
        se = np.where(
            batches > 0, np.sqrt(len(replay.bandit.sizes) if replay.could_stop_early else batches) / total, INF
        )
        return weighted / total, se * normal_cutoff(tail / stopping_inflation(replay.could_stop_early))

    def statistic(self, hypothesis: Hypothesis) -> float | None:
        """The observed log likelihood ratio, if the overall test has one. Its estimate is then median-unbiased."""
        return None

    def calibration(self) -> result.Calibration:
        """How the overall test is calibrated."""
        return result.Calibration(method="exact", variance=self.log.choice.label)

    def figures(self, hypothesis: Hypothesis) -> NullFigures:
        """For a log that followed a known policy. Among many arms, power is had only for two-sided equality."""
        if self.log.arms > 2 and (hypothesis.side or hypothesis.null):
            return NullFigures()
        return self.planned(self.log.limit, hypothesis)

    @classmethod
    def planned(cls, limit: LimitTest, hypothesis: Hypothesis) -> NullFigures:
        """The test's figures in the limit experiment."""
        return NullFigures()

    @classmethod
    def rejects_in_the_limit(cls, limit: LimitTest, hypothesis: Hypothesis) -> Rejects | None:
        """The test as it judges trials of the limit experiment, if it can be put to many at once."""
        return None


class Ordinary(BanditTest):
    """The z-test, or the chi-square test of equal means, that takes no notice of the policy."""

    def contrast(self, arm: int, hypothesis: Hypothesis) -> Tested:
        choice = self.log.choice
        pair = [0, arm]
        if not choice.count[pair].all():
            return NEVER_PLAYED
        se = math.sqrt((choice.variances / np.maximum(choice.count, 1))[pair].sum())
        return z_test(float(choice.mean[arm] - choice.mean[0]), se, hypothesis)

    def overall(self, hypothesis: Hypothesis) -> Tested:
        if self.log.arms == 2 or self.log.by_contrasts:
            return super().overall(hypothesis)
        choice = self.log.choice
        precision = choice.count / choice.variances
        centre = (precision * choice.mean).sum() / precision.sum()
        scatter = float((precision * (choice.mean - centre) ** 2).sum())
        p_value = float(special.chdtrc((choice.count > 0).sum() - 1, scatter))
        return TestResult(p_value, p_value * 1e-8)

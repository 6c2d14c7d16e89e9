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
from seqinfer.numerics import Array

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
        """The test that no arm differs from control: the smallest p-value among the contrasts, by Bonferroni's rule."""
        contrasts = [self.contrast(arm, hypothesis) for arm in range(1, self.log.arms)]
        tested = [each for each in contrasts if isinstance(each, TestResult)]
        if not tested:
            return contrasts[0]
        return bonferroni(min(tested, key=lambda each: each.p_value), len(contrasts))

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

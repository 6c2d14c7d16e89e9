"""Batched OLS and AW-AIPW where a small arm leaves the estimate far from normal: rare events, or skewed outcomes."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from seqinfer.inference.hypothesis import Evidence, Hypothesis, TestResult, with_interval
from seqinfer.inference.intervals import Window
from seqinfer.numerics import Array, log_p_of
from seqinfer.outcomes.families import less_skew
from seqinfer.outcomes.restricted import restricted_pair
from seqinfer.spec.kinds import Distribution

# From this skewness, about ten expected events in the small arm, one event moves z enough to need a continuity
# correction.
_COARSE = 0.3


@dataclass(frozen=True)
class WeightedDifference:
    """An estimate that is a weighted sum of two arms' batch means. Arrays are batches by two, control first."""

    estimate: float
    se: float
    coefficients: Array
    count: Array
    #: The variances of one unit that gave `se`.
    variances: Array

    def power_sums(self, power: int) -> Array:
        """For each arm, the sum over its units of their weights to this power."""
        return (self.coefficients**power / np.maximum(self.count, 1) ** (power - 1)).sum(axis=0)

    def law(self, variances: Array, third_cumulants: Array) -> tuple[float, float]:
        """The se and the skewness of the estimate, if one unit of each arm has these cumulants."""
        variance = max(float(variances @ self.power_sums(2)), 1e-200)
        third = float(np.diff(third_cumulants * self.power_sums(3))[0])
        return self.se * math.sqrt(variance / float(self.variances @ self.power_sums(2))), third / variance**1.5


@dataclass(frozen=True)
class SkewedTest(ABC):
    difference: WeightedDifference

    @abstractmethod
    def skewness(self, effect: float) -> float:
        """The skewness of the estimate under this effect."""

    @abstractmethod
    def z(self, effect: float) -> float:
        """The normal deviate with the same tail as the estimate, under this effect."""

    def test(self, hypothesis: Hypothesis, inflation: float) -> TestResult:
        """The test with its p-value multiplied by `inflation`, and the effects that it accepts."""

        def log_p(effect: float, side: int) -> float:
            return min(log_p_of(self.z(effect), side) + math.log(inflation), 0.0)

        estimate = self.difference.estimate
        se = self.difference.se
        window = Window(estimate, se, 1e-6, True, hypothesis.low, hypothesis.high)
        evidence = Evidence(log_p, lambda effect, side: log_p_of((estimate - effect) / se, side), window, monotone=True)
        p_value = math.exp(log_p(hypothesis.null, hypothesis.side))
        tested = with_interval(TestResult(p_value, p_value * 1e-6, resolution=se * 1e-4), evidence, hypothesis)
        return replace(tested, estimate=estimate)


@dataclass(frozen=True)
class RareEvents(SkewedTest):
    """The score test: each hypothesised effect has the variance and skewness of its own most likely rates."""

    kind: Distribution
    #: The two arms' overall means.
    means: Array
    dispersion: float = 1.0

    def _law(self, effect: float) -> tuple[float, float]:
        rates = restricted_pair(self.difference.count.sum(axis=0), self.means, effect, self.kind)
        assert self.kind.third_cumulant is not None
        third = self.kind.third_cumulant(rates, np.array(self.dispersion))
        return self.difference.law(self.dispersion * self.kind.variance_at(rates), third)

    def skewness(self, effect: float) -> float:
        return self._law(effect)[1]

    def z(self, effect: float) -> float:
        se, skewness = self._law(effect)
        gap = self.difference.estimate - effect
        one_event = float((self.difference.power_sums(2) / self.difference.power_sums(1)).max())
        # The correction comes in gradually, so that z falls steadily as the effect rises.
        correction = one_event / 2 * min((skewness / _COARSE) ** 2, 1.0)
        z = math.copysign(max(abs(gap) - correction, 0.0), gap) / se
        return float(less_skew(np.array(z), np.array(skewness)))


@dataclass(frozen=True)
class SkewedOutcomes(SkewedTest):
    """Continuous outcomes of a skewness that is estimated from all arms together."""

    outcome_skewness: float
    #: Whether each arm has its own variance. That turns the skew of z the other way, and doubles it.
    studentised: bool

    def skewness(self, effect: float) -> float:
        variances = self.difference.variances
        skewness = self.difference.law(variances, self.outcome_skewness * variances**1.5)[1]
        return -2 * skewness if self.studentised else skewness

    def z(self, effect: float) -> float:
        z = (self.difference.estimate - effect) / self.difference.se
        corrected = float(less_skew(np.array(z), np.array(self.skewness(effect))))
        # The gamma law's short tail is shorter than that of real outcomes, so it is not trusted to add evidence.
        return min((z, corrected), key=abs)

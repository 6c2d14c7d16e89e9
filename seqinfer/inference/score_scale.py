"""Intervals by inverting a score test, where the variance changes with the effect.

The limit experiment holds the information fixed, so its interval is one for the drift: the effect that would give the
observed z if the variance never changed. Each drift belongs to the effect whose score test has the z that the drift
leaves. Mapping the ends in that way keeps the p-value at the margin, and at a first look gives the score interval
itself: Wilson's, Koopman's, or that of the partial likelihood.
"""

import math
from dataclasses import dataclass, replace

from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.numerics import INF, solve
from seqinfer.outcomes.path import Path, ScoreTest

# The interval with a fixed variance stands unless one of its ends is too near by this much in z, which would raise a
# tail of 2.5% to 3%. Errors at the two ends have opposite signs, so coverage falls by much less.
_LARGEST_SHORTFALL = 0.08
# An end is sought this many standard errors out, and this far on the log scale at most, before it counts as infinite.
_REACH = 1e4
_LOG_REACH = 20.0
_LOG_OF_ZERO = -1000.0


@dataclass(frozen=True)
class ScoreScale:
    """The map between effects and drifts at one look. Both are measured from the margin."""

    test: ScoreTest
    #: The look's score over information, and its standard error at the margin.
    estimate: float
    se: float
    #: The effects that are possible.
    low: float
    high: float

    @classmethod
    def of(cls, path: Path, hypothesis: Hypothesis, *, logarithmic: bool) -> "ScoreScale | None":
        """The scale at a path's last look; None if its model has no score test."""
        if path.score_test is None or not path.information[-1] > 0:
            return None
        estimate = float(path.estimate[-1])
        se = float(path.information[-1]) ** -0.5
        reach = _LOG_REACH if logarithmic else abs(estimate) + _REACH * se
        return cls(path.score_test(path), estimate, se, max(hypothesis.low, -reach), min(hypothesis.high, reach))

    def at(self, path: Path) -> "ScoreScale":
        """The scale at the last look of another path of the same model."""
        assert path.score_test is not None
        se = float(path.information[-1]) ** -0.5
        return replace(self, test=path.score_test(path), estimate=float(path.estimate[-1]), se=se)

    def to_drift(self, effect: float) -> float:
        """The drift that leaves this effect's z."""
        return self.estimate - self.se * self.test(effect) if effect else 0.0

    def to_effect(self, drift: float) -> float:
        """The inverse of `to_drift`; infinite where no possible effect has that z."""
        if not math.isfinite(drift):
            return drift
        effect = solve(lambda effect: self.to_drift(effect) - drift, drift, self.se / 4, low=self.low, high=self.high)
        # With no events on treatment, every ratio down to 0 fits the data.
        return _LOG_OF_ZERO if effect == -INF and self.low == -_LOG_REACH else effect

    def matters(self, hypothesis: Hypothesis) -> bool:
        """Whether holding the variance fixed would make the interval too narrow at either end."""
        cutoff = hypothesis.cutoff
        for way in (-1, 1):
            end = self.estimate + way * cutoff * self.se
            if self.low < end < self.high and -way * self.test(end) < cutoff - _LARGEST_SHORTFALL:
                return True
        return False

    def in_drifts(self, hypothesis: Hypothesis) -> Hypothesis:
        """The hypothesis as the limit experiment must test it."""
        truth = None if hypothesis.truth is None else self.to_drift(hypothesis.truth)
        return replace(hypothesis, null=self.to_drift(hypothesis.null), truth=truth, low=-INF, high=INF)

    def in_effects(self, tested: TestResult) -> TestResult:
        """A result from the limit experiment, with its estimate and ends as effects."""
        return replace(
            tested,
            estimate=self.to_effect(tested.estimate),
            lower=self.to_effect(tested.lower),
            upper=self.to_effect(tested.upper),
            resolution=max(tested.resolution, 1e-5 * self.se),
        )

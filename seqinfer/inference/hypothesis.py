"""The p-value, the median-unbiased estimate and the interval, from any p-value function."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from seqinfer.errors import SolverError
from seqinfer.inference.intervals import Accepted, Window, accepted, crossing
from seqinfer.inference.orderings import Ordering
from seqinfer.laws.base import Law, Stop
from seqinfer.laws.sampled import Sample
from seqinfer.numerics import INF, LOG_HALF, log_p_of, normal_cutoff, t_to_z, z_of

# A simulated p-value's error comes from this many parts of its sample, which fixes that error to an eighth of itself.
_PARTS = 32
# An end of a 95% interval from n draws has a standard error of about this many se / sqrt(n).
_END_ERROR = 3
# This many draws are enough to scan for where the ends lie.
_ROUGH_DRAWS = 16_000
#: The log p-value of an effect, on a side.
SidedLogP = Callable[[float, int], float]


@dataclass(frozen=True)
class Hypothesis:
    """Effects are drifts. `side` is 1 for greater, -1 for less and 0 for two-sided."""

    null: float
    side: int
    alpha: float
    #: The effects that are possible.
    low: float = -INF
    high: float = INF
    #: Set to skip the estimate and the interval, and say only whether the interval would cover this effect.
    truth: float | None = None
    #: For a two-sided test, the share of alpha that goes to effects above the null.
    upper_share: float = 0.5

    def tail(self, way: int) -> float:
        """The level for effects above the null (1) or below it (-1)."""
        if self.side:
            return self.alpha
        return self.alpha * (self.upper_share if way > 0 else 1 - self.upper_share)

    @property
    def sides(self) -> int:
        return 1 if self.side else 2

    @property
    def cutoff(self) -> float:
        """The critical z of a fixed-sample test."""
        return normal_cutoff(self.alpha / self.sides)

    def scaled(self, factor: float) -> "Hypothesis":
        """The same hypothesis about effects that are `factor` times as large."""
        truth = None if self.truth is None else self.truth * factor
        return replace(self, null=self.null * factor, low=self.low * factor, high=self.high * factor, truth=truth)


@dataclass(frozen=True)
class TestResult:
    """A p-value with its numerical error, and the estimate and interval, as drifts, if they were sought."""

    p_value: float
    error: float
    estimate: float = math.nan
    #: For a one-sided test, the two one-sided bounds: together an interval at level 1 - 2 alpha.
    lower: float = math.nan
    upper: float = math.nan
    has_gaps: bool = False
    covers: bool = False
    #: The numerical error of the estimate and the ends.
    resolution: float = 0.0

    def scaled(self, factor: float) -> "TestResult":
        """The same result for effects that are `factor` times as large."""
        sized = {name: getattr(self, name) * factor for name in ("estimate", "lower", "upper", "resolution")}
        return replace(self, **sized)


@dataclass(frozen=True)
class Evidence:
    """A trial's p-value for any effect and side, and the one-sided p-value whose median is the estimate."""

    log_p: SidedLogP
    median: SidedLogP
    window: Window
    #: Whether the one-sided p-values rise steadily with the effect; and a cheaper p-value to scan with, if not.
    monotone: bool = False
    rough: SidedLogP | None = None


def studentized(log_p: float, side: int, df: float | None) -> float:
    """Allow for an estimated variance by reading the p-value's normal deviate as Student's t."""
    if df is None or log_p in (0.0, -INF):
        return log_p
    return log_p_of(float(t_to_z(z_of(log_p if side else log_p + LOG_HALF), df)), 1 if side else 0)


def with_interval(tested: TestResult, evidence: Evidence, hypothesis: Hypothesis) -> TestResult:
    """The result with its median-unbiased estimate and the effects that the test accepts.

    If the hypothesis carries a true effect, only whether the test accepts that one.
    """
    side = hypothesis.side
    window = evidence.window
    if hypothesis.truth is not None:
        at_null = hypothesis.truth == hypothesis.null
        p_value = tested.p_value if at_null else math.exp(evidence.log_p(hypothesis.truth, side))
        return replace(tested, covers=p_value > hypothesis.alpha)
    estimate = crossing(lambda effect: evidence.median(effect, 1), 0.5, 1, window)

    def bound(way: int) -> float:
        level = hypothesis.tail(way)
        guess = estimate - way * z_of(math.log(level)) * window.se if math.isfinite(estimate) else None
        return crossing(lambda effect: evidence.log_p(effect, way), level, way, window, guess)

    interval = Accepted(bound(1), bound(-1)) if evidence.monotone else _scanned(evidence, hypothesis)
    return replace(tested, estimate=estimate, lower=interval.lower, upper=interval.upper, has_gaps=interval.has_gaps)


def _scanned(evidence: Evidence, hypothesis: Hypothesis) -> Accepted:
    """The accepted effects of a test whose p-value need not be monotone in the effect."""
    rough = evidence.rough

    def scan(way: int) -> Accepted:
        cheap = None if rough is None else lambda effect: rough(effect, way)
        return accepted(
            lambda effect: evidence.log_p(effect, way), hypothesis.alpha, evidence.window, hypothesis.null, cheap
        )

    side = hypothesis.side
    if not side:
        return scan(0)
    greater = scan(1)
    less = scan(-1)
    own = greater if side > 0 else less
    # A one-sided test should accept every effect on the far side of the null.
    far_end = own.upper if side > 0 else own.lower
    stops_short = math.isfinite(far_end) and side * (far_end - hypothesis.null) <= 0
    return Accepted(greater.lower, less.upper, own.has_gaps or stops_short)


def test_under(ordering: Ordering, law: Law, stop: Stop, hypothesis: Hypothesis, df: float | None = None) -> TestResult:
    """The test that ranks results by `ordering`, for a trial that has this law and ended at `stop`.

    `df` are the degrees of freedom of an estimated variance that the law does not allow for.
    """

    def log_p_under(law: Law) -> SidedLogP:
        return lambda effect, side: studentized(ordering.log_p(law, stop, effect, side), side, df)

    log_p = log_p_under(law)
    p_value = math.exp(log_p(hypothesis.null, hypothesis.side))
    error = p_value * ordering.precision
    resolution = stop.se * ordering.precision * 10
    tolerance = resolution / stop.se / 10
    rough = None
    if isinstance(law, Sample):
        draws = len(law.score)
        p_value = p_value or 1 / (draws + 1)
        resolution = stop.se * _END_ERROR / math.sqrt(draws)
        tolerance = resolution / stop.se / _END_ERROR
        rough = log_p_under(law.part(0, max(draws // _ROUGH_DRAWS, 1)))
        if hypothesis.truth is None:
            error = _standard_error([log_p_under(law.part(index, _PARTS)) for index in range(_PARTS)], hypothesis)
            error = error or min(p_value, 1 / draws)
    median = ordering.median(law)
    evidence = Evidence(
        log_p=log_p,
        median=lambda effect, side: median.log_p(law, stop, effect, side),
        window=Window(stop.estimate, stop.se, tolerance, not isinstance(law, Sample), hypothesis.low, hypothesis.high),
        monotone=ordering.monotone(hypothesis.side),
        rough=rough,
    )
    return with_interval(TestResult(p_value, error, resolution=resolution), evidence, hypothesis)


def _standard_error(parts: list[SidedLogP], hypothesis: Hypothesis) -> float:
    """From the spread of the p-value over equal parts of the sample."""
    try:
        values = np.exp([log_p(hypothesis.null, hypothesis.side) for log_p in parts])
    except SolverError:
        raise SolverError("Too few simulated trials end like this one. Use exact calibration, or more draws.") from None
    top = float(values.max()) or 1.0
    return float((values / top).std(ddof=1)) * top / math.sqrt(len(values))


_T = TypeVar("_T")


def averaged(results: Sequence[_T]) -> _T:
    """The mean of a dataclass's numbers over independent replicates, with its errors reduced to match."""
    first: Any = results[0]
    if len(results) == 1:
        return first
    merged: dict[str, Any] = {}
    for field in fields(first):
        values = [getattr(result, field.name) for result in results]
        if isinstance(values[0], bool):
            merged[field.name] = sum(values) > len(values) / 2
        elif isinstance(values[0], float | np.ndarray):
            shrinks = field.name in ("error", "resolution")
            with np.errstate(invalid="ignore"):
                mean = np.mean(values, axis=0) / (math.sqrt(len(values)) if shrinks else 1)
            merged[field.name] = mean if isinstance(values[0], np.ndarray) else float(mean)
    return replace(first, **merged)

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

_PARTS = 32
SidedLogP = Callable[[float, int], float]


@dataclass(frozen=True)
class Hypothesis:
    null: float
    side: int
    alpha: float
    #: The effects that are possible.
    low: float = -INF
    high: float = INF
    #: Set to skip the estimate and the interval, and say only whether the interval would cover this effect.
    truth: float | None = None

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
        sized = {name: getattr(self, name) * factor for name in ("estimate", "lower", "upper", "resolution")}
        return replace(self, **sized)


@dataclass(frozen=True)
class Evidence:
    """A trial's p-value for any effect and side, and the one-sided p-value whose median is the estimate."""

    log_p: SidedLogP
    median: SidedLogP
    window: Window
    monotone: bool = False
    rough: SidedLogP | None = None


def studentized(log_p: float, side: int, df: float | None) -> float:
    """Allow for an estimated variance by reading the p-value's normal deviate as Student's t."""
    if df is None or log_p in (0.0, -INF):
        return log_p
    return log_p_of(float(t_to_z(z_of(log_p if side else log_p + LOG_HALF), df)), 1 if side else 0)


def with_interval(answer: TestResult, evidence: Evidence, hypothesis: Hypothesis) -> TestResult:
    side = hypothesis.side
    alpha = hypothesis.alpha
    window = evidence.window
    if hypothesis.truth is not None:
        same = hypothesis.truth == hypothesis.null
        return replace(
            answer, covers=(answer.p_value if same else math.exp(evidence.log_p(hypothesis.truth, side))) > alpha
        )
    estimate = crossing(lambda effect: evidence.median(effect, 1), 0.5, 1, window)

    def bound(way: int, level: float) -> float:
        guess = estimate - way * z_of(math.log(level)) * window.se if math.isfinite(estimate) else None
        return crossing(lambda effect: evidence.log_p(effect, way), level, way, window, guess)

    def scan(way: int) -> Accepted:
        rough = evidence.rough
        cheap = None if rough is None else lambda effect: rough(effect, way)
        return accepted(lambda effect: evidence.log_p(effect, way), alpha, window, hypothesis.null, cheap)

    if evidence.monotone:
        found = Accepted(bound(1, alpha if side else alpha / 2), bound(-1, alpha if side else alpha / 2))
    elif side:
        above = scan(1)
        below = scan(-1)
        own, far_end = (above, above.upper) if side > 0 else (below, below.lower)
        found = Accepted(
            above.lower,
            below.upper,
            own.has_gaps or (abs(far_end - hypothesis.null) < INF and side * (far_end - hypothesis.null) <= 0),
        )
    else:
        found = scan(0)
    return replace(answer, estimate=estimate, lower=found.lower, upper=found.upper, has_gaps=found.has_gaps)


def test_under(ordering: Ordering, law: Law, stop: Stop, hypothesis: Hypothesis, df: float | None = None) -> TestResult:
    def log_p_under(law: Law) -> SidedLogP:
        return lambda effect, side: studentized(ordering.log_p(law, stop, effect, side), side, df)

    log_p = log_p_under(law)
    sample = law if isinstance(law, Sample) else None
    p_value = math.exp(log_p(hypothesis.null, hypothesis.side))
    error = p_value * ordering.precision
    resolution = stop.se * ordering.precision * 10
    rough = None
    if sample:
        draws = len(sample.score)
        p_value = p_value or 1 / (draws + 1)
        resolution = stop.se * 3 / math.sqrt(draws)
        rough = log_p_under(sample.part(0, max(draws // 16_000, 1)))
        if hypothesis.truth is None:
            error = _standard_error([log_p_under(sample.part(index, _PARTS)) for index in range(_PARTS)], hypothesis)
            error = error or min(p_value, 1 / draws)
    tolerance = resolution / stop.se / (3 if sample else 10)
    window = Window(stop.estimate, stop.se, tolerance, not sample, hypothesis.low, hypothesis.high)
    median = ordering.median(law)
    evidence = Evidence(
        log_p,
        lambda effect, side: median.log_p(law, stop, effect, side),
        window,
        ordering.monotone(hypothesis.side),
        rough,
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
            with np.errstate(invalid="ignore"):
                mean = np.mean(values, axis=0) / (
                    math.sqrt(len(values)) if field.name in ("error", "resolution") else 1
                )
            merged[field.name] = mean if isinstance(values[0], np.ndarray) else float(mean)
    return replace(first, **merged)

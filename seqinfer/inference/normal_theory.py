"""Answers in closed form: the ordinary z-test, and a test that is valid whenever the trial stopped."""

import math

from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.numerics import log_p_of, normal_cutoff


def z_test(estimate: float, se: float, hypothesis: Hypothesis, inflation: float = 1.0) -> TestResult:
    """The fixed-sample test, with its p-value multiplied by `inflation` and its interval widened to match."""
    p_value = min(1.0, inflation * math.exp(log_p_of((estimate - hypothesis.null) / se, hypothesis.side)))
    half = se * normal_cutoff(hypothesis.alpha / inflation / hypothesis.sides)
    return symmetric(p_value, estimate, half, se, hypothesis)


def symmetric(p_value: float, estimate: float, half: float, se: float, hypothesis: Hypothesis) -> TestResult:
    """The result whose interval is the estimate plus and minus `half`."""
    miss = 0.0 if hypothesis.truth is None else estimate - hypothesis.truth
    covers = (hypothesis.side * miss if hypothesis.side else abs(miss)) < half
    return TestResult(
        p_value, p_value * 1e-8, estimate, estimate - half, estimate + half, covers=covers, resolution=se * 1e-7
    )


def always_valid(estimate: float, information: float, weight_sd: float, hypothesis: Hypothesis) -> TestResult:
    """Robbins's normal-mixture test. The mixture likelihood ratio is a martingale, so 1 / ratio is a p-value."""
    precision = information + weight_sd**-2
    gap = estimate - hypothesis.null
    penalty = math.log1p(weight_sd**2 * information) / 2
    log_ratio = (gap * information) ** 2 / (2 * precision) - penalty
    p_value = math.exp(-max(log_ratio, 0.0)) if hypothesis.side * gap >= 0 else 1.0
    half = math.sqrt(2 * precision * (penalty - math.log(hypothesis.alpha))) / information
    return symmetric(p_value, estimate, half, information**-0.5, hypothesis)

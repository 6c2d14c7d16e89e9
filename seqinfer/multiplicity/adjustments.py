"""Adjusted p-values for a family of tests."""

import numpy as np

from seqinfer.inference.hypothesis import TestResult
from seqinfer.numerics import Array

# An error is a place to round at, and a p-value must keep its first decimal.
_LARGEST_ERROR = 0.09


def bonferroni(alone: TestResult, count: int) -> TestResult:
    """One of `count` tests, with its p-value multiplied by that count."""
    return TestResult(min(alone.p_value * count, 1.0), min(alone.error * count, _LARGEST_ERROR))


def holm(p_values: Array) -> Array:
    """Holm's (1979) step-down adjustment. A test with no p-value (NaN) still counts in the family."""
    order = _ascending(p_values)
    remaining = len(p_values) - np.arange(len(order))
    adjusted = p_values.copy()
    adjusted[order] = np.maximum.accumulate(p_values[order] * remaining)
    return np.minimum(adjusted, 1.0)


def benjamini_hochberg(p_values: Array) -> Array:
    """Benjamini and Hochberg's (1995) adjustment, which holds the false discovery rate. NaN counts as in `holm`."""
    order = _ascending(p_values)
    scaled = p_values[order] * len(p_values) / np.arange(1, len(order) + 1)
    adjusted = p_values.copy()
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return np.minimum(adjusted, 1.0)


def _ascending(p_values: Array) -> Array:
    return np.argsort(p_values, kind="stable")[: np.count_nonzero(~np.isnan(p_values))]


#: By the names that `batch --adjust` takes.
ADJUSTMENTS = {"holm": holm, "bh": benjamini_hochberg}

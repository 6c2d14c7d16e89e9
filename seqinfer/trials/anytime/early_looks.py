"""Skewed outcomes at the early looks of an anytime test.

The checks judge a trial by its last look, but the test keeps its strongest. Until a small arm has met its few large
outcomes, its mean and its variance are both too low, and t is far from normal however large the trial later grows.
"""

from dataclasses import replace

import numpy as np

from seqinfer.checks.base import Observed
from seqinfer.checks.skew import EVIDENT_Z
from seqinfer.outcomes.diagnostics import least_skewness
from seqinfer.outcomes.path import Path

# Up to this skewness, which is half an exponential's, the test's own margin covers the early looks.
_HARMLESS_SKEWNESS = 1.0
# Between arms that are this near in size, skew cancels in a difference.
_EVEN_ARMS = 1.2
# The log of a mean of a few skewed outcomes has a long lower tail, until its standard error is down to this.
_LARGEST_LOG_SE = 0.4


def is_skewed(observed: Observed) -> bool:
    """Whether the test rests on the means of outcomes that are plainly skewed."""
    outcome = observed.outcome
    if outcome.is_parametric or outcome.measure == "quantile" or observed.stages is None:
        return False
    if observed.shape is None:
        return least_skewness(observed.stages) > _HARMLESS_SKEWNESS
    return abs(observed.shape.skewness) > _HARMLESS_SKEWNESS and observed.shape.skew_z > EVIDENT_Z


def is_uneven(path: Path) -> bool:
    """Whether skew fails to cancel: in one sample, or between arms of different size."""
    if path.counts is None:
        return False
    count = path.counts[-1]
    return bool(len(count) == 1 or count.max() > _EVEN_ARMS * count.min())


def steadied(path: Path, *, is_ratio: bool) -> Path:
    """The path with no early look trusted further than the last one warrants. The last look is left as it is."""
    information = path.information
    if is_uneven(path):
        assert path.counts is not None
        effective_size = 1 / (1 / np.maximum(path.counts, 1)).sum(axis=1)
        information = np.minimum(information, information[-1] * effective_size / effective_size[-1])
    if is_ratio:
        information = np.where(information < _LARGEST_LOG_SE**-2, 0.0, information)
    return replace(path, information=np.append(information[:-1], path.information[-1]))

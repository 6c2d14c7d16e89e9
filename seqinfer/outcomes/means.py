"""Means of any distribution: their difference, and the log of their ratio through its influence function."""

from dataclasses import replace

import numpy as np

from seqinfer.data.tables import Groups
from seqinfer.errors import DataError
from seqinfer.outcomes.moments import variances
from seqinfer.outcomes.path import Path, contrast, information_of
from seqinfer.spec.model import Spec


def mean_path(totals: Groups, spec: Spec) -> Path:
    outcome = spec.outcome
    count = totals.count
    if outcome.measure == "influence" and outcome.variance == "auto":
        outcome = outcome.model_copy(update={"variance": "per-arm"})
    by_arm, df = variances(count, totals.squares, outcome)
    estimate = contrast(totals.mean) - spec.centre
    return Path(
        count.sum(axis=1), estimate, information_of(by_arm, count), count, by_arm, df if outcome.t_adjustment else None
    )


def log_ratio_path(totals: Groups, spec: Spec) -> Path:
    """The influence function of a log mean is (y - mean) / mean, so pooling assumes one coefficient of variation."""
    positive = totals.mean > 0
    if not (positive | (totals.count == 0))[-1].all():
        raise DataError("a ratio of means needs a positive mean in each arm. Use measure: difference.")
    mean = np.where(positive, totals.mean, 1.0)
    path = mean_path(Groups(totals.count, np.log(mean), totals.squares / mean**2), spec)
    return replace(path, information=np.where(positive.all(axis=1), path.information, 0.0))

"""A quantile, whose influence function (level - 1{y <= q}) / f(q) has variance level (1 - level) / f(q)^2."""

import math

import numpy as np
from scipy import special

from seqinfer.data.tables import Units
from seqinfer.errors import DataError
from seqinfer.numerics import Array
from seqinfer.outcomes.path import Path, contrast, information_of
from seqinfer.spec.model import Spec

# Fewer units than this beyond the quantile, in an arm, cannot show the density there.
_FEWEST = 4
_MOST_WORK = 2e9


def _sparsity(values: Array, level: float) -> float:
    """1 / f(q), from the spacing of order statistics at Hall and Sheather's bandwidth."""
    z = float(special.ndtri(level))
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    width = (1.96**2 * 1.5 * density**2 / (2 * z * z + 1) / len(values)) ** (1 / 3)
    low = max(level - width, 0.0)
    high = min(level + width, 1.0)
    return float(np.diff(np.quantile(values, [low, high]))[0]) / (high - low)


def quantile_path(units: Units, ends: Array, spec: Spec) -> Path:
    if ends.sum() > _MOST_WORK:
        raise DataError("a quantile at every one of so many looks is past the limit. Raise design.check_every.")
    level = spec.outcome.quantile or 0.5
    arms = spec.arm_count
    count, value, sparsity = np.zeros((3, len(ends), arms))
    for look, end in enumerate(ends):
        samples = [units.outcome[:end][units.arm[:end] == arm] for arm in range(arms)]
        count[look] = [len(sample) for sample in samples]
        if count[look].min() * min(level, 1 - level) < _FEWEST:
            continue
        value[look] = [np.quantile(sample, level) for sample in samples]
        if spec.outcome.variance in ("auto", "pooled"):
            sparsity[look] = _sparsity(
                np.concatenate([s - q for s, q in zip(samples, value[look], strict=True)]), level
            )
        else:
            sparsity[look] = [_sparsity(sample, level) for sample in samples]
    if spec.outcome.variance == "first-stage":
        usable = sparsity.any(axis=1)
        sparsity[usable] = sparsity[np.argmax(usable)]
    by_arm = level * (1 - level) * sparsity**2
    return Path(count.sum(axis=1), contrast(value) - spec.centre, information_of(by_arm, count), count, by_arm)

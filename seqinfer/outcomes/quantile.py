"""A quantile, whose influence function (level - 1{y <= q}) / f(q) has variance level (1 - level) / f(q)^2."""

import math

import numpy as np
from scipy import special

from seqinfer.data.tables import Units
from seqinfer.errors import DataError
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.path import Path, contrast, information_of
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.kinds import Measure

# Fewer units than this beyond the quantile, in an arm, cannot show the density there.
_FEWEST = 4
# Every look sorts its units afresh. This many in all take about a minute.
_MOST_WORK = 2e9


def _sparsity(values: Array, level: float) -> float:
    """1 / f(q), from the spacing of order statistics at Hall and Sheather's (1988) bandwidth for a 95% interval."""
    z = float(special.ndtri(level))
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    width = (1.96**2 * 1.5 * density**2 / (2 * z * z + 1) / len(values)) ** (1 / 3)
    low = max(level - width, 0.0)
    high = min(level + width, 1.0)
    return float(np.diff(np.quantile(values, [low, high]))[0]) / (high - low)


def quantile_path(units: Units, look_positions: Array, estimand: Estimand, corrections: Corrections) -> Path:
    """The difference of the arms' sample quantiles at each look."""
    if look_positions.sum() > _MOST_WORK:
        raise DataError("a quantile at every one of so many looks is past the limit. Raise design.check_every.")
    outcome = estimand.outcome
    level = outcome.quantile or 0.5
    count, quantiles, sparsity = np.zeros((3, len(look_positions), estimand.arm_count))
    for look, end in enumerate(look_positions):
        samples = [units.outcome[:end][units.arm[:end] == arm] for arm in range(estimand.arm_count)]
        count[look] = [len(sample) for sample in samples]
        if count[look].min() * min(level, 1 - level) < _FEWEST:
            continue
        quantiles[look] = [np.quantile(sample, level) for sample in samples]
        if outcome.variance in ("auto", "pooled"):
            aligned = [sample - quantile for sample, quantile in zip(samples, quantiles[look], strict=True)]
            sparsity[look] = _sparsity(np.concatenate(aligned), level)
        else:
            sparsity[look] = [_sparsity(sample, level) for sample in samples]
    if outcome.variance == "first-stage":
        usable = sparsity.any(axis=1)
        sparsity[usable] = sparsity[np.argmax(usable)]
    by_arm = level * (1 - level) * sparsity**2
    return Path(count.sum(axis=1), contrast(quantiles) - estimand.centre, information_of(by_arm, count), count, by_arm)


QUANTILE = Measure(
    applies_to=lambda kind: kind.is_continuous,
    from_lines=quantile_path,
    noun=lambda outcome: "median" if outcome.quantile == 0.5 else f"{outcome.quantile:g} quantile",
)

"""Comparing two arms within periods, for a trial whose allocation changed while its baseline may have moved."""

import numpy as np

from seqinfer.data.tables import Groups, Units
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import Corrections


def period_ends(units: Units, look_positions: Array, corrections: Corrections) -> Array | None:
    """The numbers of units after which periods end, at every look among other places; None if there are no periods."""
    if corrections.periods is None:
        return None
    return np.union1d([*corrections.periods, len(units.outcome)], look_positions).astype(int)


def within_periods(periods: Groups, *, binary: bool) -> Groups:
    """Cumulative figures for two arms, standardised so that both have the same mix of periods.

    Each period has Mantel and Haenszel's weight w = n0 n1 / (n0 + n1), and an arm's mean is sum(w mean) / sum(w).
    Its count is the number of units whose plain mean would be as precise, sum(w)^2 / sum(w^2 / n), so any model of
    means can take these figures. The sums of squares hold the spread within periods, scaled to that count.
    """
    count = periods.count
    weight = (count.prod(axis=1) / np.maximum(count.sum(axis=1), 1))[:, None]
    total_weight = weight.cumsum(axis=0)
    mean = (weight * periods.mean).cumsum(axis=0) / np.maximum(total_weight, 1e-300)
    noise = (weight**2 / np.maximum(count, 1)).cumsum(axis=0)
    effective_count = total_weight**2 / np.maximum(noise, 1e-300)
    if binary:
        return Groups(effective_count, mean, effective_count * mean * (1 - mean))
    df = np.maximum(count - 1, 0).cumsum(axis=0)
    variance = periods.squares.cumsum(axis=0) / np.maximum(df, 1)
    return Groups(effective_count, mean, variance * np.maximum(effective_count - 1, 0))


def less_period_means(values: Array, ends: Array) -> Array:
    """Each row of `values` less the mean of its period. The periods end after `ends` rows, and cover them all."""
    starts = np.concatenate([[0], ends[:-1]])
    sizes = ends - starts
    means = (np.add.reduceat(values, starts).T / sizes).T
    return values - means.repeat(sizes, axis=0)

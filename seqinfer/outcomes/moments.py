"""Counts, means and sums of squares by stage and arm, and the variance estimators built on them."""

import numpy as np

from seqinfer.data.tables import Groups, Units
from seqinfer.numerics import Array
from seqinfer.spec.sections import Outcome

# Units are summed this many at a time, so that the temporary arrays stay in the processor's cache.
_CHUNK = 100_000
# A sum of squares about the mean that is under this share of the raw sum is rounding error.
_ROUNDING = 1e-13


def group(units: Units, ends: Array, arms: int) -> Groups:
    """The units between each of `ends` and the one before, summarised by arm."""
    key = (arms, ends.astype(np.int64).tobytes())
    if key not in units.summaries:
        units.summaries.clear()
        units.summaries[key] = _grouped(units, ends, arms)
    return units.summaries[key]


def _grouped(units: Units, ends: Array, arms: int) -> Groups:
    used = int(ends[-1])
    # Each arm is centred at one of its own values, so that a large mean costs no digits.
    centre = np.array([units.outcome[np.argmax(units.arm == arm)] for arm in range(arms)])
    sums = np.zeros((5, len(ends) * arms))
    for start in range(0, used, _CHUNK):
        rows = slice(start, min(start + _CHUNK, used))
        arm = units.arm[rows]
        first_stage, last_stage = np.searchsorted(ends, [rows.start, rows.stop - 1], side="right")
        sizes = np.diff(np.minimum(ends[first_stage : last_stage + 1], rows.stop), prepend=start)
        cell = (np.arange(len(sizes)) * arms).repeat(sizes) + arm
        deviation = units.outcome[rows] - centre.take(arm)
        terms = [None, deviation, deviation * deviation]
        if units.propensity is not None:
            terms += [np.nan_to_num(units.propensity[rows]), ~np.isnan(units.propensity[rows])]
        for row, weights in enumerate(terms):
            sums[row, first_stage * arms : (last_stage + 1) * arms] += np.bincount(cell, weights, len(sizes) * arms)
    count, total, raw_squares, propensity, logged = sums.reshape(5, len(ends), arms)
    mean = total / np.maximum(count, 1)
    return Groups(
        count=count,
        mean=np.where(count > 0, mean + centre, 0.0),
        squares=_about_mean(raw_squares, total, mean),
        propensity=None if units.propensity is None else propensity / np.where(logged > 0, logged, np.nan),
    )


def accumulate(groups: Groups) -> Groups:
    """Each stage together with all before it. Cumulative lines stand as the file gave them."""
    if groups.cumulative is not None:
        return groups.cumulative
    # Each arm is centred at its first mean, so that a large mean costs no digits.
    centre = groups.mean[np.argmax(groups.count > 0, axis=0), np.arange(groups.count.shape[1])]
    deviation = groups.mean - centre
    count = groups.count.cumsum(axis=0)
    total = (groups.count * deviation).cumsum(axis=0)
    mean = total / np.maximum(count, 1)
    raw_squares = (groups.squares + groups.count * deviation**2).cumsum(axis=0)
    return Groups(count, np.where(count > 0, mean + centre, 0.0), _about_mean(raw_squares, total, mean))


def _about_mean(raw_squares: Array, total: Array, mean: Array) -> Array:
    squares = raw_squares - total * mean
    return np.where(squares > _ROUNDING * raw_squares, squares, 0.0)


def variances(count: Array, squares: Array, outcome: Outcome) -> tuple[Array, Array | None]:
    """Looks by arms: the variance of one outcome; and by look its degrees of freedom, if it is estimated.

    `count` and `squares` are cumulative. A look at which an arm has no degrees of freedom gets a variance of 0.
    """
    if outcome.sd:
        return np.broadcast_to(np.square(outcome.sd), count.shape), None
    df = np.maximum(count - 1, 0)
    if prior := outcome.variance_prior:
        # The inverse-Wishart posterior mean, with a flat prior on each arm's mean.
        squares = squares + (prior.df - 2) * prior.sd**2
        df = df + prior.df - 2
    elif outcome.variance == "first-stage":
        first = int(np.argmax((df > 0).all(axis=1)))
        too_early = np.arange(len(df))[:, None] < first
        squares = np.where(too_early, 0.0, squares[first])
        df = np.where(too_early, 0.0, df[first])
    elif outcome.variance not in ("per-arm", "delta-method"):
        pooled_df = df.sum(axis=1)
        pooled = squares.sum(axis=1) / np.maximum(pooled_df, 1)
        return np.broadcast_to(pooled[:, None], count.shape), pooled_df
    by_arm = np.where((df > 0).all(axis=1, keepdims=True), squares / np.maximum(df, 1e-9), 0.0)
    return by_arm, welch_df(by_arm / np.maximum(count, 1), df, axis=1)


def welch_df(terms: Array, df: Array, axis: int) -> Array:
    """Satterthwaite's degrees of freedom for a sum of variance estimates: (sum of terms)^2 / sum(term^2 / df)."""
    terms = np.maximum(terms, 0)
    shares = terms / np.maximum(terms.sum(axis=axis, keepdims=True), 1e-300)
    return 1 / np.maximum((shares**2 / np.maximum(df, 1e-9)).sum(axis=axis), 1e-12)

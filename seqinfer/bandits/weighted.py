"""Batched OLS and AW-AIPW. Both weight each batch by what was known before it, and need no calibration.

Arrays are batches by arms, with a further axis for trials where many are simulated at once.
"""

import numpy as np

from seqinfer.data.tables import Groups
from seqinfer.numerics import Array

# The rate of decay that two-point weights assume when the floor itself does not decay.
_DECAY = 0.7


def batched_ols(groups: Groups, variances: Array, planned: int | None = None) -> tuple[Array, Array]:
    """Each arm's estimate against control and its standard error, which is infinite if no batch holds both.

    Each batch's difference gets weight 1 / se. `planned` divides by the planned number of batches instead of the
    number seen, for a trial that could stop early.
    """
    weights = _inverse_ses(groups, variances)
    both = weights > 0
    total = np.maximum(weights.sum(axis=0), 1e-300)
    estimate = (weights * (groups.mean[:, 1:] - groups.mean[:, :1])).sum(axis=0) / total
    return estimate, np.where(both.any(axis=0), np.sqrt(planned or both.sum(axis=0)) / total, np.inf)


def _inverse_ses(groups: Groups, variances: Array) -> Array:
    noise = variances / np.maximum(groups.count, 1e-150)
    both = (groups.count[:, 1:] > 0) & (groups.count[:, :1] > 0)
    return np.where(both, (noise[:, 1:] + noise[:, :1]) ** -0.5, 0.0)


def bols_coefficients(groups: Groups, variances: Array, arm: int) -> Array:
    """Batches by two: the weights of control's and this arm's batch means in batched OLS's estimate."""
    weights = _inverse_ses(groups, variances)[:, [arm - 1] * 2]
    return weights / weights.sum(axis=0)


def aipw_coefficients(groups: Groups, propensity: Array, decay: float | None, arm: int) -> Array:
    """The same for AW-AIPW."""
    size = groups.count.sum(axis=1, keepdims=True)
    chance = np.maximum(propensity, 1e-12)
    weights = np.sqrt(chance * _allocation(chance, size, decay) / size)
    return (weights * groups.count / chance / (weights * size).sum(axis=0))[:, [0, arm]]


def aw_aipw(groups: Groups, propensity: Array, variances: Array, decay: float | None) -> tuple[Array, Array]:
    """Each arm's estimate against control and its standard error: constant weights if `decay` is None, else two-point.

    Units of a batch share a propensity and a weight, so the order of the rows cannot matter.
    """
    size = groups.count.sum(axis=1, keepdims=True)
    count = groups.count.cumsum(axis=0)
    total = (groups.count * groups.mean).cumsum(axis=0)
    running = np.where(
        count > 0, total / np.maximum(count, 1e-300), total.sum(axis=1, keepdims=True) / size.cumsum(axis=0)
    )
    before = np.concatenate([running[:1], running[:-1]])
    chance = np.maximum(propensity, 1e-12)
    scores = size * before + groups.count * (groups.mean - before) / chance
    weights = np.sqrt(chance * _allocation(chance, size, decay) / size)
    weight = (weights * size).sum(axis=0)
    mean = (weights * scores).sum(axis=0) / weight
    variance = variances * (weights**2 * groups.count / chance**2).sum(axis=0) / weight**2
    return mean[1:] - mean[:1], np.sqrt(variance[1:] + variance[:1])


def _allocation(chance: Array, size: Array, decay: float | None) -> Array:
    """The part of each arm's variance given to each batch."""
    if decay is None:
        return size / size.sum(axis=0)
    fading = size * np.ones_like(size).cumsum(axis=0) ** -(decay or _DECAY)
    steady, faded = (each / each[::-1].cumsum(axis=0)[::-1] for each in (size, fading))
    rate = chance * steady + (1 - chance) * faded
    return rate * np.concatenate([np.ones_like(rate[:1]), np.cumprod(1 - rate, axis=0)[:-1]])


def within_batch_variances(groups: Groups, per_arm: bool) -> Array | None:
    """Variances from the spread inside each arm and batch, which a drifting baseline does not inflate."""
    squares = np.maximum(groups.squares.sum(axis=0), 0)
    df = np.maximum(groups.count - 1, 0).sum(axis=0)
    if not (df.sum() and squares.sum()):
        return None
    pooled = squares.sum() / df.sum()
    return (squares + pooled) / (df + 1) if per_arm else np.full(len(df), pooled)

"""Measures of how outcomes are spread: their shape, and whether the arms vary alike."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from seqinfer.data.tables import Groups, Units
from seqinfer.numerics import Array
from seqinfer.outcomes.predictors import less_predictors

# Moments are taken from at most about this many units, evenly spaced, which fixes them well enough for a check.
_MOST_UNITS = 1_000_000


@dataclass(frozen=True)
class Shape:
    """Of the outcomes within arms, once any covariates are allowed for."""

    skewness: float
    kurtosis: float
    #: The kurtosis of all outcomes together. A small arm seldom shows its tails, so these must vouch for them.
    pooled_kurtosis: float
    variances: Array
    count: int

    @property
    def skew_z(self) -> float:
        """The size of the skewness, in standard errors of normal outcomes."""
        return abs(self.skewness) / math.sqrt(6 / self.count)


def moments(values: Array) -> tuple[float, float]:
    """Skewness and kurtosis; those of the normal if the values do not vary."""
    values = values[:: max(len(values) // _MOST_UNITS, 1)]
    deviation = values - values.mean()
    scale = math.sqrt(float((deviation * deviation).mean()))
    if not scale > 0:
        return 0.0, 3.0
    deviation /= scale
    squared = deviation * deviation
    return float((squared * deviation).mean()), float((squared * squared).mean())


def shape_of(units: Units, arm_count: int) -> Shape:
    """The shape of the residuals from each arm's mean, each arm on its own scale."""
    # An odd step cannot keep to one of two arms that alternate.
    rows = slice(None, None, max(len(units.arm) // _MOST_UNITS, 1) | 1)
    arm = units.arm[rows].astype(np.intp)
    outcome = less_predictors(units.outcome[rows], units.take(rows))
    count = np.bincount(arm, minlength=arm_count)
    residual = outcome - (np.bincount(arm, outcome, arm_count) / np.maximum(count, 1))[arm]
    squares = np.bincount(arm, residual * residual, arm_count)
    sd = np.sqrt(squares / np.maximum(count, 1))
    skewness, kurtosis = moments(residual / np.where(sd > 0, sd, 1.0)[arm])
    return Shape(skewness, kurtosis, moments(outcome)[1], squares / np.maximum(count - 1, 1), len(arm))


def equal_variance_p(count: Array, variances: Array, kurtosis: float) -> float:
    """Bartlett's test that groups of these sizes have one variance, with Box's correction for kurtosis."""
    usable = count >= 3
    df = count[usable] - 1
    variances = variances[usable]
    if len(df) < 2 or not variances.any():
        return 1.0
    pooled = (df * variances).sum() / df.sum()
    # A group that does not vary at all counts as varying a thousand times less, or it would settle the test alone.
    statistic = float((df * np.log(pooled / np.maximum(variances, 1e-3 * pooled))).sum())
    return float(special.chdtrc(len(df) - 1, max(statistic, 0.0) / (max(kurtosis - 1, 0.8) / 2)))


def arm_variances(totals: Groups) -> Array:
    """Each arm's sample variance at the last stage of cumulative figures."""
    return totals.squares[-1] / np.maximum(totals.count[-1] - 1, 1)


def sd_list(variances: Array) -> str:
    """The sds, for a message."""
    return ", ".join(f"{sd:.3g}" for sd in np.sqrt(variances))


def least_skewness(stages: Groups) -> float:
    """The least skewness that summaries allow, if they look like those of an outcome that cannot be negative; else 0.

    Such an outcome has a skewness of at least c - 1 / c, where c is its sd over its mean.
    """
    count = stages.count.sum()
    mean = float((stages.count * stages.mean).sum() / count)
    sd = math.sqrt(max(float(stages.squares.sum()), 0.0) / count)
    # With no negative outcome, a cell's sum of squares is at most the square of its sum. The slack is for rounding.
    has_negatives = (stages.mean < 0) | (stages.squares > 1.5 * (stages.count * stages.mean) ** 2)
    # A mean within three standard errors of 0 is as likely to be that of an outcome of either sign.
    if has_negatives[stages.count > 0].any() or mean <= 3 * sd / math.sqrt(count) or sd <= mean:
        return 0.0
    return sd / mean - mean / sd


def cell_variance_p(stages: Groups) -> float:
    """The test that each arm's variance changes from stage to stage no more than that of normal outcomes would."""
    variances = np.maximum(stages.squares, 0) / np.maximum(stages.count - 1, 1)
    by_arm = [equal_variance_p(count, each, 3.0) for count, each in zip(stages.count.T, variances.T, strict=True)]
    return min(min(by_arm) * len(by_arm), 1.0)

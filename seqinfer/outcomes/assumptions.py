"""What is assumed of the outcomes before a trial, and the size of the fixed-sample test that follows from it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from seqinfer.errors import DesignError
from seqinfer.numerics import Array, normal_cutoff, solve
from seqinfer.outcomes.means import IDENTITY
from seqinfer.outcomes.path import contrast
from seqinfer.outcomes.restricted import restricted_means
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.kinds import Distribution


@dataclass(frozen=True)
class Assumptions:
    control_mean: float | None = None
    sd: tuple[float, ...] | None = None
    #: For counts: a unit's mean exposure, and k, where their variance is mean + k mean^2.
    exposure: float = 1.0
    dispersion: float | None = None
    #: The variance of a cluster's mean over that of one line.
    per_cluster: float = 1.0

    def variance_at(self, kind: Distribution, means: Array) -> Array:
        """The variance that one unit gives an estimate of its arm's mean or rate."""
        return self.per_cluster * (kind.variance_at(means) / self.exposure + (self.dispersion or 0.0) * means**2)

    def _control_mean(self, estimand: Estimand) -> float:
        if self.control_mean is None:
            noun = estimand.outcome.distribution.noun
            raise DesignError(
                "power.control_mean",
                f"is required, since the size depends on the control's {noun}. For one sample, set plan.one_sample.",
            )
        return self.control_mean

    def variances(self, estimand: Estimand) -> Array:
        """Each arm's variance a unit on the scale of the analysis, for an outcome with no model of its variance."""
        variances = np.broadcast_to(self.per_cluster * np.square(self.sd or 1.0), estimand.arm_count)
        if estimand.is_ratio:
            return variances / self._control_mean(estimand) ** 2
        if level := estimand.outcome.quantile:
            # That of a sample quantile, if the outcomes are normal.
            return variances * level * (1 - level) * 2 * math.pi * math.exp(special.ndtri(level) ** 2)
        return variances

    def means(self, estimand: Estimand, drift: float) -> Array:
        """Each arm's mean, if the last has this effect."""
        link = estimand.outcome.scale.link
        effect = drift + estimand.centre
        if estimand.arm_count == 1:
            means = np.array([link.backward(effect) if link else effect])
        else:
            means = np.full(estimand.arm_count, self._control_mean(estimand))
            means[-1] = link.backward(link.forward(means[-1]) + effect) if link else means[-1] + effect
        kind = estimand.outcome.distribution
        if not ((means > 0) & (means < kind.highest_mean)).all():
            raise DesignError("plan.effect", f"gives an arm a {kind.noun} of {means[-1]:g}, which is not possible.")
        return means


def fixed_size(
    estimand: Estimand, assumptions: Assumptions, shares: Array, null: float, drift: float, level: float, power: float
) -> float:
    """The observations, or events, with which a one-sided test at one look has this power. Effects are drifts."""
    outcome = estimand.outcome
    kind = outcome.distribution
    cutoff = normal_cutoff(level)
    beyond = normal_cutoff(1 - power)
    if kind.is_censored:
        # Schoenfeld's formula.
        return float((1 / shares).sum()) * ((cutoff + beyond) / (drift - null)) ** 2
    if kind.variance is not None and not outcome.sd:
        gap, under_null, under_effect = _score_moments(estimand, assumptions, shares, null, drift)
        return (max(cutoff * under_null + beyond * under_effect, 0.0) / gap) ** 2
    variance = float((assumptions.variances(estimand) / shares).sum())
    size = variance * ((cutoff + beyond) / (drift - null)) ** 2
    if outcome.sd or not outcome.t_adjustment or outcome.quantile:
        return size
    return _with_students_t(
        size, len(shares) + len(outcome.covariates), abs(drift - null) / variance**0.5, level, power
    )


def _score_moments(
    estimand: Estimand, assumptions: Assumptions, shares: Array, null: float, drift: float
) -> tuple[float, float, float]:
    """For one unit: the mean of the score test's numerator under the effect, and its sd under the null and the effect.

    The null's means are those that the data would then make most likely: the pooled rate, or Farrington and Manning's.
    """
    outcome = estimand.outcome
    kind = outcome.distribution
    if outcome.variance == "negative-binomial" and assumptions.dispersion is None:
        raise DesignError("plan.dispersion", "is required: k, where the counts' variance is mean + k mean^2.")
    link = outcome.scale.link or IDENTITY
    means = assumptions.means(estimand, drift)
    if len(means) == 1:
        fitted = assumptions.means(estimand, null)
    else:
        fitted = restricted_means(shares, means, null + estimand.centre, kind, link)
    gap = abs(float(contrast((link.slope(fitted) * (means - fitted))[None])[0]))
    if outcome.covariates or outcome.variance in ("per-arm", "negative-binomial", "delta-method"):
        # Wald's test takes its variance at the estimate.
        fitted = means
        gap = abs(drift - null)

    def sd(at: Array) -> float:
        return math.sqrt((assumptions.variance_at(kind, at) * link.slope(fitted) ** 2 / shares).sum())

    return gap, sd(fitted), sd(means)


def _with_students_t(size: float, coefficients: int, gap: float, level: float, power: float) -> float:
    """`size` would do if the variance were known, and `gap` is the mean of z with one unit."""

    def excess(total: float) -> float:
        df = total - coefficients
        missed = float(special.nctdtr(df, gap * math.sqrt(total), -special.stdtrit(df, level)))
        return 1 - np.nan_to_num(missed) - power

    least = coefficients + 1.0
    return max(solve(excess, size + coefficients, 1.0, tolerance=1e-7, low=least), least)

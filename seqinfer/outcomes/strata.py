"""Comparing two arms within strata, and rates per unit of exposure.

Strata get Mantel and Haenszel's weights. For a binary outcome at a margin of no effect, z is Cochran, Mantel and
Haenszel's, and the estimates are Mantel and Haenszel's difference, ratio and odds ratio. At any other margin, each
stratum's variance is taken at its most likely means that have that effect, as Miettinen and Nurminen (1985) do.
"""

from dataclasses import dataclass

import numpy as np

from seqinfer.errors import DataError, DesignError
from seqinfer.numerics import Array
from seqinfer.outcomes.cells import Cells
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.families import Family, less_skew
from seqinfer.outcomes.means import IDENTITY, LOG
from seqinfer.outcomes.moments import variances
from seqinfer.outcomes.path import Path, ScoreTest, contrast, equivalent_variances
from seqinfer.outcomes.restricted import restricted_means
from seqinfer.spec.estimand import Estimand


def stratified_path(cells: Cells, estimand: Estimand, corrections: Corrections) -> Path:
    """The estimate and its information at each look."""
    with np.errstate(all="ignore"):
        return (
            _of_family(cells, estimand, corrections) if estimand.outcome.is_parametric else _of_means(cells, estimand)
        )


def _of_means(cells: Cells, estimand: Estimand) -> Path:
    """With a pooled variance, the difference is that of least squares on the treatment and the strata."""
    outcome = estimand.outcome
    if outcome.measure == "influence" and outcome.variance == "auto":
        outcome = outcome.with_variance("per-arm")
    mean = cells.standardised
    squares = cells.squares.sum(axis=1)
    df = np.maximum(cells.count - 1, 0).sum(axis=1)
    if estimand.is_ratio:
        if not (mean[-1] > 0).all():
            raise DataError("a ratio of means needs a positive mean in each arm. Use measure: difference.")
        squares = squares / mean**2
        mean = np.log(mean)
    elif outcome.variance in ("auto", "pooled"):
        # What the effect varies among strata is part of the residual, and the only part if the strata are pairs.
        departure = cells.mean[..., 1] - cells.mean[..., 0] - contrast(mean)[:, None]
        squares = squares + (cells.weights * departure**2).sum(axis=1, keepdims=True) / 2
        df = df + np.maximum((cells.weights > 0).sum(axis=1, keepdims=True) - 1, 0) / 2
    by_arm, variance_df = variances(df + 1, np.nan_to_num(squares), outcome)
    variance = (by_arm * cells.noise.sum(axis=1)).sum(axis=1)
    defined = (variance > 0) & np.isfinite(mean).all(axis=1)
    information = np.where(defined, 1 / variance, 0.0)
    counts = cells.count.sum(axis=1)
    return Path(
        size=counts.sum(axis=1),
        estimate=np.where(defined, contrast(mean) - estimand.centre, 0.0),
        information=information,
        counts=counts,
        variances=equivalent_variances(information, counts),
        df=variance_df if outcome.t_adjustment else None,
    )


def dispersion_of(cells: Cells, family: Family) -> tuple[Array, Array]:
    """By look, the estimate's variance by the residuals over that by the model, and its degrees of freedom."""
    usable = np.where(cells.count > 1, cells.noise / np.maximum(cells.exposure, 1e-300), 0.0)
    kept = 1 - cells.exposure_squares / np.maximum(cells.exposure, 1e-150) ** 2
    rate_variance = family.kind.variance_at(cells.mean)
    modelled = (usable * rate_variance * cells.exposure * kept).sum(axis=(1, 2))
    # Units with more exposure count for more, which costs degrees of freedom.
    spread = (usable**2 * rate_variance**2 * cells.exposure_squares * kept).sum(axis=(1, 2))
    ratio = (usable * cells.squares).sum(axis=(1, 2)) / modelled
    return np.where(modelled > 0, ratio, 1.0), np.where(spread > 0, modelled**2 / spread, 0.0)


@dataclass(frozen=True)
class _Score:
    """Mantel and Haenszel's estimating function at one effect, by look."""

    value: Array
    variance: Array
    #: By how much it is expected to fall as the effect rises.
    slope: Array
    skewness: Array

    @classmethod
    def of(cls, cells: Cells, family: Family, effect: Array | float, means: Array) -> "_Score":
        """`effect` is on the scale of the link, and `means` are those at which the variance is taken."""
        value, gradient, slope = _estimating_function(cells.mean, means, family, np.reshape(effect, (-1, 1)))
        kind = family.kind
        assert kind.third_cumulant is not None
        dispersion = dispersion_of(cells, family)[0][:, None, None] if family.corrections.dispersion else 1.0
        size = cells.count.sum(axis=2, keepdims=True)
        # Given its total of events, a stratum of binary outcomes is hypergeometric.
        finite = size / np.maximum(size - 1, 1) if kind.is_binary else 1.0
        variance = (cells.noise * gradient**2 * kind.variance_at(means) * dispersion * finite).sum(axis=(1, 2))
        cubed = cells.noise * cells.shares / np.maximum(cells.exposure, 1e-300) * gradient**3
        third = (cubed * kind.third_cumulant(means, dispersion)).sum(axis=(1, 2))
        shares = cells.shares[..., 0]
        return cls((shares * value).sum(axis=1), variance, (shares * slope).sum(axis=1), third / variance**1.5)

    def z(self, corrections: Corrections) -> Array:
        z = self.value / np.sqrt(self.variance)
        return less_skew(z, self.skewness) if corrections.skew else z


def _estimating_function(seen: Array, means: Array, family: Family, effect: Array) -> tuple[Array, Array, Array]:
    """In each stratum: a function of the observed means that has mean 0, its gradient in them, and its slope."""
    ones = np.ones(seen.shape[:2])
    if seen.shape[2] == 1:
        reference = family.link.backward(effect)
        return seen[..., 0] - reference, ones[..., None], ones / family.link.slope(reference)
    control, treated = np.moveaxis(seen, 2, 0)
    if family.link is IDENTITY:
        return treated - control - effect, np.stack([-ones, ones], axis=2), ones
    ratio = np.exp(effect)
    if family.link is LOG:
        return treated - ratio * control, np.stack([-ratio * ones, ones], axis=2), means[..., 1]
    low, high = np.moveaxis(means, 2, 0)
    gradient = np.stack([-high - ratio * (1 - high), 1 - low + ratio * low], axis=2)
    return treated * (1 - control) - ratio * control * (1 - treated), gradient, high * (1 - low)


def _at_effect(cells: Cells, family: Family, effect: float) -> _Score:
    """`effect` is measured from the margin."""
    linked = family.centre + effect
    if cells.mean.shape[2] == 1:
        means = np.full_like(cells.mean, family.link.backward(np.array(linked)))
    else:
        # Exposure may be in any unit, and only the arms' shares of it matter here.
        weights = cells.exposure / np.maximum(cells.exposure.max(axis=2, keepdims=True), 1e-300)
        means = restricted_means(weights, cells.mean, linked, family.kind, family.link)
    return _Score.of(cells, family, linked, np.maximum(np.nan_to_num(means), 0))


def _observed_effect(cells: Cells, family: Family) -> Array:
    """The root of the estimating function, on the scale of the link."""
    if family.link in (IDENTITY, LOG):
        return contrast(family.link.forward(cells.standardised))
    control, treated = np.moveaxis(cells.mean, 2, 0)
    return np.log(
        (cells.weights * treated * (1 - control)).sum(axis=1) / (cells.weights * control * (1 - treated)).sum(axis=1)
    )


def _of_family(cells: Cells, estimand: Estimand, corrections: Corrections) -> Path:
    family = Family.of(estimand, corrections)
    outcome = estimand.outcome
    if estimand.arm_count == 1 and not family.link.backward(np.array(family.centre)) > 0:
        raise DesignError("design.margin", f"one {outcome.type} sample needs its reference rate here, such as 0.3.")
    observed = _observed_effect(cells, family)
    naive = observed - family.centre
    wald = outcome.variance == "per-arm" and not corrections.skew
    score = _Score.of(cells, family, observed, cells.mean) if wald else _at_effect(cells, family, 0.0)
    information = score.slope**2 / score.variance
    z = naive * np.sqrt(information) if wald else score.z(corrections)
    if estimand.is_ratio and not corrections.skew:
        # As without strata, the information is rescaled so that score over information is the observed log ratio.
        rescaled = (z / naive) ** 2
        information = np.where(np.isfinite(rescaled) & (np.abs(naive) > 1e-7) & (rescaled > 0), rescaled, information)
    defined = np.isfinite(z) & np.isfinite(information) & (information > 0)
    information = np.where(defined, information, 0.0)
    counts = cells.count.sum(axis=1)
    size = counts.sum(axis=1)
    dispersion, df = dispersion_of(cells, family)

    def score_test(path: Path) -> ScoreTest:
        look = cells.at(int(np.searchsorted(size, np.asarray(path.size)[-1])))

        def z_at(effect: float) -> float:
            with np.errstate(all="ignore"):
                return float(np.nan_to_num(_at_effect(look, family, effect).z(corrections)[0], posinf=1e6, neginf=-1e6))

        return z_at

    return Path(
        size=size,
        estimate=np.where(defined, z / np.sqrt(information), 0.0),
        information=information,
        counts=counts,
        variances=equivalent_variances(information, counts),
        df=df if corrections.dispersion and outcome.t_adjustment else None,
        naive=np.where(np.isfinite(naive), naive, np.nan),
        steady=False,
        score_test=None if wald else score_test,
        only_score_test=corrections.skew,
        dispersion=dispersion,
        dispersion_df=df,
    )

"""Adjusted odds ratios and rate ratios: logistic, Poisson and negative binomial regression, with Wald's z."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from seqinfer.data.tables import Units
from seqinfer.errors import DataError, SolverError
from seqinfer.numerics import Array, solve
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.path import Path, equivalent_variances
from seqinfer.outcomes.periods import period_ends
from seqinfer.outcomes.predictors import LARGEST_SE, indicators, numeric, standardised
from seqinfer.outcomes.regression import counts_by
from seqinfer.spec.estimand import Estimand

# Every look is fitted afresh. This many lines in all take about a minute.
_MOST_WORK = 5e7
# The negative binomial's k is sought within this range. Under it, the counts are Poisson to five digits.
_LOG_K = (math.log(1e-6), math.log(1e4))
# The coefficients and k are nearly orthogonal, so a few turns of fitting each given the other are enough.
_MOST_TURNS = 25
# A unit alone in its category has leverage 1 and a residual of 0. The cap is Fay and Graubard's (2001).
_MOST_LEVERAGE = 0.75


@dataclass(frozen=True)
class _Wald:
    estimate: float = 0.0
    information: float = 0.0
    dispersion: float = 1.0
    dispersion_df: float = 0.0


def _fitted(outcome: Array, matrix: Array, offset: Array, family: Any, start: Array | None = None) -> Any:
    # A category with no events sends its own coefficient to infinity, which does the treatment's no harm.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return GLM(outcome, matrix, family, offset=offset).fit(start, maxiter=200, tol=1e-9)


def _likeliest_k(counts: Array, means: Array) -> float:
    """The maximum-likelihood k of variance mean + k mean^2; 0 if the counts vary no more than Poisson counts."""
    if ((counts - means) ** 2 - counts).sum() <= 0:
        return 0.0

    def slope_in_size(log_k: float) -> float:
        size = math.exp(-log_k)
        terms = special.digamma(counts + size) - special.digamma(size) - np.log1p(means / size)
        return float((terms + (means - counts) / (means + size)).sum()) * size**2

    return math.exp(min(solve(slope_in_size, 0.0, 1.0, tolerance=1e-8, low=_LOG_K[0], high=_LOG_K[1]), _LOG_K[1]))


def _negative_binomial(counts: Array, matrix: Array, offset: Array, fit: Any) -> Any:
    """From the Poisson fit, by turns, as R's glm.nb does."""
    k = 0.0
    for _ in range(_MOST_TURNS):
        before = k
        k = _likeliest_k(counts, fit.mu)
        if abs(k - before) <= 1e-5 * k:
            return fit
        family = families.NegativeBinomial(alpha=k) if k else families.Poisson()
        fit = _fitted(counts, matrix, offset, family, fit.params)
    raise SolverError("The negative binomial model did not converge.")


def _dispersion(counts: Array, matrix: Array, fit: Any) -> tuple[float, float]:
    """The sandwich variance of the treatment's coefficient over the Poisson one, and its degrees of freedom.

    Clumping is greatest where the mean is, and there a Poisson fit follows its own units most closely. So each residual
    is that of the fit without its unit (HC3).
    """
    spread = matrix @ fit.cov_params()
    leverage = np.minimum(fit.mu * (spread * matrix).sum(axis=1), _MOST_LEVERAGE)
    influence = spread[:, 1] ** 2
    modelled = influence * fit.mu
    ratio = (influence * ((counts - fit.mu) / (1 - leverage)) ** 2).sum() / modelled.sum()
    left = 1 - matrix.shape[1] / len(counts)
    return float(ratio), float(left * modelled.sum() ** 2 / (modelled**2).sum())


def _wald(units: Units, columns: Array, estimand: Estimand) -> _Wald:
    """`columns` are the treatment and all else that the model has, but for its intercept."""
    outcome = estimand.outcome
    exposure = np.ones(len(units.arm)) if units.exposure is None else units.exposure
    at_risk = exposure > 0
    values = units.outcome[at_risk]
    found = standardised(columns[at_risk])
    if found is None or len(values) <= found.shape[1] + 1 or not np.ptp(values):
        return _Wald()
    matrix = np.column_stack([np.ones(len(values)), found])
    offset = np.log(exposure[at_risk] / exposure.mean())
    is_binary = outcome.distribution.is_binary
    fit = _fitted(values, matrix, offset, families.Binomial() if is_binary else families.Poisson())
    if not (fit.converged and fit.bse[1] < LARGEST_SE):
        return _Wald()
    if outcome.variance == "negative-binomial":
        fit = _negative_binomial(values, matrix, offset, fit)
    elif not is_binary:
        return _Wald(float(fit.params[1]), float(fit.bse[1]) ** -2, *_dispersion(values, matrix, fit))
    return _Wald(float(fit.params[1]), float(fit.bse[1]) ** -2)


def glm_path(units: Units, look_positions: Array, estimand: Estimand, corrections: Corrections) -> Path:
    """The treatment's coefficient at each look. Strata, and any periods, each get an intercept."""
    if look_positions.sum() > _MOST_WORK and len(look_positions) > 50:
        raise DataError("a model fitted at every one of so many looks is past the limit. Raise design.check_every.")
    ends = period_ends(units, look_positions, corrections)
    period = None if ends is None else np.searchsorted(ends, np.arange(len(units.arm)), "right")
    columns = np.column_stack([units.arm, numeric(units), indicators(units, units.stratum, period)])
    fits = {end: _wald(units.first(end), columns[:end], estimand) for end in set(look_positions.tolist())}
    estimate, information, dispersion, df = np.array([list(vars(fits[end]).values()) for end in look_positions]).T
    if corrections.dispersion:
        information = information / dispersion
    counts = counts_by(units, look_positions, 2)
    return Path(
        size=look_positions.astype(float),
        estimate=np.where(information > 0, estimate - estimand.centre, 0.0),
        information=information,
        counts=counts,
        variances=equivalent_variances(information, counts),
        df=df if corrections.dispersion and estimand.outcome.t_adjustment else None,
        steady=False,
        dispersion=dispersion,
        dispersion_df=df,
        coefficients=columns.shape[1],
    )

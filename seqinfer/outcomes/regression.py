"""Least squares on an intercept, the treatment and covariates, and any linear combination of the coefficients."""

import math
from dataclasses import dataclass

import numpy as np

from seqinfer.data.tables import Units
from seqinfer.errors import DataError, DesignError, listing
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.path import Path, equivalent_variances
from seqinfer.outcomes.periods import less_period_means, period_ends
from seqinfer.outcomes.predictors import SINGULAR, independent, indicators, numeric
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.kinds import Measure

# A residual sum of squares under this share of the total is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Fit:
    coefficients: Array
    covariance: Array
    df: float
    #: For a sandwich variance, units by coefficients: each unit's part in the error of each.
    influence: Array | None = None


class Regression:
    """Fits to longer and longer stretches of the data, each from the sums of the one before."""

    def __init__(self, units: Units, estimand: Estimand, period_ends: Array | None = None) -> None:
        """With `period_ends`, each period has its own intercept, and the first coefficient means nothing."""
        columns = [np.ones(len(units.outcome))]
        if estimand.arm_count == 2:
            columns.append(units.arm)
        named = np.column_stack([*columns, numeric(units)])
        #: The coefficients that a fit reports. Those of categories and strata follow them.
        self._named = named.shape[1]
        matrix = np.column_stack([named, indicators(units, units.stratum), units.outcome])
        if period_ends is not None:
            matrix[:, 1:] = less_period_means(matrix[:, 1:], period_ends)
        self._period_ends = np.zeros(0) if period_ends is None else period_ends
        self._outcome = estimand.outcome
        # Centring at the first unit keeps large means from costing digits; `_uncentre` maps the coefficients back.
        self._centre = np.concatenate([[0.0], matrix[0, 1:]])
        self._matrix = matrix - self._centre
        self._uncentre = np.eye(matrix.shape[1] - 1)
        self._uncentre[0, 1:] = -self._centre[1:-1]
        self._products = np.zeros((matrix.shape[1],) * 2)
        self._end = 0
        self._first_stage: tuple[float, float] | None = None

    def fit(self, end: int) -> Fit | None:
        """The fit to the first `end` units, or None if they do not determine it. `end` must not fall between calls."""
        added = self._matrix[self._end : end]
        self._products = self._products + np.einsum("ij,ik->jk", added, added)
        self._end = end
        kept = np.arange(len(self._products) - 1)
        if len(kept) > self._named:
            # A category may have no unit yet, or lie within others.
            kept = np.union1d(kept[: self._named], independent(self._products[:-1, :-1]))
        gram = self._products[np.ix_(kept, kept)]
        cross = self._products[kept, -1]
        total = self._products[-1, -1]
        scale = np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
        if end <= len(gram) or not scale.all() or np.linalg.eigvalsh(gram / scale)[0] < SINGULAR:
            return None
        inverse = np.linalg.inv(gram / scale) / scale
        centred = inverse @ cross
        squares = total - centred @ cross
        more_intercepts = int(np.searchsorted(self._period_ends, end))
        residual_df = max(end - len(gram) - more_intercepts, 1)
        variance, df = self._variance(squares if squares > _ROUNDING * total else 0.0, residual_df)
        uncentre = self._uncentre[: self._named, kept]
        coefficients = uncentre @ centred
        coefficients[0] += self._centre[-1]
        if not self._is_robust:
            return Fit(coefficients, uncentre @ (variance * inverse) @ uncentre.T, df)
        scores = self._scores(end, kept, centred)
        # MacKinnon and White's HC1: (X'X)^-1 X' diag(residual^2) X (X'X)^-1 n / df.
        covariance = inverse @ np.einsum("ij,ik->jk", scores, scores) @ inverse * end / df
        influence = scores @ inverse @ uncentre.T if self._outcome.scale.is_ratio else None
        return Fit(coefficients, uncentre @ covariance @ uncentre.T, df, influence)

    @property
    def _is_robust(self) -> bool:
        """Binary outcomes and counts have no one residual variance, and nor have arms that differ by a ratio."""
        outcome = self._outcome
        is_uneven = outcome.scale.is_ratio or not outcome.distribution.is_continuous
        by_default = outcome.variance == "auto" and is_uneven and not outcome.sd
        return outcome.variance == "per-arm" or by_default

    def _scores(self, end: int, kept: Array, coefficients: Array) -> Array:
        rows = self._matrix[:end, kept]
        residuals = self._matrix[:end, -1] - rows @ coefficients
        return rows * residuals[:, None]

    def _variance(self, squares: float, df: float) -> tuple[float, float]:
        outcome = self._outcome
        if outcome.sd:
            return outcome.sd[0] ** 2, df
        if prior := outcome.variance_prior:
            squares = squares + (prior.df - 2) * prior.sd**2
            df = df + prior.df - 2
        if outcome.variance == "first-stage":
            self._first_stage = self._first_stage or (squares, df)
            squares, df = self._first_stage
        return squares / df, df


def _weights(units: Units, estimand: Estimand) -> Array:
    """`outcome.contrast` on the coefficients that a fit reports."""
    weights = np.array(estimand.outcome.contrast)
    factors = [estimand.arm_count + place for place in units.factors if place < len(estimand.outcome.covariates)]
    if weights[factors].any() or (weights[0] and (factors or units.stratum is not None)):
        raise DesignError(
            "outcome.contrast",
            "gives weight to a categorical covariate, or to an intercept that depends on its levels. Give those 0, or "
            "code the categories as columns of 0 and 1.",
        )
    return np.delete(weights, factors)


def _log_ratio(fit: Fit, units: Units) -> tuple[float, float]:
    """The log ratio of the arms' means at the covariates' overall mean, and its variance by the delta method."""
    share = float(units.arm.mean())
    effect = float(fit.coefficients[1])
    control = float(units.outcome.mean()) - share * effect
    treated = control + effect
    if min(control, treated) <= 0:
        return 0.0, 0.0
    by_effect = (1 - share) / treated + share / control
    by_level = 1 / treated - 1 / control
    # Each unit's part in the error of the overall mean, had the arms been given these shares.
    level = (units.outcome - control - effect * units.arm) / len(units.arm)
    together = 0.0 if fit.influence is None else float(np.einsum("i,i", fit.influence[:, 1], level))
    variance = by_effect**2 * fit.covariance[1, 1] + 2 * by_effect * by_level * together
    return math.log(treated / control), float(variance + by_level**2 * np.einsum("i,i", level, level))


def regression_path(units: Units, look_positions: Array, estimand: Estimand, corrections: Corrections) -> Path:
    """The combination of coefficients in `outcome.contrast`, or else the adjusted ratio, fitted afresh at each look."""
    outcome = estimand.outcome
    regression = Regression(units, estimand, period_ends(units, look_positions, corrections))
    weights = None if estimand.is_ratio else _weights(units, estimand)
    estimate, information, df = np.zeros((3, len(look_positions)))
    fit = None
    for look, end in enumerate(look_positions.tolist()):
        if not (fit := regression.fit(end)):
            continue
        if weights is None:
            effect, variance = _log_ratio(fit, units.first(end))
        else:
            effect = float(weights @ fit.coefficients)
            variance = float(weights @ fit.covariance @ weights)
        if variance > 0:
            estimate[look] = effect - estimand.centre
            information[look] = 1 / variance
            df[look] = fit.df
    if fit is None and look_positions[-1] == len(units.outcome):
        raise DataError(
            f"the regression on {listing(estimand.coefficients)} has no single solution: a column is constant or "
            "follows from the others, or there are too few lines. Remove a covariate."
        )
    if fit and weights is None and not information[-1] and np.ptp(units.outcome):
        raise DataError("a ratio of means needs a positive mean in each arm. Leave out outcome.measure.")
    counts = counts_by(units, look_positions, estimand.arm_count)
    return Path(
        size=look_positions.astype(float),
        estimate=estimate,
        information=information,
        counts=counts,
        variances=equivalent_variances(information, counts),
        df=df if outcome.t_adjustment and not outcome.sd else None,
    )


def counts_by(units: Units, look_positions: Array, arm_count: int) -> Array:
    """Looks by arms: the units so far."""
    in_arm = (np.flatnonzero(units.arm == arm) for arm in range(arm_count))
    return np.column_stack([np.searchsorted(rows, look_positions) for rows in in_arm]).astype(float)


REGRESSION = Measure(applies_to=lambda kind: kind.takes_covariates, from_lines=regression_path)

"""Least squares on an intercept, the treatment and covariates, and any linear combination of the coefficients."""

from dataclasses import dataclass

import numpy as np

from seqinfer.data.tables import Units
from seqinfer.errors import DataError, listing
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.path import Path
from seqinfer.outcomes.periods import less_period_means, period_ends
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.kinds import Measure

# Columns count as dependent if their correlation matrix has an eigenvalue under this; the inverse would then keep
# fewer than five digits.
_SINGULAR = 1e-11
# A residual sum of squares under this share of the total is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Fit:
    coefficients: Array
    covariance: Array
    df: float


class Regression:
    """Fits to longer and longer stretches of the data, each from the sums of the one before."""

    def __init__(self, units: Units, estimand: Estimand, period_ends: Array | None = None) -> None:
        """With `period_ends`, each period has its own intercept, and the first coefficient means nothing."""
        columns = [np.ones(len(units.outcome))]
        if estimand.arm_count == 2:
            columns.append(units.arm)
        if units.covariates is not None:
            columns.append(units.covariates)
        matrix = np.column_stack([*columns, units.outcome])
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
        gram = self._products[:-1, :-1]
        cross = self._products[:-1, -1]
        total = self._products[-1, -1]
        scale = np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
        if end <= len(gram) or not scale.all() or np.linalg.eigvalsh(gram / scale)[0] < _SINGULAR:
            return None
        inverse = np.linalg.inv(gram / scale) / scale
        centred = inverse @ cross
        squares = total - centred @ cross
        more_intercepts = int(np.searchsorted(self._period_ends, end))
        residual_df = max(end - len(gram) - more_intercepts, 1)
        variance, df = self._variance(squares if squares > _ROUNDING * total else 0.0, residual_df)
        covariance = self._sandwich(end, centred, inverse, df) if self._is_robust else variance * inverse
        coefficients = self._uncentre @ centred
        coefficients[0] += self._centre[-1]
        return Fit(coefficients, self._uncentre @ covariance @ self._uncentre.T, df)

    @property
    def _is_robust(self) -> bool:
        """Binary outcomes and counts have no one residual variance."""
        outcome = self._outcome
        by_default = outcome.variance == "auto" and not outcome.distribution.is_continuous and not outcome.sd
        return outcome.variance == "per-arm" or by_default

    def _sandwich(self, end: int, coefficients: Array, inverse: Array, df: float) -> Array:
        """MacKinnon and White's HC1: (X'X)^-1 X' diag(residual^2) X (X'X)^-1 n / df."""
        rows = self._matrix[:end]
        residuals = rows[:, -1] - rows[:, :-1] @ coefficients
        scores = rows[:, :-1] * residuals[:, None]
        return inverse @ np.einsum("ij,ik->jk", scores, scores) @ inverse * end / df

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


def regression_path(units: Units, look_positions: Array, estimand: Estimand, corrections: Corrections) -> Path:
    """The combination of coefficients in `outcome.contrast`, fitted afresh at each look."""
    outcome = estimand.outcome
    regression = Regression(units, estimand, period_ends(units, look_positions, corrections))
    weights = np.array(outcome.contrast)
    estimate, information, df = np.zeros((3, len(look_positions)))
    fit = None
    for look, end in enumerate(look_positions.tolist()):
        fit = regression.fit(end)
        if fit and (variance := weights @ fit.covariance @ weights) > 0:
            estimate[look] = weights @ fit.coefficients - estimand.centre
            information[look] = 1 / variance
            df[look] = fit.df
    if fit is None and look_positions[-1] == len(units.outcome):
        raise DataError(
            f"the regression on {listing(estimand.coefficients)} has no single solution: a column is constant or "
            "follows from the others, or there are too few lines. Remove a covariate."
        )
    in_arm = (np.flatnonzero(units.arm == arm) for arm in range(estimand.arm_count))
    counts = np.column_stack([np.searchsorted(rows, look_positions) for rows in in_arm])
    # The variance per unit that would give a plain comparison of the arms this much information.
    per_unit = 1 / np.where(information > 0, information * (1 / np.maximum(counts, 1)).sum(axis=1), np.inf)
    return Path(
        size=look_positions.astype(float),
        estimate=estimate,
        information=information,
        counts=counts.astype(float),
        variances=np.broadcast_to(per_unit[:, None], counts.shape),
        df=df if outcome.t_adjustment and not outcome.sd else None,
    )


def less_covariates(outcome: Array, covariates: Array | None) -> Array:
    """The outcomes less what the covariates explain of them by least squares. Their mean stays."""
    if covariates is None:
        return outcome
    centred = covariates - covariates.mean(axis=0)
    return outcome - centred @ np.linalg.lstsq(centred, outcome - outcome.mean(), rcond=None)[0]


REGRESSION = Measure(applies_to=lambda kind: kind.takes_covariates, from_lines=regression_path)

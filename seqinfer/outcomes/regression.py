"""Least squares on an intercept, the treatment and covariates, and any linear combination of the coefficients."""

from dataclasses import dataclass

import numpy as np

from seqinfer.data.tables import Units
from seqinfer.errors import DataError, listing
from seqinfer.numerics import Array
from seqinfer.outcomes.path import Path
from seqinfer.outcomes.periods import less_period_means
from seqinfer.spec.model import Spec


@dataclass(frozen=True)
class Fit:
    coefficients: Array
    covariance: Array
    df: float


class Regression:
    """Fits to longer and longer stretches of the data, each from the sums of the one before."""

    def __init__(self, units: Units, spec: Spec, period_ends: Array | None = None) -> None:
        """With `period_ends`, each period has its own intercept, and the first coefficient means nothing."""
        columns = [np.ones(len(units.outcome)), *([units.arm] if spec.arm_count == 2 else [])]
        matrix = np.column_stack([*columns, *([] if units.covariates is None else [units.covariates]), units.outcome])
        self._period_ends = np.zeros(0) if period_ends is None else period_ends
        if period_ends is not None:
            matrix[:, 1:] = less_period_means(matrix[:, 1:], period_ends)
        # Centring at the first unit keeps large means from costing digits; `_undo` maps the coefficients back.
        self._centre = np.concatenate([[0.0], matrix[0, 1:]])
        self._matrix = matrix - self._centre
        self._spec = spec
        self._undo = np.eye(matrix.shape[1] - 1)
        self._undo[0, 1:] = -self._centre[1:-1]
        self._products = np.zeros((matrix.shape[1],) * 2)
        self._end = 0
        self._first_stage: tuple[float, float] | None = None

    def fit(self, end: int) -> Fit | None:
        """The fit to the first `end` units, or None if they do not determine it."""
        added = self._matrix[self._end : end]
        self._products = self._products + np.einsum("ij,ik->jk", added, added)
        self._end = end
        gram = self._products[:-1, :-1]
        cross = self._products[:-1, -1]
        total = self._products[-1, -1]
        scale = np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
        if end <= len(gram) or not scale.all() or np.linalg.eigvalsh(gram / scale)[0] < 1e-11:
            return None
        inverse = np.linalg.inv(gram / scale) / scale
        centred = inverse @ cross
        squares = total - centred @ cross
        more_intercepts = int(np.searchsorted(self._period_ends, end))
        residual_df = max(end - len(gram) - more_intercepts, 1)
        variance, df = self._variance(squares if squares > 1e-12 * total else 0.0, residual_df)
        outcome = self._spec.outcome
        covariance = variance * inverse
        if outcome.variance == "per-arm" or (
            outcome.variance == "auto" and outcome.type != "continuous" and not outcome.sd
        ):
            # The sandwich estimator (HC1), since these outcomes have no one residual variance.
            rows = self._matrix[:end]
            scores = rows[:, :-1] * (rows[:, -1] - rows[:, :-1] @ centred)[:, None]
            covariance = inverse @ np.einsum("ij,ik->jk", scores, scores) @ inverse * end / df
        coefficients = self._undo @ centred
        coefficients[0] += self._centre[-1]
        return Fit(coefficients, self._undo @ covariance @ self._undo.T, df)

    def _variance(self, squares: float, df: float) -> tuple[float, float]:
        outcome = self._spec.outcome
        if outcome.sd:
            return outcome.sd[0] ** 2, df
        if prior := outcome.variance_prior:
            squares = squares + (prior.df - 2) * prior.sd**2
            df = df + prior.df - 2
        if outcome.variance == "first-stage":
            squares, df = self._first_stage = self._first_stage or (squares, df)
        return squares / df, df


def regression_path(units: Units, ends: Array, spec: Spec, period_ends: Array | None = None) -> Path:
    regression = Regression(units, spec, period_ends)
    weights = np.array(spec.outcome.contrast)
    estimate, information, df = np.zeros((3, len(ends)))
    fit = None
    for look, end in enumerate(ends.tolist()):
        if (fit := regression.fit(end)) and (variance := weights @ fit.covariance @ weights) > 0:
            estimate[look] = weights @ fit.coefficients - spec.centre
            information[look] = 1 / variance
            df[look] = fit.df
    if fit is None and ends[-1] == len(units.outcome):
        raise DataError(
            f"the regression on {listing(spec.coefficients)} has no single solution: a column is constant or follows "
            "from the others, or there are too few lines. Remove a covariate."
        )
    counts = np.column_stack([np.searchsorted(np.flatnonzero(units.arm == arm), ends) for arm in range(spec.arm_count)])
    # The variance per unit that would give a plain comparison of the arms this much information.
    per_unit = 1 / np.where(information > 0, information * (1 / np.maximum(counts, 1)).sum(axis=1), np.inf)
    studentized = spec.outcome.t_adjustment and not spec.outcome.sd
    by_arm = np.broadcast_to(per_unit[:, None], counts.shape)
    return Path(ends.astype(float), estimate, information, counts.astype(float), by_arm, df if studentized else None)


def less_covariates(outcome: Array, covariates: Array | None) -> Array:
    """The outcomes less what the covariates explain of them by least squares. Their mean stays."""
    if covariates is None:
        return outcome
    centred = covariates - covariates.mean(axis=0)
    return outcome - centred @ np.linalg.lstsq(centred, outcome - outcome.mean(), rcond=None)[0]

"""Clusters and ratio metrics: a sum of outcomes over a sum of denominators, with a variance over the units randomised.

With no covariates each arm's mean is R = sum(y) / sum(d), and the sandwich variance is the delta method's. Each squared
residual is divided by 1 - leverage (Bell and McCaffrey's CR2), which matters only with few clusters.
"""

from dataclasses import dataclass, replace

import numpy as np

from seqinfer.data.tables import Units
from seqinfer.errors import DataError
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.means import IDENTITY
from seqinfer.outcomes.path import Path, equivalent_variances
from seqinfer.outcomes.periods import period_ends
from seqinfer.outcomes.predictors import independent, indicators, numeric
from seqinfer.outcomes.regression import counts_by
from seqinfer.spec.estimand import Estimand

# Every look is fitted afresh. This many units in all take about a minute.
_MOST_WORK = 5e8
# A unit with this leverage is fitted exactly, as when it is alone in its arm, and shows nothing of the variance.
_ALONE = 1 - 1e-9
# A variance under this share of what the outcomes' own squares would give is rounding error.
_ROUNDING = 1e-24


@dataclass(frozen=True)
class _Look:
    estimate: float = 0.0
    information: float = 0.0
    df: float = 0.0


def _matrix(units: Units, estimand: Estimand, period: Array | None) -> Array | None:
    """A column for each arm, then the others about their mean. None if the arms' means cannot be told from those."""
    assert units.exposure is not None
    arms = units.arm[:, None] == np.arange(estimand.arm_count)
    if not (units.exposure @ arms > 0).all():
        return None
    others = np.column_stack([numeric(units), indicators(units, units.stratum, period)])
    if not others.size:
        return arms.astype(float)
    others = others[:, np.ptp(others, axis=0) > 0]
    matrix = np.column_stack([others - np.average(others, axis=0, weights=units.exposure), arms])
    kept = independent(matrix.T @ (matrix * units.exposure[:, None]))
    if (kept >= others.shape[1]).sum() < estimand.arm_count:
        return None
    return np.roll(matrix[:, kept], estimand.arm_count, axis=1)


def _degrees_of_freedom(arm: Array, terms: Array, expected: Array, leverage: Array) -> float:
    """Satterthwaite's, if each unit's part in the variance is in proportion to `expected` within its arm.

    That takes the lines of a cluster as wholly alike, which is the worst case where clusters differ in size.
    """
    parts = expected * (np.bincount(arm, terms) / np.maximum(np.bincount(arm, expected), 1e-300))[arm] / terms.sum()
    return 1 / float((parts**2 / (1 - leverage)).sum())


def _at_look(units: Units, estimand: Estimand, period: Array | None) -> _Look:
    matrix = _matrix(units, estimand, period)
    denominator = units.exposure
    if matrix is None or denominator is None:
        return _Look()
    arms = estimand.arm_count
    spread = matrix @ np.linalg.inv(matrix.T @ (matrix * denominator[:, None]))
    coefficients = units.outcome @ spread
    residual = units.outcome - denominator * (matrix @ coefficients)
    leverage = denominator * np.einsum("ij,ij->i", spread, matrix)
    link = estimand.outcome.scale.link or IDENTITY
    signs = np.array([-1.0, 1.0][-arms:])
    with np.errstate(all="ignore"):
        estimate = float(signs @ link.forward(coefficients[:arms]))
        gradient = signs * link.slope(coefficients[:arms])
    if not np.isfinite(estimate):
        return _Look()
    weight = spread[:, :arms] @ gradient
    is_alone = leverage > _ALONE
    if (np.abs(weight[is_alone]) > 1e-9 * np.abs(weight).max()).any():
        return _Look()
    leverage = np.where(is_alone, 0.0, leverage)
    terms = (weight * residual) ** 2 / (1 - leverage)
    if not terms.sum() > _ROUNDING * ((weight * units.outcome) ** 2).sum():
        return _Look()
    # A ratio also moves with the covariates' mean, at which the arms are compared.
    level = gradient.sum() * denominator * (matrix[:, arms:] @ coefficients[arms:]) / denominator.sum()
    df = _degrees_of_freedom(units.arm, terms, (weight * denominator) ** 2, leverage)
    influence = weight * residual / np.sqrt(1 - leverage) + level
    return _Look(estimate - estimand.centre, 1 / float(np.einsum("i,i", influence, influence)), df)


def clustered_path(units: Units, look_positions: Array, estimand: Estimand, corrections: Corrections) -> Path:
    if look_positions.sum() > _MOST_WORK and len(look_positions) > 50:
        raise DataError("clusters at every one of so many looks are past the limit. Give fewer looks, or summaries.")
    ends = period_ends(units, look_positions, corrections)
    period = None if ends is None else np.searchsorted(ends, np.arange(len(units.arm)), "right")
    looks = {
        end: _at_look(units.first(end), estimand, None if period is None else period[:end])
        for end in set(look_positions.tolist())
    }
    estimate, information, df = np.array([list(vars(looks[end]).values()) for end in look_positions.tolist()]).T
    counts = counts_by(units, look_positions, estimand.arm_count)
    return Path(
        size=look_positions.astype(float),
        estimate=estimate,
        information=information,
        counts=counts,
        variances=equivalent_variances(information, counts),
        df=df if estimand.outcome.t_adjustment else None,
    )


def as_plain_units(units: Units) -> Units:
    """Each unit as R + (y - R d) / mean(d), whose mean and variance in an arm are those of its ratio R."""
    assert units.exposure is not None
    totals = np.maximum(np.bincount(units.arm, units.exposure), 1e-300)
    ratio = (np.bincount(units.arm, units.outcome) / totals)[units.arm]
    scale = (np.bincount(units.arm) / totals)[units.arm]
    return replace(units, outcome=ratio + (units.outcome - ratio * units.exposure) * scale, exposure=None, late=None)

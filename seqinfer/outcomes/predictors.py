"""Covariates and strata as the columns of a model."""

import numpy as np

from seqinfer.data.tables import Survival, Units
from seqinfer.errors import DataError
from seqinfer.numerics import Array

#: A column counts as following from those before it if they leave under this share of its sum of squares. The inverse
#: of their products would then keep fewer than five digits.
SINGULAR = 1e-11
#: A log ratio with a standard error this large is on its way to infinity, as when an arm has no events.
LARGEST_SE = 30.0
# Indicator columns are held in full, at eight bytes a cell.
_MOST_CELLS = 100_000_000


def numeric(table: Units | Survival) -> Array:
    """Units by the covariates that are numbers."""
    if table.covariates is None:
        return np.zeros((len(table.arm), 0))
    return np.delete(table.covariates, table.factors, axis=1) if table.factors else table.covariates


def indicators(table: Units | Survival, *others: Array | None) -> Array:
    """A column for each level of each categorical covariate and of `others`, but for the first unit's level."""
    factors = [np.asarray(table.covariates)[:, place] for place in table.factors]
    factors += [each for each in others if each is not None]
    levels = [np.setdiff1d(factor, factor[:1]) for factor in factors]
    if sum(map(len, levels)) * len(table.arm) > _MOST_CELLS:
        raise DataError("the categories and strata are too many for a model of so many lines. Group them.")
    columns = [factor[:, None] == each for factor, each in zip(factors, levels, strict=True)]
    return np.hstack([np.zeros((len(table.arm), 0)), *columns])


def independent(products: Array) -> Array:
    """The columns that do not follow from those before them, given the matrix of their products."""
    left = products.astype(float)
    kept = []
    for column in range(len(left)):
        if left[column, column] > SINGULAR * products[column, column] > 0:
            kept.append(column)
            rest = slice(column + 1, None)
            left[rest, rest] -= np.outer(left[rest, column], left[column, rest]) / left[column, column]
    return np.array(kept, int)


def standardised(columns: Array) -> Array | None:
    """The columns centred, those after the first scaled, and any that follow from others left out.

    The first is the treatment. None if it follows from the others, since its effect cannot then be told from theirs.
    """
    if not len(columns):
        return None
    centred = columns - columns.mean(axis=0)
    centred[:, np.ptp(columns, axis=0) == 0] = 0.0
    treatment_last = np.roll(centred, -1, axis=1)
    kept = independent(treatment_last.T @ treatment_last)
    if not len(kept) or kept[-1] != columns.shape[1] - 1:
        return None
    others = treatment_last[:, kept[:-1]]
    return np.column_stack([centred[:, 0], others / others.std(axis=0)])


def less_predictors(outcome: Array, units: Units) -> Array:
    """The outcomes less what the units' strata and covariates explain of them by least squares. Their mean stays."""
    if units.covariates is None and units.stratum is None:
        return outcome
    columns = np.column_stack([numeric(units), indicators(units), outcome])
    columns = columns - columns.mean(axis=0)
    if units.stratum is not None:
        sizes = np.maximum(np.bincount(units.stratum), 1)
        columns = np.column_stack(
            [each - (np.bincount(units.stratum, each) / sizes)[units.stratum] for each in columns.T]
        )
    explained = columns[:, :-1] @ np.linalg.lstsq(columns[:, :-1], columns[:, -1], rcond=None)[0]
    return (outcome if units.stratum is None else columns[:, -1] + outcome.mean()) - explained

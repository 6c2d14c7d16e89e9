"""Columns to adjust for: numbers as they are, and categories as a number for each level."""

from dataclasses import dataclass

import numpy as np

from seqinfer.data import numbers
from seqinfer.data.columns import need
from seqinfer.data.reader import Reader
from seqinfer.data.sheet import Column
from seqinfer.errors import InputError, listing, quote
from seqinfer.labels import label_key
from seqinfer.numerics import Array

# Each level is a coefficient. A column with more is an id, a date or free text.
_MOST_LEVELS = 500
# The cells that tell words from numbers.
_HEAD = 200


@dataclass(frozen=True)
class Covariates:
    columns: list[Column]
    #: One array a column, with NaN where a cell is missing; and then any that mark the cells which were filled in.
    values: list[Array]
    #: The places of the categorical ones.
    factors: tuple[int, ...]

    @property
    def missing(self) -> list[tuple[Column, Array]]:
        return [(column, np.isnan(each)) for column, each in zip(self.columns, self.values, strict=False)]

    def matrix(self, rows: Array | slice) -> Array | None:
        return np.column_stack(self.values)[rows] if self.values else None


def read_covariates(reader: Reader) -> Covariates:
    outcome = reader.outcome
    columns = [need(reader.sheet, name, "outcome.covariates") for name in outcome.covariates]
    factors = tuple(
        place
        for place, (name, column) in enumerate(zip(outcome.covariates, columns, strict=True))
        if name in (outcome.categorical or ()) or _holds_words(column)
    )
    values = [(_levels if place in factors else _numbers)(reader, column) for place, column in enumerate(columns)]
    covariates = Covariates(columns, values, factors)
    is_of_treatment = not any((outcome.contrast or ())[2:]) and not (outcome.contrast or (0,))[0]
    may_keep = reader.data.missing == "error" and reader.data.arms and is_of_treatment and not reader.needs_covariates
    return _with_indicators(reader, covariates) if may_keep else covariates


def _with_indicators(reader: Reader, covariates: Covariates) -> Covariates:
    """A missing value becomes a category of its own, which is sound for what was fixed before randomisation.

    A number is filled in, and a further column marks the lines that lacked it (White and Thompson, 2005).
    """
    values = list(covariates.values)
    factors = list(covariates.factors)
    for place, (column, absent) in enumerate(covariates.missing):
        if not absent.any() or absent.all():
            continue
        is_factor = place in covariates.factors
        values[place] = np.where(absent, -1.0 if is_factor else np.nanmean(values[place]), values[place])
        if not is_factor:
            factors.append(len(values))
            values.append(absent.astype(float))
        reader.warnings.append(
            f"{absent.sum():,} of {len(absent):,} lines have no value of the covariate {quote(column.name)}. They are "
            "kept, as a category of their own. That is sound if the value went missing before randomisation."
        )
    return Covariates(covariates.columns, values, tuple(factors))


def _holds_words(column: Column) -> bool:
    """Whether no cell starts like a number. One that does, among words, may be a typing error or carry its unit."""

    def is_word(text: str) -> bool:
        return not text.strip().lstrip("+-\u2212$\u20ac\u00a3.,")[:1].isdigit()

    if column.is_numeric or not all(is_word(column.text(row)) for row in range(min(len(column.cells), _HEAD))):
        return False
    labels = [label for label in column.coded()[1] if not numbers.is_missing(label)]
    return bool(labels) and all(map(is_word, labels))


def _numbers(reader: Reader, column: Column) -> Array:
    try:
        return numbers.numbers(reader.sheet, column, reader.data.decimal)
    except InputError as error:
        raise InputError(f"{error} If the column holds categories, list it under outcome.categorical.") from None


def _levels(reader: Reader, column: Column) -> Array:
    values, seen = numbers.numbered(reader.sheet, column, label_key)
    if len(seen) > _MOST_LEVELS:
        raise reader.sheet.error(
            f"the covariate {quote(column.name)} has {len(seen):,} categories, past the limit of {_MOST_LEVELS}. "
            "Group them, or name the column under data.columns.stratum."
        )
    reader.readings.append(f"{quote(column.name)} is categorical, with the levels {listing(map(quote, seen))}.")
    return values

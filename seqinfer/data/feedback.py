"""The columns that say what a bandit's policy saw, and when."""

import numpy as np

from seqinfer.data import dates, numbers, ordering
from seqinfer.data.reader import Reader
from seqinfer.errors import InputError
from seqinfer.labels import label_key
from seqinfer.numerics import Array


def rewards(reader: Reader) -> Array:
    try:
        return reader.numbers("reward")
    except InputError as error:
        try:
            return numbers.yes_or_no(reader.sheet, reader.column("reward"), None)
        except InputError:
            raise error from None


def known_after(reader: Reader) -> Array:
    """The batch, counted from 0, at whose end each outcome was known; infinite if the cell is empty."""
    column = reader.column("known_after")
    labels = reader.stage_labels
    if reader.data.period:
        starts = np.array(dates.readings(labels, None, local=True)[0], float)
        days = ordering.days_of(reader.sheet, column, reader.data)
        return np.where(np.isnan(days), np.inf, np.searchsorted(starts, days + 1e-8, "right") - 1)
    codes, cells = column.coded()
    places = {label_key(label): float(place) for place, label in enumerate(labels)}
    found = [np.inf if numbers.is_missing(cell) else places.get(label_key(cell)) for cell in cells]
    if labels and None not in found:
        return np.array(found)[codes]
    # Some are known only after the last batch, or the batches are not named.
    values, dated = ordering.moments(reader.sheet, column, reader.data)
    if not labels:
        return np.where(np.isnan(values), np.inf, values - 1)
    try:
        batches = np.array(dates.readings(labels, reader.data.date_order)[0] if dated else labels, float)
    except ValueError:
        batches = np.array([np.nan])
    reader.refuse(np.isnan(batches).any() & ~np.isnan(values), "known_after", "names no batch. Write it as they are.")
    return np.where(np.isnan(values), np.inf, np.searchsorted(batches, values))

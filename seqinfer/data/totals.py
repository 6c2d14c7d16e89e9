"""Telling a last row of totals from a row of data whose first cell happens to be such a word, as the state SD is."""

from collections.abc import Callable
from typing import Any

import numpy as np

from seqinfer.data.numbers import is_missing, is_number, numbers
from seqinfer.data.sheet import Column, Sheet
from seqinfer.errors import InputError, quote
from seqinfer.labels import header_key
from seqinfer.numerics import Array

_SUMMARIES: dict[str, Callable[[Array], Any]] = {
    **dict.fromkeys(("total", "totals", "grand total", "sum"), np.sum),
    **dict.fromkeys(("mean", "average"), np.mean),
    "sd": lambda values: np.std(values, ddof=1),
    "count": len,
}
# A summary is printed to within this many sds of the values. A row of data comes as close one time in fifty at most.
_PRINTED = 0.025


def refuse_totals(sheet: Sheet, word: str, above: list[str], labels: list[Column], figures: list[Column]) -> None:
    """`word` is the last row's first cell, and `above` are the first rows' cells in that column."""
    summary = _SUMMARIES.get(header_key(word))
    if summary is None:
        return
    last = len(sheet.lines) - 1
    others = {header_key(cell) for cell in above} - {header_key(word)}
    heads_a_row_of_data = any(header_key(cell) == header_key(word) for cell in above[: len(above) // 2])
    is_out_of_place = not heads_a_row_of_data and (len(others) == 1 or all(map(is_number, others)))
    is_incomplete = not heads_a_row_of_data and any(is_missing(column.text(last)) for column in (*labels, *figures))
    if is_out_of_place or is_incomplete or any(_sums_up(sheet, column, labels, summary) for column in figures):
        raise InputError(f"{sheet.name}, line {sheet.lines[last]}: {quote(word)} looks like a totals row. Remove it.")


def _sums_up(sheet: Sheet, column: Column, labels: list[Column], summary: Callable[[Array], Any]) -> bool:
    """Whether the last value is that summary of all the others, or of those with its arm or its stage."""
    try:
        values = numbers(sheet, column, None)
    except InputError:
        return False
    groups = [np.ones(len(values), bool), *(codes == codes[-1] for codes, _ in map(Column.coded, labels))]
    for group in groups:
        others = values[:-1][group[:-1] & ~np.isnan(values[:-1])]
        if len(others) < 2 or not others.std() > 0:
            continue
        # Several lines of totals spoil each other's sums, but each lies far outside the data.
        is_outsized = summary in (np.sum, len) and abs(values[-1]) > 3 * np.quantile(np.abs(others), 0.95) > 0
        if is_outsized or abs(values[-1] - summary(others)) <= _PRINTED * others.std():
            return True
    return False

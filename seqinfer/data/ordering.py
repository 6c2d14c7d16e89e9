"""Columns that place rows in time: stages, order of arrival and dates of entry."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from seqinfer.data import dates
from seqinfer.data.numbers import is_missing, numbers
from seqinfer.data.sheet import Column, Sheet
from seqinfer.errors import DesignError, InputError, listing, quote
from seqinfer.labels import label_key, tidy
from seqinfer.numerics import Array
from seqinfer.spec.sections import Data

TOTALS = ("total", "totals", "sum", "all", "overall", "grand total")
TOTALS_REMEDY = "looks like a totals row. Remove it."
# Seconds since 1970, from the year 2001 to 2096.
_UNIX_TIMES = (1e9, 4e9)
# In days. A day number holds a time only to some microseconds, and one on the stroke belongs to the new period.
_HALF_A_MILLISECOND = 0.0005 / 86_400
_AMBIGUOUS = (
    "could be read in more than one order of day, month and year. Set data.date_order in the design, or write dates "
    "as YYYY-MM-DD."
)


def stages(sheet: Sheet, column: Column, data: Data) -> tuple[Array, tuple[str, ...]]:
    """Each row's stage, counted from 0, and the stages' labels in order."""
    if data.period:
        return _by_period(sheet, column, data)
    codes, labels = column.coded()
    keys = [label_key(label) for label in labels]
    for test, remedy in ((is_missing, "is a missing stage. Fill it in."), (TOTALS.__contains__, TOTALS_REMEDY)):
        if any(map(test, keys)):
            sheet.refuse(np.array([test(key) for key in keys])[codes], column, remedy)
    ranks: Sequence[Any]
    if data.stages:
        listed = {label_key(label): index for index, label in enumerate(data.stages)}
        sheet.refuse(np.array([key not in listed for key in keys])[codes], column, "is not in data.stages. Add it.")
        ranks = [listed[key] for key in keys]
    else:
        ranks = _numbered(keys, codes) or _dated(sheet, column, labels, data) or _worded(sheet, column, keys)
    place = {rank: index for index, rank in enumerate(sorted(set(ranks)))}
    names = {place[rank]: tidy(label) for rank, label in zip(ranks, labels, strict=True)}
    return np.array([place[rank] for rank in ranks], np.min_scalar_type(-len(place) - 1))[codes], tuple(
        names[k] for k in range(len(place))
    )


def days_of(sheet: Sheet, column: Column, data: Data) -> Array:
    """A column of times as day numbers. Plain numbers are taken as seconds, or milliseconds, since 1970."""
    values, dated = moments(sheet, column, data, local=True)
    if dated:
        return values
    seconds = np.where(values > 1000 * _UNIX_TIMES[0], values / 1000, values)
    remedy = "is not a time, which data.period needs. Write it as YYYY-MM-DD HH:MM."
    sheet.refuse((seconds < _UNIX_TIMES[0]) | (seconds > _UNIX_TIMES[1]), column, remedy)
    return seconds / 86_400 + date(1970, 1, 1).toordinal()


def _offset(text: str, data: Data) -> int:
    """The minutes by which a time's clock is ahead of UTC; 0 if it does not say."""
    written, utc = (dates.readings([text], data.date_order, local=local)[0][0] or 0.0 for local in (True, False))
    return round((written - utc) * 24 * 60)


def _by_period(sheet: Sheet, column: Column, data: Data) -> tuple[Array, tuple[str, ...]]:
    """Each period that has lines is a stage, named by its start. The first day starts one, unless the design says."""
    days = days_of(sheet, column, data)
    sheet.refuse(np.isnan(days), column, "is a missing time. Fill it in.")
    start = (
        dates.readings([data.period_start], data.date_order, local=True)[0][0] if data.period_start else days.min() // 1
    )
    if start is None:
        raise DesignError("data.period_start", f"{quote(data.period_start)} is not a time. Write YYYY-MM-DD HH:MM.")
    zoned = re.search(r":\d\d.*(Z|UTC|[+-]\d\d:?\d*)$", data.period_start or "")
    if zoned and _offset(zoned.string, data) != _offset(column.text(0), data):
        remedy = "has another offset from UTC than the log. Write it as the log's clock would, with no offset."
        raise DesignError("data.period_start", f"{quote(data.period_start)} {remedy}")
    length = (data.period or 24) / 24
    periods, stage = np.unique(np.floor((days - start + _HALF_A_MILLISECOND) / length), return_inverse=True)
    starts = (datetime.min + timedelta(seconds=round((day - 1) * 86_400)) for day in start + periods * length)
    return stage, tuple(each.isoformat(" ").removesuffix(":00").removesuffix(" 00:00") for each in starts)


def _numbered(keys: list[str], codes: Array) -> list[float] | None:
    if not all(re.fullmatch(r"-?\d+([.,]\d+)?(e[-+]?\d\d?)?", key) for key in keys):
        return None
    values = [float(key.replace(",", ".")) for key in keys]
    # 15.01 and 11.2024 may be dates, so fractions count as numbers only where the file is in that order.
    return values if all(map(float.is_integer, values)) or (np.diff(np.array(values)[codes]) >= 0).all() else None


def _dated(sheet: Sheet, column: Column, labels: Sequence[str], data: Data) -> list[Any] | None:
    if None in dates.readings(labels[:1], data.date_order)[0]:
        return None
    found: list[list[Any]] = dates.readings(labels, data.date_order)
    if None in found[0]:
        sheet.refuse(
            np.array([day is None for day in found[0]])[column.coded()[0]], column, "is not a date. Correct it."
        )
    if any(None in days for days in found) or len({tuple(np.argsort(days, kind="stable")) for days in found}) > 1:
        raise sheet.error(f"the dates in the column {quote(column.name)}, such as {quote(labels[0])}, {_AMBIGUOUS}")
    return found[0]


def _worded(sheet: Sheet, column: Column, keys: list[str]) -> list[tuple[float, ...]]:
    """Labels that differ only in their numbers sort by those numbers, and a final stage comes last."""
    early = {key for key in keys if not re.match(r"(final|last)\b\D*$", key)}
    shapes = {re.sub(r"[\s_-]*\d+(st|nd|rd|th)?[\s_-]*", "#", key) for key in early}
    # With two numbers, as in "Q4 2024", which of them leads would be a guess, unless it is a year.
    one_way = all(len(re.findall(r"\d+", key)) <= 1 or re.match(r"\d{4}\D", key) for key in early)
    if len(shapes) > 1 or not one_way or len(set(keys) - early) > 1:
        raise sheet.error(
            f"the order of the stages {listing(map(quote, dict.fromkeys(keys)))} in the column {quote(column.name)} "
            "cannot be told from their labels. Correct them, or list them in order under data.stages in the design. "
            "If they are not the trial's looks, set data.columns.stage to null."
        )
    return [tuple(map(float, re.findall(r"(?:(?<= )-)?\d+", key))) if key in early else (np.inf,) for key in keys]


def moments(sheet: Sheet, column: Column, data: Data, *, local: bool = False) -> tuple[Array, bool]:
    """A column of numbers or of dates, as numbers or day numbers, and whether it held dates.

    `local` dates stay as they are written, whatever their offset from UTC, as they do on a trial's calendar.
    """
    try:
        values = numbers(sheet, column, data.decimal)
        if not ((values > 19_000_000) & (values < 22_000_000)).sum() > (~np.isnan(values)).sum() / 2:
            return values, False
    except InputError:
        values = None
    codes, labels = column.coded()
    found = dates.readings(labels, data.date_order, local=local)
    unread = [day is None and not is_missing(label) for day, label in zip(found[0], labels, strict=True)]
    # Numbers that only look like YYYYMMDD are mostly no dates at all.
    if values is not None and sum(unread) > len(unread) / 2:
        return values, False
    if all(unread):
        numbers(sheet, column, data.decimal)
    sheet.refuse(np.array(unread)[codes], column, "is not a date. Write it as YYYY-MM-DD.")
    sheet.refuse(np.array([len(set(days)) > 1 for days in zip(*found, strict=True)])[codes], column, _AMBIGUOUS)
    return np.array(found[0], float)[codes], True

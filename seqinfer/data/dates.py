"""Dates as day numbers. Whether 01/02 is in January or February is never guessed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from seqinfer.labels import tidy

_NUMERIC = re.compile(r"(\d{1,4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,4})\.?")
_NAMED = (
    "%d %b %Y",
    "%d %B %Y",
    "%b %d %Y",
    "%B %d %Y",
    "%d %b %y",
    "%d%b%Y",
    "%d%b%y",
    "%b %Y",
    "%B %Y",
    "%Y %m",
    "%m %Y",
)
#: The year of 365.25 days and its twelfth, as trials count them.
DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 30.4375, "years": 365.25}
# A time after a date, as SAS (01JAN2020:13:45:00), Stata, Oracle (01-JAN-20 01.45.00 PM) and warehouses print it.
_TIMESTAMP = re.compile(
    r"(?P<date>.{6,40}?)[T ,:]+(?P<hour>\d\d?)(?:\.(?=\d\d\.\d\d)|:)"
    r"(?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AP]M\b)? ?(?:(?:UTC|GMT)?(?P<offset>[-+]\d\d(?::?\d\d)?))? ?(?P<zone>Z|[A-Z]{2,5}|\w+/[\w/]+)?",
    re.IGNORECASE | re.ASCII,
)


def day_number(moment: datetime, *, local: bool) -> float:
    """`local` keeps the date and time as written. Otherwise times with offsets are made comparable."""
    moment = moment.astimezone(UTC) if moment.tzinfo and not local else moment
    seconds = moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6
    return moment.toordinal() + seconds / 86400


def _full_year(year: int) -> int:
    return year + (2000 if year < 69 else 1900)


def _numeric(match: re.Match[str], order: str) -> datetime:
    first, second, third = (int(part) for part in match.groups()[:3])
    if len(match[1]) == 4:
        year = first
        month = second
        day = third
    elif order == "year-first":
        year = _full_year(first)
        month = second
        day = third
    else:
        year = third if len(match[3]) == 4 else _full_year(third)
        day, month = (first, second) if order == "day-first" else (second, first)
    return datetime(year, month, day)


@lru_cache(maxsize=4096)
def _date(text: str, order: str) -> datetime | None:
    with suppress(ValueError):
        match = _NUMERIC.fullmatch(text)
        return _numeric(match, order) if match else datetime.fromisoformat(text)
    spaced = re.sub(r"[-/,. ]+", " ", text)
    for form in _NAMED:
        with suppress(ValueError):
            return datetime.strptime(spaced, form)
    return None


def _zone(match: re.Match[str]) -> tzinfo | None:
    """An abbreviation such as CST names several zones, so such a time stands as written."""
    if offset := match["offset"]:
        minutes = 60 * int(offset[1:3]) + int(offset[3:].lstrip(":") or 0)
        return timezone(timedelta(minutes=-minutes if offset[0] == "-" else minutes))
    if "/" in (match["zone"] or ""):
        from zoneinfo import ZoneInfo

        with suppress(KeyError, OSError, ValueError):
            return ZoneInfo(match["zone"])
    return None


def _moment(text: str, order: str) -> datetime | None:
    match = _TIMESTAMP.fullmatch(text)
    day = match and _date(match["date"], order)
    if not (match and day):
        return _date(text, order)
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    seconds = float((match["second"] or "0").replace(",", "."))
    return day.replace(hour=hour, minute=int(match["minute"]), tzinfo=_zone(match)) + timedelta(seconds=seconds)


def _read(text: str, order: str, local: bool) -> float | None:
    try:
        moment = _moment(text, order)
        return day_number(moment, local=local) if moment else None
    except (ValueError, OverflowError):
        return None


def readings(labels: Sequence[str], order: str | None, *, local: bool = False) -> list[list[float | None]]:
    """The labels as dates, with None for those that are not: one list for each order that fits best."""
    texts = [tidy(label) for label in labels]
    dashed = any(re.match(r"\d\d-\d\d-\d\d\b", text) for text in texts)
    orders = [order] if order else ["day-first", "month-first", *["year-first"] * dashed]
    found = [[_read(text, each, local) for text in texts] for each in orders]
    fewest = min(days.count(None) for days in found)
    return [days for days in found if days.count(None) == fewest]

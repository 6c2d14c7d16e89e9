"""Dates as day numbers. Whether 01/02 is in January or February is never guessed."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

from seqinfer.labels import tidy

_NUMERIC = re.compile(
    r"(\d{1,4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,4})\.?(?:,? (\d{1,2}):(\d\d)(?::(\d\d))? ?([AaPp][Mm])?)?"
)
_NAMED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%d%b%Y", "%b %Y", "%B %Y", "%Y %m", "%m %Y")


def day_number(moment: datetime) -> float:
    moment = moment.astimezone(UTC) if moment.tzinfo else moment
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
    hour, minute, seconds = (int(part or 0) for part in match.groups()[3:6])
    if match[7]:
        hour = hour % 12 + 12 * (match[7].lower() == "pm")
    return datetime(year, month, day, hour, minute, seconds)


def _read(text: str, order: str) -> float | None:
    try:
        match = _NUMERIC.fullmatch(text)
        return day_number(_numeric(match, order) if match else datetime.fromisoformat(text))
    except (ValueError, OverflowError):
        spaced = re.sub(r"[-/,. ]+", " ", text)
    for form in _NAMED:
        try:
            return day_number(datetime.strptime(spaced, form))
        except ValueError:
            continue
    return None


def readings(labels: Sequence[str], order: str | None) -> list[list[float | None]]:
    """The labels as dates, with None for those that are not: one list for each order that fits best."""
    texts = [tidy(label) for label in labels]
    dashed = any(re.match(r"\d\d-\d\d-\d\d\b", text) for text in texts)
    orders = [order] if order else ["day-first", "month-first", *["year-first"] * dashed]
    found = [[_read(text, each) for text in texts] for each in orders]
    fewest = min(days.count(None) for days in found)
    return [days for days in found if days.count(None) == fewest]

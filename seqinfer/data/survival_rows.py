"""One line a unit with a time to an event, as in CDISC's ADaM: what counts as the event, and the unit of time."""

import re

import numpy as np

from seqinfer.data import numbers, ordering
from seqinfer.data.columns import UNIT_COLUMNS, find
from seqinfer.data.covariates import read_covariates
from seqinfer.data.dates import DAYS_IN
from seqinfer.data.reader import Reader
from seqinfer.data.tables import Survival
from seqinfer.errors import listing, quote
from seqinfer.labels import header_key, label_key
from seqinfer.numerics import Array

# Months printed to two decimals are within this many days of the whole days that they were worked out from.
_ROUNDING_DAYS = 0.2
# Entry this many times as long as the longest follow-up suggests two units of time. Months read as days give about
# 20 in a usual trial; seconds give tens of thousands.
_ODD_SPAN, _SECONDS_SPAN = 8, 2000
# A time and its dates may differ by the day that ADaM adds, and by this share: a month may be taken as 28 to 31 days.
_CALENDAR_SLACK = 0.09


def read_survival(reader: Reader, arms: Array) -> Survival:
    values = {"event": _events(reader)}
    dated = False
    if "time" in reader.roles:
        values["time"] = reader.numbers("time")
        reader.refuse(values["time"] < 0, "time", "is a negative time. Correct it.")
    if "entry" in reader.roles:
        values["entry"], dated = ordering.moments(reader.sheet, reader.column("entry"), reader.data, local=True)
    if "end" in reader.roles:
        values["end"] = _ends(reader, values.get("entry"), dated)
    if "stratum" in reader.roles:
        values["stratum"] = reader.numbered("stratum", label_key)
    covariates = read_covariates(reader)
    missing = [(reader.roles[role], np.isnan(column)) for role, column in values.items()]
    kept = reader.complete(arms, missing + covariates.missing)
    rows = slice(None) if kept is None else kept

    entry = values.get("entry")
    end = values.get("end")
    unit, origin = _unit(reader) if "time" in values else (None, "")
    time = _times(reader, values, dated, unit, origin)
    if entry is not None and end is not None:
        _check_against_dates(reader, time, end - entry, dated, unit)
        # Follow-up is counted back from its end, so an event falls on its own date however the first day was counted.
        entry = (np.floor(end) if dated else end) - time
    elif entry is not None:
        _check_span(reader, entry[rows], time[rows], dated, unit)
    return Survival(
        arm=arms[rows],
        entry=None if entry is None else entry[rows],
        time=time[rows],
        event=values["event"][rows] > 0,
        stratum=values.get("stratum", np.zeros(len(arms)))[rows],
        dated=dated,
        has_times_of_day=dated and end is None and bool((values["entry"][rows] % 1 > 0).any()),
        covariates=covariates.matrix(rows),
        factors=covariates.factors,
    )


def _events(reader: Reader) -> Array:
    column = reader.column("event")
    key = header_key(column.name)
    stated = reader.outcome.event
    name = quote(column.name)
    if key == "cnsr" and stated is None:
        raise reader.sheet.error(f"in ADaM, {name} is 0 for an event and not 1. Say so with outcome.event: 0.")
    if key == "cnsr" and label_key(stated or "") == "0":
        # ADaM numbers the reasons for censoring from 1.
        codes = reader.counts("event")
        reader.readings.append(f"An event is 0 in {name}, and any higher code is censored.")
        return np.where(np.isnan(codes), np.nan, codes == 0)
    remedy = "Name the level that is an event in outcome.event."
    if stated is None and "censored" in key.split():
        raise reader.sheet.error(f"the column {name} is named for censoring, so 1 may not be the event. {remedy}")
    if stated is None and re.search(r"\bcens(or|oring)?\b", key):
        reader.warnings.append(f"1 was taken as the event, though the column {name} is named for censoring. {remedy}")
    if key == "cnsr":
        reader.warnings.append(f"outcome.event is {quote(stated)}, but in ADaM the event is 0 in {name}. Check it.")
    return reader.yes_or_no("event")


def _ends(reader: Reader, entry: Array | None, dated: bool) -> Array:
    end, ends_dated = ordering.moments(reader.sheet, reader.column("end"), reader.data, local=True)
    if entry is None or ends_dated != dated:
        raise reader.sheet.error(
            "data.columns.end needs a column 'entry' of the same kind: both dates, or both numbers."
        )
    reader.refuse(np.floor(end) < np.floor(entry), "end", "comes before the unit's entry. Correct it.")
    return end


def _times(reader: Reader, values: dict[str, Array], dated: bool, unit: str | None, origin: str) -> Array:
    """In days if entry is a date, and otherwise in the unit that entry has too."""
    if "time" not in values:
        reader.readings.append("Time is from entry to end.")
        end = np.floor(values["end"]) if dated else values["end"]
        return end - (np.floor(values["entry"]) if dated else values["entry"])
    time = values["time"]
    if not dated:
        shared = "Time and entry are numbers in one unit." if "entry" in values else "The unit of time plays no part."
        reader.readings.append(shared)
        return time
    reader.readings.append(f"Time is in {unit or 'days'}, {origin}.")
    if unit in (None, "days"):
        return time
    days = time * DAYS_IN[unit]
    return days.round() if not (np.abs(days - days.round()) > _ROUNDING_DAYS).any() else days


def _unit(reader: Reader) -> tuple[str | None, str]:
    """The unit of time if the design or the file states it, and which of them does."""
    stated = reader.outcome.time_unit
    is_aval = header_key(reader.roles["time"].name) == "aval"
    column = next(filter(None, (find(reader.sheet, name) for name in UNIT_COLUMNS if is_aval or name != "AVALU")), None)
    labels = [label for label in column.coded()[1] if not numbers.is_missing(label)] if column else []
    said = {label_key(label).removesuffix("s") + "s" for label in labels}
    if column is None or not said & set(DAYS_IN):
        return stated, "as outcome.time_unit says" if stated else "since outcome.time_unit is not set"
    if len(said) > 1:
        raise reader.sheet.error(
            f"the column {quote(column.name)} holds several units of time: {listing(sorted(said))}. Choose one "
            "parameter with data.where."
        )
    (unit,) = said
    if stated not in (None, unit):
        raise reader.sheet.error(f"{quote(column.name)} says {unit}, but outcome.time_unit says {stated}. Correct one.")
    return unit, f"as the column {quote(column.name)} says"


def _check_against_dates(reader: Reader, time: Array, elapsed: Array, dated: bool, unit: str | None) -> None:
    if "time" not in reader.roles:
        return
    # A time in whole months or years may be off by one of those.
    step = DAYS_IN[unit or "days"] if dated else 1.0
    remedy = "is not the time from entry to end. Correct it, or set outcome.time_unit to days, weeks, months or years."
    reader.refuse(np.abs(time - elapsed) > 1 + step + _CALENDAR_SLACK * elapsed, "time", remedy)


def _check_span(reader: Reader, entry: Array, time: Array, dated: bool, unit: str | None) -> None:
    """Look for signs that time and entry are in two units, which would put every event at the wrong date."""
    names = quote(reader.roles["time"].name), quote(reader.roles["entry"].name)
    span = np.ptp(entry) / max(time.max(), 1e-300)
    if not dated and span > _SECONDS_SPAN:
        raise reader.sheet.error(
            f"{names[1]} spans {span:,.0f} times the longest value of {names[0]}, as if it counted seconds. Write it "
            "as dates, or in the same unit."
        )
    if not dated or unit:
        return
    key = header_key(reader.roles["time"].name)
    named = re.search(r"\b(week|month|year)s?\b", key)
    if named and "day" not in key:
        raise reader.sheet.error(f"{names[0]} would be read as days. Set outcome.time_unit to {named[1]}s, or to days.")
    # A short follow-up in whole days is common enough. Fractions make it doubtful.
    if span > _ODD_SPAN and (time % 1 > 0).any():
        reader.warnings.append(
            f"{names[0]} was read as days, so the longest follow-up is {time.max():.3g} days while entry took "
            f"{np.ptp(entry):,.0f}. Set outcome.time_unit to say whether that is right."
        )

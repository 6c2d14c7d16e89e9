"""Guessing what each column of a data file is, from its name and its values."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from seqinfer import limits
from seqinfer.data import dates
from seqinfer.data.columns import Schema
from seqinfer.data.files import read_sheet
from seqinfer.data.numbers import is_missing, is_number
from seqinfer.data.sheet import Column, Sheet
from seqinfer.labels import header_key, label_key, tidy
from seqinfer.source import Source
from seqinfer.spec.sections import Data, Outcome

# Names that suggest a role, the likeliest first, as patterns for `header_key`.
_NAMES = {
    "arm": "arm|trtp|trt0?1p|trta|trt0?1a|group|treatment|treat|trt|rx|variant|variation|condition|treated|assignment",
    "stage": "stage|batch|look|wave|period|round|week",
    "outcome": "outcome|y|chg|aval|response|result|score|value|reward|converted|conversion|success|revenue",
    "id": "id|usubjid",
    "time": "time|aval|days|weeks|months|years|futime|duration|survival time|.+ (time|days|weeks|months|years)",
    "event": "event|cnsr|status|died|death|dead|censored|.+ (event|status)",
    "entry": "entry|startdt|.*(entry|rand|enrol|start).*",
    "end": "adt",
    "n": "n|count|trials|users|visitors|units|size",
    "events": "events|successes|conversions|responders|orders|purchases|clicks",
    "mean": "mean|avg|average",
    "sd": "sd|std|stddev|stdev",
    "variance": "variance|var",
    "sum": "sum|total",
    "sum_squares": "sum squares|sum of squares|sum sq|sumsq",
    "z": "z",
    "information": "information",
    "estimate": "estimate",
    "se": "se",
}
_SPREADS = ("sd", "variance", "sum_squares")
_SUMMARIES = ("n", "events", "mean", "sum", *_SPREADS)
_YES_OR_NO = {"0", "1", "yes", "no", "y", "n", "true", "false"}
_SHORT_ARMS = {"c": "control", "t": "treatment"}
# This many distinct values show what kind a column is.
_SAMPLE = 200


@dataclass(frozen=True)
class Values:
    """A column's distinct values."""

    column: Column

    @cached_property
    def levels(self) -> list[str]:
        return list({label_key(each): tidy(each) for each in self.column.coded()[1] if not is_missing(each)}.values())

    @property
    def are_numbers(self) -> bool:
        return bool(self.levels) and all(map(is_number, self.levels[:_SAMPLE]))

    @property
    def are_yes_or_no(self) -> bool:
        return 0 < len(self.levels) <= 2 and {label_key(level) for level in self.levels} <= _YES_OR_NO

    @property
    def are_dates(self) -> bool:
        return bool(self.levels) and not self.are_numbers and None not in dates.readings(self.levels[:_SAMPLE], None)[0]

    def holds(self, label: str) -> bool:
        return label_key(label) in map(label_key, self.levels)


@dataclass
class Roles:
    sheet: Sheet
    #: Each role's column, or its columns if there is one for each arm.
    columns: dict[str, str | list[str]] = field(default_factory=dict)
    outcome_type: str = "continuous"
    #: The arms that the columns' names end in, if there is one column for each.
    wide_arms: list[str] = field(default_factory=list)

    @cached_property
    def values(self) -> dict[str, Values]:
        return {column.name: Values(column) for column in self.sheet.columns if column.name}

    @property
    def free(self) -> list[str]:
        taken = {name for names in self.columns.values() for name in ([names] if isinstance(names, str) else names)}
        return [name for name in self.values if name not in taken]

    def of(self, role: str) -> Values | None:
        name = self.columns.get(role)
        return self.values[name] if isinstance(name, str) else None

    def named_for(self, role: str) -> list[str]:
        """The free columns whose names suggest the role, the likeliest first."""
        patterns = re.split(r"\|(?![^(]*\))", _NAMES[role])
        return [name for pattern in patterns for name in self.free if re.fullmatch(pattern, header_key(name))]

    def take(self, role: str, candidates: list[str]) -> bool:
        if candidates:
            self.columns[role] = candidates[0]
        return bool(candidates)

    def dates(self) -> list[str]:
        return [name for name in self.free if self.values[name].are_dates]


def whole_sheet(source: Source) -> Sheet:
    """Every column of the file, as text."""
    names = [column.name for column in read_sheet(source, Schema(Data(), Outcome())).columns if column.name]
    return read_sheet(source, Schema(Data(), Outcome(), extra=tuple(names)))


def guess_roles(sheet: Sheet, control: str | None) -> Roles:
    roles = Roles(sheet)
    if _statistics(roles):
        return roles
    if not _one_column_an_arm(roles):
        _arm(roles, control)
    if not (_summaries(roles) or _survival(roles)):
        _units(roles)
    return roles


def _statistics(roles: Roles) -> bool:
    found = {role for role in ("z", "information", "estimate", "se", "events") if roles.named_for(role)}
    if {"z", "events"} <= found and "information" not in found:
        roles.outcome_type = "survival"
    return any(pair <= found for pair in ({"z", "information"}, {"estimate", "se"}, {"z", "events"}))


def _arm(roles: Roles, control: str | None) -> None:
    few = [name for name in roles.free if 1 < len(roles.values[name].levels) <= limits.ARMS]
    holding = [name for name in few if control is None or roles.values[name].holds(control)]
    named = roles.named_for("arm")
    outcomes = roles.named_for("outcome") + roles.named_for("event")
    # With no name to go by, a column of words that holds the control comes before one of numbers, and two arms
    # before more.
    by_values = sorted(
        (name for name in holding if name not in outcomes and (control or not roles.values[name].are_numbers)),
        key=lambda name: (roles.values[name].are_numbers, len(roles.values[name].levels) > 2),
    )
    unnamed = [name for name in by_values if control or len(roles.values[name].levels) == 2]
    roles.take("arm", [name for name in named if name in holding] or named or unnamed)


def _one_column_an_arm(roles: Roles) -> bool:
    """Names such as mean_a and mean_b, or control_n and treatment_n."""
    found: dict[str, dict[str, str]] = {}
    for name in roles.free:
        for role in _SUMMARIES:
            match = re.fullmatch(rf"(?:{_NAMES[role]}) (\w+)|(\w+) (?:{_NAMES[role]})", header_key(name))
            if match and roles.values[name].are_numbers:
                found.setdefault(role, {})[match[1] or match[2]] = name
    arms = list(found.get("n", ()))
    complete = {role: [names[arm] for arm in arms] for role, names in found.items() if set(arms) <= set(names)}
    if len(arms) < 2 or not {"events", "mean", "sum"} & set(complete):
        return False
    roles.columns |= complete
    roles.wide_arms = [_SHORT_ARMS[arm] for arm in arms] if set(arms) == set(_SHORT_ARMS) else arms
    return True


def _summaries(roles: Roles) -> bool:
    numeric = {role: [name for name in roles.named_for(role) if roles.values[name].are_numbers] for role in _SUMMARIES}
    if not roles.wide_arms:
        if not (numeric["n"] and (numeric["events"] or numeric["mean"] or numeric["sum"])):
            return False
        for alternatives in (("n",), ("events", "mean", "sum"), _SPREADS):
            for role in alternatives:
                if roles.take(role, numeric[role]):
                    break
    times = [name for name in roles.free if re.search(r"\b(time|day|date)\b", header_key(name))]
    roles.take("stage", roles.named_for("stage") or roles.dates() or times)
    if "events" in roles.columns:
        roles.outcome_type = "count" if _has_more_events_than_units(roles) else "binary"
    return True


def _has_more_events_than_units(roles: Roles) -> bool:
    events, units = roles.of("events"), roles.of("n")
    if not (events and units):
        return False
    pairs = zip(events.column.as_text().cells, units.column.as_text().cells, strict=True)
    return any(some.isdecimal() and all_.isdecimal() and int(some) > int(all_) for some, all_ in pairs)


def _survival(roles: Roles) -> bool:
    times = [name for name in roles.named_for("time") if roles.values[name].are_numbers]
    if not times:
        return False
    names = list(roles.values)
    place = names.index(times[0])
    events = [
        name for name in roles.named_for("event") if roles.values[name].are_yes_or_no or header_key(name) == "cnsr"
    ]
    # With no name to go by, the event is a 0/1 column right after the time, unless the file has an outcome.
    beside = [name for name in names[place + 1 : place + 2] if name in roles.free and roles.values[name].are_yes_or_no]
    if roles.named_for("outcome") and header_key(times[0]) != "aval":
        events, beside = [name for name in events if header_key(name) == "event"], []
    if not roles.take("event", events or beside):
        return False
    roles.take("time", times)
    dated = roles.dates()
    roles.take(
        "entry",
        [name for name in roles.named_for("entry") if name in dated or header_key(name) in ("entry", "startdt")]
        or dated,
    )
    entry = roles.of("entry")
    if entry:
        roles.take("end", [name for name in roles.named_for("end") if roles.values[name].are_dates == entry.are_dates])
    roles.take("id", roles.named_for("id"))
    roles.outcome_type = "survival"
    return True


def _units(roles: Roles) -> None:
    roles.take("stage", roles.named_for("stage"))
    ids = roles.named_for("id")
    measured = [
        name
        for name in roles.free
        if name not in ids and (roles.values[name].are_numbers or roles.values[name].are_yes_or_no)
    ]
    # An outcome is recorded after the rest, so with no name to go by it is the last measurement.
    roles.take("outcome", roles.named_for("outcome") or measured[::-1])
    if "stage" not in roles.columns:
        roles.take("order", [name for name in roles.dates() if _has_no_gaps(roles.values[name].column)])
    outcome = roles.of("outcome")
    if outcome and outcome.are_yes_or_no:
        roles.outcome_type = "binary"


def _has_no_gaps(column: Column) -> bool:
    return not np.any([is_missing(label) for label in column.coded()[1]])

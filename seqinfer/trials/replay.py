"""What a stopping design says before there are data (a Plan) and after (a Replay)."""

import math
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from seqinfer.data.tables import Survival, Table, TrialData, Units
from seqinfer.errors import DataError, DesignError, TooEarlyError, listing
from seqinfer.laws.base import Stop
from seqinfer.laws.lines import Lines
from seqinfer.laws.looks import Looks
from seqinfer.numerics import Array
from seqinfer.outcomes.path import Path
from seqinfer.outcomes.survival import event_dates
from seqinfer.result import Status

_LAST_SECOND = 1 - 1 / 86_400


@dataclass(frozen=True)
class Bounds:
    """A design's bounds on the z scale at each look; infinite where there is none."""

    lower: Array
    upper: Array
    #: Those that need not be obeyed.
    futility: Array | None = None
    #: Binding bounds on |z|, at or under which a trial stops for futility.
    inner: Array | None = None
    #: Every futility bound, whether or not it binds.
    all_futility: Array | None = None

    @property
    def listed_futility(self) -> Array | None:
        """The futility bounds that are not part of the lower or upper ones."""
        return self.futility if self.inner is None else self.inner

    def turned_over(self) -> "Bounds":
        """The bounds that the negative of z has."""
        futility, all_futility = (None if each is None else -each for each in (self.futility, self.all_futility))
        return Bounds(-self.upper, -self.lower, futility, self.inner, all_futility)

    def rule(self, information: Array) -> Looks:
        """The rule that has the binding bounds at looks with this information."""
        return Looks.of_z(information, self.lower, self.upper, self.inner)

    def first(self, looks: int) -> "Bounds":
        """The binding bounds of the first looks."""
        return Bounds(self.lower[:looks], self.upper[:looks], inner=None if self.inner is None else self.inner[:looks])


@dataclass(frozen=True)
class Plan:
    rule: Looks | Lines
    description: str
    #: The size of effect that the design can just tell from nothing.
    unit: float
    #: The information of the fixed design that the default weight is scaled by.
    reference: float
    #: Observations (events, for survival) per unit of information, if known.
    size_per_information: float | None
    #: For a few planned looks: their sizes and bounds.
    sizes: Array | None = None
    bounds: Bounds | None = None
    #: The rule of a trial that obeys its nonbinding futility bounds, if it has any.
    obeying: Looks | None = None
    #: For an open-ended design: the lines that, watched continuously, come closest to it, and the information in one
    #: unit of time if it has such a unit.
    lines: Lines | None = None
    time_unit: float | None = None

    def rescaled(self, factor: float) -> "Plan":
        """The same open-ended rule, if the estimate has `factor` times the information."""
        return replace(
            self,
            rule=self.rule.rescaled(factor),
            unit=self.unit / math.sqrt(factor),
            reference=self.reference * factor,
            size_per_information=self.size_per_information and self.size_per_information / factor,
            lines=self.lines and self.lines.rescaled(factor),
            time_unit=self.time_unit and self.time_unit * factor,
        )


@dataclass(frozen=True)
class Standing:
    """Where an unfinished trial stands against its next look."""

    size: float | None
    lower: float
    upper: float
    information: float


@dataclass(frozen=True)
class Replay:
    status: Status
    plan: Plan
    #: The looks up to the stop, the information that inference gives each, and the bounds that they met.
    path: Path
    information: Array
    bounds: Bounds
    #: The stop as the limit experiment sees it, and the rule under which it is a possible end.
    stop: Stop
    ended: Looks | Lines
    #: Degrees of freedom, if the p-value as a whole must still allow for an estimated variance.
    df: float | None = None
    #: A bound on the error of the p-value, if `ended` stands in for the real looks.
    error: float = 0.0
    #: The bound that ended the trial; empty at the last look. `futile` if it was a nonbinding one.
    reason: str = ""
    futile: bool = False
    standing: Standing | None = None
    #: All the data, where they go on after the last look that counts, and how much that leaves out.
    everything: Path | None = None
    left_out: tuple[int, str] | None = None
    deviations: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: For a few planned looks: the fraction of the planned total at each, taken or still to come.
    fractions: Array | None = None
    #: The fraction at a look far short of the plan that was taken as the last, though the design does not say so.
    shortfall: float | None = None
    #: After a stop at a nonbinding bound: the rule with every such bound that the trial stayed inside.
    obeyed: Looks | None = None
    #: Whether the trial ended by its own statistic where the corrected one in `path` would not have ended it.
    halted: bool = False

    @property
    def has_ended(self) -> bool:
        return self.status in ("followed", "overrun")

    def halted_with(self, path: Path) -> "Replay":
        """This trial's end, with another statistic at each of its looks."""
        if not path.information[-1] > 0:
            raise DataError("the corrected test has no standard error at the stop.")
        information = float(path.information[-1])
        stop = replace(self.stop, score=float(path.z[-1]) * math.sqrt(information), information=information)
        return replace(self, path=path, information=path.information, stop=stop, halted=True, everything=None)

    @property
    def looks_taken(self) -> Looks:
        return self.bounds.rule(self.information)


def look_dates(table: Survival, cutoffs: tuple[str, ...] | None, events: Array) -> Array:
    """The calendar time of each look reached: the design's dates, or else the times of the planned event counts."""
    dates = event_dates(table)
    if not len(dates):
        raise TooEarlyError("there are no events, so the arms cannot be compared. Check the event column.")
    if cutoffs is None:
        if table.entry is None and len(events) > 1:
            raise DataError("looks in calendar time need a column 'entry'. Add it, or name it in data.columns.")
        return np.unique(dates[events[events <= len(dates)] - 1])
    if table.entry is None or not table.dated:
        raise DesignError("design.cutoffs", "needs a column 'entry' of dates. Add it, with dates as YYYY-MM-DD.")
    days = np.array([date.fromisoformat(cutoff).toordinal() for cutoff in cutoffs], float)
    if table.has_times_of_day:
        days += _LAST_SECOND
    # The first cutoff after the last event is the last that the data can have reached.
    return days[: np.searchsorted(days, dates[-1]) + 1]


def end_of(table: Table) -> Array:
    """The position of a look at all the data."""
    return np.array([len(table.outcome) if isinstance(table, Units) else np.inf])


def beyond(table: Table, path: Path, everything: Path, looks_after: int) -> tuple[int, str] | None:
    """How much data follows the end of `path`, and the word for it. `looks_after` serves where sizes are unknown."""
    if path.size is None or everything.size is None:
        return (looks_after, "later looks") if looks_after else None
    extra = int(everything.size[-1] - path.size[-1])
    nouns = {Survival: "events", Units: "clusters" if getattr(table, "late", None) else "rows"}
    return (extra, nouns.get(type(table), "observations")) if extra else None


def check_stage_numbers(data: TrialData, looks: int, *, listed: bool) -> None:
    """Refuse stages numbered like the looks, with one missing, unless the design has `listed` them."""
    if listed or not data.stages or not all(label.isascii() and label.isdigit() for label in data.stages):
        return
    numbers = [int(label) for label in data.stages]
    if numbers[0] > 0 and len(numbers) < numbers[-1] <= looks:
        absent = listing(sorted(set(range(1, numbers[-1])) - set(numbers)))
        raise DataError(f"stage {absent} is absent. Give every look up to the stop, or list data.stages.")

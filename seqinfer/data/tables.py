"""Clean data in each layout. Arms are numbered from 0 (control), and stages from 0 in order."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from seqinfer.numerics import Array


@dataclass(frozen=True)
class Late:
    """Lines that came at a later look than their cluster's first, and how many clusters had entered by then."""

    unit: Array
    entered: Array
    outcome: Array
    denominator: Array
    #: Where there are covariates: these lines' own, less their cluster's mean; and every cluster's number of lines.
    deviations: Array | None = None
    lines: Array | None = None


@dataclass(frozen=True)
class Units:
    """One entry a unit, in order of arrival."""

    arm: Array
    outcome: Array
    stage: Array | None = None
    #: The place of each unit in the order of arrival, where units with missing outcomes left gaps.
    arrival: Array | None = None
    arrivals: int | None = None
    covariates: Array | None = None
    propensity: Array | None = None
    stratum: Array | None = None
    #: The time at risk; or a ratio metric's denominator, or a cluster's number of lines.
    exposure: Array | None = None
    #: The columns of `covariates` whose numbers stand for categories.
    factors: tuple[int, ...] = ()
    late: Late | None = None
    #: For a bandit: what its policy followed, if not the outcome; and the batch at whose end that was known.
    reward: Array | None = None
    known_after: Array | None = None

    @cached_property
    def summaries(self) -> "dict[object, Groups]":
        """The last summary by stage, kept because the test and the checks ask for the same one."""
        return {}

    @property
    def enrolled(self) -> int:
        return len(self.outcome) if self.arrivals is None else self.arrivals

    def kept_by(self, enrolled: Array) -> Array:
        """How many units with outcomes there are among the first `enrolled` to arrive."""
        return enrolled if self.arrival is None else np.searchsorted(self.arrival, enrolled)

    @property
    def _measured(self) -> dict[str, Any]:
        """What is known of each unit itself, apart from when it came."""
        names = ("arm", "outcome", "covariates", "stratum", "exposure")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def take(self, rows: Array | slice) -> "Units":
        """These units, without their stages."""
        return Units(**{name: value[rows] for name, value in self._measured.items()}, factors=self.factors)

    def first(self, count: int) -> "Units":
        """These units, as they stood when the last of them had entered."""
        units = self.take(slice(count))
        if self.late is None or units.exposure is None:
            return units
        late = self.late
        unseen = (late.unit < count) & (late.entered > count)
        outcome, exposure = (
            np.bincount(late.unit[unseen], each[unseen], len(units.arm)) for each in (late.outcome, late.denominator)
        )
        units = replace(units, outcome=units.outcome - outcome, exposure=units.exposure - exposure)
        if late.deviations is None or late.lines is None or units.covariates is None:
            return units
        excess = np.zeros(units.covariates.shape)
        np.add.at(excess, late.unit[unseen], late.deviations[unseen])
        seen = late.lines[:count] - np.bincount(late.unit[unseen], minlength=len(units.arm))
        return replace(units, covariates=units.covariates - excess / seen[:, None])

    def followed_by(self, *later: "Units") -> "Units":
        """These units and then the others, without their stages."""
        joined: dict[str, Any] = {
            name: np.concatenate([value, *(getattr(each, name) for each in later)])
            for name, value in self._measured.items()
        }
        return Units(**joined, factors=self.factors)

    def stage_ends(self) -> Array | None:
        if self.stage is None:
            return None
        return np.searchsorted(self.stage, np.arange(int(self.stage[-1]) + 1, dtype=self.stage.dtype), side="right")


@dataclass(frozen=True)
class Groups:
    """Each array is stages by arms, and covers that stage alone. `squares` is about the cell's own mean."""

    count: Array
    mean: Array
    squares: Array
    propensity: Array | None = None
    #: For a file of cumulative lines, those lines. They can hold more than the stages do: a mean can move though no
    #: unit was added.
    cumulative: "Groups | None" = None
    #: False if the file gave no sd, so that `squares` are only what the outcome's model says.
    has_sds: bool = True
    exposure: Array | None = None
    #: The same stages with a column for each arm of each stratum, stratum by stratum.
    by_stratum: "Groups | None" = None

    @property
    def accrues(self) -> bool:
        """Whether a cumulative mean moved in a stage that added no unit to its arm."""
        if self.cumulative is None:
            return False
        moved = ~np.isclose(self.cumulative.mean[1:], self.cumulative.mean[:-1], rtol=1e-9, atol=0)
        return bool((moved & (self.count[1:] == 0)).any())

    def pair(self, stage: int, arm: int) -> "Groups":
        """One stage alone, with the control and one other arm; or with the only arm, if `arm` is 0."""

        def taken(groups: Groups, columns: Array) -> Groups:
            def part(values: Array) -> Array:
                return values[stage : stage + 1, columns]

            exposure = None if groups.exposure is None else part(groups.exposure)
            squares = np.maximum(part(groups.squares), 0)
            return Groups(part(groups.count), part(groups.mean), squares, has_sds=groups.has_sds, exposure=exposure)

        arms = np.unique([0, arm])
        if self.by_stratum is None:
            return taken(self, arms)
        controls = np.arange(0, self.by_stratum.count.shape[1], self.count.shape[1])
        return replace(taken(self, arms), by_stratum=taken(self.by_stratum, np.add.outer(controls, arms).ravel()))

    def first(self, stages: int) -> "Groups":
        return Groups(
            self.count[:stages],
            self.mean[:stages],
            self.squares[:stages],
            None if self.propensity is None else self.propensity[:stages],
            None if self.cumulative is None else self.cumulative.first(stages),
            self.has_sds,
            None if self.exposure is None else self.exposure[:stages],
            None if self.by_stratum is None else self.by_stratum.first(stages),
        )


@dataclass(frozen=True)
class Statistics:
    """One entry a look, cumulative: z or the estimate, with the information or the events that stand for it."""

    z: Array | None
    estimate: Array | None
    information: Array | None
    size: Array | None
    #: By how much the rounding of a reported interval could move z.
    z_error: Array | None = None
    #: Where the lines compare several arms with the control: the arm of each. An arm's lines are its looks, in order.
    arm: Array | None = None

    @property
    def looks(self) -> int:
        lines = len(np.asarray(self.estimate if self.z is None else self.z))
        return lines if self.arm is None else int(np.bincount(self.arm).max())

    def of_arm(self, arm: int) -> "Statistics":
        if self.arm is None:
            return self
        columns = (self.z, self.estimate, self.information, self.size, self.z_error)
        return Statistics(*(None if column is None else column[self.arm == arm] for column in columns))


@dataclass(frozen=True)
class Survival:
    arm: Array
    entry: Array | None
    time: Array
    event: Array
    stratum: Array
    dated: bool = True
    #: Whether entry has times of day, so that a cutoff date lasts to its end.
    has_times_of_day: bool = False
    #: As in `Units`.
    covariates: Array | None = None
    factors: tuple[int, ...] = ()

    @property
    def ends(self) -> Array:
        """The calendar time of each unit's event or censoring."""
        return self.time if self.entry is None else self.entry + self.time

    def take(self, rows: Array) -> "Survival":
        arrays: dict[str, Any] = {
            each.name: value for each in fields(self) if isinstance(value := getattr(self, each.name), np.ndarray)
        }
        return replace(self, **{name: value[rows] for name, value in arrays.items()})


Table = Units | Groups | Statistics | Survival


@dataclass(frozen=True)
class IdColumn:
    """A column that identifies the randomised unit: the lines that have a value in it, and how many values differ."""

    name: str
    lines: int
    distinct: int


@dataclass(frozen=True)
class TrialData:
    table: Table
    name: str = "the data"
    layout: str = "rows"
    stages: tuple[str, ...] = ()
    #: How the file was read, and the column of each role.
    facts: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    #: Lines dropped for a missing value, by arm.
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    sha256: str = ""
    ids: tuple[IdColumn, ...] = ()
    #: What the cells were taken to mean, in sentences.
    readings: tuple[str, ...] = ()
    #: The start of a sentence, if the file shows outcomes accruing for units already counted.
    accrual: str | None = None

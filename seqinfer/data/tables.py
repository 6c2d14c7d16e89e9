"""Clean data in each layout. Arms are numbered from 0 (control), and stages from 0 in order."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from seqinfer.numerics import Array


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

    def first(self, count: int) -> "Units":
        """The first units, with their arms, outcomes and covariates."""
        covariates = None if self.covariates is None else self.covariates[:count]
        return Units(self.arm[:count], self.outcome[:count], covariates=covariates)

    def followed_by(self, later: "Units") -> "Units":
        """These units and then the others, with their arms, outcomes and covariates."""
        covariates = None
        if self.covariates is not None and later.covariates is not None:
            covariates = np.vstack([self.covariates, later.covariates])
        arm = np.concatenate([self.arm, later.arm])
        return Units(arm, np.concatenate([self.outcome, later.outcome]), covariates=covariates)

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

    @property
    def accrues(self) -> bool:
        """Whether a cumulative mean moved in a stage that added no unit to its arm."""
        if self.cumulative is None:
            return False
        moved = ~np.isclose(self.cumulative.mean[1:], self.cumulative.mean[:-1], rtol=1e-9, atol=0)
        return bool((moved & (self.count[1:] == 0)).any())

    def first(self, stages: int) -> "Groups":
        return Groups(
            self.count[:stages],
            self.mean[:stages],
            self.squares[:stages],
            None if self.propensity is None else self.propensity[:stages],
            None if self.cumulative is None else self.cumulative.first(stages),
            self.has_sds,
        )


@dataclass(frozen=True)
class Statistics:
    """One entry a look, cumulative: z or the estimate, with the information or the events that stand for it."""

    z: Array | None
    estimate: Array | None
    information: Array | None
    size: Array | None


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

    @property
    def ends(self) -> Array:
        """The calendar time of each unit's event or censoring."""
        return self.time if self.entry is None else self.entry + self.time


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

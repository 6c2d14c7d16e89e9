"""What a check is given, and what it gives back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from seqinfer.data.tables import Groups, IdColumn, Units
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.diagnostics import Shape, shape_of
from seqinfer.outcomes.moments import accumulate
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.sections import Outcome

Status = Literal["passed", "doubtful", "failed", "not-checked"]
#: A departure is evident at this level. Few checks apply to any one trial, so few sound trials are warned.
EVIDENT = 0.01
#: A departure that is this likely by chance can still matter, and the test is tried again with it allowed for. With
#: a lower level, the departures that go unseen would raise a size of 5% past 5.5%.
POSSIBLE = 0.3


@dataclass(frozen=True)
class Finding:
    status: Status
    detail: str
    #: A change to the model that keeps the test valid, and the words to add to `detail` if it is made. It is made
    #: if the check did not pass. If the check passed, it is made only if that overturns a rejection.
    correction: Corrections = NO_CORRECTIONS
    corrected: str = ""
    #: What a rejection rests on if nothing is corrected, as in "the rejection rests on equal variances".
    rests_on: str = ""
    #: For an assumption that the data cannot test: the doubt to raise if the test rejects.
    if_rejected: str = ""
    #: Whether the correction is made though the check passed, since it leaves nothing in doubt.
    routine: bool = False
    #: Whether it is made only if it overturns a rejection though the check did not pass, since it may itself mislead.
    reserved: bool = False
    #: Whether the design could not have given these data.
    mismatch: bool = False


@dataclass(frozen=True)
class Allocation:
    """The planned share on treatment, and whether the design file states it or leaves it at the default."""

    share: float
    stated: bool


@dataclass(frozen=True)
class Observed:
    """A trial up to its stop, in the same terms whatever its design. What the file does not hold is None."""

    estimand: Estimand
    #: None for a bandit, whose policy sets it.
    allocation: Allocation | None = None
    #: The figures of each stage or batch, by arm.
    stages: Groups | None = None
    #: The analysed units in the file's order, and how many of them there are by the end of each stage.
    units: Units | None = None
    stage_ends: Array | None = None
    #: If the order of the lines gave the looks: every unit in the file, and the places at which looks cut them.
    whole_file: Units | None = None
    cuts: Array | None = None
    #: Survival: the arm and entry of each unit that had entered by the stop, in order of entry; the events; and
    #: the date of the stop.
    entrants: tuple[Array, Array | None] | None = None
    events: float | None = None
    cutoff: float | None = None
    #: Units left out for a missing value, by arm.
    dropped: Array = field(default_factory=lambda: np.zeros(1))
    ids: tuple[IdColumn, ...] = ()
    #: What the reader saw, if anything, that shows outcomes accruing for units already counted.
    accrual: str | None = None
    #: The test's z about its null, in units of its critical value; 1 is a bare rejection.
    strength: float = 0.0
    #: Whether the design's law can take a statistic that is corrected for skew, and whether its test is exact.
    corrects_skew: bool = False
    exact: bool = False
    #: For an adjusted model of counts or times: its dispersion and degrees of freedom.
    dispersion: tuple[float, float] | None = None
    #: The coefficients of a logistic, Poisson or Cox model.
    coefficients: int = 0

    @property
    def outcome(self) -> Outcome:
        return self.estimand.outcome

    @property
    def arm_count(self) -> int:
        return self.estimand.arm_count

    @property
    def has_repeated_ids(self) -> bool:
        return any(column.distinct < column.lines for column in self.ids)

    @cached_property
    def totals(self) -> Groups | None:
        """The figures of the whole trial, as one stage."""
        if self.stages is None:
            return None
        totals = accumulate(self.stages)
        return Groups(totals.count[-1:], totals.mean[-1:], totals.squares[-1:])

    @cached_property
    def shape(self) -> Shape | None:
        """Skewness and kurtosis within arms, if there is a line for each unit."""
        return None if self.units is None else shape_of(self.units, self.arm_count)


def passed(detail: str) -> Finding:
    """The assumption holds, or the test does not need it."""
    return Finding("passed", detail)


def not_checked(detail: str) -> Finding:
    """The files cannot show whether the assumption holds."""
    return Finding("not-checked", detail)

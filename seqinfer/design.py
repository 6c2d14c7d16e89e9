"""What a caller wants from an analysis, and what comes back beside the result."""

from collections.abc import Callable
from dataclasses import dataclass

from seqinfer.numerics import Array
from seqinfer.result import Result


@dataclass(frozen=True)
class Options:
    allow_deviations: bool = False
    #: Leave out what a table of many trials does not print: power, critical values and the side answers.
    brief: bool = False
    #: For simulation: the true effect as a drift. The interval is then not found, only whether it covers this.
    truth: float | None = None
    #: For simulation: gives each trial's reruns their own random numbers.
    key: int = 0


@dataclass(frozen=True)
class NullLaw:
    """Draws of a statistic under the null, for a picture."""

    label: str
    values: Array
    observed: float
    is_z: bool = False


@dataclass(frozen=True)
class Analysis:
    result: Result
    covers: bool | None = None
    null_law: Callable[[], NullLaw] | None = None

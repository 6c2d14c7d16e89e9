"""The results that the public functions return: the plain records, which can also print themselves."""

from dataclasses import dataclass, fields
from typing import Any, Self

from seqinfer import result


class _Printable:
    @classmethod
    def of(cls, record: Any) -> Self:
        return cls(**{field.name: getattr(record, field.name) for field in fields(record)})

    def __str__(self) -> str:
        from seqinfer.report import render

        return render(self, "text")

    def _repr_html_(self) -> str:
        from seqinfer.report import render

        return render(self, "html")


@dataclass(frozen=True, kw_only=True)
class Result(_Printable, result.Result):
    """The analysis of one trial."""


@dataclass(frozen=True, kw_only=True)
class CalibrationResult(_Printable, result.CalibrationResult):
    """What a design alone determines."""


@dataclass(frozen=True, kw_only=True)
class SimulationResult(_Printable, result.SimulationResult):
    """Size, power and coverage in finite samples."""


@dataclass(frozen=True, kw_only=True)
class PlanResult(_Printable, result.PlanResult):
    """The size at which a design has a power at an effect."""

"""Value types of the design file. YAML scalars arrive as text, and each type reads its own."""

import math
import re
from collections.abc import Collection
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, WithJsonSchema
from pydantic_core import PydanticCustomError, core_schema

from seqinfer import limits


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    def filled(self, **defaults: Any) -> Self:
        """A copy in which each of these keys that has no value has this one."""
        return self.model_copy(update={key: value for key, value in defaults.items() if getattr(self, key) is None})


def all_sections(base: type[Section] = Section) -> list[type[Section]]:
    """Every kind of section that has been imported."""
    return [each for child in base.__subclasses__() for each in (child, *all_sections(child))]


class OneOf:
    """Marks a text field as one of the names in a table, which is read when a file is, and so may have grown."""

    def __init__(self, table: Collection[str], *others: str) -> None:
        self.table = table
        self.others = others

    def _checked(self, value: Any) -> str:
        names = [*self.others, *self.table]
        if value not in names:
            raise PydanticCustomError("unknown_name", "not a known name", {"choices": names})
        return value

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(self._checked, core_schema.str_schema())

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"enum": [*self.others, *self.table], "type": "string"}


def _number(value: Any) -> float:
    try:
        number = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not abs(number) < limits.MAGNITUDE:
        raise ValueError("should be a number, written with a decimal point and no unit or % sign, such as 0.05")
    return number


def _whole(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,30}", value):
        return int(value)
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}([.,]\d{3})+", value):
        raise ValueError("should be a whole number, with no thousands separator")
    if not _number(value).is_integer():
        raise ValueError("should be a whole number")
    return int(_number(value))


def _positive(value: Any) -> float:
    if _number(value) < 1 / limits.MAGNITUDE:
        raise ValueError("should be greater than 0")
    return _number(value)


def _probability(value: Any) -> float:
    if not 1e-12 <= _number(value) < 1:
        raise ValueError("should be a proportion between 0 and 1; write 5% as 0.05")
    return _number(value)


def _bound(value: Any) -> float | None:
    if value is None or str(value).casefold().lstrip("+-.") in ("inf", "none", "na"):
        return None
    if abs(_number(value)) > 100:
        raise ValueError("should be on the z scale; write null for no bound")
    return _number(value)


def listed(value: Any) -> Any:
    """One value counts as a list of one."""
    return value if isinstance(value, list | tuple) else (value,)


def _rule_sd(value: Any) -> Any:
    return value if value == "running" else tuple(_positive(item) for item in listed(value))


def _allocation(value: Any) -> Any:
    return value if value == "neyman" else _probability(value)


def _period(value: Any) -> float:
    """In hours."""
    hours = {"hour": 1.0, "day": 24.0, "week": 168.0}
    try:
        return hours.get(str(value)) or _positive(value)
    except ValueError:
        raise ValueError("should be hour, day, week, or a number of hours") from None


def _point(value: Any) -> Any:
    return tuple(_number(item) for item in value) if isinstance(value, list | tuple) else _number(value)


def _iso_date(value: Any) -> str:
    try:
        return date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise ValueError("should be a date written as YYYY-MM-DD") from None


def _label(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


def _labels(value: Any) -> str | tuple[str, ...]:
    """One label, or a list of several. A list of one means the same as that one."""
    items = listed(value)
    labels = tuple(str(_label(each)) for each in items if isinstance(each, str | int | float) and each != "")
    if not labels or len(labels) < len(items):
        raise ValueError("should be a label, or a list of labels")
    return labels if len(labels) > 1 else labels[0]


def _column_or_none(value: Any) -> str | tuple[()]:
    if isinstance(value, list | tuple) and not value:
        return ()
    if not isinstance(name := _labels(value), str):
        raise ValueError("should be one column, or null")
    return name


def _rising(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if sorted(set(values)) != list(values):
        raise ValueError("should rise from each look to the next; the figures are cumulative")
    return values


def _schema(*choices: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": list(choices)})


_LABEL = {"type": ["string", "number", "boolean"]}
_NUMBER = {"type": "number"}
_NUMBERS = {"type": "array", "items": _NUMBER}

Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, BeforeValidator(_positive)]
Probability = Annotated[float, BeforeValidator(_probability)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_number)]
Whole = BeforeValidator(_whole)
Size = Annotated[int, Field(ge=1, le=limits.OBSERVATIONS), Whole]
Bound = Annotated[float | None, BeforeValidator(_bound)]
Label = Annotated[str, Field(min_length=1), BeforeValidator(_label), _schema(_LABEL)]
Labels = Annotated[str | tuple[str, ...], PlainValidator(_labels), _schema(_LABEL, {"type": "array", "items": _LABEL})]
OptionalColumn = Annotated[str | tuple[()], PlainValidator(_column_or_none), _schema(_LABEL)]
IsoDate = Annotated[str, BeforeValidator(_iso_date)]
Rising = AfterValidator(_rising)
PerArm = Annotated[tuple[Positive, ...], BeforeValidator(listed), _schema(_NUMBER, _NUMBERS)]
Sizes = Annotated[tuple[Size, ...], BeforeValidator(listed), _schema(_NUMBER, _NUMBERS)]
RuleSd = Annotated[
    tuple[float, ...] | Literal["running"], PlainValidator(_rule_sd), _schema(_NUMBER, _NUMBERS, {"const": "running"})
]
Allocation = Annotated[float | Literal["neyman"], PlainValidator(_allocation), _schema(_NUMBER, {"const": "neyman"})]
Period = Annotated[float, PlainValidator(_period), _schema(_NUMBER, {"enum": ["hour", "day", "week"]})]
Point = Annotated[float | tuple[float, ...], PlainValidator(_point), _schema(_NUMBER, _NUMBERS)]

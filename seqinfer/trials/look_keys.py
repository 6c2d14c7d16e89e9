"""`design.looks`: cumulative sizes, or the fractions from which `plan` finds them."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, Field, ValidatorFunctionWrapHandler, WithJsonSchema, WrapValidator

from seqinfer import limits
from seqinfer.errors import DesignError
from seqinfer.spec.fields import Positive, Rising, Section, Size


def _ending_at_one(fractions: tuple[float, ...]) -> tuple[float, ...]:
    if fractions[-1] != 1:
        raise ValueError("should end at 1, the whole trial")
    return fractions


Fractions = Annotated[
    tuple[Positive, ...], Field(min_length=1, max_length=limits.LOOKS), Rising, AfterValidator(_ending_at_one)
]


class LookFractions(Section):
    fractions: Fractions


def _sizes_or_fractions(value: Any, as_sizes: ValidatorFunctionWrapHandler) -> Any:
    return LookFractions.model_validate(value) if isinstance(value, dict | LookFractions) else as_sizes(value)


def _minimum_or_fractions(value: Any, as_fractions: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and value != "minimum":
        raise ValueError("should be minimum, or a list with one fraction a look")
    return value if value == "minimum" else as_fractions(value)


_LIST = {"type": "array", "items": {"type": "number"}, "minItems": 1}
_FRACTIONS = {"type": "object", "properties": {"fractions": _LIST}, "required": ["fractions"]}
if TYPE_CHECKING:
    PlannedLooks = tuple[int, ...] | LookFractions
    SpendingTime = tuple[float, ...] | str
else:
    # A union would report a fault of each of its members.
    PlannedLooks = Annotated[
        tuple[Size, ...],
        Field(min_length=1, max_length=limits.LOOKS),
        Rising,
        WrapValidator(_sizes_or_fractions),
        WithJsonSchema({"anyOf": [_LIST, _FRACTIONS]}),
    ]
    SpendingTime = Annotated[
        Fractions, WrapValidator(_minimum_or_fractions), WithJsonSchema({"anyOf": [_LIST, {"const": "minimum"}]})
    ]


def fractions_of(looks: PlannedLooks) -> tuple[float, ...]:
    return looks.fractions if isinstance(looks, LookFractions) else tuple(size / looks[-1] for size in looks)


def sizes_of(looks: PlannedLooks) -> tuple[int, ...]:
    if isinstance(looks, LookFractions):
        raise DesignError(
            "design.looks",
            "has fractions and no sizes. Give the sizes, or run: seqinfer plan DESIGN --write-design FILE",
        )
    return looks

"""The `design` section of a single-arm trial."""

from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field

from seqinfer import limits
from seqinfer.spec.design import Context, DesignSection, Problems
from seqinfer.spec.fields import Rising, Whole, listed

Responses = Annotated[tuple[Annotated[int, Field(ge=0), Whole] | None, ...], BeforeValidator(listed)]
Patients = Annotated[int, Field(ge=1, le=limits.EXACT_UNITS), Whole]


class SingleArm(DesignSection):
    """One arm with a binary outcome, and bounds on the number of responses."""

    type: Literal["single-arm"]
    looks: Annotated[tuple[Patients, ...], Field(min_length=1, max_length=limits.LOOKS), Rising] = Field(
        description="Planned cumulative patients."
    )
    stop_at_or_below: Responses | None = Field(default=None, description="Responses so far, at each interim look.")
    stop_at_or_above: Responses | None = None

    traits: ClassVar[tuple[str, ...]] = ("a stopping rule", "counts of responses")
    solved_keys: ClassVar[dict[str, object]] = {"looks": [10, 20]}
    most_arms: ClassVar[int] = 1

    @property
    def planned_sizes(self) -> tuple[int, ...]:
        return self.looks

    def bounds(self, key: str) -> tuple[int | None, ...]:
        """One for each look."""
        return (*(getattr(self, key) or ()), *[None] * len(self.looks))[: len(self.looks)]

    def problems(self, context: Context) -> Problems:
        outcome = context.outcome
        if context.arm_count > 1:
            yield "data.arms", "a single-arm design has no arms to compare. Leave this out."
        if not outcome.distribution.is_binary or outcome.measure != "difference" or outcome.sd:
            yield "outcome", "a single-arm design counts responses. Set type: binary, with no measure or sd."
        if not 0 < (context.test.null_value or 0) < 1:
            yield "test.null_value", "is required: the response rate under the null, such as 0.2."
        if context.test.method != "stagewise":
            yield "test.method", "a single-arm design has the exact stagewise test. Leave this out."
        looks = len(self.looks)
        for key in ("stop_at_or_below", "stop_at_or_above"):
            if (given := getattr(self, key)) is not None and len(given) not in (looks - 1, looks):
                yield f"design.{key}", f"needs {looks - 1} numbers: one for each look but the last. null is no bound."
        pairs = zip(self.looks, self.bounds("stop_at_or_below"), self.bounds("stop_at_or_above"), strict=True)
        for look, (size, below, above) in enumerate(pairs, 1):
            if above is not None and above > size:
                yield "design.stop_at_or_above", f"is {above} at look {look}, which has only {size} patients."
            lowest = 0 if below is None else below + 1
            highest = size if above is None else above - 1
            if look < looks and lowest > highest:
                yield (
                    "design.stop_at_or_below",
                    f"with these bounds, every trial stops at look {look}. Move them apart.",
                )

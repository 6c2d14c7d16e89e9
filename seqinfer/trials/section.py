"""The keys and rules that the `design` sections of all stopping designs share."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field

from seqinfer.spec.design import Context, DesignSection, Problems
from seqinfer.spec.fields import IsoDate, Number, Rising, Size

Margin = Annotated[
    Number | None,
    Field(
        description="The effect at which the design's statistic is centred: 0, 1 for a ratio, or one sample's "
        "reference mean."
    ),
]
CheckEvery = Annotated[
    Size | None, Field(description="Observations between looks. A stage column in the data serves if this is left out.")
]
Cutoffs = Annotated[Annotated[tuple[IsoDate, ...], Rising] | None, Field(description="Survival rows: look dates.")]


class StoppingSection(DesignSection):
    """Each design declares `margin` and `allocation` among its own keys, where its documentation lists them."""

    if TYPE_CHECKING:
        margin: float | None
        allocation: float | Literal["neyman"]

    traits: ClassVar[tuple[str, ...]] = ("a stopping rule",)
    most_arms: ClassVar[int] = 2

    def with_defaults(self, context: Context) -> Self:
        return self.filled(margin=context.margin)

    def problems(self, context: Context) -> Problems:
        if context.arm_count > 2:
            yield "data.arms", f"a {self.type} design compares two arms, but {context.arm_count} are listed."
        if getattr(self, "cutoffs", None) and not context.outcome.distribution.is_censored:
            yield "design.cutoffs", "is for survival rows. Give other data a stage column."
        if self.allocation == "neyman" and not isinstance(self.assumed_sd, tuple) and not context.outcome.sd:
            yield (
                "design.allocation",
                "neyman needs each arm's known sd. Give outcome.sd, or give the share as a number.",
            )

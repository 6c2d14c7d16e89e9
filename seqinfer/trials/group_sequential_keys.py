"""The `design` section of a group-sequential trial."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from seqinfer import limits
from seqinfer.spec.design import Context, Problems
from seqinfer.spec.fields import (
    Allocation,
    Bound,
    Number,
    OneOf,
    Positive,
    Probability,
    Rising,
    Section,
    Share,
    Size,
    Whole,
)
from seqinfer.spec.sections import TestSettings
from seqinfer.trials.boundary_families import FAMILIES, BoundaryFamily
from seqinfer.trials.section import Cutoffs, Margin, StoppingSection


class Boundary(Section):
    family: Annotated[str, OneOf(FAMILIES)]
    alpha: Probability | None = Field(default=None, description="The total over all sides. Default: test.alpha.")
    sides: Annotated[Literal[1, 2], Whole] | None = Field(default=None, description="Default: as test.alternative.")
    parameter: Number | None = Field(default=None, description="The family's shape, or Haybittle-Peto's interim z.")
    cumulative_alpha: tuple[Share, ...] | None = Field(
        default=None, description="spend-custom: alpha spent up to each look."
    )

    @model_validator(mode="before")
    @classmethod
    def _listed_parameter(cls, keys: Any) -> Any:
        """Custom spending may give its list as the family's parameter."""
        if isinstance(keys, dict) and isinstance(keys.get("parameter"), list) and "cumulative_alpha" not in keys:
            return keys | {"parameter": None, "cumulative_alpha": keys["parameter"]}
        return keys

    @property
    def kind(self) -> BoundaryFamily:
        """What `family` stands for."""
        return FAMILIES[self.family]

    def problems(self, looks: int, side: int) -> Problems:
        if self.sides == 1 and not side:
            yield "test.alternative", "a one-sided boundary points the way of the alternative. Set greater or less."
        if (self.alpha or 0.5) >= 0.5:
            yield "design.boundary.alpha", "is not a significance level. Give one above 0 and below 0.5, such as 0.025."
        if self.kind.parameter_range:
            low, high = self.kind.parameter_range
            if self.parameter is None or not low <= self.parameter <= high:
                yield "design.boundary.parameter", f"{self.family} needs one from {low:g} to {high:g}."
        elif self.parameter is not None:
            yield "design.boundary.parameter", f"{self.family} has no parameter. Leave it out."
        spent = self.cumulative_alpha
        if self.kind.is_listed != (spent is not None):
            yield "design.boundary.cumulative_alpha", "goes with family: spend-custom. Give both or neither."
        elif spent is not None:
            rises = sorted(spent) == list(spent)
            if len(spent) != looks or not rises or not math.isclose(spent[-1], self.alpha or 0):
                yield "design.boundary.cumulative_alpha", "needs one value a look, never falling, and ending at alpha."


class Futility(Section):
    bounds: tuple[Bound, ...] = Field(description="One z per interim look, positive toward the alternative.")
    binding: bool = False


class GroupSequential(StoppingSection):
    """A few planned looks, each with bounds on the z scale."""

    type: Literal["group-sequential"]
    looks: Annotated[tuple[Size, ...], Field(min_length=1, max_length=limits.LOOKS), Rising] = Field(
        description="Planned cumulative observations, both arms together; events for survival."
    )
    intervals: tuple[tuple[Bound, Bound], ...] | None = Field(default=None, description="Go on strictly inside these.")
    boundary: Boundary | None = None
    futility: Futility | None = None
    final_look: Annotated[int, Field(ge=1, le=limits.LOOKS), Whole] | None = Field(
        default=None, description="The look that the protocol, blind to outcomes, declared the last."
    )
    allocation: Allocation = Field(default=0.5, description="Share on treatment, or neyman.")
    max_information: Positive | None = Field(
        default=None, description="Spend by information over this, not by sample size."
    )
    cutoffs: Cutoffs = None
    margin: Margin = None

    traits: ClassVar[tuple[str, ...]] = ("a stopping rule", "planned looks")

    def takes_extra_looks(self, test: TestSettings) -> bool:
        """Whether any number of looks can follow the boundary, as under a spending function, and the test allows it."""
        return bool(self.boundary and self.boundary.kind.log_spent and test.method != "spending")

    def default_alpha(self, test: TestSettings) -> float | None:
        if not (self.boundary and self.boundary.alpha):
            return None
        one_of_two_sides = self.boundary.sides == 2 and test.side
        return self.boundary.alpha / (2 if one_of_two_sides else 1)

    def with_defaults(self, context: Context) -> Self:
        section = super().with_defaults(context)
        if not self.boundary:
            return section
        listed = self.boundary.cumulative_alpha
        boundary = self.boundary.filled(
            alpha=listed[-1] if listed else context.test.alpha,
            sides=1 if context.test.side else 2,
            parameter=self.boundary.kind.default_parameter,
        )
        return section.model_copy(update={"boundary": boundary})

    def problems(self, context: Context) -> Problems:
        yield from super().problems(context)
        interims = len(self.looks) - 1
        if (self.intervals is not None and self.boundary) or (interims and not (self.intervals or self.boundary)):
            yield "design", "give either intervals or boundary."
        elif self.intervals is not None and len(self.intervals) != interims:
            yield (
                "design.intervals",
                f"has {len(self.intervals)} intervals. Give {interims}: one for each look but the last.",
            )
        for low, high in self.intervals or ():
            if low is not None and high is not None and low >= high:
                yield "design.intervals", f"[{low:g}, {high:g}] is empty. Write [lower, upper]."
        if self.boundary:
            yield from self.boundary.problems(len(self.looks), context.test.side)
        if not self.takes_extra_looks(context.test):
            yield from self._extra_looks()
        if self.futility and len(self.futility.bounds) != interims:
            yield (
                "design.futility.bounds",
                f"needs {interims} bounds: one for each look but the last. null is no bound.",
            )
        if self.futility and self.futility.binding and not context.test.side:
            yield (
                "design.futility.binding",
                "a binding bound needs a one-sided test.alternative. Set one, or use false.",
            )
        yield from self._spending_test(context.test)

    def _spending_test(self, test: TestSettings) -> Problems:
        if test.spending is None:
            return
        if len(test.spending) != len(self.looks):
            yield "test.spending", f"has {len(test.spending)} levels for {len(self.looks)} looks. Give one a look."
        if not math.isclose(sum(test.spending), test.level, rel_tol=1e-6):
            total = f"adds up to {sum(test.spending):g}, but alpha is {test.level:g}"
            yield "test.spending", f"{total}. Give the level spent at each look, not the cumulative level."

    def _extra_looks(self) -> Problems:
        looks = len(self.looks)
        if self.final_look not in (None, looks):
            yield (
                "design.final_look",
                f"is {self.final_look}, but this boundary or test is tied to its {looks} planned looks. Leave it out, "
                "or use a spending function.",
            )
        if self.cutoffs and len(self.cutoffs) > looks:
            yield "design.cutoffs", f"has {len(self.cutoffs)} dates for {looks} looks. Give one a look."

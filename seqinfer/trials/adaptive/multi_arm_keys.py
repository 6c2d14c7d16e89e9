"""The `design` section of a trial of several arms against one control."""

from typing import ClassVar, Literal, Self

from pydantic import Field

from seqinfer import limits
from seqinfer.spec.design import Context, DesignSection, Problems
from seqinfer.spec.fields import Positive
from seqinfer.spec.sections import TestSettings
from seqinfer.trials.adaptation_keys import Adaptation, Combination, fisher_problems
from seqinfer.trials.boundary_keys import Boundary, Futility
from seqinfer.trials.group_sequential_keys import GroupSequential
from seqinfer.trials.look_keys import PlannedLooks, fractions_of, sizes_of
from seqinfer.trials.section import Cutoffs, Margin

#: From this many looks, paying for the number of arms at every stage costs far more power than Holm's test does.
MANY_LOOKS = 10


class MultiArm(DesignSection):
    """Several arms against one control, any of which may leave at any look."""

    type: Literal["multi-arm"]
    looks: PlannedLooks = Field(description="Planned cumulative observations of each arm; events for survival.")
    boundary: Boundary | None = None
    futility: Futility | None = None
    intersection: Literal["dunnett", "simes", "bonferroni", "holm"] | None = Field(
        default=None, description="Default: dunnett, or holm for ten looks or more."
    )
    combination: Combination = "inverse-normal"
    control_ratio: Positive = Field(default=1.0, description="The control's size over that of each other arm.")
    stop_at_first_rejection: bool = Field(default=False, description="Whether one rejection ends the whole trial.")
    adaptation: Adaptation | None = None
    cutoffs: Cutoffs = None
    margin: Margin = None

    traits: ClassVar[tuple[str, ...]] = ("a shared control",)
    least_arms: ClassVar[int] = 2
    most_arms: ClassVar[int] = limits.COMPARED_ARMS + 1

    @property
    def sizes(self) -> tuple[int, ...]:
        return sizes_of(self.looks)

    @property
    def fractions(self) -> tuple[float, ...]:
        return fractions_of(self.looks)

    @property
    def one_comparison(self) -> GroupSequential:
        """The design of any one arm's test, or of any one set's."""
        shared = {key: getattr(self, key) for key in ("looks", "boundary", "futility", "combination", "margin")}
        return GroupSequential.model_construct(type="group-sequential", **shared)

    def default_method(self, test: TestSettings) -> str:
        return "closed"

    def default_alpha(self, test: TestSettings) -> float | None:
        return self.one_comparison.default_alpha(test)

    def with_defaults(self, context: Context) -> Self:
        boundary = self.boundary
        if boundary is None and (self.combination == "fisher" or len(self.fractions) == 1):
            boundary = Boundary(family=None if self.combination == "fisher" else "pocock")
        filled = {
            "boundary": boundary and boundary.with_defaults(context.test.alpha, 1 if context.test.side else 2),
            "adaptation": self.adaptation and self.adaptation.with_defaults(),
        }
        intersection = "holm" if len(self.fractions) >= MANY_LOOKS else "dunnett"
        return self.filled(margin=context.margin, intersection=intersection).model_copy(update=filled)

    def problems(self, context: Context) -> Problems:
        test = context.test
        looks = len(self.fractions)
        if context.arm_count > self.most_arms:
            yield (
                "data.arms",
                f"lists {context.arm_count - 1} arms besides the control. A closed test takes "
                f"{limits.COMPARED_ARMS} at most, since each arm doubles its work. Split them, and alpha, in parts.",
            )
        yield from self._boundary(test, looks)
        if self.futility:
            yield from self.futility.problems(looks, test.side)
            if self.futility.binding or self.futility.family or not test.side:
                yield (
                    "design.futility",
                    "takes nonbinding bounds, under a one-sided test. Any arm may be dropped anyway.",
                )
        if self.adaptation:
            yield from self.adaptation.problems(looks, context.arm_count)
        if self.cutoffs and not (context.outcome.distribution.is_censored and len(self.cutoffs) <= looks):
            yield "design.cutoffs", "is for survival rows, with at most one date a look."
        if test.method != "closed":
            yield "test.method", "a multi-arm design has the closed test. Leave this out."
        if test.null_value != self.margin:
            yield "test.null_value", "differs from design.margin, at which the arms are tested. Set that instead."
        if context.outcome.contrast and (context.outcome.contrast[0] or any(context.outcome.contrast[2:])):
            yield "outcome.contrast", "the effect is each arm's against the control. Leave this out."

    def _boundary(self, test: TestSettings, looks: int) -> Problems:
        boundary = self.boundary
        if boundary is None:
            yield "design.boundary", "is required with more than one look. Add it."
            return
        yield from boundary.problems("design.boundary", looks, needs_family=self.combination != "fisher")
        if self.combination == "fisher":
            yield from fisher_problems(looks, bool(boundary.family))
        elif boundary.family and not (boundary.kind.spends or boundary.kind.shape):
            yield "design.boundary.family", f"{boundary.family} has no bounds at every level. Use another family."
        if boundary.sides == 1 and not test.side:
            yield "test.alternative", "a one-sided boundary points the way of the alternative. Set greater or less."
        elif (
            boundary.alpha
            and abs(boundary.alpha / (boundary.sides or 1) * (1 if test.side else 2) - test.level) > 1e-12
        ):
            yield "test.alpha", "differs from the boundary's alpha, which sets the level here. Leave one of them out."

"""The `design` section of a group-sequential trial."""

import math
from typing import ClassVar, Literal, Self

from pydantic import Field

from seqinfer.spec.design import Context, Problems
from seqinfer.spec.fields import Allocation, Bound, Positive, Size
from seqinfer.spec.sections import TestSettings
from seqinfer.trials.adaptation_keys import Adaptation, Combination, fisher_problems
from seqinfer.trials.boundary_keys import Boundary, Futility, LookNumber
from seqinfer.trials.look_keys import PlannedLooks, SpendingTime, fractions_of, sizes_of
from seqinfer.trials.section import Cutoffs, Margin, StoppingSection

#: Before there are data, a design with max_n is taken to have this many equal looks. More change its power little.
SUPPOSED_LOOKS = 20


class GroupSequential(StoppingSection):
    """A few planned looks, each with bounds on the z scale."""

    type: Literal["group-sequential"]
    looks: PlannedLooks | None = Field(
        default=None, description="Planned cumulative observations, both arms together; events for survival."
    )
    max_n: Size | None = Field(
        default=None, description="In place of looks: spend alpha up to this size, at any looks."
    )
    intervals: tuple[tuple[Bound, Bound], ...] | None = Field(default=None, description="Go on strictly inside these.")
    boundary: Boundary | None = None
    upper: Boundary | None = Field(default=None, description="With lower, in place of boundary: one for each side.")
    lower: Boundary | None = None
    futility: Futility | None = None
    spending_time: SpendingTime | None = Field(
        default=None, description="minimum of the planned and observed fractions, or one fraction a look."
    )
    final_look: LookNumber | None = Field(
        default=None, description="The look that the protocol, blind to outcomes, declared the last."
    )
    allocation: Allocation = Field(default=0.5, description="Share on treatment, or neyman.")
    max_information: Positive | None = Field(
        default=None, description="Spend by information over this, not by sample size."
    )
    combination: Combination | None = Field(
        default=None, description="Combine the stages by fixed weights, so that their sizes may follow the results."
    )
    adaptation: Adaptation | None = None
    cutoffs: Cutoffs = None
    margin: Margin = None

    traits: ClassVar[tuple[str, ...]] = ("a stopping rule", "planned looks")

    @property
    def sizes(self) -> tuple[int, ...]:
        if self.looks is not None:
            return sizes_of(self.looks)
        steps = range(1, SUPPOSED_LOOKS + 1)
        return tuple(sorted({math.ceil((self.max_n or 1) * step / SUPPOSED_LOOKS) for step in steps}))

    @property
    def fractions(self) -> tuple[float, ...]:
        return fractions_of(self.looks or self.sizes)

    @property
    def planned_sizes(self) -> tuple[int, ...]:
        return self.looks if isinstance(self.looks, tuple) else ()

    @property
    def variant(self) -> str | None:
        return "max_n" if self.max_n else self.combination and "combination"

    @property
    def takes_any_looks(self) -> bool:
        return self.max_n is not None

    @property
    def boundaries(self) -> dict[str, Boundary]:
        """Those that it has, by key."""
        return {key: each for key in ("boundary", "upper", "lower") if (each := getattr(self, key))}

    @property
    def spends(self) -> bool:
        return bool(self.boundaries) and all(each.kind.spends for each in self.boundaries.values())

    @property
    def has_spending_functions(self) -> bool:
        return bool(self.boundaries) and all(each.kind.log_spent for each in self.boundaries.values())

    @property
    def upper_share(self) -> float:
        if not (self.upper and self.lower and self.upper.alpha and self.lower.alpha):
            return 0.5
        return self.upper.alpha / (self.upper.alpha + self.lower.alpha)

    def takes_extra_looks(self, test: TestSettings) -> bool:
        """Whether any number of looks can follow the boundary, as under a spending function, and the test allows it."""
        is_tied = test.method == "spending" or isinstance(self.spending_time, tuple) or self.combination
        return self.has_spending_functions and not is_tied

    def default_alpha(self, test: TestSettings) -> float | None:
        if self.upper and self.lower:
            below, above = (each.with_defaults(None, 1).alpha or 0.0 for each in (self.lower, self.upper))
            return {-1: below, 0: round(below + above, 14), 1: above}[test.side] or None
        if not (self.boundary and self.boundary.alpha):
            return None
        one_of_two_sides = self.boundary.sides == 2 and test.side
        return self.boundary.alpha / (2 if one_of_two_sides else 1)

    def with_defaults(self, context: Context) -> Self:
        filled: dict[str, object] = {key: each.with_defaults(None, 1) for key, each in self.boundaries.items()}
        if boundary := self.boundary or (Boundary() if self.combination == "fisher" else None):
            filled["boundary"] = boundary.with_defaults(context.test.alpha, 1 if context.test.side else 2)
        if self.adaptation:
            filled["adaptation"] = self.adaptation.with_defaults()
        if self.futility:
            filled["futility"] = self.futility.with_defaults(context)
        return super().with_defaults(context).model_copy(update=filled)

    def problems(self, context: Context) -> Problems:
        yield from super().problems(context)
        if (self.looks is None) == (self.max_n is None):
            yield "design.looks", "is required, or else max_n for any number of looks. Give one of the two."
            return
        if self.max_n and (problems := list(self._any_looks(context.test))):
            yield from problems
            return
        yield from self._efficacy(context.test)
        yield from self._timing(context.test)
        if self.futility:
            yield from self._futility(self.futility, context.test)
        yield from self._spending_test(context.test)
        if self.combination:
            yield from self._combining(context)
        elif self.adaptation:
            yield "design.adaptation", "sizes may follow the results only under design.combination. Add that."

    def problems_in_a_graph(self, test: TestSettings) -> Problems:
        boundary = self.boundary
        if len(self.fractions) > 1 and not (
            boundary and not boundary.kind.is_listed and boundary.family != "haybittle-peto"
        ):
            yield (
                "design.boundary",
                "must have bounds at every level that the graph may give it. Use a spending function.",
            )
        if boundary and (boundary.alpha != test.alpha or boundary.sides != (1 if test.side else 2)):
            yield "design.boundary", "has its alpha from the graph, and its sides from the test. Leave those out."
        if self.futility and self.futility.binding:
            yield (
                "design.futility.binding",
                "a binding bound could not be passed over for another hypothesis. Use false.",
            )

    def at_level(self, alpha: float) -> Self:
        return self.model_copy(update={"boundary": self.boundary and self.boundary.model_copy(update={"alpha": alpha})})

    def _any_looks(self, test: TestSettings) -> Problems:
        if not self.has_spending_functions:
            yield "design.max_n", "needs a spending function, as in boundary: {family: spend-obrien-fleming}. Give one."
        tied = {
            "design.spending_time": self.spending_time,
            "design.combination": self.combination,
            "design.futility.bounds": self.futility and self.futility.bounds,
            "test.spending": test.spending,
        }
        yield from ((key, "needs planned looks. Give design.looks in place of max_n.") for key in tied if tied[key])

    def _efficacy(self, test: TestSettings) -> Problems:
        interims = len(self.fractions) - 1
        if bool(self.upper) != bool(self.lower) or (self.upper and self.boundary):
            yield "design", "give either boundary, or both upper and lower."
        elif (self.intervals is not None and self.boundaries) or (interims and not (self.intervals or self.boundaries)):
            yield "design", "give either intervals or boundary."
        elif self.intervals is not None and len(self.intervals) != interims:
            yield (
                "design.intervals",
                f"has {len(self.intervals)} intervals. Give {interims}: one for each look but the last.",
            )
        for low, high in self.intervals or ():
            if low is not None and high is not None and low >= high:
                yield "design.intervals", f"[{low:g}, {high:g}] is empty. Write [lower, upper]."
        if self.boundary and self.boundary.sides == 1 and not test.side:
            yield "test.alternative", "a one-sided boundary points the way of the alternative. Set greater or less."
        for key, boundary in self.boundaries.items():
            yield from boundary.problems(f"design.{key}", interims + 1, needs_family=self.combination != "fisher")
            if key != "boundary" and boundary.sides != 1:
                yield f"design.{key}.sides", "is one side. Leave this out."
        if self.upper_share != 0.5 and not test.side and test.method != "stagewise":
            yield "test.method", "only stagewise can give the two sides different levels. Use it, or a one-sided test."

    def _timing(self, test: TestSettings) -> Problems:
        looks = len(self.fractions)
        timed = isinstance(self.spending_time, tuple)
        if self.spending_time and not self.has_spending_functions:
            yield "design.spending_time", "is for a spending function, such as spend-obrien-fleming. Leave it out."
        if isinstance(self.spending_time, tuple) and len(self.spending_time) != looks:
            yield "design.spending_time", f"has {len(self.spending_time)} fractions for {looks} looks. Give one a look."
        if self.takes_extra_looks(test):
            return
        if self.final_look not in (None, looks) and not (timed and (self.final_look or 0) < looks):
            yield (
                "design.final_look",
                f"is {self.final_look}, but this boundary or test is tied to its {looks} planned looks. Leave it out, "
                "or use a spending function.",
            )
        if self.cutoffs and len(self.cutoffs) > looks:
            yield "design.cutoffs", f"has {len(self.cutoffs)} dates for {looks} looks. Give one a look."

    def _futility(self, futility: Futility, test: TestSettings) -> Problems:
        yield from futility.problems(len(self.fractions), test.side)
        if futility.family and not (self.spends if futility.binding else self.boundaries):
            needed = "binding bounds need a boundary that spends alpha" if self.boundaries else "needs a boundary"
            yield "design.futility.family", f"{needed}, such as {{family: spend-obrien-fleming}}. Give one."
        if self.upper and not futility.side(test.side):
            yield "design.futility.toward", "is required when the two sides have their own boundaries. Add it."
        elif self.upper and futility.binding:
            yield "design.futility.binding", "a binding bound would take the place of one side's boundary. Use false."

    def _combining(self, context: Context) -> Problems:
        test = context.test
        looks = len(self.fractions)
        for key in ("intervals", "upper", "spending_time", "max_information"):
            if getattr(self, key) is not None:
                yield f"design.{key}", "a combination test has one boundary, at the planned fractions. Leave this out."
        if not self.boundary:
            yield "design.boundary", "is required with a combination test. Add it."
        if test.method != "stagewise":
            yield "test.method", "a combination test has its own stage-wise p-value. Leave this out."
        if test.null_value != self.margin:
            yield "test.null_value", "differs from design.margin, at which the stages are tested. Set that instead."
        if self.futility and not self.futility.side(test.side):
            yield "design.futility.toward", "is required for a two-sided combination test. Add it."
        if self.adaptation:
            yield from self.adaptation.problems(looks, context.arm_count)
        if self.combination != "fisher":
            return
        yield from fisher_problems(looks, bool(self.boundary and self.boundary.family))
        if not test.side or (self.boundary and self.boundary.sides == 2):
            yield "design.combination", "fisher is one-sided. Set test.alternative, or use inverse-normal."

    def _spending_test(self, test: TestSettings) -> Problems:
        if test.spending is None:
            return
        looks = len(self.fractions)
        if len(test.spending) != looks:
            yield "test.spending", f"has {len(test.spending)} levels for {looks} looks. Give one a look."
        if not math.isclose(sum(test.spending), test.level, rel_tol=1e-6):
            total = f"adds up to {sum(test.spending):g}, but alpha is {test.level:g}"
            yield "test.spending", f"{total}. Give the level spent at each look, not the cumulative level."

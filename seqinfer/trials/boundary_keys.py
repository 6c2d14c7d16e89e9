"""The keys of a boundary, and of futility bounds."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from seqinfer import limits
from seqinfer.spec.design import Context, Problems
from seqinfer.spec.fields import Bound, Number, OneOf, Probability, Rising, Section, Share, Whole
from seqinfer.trials.boundary_families import FAMILIES, BoundaryFamily

LookNumber = Annotated[int, Field(ge=1, le=limits.LOOKS), Whole]


def _parameter_problems(key: str, family: str, parameter: float | None) -> Problems:
    if allowed := FAMILIES[family].parameter_range:
        low, high = allowed
        if parameter is None or not low <= parameter <= high:
            yield f"{key}.parameter", f"{family} needs one from {low:g} to {high:g}."
    elif parameter is not None:
        yield f"{key}.parameter", f"{family} has no parameter. Leave it out."


class Boundary(Section):
    family: Annotated[str, OneOf(FAMILIES)] | None = Field(default=None, description="Required, but for Fisher's test.")
    alpha: Probability | None = Field(default=None, description="The total over all sides. Default: test.alpha.")
    sides: Annotated[Literal[1, 2], Whole] | None = Field(default=None, description="Default: as test.alternative.")
    parameter: Number | None = Field(default=None, description="The family's shape, or Haybittle-Peto's interim z.")
    cumulative_alpha: tuple[Share, ...] | None = Field(
        default=None, description="spend-custom: alpha spent up to each look."
    )
    skip_looks: Annotated[tuple[LookNumber, ...], Rising] | None = Field(
        default=None, description="Looks, from 1, with no efficacy test. Their alpha is spent at the next."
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
        return FAMILIES[self.family] if self.family else BoundaryFamily("equal local levels")

    def with_defaults(self, alpha: float | None, sides: int) -> Self:
        listed = self.cumulative_alpha
        return self.filled(alpha=listed[-1] if listed else alpha, sides=sides, parameter=self.kind.default_parameter)

    def problems(self, key: str, looks: int, *, needs_family: bool = True) -> Problems:
        if needs_family and not self.family:
            yield f"{key}.family", "is required. Add it."
        elif not self.family and (self.parameter is not None or self.skip_looks):
            yield key, "Fisher's test takes only alpha and sides here. Leave the rest out."
        if (self.alpha or 0.5) >= 0.5:
            yield f"{key}.alpha", "is not a significance level. Give one above 0 and below 0.5, such as 0.025."
        if self.family:
            yield from _parameter_problems(key, self.family, self.parameter)
        spent = self.cumulative_alpha
        if self.kind.is_listed != (spent is not None):
            yield f"{key}.cumulative_alpha", "goes with family: spend-custom. Give both or neither."
        elif spent is not None:
            rises = sorted(spent) == list(spent)
            if len(spent) != looks or not rises or not math.isclose(spent[-1], self.alpha or 0):
                yield f"{key}.cumulative_alpha", "needs one value a look, never falling, and ending at alpha."
        if self.skip_looks and self.skip_looks[-1] >= looks:
            yield (
                f"{key}.skip_looks",
                f"names look {self.skip_looks[-1]} of {looks}. Only interim looks can be skipped.",
            )


class Futility(Section):
    bounds: tuple[Bound, ...] | None = Field(
        default=None, description="One z per interim look, positive toward the alternative."
    )
    binding: bool = False
    family: Annotated[str, OneOf(FAMILIES)] | None = Field(
        default=None, description="In place of bounds: the function that spends beta."
    )
    parameter: Number | None = None
    beta: Probability | None = Field(default=None, description="The type II error. Default: 1 - plan.power.")
    toward: Literal["greater", "less"] | None = Field(
        default=None, description="Under a two-sided test: the one direction that the trial hopes for."
    )
    skip_looks: Annotated[tuple[LookNumber, ...], Rising] | None = Field(
        default=None, description="Beta spending: looks, from 1, with no futility bound."
    )

    def side(self, test_side: int) -> int:
        """The way that the bounds point: 1 or -1, or 0 if they are on |z|."""
        return {"greater": 1, "less": -1}.get(self.toward or "", test_side)

    def with_defaults(self, context: Context) -> Self:
        power = context.plan.power if context.plan else None
        return self.filled(beta=round(1 - power, 12)) if self.family and power else self

    def problems(self, looks: int, test_side: int) -> Problems:
        key = "design.futility"
        if (self.bounds is None) == (self.family is None):
            yield key, "give either bounds, or a family that spends beta."
        if self.bounds is not None and len(self.bounds) != looks - 1:
            yield f"{key}.bounds", f"needs {looks - 1} bounds: one for each look but the last. null is no bound."
        if self.toward and test_side and self.side(test_side) != test_side:
            yield f"{key}.toward", "points away from test.alternative. Leave it out."
        if self.family is None:
            for name in ("parameter", "beta", "skip_looks"):
                if getattr(self, name) is not None:
                    yield f"{key}.{name}", "goes with a family that spends beta. Give one, or leave this out."
        elif FAMILIES[self.family].log_spent is None:
            yield f"{key}.family", f"{self.family} is no spending function. Use one such as spend-obrien-fleming."
        else:
            yield from _parameter_problems(key, self.family, self.parameter)
            if (self.beta or 0.5) >= 0.5:
                yield f"{key}.beta", "is required: the type II error, above 0 and below 0.5, such as 0.1."

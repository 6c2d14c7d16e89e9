"""The `design` section: the rule that ran the trial."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from seqinfer import limits
from seqinfer.spec.fields import (
    Allocation,
    Bound,
    IsoDate,
    Number,
    Positive,
    Probability,
    Rising,
    RuleSd,
    Section,
    Share,
    Size,
    Sizes,
    Whole,
)

_MARGIN = "The effect at which the design's statistic is centred: 0, 1 for a ratio, or one sample's reference mean."
_CHECK_EVERY = "Observations between looks. A stage column in the data serves if this is left out."


class HorizontalBoundary(Section):
    """Stop once the scaled difference |x| reaches a constant boundary."""

    type: Literal["horizontal-boundary"]
    n: Size = Field(description="Observations, both arms together, in one unit of time.")
    boundary: Positive | None = Field(default=None, description="Stop once |x| reaches this.")
    sampling_cost: Positive | None = Field(default=None, description="Derive the boundary from the cost of sampling.")
    allocation: Allocation = Field(default=0.5, description="Share on treatment, or neyman.")
    sd: RuleSd | None = Field(
        default=None, description="The sd that the stopping rule used: one, one per arm, or running."
    )
    check_every: Size | None = Field(default=None, description=_CHECK_EVERY)
    max_n: Size | None = Field(default=None, description="Stop here at the latest.")
    margin: Number | None = Field(default=None, description=_MARGIN)


class Line(Section):
    intercept: Number
    slope: Number = 0.0


class Sprt(Section):
    """Wald's test, given by its two hypotheses and error rates."""

    effect0: Number = Field(description="The lower hypothesis.")
    effect1: Number = Field(description="The upper hypothesis.")
    alpha: Probability = Field(default=0.05, description="Chance of the upper line under effect0.")
    beta: Probability = Field(default=0.05, description="Chance of the lower line under effect1.")


class LinearBoundary(Section):
    """Stop once the score crosses a line in the information: the SPRT and the triangular test."""

    type: Literal["linear-boundary"]
    upper: Line | None = None
    lower: Line | None = None
    sprt: Sprt | None = None
    christmas_tree: bool = Field(
        default=False, description="Whether each look pulled the lines in by 0.583 sqrt(gain)."
    )
    allocation: Probability = Field(default=0.5, description="Share on treatment.")
    check_every: Size | None = Field(default=None, description=_CHECK_EVERY)
    max_information: Positive | None = Field(
        default=None, description="Stop at the first look with this much information."
    )
    cutoffs: Annotated[tuple[IsoDate, ...], Rising] | None = Field(
        default=None, description="Survival rows: look dates."
    )
    margin: Number | None = Field(default=None, description=_MARGIN)


Family = Literal[
    "pocock",
    "obrien-fleming",
    "wang-tsiatis",
    "haybittle-peto",
    "spend-obrien-fleming",
    "spend-pocock",
    "spend-power",
    "spend-hwang-shih-decani",
    "spend-custom",
]


class Boundary(Section):
    family: Family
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


class Futility(Section):
    bounds: tuple[Bound, ...] = Field(description="One z per interim look, positive toward the alternative.")
    binding: bool = False


class GroupSequential(Section):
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
    cutoffs: Annotated[tuple[IsoDate, ...], Rising] | None = Field(
        default=None, description="Survival rows: look dates."
    )
    margin: Number | None = Field(default=None, description=_MARGIN)

    @property
    def takes_extra_looks(self) -> bool:
        """Whether the boundary is a spending function of the information, which any number of looks can follow."""
        family = self.boundary.family if self.boundary else ""
        return family.startswith("spend") and family != "spend-custom"


class Prior(Section):
    """A normal prior (mean, sd) or a Beta prior (a, b), the same for every arm."""

    mean: Number | None = None
    sd: Positive | None = None
    a: Positive | None = None
    b: Positive | None = None


class Policy(Section):
    rule: Literal["thompson", "beta-thompson", "epsilon-greedy", "exploration", "top-two", "ucb", "unknown"]
    sd: RuleSd | None = Field(
        default=None, description="The outcome sd that the policy used: one, one per arm, or running."
    )
    prior: Prior | None = None
    epsilon: Share | None = Field(default=None, description="epsilon-greedy: the share spread evenly over all arms.")
    leader_share: Probability | None = Field(default=None, description="top-two: the chance of playing the leader.")
    bonus: Positive | None = Field(default=None, description="ucb: the index is mean + sd sqrt(bonus log(total) / n).")
    floor: Share = Field(default=0.0, description="The least share of any arm.")
    floor_rule: Literal["clip", "mix", "rescale"] | None = None
    floor_decay: Share = Field(default=0.0, description="The floor in batch b is floor / b^floor_decay.")
    posterior_draws: Size = Field(
        default=1000, description="Draws behind the policy's chances; the check allows for them."
    )


class BatchedBandit(Section):
    """Batches whose allocation follows the results so far."""

    type: Literal["batched-bandit"]
    batches: Annotated[int, Field(ge=1, le=limits.BATCHES), Whole] | None = None
    batch_size: Sizes = Field(description="One size, or one per batch.")
    policy: Policy = Policy.model_construct(rule="unknown")
    assignment: Literal["random", "rounded"] = "random"
    opening_batches: Size = Field(default=1, description="Batches with equal allocation before the policy starts.")
    stop_when_best: Probability | None = Field(
        default=None, description="Stop once an arm is best with this probability."
    )

    @property
    def sizes(self) -> tuple[int, ...]:
        return self.batch_size * (self.batches or 1) if len(self.batch_size) == 1 else self.batch_size


StoppingDesign = HorizontalBoundary | LinearBoundary | GroupSequential
Design = StoppingDesign | BatchedBandit
DESIGN_TYPES: dict[str, type[Section]] = {
    "horizontal-boundary": HorizontalBoundary,
    "linear-boundary": LinearBoundary,
    "group-sequential": GroupSequential,
    "batched-bandit": BatchedBandit,
}

"""The sections of a design file, other than the design itself."""

from typing import Annotated, Literal

from pydantic import Field

from seqinfer import catalogue, limits
from seqinfer.spec.fields import (
    Label,
    Labels,
    Number,
    OneOf,
    OptionalColumn,
    PerArm,
    Period,
    Point,
    Positive,
    Probability,
    Section,
    Share,
    Whole,
)
from seqinfer.spec.kinds import Distribution, Measure, Method

#: What `stage: null` becomes, since a key with no value would mean the default.
NO_COLUMN = ()
#: What two arms are called where the design lists none.
UNNAMED_ARMS = ("control", "treatment")
Draws = Annotated[int, Field(ge=100, le=limits.DRAWS), Whole]


class VariancePrior(Section):
    """An inverse-Wishart prior whose mean is sd squared."""

    sd: Positive
    df: Annotated[Number, Field(gt=2)] = 4.0


class Outcome(Section):
    type: Annotated[str, OneOf(catalogue.OUTCOMES)] = "continuous"
    measure: Annotated[str, OneOf(catalogue.MEASURES)] | None = Field(
        default=None, description="What the effect is. Default: difference, or hazard-ratio."
    )
    unit: Label | None = Field(default=None, description="The outcome's unit, for the text of the result.")
    sd: PerArm | None = Field(default=None, description="Known sd, one or one per arm. Leave out to estimate it.")
    variance: Literal["auto", "pooled", "per-arm", "first-stage", "bayes", "negative-binomial", "delta-method"] = "auto"
    variance_prior: VariancePrior | None = None
    t_adjustment: bool = Field(default=True, description="Allow for an estimated variance by Student's t.")
    event: Label | None = Field(default=None, description="The level of a binary column that counts as an event.")
    time_unit: Literal["days", "weeks", "months", "years"] | None = Field(
        default=None, description="Survival: the unit of time, where entry is a date. Default: days."
    )
    quantile: Probability | None = None
    covariates: Annotated[tuple[Label, ...], Field(max_length=100)] = ()
    categorical: tuple[Label, ...] | None = Field(
        default=None, description="The covariates whose numbers are labels. Columns of words need not be listed."
    )
    ties: Literal["breslow", "efron"] | None = Field(default=None, description="Cox's model. Default: breslow.")
    contrast: tuple[Number, ...] | None = Field(
        default=None, description="Weights of intercept, treatment and covariates."
    )

    @property
    def distribution(self) -> Distribution:
        return catalogue.OUTCOMES[self.type]

    @property
    def scale(self) -> Measure:
        """What `measure` stands for."""
        return catalogue.MEASURES[self.measure or "difference"]

    @property
    def is_parametric(self) -> bool:
        """Whether the variance follows from the mean, as in a Bernoulli, Poisson or exponential model."""
        is_estimated = self.sd or self.by_delta_method
        return self.distribution.variance is not None and self.scale.link is not None and not is_estimated

    @property
    def by_delta_method(self) -> bool:
        """Whether each unit is a sum of outcomes over a sum of denominators, as a cluster or a ratio metric is."""
        return self.variance == "delta-method"

    @property
    def is_fitted(self) -> bool:
        """Whether the effect is a ratio from a model that is fitted to one line a unit."""
        return self.scale.is_ratio and bool(self.covariates or self.variance == "negative-binomial")

    def with_variance(self, estimator: str) -> "Outcome":
        return self.model_copy(update={"variance": estimator})


class Columns(Section):
    """The file's name for each column, where it differs from ours."""

    arm: Label | None = None
    outcome: Label | None = None
    stage: OptionalColumn | None = Field(default=None, description="null says that the file has none.")
    batch: OptionalColumn | None = None
    order: Label | None = None
    id: Label | None = None
    influence: Label | None = None
    propensity: Label | None = None
    reward: Label | None = Field(default=None, description="Bandits: what the policy followed, if not the outcome.")
    known_after: Label | None = Field(default=None, description="Bandits: the batch at whose end it became known.")
    entry: Label | None = None
    end: Label | None = Field(default=None, description="Survival: the date of the event or of censoring.")
    time: Label | None = None
    event: Label | None = None
    stratum: Labels | None = Field(
        default=None, description="One column, or several whose combinations are the strata."
    )
    exposure: Label | None = Field(default=None, description="Counts: the time at risk.")
    cluster: Label | None = Field(default=None, description="The unit that was randomised, if it has several lines.")
    denominator: Labels | None = Field(default=None, description="A ratio metric: outcomes are per unit of this.")
    denominator_variance: Labels | None = Field(default=None, description="Summaries of a ratio, with covariance.")
    covariance: Labels | None = None
    denominator_sum_squares: Labels | None = Field(default=None, description="Or this, with sum_products.")
    sum_products: Labels | None = None
    n: Labels | None = Field(default=None, description="One column, or one for each arm, as may the next six be.")
    mean: Labels | None = None
    sd: Labels | None = None
    variance: Labels | None = None
    events: Labels | None = None
    sum: Labels | None = None
    sum_squares: Labels | None = None
    z: Label | None = None
    information: Label | None = None
    estimate: Label | None = None
    se: Label | None = None
    lower: Label | None = Field(default=None, description="With upper, in place of se: a confidence interval.")
    upper: Label | None = None
    level: Label | None = Field(default=None, description="The level of that interval, if it is not 95%.")


class Data(Section):
    arms: Annotated[tuple[Label, ...], Field(min_length=2, max_length=limits.ARMS)] | None = Field(
        default=None, description="Labels as in the file, control first. Leave out for one-sample data."
    )
    columns: Columns = Columns.model_construct()
    cumulative: bool | None = Field(
        default=None, description="Whether each line of the groups layout includes earlier stages."
    )
    missing: Literal["error", "drop"] = "error"
    stages: tuple[Label, ...] | None = Field(default=None, description="Stage labels in order, where they do not sort.")
    where: dict[Label, Labels] | None = Field(
        default=None, description="Use only the lines with this value, or any of a list, in each column."
    )
    period: Period | None = Field(default=None, description="Cut a stage column of times by the hour, day or week.")
    period_start: Label | None = Field(default=None, description="A time at which a period starts.")
    encoding: Label | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    sheet: Label | None = None

    @property
    def chosen(self) -> dict[str, tuple[str, ...]]:
        """`where`, with each column's values as a list."""
        return {name: (each,) if isinstance(each, str) else each for name, each in (self.where or {}).items()}


class Weight(Section):
    """The alternatives that a weighted-power test aims at: normal (mean, sd) or discrete (effects, probabilities)."""

    mean: Number | None = None
    sd: Positive | None = None
    effects: Annotated[tuple[Point, ...], Field(min_length=1, max_length=100)] | None = None
    probabilities: tuple[Positive, ...] | None = None


class TestSettings(Section):
    method: Annotated[str, OneOf(catalogue.TESTS, "auto")] = "auto"
    alternative: Literal["two-sided", "greater", "less"] | None = None
    alpha: Probability | None = Field(default=None, description="Default: the boundary's alpha, else 0.05.")
    null_value: Number | None = Field(default=None, description="Default: design.margin.")
    spending: tuple[Share, ...] | None = Field(
        default=None, description="The level spent at each look, not cumulative."
    )
    against: Point | None = Field(default=None, description="neyman-pearson: the alternative.")
    weight: Weight | None = None
    null_means: tuple[Number, ...] | None = Field(default=None, description="Bandits: a point null, in arm order.")
    null_coefficients: tuple[Number, ...] | None = Field(
        default=None, description="Regression: a null for every coefficient."
    )
    aipw_weights: Literal["constant", "two-point"] = "constant"
    contrasts: Literal["bonferroni", "step-down"] | None = Field(
        default=None, description="Bandits of three or more arms. Default: bonferroni."
    )

    @property
    def kind(self) -> Method:
        """What `method` stands for."""
        return catalogue.TESTS[self.method]

    @property
    def side(self) -> int:
        """1 for greater, -1 for less, 0 for two-sided."""
        return {"greater": 1, "less": -1}.get(self.alternative or "", 0)

    @property
    def level(self) -> float:
        return self.alpha or 0.05

    @property
    def null_vector(self) -> tuple[float, ...] | None:
        return self.null_means or self.null_coefficients

    def by_contrasts(self, arm_count: int) -> bool:
        """Whether a test among three or more arms is that some arm differs from control, and not that any two do."""
        return arm_count > 2 and not self.null_vector and bool(self.kind.closed_form or self.side or self.null_value)


class Calibration(Section):
    method: Literal["auto", "exact", "monte-carlo", "resampling"] = "auto"
    draws: Draws | None = Field(default=None, description="Monte Carlo draws in the limit experiment.")
    resamples: Draws | None = Field(
        default=None, description="Reruns of the policy. Default: draws if given, else 20,000."
    )
    seed: Annotated[int, Field(ge=0, lt=2**64), Whole] = 1
    monitoring: Literal["as-run", "continuous"] = "as-run"
    shortcuts: bool | None = Field(default=None, description="If false, a very long bandit log is rerun in full.")


class Power(Section):
    effects: Annotated[tuple[Point, ...], Field(max_length=1000)] | None = None
    control_mean: Positive | None = Field(
        default=None, description="Before there are data: the control's rate or mean."
    )


class Target(Section):
    """What the trial is sized for."""

    effect: Number = Field(description="The effect to be found; for one sample, its mean or rate.")
    power: Probability | None = Field(default=None, description="Default: 1 - design.futility.beta.")
    sd: PerArm | None = Field(default=None, description="The sd to plan with, where the analysis will estimate it.")
    exposure: Positive | None = Field(default=None, description="Counts: a unit's mean exposure. Default: 1.")
    dispersion: Annotated[Number, Field(ge=0)] | None = Field(
        default=None, description="Negative binomial counts: k, where the variance is mean + k mean^2."
    )
    cluster_size: Annotated[Number, Field(ge=1, le=100_000)] | None = Field(
        default=None, description="A cluster's mean number of lines, or a unit's mean denominator."
    )
    icc: Annotated[Number, Field(ge=0, le=1)] | None = Field(
        default=None, description="The correlation of two lines of one cluster."
    )
    one_sample: bool | None = Field(
        default=None, description="Without data.arms, plan for one sample and not two arms."
    )
    criterion: Literal["optimal", "minimax"] | None = Field(
        default=None, description="single-arm: the least expected size under the null, or the least total."
    )

"""A whole design file, and its sections other than the design itself."""

import hashlib
import json
import math
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field

from seqinfer import limits
from seqinfer.spec.designs import BatchedBandit, Design
from seqinfer.spec.fields import Label, Number, PerArm, Point, Positive, Probability, Section, Share, Whole

Measure = Literal["difference", "ratio", "odds-ratio", "hazard-ratio", "quantile", "regression", "influence"]
Method = Literal[
    "auto",
    "stagewise",
    "conditional",
    "spending",
    "neyman-pearson",
    "weighted-power",
    "randomization",
    "bols",
    "aw-aipw",
]
#: The bandit methods that need no calibration.
CLOSED_FORM = ("bols", "aw-aipw")
Draws = Annotated[int, Field(ge=100, le=limits.DRAWS), Whole]


class VariancePrior(Section):
    """An inverse-Wishart prior whose mean is sd squared."""

    sd: Positive
    df: Annotated[Number, Field(gt=2)] = 4.0


class Outcome(Section):
    type: Literal["continuous", "binary", "count", "exponential", "survival"] = "continuous"
    measure: Measure | None = Field(
        default=None, description="What the effect is. Default: difference, or hazard-ratio."
    )
    unit: Label | None = Field(default=None, description="The outcome's unit, for the text of the result.")
    sd: PerArm | None = Field(default=None, description="Known sd, one or one per arm. Leave out to estimate it.")
    variance: Literal["auto", "pooled", "per-arm", "first-stage", "bayes"] = "auto"
    variance_prior: VariancePrior | None = None
    t_adjustment: bool = Field(default=True, description="Allow for an estimated variance by Student's t.")
    event: Label | None = Field(default=None, description="The level of a binary column that counts as an event.")
    quantile: Probability | None = None
    covariates: Annotated[tuple[Label, ...], Field(max_length=100)] = ()
    contrast: tuple[Number, ...] | None = Field(
        default=None, description="Weights of intercept, treatment and covariates."
    )


class Columns(Section):
    """The file's name for each column, where it differs from ours."""

    arm: Label | None = None
    outcome: Label | None = None
    stage: Label | None = None
    batch: Label | None = None
    order: Label | None = None
    id: Label | None = None
    influence: Label | None = None
    propensity: Label | None = None
    entry: Label | None = None
    time: Label | None = None
    event: Label | None = None
    stratum: Label | None = None
    n: Label | None = None
    mean: Label | None = None
    sd: Label | None = None
    events: Label | None = None
    z: Label | None = None
    information: Label | None = None
    estimate: Label | None = None
    se: Label | None = None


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
    where: dict[Label, Label] | None = Field(default=None, description="Use only the lines with these values.")
    encoding: Label | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    sheet: Label | None = None


class Weight(Section):
    """The alternatives that a weighted-power test aims at: normal (mean, sd) or discrete (effects, probabilities)."""

    mean: Number | None = None
    sd: Positive | None = None
    effects: Annotated[tuple[Point, ...], Field(min_length=1, max_length=100)] | None = None
    probabilities: tuple[Positive, ...] | None = None


class TestSettings(Section):
    method: Method = "auto"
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


class Calibration(Section):
    method: Literal["auto", "exact", "monte-carlo", "resampling"] = "auto"
    draws: Draws | None = Field(default=None, description="Monte Carlo draws in the limit experiment.")
    resamples: Draws | None = Field(
        default=None, description="Reruns of the policy. Default: draws if given, else 20,000."
    )
    seed: Annotated[int, Field(ge=0, lt=2**64), Whole] = 1
    monitoring: Literal["as-run", "continuous"] = "as-run"


class Power(Section):
    effects: Annotated[tuple[Point, ...], Field(max_length=1000)] | None = None
    control_mean: Positive | None = Field(
        default=None, description="Before there are data: the control's rate or mean."
    )


class Spec(Section):
    """A seqinfer design file."""

    version: Annotated[Literal[1], Whole] = 1
    name: Label | None = None
    design: Design = Field(discriminator="type")
    outcome: Outcome = Outcome.model_construct()
    data: Data = Data.model_construct()
    test: TestSettings = TestSettings.model_construct()
    calibration: Calibration = Calibration.model_construct()
    power: Power = Power.model_construct()

    @property
    def arm_count(self) -> int:
        two_at_least = self.outcome.type == "survival" or isinstance(self.design, BatchedBandit)
        return len(self.data.arms) if self.data.arms else 2 if two_at_least else 1

    @property
    def is_ratio(self) -> bool:
        return self.outcome.measure in ("ratio", "odds-ratio", "hazard-ratio")

    @property
    def side(self) -> int:
        """1 for greater, -1 for less, 0 for two-sided."""
        return {"greater": 1, "less": -1}.get(self.test.alternative or "", 0)

    @property
    def alpha(self) -> float:
        return self.test.alpha or 0.05

    @property
    def margin(self) -> float:
        return getattr(self.design, "margin", None) or 0.0

    @property
    def centre(self) -> float:
        """The margin on the scale of the analysis, which is the log scale for a ratio."""
        return math.log(self.margin) if self.is_ratio else self.margin

    @property
    def null(self) -> float:
        return self.to_drift(self.test.null_value or 0.0)

    @property
    def null_vector(self) -> tuple[float, ...] | None:
        return self.test.null_means or self.test.null_coefficients

    @property
    def by_contrasts(self) -> bool:
        """Whether a test among three or more arms is that some arm differs from control, and not that any two do."""
        closed_form = self.test.method in CLOSED_FORM
        return self.arm_count > 2 and not self.null_vector and bool(closed_form or self.side or self.null)

    @property
    def coefficients(self) -> tuple[str, ...]:
        return ("intercept", *(("treatment",) if self.arm_count == 2 else ()), *self.outcome.covariates)

    def to_drift(self, effect: Any) -> float:
        """An effect as users write it, as the drift of the score: centred at the margin, a ratio in logs."""
        return (math.log(effect) if self.is_ratio else float(effect)) - self.centre

    def from_drift(self, drift: float) -> float:
        value = drift + self.centre
        return (math.exp(value) if value < 700 else math.inf) if self.is_ratio else value

    def plain(self) -> dict[str, Any]:
        """Every key that has a value, as lists, dicts and scalars."""
        return {key: value for key, value in _plain(self).items() if value != {}}

    def meaning(self) -> dict[str, Any]:
        return {key: value for key, value in self.plain().items() if key != "name"}

    @cached_property
    def sha256(self) -> str:
        return digest(self.meaning())


def _plain(value: Any) -> Any:
    if isinstance(value, Section):
        fields = ((key, _plain(getattr(value, key))) for key in type(value).model_fields)
        return {key: item for key, item in fields if item is not None and item != {}}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def digest(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True, separators=(",", ":")).encode()).hexdigest()

"""What is being estimated, and the scale on which the analysis works with it."""

import math
from dataclasses import dataclass, replace
from typing import Any

from seqinfer.spec.sections import Outcome

# exp overflows a little past this.
_LARGEST_LOG = 700


@dataclass(frozen=True)
class Estimand:
    """Inside the analysis an effect is a drift: measured from the margin, and in logs if it is a ratio."""

    outcome: Outcome
    arm_count: int
    #: The arms' labels, control first, if the design lists them.
    arms: tuple[str, ...] | None = None
    #: The effect at which the design's statistic is centred, as the user writes it.
    margin: float = 0.0
    #: Whether the design names a column of strata, and one of exposure.
    stratified: bool = False
    exposed: bool = False
    #: Whether it names a column of clusters; and if it names a denominator, the metric in words.
    clustered: bool = False
    ratio_metric: str | None = None

    @property
    def counted(self) -> str:
        """What the looks count."""
        if self.outcome.distribution.is_censored:
            return "events"
        return "clusters" if self.clustered else "observations"

    @property
    def is_ratio(self) -> bool:
        return self.outcome.scale.is_ratio

    @property
    def is_adjusted(self) -> bool:
        return bool(self.outcome.covariates or self.stratified or self.exposed)

    @property
    def centre(self) -> float:
        """The margin on the scale of the analysis."""
        return math.log(self.margin) if self.is_ratio else self.margin

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The names of a regression's coefficients, in order."""
        treatment = ("treatment",) if self.arm_count > 1 else ()
        return ("intercept", *treatment, *self.outcome.covariates)

    def to_drift(self, effect: Any) -> float:
        """An effect as users write it, as a drift."""
        return (math.log(effect) if self.is_ratio else float(effect)) - self.centre

    def from_drift(self, drift: float) -> float:
        """A drift as users write an effect."""
        value = drift + self.centre
        if not self.is_ratio:
            return value
        return math.exp(value) if value < _LARGEST_LOG else math.inf

    def with_variance(self, estimator: str) -> "Estimand":
        return replace(self, outcome=self.outcome.with_variance(estimator))

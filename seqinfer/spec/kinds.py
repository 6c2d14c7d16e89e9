"""What the names in a design file stand for. `seqinfer.catalogue` says where each instance is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

#: A function of numbers or arrays.
Transform = Callable[[Any], Any]


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """An `outcome.type`."""

    name: str
    #: What a cell of the data file holds.
    cells: Literal["number", "non-negative", "count", "yes-or-no", "censored-time"]
    #: The word for its mean.
    noun: str = "mean"
    #: For a parametric model: its name, its variance given the mean, and its third cumulant given the mean and the
    #: dispersion. Without them the variance is estimated.
    model_name: str = ""
    variance: Transform | None = None
    third_cumulant: Callable[[Any, Any], Any] | None = None
    #: The degrees of freedom times the variance of the log of Pearson's dispersion, if the model holds.
    dispersion_noise: float = 2.0
    takes_covariates: bool = True
    #: For `simulate`: outcomes given their means and a generator, and the control's mean unless one is given.
    draw: Callable[[Any, Any], Any] | None = None
    default_mean: float = 0.0

    @property
    def is_binary(self) -> bool:
        return self.cells == "yes-or-no"

    @property
    def counts_events(self) -> bool:
        return self.cells in ("count", "yes-or-no")

    @property
    def is_censored(self) -> bool:
        return self.cells == "censored-time"

    @property
    def is_continuous(self) -> bool:
        """Whether it is a measurement of any shape, whose mean says nothing of its variance."""
        return self.cells == "number"

    @property
    def highest_mean(self) -> float:
        return 1.0 if self.is_binary else math.inf

    def rarer_rate(self, mean: Any) -> Any:
        """The rate of events, or of non-events if a binary outcome has fewer of those."""
        return 0.5 - abs(mean - 0.5) if self.is_binary else mean

    def variance_at(self, mean: Any) -> Any:
        """The parametric model's variance of one outcome."""
        assert self.variance is not None
        return self.variance(mean)


@dataclass(frozen=True)
class Link:
    """The scale on which two means are compared: the function, its inverse, and its derivative."""

    forward: Transform
    backward: Transform
    slope: Transform


@dataclass(frozen=True, kw_only=True)
class Measure:
    """An `outcome.measure`. It gives a `Path` either from each arm's moments or from the lines of the file."""

    applies_to: Callable[[Distribution], bool]
    #: Ratios are analysed as logs.
    is_ratio: bool = False
    #: If the effect is a difference of transformed means, the transform. A parametric model can then give the variance.
    link: Link | None = None
    #: (cumulative Groups, Estimand) -> Path
    from_moments: Callable[..., Any] | None = None
    #: (Units or Survival, look positions, Estimand, Corrections) -> Path
    from_lines: Callable[..., Any] | None = None
    #: Given the Outcome section, the word for what is compared, if it is not the mean.
    noun: Callable[[Any], str] | None = None


@dataclass(frozen=True, kw_only=True)
class Method:
    """A `test.method`."""

    #: Its name in a table, and how a methods paragraph speaks of it.
    title: str
    description: str
    #: The trait that a design must have for it; None for any design.
    needs: str | None = None
    #: The key of the test section that it requires, and one that it may take.
    requires: str | None = None
    accepts: str | None = None
    #: Whether it can test a point null for a whole vector.
    takes_vectors: bool = False
    #: Whether its p-value needs no calibration.
    closed_form: bool = False
    #: (TestSettings, Estimand, the fixed design's se, the unit of effects) -> Ordering
    ordering: Callable[..., Any] | None = None
    #: A bandit's test that is no ordering of the final score and information: a subclass of `BanditTest`.
    bandit_test: Any = None

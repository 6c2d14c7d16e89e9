"""What the pipeline asks of a design, and of a trial that was run by one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from seqinfer import catalogue, result
from seqinfer.checks.base import Finding, Observed
from seqinfer.data.tables import Table, TrialData, Units
from seqinfer.errors import DesignError
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.numerics import INF, Array
from seqinfer.outcomes.assumptions import Assumptions
from seqinfer.outcomes.corrections import Corrections
from seqinfer.sections.power import PowerGrid
from seqinfer.spec.design import DesignSection
from seqinfer.spec.model import Spec

Findings = dict[str, Finding]
_Kind = TypeVar("_Kind", bound="Design")
#: Trials often close a little short of their plan. A look with this much of it can be the last without saying so.
NEARLY_COMPLETE = 0.9
#: Clusters are simulated and calibrated with these, unless the design plans with others.
USUAL_CLUSTER_SIZE, USUAL_ICC = 5.0, 0.05


@dataclass(frozen=True)
class Options:
    """What a caller wants from an analysis."""

    allow_deviations: bool = False
    #: The trial may be under way. If it is, say so and where it stands.
    interim: bool = False
    #: One of several hypotheses: give the least repeated p-value so far, at every look in the data.
    sequential: bool = False
    #: Leave out what a table of many trials does not print: power, critical values and the side answers.
    brief: bool = False
    #: For simulation: the true effect as a drift. The interval is then not found, only whether it covers this.
    truth: float | None = None
    #: For simulation among several arms: each one's true effect against the control, as a drift.
    truths: tuple[float, ...] | None = None
    #: For simulation: gives each trial's reruns their own random numbers.
    key: int = 0


@dataclass(frozen=True, kw_only=True)
class Facts:
    """The parts of a result that do not depend on the test."""

    statistic: result.Statistic
    effect: result.Effect
    design: result.Design
    arms: tuple[result.Arm, ...]
    calibration: result.Calibration
    protocol: result.Protocol
    comparisons: tuple[result.Comparison, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Planned:
    """What a design alone determines."""

    critical_values: result.CriticalValues
    power: result.Power
    expected_n_under_null: float
    design: result.Design
    calibration: result.Calibration
    warnings: tuple[str, ...] = ()
    expected_n_under_null_obeying_futility: float | None = None


@dataclass(frozen=True)
class Goal:
    """What a design is sized for: this power at this drift."""

    drift: float
    power: float


@dataclass(frozen=True)
class Sized:
    figures: result.Sizing
    #: The keys of the `design` section that give this size. None removes a key.
    keys: dict[str, Any]


class Trial(ABC):
    """A design replayed over data."""

    #: Why a trial that left its design has no estimate; what `--allow-deviations` would give it; and why a point null
    #: has no such fallback.
    no_estimate: ClassVar[str]
    fallback: ClassVar[str]
    no_fallback: ClassVar[str]

    @property
    @abstractmethod
    def observed(self) -> Observed:
        """The trial as the checks see it."""

    def own_findings(self) -> Findings:
        """The checks that this kind of trial settles in its own way."""
        return {}

    @abstractmethod
    def corrected(self, corrections: Corrections, mismatches: list[str]) -> "Trial":
        """The trial under a corrected outcome model, and with any mismatch that the checks found."""

    @abstractmethod
    def facts(self) -> Facts:
        """What the result says of the trial before any test."""

    @abstractmethod
    def test(self, base: result.Result) -> result.Analysis:
        """The design's test, for a trial that followed it to its end."""

    @abstractmethod
    def test_despite_deviation(self, base: result.Result) -> result.Analysis:
        """A test that does not rest on the design."""

    def interim(self, base: result.Result) -> result.Interim:
        """Where a trial stands that has followed its design so far, and goes on."""
        raise DesignError("design.type", f"a {base.design.type} design has no interim analysis. Leave out --interim.")

    def going_on(self, base: result.Result) -> result.Result:
        """The result of such a trial."""
        return replace(base, decision="continue", interim=self.interim(base))

    def sequential_test(self, base: result.Result) -> result.Analysis:
        """The test that rejects if any look so far has crossed its bound, with that p-value at each look."""
        raise DesignError("design.type", f"a {base.design.type} design cannot share alpha with other hypotheses.")

    def completed(self, tested: result.Result) -> result.Result:
        """The result with what a full one adds, whether or not there is a decision."""
        return tested

    def revised(self, tested: result.Result, findings: Findings) -> Findings:
        """The findings once the result is known."""
        return findings


class Environment(Protocol):
    """Where a simulated trial's outcomes come from. `time` is the fraction of the planned trial gone by."""

    @property
    def drifts(self) -> bool: ...

    @property
    def variances(self) -> Array:
        """Each arm's variance per unit under the null, on the scale of the analysis."""

    def units(self, arm: Array, time: Array, rng: np.random.Generator) -> Units:
        """Units in these arms, with their outcomes and any covariates."""


class Design(ABC):
    """A type of design. It takes what it needs from the design file, which goes no further."""

    section_type: ClassVar[type[DesignSection]]

    def __init__(self, spec: Spec, *, running: bool = False, stops: bool = True) -> None:
        self._spec = spec
        self.section: Any = spec.design
        self.estimand = spec.estimand
        self.test = spec.test
        self.calibration = spec.calibration
        self.power = spec.power
        self.data_settings = spec.data
        self.target = spec.plan
        #: Whether the trial may be under way, so that the end of its data need not be its end.
        self.is_running = running
        #: False for one of several hypotheses, whose trial may go on past its own bounds.
        self.stops_at_its_bounds = stops

    def as_design(self, kind: type[_Kind]) -> _Kind:
        """Another type of design, from the same file."""
        return kind(self._spec, running=self.is_running, stops=self.stops_at_its_bounds)

    @abstractmethod
    def describe(self) -> str:
        """The design in words. Working it out finds what the keys alone cannot, such as bounds that cross."""

    @abstractmethod
    def before_data(self, variances: Array) -> Planned:
        """Critical values, power and expected size, given each arm's variance."""

    @abstractmethod
    def replay(self, data: TrialData, options: Options) -> Trial:
        """The design as it ran on these data."""

    @abstractmethod
    def simulate(self, environment: Environment, rng: np.random.Generator) -> Table:
        """One trial, up to the design's stop."""

    def check_complete(self) -> None:
        """Refuse to go on if something that a lock must hold, besides the design file, was not given."""
        return

    def before_any_look(self) -> result.Design:
        """The design as planned, with its sizes and bounds if it has a few looks."""
        return result.Design(type=self.section.type, description=self.describe())

    def sized(self, goal: Goal) -> Sized:
        """The design at the least size that meets the goal."""
        raise DesignError("design.type", f"a {self.section.type} design cannot be sized. Try sizes with calibrate.")

    @property
    def implied_power(self) -> float | None:
        """The power that the design's own keys aim for, if any."""
        return None

    @property
    def planned_ends(self) -> Array | None:
        """The numbers of units after which stages are planned to end, if there are a few such."""
        return None

    @property
    def effects_in_sds(self) -> bool:
        """Whether `before_data` gives effects in sds when the design file gives no variance."""
        return True

    def hypothesis(self, truth: float | None = None, *, reported: bool = False) -> Hypothesis:
        """`reported` statistics name no arms, so they may be of a difference even where the design lists none."""
        estimand = self.estimand
        low, high = -INF, INF
        if estimand.outcome.measure == "difference" and not estimand.outcome.distribution.is_continuous:
            high = estimand.outcome.distribution.highest_mean
            low = 0.0 if estimand.arm_count == 1 and not reported else -high
        return Hypothesis(
            null=estimand.to_drift(self.test.null_value or 0.0),
            side=self.test.side,
            alpha=self.test.level,
            low=low - estimand.centre,
            high=high - estimand.centre,
            truth=truth,
            upper_share=self.section.upper_share,
        )

    def power_grid(self, hypothesis: Hypothesis, unit: float) -> PowerGrid:
        return PowerGrid.of(self.power.effects, self.estimand, hypothesis, unit)

    @property
    def clustering(self) -> tuple[float, float]:
        """Before there are data: a unit's mean number of lines, and the correlation of two of them."""
        if not self.estimand.outcome.by_delta_method:
            return 1.0, 0.0
        target = self.target
        icc = target.icc if target and target.icc is not None else USUAL_ICC
        return (target and target.cluster_size) or USUAL_CLUSTER_SIZE, icc

    @property
    def assumptions(self) -> Assumptions:
        """What the design file says of the outcomes before there are any."""
        target = self.target
        sd = (target and target.sd) or self.estimand.outcome.sd or self.section.assumed_sd
        if target and target.sd and len(target.sd) > 1 and self.estimand.is_ratio:
            # An sd grows with its mean under a ratio, so each arm's own is brought to the control's mean.
            sd = (*target.sd[:-1], target.sd[-1] / target.effect)
        size, icc = self.clustering
        return Assumptions(
            control_mean=self.power.control_mean,
            sd=sd if isinstance(sd, tuple) else None,
            exposure=(target and target.exposure) or 1.0,
            dispersion=target.dispersion if target else None,
            per_cluster=(1 + (size - 1) * icc) / size,
        )

    def planned_variances(self) -> Array | None:
        """Each arm's variance per unit (per event, for survival), as far as the design file alone tells it."""
        outcome = self.estimand.outcome
        arm_count = self.estimand.arm_count
        if outcome.distribution.is_censored:
            return np.ones(2)
        mean = self.power.control_mean or (self.estimand.margin if arm_count == 1 else None)
        if outcome.distribution.variance and not outcome.sd and outcome.scale.link and mean:
            means = np.full(arm_count, mean)
            variances = self.assumptions.variance_at(outcome.distribution, means)
            if not variances.min() > 0:
                raise DesignError("power.control_mean", f"{mean:g} is no possible mean of a {outcome.type} outcome.")
            return variances * outcome.scale.link.slope(means) ** 2
        if self.target and self.target.sd and (mean or not self.estimand.is_ratio):
            return self.assumptions.variances(self.estimand)
        sd = outcome.sd or self.section.assumed_sd
        return np.broadcast_to(np.square(sd), arm_count) if isinstance(sd, tuple) else None


def design_of(spec: Spec, *, running: bool = False, stops: bool = True) -> Design:
    variant = spec.design.variant
    kind = catalogue.VARIANTS[variant] if variant else catalogue.DESIGNS[spec.design.type]
    return kind(spec, running=running, stops=stops)

"""Frozen results. Their fields are the JSON fields, which docs/results.md describes."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Literal

Decision = Literal["reject", "do-not-reject", "continue"]
Status = Literal["followed", "overrun", "unfinished", "mismatch"]
Numbers = tuple[float | None, ...]
Point = float | tuple[float, ...]
EstimateBasis = Literal["median-unbiased", "futility-ignored", "futility-obeyed", "mid-p", "unadjusted"]
SCHEMA_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Test:
    method: str
    alternative: str
    alpha: float
    null_value: float
    null_vector: tuple[float, ...] | None = None
    contrasts: str | None = None
    hypothesis: str


@dataclass(frozen=True, kw_only=True)
class Statistic:
    z: float | None = None
    score: float | None = None
    information: float | None = None
    stage: int | None = None
    n: int | None = None
    time: float | None = None
    value: float | None = None
    combined_z: float | None = None


@dataclass(frozen=True, kw_only=True)
class CriticalValues:
    z: Numbers | None = None
    z_lower: Numbers | None = None
    z_upper: Numbers | None = None
    time: float | None = None
    n: float | None = None
    value: float | None = None


@dataclass(frozen=True, kw_only=True)
class Interval:
    lower: float | None
    upper: float | None
    level: float


@dataclass(frozen=True, kw_only=True)
class Effect:
    measure: str
    description: str
    naive: float | None = None
    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None
    level: float
    two_sided: Interval | None = None
    conditional_mle: float | None = None
    rao_blackwell: float | None = None
    cox: float | None = None
    umvue: float | None = None
    basis: EstimateBasis | None = None
    undefined: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Another method's answer, beside the main one."""

    method: str
    z: float | None = None
    p_value: float | None
    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """An arm against control. The decision, `adjusted_p_value` and the interval hold for all arms at once."""

    arm: str
    decision: Decision | None = None
    p_value: float | None = None
    adjusted_p_value: float | None = None
    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None
    individual: Interval | None = None
    comparisons: tuple[Comparison, ...] = ()
    undefined: str | None = None
    repeated_p_value: float | None = None
    last_stage: int | None = None
    rejected_at: int | None = None
    z_by_look: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Selected:
    """The best arm that was rejected or stayed to the end, with its effect as seen and as corrected for that choice."""

    arm: str
    naive: float | None
    estimate: float | None


@dataclass(frozen=True, kw_only=True)
class Best:
    """A bandit's best arm. The estimate and interval are of its own mean, and allow for its having been picked."""

    arm: str
    naive: float | None
    estimate: float | None
    lower: float | None
    upper: float | None
    level: float
    runner_up: str
    #: Its mean less the runner-up's. The interval holds whichever pair was picked.
    lead: float | None
    lead_lower: float | None
    lead_upper: float | None
    could_be_best: tuple[str, ...]
    #: What the estimate does not allow for.
    note: str | None = None


@dataclass(frozen=True, kw_only=True)
class Power:
    effects: tuple[Point, ...] = ()
    test: tuple[float, ...] = ()
    envelope: tuple[float, ...] = ()
    error: float = 0.0
    two_sided_envelope: tuple[float, ...] | None = None
    unbiased_envelope: tuple[float, ...] | None = None
    spending_envelope: tuple[float, ...] | None = None
    envelope_by_look: tuple[Numbers, ...] | None = None
    stopping_by_look: tuple[tuple[float, ...], ...] | None = None
    expected_n: tuple[float, ...] | None = None
    test_obeying_futility: tuple[float, ...] | None = None
    expected_n_obeying_futility: tuple[float, ...] | None = None
    leading_arm: tuple[float, ...] | None = None
    rule: str | None = None
    symmetric_envelope: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Design:
    type: str
    description: str
    looks: Numbers | None = None
    upper: Numbers | None = None
    lower: Numbers | None = None
    futility: Numbers | None = None
    stop_at_or_below: tuple[int | None, ...] | None = None
    stop_at_or_above: tuple[int | None, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Look:
    stage: int
    n: int | None
    z: float
    information: float
    lower: float | None
    upper: float | None
    repeated_lower: float | None = None
    repeated_upper: float | None = None
    repeated_p_value: float | None = None
    responses: int | None = None
    stage_z: float | None = None


@dataclass(frozen=True, kw_only=True)
class Arm:
    label: str
    n: int
    mean: float | None
    n_by_batch: tuple[int, ...] | None = None
    exposure: float | None = None
    mean_by_batch: Numbers | None = None


@dataclass(frozen=True, kw_only=True)
class Calibration:
    method: str
    draws: int | None = None
    seed: int | None = None
    monitoring: str | None = None
    variance: str | None = None
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class NextLook:
    n: int | None
    lower: float | None
    upper: float | None


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """Where a look would stop the trial, on one scale."""

    lower: float | None = None
    upper: float | None = None
    futility: float | None = None


@dataclass(frozen=True, kw_only=True)
class Upcoming:
    """The next look or batch of a trial that goes on."""

    stage: int
    n: int | None = None
    z: Thresholds | None = None
    effect: Thresholds | None = None
    responses: Thresholds | None = None
    shares: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Interim:
    """Where a trial that goes on stands. Each chance is that of a rejection at any later look."""

    next_look: Upcoming
    repeated: Interval | None = None
    conditional_error: float | None = None
    conditional_power: float | None = None
    observed_effect: float | None = None
    conditional_power_at_plan: float | None = None
    planned_effect: float | None = None
    error: float = 0.0
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Protocol:
    status: Status
    summary: str
    deviations: tuple[str, ...] = ()
    left_out: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    next_look: NextLook | None = None


@dataclass(frozen=True, kw_only=True)
class Check:
    """An assumption of the test, and what the data say of it."""

    name: str
    status: Literal["passed", "doubtful", "failed", "not-checked"]
    detail: str

    @property
    def in_doubt(self) -> bool:
        return self.status in ("doubtful", "failed")


@dataclass(frozen=True, kw_only=True)
class Passing:
    """One rejection in a graph: the level that it had, and the level of each hypothesis still open afterwards."""

    rejected: str
    stage: int
    level: float
    levels_after: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Provenance:
    seqinfer: str
    design_sha256: str
    analysis_sha256: str
    data_sha256: str | None = None
    seed: int
    libraries: dict[str, str]


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name)) for each in fields(value)}
    return {key: _plain(item) for key, item in value.items()} if isinstance(value, dict) else value


@dataclass(frozen=True, kw_only=True)
class _Reported:
    schema_version: int = SCHEMA_VERSION
    name: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The result as the JSON output has it."""
        return _plain(self)


@dataclass(frozen=True, kw_only=True)
class Result(_Reported):
    """The analysis of one trial."""

    decision: Decision | None = None
    caveat: str | None = None
    p_value: float | None = None
    p_value_error: float | None = None
    test: Test
    statistic: Statistic
    critical_values: CriticalValues = CriticalValues()
    effect: Effect
    comparisons: tuple[Comparison, ...] = ()
    contrasts: tuple[Contrast, ...] = ()
    selected: Selected | None = None
    best: Best | None = None
    hypotheses: "dict[str, HypothesisResult] | None" = None
    alpha_flow: tuple[Passing, ...] = ()
    including_later_data: Comparison | None = None
    interim: Interim | None = None
    power: Power = Power()
    design: Design
    looks: tuple[Look, ...] = ()
    arms: tuple[Arm, ...] = ()
    #: The file's columns that the outcome model uses as covariates, strata, cluster, denominator or exposure.
    allows_for: dict[str, str] | None = None
    calibration: Calibration
    protocol: Protocol
    checks: tuple[Check, ...] = ()
    warnings: tuple[str, ...] = ()
    provenance: Provenance


@dataclass(frozen=True, kw_only=True)
class HypothesisResult(Result):
    """One of several hypotheses. Its own figures are at the level that it held last, or at all of alpha if none."""

    adjusted_p_value: float | None
    #: The look at which it was rejected.
    stage: int | None
    level: float
    share: float
    passes: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class CalibrationResult(_Reported):
    """What a design alone determines."""

    test: Test
    critical_values: CriticalValues
    power: Power
    expected_n_under_null: float
    expected_n_under_null_obeying_futility: float | None = None
    hypotheses: "dict[str, CalibrationResult] | None" = None
    design: Design
    calibration: Calibration
    warnings: tuple[str, ...] = ()
    provenance: Provenance


@dataclass(frozen=True, kw_only=True)
class ExpectedSizes:
    null: float
    alternative: float


@dataclass(frozen=True, kw_only=True)
class Stops:
    """By look, the chance of stopping there with a rejection, and with none."""

    reject: tuple[float, ...]
    do_not_reject: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Stopping:
    null: Stops
    alternative: Stops


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """A design at the size that gives a power."""

    power: float
    power_error: float
    #: Not rounded. None if the design has no last look.
    max_n: float | None
    fixed_n: float | None
    inflation: float | None
    expected_n: ExpectedSizes
    design: Design
    stopping: Stopping | None = None
    effect_bounds: tuple[Thresholds, ...] | None = None
    batch_size: tuple[int, ...] | None = None
    power_with_equal_allocation: float | None = None
    rule: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class PlanResult(Sizing, _Reported):
    """The size at which a design has a power at an effect."""

    test: Test
    effect: float
    #: What the sizes count.
    counted: str
    #: The keys of a design file that has those sizes.
    design_file: dict[str, Any]
    hypotheses: "dict[str, PlanResult] | None" = None
    provenance: Provenance


@dataclass(frozen=True, kw_only=True)
class Rate:
    value: float
    se: float


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Simulated trials at one true effect. At the null, the rejection rate is the size."""

    effect: Point
    rejection: Rate
    coverage: Rate | None
    ordinary_rejection: Rate | None
    ordinary_coverage: Rate | None
    mean_n: float
    unanswered: int
    rejection_without_caveat: Rate | None = None
    #: With several arms or hypotheses: the chance of rejecting any true null, and of rejecting each.
    false_rejection: Rate | None = None
    rejection_of_each: dict[str, Rate] | None = None


@dataclass(frozen=True, kw_only=True)
class SimulationResult(_Reported):
    """Size, power and coverage in finite samples."""

    test: Test
    trials: int
    outcomes: str
    scenarios: tuple[Scenario, ...]
    warnings: tuple[str, ...] = ()
    provenance: Provenance


@dataclass(frozen=True)
class NullLaw:
    """An array of draws of a statistic under the null, for a picture."""

    label: str
    values: Any
    observed: float
    #: For an ordering by look and then by z: each draw's information and the trial's own, and which draws are at
    #: least as extreme.
    information: Any = None
    observed_information: float = 0.0
    is_extreme: Any = None


@dataclass(frozen=True)
class SurvivalCurve:
    """Arrays with an entry for each distinct time in one arm."""

    label: str
    unit: str
    times: Any
    at_risk: Any
    survival: Any


@dataclass(frozen=True)
class Analysis:
    """A result, and what comes back beside it for a report or a simulation."""

    result: Result
    #: Whether the interval covers the true effect, if one was given.
    covers: bool | None = None
    null_law: Callable[[], NullLaw] | None = None
    #: For one of several hypotheses: at each look, the least repeated p-value so far.
    sequential_p: tuple[float, ...] = ()
    curves: Callable[[], list[SurvivalCurve]] | None = None
    #: For several hypotheses, each one's own.
    parts: "tuple[Analysis, ...]" = ()

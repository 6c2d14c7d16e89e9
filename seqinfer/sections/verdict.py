"""Answers and curves as result sections: in the user's units, rounded, and in agreement with each other."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pydantic
import scipy

from seqinfer import result
from seqinfer._version import __version__
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.power import Curves
from seqinfer.numerics import INF
from seqinfer.sections import rounding, wording
from seqinfer.spec.model import Spec

_NO_END = "The test rejects no effect on this side, as far out as could be searched, so the interval has no {} end."
_GAPS = (
    "The effects that this test accepts do not form one interval. The interval shown spans them all, so it holds "
    "some effects that the test rejects."
)


@dataclass(frozen=True)
class Verdict:
    decision: result.Decision | None
    p_value: float | None
    error: float | None
    effect: result.Effect
    warnings: tuple[str, ...] = ()


@cache
def _libraries() -> dict[str, str]:
    return {"numpy": np.__version__, "scipy": scipy.__version__, "pydantic": pydantic.VERSION}


def provenance(spec: Spec, design_sha256: str, data_sha256: str | None = None) -> result.Provenance:
    return result.Provenance(
        seqinfer=__version__,
        design_sha256=design_sha256,
        analysis_sha256=spec.sha256,
        data_sha256=data_sha256,
        seed=spec.calibration.seed,
        libraries=dict(_libraries()),
    )


def test_section(spec: Spec, description: str, method: str | None = None) -> result.Test:
    return result.Test(
        method=method or spec.test.method,
        alternative=spec.test.alternative or "two-sided",
        alpha=spec.alpha,
        null_value=spec.test.null_value or 0.0,
        null_vector=spec.null_vector,
        hypothesis=wording.hypothesis(spec, description),
    )


def bare_effect(spec: Spec, description: str, naive: float = math.nan) -> result.Effect:
    value = rounding.finite(spec.from_drift(naive)) if math.isfinite(naive) else None
    level = rounding.significant(1 - spec.alpha, 13)
    return result.Effect(measure=spec.outcome.measure or "", description=description, naive=value, level=level)


def without_estimate(effect: result.Effect, reason: str) -> result.Effect:
    return replace(effect, estimate=None, basis=None, undefined=effect.undefined | {"estimate": reason})


def shown(spec: Spec, hypothesis: Hypothesis, drift: float, resolution: float) -> float | None:
    """An effect in the user's units, kept to what is possible."""
    if math.isnan(drift):
        return None
    drift = min(max(drift, hypothesis.low), hypothesis.high)
    value = spec.from_drift(drift)
    return None if math.isinf(drift) else rounding.to_error(value, resolution * (value if spec.is_ratio else 1))


def agreeing(found: TestResult, hypothesis: Hypothesis, rejected: bool) -> tuple[TestResult, bool]:
    """Move an end of the interval across the null if numerical error left it on the wrong side."""
    null = hypothesis.null
    step = 1.5 * found.resolution
    ends = [name for name, way in (("lower", 1), ("upper", -1)) if hypothesis.side in (0, way)]
    slack = {name: (1 if name == "lower" else -1) * (null - getattr(found, name)) for name in ends}
    nearest = min(ends, key=lambda name: slack[name])
    inward = 1 if nearest == "lower" else -1
    if math.isnan(slack[nearest]) or (slack[nearest] <= -step if rejected else slack[nearest] >= step):
        return found, False
    if rejected and (found.has_gaps or slack[nearest] > 40 * step):
        return found, True
    return replace(found, **{nearest: null + inward * (step if rejected else -step)}), False  # type: ignore[arg-type]


def decide(found: TestResult, alpha: float) -> tuple[result.Decision, float]:
    p_value = rounding.p_value(found.p_value, found.error)
    if found.p_value > alpha >= p_value or found.p_value <= alpha < p_value:
        # Rounding must not carry the p-value across alpha.
        step = 10.0 ** math.floor(math.log10(found.error))
        p_value = rounding.significant(p_value + step) if found.p_value > alpha else alpha
    return "reject" if p_value <= alpha else "do-not-reject", p_value


def ends(spec: Spec, hypothesis: Hypothesis, found: TestResult) -> tuple[float | None, float | None]:
    lower, upper = (shown(spec, hypothesis, end, found.resolution) for end in (found.lower, found.upper))
    return lower, upper


def sided(hypothesis: Hypothesis, pair: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    return pair[0] if hypothesis.side >= 0 else None, pair[1] if hypothesis.side <= 0 else None


def verdict(
    spec: Spec, hypothesis: Hypothesis, found: TestResult, effect: result.Effect, *, simulated: bool
) -> Verdict:
    decision, p_value = decide(found, hypothesis.alpha)
    warnings = []
    if simulated and abs(found.p_value - hypothesis.alpha) < 2.5 * found.error:
        warnings.append(
            "The p-value is within Monte Carlo error of alpha, so another seed could change the decision. "
            "Raise --draws."
        )
    if found.p_value <= rounding.SMALLEST_P:
        warnings.append(f"The p-value is too small to compute; {rounding.SMALLEST_P:g} is an upper bound.")
    error = rounding.significant(max(found.error, p_value * 1e-9), 2)
    if hypothesis.truth is not None or not found.resolution:
        return Verdict(decision, p_value, error, effect, tuple(warnings))
    found, null_in_gap = agreeing(found, hypothesis, decision == "reject")
    both = ends(spec, hypothesis, found)
    lower, upper = sided(hypothesis, both)
    undefined = dict(effect.undefined)
    for name, way, end, value in (("lower", 1, found.lower, lower), ("upper", -1, found.upper, upper)):
        if hypothesis.side in (0, way) and (value is None or end == way * INF):
            empty = math.isnan(end) or end == way * INF
            undefined[name] = (
                "The test rejects every effect that could be searched, so there is no interval."
                if empty
                else _NO_END.format(name)
            )
            warnings.append(undefined[name])
    estimate = shown(spec, hypothesis, found.estimate, found.resolution)
    if estimate is None:
        undefined["estimate"] = "No finite effect makes this result the median one."
    warnings += [_GAPS] * (found.has_gaps or null_in_gap)
    two_sided = result.Interval(lower=both[0], upper=both[1], level=rounding.significant(1 - 2 * hypothesis.alpha, 13))
    effect = replace(
        effect,
        estimate=estimate,
        lower=lower,
        upper=upper,
        two_sided=two_sided if hypothesis.side else None,
        undefined=undefined,
    )
    return Verdict(decision, p_value, error, effect, tuple(dict.fromkeys(warnings)))


def comparison(
    method: str, spec: Spec, hypothesis: Hypothesis, found: TestResult, z: float | None = None
) -> result.Comparison:
    lower, upper = sided(hypothesis, ends(spec, hypothesis, found))
    return result.Comparison(
        method=method,
        z=rounding.finite(z, 8),
        p_value=rounding.p_value(found.p_value, found.error),
        estimate=shown(spec, hypothesis, found.estimate, found.resolution),
        lower=lower,
        upper=upper,
    )


def power_section(effects: Iterable[result.Point], curves: Curves) -> result.Power:
    error = curves.error
    stopping = curves.stopping
    won = curves.spending_envelope
    two_sided = curves.two_sided_envelope
    section = result.Power(
        effects=tuple(effects),
        test=rounding.probabilities(curves.test, error),
        envelope=rounding.probabilities(curves.envelope, error),
        error=rounding.significant(error, 1),
        two_sided_envelope=None if two_sided is None else rounding.probabilities(two_sided, error),
    )
    if stopping is None or won is None:
        return section
    conditional = np.where(stopping > 1e-250, won / np.maximum(stopping, 1e-250), np.nan)
    return replace(
        section,
        spending_envelope=rounding.probabilities(won.sum(axis=1), error),
        envelope_by_look=tuple(rounding.each_to_error(row, error) for row in conditional),
        stopping_by_look=tuple(rounding.probabilities(row, error) for row in stopping),
    )


def outward_effects(spec: Spec, effects: list[float]) -> tuple[result.Point, ...]:
    return spec.power.effects or tuple(rounding.significant(spec.from_drift(effect), 8) for effect in effects)


def variance_label(spec: Spec) -> str:
    outcome = spec.outcome
    if outcome.sd:
        return "known"
    if outcome.type == "survival":
        return "log-rank"
    if outcome.variance != "auto":
        return outcome.variance
    robust = outcome.measure == "influence" or (outcome.measure == "regression" and outcome.type != "continuous")
    return "per-arm" if robust else "pooled"


def concluded(base: result.Result, verdict: Verdict, *warnings: str) -> result.Result:
    return replace(
        base,
        decision=verdict.decision,
        p_value=verdict.p_value,
        p_value_error=verdict.error,
        effect=verdict.effect,
        warnings=(*base.warnings, *verdict.warnings, *warnings),
    )

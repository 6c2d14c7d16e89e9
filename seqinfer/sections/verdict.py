"""A test's result as sections: in the user's units, rounded, and with its decision, p-value and interval agreeing."""

import math
from dataclasses import dataclass, replace

from seqinfer import result
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.numerics import INF
from seqinfer.sections import rounding
from seqinfer.spec.estimand import Estimand

# Another seed moves a p-value by more than this many standard errors about once in a hundred.
_WITHIN_ERROR = 2.5
# An end of an interval is kept this many times its resolution from the null, so that rounding cannot put it there.
# If it is over this many such steps on the wrong side, that is no numerical error: the accepted effects have a gap.
_CLEARANCE, _MOST_STEPS = 1.5, 40
_NO_END = "The test rejects no effect on this side, as far out as could be searched, so the interval has no {} end."
_EMPTY = "The test rejects every effect that could be searched, so there is no interval."
_GAPS = (
    "The effects that this test accepts do not form one interval. The interval shown spans them all, so it holds "
    "some effects that the test rejects."
)
_CLOSE = "The p-value is within Monte Carlo error of alpha, so another seed could change the decision. Raise --draws."
Ends = tuple[float | None, float | None]


def confidence(alpha: float) -> float:
    """1 - alpha, without the noise of binary fractions."""
    return rounding.significant(1 - alpha, 13)


def without_estimate(effect: result.Effect, reason: str) -> result.Effect:
    """The effect with no adjusted estimate, and the reason why."""
    return replace(effect, estimate=None, basis=None, undefined=effect.undefined | {"estimate": reason})


def with_warnings(base: result.Result, *warnings: str) -> result.Result:
    """The result with these warnings after its own."""
    return replace(base, warnings=(*base.warnings, *warnings)) if warnings else base


def resting_on(tested: result.Result, *grounds: str) -> result.Result:
    """The result with these assumptions added to its caveat, if it is a rejection."""
    if tested.decision != "reject" or not grounds:
        return tested
    opening = f"{tested.caveat.removesuffix('.')}, and on" if tested.caveat else "The rejection rests on"
    return replace(tested, caveat=f"{opening} {', and on '.join(dict.fromkeys(grounds))}.")


@dataclass(frozen=True)
class Presenter:
    """Turns the results of tests of one hypothesis into what a user reads."""

    estimand: Estimand
    hypothesis: Hypothesis

    def bare_effect(self, description: str, naive: float = math.nan) -> result.Effect:
        """The effect section before any test, given the textbook estimate as a drift."""
        return result.Effect(
            measure=self.estimand.outcome.measure or "",
            description=description,
            naive=rounding.finite(self.estimand.from_drift(naive)) if math.isfinite(naive) else None,
            level=confidence(self.hypothesis.alpha),
        )

    def effect(self, drift: float, resolution: float) -> float | None:
        """A drift in the user's units, kept to what is possible; None if it is not finite."""
        if math.isnan(drift):
            return None
        drift = min(max(drift, self.hypothesis.low), self.hypothesis.high)
        if math.isinf(drift):
            return None
        value = self.estimand.from_drift(drift)
        return rounding.to_error(value, resolution * (value if self.estimand.is_ratio else 1))

    def ends(self, tested: TestResult) -> Ends:
        """Both ends of the interval, even of a one-sided test."""
        return self.effect(tested.lower, tested.resolution), self.effect(tested.upper, tested.resolution)

    def interval(self, tested: TestResult) -> Ends:
        """The ends that the test has: one, if it is one-sided."""
        lower, upper = self.ends(tested)
        side = self.hypothesis.side
        return lower if side >= 0 else None, upper if side <= 0 else None

    def decide(self, tested: TestResult) -> tuple[result.Decision, float]:
        """The decision, and the p-value rounded at its error but never across alpha."""
        alpha = self.hypothesis.alpha
        p_value = rounding.p_value(tested.p_value, tested.error)
        if tested.p_value <= alpha:
            return "reject", min(p_value, alpha)
        if p_value <= alpha:
            p_value = rounding.significant(p_value + 10.0 ** math.floor(math.log10(tested.error)))
        return "reject" if p_value <= alpha else "do-not-reject", p_value

    def agreeing(self, tested: TestResult, rejected: bool) -> tuple[TestResult, bool]:
        """The result with an end moved across the null, if numerical error left it on the wrong side.

        The flag says that the null is rejected though it lies well inside the interval.
        """
        null = self.hypothesis.null
        step = _CLEARANCE * tested.resolution
        inward = {name: way for name, way in (("lower", 1), ("upper", -1)) if self.hypothesis.side in (0, way)}
        # How far inside each end the null lies.
        depth = {name: way * (null - getattr(tested, name)) for name, way in inward.items()}
        nearest = min(depth, key=lambda name: depth[name])
        agrees = depth[nearest] <= -step if rejected else depth[nearest] >= step
        if agrees or math.isnan(depth[nearest]):
            return tested, False
        if rejected and (tested.has_gaps or depth[nearest] > _MOST_STEPS * step):
            return tested, True
        moved = null + inward[nearest] * (step if rejected else -step)
        return replace(tested, lower=moved) if nearest == "lower" else replace(tested, upper=moved), False

    def concluded(self, base: result.Result, tested: TestResult, *, simulated: bool) -> result.Result:
        """The result with this test's decision, p-value, estimate and interval."""
        decision, p_value = self.decide(tested)
        warnings = []
        if simulated and abs(tested.p_value - self.hypothesis.alpha) < _WITHIN_ERROR * tested.error:
            warnings.append(_CLOSE)
        if tested.p_value <= rounding.SMALLEST_P:
            warnings.append(f"The p-value is too small to compute; {rounding.SMALLEST_P:g} is an upper bound.")
        effect = base.effect
        if self.hypothesis.truth is None and tested.resolution:
            effect, about_interval = self._with_interval(effect, tested, decision == "reject")
            warnings += about_interval
        return replace(
            with_warnings(base, *dict.fromkeys(warnings)),
            decision=decision,
            p_value=p_value,
            p_value_error=rounding.significant(max(tested.error, p_value * 1e-9), 2),
            effect=effect,
        )

    def _with_interval(
        self, effect: result.Effect, tested: TestResult, rejected: bool
    ) -> tuple[result.Effect, list[str]]:
        side = self.hypothesis.side
        tested, null_in_gap = self.agreeing(tested, rejected)
        lower, upper = self.interval(tested)
        missing = {}
        for name, way, end, shown in (("lower", 1, tested.lower, lower), ("upper", -1, tested.upper, upper)):
            if side in (0, way) and (math.isnan(end) or end == way * INF):
                missing[name] = _EMPTY
            elif side in (0, way) and shown is None:
                missing[name] = _NO_END.format(name)
        warnings = [*missing.values(), *[_GAPS] * (tested.has_gaps or null_in_gap)]
        estimate = self.effect(tested.estimate, tested.resolution)
        if estimate is None:
            missing["estimate"] = "No finite effect makes this result the median one."
        both = self.ends(tested)
        two_sided = result.Interval(lower=both[0], upper=both[1], level=confidence(2 * self.hypothesis.alpha))
        effect = replace(
            effect,
            estimate=estimate,
            lower=lower,
            upper=upper,
            two_sided=two_sided if side else None,
            undefined=effect.undefined | missing,
        )
        return effect, warnings

    def comparison(self, method: str, tested: TestResult, z: float | None = None) -> result.Comparison:
        """Another method's answer, to stand beside the main one."""
        lower, upper = self.interval(tested)
        return result.Comparison(
            method=method,
            z=rounding.finite(z, 8),
            p_value=rounding.p_value(tested.p_value, tested.error),
            estimate=self.effect(tested.estimate, tested.resolution),
            lower=lower,
            upper=upper,
        )

"""One comparison's stages under a combination: where it stops, its final test and its repeated ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqinfer.inference.hypothesis import Evidence, Hypothesis, TestResult, with_interval
from seqinfer.inference.intervals import Window
from seqinfer.numerics import INF, Array, log_p_of, solve
from seqinfer.outcomes.stages import Stages
from seqinfer.trials.adaptive.design import AdaptiveDesign

# An end of an interval is sought this many standard errors from the estimate.
_REACH = 100.0
# Fisher's law is on a grid, and good to about this, relatively.
_PRECISION = 1e-6


def window_of(stages: Stages, hypothesis: Hypothesis, *, logarithmic: bool) -> Window:
    """Where to look for the ends of an interval from these stages."""
    estimate, information = (float(each[-1]) for each in stages.so_far)
    se = max(information, 1e-6 if logarithmic else 1e-300) ** -0.5
    # A score test is defined only strictly inside what is possible. A ratio of exp(20) stands for infinity.
    room = (1 - 1e-9) * np.clip([hypothesis.low, hypothesis.high], *((-20, 20) if logarithmic else (-INF, INF)))
    return Window(estimate, se, 1e-7, True, *room.tolist())


def end_where(falling: Callable[[float], float], window: Window) -> float:
    """The effect at which a function that falls with it reaches 0; infinite if it does not."""
    low = window.clip(window.centre - _REACH * window.se)
    high = window.clip(window.centre + _REACH * window.se)
    return solve(lambda effect: -falling(effect), window.centre, window.se, tolerance=1e-7, low=low, high=high)


@dataclass(frozen=True)
class Combined:
    design: AdaptiveDesign
    stages: Stages
    hypothesis: Hypothesis

    def _upward(self, effect: float = 0.0, looks: int | None = None) -> Array:
        return self.design.sign * self.stages.first(looks or len(self.stages)).z(effect)

    @cached_property
    def z(self) -> list[float]:
        """The combined z at each look, with the effect's own sign."""
        upward = self._upward()
        return [self.design.sign * self.design.combination.combined(upward[: look + 1]) for look in range(len(upward))]

    def stop(self, *, data_go_on: bool) -> tuple[int, str | None]:
        """The looks up to the stop, and the bound that made it: empty at the last look, None if it has not stopped."""
        combination = self.design.combination
        bounds = self.design.bounds
        upward = self._upward()
        for look, z in enumerate(self.z):
            if look + 1 == len(combination.fractions):
                return look + 1, ""
            is_futile = combination.is_futile(upward[: look + 1])
            if self.design.stops_at_its_bounds and not bounds.lower[look] < z < bounds.upper[look]:
                return look + 1, f"the {'upper' if z >= bounds.upper[look] else 'lower'} bound"
            if is_futile and (combination.binding or (look + 1 == len(upward) and not data_go_on)):
                return look + 1, f"the {'binding' if combination.binding else 'nonbinding'} futility bound"
        return len(upward), None

    def _window(self, looks: int) -> Window:
        return window_of(self.stages.first(looks), self.hypothesis, logarithmic=self.design.estimand.is_ratio)

    def final(self) -> TestResult:
        """The stage-wise test. An effect gives each stage's z the mean by which it would shift that z."""
        sign = self.design.sign
        observed = self._upward()

        def log_p(effect: float, side: int) -> float:
            means = observed - self._upward(effect)
            return log_p_of(sign * self.design.combination.stagewise_z(observed, means), side)

        window = self._window(len(observed))
        p_value = math.exp(log_p(0.0, self.hypothesis.side))
        tested = TestResult(p_value, p_value * _PRECISION, resolution=window.se * 1e-5)
        return with_interval(tested, Evidence(log_p, log_p, window, monotone=True), self.hypothesis)

    def repeated(self, look: int) -> TestResult | None:
        """The effects that leave this look's combined z inside its bound, and the least level that would not."""
        combination = self.design.combination
        sign = self.design.sign
        if combination.critical[look] == INF:
            return None

        def clearance(effect: float, way: int) -> float:
            """Positive if the look rejects this effect for one that lies `way` from it."""
            z = way * sign * self._upward(effect, look + 1)
            totals = combination.totals(z)
            clearances = [totals[-1] - combination.critical[look]]
            if combination.binding and way == sign:
                # The test of that effect would have stopped at any futility bound that its shifted stages meet.
                clearances += [combination.watched(z[k], totals[k], k) - combination.futility[k] for k in range(look)]
            return float(min(clearances))

        hypothesis = self.hypothesis
        p_value = combination.repeated_p(sign * self.z[look], look)
        if hypothesis.side and self.design.section.boundary.sides == 2:
            p_value = p_value / 2 if hypothesis.side * self.z[look] > 0 and p_value < 0.5 else 0.5
        window = self._window(look + 1)
        tested = TestResult(p_value, p_value * _PRECISION, window.centre, resolution=window.se * 1e-6)
        if hypothesis.truth is not None:
            ways = (hypothesis.side,) if hypothesis.side else (-1, 1)
            return replace(tested, covers=all(clearance(hypothesis.truth, way) < 0 for way in ways))
        lower = end_where(lambda effect: clearance(effect, 1), window)
        return replace(tested, lower=lower, upper=end_where(lambda effect: -clearance(effect, -1), window))

    def chance(self, drift: float, information: Array, *, obeying: bool) -> float:
        """That of a rejection in later stages with this information."""
        means = self.design.sign * drift * np.sqrt(information)
        return self.design.combination.chance_from(self._upward(), means, obeying=obeying)

    def estimate_at(self, bound: float, information: float) -> float:
        """The estimate from all stages if the next, with this information, brought the combined z to this bound."""
        combination = self.design.combination
        sign = self.design.sign
        upward = self._upward()
        needed = sign * combination.needed_next(float(combination.totals(upward)[-1]), len(upward), sign * bound)
        estimate, so_far = (float(each[-1]) for each in self.stages.so_far)
        return (estimate * so_far + needed * math.sqrt(information)) / (so_far + information)

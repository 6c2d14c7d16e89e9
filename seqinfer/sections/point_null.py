"""The test of a whole vector against a point null: a bandit's arm means, or a regression's coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from seqinfer import result
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.methods import WEIGHT_WIDTH
from seqinfer.inference.power import Curves, default_effects
from seqinfer.inference.vector import Simulator, VectorStatistic, VectorTest, discrete_weight, normal_weight
from seqinfer.numerics import Array
from seqinfer.sections import rounding
from seqinfer.sections.power import power_section
from seqinfer.sections.verdict import Presenter, without_estimate
from seqinfer.spec.sections import Calibration, TestSettings

_NO_SINGLE_EFFECT = "A test of a whole vector has no single effect. Leave out the point null to estimate one."
# The Monte Carlo error of the critical log likelihood ratio, at the default draws.
_THRESHOLD_ERROR = 0.01


@dataclass(frozen=True)
class Coordinates:
    """Coordinates in which each component of the vector has its own score and information."""

    #: Maps a difference from the null, as the user writes it, to a shift of the scores' drifts.
    transform: Array
    simulate: Simulator
    #: The fixed design's standard error of each shift, and the size in the user's units of a shift of 1.
    fixed_se: Array
    unit: float
    #: The direction, as the user writes it, along which power is shown by default.
    direction: Array


@dataclass(frozen=True)
class PointNull:
    coordinates: Coordinates
    settings: TestSettings
    calibration: Calibration
    #: The vectors at which the design file asks for power, if it does.
    power_effects: tuple[result.Point, ...] | None

    @property
    def _null(self) -> Array:
        return np.array(self.settings.null_vector)

    def shift(self, point: object) -> Array:
        """The drifts of the scores if this vector is the truth."""
        return self.coordinates.transform @ (np.array(point) - self._null)

    def _statistic(self) -> VectorStatistic:
        weight = self.settings.weight
        if self.settings.against is not None:
            return discrete_weight([self.shift(self.settings.against)], (1.0,))
        if weight and weight.effects:
            return discrete_weight([self.shift(effect) for effect in weight.effects], weight.probabilities or ())
        if weight and weight.sd:
            return normal_weight(np.full(len(self._null), weight.sd / self.coordinates.unit))
        return normal_weight(WEIGHT_WIDTH * self.coordinates.fixed_se)

    @cached_property
    def test(self) -> VectorTest:
        return VectorTest(
            simulate=self.coordinates.simulate,
            statistic=self._statistic(),
            dimension=len(self._null),
            alpha=self.settings.level,
            draws=self.calibration.draws or 0,
            seed=self.calibration.seed,
        )

    def _effects(self, surface: bool) -> list[result.Point]:
        if self.power_effects is not None:
            return list(self.power_effects)
        unit = self.coordinates.unit * float(self.coordinates.fixed_se[-1])
        steps = default_effects(unit, Hypothesis(0.0, 1, self.settings.level))
        if surface and len(self._null) == 2:
            axis = [*(-step for step in steps[::-1][::2]), 0.0, *steps[1::2]]
            points = [self._null + pair for pair in product(axis, axis)]
        else:
            points = [self._null + step * self.coordinates.direction for step in steps]
        return [tuple(rounding.significant(value, 6) for value in point) for point in points]

    def power(self, *, surface: bool = False) -> tuple[result.CriticalValues, result.Power]:
        """Along one direction; or with `surface`, for two components, over a grid of both."""
        effects = self._effects(surface)
        shifts = [self.shift(effect) for effect in effects]
        power = np.array([self.test.power(shift) for shift in shifts])
        envelope = np.maximum(power, [self.test.envelope(shift) for shift in shifts])
        curves = Curves(power, envelope, error=0.5 / self.test.power_draws**0.5)
        critical = result.CriticalValues(value=rounding.to_error(self.test.threshold, _THRESHOLD_ERROR))
        return critical, power_section(effects, curves)

    def analysis(
        self, base: result.Result, presenter: Presenter, scores: Array, information: Array, *, brief: bool
    ) -> result.Analysis:
        """The test of one trial, given its scores and their information as columns."""
        test = self.test
        observed = float(test.statistic(scores, information)[0])
        base = replace(
            base,
            effect=without_estimate(base.effect, _NO_SINGLE_EFFECT),
            statistic=replace(base.statistic, value=rounding.finite(observed)),
        )
        done = presenter.concluded(base, test.p_value(observed), simulated=True)
        if brief:
            return result.Analysis(done)
        critical, power = self.power()
        return result.Analysis(
            replace(done, critical_values=critical, power=power),
            null_law=lambda: result.NullLaw("log likelihood ratio", test.null_values(test.statistic), observed),
        )

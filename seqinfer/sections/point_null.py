"""Tests of a whole vector against a point null: a bandit's arm means, or a regression's coefficients."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from seqinfer import result
from seqinfer.bandits.limit import WEIGHT_WIDTH, LimitBandit
from seqinfer.design import Analysis, NullLaw
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.power import Curves, default_effects
from seqinfer.inference.vector import Simulator, VectorTest, discrete_weight, normal_weight
from seqinfer.laws.sampled import Process
from seqinfer.numerics import Array
from seqinfer.sections import rounding
from seqinfer.sections import verdict as assemble
from seqinfer.spec.model import Spec

_NO_SINGLE_EFFECT = "A test of a whole vector has no single effect. Leave out the point null to estimate one."


@dataclass(frozen=True)
class VectorProblem:
    spec: Spec
    #: Maps a difference from the null, in the user's coordinates, to a shift of the scores' drifts.
    transform: Array
    simulate: Simulator
    #: The fixed design's standard error of each shift, and the size in the user's units of a shift of 1.
    fixed_se: Array
    scale: float
    #: The direction, in the user's coordinates, along which power is shown by default.
    direction: Array

    @property
    def _null(self) -> Array:
        return np.array(self.spec.null_vector)

    def shift(self, point: object) -> Array:
        return self.transform @ (np.array(point) - self._null)

    def test(self) -> VectorTest:
        spec = self.spec
        weight = self.spec.test.weight
        if spec.test.against is not None:
            statistic = discrete_weight([self.shift(spec.test.against)], (1.0,))
        elif weight and weight.effects:
            statistic = discrete_weight([self.shift(effect) for effect in weight.effects], weight.probabilities or ())
        else:
            given = weight and weight.sd
            statistic = normal_weight(
                np.full(len(self._null), given / self.scale) if given else WEIGHT_WIDTH * self.fixed_se
            )
        return VectorTest(
            self.simulate, statistic, len(self._null), spec.alpha, spec.calibration.draws or 0, spec.calibration.seed
        )

    def effects(self, surface: bool) -> list[result.Point]:
        if self.spec.power.effects is not None:
            return list(self.spec.power.effects)
        steps = default_effects(self.scale * float(self.fixed_se[-1]), Hypothesis(0.0, 1, self.spec.alpha))
        if surface and len(self._null) == 2:
            axis = [*(-step for step in steps[::-1][::2]), 0.0, *steps[1::2]]
            points = [self._null + pair for pair in product(axis, axis)]
        else:
            points = [self._null + step * self.direction for step in steps]
        return [tuple(rounding.significant(value, 6) for value in point) for point in points]

    def power(self, test: VectorTest, *, surface: bool = False) -> tuple[result.CriticalValues, result.Power]:
        effects = self.effects(surface)
        error = 0.5 / test.power_draws**0.5
        shifts = [self.shift(effect) for effect in effects]
        power = np.array([test.power(shift) for shift in shifts])
        curves = Curves(power, np.maximum(power, [test.envelope(shift) for shift in shifts]), error)
        return result.CriticalValues(value=rounding.to_error(test.threshold, 0.01)), assemble.power_section(
            effects, curves
        )

    def analysis(
        self, base: result.Result, hypothesis: Hypothesis, scores: Array, information: Array, brief: bool
    ) -> Analysis:
        """The test of one trial, given its scores and their information as columns."""
        test = self.test()
        observed = float(test.statistic(scores, information)[0])
        effect = assemble.without_estimate(base.effect, _NO_SINGLE_EFFECT)
        verdict = assemble.verdict(self.spec, hypothesis, test.answer(observed), effect, simulated=True)
        done = replace(
            assemble.concluded(base, verdict), statistic=replace(base.statistic, value=rounding.finite(observed))
        )
        if brief:
            return Analysis(done)
        critical, power = self.power(test)
        return Analysis(
            replace(done, critical_values=critical, power=power),
            null_law=lambda: NullLaw("log likelihood ratio", test.null_values(test.statistic), observed),
        )


@dataclass(frozen=True)
class _ArmScores:
    limit: LimitBandit
    null: tuple[float, ...]

    def __call__(self, shift: Array, trials: int, rng: np.random.Generator) -> tuple[Array, Array]:
        null = np.array(self.null)[:, None]
        tally = self.limit.run(null + shift[:, None], trials, rng)
        precision = self.limit.precision(tally)
        return precision * (tally.mean - null), precision


def arm_means(spec: Spec, limit: LimitBandit, scale: float) -> VectorProblem:
    null = np.array(spec.null_vector) / scale
    identity = np.eye(limit.bandit.arms)
    scores = _ArmScores(limit, tuple((null - null[0]).tolist()))
    return VectorProblem(spec, identity / scale, scores, limit.arm_se * np.array(limit.sds), scale, identity[-1])


@dataclass(frozen=True)
class _CoefficientScores:
    """The first score is that of the monitored combination. The others are independent of it and of the stop."""

    rule: Process
    drift: float

    def __call__(self, shift: Array, trials: int, rng: np.random.Generator) -> tuple[Array, Array]:
        score, information, _ = self.rule.simulate(np.full(trials, self.drift + shift[0]), rng)
        others = shift[1:, None] * information + np.sqrt(information) * rng.standard_normal((len(shift) - 1, trials))
        return np.vstack([score - self.drift * information, others]), np.broadcast_to(information, (len(shift), trials))


def coefficients(spec: Spec, covariance: Array, rule: Process, reference: float) -> VectorProblem:
    """`covariance` is that of the coefficients when the monitored combination has information 1."""
    weights = np.array(spec.outcome.contrast)
    root = np.linalg.cholesky(covariance)
    along = root.T @ weights
    basis = np.linalg.qr(np.column_stack([along, np.eye(len(along))]))[0].T
    transform = np.linalg.solve(root.T, (basis * np.sign(basis[0] @ along)).T).T
    scores = _CoefficientScores(rule, float(weights @ np.array(spec.null_vector)) - spec.centre)
    return VectorProblem(spec, transform, scores, np.full(len(weights), reference**-0.5), 1.0, covariance @ weights)

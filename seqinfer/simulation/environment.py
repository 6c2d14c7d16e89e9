"""A population in which the treatment has a true effect: what a simulated trial draws its units from."""

import math
from dataclasses import dataclass, replace

import numpy as np

from seqinfer.data.tables import Units
from seqinfer.errors import InputError
from seqinfer.numerics import Array
from seqinfer.outcomes.means import IDENTITY, LOG
from seqinfer.result import Point
from seqinfer.simulation.population import Population
from seqinfer.simulation.prognosis import Prognosis
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.kinds import Link

# One sd of a simulated covariate is worth this many sds of a continuous outcome, or this much of a log ratio.
_COVARIATE_SLOPE = 0.5


@dataclass(frozen=True)
class TrueEffect:
    estimand: Estimand
    population: Population
    #: As the user writes it: the last arm's effect; or a whole vector, of means or coefficients.
    effect: Point
    #: Whether a vector is of each arm's effect against the control.
    by_arm: bool = False

    @property
    def arm_effects(self) -> tuple[float, ...]:
        """That of each arm but the control. Unless a vector gives them, all but the last are like the control."""
        if isinstance(self.effect, tuple):
            return self.effect
        return (float(self.estimand.is_ratio),) * (self.estimand.arm_count - 2) + (self.effect,)

    @property
    def drifts(self) -> bool:
        return bool(self.population.drift)

    @property
    def variances(self) -> Array:
        population = self.population
        variances = population.sds**2
        if population.distribution and population.distribution.variance:
            variances = np.full(len(variances), population.distribution.variance(population.mean))
        return variances / population.mean**2 if self.estimand.is_ratio else variances

    @property
    def _link(self) -> Link:
        return self.estimand.outcome.scale.link or (LOG if self.estimand.is_ratio else IDENTITY)

    def units(self, arm: Array, time: Array, rng: np.random.Generator) -> Units:
        estimand = self.estimand
        population = self.population
        prognosis = Prognosis.drawn(estimand, len(arm), population.exposure, rng)
        if estimand.outcome.measure != "regression" or self.by_arm or estimand.arm_count > 2:
            means = self._varied(self._drifted(self._arm_means()[arm], time), prognosis.score)
        else:
            covariates = [] if prognosis.covariates is None else [prognosis.covariates]
            matrix = np.column_stack([np.ones(len(arm)), *[arm] * (estimand.arm_count - 1), *covariates])
            means = np.maximum(matrix @ self._coefficients(), 0 if population.distribution else -np.inf)
            means = self._varied(self._drifted(means, time), prognosis.of_stratum)
        if prognosis.exposure is not None:
            means = means * prognosis.exposure
        if estimand.outcome.by_delta_method:
            totals, lines = population.draw_totals(means, arm, rng, proportional=estimand.is_ratio)
            exposure = lines if prognosis.exposure is None else lines * prognosis.exposure
            return Units(arm, totals, **vars(replace(prognosis, exposure=exposure)))
        outcome = population.draw(means, arm, rng, proportional=estimand.is_ratio)
        return Units(arm, outcome, **vars(prognosis))

    def _varied(self, means: Array, score: Array | float) -> Array:
        """Each unit's mean given its prognostic score. The effect, on its own scale, is the same for every unit."""
        if not np.any(score):
            return means
        kind = self.population.distribution
        if kind is None:
            return means + _COVARIATE_SLOPE * self.population.sds[0] * score
        link = self._link
        if link is not IDENTITY and not (link is LOG and kind.is_binary):
            return link.backward(link.forward(means) + _COVARIATE_SLOPE * score)
        # These means are bounded, so the score moves them by at most a part of the room that they have.
        pull = _COVARIATE_SLOPE * np.tanh(score)
        if link is LOG:
            return means * (1 + pull * min(1 / means.max() - 1, 1))
        return means + pull * min(means.min(), kind.highest_mean - means.max())

    def _arm_means(self) -> Array:
        """One sample's mean is the effect itself."""
        estimand = self.estimand
        effect = self.effect
        if isinstance(effect, tuple) and not self.by_arm:
            means = np.array(effect)
        elif estimand.arm_count == 1:
            assert not isinstance(effect, tuple)
            means = np.array([effect / (1 + effect) if estimand.outcome.measure == "odds-ratio" else effect])
        else:
            shift = np.array([math.log(each) if estimand.is_ratio else each for each in self.arm_effects])
            if estimand.outcome.distribution.is_censored:
                # A higher hazard is a shorter mean time.
                shift = -shift
            means = np.full(estimand.arm_count, self.population.mean)
            means[1:] = np.where(shift == 0, means[0], self._link.backward(self._link.forward(means[1:]) + shift))
        if not self.population.can_have(means):
            kind = self.population.kind
            raise InputError(f"the effect {effect} leaves an arm no possible {kind} mean. Change it, or --mean.")
        return means

    def _coefficients(self) -> Array:
        """Those nearest to no effect of treatment that give `outcome.contrast` the true effect."""
        if isinstance(self.effect, tuple):
            return np.array(self.effect)
        estimand = self.estimand
        population = self.population
        weights = np.array(estimand.outcome.contrast)
        slope = 0.0 if population.distribution else _COVARIATE_SLOPE * population.sds[0]
        base = np.array(
            [population.mean, *[0.0] * (estimand.arm_count - 1), *[slope] * len(estimand.outcome.covariates)]
        )
        return base + weights * (self.effect - weights @ base) / (weights @ weights)

    def _drifted(self, means: Array, time: Array) -> Array:
        """Each unit's mean once the baseline has moved. The effect stays as it is, so a ratio's arms move in step."""
        population = self.population
        if not population.drift:
            return means
        link = self._link
        baseline = population.mean + np.interp(time, np.linspace(0, 1, len(population.drift)), population.drift)
        with np.errstate(all="ignore"):
            means = link.backward(
                link.forward(means) + link.forward(baseline) - link.forward(np.array(population.mean))
            )
        if not (np.isfinite(means).all() and population.can_have(means)):
            raise InputError(f"the drift leaves an arm no possible {population.kind} mean. Change --drift, or --mean.")
        return means

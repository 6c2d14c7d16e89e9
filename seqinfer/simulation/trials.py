"""One simulated trial: a design run on outcomes from a population."""

import math
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from seqinfer import limits
from seqinfer.bandits.engine import Bandit
from seqinfer.data.tables import Survival, TrialData, Units
from seqinfer.errors import DataError, DesignError, InputError
from seqinfer.numerics import Array
from seqinfer.outcomes.families import VARIANCE
from seqinfer.result import Point
from seqinfer.simulation.population import Population
from seqinfer.spec.designs import BatchedBandit, GroupSequential
from seqinfer.spec.model import Spec
from seqinfer.trials.replay import share_of
from seqinfer.trials.rules import rule_of

_FIRST_UNITS = 512
_ACCRUAL_DAYS = 730
_FIRST_ENTRY = date(2020, 1, 1).toordinal()


def _check_size(units: int) -> None:
    if units > limits.SIMULATED_UNITS:
        raise InputError(f"a simulated trial would need over {limits.SIMULATED_UNITS:,} units. Use calibrate instead.")


@dataclass(frozen=True)
class Generator:
    spec: Spec
    population: Population
    effect: Point

    def trial(self, rng: np.random.Generator) -> Units | Survival:
        """The data up to the design's stop, or for survival with follow-up to the end."""
        design = self.spec.design
        if isinstance(design, BatchedBandit):
            return self._bandit(design, rng)
        if self.spec.outcome.type == "survival":
            if not isinstance(design, GroupSequential) or design.cutoffs:
                raise DesignError(
                    "design", "survival is simulated for group-sequential looks at event counts. Leave out cutoffs."
                )
            return self._survival(design.looks[-1], rng)
        rule = rule_of(self.spec)
        fixed = isinstance(design, GroupSequential)
        units = self._units(0, design.looks[-1] if isinstance(design, GroupSequential) else _FIRST_UNITS, rng)
        while (size := rule.stopping_size(TrialData(units))) is None and not fixed:
            more = self._units(len(units.arm), 3 * len(units.arm), rng)
            covariates = (
                None
                if units.covariates is None or more.covariates is None
                else np.vstack([units.covariates, more.covariates])
            )
            units = Units(
                np.concatenate([units.arm, more.arm]),
                np.concatenate([units.outcome, more.outcome]),
                covariates=covariates,
            )
        if size is None:
            raise DataError("the trial did not end.")
        return Units(
            units.arm[:size],
            units.outcome[:size],
            covariates=None if units.covariates is None else units.covariates[:size],
        )

    def _arms(self, first: int, count: int) -> Array:
        """Units alternate so as to keep the planned share at every point."""
        _check_size(first + count)
        if self.spec.arm_count == 1:
            return np.zeros(count, np.int8)
        return np.diff(np.floor(np.arange(first, first + count + 1) * share_of(self.spec) + 0.5 - 1e-9)).astype(np.int8)

    @cached_property
    def _planned_units(self) -> float:
        """The size over which the baseline runs its course. Lines have no end, so they take their reference size."""
        design = self.spec.design
        if isinstance(design, GroupSequential):
            return design.looks[-1]
        variances = self.population.sds**2
        if self.population.kind in VARIANCE:
            variances = np.full(self.spec.arm_count, VARIANCE[self.population.kind](np.array(self.population.mean)))
        plan = rule_of(self.spec).plan(variances / self.population.mean**2 if self.spec.is_ratio else variances)
        return plan.reference * (plan.size_per_information or 1.0)

    def _units(self, first: int, count: int, rng: np.random.Generator) -> Units:
        spec = self.spec
        population = self.population
        arm = self._arms(first, count)
        time = (first + np.arange(count) + 0.5) / self._planned_units if population.drift else np.zeros(0)
        if spec.outcome.measure != "regression":
            means = population.drifted(spec, population.arm_means(spec, self.effect)[arm], time)
            return Units(arm, population.draw(means, arm, rng, proportional=spec.is_ratio))
        covariates = rng.standard_normal((count, len(spec.outcome.covariates)))
        matrix = np.column_stack([np.ones(count), *[arm] * (spec.arm_count - 1), covariates])
        means = np.maximum(matrix @ self._coefficients(), -np.inf if population.continuous else 0)
        outcome = population.draw(population.drifted(spec, means, time), arm, rng)
        return Units(arm, outcome, covariates=covariates if covariates.size else None)

    def _coefficients(self) -> Array:
        """Each covariate is worth half an sd of a continuous outcome, and the contrast equals the effect."""
        if isinstance(self.effect, tuple):
            return np.array(self.effect)
        spec = self.spec
        population = self.population
        weights = np.array(self.spec.outcome.contrast)
        slope = population.sds[0] / 2 if population.continuous else 0.0
        base = np.array([population.mean, *[0.0] * (spec.arm_count - 1), *[slope] * len(spec.outcome.covariates)])
        return base + weights * (self.effect - weights @ base) / (weights @ weights)

    def _survival(self, events: int, rng: np.random.Generator) -> Survival:
        """Half again as many units as events, entering evenly over two years, with exponential times."""
        arm = self._arms(0, math.ceil(1.5 * events))
        entry = _FIRST_ENTRY + np.floor(np.linspace(0, _ACCRUAL_DAYS, len(arm)))
        means = self.population.arm_means(self.spec, self.effect)[arm]
        time = self.population.draw(self.population.drifted(self.spec, means, np.linspace(0, 1, len(arm))), arm, rng)
        time = time.round(4)
        table = Survival(arm, entry, time, np.ones(len(arm), bool), np.zeros(len(arm)))
        # Follow-up ends at the look that stops the trial.
        end = np.sort(entry + time)[(rule_of(self.spec).stopping_size(TrialData(table)) or events) - 1]
        seen = entry + time <= end
        rows = entry <= end
        time = np.where(seen, time, (end - entry).round(4))
        return replace(
            table, arm=arm[rows], entry=entry[rows], time=time[rows], event=seen[rows], stratum=table.stratum[rows]
        )

    def _bandit(self, design: BatchedBandit, rng: np.random.Generator) -> Units:
        if design.policy.rule == "unknown":
            raise DesignError("design.policy", "a bandit cannot be simulated without its policy. Give it.")
        _check_size(sum(design.sizes))
        arms = self.spec.arm_count
        means = self.population.arm_means(self.spec, self.effect)
        drawn: list[tuple[Array, Array]] = []

        def sampler(counts: Array) -> tuple[Array, Array]:
            arm = rng.permutation(np.arange(arms, dtype=np.int8).repeat(counts[:, 0].astype(int)))
            time = np.full(len(arm), len(drawn) / max(len(design.sizes) - 1, 1))
            outcome = self.population.draw(self.population.drifted(self.spec, means[arm], time), arm, rng)
            drawn.append((arm, outcome))
            return np.bincount(arm, outcome, arms)[:, None], np.bincount(arm, outcome**2, arms)[:, None]

        Bandit.of(design, arms).run(sampler, 1, rng, exact=True)
        arm, outcome = (np.concatenate(part) for part in zip(*drawn, strict=True))
        return Units(arm, outcome, np.arange(len(drawn)).repeat(design.sizes[: len(drawn)]))

"""A stopping rule as a whole design: its analysis, its figures before there are data, and its simulation."""

import math
from dataclasses import replace
from datetime import date

import numpy as np

from seqinfer import result
from seqinfer.data.tables import Survival, TrialData, Units
from seqinfer.design import Environment, Goal, Options, Planned, Sized, Trial
from seqinfer.errors import DataError, DesignError
from seqinfer.inference.power import expected_information
from seqinfer.laws.base import StoppingLaw
from seqinfer.numerics import Array
from seqinfer.sections import rounding
from seqinfer.trials import cautions, sizing, small_binary
from seqinfer.trials.power import calibration_section, design_section, power_of
from seqinfer.trials.replay import Plan
from seqinfer.trials.rule import StoppingRule
from seqinfer.trials.stopping_trial import StoppingTrial

# A trial with no planned end is drawn this far at first, and then four times as far until it stops.
_FIRST_UNITS = 512
# Survival trials are simulated with this many units for each planned event, entering evenly over this many days.
UNITS_AN_EVENT, _ACCRUAL_DAYS = 1.5, 730
_FIRST_ENTRY = date(2020, 1, 1).toordinal()


class StoppingDesign(StoppingRule):
    """The base of every design that stops by a rule. A subclass gives `section_type`, `plan` and `replay_rule`."""

    def describe(self) -> str:
        return self.plan(np.ones(self.estimand.arm_count)).description

    def before_any_look(self) -> result.Design:
        return design_section(self.section.type, self.plan(np.ones(self.estimand.arm_count)))

    @property
    def effects_in_sds(self) -> bool:
        return not getattr(self.section, "max_information", None)

    def replay(self, data: TrialData, options: Options) -> Trial:
        return StoppingTrial.of(self, data, options)

    def before_data(self, variances: Array) -> Planned:
        if self.test.null_vector:
            raise DesignError(
                "test.null_coefficients", "this test depends on the covariates, so it needs data. Use analyze."
            )
        plan = self.plan(variances)
        hypothesis = self.hypothesis()
        critical, power = power_of(self, plan, hypothesis)
        law = plan.rule.exact()
        sizes = tuple(_expected_size(plan, law, self.estimand.to_drift(effect)) for effect in power.effects)
        planned = Planned(
            critical_values=critical,
            power=replace(power, expected_n=sizes),
            expected_n_under_null=_expected_size(plan, law, hypothesis.null),
            design=design_section(self.section.type, plan),
            calibration=calibration_section(self, plan, None),
            warnings=tuple(cautions.about_plan(self, plan)),
        )
        return self._with_futility_obeyed(planned, plan) if plan.obeying else planned

    def _with_futility_obeyed(self, planned: Planned, plan: Plan) -> Planned:
        hypothesis = self.hypothesis()
        onward = sizing.obeying(self, plan, hypothesis)
        drifts = [self.estimand.to_drift(effect) for effect in planned.power.effects]
        chances = [onward.chance(drift) for drift in drifts]
        if exact := small_binary.of_plan(self.estimand, plan):
            law, rejected = small_binary.obeying(
                self.estimand, plan, exact, exact.rejected(self.ordering(plan), hypothesis)
            )
            chances = [float(law.chances(drift)[rejected].sum()) for drift in drifts]
        power = replace(
            planned.power,
            test_obeying_futility=rounding.probabilities(chances, planned.power.error),
            expected_n_obeying_futility=tuple(_expected_size(plan, onward.law, drift) for drift in drifts),
        )
        under_null = _expected_size(plan, onward.law, hypothesis.null)
        return replace(planned, power=power, expected_n_under_null_obeying_futility=under_null)

    def sized(self, goal: Goal) -> Sized:
        return sizing.sized(self, goal)

    def simulate(self, environment: Environment, rng: np.random.Generator) -> Units | Survival:
        if self.estimand.outcome.distribution.is_censored:
            return self._simulate_survival(environment, rng)
        ends = self.planned_ends
        planned_size = 1.0
        if environment.drifts:
            planned_size = self._reference_size(environment) if ends is None else ends[-1]

        def draw(first: int, count: int) -> Units:
            arm = self.alternating_arms(first, count)
            return environment.units(arm, (first + np.arange(count) + 0.5) / planned_size, rng)

        units = draw(0, _FIRST_UNITS if ends is None else int(ends[-1]))
        while (size := self.stopping_size(TrialData(units))) is None:
            if ends is not None:
                raise DataError("the trial did not end.")
            units = units.followed_by(draw(len(units.arm), 3 * len(units.arm)))
        return units.first(size)

    def _reference_size(self, environment: Environment) -> float:
        """For a design with no planned end, the size over which a drifting baseline runs its course."""
        plan = self.plan(environment.variances)
        return plan.reference * (plan.size_per_information or 1.0)

    def _simulate_survival(self, environment: Environment, rng: np.random.Generator) -> Survival:
        events = self.planned_events
        arm = self.alternating_arms(0, math.ceil(UNITS_AN_EVENT * events))
        patients = followed_to_the_end(environment, arm, rng)
        entry = np.asarray(patients.entry)
        time = patients.time
        # Follow-up ends at the look that stops the trial.
        events = self.stopping_size(TrialData(patients)) or events
        end = np.sort(entry + time)[events - 1]
        happened = entry + time <= end
        time = np.where(happened, time, (end - entry).round(4))
        return replace(patients, time=time, event=happened).take(entry <= end)


def _expected_size(plan: Plan, law: StoppingLaw, drift: float) -> float:
    return rounding.significant(expected_information(law, drift) * (plan.size_per_information or 0), 5)


def followed_to_the_end(environment: Environment, arm: Array, rng: np.random.Generator) -> Survival:
    """Patients of these arms, who enter evenly and all have the event in the end."""
    entry = _FIRST_ENTRY + np.floor(np.linspace(0, _ACCRUAL_DAYS, len(arm)))
    units = environment.units(arm, np.linspace(0, 1, len(arm)), rng)
    stratum = np.zeros(len(arm)) if units.stratum is None else units.stratum.astype(float)
    event = np.ones(len(arm), bool)
    return Survival(
        arm, entry, units.outcome.round(4), event, stratum, covariates=units.covariates, factors=units.factors
    )

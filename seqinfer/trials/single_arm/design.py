"""A single-arm trial as a whole design."""

from functools import cached_property

import numpy as np

from seqinfer import result
from seqinfer.data.tables import TrialData, Units
from seqinfer.design import Design, Environment, Goal, Options, Planned, Sized, Trial
from seqinfer.errors import DesignError
from seqinfer.inference.power import EXACT_ERROR
from seqinfer.numerics import Array
from seqinfer.sections import rounding
from seqinfer.trials.single_arm.course import Course
from seqinfer.trials.single_arm.keys import SingleArm
from seqinfer.trials.single_arm.planned import EXACT, PlannedRule
from seqinfer.trials.single_arm.rule import ResponseRule
from seqinfer.trials.single_arm.simon import Search
from seqinfer.trials.single_arm.trial import SingleArmTrial
from seqinfer.trials.sizing import stopping_section

_REPLACED = "The plan is Simon's, with two stages and no stop for efficacy. It takes the place of the design's rule."


class SingleArmDesign(Design):
    section_type = SingleArm
    section: SingleArm

    @cached_property
    def _planned(self) -> PlannedRule:
        section = self.section
        rule = ResponseRule(section.looks, section.bounds("stop_at_or_below"), section.bounds("stop_at_or_above"))
        if rule.law.look.max() + 1 < len(rule.sizes):
            raise DesignError(
                "design", "with these bounds no trial reaches the last look. They count all responses so far."
            )
        planned = PlannedRule(rule, self.hypothesis())
        planned.check_last_bounds()
        return planned

    @property
    def planned_ends(self) -> Array:
        return np.array(self.section.looks)

    @property
    def effects_in_sds(self) -> bool:
        return False

    def describe(self) -> str:
        return self._planned.description

    def before_data(self, variances: Array) -> Planned:
        planned = self._planned
        hypothesis = planned.hypothesis
        return Planned(
            critical_values=result.CriticalValues(),
            power=planned.power(self.power_grid(hypothesis, planned.unit)),
            expected_n_under_null=planned.expected_size(hypothesis.null),
            design=planned.section,
            calibration=EXACT,
            warnings=tuple(planned.cautions()),
        )

    def replay(self, data: TrialData, options: Options) -> Trial:
        rule = self._planned.rule
        course = Course.of(rule, data, self.data_settings.cumulative, running=self.is_running)
        return SingleArmTrial(self, rule, data, options, self.hypothesis(options.truth), course)

    def simulate(self, environment: Environment, rng: np.random.Generator) -> Units:
        size = self.section.looks[-1]
        units = environment.units(np.zeros(size, np.int8), (np.arange(size) + 0.5) / size, rng)
        return units.first(Course.of(self._planned.rule, TrialData(units), None, running=False).sizes[-1])

    def _searched(self, search: Search) -> ResponseRule:
        """Under `less`, the search is in non-responses."""
        if len(self.section.looks) == 1:
            return ResponseRule((search.one_stage(),), (None,), (None,))
        found = search.two_stage(minimax=bool(self.target and self.target.criterion == "minimax"))
        sizes = (found.first, found.total)
        if self.test.side > 0:
            return ResponseRule(sizes, (found.futile, None), (None, None))
        return ResponseRule(sizes, (None, None), (found.first - found.futile, None))

    def sized(self, goal: Goal) -> Sized:
        hypothesis = self.hypothesis()
        if not hypothesis.side:
            raise DesignError("test.alternative", "a single-arm design is sized for one side. Set greater or less.")
        if not 0 < goal.drift < 1:
            raise DesignError("plan.effect", f"{goal.drift:g} is not a response rate. Give the rate that is hoped for.")
        null, hoped = (rate if hypothesis.side > 0 else 1 - rate for rate in (hypothesis.null, goal.drift))
        search = Search(null, hoped, hypothesis.alpha, goal.power)
        rule = self._searched(search)
        planned = PlannedRule(rule, hypothesis)
        efficacy = self.section.stop_at_or_above if hypothesis.side > 0 else self.section.stop_at_or_below
        figures = result.Sizing(
            power=rounding.probabilities([planned.chance_of_rejecting(goal.drift)], EXACT_ERROR)[0],
            power_error=EXACT_ERROR,
            max_n=rule.sizes[-1],
            fixed_n=search.one_stage(),
            inflation=rounding.significant(rule.sizes[-1] / search.one_stage(), 6),
            expected_n=result.ExpectedSizes(
                null=planned.expected_size(hypothesis.null), alternative=planned.expected_size(goal.drift)
            ),
            design=planned.section,
            stopping=stopping_section(planned.by_look(hypothesis.null), planned.by_look(goal.drift), EXACT_ERROR),
            warnings=(_REPLACED,) * (len(self.section.looks) > 2 or any(efficacy or ())),
        )
        bounds = {"stop_at_or_below": rule.below[:-1], "stop_at_or_above": rule.above[:-1]}
        keys = {key: list(each) if each and each[0] is not None else None for key, each in bounds.items()}
        return Sized(figures, {"looks": list(rule.sizes), **keys})

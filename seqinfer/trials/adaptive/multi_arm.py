"""Several arms against one control, as a whole design."""

from functools import cached_property

import numpy as np

from seqinfer.data.tables import Table, TrialData
from seqinfer.design import Environment, Goal, Options, Planned, Sized, Trial
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import NO_CORRECTIONS
from seqinfer.outcomes.stages import Stages
from seqinfer.trials.adaptive import power
from seqinfer.trials.adaptive.closed import ClosedTest
from seqinfer.trials.adaptive.design import AdaptiveDesign
from seqinfer.trials.adaptive.multi_arm_keys import MultiArm
from seqinfer.trials.adaptive.multi_arm_trial import MultiArmTrial
from seqinfer.trials.adaptive.simulating import simulated
from seqinfer.trials.group_sequential_bounds import PlannedBounds

_TESTS = {"dunnett": "Dunnett's", "simes": "Simes's", "bonferroni": "Bonferroni's", "holm": "Holm's"}


class MultiArmDesign(AdaptiveDesign):
    section_type = MultiArm
    section: MultiArm
    tests_each_way = True

    @cached_property
    def planned_bounds(self) -> PlannedBounds:
        return PlannedBounds(self.section.one_comparison, self.test)

    @property
    def share(self) -> float:
        return 1 / self.counted

    @property
    def counted(self) -> float:
        return 1 + self.section.control_ratio

    @property
    def intersection(self) -> str:
        assert self.section.intersection
        return self.section.intersection

    @property
    def stops_at_first(self) -> bool:
        return self.section.stop_at_first_rejection

    def describe(self) -> str:
        arms = f"{self.compared} arm{'s' * (self.compared > 1)} against one control by {_TESTS[self.intersection]} test"
        return self.planned_bounds.description(arms)

    def before_data(self, variances: Array) -> Planned:
        return power.before_data(self, variances)

    def sized(self, goal: Goal) -> Sized:
        return power.sized(self, goal)

    def replay(self, data: TrialData, options: Options) -> Trial:
        return MultiArmTrial.of(self, data, options)

    def simulate(self, environment: Environment, rng: np.random.Generator) -> Table:
        def still_open(arms: list[Stages]) -> Array:
            closed = ClosedTest(self.combination, self.intersection, arms, self.test.side, self.pools(NO_CORRECTIONS))
            rejected = closed.adjusted[-1] <= self.test.level
            return ~rejected & (not (self.stops_at_first and rejected.any()))

        return simulated(self, environment, rng, still_open)

"""A group-sequential design whose stages are combined by fixed weights, so that their sizes may follow the results."""

from functools import cached_property

import numpy as np

from seqinfer.data.tables import Table, TrialData
from seqinfer.design import Environment, Goal, Options, Planned, Sized, Trial
from seqinfer.numerics import Array
from seqinfer.outcomes.stages import Stages
from seqinfer.trials.adaptive import power
from seqinfer.trials.adaptive.combination_trial import CombinationTrial
from seqinfer.trials.adaptive.design import AdaptiveDesign
from seqinfer.trials.adaptive.simulating import simulated
from seqinfer.trials.group_sequential import GroupSequentialDesign
from seqinfer.trials.group_sequential_bounds import PlannedBounds
from seqinfer.trials.group_sequential_keys import GroupSequential


class CombinationDesign(AdaptiveDesign):
    section_type = GroupSequential
    section: GroupSequential

    @property
    def counted(self) -> float:
        return 1.0

    @cached_property
    def plain(self) -> GroupSequentialDesign:
        """The same rule on the cumulative statistic, which it is if every stage has its planned size."""
        return self.as_design(GroupSequentialDesign)

    @property
    def _is_plain(self) -> bool:
        return self.section.combination == "inverse-normal" and not self.section.adaptation

    @property
    def planned_bounds(self) -> PlannedBounds:
        return self.plain.bounds

    @property
    def share(self) -> float:
        return self.plain.share

    @property
    def planned_ends(self) -> Array:
        return np.array(self.section.sizes)

    @property
    def implied_power(self) -> float | None:
        return self.plain.implied_power

    def describe(self) -> str:
        return self.planned_bounds.description()

    def before_data(self, variances: Array) -> Planned:
        return self.plain.before_data(variances) if self._is_plain else power.before_data(self, variances)

    def sized(self, goal: Goal) -> Sized:
        return self.plain.sized(goal) if self._is_plain else power.sized(self, goal)

    def replay(self, data: TrialData, options: Options) -> Trial:
        return CombinationTrial.of(self, data, options)

    def simulate(self, environment: Environment, rng: np.random.Generator) -> Table:
        def still_open(arms: list[Stages]) -> Array:
            z = self.sign * arms[0].z()
            bounds = self.combination.bounds
            inside = bounds.lower[len(z) - 1] < self.combination.combined(z) < bounds.upper[len(z) - 1]
            return np.array([inside or not self.stops_at_its_bounds])

        return simulated(self, environment, rng, still_open)

"""The closed test of several arms against one control, stage by stage (Bauer and Kieser, 1999).

An arm is rejected once every set of arms that holds it is. A set's stage is tested on its arms that are still present.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from seqinfer.multiplicity import intersections
from seqinfer.multiplicity.adjustments import holm
from seqinfer.multiplicity.intersections import Comparisons
from seqinfer.numerics import INF, Array, normal_cutoff
from seqinfer.outcomes.stages import Stages
from seqinfer.trials.adaptive.combination import HIGHEST_P, Combination
from seqinfer.trials.adaptive.levels import levels_of


@dataclass(frozen=True)
class OneWay:
    """The test for effects on one side of the null."""

    #: Looks by arms: the least level at which each arm is rejected by then; and the same with no other arm.
    adjusted: Array
    alone: Array
    #: At the last look: each set's total, and the deviate of the least level that has rejected it.
    totals: Array
    deviates: Array


@dataclass(frozen=True)
class ClosedTest:
    combination: Combination
    intersection: str
    arms: list[Stages]
    #: 1 for greater, -1 for less and 0 for two-sided, which is a test each way at half the level.
    side: int
    #: Whether the arms of a stage share one estimate of the variance.
    pooled: bool = False

    @property
    def looks(self) -> int:
        return max(map(len, self.arms))

    def present(self, look: int) -> Array:
        return np.array([len(arm) > look for arm in self.arms])

    @cached_property
    def _z(self) -> list[Array]:
        return [arm.z() for arm in self.arms]

    def _comparisons(self, look: int, way: int) -> Comparisons:
        present = np.flatnonzero(self.present(look)).tolist()
        df = float(self.arms[present[0]].df[look])
        return Comparisons(
            z=np.array([way * self._z[arm][look] for arm in present]),
            shared=np.array([self.arms[arm].shared[look] for arm in present]),
            df=df if self.pooled and df < INF else None,
        )

    @cached_property
    def ways(self) -> dict[int, OneWay]:
        return {way: self._one_way(way) for way in ((self.side,) if self.side else (1, -1))}

    def _either_way(self, p_values: list[Array]) -> Array:
        return np.minimum(len(p_values) * np.min(p_values, axis=0), HIGHEST_P)

    @property
    def adjusted(self) -> Array:
        """Looks by arms: the least family-wise level at which each arm is rejected by then."""
        return self._either_way([each.adjusted for each in self.ways.values()])

    @property
    def alone(self) -> Array:
        """The same for each arm as if there were no other."""
        return self._either_way([each.alone for each in self.ways.values()])

    def _one_way(self, way: int) -> OneWay:
        """`way` is 1 for arms above the control, and -1 for arms below it."""
        if self.intersection == "holm":
            return self._by_holm(way)
        levels = levels_of(self.combination)
        singles = 2 ** np.arange(len(self.arms))
        totals, deviates = np.zeros((2, 2 ** len(self.arms)))
        adjusted = []
        alone = []
        for look in range(self.looks):
            present = self.present(look)
            z = intersections.of_all_arms(intersections.TESTS[self.intersection](self._comparisons(look, way)), present)
            totals = totals + self.combination.terms(z, look)
            has_an_arm = (np.arange(len(totals)) & singles[present].sum()) > 0
            deviates = np.where(has_an_arm, np.maximum(deviates, levels.deviate(totals, look)), deviates)
            adjusted.append(intersections.least_over_sets(deviates))
            alone.append(deviates[singles])
        return OneWay(special.ndtr(-np.array(adjusted)), special.ndtr(-np.array(alone)), totals, deviates)

    def _by_holm(self, way: int) -> OneWay:
        """Each arm's stages are combined first, so the price of several arms is paid once and not at every stage."""
        levels = levels_of(self.combination)
        deviates = np.zeros((self.looks, len(self.arms)))
        totals = [self.combination.totals(way * z) for z in self._z]
        for arm, own in enumerate(totals):
            deviates[: len(own), arm] = [levels.deviate(total, look) for look, total in enumerate(own)]
        deviates = np.maximum.accumulate(deviates)
        alone = special.ndtr(-deviates)
        adjusted = np.minimum([holm(row) for row in alone], HIGHEST_P)
        return OneWay(adjusted, alone, np.array([own[-1] for own in totals]), deviates[-1])

    @cached_property
    def _single_steps(self) -> list[Callable[[Array], Array]]:
        return [intersections.single_step(self._comparisons(look, 1), self.intersection) for look in range(self.looks)]

    def clearance(self, arm: int, effect: float, way: int, level: float) -> float:
        """By how much an arm's last look passes its critical total, in the test that its effect is not beyond `effect`.

        The test is single-step, so the effects that it accepts cover those of all the arms at once.
        """
        z = way * self.arms[arm].z(effect)
        if self.intersection == "holm":
            critical = levels_of(self.combination).critical(normal_cutoff(level / len(self.arms)))
        else:
            critical = self.combination.critical
            z = np.array([adjust(own) for adjust, own in zip(self._single_steps, z, strict=False)])
        return float(self.combination.totals(z)[-1] - critical[len(z) - 1])

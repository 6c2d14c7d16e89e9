"""Ways to combine the stages' own z by weights that were fixed in advance. High values speak against the null.

Each stage adds a term to a total, and a look rejects once the total reaches its critical value.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from seqinfer.errors import DesignError
from seqinfer.inference.onward import Onward
from seqinfer.laws.base import Region, Stop
from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF, Array
from seqinfer.trials.boundaries import Boundary, efficacy_bounds, repeated_p_value
from seqinfer.trials.replay import Bounds

#: A repeated p-value of this much stands for this much or more.
HIGHEST_P = 0.5


@dataclass(frozen=True)
class Combination(ABC):
    #: The planned fractions, which give the weights.
    fractions: tuple[float, ...]
    #: One for each look. They are binding or not as `binding` says.
    futility: tuple[float, ...]
    binding: bool

    @abstractmethod
    def terms(self, z: Array, looks: int | slice) -> Array:
        """What the stages of these looks add to the total."""

    @abstractmethod
    def z_of(self, total: float, look: int) -> float:
        """A total as a normal deviate: the one with the same tail, if no earlier look could stop the trial."""

    @property
    @abstractmethod
    def bounds(self) -> Bounds:
        """On the scale of `z_of`."""

    @property
    @abstractmethod
    def critical(self) -> Array:
        """The total at which each look rejects."""

    @abstractmethod
    def at_level(self, z: float) -> tuple[float, Array]:
        """A member of the same family of one-sided tests, which falls in level as z rises from 0.

        It is given as the normal deviate of its level, and its critical totals.
        """

    @abstractmethod
    def watched(self, z: Array, total: Array, look: int) -> Array:
        """What a look's futility bound is on, given the stage's z and the total."""

    @abstractmethod
    def needed(self, total: Array, look: int) -> Array:
        """The z at which the stages after this look, taken as one, would reach the last critical value."""

    @abstractmethod
    def needed_next(self, total: float, look: int, combined: float) -> float:
        """The z at which the stage of `look` would bring the total to this combined z."""

    @abstractmethod
    def stagewise_z(self, z: Array, means: Array) -> float:
        """The deviate whose upper tail is the chance of a result as high as this, if the stages had these means."""

    @abstractmethod
    def chance_from(self, z: Array, means: Array, *, obeying: bool) -> float:
        """The chance of a rejection after these stages, if the z of those to come have these means."""

    @abstractmethod
    def repeated_p(self, combined: float, look: int) -> float:
        """The least level at which this look would reject."""

    def totals(self, z: Array) -> Array:
        return self.terms(z, slice(len(z))).cumsum()

    def combined(self, z: Array) -> float:
        """The combined z of the stages so far."""
        return self.z_of(float(self.totals(z)[-1]), len(z) - 1)

    def is_futile(self, z: Array) -> bool:
        """Whether the last of these stages meets its futility bound."""
        look = len(z) - 1
        return bool(self.watched(z[-1], self.totals(z)[-1], look) <= self.futility[look])


@dataclass(frozen=True)
class InverseNormal(Combination):
    """Lehmacher and Wassmer (1999): the sum of sqrt(step in t) z is a score under the null, whatever the sizes."""

    #: With any binding futility bounds.
    boundary: Boundary

    @cached_property
    def _weights(self) -> Array:
        return np.sqrt(np.diff(self.fractions, prepend=0))

    def terms(self, z: Array, looks: int | slice) -> Array:
        return self._weights[looks] * z

    def z_of(self, total: float, look: int) -> float:
        return total / math.sqrt(self.fractions[look])

    @cached_property
    def bounds(self) -> Bounds:
        upper = efficacy_bounds(self.boundary, self.fractions)
        lower = -upper if self.boundary.sides == 2 else np.full(len(upper), -INF)
        futility = np.array(self.futility)
        if not np.isfinite(futility).any():
            return Bounds(lower, upper)
        if self.binding:
            return Bounds(np.maximum(lower, futility), upper, all_futility=futility)
        return Bounds(lower, upper, futility, all_futility=futility)

    @cached_property
    def critical(self) -> Array:
        return self.bounds.upper * np.sqrt(self.fractions)

    def at_level(self, z: float) -> tuple[float, Array]:
        boundary = replace(self.boundary, alpha=float(special.ndtr(-z)), sides=1)
        return z, efficacy_bounds(boundary, self.fractions) * np.sqrt(self.fractions)

    def watched(self, z: Array, total: Array, look: int) -> Array:
        return total / math.sqrt(self.fractions[look])

    def needed(self, total: Array, look: int) -> Array:
        return (self.critical[-1] - total) / math.sqrt(1 - self.fractions[look])

    def needed_next(self, total: float, look: int, combined: float) -> float:
        return (combined * math.sqrt(self.fractions[look]) - total) / float(self._weights[look])

    def _rule(self, lower: Array, means: Array) -> Looks:
        """The bounds on the total less its mean, at as many looks as there are means."""
        looks = slice(len(means))
        fractions = np.array(self.fractions[looks])
        mean = self.totals(means)
        return Looks.of(fractions, lower[looks] * np.sqrt(fractions) - mean, self.critical[looks] - mean)

    def stagewise_z(self, z: Array, means: Array) -> float:
        look = len(z) - 1
        stop = Stop(float(self.totals(z - means)[-1]), self.fractions[look], look)
        return self._rule(self.bounds.lower, means).exact().stagewise_z(0.0, stop)

    def chance_from(self, z: Array, means: Array, *, obeying: bool) -> float:
        look = len(z) - 1
        means = np.concatenate([np.zeros(len(z)), means])
        bounds = self.bounds
        rule = self._rule(np.maximum(bounds.lower, self.futility) if obeying else bounds.lower, means)
        pieces = rule.exact().pieces
        harm = self._rule(-bounds.upper if self.boundary.sides == 2 else np.full(len(means), -INF), means).lower
        region = Region(np.array(harm)[pieces.look], np.array(rule.upper)[pieces.look])
        here = Stop(float(self.totals(z)[-1]) if len(z) else 0.0, 0.0, look)
        return Onward(rule, pieces, region, here).chance(0.0)

    def repeated_p(self, combined: float, look: int) -> float:
        combined = abs(combined) if self.boundary.sides == 2 else combined
        try:
            return repeated_p_value(self.boundary, self.fractions, look, combined)
        except DesignError:
            # At so high a level the efficacy bounds would fall under the futility bounds.
            return repeated_p_value(replace(self.boundary, futility=()), self.fractions, look, combined)

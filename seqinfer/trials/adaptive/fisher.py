"""Fisher's product test with the same local level at every look. Its futility bounds are on each stage's own z."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from seqinfer.errors import DesignError
from seqinfer.multiplicity import fisher
from seqinfer.numerics import INF, Array, log_of, normal_cutoff, solve, z_of
from seqinfer.trials.adaptive.combination import HIGHEST_P, Combination
from seqinfer.trials.replay import Bounds

# A p-value far enough out to underflow is no longer told from this one.
_FAR = 37.0


@dataclass(frozen=True)
class Fisher(Combination):
    alpha: float

    @cached_property
    def _weights(self) -> Array:
        return np.sqrt(np.diff(self.fractions, prepend=0) / self.fractions[0])

    def terms(self, z: Array, looks: int | slice) -> Array:
        return fisher.terms(self._weights[looks], z)

    def z_of(self, total: float, look: int) -> float:
        return max(z_of(fisher.log_tail(self._weights[: look + 1], total)), -_FAR)

    def _totals_at(self, z: float) -> Array:
        return np.array([fisher.total_with(self._weights[: look + 1], z) for look in range(len(self.fractions))])

    def _stages(self, critical: Array, means: Array, *, obeying: bool, first: int = 0) -> list[fisher.Stage]:
        return [
            fisher.Stage(self._weights[look], bound, self.futility[look] if obeying else -INF, mean)
            for look, (bound, mean) in enumerate(zip(critical, means, strict=False), first)
        ]

    def at_level(self, z: float) -> tuple[float, Array]:
        """z is the deviate of the local level."""
        critical = self._totals_at(z)
        stages = self._stages(critical, np.zeros(len(critical)), obeying=self.binding)
        return z_of(log_of(sum(rejects for rejects, _ in fisher.outcomes(stages)))), critical

    @cached_property
    def _local(self) -> float:
        target = normal_cutoff(self.alpha)
        local = solve(lambda z: self.at_level(z)[0] - target, target, 0.3, low=0.0)
        if local <= max(*self.futility, 0.0):
            raise DesignError("design.futility", "a bound is not below the efficacy bound of its look. Lower it.")
        return local

    @cached_property
    def bounds(self) -> Bounds:
        futility = np.array(self.futility) if max(self.futility) > -INF else None
        looks = len(self.fractions)
        return Bounds(np.full(looks, -INF), np.full(looks, self._local), futility, all_futility=futility)

    @cached_property
    def critical(self) -> Array:
        return self._totals_at(self._local)

    def watched(self, z: Array, total: Array, look: int) -> Array:
        return z

    def needed(self, total: Array, look: int) -> Array:
        weight = math.sqrt((1 - self.fractions[look]) / self.fractions[0])
        return -special.ndtri_exp(np.minimum(total - self.critical[-1], -1e-12) / weight)

    def needed_next(self, total: float, look: int, combined: float) -> float:
        return z_of((total - fisher.total_with(self._weights[: look + 1], combined)) / self._weights[look])

    def stagewise_z(self, z: Array, means: Array) -> float:
        look = len(z) - 1
        if not look:
            return float(z[0] - means[0])
        total = float(self.totals(z)[-1])
        if not (self.binding and total < self.critical[look] and self.is_futile(z)):
            stages = self._stages(np.append(self.critical[:look], total), means, obeying=self.binding)
            return z_of(log_of(sum(rejects for rejects, _ in fisher.outcomes(stages))))
        # A stop for futility ranks under every trial that goes on, and among such stops by its stage's z.
        stages = self._stages(self.critical[: look + 1], means, obeying=True)
        stages[-1] = fisher.Stage(stages[-1].weight, stages[-1].critical, float(z[-1]), stages[-1].mean)
        chances = list(fisher.outcomes(stages))
        return z_of(log_of(sum(rejects for rejects, _ in chances) + chances[-1][1]))

    def chance_from(self, z: Array, means: Array, *, obeying: bool) -> float:
        critical = self.critical[len(z) :] - self.totals(z)[-1:].sum()
        stages = self._stages(critical, means, obeying=obeying or self.binding, first=len(z))
        return min(sum(rejects for rejects, _ in fisher.outcomes(stages)), 1.0)

    def repeated_p(self, combined: float, look: int) -> float:
        if combined <= max(*self.futility, 0.0) and (self.binding or combined <= 0):
            return HIGHEST_P
        return min(float(special.ndtr(-self.at_level(min(combined, _FAR))[0])), HIGHEST_P)

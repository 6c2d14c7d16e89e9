"""Tests as orderings of the results. `side` is 1 for greater, -1 for less and 0 for two-sided."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from seqinfer.laws.base import Law, Region, Stop, StoppingLaw
from seqinfer.laws.statistics import DiscreteMixture, NormalMixture, SignedZ, Statistic
from seqinfer.numerics import log_p_of, log_sum, t_to_z


@dataclass(frozen=True)
class Rejection:
    """Where a test rejects: its power function, and the region or the threshold that defines it."""

    power: Callable[[float], float]
    region: Region | None = None
    threshold: float | None = None

    @classmethod
    def of(cls, law: StoppingLaw, region: Region) -> "Rejection":
        """The test that rejects in this region."""
        return cls(lambda effect: math.exp(log_sum(law.log_region(effect, region))), region)


class Ordering(ABC):
    #: The relative error of an exact p-value.
    precision = 1e-6

    @abstractmethod
    def log_p(self, law: Law, stop: Stop, effect: float, side: int) -> float:
        """The log p-value of the hypothesis that the effect is `effect`."""

    @abstractmethod
    def rejection(self, law: Law, null: float, side: int, alpha: float) -> Rejection:
        """Where the test of this null rejects at this level."""

    def monotone(self, side: int) -> bool:
        """Whether the one-sided p-values are known to be monotone in the effect, and to give the test on `side`."""
        return False

    def median(self, law: Law) -> "Ordering":
        """The ordering whose median gives the median-unbiased estimate."""
        return Stagewise() if isinstance(law, StoppingLaw) else ByZ()


def stopping(law: Law) -> StoppingLaw:
    """The law, for an ordering that is defined only after a stopping rule."""
    assert isinstance(law, StoppingLaw)
    return law


@dataclass(frozen=True)
class Stagewise(Ordering):
    """An earlier stop is more extreme than a later one, and at one look so is a larger score.

    With `t`, the observed t statistic and its degrees of freedom, the score is worked out afresh for each effect.
    """

    t: tuple[float, float] | None = None
    #: As in `Hypothesis`.
    upper_share: float = 0.5
    precision = 1e-8

    def monotone(self, side: int) -> bool:
        return True

    def median(self, law: Law) -> Ordering:
        return self

    def log_p(self, law: Law, stop: Stop, effect: float, side: int) -> float:
        if self.t:
            z = float(t_to_z(self.t[0] - effect / stop.se, self.t[1]))
            stop = replace(stop, score=effect * stop.information + z / stop.se)
        return self.log_p_of_z(stopping(law).stagewise_z(effect, stop), side)

    def log_p_of_z(self, z: float, side: int) -> float:
        """A two-sided p-value is the lesser of the two tails, each over its share of alpha."""
        if side or self.upper_share == 0.5:
            return log_p_of(z, side)
        return min(*(log_p_of(z, way) - math.log(self.share(way)) for way in (-1, 1)), 0.0)

    def share(self, way: int) -> float:
        return self.upper_share if way > 0 else 1 - self.upper_share

    def rejection(self, law: Law, null: float, side: int, alpha: float) -> Rejection:
        law = stopping(law)
        levels = {side: alpha} if side else {way: alpha * self.share(way) for way in (-1, 1)}
        regions = [law.beyond(*law.stagewise_cut(null, level, way), way) for way, level in levels.items()]
        low = np.max([region.low for region in regions], axis=0)
        high = np.min([region.high for region in regions], axis=0)
        return Rejection.of(law, Region(low, high))


class ByStatistic(Ordering):
    """An ordering by the size of one statistic of the final score and information."""

    @abstractmethod
    def statistic(self, effect: float, side: int) -> Statistic:
        """The statistic for the hypothesis that the effect is `effect`."""

    def log_p(self, law: Law, stop: Stop, effect: float, side: int) -> float:
        statistic = self.statistic(effect, side)
        observed = float(statistic(stop.score, stop.information))
        # The statistic can be constant along a boundary, and ties count as at least as extreme.
        return min(law.tail(statistic)(effect, observed - 1e-11 * (1 + abs(observed))), 0.0)

    def rejection(self, law: Law, null: float, side: int, alpha: float) -> Rejection:
        statistic = self.statistic(null, side)
        threshold = law.cutoff(statistic, null, alpha)
        tail = law.tail(statistic)
        if tail(null, threshold) > math.log(alpha * 1.01):
            # The threshold lies on a stretch where the statistic is constant, and a test cannot take part of that.
            threshold += 1e-7 * (1 + abs(threshold))
        region = law.regions(statistic)(threshold) if isinstance(law, StoppingLaw) else None
        return Rejection(lambda effect: math.exp(tail(effect, threshold)), region, threshold)


class ByZ(ByStatistic):
    """The ordering by the z of the estimate about the hypothesised effect."""

    def statistic(self, effect: float, side: int) -> Statistic:
        return SignedZ(effect, side)


@dataclass(frozen=True)
class NormalWeight(ByStatistic):
    """The test with the most power on average over effects N(null + gap, sd^2). It moves with the null."""

    sd: float
    gap: float = 0.0
    #: The side of the test as stated. The other side's test, for a two-sided interval, is its mirror image.
    side: int = 0

    def statistic(self, effect: float, side: int) -> Statistic:
        return NormalMixture(effect, self.sd, -self.gap if side * self.side < 0 else self.gap, side)


@dataclass(frozen=True)
class DiscreteWeight(ByStatistic):
    """The same for effects at given gaps from the null. With one gap it is the Neyman-Pearson test."""

    gaps: tuple[float, ...]
    weights: tuple[float, ...] = (1.0,)

    def statistic(self, effect: float, side: int) -> Statistic:
        return DiscreteMixture(effect, tuple(side * abs(gap) if side else gap for gap in self.gaps), self.weights)

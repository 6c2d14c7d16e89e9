"""Statistics of (S, I). The likelihood ratio of effect d against 0 is exp(d S - d^2 I / 2), whatever the design."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from seqinfer.numerics import Array


@dataclass(frozen=True)
class Statistic(ABC):
    """Large values speak against the effect `null`."""

    null: float

    @property
    def linear(self) -> bool:
        return False

    def __call__(self, score: Any, information: Any) -> Array:
        return self.centred(score - self.null * information, information)

    @abstractmethod
    def centred(self, score: Array, information: Array) -> Array:
        """The statistic, given the score less null times information."""


@dataclass(frozen=True)
class DiscreteMixture(Statistic):
    """log of the likelihood ratio averaged over effects at the given distances from the null."""

    gaps: tuple[float, ...]
    weights: tuple[float, ...] = (1.0,)

    @property
    def linear(self) -> bool:
        return len(self.gaps) == 1

    def centred(self, score: Array, information: Array) -> Array:
        total = sum(self.weights)
        terms = (
            gap * score - (gap * gap / 2 * information - np.log(weight / total))
            for gap, weight in zip(self.gaps, self.weights, strict=True)
        )
        return reduce(np.logaddexp, terms)


@dataclass(frozen=True)
class TwoPoint(Statistic):
    """The equal mixture of null - gap and null + gap, in a form that is quick on large samples."""

    gap: float

    def centred(self, score: Array, information: Array) -> Array:
        size = np.abs(self.gap * score)
        return size + np.log(0.5 + 0.5 * np.exp(-2 * size)) - self.gap**2 / 2 * information


@dataclass(frozen=True)
class NormalMixture(Statistic):
    """log of the likelihood ratio averaged over N(null + gap, sd^2), kept to one side of the null if `side` is set."""

    sd: float
    gap: float = 0.0
    side: int = 0

    def centred(self, score: Array, information: Array) -> Array:
        prior = self.sd**-2
        precision = information + prior
        pull = score + self.gap * prior
        value = (pull * pull / precision - np.log(precision / prior) - self.gap**2 * prior) / 2
        return value + special.log_ndtr(self.side * pull / np.sqrt(precision)) if self.side else value


@dataclass(frozen=True)
class SignedZ(Statistic):
    """The z of the estimate about the null, turned toward `side`; its size if the side is 0."""

    side: int = 1

    def centred(self, score: Array, information: Array) -> Array:
        z = score / np.sqrt(np.maximum(information, 1e-300))
        return self.side * z if self.side else np.abs(z)

"""The permutation law of Welch's t, for skewed outcomes in arms of unequal size.

The normal law fails there in one tail or the other. The studentised permutation test is exact if the arms have one
distribution, and holds in large samples if they have only one mean (Janssen, 1997).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from seqinfer.numerics import Array, stream
from seqinfer.outcomes.path import Path, ScoreTest

# Outcomes are dealt by bins this many sds wide, so that the cost does not grow with the units. The spread inside the
# bins is half a percent of the variance, and is added as normal noise.
_BIN_WIDTH = 0.25
# The law is tabulated at these normal deviates, as far out as this many draws fall beyond them.
_DEVIATES = np.linspace(-4, 4, 41)
_FEWEST_IN_TAIL = 10
# Past the table, z follows its slope over this many of the last steps.
_SLOPE_STEPS = 4
_STREAM = 9005


@dataclass(frozen=True)
class PermutationLaw:
    """The quantiles of t at a grid of normal deviates."""

    quantiles: Array
    deviates: Array

    def deviate(self, t: float) -> float:
        """The normal deviate with the same tail as t."""
        if self.quantiles[0] <= t <= self.quantiles[-1]:
            return float(np.interp(t, self.quantiles, self.deviates))
        edge, inner = (-1, -1 - _SLOPE_STEPS) if t > self.quantiles[-1] else (0, _SLOPE_STEPS)
        slope = (self.deviates[edge] - self.deviates[inner]) / (self.quantiles[edge] - self.quantiles[inner])
        # No draw vouches for this far, so z grows only as the root of t, as it would in an exponential tail.
        reach = max(abs(float(self.quantiles[edge])), 1.0)
        gain = 2 * reach * (math.sqrt(1 + abs(t - self.quantiles[edge]) / reach) - 1)
        return float(self.deviates[edge] + math.copysign(min(slope, 1.0) * gain, t - self.quantiles[edge]))


def permutation_law(values: Array, treated: int, draws: int, seed: int, *, ratio: bool) -> PermutationLaw:
    """The law of Welch's t when `treated` of the `values` are picked at random. With `ratio`, t compares log means."""
    rng = stream(seed, _STREAM, len(values))
    level = float(values.mean())
    centred = values - level
    _, bins, sizes = np.unique(
        np.floor(centred / (_BIN_WIDTH * centred.std())), return_inverse=True, return_counts=True
    )
    bin_mean = np.bincount(bins, centred) / sizes
    bin_square = np.bincount(bins, centred**2) / sizes
    picked = rng.multivariate_hypergeometric(sizes, treated, draws)
    inside_bins = np.einsum("db,b->d", picked * (1 - picked / sizes), np.maximum(bin_square - bin_mean**2, 0))
    total = np.einsum("db,b->d", picked, bin_mean) + np.sqrt(inside_bins) * rng.standard_normal(draws)
    squares = np.einsum("db,b->d", picked, bin_square)

    count = np.array([[len(values) - treated], [treated]])
    mean = np.stack([-total, total]) / count
    within = np.stack([(centred**2).sum() - squares, squares]) - count * mean**2
    noise = np.maximum(within, 0) / (count * (count - 1))
    if ratio:
        # An arm of nothing but zeros has no log mean, and is as extreme as a result can be.
        mean = np.maximum(mean + level, 1e-12 * level)
        noise = np.minimum(noise / mean**2, 1.0)
        mean = np.log(mean)
    t = (mean[1] - mean[0]) / np.sqrt(np.maximum(noise.sum(axis=0), 1e-300))

    reach = max(-special.ndtri(_FEWEST_IN_TAIL / draws), 1.0)
    deviates = _DEVIATES[np.abs(_DEVIATES) <= reach + 1e-9]
    # Tied quantiles are set a hair apart, so that each has its own deviate.
    return PermutationLaw(np.quantile(t, special.ndtr(deviates)) + 1e-9 * deviates, deviates)


def referred_to_laws(path: Path, laws: dict[float, PermutationLaw]) -> Path:
    """A path of Welch's t, with each look's t turned into the z of its law. `laws` is by the look's size."""
    assert path.size is not None
    se = np.maximum(path.information, 1e-300) ** -0.5
    z = [laws[size].deviate(t) if size in laws else 0.0 for size, t in zip(path.size, path.t, strict=True)]

    def score_test(look: Path) -> ScoreTest:
        assert look.size is not None and look.naive is not None
        law = laws[look.size[-1]]
        estimate = float(look.naive[-1])
        root_information = math.sqrt(look.information[-1])
        return lambda effect: law.deviate((estimate - effect) * root_information)

    return replace(path, estimate=z * se, naive=path.estimate, df=None, score_test=score_test, only_score_test=True)

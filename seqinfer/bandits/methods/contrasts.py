"""One arm against control among three or more, at a level that holds whatever the other arms' means are.

The law of the z of two arms' overall means depends on where the other arms lie. It is widest when one of the two has
taken most of the trial, so z is divided by 1 + slope * (that arm's share), which makes its law nearly the same
everywhere. The cutoff is then the worst over a set of layouts of the arms' means.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from seqinfer.bandits.engine import Bandit, Sampler
from seqinfer.bandits.environments import samplers
from seqinfer.bandits.tally import Tally
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.normal_theory import symmetric
from seqinfer.numerics import Array, blocks, log_p_of, normal_cutoff, stream
from seqinfer.threads import in_order

Layout = tuple[float, float, float]
# An arm this many standard errors behind is starved from the start.
_FAR = 30.0
# Each layout is (the gap within the pair, one other arm, all remaining arms), relative to the better arm of the pair,
# in standard errors of the balanced design. The cutoff peaks where the pair are close and at the top, and where one
# of them is starved while the other competes.
_LAYOUTS = ((0, -_FAR, -_FAR), (1, -_FAR, -_FAR), (0.5, -1, -_FAR), (10, 0, 0), (10, 1.5, -_FAR), (0, 12, -_FAR))
# Beside arms that are level with control, the best of the others is out of the way, competes, or starves them.
_OTHER_ARM = (-_FAR, 1.5, 12.0)
_EVERY_SET = 8
# Cutoffs are kept at the levels of these deviates, as far out as this many draws pass them.
_DEVIATES = np.array([0.0, 0.6, 1.0, 1.3, 1.65, 1.96, 2.3, 2.6, 2.9, 3.2])
_FEWEST_IN_TAIL = 40
_STREAM = 9003


@dataclass(frozen=True)
class NullScenario:
    """The outcomes that the cutoffs are simulated with, which are Bernoulli, or else normal or resampled with sd 1."""

    bandit: Bandit
    #: Whether the statistic uses each arm's own variance.
    per_arm: bool = False
    #: For binary outcomes, the best arm's rate.
    rate: float | None = None
    residuals: tuple[float, ...] | None = None

    @property
    def unit(self) -> float:
        """The standard error of a difference in the balanced design."""
        variance = 1.0 if self.rate is None else self.rate * (1 - self.rate)
        return math.sqrt(variance * 2 * self.bandit.arms / sum(self.bandit.sizes))

    def of_pair(self, layout: Layout) -> tuple[float, ...]:
        """Each arm's place in this layout. The pair are the first two."""
        gap, other, rest = layout
        return (-gap, 0, other, *[rest] * (self.bandit.arms - 3))

    def means(self, places: tuple[float, ...]) -> Array:
        """Arms by one: the true means of arms that lie at so many standard errors."""
        means = self.unit * np.array(places)[:, None]
        if self.rate is None:
            return means
        # Rates cannot fall below 0, so a trailing pair is placed first and the leader above it.
        return np.clip(self.rate + means - min(means.max(), self.rate / 2), 0.002, 0.998)

    def sampler(self, means: Array, trials: int, rng: np.random.Generator) -> Sampler:
        """The outcomes of `trials` simulated trials."""
        squares = self.per_arm or self.bandit.policy.sd == "running"
        if self.rate is not None:
            return samplers.bernoulli(means, rng)
        if self.residuals is None:
            return samplers.normal(means, np.ones(1), rng, squares=squares)
        deck = rng.choice(np.array(self.residuals), (trials, sum(self.bandit.sizes)))
        return samplers.permuted_sampler(deck, means, 1.0, squares=squares)

    def estimates(self, tally: Tally, variances: Array | float = 1.0) -> tuple[Array, Array]:
        """Each arm's mean and that mean's variance."""
        if self.rate is not None:
            # Agresti and Caffo's extra success and failure keep a small arm's variance away from 0.
            rate = (tally.total + 1) / (tally.count + 2)
            return rate, rate * (1 - rate) / (tally.count + 2)
        return tally.mean, (tally.per_arm_variances() if self.per_arm else variances) / np.maximum(tally.count, 1e-9)


@lru_cache(maxsize=8)
def _simulated(scenario: NullScenario, places: tuple[float, ...], draws: int, seed: int) -> Array:
    """Each arm's z against control about their true difference, and the larger of the two's shares of the trial."""
    block = 4096 if scenario.residuals is None else max(1_000_000 // sum(scenario.bandit.sizes), 1)
    means = scenario.means(places)

    def simulated(part: tuple[int, int]) -> Array:
        index, trials = part
        rng = stream(seed, _STREAM, index)
        tally = scenario.bandit.final(scenario.sampler(means, trials, rng), trials, rng)
        mean, variance = scenario.estimates(tally)
        z = (mean[1:] - mean[0] - means[1:] + means[0]) / np.sqrt(variance[0] + variance[1:])
        return np.array([z, np.maximum(tally.count[0], tally.count[1:]) / tally.count.sum(axis=0)])

    return np.concatenate(list(map(simulated, blocks(draws, block))), axis=2)


def _in_layouts(scenario: NullScenario, layouts: list[tuple[float, ...]], draws: int, seed: int) -> Iterator[Array]:
    return in_order(lambda places: _simulated(scenario, places, draws, seed), layouts, "calibrating the contrasts")


@dataclass(frozen=True)
class Cutoffs:
    slope: float
    #: The statistic's worst-case cutoff at the level of each of these normal deviates.
    deviates: Array
    values: Array
    draws: int

    def inflation(self, share: Array) -> Array:
        """What z is divided by, given the larger of the pair's shares of the trial."""
        return 1 + self.slope * share

    def at(self, deviate: float) -> float:
        """The cutoff at the level of this normal deviate."""
        return _through(deviate, self.deviates, self.values)

    def test(self, estimate: float, se: float, share: Array, hypothesis: Hypothesis) -> TestResult:
        """One contrast's p-value and interval."""
        side = hypothesis.side
        se = se * float(self.inflation(share))
        z = (estimate - hypothesis.null) / se
        p_value = math.exp(log_p_of(_through(side * z if side else abs(z), self.values, self.deviates), abs(side)))
        tested = symmetric(p_value, estimate, se * self.at(hypothesis.cutoff), se, hypothesis)
        error = min(math.sqrt(p_value * (1 - p_value) / self.draws) or 1 / self.draws, p_value / 2)
        return replace(tested, error=error, resolution=se * 2 / math.sqrt(self.draws))


def _through(x: float, known: Array, values: Array) -> float:
    """Interpolate; go on in proportion past the last point, and in parallel before the first."""
    if x >= known[-1]:
        return float(x * values[-1] / known[-1])
    return float(np.interp(x, known, values) + min(x - known[0], 0))


@lru_cache(maxsize=64)
def cutoffs(scenario: NullScenario, two_sided: bool, draws: int, seed: int) -> Cutoffs:
    """The slope and the worst-case cutoffs, from `draws` trials in each layout."""
    samples = [each[:, 0] for each in _in_layouts(scenario, list(map(scenario.of_pair, _LAYOUTS)), draws, seed)]
    # The slope brings the first layout's 5% cutoff down to the normal's.
    z, share = samples[0]
    widest = np.quantile(np.abs(z), 0.95)
    slope = max(float(widest) / normal_cutoff(0.025) - 1, 0.0) / float(share[np.abs(z) >= widest].mean())
    return worst_cutoffs([z / (1 + slope * share) for z, share in samples], slope, two_sided=two_sided)


@lru_cache(maxsize=64)
def joint_cutoffs(scenario: NullScenario, nulls: int | None, two_sided: bool, draws: int, seed: int) -> Cutoffs:
    """For the most extreme of `nulls` arms that are level with control; or with None, of all arms wherever they lie."""
    compared = scenario.bandit.arms - 1
    slope = cutoffs(scenario, two_sided, draws, seed).slope
    if nulls == 1:
        return cutoffs(scenario, two_sided, draws, seed)
    layouts = [(0.0,) * (compared + 1)]
    if nulls is None:
        layouts += map(scenario.of_pair, _LAYOUTS)
    elif nulls < compared:
        # Among many arms a few sizes of set serve for all, since one arm more hardly moves the cutoff.
        nulls = nulls if nulls <= _EVERY_SET else min(2 ** math.ceil(math.log2(nulls)), compared - 1)
        layouts = [(0.0,) * (nulls + 1) + (other,) + (-_FAR,) * (compared - nulls - 1) for other in _OTHER_ARM]
    samples = [each[:, :nulls] for each in _in_layouts(scenario, layouts, draws, seed)]
    return worst_cutoffs([z / (1 + slope * share) for z, share in samples], slope, two_sided=two_sided)


def worst_cutoffs(samples: list[Array], slope: float, *, two_sided: bool) -> Cutoffs:
    """At each level, the largest cutoff among these samples of a statistic, and never less than the normal's.

    Where a sample has a row for each of several arms, the statistic is that of the most extreme.
    """
    draws = samples[0].shape[-1]
    reliable = special.ndtr(-_DEVIATES) * (1 + two_sided) * draws >= _FEWEST_IN_TAIL
    deviates = _DEVIATES[: max(int(reliable.sum()), 2)]
    tails = special.ndtr(-deviates)
    worst = deviates
    for statistic in samples:
        for values in [np.abs(statistic)] if two_sided else [statistic, -statistic]:
            worst = np.maximum(worst, np.quantile(np.atleast_2d(values).max(axis=0), 1 - tails * (1 + two_sided)))
    return Cutoffs(slope, deviates, np.maximum.accumulate(worst) + 1e-9 * np.arange(len(worst)), draws)

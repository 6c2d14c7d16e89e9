"""The randomization test of a bandit (Simon and Simon, 2011), which holds however the baseline moves.

Every outcome stays in its batch, less the hypothesised effect, and the policy assigns the units again.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.environments import samplers
from seqinfer.bandits.environments.held_outcomes import Dealer, HeldOutcomes, around_levels
from seqinfer.bandits.environments.null_models import Block
from seqinfer.bandits.limit import LimitBandit, last_against_rest
from seqinfer.bandits.methods.contrasts import Cutoffs, worst_cutoffs
from seqinfer.bandits.methods.reruns import at_least, inverted
from seqinfer.bandits.within_batches import Cells, Scores
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.orderings import ByStatistic
from seqinfer.inference.vector import counted
from seqinfer.laws.base import Stop
from seqinfer.numerics import Array, blocks, stream
from seqinfer.threads import in_order

_Summary = TypeVar("_Summary")
_STREAM = 9006
# A block of reruns keeps every cell of every batch, so long trials of many arms take smaller blocks.
_MOST_CELLS = 2_000_000
# A contrast's law is simulated at its null, and this many standard errors to each side of its estimate.
_CONTRAST_REACH = 2.0
_FEWEST_CONTRAST_DRAWS = 1000
# Each set of reruns for the joint law of the contrasts takes one in this many of the draws.
_JOINT_SHARE = 4


@dataclass(frozen=True)
class OfTwoArms:
    """The statistic of an ordering, for a difference between two arms."""

    ordering: ByStatistic
    side: int

    def __call__(self, scores: Scores) -> Array:
        return self.ordering.statistic(0.0, self.side)(*scores.of_difference)


@dataclass(frozen=True)
class OfManyArms:
    """The statistic for the test that all arms are equal, with a normal weight of sd `spread` on each arm's mean."""

    spread: float

    def __call__(self, scores: Scores) -> Array:
        return scores.heterogeneity(self.spread)


Statistic = OfTwoArms | OfManyArms


def rerun(bandit: Bandit, deal: Dealer, held: int, trials: int, rng: np.random.Generator) -> Cells:
    """Run the policy on `held` batches of outcomes. A rerun that outlasts them meets the last batch again."""
    dealt: list[tuple[Array, Array, Array | None]] = []

    def sampler(counts: Array) -> tuple[Array, Array | None]:
        total, squares = deal(min(len(dealt), held - 1), counts)
        dealt.append((counts, total, squares))
        return total, squares

    bandit.run(sampler, trials, rng)
    count, total, squares = zip(*dealt, strict=True)
    return Cells(np.array(count), np.array(total), None if squares[0] is None else np.array(squares))


def _last_arm(effect: float, arms: int) -> Array:
    return effect * np.eye(arms)[:, -1:]


@dataclass(frozen=True)
class Rerandomizer:
    #: The design, with any batch that the trial did not reach as large as the last that it did.
    bandit: Bandit
    outcomes: HeldOutcomes
    draws: int
    seed: int
    #: Gives each trial of a simulation its own random numbers.
    key: int = 0

    def _reruns(self, effects: Array, draws: int, summary: Callable[[Cells], _Summary]) -> Iterator[_Summary]:
        """What `summary` makes of each block."""
        size = min(self.outcomes.block_size, max(_MOST_CELLS // (self.bandit.arms * len(self.bandit.sizes)), 1))

        def summarised(part: tuple[int, int]) -> _Summary:
            index, trials = part
            block = Block(self.seed, (_STREAM, self.key, index), trials)
            rng = stream(self.seed, *block.key)
            deal = self.outcomes.dealer(effects, block, rng)
            return summary(rerun(self.bandit, deal, len(self.outcomes.observed.count), trials, rng))

        return in_order(summarised, list(blocks(draws, size)), "running the randomization test")

    def _value(self, statistic: Statistic, cells: Cells, effects: Array) -> Array:
        cards = cells.less(effects)
        return statistic(Scores.blended(cards, self.outcomes.variances(cards, effects)))

    def observed(self, statistic: Statistic, effect: float) -> float:
        return float(self._value(statistic, self.outcomes.observed, _last_arm(effect, self.bandit.arms))[0])

    def values(self, statistic: Statistic, effect: float, draws: int) -> Iterator[Array]:
        """The statistic in reruns in which the last arm has this effect, a block at a time."""
        effects = _last_arm(effect, self.bandit.arms)
        return self._reruns(effects, draws, lambda cells: self._value(statistic, cells, effects))

    def test(self, statistic: Statistic, effect: float, draws: int | None = None) -> TestResult:
        draws = draws or self.draws
        observed = self.observed(statistic, effect)
        return counted(sum(at_least(values, observed) for values in self.values(statistic, effect, draws)), draws)

    def _estimates(self, cells: Cells) -> tuple[Array, Array]:
        """Each arm's difference from control within batches, and its se."""
        rough = Scores.within(cells, np.ones(1)).against_control()[0]
        return Scores.within(cells, self.outcomes.own_variances(cells, rough)).against_control()

    @cached_property
    def fitted(self) -> tuple[Array, Array]:
        estimate, se = self._estimates(self.outcomes.observed)
        return estimate[:, 0], se[:, 0]

    def with_interval(self, ordering: ByStatistic, hypothesis: Hypothesis, near: Stop | None = None) -> TestResult:
        """For two arms: the test, and the effects that it accepts. They are sought `near`, or else within batches."""

        quick = replace(self, bandit=replace(self.bandit, is_quick=True))

        def test(ordering: ByStatistic, effect: float, side: int, draws: int) -> TestResult:
            is_the_test = effect == hypothesis.null and draws == self.draws
            return (self if is_the_test else quick).test(OfTwoArms(ordering, side), effect, draws)

        if near is None:
            estimate, se = (float(each[1]) for each in self.fitted)
            near = Stop(estimate / se**2, se**-2)
        return inverted(test, ordering, near, hypothesis, self.draws, self.outcomes.block_size)

    def contrast_cutoffs(self, arm: int, hypothesis: Hypothesis) -> Cutoffs:
        """The law of one arm's z against control, among three or more.

        No rerun is exact here, since the policy also follows the other arms. They are given their estimated effects,
        and the cutoffs are the worst over three values of this arm's own.
        """
        estimate, se = self.fitted
        draws = max(self.draws // (self.bandit.arms - 1), min(self.draws, _FEWEST_CONTRAST_DRAWS))
        samples = []
        for effect in (hypothesis.null, *(estimate[arm] + way * _CONTRAST_REACH * se[arm] for way in (-1, 1))):
            effects = estimate[:, None].copy()
            effects[arm] = min(max(effect, hypothesis.low), hypothesis.high)
            truth = self.outcomes.realised(effects)[arm, 0]
            fits = self._reruns(effects, draws, self._estimates)
            samples.append(np.concatenate([(each[arm] - truth) / error[arm] for each, error in fits]))
        return worst_cutoffs(samples, 0.0, two_sided=not hypothesis.side)

    def pivots(self, nulls: tuple[int, ...], null: float) -> Array:
        """Arms by reruns: z against control about the true difference, with these arms null and the rest fitted."""
        if (nulls, null) not in self._pivots:
            effects = self.fitted[0][:, None].copy()
            effects[list(nulls)] = null
            truth = self.outcomes.realised(effects)
            draws = max(self.draws // _JOINT_SHARE, min(self.draws, _FEWEST_CONTRAST_DRAWS))
            fits = self._reruns(effects, draws, self._estimates)
            self._pivots[nulls, null] = np.hstack([(each - truth) / np.maximum(se, 1e-300) for each, se in fits])
        return self._pivots[nulls, null]

    @cached_property
    def _pivots(self) -> dict[tuple[tuple[int, ...], float], Array]:
        return {}


@dataclass(frozen=True)
class RandomizedLimit:
    """The limit experiment with each trial put to the randomization test, for the test's power."""

    limit: LimitBandit
    statistic: Statistic
    #: The null, in units of the outcome's sd.
    null: float
    alpha: float

    @property
    def reruns(self) -> int:
        """Enough for ten to fall beyond the critical value, which costs the test about a point of power."""
        return math.ceil(10 / self.alpha) - 1

    def simulate(self, effects: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Score and information of one trial for each effect. The mark is whether the test rejects."""
        bandit = self.limit.bandit
        variances = np.square(self.limit.sds)[:, None]
        sampler = samplers.normal(_last_arm(1.0, bandit.arms) * effects, np.sqrt(variances), rng)
        cells = rerun(bandit, lambda batch, counts: sampler(counts), 1, len(effects), rng)
        count = cells.count.sum(axis=0)
        mean = cells.total.sum(axis=0) / np.maximum(count, 1e-300)
        return *last_against_rest(mean, count / variances), self.rejects(cells, rng)

    def rejects(self, cells: Cells, rng: np.random.Generator) -> Array:
        """Whether the test rejects each of these trials."""
        bandit = self.limit.bandit
        variances = np.square(self.limit.sds)[:, None]
        null = _last_arm(self.null, bandit.arms)
        cards = cells.less(null)
        observed = self.statistic(Scores.blended(cards, variances))
        reached = (cells.count.sum(axis=1) > 0).sum(axis=0)
        batch = np.minimum(np.arange(len(bandit.sizes))[:, None], reached - 1)
        levels = np.take_along_axis(cards.levels(variances), batch, axis=0)

        def exceeding(trials: Array, reruns: int) -> Array:
            by_batch = np.broadcast_to(variances, (len(levels), *variances.shape))
            deal = around_levels(levels[:, trials].repeat(reruns, axis=1), null, by_batch, rng)
            again = rerun(bandit, deal, len(levels), len(trials) * reruns, rng).less(null)
            values = self.statistic(Scores.blended(again, variances)).reshape(len(trials), reruns)
            return (values >= observed[trials, None]).sum(axis=1)

        return self._rejections(exceeding, cells.count.shape[-1])

    def _rejections(self, exceeding: Callable[[Array, int], Array], trials: int) -> Array:
        """Rerun each trial in rounds, and leave off as soon as too many reruns exceed it."""
        allowed = math.floor(self.alpha * (self.reruns + 1) + 1e-9) - 1
        cells = self.limit.bandit.arms * len(self.limit.bandit.sizes)
        counts = np.zeros(trials, int)
        for _, reruns in blocks(self.reruns, max(self.reruns // 8, 1)):
            undecided = np.flatnonzero(counts <= allowed)
            step = max(_MOST_CELLS // 20 // (cells * reruns), 1)
            for first in range(0, len(undecided), step):
                chosen = undecided[first : first + step]
                counts[chosen] += exceeding(chosen, reruns)
        return counts <= allowed

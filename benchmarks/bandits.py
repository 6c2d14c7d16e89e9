"""Size, power and interval width of each bandit method, in the limit experiment of Thompson sampling."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.common import arguments, print_table
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.environments import samplers
from seqinfer.bandits.limit import LimitBandit, heterogeneity, last_against_rest
from seqinfer.bandits.methods.aw_aipw import aw_aipw
from seqinfer.bandits.methods.batched_ols import batched_ols
from seqinfer.bandits.methods.contrasts import NullScenario, cutoffs
from seqinfer.bandits.policies.thompson import Thompson
from seqinfer.bandits.tally import Tally
from seqinfer.data.tables import Groups
from seqinfer.inference.methods import WEIGHT_WIDTH
from seqinfer.inference.power import best_power
from seqinfer.laws.sampled import Mixture, Sample
from seqinfer.laws.statistics import DiscreteMixture, NormalMixture, TwoPoint
from seqinfer.numerics import Array, normal_cutoff, stream

ALPHA, TOTAL = 0.05, 1000
CUTOFF = normal_cutoff(ALPHA / 2)
#: Whether each trial rejected, and its interval's width.
Verdicts = tuple[Array, Array]


class Experiment:
    """Ten batches of 100 with sd 1. Each method compares the last arm with the first."""

    def __init__(self, arms: int, floor: float, trials: int) -> None:
        policy = Thompson(rule="thompson", sd=(1.0,), floor=floor, floor_rule="rescale")
        limit = LimitBandit(Bandit(arms, (TOTAL // 10,) * 10, policy, "limit"), (1.0,) * arms)
        self.limit, self.trials = replace(limit, spread=WEIGHT_WIDTH * limit.arm_se), trials
        self.sample = Sample(self.limit, Mixture.covering(0.0, 2.5 * limit.balanced_se, []), 10 * trials, 1, 0)

    def run(self, means: Array) -> tuple[dict[str, Verdicts], Tally]:
        rng = stream(2)
        steps = list(self.limit.bandit.batches(samplers.normal(means[:, None], np.ones(1), rng), self.trials, rng))
        shares, count = (np.array([step[part] for step in steps]) for part in (0, 1))
        total, tally = np.diff([step[2].total for step in steps], axis=0, prepend=0), steps[-1][2]
        groups = Groups(count, total / np.maximum(count, 1e-300), count)
        estimates = {
            "bols": batched_ols(groups, np.ones(1)),
            "constant": aw_aipw(groups, shares, np.ones(1), None),
            "two-point": aw_aipw(groups, shares, np.ones(1), 0.0),
            "ordinary": (tally.mean[1:] - tally.mean[0], np.sqrt(1 / tally.count[1:] + 1 / tally.count[0])),
        }
        found = {
            name: (np.abs(estimate[-1]) >= CUTOFF * se[-1], 2 * CUTOFF * se[-1])
            for name, (estimate, se) in estimates.items()
        }
        return {"default": self._two_arms(tally) if len(means) == 2 else self._contrast(tally), **found}, tally

    def _two_arms(self, tally: Tally) -> Verdicts:
        score, information = last_against_rest(tally.mean, tally.count)
        knots = np.linspace(-0.8, 0.8, 33)
        sd = WEIGHT_WIDTH * self.limit.balanced_se
        critical = [self.sample.cutoff(NormalMixture(null, sd), null, ALPHA) for null in knots]
        step, first, last = 0.002, np.full(len(score), np.inf), np.full(len(score), -np.inf)
        for null in np.arange(-2, 2, step):
            accepts = NormalMixture(null, sd)(score, information) < np.interp(null, knots, critical)
            first, last = np.where(accepts, np.minimum(first, null), first), np.where(accepts, null, last)
        return NormalMixture(0.0, sd)(score, information) >= critical[16], np.maximum(last - first + step, 0)

    def _contrast(self, tally: Tally) -> Verdicts:
        table, pair = cutoffs(NullScenario(self.limit.bandit), True, 2 * self.trials, 1), tally.count[[0, -1]]
        half = table.at(CUTOFF) * table.inflation(pair.max(axis=0) / TOTAL) * np.sqrt((1 / pair).sum(axis=0))
        return np.abs(tally.mean[-1] - tally.mean[0]) >= half, 2 * half

    def envelope(self, effect: float) -> float:
        """Two-sided for two arms; with more, the Neyman-Pearson bound for rejecting that all are equal."""
        statistic = TwoPoint(0.0, effect) if self.limit.bandit.arms == 2 else DiscreteMixture(0.0, (effect,))
        return best_power(self.sample, statistic, (effect,), ALPHA) if effect else ALPHA

    def all_equal(self, tally: Tally) -> float:
        cutoff = self.sample.cutoff_of(self.sample.mark[:, 0], 0.0, ALPHA)
        return float((heterogeneity(tally.mean, tally.count, self.limit.spread) >= cutoff).mean())


def methods(trials: int) -> Iterator[list[object]]:
    for arms, floors in ((2, (0, 0.05, 0.1)), (3, (0, 0.05)), (8, (0, 0.0125))):
        for floor in floors:
            experiment = Experiment(arms, floor, trials * (5 if arms == 2 else 1))
            for scaled in (0, 4, 8, 12) if arms == 2 else (0, 8, 16):
                effect = scaled / math.sqrt(TOTAL)
                found, tally = experiment.run(effect * np.eye(arms)[-1])
                cells = [f"{rejected.mean():.3f} ({np.median(width):.2f})" for rejected, width in found.values()]
                yield [
                    arms,
                    f"{floor:g}",
                    scaled,
                    experiment.envelope(effect),
                    experiment.all_equal(tally) if arms > 2 else "-",
                    *cells,
                ]


def third_arm(trials: int) -> Iterator[list[object]]:
    experiment = Experiment(3, 0.05, trials)
    for third in (-60, -8, 0, 4, 8, 12, 16, 24, 60):
        null, *moved = (experiment.run(np.array([0, third, effect]) / math.sqrt(TOTAL))[0] for effect in (0, 10, -10))
        yield [third, *(float(found[name][0].mean()) for found in (null, *moved) for name in ("default", "bols"))]


if __name__ == "__main__":
    count = arguments(__doc__, 20_000).parse_args().trials
    names = ["default", "batched OLS", "AW-AIPW, constant", "AW-AIPW, two-point", "ordinary"]
    print_table(["arms", "floor", "effect", "envelope", "all equal", *names], methods(count))
    header = [f"{what}, {name}" for what in ("size", "power at 10", "power at -10") for name in ("default", "BOLS")]
    print_table(["third arm", *header], third_arm(count))

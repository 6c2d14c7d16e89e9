"""One set of reruns of a two-arm bandit on events, reweighted for every trial value of its interval.

Whatever the policy, a rerun's likelihood depends only on each arm's final units and events.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.environments import samplers
from seqinfer.bandits.environments.null_models import BLOCK, Events
from seqinfer.bandits.limit import last_against_rest
from seqinfer.bandits.tally import Tally
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.orderings import ByStatistic
from seqinfer.laws.base import Stop
from seqinfer.numerics import Array, blocks, stream
from seqinfer.threads import in_order

_STREAM = 9013
# The reruns are shared among these effects, in standard errors from the estimate. Ends lie near 2, and seldom past 4.
_EFFECTS = np.linspace(-4, 4, 17)
# Weights that are worth less than this share of the reruns are not trusted, and the effect gets reruns of its own.
_LEAST_WORTH = 0.03
# A rate of exactly 0 or 1 would have no log.
_EDGE = 1e-12


@dataclass(frozen=True)
class Reweighted:
    bandit: Bandit
    model: Events
    stop: Stop
    hypothesis: Hypothesis
    draws: int
    seed: int
    key: int

    def _rates(self, effect: float) -> Array:
        rates = self.model.likeliest_rates(self.model.observed, effect)
        return np.clip(rates, _EDGE, self.model.kind.highest_mean - _EDGE)

    def _log_likelihood(self, tally: Tally, rates: Array) -> Array:
        if not self.model.kind.is_binary:
            return (tally.total * np.log(rates) - tally.count * rates).sum(axis=0)
        return (tally.total * special.logit(rates) + tally.count * np.log1p(-rates)).sum(axis=0)

    @cached_property
    def _reruns(self) -> tuple[Tally, Array]:
        """Their final tallies and then the trial's own; and each rerun's log likelihood over all the effects."""
        hypothesis = self.hypothesis
        effects = np.clip(self.stop.estimate + self.stop.se * _EFFECTS, hypothesis.low + 1e-9, hypothesis.high - 1e-9)
        rates = [self._rates(effect) for effect in effects.tolist()]
        sampler = samplers.bernoulli if self.model.kind.is_binary else samplers.poisson
        bandit = replace(self.bandit, is_quick=True)

        def run(part: tuple[int, int]) -> Tally:
            index, trials = part
            rng = stream(self.seed, _STREAM, self.key, index)
            own = np.hstack(rates)[:, (index * BLOCK + np.arange(trials)) * len(rates) // self.draws]
            return bandit.final(sampler(own, rng), trials, rng)

        parts = [*in_order(run, list(blocks(self.draws, BLOCK)), "running the policy again"), self.model.observed]
        tally = Tally(np.hstack([each.count for each in parts]), np.hstack([each.total for each in parts]))
        terms = np.array([self._log_likelihood(tally, each) for each in rates])
        top = terms.max(axis=0)
        return tally, top + np.log(np.exp(terms - top).sum(axis=0))

    def log_p(self, ordering: ByStatistic, effect: float, side: int) -> float | None:
        """None if too few of the reruns could have come from this effect."""
        tally, log_mixture = self._reruns
        log_weights = (self._log_likelihood(tally, self._rates(effect)) - log_mixture)[:-1]
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        if 1 / np.einsum("i,i", weights, weights) < _LEAST_WORTH * self.draws:
            return None
        precision = tally.count / self.model.variances(tally, effect)
        values = ordering.statistic(effect, side)(*last_against_rest(tally.mean, precision))
        is_extreme = values[:-1] >= values[-1] - 1e-9 * (1 + abs(values[-1]))
        return math.log((float(np.einsum("i,i", weights, is_extreme)) * self.draws + 1) / (self.draws + 1))

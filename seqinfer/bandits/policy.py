"""Allocation policies: from the results so far to each arm's share of the next batch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqinfer.bandits.posterior import Posterior
from seqinfer.numerics import Array
from seqinfer.spec.designs import Policy

# An arm with no data has the mean of the others, and the uncertainty of this fraction of one observation.
_NO_DATA = 0.01


@dataclass(frozen=True)
class Tally:
    """Counts, sums and (if anything needs them) raw sums of squares."""

    count: Array
    total: Array
    squares: Array | None = None

    @property
    def mean(self) -> Array:
        if self.count.min() > 0:
            return self.total / self.count
        overall = self.total.sum(axis=0) / np.maximum(self.count.sum(axis=0), 1)
        return np.where(self.count > 0, self.total / np.maximum(self.count, 1e-300), overall)

    @property
    def within(self) -> Array:
        """Each arm's sum of squares about its own mean."""
        assert self.squares is not None
        return np.maximum(self.squares - self.total * self.mean, 0)

    @property
    def pooled_variance(self) -> Array:
        return self.within.sum(axis=0) / np.maximum(np.maximum(self.count - 1, 0).sum(axis=0), 1)


def _sd(policy: Policy, tally: Tally) -> Array:
    if policy.sd == "running":
        return np.sqrt(np.maximum(tally.pooled_variance, 1e-100))[None, :]
    return np.array(policy.sd)[:, None]


def posterior(policy: Policy, tally: Tally) -> Posterior:
    prior = policy.prior
    if prior and prior.a and prior.b:
        return Posterior.beta(prior.a + tally.total, prior.b + tally.count - tally.total)
    sd = _sd(policy, tally)
    if prior and prior.sd:
        precision = tally.count / sd**2 + prior.sd**-2
        return Posterior((tally.total / sd**2 + (prior.mean or 0.0) / prior.sd**2) / precision, precision**-0.5)
    return Posterior(tally.mean, sd / np.sqrt(np.maximum(tally.count, _NO_DATA)))


def _others(chances: Array) -> Array:
    """The sum over the other arms, without the cancellation of 1 - p."""
    largest = np.arange(len(chances))[:, None] == chances.argmax(axis=0)
    rest = np.where(largest, 0.0, chances).sum(axis=0)
    return np.where(largest, rest, np.maximum(chances.sum(axis=0) - chances, chances.max(axis=0)))


def _explore(policy: Policy, best: Array) -> Array:
    weights = best * _others(best)
    return weights / weights.sum(axis=0)


def _top_two(policy: Policy, best: Array) -> Array:
    leader = policy.leader_share or 0.5
    shares = best * (leader + (1 - leader) * _others(best / _others(best)))
    return shares / shares.sum(axis=0)


def _ucb(policy: Policy, tally: Tally) -> Array:
    bonus = (policy.bonus or 0.0) * np.log(np.maximum(tally.count.sum(axis=0), 2))
    return tally.mean + _sd(policy, tally) * np.sqrt(bonus / np.maximum(tally.count, 1e-12))


#: Policies that reshape the chances of being best, and policies that play the arm with the highest index.
FROM_CHANCES: dict[str, Callable[[Policy, Array], Array]] = {
    "thompson": lambda policy, best: best,
    "beta-thompson": lambda policy, best: best,
    "exploration": _explore,
    "top-two": _top_two,
}
#: Policies whose shares rest on the ratios of very small chances.
NEED_TAILS = ("exploration", "top-two")
FROM_INDEX: dict[str, Callable[[Policy, Tally], Array]] = {
    "epsilon-greedy": lambda policy, tally: tally.mean,
    "ucb": _ucb,
}


def chances(policy: Policy, tally: Tally, exact: bool) -> Array:
    belief = posterior(policy, tally)
    best = belief.best(exact)
    return belief.with_tails(best, exact) if policy.rule in NEED_TAILS else best


def leaders(policy: Policy, tally: Tally) -> Array:
    index = FROM_INDEX[policy.rule](policy, tally)
    top = index.max(axis=0)
    return index >= top - 1e-12 * np.abs(top)


def unfloored(policy: Policy, tally: Tally, best: Array | None) -> Array:
    if best is not None and policy.rule in FROM_CHANCES:
        return FROM_CHANCES[policy.rule](policy, best)
    leading = leaders(policy, tally)
    spread = policy.epsilon or 0.0
    return (1 - spread) * leading / leading.sum(axis=0) + spread / len(leading)


def floored(policy: Policy, shares: Array, batch: int) -> Array:
    floor = policy.floor / (batch + 1) ** policy.floor_decay
    arms = len(shares)
    if not floor:
        return shares
    if policy.floor_rule == "mix":
        return floor + (1 - arms * floor) * shares
    if arms == 2:
        return np.clip(shares, floor, 1 - floor)
    # Arms below the floor are raised to it, and the others pay in proportion to what they have above it.
    above = np.maximum(shares - floor, 0)
    return floor + (1 - arms * floor) * above / np.maximum(above.sum(axis=0), 1e-300)

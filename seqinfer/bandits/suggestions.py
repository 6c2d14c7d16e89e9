"""The usual reasons why a log does not fit its stated policy, tried in turn. A fit suggests, and proves nothing."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import special

from seqinfer.bandits.allocation_fit import Decision
from seqinfer.bandits.engine import Bandit
from seqinfer.numerics import Array

_DELAYS = (0, 1, 2, 3)
_OPENINGS = (1, 2, 3, 4, 5, 7, 10, 14)
_FLOORS = (0.001, 0.005, 0.01, 0.02, 0.025, 0.03, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3)
# The share of each batch that is split equally.
_MIXES = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.5)
# So many batches are enough to rank the candidates.
_RANKED_BATCHES = 60
_CHECK = "That is only a suggestion: check it in the code that ran."


def _with_floors(bandit: Bandit) -> Iterator[tuple[Bandit, list[str]]]:
    policy = bandit.policy
    arms = bandit.arms
    rule = "clip" if arms == 2 else "rescale"
    options = [(0.0, rule, "no floor")] * bool(policy.floor)
    options += [
        (floor, rule, f"a floor (floor: {floor:g}, floor_rule: {rule})") for floor in _FLOORS if floor * arms < 1
    ]
    options += [
        (mix / arms, "mix", f"a {mix:.0%} uniform mix (floor: {mix / arms:.4g}, floor_rule: mix)") for mix in _MIXES
    ]
    yield bandit, []
    for floor, floor_rule, words in options:
        if (floor, floor_rule) != (policy.floor, policy.floor_rule):
            changed = policy.model_copy(update={"floor": floor, "floor_rule": floor_rule, "floor_decay": 0.0})
            yield replace(bandit, policy=changed), [words]


def _candidates(bandit: Bandit, batches: int) -> Iterator[tuple[Bandit, list[str]]]:
    delays = {bandit.delay, *(each for each in _DELAYS if each < batches - 1)}
    openings = {bandit.opening, *(each for each in _OPENINGS if each < batches)}
    for delay, opening in product(sorted(delays), sorted(openings)):
        words = [f"{'a' if delay else 'no'} lag (design.delay: {delay})"] * (delay != bandit.delay)
        words += [f"an opening phase (design.opening_batches: {opening})"] * (opening != bandit.opening)
        timed = replace(bandit, delay=delay, opening=opening)
        floors = _with_floors(timed) if len(words) < 2 else [(timed, [])]
        yield from ((each, words + more) for each, more in floors if words or more)


def suggestion(
    bandit: Bandit, count: Array, decisions_of: Callable[[Bandit], list[Decision]], fits: Callable[[Bandit], bool]
) -> str:
    """The fewest changes to the design with which the log would pass. `count` is batches by arms."""
    count = count[:_RANKED_BATCHES]
    size = count.sum(axis=1, keepdims=True)
    bare = bandit.policy.model_copy(update={"floor": 0.0})
    unfloored: dict[tuple[int, int], list[Decision]] = {}

    def deviance(candidate: Bandit) -> float:
        timing = candidate.delay, candidate.opening
        if timing not in unfloored:
            unfloored[timing] = decisions_of(replace(candidate, policy=bare))[: len(count)]
        shares = [
            each.shares if batch < candidate.equal_batches else candidate.policy.floored(each.shares, batch)
            for batch, each in enumerate(unfloored[timing])
        ]
        return float(special.kl_div(count, np.maximum(size * np.hstack(shares).T, 1e-6)).sum())

    candidates = list(_candidates(bandit, len(count)))
    for changes in (1, 2):
        if ranked := [each for each in candidates if len(each[1]) == changes]:
            best, words = min(ranked, key=lambda each: deviance(each[0]))
            if fits(best):
                return f"The log would fit with {' and '.join(words)}. {_CHECK}"
    return "No lag, floor, uniform mix or opening phase makes the log fit."

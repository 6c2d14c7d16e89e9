"""Sources of outcomes for rerunning a bandit. Each gives a batch's sums without drawing its units where it can."""

import numpy as np

from seqinfer.bandits.engine import Sampler
from seqinfer.numerics import Array


def normal(means: Array, sds: Array, rng: np.random.Generator, *, squares: bool = False) -> Sampler:
    """Normal outcomes. A cell's sum is normal, and its sum of squares about its own mean chi-square."""

    def draw(counts: Array) -> tuple[Array, Array | None]:
        total = counts * means + sds * np.sqrt(counts) * rng.standard_normal(counts.shape)
        if not squares:
            return total, None
        return total, total * total / np.maximum(counts, 1e-300) + sds**2 * 2 * rng.standard_gamma(
            np.maximum(counts - 1, 0) / 2
        )

    return draw


def bernoulli(rates: Array, rng: np.random.Generator) -> Sampler:
    """Independent binary outcomes at these rates."""

    def draw(counts: Array) -> tuple[Array, Array | None]:
        total = rng.binomial(counts.astype(np.int64), rates).astype(float)
        return total, total

    return draw


def poisson(means: Array, rng: np.random.Generator, dispersion: float = 1.0) -> Sampler:
    """Counts whose variance is `dispersion` times their mean: Poisson, or negative binomial if that is over 1."""

    def draw(counts: Array) -> tuple[Array, Array | None]:
        expected = counts * means
        if dispersion > 1:
            expected = rng.gamma(expected / (dispersion - 1), dispersion - 1)
        total = rng.poisson(expected).astype(float)
        within = dispersion * np.maximum(counts - 1, 0) * total / np.maximum(counts, 1)
        return total, total * total / np.maximum(counts, 1) + within

    return draw


def urn(events: int, units: int, trials: int, rng: np.random.Generator) -> Sampler:
    """Binary outcomes shuffled: draws without replacement from the pooled outcomes."""
    good = np.full(trials, events)
    bad = np.full(trials, units - events)

    def draw(counts: Array) -> tuple[Array, Array | None]:
        total = np.empty(counts.shape)
        for arm, taken in enumerate(counts.astype(np.int64)):
            total[arm] = events = rng.hypergeometric(good, bad, taken)
            good[:] = good - events
            bad[:] = bad - (taken - events)
        return total, total

    return draw


def permuted_sampler(deck: Array, means: Array, sds: Array | float, *, squares: bool) -> Sampler:
    """Deal each trial's row of `deck` to the arms in turn, as outcomes mean + sd * card."""
    trials, width = deck.shape
    sums = [np.zeros((trials, width + 1)) for _ in range(1 + squares)]
    for power, running in enumerate(sums):
        np.cumsum(deck * deck if power else deck, axis=1, out=running[:, 1:])
    position = np.arange(trials) * (width + 1)

    def draw(counts: Array) -> tuple[Array, Array | None]:
        edges = np.vstack([position, position + counts.astype(np.intp).cumsum(axis=0)])
        position[:] = edges[-1]
        first, *second = (np.diff(running.ravel()[edges], axis=0) for running in sums)
        total = counts * means + sds * first
        return total, counts * means**2 + 2 * means * sds * first + sds**2 * second[0] if squares else None

    return draw

"""Root finding, log-scale probabilities and seeded streams.

scipy.optimize and scipy.stats would add most of a second to every start, and scipy's logsumexp costs more than the
integrals that call it, so the few pieces needed are here.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from seqinfer.errors import SolverError

Array = NDArray[Any]
INF = math.inf
LOG_HALF = math.log(0.5)

# glibc hands large freed blocks back to the system, so each temporary array would fault its pages in afresh: a
# quarter of a simulation's time. Freeing one block this big, never touched, raises the size at which it does so.
np.empty(30 * 2**20, np.uint8)


def solve(
    rising: Callable[[float], float],
    guess: float,
    step: float,
    *,
    tolerance: float = 1e-9,
    low: float = -INF,
    high: float = INF,
) -> float:
    """The root of an increasing function, to `tolerance * step`; -inf or inf if it lies beyond `low` or `high`."""
    near = min(max(guess, low), high)
    at_near = _checked(rising, near)
    if at_near == 0:
        return near
    way = -1.0 if at_near > 0 else 1.0
    reach = step
    for _ in range(200):
        far = min(max(near + way * reach, low), high)
        at_far = _checked(rising, far)
        if way * at_far >= 0:
            return refine(rising, near, at_near, far, at_far, tolerance * step)
        if far in (low, high):
            return way * INF
        near = far
        at_near = at_far
        reach = 2 * reach
    raise SolverError("A root search found no change of sign.")


def refine(function: Callable[[float], float], a: float, fa: float, b: float, fb: float, width: float) -> float:
    """Narrow a bracket to `width` by Chandrupatla's method: inverse quadratic steps where safe, else bisection."""
    share = fa / (fa - fb) if math.isfinite(fa - fb) else 0.5
    for _ in range(200):
        best = a if abs(fa) < abs(fb) else b
        least = (width + 4e-16 * abs(best)) / abs(b - a) / 2
        if least >= 0.5 or fa == 0 or fb == 0:
            return best
        x = a + min(max(share, least), 1 - least) * (b - a)
        fx = _checked(function, x)
        if (fx > 0) == (fa > 0):
            c = a
            fc = fa
        else:
            c = b
            fc = fb
            b = a
            fb = fa
        a = x
        fa = fx
        share = 0.5
        if math.isfinite(fa + fb + fc) and fc != fa:
            along = (a - b) / (c - b)
            rise = (fa - fb) / (fc - fb)
            if rise * rise < along and (1 - rise) * (1 - rise) < 1 - along:
                share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    raise SolverError("A root search did not converge.")


def _checked(function: Callable[[float], float], x: float) -> float:
    value = float(function(x))
    if math.isnan(value):
        raise SolverError("A root search met a probability that could not be computed.")
    return value


def bisect(holds: Callable[[Array], Array], inside: Array, outside: Array, steps: int = 48) -> Array:
    """Elementwise, the point between `inside` and `outside` at which a condition stops holding."""
    for _ in range(steps):
        middle = (inside + outside) / 2
        good = holds(middle)
        inside = np.where(good, middle, inside)
        outside = np.where(good, outside, middle)
    return (inside + outside) / 2


def descend(convex: Callable[[Array], Array], outer: Array, lowest: Array, wanted: Array) -> Array:
    """Elementwise, where a convex function falls to 0 between `outer` and its minimum at `lowest`.

    From outside, Newton's method cannot overshoot the root of a convex function.
    """
    x = outer
    for _ in range(100):
        nudge = 1e-6 * (x - lowest)
        here, there = convex(np.stack([x, x + nudge]))
        step = np.where(wanted & (here > 0) & (there > here), nudge * here, 0.0) / np.maximum(there - here, 1e-300)
        if (np.abs(step) <= 1e-5 * np.abs(nudge)).all():
            break
        x = np.where(np.abs(step) < np.abs(x - lowest), x - step, (x + lowest) / 2)
    return x


def log_of(value: float) -> float:
    """The log, and -inf for 0."""
    return math.log(value) if value > 0 else -INF


def fails_to_rise(values: Array) -> bool:
    """Whether any value is no more than the one before it, or the first no more than 0."""
    return any(now <= before for before, now in pairwise([0, *values.tolist()]))


def log_sum(terms: Array) -> float:
    """log(sum(exp(terms))), without overflow."""
    top = float(np.maximum.reduce(terms, initial=-INF))
    return top if top == -INF else top + math.log(np.add.reduce(np.exp(terms - top)))


def log_difference(larger: Any, smaller: Any) -> Array:
    """log(exp(larger) - exp(smaller)), and -inf where that difference is not positive."""
    with np.errstate(all="ignore"):
        return np.where(larger > smaller, larger + np.log(-np.expm1(smaller - larger)), -INF)


def log_normal_mass(low: Array, high: Array) -> Array:
    """log P(low < Z < high), accurate in both tails."""
    flip = low > -high
    return log_difference(special.log_ndtr(np.where(flip, -low, high)), special.log_ndtr(np.where(flip, -high, low)))


def z_of(log_upper_tail: float) -> float:
    """The normal deviate whose upper tail has this log."""
    return -float(special.ndtri_exp(min(log_upper_tail, 0.0)))


def normal_cutoff(upper_tail: float) -> float:
    """The normal deviate with this upper tail."""
    return -float(special.ndtri(upper_tail))


def log_p_of(z: float, side: int) -> float:
    """The log p-value of a standard normal statistic; `side` is 1 for greater, -1 for less and 0 for two-sided."""
    return float(special.log_ndtr(-side * z) if side else special.log_ndtr(-abs(z)) - LOG_HALF)


def t_to_z(t: Any, df: Any) -> Array:
    """The normal deviate with the same tail area as Student's t."""
    t, df = np.broadcast_arrays(np.asarray(t, float), np.asarray(df, float))
    tail = special.stdtr(df, -np.abs(t))
    # Where the tail underflows, this approximation is good to a part in a thousand.
    far = np.sqrt((df - 0.5) * np.log1p(t * t / df))
    return np.sign(t) * np.where(tail > 1e-300, -special.ndtri(np.maximum(tail, 1e-300)), far)


def z_to_t(z: Any, df: Any) -> Array:
    """The inverse of t_to_z."""
    tail = special.ndtr(-np.abs(z))
    return np.where(np.isinf(z), z, -np.sign(z) * special.stdtrit(df, np.maximum(tail, 1e-100)))


def stream(seed: int, *key: int) -> np.random.Generator:
    """An independent generator for each key, so that an answer does not depend on how work is divided."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def blocks(total: int, size: int) -> Iterator[tuple[int, int]]:
    """The number and size of each block of `total` draws."""
    for index, start in enumerate(range(0, total, size)):
        yield index, min(size, total - start)

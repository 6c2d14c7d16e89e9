"""One stage's test that no arm of a set beats the control, for every set at once. Each test's result is a z.

A set is numbered by its bits: arm i is in set s if s has the bit 2^i.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from seqinfer.numerics import INF, Array, z_to_t

#: The z of a p-value of 1. No later stage can make up for it.
HOPELESS = -1e3
# The integrals run this many sds out, in steps that the trapezoidal rule turns into about eight digits.
_REACH, _STEP = 7.0, 0.5
# Past this z, Dunnett's p-value is Bonferroni's to more digits than are shown.
_FAR = 25.0
# A z adjusted for all the arms is a smooth function of the arm's own, and is interpolated over this range.
_RANGE, _DEGREE = (-4.0, 10.0), 28


@dataclass(frozen=True)
class Comparisons:
    """The arms that one stage holds, each against the same control."""

    #: Each arm's own normal deviate, with high values against the null.
    z: Array
    #: The control's share in the variance of each comparison, which is what correlates them.
    shared: Array
    #: The degrees of freedom of one variance that all of them use, if they do.
    df: float | None = None


def _over_sets(values: Array, join: Callable[[Array, Array], Array], empty: float) -> Array:
    """For each set, its members' rows joined."""
    joined = np.full((1, *values.shape[1:]), empty)
    for value in values:
        joined = np.concatenate([joined, join(joined, value)])
    return joined


def _z_of(log_p: Array) -> Array:
    return np.maximum(-special.ndtri_exp(np.minimum(log_p, 0.0)), HOPELESS)


def bonferroni_z(z: Array, count: Array | float) -> Array:
    """The z of `count` times the p-value."""
    return _z_of(special.log_ndtr(-z) + np.log(np.maximum(count, 1)))


def _renumbered(values: Array, order: Array) -> Array:
    """Values for sets whose bits follow `order`, as values for sets in the arms' own order."""
    numbers = _over_sets(2 ** np.argsort(order), np.add, 0).astype(np.intp)
    return values[numbers]


def bonferroni(stage: Comparisons) -> Array:
    return bonferroni_z(_over_sets(stage.z, np.maximum, -INF), _over_sets(np.ones(len(stage.z)), np.add, 0))


def simes(stage: Comparisons) -> Array:
    """The least of count x p / rank. It holds its level since the comparisons are positively correlated."""
    order = np.argsort(-stage.z, kind="stable")
    least = np.full(1, INF)
    count = np.zeros(1)
    for log_p in special.log_ndtr(-stage.z[order]).tolist():
        least = np.concatenate([least, np.minimum(least, log_p - np.log(count + 1))])
        count = np.concatenate([count, count + 1])
    return _renumbered(_z_of(least + np.log(np.maximum(count, 1))), order)


def _log_under(stage: Comparisons, z: float) -> tuple[Array, Array]:
    """Arms by nodes: the log chance that an arm's deviate is under z, given the control's error and the variance.

    The nodes' weights come with it.
    """
    loading = np.sqrt(stage.shared)
    own = np.sqrt(np.maximum(1 - stage.shared, 1e-4))
    step = _STEP * min(float((own / np.maximum(loading, 1e-9)).min()), 1.0)
    control = np.arange(-_REACH + min(z, 0.0), _REACH + max(z, 0.0), step)
    weights = step * np.exp(-(control**2) / 2) / math.sqrt(2 * math.pi)
    cuts = np.array([z])
    if stage.df is not None:
        t = float(z_to_t(z, stage.df))
        ratios, chances = _sd_ratios(stage.df, t)
        cuts = t * ratios
        weights = np.outer(chances, weights).ravel()
    deviates = (cuts[:, None] - loading[:, None, None] * control) / own[:, None, None]
    return special.log_ndtr(deviates.reshape(len(own), -1)), weights


def _sd_ratios(df: float, t: float) -> tuple[Array, Array]:
    """Nodes and weights for the estimated sd over the true one. A t far out comes mostly from a small one."""
    sd = 1 / math.sqrt(2 * df)
    lowest = -math.log1p(t * t / df) / 2 - max(_REACH * sd, 20 / df)
    logs = np.arange(lowest, _REACH * sd, min(0.8 * sd, 0.2))
    density = np.exp(df * (logs - np.expm1(2 * logs) / 2))
    return np.exp(logs), density / density.sum()


def dunnett(stage: Comparisons) -> Array:
    """The chance that the largest deviate of the set would be as large, by the multivariate normal or t law."""
    order = np.argsort(stage.z, kind="stable")
    p_values = [np.ones(1)]
    for rank, arm in enumerate(order.tolist()):
        # The sets whose largest deviate is this arm's: it, with any of those below it.
        log_under, weights = _log_under(stage, float(np.clip(stage.z[arm], -_REACH, _FAR)))
        half = rank // 2
        lower_half = _over_sets(log_under[order[:half]], np.add, 0.0) + log_under[arm]
        upper_half = _over_sets(log_under[order[half:rank]], np.add, 0.0)
        # 1 - ab = (1 - a) + a (1 - b), which keeps the digits of a small p-value.
        first = -np.expm1(lower_half) @ weights
        p_values.append((first - np.expm1(upper_half) @ (np.exp(lower_half) * weights).T).ravel())
    with np.errstate(divide="ignore"):
        exact = _renumbered(_z_of(np.log(np.concatenate(p_values))), order)
    largest = _over_sets(stage.z, np.maximum, -INF)
    least = bonferroni(stage)
    return np.where(largest < _FAR, np.clip(exact, least, np.maximum(largest, least)), least)


def single_step(stage: Comparisons, test: str) -> Callable[[Array], Array]:
    """The function from an arm's own z to that of the test of all the arms, if that arm's were the largest.

    Simes's test has no such form, so it gets Bonferroni's.
    """
    count = len(stage.z)
    if test != "dunnett" or count == 1:
        return lambda z: bonferroni_z(z, count)

    def exact(z: float) -> float:
        log_under, weights = _log_under(stage, z)
        log_all = log_under.sum(axis=0)
        over = float(-np.expm1(log_all) @ weights)
        return -float(special.ndtri(over)) if over < 0.5 else float(special.ndtri(np.exp(log_all) @ weights))

    shift = np.polynomial.Chebyshev.interpolate(lambda nodes: np.array([exact(z) - z for z in nodes]), _DEGREE, _RANGE)
    return lambda z: z + shift(np.clip(z, *_RANGE))


#: By the names that `design.intersection` takes.
TESTS: dict[str, Callable[[Comparisons], Array]] = {"dunnett": dunnett, "simes": simes, "bonferroni": bonferroni}


def of_all_arms(values: Array, present: Array) -> Array:
    """Values for sets of the arms that are present, as those for sets of all arms, each by its members present."""
    return values[_over_sets(np.where(present, 2 ** (present.cumsum() - 1.0), 0), np.add, 0).astype(np.intp)]


def least_over_sets(values: Array) -> Array:
    """For each arm, the least value among the sets that hold it."""
    arms = len(values).bit_length() - 1
    return np.array([values.reshape(-1, 2, 2**arm)[:, 1].min() for arm in range(arms)])

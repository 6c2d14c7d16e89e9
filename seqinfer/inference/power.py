"""Critical values, the power of the test that was run, and the envelopes above it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from seqinfer.inference.by_look import ByLook
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.orderings import Ordering, Rejection, Stagewise, stopping
from seqinfer.laws.base import Law, Region, StoppingLaw
from seqinfer.laws.sampled import Sample
from seqinfer.laws.statistics import DiscreteMixture, Statistic, TwoPoint
from seqinfer.numerics import INF, Array, normal_cutoff, solve, z_of

_GRID_POINTS = 6
#: The error of a power from an exact law.
EXACT_ERROR = 1e-6


@dataclass(frozen=True)
class Curves:
    """Each array has one entry an effect, unless it says otherwise."""

    test: Array
    envelope: Array
    error: float
    two_sided_envelope: Array | None = None
    #: Effects by looks: the chance of stopping, and of stopping and rejecting with the best test of this spending.
    stopping: Array | None = None
    spending_envelope: Array | None = None
    threshold: float | None = None
    #: By look, on the z scale: a trial that stops there is rejected at or outside these.
    lower: Array | None = None
    upper: Array | None = None
    #: The stage-wise test rejects a stop at the boundary with less information than this.
    critical_information: float | None = None


def default_effects(unit: float, hypothesis: Hypothesis) -> list[float]:
    """Round steps away from the null that span the power curve."""
    raw = 0.75 * unit
    power = 10.0 ** math.floor(math.log10(raw))
    step = power * min((1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10), key=lambda nice: abs(math.log(nice * power / raw)))
    effects = [hypothesis.null + (hypothesis.side or 1) * step * count for count in range(1, _GRID_POINTS + 1)]
    return [effect for effect in effects if hypothesis.low < effect < hypothesis.high]


def best_power(law: Law, statistic: Statistic, effects: tuple[float, ...], alpha: float) -> float:
    """The most power, on average over `effects`, of any test of this level; `statistic` is their log likelihood ratio.

    By duality the bound is min over c of P1(T >= c) + exp(c) (alpha - P0(T >= c)). That form allows for ties, and an
    error in c costs only its square.
    """
    tail = law.tail(statistic)
    target = normal_cutoff(alpha)
    cutoff = max(
        solve(lambda c: z_of(tail(statistic.null, c)) - target, 0.0, 1.0, tolerance=law.tolerance**0.5 / 10, low=-40),
        -40,
    )
    power = sum(math.exp(tail(effect, cutoff)) for effect in effects) / len(effects)
    return min(max(power + math.exp(cutoff) * (alpha - math.exp(tail(statistic.null, cutoff))), alpha), 1.0)


def envelope(law: Law, null: float, effect: float, alpha: float) -> float:
    return best_power(law, DiscreteMixture(null, (effect - null,)), (effect,), alpha) if effect != null else alpha


def _two_sided_envelope(law: Law, null: float, effect: float, alpha: float) -> float:
    # The law is symmetric, so power at the mirror image of the effect is the same.
    return best_power(law, TwoPoint(null, effect - null), (effect,), alpha) if effect != null else alpha


def curves(
    law: Law, rejection: Rejection, hypothesis: Hypothesis, effects: list[float], *, symmetric: bool = False
) -> Curves:
    null = hypothesis.null
    alpha = hypothesis.alpha
    bounds: list[Callable[[float], float]] = [rejection.power, lambda effect: envelope(law, null, effect, alpha)]
    if symmetric and not hypothesis.side:
        bounds.append(lambda effect: _two_sided_envelope(law, null, effect, alpha))
    test, best, *two_sided = (
        np.array([[bound(effect) for bound in bounds] for effect in effects]).reshape(-1, len(bounds)).T
    )
    error = 1.2 / math.sqrt(len(law.score)) if isinstance(law, Sample) else EXACT_ERROR
    # Where a test attains its envelope, numerical error could put it a hair above.
    test = np.minimum(test, 1.0)
    best, *two_sided = (
        np.where(test - bound < 3 * error, np.maximum(bound, test), bound) for bound in (best, *two_sided)
    )
    return Curves(test, best, error, two_sided[0] if two_sided else None, threshold=rejection.threshold)


def plug_in_level(hypothesis: Hypothesis, df: float | None) -> float:
    """The level in the limit experiment that becomes alpha once an estimated variance is allowed for."""
    if df is None:
        return hypothesis.alpha
    sides = 1 if hypothesis.side else 2
    return max(sides * float(special.ndtr(special.stdtrit(df, hypothesis.alpha / sides))), 1e-200)


def stopping_curves(
    ordering: Ordering,
    law: Law,
    hypothesis: Hypothesis,
    effects: list[float],
    level: float,
    *,
    symmetric: bool,
    by_look: bool,
) -> Curves:
    law = stopping(law)
    rejection = ordering.rejection(law, hypothesis.null, hypothesis.side, level)
    found = curves(law, rejection, hypothesis, effects, symmetric=symmetric)
    if by_look and rejection.region:
        lower, upper = _thresholds(law, rejection.region)
        found = replace(found, lower=lower, upper=upper)
    if isinstance(ordering, Stagewise) and not by_look:
        piece, position = law.stagewise_cut(
            hypothesis.null, level if hypothesis.side else level / 2, hypothesis.side or 1
        )
        if (piece - len(law.pieces.start) // 2) * (hypothesis.side or 1) > 0:
            found = replace(found, critical_information=float(law.pieces.point(np.array(position))[1][piece]))
    if isinstance(ordering, ByLook) and effects:
        pieces = law.pieces
        ways = {1 if effect >= hypothesis.null else -1 for effect in effects}
        best = {way: ordering.region(law, hypothesis.null, way, level) for way in ways}
        stops = [law.log_mass(effect, pieces.start, pieces.end) for effect in effects]
        wins = [law.log_region(effect, best[1 if effect >= hypothesis.null else -1]) for effect in effects]
        stopped, won = (np.array([np.bincount(pieces.look, np.exp(row)) for row in rows]) for rows in (stops, wins))
        found = replace(found, stopping=stopped, spending_envelope=won)
    return found


def _thresholds(law: StoppingLaw, region: Region) -> tuple[Array, Array]:
    pieces = law.pieces
    last = len(law.pieces.look) // 2
    first = np.maximum(region.low, pieces.start)
    final = np.minimum(region.high, pieces.end)
    lower, upper = np.zeros((2, last + 1))
    for look in range(last + 1):
        kept = (pieces.look == look) & (first < final)
        below, above = (pieces.end[look], pieces.start[2 * last - look]) if look < last else (0.0, 0.0)
        low, high = (first[kept].min(), final[kept].max()) if kept.any() else (below, above)
        # No trial stops between the bounds, so a threshold there is stated as the bound itself.
        lower[look] = below if look < last and below <= low <= above else low
        upper[look] = above if look < last and below <= high <= above else high
    sd = np.sqrt(pieces.information[: last + 1])
    return lower / sd, upper / sd


def expected_information(law: StoppingLaw, effect: float) -> float:
    """The mean information at the stop."""
    pieces = law.pieces
    if not pieces.information_slope.any():
        return float((np.exp(law.log_mass(effect, pieces.start, pieces.end)) * pieces.information).sum())
    # The mean is the integral of the chance of still running, taken by Gauss-Legendre in log time.
    nodes, weights = np.polynomial.legendre.leggauss(60)
    span = math.log(1e6)
    times = pieces.information[1] * np.exp(span * (nodes - 1) / 2)
    regions = (Region(np.array([time, -INF, -INF]), np.array([INF, INF, -time])) for time in times)
    running = np.array([1 - np.exp(law.log_region(effect, region)).sum() for region in regions])
    return float(pieces.information[1] / 1e6 + span / 2 * (weights * running * times).sum())

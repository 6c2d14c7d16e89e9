"""Critical values, the power of the test that was run, and the envelopes above it."""

import math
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

# Six steps of three quarters of a standard error take a fixed design's power from 12% to 99%.
_GRID_POINTS, _GRID_STEP = 6, 0.75
_ROUND_NUMBERS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
# A power from n reweighted draws has a standard error of at most about this over sqrt(n).
_SAMPLE_ERROR = 1.2
# A likelihood ratio of exp(-40) adds nothing that a float can hold to a power near 1.
_LOWEST_CUTOFF = -40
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
    #: Among many arms: the bound on tests that treat the arms alike.
    symmetric_envelope: Array | None = None


def default_effects(unit: float, hypothesis: Hypothesis) -> list[float]:
    """Round steps away from the null that span the power curve. `unit` is the effect that the design can just find."""
    wanted = _GRID_STEP * unit
    magnitude = 10.0 ** math.floor(math.log10(wanted))
    step = magnitude * min(_ROUND_NUMBERS, key=lambda number: abs(math.log(number * magnitude / wanted)))
    effects = [hypothesis.null + (hypothesis.side or 1) * step * count for count in range(1, _GRID_POINTS + 1)]
    return [effect for effect in effects if hypothesis.low < effect < hypothesis.high]


def best_power(law: Law, statistic: Statistic, effects: tuple[float, ...], alpha: float) -> float:
    """The most power, on average over `effects`, of any test of this level; `statistic` is their log likelihood ratio.

    By duality the bound is min over c of P1(T >= c) + exp(c) (alpha - P0(T >= c)). That form allows for ties, and an
    error in c costs only its square.
    """
    tail = law.tail(statistic)
    target = normal_cutoff(alpha)
    tolerance = law.tolerance**0.5 / 10
    cutoff = solve(lambda c: z_of(tail(statistic.null, c)) - target, 0.0, 1.0, tolerance=tolerance, low=_LOWEST_CUTOFF)
    cutoff = max(cutoff, _LOWEST_CUTOFF)
    power = sum(math.exp(tail(effect, cutoff)) for effect in effects) / len(effects)
    return min(max(power + math.exp(cutoff) * (alpha - math.exp(tail(statistic.null, cutoff))), alpha), 1.0)


def envelope(law: Law, null: float, effect: float, alpha: float) -> float:
    """The Neyman-Pearson bound: the most power that any test of this level has at this effect."""
    return best_power(law, DiscreteMixture(null, (effect - null,)), (effect,), alpha) if effect != null else alpha


def _two_sided_envelope(law: Law, null: float, effect: float, alpha: float) -> float:
    # The law is symmetric, so power at the mirror image of the effect is the same.
    return best_power(law, TwoPoint(null, effect - null), (effect,), alpha) if effect != null else alpha


def curves(
    law: Law, rejection: Rejection, hypothesis: Hypothesis, effects: list[float], *, symmetric: bool = False
) -> Curves:
    """The power of a test that rejects so, and the envelopes. A `symmetric` design also gets the two-sided one."""
    null = hypothesis.null
    alpha = hypothesis.alpha
    error = _SAMPLE_ERROR / math.sqrt(len(law.score)) if isinstance(law, Sample) else EXACT_ERROR
    bounds = [envelope, _two_sided_envelope] if symmetric and not hypothesis.side else [envelope]
    # One effect at a time, since a sample keeps the weights of only the last few.
    rows = [[rejection.power(effect), *(bound(law, null, effect, alpha) for bound in bounds)] for effect in effects]
    columns: Array = np.array(rows).reshape(-1, 1 + len(bounds)).T
    test = np.minimum(columns[0], 1.0)

    def above_test(bound: Array) -> Array:
        # Where a test attains its envelope, numerical error could put it a hair above.
        return np.where(test - bound < 3 * error, np.maximum(bound, test), bound)

    two_sided = above_test(columns[2]) if len(bounds) > 1 else None
    return Curves(test, above_test(columns[1]), error, two_sided, threshold=rejection.threshold)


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
    """`curves` for a stopping rule, with its critical values: `by_look` on z, or else as a time.

    `level` is alpha as the limit experiment must have it, given any estimated variance.
    """
    law = stopping(law)
    rejection = ordering.rejection(law, hypothesis.null, hypothesis.side, level)
    power = curves(law, rejection, hypothesis, effects, symmetric=symmetric)
    if by_look and rejection.region:
        lower, upper = _thresholds(law, rejection.region)
        power = replace(power, lower=lower, upper=upper)
    if isinstance(ordering, Stagewise) and not by_look:
        power = replace(power, critical_information=_critical_information(law, hypothesis, level))
    if isinstance(ordering, ByLook) and effects:
        stopped, won = _by_look(ordering, law, hypothesis.null, effects, level)
        power = replace(power, stopping=stopped, spending_envelope=won)
    return power


def _critical_information(law: StoppingLaw, hypothesis: Hypothesis, level: float) -> float | None:
    """The latest stop at the boundary that the stage-wise test rejects; None if it also rejects some other end."""
    way = hypothesis.side or 1
    piece, position = law.stagewise_cut(hypothesis.null, level / hypothesis.sides, way)
    last_look = len(law.pieces.start) // 2
    if (piece - last_look) * way <= 0:
        return None
    return float(law.pieces.point(np.array(position))[1][piece])


def _by_look(
    ordering: ByLook, law: StoppingLaw, null: float, effects: list[float], level: float
) -> tuple[Array, Array]:
    """Effects by looks: the chance of stopping; and of stopping and rejecting, for the best test toward the effect."""
    pieces = law.pieces
    ways = [1 if effect >= null else -1 for effect in effects]
    best = {way: ordering.region(law, null, way, level) for way in set(ways)}
    log_stops = [law.log_mass(effect, pieces.start, pieces.end) for effect in effects]
    log_wins = [law.log_region(effect, best[way]) for effect, way in zip(effects, ways, strict=True)]
    stopped, won = (np.array([np.bincount(pieces.look, np.exp(row)) for row in rows]) for rows in (log_stops, log_wins))
    return stopped, won


def _thresholds(law: StoppingLaw, region: Region) -> tuple[Array, Array]:
    """By look, the z at or outside which a trial that stops there is rejected."""
    pieces = law.pieces
    last = pieces.ranked // 2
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

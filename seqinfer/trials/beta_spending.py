"""Futility bounds that spend the type II error (Jennison and Turnbull, 2000, ch. 7), pointing upward.

The drift is the mean of z at fraction 1 under the alternative. It is the one at which the futility bound of the
planned last look meets the efficacy bound, and it stays so however the looks then fall.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from seqinfer.errors import DesignError
from seqinfer.numerics import INF, Array, normal_cutoff, solve
from seqinfer.trials.boundaries import Boundary, Walk, efficacy_bounds, log_spends

# A look far later than planned can have more beta to spend than there are trials left. Its futility bound is then
# this far under the efficacy bound, so that the two stay in order.
_LEAST_GAP = 1e-4
# A bound this many sds under the mean of z stops no trial that a float could count.
_FAR_BELOW = 37.0


@dataclass(frozen=True)
class BetaSpending:
    #: The efficacy boundary, without futility bounds.
    efficacy: Boundary
    #: The spending function, as a one-sided boundary whose level is beta.
    spending: Boundary
    binding: bool


class _Alternative(Walk):
    """The paths still running, seen under the drift."""

    def __init__(self, boundary: Boundary, fractions: tuple[float, ...], drift: float) -> None:
        super().__init__(boundary, fractions, drift)
        self.drift = drift

    def chance_under(self, bound: float) -> float:
        """The chance of reaching the present look and stopping at this futility bound."""
        front = self.front
        fraction = self.fractions[self.look]
        gain = fraction - front.information
        weights = np.exp(front.log_weights + self.drift * (front.nodes - self.drift * front.information / 2))

        def under(z: float) -> float:
            steps = z * math.sqrt(fraction) - front.nodes - self.drift * gain
            return float((weights * special.ndtr(steps / math.sqrt(gain))).sum())

        return under(bound) - under(-bound) if self.boundary.inner else under(bound)

    def futility_bound(self, spend: float, efficacy: float) -> float:
        if spend <= 0:
            return -INF
        mean = self.drift * math.sqrt(self.fractions[self.look])
        low = 0.0 if self.boundary.inner else mean - _FAR_BELOW
        high = min(efficacy, mean + _FAR_BELOW) - _LEAST_GAP
        guess = mean - normal_cutoff(spend)
        return min(solve(lambda bound: self.chance_under(bound) / spend - 1, guess, 0.3, low=low, high=high), high)


def _solved(plan: BetaSpending, fractions: tuple[float, ...], drift: float) -> tuple[Array, float]:
    """The interim futility bounds, and by how much the type II error falls short of beta.

    If they bind, each look's efficacy bound spends its alpha among the trials that they leave.
    """
    efficacy = None if plan.binding else efficacy_bounds(plan.efficacy, fractions)
    alternative = _Alternative(plan.efficacy, fractions, drift)
    spends = np.exp(log_spends(plan.spending, fractions))
    futility: list[float] = []
    unspent = plan.spending.alpha
    for look, spend in enumerate(spends.tolist()):
        try:
            bound = (
                alternative.bound_for(log_spends(plan.efficacy, fractions)[look])
                if efficacy is None
                else float(efficacy[look])
            )
        except DesignError:
            # So few trials are left under the null that all of them may reject, and so may all under the drift.
            return np.array([*futility, *[-INF] * (len(spends) - look - 1)]), unspent
        if look + 1 == len(spends):
            break
        futility.append(alternative.futility_bound(spend, bound))
        unspent -= alternative.chance_under(futility[-1]) if futility[-1] > -INF else 0.0
        alternative.step(bound, futility[-1])
    return np.array(futility), unspent - alternative.chance_under(bound)


@lru_cache(maxsize=64)
def planned_drift(plan: BetaSpending, fractions: tuple[float, ...]) -> float:
    """The drift at which a trial with these looks has a type II error of beta."""
    fixed = normal_cutoff(plan.efficacy.alpha / plan.efficacy.sides) + normal_cutoff(plan.spending.alpha)
    drift = solve(lambda drift: _solved(plan, fractions, drift)[1], fixed, 0.1, low=0.0, high=3 * fixed)
    if not math.isfinite(drift):
        raise DesignError("design.futility", "no effect gives this type II error with these bounds. Change beta.")
    return drift


@lru_cache(maxsize=256)
def futility_bounds(plan: BetaSpending, fractions: tuple[float, ...], drift: float) -> tuple[float, ...]:
    """One bound for each interim look. None of them depends on a later look."""
    return tuple(_solved(plan, fractions, drift)[0].tolist())

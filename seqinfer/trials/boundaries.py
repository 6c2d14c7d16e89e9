"""Group-sequential boundary families on the z scale, pointing upward. `alpha` is the total over the sides."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from seqinfer.errors import DesignError
from seqinfer.laws.quadrature import ORIGIN, Front, Reach, advance
from seqinfer.numerics import INF, LOG_HALF, Array, log_difference, normal_cutoff, solve, z_of

# Each gives the log of one side's level spent by the information fraction t.
SPENDING: dict[str, Callable[[Array, float, float], Array]] = {
    "spend-obrien-fleming": lambda t, level, _: special.log_ndtr(-normal_cutoff(level / 2) / np.sqrt(t)) - LOG_HALF,
    "spend-pocock": lambda t, level, _: np.log(level * np.log1p((math.e - 1) * t)),
    "spend-power": lambda t, level, power: math.log(level) + power * np.log(t),
    "spend-hwang-shih-decani": lambda t, level, rate: np.log(
        level * (np.expm1(-rate * t) / math.expm1(-rate) if rate else t)
    ),
}
# The bound is proportional to t^(shape - 1/2).
_SHAPES = {"pocock": 0.5, "obrien-fleming": 0.0}
_HIGHEST = 100.0


@dataclass(frozen=True)
class Family:
    name: str
    alpha: float
    sides: int
    parameter: float = 0.0
    #: spend-custom: the share of alpha spent up to each look. Fixed interim bounds: those bounds.
    values: tuple[float, ...] = ()
    #: Binding futility bounds, one for each interim look.
    futility: tuple[float, ...] = ()

    @property
    def spends(self) -> bool:
        return self.name.startswith("spend")

    def lower(self, look: int, bound: float) -> float:
        return max(self.futility[look] if look < len(self.futility) else -INF, -bound if self.sides == 2 else -INF)


class _Walk:
    """The null law of z, followed look by look as the bounds are fixed."""

    def __init__(self, family: Family, fractions: tuple[float, ...]) -> None:
        self.family = family
        self.fractions = fractions
        self.look = 0
        self.front: Front = ORIGIN

    def log_crossing(self, bound: float) -> float:
        fraction = self.fractions[self.look]
        return self.front.log_above(fraction, bound * math.sqrt(fraction))

    def bound_for(self, log_level: float) -> float:
        """The bound that the paths still running cross with this probability."""
        if log_level == -INF:
            return INF
        target = z_of(log_level)
        if self.look == 0 or target > _HIGHEST:
            return target
        bound = solve(lambda z: z_of(self.log_crossing(z)) - target, target, 0.3, tolerance=1e-9, low=-10)
        if bound == -INF:
            raise DesignError("design.futility", "stops so many trials that alpha cannot be spent. Lower the bounds.")
        return bound

    def step(self, bound: float) -> bool:
        """Move past the present look; False if no path goes on."""
        now, following = self.fractions[self.look : self.look + 2]
        lower = self.family.lower(self.look, bound)
        sd = math.sqrt(now)
        if lower >= bound:
            return False
        self.front = advance(self.front, now, following, lower * sd, bound * sd, Reach())
        self.look += 1
        return True


def log_level(family: Family, fractions: tuple[float, ...], bounds: Array) -> float:
    """The log of the chance, under the null, of crossing one side's bounds."""
    walk = _Walk(family, fractions)
    total = -INF
    for look, bound in enumerate(bounds.tolist()):
        total = float(np.logaddexp(total, walk.log_crossing(bound)))
        if look + 1 == len(bounds) or not walk.step(bound):
            break
    return total


def _log_spends(family: Family, fractions: tuple[float, ...]) -> Array:
    level = family.alpha / family.sides
    with np.errstate(divide="ignore"):
        if family.name == "spend-custom":
            spent = np.log(level * np.array(family.values[: len(fractions)]))
        else:
            spent = SPENDING[family.name](np.minimum(fractions, 1.0), level, family.parameter)
    spent[-1] = math.log(level)
    return log_difference(spent, np.concatenate([[-INF], spent[:-1]]))


def _spending_bounds(family: Family, fractions: tuple[float, ...], looks: int) -> Array:
    walk = _Walk(family, fractions)
    bounds = []
    for log_spend in _log_spends(family, fractions)[:looks].tolist():
        bounds.append(walk.bound_for(log_spend))
        if len(bounds) < looks and not walk.step(bounds[-1]):
            raise DesignError("design.futility", f"at look {len(bounds)} is not below the efficacy bound. Lower it.")
    return np.array(bounds)


def _scaled_to_level(family: Family, fractions: tuple[float, ...], shape: Array) -> Array:
    target = normal_cutoff(family.alpha / family.sides)
    shape = shape / shape.min()
    return shape * solve(lambda c: z_of(log_level(family, fractions, c * shape)) - target, target, 0.3, low=0.01)


def _last_bound_fills(family: Family, fractions: tuple[float, ...], interim: Array) -> Array:
    """The given interim bounds, and a last bound that spends the rest of alpha; infinite if nothing is left."""
    walk = _Walk(family, fractions)
    spent = 0.0
    for bound in interim.tolist():
        spent += math.exp(walk.log_crossing(bound))
        if not walk.step(bound):
            raise DesignError("design.futility", f"at look {walk.look + 1} is not below the efficacy bound. Lower it.")
    left = family.alpha / family.sides - spent
    return np.append(interim, walk.bound_for(math.log(left)) if left > 0 else INF)


@lru_cache(maxsize=256)
def efficacy_bounds(family: Family, fractions: tuple[float, ...]) -> Array:
    if family.spends:
        return _spending_bounds(family, fractions, len(fractions))
    if family.name == "haybittle-peto":
        bounds = _last_bound_fills(family, fractions, np.full(len(fractions) - 1, family.parameter))
        if bounds[-1] == INF:
            raise DesignError("design.boundary", "the interim looks alone spend more than alpha. Raise parameter.")
        return bounds
    if family.name == "fixed":
        bounds = _last_bound_fills(family, fractions, np.array(family.values))
        return bounds if bounds[-1] < INF else _scaled_to_level(family, fractions, bounds)
    return _scaled_to_level(
        family, fractions, np.array(fractions) ** (_SHAPES.get(family.name, family.parameter) - 0.5)
    )


def _level(family: Family, fractions: tuple[float, ...], bounds: Array) -> float:
    return min(0.5, family.sides * math.exp(log_level(family, fractions, bounds)))


def repeated_p_value(family: Family, fractions: tuple[float, ...], look: int, z: float) -> float:
    """The least alpha at which the family's bound at this look is z or lower. 0.5 stands for 0.5 or more."""
    bounds = efficacy_bounds(family, fractions)
    if z <= 0.01 or bounds[look] == INF:
        return 0.5
    if not family.spends:
        through = bounds * (min(z, 40) / bounds[look])
        if family.name in ("haybittle-peto", "fixed"):
            # A larger alpha lowers only the last bound. One too small for the interim bounds raises those together.
            interim = np.array(family.values or [family.parameter] * (len(bounds) - 1))
            if look < len(interim) and z < interim[look]:
                return 0.5
            through = np.append(interim, z) if look == len(interim) else np.append(through[:-1], INF)
        return _level(family, fractions, through)

    def margin(log_alpha: float) -> float:
        return z - float(_spending_bounds(replace(family, alpha=math.exp(log_alpha)), fractions, look + 1)[-1])

    guess = math.log(family.alpha) + float(special.log_ndtr(-z) - special.log_ndtr(-bounds[look])) * fractions[look]
    return min(0.5, math.exp(max(solve(margin, guess, 0.3, tolerance=1e-7, low=-690, high=LOG_HALF), -690)))

"""Solving for group-sequential bounds on the z scale, pointing upward. `alpha` is the total over the sides."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from seqinfer.errors import DesignError, SolverError
from seqinfer.laws.quadrature import NO_HOLE, ORIGIN, Front, Reach, advance
from seqinfer.numerics import INF, LOG_HALF, Array, log_difference, normal_cutoff, solve, z_of
from seqinfer.trials.boundary_families import FAMILIES, BoundaryFamily

# Past this z, so little is spent that the earlier looks make no difference to a bound.
_HIGHEST = 100.0
#: The name of a boundary whose interim bounds are given as numbers.
GIVEN = "fixed"
# A repeated p-value of 0.5 stands for 0.5 or more, as in rpact. The least is the least that a float can hold.
_HIGHEST_P, _LOWEST_LOG_P = 0.5, -690
# Few paths would cross both of two boundaries, so each turn of solving them gains two digits or more.
_MOST_TURNS = 30


@dataclass(frozen=True)
class Boundary:
    """A family of bounds at one level."""

    #: A name in `FAMILIES`, or `GIVEN`.
    name: str
    alpha: float
    sides: int
    parameter: float = 0.0
    #: spend-custom: the share of alpha spent up to each look. Given interim bounds: those bounds.
    values: tuple[float, ...] = ()
    #: Binding futility bounds, one for each interim look.
    futility: tuple[float, ...] = ()
    #: Whether those are bounds on |z|.
    inner: bool = False
    #: The spending time of each look, where it is not the information fraction.
    times: tuple[float, ...] = ()
    #: The looks, counted from 0, with no efficacy test.
    skipped: tuple[int, ...] = ()

    @property
    def family(self) -> BoundaryFamily:
        return BoundaryFamily("given bounds") if self.name == GIVEN else FAMILIES[self.name]

    def interim_bounds(self, looks: int) -> Array:
        """For a family with neither a spending function nor a shape, whose last look spends what these leave."""
        bounds = np.array(self.values if self.name == GIVEN else [self.parameter] * (looks - 1), float)
        return np.where(self.tests(looks)[:-1], bounds, INF)

    def tests(self, looks: int) -> Array:
        """Whether each look has an efficacy test, as the last always has."""
        return np.array([look not in self.skipped or look == looks - 1 for look in range(looks)])

    def futility_at(self, look: int) -> float:
        return self.futility[look] if look < len(self.futility) else -INF


class Walk:
    """The null law of z, followed look by look as the bounds are fixed."""

    def __init__(self, boundary: Boundary, fractions: tuple[float, ...], drift: float = 0.0) -> None:
        """The grid also serves a mean of z at fraction 1 as high as `drift`."""
        self.boundary = boundary
        self.fractions = fractions
        self.look = 0
        self.front: Front = ORIGIN
        self._reach = Reach(high=drift)

    def log_crossing(self, bound: float) -> float:
        """The log chance of reaching the present look and being above the bound there."""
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

    def step(self, bound: float, futility: float | None = None) -> bool:
        """Move past the present look, which has the boundary's own futility bound or this one; False if all stop."""
        boundary = self.boundary
        now, following = self.fractions[self.look : self.look + 2]
        sd = math.sqrt(now)
        futility = boundary.futility_at(self.look) if futility is None else futility
        lower = max(-INF if boundary.inner else futility, -bound if boundary.sides == 2 else -INF)
        if max(lower, futility) >= bound:
            return False
        hole = (-futility * sd, futility * sd) if boundary.inner else NO_HOLE
        self.front = advance(self.front, now, following, lower * sd, bound * sd, self._reach, hole)
        self.look += 1
        return True


def log_level(boundary: Boundary, fractions: tuple[float, ...], bounds: Array) -> float:
    """The log of the chance, under the null, of crossing one side's bounds."""
    walk = Walk(boundary, fractions)
    total = -INF
    for look, bound in enumerate(bounds.tolist()):
        total = float(np.logaddexp(total, walk.log_crossing(bound)))
        if look + 1 == len(bounds) or not walk.step(bound):
            break
    return total


def log_spends(boundary: Boundary, fractions: tuple[float, ...]) -> Array:
    """The log of one side's level spent at each look. The last look spends whatever is left."""
    level = boundary.alpha / boundary.sides
    log_spent = boundary.family.log_spent
    with np.errstate(divide="ignore"):
        if log_spent is None:
            cumulative = np.log(level * np.array(boundary.values[: len(fractions)]))
        else:
            cumulative = log_spent(np.minimum(boundary.times or fractions, 1.0), level, boundary.parameter)
    cumulative[-1] = math.log(level)
    if boundary.skipped:
        # What a look does not spend is left for the next.
        cumulative = np.maximum.accumulate(np.where(boundary.tests(len(fractions)), cumulative, -INF))
    return log_difference(cumulative, np.concatenate([[-INF], cumulative[:-1]]))


def _spending_bounds(boundary: Boundary, fractions: tuple[float, ...], looks: int) -> Array:
    walk = Walk(boundary, fractions)
    bounds = []
    for log_spend in log_spends(boundary, fractions)[:looks].tolist():
        bounds.append(walk.bound_for(log_spend))
        if len(bounds) < looks and not walk.step(bounds[-1]):
            raise DesignError("design.futility", f"at look {len(bounds)} is not below the efficacy bound. Lower it.")
    return np.array(bounds)


def _scaled_to_level(boundary: Boundary, fractions: tuple[float, ...], shape: Array) -> Array:
    """The multiple of `shape` that is crossed with one side's level."""
    target = normal_cutoff(boundary.alpha / boundary.sides)
    shape = shape / shape.min()

    def excess(multiple: float) -> float:
        return z_of(log_level(boundary, fractions, multiple * shape)) - target

    return shape * solve(excess, target, 0.3, low=0.01)


def _last_bound_fills(boundary: Boundary, fractions: tuple[float, ...], interim: Array) -> Array:
    """The given interim bounds, and a last bound that spends the rest of alpha; infinite if nothing is left."""
    walk = Walk(boundary, fractions)
    spent = 0.0
    for bound in interim.tolist():
        spent += math.exp(walk.log_crossing(bound))
        if not walk.step(bound):
            raise DesignError("design.futility", f"at look {walk.look + 1} is not below the efficacy bound. Lower it.")
    left = boundary.alpha / boundary.sides - spent
    return np.append(interim, walk.bound_for(math.log(left)) if left > 0 else INF)


@lru_cache(maxsize=256)
def efficacy_bounds(boundary: Boundary, fractions: tuple[float, ...]) -> Array:
    """The upper bound on z at looks with these information fractions, by Armitage's recursion."""
    family = boundary.family
    if family.spends:
        return _spending_bounds(boundary, fractions, len(fractions))
    if family.shape:
        shape = np.array(fractions) ** (family.shape(boundary.parameter) - 0.5)
        return _scaled_to_level(boundary, fractions, np.where(boundary.tests(len(shape)), shape, INF))
    bounds = _last_bound_fills(boundary, fractions, boundary.interim_bounds(len(fractions)))
    if bounds[-1] < INF:
        return bounds
    if boundary.name != GIVEN:
        raise DesignError("design.boundary", "the interim looks alone spend more than alpha. Raise parameter.")
    return _scaled_to_level(boundary, fractions, bounds)


def repeated_p_value(boundary: Boundary, fractions: tuple[float, ...], look: int, z: float) -> float:
    """The least alpha at which the family's bound at this look is z or lower (Jennison and Turnbull, 2000, ch. 9)."""
    bounds = efficacy_bounds(boundary, fractions)
    if z <= 0.01 or bounds[look] == INF:
        return _HIGHEST_P
    if boundary.family.spends:
        return _spending_p_value(boundary, fractions, look, z, bounds[look])
    # Past z = 40 the level is too small for a float.
    through_z = bounds * (min(z, 40) / bounds[look])
    if not boundary.family.shape:
        # A larger alpha lowers only the last bound. One too small for the interim bounds raises those together.
        interim = boundary.interim_bounds(len(bounds))
        if look < len(interim) and z < interim[look]:
            return _HIGHEST_P
        through_z = np.append(interim, z) if look == len(interim) else np.append(through_z[:-1], INF)
    return min(_HIGHEST_P, boundary.sides * math.exp(log_level(boundary, fractions, through_z)))


def _spending_p_value(boundary: Boundary, fractions: tuple[float, ...], look: int, z: float, bound: float) -> float:
    def above_bound(log_alpha: float) -> float:
        at_level = replace(boundary, alpha=math.exp(log_alpha))
        return z - float(_spending_bounds(at_level, fractions, look + 1)[-1])

    guess = math.log(boundary.alpha) + float(special.log_ndtr(-z) - special.log_ndtr(-bound)) * fractions[look]
    log_p = solve(above_bound, guess, 0.3, tolerance=1e-7, low=_LOWEST_LOG_P, high=LOG_HALF)
    return min(_HIGHEST_P, math.exp(max(log_p, _LOWEST_LOG_P)))


@lru_cache(maxsize=64)
def unequal_sides(upper: Boundary, lower: Boundary, fractions: tuple[float, ...]) -> tuple[Array, Array]:
    """The bounds of two one-sided boundaries that face apart, each pointing its own way.

    A trial that has crossed one cannot cross the other, so each is solved with the other as a binding bound, in turn.
    """

    def given(own: Boundary, other: Array) -> Array:
        stops = tuple(max(-bound, own.futility_at(look)) for look, bound in enumerate(other[:-1].tolist()))
        return efficacy_bounds(replace(own, futility=stops), fractions)

    below = efficacy_bounds(lower, fractions)
    for _ in range(_MOST_TURNS):
        above = given(upper, below)
        before = below
        below = given(lower, above)
        if np.allclose(below, before, rtol=0, atol=1e-8):
            return above, below
    raise SolverError("The upper and lower boundaries could not be solved together.")

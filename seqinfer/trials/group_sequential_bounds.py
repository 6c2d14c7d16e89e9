"""A group-sequential design's bounds on z, for looks as they were planned or as they fell."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqinfer.errors import DesignError
from seqinfer.numerics import INF, Array, fails_to_rise
from seqinfer.outcomes.path import Path
from seqinfer.spec.sections import TestSettings
from seqinfer.trials import boundary_keys
from seqinfer.trials.beta_spending import BetaSpending, futility_bounds, planned_drift
from seqinfer.trials.boundaries import GIVEN, Boundary, efficacy_bounds, unequal_sides
from seqinfer.trials.boundary_families import FAMILIES
from seqinfer.trials.group_sequential_keys import GroupSequential
from seqinfer.trials.replay import Bounds
from seqinfer.trials.schedule import OpenSchedule, Schedule


def _from_zero(looks: tuple[int, ...] | None) -> tuple[int, ...]:
    return tuple(look - 1 for look in looks or ())


@dataclass(frozen=True)
class PlannedBounds:
    """Bounds are worked out with the hoped-for effect upward, and turned over at the end if it is `less`."""

    section: GroupSequential
    test: TestSettings
    #: As in `Schedule`.
    running: bool = False

    @property
    def futility_side(self) -> int:
        """The way that the futility bounds point: 1 or -1, or 0 if they are on |z|."""
        futility = self.section.futility
        return futility.side(self.test.side) if futility else self.test.side

    @property
    def _binding(self) -> bool:
        return bool(self.section.futility and self.section.futility.binding)

    @cached_property
    def schedule(self) -> Schedule:
        section = self.section
        return (OpenSchedule if section.max_n else Schedule)(
            planned=np.array(section.fractions),
            ends_at_total=section.spends and not isinstance(section.spending_time, tuple),
            extensible=section.takes_extra_looks(self.test),
            final_look=section.final_look,
            running=self.running,
        )

    def description(self, name: str = "group-sequential") -> str:
        section = self.section
        looks = len(section.fractions)
        parts = [f"{name}, {looks} look{'s' * (looks > 1)}"]
        if section.max_n:
            parts = [f"{name}, any number of looks up to {section.max_n:,}"]
        if section.combination and looks > 1:
            parts.append("Fisher's combination" if section.combination == "fisher" else "inverse-normal combination")
        for key, boundary in section.boundaries.items():
            alpha = boundary.alpha or 0.0
            split = f"in total, {alpha / 2:g} per side" if boundary.sides == 2 else "on one side"
            split = {"upper": "above", "lower": "below"}.get(key, split)
            parts.append(f"{boundary.kind.title} (alpha {alpha:g} {split})")
            if boundary.skip_looks:
                parts[-1] += f" with no test at look {' or '.join(map(str, boundary.skip_looks))}"
        if section.spending_time:
            by_minimum = section.spending_time == "minimum"
            parts.append(
                "spent by the lesser of the planned and observed fractions" if by_minimum else "spent by set times"
            )
        if (futility := section.futility) and (futility.bounds or futility.family):
            parts.append(f"{'binding' if self._binding else 'nonbinding'} futility")
            if futility.toward and not self.test.side:
                parts[-1] += f" toward {futility.toward}"
            if futility.family:
                parts[-1] += f" by {FAMILIES[futility.family].title} (beta {futility.beta:g})"
        return ", ".join(parts)

    def _times(self, fractions: Array) -> tuple[float, ...]:
        """The spending time of looks at these fractions, if it is not those fractions."""
        stated = self.section.spending_time
        if stated != "minimum":
            return tuple(stated[: len(fractions)]) if isinstance(stated, tuple) else ()
        planned = np.append(self.schedule.planned, np.ones(len(fractions)))
        return tuple(np.minimum(fractions, planned[: len(fractions)]).tolist())

    def _of_keys(self, stated: boundary_keys.Boundary, fractions: Array) -> Boundary:
        spent = stated.cumulative_alpha or ()
        return Boundary(
            name=stated.family or GIVEN,
            alpha=stated.alpha or 0.0,
            sides=stated.sides or 2,
            parameter=stated.parameter or 0.0,
            values=tuple(value / spent[-1] for value in spent),
            inner=stated.sides == 2 and not self.futility_side,
            times=self._times(fractions),
            skipped=_from_zero(stated.skip_looks),
        )

    def _stated(self, way: int) -> boundary_keys.Boundary | None:
        return self.section.boundary or (self.section.lower if way < 0 else self.section.upper)

    def boundary(self, alpha: float, sides: int, fractions: Array, way: int = 0) -> Boundary:
        """The design's boundary at any level, with no futility bounds. Given intervals count as fixed interim bounds.

        If each side has its own, this is that of `way`, or else of the alternative.
        """
        if stated := self._stated(way or self.test.side):
            return replace(self._of_keys(stated, fractions), alpha=alpha, sides=sides)
        lower, upper = self._intervals()
        toward_alternative = upper if self.test.side > 0 else -lower
        bounds = np.maximum(upper, -lower) if sides == 2 else toward_alternative
        return Boundary(GIVEN, alpha, sides, values=tuple(np.where(bounds > 0, bounds, INF)[:-1].tolist()))

    def _intervals(self) -> tuple[Array, Array]:
        pairs = [*(self.section.intervals or ()), (None, None)]
        lower = np.array([-INF if low is None else low for low, _ in pairs])
        upper = np.array([INF if high is None else high for _, high in pairs])
        return lower, upper

    def solved_at(self, fractions: Array) -> tuple[float, ...]:
        """The fractions that the boundary is solved at: spending follows the looks, and every other keeps its plan."""
        return tuple((fractions if self.section.spends else self.schedule.planned).tolist())

    def fractions(self, path: Path | None) -> Array:
        """The fraction of the planned total at each look: as observed so far, then as planned."""
        if path is not None and self.section.max_information:
            seen = path.information / self.section.max_information
        elif path is not None and path.size is not None:
            seen = path.size / self.section.sizes[-1]
        else:
            return self.schedule.planned[: None if self.section.max_n else self.section.final_look]
        fractions = self.schedule.fractions(seen)
        if fails_to_rise(fractions):
            raise DesignError("design.max_information", "the observed information does not rise. Leave this out.")
        return fractions

    def _beta_spending(self, fractions: Array) -> BetaSpending:
        futility = self.section.futility
        stated = self._stated(self.futility_side)
        assert futility and futility.family and futility.beta and stated
        times = self._times(fractions)
        skipped = _from_zero(futility.skip_looks)
        spending = Boundary(futility.family, futility.beta, 1, futility.parameter or 0.0, times=times, skipped=skipped)
        return BetaSpending(self._of_keys(stated, fractions), spending, self._binding)

    @cached_property
    def drift(self) -> float | None:
        """Under beta spending: the mean of z at the planned total, under the effect that the design is built for."""
        if not (self.section.futility and self.section.futility.family):
            return None
        planned = self.schedule.planned
        return planned_drift(self._beta_spending(planned), tuple(planned.tolist()))

    def futility(self, fractions: Array) -> tuple[float, ...]:
        """One bound for each interim look; or none, if the design has none."""
        if self.drift is not None:
            return futility_bounds(self._beta_spending(fractions), self.solved_at(fractions), self.drift)
        stated = self.section.futility.bounds if self.section.futility else None
        return self.schedule.futility(tuple(-INF if bound is None else bound for bound in stated or ()), fractions)

    def _efficacy(self, fractions: Array, binding: tuple[float, ...]) -> tuple[Array, Array]:
        way = self.futility_side or 1
        own = self._stated(way)
        other = self._stated(-way)
        if not (own and other):
            lower, upper = self._intervals()
            return (-upper, -lower) if way < 0 else (lower, upper)
        boundary = replace(self._of_keys(own, fractions), futility=binding)
        if self.section.boundary:
            upper = efficacy_bounds(boundary, self.solved_at(fractions))
            return (-upper if own.sides == 2 else np.full(len(fractions), -INF)), upper
        upper, below = unequal_sides(boundary, self._of_keys(other, fractions), self.solved_at(fractions))
        return -below, upper

    def at(self, fractions: Array) -> Bounds:
        """The bounds of looks at these fractions."""
        looks = len(fractions)
        interim_futility = self.futility(fractions)
        futility = np.array([*interim_futility, *[-INF] * looks][:looks])
        lower, upper = self._efficacy(fractions, interim_futility * self._binding)
        on_size = not self.futility_side
        if (futility >= (np.minimum(upper, -lower) if on_size and self._binding else upper)).any():
            raise DesignError("design.futility", "a bound is not below the efficacy bound of its look. Lower it.")
        if self._binding and not on_size:
            lower = np.maximum(lower, futility)
        stated = self.section.futility
        bounds = Bounds(lower, upper)
        if stated and (stated.bounds or stated.family):
            inner = futility if on_size and self._binding else None
            bounds = Bounds(lower, upper, None if self._binding else futility, inner, futility)
        return bounds.turned_over() if self.futility_side < 0 else bounds

    def is_futile(self, z: float, bounds: Bounds, look: int) -> bool:
        """Whether z is at or past this look's nonbinding bound."""
        if bounds.futility is None:
            return False
        side = self.futility_side
        return bool(side * z <= side * bounds.futility[look] if side else abs(z) <= bounds.futility[look])

    def obeying(self, bounds: Bounds, looks: list[int]) -> Bounds:
        """The bounds with the nonbinding ones of these looks made binding."""
        assert bounds.futility is not None
        side = self.futility_side
        obeyed = np.isin(np.arange(len(bounds.futility)), looks) & np.isfinite(bounds.futility)
        if side > 0:
            return Bounds(np.where(obeyed, np.maximum(bounds.futility, bounds.lower), bounds.lower), bounds.upper)
        if side < 0:
            return Bounds(bounds.lower, np.where(obeyed, np.minimum(bounds.futility, bounds.upper), bounds.upper))
        inner = np.minimum(bounds.futility, np.minimum(bounds.upper, -bounds.lower) * (1 - 1e-9))
        return Bounds(bounds.lower, bounds.upper, inner=np.where(obeyed, inner, -INF))

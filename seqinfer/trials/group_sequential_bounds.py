"""A group-sequential design's bounds on z, for looks as they were planned or as they fell."""

from dataclasses import dataclass

import numpy as np

from seqinfer.errors import DesignError
from seqinfer.numerics import INF, Array
from seqinfer.outcomes.path import Path
from seqinfer.spec.sections import TestSettings
from seqinfer.trials.boundaries import GIVEN, Boundary, efficacy_bounds
from seqinfer.trials.group_sequential_keys import GroupSequential
from seqinfer.trials.replay import Bounds
from seqinfer.trials.schedule import Schedule


@dataclass(frozen=True)
class PlannedBounds:
    """Bounds are worked out with the alternative upward, and turned over at the end if it is `less`."""

    section: GroupSequential
    test: TestSettings

    @property
    def _futility(self) -> tuple[float, ...]:
        futility = self.section.futility
        return tuple(-INF if bound is None else bound for bound in futility.bounds) if futility else ()

    @property
    def _binding(self) -> bool:
        return bool(self.section.futility and self.section.futility.binding)

    @property
    def schedule(self) -> Schedule:
        section = self.section
        return Schedule(
            planned=np.divide(section.looks, section.looks[-1]),
            spends=bool(section.boundary and section.boundary.kind.spends),
            extensible=section.takes_extra_looks(self.test),
            final_look=section.final_look,
        )

    @property
    def description(self) -> str:
        boundary = self.section.boundary
        looks = len(self.section.looks)
        text = f"group-sequential, {looks} look{'s' * (looks > 1)}"
        if boundary and boundary.alpha:
            split = f"in total, {boundary.alpha / 2:g} per side" if boundary.sides == 2 else "on one side"
            text += f", {boundary.kind.title} (alpha {boundary.alpha:g} {split})"
        if self._futility:
            text += f", {'binding' if self._binding else 'nonbinding'} futility"
        return text

    def boundary(self, alpha: float, sides: int, futility: tuple[float, ...] = ()) -> Boundary:
        """The design's boundary at any level. Given intervals count as fixed interim bounds."""
        stated = self.section.boundary
        if stated:
            spent = stated.cumulative_alpha or ()
            shares = tuple(value / spent[-1] for value in spent)
            return Boundary(stated.family, alpha, sides, stated.parameter or 0.0, shares, futility)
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
        schedule = self.schedule
        return tuple((fractions if schedule.spends else schedule.planned).tolist())

    def fractions(self, path: Path | None) -> Array:
        """The fraction of the planned total at each look: as observed so far, then as planned."""
        if path is not None and self.section.max_information:
            seen = path.information / self.section.max_information
        elif path is not None and path.size is not None:
            seen = path.size / self.section.looks[-1]
        else:
            return self.schedule.planned[: self.section.final_look]
        fractions = self.schedule.fractions(seen)
        if (np.diff(fractions, prepend=0) <= 0).any():
            raise DesignError("design.max_information", "the observed information does not rise. Leave this out.")
        return fractions

    def at(self, fractions: Array) -> Bounds:
        """The bounds of looks at these fractions."""
        stated = self.section.boundary
        looks = len(fractions)
        turned_over = self.test.side < 0
        interim_futility = self.schedule.futility(self._futility, fractions)
        futility = np.array([*interim_futility, *[-INF] * looks][:looks])
        if stated:
            boundary = self.boundary(stated.alpha or 0.0, stated.sides or 2, interim_futility * self._binding)
            upper = efficacy_bounds(boundary, self.solved_at(fractions))
            lower = -upper if stated.sides == 2 else np.full(looks, -INF)
        else:
            lower, upper = self._intervals()
            if turned_over:
                lower, upper = -upper, -lower
        if (futility >= upper).any():
            raise DesignError("design.futility", "a bound is not below the efficacy bound of its look. Lower it.")
        if self._binding:
            lower = np.maximum(lower, futility)
        advisory = futility if self._futility and not self._binding else None
        if turned_over:
            return Bounds(-upper, -lower, None if advisory is None else -advisory)
        return Bounds(lower, upper, advisory)

    def is_futile(self, z: float, bounds: Bounds, look: int) -> bool:
        """Whether z is at or past this look's nonbinding bound. Under a two-sided test, that bound is on |z|."""
        if bounds.futility is None:
            return False
        side = self.test.side
        return bool(side * z <= side * bounds.futility[look] if side else abs(z) <= bounds.futility[look])

    def obeying(self, bounds: Bounds, looks: list[int]) -> Bounds:
        """The bounds with the nonbinding ones of these looks made binding."""
        assert bounds.futility is not None
        lower = bounds.lower.copy()
        upper = bounds.upper.copy()
        futile_side = upper if self.test.side < 0 else lower
        for look in looks:
            if np.isfinite(bounds.futility[look]):
                futile_side[look] = bounds.futility[look]
        return Bounds(lower, upper)

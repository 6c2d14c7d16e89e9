"""When a group-sequential trial's looks fall, as fractions of its planned total, and which of them is the last."""

from dataclasses import dataclass

import numpy as np

from seqinfer.design import NEARLY_COMPLETE
from seqinfer.numerics import INF, Array


@dataclass(frozen=True)
class Schedule:
    planned: Array
    #: Whether a look at or past the planned total ends the trial, as it does when alpha is spent by size.
    ends_at_total: bool
    #: Whether looks may be added to the plan.
    extensible: bool
    #: The look, counted from 1, that the protocol declared the last.
    final_look: int | None = None
    #: Whether the trial is known to be under way, so that the end of the data need not be its end.
    running: bool = False

    def last_look(self, seen: Array) -> int | None:
        """Which of the looks at the fractions `seen` is the last, counted from 0; None if it is still to come."""
        for look, fraction in enumerate(seen.tolist()):
            if self.ends_at_total and fraction >= 1:
                return look
            if self.final_look is not None:
                if look + 1 == self.final_look:
                    return look
            elif look + 1 >= len(self.planned) and not self._is_interim(seen, look):
                return look
        return None

    def _is_interim(self, seen: Array, look: int) -> bool:
        """Whether a look that is short of the planned total, at or after the planned last, was an unplanned one."""
        if not self.extensible:
            return False
        shortfall = 1 - seen[look]
        if look + 1 < len(seen):
            return bool(seen[look] < NEARLY_COMPLETE or abs(seen[look + 1] - 1) < shortfall)
        # The data end here. With no more looks than planned this is the last, and a warning says if it is far short.
        return bool(seen[look] < NEARLY_COMPLETE and (self.running or look >= len(self.planned)))

    def fractions(self, seen: Array) -> Array:
        """The fraction at every look: as observed so far, then as planned."""
        last = self.last_look(seen)
        if last is not None:
            return seen[: last + 1]
        to_come = self.planned[len(seen) :]
        if not len(to_come):
            to_come = np.ones(1)
        elif to_come[0] <= seen[-1]:
            # The looks ran late, so the planned steps are squeezed into what is left.
            steps = to_come - self.planned[len(seen) - 1]
            squeeze = (1 - seen[-1]) / steps[-1] if seen[-1] < 1 else 1
            to_come = seen[-1] + steps * squeeze
        return np.concatenate([seen, to_come])[: self.final_look]

    def futility(self, bounds: tuple[float, ...], fractions: Array) -> tuple[float, ...]:
        """The planned futility bounds, one for each interim look. An unplanned look has none."""
        interims = len(fractions) - 1
        if not bounds or interims <= len(bounds):
            return bounds[:interims]
        placed = [-INF] * interims
        earliest = 0
        for index, bound in enumerate(bounds):
            latest = interims - (len(bounds) - index)
            distances = np.abs(fractions[earliest : latest + 1] - self.planned[index])
            nearest = earliest + int(distances.argmin())
            placed[nearest] = bound
            earliest = nearest + 1
        return tuple(placed)


@dataclass(frozen=True)
class OpenSchedule(Schedule):
    """Any number of looks, up to a total. `planned` only says how finely the rest of a trial is cut at most."""

    def last_look(self, seen: Array) -> int | None:
        reached = np.flatnonzero((seen >= 1) | (np.arange(1, len(seen) + 1) == self.final_look))
        if len(reached):
            return int(reached[0])
        # A trial that is over may close a little short: by less than its last step, and by a tenth at most.
        step = np.diff(seen, prepend=0)[-1]
        is_complete = 1 - seen[-1] < min(step, 1 - NEARLY_COMPLETE) - 1e-9
        return len(seen) - 1 if is_complete and not (self.running or self.final_look) else None

    def fractions(self, seen: Array) -> Array:
        """Looks are taken to go on at their mean pace so far, or more slowly if that would make them too many."""
        last = self.last_look(seen)
        if last is not None:
            return seen[: last + 1]
        step = seen[-1] / len(seen)
        to_come = min(max(round((1 - seen[-1]) / step), 1), len(self.planned))
        return np.concatenate([seen, np.linspace(seen[-1], 1, to_come + 1)[1:]])

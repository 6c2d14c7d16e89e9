"""Lines that are watched at many looks: as those looks, or as wider lines that are watched all the time."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from seqinfer.laws.base import Stop
from seqinfer.laws.lines import OVERSHOOT, Lines
from seqinfer.laws.looks import Looks

#: Past these numbers of looks, for a p-value and for power, the lines are moved out by the mean overshoot and watched
#: continuously. Quadrature would take seconds, and `Monitoring.error` is by then under 0.1%.
EXACT_LOOKS, EXACT_POWER_LOOKS = 3000, 600
#: Sizing a design works its power out many times over.
EXACT_SIZING_LOOKS = 200
# In the units of `Lines.lifetime`: a path outlasts the first with probability 1e-9, and the second about one time in
# three, which is later than any rejection of a symmetric stage-wise test.
_WHOLE_LIFE, _EARLY_LIFE = 4.5, 0.25
# With fewer looks to come than this, all of them are cheap enough to keep.
_FEW_LOOKS = 300


@dataclass(frozen=True)
class Monitoring:
    #: The information from one look to the next.
    gain: float
    #: How far each look pulls the lines in, in sds of that step.
    pull: float
    #: Whether the design file asks for the limit in which the lines are watched all the time.
    continuous: bool

    def equivalent(self, lines: Lines) -> Lines:
        """The lines that, watched continuously, are crossed as these are at the looks (Siegmund, 1985, ch. 3)."""
        if self.continuous:
            return lines
        shift = (OVERSHOOT - self.pull) * math.sqrt(self.gain)
        return replace(lines, lower=lines.lower - shift, upper=lines.upper + shift)

    def error(self, lines: Lines) -> float:
        """A bound on the error of a p-value from `equivalent` lines, as measured against quadrature."""
        return 0.0 if self.continuous else 2 * self.gain / (lines.upper - lines.lower) ** 2

    def rule(self, lines: Lines, taken: Looks | None, most: int, *, whole_life: bool = True) -> Looks | Lines:
        """The looks taken and then evenly spaced ones, for as long as they matter; or lines, if that is over `most`."""
        equivalent = self.equivalent(lines)
        if self.continuous:
            return equivalent
        now = taken.information[-1] if taken else 0.0
        end = equivalent.lifetime(_WHOLE_LIFE)
        if not whole_life and (end - now) / self.gain > _FEW_LOOKS:
            end = equivalent.lifetime(_EARLY_LIFE)
        end = min(max(end, now + 3 * self.gain), lines.limit)
        to_come = math.ceil((end - now) / self.gain - 1e-6)
        if to_come + (len(taken.information) if taken else 0) > most:
            return equivalent
        if taken and to_come <= 0:
            return taken
        future = self._future(lines, now, max(to_come, 1))
        if not taken:
            return future
        return Looks(taken.information + future.information, taken.lower + future.lower, taken.upper + future.upper)

    def _future(self, lines: Lines, now: float, count: int) -> Looks:
        information = np.minimum(now + self.gain * np.arange(1, count + 1), lines.limit)
        lower, upper = lines.at(information)
        inward = self.pull * math.sqrt(self.gain)
        looks = Looks.of(information, lower + inward, upper - inward)
        closed = upper - lower <= 2 * inward + 1e-9 * lines.upper
        return looks.ending(int(closed.argmax())) if closed.any() else looks

    def on_the_line(self, stop: Stop, lines: Lines, taken: Looks) -> Stop:
        """A stop past a bound, as continuous monitoring of `lines` would have seen it."""
        information = stop.information
        if not self.continuous:
            # Within its look, a stop ranks by how far it overshot: the further, the earlier.
            bound = taken.upper[-1] if stop.side > 0 else taken.lower[-1]
            overshoot = abs(stop.score - bound) / math.sqrt(self.gain)
            information -= self.gain * (1 - _overshoot_tail(overshoot) / _overshoot_tail(0))
        information = max(information, stop.information / 2)
        return replace(stop, score=float(lines.at(information)[stop.side > 0]), information=information)


def _overshoot_tail(distance: float) -> float:
    """Proportional to the chance of overshooting by this many step sds, from a density linear near the line."""
    tail = float(special.ndtr(-distance))
    density = math.exp(-distance * distance / 2) / math.sqrt(2 * math.pi)
    return OVERSHOOT * (density - distance * tail) + ((1 + distance**2) * tail - distance * density) / 2

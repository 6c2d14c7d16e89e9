"""The chance that a test rejects from some point of a trial on: conditional error and power, and power itself."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqinfer.laws.base import Pieces, Region, Stop, StoppingLaw
from seqinfer.laws.lines import Lines
from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF, Array

#: A trial before its first look.
START = Stop(0.0, 0.0, look=-1)


@dataclass(frozen=True)
class Onward:
    """What is left of a trial. It follows `rule`, which may stop for futility where the test's own law does not."""

    rule: Looks | Lines
    #: The pieces of the test's own law, and where on them it rejects.
    pieces: Pieces
    region: Region
    here: Stop = START

    @cached_property
    def law(self) -> StoppingLaw:
        """That of the score and information still to come."""
        here = self.here
        if isinstance(self.rule, Looks):
            return self.rule.after(here.look, here.score).exact()
        return self.rule.after(here.information, here.score).exact()

    def _moved(self, positions: Array, hole_position: float) -> Array:
        """Positions on the test's pieces, as positions on those still to come. No hole rejects."""
        here = self.here
        if isinstance(self.rule, Lines):
            return positions - np.array([here.information, here.score, -here.information])
        later = self.law.pieces
        ranked = positions[here.look + 1 : here.look + 1 + later.ranked] - here.score
        return np.concatenate([ranked, np.full(later.holes, hole_position)])

    def _one_way(self, way: int, null: float) -> tuple[Array, Array]:
        """The stretch of each piece on which the estimate lies that way from the null; all of it for 0."""
        start = self.pieces.start
        end = self.pieces.end
        middle = null * self.pieces.information
        if isinstance(self.rule, Lines):
            middle = np.array([INF, middle[1], -INF])
        return (np.maximum(start, middle) if way > 0 else start), (np.minimum(end, middle) if way < 0 else end)

    def rejecting(self, effect: float, way: int = 0, null: float = 0.0) -> Array:
        """For each piece still to come, the chance of stopping on it with a rejection: any, or one that way."""
        start, end = self._one_way(way, null)
        later = self.law.pieces
        start = np.maximum(self._moved(start, INF), later.start)
        end = np.minimum(self._moved(end, INF), later.end)
        low = self._moved(self.region.low, -INF)
        high = self._moved(self.region.high, INF)
        below = self.law.log_mass(effect, start, np.minimum(low, end))
        above = self.law.log_mass(effect, np.maximum(high, np.maximum(low, start)), end)
        return np.exp(below) + np.exp(above)

    def chance(self, effect: float, way: int = 0, null: float = 0.0) -> float:
        return min(float(self.rejecting(effect, way, null).sum()), 1.0)

    def by_look(self, effect: float) -> tuple[Array, Array]:
        """The chance of stopping at each look still to come with a rejection, and with none."""
        later = self.law.pieces
        stopping = np.bincount(later.look, np.exp(self.law.log_mass(effect, later.start, later.end)))
        rejecting = np.bincount(later.look, self.rejecting(effect))
        return rejecting, np.maximum(stopping - rejecting, 0)

"""The exact law of a rule with discrete looks, by quadrature."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from seqinfer.laws.base import Pieces, Stop, StoppingLaw
from seqinfer.laws.quadrature import NO_HOLE, ORIGIN, Front, Hole, Reach, advance
from seqinfer.numerics import INF, Array, log_normal_mass, log_sum

# With more looks than this, nodes that cannot reach a boundary in one step are skipped.
_MANY = 60
# A step of this many sds has a chance of 1e-33.
_ONE_STEP = 12.0
# Grids serve effects up to this many standard errors, then three times that, and so on. From the second size on,
# the density is steep at the bounds and the grid is refined there.
_SMALLEST_REACH, _STEEP_REACH = 4.0, 12


@dataclass(frozen=True)
class Looks:
    """Go on while lower < S < upper, and S is in no hole. The last look stops whatever its bounds."""

    information: tuple[float, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    #: One for each look but the last, or none at all.
    holes: tuple[Hole, ...] = ()

    @classmethod
    def of(cls, information: Array, lower: Array, upper: Array, holes: Array | None = None) -> "Looks":
        """From bounds on the score. `holes` has a row for each look."""
        inner = () if holes is None else tuple(map(tuple, holes[: len(information) - 1].tolist()))
        inner = inner if any(low < high for low, high in inner) else ()
        return cls(tuple(information.tolist()), tuple(lower.tolist()), tuple(upper.tolist()), inner)

    @classmethod
    def of_z(cls, information: Array, lower: Array, upper: Array, inner: Array | None = None) -> "Looks":
        """From bounds on the z scale. A trial also stops where |z| is at most `inner`."""
        sd = np.sqrt(information)
        holes = None if inner is None else np.outer(np.maximum(inner, 0) * sd, [-1, 1])
        return cls.of(information, lower * sd, upper * sd, holes)

    @property
    def _hole_ends(self) -> Array:
        return np.array(self.holes).reshape(-1, 2)

    def ending(self, look: int, information: float | None = None) -> "Looks":
        """The same rule with `look` as its last, held at another information if one is given."""
        last = self.information[look] if information is None else information
        return Looks(
            (*self.information[:look], last), self.lower[: look + 1], self.upper[: look + 1], self.holes[:look]
        )

    def after(self, look: int, score: float) -> "Looks":
        """The rule for the rest of a trial that has this score at this look. Look -1 is the start."""
        now = self.information[look] if look >= 0 else 0.0
        information, lower, upper = np.array([self.information, self.lower, self.upper])[:, look + 1 :]
        rest = Looks.of(information - now, lower - score, upper - score)
        return replace(rest, holes=tuple((low - score, high - score) for low, high in self.holes[look + 1 :]))

    def rescaled(self, factor: float) -> "Looks":
        """The same bounds on the estimate, if it has `factor` times the information."""
        return Looks.of(
            *(factor * np.array(each) for each in (self.information, self.lower, self.upper, self._hole_ends))
        )

    def exact(self, focus: float = 0.0) -> "LookLaw":
        """The law, accurate also for results as far out as the estimate `focus`."""
        scale = math.sqrt(self.information[-1])
        if abs(focus) * scale <= _SMALLEST_REACH:
            return _law(self, 0.0)
        return _law(self, math.copysign(_bucket(abs(focus) * scale), focus) / scale)

    def simulate(self, effects: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Score, information and piece of one trial for each effect."""
        last = len(self.information) - 1
        scores = np.empty(len(effects))
        looks = np.full(len(effects), last)
        pieces = np.full(len(effects), last)
        running = np.arange(len(effects))
        score = np.zeros(len(effects))
        for look, gain in enumerate(np.diff(self.information, prepend=0.0)):
            score = score + effects * gain + math.sqrt(gain) * rng.standard_normal(len(score))
            if look == last or not len(score):
                break
            above = score >= self.upper[look]
            below = score <= self.lower[look]
            low, high = self.holes[look] if self.holes else NO_HOLE
            done = above | below | ((low < score) & (score < high))
            ended = running[done]
            scores[ended] = score[done]
            looks[ended] = look
            pieces[ended] = np.select([above[done], below[done]], [2 * last - look, look], 2 * last + 1 + look)
            running = running[~done]
            score = score[~done]
            effects = effects[~done]
        scores[running] = score
        return scores, np.array(self.information)[looks], pieces


def _bucket(z: float) -> float:
    """4, 12, 36, ...: grids come in a few sizes, so that a number never depends on what was asked before it."""
    if not z > _SMALLEST_REACH:
        return _SMALLEST_REACH
    return _SMALLEST_REACH * 3 ** math.ceil(math.log(z / _SMALLEST_REACH, 3) - 1e-9)


@lru_cache(maxsize=32)
def _law(looks: Looks, focus: float) -> "LookLaw":
    return LookLaw(looks, focus)


@dataclass(frozen=True, eq=False)
class _Grid:
    """The fronts that lead into each look, end to end, with that look's figures repeated beside each node."""

    nodes: Array
    log_weights: Array
    information: Array
    sd: Array
    offsets: Array
    to_upper: Array
    to_lower: Array

    def tilted(self, effect: float, which: Array | slice) -> Array:
        """The log weights of these nodes under an effect."""
        return self.log_weights[which] + effect * (self.nodes[which] - effect / 2 * self.information[which])


@lru_cache(maxsize=4)
def _beyond(grid: _Grid, score: float, side: int) -> Array:
    """In sds of the next step, how far each node is past its look's bound, or at the last look past this score."""
    first = grid.offsets[-2]
    earlier = (grid.to_upper if side > 0 else grid.to_lower)[:first]
    return np.concatenate([earlier, (grid.nodes[first:] - score) * (side / grid.sd[-1])])


class LookLaw(StoppingLaw):
    """Armitage's recursion under effect 0, tilted by exp(d S - d^2 I / 2) for an effect d."""

    def __init__(self, looks: Looks, focus: float) -> None:
        self.looks = looks
        self.focus = focus
        self._last = len(looks.information) - 1
        self._open = (-INF in looks.lower[:-1], INF in looks.upper[:-1])
        self._fronts: dict[Reach, list[Front]] = {}
        self._grids: dict[tuple[Reach, int], _Grid] = {}
        self._totals: dict[float, Array] = {}

    @cached_property
    def pieces(self) -> Pieces:  # type: ignore[override]
        last = self._last
        looks = self.looks
        look = np.concatenate([np.arange(last + 1), np.arange(last)[::-1]])
        start = np.concatenate([np.full(last + 1, -INF), looks.upper[:last][::-1]])
        end = np.concatenate([looks.lower[:last], np.full(last + 1, INF)])
        holes = len(looks.holes)
        look = np.concatenate([look, np.arange(holes)])
        start = np.concatenate([start, [low for low, _ in looks.holes]])
        end = np.concatenate([end, [high for _, high in looks.holes]])
        zero = np.zeros(len(look))
        return Pieces(zero, np.array(looks.information)[look], zero + 1, zero, start, end, look, holes)

    def locate(self, stop: Stop) -> tuple[int, float]:
        return (2 * self._last - stop.look if stop.side > 0 else stop.look), stop.score

    def _reach(self, effect: float) -> Reach:
        scale = math.sqrt(self.looks.information[-1])
        low = _bucket(-min(effect, self.focus) * scale)
        high = _bucket(max(effect, self.focus) * scale)
        steep = max(low, high) > _STEEP_REACH and self._last <= _MANY
        return Reach(-low / scale * self._open[0], high / scale * self._open[1], steep)

    def _fronts_into(self, look: int, reach: Reach) -> list[Front]:
        # Laws are shared, perhaps between threads, so the stored list is replaced and never changed.
        fronts = list(self._fronts.get(reach, [ORIGIN]))
        looks = self.looks
        for k in range(len(fronts) - 1, look):
            now, following = looks.information[k : k + 2]
            hole = looks.holes[k] if looks.holes else NO_HOLE
            fronts.append(advance(fronts[k], now, following, looks.lower[k], looks.upper[k], reach, hole))
        self._fronts[reach] = fronts
        return fronts[: look + 1]

    def _grid(self, effect: float, look: int) -> _Grid:
        reach = self._reach(effect)
        if (grid := self._grids.get((reach, look))) is None:
            fronts = self._fronts_into(look, reach)
            looks = self.looks
            sizes = [len(front.nodes) for front in fronts]
            nodes = np.concatenate([front.nodes for front in fronts])
            columns = [(0.0, *looks.information), looks.information, looks.upper, looks.lower]
            before, now, upper, lower = np.array([column[: look + 1] for column in columns]).repeat(sizes, axis=1)
            sd = np.sqrt(now - before)
            log_weights = np.concatenate([front.log_weights for front in fronts])
            offsets = np.cumsum([0, *sizes])
            if len(self._grids) > 8:
                self._grids.clear()
            grid = self._grids[reach, look] = _Grid(
                nodes, log_weights, before, sd, offsets, (nodes - upper) / sd, (lower - nodes) / sd
            )
        return grid

    def log_stagewise(self, effect: float, stop: Stop, side: int) -> float:
        if self.looks.holes:
            return super().log_stagewise(effect, stop, side)
        # A higher result is an earlier stop above, or any path that reaches this look with a higher score.
        grid = self._grid(effect, stop.look)
        deviates = _beyond(grid, stop.score, side) + side * effect * grid.sd
        which = slice(None) if stop.look <= _MANY else np.flatnonzero(deviates > min(deviates.max(), 0) - _ONE_STEP)
        return log_sum(grid.tilted(effect, which) + special.log_ndtr(deviates[which]))

    def log_density(self, stop: Stop) -> float:
        """Under effect 0, the log density of reaching the stop's look with its score."""
        front = self._fronts_into(stop.look, self._reach(0.0))[-1]
        return float(front.log_density(stop.information, np.array([stop.score]))[0])

    def log_mass(self, effect: float, start: Array, end: Array) -> Array:
        pieces = self.pieces
        wanted = end > start
        whole = wanted & (start <= pieces.start) & (end >= pieces.end)
        if self._last <= _MANY or not whole.any():
            return self._integrate(effect, start, end, wanted)
        if (totals := self._totals.get(effect)) is None:
            if len(self._totals) > 8:
                self._totals.clear()
            totals = self._totals[effect] = self._integrate(effect, pieces.start, pieces.end, pieces.end > pieces.start)
        return np.where(whole, totals, self._integrate(effect, start, end, wanted & ~whole))

    def _integrate(self, effect: float, start: Array, end: Array, wanted: Array) -> Array:
        """For each wanted piece, the log chance of stepping from the front before its look to between these scores."""
        result = np.full(len(start), -INF)
        chosen = np.flatnonzero(wanted)
        grid = self._grid(effect, self._last)
        if self._last > _MANY:
            first = grid.offsets[self.pieces.look[chosen]]
            last = grid.offsets[self.pieces.look[chosen] + 1] - 1
            sd = grid.sd[first]
            gap = np.maximum(start[chosen] - grid.nodes[last], grid.nodes[first] - end[chosen]) / sd
            chosen = chosen[(gap < _ONE_STEP + abs(effect) * sd) | (self.pieces.look[chosen] < 3)]
        if not len(chosen):
            return result
        look = self.pieces.look[chosen]
        sizes = grid.offsets[look + 1] - grid.offsets[look]
        heads = sizes.cumsum() - sizes
        which = np.arange(sizes.sum()) + (grid.offsets[look] - heads).repeat(sizes)
        sd = grid.sd[which]
        mean = grid.nodes[which] + effect * sd * sd
        low = (start[chosen].repeat(sizes) - mean) / sd
        high = (end[chosen].repeat(sizes) - mean) / sd
        terms = grid.tilted(effect, which) + log_normal_mass(low, high)
        top = np.maximum(np.maximum.reduceat(terms, heads), -1e300)
        with np.errstate(divide="ignore"):
            result[chosen] = top + np.log(np.add.reduceat(np.exp(terms - top.repeat(sizes)), heads))
        return result

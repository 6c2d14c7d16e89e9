"""The limit experiment of an adaptive design under its stated rule, by Monte Carlo. The last axis is of trials."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from seqinfer.multiplicity import intersections
from seqinfer.numerics import INF, Array, blocks, normal_cutoff, stream
from seqinfer.trials.adaptive.adapting import Adapting
from seqinfer.trials.adaptive.levels import levels_of

_STREAM = 9012
# Sets times arms times looks times trials: the work of one effect's power, which takes about a tenth of a second. With
# more arms or looks the trials are fewer, down to a least number, and then only some of the sets are tested.
_WORK, _FEWEST_TRIALS, _MOST_TRIALS = 8_000_000, 2_000, 60_000
_BLOCK_CELLS = 400_000
_GRID = np.linspace(-8, 12, 2001)


@dataclass(frozen=True)
class Past:
    """Where a trial stands after some looks."""

    looks: int
    #: For each arm: whether it is in the next stage, and its own score, information and total so far.
    open_arms: Array
    score: Array
    information: Array
    own_totals: Array
    #: Ways by sets: each set's total, and how it stands, as `Limit._tested` has it.
    totals: Array
    standing: Array


@dataclass(frozen=True)
class Ends:
    """How some trials ended."""

    #: Arms by trials.
    rejected: Array
    #: The log likelihood ratio against the global null, averaged over which arm has the last arm's effect.
    log_ratio: Array
    size: Array
    look: Array

    def envelope(self, alpha: float) -> float:
        """The most power of any test of this level, among those that treat the arms alike.

        The best rejects the highest likelihood ratios, and a trial's chance under the null is its own over its ratio.
        """
        level = np.exp(-np.sort(np.maximum(self.log_ratio, -50))[::-1]).cumsum() / len(self.size)
        return max(float(np.interp(alpha, [0, *level], np.linspace(0, 1, len(level) + 1))), alpha)


@dataclass(frozen=True)
class Limit:
    rule: Adapting
    arms: int
    intersection: str
    #: The one-sided level.
    level: float
    #: As planned, in each stage: the information of one comparison, and the units of one arm and of the control.
    information: Array
    arm_sizes: Array
    control_sizes: Array
    #: The control's share in the variance of a comparison.
    shared: float
    stops_at_first: bool
    #: The arms from the one whose rejection matters most.
    order: tuple[int, ...]

    @property
    def ways(self) -> tuple[int, ...]:
        return (1, -1) if self.rule.two_sided else (1,)

    def _work(self, sets: int) -> int:
        return sets * self.arms * len(self.information) * len(self.ways)

    @property
    def is_whole(self) -> bool:
        """Whether every set of arms is tested. If not, power is a little too high."""
        return self.intersection == "holm" or self._work(2**self.arms - 1) * _FEWEST_TRIALS <= _WORK

    @cached_property
    def sets(self) -> Array:
        """Their numbers. Holm's test needs each arm alone, and no other."""
        singles = 2 ** np.arange(self.arms)
        if self.intersection == "holm":
            return singles
        if self.is_whole:
            return np.arange(1, 2**self.arms)
        return np.union1d(singles, singles[list(self.order)].cumsum()[[self.arms // 4, self.arms // 2, -1]])

    @cached_property
    def _members(self) -> Array:
        """Sets by arms, with an axis for trials."""
        return ((self.sets[:, None] >> np.arange(self.arms)) & 1).astype(bool)[:, :, None]

    def trials(self, draws: int) -> int:
        return min(max(_WORK // self._work(len(self.sets)), _FEWEST_TRIALS), _MOST_TRIALS, draws)

    @cached_property
    def _adjusted(self) -> Array:
        """For each number of arms, the z of their set as a function of the largest among them, on a grid."""
        stages = (
            intersections.Comparisons(np.zeros(count), np.full(count, self.shared)) for count in range(1, self.arms + 1)
        )
        return np.array([_GRID, *(intersections.single_step(stage, self.intersection)(_GRID) for stage in stages)])

    def _z_of_sets(self, z: Array, present: Array) -> Array:
        if self.intersection == "holm" or self.arms == 1:
            return z
        members = self._members & present
        count = members.sum(axis=1)
        if self.intersection == "simes":
            order = np.argsort(-z, axis=0)
            in_order = np.take_along_axis(members, order[None], axis=1)
            p_values = special.ndtr(-np.take_along_axis(z, order, axis=0))
            least = np.where(in_order, p_values / np.maximum(in_order.cumsum(axis=1), 1), 1.0).min(axis=1)
            return np.maximum(-special.ndtri(np.minimum(least * count, 1)), intersections.HOPELESS)
        place = (np.clip(np.where(members, z, -INF).max(axis=1), _GRID[0], _GRID[-2]) - _GRID[0]) / (
            _GRID[1] - _GRID[0]
        )
        below = place.astype(np.intp)
        table = self._adjusted
        return table[count, below] + (place - below) * (table[count, below + 1] - table[count, below])

    @cached_property
    def _holm_critical(self) -> Array:
        """For each number of arms not yet rejected, from 1, the critical total of each look."""
        levels = levels_of(self.rule.combination)
        return np.array([levels.critical(normal_cutoff(self.level / count)) for count in range(1, self.arms + 1)])

    def _tested(self, totals: Array, before: Array, present: Array, look: int) -> tuple[Array, Array]:
        """How each set stands after a look, given how it stood before; and whether each arm is rejected.

        Under Holm's test an arm's standing is the most arms that it could share the level with and be rejected.
        """
        if self.intersection != "holm":
            has_an_arm = (self._members & present).any(axis=1)
            sets = np.maximum(before, has_an_arm & (totals >= self.rule.combination.critical[look]))
            return sets, (~self._members | (sets[:, None] > 0)).all(axis=0)
        standing = np.maximum(before, present * np.searchsorted(self._holm_critical[:, look], totals, "right"))
        rejected = np.zeros(standing.shape, bool)
        for _ in range(self.arms):
            before_this_step = rejected
            rejected = standing >= np.maximum(self.arms - rejected.sum(axis=0), 1)
            if (rejected == before_this_step).all():
                break
        return standing, rejected

    def start(self) -> Past:
        nothing = np.zeros(self.arms)
        by_set = np.zeros((len(self.ways), len(self.sets)))
        return Past(0, np.ones(self.arms, bool), nothing, nothing, nothing, by_set, by_set)

    def _block(self, effects: Array, past: Past, trials: int, rng: np.random.Generator) -> Ends:
        combination = self.rule.combination
        present, score, information, own_totals, totals, standing = (
            np.repeat(each[..., None], trials, axis=-1) for each in list(vars(past).values())[1:]
        )
        rejected = np.zeros(present.shape, bool)
        log_ratios = np.zeros(present.shape)
        size, last_look = np.zeros((2, trials))
        factor = np.ones(trials)
        for look in range(past.looks, len(self.information)):
            gain = self.information[look] * factor
            noise = rng.standard_normal((self.arms + 1, trials))
            z = (
                effects[:, None] * np.sqrt(gain)
                + math.sqrt(self.shared) * noise[0]
                + math.sqrt(1 - self.shared) * noise[1:]
            )
            running = present.any(axis=0)
            size += factor * (self.arm_sizes[look] * present.sum(axis=0) + self.control_sizes[look] * running)
            last_look[running] = look
            log_ratios += self._log_ratios(z, present, gain, float(effects[-1]))
            score = score + present * z * np.sqrt(gain)
            information = information + present * gain
            own_totals = own_totals + combination.terms(z, look)
            for index, way in enumerate(self.ways):
                totals[index] += combination.terms(self._z_of_sets(way * z, present), look)
                standing[index], now = self._tested(totals[index], standing[index], present, look)
                rejected |= now & past.open_arms[:, None]
            if look + 1 == len(self.information):
                break
            still_open = present & ~rejected & ~(self.stops_at_first & rejected.any(axis=0))
            estimates = score / np.maximum(information, 1e-300)
            present = self.rule.going_on(look, still_open, z, own_totals, estimates)
            factor = self.rule.factor(look, present, own_totals, estimates, self.information[look + 1 :].sum())
        log_ratio = np.logaddexp.reduce(log_ratios) - math.log(self.arms)
        return Ends(rejected, log_ratio, size, last_look.astype(np.intp))

    def _log_ratios(self, z: Array, present: Array, gain: Array, effect: float) -> Array:
        """For each arm, one stage's log likelihood ratio of its alone having the effect."""
        own = 1 - self.shared
        pull = self.shared / (own + present.sum(axis=0) * self.shared)
        mean = effect * np.sqrt(gain)
        return present * (mean * (z - pull * (z * present).sum(axis=0)) - mean**2 * (1 - pull) / 2) / own

    def run(self, effects: Array, trials: int, seed: int, past: Past | None = None) -> Ends:
        """Every effect meets the same random numbers, so that power is smooth in it."""
        size = max(_BLOCK_CELLS // (len(self.sets) * self.arms), 1)
        parts = [
            self._block(effects, past or self.start(), count, stream(seed, _STREAM, index))
            for index, count in blocks(trials, size)
        ]
        return Ends(
            *(np.concatenate(column, axis=-1) for column in zip(*(vars(part).values() for part in parts), strict=True))
        )

    def leading(self, effect: float) -> Array:
        """The effects if the last arm alone has one."""
        return effect * np.eye(self.arms)[-1]

    def scaled(self, factor: float) -> "Limit":
        """The design at a multiple of its size."""
        sized = {name: factor * getattr(self, name) for name in ("information", "arm_sizes", "control_sizes")}
        return replace(self, **sized)

"""What horizontal and linear boundaries share: many looks at a score that runs between two lines."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy import special

from seqinfer.data.tables import Groups, Survival, Table, TrialData, Units
from seqinfer.errors import DataError
from seqinfer.laws.base import Stop
from seqinfer.laws.lines import OVERSHOOT, Lines
from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF, Array, normal_cutoff, z_to_t
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.model import path_of
from seqinfer.outcomes.path import Path
from seqinfer.outcomes.survival import event_dates
from seqinfer.spec.model import Spec
from seqinfer.trials.replay import (
    Bounds,
    Plan,
    Replay,
    Standing,
    Status,
    beyond,
    check_increments,
    dated_marks,
    share_of,
    unit_variance,
    whole,
)

# Past these numbers of looks the lines are moved out by the mean overshoot and watched continuously. That changes a
# p-value by less than 2 * (information a look) / (width between the lines)^2, as measured against quadrature.
EXACT_LOOKS = 3000
_EXACT_POWER_LOOKS = 600
# Reported figures are rounded, so a score this close to a line, relatively, is on it.
_ON_THE_LINE = 1e-9
# Even a default allocation is a mismatch if the share is off by this much, and this unlikely by chance.
_FAR_SHARE = 0.25
_FAR_CHANCE = 1e-6


class OpenEndedRule(ABC):
    spec: Spec
    check_every: int | None
    max_n: int | None = None
    cutoffs: tuple[str, ...] | None = None
    #: How far each look pulls the lines in, in sds of the step since the last look.
    pull: float = 0.0

    @abstractmethod
    def lines(self, variance: float | None) -> Lines:
        """The lines on the scale of the score, given sigma^2 if it is known."""

    @abstractmethod
    def limits(self, path: Path) -> tuple[Array, Array, Array]:
        """The bounds on the estimate at each look, as the rule itself worked them out, and whether the look is last."""

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def scales(self, lines: Lines, variance: float | None) -> tuple[float, float | None]:
        """The information by which a trial with a clear effect stops, and that in one unit of time."""

    def ready(self, path: Path) -> Array:
        """The looks at which the rule could be applied."""
        return path.information > 0

    def noisy_bounds(self, path: Path, held: Array, df: Array) -> tuple[Array, Array] | None:
        """For a rule that estimates the variance as it goes: bounds on a normal z that are crossed as often.

        Early estimates are noisy, so such a rule stops early more often than its lines say.
        """
        return None

    def default_variance(self) -> float | None:
        return None

    @property
    def step(self) -> int:
        return self.check_every or self.spec.arm_count

    @property
    def _continuous(self) -> bool:
        return self.spec.calibration.monitoring == "continuous"

    def plan(self, variances: Array) -> Plan:
        variance = float(unit_variance(variances, self.spec))
        lines = self.lines(variance)
        gain = self.step / variance
        return self._plan(lines, variance, gain, self._rule(lines, None, gain, EXACT_LOOKS, whole_life=True))

    def _plan(self, lines: Lines, variance: float | None, gain: float, rule: Looks | Lines) -> Plan:
        typical, time_unit = self.scales(lines, variance)
        reference = lines.limit if lines.limit < INF else time_unit or typical
        unit = min(typical, lines.limit) ** -0.5
        watched = lines if self._continuous else self._widened(lines, gain)
        return Plan(rule, self.describe(), unit, reference, variance, lines=watched, time_unit=time_unit)

    def _widened(self, lines: Lines, gain: float) -> Lines:
        shift = (OVERSHOOT - self.pull) * math.sqrt(gain)
        return replace(lines, lower=lines.lower - shift, upper=lines.upper + shift)

    def _rule(self, lines: Lines, taken: Looks | None, gain: float, most: int, *, whole_life: bool) -> Looks | Lines:
        """The looks taken, followed by evenly spaced ones for as long as they matter."""
        if self._continuous:
            return lines
        widened = self._widened(lines, gain)
        now = taken.information[-1] if taken else 0.0
        end = widened.lifetime(4.5)
        if not whole_life and (end - now) / gain > 300:
            end = widened.lifetime(0.25)
        end = min(max(end, now + 3 * gain), lines.limit)
        count = math.ceil((end - now) / gain - 1e-6)
        if count + (len(taken.information) if taken else 0) > most:
            return widened
        if taken and count <= 0:
            return taken
        information = np.minimum(now + gain * np.arange(1, max(count, 1) + 1), lines.limit)
        lower, upper = lines.at(information)
        inward = self.pull * math.sqrt(gain)
        future = Looks.of(information, lower + inward, upper - inward)
        if (closed := upper - lower <= 2 * inward + 1e-9 * lines.upper).any():
            future = future.ending(int(closed.argmax()))
        if not taken:
            return future
        return Looks(taken.information + future.information, taken.lower + future.lower, taken.upper + future.upper)

    def _marks(self, table: Table) -> Array:
        if isinstance(table, Survival):
            if not (self.cutoffs or self.check_every):
                raise DataError("survival rows need design.cutoffs, or design.check_every in events. Add one.")
            return dated_marks(table, self.cutoffs, np.arange(self.step, len(event_dates(table)) + 1, self.step))
        if not isinstance(table, Units):
            return np.zeros(1)
        if (ends := table.stage_ends()) is not None and not self.check_every:
            return ends
        enrolled = np.arange(self.step, min(table.enrolled, self.max_n or table.enrolled) + 1, self.step)
        if self.max_n and self.max_n <= table.enrolled and self.max_n % self.step:
            enrolled = np.append(enrolled, self.max_n)
        marks = table.kept_by(enrolled)
        return marks[np.diff(marks, prepend=0) > 0]

    def _search(self, table: Table) -> tuple[Path, Array, Array, int | None, bool]:
        """The looks up to the stop, their bounds on the estimate, the side (None: no stop), and if there was none."""
        marks = self._marks(table)
        count = 512
        last_size = INF if self.max_n is None else self.max_n
        if isinstance(table, Units) and self.max_n and self.max_n <= table.enrolled:
            last_size = table.kept_by(np.array([self.max_n]))[0]
        while len(marks):
            # Longer and longer stretches, since most trials stop long before their data could.
            path = replace(path_of(table, marks[:count], self.spec, share_of(self.spec)), steady=True)
            path = path.take(np.flatnonzero(self.ready(path)))
            lower, upper, last = self.limits(path)
            last = last | (upper <= lower) | (False if path.size is None else path.size >= last_size)
            slack = _ON_THE_LINE * (upper - lower)
            above = path.estimate >= upper - slack
            below = path.estimate <= lower + slack
            if (stopped := above | below | last).any():
                look = int(stopped.argmax())
                keep = slice(look + 1)
                side = int(above[look]) - int(below[look])
                return (
                    path.take(keep),
                    lower[keep],
                    upper[keep],
                    0 if last[look] and not self._continuous else side,
                    False,
                )
            if count >= len(marks):
                if len(path):
                    return path, lower, upper, None, False
                break
            count *= 8
        path = path_of(table, whole(table), self.spec, share_of(self.spec)).take(slice(-1, None))
        return path, np.array([-INF]), np.array([INF]), None, True

    def stopping_size(self, data: TrialData) -> int | None:
        path, _, _, side, _ = self._search(data.table)
        return None if side is None or path.size is None else round(path.size[-1])

    def _variance(self, path: Path, information: float) -> float | None:
        if path.variances is not None:
            return float(unit_variance(path.variances[-1], self.spec))
        return (
            self.default_variance() if path.size is None or self.spec.outcome.sd else float(path.size[-1]) / information
        )

    def replay(self, data: TrialData) -> Replay:
        if isinstance(table := data.table, Groups) and len(table.count) > 1:
            # With no planned sizes, stages like the first are what increments would look like.
            check_increments(table, table.count[0].sum() * np.arange(1, len(table.count) + 1), self.spec, planned=False)
        path, lower, upper, side, none_taken = self._search(data.table)
        look = len(path) - 1
        held = path.inference_information(look, 0.0)[0]
        now = float(held[-1])
        variance = self._variance(path, float(held[-1]))
        lines = self.lines(variance)
        taken = Looks.of(held, lower * held, upper * held)
        score = float(path.estimate[-1]) * now
        df = None if path.df is None or self._continuous else np.maximum(path.df, 1)
        if df is not None and not none_taken and (noisy := self.noisy_bounds(path, held, df)):
            taken = Looks.of_z(held, noisy[0], np.maximum(noisy[1], noisy[0] + 1e-3))
            score = float(path.take(slice(-1, None)).z[0]) * math.sqrt(now)
            df = None
        if side == 0 or lines.limit <= now:
            lines = replace(lines, limit=now)
        elif self.max_n and variance and path.size is not None:
            lines = replace(lines, limit=now + max(self.max_n - float(path.size[-1]), 1) / variance)
        by_count = isinstance(data.table, Units) and (self.check_every or data.table.stage is None)
        gain = self.step / variance if by_count and variance else now / len(path)
        stagewise = self.spec.test.method == "stagewise"
        symmetric = lines == lines.mirrored() and not lines.upper_slope and self.spec.null == 0
        whole_life = not (stagewise and symmetric and self.spec.alpha <= 0.25)
        rule = self._rule(lines, taken, gain, _EXACT_POWER_LOOKS, whole_life=whole_life)
        stop = Stop(score, now, look, side or 0)
        if stagewise and not self._continuous and look < EXACT_LOOKS:
            ended: Looks | Lines = taken
        else:
            ended = self._rule(lines, taken, gain, EXACT_LOOKS, whole_life=True)
        if isinstance(ended, Lines) and side is not None:
            stop = self._on_the_line(stop, ended, taken, gain)
        everything = path_of(data.table, whole(data.table), self.spec, share_of(self.spec))
        summarised = not isinstance(data.table, Units | Survival)
        left_out = beyond(data.table, path, everything, len(everything) - len(path) if summarised else 0)
        off_plan = self._far_from_plan(path)
        status: Status = (
            "mismatch" if off_plan else "unfinished" if side is None else "overrun" if left_out else "followed"
        )
        next_size = None if path.size is None else float(path.size[-1]) + round(gain * (variance or 0))
        standing = Standing(next_size, *(float(line) / math.sqrt(now + gain) for line in lines.at(now + gain)))
        return Replay(
            status,
            self._plan(lines, variance, gain, rule),
            path,
            held,
            Bounds(lower * np.sqrt(held), upper * np.sqrt(held)),
            replace(stop, look=-1) if none_taken else stop,
            ended,
            df=None if df is None else float(df[-1]),
            error=2 * gain / (lines.upper - lines.lower) ** 2
            if isinstance(ended, Lines) and not self._continuous
            else 0.0,
            reason={1: "the upper boundary", -1: "the lower boundary"}.get(side or 0, ""),
            standing=standing if side is None else None,
            everything=everything.take(slice(-1, None)) if left_out else None,
            left_out=left_out,
            deviations=off_plan,
        )

    def _on_the_line(self, stop: Stop, lines: Lines, taken: Looks, gain: float) -> Stop:
        """The stop as continuous monitoring would have seen it."""
        if not stop.side:
            return stop
        information = stop.information
        if not self._continuous:
            # Within its look, a stop ranks by how far it overshot.
            bound = taken.upper[-1] if stop.side > 0 else taken.lower[-1]
            information -= gain * (1 - _overshoot_tail(abs(stop.score - bound) / math.sqrt(gain)) / _overshoot_tail(0))
        information = max(information, stop.information / 2)
        return replace(stop, score=float(lines.at(information)[stop.side > 0]), information=information)

    def _far_from_plan(self, path: Path) -> list[str]:
        """A note if the arms' sizes are so far from the plan that the boundary, which rests on it, cannot have held."""
        if path.counts is None or path.counts.shape[1] == 1:
            return []
        share = share_of(self.spec)
        control, treated = path.counts[-1]
        chance = 2 * min(special.betainc(treated, control + 1, share), special.betainc(control, treated + 1, 1 - share))
        if chance >= _FAR_CHANCE or abs(treated / (control + treated) - share) <= _FAR_SHARE:
            return []
        return [
            f"{treated:,.0f} of the first {control + treated:,.0f} units had the treatment, but design.allocation is "
            f"{share:.3g}. Correct it, or put the rows in order of arrival."
        ]

    def corrected(self, data: TrialData, replay: Replay, corrections: Corrections) -> Replay:
        """The rule ran on its own variance, so its bounds on the estimate stand and only their information changes."""
        own = replay.path
        table = data.table
        marks = np.asarray(own.size if own.dates is None else own.dates)
        marks = marks.round().astype(int) if isinstance(table, Units) else marks
        if corrections.periods is None and not isinstance(table, Groups):
            marks = marks[-1:]
        path = path_of(table, marks, self.spec, share_of(self.spec), corrections)
        if isinstance(table, Groups):
            path = path.take(np.searchsorted(np.asarray(path.size), marks))
        if corrections.periods is not None:
            # The estimate within periods is not the one that the rule watched.
            return replay.halted_with(path)
        if not path.information[-1] > 0:
            raise DataError("the corrected test has no standard error at the stop.")
        factor = float(path.information[-1] / own.information[-1]) * (_t_cutoff(own) / _t_cutoff(path)) ** 2
        root = math.sqrt(factor)
        return replace(
            replay,
            plan=replay.plan.rescaled(factor),
            path=replace(own, information=own.information * factor, score_test=None),
            information=replay.information * factor,
            bounds=Bounds(replay.bounds.lower * root, replay.bounds.upper * root),
            stop=replace(replay.stop, score=replay.stop.score * factor, information=replay.stop.information * factor),
            ended=replay.ended.rescaled(factor),
            everything=None,
        )


def _t_cutoff(path: Path) -> float:
    """The two-sided 5% point of the last look's t, which stands for the cost of estimating its variance."""
    z = normal_cutoff(0.025)
    return z if path.df is None else float(z_to_t(z, max(path.df[-1], 1)))


def _overshoot_tail(distance: float) -> float:
    """Proportional to the chance of overshooting by this many step sds, from a density linear near the line."""
    tail = float(special.ndtr(-distance))
    density = math.exp(-distance * distance / 2) / math.sqrt(2 * math.pi)
    return OVERSHOOT * (density - distance * tail) + ((1 + distance**2) * tail - distance * density) / 2

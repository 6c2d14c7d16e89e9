"""What horizontal and linear boundaries share: many looks at a score that runs between two lines."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from seqinfer.data.increments import check_increments
from seqinfer.data.tables import Groups, Survival, Table, TrialData, Units
from seqinfer.errors import DataError, TooEarlyError
from seqinfer.laws.base import Stop
from seqinfer.laws.lines import Lines
from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF, Array, normal_cutoff, z_to_t
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.path import Path
from seqinfer.outcomes.survival import event_dates
from seqinfer.result import Status
from seqinfer.trials import monitoring
from seqinfer.trials.design import StoppingDesign
from seqinfer.trials.monitoring import Monitoring
from seqinfer.trials.replay import Bounds, Plan, Replay, Standing, beyond, end_of, look_dates

# Reported figures are rounded, so a score this close to a line, relatively, is on it.
_ON_THE_LINE = 1e-9
# Even a default allocation is a mismatch if the share is off by this much, and this unlikely by chance.
_FAR_SHARE, _FAR_CHANCE = 0.25, 1e-6
# Most trials stop long before their data could, so the search takes this many looks, and then eight times as many.
_FIRST_LOOKS = 512
# Up to this level, a symmetric stage-wise test rejects only stops that come early in the life of the lines.
_EARLY_LEVEL = 0.25
# A bound misleads if it moves one look's chance of a false crossing by a tenth of a level of 2.5%.
_MISLEADING = 0.0025


@dataclass(frozen=True)
class _Search:
    """The looks up to the stop, and their bounds on the estimate."""

    path: Path
    lower: Array
    upper: Array
    #: 1 for the upper line, -1 for the lower, 0 for a last look, and None if the trial has not stopped.
    side: int | None
    #: False if the data end before the first look, so that `path` is only where they stand.
    has_looked: bool = True


class OpenEndedDesign(StoppingDesign):
    @abstractmethod
    def lines(self, variance: float | None) -> Lines:
        """The lines on the scale of the score, given sigma^2 if it is known."""

    @abstractmethod
    def limits(self, path: Path) -> tuple[Array, Array, Array]:
        """The bounds on the estimate at each look, as the rule itself worked them out, and whether the look is last."""

    @abstractmethod
    def description(self) -> str:
        """The rule in words."""

    @abstractmethod
    def scales(self, lines: Lines, variance: float | None) -> tuple[float, float | None]:
        """The information by which a trial with a clear effect stops, and that in one unit of time."""

    def ready(self, path: Path) -> Array:
        """The looks at which the rule could be applied."""
        return path.information > 0

    def noisy_bounds(self, path: Path, information: Array, df: Array) -> tuple[Array, Array] | None:
        """For a rule that estimates the variance as it goes: bounds on a normal z that are crossed as often.

        Early estimates are noisy, so such a rule stops early more often than its lines say.
        """
        return None

    def default_variance(self) -> float | None:
        """sigma^2 for reported statistics, which do not show it."""
        return None

    @property
    def max_n(self) -> int | None:
        return None

    @property
    def pull(self) -> float:
        """How far each look pulls the lines in, in sds of the step since the last look."""
        return 0.0

    @property
    def step(self) -> int:
        """The observations from one look to the next."""
        return self.section.check_every or self.estimand.arm_count

    def _monitoring(self, gain: float) -> Monitoring:
        return Monitoring(gain, self.pull, continuous=self.calibration.monitoring == "continuous")

    def plan(self, variances: Array) -> Plan:
        variance = float(self.unit_variance(variances))
        lines = self.lines(variance)
        watch = self._monitoring(self.step / variance)
        return self._plan(lines, variance, watch, watch.rule(lines, None, monitoring.EXACT_LOOKS))

    def stretched(self, factor: float, variance: float) -> Plan:
        """At a factor of 1, the lines are as the design file has them."""
        lines = self.lines(variance).stretched(factor)
        watch = self._monitoring(self.step / variance)
        return self._plan(lines, variance, watch, watch.rule(lines, None, monitoring.EXACT_SIZING_LOOKS))

    def _plan(self, lines: Lines, variance: float | None, watch: Monitoring, rule: Looks | Lines) -> Plan:
        typical, time_unit = self.scales(lines, variance)
        return Plan(
            rule=rule,
            description=self.description(),
            unit=min(typical, lines.limit) ** -0.5,
            reference=lines.limit if lines.limit < INF else time_unit or typical,
            size_per_information=variance,
            lines=watch.equivalent(lines),
            time_unit=time_unit,
        )

    def _look_positions(self, table: Table) -> Array:
        check_every = self.section.check_every
        if isinstance(table, Survival):
            cutoffs = getattr(self.section, "cutoffs", None)
            if not (cutoffs or check_every):
                raise DataError("survival rows need design.cutoffs, or design.check_every in events. Add one.")
            return look_dates(table, cutoffs, np.arange(self.step, len(event_dates(table)) + 1, self.step))
        if not isinstance(table, Units):
            return np.zeros(1)
        if (stage_ends := table.stage_ends()) is not None and not check_every:
            return stage_ends
        enrolled = np.arange(self.step, min(table.enrolled, self.max_n or table.enrolled) + 1, self.step)
        if self.max_n and self.max_n <= table.enrolled and self.max_n % self.step:
            enrolled = np.append(enrolled, self.max_n)
        positions = table.kept_by(enrolled)
        return positions[np.diff(positions, prepend=0) > 0]

    def _last_size(self, table: Table) -> float:
        """The units with outcomes at the look that `max_n` makes the last."""
        if isinstance(table, Units) and self.max_n and self.max_n <= table.enrolled:
            return table.kept_by(np.array([self.max_n]))[0]
        return self.max_n or INF

    def _search(self, table: Table) -> _Search:
        positions = self._look_positions(table)
        count = _FIRST_LOOKS
        while len(positions):
            path = replace(self.model.scores(table, positions[:count]), steady=True)
            path = path.take(np.flatnonzero(self.ready(path)))
            lower, upper, is_last = self.limits(path)
            is_last = is_last | (upper <= lower)
            if path.size is not None:
                is_last = is_last | (path.size >= self._last_size(table))
            slack = _ON_THE_LINE * (upper - lower)
            above = path.estimate >= upper - slack
            below = path.estimate <= lower + slack
            stopped = above | below | is_last
            if stopped.any():
                look = int(stopped.argmax())
                taken = slice(look + 1)
                at_the_end = is_last[look] and self.calibration.monitoring == "as-run"
                side = 0 if at_the_end else int(above[look]) - int(below[look])
                return _Search(path.take(taken), lower[taken], upper[taken], side)
            if count >= len(positions):
                if len(path):
                    return _Search(path, lower, upper, None)
                break
            count *= 8
        standing = self.model.scores(table, end_of(table)).take(slice(-1, None))
        return _Search(standing, np.array([-INF]), np.array([INF]), None, has_looked=False)

    def stopping_size(self, data: TrialData) -> int | None:
        search = self._search(data.table)
        return None if search.side is None or search.path.size is None else round(search.path.size[-1])

    def variance_at_end(self, path: Path, information: float) -> float | None:
        """sigma^2 as the last look shows it."""
        if path.variances is not None:
            return float(self.unit_variance(path.variances[-1]))
        if path.size is None or self.estimand.outcome.sd:
            return self.default_variance()
        return float(path.size[-1]) / information

    def replay_rule(self, data: TrialData) -> Replay:
        table = data.table
        if isinstance(table, Groups):
            # With no planned sizes, stages like the first are what increments would look like.
            like_the_first = table.count[0].sum() * np.arange(1, len(table.count) + 1)
            check_increments(table, like_the_first, self.data_settings.cumulative, planned=False)
        search = self._search(table)
        path = search.path
        if not (search.has_looked or path.information[-1] > 0):
            raise TooEarlyError("the data end before the first look, and give the effect no standard error yet.")
        information = path.inference_information(len(path) - 1, least_gain=0.0)[0]
        now = float(information[-1])
        variance = self.variance_at_end(path, now)
        lines = self._lines_from_here(search, now, variance)
        by_count = isinstance(table, Units) and (self.section.check_every or table.stage is None)
        watch = self._monitoring(self.step / variance if by_count and variance else now / len(path))
        taken, stop, df = self._looks_taken(search, information)
        ended = self._law_of_stop(lines, taken, watch)
        if isinstance(ended, Lines) and search.side:
            stop = watch.on_the_line(stop, ended, taken)

        everything = self.model.scores(table, end_of(table))
        summarised = not isinstance(table, Units | Survival)
        left_out = beyond(table, path, everything, len(everything) - len(path) if summarised else 0)
        off_plan = self._far_from_plan(path)
        status: Status = "overrun" if left_out else "followed"
        if search.side is None:
            status = "unfinished"
        for_power = watch.rule(lines, taken, monitoring.EXACT_POWER_LOOKS, whole_life=not self._rejects_early(lines))
        return Replay(
            status="mismatch" if off_plan else status,
            plan=self._plan(lines, variance, watch, for_power),
            path=path,
            information=information,
            bounds=Bounds(search.lower * np.sqrt(information), search.upper * np.sqrt(information)),
            stop=stop if search.has_looked else replace(stop, look=-1),
            ended=ended,
            df=df,
            error=watch.error(lines) if isinstance(ended, Lines) else 0.0,
            reason={1: "the upper boundary", -1: "the lower boundary"}.get(search.side or 0, ""),
            standing=self._standing(search, lines, now, watch.gain, variance, by_count=bool(by_count))
            if search.side is None
            else None,
            everything=everything.take(slice(-1, None)) if left_out else None,
            left_out=left_out,
            deviations=off_plan,
        )

    def _standing(
        self, search: _Search, lines: Lines, now: float, gain: float, variance: float | None, *, by_count: bool
    ) -> Standing:
        """The next look. `gain` is the information that a look usually adds."""
        sizes = search.path.size
        size = None
        since_last_look = gain
        if sizes is not None:
            so_far = float(sizes[-1])
            usual = round(gain * (variance or 0))
            size = self.step if by_count and not search.has_looked and so_far < self.step else so_far + usual
            size = min(size, max(self.max_n or INF, so_far + 1))
            gain = gain if size == so_far + usual or not variance else (size - so_far) / variance
            since_last_look = gain if search.has_looked else now + gain
        inward = self.pull * math.sqrt(since_last_look) * np.array([1, -1])
        lower, upper = ((np.array(lines.at(now + gain)) + inward) / math.sqrt(now + gain)).tolist()
        return Standing(size, lower, upper, now + gain)

    def _lines_from_here(self, search: _Search, now: float, variance: float | None) -> Lines:
        """The lines, ending where the trial did if that was its last look, or else where `max_n` would end it."""
        lines = self.lines(variance)
        size = search.path.size
        if search.side == 0 or lines.limit <= now:
            return replace(lines, limit=now)
        if self.max_n and variance and size is not None:
            return replace(lines, limit=now + max(self.max_n - float(size[-1]), 1) / variance)
        return lines

    def _looks_taken(self, search: _Search, information: Array) -> tuple[Looks, Stop, float | None]:
        """The looks and the stop in the limit experiment, and the df that a p-value must then still allow for."""
        path = search.path
        now = float(information[-1])
        taken = Looks.of(information, search.lower * information, search.upper * information)
        stop = Stop(float(path.estimate[-1]) * now, now, len(path) - 1, search.side or 0)
        if self.calibration.monitoring == "continuous":
            return taken, stop, None
        if path.df is None:
            return self._at_a_steady_rate(search, information) or taken, stop, None
        df = np.maximum(path.df, 1)
        noisy = self.noisy_bounds(path, information, df) if search.has_looked else None
        if noisy is None:
            return taken, stop, float(df[-1])
        # Where the bounds meet they are kept a hair apart, so that the recursion still has paths to carry.
        taken = Looks.of_z(information, noisy[0], np.maximum(noisy[1], noisy[0] + 1e-3))
        return taken, replace(stop, score=float(path.take(slice(-1, None)).z[0]) * math.sqrt(now)), None

    def _at_a_steady_rate(self, search: _Search, information: Array) -> Looks | None:
        """The looks with the bounds that the last variance would give them, if the real ones would mislead.

        An early look that by chance has few events has a small variance, and so a bound on the estimate that looks
        easy to cross. But with so few events the estimate could not have been that large.
        """
        path = search.path
        follows_mean = self.estimand.outcome.is_parametric and self.estimates_its_own_variance
        if not (follows_mean and search.has_looked) or path.variances is None or len(path) == 1:
            return None
        variances = np.broadcast_to(path.variances[-1], path.variances.shape)
        real = np.array([search.lower, search.upper])
        steady = np.array(self.limits(replace(path, information=information, variances=variances))[:2])
        steady[:, -1] = real[:, -1]
        chances = special.ndtr(np.array([real, steady]) * np.sqrt(information))
        side = self.test.side
        gaps = np.abs(chances[0] - chances[1])[[side <= 0, side >= 0]]
        if gaps.max() < _MISLEADING or (steady[0] >= steady[1])[:-1].any():
            return None
        return Looks.of(information, *(steady * information))

    def _law_of_stop(self, lines: Lines, taken: Looks, watch: Monitoring) -> Looks | Lines:
        # Later looks play no part in a stage-wise p-value.
        few = len(taken.information) <= monitoring.EXACT_LOOKS
        if self.test.method == "stagewise" and few and not watch.continuous:
            return taken
        return watch.rule(lines, taken, monitoring.EXACT_LOOKS)

    def _rejects_early(self, lines: Lines) -> bool:
        """Whether power can be had from the early looks alone."""
        symmetric = lines == lines.mirrored() and not lines.upper_slope and self.hypothesis().null == 0
        return self.test.method == "stagewise" and symmetric and self.test.level <= _EARLY_LEVEL

    def _far_from_plan(self, path: Path) -> list[str]:
        """A note if the arms' sizes are so far from the plan that the boundary, which rests on it, cannot have held."""
        if path.counts is None or path.counts.shape[1] == 1:
            return []
        share = self.share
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
        if corrections.periods is not None:
            # The estimate within periods is not the one that the rule watched.
            return super().corrected(data, replay, corrections)
        own = replay.path
        at_stop = replace(replay, path=own.take(slice(-1, None)))
        path = super().corrected(data, at_stop, corrections).path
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

"""Group-sequential designs: a few planned looks, each with bounds on the z scale."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from seqinfer import limits
from seqinfer.data.increments import check_increments
from seqinfer.data.tables import Groups, Statistics, Survival, Table, TrialData, Units
from seqinfer.design import NEARLY_COMPLETE
from seqinfer.errors import DataError, TooEarlyError
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.score_scale import ScoreScale
from seqinfer.laws.base import Stop
from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF, Array, fails_to_rise
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.path import Path
from seqinfer.result import Decision, Status
from seqinfer.sections import rounding
from seqinfer.trials.cautions import REJECTS_THE_OTHER_WAY, WENT_ON
from seqinfer.trials.design import StoppingDesign
from seqinfer.trials.fixed_shares import block_size
from seqinfer.trials.group_sequential_bounds import PlannedBounds
from seqinfer.trials.group_sequential_keys import GroupSequential
from seqinfer.trials.repeated import both_sides, repeated_tests
from seqinfer.trials.replay import Bounds, Plan, Replay, Standing, beyond, check_stage_numbers, end_of, look_dates
from seqinfer.trials.sizing import whole_sizes

# Before the last look, a bound nearer to 0 than the one-sided 5% point is for futility, not efficacy.
_LEAST_EFFICACY_BOUND = 1.6
_NO_Z_YET = "At look {} the effect has no standard error, as when an arm has no events, so no bound can be met."
_NOT_YET = (
    "The uncorrected z met a bound at look {}, but the corrected one did not, so the trial goes on. If it was stopped "
    "there all the same, leave out --interim."
)
# Reported information may stray from the planned proportions by a tenth before it is remarked on.
_OUT_OF_PROPORTION = 1.1
# Looks often slip by a tenth. A stage this many times its plan, which takes the trial this far past it, did not slip.
_FAR_LARGER, _FAR_PAST = 1.4, 1.2
_DEPARTED = (
    "The information did not rise from look to look with each look's own variance, so the last look's variance "
    "serves for all."
)


class GroupSequentialDesign(StoppingDesign):
    section_type = GroupSequential
    section: GroupSequential
    look_limit = limits.LOOKS

    @cached_property
    def bounds(self) -> PlannedBounds:
        return PlannedBounds(self.section, self.test, self.is_running)

    def describe(self) -> str:
        self.bounds.at(self.bounds.fractions(None))
        return self.bounds.description()

    @property
    def planned_ends(self) -> Array:
        return np.array(self.section.sizes)

    @property
    def planned_events(self) -> int:
        return super().planned_events if self.section.cutoffs else self.section.sizes[-1]

    @property
    def _planned_sizes(self) -> Array:
        return np.array(self.section.sizes[: self.section.final_look], float)

    def _plan(self, information: Array, sizes: Array, bounds: Bounds) -> Plan:
        last = float(information[-1])
        interims = list(range(len(information) - 1))
        return Plan(
            rule=bounds.rule(information),
            description=self.bounds.description(),
            unit=last**-0.5,
            reference=last,
            size_per_information=float(sizes[-1]) / last,
            sizes=sizes,
            bounds=bounds,
            obeying=None if bounds.futility is None else self.bounds.obeying(bounds, interims).rule(information),
        )

    def plan(self, variances: Array) -> Plan:
        sizes = self._planned_sizes
        full_size = self.section.sizes[-1]
        full_information = self.section.max_information or full_size / float(self.unit_variance(variances))
        return self._plan(full_information * sizes / full_size, sizes, self.bounds.at(self.bounds.fractions(None)))

    @property
    def implied_power(self) -> float | None:
        futility = self.section.futility
        return round(1 - futility.beta, 12) if futility and futility.beta else None

    def stretched(self, factor: float, variance: float) -> Plan:
        """At a factor of 1, the last look has the information of one unit."""
        fractions = self.bounds.fractions(None)
        return self._plan(factor * fractions / variance, factor * fractions, self.bounds.at(fractions))

    def stretched_keys(self, factor: float, variance: float) -> dict[str, object]:
        step = 1 if self.estimand.outcome.distribution.is_censored else block_size(self.shares)
        looks = whole_sizes(factor * np.array(self.section.fractions), step)
        information = rounding.significant(factor / variance, 6) if self.section.max_information else None
        return {"looks": looks, "max_information": information}

    @property
    def _most_looks(self) -> int:
        # One past the limit, so that a trial that needs more is seen to.
        return self.look_limit + 1 if self.bounds.schedule.extensible else len(self.section.fractions)

    def _look_positions(self, table: Table) -> Array:
        planned = self.planned_ends
        if isinstance(table, Survival):
            return look_dates(table, self.section.cutoffs, planned)
        if not isinstance(table, Units):
            return planned
        stage_ends = table.stage_ends()
        if stage_ends is not None:
            return stage_ends[: self._most_looks]
        return table.kept_by(planned[planned <= table.enrolled])

    def _check_stages(self, data: TrialData) -> None:
        listed = bool(self.data_settings.stages or data.accrual)
        check_stage_numbers(data, len(self.section.sizes), listed=listed)
        check_increments(data.table, self.planned_ends, self.data_settings.cumulative)

    def replay_rule(self, data: TrialData, corrections: Corrections = NO_CORRECTIONS) -> Replay:
        table = data.table
        self._check_stages(data)
        positions = self._look_positions(table)
        whole = self.model.scores(table, np.concatenate([positions, end_of(table)]), corrections)
        summarised = isinstance(table, Groups | Statistics)
        taken = min(len(whole), self._most_looks) if summarised else len(positions)
        if not taken:
            return self._before_first_look(whole)
        seen = whole.take(slice(taken))
        if seen.size is not None and fails_to_rise(seen.size):
            raise DataError("a look adds no observations or events. Check the stages, or design.cutoffs.")
        path, fractions, bounds = self._until_stop(seen)
        everything = whole.take(slice(-1, None))
        left_out = beyond(table, path, everything, len(whole) - len(path) if summarised else 0)
        return self._ending(path, fractions, bounds, everything, left_out)

    def _until_stop(self, seen: Path) -> tuple[Path, Array, Bounds]:
        """The looks up to the first that crosses a bound or is the last; and the fractions and bounds of all looks."""
        fractions = self.bounds.fractions(seen)
        bounds = self.bounds.at(fractions)
        z = seen.z[: len(fractions)]
        crossed = (z >= bounds.upper[: len(z)]) | (z <= bounds.lower[: len(z)])
        if bounds.inner is not None:
            crossed |= np.abs(z) <= bounds.inner[: len(z)]
        # A look with no standard error has no z, and can meet no bound.
        crossed &= seen.information[: len(z)] > 0
        looks = int(crossed.argmax()) + 1 if crossed.any() and self.stops_at_its_bounds else len(z)
        if looks > self.look_limit:
            remedy = "Check which column holds the stage. design.max_n takes more looks, and type: anytime any number."
            raise DataError(f"has more than {self.look_limit:,} looks, past the limit. {remedy}")
        path = seen.take(slice(looks))
        if looks < len(z):
            # Looks after the stop play no part in the plan, except to show that this one was not the last.
            fractions = self.bounds.fractions(path)
            fractions = fractions if len(fractions) > looks else np.append(fractions, 1.0)
            bounds = self.bounds.at(fractions)
        return path, fractions, bounds

    def _ending(
        self, path: Path, fractions: Array, bounds: Bounds, everything: Path, left_out: tuple[int, str] | None
    ) -> Replay:
        look = len(path) - 1
        z = float(path.z[-1])
        is_last = look == len(fractions) - 1
        if self.is_running and not (is_last or path.information[-1] > 0):
            raise TooEarlyError(_NO_Z_YET.format(look + 1), looks=look + 1)
        so_far, departed = path.inference_information(look)
        information = np.concatenate([so_far, so_far[-1] * fractions[look + 1 :] / fractions[look]])
        sizes = self._sizes(path, fractions)
        side = (
            0
            if is_last or not self.stops_at_its_bounds
            else int(z >= bounds.upper[look]) - int(z <= bounds.lower[look])
        )
        reason = "" if is_last else f"the {'upper' if side > 0 else 'lower'} bound"
        inside = bounds.inner is not None and not is_last and abs(z) <= bounds.inner[look]
        if inside:
            reason = "the binding futility bound"
        may_give_up = not (is_last or side) and self.bounds.is_futile(z, bounds, look)
        futile = may_give_up and not left_out
        binding = bounds
        if futile:
            # The null law leaves a nonbinding bound out, except at the look where the trial obeyed it.
            side = -self.bounds.futility_side
            reason = "the nonbinding futility bound"
            binding = self.bounds.obeying(bounds, [look])
        ended = binding.rule(information)
        unfinished = not (is_last or side or futile or inside)
        plan = self._plan(information, sizes, bounds)
        status: Status = "overrun" if left_out else "followed"
        return Replay(
            status="unfinished" if unfinished else status,
            plan=plan,
            path=path,
            information=so_far,
            bounds=bounds.first(look + 1),
            stop=Stop(z * math.sqrt(so_far[-1]), float(so_far[-1]), look, side),
            ended=ended if side else ended.ending(look),
            reason=reason,
            futile=futile,
            standing=_standing(plan, look + 1) if unfinished else None,
            everything=everything if left_out else None,
            left_out=left_out,
            deviations=self._deviations(path),
            warnings=[_DEPARTED] * departed
            + [WENT_ON.format(look + 1)] * (may_give_up and unfinished)
            + self._if_resized(path)
            + (self._if_last(look) if unfinished else self._if_filling(path, left_out)),
            shortfall=self._shortfall(float(fractions[look])) if is_last else None,
            fractions=fractions,
            obeyed=self._obeyed(path, information, bounds) if futile and side else None,
        )

    def _sizes(self, path: Path, fractions: Array) -> Array:
        """The size of every look: as observed, and then in proportion to its fraction."""
        if path.size is None:
            return fractions * self.section.sizes[-1]
        taken = len(path)
        return np.concatenate([path.size, fractions[taken:] * (path.size[-1] / fractions[taken - 1])])

    def _obeyed(self, path: Path, information: Array, bounds: Bounds) -> Looks:
        """The rule up to a futility stop, with each nonbinding bound that the trial did not pass over."""
        respected = [look for look, z in enumerate(path.z[:-1].tolist()) if not self.bounds.is_futile(z, bounds, look)]
        return self.bounds.obeying(bounds, respected).rule(information).ending(len(path) - 1)

    def _shortfall(self, fraction: float) -> float | None:
        """The fraction at a last look far short of the plan, if it spent all the alpha left without being declared."""
        undeclared = self.bounds.schedule.ends_at_total and self.section.final_look is None
        return fraction if undeclared and fraction < NEARLY_COMPLETE else None

    def _if_last(self, look: int) -> list[str]:
        if look + 1 < len(self.section.sizes) or self.section.final_look:
            return []
        return [
            f"Look {look + 1} is well short of the planned total, so it was taken as an unplanned interim look. If it "
            f"was declared the last, blind to the outcomes, set design.final_look: {look + 1}."
        ]

    def _if_resized(self, path: Path) -> list[str]:
        """A stage far larger than planned is what re-estimating the size after an unblinded look leaves behind."""
        planned = self.planned_ends[: len(path)]
        if path.size is None or len(path) > len(planned) or self.section.max_information or self.section.spending_time:
            return []
        is_far_past = path.size[1:] >= _FAR_PAST * planned[1:]
        if not is_far_past.any():
            return []
        growth = np.diff(path.size) / np.diff(planned)
        grown = np.flatnonzero((growth >= _FAR_LARGER) & is_far_past)
        if not len(grown):
            return []
        return [
            f"Stage {grown[0] + 2} is {growth[grown[0]]:.2g} times its planned size. If that was decided after an "
            "unblinded look, this test does not hold its level: set design.combination: inverse-normal."
        ]

    def _if_filling(self, path: Path, left_out: tuple[int, str] | None) -> list[str]:
        """A job that runs every night meets stages that are still filling, and those are no looks."""
        look = len(path) - 1
        planned = self.section.sizes
        if left_out or path.size is None or not self.is_running or look >= len(planned):
            return []
        if path.size[-1] >= NEARLY_COMPLETE * planned[look] or self.section.final_look == look + 1:
            return []
        return [
            f"The trial stops at look {look + 1}, with {path.size[-1]:,.0f} of the planned {planned[look]:,}. If that "
            "stage is still filling, it is no look, and stopping on it breaks the test: leave its lines out."
        ]

    def _before_first_look(self, path: Path) -> Replay:
        if not path.information[0] > 0:
            raise TooEarlyError("the data end before the first look, and give the effect no standard error yet.")
        so_far = path.inference_information(0)[0]
        sizes = self._planned_sizes
        bounds = self.bounds.at(self.bounds.fractions(None))
        plan = self._plan(so_far[0] * sizes / np.asarray(path.size)[0], sizes, bounds)
        return Replay(
            status="unfinished",
            plan=plan,
            path=path,
            information=so_far,
            bounds=Bounds(np.array([-INF]), np.array([INF])),
            stop=Stop(float(path.z[0] * np.sqrt(so_far[0])), float(so_far[0]), look=-1),
            ended=plan.rule,
            standing=_standing(plan, 0),
        )

    def _deviations(self, path: Path) -> list[str]:
        planned = self.planned_ends[: len(path)]
        if path.size is None:
            ratio = path.information[: len(planned)] / planned
            if ratio.max() <= _OUT_OF_PROPORTION * ratio.min() or self.section.max_information:
                return []
            return ["The information is out of proportion to the planned looks, which set the bounds. Add a column n."]
        noun = self.estimand.counted
        extra = [f"The trial took {len(path)} looks, not the planned {len(planned)}."] * (len(path) > len(planned))
        return extra + [
            f"Look {look + 1} had {size:,.0f} {noun}, not the planned {wanted:,}."
            for look, (size, wanted) in enumerate(zip(path.size.tolist(), planned.tolist(), strict=False))
            if size != wanted
        ]

    def corrected(self, data: TrialData, replay: Replay, corrections: Corrections) -> Replay:
        """The bounds are those of a valid z, so the corrected z is held against them."""
        again = self.replay_rule(data, corrections)
        if self.is_running and replay.has_ended and again.status == "unfinished":
            return replace(again, warnings=[*again.warnings, _NOT_YET.format(len(replay.path))])
        ends_elsewhere = again.status == "unfinished" or (replay.status == "followed" and again.status == "overrun")
        if not (replay.has_ended and ends_elsewhere):
            return again
        path = self.model.scores(data.table, self._look_positions(data.table), corrections)
        return replay.halted_with(path.take(slice(len(replay.path))))

    def stopping_size(self, data: TrialData) -> int | None:
        """A simulated trial obeys its nonbinding futility bounds."""
        replay = self.replay_rule(data)
        path = replay.path
        bounds = replay.plan.bounds
        if replay.status == "unfinished" or path.size is None or bounds is None:
            return None
        tested = np.flatnonzero(path.information > 0).tolist()
        futile = (look for look in tested if self.bounds.is_futile(float(path.z[look]), bounds, look))
        return round(path.size[next(futile, -1)])

    def repeated(
        self, replay: Replay, hypothesis: Hypothesis, scale: ScoreScale | None, *, with_p: bool = True
    ) -> list[TestResult | None]:
        if replay.fractions is None:
            return []
        fractions = replay.fractions
        solved_at = self.bounds.solved_at(fractions)
        if hypothesis.side or not self.section.upper:
            boundary = self.bounds.boundary(hypothesis.alpha, hypothesis.sides, fractions)
            every_look = not self.stops_at_its_bounds
            return repeated_tests(
                boundary, solved_at, replay.path, hypothesis, scale, every_look=every_look, with_p=with_p
            )

        def one_sided(way: int) -> list[TestResult | None]:
            asked = replace(hypothesis, side=way, alpha=hypothesis.tail(way))
            return repeated_tests(
                self.bounds.boundary(asked.alpha, 1, fractions, way), solved_at, replay.path, asked, scale
            )

        return [both_sides(*pair, hypothesis) for pair in zip(one_sided(1), one_sided(-1), strict=True)]

    def cautions(self) -> Iterator[str]:
        boundary = self.section.boundary
        test_level = self.test.level / (1 if self.test.side else 2)
        own_level = self.section.default_alpha(self.test) if self.section.upper else None
        if (boundary and not math.isclose((boundary.alpha or 0) / (boundary.sides or 1), test_level)) or (
            own_level and not math.isclose(own_level, self.test.level)
        ):
            yield (
                "test.alpha differs from the boundary's alpha per side, so the decision need not match the boundary's."
            )

    def decision_cautions(self, replay: Replay, decision: Decision) -> Iterator[str]:
        side = self.test.side
        method = self.test.method
        z = replay.stop.score * replay.stop.se
        lower = replay.bounds.lower[-1]
        upper = replay.bounds.upper[-1]
        if replay.futile and not side and decision == "reject":
            yield REJECTS_THE_OTHER_WAY
        least = _LEAST_EFFICACY_BOUND if replay.stop.side else -INF
        crossed_above = side >= 0 and z >= upper > least
        crossed_below = side <= 0 and z <= lower < -least
        if crossed_above or crossed_below:
            because = {
                "conditional": "it sets aside the evidence in the early stop itself",
                "stagewise": "it uses the observed information and test.alpha",
            }.get(method, "it spends alpha in another way")
            if decision == "do-not-reject":
                yield f"The trial crossed its efficacy bound, but the {method} test does not reject: {because}."
        elif decision == "reject" and method == "stagewise" and min(upper, -lower) < INF and not replay.stop.side:
            yield (
                "The last look did not cross its bound, but the stage-wise test rejects: it uses the observed "
                "information and test.alpha."
            )


def _standing(plan: Plan, look: int) -> Standing:
    assert plan.sizes is not None and plan.bounds and isinstance(plan.rule, Looks)
    return Standing(plan.sizes[look], plan.bounds.lower[look], plan.bounds.upper[look], plan.rule.information[look])

"""Group-sequential designs: a few planned looks, each with bounds on the z scale."""

import math
from dataclasses import dataclass

import numpy as np

from seqinfer import limits
from seqinfer.data.tables import Groups, Statistics, Survival, Table, TrialData, Units
from seqinfer.errors import DataError, DesignError, listing
from seqinfer.laws.base import Stop
from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF, Array
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.model import path_of
from seqinfer.outcomes.path import Path
from seqinfer.spec.designs import GroupSequential
from seqinfer.spec.model import Spec
from seqinfer.trials.boundaries import Family, efficacy_bounds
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
from seqinfer.trials.schedule import NEARLY_COMPLETE, Schedule

_NAMES = {
    "pocock": "Pocock boundary",
    "obrien-fleming": "O'Brien-Fleming boundary",
    "wang-tsiatis": "Wang-Tsiatis boundary",
    "haybittle-peto": "Haybittle-Peto boundary",
    "spend-obrien-fleming": "O'Brien-Fleming-type spending",
    "spend-pocock": "Pocock-type spending",
    "spend-power": "power-family spending",
    "spend-hwang-shih-decani": "Hwang-Shih-DeCani spending",
    "spend-custom": "custom spending",
}


@dataclass(frozen=True)
class GroupSequentialRule:
    design: GroupSequential
    spec: Spec

    @property
    def _futility(self) -> tuple[float, ...]:
        futility = self.design.futility
        return tuple(-INF if bound is None else bound for bound in futility.bounds) if futility else ()

    @property
    def _binding(self) -> bool:
        return bool(self.design.futility and self.design.futility.binding)

    @property
    def _spends(self) -> bool:
        return bool(self.design.boundary and self.design.boundary.family.startswith("spend"))

    def family(self, alpha: float, sides: int, futility: tuple[float, ...] = ()) -> Family:
        """The design's boundary at any level. Given intervals count as fixed interim bounds."""
        boundary = self.design.boundary
        if boundary:
            spent = boundary.cumulative_alpha or ()
            shares = tuple(value / spent[-1] for value in spent)
            return Family(boundary.family, alpha, sides, boundary.parameter or 0.0, shares, futility)
        lower, upper = self._intervals()
        bounds = np.maximum(upper, -lower) if sides == 2 else upper if self.spec.side > 0 else -lower
        return Family("fixed", alpha, sides, values=tuple(np.where(bounds > 0, bounds, INF)[:-1].tolist()))

    def _intervals(self) -> tuple[Array, Array]:
        pairs = [*(self.design.intervals or ()), (None, None)]
        lower, upper = np.array(
            [(-INF if low is None else low, INF if high is None else high) for low, high in pairs]
        ).T
        return lower, upper

    def boundary_fractions(self, fractions: Array) -> tuple[float, ...]:
        """Spending follows the looks as they fell; every other boundary keeps the planned ones."""
        return tuple((fractions if self._spends else np.divide(self.design.looks, self.design.looks[-1])).tolist())

    @property
    def schedule(self) -> Schedule:
        design = self.design
        extensible = design.takes_extra_looks and self.spec.test.method != "spending"
        return Schedule(np.divide(design.looks, design.looks[-1]), self._spends, extensible, design.final_look)

    def _seen(self, path: Path) -> Array | None:
        """The fraction of the planned total at each look taken; None if the file does not say."""
        if self.design.max_information:
            return path.information / self.design.max_information
        return None if path.size is None else path.size / self.design.looks[-1]

    def fractions(self, path: Path | None) -> Array:
        """The fraction of the planned total at each look: as observed so far, then as planned."""
        seen = None if path is None else self._seen(path)
        if seen is None:
            return self.schedule.planned[: self.design.final_look]
        fractions = self.schedule.fractions(seen)
        if (np.diff(fractions, prepend=0) <= 0).any():
            raise DesignError("design.max_information", "the observed information does not rise. Leave this out.")
        return fractions

    def bounds(self, fractions: Array) -> Bounds:
        boundary = self.design.boundary
        count = len(fractions)
        flip = self.spec.side < 0
        interim_futility = self.schedule.futility(self._futility, fractions)
        futility = np.array([*interim_futility, *[-INF] * count][:count])
        if boundary:
            family = self.family(boundary.alpha or 0.0, boundary.sides or 2, interim_futility * self._binding)
            upper = efficacy_bounds(family, self.boundary_fractions(fractions))
            lower = -upper if boundary.sides == 2 else np.full(count, -INF)
        else:
            lower, upper = self._intervals()
            lower, upper = (-upper, -lower) if flip else (lower, upper)
        if (futility >= upper).any():
            raise DesignError("design.futility", "a bound is not below the efficacy bound of its look. Lower it.")
        lower = np.maximum(lower, futility) if self._binding else lower
        advisory = futility if self._futility and not self._binding else None
        if flip:
            return Bounds(-upper, -lower, None if advisory is None else -advisory)
        return Bounds(lower, upper, advisory)

    def _describe(self) -> str:
        boundary = self.design.boundary
        looks = len(self.design.looks)
        text = f"group-sequential, {looks} look{'s' * (looks > 1)}"
        if boundary and boundary.alpha:
            split = f"in total, {boundary.alpha / 2:g} per side" if boundary.sides == 2 else "on one side"
            text += f", {_NAMES[boundary.family]} (alpha {boundary.alpha:g} {split})"
        return text + (f", {'binding' if self._binding else 'nonbinding'} futility" if self._futility else "")

    def _plan(self, information: Array, sizes: Array, bounds: Bounds) -> Plan:
        rule = Looks.of_z(information, bounds.lower, bounds.upper)
        last = float(information[-1])
        return Plan(rule, self._describe(), last**-0.5, last, float(sizes[-1]) / last, sizes, bounds)

    def plan(self, variances: Array) -> Plan:
        sizes = np.array(self.design.looks[: self.design.final_look], float)
        full_size = self.design.looks[-1]
        total = self.design.max_information or full_size / float(unit_variance(variances, self.spec))
        return self._plan(total * sizes / full_size, sizes, self.bounds(self.fractions(None)))

    def _marks(self, table: Table) -> Array:
        planned = np.array(self.design.looks)
        if isinstance(table, Survival):
            return dated_marks(table, self.design.cutoffs, planned)
        if isinstance(table, Units):
            ends = table.stage_ends()
            return table.kept_by(planned[planned <= table.enrolled]) if ends is None else ends[: self._most_looks]
        return planned

    @property
    def _most_looks(self) -> int:
        # One past the limit, so that a trial that needs more is seen to.
        return limits.LOOKS + 1 if self.schedule.extensible else len(self.design.looks)

    def replay(self, data: TrialData, corrections: Corrections = NO_CORRECTIONS) -> Replay:
        table = data.table
        spec = self.spec
        self._check_stages(data)
        check_increments(table, np.array(self.design.looks), spec)
        marks = self._marks(table)
        summarised = isinstance(table, Groups | Statistics)
        full = path_of(table, np.concatenate([marks, whole(table)]), spec, share_of(spec), corrections)
        taken = min(len(full), self._most_looks) if summarised else len(marks)
        if not taken:
            return self._before_first_look(full)
        seen = full.take(slice(taken))
        if seen.size is not None and (seen.size[0] <= 0 or (seen.size[1:] <= seen.size[:-1]).any()):
            raise DataError("a look adds no observations or events. Check the stages, or design.cutoffs.")
        fractions = self.fractions(seen)
        bounds = self.bounds(fractions)
        z = seen.z[: len(fractions)]
        crossed = (z >= bounds.upper[: len(z)]) | (z <= bounds.lower[: len(z)])
        look = int(crossed.argmax()) if crossed.any() else len(z) - 1
        path = seen.take(slice(look + 1))
        if look + 1 > limits.LOOKS:
            raise DataError(f"has more than {limits.LOOKS} looks, past the limit. Check which column holds the stage.")
        if look + 1 < len(z):
            # Looks after the stop play no part in the plan, except to show that this one was not the last.
            fractions = self.fractions(path)
            fractions = fractions if len(fractions) > len(path) else np.append(fractions, 1.0)
            bounds = self.bounds(fractions)
        everything = full.take(slice(-1, None))
        left_out = beyond(table, path, everything, len(full) - look - 1 if summarised else 0)
        return self._outcome(path, float(z[look]), fractions, bounds, everything, left_out)

    def corrected(self, data: TrialData, replay: Replay, corrections: Corrections) -> Replay:
        """The bounds are those of a valid z, so the corrected z is held against them."""
        again = self.replay(data, corrections)
        ends_elsewhere = again.status == "unfinished" or (replay.status == "followed" and again.status == "overrun")
        if not (replay.has_ended and ends_elsewhere):
            return again
        path = path_of(data.table, self._marks(data.table), self.spec, share_of(self.spec), corrections)
        return replay.halted_with(path.take(slice(len(replay.path))))

    def stopping_size(self, data: TrialData) -> int | None:
        replay = self.replay(data)
        path = replay.path
        bounds = replay.plan.bounds
        if replay.status == "unfinished" or path.size is None or bounds is None:
            return None
        futile = [look for look, z in enumerate(path.z.tolist()) if self._futile(z, bounds, look)]
        return round(path.size[futile[0] if futile else -1])

    def _outcome(
        self, path: Path, z: float, fractions: Array, bounds: Bounds, everything: Path, left_out: tuple[int, str] | None
    ) -> Replay:
        look = len(path) - 1
        last = len(fractions) - 1
        held, departed = path.inference_information(look)
        information = np.concatenate([held, held[-1] * fractions[look + 1 :] / fractions[look]])
        sizes = fractions * (self.design.looks[-1] if path.size is None else path.size[-1] / fractions[look])
        sizes[: look + 1] = sizes[: look + 1] if path.size is None else path.size
        plan = self._plan(information, sizes, bounds)
        sd = math.sqrt(held[-1])
        lower = bounds.lower.copy()
        upper = bounds.upper.copy()
        side = 0 if look == last else 1 if z >= upper[look] else -1 if z <= lower[look] else 0
        reason = "" if look == last else f"the {'upper' if side > 0 else 'lower'} bound"
        futile = look < last and not side and not left_out and self._futile(z, bounds, look)
        if futile and bounds.futility is not None:
            # The null law leaves a nonbinding bound out, except at the look where the trial obeyed it.
            side = -self.spec.side
            reason = "the nonbinding futility bound"
            (upper if side > 0 else lower)[look] = bounds.futility[look]
        unfinished = look < last and not side and not futile
        obeyed = self._obeyed(path, information, bounds) if futile and side else None
        ended = Looks.of_z(information, lower, upper)
        status: Status = "unfinished" if unfinished else "overrun" if left_out else "followed"
        return Replay(
            status,
            plan,
            path,
            held,
            Bounds(bounds.lower[: look + 1], bounds.upper[: look + 1]),
            Stop(z * sd, float(held[-1]), look, side),
            ended if side else ended.ending(look),
            reason=reason,
            futile=futile,
            standing=Standing(sizes[look + 1], bounds.lower[look + 1], bounds.upper[look + 1]) if unfinished else None,
            everything=everything if left_out else None,
            left_out=left_out,
            deviations=self._deviations(path),
            warnings=[_DEPARTED] * departed + self._if_last(look, unfinished),
            shortfall=self._shortfall(fractions, look),
            fractions=fractions,
            obeyed=obeyed,
        )

    def _obeyed(self, path: Path, information: Array, bounds: Bounds) -> Looks:
        """The rule up to a futility stop, with each nonbinding bound that the trial did not pass over."""
        assert bounds.futility is not None
        lower = bounds.lower.copy()
        upper = bounds.upper.copy()
        futile_side = lower if self.spec.side > 0 else upper
        for look, z in enumerate(path.z[:-1].tolist()):
            if math.isfinite(bounds.futility[look]) and not self._futile(z, bounds, look):
                futile_side[look] = bounds.futility[look]
        return Looks.of_z(information, lower, upper).ending(len(path) - 1)

    def _shortfall(self, fractions: Array, look: int) -> float | None:
        """The fraction of the plan at a look that spent all the alpha left, though it was not declared the last."""
        undeclared = self._spends and self.design.final_look is None and look == len(fractions) - 1
        return float(fractions[look]) if undeclared and fractions[look] < NEARLY_COMPLETE else None

    def _if_last(self, look: int, unfinished: bool) -> list[str]:
        if not unfinished or look + 1 < len(self.design.looks) or self.design.final_look:
            return []
        return [
            f"Look {look + 1} is well short of the planned total, so it was taken as an unplanned interim look. If it "
            f"was declared the last, blind to the outcomes, set design.final_look: {look + 1}."
        ]

    def _futile(self, z: float, bounds: Bounds, look: int) -> bool:
        if bounds.futility is None:
            return False
        side = self.spec.side
        return bool(side * z <= side * bounds.futility[look] if side else abs(z) <= bounds.futility[look])

    def _before_first_look(self, path: Path) -> Replay:
        held = path.inference_information(0)[0]
        sizes = np.array(self.design.looks[: self.design.final_look], float)
        bounds = self.bounds(self.fractions(None))
        plan = self._plan(held[0] * sizes / np.asarray(path.size)[0], sizes, bounds)
        stop = Stop(float(path.z[0] * np.sqrt(held[0])), float(held[0]), -1)
        standing = Standing(sizes[0], bounds.lower[0], bounds.upper[0])
        return Replay(
            "unfinished",
            plan,
            path,
            held,
            Bounds(np.array([-INF]), np.array([INF])),
            stop,
            plan.rule,
            standing=standing,
        )

    def _deviations(self, path: Path) -> list[str]:
        planned = np.array(self.design.looks[: len(path)])
        extra = [f"The trial took {len(path)} looks, not the planned {len(planned)}."] * (len(path) > len(planned))
        if path.size is not None:
            noun = "events" if self.spec.outcome.type == "survival" else "observations"
            return extra + [
                f"Look {look + 1} had {size:,.0f} {noun}, not the planned {wanted:,}."
                for look, (size, wanted) in enumerate(zip(path.size.tolist(), planned.tolist(), strict=False))
                if size != wanted
            ]
        ratio = path.information[: len(planned)] / planned
        if ratio.max() > 1.1 * ratio.min() and not self.design.max_information:
            return ["The information is out of proportion to the planned looks, which set the bounds. Add a column n."]
        return []

    def _check_stages(self, data: TrialData) -> None:
        if (
            data.stages
            and not self.spec.data.stages
            and all(label.isascii() and label.isdigit() for label in data.stages)
        ):
            numbers = [int(label) for label in data.stages]
            if numbers[-1] <= len(self.design.looks) and numbers[0] > 0 and numbers[-1] != len(numbers):
                absent = listing(sorted(set(range(1, numbers[-1])) - set(numbers)))
                raise DataError(f"stage {absent} is absent. Give every look up to the stop, or list data.stages.")


_DEPARTED = (
    "The information did not rise from look to look with each look's own variance, so the last look's variance "
    "serves for all."
)

"""One adaptive trial of real outcomes, run by the design's stated rule."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqinfer import limits
from seqinfer.data.tables import Statistics, Survival, Table, Units
from seqinfer.design import Environment
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import NO_CORRECTIONS
from seqinfer.outcomes.stages import Stages
from seqinfer.outcomes.survival import event_dates
from seqinfer.trials.adaptive.design import AdaptiveDesign
from seqinfer.trials.design import UNITS_AN_EVENT, followed_to_the_end

#: Given each arm's stages so far, whether each arm is still open: not rejected, and in a trial that goes on.
StillOpen = Callable[[list[Stages]], Array]


class _Enrolment:
    """Outcomes that are known at once, drawn a stage at a time."""

    def __init__(self, design: AdaptiveDesign, environment: Environment, rng: np.random.Generator) -> None:
        self.design = design
        self.environment = environment
        self.rng = rng
        self.units: Units | None = None
        self.ends: list[int] = []

    def _counts(self, present: Array, step: float) -> Array:
        """The units of each arm, the control first, for a stage of this size as `design.looks` counts it."""
        design = self.design
        pair = math.ceil(step * design.counted - 1e-9)
        treated = round(pair * float(design.shares[-1]))
        return np.array([pair - treated, *present * treated][-design.estimand.arm_count :])

    def add(self, present: Array, step: float, times: tuple[float, float]) -> None:
        counts = self._counts(present, step)
        limits.check_simulated_size(sum(self.ends[-1:]) + int(counts.sum()))
        arm = self.rng.permutation(np.arange(len(counts), dtype=np.int8).repeat(counts))
        more = self.environment.units(arm, np.linspace(*times, len(arm)), self.rng)
        self.units = self.units.followed_by(more) if self.units else more
        self.ends.append(len(self.units.arm))

    def table(self) -> Table:
        assert self.units is not None
        return replace(self.units, stage=np.arange(len(self.ends)).repeat(np.diff(self.ends, prepend=0)))


class _FollowUp(_Enrolment):
    """Survival, reported as each arm's log-rank statistic at each look. There are patients for the largest size."""

    def __init__(self, design: AdaptiveDesign, environment: Environment, rng: np.random.Generator) -> None:
        super().__init__(design, environment, rng)
        largest = design.section.sizes[-1] * (design.rule.keys.most or 1)
        counts = self._counts(np.ones(design.compared, int), UNITS_AN_EVENT * largest)
        limits.check_simulated_size(int(counts.sum()))
        arm = rng.permutation(np.arange(len(counts), dtype=np.int8).repeat(counts))
        self.patients = followed_to_the_end(environment, arm, rng)
        self.date = -math.inf
        self.lines: list[tuple[float, ...]] = []

    def _pair(self, arm: int) -> Survival:
        pair = self.patients.take((self.patients.arm == 0) | (self.patients.arm == arm))
        return replace(pair, arm=np.minimum(pair.arm, 1))

    def add(self, present: Array, step: float, times: tuple[float, float]) -> None:
        design = self.design
        dates = event_dates(self.patients.take(np.append(True, present)[self.patients.arm]))
        dates = dates[dates > self.date]
        self.date = date = dates[min(int(self._counts(present, step).sum()), len(dates)) - 1]
        for arm in (np.flatnonzero(present) + 1).tolist():
            path = design.model.scores(self._pair(arm), np.array([date]))
            self.lines.append((arm, float(path.z[0]), float(path.information[0]), float(np.asarray(path.size)[0])))
        self.ends.append(len(self.ends))

    def table(self) -> Table:
        arm, z, information, events = np.array(sorted(self.lines, key=lambda line: line[0])).T
        return Statistics(z, None, information, events, arm=None if self.design.counted == 1 else arm.astype(int))


def simulated(
    design: AdaptiveDesign, environment: Environment, rng: np.random.Generator, still_open: StillOpen
) -> Table:
    trial = (_FollowUp if design.estimand.outcome.distribution.is_censored else _Enrolment)(design, environment, rng)
    steps = np.diff(design.section.sizes, prepend=0)
    times = (0.0, *design.section.fractions)
    present = np.ones(design.compared, bool)
    factor = 1.0
    for look, step in enumerate(steps.tolist()):
        trial.add(present, factor * step, (times[look], times[look + 1]))
        if look + 1 == len(steps):
            break
        arms = design.stages(trial.table(), np.array(trial.ends), NO_CORRECTIONS)
        z = [design.sign * arm.z() for arm in arms]
        last, totals, estimates = np.array(
            [
                (own[-1], design.combination.totals(own)[-1], design.sign * arm.so_far[0][-1])
                for own, arm in zip(z, arms, strict=True)
            ]
        ).T[..., None]
        going_on = design.rule.going_on(look, (present & still_open(arms))[:, None], last, totals, estimates)
        present = going_on[:, 0]
        if not present.any():
            break
        for_each_unit = np.mean([arm.information[-1] for arm in arms if len(arm) > look]) / (factor * step)
        factor = float(
            design.rule.factor(look, going_on, totals, estimates, for_each_unit * steps[look + 1 :].sum())[0]
        )
    return trial.table()

"""What a closed test says of each arm, and of the arm that looks best."""

from dataclasses import dataclass

import numpy as np

from seqinfer import result
from seqinfer.inference.hypothesis import TestResult
from seqinfer.inference.selection import given_selection
from seqinfer.numerics import INF, Array
from seqinfer.sections import rounding
from seqinfer.sections.verdict import Presenter
from seqinfer.spec.sections import UNNAMED_ARMS
from seqinfer.trials.adaptive.closed import ClosedTest
from seqinfer.trials.adaptive.combined import end_where, window_of

# Levels are interpolated to about six digits, and to three below this.
_SMALL_P = 1e-9
# The selected arm's estimate is taken no further than this many standard errors from the plain one.
_LARGEST_CORRECTION = 4.0


def as_tested(p_value: float) -> TestResult:
    return TestResult(p_value, p_value * (1e-5 if p_value > _SMALL_P else 1e-2))


@dataclass(frozen=True)
class Answers:
    closed: ClosedTest
    presenter: Presenter

    @property
    def _level(self) -> float:
        hypothesis = self.presenter.hypothesis
        return hypothesis.alpha / hypothesis.sides

    def _label(self, arm: int) -> str:
        return (self.presenter.estimand.arms or UNNAMED_ARMS)[arm + 1]

    def covers(self, effects: Array) -> bool:
        """Whether every arm's interval holds its true effect."""
        return all(
            self.closed.clearance(arm, effect, way, self._level) < 0
            for arm, effect in enumerate(effects.tolist())
            for way in self.closed.ways
        )

    def _end(self, arm: int, way: int) -> float:
        """The lower end for 1, and the upper for -1."""
        closed = self.closed
        stages = closed.arms[arm]
        if closed.combination.critical[len(stages) - 1] == INF:
            return -way * INF
        window = window_of(stages, self.presenter.hypothesis, logarithmic=self.presenter.estimand.is_ratio)
        return end_where(lambda effect: way * closed.clearance(arm, effect, way, self._level), window)

    def contrast(self, arm: int, *, is_open: bool, with_interval: bool) -> result.Contrast:
        closed = self.closed
        presenter = self.presenter
        stages = closed.arms[arm]
        adjusted = closed.adjusted[:, arm]
        decision, p_value = presenter.decide(as_tested(float(adjusted[-1])))
        alone = as_tested(float(closed.alone[-1, arm]))
        estimate = float(stages.plain[-1])
        information = float(stages.information.sum())
        resolution = 1e-5 * max(information, 1e-300) ** -0.5
        lower, upper = (presenter.effect(self._end(arm, way), resolution) if with_interval else None for way in (1, -1))
        return result.Contrast(
            arm=self._label(arm),
            decision="continue" if is_open else decision,
            p_value=rounding.p_value(alone.p_value, alone.error),
            adjusted_p_value=p_value,
            # Once an arm has left, the others' stages can still reject the sets that it shares with them.
            repeated_p_value=presenter.decide(as_tested(float(adjusted[len(stages) - 1])))[1],
            estimate=presenter.effect(estimate, resolution) if information > 0 else None,
            lower=lower,
            upper=upper,
            last_stage=len(stages),
            rejected_at=int(np.argmax(adjusted <= presenter.hypothesis.alpha)) + 1 if decision == "reject" else None,
            z_by_look=tuple(map(rounding.significant, self._own_z(arm))),
        )

    def _own_z(self, arm: int) -> list[float]:
        way = self.closed.side or 1
        z = way * self.closed.arms[arm].z()
        return [way * self.closed.combination.combined(z[: look + 1]) for look in range(len(z))]

    def selected(self) -> result.Selected | None:
        """The best of the arms that were rejected or stayed to the end, given that it beat those behind it."""
        closed = self.closed
        so_far = [(arm.plain, arm.so_far[1]) for arm in closed.arms]
        last = np.array([estimates[-1] for estimates, _ in so_far])
        merit = closed.side * last if closed.side else np.abs(last)
        is_candidate = closed.present(closed.looks - 1) | (closed.adjusted[-1] <= self.presenter.hypothesis.alpha)
        best = int(np.where(is_candidate, merit, -INF).argmax())
        estimates, information = so_far[best]
        if len(so_far) == 1 or not (closed.arms[best].information > 0).all():
            return None
        way = closed.side or (1 if last[best] >= 0 else -1)
        room = np.full(len(estimates), INF)
        for rival, (theirs, _) in enumerate(so_far):
            look = min(len(theirs), len(estimates)) - 1
            lead = way * (estimates[look] - theirs[look])
            if rival != best and lead >= 0:
                # Part of any fall in this arm's estimate comes from the control, and lowers the rival's as much.
                room[look] = min(room[look], lead / (1 - closed.arms[best].shared[: look + 1].mean()))
        se = float(information[-1]) ** -0.5
        lowest = max(way * self._end(best, way), way * last[best] - _LARGEST_CORRECTION * se)
        corrected = way * given_selection(information, way * estimates, room, lowest)
        naive, estimate = (self.presenter.effect(each, 1e-5 * se) for each in (last[best], corrected))
        return result.Selected(arm=self._label(best), naive=naive, estimate=estimate)

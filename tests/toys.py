"""One new thing of each kind, written as docs/architecture.md says. Nothing in seqinfer knows of them."""

from typing import Literal

import numpy as np

from seqinfer.bandits.policy import Policy
from seqinfer.checks.base import Finding, passed
from seqinfer.inference.orderings import ByZ
from seqinfer.laws.base import Stop
from seqinfer.laws.looks import Looks
from seqinfer.spec.fields import Allocation, Positive, Size
from seqinfer.spec.kinds import Distribution, Method
from seqinfer.trials.boundary_families import BoundaryFamily
from seqinfer.trials.design import StoppingDesign
from seqinfer.trials.replay import Bounds, Plan, Replay
from seqinfer.trials.section import Margin, StoppingSection


class OnePeek(StoppingSection):
    """Look once, half way, and stop if |z| has reached `bound`."""

    type: Literal["one-peek"]
    n: Size
    bound: Positive
    allocation: Allocation = 0.5
    margin: Margin = None


class OnePeekDesign(StoppingDesign):
    section_type = OnePeek

    @property
    def planned_ends(self):
        return np.array([self.section.n // 2, self.section.n])

    def plan(self, variances):
        per_unit = float(self.unit_variance(variances))
        return self._plan(self.planned_ends / per_unit)

    def _plan(self, information):
        upper = np.array([self.section.bound, np.inf])
        return Plan(
            rule=Looks.of_z(information, -upper, upper),
            description="one peek, half way",
            unit=information[-1] ** -0.5,
            reference=information[-1],
            size_per_information=self.section.n / information[-1],
            sizes=self.planned_ends,
            bounds=Bounds(-upper, upper),
        )

    def replay_rule(self, data):
        ends = self.planned_ends
        path = self.model.scores(data.table, ends[ends <= len(data.table.outcome)])
        stopped = abs(path.z[0]) >= self.section.bound
        look = 0 if stopped else len(path) - 1
        path = path.take(slice(look + 1))
        plan = self._plan(path.information[-1] * ends / ends[look])
        information = np.array(plan.rule.information[: look + 1])
        side = int(np.sign(path.z[0])) if stopped else 0
        return Replay(
            status="followed" if stopped or look == 1 else "unfinished",
            plan=plan,
            path=path,
            information=information,
            bounds=Bounds(plan.bounds.lower[: look + 1], plan.bounds.upper[: look + 1]),
            stop=Stop(float(path.z[-1] * information[-1] ** 0.5), float(information[-1]), look, side),
            ended=plan.rule,
        )


GEOMETRIC = Distribution(
    name="geometric",
    cells="count",
    model_name="geometric",
    variance=lambda mean: mean * (1 + mean),
    third_cumulant=lambda mean, dispersion: mean * (1 + mean) * (1 + 2 * mean),
    draw=lambda means, rng: rng.geometric(1 / (1 + means)) - 1.0,
    default_mean=2.0,
)


class Softmax(Policy):
    temperature: Positive = 1.0

    def shares(self, tally, best):
        odds = np.exp((tally.mean - tally.mean.max(axis=0)) / self.temperature)
        return odds / odds.sum(axis=0)


BY_Z = Method(
    title="Largest z",
    description="the test that ranks results by their z",
    ordering=lambda test, estimand, fixed_se, unit=1.0: ByZ(),
)


def ceiling_check(observed):
    if observed.units is not None and np.mean(observed.units.outcome == observed.units.outcome.max()) > 0.2:
        return Finding("doubtful", "Many outcomes are at the ceiling.", rests_on="a scale with no ceiling")
    return passed("Few outcomes are at the ceiling.")


SQUARED = BoundaryFamily("spending by t squared", lambda fraction, level, parameter: np.log(level * fraction**2))

"""A replayed log with its variances settled: what every test of a bandit starts from."""

from dataclasses import dataclass
from functools import cached_property

from seqinfer import limits
from seqinfer.bandits.limit import last_against_rest
from seqinfer.bandits.limit_test import LimitTest
from seqinfer.bandits.protocol import BanditReplay
from seqinfer.bandits.variance_choice import VarianceChoice
from seqinfer.design import Design
from seqinfer.laws.base import Stop
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.spec.sections import Outcome


@dataclass(frozen=True)
class LoggedBandit:
    design: Design
    replay: BanditReplay
    choice: VarianceChoice
    #: Gives each trial of a simulation its own random numbers.
    key: int = 0
    corrections: Corrections = NO_CORRECTIONS

    @property
    def arms(self) -> int:
        return self.replay.bandit.arms

    @property
    def outcome(self) -> Outcome:
        return self.design.estimand.outcome

    @property
    def by_contrasts(self) -> bool:
        return self.design.test.by_contrasts(self.arms)

    @cached_property
    def limit(self) -> LimitTest:
        choice = self.choice
        return LimitTest.of(
            self.design, self.replay.bandit, choice.variances, estimated=choice.label != "known", level=choice.level
        )

    @cached_property
    def stop(self) -> Stop:
        """With two arms, the score and information of their difference."""
        score, information = last_against_rest(self.choice.mean, self.choice.count / self.choice.variances)
        stop = Stop(float(score), float(information))
        limits.check_z(stop.estimate, self.design.hypothesis().null, stop.se, "the units and outcome.sd")
        return stop

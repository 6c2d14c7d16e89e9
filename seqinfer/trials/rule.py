"""What a stopping design must say for itself. `StoppingDesign` works out everything else from this."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from seqinfer.data.tables import Survival, TrialData, Units
from seqinfer.design import Design
from seqinfer.errors import DesignError
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.orderings import Ordering, Stagewise
from seqinfer.inference.score_scale import ScoreScale
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.model import OutcomeModel
from seqinfer.result import Decision
from seqinfer.trials.replay import Plan, Replay


def block_size(shares: Array) -> int:
    """The fewest units that can be split in these shares, if a block of up to ten can; else 1."""
    return next((size for size in range(1, 11) if np.allclose(shares * size, np.rint(shares * size), atol=0.02)), 1)


class StoppingRule(Design):
    @abstractmethod
    def plan(self, variances: Array) -> Plan:
        """The design as planned, given each arm's variance."""

    @abstractmethod
    def replay_rule(self, data: TrialData) -> Replay:
        """Where the rule stops on these data, and its law."""

    def stretched(self, factor: float, variance: float) -> Plan:
        """For `plan`: the design with its shape kept and its size in proportion to `factor`, given sigma^2."""
        raise DesignError("design.type", f"a {self.section.type} design cannot be sized. Try sizes with calibrate.")

    def stretched_keys(self, factor: float, variance: float) -> dict[str, object]:
        """The keys that give that design, rounded up."""
        return {}

    def corrected(self, data: TrialData, replay: Replay, corrections: Corrections) -> Replay:
        """The trial that `replay` found, seen through an outcome model with these corrections.

        Unless a design knows better, its law is not trusted for a statistic that it did not watch.
        """
        own = replay.path
        positions = np.asarray(own.size if own.dates is None else own.dates)
        if isinstance(data.table, Units):
            positions = positions.round().astype(int)
        path = self.model.scores(data.table, positions, corrections)
        if not isinstance(data.table, Units | Survival):
            path = path.take(np.searchsorted(np.asarray(path.size), positions))
        return replay.halted_with(path)

    def stopping_size(self, data: TrialData) -> int | None:
        """The observations or events at which a simulated trial stops; None if it goes on."""
        replay = self.replay_rule(data)
        return None if replay.status == "unfinished" else round(np.asarray(replay.path.size)[-1])

    def repeated(self, replay: Replay, hypothesis: Hypothesis, scale: ScoreScale | None) -> list[TestResult | None]:
        """For each look taken, a test that holds wherever the trial halts, if the design has one of its own."""
        return []

    @property
    def planned_events(self) -> int:
        """The events at the last look, for a simulation of survival."""
        raise DesignError(
            "design", "survival is simulated for group-sequential looks at event counts. Leave out cutoffs."
        )

    @property
    def estimates_its_own_variance(self) -> bool:
        """Whether its bounds move with a running estimate of the variance, and are not adjusted for that."""
        return False

    def cautions(self) -> Iterator[str]:
        """Warnings about this design's own keys."""
        return iter(())

    def decision_cautions(self, replay: Replay, decision: Decision) -> Iterator[str]:
        """Warnings that the test's decision is not the one that the design's own bounds suggest."""
        return iter(())

    @cached_property
    def share(self) -> float:
        """The planned share on treatment. Neyman's is in proportion to the arms' sds."""
        if self.section.allocation != "neyman":
            return float(self.section.allocation)
        assumed = self.section.assumed_sd
        sd = assumed if isinstance(assumed, tuple) else self.estimand.outcome.sd or (1.0,)
        return sd[-1] / (sd[0] + sd[-1])

    @property
    def shares(self) -> Array:
        """Each arm's planned share."""
        return np.array([1 - self.share, self.share]) if self.estimand.arm_count > 1 else np.ones(1)

    @cached_property
    def model(self) -> OutcomeModel:
        return OutcomeModel(self.estimand, self.share, self.calibration.resamples or 0, self.calibration.seed)

    def unit_variance(self, variances: Array) -> Array:
        """The paper's sigma^2 = v0 / (1 - share) + v1 / share: n times the variance of the estimate from n units."""
        if variances.shape[-1] == 1:
            return variances[..., 0]
        return variances[..., 0] / (1 - self.share) + variances[..., 1] / self.share

    def ordering(self, plan: Plan) -> Ordering:
        assert self.test.kind.ordering is not None
        ordering = self.test.kind.ordering(self.test, self.estimand, plan.reference**-0.5)
        return replace(ordering, upper_share=self.section.upper_share) if isinstance(ordering, Stagewise) else ordering

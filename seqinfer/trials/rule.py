"""What a stopping design must say for itself. `StoppingDesign` works out everything else from this."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seqinfer.data.tables import Survival, TrialData, Units
from seqinfer.errors import DesignError
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.orderings import Ordering, Stagewise
from seqinfer.inference.score_scale import ScoreScale
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import Corrections
from seqinfer.result import Decision
from seqinfer.trials.fixed_shares import FixedShares
from seqinfer.trials.replay import Plan, Replay


class StoppingRule(FixedShares):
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

    def repeated(
        self, replay: Replay, hypothesis: Hypothesis, scale: ScoreScale | None, *, with_p: bool = True
    ) -> list[TestResult | None]:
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

    def ordering(self, plan: Plan) -> Ordering:
        assert self.test.kind.ordering is not None
        ordering = self.test.kind.ordering(self.test, self.estimand, plan.reference**-0.5)
        return replace(ordering, upper_share=self.section.upper_share) if isinstance(ordering, Stagewise) else ordering

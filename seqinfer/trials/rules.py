"""The table of stopping designs."""

from collections.abc import Callable
from typing import Any, Protocol

from seqinfer.data.tables import TrialData
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import Corrections
from seqinfer.spec.model import Spec
from seqinfer.trials.group_sequential import GroupSequentialRule
from seqinfer.trials.horizontal import HorizontalRule
from seqinfer.trials.linear import LinearRule
from seqinfer.trials.replay import Plan, Replay


class StoppingRule(Protocol):
    def plan(self, variances: Array) -> Plan:
        """The design as planned, given each arm's variance."""

    def replay(self, data: TrialData) -> Replay:
        """The design as it ran on these data."""

    def corrected(self, data: TrialData, replay: Replay, corrections: Corrections) -> Replay:
        """The trial that `replay` found, seen through an outcome model with these corrections."""

    def stopping_size(self, data: TrialData) -> int | None:
        """The observations or events at which the design stops, obeying any futility bound; None if it goes on."""


_RULES: dict[str, Callable[[Any, Spec], StoppingRule]] = {
    "horizontal-boundary": HorizontalRule,
    "linear-boundary": LinearRule,
    "group-sequential": GroupSequentialRule,
}


def rule_of(spec: Spec) -> StoppingRule:
    return _RULES[spec.design.type](spec.design, spec)

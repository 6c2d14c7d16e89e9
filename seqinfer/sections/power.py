"""The effects at which power is given, and the power section."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from seqinfer import result
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.power import Curves, default_effects
from seqinfer.sections import rounding
from seqinfer.spec.estimand import Estimand

# A log ratio is kept within this, so that it can be written as a number.
_LARGEST_LOG_RATIO = 50
# Power given a stop at some look means nothing where that stop is rarer than this.
_NEVER = 1e-250


@dataclass(frozen=True)
class PowerGrid:
    """The effects of a power table, as drifts and as the user reads them."""

    drifts: list[float]
    shown: tuple[result.Point, ...]

    @classmethod
    def of(
        cls, given: tuple[result.Point, ...] | None, estimand: Estimand, hypothesis: Hypothesis, unit: float
    ) -> "PowerGrid":
        """The `given` effects, or else round steps scaled by `unit`, the effect that the design can just find."""
        if given is not None:
            return cls([estimand.to_drift(effect) for effect in given], given)
        drifts = default_effects(unit, hypothesis)
        if estimand.is_ratio:
            digits = max(2, 1 - math.floor(math.log10(unit / 2)))
            ratios = (estimand.from_drift(min(max(drift, -_LARGEST_LOG_RATIO), _LARGEST_LOG_RATIO)) for drift in drifts)
            drifts = [estimand.to_drift(rounding.significant(ratio, digits)) for ratio in ratios]
        return cls(drifts, tuple(rounding.significant(estimand.from_drift(drift), 8) for drift in drifts))


def power_section(effects: Iterable[result.Point], curves: Curves) -> result.Power:
    """The curves at these effects, rounded at their error."""
    error = curves.error
    two_sided = curves.two_sided_envelope
    section = result.Power(
        effects=tuple(effects),
        test=rounding.probabilities(curves.test, error),
        envelope=rounding.probabilities(curves.envelope, error),
        error=rounding.significant(error, 1),
        two_sided_envelope=None if two_sided is None else rounding.probabilities(two_sided, error),
    )
    if curves.symmetric_envelope is not None:
        section = replace(section, symmetric_envelope=rounding.probabilities(curves.symmetric_envelope, error))
    stopping = curves.stopping
    stopping_and_rejecting = curves.spending_envelope
    if stopping is None or stopping_and_rejecting is None:
        return section
    given_stop = np.where(stopping > _NEVER, stopping_and_rejecting / np.maximum(stopping, _NEVER), np.nan)
    return replace(
        section,
        spending_envelope=rounding.probabilities(stopping_and_rejecting.sum(axis=1), error),
        envelope_by_look=tuple(rounding.each_to_error(row, error) for row in given_stop),
        stopping_by_look=tuple(rounding.probabilities(row, error) for row in stopping),
    )


def with_simulated_power(section: result.Power, power: Iterable[float], error: float) -> result.Power:
    """The envelopes of `section`, beside the power of another test that was found with this standard error."""
    error = max(error, section.error)
    return replace(section, test=rounding.probabilities(power, error), error=rounding.significant(error, 1))

"""From a design file's test and calibration sections to a hypothesis, an ordering and Monte Carlo samples."""

import math
from collections.abc import Iterator
from typing import Any, TypeVar

from seqinfer.bandits.limit import WEIGHT_WIDTH
from seqinfer.inference.by_look import ByLook
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.orderings import ByStatistic, DiscreteWeight, NormalWeight, Ordering, Stagewise
from seqinfer.inference.power import default_effects
from seqinfer.laws.base import Stop
from seqinfer.laws.sampled import Mixture, Sample
from seqinfer.numerics import INF
from seqinfer.sections.rounding import significant
from seqinfer.spec.model import Spec

# More draws than this are taken as replicates, one after another, so that memory does not grow with the draws.
_REPLICATE = 2**18
_S = TypeVar("_S", bound=Sample)


def question_of(spec: Spec, truth: float | None = None, *, reported: bool = False) -> Hypothesis:
    """`reported` statistics name no arms, so they may be of a difference even where the design lists none."""
    low = -INF
    high = INF
    if spec.outcome.measure == "difference" and spec.outcome.type != "continuous":
        high = 1.0 if spec.outcome.type == "binary" else INF
        low = 0.0 if spec.arm_count == 1 and not reported else -high
    return Hypothesis(spec.null, spec.side, spec.alpha, low - spec.centre, high - spec.centre, truth)


def weighted_ordering(spec: Spec, fixed_se: float, scale: float = 1.0) -> ByStatistic:
    """The Neyman-Pearson or weighted-power test. `fixed_se` is the fixed design's, in units of `scale`."""
    test = spec.test
    weight = spec.test.weight

    def gap(effect: object) -> float:
        return (spec.to_drift(effect) - spec.null) / scale

    if test.against is not None:
        return DiscreteWeight((gap(test.against),))
    if weight and weight.effects:
        return DiscreteWeight(tuple(map(gap, weight.effects)), weight.probabilities or ())
    sd = weight.sd / scale if weight and weight.sd else WEIGHT_WIDTH * fixed_se
    return NormalWeight(sd, gap(weight.mean) if weight and weight.mean is not None else 0.0, spec.side)


def ordering_of(spec: Spec, fixed_se: float) -> Ordering:
    if spec.test.method == "stagewise":
        return Stagewise()
    if spec.test.method in ("conditional", "spending"):
        spending = spec.test.spending
        return ByLook(spending and tuple(level / sum(spending) for level in spending))
    return weighted_ordering(spec, fixed_se)


def power_effects(spec: Spec, unit: float, hypothesis: Hypothesis) -> list[float]:
    given = spec.power.effects
    if given is not None:
        return [spec.to_drift(effect) for effect in given]
    effects = default_effects(unit, hypothesis)
    if not spec.is_ratio:
        return effects
    digits = max(2, 1 - math.floor(math.log10(unit / 2)))
    return [spec.to_drift(significant(spec.from_drift(min(max(effect, -50), 50)), digits)) for effect in effects]


def around(null: float, unit: float, stop: Stop | None) -> Mixture:
    """The mixture for a p-value and an interval. It does not depend on which effects power is asked for."""
    return Mixture.covering(null, unit, [(stop.estimate, stop.se)] if stop else [])


def spanning(null: float, unit: float, effects: list[float]) -> Mixture:
    return Mixture.covering(null, unit, [(effect, 0.0) for effect in effects])


def replicates(kind: type[_S], process: Any, mixture: Mixture, spec: Spec) -> Iterator[_S]:
    draws = spec.calibration.draws or 0
    count = -(-draws // _REPLICATE)
    for index in range(count):
        yield kind(process, mixture, draws // count + (index < draws % count), spec.calibration.seed, index)

"""The Monte Carlo samples that a p-value, an interval or a power curve needs."""

from collections.abc import Iterator
from typing import Any, TypeVar

from seqinfer.laws.base import Stop
from seqinfer.laws.sampled import Mixture, Sample
from seqinfer.spec.sections import Calibration

# More draws than this are taken as replicates, one after another, so that memory does not grow with the draws.
_REPLICATE = 2**18
_S = TypeVar("_S", bound=Sample)


def around(null: float, unit: float, stop: Stop | None) -> Mixture:
    """The mixture for a p-value and an interval. It does not depend on which effects power is asked for.

    `unit` is the size of effect that the design can just tell from nothing.
    """
    return Mixture.covering(null, unit, [(stop.estimate, stop.se)] if stop else [])


def spanning(null: float, unit: float, effects: list[float]) -> Mixture:
    """The mixture for power at these effects."""
    return Mixture.covering(null, unit, [(effect, 0.0) for effect in effects])


def replicates(kind: type[_S], process: Any, mixture: Mixture, settings: Calibration) -> Iterator[_S]:
    """Independent samples of the process, which together have the draws that `settings` ask for."""
    draws = settings.draws or 0
    count = -(-draws // _REPLICATE)
    for index in range(count):
        size = draws // count + (index < draws % count)
        yield kind(process, mixture, size, settings.seed, index)

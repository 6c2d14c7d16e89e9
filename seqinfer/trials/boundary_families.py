"""The families of group-sequential boundary. A new one is one entry in `FAMILIES`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from seqinfer.numerics import LOG_HALF, Array, normal_cutoff


@dataclass(frozen=True)
class BoundaryFamily:
    """It has a spending function, or a shape, or else its own way in `boundaries.efficacy_bounds`."""

    title: str
    #: Given the information fractions, one side's level and the parameter: the log of the level spent by then.
    log_spent: Callable[[Array, float, float], Array] | None = None
    #: Given the parameter: D, for a bound proportional to t^(D - 1/2).
    shape: Callable[[float], float] | None = None
    #: The least and greatest parameter, if it has one, and the default.
    parameter_range: tuple[float, float] | None = None
    default_parameter: float | None = None
    #: Whether the design file lists the alpha spent up to each look.
    is_listed: bool = False

    @property
    def spends(self) -> bool:
        return self.log_spent is not None or self.is_listed


def _obrien_fleming_type(fraction: Array, level: float, parameter: float) -> Array:
    """Lan and DeMets (1983): 2 (1 - Phi(z_(level/2) / sqrt(t)))."""
    return special.log_ndtr(-normal_cutoff(level / 2) / np.sqrt(fraction)) - LOG_HALF


def _pocock_type(fraction: Array, level: float, parameter: float) -> Array:
    """Lan and DeMets (1983): level log(1 + (e - 1) t)."""
    return np.log(level * np.log1p((math.e - 1) * fraction))


def _power(fraction: Array, level: float, power: float) -> Array:
    """Kim and DeMets (1987): level t^power."""
    return math.log(level) + power * np.log(fraction)


def _hwang_shih_decani(fraction: Array, level: float, rate: float) -> Array:
    """Hwang, Shih and De Cani (1990): level (1 - exp(-rate t)) / (1 - exp(-rate))."""
    return np.log(level * (np.expm1(-rate * fraction) / math.expm1(-rate) if rate else fraction))


FAMILIES = {
    "pocock": BoundaryFamily("Pocock boundary", shape=lambda parameter: 0.5),
    "obrien-fleming": BoundaryFamily("O'Brien-Fleming boundary", shape=lambda parameter: 0.0),
    "wang-tsiatis": BoundaryFamily("Wang-Tsiatis boundary", shape=float, parameter_range=(-0.5, 1.0)),
    "haybittle-peto": BoundaryFamily("Haybittle-Peto boundary", parameter_range=(1.0, 10.0), default_parameter=3.0),
    "spend-obrien-fleming": BoundaryFamily("O'Brien-Fleming-type spending", _obrien_fleming_type),
    "spend-pocock": BoundaryFamily("Pocock-type spending", _pocock_type),
    "spend-power": BoundaryFamily("power-family spending", _power, parameter_range=(0.01, 20.0)),
    "spend-hwang-shih-decani": BoundaryFamily(
        "Hwang-Shih-DeCani spending", _hwang_shih_decani, parameter_range=(-40.0, 40.0)
    ),
    "spend-custom": BoundaryFamily("custom spending", is_listed=True),
}

"""The outcomes that simulated trials draw from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from seqinfer.data.columns import Schema
from seqinfer.data.load import load_data
from seqinfer.data.tables import Units
from seqinfer.errors import InputError, listing
from seqinfer.numerics import Array
from seqinfer.outcomes.families import LINKS
from seqinfer.outcomes.model import planned_variances
from seqinfer.spec.load import DesignFile
from seqinfer.spec.model import Columns, Spec

#: Quantile functions of errors with mean 0 and sd 1.
SHAPES: dict[str, Callable[[Any], Array]] = {
    "normal": special.ndtri,
    "uniform": lambda u: math.sqrt(12) * (u - 0.5),
    "skewed": lambda u: -np.log1p(-u) - 1,
    "lognormal": lambda u: (np.exp(special.ndtri(u)) - math.exp(0.5)) / math.sqrt(math.e * (math.e - 1)),
}
_DEFAULT_MEANS = {"binary": 0.3, "count": 2.0, "exponential": 1.0, "survival": 365.0}


@dataclass(frozen=True)
class Population:
    #: A name in SHAPES or "pilot" for continuous outcomes; otherwise the outcome's type.
    kind: str
    #: The control arm's mean, which for survival is in days.
    mean: float
    sds: Array
    pilot: Array | None = None
    #: The quantile of the errors that is put at the arm's value, where the effect is about a quantile.
    quantile: float | None = None
    #: What is added to every arm's mean at evenly spaced times from the start of the trial to its planned end.
    drift: tuple[float, ...] = ()

    @property
    def continuous(self) -> bool:
        return self.kind in SHAPES or self.kind == "pilot"

    def describe(self) -> str:
        source = "resampled pilot" if self.pilot is not None else "exponential" if self.kind == "skewed" else self.kind
        spread = f", sd {listing(dict.fromkeys(f'{sd:.4g}' for sd in self.sds))}" if self.continuous else ""
        moves = f", a baseline that moves by {listing((f'{each:g}' for each in self.drift), 20)}" if self.drift else ""
        return f"{source} outcomes, control mean {self.mean:.4g}{spread}{moves}"

    def drifted(self, spec: Spec, means: Array, time: Array) -> Array:
        """Each unit's mean once the baseline has moved. `time` is the fraction of the planned trial gone by."""
        if not self.drift:
            return means
        moved = np.interp(time, np.linspace(0, 1, len(self.drift)), self.drift)
        # The effect stays as it is, so a ratio's arms move in proportion.
        link = LINKS.get(spec.outcome.measure or "", LINKS["ratio" if spec.is_ratio else "difference"])
        with np.errstate(all="ignore"):
            means = link.backward(
                link.forward(means) + link.forward(self.mean + moved) - link.forward(np.array(self.mean))
            )
        if not (np.isfinite(means).all() and self._possible(means)):
            raise InputError(f"the drift leaves an arm no possible {self.kind} mean. Change --drift, or --mean.")
        return means

    def _possible(self, means: Array) -> bool:
        return bool(self.continuous or (means.min() >= 0 and (means.max() <= 1 or self.kind != "binary")))

    def arm_means(self, spec: Spec, effect: float | tuple[float, ...]) -> Array:
        """Each arm's mean when the last arm has the effect. One sample's mean is the effect itself."""
        if isinstance(effect, tuple):
            means = np.array(effect)
        elif spec.arm_count == 1:
            means = np.array([effect / (1 + effect) if spec.outcome.measure == "odds-ratio" else effect])
        else:
            link = LINKS.get(spec.outcome.measure or "", LINKS["ratio" if spec.is_ratio else "difference"])
            shift = (math.log(effect) if spec.is_ratio else effect) * (-1 if self.kind == "survival" else 1)
            means = np.full(spec.arm_count, self.mean)
            means[-1] = link.backward(link.forward(means[-1]) + shift)
        if not self._possible(means):
            raise InputError(f"the effect {effect} leaves an arm no possible {self.kind} mean. Change it, or --mean.")
        return means

    def _errors(self, uniform: Any) -> Array:
        if self.pilot is None:
            return SHAPES[self.kind](uniform)
        return (self.pilot[(np.asarray(uniform) * len(self.pilot)).astype(int)] - self.pilot.mean()) / self.pilot.std()

    def draw(self, means: Array, arm: Array, rng: np.random.Generator, *, proportional: bool = False) -> Array:
        """An outcome for each unit, given its mean. `proportional` scales the sd with the mean, as a ratio does."""
        if self.continuous:
            errors = self._errors(rng.uniform(1e-16, 1, len(arm)))
            errors = errors - self._errors(self.quantile) if self.quantile else errors
            return means + self.sds[arm] * errors * (means / self.mean if proportional else 1)
        if self.kind == "binary":
            return (rng.random(len(arm)) < means).astype(float)
        if self.pilot is None:
            return rng.poisson(means).astype(float) if self.kind == "count" else rng.exponential(means)
        values = rng.choice(self.pilot, len(arm))
        factor = means / self.pilot.mean()
        if self.kind != "count":
            return values * factor
        # Thinning lowers the mean of counts and added Poisson counts raise it; both keep them whole.
        thinned = rng.binomial(values.astype(int), np.minimum(factor, 1))
        return (thinned + rng.poisson(np.maximum(means - self.pilot.mean(), 0))).astype(float)


def _pilot(spec: Spec, data: Any) -> Array:
    """Every outcome in the file, whatever its arm."""
    named = spec.data.columns
    columns = Columns(outcome=named.outcome, influence=named.influence)
    settings = spec.data.model_copy(update={"arms": None, "columns": columns, "stages": None})
    outcome = spec.outcome.model_copy(update={"covariates": ()})
    table = load_data(data, Schema(settings, outcome, extra=("arm", "stage", "batch"))).table
    if not isinstance(table, Units) or not table.outcome.std() > 0:
        raise InputError("a pilot needs one line a unit, with outcomes that vary; survival pilots are not read.")
    return np.sort(table.outcome)


def population_of(
    design: DesignFile,
    shape: str | None,
    pilot: Any,
    mean: float | None,
    sd: float | Sequence[float] | None,
    drift: float | Sequence[float] | None = None,
) -> Population:
    spec = design.spec
    kind = design.spec.outcome.type
    if shape is not None and (
        pilot is not None or shape not in ((*SHAPES, "binary") if kind == "continuous" else (kind,))
    ):
        raise InputError(
            f"outcomes {shape!r} does not go with {'a pilot' if pilot is not None else f'a {kind} outcome'}. "
            "Leave it out."
        )
    values = None if pilot is None else _pilot(spec, pilot)
    name = kind if kind != "continuous" else "pilot" if values is not None else shape or "normal"
    if sd is None:
        with design.locating():
            variances = planned_variances(spec) if kind == "continuous" else None
        sd = float(values.std()) if values is not None else 1.0 if variances is None else np.sqrt(variances).tolist()
    sds = np.atleast_1d(np.array(sd, float))
    if len(sds) not in (1, spec.arm_count) or not ((sds > 0) & (sds < 1e50)).all():
        raise InputError(f"sd is {sd}. Give one positive number, or one for each of the {spec.arm_count} arms.")
    if mean is None:
        default = _DEFAULT_MEANS.get(name, 3 * float(sds[0]) if spec.is_ratio else 0.0)
        mean = float(values.mean()) if values is not None else spec.power.control_mean or default
    if (
        not abs(mean) < 1e15
        or ((spec.is_ratio or name in _DEFAULT_MEANS) and mean <= 0)
        or (name == "binary" and mean >= 1)
    ):
        raise InputError(f"mean is {mean:g}, which is not possible for these outcomes. Give the control arm's mean.")
    sds = np.broadcast_to(sds, spec.arm_count)
    return Population(name, float(mean), sds, values, spec.outcome.quantile, _course(drift))


def _course(drift: float | Sequence[float] | None) -> tuple[float, ...]:
    """One number is a steady rise from 0. Several are the baseline's course."""
    course = np.atleast_1d(np.array(() if drift is None else drift, float))
    if not (np.abs(course) < 1e15).all():
        raise InputError(f"drift is {drift}. Give the rise of the baseline, or its values at evenly spaced times.")
    return (0.0,) * (len(course) == 1) + tuple(course.tolist()) if course.any() else ()

"""The outcomes that simulated trials draw from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from seqinfer import catalogue, limits
from seqinfer.data.columns import Schema
from seqinfer.data.load import load_data
from seqinfer.data.tables import Units
from seqinfer.design import Design
from seqinfer.errors import InputError, listing
from seqinfer.numerics import Array
from seqinfer.spec.kinds import Distribution
from seqinfer.spec.sections import Columns

#: Quantile functions of errors with mean 0 and sd 1.
SHAPES: dict[str, Callable[[Any], Array]] = {
    "normal": special.ndtri,
    "uniform": lambda u: math.sqrt(12) * (u - 0.5),
    "skewed": lambda u: -np.log1p(-u) - 1,
    "lognormal": lambda u: (np.exp(special.ndtri(u)) - math.exp(0.5)) / math.sqrt(math.e * (math.e - 1)),
}
# A ratio of continuous means needs a control mean well above 0. This many sds is the default.
_RATIO_MEAN_IN_SDS = 3
# Negative binomial counts are simulated with this k, unless the design plans with another.
_USUAL_DISPERSION = 0.5
# Larger means and sds lose their digits when they are squared.
_LARGEST_MEAN, _LARGEST_SD = 1e15, 1e50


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
    #: For counts: a unit's mean exposure, and k, where their variance is mean + k mean^2.
    exposure: float = 1.0
    dispersion: float = 0.0
    #: A unit's mean number of lines, and the correlation of two of them.
    clustering: tuple[float, float] = (1.0, 0.0)

    @property
    def distribution(self) -> Distribution | None:
        """The law of outcomes that are not errors added to a mean."""
        return catalogue.OUTCOMES.get(self.kind)

    def describe(self) -> str:
        source = "resampled pilot" if self.pilot is not None else self.kind.replace("skewed", "exponential")
        text = f"{source} outcomes, control mean {self.mean:.4g}"
        if not self.distribution:
            text += f", sd {listing(dict.fromkeys(f'{sd:.4g}' for sd in self.sds))}"
        if self.dispersion and self.pilot is None:
            text += f", negative binomial with k = {self.dispersion:g}"
        if self.clustering[0] > 1:
            text += f", {self.clustering[0]:g} lines a unit with correlation {self.clustering[1]:g}"
        if self.drift:
            text += f", a baseline that moves by {listing((f'{each:g}' for each in self.drift), 20)}"
        return text

    def can_have(self, means: Array) -> bool:
        return not self.distribution or bool(means.min() >= 0 and means.max() <= self.distribution.highest_mean)

    def _errors(self, uniform: Any) -> Array:
        if self.pilot is None:
            return SHAPES[self.kind](uniform)
        resampled = self.pilot[(np.asarray(uniform) * len(self.pilot)).astype(int)]
        return (resampled - self.pilot.mean()) / self.pilot.std()

    def draw(self, means: Array, arm: Array, rng: np.random.Generator, *, proportional: bool = False) -> Array:
        """An outcome for each unit, given its mean. `proportional` scales the sd with the mean, as a ratio does."""
        distribution = self.distribution
        if distribution is None:
            errors = self._errors(rng.uniform(1e-16, 1, len(arm)))
            if self.quantile:
                errors = errors - self._errors(self.quantile)
            return means + self.sds[arm] * errors * (means / self.mean if proportional else 1)
        if self.pilot is None and self.dispersion:
            means = means * rng.gamma(1 / self.dispersion, self.dispersion, len(arm))
        if self.pilot is None or distribution.is_binary:
            assert distribution.draw is not None
            return distribution.draw(means, rng)
        values = rng.choice(self.pilot, len(arm))
        factor = means / self.pilot.mean()
        if not distribution.counts_events:
            return values * factor
        # Thinning lowers the mean of counts and added Poisson counts raise it; both keep them whole.
        thinned = rng.binomial(values.astype(int), np.minimum(factor, 1))
        return (thinned + rng.poisson(np.maximum(means - self.pilot.mean(), 0))).astype(float)

    def draw_totals(
        self, means: Array, arm: Array, rng: np.random.Generator, *, proportional: bool
    ) -> tuple[Array, Array]:
        """Each unit's sum of outcomes, and its number of lines.

        A line copies an outcome that its unit shares with chance sqrt(icc), which gives any law that correlation.
        """
        size, icc = self.clustering
        lines = 1 + rng.poisson(size - 1, len(arm))
        limits.check_simulated_size(int(lines.sum()))
        unit = np.arange(len(arm)).repeat(lines)
        shared = self.draw(means, arm, rng, proportional=proportional)
        own = self.draw(means[unit], arm[unit], rng, proportional=proportional)
        return np.bincount(unit, np.where(rng.random(len(unit)) < icc**0.5, shared[unit], own)), lines.astype(float)


def _pilot(design: Design, data: Any) -> Array:
    """Every outcome in the file, whatever its arm."""
    named = design.data_settings.columns
    columns = Columns(outcome=named.outcome, influence=named.influence)
    settings = design.data_settings.model_copy(update={"arms": None, "columns": columns, "stages": None})
    outcome = design.estimand.outcome.model_copy(update={"covariates": (), "categorical": None})
    table = load_data(data, Schema(settings, outcome, extra=("arm", "stage", "batch"))).table
    if not isinstance(table, Units) or not table.outcome.std() > 0:
        raise InputError("a pilot needs one line a unit, with outcomes that vary; survival pilots are not read.")
    return np.sort(table.outcome)


class Wishes(NamedTuple):
    """What `simulate` was told of the outcomes, in the order of `population_of`'s arguments."""

    shape: str | None = None
    pilot: Any = None
    mean: float | None = None
    sd: float | Sequence[float] | None = None
    drift: float | Sequence[float] | None = None


def population_of(
    design: Design,
    shape: str | None = None,
    pilot: Any = None,
    mean: float | None = None,
    sd: float | Sequence[float] | None = None,
    drift: float | Sequence[float] | None = None,
) -> Population:
    """The population that `simulate`'s arguments describe, with what they leave out taken from the pilot or design."""
    outcome = design.estimand.outcome
    continuous = outcome.distribution.is_continuous
    if shape is not None and (
        pilot is not None or shape not in ((*SHAPES, "binary") if continuous else (outcome.type,))
    ):
        other = "a pilot" if pilot is not None else f"a {outcome.type} outcome"
        raise InputError(f"outcomes {shape!r} does not go with {other}. Leave it out.")
    values = None if pilot is None else _pilot(design, pilot)
    kind = outcome.type
    if continuous:
        kind = (shape or "normal") if values is None else "pilot"
    sds = _sds(design, sd, values)
    target = design.target
    dispersion = target.dispersion if target and target.dispersion is not None else _USUAL_DISPERSION
    return Population(
        kind=kind,
        mean=_mean(design, kind, mean, sds, values),
        sds=sds,
        pilot=values,
        quantile=outcome.quantile,
        drift=_course(drift),
        exposure=(target and target.exposure) or 1.0,
        dispersion=dispersion if outcome.variance == "negative-binomial" else 0.0,
        clustering=design.clustering,
    )


def _sds(design: Design, sd: float | Sequence[float] | None, pilot: Array | None) -> Array:
    arm_count = design.estimand.arm_count
    if sd is None and pilot is not None:
        sd = float(pilot.std())
    elif sd is None and design.target and design.target.sd and design.assumptions.sd:
        sd = design.assumptions.sd
    elif sd is None:
        variances = design.planned_variances() if design.estimand.outcome.distribution.is_continuous else None
        sd = 1.0 if variances is None else np.sqrt(variances).tolist()
    sds = np.atleast_1d(np.array(sd, float))
    if len(sds) not in (1, arm_count) or not ((sds > 0) & (sds < _LARGEST_SD)).all():
        raise InputError(f"sd is {sd}. Give one positive number, or one for each of the {arm_count} arms.")
    return np.broadcast_to(sds, arm_count)


def _mean(design: Design, kind: str, mean: float | None, sds: Array, pilot: Array | None) -> float:
    distribution = catalogue.OUTCOMES.get(kind)
    is_ratio = design.estimand.is_ratio
    if mean is None and pilot is not None:
        mean = float(pilot.mean())
    elif mean is None:
        default = distribution.default_mean if distribution else _RATIO_MEAN_IN_SDS * float(sds[0]) * is_ratio
        mean = design.power.control_mean or default
    highest = min(distribution.highest_mean, _LARGEST_MEAN) if distribution else _LARGEST_MEAN
    lowest = 0 if distribution or is_ratio else -_LARGEST_MEAN
    if not lowest < mean < highest:
        raise InputError(f"mean is {mean:g}, which is not possible for these outcomes. Give the control arm's mean.")
    return float(mean)


def _course(drift: float | Sequence[float] | None) -> tuple[float, ...]:
    """One number is a steady rise from 0. Several are the baseline's course."""
    course = np.atleast_1d(np.array(() if drift is None else drift, float))
    if not (np.abs(course) < _LARGEST_MEAN).all():
        raise InputError(f"drift is {drift}. Give the rise of the baseline, or its values at evenly spaced times.")
    return (0.0,) * (len(course) == 1) + tuple(course.tolist()) if course.any() else ()

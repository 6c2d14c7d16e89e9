"""The table of outcome models, and the path of any layout."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqinfer.data.tables import Groups, Statistics, Survival, Table, Units
from seqinfer.errors import DesignError
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.families import LINKS, VARIANCE, family_path
from seqinfer.outcomes.means import log_ratio_path, mean_path
from seqinfer.outcomes.moments import accumulate, group
from seqinfer.outcomes.path import Path
from seqinfer.outcomes.periods import within_periods
from seqinfer.outcomes.permutation import PermutationLaw, permutation_law, referred_to_laws
from seqinfer.outcomes.quantile import quantile_path
from seqinfer.outcomes.regression import less_covariates, regression_path
from seqinfer.outcomes.survival import by_period_of_entry, survival_path
from seqinfer.spec.model import Outcome, Spec

_FROM_MOMENTS: dict[str | None, Callable[[Groups, Spec], Path]] = {
    "difference": mean_path,
    "influence": mean_path,
    "ratio": log_ratio_path,
}


def is_parametric(outcome: Outcome) -> bool:
    """Whether the variance follows from the mean, by a Bernoulli, Poisson or exponential model."""
    return outcome.type in VARIANCE and not outcome.sd and outcome.measure in LINKS


def path_of(table: Table, marks: Array, spec: Spec, share: float, corrections: Corrections = NO_CORRECTIONS) -> Path:
    """The path at looks given by `marks`: units so far for rows, dates for survival. Summaries hold their own looks.

    `share` is the planned share on treatment, which turns events into information where the file gives only events.
    """
    if isinstance(table, Statistics):
        return _reported(table, spec, share)
    if isinstance(table, Survival):
        table = table if corrections.periods is None else by_period_of_entry(table, corrections.periods)
        return survival_path(table, marks, spec.centre)
    permuted = corrections.skew and not is_parametric(spec.outcome)
    if corrections.per_arm or permuted:
        spec = spec.model_copy(update={"outcome": spec.outcome.model_copy(update={"variance": "per-arm"})})
    if isinstance(table, Groups):
        return _from_stages(table, spec, corrections)
    path = _from_units(table, marks, spec, corrections)
    if not permuted:
        return path
    return replace(referred_to_laws(path, _permutation_laws(table, path, spec)), draws=spec.calibration.resamples or 0)


def _from_units(units: Units, marks: Array, spec: Spec, corrections: Corrections) -> Path:
    if spec.outcome.measure == "quantile":
        return quantile_path(units, marks, spec)
    ends = None
    if corrections.periods is not None:
        ends = np.union1d([*corrections.periods, len(units.outcome)], marks).astype(int)
    if spec.outcome.measure == "regression":
        return regression_path(units, marks, spec, ends)
    if ends is None:
        return _from_stages(group(units, marks, spec.arm_count), spec, corrections)
    return _from_stages(group(units, ends, spec.arm_count), spec, corrections).take(np.searchsorted(ends, marks))


def _from_stages(stages: Groups, spec: Spec, corrections: Corrections) -> Path:
    totals = accumulate(stages)
    size = totals.count.sum(axis=1)
    if corrections.periods is not None:
        totals = within_periods(stages, binary=spec.outcome.type == "binary")
    if is_parametric(spec.outcome):
        path = family_path(totals, spec, corrections)
    else:
        path = _FROM_MOMENTS[spec.outcome.measure](totals, spec)
    return replace(path, size=size, means=totals.mean, squares=totals.squares)


def _permutation_laws(units: Units, path: Path, spec: Spec) -> dict[float, PermutationLaw]:
    """The law of each look's t, by the look's size, from the outcomes so far less the margin."""
    assert path.size is not None and path.counts is not None
    outcome = units.outcome / spec.margin**units.arm if spec.is_ratio else units.outcome - spec.centre * units.arm
    laws = {}
    for size, counts, information in zip(path.size.tolist(), path.counts, path.information, strict=True):
        if size in laws or not information > 0:
            continue
        rows = slice(round(size))
        values = less_covariates(outcome[rows], None if units.covariates is None else units.covariates[rows])
        treated = min(max(round(size * counts[1] / counts.sum()), 2), round(size) - 2)
        draws = spec.calibration.resamples or 0
        laws[size] = permutation_law(values, treated, draws, spec.calibration.seed, ratio=spec.is_ratio)
    return laws


def _reported(table: Statistics, spec: Spec, share: float) -> Path:
    information = table.information if table.information is not None else np.asarray(table.size) * share * (1 - share)
    if table.z is not None:
        return Path(table.size, table.z / np.sqrt(information), information)
    return Path(table.size, np.array([spec.to_drift(value) for value in np.asarray(table.estimate)]), information)


def planned_variances(spec: Spec) -> Array | None:
    """Each arm's variance per unit (per event, for survival) as far as the design alone tells it."""
    design = spec.design
    outcome = spec.outcome
    sd = outcome.sd or getattr(getattr(design, "policy", design), "sd", None)
    mean = spec.power.control_mean or (spec.margin if spec.arm_count == 1 else None)
    if outcome.type == "survival":
        return np.ones(2)
    if outcome.type in VARIANCE and mean and not outcome.sd and outcome.measure in LINKS:
        means = np.full(spec.arm_count, mean)
        if not VARIANCE[outcome.type](means).min() > 0:
            raise DesignError("power.control_mean", f"{mean:g} is no possible mean of a {outcome.type} outcome.")
        return VARIANCE[outcome.type](means) * LINKS[outcome.measure].slope(means) ** 2
    return np.broadcast_to(np.square(sd), spec.arm_count) if isinstance(sd, tuple) else None

"""Cumulative figures for each arm of each stratum, with exposure where units have one."""

from dataclasses import dataclass

import numpy as np

from seqinfer.data.tables import Groups, Units
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.moments import accumulate
from seqinfer.outcomes.periods import period_ends

# A residual sum of squares under this share of the raw sum is rounding error.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Cells:
    """Each array is looks by strata by arms."""

    count: Array
    #: The same as `count` if the units have no exposure.
    exposure: Array
    #: The outcome per unit of exposure.
    mean: Array
    #: The sum of (outcome - mean x exposure)^2, and that of exposure^2.
    squares: Array
    exposure_squares: Array

    def at(self, look: int) -> "Cells":
        """One look, which keeps its axis."""
        return Cells(*(values[look : look + 1] for values in vars(self).values()))

    @property
    def weights(self) -> Array:
        """Looks by strata: Mantel and Haenszel's weight n0 n1 / (n0 + n1), which is 0 unless both arms are there."""
        exposure = self.exposure
        if exposure.shape[2] == 1:
            return exposure[..., 0]
        return exposure.prod(axis=2) / np.maximum(exposure.sum(axis=2), 1e-300)

    @property
    def shares(self) -> Array:
        """The weights scaled to add to 1 at each look, with an axis for the arms."""
        weights = self.weights
        return (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))[..., None]

    @property
    def noise(self) -> Array:
        """Each cell's part in the variance of its arm's standardised mean, if a unit of exposure has variance 1."""
        return self.shares**2 / np.where(self.exposure > 0, self.exposure, np.inf)

    @property
    def standardised(self) -> Array:
        """Looks by arms: the means, if both arms had the same mix of strata."""
        return (self.shares * self.mean).sum(axis=1)


def cells_of_units(units: Units, look_positions: Array, arms: int, corrections: Corrections) -> Cells:
    """If the corrections name periods, each period of each stratum counts as a stratum."""
    used = int(look_positions[-1])
    line = np.arange(used)
    stratum = np.zeros(used, np.intp) if units.stratum is None else units.stratum[:used]
    if (ends := period_ends(units, look_positions, corrections)) is not None:
        stratum = np.unique(stratum * len(ends) + np.searchsorted(ends, line, "right"), return_inverse=True)[1]
    shape = (len(look_positions), int(stratum.max(initial=0)) + 1, arms)
    cell = np.ravel_multi_index((np.searchsorted(look_positions, line, "right"), stratum, units.arm[:used]), shape)

    def summed(values: Array) -> Array:
        return np.bincount(cell, values, int(np.prod(shape))).reshape(shape).cumsum(axis=0)

    exposure = np.ones(used) if units.exposure is None else units.exposure[:used]
    # Outcomes are measured from the overall rate, so that a large mean costs no digits.
    level = float(units.outcome[:used].sum() / max(exposure.sum(), 1e-300))
    excess = units.outcome[:used] - level * exposure
    total_exposure = summed(exposure)
    exposure_squares = summed(exposure**2)
    safe_exposure = np.where(total_exposure > 0, total_exposure, np.inf)
    shift = summed(excess) / safe_exposure
    raw = summed(excess**2)
    squares = raw - 2 * shift * summed(excess * exposure) + shift**2 * exposure_squares
    mean = summed(units.outcome[:used]) / safe_exposure
    squares = np.where(squares > _ROUNDING * raw, squares, 0.0)
    return Cells(summed(np.ones(used)), total_exposure, mean, squares, exposure_squares)


def cells_of_groups(groups: Groups, arms: int, corrections: Corrections) -> Cells:
    """If the corrections name periods, each stage of each stratum counts as a stratum."""
    stages = groups.by_stratum or groups
    looks = len(stages.count)
    exposure = stages.count if stages.exposure is None else stages.exposure
    if corrections.periods is None:
        totals = accumulate(stages)
        figures = [totals.count, exposure.cumsum(axis=0), totals.count * totals.mean, totals.squares]
    else:
        so_far = np.tri(looks)[:, :, None]
        figures = [so_far * each for each in (stages.count, exposure, stages.count * stages.mean, stages.squares)]
    count, exposure, total, squares = (each.reshape(looks, -1, arms) for each in figures)
    mean = total / np.where(exposure > 0, exposure, np.inf)
    return Cells(count, exposure, mean, np.maximum(squares, 0), exposure**2 / np.maximum(count, 1))

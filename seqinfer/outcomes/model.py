"""From a table in any layout to the estimate and its information at each look."""

from dataclasses import dataclass, replace

import numpy as np

from seqinfer.data.tables import Groups, Statistics, Survival, Table, Units
from seqinfer.numerics import Array
from seqinfer.outcomes.cells import cells_of_groups, cells_of_units
from seqinfer.outcomes.clustered import clustered_path
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.families import family_path
from seqinfer.outcomes.moments import accumulate, group
from seqinfer.outcomes.path import Path
from seqinfer.outcomes.periods import period_ends, within_periods
from seqinfer.outcomes.permutation import PermutationLaw, permutation_law, referred_to_laws
from seqinfer.outcomes.predictors import less_predictors
from seqinfer.outcomes.regression import regression_path
from seqinfer.outcomes.strata import stratified_path
from seqinfer.spec.estimand import Estimand


@dataclass(frozen=True)
class OutcomeModel:
    estimand: Estimand
    #: The planned share on treatment, which turns events into information where the file gives only events.
    share: float = 0.5
    #: The draws and seed of a permutation law, should skewed outcomes need one.
    permutations: int = 0
    seed: int = 0

    def scores(self, table: Table, look_positions: Array, corrections: Corrections = NO_CORRECTIONS) -> Path:
        """The path at looks that fall after so many units, or for survival on these dates.

        Summaries hold their own looks, and take no notice of `look_positions`.
        """
        if isinstance(table, Statistics):
            return self._reported(table)
        estimand = self.estimand
        if estimand.outcome.by_delta_method and isinstance(table, Units):
            return clustered_path(table, look_positions, estimand, corrections)
        permuted = corrections.skew and not estimand.outcome.is_parametric
        if corrections.per_arm or permuted:
            estimand = estimand.with_variance("per-arm")
        if isinstance(table, Groups) and estimand.is_adjusted:
            return stratified_path(cells_of_groups(table, estimand.arm_count, corrections), estimand, corrections)
        if isinstance(table, Groups):
            return _from_stages(table, estimand, corrections)
        path = _from_lines(table, look_positions, estimand, corrections)
        if not (permuted and isinstance(table, Units)):
            return path
        return replace(referred_to_laws(path, self._permutation_laws(table, path)), draws=self.permutations)

    def _reported(self, table: Statistics) -> Path:
        information = table.information
        if information is None:
            # Schoenfeld's approximation to the log-rank variance.
            information = np.asarray(table.size) * self.share * (1 - self.share)
        if table.z is not None:
            return Path(table.size, table.z / np.sqrt(information), information)
        drifts = [self.estimand.to_drift(value) for value in np.asarray(table.estimate)]
        return Path(table.size, np.array(drifts), information)

    def _permutation_laws(self, units: Units, path: Path) -> dict[float, PermutationLaw]:
        """The law of each look's t, by the look's size, from the outcomes so far less the margin."""
        assert path.size is not None and path.counts is not None
        estimand = self.estimand
        if estimand.is_ratio:
            outcome = units.outcome / estimand.margin**units.arm
        else:
            outcome = units.outcome - estimand.centre * units.arm
        laws = {}
        for size, counts, information in zip(path.size.tolist(), path.counts, path.information, strict=True):
            if size in laws or not information > 0:
                continue
            values = less_predictors(outcome[: round(size)], units.first(round(size)))
            # Each arm needs two units to have a variance.
            treated = min(max(round(size * counts[1] / counts.sum()), 2), round(size) - 2)
            laws[size] = permutation_law(values, treated, self.permutations, self.seed, ratio=estimand.is_ratio)
        return laws


def _from_lines(table: Units | Survival, look_positions: Array, estimand: Estimand, corrections: Corrections) -> Path:
    own_way = estimand.outcome.scale.from_lines
    if own_way:
        return own_way(table, look_positions, estimand, corrections)
    assert isinstance(table, Units)
    outcome = estimand.outcome
    if outcome.is_fitted and (outcome.measure == "odds-ratio" or outcome.distribution.cells == "count"):
        # statsmodels takes a second to import.
        from seqinfer.outcomes.glm import glm_path

        return glm_path(table, look_positions, estimand, corrections)
    if outcome.is_fitted:
        return regression_path(table, look_positions, estimand, corrections)
    if estimand.is_adjusted:
        cells = cells_of_units(table, look_positions, estimand.arm_count, corrections)
        return stratified_path(cells, estimand, corrections)
    ends = period_ends(table, look_positions, corrections)
    if ends is None:
        return _from_stages(group(table, look_positions, estimand.arm_count), estimand, corrections)
    by_period = _from_stages(group(table, ends, estimand.arm_count), estimand, corrections)
    return by_period.take(np.searchsorted(ends, look_positions))


def _from_stages(stages: Groups, estimand: Estimand, corrections: Corrections) -> Path:
    outcome = estimand.outcome
    totals = accumulate(stages)
    size = totals.count.sum(axis=1)
    if corrections.periods is not None:
        totals = within_periods(stages, binary=outcome.distribution.is_binary)
    if outcome.is_parametric:
        path = family_path(totals, estimand, corrections)
    else:
        assert outcome.scale.from_moments is not None
        path = outcome.scale.from_moments(totals, estimand)
    return replace(path, size=size, means=totals.mean, squares=totals.squares)

"""Where the order of the lines gives the looks, is it the order of arrival?"""

import math

import numpy as np

from seqinfer.checks.base import Finding, Observed, not_checked, passed
from seqinfer.data.tables import Units
from seqinfer.numerics import Array

# Arms come in runs if neighbours differ under this share of the times that chance gives, and that is this many sds
# too few. A steep ramp in the allocation leaves about 0.6.
_RUNS_SHARE = 0.3
_RUNS_Z = 4.0
# A sorted file may end with a few late lines.
_STRAY_CHANGES = 2
# Sorted outcomes are no accident once this many differ from the commonest.
_FEWEST_OFF_MODE = 5
_LARGE_STRATUM = 10
# Most files show within this many lines that they are not sorted.
_HEAD = 2000
_REMEDY = "Put the lines in order of arrival, or add a column for the stage or the order."


def check(observed: Observed) -> Finding:
    """Lines that are sorted are a mismatch."""
    units = observed.whole_file
    cuts = observed.cuts
    if units is None or cuts is None:
        return passed("The looks do not rest on the order of the lines.")
    return of_file(units, cuts, observed.arm_count)


def of_file(units: Units, cuts: Array, arm_count: int) -> Finding:
    """`cuts` are the numbers of lines after which looks fall."""
    cuts = cuts[(cuts > 0) & (cuts < len(units.arm))]
    if not len(cuts):
        return passed("One look takes every line, so their order does not matter.")
    for key, is_sorted in (("arm", _sorted_by_arm), ("outcome", _sorted_by_outcome)):
        if is_sorted(units, cuts, arm_count):
            return Finding(
                "failed",
                f"The lines are sorted by {key}, so their order is not the order of arrival. {_REMEDY}",
                rests_on="the order of the lines",
                mismatch=True,
            )
    if _sorted_by_stratum(units):
        detail = f"The lines are sorted by stratum, so their order may not be the order of arrival. {_REMEDY}"
        return Finding("doubtful", detail, rests_on="the order of the lines")
    if arm_count == 1 and not np.ptp(units.outcome):
        return not_checked("The outcomes are all alike, so they show no order.")
    return passed("The lines are sorted neither by arm nor by outcome.")


def _changes(arm: Array) -> int:
    return int(np.count_nonzero(arm[1:] != arm[:-1]))


def grouped_by_arm(arm: Array, count: Array) -> bool:
    """Wald and Wolfowitz's test that each arm's lines come in long runs. `count` is stages by arms."""
    size = np.maximum(count.sum(axis=1), 1)
    expected = float((size - (count**2).sum(axis=1) / size).sum())
    changes = _changes(arm) - (len(count) - 1)
    sd = expected / math.sqrt(size.sum())
    return changes < _RUNS_SHARE * expected and expected - changes > _RUNS_Z * sd


def _sorted_by_arm(units: Units, cuts: Array, arm_count: int) -> bool:
    arm = units.arm
    if arm_count == 1 or _changes(arm) > arm_count - 1 + _STRAY_CHANGES:
        return False
    count = np.bincount(arm, minlength=arm_count)
    # A file that is sorted within each look still gives the looks their right units.
    first_look = np.bincount(arm[: cuts[0]], minlength=arm_count) / cuts[0]
    lopsided = np.abs(first_look - count / len(arm)).max() > 0.5 * count.min() / len(arm)
    return grouped_by_arm(arm, count[None, :]) and bool(lopsided or _changes(arm) < arm_count)


def _sorted_by_stratum(units: Units) -> bool:
    """Pairs and small blocks do arrive together, so only large strata count."""
    if units.stratum is None:
        return False
    strata = np.count_nonzero(np.bincount(units.stratum))
    return bool(_changes(units.stratum) < strata and 1 < strata < len(units.arm) / _LARGE_STRATUM)


def _sorted_by_outcome(units: Units, cuts: Array, arm_count: int) -> bool:
    whole = np.zeros(1, int)
    if not (sorted_within(units.first(_HEAD), whole, arm_count) and sorted_within(units, whole, arm_count)):
        return False
    return len(units.outcome) - np.unique(units.outcome, return_counts=True)[1].max() >= _FEWEST_OFF_MODE * arm_count


def sorted_within(units: Units, stage: Array, arm_count: int) -> bool:
    """Whether each arm's outcomes only rise, or only fall, in every stage. `stage` is each unit's, or one for all."""
    cell = np.broadcast_to(stage, units.arm.shape) * arm_count + units.arm
    order = np.argsort(cell, kind="stable")
    steps = np.diff(units.outcome[order])[np.diff(cell[order]) == 0]
    return bool((steps >= 0).all() or (steps <= 0).all())

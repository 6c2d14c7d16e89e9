"""Is each line one unit, whose outcome is settled and owes nothing to the others'?"""

import math

import numpy as np

from seqinfer.checks import accrual
from seqinfer.checks.base import Finding, Observed, not_checked, passed
from seqinfer.checks.order import sorted_within
from seqinfer.data.tables import Units
from seqinfer.errors import quote
from seqinfer.numerics import Array
from seqinfer.outcomes.predictors import less_predictors

# Neighbours are alike if their correlation is this many standard errors (one sound file in 2,000), and large enough
# to add a tenth to the variance.
_ALIKE_Z = 3.3
_ALIKE_CORRELATION = 0.05
# So many lines settle the matter, and fewer than these cannot.
_MOST_LINES = 100_000
_FEWEST_LINES = 30
# Outcomes are measured from the mean of their arm within this many lines, so that a moving baseline does not count.
_STRETCH = 200
_RESTS_ON = "independent lines"


def check(observed: Observed) -> Finding:
    """Repeated ids, accruing outcomes, and alike neighbours, in that order."""
    for column in observed.ids:
        if column.distinct < column.lines:
            return Finding(
                "failed",
                f"The column {quote(column.name)} repeats: {column.lines:,} lines hold {column.distinct:,} values. "
                "The test takes every line as an independent unit, so the p-value can be far too small. Name it "
                "under data.columns.cluster, or give one line for each of its values.",
                rests_on=_RESTS_ON,
            )
    if accruing := accrual.check(observed):
        return accruing
    correlation = _neighbours(observed)
    if correlation:
        return Finding(
            "doubtful",
            f"Neighbouring lines have alike outcomes (correlation {correlation:.2f}), as when a unit has several "
            "lines or lines were copied. If so, the p-value is too small. Give one line a unit.",
            rests_on=_RESTS_ON,
        )
    if observed.ids:
        return passed(f"No two units share a value of the column {quote(observed.ids[0].name)}.")
    if correlation is None:
        return not_checked("The file has no id, and nothing else that would show a unit counted twice.")
    return passed("Neighbouring lines are no more alike than others.")


def _neighbours(observed: Observed) -> float | None:
    """The correlation of each outcome with the next in its arm and stage: 0 if it may be chance, None if unknown."""
    if observed.units is None or observed.stage_ends is None or len(observed.units.arm) < _FEWEST_LINES:
        return None
    units = observed.units.first(_MOST_LINES)
    line = np.arange(len(units.arm))
    stage = np.searchsorted(observed.stage_ends, line, side="right")
    residual = _residuals(units, stage + line // _STRETCH, observed.arm_count)
    products = (residual[1:] * residual[:-1])[(units.arm[1:] == units.arm[:-1]) & (stage[1:] == stage[:-1])]
    if not products.sum() > _ALIKE_Z * math.sqrt((products**2).sum()):
        return 0.0
    if sorted_within(units, stage, observed.arm_count):
        return None
    correlation = float(products.sum() / (residual**2).sum())
    return correlation if correlation > _ALIKE_CORRELATION else 0.0


def _residuals(units: Units, stretch: Array, arm_count: int) -> Array:
    cell = stretch * arm_count + units.arm
    if units.exposure is not None:
        rates = np.bincount(cell, units.outcome) / np.maximum(np.bincount(cell, units.exposure), 1e-300)
        outcome = units.outcome - rates[cell] * units.exposure
    else:
        outcome = units.outcome - units.outcome[0]
    if units.stratum is not None or units.factors:
        # A file may be sorted by site within each stage.
        outcome = less_predictors(outcome, units)
    means = np.bincount(cell, outcome) / np.maximum(np.bincount(cell), 1)
    return outcome - means[cell]

"""Do outcomes still accrue for units that an earlier look has counted?

Conversions and revenue do, in most online experiments. Each look's test is then right, but the looks are less alike
than independent steps would make them, so there are more chances to cross a bound.
"""

import math

import numpy as np

from seqinfer.checks.base import Finding, Observed
from seqinfer.data.tables import Groups

# A cumulative mean that rises by a tenth, and by this many standard errors, did not do so by chance.
_MATERIAL_RISE, _EVIDENT_Z = 1.1, 4.0
_SO = "so outcomes accrue for units already counted."


def evidence(observed: Observed) -> str | None:
    """What shows it, in a sentence."""
    stages = observed.stages
    if observed.accrual:
        return f"{observed.accrual}, {_SO}"
    if stages is None or stages.cumulative is None or observed.outcome.by_delta_method:
        return None
    if stages.accrues:
        return f"A cumulative mean moves though its arm gains no units, {_SO}"
    if observed.outcome.distribution.is_binary and stages.exposure is None and (stages.mean > 1 + 1e-6).any():
        return f"The events rise by more than the units do, {_SO}"
    if observed.allocation and _rises(stages.cumulative):
        return (
            "The cumulative mean rises from look to look. Unless the baseline moves, outcomes accrue for units already "
            "counted."
        )
    return None


def _rises(totals: Groups) -> bool:
    """Whether the mean of all arms is clearly higher at the last look than at some look before."""
    count = totals.count.sum(axis=1)
    mean = (totals.count * totals.mean).sum(axis=1) / np.maximum(count, 1)
    sd = math.sqrt(max(float(totals.squares[-1].sum()), 0.0) / count[-1])
    se = sd * np.sqrt(np.maximum(1 / np.maximum(count, 1) - 1 / count[-1], 0))
    return bool(((mean > 0) & (mean[-1] > _MATERIAL_RISE * mean) & (mean[-1] - mean > _EVIDENT_Z * se)).any() and sd)


def check(observed: Observed) -> Finding | None:
    found = evidence(observed)
    if found is None:
        return None
    remedy = " design.type: anytime keeps its level." * (observed.allocation is not None)
    return Finding(
        "doubtful",
        f"{found} Each look stands as given, but the looks are not independent steps, and the error rate can be a few "
        f"points too high.{remedy}",
        rests_on="outcomes that do not accrue",
    )

"""Do outcomes still accrue for units that an earlier look has counted?

Conversions and revenue do, in most online experiments. Each look's test is then right, but the looks are less alike
than independent steps would make them, so there are more chances to cross a bound.
"""

from seqinfer.checks.base import Finding, Observed
from seqinfer.data.cumulative import rises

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
    if observed.allocation and rises(stages.cumulative):
        return (
            "The cumulative mean rises from look to look. Unless the baseline moves, outcomes accrue for units already "
            "counted."
        )
    return None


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

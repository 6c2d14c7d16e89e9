"""The checks that an anytime test settles in its own way."""

from dataclasses import replace

from seqinfer.checks import accrual, allocation, order, skew
from seqinfer.checks.base import Finding, Observed, not_checked
from seqinfer.design import Findings
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.path import Path
from seqinfer.trials.anytime.early_looks import is_uneven

_ACCRUES = "The effect is then that on the outcomes so far, which can move. This test is cautious enough for that."
_RAMPED = "With a share that changed, one arm's units have had longer for that, which can pass for an effect."
_FEW_EVENTS = Finding(
    "passed",
    "Skew matters little at the last look, but more at early ones, where events are few.",
    Corrections(skew=True),
    "The score test allows for that.",
)
HIDDEN_ACCRUAL = Finding(
    "doubtful",
    "Only the comparison within periods rejects. It takes each look's gain to be that of its new units, and even a "
    "little accrual for the others would pass for an effect.",
    rests_on="outcomes that do not accrue",
)
EARLY_SKEW = Finding(
    "doubtful",
    "The outcomes look skewed, and the rejection comes from an early look with too few of the large ones to show their "
    "variance. Give one line a unit, or leave out the first looks.",
    rests_on="outcomes that are not skewed",
)


def of_trial(observed: Observed, path: Path) -> Findings:
    findings = {"order": order.check(observed)}
    evidence = accrual.evidence(observed)
    if findings["order"].mismatch:
        findings["allocation"] = not_checked("The lines are not in order of arrival.")
    elif evidence and observed.units is None:
        # What accrues for all units would pass for a large effect among one look's few new ones.
        findings["allocation"] = replace(allocation.check(observed), reserved=True)
    if evidence and not observed.has_repeated_ids:
        is_ramped = allocation.moving_periods(observed) is not None
        findings["independence"] = Finding("doubtful", f"{evidence} {_RAMPED if is_ramped else _ACCRUES}")
    if observed.corrects_skew and is_uneven(path):
        at_last_look = skew.check(observed)
        findings["skew"] = at_last_look if at_last_look.correction else _FEW_EVENTS
    return findings

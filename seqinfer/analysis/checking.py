"""From the checks' findings to the corrections that a test needs, and to what its result says of them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import or_

from seqinfer import result
from seqinfer.checks.base import Finding
from seqinfer.design import Findings
from seqinfer.errors import DataError
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.result import Analysis
from seqinfer.sections.verdict import resting_on


def least_corrected(analyse: Callable[[Corrections], Analysis], findings: Findings) -> tuple[Analysis, Findings]:
    """The analysis with every correction that is needed, and with those in reserve if they overturn its rejection.

    A test of the assumption alone would miss the departures that are small beside its own noise, and those are enough
    to raise the size by half. Asking a rejection to survive them costs a sound trial little: its numbers change only
    where the two tests disagree. The findings come back saying what was done.
    """
    needed = [name for name, finding in findings.items() if finding.correction and _is_needed(finding)]
    proposed = [name for name, finding in findings.items() if finding.correction]

    def corrected_for(names: list[str]) -> Analysis:
        return analyse(reduce(or_, (findings[name].correction for name in names), NO_CORRECTIONS))

    try:
        analysis = corrected_for(needed)
        made = needed
    except DataError:
        if not needed:
            raise
        # The corrected model has no answer, as when no period holds both arms. The verdict then says what it rests on.
        analysis = corrected_for([])
        made = []
    if analysis.result.decision == "reject" and proposed != needed:
        with suppress(DataError):
            cautious = corrected_for(proposed)
            if cautious.result.decision != "reject":
                analysis = cautious
                made = proposed
    settled = {name: _corrected(finding) if name in made else finding for name, finding in findings.items()}
    return analysis, settled


def _is_needed(finding: Finding) -> bool:
    return (finding.status != "passed" and not finding.reserved) or finding.routine


def _corrected(finding: Finding) -> Finding:
    if not _is_needed(finding):
        detail = f"{finding.detail} The test rejects only if that is ignored. {finding.corrected}"
        return Finding("doubtful", detail)
    return Finding(finding.status, f"{finding.detail} {finding.corrected}")


def with_checks(tested: result.Result, findings: Findings) -> result.Result:
    """The result with its checks, a warning for each that is in doubt, and what a rejection rests on."""
    rejected = tested.decision == "reject"
    checks = []
    grounds = []
    for name, finding in findings.items():
        if rejected and finding.if_rejected:
            finding = replace(finding, status="doubtful", detail=f"{finding.detail} {finding.if_rejected}")
        checks.append(result.Check(name=name, status=finding.status, detail=finding.detail))
        if checks[-1].in_doubt and finding.rests_on:
            grounds.append(finding.rests_on)
    warnings = dict.fromkeys([*tested.warnings, *(check.detail for check in checks if check.in_doubt)])
    return resting_on(replace(tested, checks=tuple(checks), warnings=tuple(warnings)), *grounds)

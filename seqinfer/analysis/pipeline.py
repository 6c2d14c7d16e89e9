"""The one way in to an analysis, for every design, and for the API, the commands, batches and simulations alike."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pydantic
import scipy

from seqinfer import catalogue, result
from seqinfer._version import __version__
from seqinfer.analysis.checking import least_corrected, with_checks
from seqinfer.data.dates import DAYS_IN
from seqinfer.data.tables import Survival, TrialData
from seqinfer.design import Design, Options, Trial, design_of
from seqinfer.errors import TooEarlyError
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.kaplan_meier import kaplan_meier
from seqinfer.sections.rounding import whole
from seqinfer.sections.verdict import Presenter, with_warnings, without_estimate
from seqinfer.sections.wording import effect_description, test_section
from seqinfer.spec.family import FamilyFile
from seqinfer.spec.load import DesignFile
from seqinfer.spec.sections import UNNAMED_ARMS


@cache
def _libraries() -> dict[str, str]:
    return {"numpy": np.__version__, "scipy": scipy.__version__, "pydantic": pydantic.VERSION}


def provenance(file: DesignFile | FamilyFile, data_sha256: str | None = None) -> result.Provenance:
    first = next(iter(file.spec.members.values())) if isinstance(file, FamilyFile) else file
    return result.Provenance(
        seqinfer=__version__,
        design_sha256=file.sha256,
        analysis_sha256=file.spec.sha256,
        data_sha256=data_sha256,
        seed=first.spec.calibration.seed,
        libraries=dict(_libraries()),
    )


def run(file: DesignFile, data: TrialData, options: Options) -> result.Analysis:
    """`analyse`, with errors placed in the user's files."""
    with file.locating(data.name):
        design = design_of(file.spec, running=options.interim, stops=not options.sequential)
        analysis = analyse(design, data, options, provenance(file, data.sha256))
    if file.spec.name is None:
        return analysis
    return replace(analysis, result=replace(analysis.result, name=file.spec.name))


def analyse(design: Design, data: TrialData, options: Options, provenance: result.Provenance) -> result.Analysis:
    """Replay the design, check its assumptions, and test with whatever corrections those call for."""
    try:
        trial = design.replay(data, options)
    except TooEarlyError as early:
        if not options.interim:
            raise
        return result.Analysis(_too_early(design, provenance, early, data.warnings, data.dropped))
    own = trial.own_findings()
    findings = {name: own.get(name) or check(trial.observed) for name, check in catalogue.CHECKS.items()}
    if design.test.null_vector:
        # No correction is defined for the test of a whole vector.
        findings = {name: replace(finding, correction=NO_CORRECTIONS) for name, finding in findings.items()}
    mismatches = [finding.detail for finding in findings.values() if finding.mismatch]

    def tested_with(corrections: Corrections) -> result.Analysis:
        corrected = trial.corrected(corrections, mismatches)
        analysis = _tested(design, corrected, _base_result(design, corrected, data, provenance), options)
        return analysis if options.brief else replace(analysis, result=corrected.completed(analysis.result))

    analysis, findings = least_corrected(tested_with, findings)
    checked = with_checks(analysis.result, trial.revised(analysis.result, findings))
    if allowed := _allowed_for(design, data):
        checked = replace(checked, allows_for=allowed)
    cutoff = trial.observed.cutoff
    if isinstance(data.table, Survival) and cutoff is not None:
        analysis = replace(analysis, curves=partial(_curves, design, data.table, cutoff))
    return replace(analysis, result=checked)


def _allowed_for(design: Design, data: TrialData) -> dict[str, str]:
    columns = {"covariates": ", ".join(design.estimand.outcome.covariates)} | data.columns
    roles = ("covariates", "stratum", "cluster", "denominator", "exposure")
    return {role: columns[role] for role in roles if columns.get(role)}


def _curves(design: Design, table: Survival, cutoff: float) -> list[result.SurvivalCurve]:
    unit = design.estimand.outcome.time_unit or "days"
    per_unit = DAYS_IN[unit] if table.dated and table.entry is not None else None
    curves = []
    for arm, label in enumerate(design.estimand.arms or UNNAMED_ARMS):
        times, at_risk, survival = kaplan_meier(table, arm, cutoff)
        curves.append(
            result.SurvivalCurve(label, unit if per_unit else "time", times / (per_unit or 1), at_risk, survival)
        )
    return [curve for curve in curves if len(curve.times)]


def before_any_data(file: DesignFile, why: str) -> result.Analysis:
    """For a hypothesis of a trial under way, whose first look is yet to come."""
    with file.locating():
        design = design_of(file.spec, running=True)
        return result.Analysis(_too_early(design, provenance(file), TooEarlyError(why), (why,), {}))


def _too_early(
    design: Design,
    provenance: result.Provenance,
    early: TooEarlyError,
    warnings: tuple[str, ...],
    dropped: dict[str, int],
) -> result.Result:
    """A trial under way, whose data say nothing yet."""
    planned = design.before_any_look()
    description = effect_description(design.estimand)
    effect = Presenter(design.estimand, design.hypothesis()).bare_effect(description)
    sizes = (planned.looks or ())[early.looks :]
    next_look = result.Upcoming(stage=early.looks + 1, n=whole(sizes[0]) if sizes else None)
    summary = str(early) if early.looks else "The data end before the first look."
    return result.Result(
        decision="continue",
        test=test_section(design.estimand, design.test, description),
        statistic=result.Statistic(stage=early.looks),
        effect=without_estimate(effect, summary if early.looks else "No look has been taken."),
        interim=result.Interim(next_look=next_look),
        design=planned,
        calibration=result.Calibration(method="exact"),
        protocol=result.Protocol(status="unfinished", summary=summary, dropped=dict(dropped)),
        warnings=warnings,
        provenance=provenance,
    )


def _base_result(design: Design, trial: Trial, data: TrialData, provenance: result.Provenance) -> result.Result:
    facts = trial.facts()
    return result.Result(
        test=test_section(design.estimand, design.test, facts.effect.description),
        statistic=facts.statistic,
        effect=facts.effect,
        comparisons=facts.comparisons,
        design=facts.design,
        arms=facts.arms,
        calibration=facts.calibration,
        protocol=replace(facts.protocol, dropped=dict(data.dropped)),
        warnings=(*data.warnings, *facts.warnings),
        provenance=provenance,
    )


def _tested(design: Design, trial: Trial, base: result.Result, options: Options) -> result.Analysis:
    if options.sequential and base.protocol.status != "mismatch":
        return trial.sequential_test(base)
    if base.protocol.status in ("followed", "overrun"):
        return trial.test(base)
    if options.interim and base.protocol.status == "unfinished":
        going_on = replace(base, effect=without_estimate(base.effect, trial.no_estimate), comparisons=())
        return result.Analysis(trial.going_on(going_on))
    if options.allow_deviations and not design.test.null_vector:
        return trial.test_despite_deviation(base)
    remedy = trial.no_fallback if design.test.null_vector else trial.fallback
    if base.protocol.status == "unfinished":
        remedy = f"If it is still running, add --interim. {remedy}"
    undecided = replace(base, effect=without_estimate(base.effect, trial.no_estimate), comparisons=())
    return result.Analysis(with_warnings(undecided, f"{base.protocol.summary} There is no decision. {remedy}"))

"""Analysing, calibrating and sizing a design file of either kind: one design, or several hypotheses."""

from dataclasses import replace
from typing import Any

from seqinfer import result
from seqinfer.analysis import hypotheses
from seqinfer.analysis.pipeline import provenance, run
from seqinfer.data.columns import Schema
from seqinfer.data.load import load_data, schema_of
from seqinfer.data.tables import TrialData
from seqinfer.design import Options
from seqinfer.errors import InputError, NoLinesError
from seqinfer.source import read_data
from seqinfer.spec.family import Family, FamilyFile
from seqinfer.spec.load import DesignFile
from seqinfer.spec.writing import typed

AnyFile = DesignFile | FamilyFile


def schema_for(file: AnyFile, *extra: str) -> Schema:
    """One that reads every column which the file needs."""
    if isinstance(file, DesignFile):
        return schema_of(file.spec, *extra)
    first, *others = (schema_of(member.spec, *extra) for member in file.spec.members.values())
    return replace(first, others=tuple(others))


def data_of_each(family: Family, data: Any, *, running: bool = False) -> dict[str, TrialData]:
    """Each hypothesis reads the one data file in its own way. In a `running` trial, some may have no lines yet."""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        data = read_data(data)
    loaded = {}
    for name, member in family.members.items():
        try:
            loaded[name] = load_data(data, schema_of(member.spec))
        except InputError as error:
            is_last_hope = not loaded and name == list(family.members)[-1]
            if is_last_hope or not (running and isinstance(error, NoLinesError)):
                raise InputError(f"{error} This is for the hypothesis {name!r}.") from None
    return loaded


def analyse(file: AnyFile, data: Any, options: Options, schema: Schema | None = None) -> result.Analysis:
    """`data` is a path, a Source, a Sheet or a table in memory. A caller of many may keep the file's `schema`."""
    if isinstance(file, DesignFile):
        return run(file, load_data(data, schema or schema_of(file.spec)), options)
    loaded = data_of_each(file.spec, data, running=options.interim)
    return hypotheses.analyse(file, {name: loaded.get(name) for name in file.spec.members}, options)


def _at_the_start(family: Family) -> dict[str, DesignFile]:
    """Each hypothesis at its first share. One with none is taken at all of alpha, which it gets at best."""
    return {name: family.at_level(name, family.alpha * (node.share or 1)) for name, node in family.nodes.items()}


def _no_share(family: Family) -> tuple[str, ...]:
    waiting = [name for name, node in family.nodes.items() if not node.share]
    return (
        f"With no share at the start, these are taken at all of alpha, which they get at best: {', '.join(waiting)}.",
    ) * bool(waiting)


def calibrate(file: AnyFile) -> result.CalibrationResult:
    from seqinfer.analysis import planning

    if isinstance(file, DesignFile):
        return planning.calibrate(file)
    family = file.spec
    each = {name: replace(planning.calibrate(member), name=name) for name, member in _at_the_start(family).items()}
    return result.CalibrationResult(
        name=family.name,
        test=hypotheses.test_section(family),
        critical_values=result.CriticalValues(),
        power=result.Power(),
        expected_n_under_null=max(own.expected_n_under_null for own in each.values()),
        design=hypotheses.design_section(family),
        calibration=result.Calibration(method="exact"),
        hypotheses=each,
        warnings=(
            *_no_share(family),
            *(f"{name}: {warning}" for name, own in each.items() for warning in own.warnings),
        ),
        provenance=provenance(file),
    )


def plan(file: AnyFile) -> result.PlanResult:
    """Among several hypotheses, each that has a `plan` is sized. The top-level figures are those of the first."""
    from seqinfer.analysis import sizing

    if isinstance(file, DesignFile):
        return sizing.plan(file)
    family = file.spec
    members = _at_the_start(family)
    sized = {name: member for name, member in members.items() if member.spec.plan} or members
    each = {name: replace(sizing.plan(member), name=name) for name, member in sized.items()}
    keys = typed(file.document.value)
    for name, own in each.items():
        keys["hypotheses"][name] |= {key: own.design_file[key] for key in ("design", "data") if key in own.design_file}
    warnings = (*_no_share(family), *(f"{name}: {warning}" for name, own in each.items() for warning in own.warnings))
    first = next(iter(each.values()))
    return replace(
        first, name=family.name, hypotheses=each, design_file=keys, warnings=warnings, provenance=provenance(file)
    )

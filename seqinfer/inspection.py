"""How a design and its data were read, for `seqinfer check`. It shows counts and never an outcome."""

import numpy as np

from seqinfer.analysis.files import data_of_each
from seqinfer.data.load import load_data, schema_of
from seqinfer.data.tables import Groups, Statistics, Survival, TrialData, Units
from seqinfer.design import Design, design_of
from seqinfer.errors import listing
from seqinfer.numerics import Array
from seqinfer.outcomes.moments import group
from seqinfer.report.blocks import Block, Paragraph, Table, Title
from seqinfer.sections.wording import test_section
from seqinfer.spec.family import FamilyFile
from seqinfer.spec.load import DesignFile

_MOST_STAGES = 60


def inspected(file: DesignFile | FamilyFile, path: str | None) -> tuple[list[Block], list[str]]:
    """What to print, and the warnings."""
    if isinstance(file, DesignFile):
        blocks = design_blocks(file)
        data = None if path is None else load_data(path, schema_of(file.spec))
        return blocks + (data_blocks(data, file) if data else []), list(data.warnings if data else ())
    family = file.spec
    each = {} if path is None else data_of_each(family, path)
    blocks = []
    for name, member in family.members.items():
        node = family.nodes[name]
        passes = listing(f"{part:g} to {other}" for other, part in node.passes.items()) or "nothing"
        blocks += [Title(name), Paragraph(f"It starts with {node.share:g} of alpha, and passes {passes}.")]
        blocks += design_blocks(member) + (data_blocks(each[name], member) if each else [])
    return blocks, [f"{name}: {warning}" for name, data in each.items() for warning in data.warnings]


def design_blocks(file: DesignFile) -> list[Block]:
    design = design_of(file.spec)
    test = test_section(design.estimand, design.test)
    with file.locating():
        description = design.describe()
    return [
        Paragraph(f"{file.document.name} is a valid design: {description}."),
        Paragraph(
            f"Outcome: {design.estimand.outcome.type}. Test: {test.method}, {test.alternative}, alpha {test.alpha:g}. "
            f"Null hypothesis: {test.hypothesis}."
        ),
    ]


def _counts(data: TrialData, design: Design) -> tuple[list[str], Array]:
    """Labels of the stages, and units by stage and arm."""
    table = data.table
    arm_count = design.estimand.arm_count
    if isinstance(table, Groups):
        return list(data.stages or "1"), table.count
    if isinstance(table, Units) and (ends := table.stage_ends()) is not None:
        return list(data.stages), group(table, ends, arm_count).count
    if isinstance(table, Units) and (planned := design.planned_ends) is not None:
        ends = table.kept_by(np.append(planned[planned < table.enrolled], table.enrolled))
        return [f"{stage + 1} (by row order)" for stage in range(len(ends))], group(table, ends, arm_count).count
    assert not isinstance(table, Statistics)
    return ["all"], np.bincount(table.arm, minlength=arm_count)[None, :]


def _looks(data: TrialData, design: Design) -> str:
    """What was taken as the looks."""
    table = data.table
    if isinstance(table, Statistics):
        return f"{table.looks}, one a line" + " for each arm" * (table.arm is not None)
    if isinstance(table, Survival):
        if cutoffs := getattr(design.section, "cutoffs", None):
            return f"the dates in design.cutoffs, which are {listing(cutoffs)}"
        dated_by = "end" if "end" in data.columns else "entry plus time" if "entry" in data.columns else "time"
        return f"when the events reach the design's numbers, with each event placed by its {dated_by}"
    if "stage" in data.columns:
        return f"the {len(data.stages):,} values of '{data.columns['stage']}'"
    if isinstance(table, Groups):
        return "one, since there is no stage column"
    order = f"'{data.columns['order']}'" if "order" in data.columns else "the lines"
    return f"at the design's sizes, with units in the order of {order}"


def data_blocks(data: TrialData, file: DesignFile) -> list[Block]:
    design = design_of(file.spec)
    facts = ", ".join(f"{name} {value}" for name, value in (data.facts | {"layout": data.layout}).items())
    columns = [*data.columns.items(), *(("covariate", name) for name in design.estimand.outcome.covariates)]
    blocks: list[Block] = [
        Paragraph(f"{data.name} was read with: {facts}."),
        Paragraph("Columns: " + ", ".join(f"{role} from '{name}'" for role, name in columns) + "."),
    ]
    if data.readings:
        blocks.append(Paragraph(" ".join(data.readings)))
    blocks.append(Paragraph(f"Looks: {_looks(data, design)}."))
    if isinstance(data.table, Statistics):
        return blocks
    (stages, counts) = _counts(data, design)
    arms = list(design.estimand.arms or ("units",))
    rows = [[stage, *(f"{n:,.0f}" for n in row)] for stage, row in zip(stages[:_MOST_STAGES], counts, strict=False)]
    rows += [[f"{len(stages) - _MOST_STAGES:,} more", *["..."] * len(arms)]] * (len(stages) > _MOST_STAGES)
    rows += [["total", *(f"{n:,.0f}" for n in counts.sum(axis=0))]] * (len(rows) > 1)
    header = ["stage", *arms]
    if len(arms) > 3 and len(rows) <= 12 and sum(len(row[0].removesuffix(" (by row order)")) + 2 for row in rows) <= 60:
        header, *rows = (list(row) for row in zip(header, *rows, strict=True))
        header = [name.removesuffix(" (by row order)") for name in header]
    return [
        *blocks,
        Table("Units by stage and arm, control first" if len(arms) > 1 else "Units by stage", header, rows),
    ]

"""How a design and its data were read, for `seqinfer check`. It shows counts and never an outcome."""

import numpy as np

from seqinfer.bandits.base_result import design_section
from seqinfer.data.tables import Groups, Statistics, TrialData, Units
from seqinfer.numerics import Array
from seqinfer.outcomes.moments import group
from seqinfer.report.blocks import Block, Paragraph, Table
from seqinfer.sections import wording
from seqinfer.spec.designs import BatchedBandit, GroupSequential
from seqinfer.spec.load import DesignFile
from seqinfer.spec.model import Spec
from seqinfer.trials.rules import rule_of

_MOST_STAGES = 60


def design_blocks(design: DesignFile) -> list[Block]:
    spec = design.spec
    test = design.spec.test
    with design.locating():
        # Working out the plan finds what the keys alone cannot, such as bounds that cross.
        description = (
            design_section(spec.design, spec.arm_count).description
            if isinstance(spec.design, BatchedBandit)
            else rule_of(spec).plan(np.ones(spec.arm_count)).description
        )
    return [
        Paragraph(f"{design.document.name} is a valid design: {description}."),
        Paragraph(
            f"Outcome: {spec.outcome.type}. Test: {test.method}, {test.alternative}, alpha {spec.alpha:g}. "
            f"Null hypothesis: {wording.hypothesis(spec, wording.effect_description(spec))}."
        ),
    ]


def _counts(data: TrialData, spec: Spec) -> tuple[list[str], Array]:
    """Labels of the stages, and units by stage and arm."""
    table = data.table
    design = spec.design
    if isinstance(table, Groups):
        return list(data.stages or "1"), table.count
    if isinstance(table, Units):
        ends = table.stage_ends()
        if ends is not None:
            return list(data.stages), group(table, ends, spec.arm_count).count
        if isinstance(design, BatchedBandit | GroupSequential):
            planned = np.cumsum(design.sizes) if isinstance(design, BatchedBandit) else np.array(design.looks)
            ends = table.kept_by(np.append(planned[planned < table.enrolled], table.enrolled))
            return [f"{stage + 1} (by row order)" for stage in range(len(ends))], group(
                table, ends, spec.arm_count
            ).count
    assert not isinstance(table, Statistics)
    return ["all"], np.bincount(table.arm, minlength=spec.arm_count)[None, :]


def data_blocks(data: TrialData, design: DesignFile) -> list[Block]:
    spec = design.spec
    facts = ", ".join(f"{name} {value}" for name, value in (data.facts | {"layout": data.layout}).items())
    columns = [*data.columns.items(), *(("covariate", name) for name in spec.outcome.covariates)]
    blocks: list[Block] = [
        Paragraph(f"{data.name} was read with: {facts}."),
        Paragraph("Columns: " + ", ".join(f"{role} from '{name}'" for role, name in columns) + "."),
    ]
    if isinstance(data.table, Statistics):
        looks = len(np.asarray(data.table.estimate if data.table.z is None else data.table.z))
        return [*blocks, Paragraph(f"Looks: {looks}.")]
    (stages, counts) = _counts(data, spec)
    arms = list(spec.data.arms or ("units",))
    rows = [[stage, *(f"{n:,.0f}" for n in row)] for stage, row in zip(stages[:_MOST_STAGES], counts, strict=False)]
    rows += [[f"{len(stages) - _MOST_STAGES:,} more", *["..."] * len(arms)]] * (len(stages) > _MOST_STAGES)
    rows += [["total", *(f"{n:,.0f}" for n in counts.sum(axis=0))]] * (len(rows) > 1)
    header = ["stage", *arms]
    if len(arms) > 3 and len(rows) <= 12:
        header, *rows = (list(row) for row in zip(header, *rows, strict=True))
        header = [name.removesuffix(" (by row order)") for name in header]
    return [
        *blocks,
        Table("Units by stage and arm, control first" if len(arms) > 1 else "Units by stage", header, rows),
    ]

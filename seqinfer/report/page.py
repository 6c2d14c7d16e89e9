"""The report: one self-contained HTML page."""

import base64
from importlib import resources

from seqinfer.errors import require
from seqinfer.report import interim, summary, tables
from seqinfer.report.blocks import Block, Paragraph, Table, printable
from seqinfer.report.methods import methods
from seqinfer.report.number_format import NONE
from seqinfer.report.plots import Plot
from seqinfer.result import Result


def _arms(result: Result) -> list[Block]:
    rows = [
        [
            arm.label,
            f"{arm.n:,}",
            NONE if arm.mean is None else f"{arm.mean:.5g}",
            f"{result.protocol.dropped.get(arm.label, 0):,}",
        ]
        for arm in result.arms
    ]
    return [Table("", ["arm", "analysed", "mean", "dropped as missing"], rows)] if rows else []


def report(result: Result, plots: list[Plot]) -> str:
    jinja2 = require("jinja2", "report", "--report")
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    template = environment.from_string(resources.files("seqinfer.report").joinpath("page.html.j2").read_text("utf-8"))
    images = {plot.name: (plot.caption, base64.b64encode(plot.image("svg")).decode()) for plot in plots}
    paragraph, references = methods(result)
    sections = [
        ("Where the trial stands", list(interim.blocks(result)), None),
        ("Result", [*tables.answers(result), *tables.contrasts(result)], None),
        (
            "The trial and its protocol",
            [
                Paragraph(summary.protocol_text(result, 1000)),
                *_arms(result),
                *tables.looks(result, 50),
                *tables.repeated(result),
            ],
            images.get("path") or images.get("allocation"),
        ),
        ("The null law", list(tables.critical_values(result)), images.get("null-law")),
        ("Power", list(tables.power(result.power, len(result.arms) > 2)), images.get("power")),
    ]
    return template.render(
        result=result,
        verdict=summary.verdict(result),
        warnings=summary.other_warnings(result),
        hypothesis=summary.hypothesis(result.test),
        sections=[section for section in sections if section[1] or section[2]],
        methods=paragraph,
        references=references,
    )

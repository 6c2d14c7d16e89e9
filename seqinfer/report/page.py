"""The report: one self-contained HTML page."""

import base64
from dataclasses import replace
from importlib import resources

from seqinfer.errors import require
from seqinfer.report import interim, several, summary, tables
from seqinfer.report.blocks import Block, Paragraph, Table, printable
from seqinfer.report.drawing import Plot
from seqinfer.report.methods import methods
from seqinfer.report.number_format import NONE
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


Image = tuple[str, str]
#: A heading, its blocks, and the names of the pictures that it may have.
Section = tuple[str, list[Block], list[str]]


def _images(plots: list[Plot]) -> dict[str, Image]:
    return {plot.name: (plot.caption, base64.b64encode(plot.image("svg")).decode()) for plot in plots}


def _of_one_design(result: Result) -> list[Section]:
    protocol = [
        Paragraph(summary.protocol_text(result, 1000)),
        *_arms(result),
        *tables.looks(result, 100),
        *tables.repeated(result),
    ]
    return [
        ("Result", [*tables.answers(result), *tables.contrasts(result), *tables.best(result)], ["forest", "survival"]),
        ("Where the trial stands", list(interim.blocks(result)), []),
        ("The trial and its protocol", protocol, ["path", "intervals", "allocation", "rates"]),
        ("The null law", list(tables.critical_values(result)), ["null-law"]),
        ("Power", list(tables.power(result.power, len(result.arms) > 2, exact=tables.is_binomial(result))), ["power"]),
    ]


def _of_hypotheses(result: Result) -> list[Section]:
    sections: list[Section] = [
        ("Result", [*several.hypotheses(result), *several.still_open(result)], []),
        ("The graph", list(several.alpha_flow(result)), ["graph"]),
    ]
    for place, (name, own) in enumerate((result.hypotheses or {}).items(), 1):
        said = Paragraph(f"{summary.hypothesis(own.test)} Design: {own.design.description}. {own.protocol.summary}")
        blocks = [said, *_arms(own), *tables.looks(own, 100), *tables.repeated(own), *interim.blocks(own)]
        sections.append((name, blocks, [f"{each}-{place}" for each in ("survival", "path", "intervals")]))
    return sections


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
    paragraph, references = methods(result)
    images = _images(plots)
    sections = [
        (heading, blocks, [images[name] for name in names if name in images])
        for heading, blocks, names in (_of_hypotheses if result.hypotheses else _of_one_design)(result)
    ]
    named_checks = [
        replace(check, name=f"{name}: {check.name}")
        for name, own in (result.hypotheses or {}).items()
        for check in own.checks
    ]
    return template.render(
        result=result,
        verdict=summary.verdict(result),
        warnings=summary.other_warnings(result),
        hypothesis=summary.hypothesis(result.test),
        sections=[section for section in sections if section[1] or section[2]],
        checks=result.checks or named_checks,
        methods=paragraph,
        references=references,
    )

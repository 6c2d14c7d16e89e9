import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from seqinfer.cli import console, options
from seqinfer.errors import InputError, listing, quote, require
from seqinfer.output import write

if TYPE_CHECKING:
    from seqinfer.result import Result

_DECISIONS = ("reject", "do-not-reject", "continue")
_PLOTS = re.compile(r"(path|allocation|null-law|power|graph|forest|rates|intervals|survival)(-\d+)?")


class Picture(StrEnum):
    svg = "svg"
    png = "png"


def analyze(
    design: options.Design,
    data: Annotated[str, Argument(metavar="DATA", help="The data file, or - for standard input.")],
    form: options.Format = options.Form.text,
    output: options.Output = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a self-contained report.")] = None,
    plots: Annotated[Path | None, Option(metavar="FOLDER", help="Also save the report's plots here.")] = None,
    plot_format: Annotated[Picture, Option(help="The form of the saved plots.")] = Picture.svg,
    calibration: options.Calibration = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    expect: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]DECISION",
            help="Exit 1 unless the decision is reject, do-not-reject or continue: the trial's, or that of a named "
            "hypothesis or arm. Repeat for more.",
        ),
    ] = None,
    lock: options.Lock = None,
    strict: options.Strict = False,
    fail_on_warning: options.FailOnWarning = False,
    allow_deviations: options.AllowDeviations = False,
    interim: options.Interim = False,
    policy: options.Policy = None,
    force: options.Force = False,
) -> None:
    """Test a trial: decision, p-value, interval and power."""
    from seqinfer.source import read_ahead

    expected = dict(map(_expectation, expect or ()))
    source = read_ahead(data)

    from seqinfer.api import analysis_of
    from seqinfer.design import Options

    existing = [each for each in plots.glob(f"*.{plot_format}") if _PLOTS.fullmatch(each.stem)] if plots else []
    console.check_paths([design, data, lock, options.file_of(policy)], [output, report, *existing], force)
    if report or plots:
        require("matplotlib", "report", "--report" if report else "--plots")
    overrides = options.overrides(calibration, draws, seed, policy)
    with console.patience():
        analysis = analysis_of(design, source(), overrides, Options(allow_deviations, interim), lock)
    result = analysis.result
    decisions = _decisions(result, expected)
    console.show(result, form, output)
    if report or plots:
        from seqinfer.report import page
        from seqinfer.report.plots import plots_of

        with console.patience():
            drawn = plots_of(analysis)
            if report:
                write(report, page.report(result, drawn))
        if plots:
            _make_folder(plots)
            for plot in drawn:
                write(plots / f"{plot.name}.{plot_format}", plot.image(plot_format.value))
    if result.decision is None:
        raise Exit(3)
    if strict and result.protocol.status != "followed" and result.decision != "continue":
        console.say("error", f"the protocol check says {result.protocol.status}, and --strict allows only followed.")
        raise Exit(3)
    if fail_on_warning and result.warnings:
        console.say("error", "the analysis has warnings, and --fail-on-warning allows none.")
        raise Exit(3)
    unmet = {name: wanted for name, wanted in expected.items() if decisions[name] != wanted}
    for name, wanted in unmet.items():
        console.say("error", f"the decision{name and f' on {name}'} is {decisions[name]}, but --expect named {wanted}.")
    if unmet:
        raise Exit(1)


def _expectation(text: str) -> tuple[str, str]:
    """The name, which is empty for the trial as a whole, and the decision."""
    name, _, decision = text.rpartition("=")
    if decision not in _DECISIONS:
        raise InputError(f"--expect: {quote(text)} names no decision. Give {listing(_DECISIONS)}, or NAME=reject.")
    return name, decision


def _decisions(result: "Result", expected: dict[str, str]) -> dict[str, str | None]:
    named: dict[str, str | None] = {each.arm: each.decision for each in result.contrasts}
    named |= {name: each.decision for name, each in (result.hypotheses or {}).items()}
    unknown = [name for name in expected if name and name not in named]
    if unknown and result.decision:
        known = f"They are {listing(named)}." if named else "This design has one decision, so leave the name out."
        raise InputError(f"--expect: {quote(unknown[0])} is no hypothesis or compared arm. {known}")
    return named | {"": result.decision}


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be made a folder ({error.strerror}). Give another path for --plots."
        ) from None

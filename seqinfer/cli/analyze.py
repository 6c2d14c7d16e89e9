from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from seqinfer.cli import console, options
from seqinfer.errors import InputError, require
from seqinfer.output import write


class Expected(StrEnum):
    reject = "reject"
    do_not_reject = "do-not-reject"
    go_on = "continue"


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
    expect: Annotated[Expected | None, Option(help="Exit 1 unless this is the decision.")] = None,
    lock: options.Lock = None,
    strict: options.Strict = False,
    fail_on_warning: options.FailOnWarning = False,
    allow_deviations: options.AllowDeviations = False,
    interim: options.Interim = False,
    force: options.Force = False,
) -> None:
    """Test a trial: decision, p-value, interval and power."""
    from seqinfer.source import read_ahead

    source = read_ahead(data)

    from seqinfer.api import analysis_of
    from seqinfer.design import Options
    from seqinfer.spec.load import Overrides

    existing = (
        [plots / f"{name}.{plot_format}" for name in ("path", "allocation", "null-law", "power")]
        if plots and plots.is_dir()
        else []
    )
    console.check_paths([design, data, lock], [output, report, *existing], force)
    if report or plots:
        require("matplotlib", "report", "--report" if report else "--plots")
    overrides = Overrides(options.value_of(calibration), draws, seed)
    analysis = analysis_of(design, source(), overrides, Options(allow_deviations, interim), lock)
    result = analysis.result
    console.show(result, form, output)
    if report or plots:
        from seqinfer.report import page
        from seqinfer.report.plots import plots_of

        drawn = plots_of(result, analysis.null_law)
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
    if expect and result.decision != expect:
        console.say("error", f"the decision is {result.decision}, but --expect named {expect}.")
        raise Exit(1)


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be made a folder ({error.strerror}). Give another path for --plots."
        ) from None

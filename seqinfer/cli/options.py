"""Arguments and options that several commands take."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from seqinfer import limits


class Form(StrEnum):
    text = "text"
    json = "json"
    markdown = "markdown"


class Method(StrEnum):
    auto = "auto"
    exact = "exact"
    monte_carlo = "monte-carlo"
    resampling = "resampling"


def _file_or_standard_output(path: Path | None) -> Path | None:
    return None if path is None or str(path) == "-" else path


Design = Annotated[str, Argument(metavar="DESIGN", help="The design file, or - for standard input.")]
Format = Annotated[Form, Option("--format", help="The form of the result.")]
Output = Annotated[
    Path | None,
    Option("--output", "-o", callback=_file_or_standard_output, help="Write to this file, not to standard output."),
]
Force = Annotated[bool, Option("--force", help="Replace output files that exist.")]
Calibration = Annotated[Method | None, Option(help="Overrides calibration.method.")]
Draws = Annotated[int | None, Option(min=100, max=limits.DRAWS, help="Overrides calibration.draws and resamples.")]
Seed = Annotated[int | None, Option(min=0, help="Overrides calibration.seed.")]
Lock = Annotated[
    str | None, Option("--lock", metavar="FILE", help="Exit 3 unless the design means what this lock file says.")
]
Strict = Annotated[bool, Option("--strict", help="Exit 3 if the data go on after the design's stop.")]
FailOnWarning = Annotated[bool, Option("--fail-on-warning", help="Exit 3 if anything is warned of.")]
AllowDeviations = Annotated[
    bool, Option("--allow-deviations", help="Analyse an unfinished or mismatched trial by a method that stays valid.")
]
Interim = Annotated[
    bool, Option("--interim", help="The trial may be under way: say stop or continue, and where it stands.")
]
Jobs = Annotated[int, Option("--jobs", "-j", min=1, help="The number of processes.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]


def value_of(choice: StrEnum | None) -> str | None:
    return None if choice is None else choice.value

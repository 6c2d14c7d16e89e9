"""Arguments and options that several commands take."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from seqinfer import limits

if TYPE_CHECKING:
    from seqinfer.spec.load import Overrides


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
Policy = Annotated[
    str | None, Option(metavar="FILE.py:NAME", help="Run this function as the policy of a bandit with rule: custom.")
]
Jobs = Annotated[int, Option("--jobs", "-j", min=1, help="The number of processes.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]


def overrides(
    calibration: Method | None, draws: int | None, seed: int | None, policy: str | None, *, quick: bool = False
) -> "Overrides":
    from seqinfer.spec.code import policy_code
    from seqinfer.spec.load import Overrides

    return Overrides(value_of(calibration), draws, seed, quick, policy_code(policy))


def file_of(policy: str | None) -> str | None:
    """The file that --policy names, which no output may replace."""
    return policy and policy.rpartition(":")[0]


def value_of(choice: StrEnum | None) -> str | None:
    return None if choice is None else choice.value

from collections import Counter
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from seqinfer import limits
from seqinfer.cli import console, options
from seqinfer.errors import InputError, WorkersLostError

if TYPE_CHECKING:
    from seqinfer.batch.trials import Batch, Row, Settings


class TableForm(StrEnum):
    csv = "csv"
    jsonl = "jsonl"


class Adjustment(StrEnum):
    holm = "holm"
    bh = "bh"


def batch(
    files: Annotated[
        list[str] | None, Argument(metavar="[DESIGN DATA...]", help="A design file, then data files.")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Split one data file into trials by this column. Repeat for more."),
    ] = None,
    manifest: Annotated[
        str | None, Option(metavar="FILE", help="A table of trials, with the columns design and data.")
    ] = None,
    output: options.Output = None,
    form: Annotated[TableForm | None, Option("--format", help="Default: csv, or jsonl if --output ends so.")] = None,
    adjust: Annotated[
        Adjustment | None, Option(help="Adjust across trials by Holm, or Benjamini and Hochberg.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Keep the finished trials of --output whose inputs are unchanged.")
    ] = False,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    calibration: options.Calibration = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    lock: options.Lock = None,
    strict: options.Strict = False,
    fail_on_warning: options.FailOnWarning = False,
    allow_deviations: options.AllowDeviations = False,
    interim: options.Interim = False,
    policy: options.Policy = None,
    force: options.Force = False,
) -> None:
    """Analyse many trials into one table."""
    from seqinfer.batch import table
    from seqinfer.batch.journal import Journal
    from seqinfer.batch.runner import run_batch
    from seqinfer.batch.trials import Settings
    from seqinfer.workers import Workers

    by = list(dict.fromkeys(by or ()))
    work = _trials(
        files or [],
        by,
        manifest,
        lock,
        Settings(options.overrides(calibration, draws, seed, policy), allow_deviations, interim),
    )
    workers = Workers(jobs, scheduler, warn=partial(console.say, "warning"))
    kept = _journal_for(output, [*work.paths, lock, options.file_of(policy)], resume, force)
    chosen = options.value_of(form) or ("jsonl" if output and output.suffix.lower() in (".jsonl", ".ndjson") else "csv")
    with Journal(kept, resume) as journal:
        if resume and output and output.is_file() and not (force or journal.wrote(output)):
            raise InputError(f"{output}: was changed after it was written. Move it, or add --force to replace it.")
        if force and kept and output and output.is_file():
            journal.note_table(output)
        try:
            with console.progress(work.count) as advance:
                finished = run_batch(work, journal, workers, advance)
            counts: Counter[tuple[str, int]] = Counter()
            fields: set[str] = set()
            for row in finished.rows():
                counts[row["status"], _exit_code(row, strict, fail_on_warning)] += 1
                fields.update(row)
            console.emit(table.lines(finished.rows, chosen, options.value_of(adjust), fields, by), output)
            if kept and output:
                journal.note_table(output)
        except KeyboardInterrupt:
            console.say(
                "stopped",
                "finished trials are kept; add --resume to go on." if kept else "use --output to keep finished trials.",
            )
            raise Exit(130) from None
        except WorkersLostError as error:
            raise WorkersLostError(
                f"{error} Finished trials are kept; add --resume to go on." if kept else str(error)
            ) from None
    statuses = ", ".join(
        f"{sum(n for (each, _), n in counts.items() if each == status):,} {status}"
        for status in sorted({status for status, _ in counts})
    )
    console.say(
        "done",
        f"{work.count:,} trials: {statuses}." + (f" {finished.reused:,} were kept from before." if resume else ""),
    )
    raise Exit(max((code for _, code in counts), key=[0, 3, 2, 70].index))


def _exit_code(row: "Row", strict: bool, fail_on_warning: bool) -> int:
    off_protocol = row["status"] != "followed" and row.get("decision") != "continue"
    refused = (strict and off_protocol) or (fail_on_warning and row.get("warnings"))
    return row["exit_code"] or (3 if refused else 0)


def _trials(files: list[str], by: list[str], manifest: str | None, lock: str | None, settings: "Settings") -> "Batch":
    from seqinfer.batch import trials
    from seqinfer.lock import verify
    from seqinfer.source import read_source
    from seqinfer.spec.family import load_file

    if manifest:
        if files or by or lock:
            raise InputError("--manifest names every design and data file. Leave out the files, --by and --lock.")
        return trials.of_manifest(manifest, settings)
    if len(files) < 2 or (by and len(files) > 2):
        raise InputError("give a design and data files, a design and one data file with --by, or --manifest.")
    source = read_source(files[0], limits.DESIGN_BYTES)
    design = load_file(source, settings.overrides)
    if lock:
        verify(design, lock)
    return trials.of_groups(source, files[1], by, settings) if by else trials.of_files(source, files[1:], settings)


def _journal_for(output: Path | None, inputs: list[str | None], resume: bool, force: bool) -> Path | None:
    from seqinfer.batch.journal import journal_path

    console.check_paths(inputs, [output], force=True)
    if output is None or (output.exists() and not output.is_file()):
        if resume:
            raise InputError("--resume needs the --output file of the run to go on with.")
        return None
    path = journal_path(output)
    console.check_paths(inputs, [path], force=True)
    if path.is_file() and not (resume or force):
        raise InputError(
            f"{output}: an earlier run's results are in {path.name}. Add --resume to keep them, or --force to "
            "start again."
        )
    console.check_paths(inputs, [output], force or path.is_file())
    return path

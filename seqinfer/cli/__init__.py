"""The seqinfer command. Each module here is one subcommand, and imports what it needs only when it runs."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from seqinfer._version import __version__
from seqinfer.cli import analyze, batch, calibrate, check, init, lock, plan, schema, simulate
from seqinfer.cli.console import emit, say, silence
from seqinfer.errors import SeqinferError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    analyze.analyze,
    plan.plan,
    calibrate.calibrate,
    simulate.simulate,
    check.check,
    lock.lock,
    batch.batch,
    init.init,
    schema.schema,
):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        emit(f"seqinfer {__version__}\n", None)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Valid tests, intervals and power envelopes after a trial that stopped early or adapted its allocation."""


def main() -> None:
    # The matrices are small: threads would slow them, compete with --jobs, and could change the last digits.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # pydantic would search every installed package for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "true")
    # Importing makes many objects and no garbage; searching them for cycles takes a tenth of a short run.
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="seqinfer")
    except (SystemExit, BrokenPipeError) as ending:
        if not isinstance(ending, BrokenPipeError) and not isinstance(ending.__context__, BrokenPipeError):
            raise
        # The reader of the help, or of a usage error, has gone. typer would exit 1, which belongs to --expect.
        silence(sys.stdout)
        silence(sys.stderr)
        sys.exit(2 if isinstance(ending, BrokenPipeError) else 0)
    except SeqinferError as error:
        say("error", str(error))
        sys.exit(error.exit_code)
    except MemoryError:
        say("error", "out of memory. Use a smaller file, or fewer draws or jobs.")
        sys.exit(2)
    except Exception as error:
        if os.environ.get("SEQINFER_DEBUG"):
            raise
        say("error", f"a fault of seqinfer itself: {error!r}. Please report it; SEQINFER_DEBUG=1 shows where it is.")
        sys.exit(70)
    finally:
        gc.freeze()

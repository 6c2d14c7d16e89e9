"""Standard output for results; standard error for progress, warnings and errors."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, TextIO

from seqinfer.errors import InputError
from seqinfer.output import cannot_write, check_target, replacing

if TYPE_CHECKING:
    from rich.progress import Progress

_LOG_SECONDS = 10
# With the time that it takes to start, this is about two seconds.
_PATIENT_SECONDS = 1.5


def say(kind: str, message: str) -> None:
    from seqinfer.report.blocks import printable, wrapped

    for index, line in enumerate(message.split("\n")):
        text = line if index and line.startswith(" ") else f"{kind}: {line}"
        # A log keeps each message on one line, where it can be searched for.
        try:
            print(wrapped(text, "  ") if sys.stderr.isatty() else printable(text), file=sys.stderr)
        except OSError:
            silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Send what a broken stream still holds nowhere, or Python would fail on it again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def check_paths(inputs: Iterable[str | Path | None], outputs: Iterable[Path | None], force: bool) -> None:
    inputs = list(inputs)
    targets = [path for path in outputs if path]
    if inputs.count("-") > 1:
        raise InputError("only one input can be '-', since there is one standard input. Give a path for the other.")
    if len({os.path.realpath(path) for path in targets}) < len(targets):
        raise InputError("two outputs have the same path. Give each its own.")
    for path in targets:
        check_target(path, inputs, force)


def emit(text: str | Iterable[str], output: Path | None) -> None:
    parts = [text] if isinstance(text, str) else text
    if output:
        with replacing(output) as file:
            file.writelines(part.encode(errors="backslashreplace") for part in parts)
        return
    try:
        sys.stdout.writelines(parts)
        sys.stdout.flush()
    except OSError as error:
        silence(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise cannot_write(Path("standard output"), error) from None


def show(result: Any, form: str, output: Path | None) -> None:
    from seqinfer.report import render
    from seqinfer.report.summary import other_warnings

    bold = not output and sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    emit(render(result, form, bold=bold), output)
    # On one screen, the checks under the verdict need not be said twice.
    on_one_screen = not output and form == "text" and sys.stdout.isatty() and sys.stderr.isatty()
    for warning in other_warnings(result) if on_one_screen else result.warnings:
        say("warning", warning)


@contextmanager
def patience() -> Iterator[None]:
    """On a terminal, work that takes over two seconds shows what it is doing."""
    if not sys.stderr.isatty():
        yield
        return
    from seqinfer import threads

    state = ("working", 0, 0)
    is_over = threading.Event()

    def note(work: str, done: int, total: int) -> None:
        nonlocal state
        state = work, done, total

    def show_until_over() -> None:
        if is_over.wait(_PATIENT_SECONDS):
            return
        with _bar() as bar:
            task = bar.add_task("", total=None)
            while True:
                work, done, total = state
                bar.update(task, description=work, completed=done, total=total or None)
                if is_over.wait(0.1):
                    return

    threads.watch(note)
    shower = threading.Thread(target=show_until_over, daemon=True)
    shower.start()
    try:
        yield
    finally:
        is_over.set()
        shower.join()
        threads.watch(None)


def _bar(*, counted: bool = False) -> "Progress":
    from rich import progress
    from rich.console import Console

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    plain = (progress.SpinnerColumn(), *columns[:2])
    return progress.Progress(
        *(columns if counted else plain), console=Console(stderr=True), transient=True, redirect_stdout=False
    )


@contextmanager
def progress(total: int) -> Iterator[Callable[[int], None]]:
    """A function that counts finished trials: on a bar in a terminal, and now and then on a line elsewhere."""
    if sys.stderr.isatty():
        with _bar(counted=True) as bar:
            task = bar.add_task("trials", total=total)
            yield lambda count: bar.advance(task, count)
        return
    done = 0
    last = monotonic()

    def advance(count: int) -> None:
        nonlocal done, last
        done += count
        if monotonic() - last > _LOG_SECONDS:
            last = monotonic()
            say("progress", f"{done:,} of {total:,} trials")

    yield advance

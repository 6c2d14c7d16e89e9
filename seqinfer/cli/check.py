from typing import Annotated

from typer import Argument

from seqinfer.cli import console, options


def check(
    design: options.Design,
    data: Annotated[str | None, Argument(metavar="[DATA]", help="The data file, or - for standard input.")] = None,
) -> None:
    """Validate the files, and say how they were read. Shows no outcome."""
    from seqinfer.inspection import inspected
    from seqinfer.report.blocks import as_text
    from seqinfer.spec.family import load_file

    console.check_paths([design, data], [], False)
    with console.patience():
        blocks, warnings = inspected(load_file(design), data)
    console.emit(as_text(blocks), None)
    for warning in warnings:
        console.say("warning", warning)

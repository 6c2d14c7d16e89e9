from typing import Annotated

from typer import Argument

from seqinfer.cli import console, options


def check(
    design: options.Design,
    data: Annotated[str | None, Argument(metavar="[DATA]", help="The data file, or - for standard input.")] = None,
) -> None:
    """Validate the files, and say how they were read. Shows no outcome."""
    from seqinfer.data.load import load_data, schema_of
    from seqinfer.inspection import data_blocks, design_blocks
    from seqinfer.report.blocks import as_text
    from seqinfer.spec.load import load_design

    console.check_paths([design, data], [], False)
    loaded = load_design(design)
    blocks = design_blocks(loaded)
    read = None if data is None else load_data(data, schema_of(loaded.spec))
    console.emit(as_text(blocks + (data_blocks(read, loaded) if read else [])), None)
    for warning in read.warnings if read else ():
        console.say("warning", warning)

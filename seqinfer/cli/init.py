from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from seqinfer import catalogue
from seqinfer.cli import console, options

DesignType = StrEnum("DesignType", {name: name for name in catalogue.DESIGNS})  # type: ignore[misc]


def init(
    kind: Annotated[DesignType, Argument(help="The type of design.")],
    data: Annotated[
        str | None, Option(metavar="FILE", help="Draft the design from this data file, marking each guess.")
    ] = None,
    control: Annotated[str | None, Option(metavar="LABEL", help="The control arm's label in the data file.")] = None,
    output: options.Output = None,
    force: options.Force = False,
) -> None:
    """A commented design file to start from."""
    from seqinfer.starter.draft import starter

    console.check_paths([data], [output], force)
    draft = starter(kind.value, data, control)
    console.emit(draft.text, output)
    for note in draft.notes:
        console.say("note", note)

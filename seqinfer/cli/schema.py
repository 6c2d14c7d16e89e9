import json
from enum import StrEnum
from typing import Annotated

from typer import Argument

from seqinfer.cli import console, options


class Subject(StrEnum):
    design = "design"
    result = "result"


def schema(
    subject: Annotated[Subject, Argument(help="What to describe.")],
    output: options.Output = None,
    force: options.Force = False,
) -> None:
    """The JSON Schema of design files, for editors, or of results."""
    from pydantic import TypeAdapter

    from seqinfer.result import Result
    from seqinfer.spec.json_schema import design_schema

    console.check_paths([], [output], force)
    described = design_schema() if subject == "design" else TypeAdapter(Result).json_schema(mode="serialization")
    console.emit(
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema"} | described, indent=2) + "\n", output
    )

from pathlib import Path
from typing import Annotated

from typer import Option

from seqinfer.cli import console, options
from seqinfer.output import write


def plan(
    design: options.Design,
    write_design: Annotated[
        Path | None, Option(metavar="FILE.yaml", help="Also write the design with the sizes that were found.")
    ] = None,
    form: options.Format = options.Form.text,
    output: options.Output = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    policy: options.Policy = None,
    force: options.Force = False,
) -> None:
    """Find the size that gives a power at an effect."""
    from seqinfer import api
    from seqinfer.spec.writing import as_yaml

    console.check_paths([design, options.file_of(policy)], [output, write_design], force)
    with console.patience():
        result = api.plan(design, draws=draws, seed=seed, policy=policy)
    console.show(result, form, output)
    if write_design:
        write(write_design, as_yaml(result.design_file, "Sized by seqinfer plan."))

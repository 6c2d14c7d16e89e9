from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from seqinfer.cli import console, options
from seqinfer.errors import InputError, quote


class Shape(StrEnum):
    normal = "normal"
    uniform = "uniform"
    skewed = "skewed"
    lognormal = "lognormal"
    binary = "binary"


def _numbers(flag: str, text: str) -> float | tuple[float, ...]:
    try:
        values = tuple(float(part) for part in text.split(","))
    except ValueError:
        raise InputError(f"{flag}: {quote(text)} is not a number. Give one, or several joined by commas.") from None
    return values if len(values) > 1 else values[0]


def simulate(
    design: options.Design,
    trials: Annotated[int, Option(min=1, help="Trials at each effect.")] = 1000,
    effect: Annotated[
        list[str] | None,
        Option(
            metavar="EFFECT",
            help="A true effect; repeat for more. Default: the null and power.effects. With a point null, or for each "
            "arm or hypothesis: a,b,...",
        ),
    ] = None,
    outcomes: Annotated[Shape | None, Option(help="The shape of a continuous outcome; skewed is exponential.")] = None,
    pilot: Annotated[str | None, Option(metavar="FILE", help="Resample the outcomes in this file.")] = None,
    mean: Annotated[float | None, Option(help="The control arm's mean or rate.")] = None,
    sd: Annotated[str | None, Option("--sd", metavar="SD", help="The true sd, or one per arm: a,b,...")] = None,
    drift: Annotated[
        str | None,
        Option(metavar="RISE", help="The baseline rises this much over the trial; or give its course: a,b,..."),
    ] = None,
    write_trial: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write one trial at the first effect, and do no more.")
    ] = None,
    form: options.Format = options.Form.text,
    output: options.Output = None,
    calibration: options.Calibration = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    policy: options.Policy = None,
    force: options.Force = False,
) -> None:
    """Size, power and coverage in finite samples; or one trial's CSV."""
    from seqinfer.simulation.population import Wishes
    from seqinfer.simulation.study import study
    from seqinfer.simulation.subjects import subject_of
    from seqinfer.spec.family import load_file
    from seqinfer.workers import Workers

    target = None if str(write_trial) == "-" else write_trial
    console.check_paths([design, pilot, options.file_of(policy)], [output, target], force)
    file = load_file(design, options.overrides(calibration, draws, seed, policy, quick=True))
    sds = _numbers("--sd", sd) if sd else None
    course = _numbers("--drift", drift) if drift else None
    subject = subject_of(file, Wishes(options.value_of(outcomes), pilot, mean, sds, course))
    points = subject.points([_numbers("--effect", each) for each in effect or ()])
    if write_trial:
        console.emit(subject.as_csv(points[0]), target)
        return
    workers = Workers(jobs, scheduler, warn=partial(console.say, "warning"))
    with console.progress(trials * len(points)) as advance:
        result = study(subject, trials, points, workers, advance)
    console.show(result, form, output)

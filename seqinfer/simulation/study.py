"""Many simulated trials at each effect, counted."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from seqinfer import limits, result
from seqinfer.analysis.pipeline import analyse, provenance
from seqinfer.data.tables import Survival, TrialData, Units
from seqinfer.design import Design, Options, design_of
from seqinfer.errors import DataError, InputError, SolverError
from seqinfer.numerics import blocks, stream
from seqinfer.sections import rounding
from seqinfer.sections.wording import test_section
from seqinfer.simulation.environment import TrueEffect
from seqinfer.simulation.population import Population
from seqinfer.spec.load import DesignFile
from seqinfer.spec.sections import UNNAMED_ARMS
from seqinfer.workers import Workers

# Trials go to a worker this many at a time, which keeps a task to a second or so.
_TASK_TRIALS = 50
_STREAM = 9004


@dataclass(frozen=True)
class _Task:
    design: Design
    environment: TrueEffect
    provenance: result.Provenance
    scenario: int
    trials: range


def one_trial(design: Design, environment: TrueEffect, index: int) -> Units | Survival:
    """Each trial has its own random numbers, whichever worker runs it."""
    return design.simulate(environment, stream(design.calibration.seed, _STREAM, index))


def _counts(analysis: result.Analysis, effect: result.Point) -> dict[str, int]:
    tested = analysis.result
    rejected = tested.decision == "reject"
    counts = {
        "rejected": int(rejected),
        "rejected without caveat": int(rejected and not tested.caveat),
        "covered": int(bool(analysis.covers)),
        "with interval": int(analysis.covers is not None),
        "n": tested.statistic.n or 0,
        "unanswered": int(tested.decision is None),
    }
    ordinary = next((each for each in tested.comparisons if each.method == "ordinary"), None)
    if ordinary:
        counts["with ordinary"] = 1
        counts["ordinary rejected"] = int(bool(ordinary.p_value and ordinary.p_value <= tested.test.alpha))
    if ordinary and not isinstance(effect, tuple):
        lower = -math.inf if ordinary.lower is None else ordinary.lower
        upper = math.inf if ordinary.upper is None else ordinary.upper
        counts["ordinary covered"] = int(lower <= effect <= upper)
    return counts


def _run_task(task: _Task) -> tuple[int, int, Counter[str]]:
    design = task.design
    effect = task.environment.effect
    truth = 0.0 if isinstance(effect, tuple) else design.estimand.to_drift(effect)
    totals: Counter[str] = Counter()
    for index in task.trials:
        try:
            data = TrialData(one_trial(design, task.environment, index))
            options = Options(brief=True, truth=truth, key=index + 1)
            totals.update(_counts(analyse(design, data, options, task.provenance), effect))
        except (DataError, SolverError):
            totals["unanswered"] += 1
    return task.scenario, len(task.trials), totals


def effects_of(design: Design, effects: Sequence[float | Sequence[float]] | None) -> list[result.Point]:
    """The true effects to simulate: those given, or else the null and `power.effects`."""
    estimand = design.estimand
    test = design.test
    if not effects:
        null: result.Point = test.null_vector or test.null_value or 0.0
        return list(dict.fromkeys([null, *(design.power.effects or ())]))
    points: list[result.Point] = [
        tuple(map(float, each)) if isinstance(each, Sequence) else float(each) for each in effects
    ]
    length = len(estimand.coefficients) if estimand.outcome.measure == "regression" else estimand.arm_count
    for point in points:
        if isinstance(point, tuple) and (not test.null_vector or len(point) != length):
            raise InputError(
                f"the effect {list(point)} is a list, which needs a point null of the same length in the design."
            )
        if not (np.abs(point) < limits.MAGNITUDE).all() or (estimand.is_ratio and not np.min(point) > 0):
            raise InputError(f"the effect {point} is not possible. Give a number, or a positive one for a ratio.")
    return points


def design_to_simulate(file: DesignFile) -> Design:
    """The file's design, with labels for its arms if it lists none."""
    spec = file.spec
    if spec.arm_count > 1 and not spec.data.arms:
        spec = spec.model_copy(update={"data": spec.data.model_copy(update={"arms": UNNAMED_ARMS})})
    return design_of(spec)


def study(
    file: DesignFile,
    population: Population,
    trials: int,
    effects: Sequence[float | Sequence[float]] | None,
    workers: Workers,
    advance: Callable[[int], None] = lambda count: None,
) -> result.SimulationResult:
    """`advance` is told of each batch of finished trials."""
    if not 1 <= trials <= limits.TRIALS:
        raise InputError(f"trials is {trials}. Give a number from 1 to {limits.TRIALS:,}.")
    design = design_to_simulate(file)
    points = effects_of(design, effects)

    def tasks() -> Iterator[_Task]:
        for scenario, effect in enumerate(points):
            environment = TrueEffect(design.estimand, population, effect)
            for index, count in blocks(trials, _TASK_TRIALS):
                first = index * _TASK_TRIALS
                yield _Task(design, environment, provenance(file), scenario, range(first, first + count))

    totals: list[Counter[str]] = [Counter() for _ in points]
    with file.locating():
        for scenario, count, counts in workers.map(_run_task, tasks()):
            totals[scenario].update(counts)
            advance(count)
    unanswered = sum(counts["unanswered"] for counts in totals)
    note = (
        f"{unanswered:,} trials gave no answer, as when no outcome varies. They count as not rejected and not covered."
    )
    return result.SimulationResult(
        name=file.spec.name,
        test=test_section(design.estimand, design.test),
        trials=trials,
        outcomes=population.describe(),
        scenarios=tuple(_scenario(effect, counts, trials) for effect, counts in zip(points, totals, strict=True)),
        warnings=(note,) * bool(unanswered),
        provenance=provenance(file),
    )


def _scenario(effect: result.Point, counts: Counter[str], trials: int) -> result.Scenario:
    def rate(name: str) -> result.Rate:
        # Half a trial each way keeps the standard error of a rate of 0 or 1 from being 0.
        eased = (counts[name] + 0.5) / (trials + 1)
        se = math.sqrt(eased * (1 - eased) / trials)
        value = rounding.to_error(counts[name] / trials, se / 10) or 0.0
        return result.Rate(value=value, se=rounding.significant(se, 2))

    return result.Scenario(
        effect=effect,
        rejection=rate("rejected"),
        coverage=rate("covered") if counts["with interval"] else None,
        ordinary_rejection=rate("ordinary rejected") if counts["with ordinary"] else None,
        ordinary_coverage=rate("ordinary covered") if counts["with interval"] else None,
        mean_n=rounding.significant(counts["n"] / max(trials - counts["unanswered"], 1), 3),
        unanswered=counts["unanswered"],
        rejection_without_caveat=rate("rejected without caveat"),
    )

"""Many simulated trials at each effect, counted."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from seqinfer import limits, result
from seqinfer.analysis.pipeline import analyse
from seqinfer.data.tables import TrialData
from seqinfer.design import Analysis, Options
from seqinfer.errors import DataError, InputError, SolverError
from seqinfer.numerics import Array, blocks, stream
from seqinfer.sections import rounding, wording
from seqinfer.sections import verdict as assemble
from seqinfer.simulation.population import Population
from seqinfer.simulation.trials import Generator
from seqinfer.spec.load import DesignFile
from seqinfer.spec.model import Spec
from seqinfer.workers import Workers

_TASK_TRIALS = 50
_STREAM = 9004
_COUNTED = (
    "rejected",
    "rejected_without_caveat",
    "covered",
    "ordinary_rejected",
    "ordinary_covered",
    "with_interval",
    "with_ordinary",
    "n",
    "unanswered",
)


@dataclass(frozen=True)
class _Task:
    generator: Generator
    scenario: int
    first: int
    count: int


def trial_stream(spec: Spec, index: int) -> np.random.Generator:
    """Each trial has its own random numbers, whichever worker runs it."""
    return stream(spec.calibration.seed, _STREAM, index)


def _counts(analysis: Analysis, effect: result.Point) -> list[int]:
    found = analysis.result
    ordinary = next((each for each in found.comparisons if each.method == "ordinary"), None)
    rejects = bool(ordinary and ordinary.p_value and ordinary.p_value <= found.test.alpha)
    covers = False
    if ordinary and not isinstance(effect, tuple):
        covers = (ordinary.lower is None or ordinary.lower <= effect) and (
            ordinary.upper is None or effect <= ordinary.upper
        )
    return [
        found.decision == "reject",
        found.decision == "reject" and not found.caveat,
        bool(analysis.covers),
        rejects,
        covers,
        analysis.covers is not None,
        ordinary is not None,
        found.statistic.n or 0,
        found.decision is None,
    ]


def _run_task(task: _Task) -> tuple[int, int, Array]:
    generator = task.generator
    spec = task.generator.spec
    totals = np.zeros(len(_COUNTED), np.int64)
    truth = 0.0 if isinstance(generator.effect, tuple) else spec.to_drift(generator.effect)
    provenance = assemble.provenance(spec, "")
    for index in range(task.first, task.first + task.count):
        try:
            data = TrialData(generator.trial(trial_stream(spec, index)))
            totals += _counts(
                analyse(spec, data, Options(brief=True, truth=truth, key=index + 1), provenance), generator.effect
            )
        except (DataError, SolverError):
            totals[-1] += 1
    return task.scenario, task.count, totals


def effects_of(spec: Spec, effects: Sequence[float | Sequence[float]] | None) -> list[result.Point]:
    if not effects:
        null: result.Point = spec.null_vector or spec.test.null_value or 0.0
        return list(dict.fromkeys([null, *(spec.power.effects or ())]))
    points: list[result.Point] = [
        tuple(map(float, each)) if isinstance(each, Sequence) else float(each) for each in effects
    ]
    length = len(spec.coefficients) if spec.outcome.measure == "regression" else spec.arm_count
    for point in points:
        if isinstance(point, tuple) and (not spec.null_vector or len(point) != length):
            raise InputError(
                f"the effect {list(point)} is a list, which needs a point null of the same length in the design."
            )
        if not (np.abs(point) < limits.MAGNITUDE).all() or (spec.is_ratio and not np.min(point) > 0):
            raise InputError(f"the effect {point} is not possible. Give a number, or a positive one for a ratio.")
    return points


def study(
    design: DesignFile,
    population: Population,
    trials: int,
    effects: Sequence[float | Sequence[float]] | None,
    workers: Workers,
    advance: Callable[[int], None] = lambda count: None,
) -> result.SimulationResult:
    if not 1 <= trials <= limits.TRIALS:
        raise InputError(f"trials is {trials}. Give a number from 1 to {limits.TRIALS:,}.")
    spec = design.spec
    points = effects_of(design.spec, effects)
    if spec.arm_count > 1 and not spec.data.arms:
        spec = spec.model_copy(update={"data": spec.data.model_copy(update={"arms": ("control", "treatment")})})

    def tasks() -> Iterator[_Task]:
        for scenario, effect in enumerate(points):
            for index, count in blocks(trials, _TASK_TRIALS):
                yield _Task(Generator(spec, population, effect), scenario, index * _TASK_TRIALS, count)

    totals = np.zeros((len(points), len(_COUNTED)), np.int64)
    with design.locating():
        for scenario, count, counts in workers.map(_run_task, tasks()):
            totals[scenario] += counts
            advance(count)
    unanswered = int(totals[:, -1].sum())
    note = (
        f"{unanswered:,} trials gave no answer, as when no outcome varies. They count as not rejected and not covered."
    )
    return result.SimulationResult(
        name=spec.name,
        test=assemble.test_section(spec, wording.effect_description(spec)),
        trials=trials,
        outcomes=population.describe(),
        scenarios=tuple(
            _scenario(effect, dict(zip(_COUNTED, row.tolist(), strict=True)), trials)
            for effect, row in zip(points, totals, strict=True)
        ),
        warnings=(note,) * bool(unanswered),
        provenance=assemble.provenance(design.spec, design.sha256),
    )


def _scenario(effect: result.Point, counts: dict[str, int], trials: int) -> result.Scenario:
    def rate(name: str) -> result.Rate:
        # Half a trial each way keeps the standard error of a rate of 0 or 1 from being 0.
        eased = (counts[name] + 0.5) / (trials + 1)
        se = math.sqrt(eased * (1 - eased) / trials)
        return result.Rate(
            value=rounding.to_error(counts[name] / trials, se / 10) or 0.0, se=rounding.significant(se, 2)
        )

    return result.Scenario(
        effect=effect,
        rejection=rate("rejected"),
        coverage=rate("covered") if counts["with_interval"] else None,
        ordinary_rejection=rate("ordinary_rejected") if counts["with_ordinary"] else None,
        ordinary_coverage=rate("ordinary_covered") if counts["with_interval"] else None,
        mean_n=rounding.significant(counts["n"] / max(trials - counts["unanswered"], 1), 3),
        unanswered=counts["unanswered"],
        rejection_without_caveat=rate("rejected_without_caveat"),
    )

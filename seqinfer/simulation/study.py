"""Many simulated trials at each effect, counted."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass

from seqinfer import limits, result
from seqinfer.analysis.pipeline import provenance
from seqinfer.errors import DataError, InputError, PlacedDataError, SolverError
from seqinfer.numerics import blocks
from seqinfer.sections import rounding
from seqinfer.simulation.subjects import Subject
from seqinfer.spec.load import DesignFile
from seqinfer.workers import Workers

# Trials go to a worker this many at a time, which keeps a task to a second or so.
_TASK_TRIALS = 50


@dataclass(frozen=True)
class _Task:
    subject: Subject
    point: result.Point
    scenario: int
    trials: range


def _run_task(task: _Task) -> tuple[int, int, Counter[str]]:
    totals: Counter[str] = Counter()
    for index in task.trials:
        try:
            totals.update(task.subject.counts(task.point, index))
        except (DataError, PlacedDataError, SolverError):
            totals["unanswered"] += 1
    return task.scenario, len(task.trials), totals


def study(
    subject: Subject,
    trials: int,
    points: list[result.Point],
    workers: Workers,
    advance: Callable[[int], None] = lambda count: None,
) -> result.SimulationResult:
    """`advance` is told of each batch of finished trials."""
    if not 1 <= trials <= limits.TRIALS:
        raise InputError(f"trials is {trials}. Give a number from 1 to {limits.TRIALS:,}.")
    file = subject.file

    def tasks() -> Iterator[_Task]:
        for scenario, point in enumerate(points):
            for index, count in blocks(trials, _TASK_TRIALS):
                first = index * _TASK_TRIALS
                yield _Task(subject, point, scenario, range(first, first + count))

    totals: list[Counter[str]] = [Counter() for _ in points]
    with file.locating() if isinstance(file, DesignFile) else nullcontext():
        for scenario, count, counts in workers.map(_run_task, tasks()):
            totals[scenario].update(counts)
            advance(count)
    unanswered = sum(counts["unanswered"] for counts in totals)
    note = (
        f"{unanswered:,} trials gave no answer, as when no outcome varies. They count as not rejected and not covered."
    )
    return result.SimulationResult(
        name=file.spec.name,
        test=subject.test,
        trials=trials,
        outcomes=subject.outcomes,
        scenarios=tuple(
            _scenario(effect, counts, trials, subject.names) for effect, counts in zip(points, totals, strict=True)
        ),
        warnings=(note,) * bool(unanswered),
        provenance=provenance(file),
    )


def _scenario(effect: result.Point, counts: Counter[str], trials: int, names: tuple[str, ...]) -> result.Scenario:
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
        ordinary_coverage=rate("ordinary covered") if counts["with interval"] and not names else None,
        mean_n=rounding.significant(counts["n"] / max(trials - counts["unanswered"], 1), 3),
        unanswered=counts["unanswered"],
        rejection_without_caveat=rate("rejected without caveat"),
        false_rejection=rate("falsely rejected") if names else None,
        rejection_of_each={name: rate(f"rejected: {name}") for name in names} or None,
    )

"""Running a batch: what the journal lacks is analysed, and every row is found again in the batch's order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import monotonic

import numpy as np

from seqinfer.batch.journal import Journal
from seqinfer.batch.trials import Batch, Row, Trial, analyse
from seqinfer.workers import Workers

Task = list[tuple[int, str, Trial]]
# Quick trials go to workers a few at a time. A task is kept short, since its rows are safe only once it returns.
_TASK_SECONDS = 0.05
_MOST_IN_TASK = 32


def _run_task(task: Task) -> tuple[float, list[tuple[int, str, Row]]]:
    start = monotonic()
    rows = [(index, fingerprint, analyse(trial)) for index, fingerprint, trial in task]
    return (monotonic() - start) / len(task), rows


@dataclass(frozen=True)
class Finished:
    rows: Callable[[], Iterator[Row]]
    reused: int


def run_batch(batch: Batch, journal: Journal, workers: Workers, advance: Callable[[int], None]) -> Finished:
    offsets = np.zeros(batch.count, np.int64)
    reused = 0
    size = 1

    def tasks() -> Iterator[Task]:
        nonlocal reused
        task: Task = []
        for index, trial in enumerate(batch.trials):
            fingerprint = trial.fingerprint
            if fingerprint in journal.earlier:
                offsets[index] = journal.earlier[fingerprint]
                reused = reused + 1
                advance(1)
                continue
            task.append((index, fingerprint, trial))
            if len(task) >= size:
                yield task
                task = []
        if task:
            yield task

    for seconds, rows in workers.map(_run_task, tasks()):
        for index, fingerprint, row in rows:
            offsets[index] = journal.add(fingerprint, row)
        advance(len(rows))
        if workers.parallel:
            size = min(max(int(_TASK_SECONDS / max(seconds, 1e-6)), 1), _MOST_IN_TASK)
    return Finished(lambda: (journal.row_at(int(offset)) for offset in offsets), reused)

"""Where a single-arm trial's data meet its rule."""

from dataclasses import dataclass

import numpy as np

from seqinfer import limits, result
from seqinfer.data.increments import check_increments
from seqinfer.data.tables import Groups, TrialData, Units
from seqinfer.errors import DataError
from seqinfer.numerics import Array
from seqinfer.outcomes.moments import group
from seqinfer.trials.single_arm.rule import ResponseRule


@dataclass(frozen=True)
class Course:
    """Cumulative figures at each look taken, and then at the end of the data if the trial is between looks."""

    sizes: list[int]
    responses: list[int]
    looks: int
    status: result.Status
    left_out: int = 0

    @classmethod
    def of(cls, rule: ResponseRule, data: TrialData, cumulative: bool | None, *, running: bool) -> "Course":
        stages, whole = _stages(data, np.array(rule.sizes), cumulative)
        sizes = stages.count[:, 0].cumsum().round().astype(int).tolist()
        exact_responses = (stages.count * stages.mean)[:, 0].cumsum()
        responses = exact_responses.round().astype(int).tolist()
        if np.abs(exact_responses - responses).max() > 0.25:
            raise DataError("n times the mean is no whole number of responses. Give a column 'events'.")
        last = len(rule.sizes) - 1
        for look in range(min(whole, last + 1)):
            is_short = look + 1 == len(sizes) and sizes[look] < rule.sizes[look] - sum(data.dropped.values())
            if is_short and (running or look < last):
                # The bounds are those of the planned size, which this stage may yet reach.
                return cls(sizes, responses, look, "unfinished")
            if sizes[look] > limits.EXACT_UNITS:
                raise DataError(
                    f"has over {limits.EXACT_UNITS:,} patients, past the limit. Use a group-sequential design."
                )
            if look == last or rule.side_at(look, responses[look]):
                left_out = sizes[-1] - sizes[look]
                return cls(
                    sizes[: look + 1], responses[: look + 1], look + 1, "overrun" if left_out else "followed", left_out
                )
        return cls(sizes, responses, whole, "unfinished")


def _stages(data: TrialData, planned: Array, cumulative: bool | None) -> tuple[Groups, int]:
    """The data by stage, and how many of those stages end at a look."""
    table = data.table
    if isinstance(table, Groups):
        check_increments(table, planned, cumulative)
        return table, len(table.count)
    if not isinstance(table, Units):
        raise DataError(
            "a single-arm design needs the responses. Give n and events for each stage, or a line a patient."
        )
    ends = table.stage_ends()
    if ends is None:
        ends = table.kept_by(planned[planned <= table.enrolled])
    return group(table, np.union1d(ends, [len(table.arm)]), 1), len(ends)

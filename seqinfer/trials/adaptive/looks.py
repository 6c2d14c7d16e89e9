"""Where the stages of an adaptive trial end in its data."""

from dataclasses import dataclass

import numpy as np

from seqinfer.data.increments import check_increments
from seqinfer.data.tables import Groups, Statistics, Survival, Table, TrialData, Units
from seqinfer.design import NEARLY_COMPLETE
from seqinfer.errors import DataError
from seqinfer.numerics import INF, Array
from seqinfer.outcomes.survival import event_dates
from seqinfer.trials.adaptive.design import AdaptiveDesign
from seqinfer.trials.replay import check_stage_numbers, look_dates

NO_STAGE = "the first stage is not complete, so there is nothing to test. Give a stage column if it is."


@dataclass(frozen=True)
class Held:
    """The looks that the data hold, up to the planned number."""

    #: The units so far at each, or for survival rows its date. Summaries hold their own.
    ends: Array
    #: The same looks as `design.looks` counts them, if the file shows that.
    sizes: Array | None
    #: The units or events after the last of them, or failing that the looks.
    left_out: int

    def first(self, looks: int, table: Table) -> "Held":
        ends = self.ends[:looks]
        return Held(ends, None if self.sizes is None else self.sizes[:looks], _after(table, ends))


def _after(table: Table, ends: Array) -> int:
    if isinstance(table, Survival):
        return int((event_dates(table) > (ends[-1] if len(ends) else -INF)).sum())
    if isinstance(table, Statistics):
        return table.looks - len(ends)
    return round(len(table.arm) if isinstance(table, Units) else table.count.sum()) - int(ends[-1:].sum())


def held_in(design: AdaptiveDesign, data: TrialData) -> Held:
    table = data.table
    planned = np.array(design.section.sizes)
    check_stage_numbers(data, len(planned), listed=bool(design.data_settings.stages))
    ends = _ends(design, table, planned)[: len(planned)]
    sizes = _sizes(design, table, ends)
    held = Held(ends, sizes, _after(table, ends))
    if design.is_running and sizes is not None and len(sizes) == len(planned) and not held.left_out:
        steps = np.diff([sizes, planned], prepend=0)[:, -1]
        if steps[0] < NEARLY_COMPLETE * steps[1]:
            # The last stage is still filling.
            return held.first(len(planned) - 1, table)
    return held


def _counts_control(design: AdaptiveDesign) -> bool:
    """Arms may leave a trial of several, so its looks are told by the control."""
    return design.counted != 1


def _control_ratio(design: AdaptiveDesign) -> float:
    return design.counted * (1 - design.share)


def _ends(design: AdaptiveDesign, table: Table, planned: Array) -> Array:
    if isinstance(table, Statistics):
        return np.arange(table.looks)
    if isinstance(table, Groups):
        per_look = design.estimand.arm_count - 1 + _control_ratio(design) if _counts_control(design) else 1
        # A stage may well have been made as large as the whole plan, so `cumulative: false` is believed.
        check_increments(table, planned * per_look, design.data_settings.cumulative, planned=False)
        return table.count.sum(axis=1).cumsum().round().astype(int)
    if isinstance(table, Units) and (stage_ends := table.stage_ends()) is not None:
        return stage_ends
    if isinstance(table, Survival) and design.section.cutoffs:
        return look_dates(table, design.section.cutoffs, planned)
    return _at_planned_sizes(design, table, planned)


def _at_planned_sizes(design: AdaptiveDesign, table: Units | Survival, planned: Array) -> Array:
    """The interim looks fall as planned. The last takes all the data, since its stage may have been enlarged."""
    counted = table.arm == 0 if _counts_control(design) else np.ones(len(table.arm), bool)
    wanted = np.ceil(planned * (_control_ratio(design) if _counts_control(design) else 1) - 1e-9).astype(int)
    if isinstance(table, Survival):
        ends = look_dates(table.take(counted), None, wanted)
        everything = float(table.ends.max())
        available = int(table.event[counted].sum())
    else:
        available = int(counted.sum()) if _counts_control(design) else table.enrolled
        reached = wanted[wanted <= available]
        ends = np.flatnonzero(counted)[reached - 1] + 1 if _counts_control(design) else table.kept_by(reached)
        everything = len(table.arm)
    if len(ends) < len(planned):
        return ends
    if len(planned) > 2 and available * NEARLY_COMPLETE > wanted[-1]:
        remedy = "Give design.cutoffs" if isinstance(table, Survival) else "Add a stage column"
        raise DataError(f"holds more than was planned, and does not show which stages grew. {remedy}.")
    return np.append(ends[:-1], everything)


def _sizes(design: AdaptiveDesign, table: Table, ends: Array) -> Array | None:
    by_control = _counts_control(design)
    ratio = _control_ratio(design) if by_control else 1.0
    if isinstance(table, Statistics):
        longest = table.of_arm(0 if table.arm is None else int(np.bincount(table.arm).argmax()))
        return None if longest.size is None else longest.size[: len(ends)] / design.counted
    if isinstance(table, Survival):
        return np.searchsorted(event_dates(table.take(table.arm == 0) if by_control else table), ends, "right") / ratio
    if not by_control:
        return ends.astype(float)
    if isinstance(table, Groups):
        return table.count[: len(ends), 0].cumsum() / ratio
    return np.searchsorted(np.flatnonzero(table.arm == 0), ends) / ratio


def with_planned_steps(design: AdaptiveDesign, held: Held) -> Array:
    """The size of every look: as it fell, and then by the planned steps."""
    planned = np.array(design.section.sizes, float)
    if held.sizes is None or not len(held.sizes):
        return planned
    taken = len(held.sizes)
    return np.concatenate([held.sizes, planned[taken:] - planned[taken - 1] + held.sizes[-1]])

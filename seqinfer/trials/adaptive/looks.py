"""Where the stages of an adaptive trial end in its data."""

import math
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

# An arm with less than this part of its share of a stage was not in it, and its lines there fell past a wrong cut.
_SLIVER = 0.25
_MAY_GROW = (
    "The last stage takes every line in the file. If it was enlarged and is still filling, this is no final answer, "
    "and acting on it breaks the test: wait until the stage has the size that was chosen."
)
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
    """Arms may leave a trial of several, so its looks are counted for one arm."""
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
    if _counts_control(design):
        ends = _with_arms_leaving(design, table, planned)
    elif isinstance(table, Survival):
        ends = look_dates(table, None, planned)
    else:
        ends = table.kept_by(planned[planned <= table.enrolled])
    if len(ends) < len(planned):
        return ends
    ends = np.append(ends[:-1], table.ends.max() if isinstance(table, Survival) else len(table.arm))
    sizes = _sizes(design, table, ends)
    if len(planned) > 2 and sizes is not None and sizes[-1] * NEARLY_COMPLETE > planned[-1]:
        remedy = "Give design.cutoffs" if isinstance(table, Survival) else "Add a stage column"
        raise DataError(f"holds more than was planned, and does not show which stages grew. {remedy}.")
    return ends


def _after_a_look(design: AdaptiveDesign, table: Units | Survival, end: float) -> tuple[Array, float]:
    """The place of each later unit, or the date of each later event; and the arms still in, counted as `looks` are."""
    if isinstance(table, Survival):
        is_later = table.ends > end
        places = np.sort(table.ends[is_later & table.event.astype(bool)])
    else:
        is_later = np.arange(1, len(table.arm) + 1) > end
        places = np.flatnonzero(is_later) + 1
    present = np.count_nonzero(np.unique(table.arm[is_later])) if end > -INF else design.compared
    return places, _control_ratio(design) + max(present, 1)


def _with_arms_leaving(design: AdaptiveDesign, table: Units | Survival, planned: Array) -> Array:
    """Each look falls once the arms still in have had its step between them.

    That timing is blind to arm. A look at the control's own last event would bias every comparison toward a benefit.
    """
    if isinstance(table, Survival):
        # This refuses rows that cannot be placed in time.
        look_dates(table, None, planned)
    ends: list[float] = []
    enrolled = 0
    for look, step in enumerate(np.diff(planned, prepend=0).tolist(), 1):
        places, arms = _after_a_look(design, table, ends[-1] if ends else -INF)
        if isinstance(table, Units):
            # Units whose outcomes are missing count toward a look too.
            places = table.kept_by(np.arange(enrolled, table.enrolled) + 1)
        wanted = math.ceil(step * arms - 1e-9)
        if len(places) < wanted * (NEARLY_COMPLETE if look == len(planned) else 1):
            break
        enrolled += wanted
        ends.append(places[min(wanted, len(places)) - 1])
    if isinstance(table, Units):
        _refuse_slivers(design, table, np.array(ends, int))
    return np.array(ends, float if isinstance(table, Survival) else int)


def _refuse_slivers(design: AdaptiveDesign, table: Units, ends: Array) -> None:
    for look, end in enumerate(ends.tolist(), 1):
        later = np.bincount(table.arm[end:], minlength=design.compared + 1)
        step = np.diff(design.section.sizes, append=0)[look - 1]
        share = min(later[0] / _control_ratio(design), step)
        if share >= step / 2 and ((later[1:] > 0) & (later[1:] < _SLIVER * share)).any():
            raise DataError(
                f"has a few lines of an arm after the planned end of stage {look}, so the order of the lines does not "
                "show where that look fell. Add a stage column."
            )


def _sizes(design: AdaptiveDesign, table: Table, ends: Array) -> Array | None:
    if isinstance(table, Statistics):
        longest = table.of_arm(0 if table.arm is None else int(np.bincount(table.arm).argmax()))
        return None if longest.size is None else longest.size[: len(ends)] / design.counted
    if not _counts_control(design):
        return (np.searchsorted(event_dates(table), ends, "right") if isinstance(table, Survival) else ends) * 1.0
    if isinstance(table, Groups):
        return table.count[: len(ends), 0].cumsum() / _control_ratio(design)
    if isinstance(table, Units) and table.stage is not None:
        return np.searchsorted(np.flatnonzero(table.arm == 0), ends) / _control_ratio(design)
    stages = [_after_a_look(design, table, end) for end in [-INF, *ends.tolist()][:-1]]
    return np.cumsum([(places <= end).sum() / arms for (places, arms), end in zip(stages, ends, strict=True)])


def if_filling(design: AdaptiveDesign, held: Held, table: Table) -> list[str]:
    """A job that runs every night meets stages that are still filling, and those are no looks."""
    if not design.is_running or held.sizes is None or held.left_out:
        return []
    look = len(held.sizes)
    seen, planned = np.diff([held.sizes, design.section.sizes[:look]], prepend=0)[:, -1]
    if seen >= NEARLY_COMPLETE * planned:
        return [_MAY_GROW] * (look == len(design.section.sizes) > 1 and isinstance(table, Units | Survival))
    return [
        f"Stage {look} has {seen:,.0f} of its planned {planned:,.0f}, and counts in full. If it is still filling, it "
        "is no look, and acting on it breaks the test: leave its lines out."
    ]


def with_planned_steps(design: AdaptiveDesign, held: Held) -> Array:
    """The size of every look: as it fell, and then by the planned steps."""
    planned = np.array(design.section.sizes, float)
    if held.sizes is None or not len(held.sizes):
        return planned
    taken = len(held.sizes)
    return np.concatenate([held.sizes, planned[taken:] - planned[taken - 1] + held.sizes[-1]])

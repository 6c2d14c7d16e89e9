"""A replayed trial as the checks see it."""

from dataclasses import replace

import numpy as np

from seqinfer.checks.base import Allocation, Observed
from seqinfer.data.tables import Groups, Survival, TrialData, Units
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.numerics import Array
from seqinfer.outcomes.moments import group
from seqinfer.trials.replay import Replay
from seqinfer.trials.rule import StoppingRule

# An open-ended design has too many looks to stand for stages, so its units are cut into this many, none too small.
_STAGES = 10
_LEAST_STAGE = 30


def cuts_by_order(rule: StoppingRule, data: TrialData) -> Array | None:
    """The numbers of lines after which looks fall, if the order of the lines gives them."""
    table = data.table
    if not isinstance(table, Units) or table.stage is not None or "order" in data.columns:
        return None
    if rule.planned_ends is not None:
        return table.kept_by(rule.planned_ends)
    return np.arange(1, _STAGES) * len(table.arm) // _STAGES


def observed_of(
    rule: StoppingRule, data: TrialData, replay: Replay, hypothesis: Hypothesis, *, exact: bool
) -> Observed:
    """`exact` says whether the test is the exact binomial one."""
    table = data.table
    path = replay.path
    estimand = rule.estimand
    z = (replay.stop.estimate - hypothesis.null) / replay.stop.se
    observed = Observed(
        estimand=estimand,
        allocation=Allocation(rule.share, stated="allocation" in rule.section.model_fields_set),
        events=float(path.size[-1]) if estimand.outcome.distribution.is_censored and path.size is not None else None,
        ids=data.ids,
        strength=abs(z) / hypothesis.cutoff,
        corrects_skew=replay.plan.lines is None and not rule.test.null_vector,
        exact=exact,
    )
    if isinstance(table, Survival):
        return replace(observed, entrants=_entrants(table, float(np.asarray(path.dates)[-1])))
    if isinstance(table, Groups):
        stages = int(np.searchsorted(table.count.sum(axis=1).cumsum(), np.asarray(path.size)[-1])) + 1
        return replace(observed, stages=table.first(stages))
    if isinstance(table, Units):
        ends = _stage_ends(replay)
        cuts = cuts_by_order(rule, data)
        # Dropped lines are not placed in time, so they are shared out over the part of the file that was analysed.
        dropped = np.array([*data.dropped.values()] or [0]) * ends[-1] / len(table.arm)
        return replace(
            observed,
            stages=group(table, ends, estimand.arm_count),
            units=table.first(int(ends[-1])),
            stage_ends=ends,
            whole_file=None if cuts is None else table,
            cuts=cuts,
            dropped=dropped,
        )
    # Reported statistics name no arms, so they may be of a comparison even where the design lists none.
    return replace(observed, estimand=replace(estimand, arm_count=2))


def _stage_ends(replay: Replay) -> Array:
    sizes = np.asarray(replay.path.size).round().astype(int)
    if replay.plan.lines is None:
        return sizes
    stages = min(max(sizes[-1] // _LEAST_STAGE, 1), _STAGES)
    # The stages end at looks, since the lines between two looks may be in any order.
    return np.unique(sizes[np.searchsorted(sizes, np.arange(1, stages + 1) * sizes[-1] // stages)])


def _entrants(table: Survival, cutoff: float) -> tuple[Array, Array | None]:
    if table.entry is None:
        return table.arm, None
    order = np.argsort(table.entry, kind="stable")
    order = order[table.entry[order] <= cutoff]
    return table.arm[order], table.entry[order]

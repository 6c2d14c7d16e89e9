"""A replayed trial as the checks see it."""

from dataclasses import replace

import numpy as np

from seqinfer import limits
from seqinfer.checks.base import Allocation, Observed
from seqinfer.data.tables import Groups, Statistics, Survival, TrialData, Units
from seqinfer.design import Design
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.numerics import Array
from seqinfer.outcomes.clustered import as_plain_units
from seqinfer.outcomes.moments import group
from seqinfer.outcomes.path import Path
from seqinfer.trials.replay import Replay
from seqinfer.trials.rule import StoppingRule

# An open-ended design has too many looks to stand for stages, so its units are cut into this many, none too small.
_STAGES = 10
_LEAST_STAGE = 30


def cuts_by_order(planned_ends: Array | None, data: TrialData) -> Array | None:
    """The numbers of lines after which looks fall, if the order of the lines gives them."""
    table = data.table
    if not isinstance(table, Units) or table.stage is not None or "order" in data.columns:
        return None
    if planned_ends is not None:
        return table.kept_by(planned_ends)
    return np.arange(1, _STAGES) * len(table.arm) // _STAGES


def observed_of(
    rule: StoppingRule, data: TrialData, replay: Replay, hypothesis: Hypothesis, *, exact: bool
) -> Observed:
    """`exact` says whether the test is the exact binomial one."""
    z = (replay.stop.estimate - hypothesis.null) / replay.stop.se
    observed = of_model(rule, rule.share, replay.path, abs(z) / hypothesis.cutoff)
    observed = replace(observed, corrects_skew=observed.corrects_skew and replay.plan.lines is None, exact=exact)
    ends = replay.path.dates if isinstance(data.table, Survival) else None
    if isinstance(data.table, Units | Groups):
        ends = _stage_ends(replay)
    return with_data(observed, data, ends, rule.planned_ends)


def of_model(rule: Design, share: float, path: Path, strength: float) -> Observed:
    """What the outcome model shows of a trial that ends with this path."""
    outcome = rule.estimand.outcome
    return Observed(
        estimand=rule.estimand,
        allocation=Allocation(share, stated="allocation" in rule.section.model_fields_set),
        events=float(path.size[-1]) if outcome.distribution.is_censored and path.size is not None else None,
        strength=strength,
        corrects_skew=not (
            rule.test.null_vector or outcome.by_delta_method or (outcome.is_fitted and outcome.is_parametric)
        ),
        dispersion=path.last_dispersion,
        coefficients=path.coefficients,
    )


def with_data(observed: Observed, data: TrialData, ends: Array | None, planned_ends: Array | None) -> Observed:
    """`ends` are the units so far at the end of each stage that was analysed, or for survival rows its date."""
    table = data.table
    estimand = observed.estimand
    observed = replace(observed, ids=data.ids, accrual=data.accrual)
    if ends is None or isinstance(table, Statistics):
        # Reported statistics name no arms, so they may be of a comparison even where the design lists none.
        return replace(observed, estimand=replace(estimand, arm_count=2))
    if isinstance(table, Survival):
        return replace(observed, entrants=_entrants(table, float(ends[-1])), cutoff=float(ends[-1]))
    if isinstance(table, Groups):
        stages = int(np.searchsorted(table.count.sum(axis=1).cumsum(), ends[-1])) + 1
        return replace(observed, stages=table.first(stages))
    cuts = cuts_by_order(planned_ends, data)
    if estimand.outcome.by_delta_method:
        table = as_plain_units(table)
    # Dropped lines are not placed in time, so they are shared out over the part of the file that was analysed.
    dropped = np.array([*data.dropped.values()] or [0]) * ends[-1] / len(table.arm) * ("cluster" not in data.columns)
    return replace(
        observed,
        stages=group(table, ends, estimand.arm_count),
        units=table.first(int(ends[-1])),
        stage_ends=ends,
        whole_file=None if cuts is None else table,
        cuts=cuts,
        dropped=dropped,
    )


def _stage_ends(replay: Replay) -> Array:
    sizes = np.asarray(replay.path.size).round().astype(int)
    return sizes if replay.plan.lines is None and len(sizes) <= limits.LOOKS else few_stage_ends(sizes)


def few_stage_ends(sizes: Array) -> Array:
    """Of many looks after so many units, a few that are evenly spread."""
    stages = min(max(sizes[-1] // _LEAST_STAGE, 1), _STAGES)
    # The stages end at looks, since the lines between two looks may be in any order.
    return np.unique(sizes[np.searchsorted(sizes, np.arange(1, stages + 1) * sizes[-1] // stages)])


def _entrants(table: Survival, cutoff: float) -> tuple[Array, Array | None]:
    if table.entry is None:
        return table.arm, None
    order = np.argsort(table.entry, kind="stable")
    order = order[table.entry[order] <= cutoff]
    return table.arm[order], table.entry[order]

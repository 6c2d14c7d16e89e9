"""Warnings that a stopping design's answer rests on something that the data or the design put in doubt."""

import math
from collections.abc import Iterator

import numpy as np

from seqinfer.data.tables import Statistics, Table
from seqinfer.result import Decision
from seqinfer.spec.designs import GroupSequential
from seqinfer.spec.model import Spec
from seqinfer.trials.replay import Plan, Replay, share_of

_LOCAL_UNITS = 6
# The information in each event falls as the arms' hazards part. Past a hazard ratio of 0.45 that costs the interval
# from z and events a point of coverage, and past 0.67 if the allocation is this far from even.
_LARGE_LOG_RATIO = 0.8
_UNBALANCED = 0.1
_OUTSIDE = "outside the range that has been validated"


def far_null(spec: Spec, unit: float) -> list[str]:
    if abs(spec.null) <= _LOCAL_UNITS * unit:
        return []
    return [
        f"The null value is far from {spec.margin:g}, where the design is centred, so the local approximation may be "
        "poor. If the design was centred at the null, set design.margin."
    ]


def about_design(spec: Spec, plan: Plan) -> Iterator[str]:
    yield from far_null(spec, plan.unit)
    if spec.alpha < 1e-4:
        yield f"An alpha below 0.0001 is {_OUTSIDE}."
    if plan.sizes is not None and (
        plan.sizes[0] < 0.0099 * plan.sizes[-1] or (np.diff(plan.sizes) < 0.0009 * plan.sizes[1:]).any()
    ):
        yield f"A look before 1% of the information, or within 0.1% of another, is {_OUTSIDE}."
    boundary = spec.design.boundary if isinstance(spec.design, GroupSequential) else None
    if boundary and not math.isclose(
        (boundary.alpha or 0) / (boundary.sides or 1), spec.alpha / (1 if spec.side else 2)
    ):
        yield "test.alpha differs from the boundary's alpha per side, so the decision need not match the boundary's."


def early_variance(spec: Spec, first_df: float) -> Iterator[str]:
    self_scaling = spec.design.type == "linear-boundary" or getattr(spec.design, "sd", None) == "running"
    if self_scaling and first_df < 15:
        yield (
            "The rule's first look has under 15 degrees of freedom for the variance, so it often stops by chance. "
            "Coverage can be off, and the real power far below the table's; seqinfer simulate shows both."
        )


def about_plan(spec: Spec, plan: Plan) -> Iterator[str]:
    """For a design with no data yet."""
    yield from about_design(spec, plan)
    if spec.outcome.type == "continuous" and not spec.outcome.sd:
        yield from early_variance(spec, (getattr(spec.design, "check_every", None) or 0) - spec.arm_count)
    if plan.bounds and plan.bounds.futility is not None:
        yield "Power and expected size leave out the nonbinding futility bounds. seqinfer simulate obeys them."


def about_data(spec: Spec, table: Table, replay: Replay) -> Iterator[str]:
    if replay.path.df is not None:
        yield from early_variance(spec, float(replay.path.df[0]))
    if replay.shortfall:
        yield (
            f"Look {replay.stop.look + 1} has {replay.shortfall:.0%} of the planned total, yet it was taken as the "
            "last and given all the alpha left. That is valid only if it was declared the last blind to the outcomes. "
            f"If so, set design.final_look: {replay.stop.look + 1}. If the trial goes on, set it to a later look."
        )
    if spec.outcome.type == "survival" and isinstance(table, Statistics) and table.z is not None:
        balanced = abs(share_of(spec) - 0.5) < _UNBALANCED
        if abs(replay.stop.estimate) > (_LARGE_LOG_RATIO if balanced else _LARGE_LOG_RATIO / 2):
            yield (
                "The hazard ratio is far from the margin, and from z and events alone it is rough: its interval can "
                "be too narrow, though the p-value is right. Give the Cox estimate and its se, or one line a unit."
            )


def about_decision(spec: Spec, replay: Replay, decision: Decision | None) -> Iterator[str]:
    if spec.null or spec.null_vector or decision is None:
        return
    if spec.design.type == "linear-boundary" and decision == "do-not-reject" and replay.stop.side * spec.side > 0:
        yield "The trial met the line on the side of the alternative, but later than a test of this level rejects."
    if replay.plan.bounds is None:
        return
    z = replay.stop.score * replay.stop.se
    lower = replay.bounds.lower[-1]
    upper = replay.bounds.upper[-1]
    crossed = (spec.side >= 0 and z >= upper > 1.6) or (spec.side <= 0 and z <= lower < -1.6)
    if crossed and decision == "do-not-reject":
        because = {
            "conditional": "it sets aside the evidence in the early stop itself",
            "stagewise": "it uses the observed information and test.alpha",
        }.get(spec.test.method, "it spends alpha in another way")
        yield f"The trial crossed its efficacy bound, but the {spec.test.method} test does not reject: {because}."
    elif (
        not crossed
        and decision == "reject"
        and spec.test.method == "stagewise"
        and min(upper, -lower) < math.inf
        and not replay.stop.side
    ):
        yield (
            "The last look did not cross its bound, but the stage-wise test rejects: it uses the observed "
            "information and test.alpha."
        )

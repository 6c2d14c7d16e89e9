"""Warnings about a stopping design itself, or about how a trial ended. Its assumptions are for `checks`."""

import math
from collections.abc import Iterator

import numpy as np

from seqinfer.data.tables import Statistics, Survival, Table
from seqinfer.trials.replay import Plan, Replay
from seqinfer.trials.rule import StoppingRule

# The limit experiment is local to the margin. A null is far from it at this many times the effect that the design can
# just find, where the power is all but 1.
_LOCAL_UNITS = 6
# The tests go down to this alpha, this share of the information at the first look, and this relative step.
_LEAST_ALPHA, _EARLIEST_LOOK, _CLOSEST_LOOKS = 1e-4, 0.0099, 0.0009
# With fewer degrees of freedom than this at the first look, simulated coverage was up to three points off.
_FEWEST_DF = 15
# A smaller change does not show in the three decimals of a printed z.
_SHOWN_IN_Z = 0.0005
# The information in each event falls as the arms' hazards part. Past a hazard ratio of 0.45 that costs the interval
# from z and events a point of coverage, and past 0.67 if the allocation is this far from even.
_LARGE_LOG_RATIO, _UNBALANCED = 0.8, 0.1
WENT_ON = (
    "Look {} met the nonbinding futility bound, so the design advises stopping. The data go on past it, and the trial "
    "may. For the final answer at that look, leave the later lines out."
)
REJECTS_THE_OTHER_WAY = (
    "The trial stopped for futility, and the two-sided test rejects the other way. That holds its level only if the "
    "trial would have stopped at any z past the futility bound."
)
_OUTSIDE = "outside the range that has been validated"


def about_design(rule: StoppingRule, plan: Plan) -> Iterator[str]:
    """For any analysis or calibration of the design."""
    if abs(rule.hypothesis().null) > _LOCAL_UNITS * plan.unit:
        yield (
            f"The null value is far from {rule.estimand.margin:g}, where the design is centred, so the local "
            "approximation may be poor. If the design was centred at the null, set design.margin."
        )
    if rule.test.level < _LEAST_ALPHA:
        yield f"An alpha below 0.0001 is {_OUTSIDE}."
    if (sizes := plan.sizes) is not None and not rule.section.takes_any_looks:
        too_early = sizes[0] < _EARLIEST_LOOK * sizes[-1]
        if too_early or (np.diff(sizes) < _CLOSEST_LOOKS * sizes[1:]).any():
            yield f"A look before 1% of the information, or within 0.1% of another, is {_OUTSIDE}."
    yield from rule.cautions()


def _early_variance(rule: StoppingRule, first_df: float) -> Iterator[str]:
    if rule.estimates_its_own_variance and first_df < _FEWEST_DF:
        yield (
            f"The rule's first look has under {_FEWEST_DF} degrees of freedom for the variance, so it often stops by "
            "chance. Coverage can be off, and the real power far below the table's; seqinfer simulate shows both."
        )


def about_plan(rule: StoppingRule, plan: Plan) -> Iterator[str]:
    """For a design with no data yet."""
    yield from about_design(rule, plan)
    outcome = rule.estimand.outcome
    if outcome.distribution.is_continuous and not outcome.sd:
        yield from _early_variance(rule, (getattr(rule.section, "check_every", None) or 0) - rule.estimand.arm_count)


def about_data(rule: StoppingRule, table: Table, replay: Replay) -> Iterator[str]:
    """For a trial as it ran."""
    if replay.path.df is not None:
        yield from _early_variance(rule, float(replay.path.df[0]))
    path = replay.path
    if path.coefficients and replay.plan.lines is None and not path.information.all():
        yield (
            f"At look {int(np.argmin(path.information)) + 1} the model has no finite estimate, as when an arm has no "
            "events. Wald's z is then 0, so that look could not stop the trial."
        )
    if isinstance(table, Statistics) and table.z_error is not None:
        bounds = replay.bounds
        clearance = np.minimum(np.abs(path.z - bounds.lower), np.abs(path.z - bounds.upper))
        for look in np.flatnonzero(clearance < table.z_error[: len(path)]).tolist():
            yield (
                f"At look {look + 1}, the rounding of the estimate and its interval could move z by "
                f"{table.z_error[look]:.2g}, which is past the bound. Give more digits, or z itself."
            )
    if replay.shortfall:
        look = replay.stop.look + 1
        yield (
            f"Look {look} has {replay.shortfall:.0%} of the planned total, yet it was taken as the last and given all "
            "the alpha left. That is valid only if it was declared the last blind to the outcomes. If so, set "
            f"design.final_look: {look}. If the trial goes on, set it to a later look. If it was cut short after an "
            "unblinded look, set design.combination."
        )
    if rule.estimand.outcome.distribution.is_censored and isinstance(table, Statistics) and table.z is not None:
        balanced = abs(rule.share - 0.5) < _UNBALANCED
        if abs(replay.stop.estimate) > (_LARGE_LOG_RATIO if balanced else _LARGE_LOG_RATIO / 2):
            yield (
                "The hazard ratio is far from the margin, and from z and events alone it is rough: its interval can "
                "be too narrow, though the p-value is right. Give the Cox estimate and its se, or one line a unit."
            )


def later_follow_up(rule: StoppingRule, table: Table, replay: Replay) -> str | None:
    """Why z is not that of a log-rank test on the whole file, if follow-up goes on past a look at its last event."""
    dates = replay.path.dates
    if not isinstance(table, Survival) or dates is None or replay.status != "followed":
        return None
    if getattr(rule.section, "cutoffs", None) or table.ends.max() <= dates[-1]:
        return None
    whole = float(rule.model.scores(table, np.array([math.inf])).z[0])
    if abs(whole - replay.path.z[-1]) < _SHOWN_IN_Z:
        return None
    return (
        f"The last look falls at its last event, and later follow-up is censored there. With all of it, z is "
        f"{whole:.3f}. If the data were cut on a set date, give design.cutoffs."
    )

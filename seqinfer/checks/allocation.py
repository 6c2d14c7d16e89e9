"""Did the arms get their planned shares, and keep them over time?

A share that changes while the baseline moves makes the arms differ with no effect at all (Simpson's paradox). The
cure is to compare them within periods.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from seqinfer.checks.base import Allocation, Finding, Observed, not_checked, passed
from seqinfer.checks.order import grouped_by_arm
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import Corrections

# A mismatch withholds the decision, so it takes odds of 10,000 to 1. A warning takes 500 to 1.
_MISMATCH_LEVEL = 1e-4
_WARNING_LEVEL = 0.002
# Designs often round their share, as 0.67 for two thirds.
_ROUNDING = 0.004
# Units in order of arrival are cut into this many periods, but none smaller than this.
_PERIODS = 20
_LEAST_PERIOD = 30


@dataclass(frozen=True)
class Periods:
    """Periods by arms: the units; and where each period ends, as `Corrections.periods` has it."""

    count: Array
    ends: tuple[float, ...] = ()

    @property
    def shares(self) -> Array:
        count = self.count[self.count.sum(axis=1) > 0]
        return count[:, 1] / count.sum(axis=1)

    def steady_p(self) -> float:
        """The test that the share on treatment is the same throughout: Pearson's, or that for a trend if smaller."""
        size = self.count.sum(axis=1)
        size = size[size > 0]
        share = self.count[:, 1].sum() / size.sum()
        if len(size) < 2 or not 0 < share < 1:
            return 1.0
        # Yates's half a unit keeps a sparse period from settling the test.
        excess = size * (self.shares - share)
        variance = size * share * (1 - share)
        pearson = special.chdtrc(len(size) - 1, (np.maximum(np.abs(excess) - 0.5, 0) ** 2 / variance).sum())
        time = size.cumsum() - size / 2 - size.sum() / 2
        trend = special.chdtrc(1, (time @ excess) ** 2 / (time**2 @ variance))
        return min(2 * float(min(pearson, trend)), 1.0)


def check(observed: Observed) -> Finding:
    """The binomial test of the overall share, and Pearson's that it is steady."""
    plan = observed.allocation
    if observed.arm_count == 1 or plan is None:
        return passed("One sample has no allocation.")
    by_stage, by_arrival = periods_of(observed)
    if by_stage is None:
        return not_checked("The file does not give the arms' sizes.")
    if observed.has_repeated_ids:
        return not_checked("The lines are not units, so their counts say little of the allocation.")
    if plan.stated and by_stage.steady_p() < _MISMATCH_LEVEL:
        return _moved(by_arrival or by_stage, observed, plan)
    overall = _overall(by_stage.count.sum(axis=0) + observed.dropped, plan)
    moving = moving_periods(observed)
    return overall if overall.mismatch or moving is None else _moved(moving, observed, None)


def moving_periods(observed: Observed) -> Periods | None:
    """The finest periods that the file has, if the share on treatment changes over them."""
    if observed.arm_count == 1 or observed.has_repeated_ids:
        return None
    known = [each for each in periods_of(observed) if each is not None]
    return known[-1] if any(each.steady_p() < _WARNING_LEVEL for each in known) else None


def periods_of(observed: Observed) -> tuple[Periods | None, Periods | None]:
    """The stages; and finer periods, if the file shows when the units arrived."""
    if observed.entrants is not None:
        arm, entry = observed.entrants
        whole = Periods(np.bincount(arm, minlength=2)[None, :])
        if entry is None:
            return whole, None
        last_dates = np.unique(entry[_period_ends(len(arm)) - 1])
        return whole, Periods(_counts(arm, np.searchsorted(entry, last_dates, "right")), tuple(last_dates.tolist()))
    if observed.stages is None:
        return None, None
    by_stage = Periods(observed.stages.count)
    units = observed.units
    stage_ends = observed.stage_ends
    if units is None or stage_ends is None or grouped_by_arm(units.arm, observed.stages.count):
        return by_stage, None
    ends = np.union1d(_period_ends(len(units.arm)), stage_ends)
    return by_stage, Periods(_counts(units.arm, ends), tuple(ends.tolist()))


def _period_ends(units: int) -> Array:
    periods = min(max(units // _LEAST_PERIOD, 1), _PERIODS)
    return np.arange(1, periods + 1) * units // periods


def _counts(arm: Array, ends: Array) -> Array:
    starts = np.concatenate([[0], ends[:-1]])
    treated = np.add.reduceat(arm, starts, dtype=np.int64)
    return np.column_stack([ends - starts - treated, treated])


def _overall(count: Array, plan: Allocation) -> Finding:
    control, treated = count.tolist()
    share = treated / (control + treated)
    slack = 0.0 if plan.share == 0.5 else _ROUNDING
    nearest = min(max(share, plan.share - slack), plan.share + slack)
    p_value = 2 * min(
        special.betainc(treated, control + 1, nearest), special.betainc(control, treated + 1, 1 - nearest)
    )
    seen = f"{treated:,.0f} of {control + treated:,.0f} units had the treatment"
    if not p_value < _WARNING_LEVEL:
        return passed(f"{seen}, which fits a share of {plan.share:.3g}.")
    if not plan.stated:
        return Finding(
            "doubtful",
            f"{seen}, and the design states no allocation. The answer uses the sizes as they are. If the split was "
            "planned, give design.allocation; if not, find where units were lost.",
        )
    return Finding(
        "failed" if p_value < _MISMATCH_LEVEL else "doubtful",
        f"{seen}, but design.allocation is {plan.share:.3g} (p = {max(p_value, 1e-300):.1g}). Units may have been "
        "lost from one arm, which biases the comparison. Find the cause, or correct the design.",
        mismatch=p_value < _MISMATCH_LEVEL,
    )


def _moved(periods: Periods, observed: Observed, broken_plan: Allocation | None) -> Finding:
    shares = periods.shares
    detail = f"The share on treatment changed over the trial, between {shares.min():.2f} and {shares.max():.2f}"
    if broken_plan:
        detail += f", but design.allocation is {broken_plan.share:.3g} throughout. Leave that key out if it was ramped"
    correction = Corrections(periods=periods.ends) if _separable(observed) else Corrections()
    return Finding(
        "failed" if broken_plan else "doubtful",
        f"{detail}.",
        correction,
        corrected="The arms are compared within periods, so that a moving baseline cannot pass for an effect.",
        rests_on="a steady baseline",
        mismatch=broken_plan is not None,
    )


def _separable(observed: Observed) -> bool:
    """Whether the effect can be estimated within periods."""
    outcome = observed.outcome
    stages = observed.stages
    needs_intercept = bool(outcome.contrast and outcome.contrast[0])
    accrues = bool(observed.accrual or (stages and stages.accrues))
    if stages and stages.cumulative and not accrues:
        # What a stage adds must be what some units could have.
        totals = stages.cumulative
        typical = stages.count * totals.squares / np.maximum(totals.count, 1)
        is_impossible = (stages.mean > outcome.distribution.highest_mean + 1e-6) | (stages.squares < -typical - 1e-9)
        accrues = bool(is_impossible.any())
    return outcome.measure != "quantile" and not needs_intercept and not accrues

"""Does the level of the outcome stay the same over the trial?"""

import numpy as np
from scipy import special

from seqinfer.checks.allocation import moving_periods
from seqinfer.checks.base import EVIDENT, Finding, Observed, not_checked, passed
from seqinfer.data.tables import Groups
from seqinfer.numerics import Array
from seqinfer.outcomes.moments import accumulate

# A trend is the commonest drift and does the most harm, so its test gets most of the level.
_TREND_SHARE = 0.8


def check(observed: Observed) -> Finding:
    """For a trial whose allocation does not follow its results."""
    if observed.arm_count > 1:
        if observed.stages is None and observed.entrants is None:
            return not_checked("The file does not show whether the allocation changed while the baseline moved.")
        if moving_periods(observed) is None:
            return passed("The arms kept their shares, so a moving baseline would move both alike.")
        return passed("See the check of the allocation, which changed.")
    if observed.stages is None or len(observed.stages.count) < 2:
        return not_checked("The file does not show the outcome over time.")
    p_value = steady_baseline_p(observed.stages)
    if p_value < EVIDENT:
        return Finding(
            "doubtful",
            f"The mean changes over the trial (p = {max(p_value, 1e-300):.1g}), so the answer is about its average "
            "up to the stop.",
        )
    return passed("The mean does not change over the trial by more than chance would give.")


def steady_baseline_p(stages: Groups) -> float:
    """The test that the stages have one level once the arms' means are allowed for.

    It joins the F test for a straight trend with that for any difference among stages, by Bonferroni's rule.
    """
    count = stages.count
    totals = accumulate(stages)
    size = count.sum(axis=1)
    # The normal equations for the stages' levels, with the arms' means swept out.
    residual = np.where(count > 0, stages.mean - totals.mean[-1], 0.0)
    score = (count * residual).sum(axis=1)
    information = np.diag(size) - (count / np.maximum(count.sum(axis=0), 1)) @ count.T
    within_arms = float(totals.squares[-1].sum())
    if not stages.squares.any() and count.max() > 1:
        return 1.0

    def f_test(score: Array, information: Array) -> float:
        levels, _, rank, _ = np.linalg.lstsq(information, score, rcond=1e-10)
        explained = max(float(score @ levels), 0.0)
        df = size.sum() - count.shape[1] - rank
        if not rank or df < 1 or explained >= within_arms:
            return 1.0
        return float(special.fdtrc(rank, df, explained / rank / ((within_arms - explained) / df)))

    time = (size.cumsum() - size / 2)[:, None] / size.sum()
    trend = f_test(time.T @ score, time.T @ information @ time) if len(size) > 1 else 1.0
    if size.max() == 1:
        # A level for each single unit would leave nothing to test with.
        return trend
    return min(trend / _TREND_SHARE, f_test(score, information) / (1 - _TREND_SHARE), 1.0)

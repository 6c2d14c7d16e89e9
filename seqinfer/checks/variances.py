"""If the test pools the arms' variances, may it?

With arms of equal size, pooling changes nothing. Otherwise it understates the standard error whenever the smaller arm
is the noisier, and Welch's test is the cure.
"""

import numpy as np

from seqinfer.checks.base import EVIDENT, POSSIBLE, Finding, Observed, not_checked, passed
from seqinfer.numerics import Array
from seqinfer.outcomes import diagnostics
from seqinfer.outcomes.corrections import Corrections
from seqinfer.spec.sections import Outcome

# An error of 4% in the variance of the estimate takes a size of 5% to 5.5%.
_MATERIAL = 1.04
# Simple randomisation leaves arms this far apart, or two sds of their difference, and the test is right on average.
_CHANCE_RATIO = 1.2
_CHANCE_SDS = 2.6
# Outcomes count as skewed from this many standard errors.
SKEW_Z = 2.0
_CORRECTED = "Each arm has its own variance, as in Welch's test."


def pools(outcome: Outcome) -> bool:
    """Whether the test estimates one variance for both arms."""
    if outcome.sd or outcome.variance not in ("auto", "pooled"):
        return False
    if outcome.variance == "pooled" and outcome.measure in ("regression", "influence"):
        return True
    if outcome.variance == "auto" and outcome.measure == "ratio" and outcome.covariates:
        return False
    return outcome.distribution.is_continuous and outcome.measure != "influence"


def check(observed: Observed) -> Finding:
    """Bartlett's test, where the arms' sizes differ enough for pooling to matter."""
    if observed.arm_count == 1 or not pools(observed.outcome):
        return passed("The test does not pool estimated variances.")
    if observed.totals is None:
        return not_checked("The file does not give the arms' sds.")
    count = observed.totals.count[-1]
    variances = _variances(observed)
    sds = "coefficients of variation" if observed.outcome.measure == "ratio" else "sds"
    seen = f"The arms' {sds} are {diagnostics.sd_list(variances)}"
    if count.min() < 3 or not variances.any():
        return not_checked("An arm is too small to show its sd.")
    if _balanced(count, observed):
        return passed(f"{seen}. With arms of about one size, pooling them changes little.")

    pooled = ((count - 1) * variances).sum() / (count - 1).sum()
    understated = float((variances / count).sum() / (pooled / count).sum())
    shape = observed.shape
    kurtosis = 3.0 if shape is None else max(shape.kurtosis, shape.pooled_kurtosis)
    p_value = diagnostics.equal_variance_p(count, variances, kurtosis)
    chosen = observed.outcome.variance == "pooled"
    correction = Corrections(per_arm=not chosen)
    if understated < 1 and _may_be_skewed(observed):
        # A small arm of skewed outcomes varies little when its mean is low by chance, so Welch's test would be worse.
        return passed(f"{seen}. Pooling them gives the larger standard error.")
    if p_value < EVIDENT and not 1 / _MATERIAL < understated < _MATERIAL:
        remedy = " Leave out outcome.variance." * chosen
        return Finding(
            "failed",
            f"{seen} and their sizes differ, so pooling is wrong.{remedy}",
            correction,
            _CORRECTED,
            rests_on="equal variances" * (understated > 1),
        )
    if understated > 1 and p_value / 2 < POSSIBLE:
        return Finding("passed", f"{seen}, which may be chance.", correction, _CORRECTED)
    return passed(f"{seen}.")


def _variances(observed: Observed) -> Array:
    """Each arm's variance on the scale on which the test pools them."""
    totals = observed.totals
    assert totals is not None
    is_adjusted = observed.outcome.measure == "regression" or observed.estimand.is_adjusted
    variances = observed.shape.variances if is_adjusted and observed.shape else diagnostics.arm_variances(totals)
    return variances / totals.mean[-1] ** 2 if observed.outcome.measure == "ratio" else variances


def _balanced(count: Array, observed: Observed) -> bool:
    planned_equal = observed.allocation is None or observed.allocation.share == 0.5
    by_chance = abs(count[1] - count[0]) <= _CHANCE_SDS * np.sqrt(count.sum())
    return bool(planned_equal and by_chance and count.max() <= _CHANCE_RATIO * count.min())


def _may_be_skewed(observed: Observed) -> bool:
    if observed.shape is not None:
        return observed.shape.skew_z > SKEW_Z
    return observed.stages is not None and diagnostics.least_skewness(observed.stages) > 0

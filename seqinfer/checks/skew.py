"""Is the estimate near enough to normal in both tails?

Skew cancels between arms of equal size. In one sample, or beside a much larger arm, it does not: one tail of the test
gets too much of the level and the other too little.
"""

import math

import numpy as np

from seqinfer.checks import variances
from seqinfer.checks.base import Finding, Observed, Status, not_checked, passed
from seqinfer.data.tables import Groups
from seqinfer.numerics import Array
from seqinfer.outcomes import diagnostics
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.families import Family

# By Edgeworth's expansion, each unit of skewness in the estimate adds this much to a tail of 2.5%. It adds three
# times as much if an arm's own variance is in the denominator, since that rises and falls with its mean.
TAIL_ERROR = 0.0277
STUDENTISED_TAIL_ERROR = 0.0846
#: An error in one tail matters from half of the 0.5% by which a two-sided size may be off, and is large from here.
MATERIAL = 0.0025
LARGE = 0.007
# Skewness in the sample is evident from this many standard errors.
EVIDENT_Z = 3.0
# The level of the test for heavy tails in summaries, and the stages that it needs before its silence counts.
_HEAVY_TAIL_LEVEL = 0.05
_FEWEST_STAGES = 3
# With fewer stages, the sd must be twice the mean.
_PLAIN_SKEWNESS = 1.5
_RESTS_ON = "outcomes that are not skewed"
_SMALL = "Skew moves neither tail of the test by much."


def check(observed: Observed) -> Finding:
    """Edgeworth's first term for a tail of the test, against what may be allowed."""
    outcome = observed.outcome
    totals = observed.totals
    if observed.exact:
        return passed("The test is exact.")
    if outcome.distribution.is_censored or outcome.measure == "quantile":
        return passed("The test rests on the ranks of the outcomes, not on their skew.")
    if totals is None:
        return not_checked("The file holds no outcomes.")
    if outcome.is_parametric:
        return _of_family(observed, totals)
    pooling = variances.check(observed)
    studentised = not outcome.sd and (not variances.pools(outcome) or observed.arm_count == 1 or pooling.correction)
    error = tail_error(totals.count[-1], studentised=bool(studentised))
    if observed.shape is None:
        assert observed.stages is not None
        return hidden_in_summaries(observed.stages, error)
    shape = observed.shape
    error *= abs(shape.skewness)
    if shape.skew_z < variances.SKEW_Z or error < MATERIAL:
        return passed(_SMALL)
    if pooling.correction and pooling.status == "passed":
        # Welch's test is only held in reserve, so the error that is certain is that of the pooled test.
        error = abs(shape.skewness) * tail_error(totals.count[-1], studentised=False)
    evident = pooling.status == "failed" or (shape.skew_z > EVIDENT_Z and error > LARGE)
    correctable = observed.corrects_skew and observed.arm_count == 2 and totals.count.min() >= 3
    cause = "in one small sample" if observed.arm_count == 1 else "and the arms differ in size"
    status: Status = "failed" if correctable else "doubtful"
    return Finding(
        status if evident else "passed",
        f"The outcomes are skewed (skewness {shape.skewness:.2g}) {cause}, so the normal law is off in the tails.",
        Corrections(skew=bool(correctable)),
        "Each look's t is referred to its permutation law.",
        _RESTS_ON,
    )


def tail_error(count: Array, *, studentised: bool) -> float:
    """The error in a tail of 2.5%, for each unit of skewness in the outcomes, of a mean or a difference of two."""
    count = np.maximum(count, 1)
    third = 1 / count[0] ** 2 - (1 / count[1] ** 2 if len(count) > 1 else 0.0)
    skewness = abs(third) / (1 / count).sum() ** 1.5
    return float(skewness) * (STUDENTISED_TAIL_ERROR if studentised else TAIL_ERROR)


def hidden_in_summaries(stages: Groups, error_per_unit: float) -> Finding:
    """Means and sds cannot show skew, but they can show that an outcome such as revenue must have it."""
    if error_per_unit < MATERIAL / 100:
        return passed("Skew cancels between arms of about one size.")
    least = diagnostics.least_skewness(stages)
    error = least * error_per_unit
    # The real skewness is often twice the least, and heavy tails make the stages' sds jump about.
    heavy_tailed = diagnostics.cell_variance_p(stages) < _HEAVY_TAIL_LEVEL
    plainly_skewed = least > _PLAIN_SKEWNESS and len(stages.count) < _FEWEST_STAGES
    if (plainly_skewed and error > LARGE) or (heavy_tailed and 2 * error > MATERIAL):
        return Finding(
            "doubtful",
            "The sd is well above the mean, as for revenue and other skewed outcomes. Summaries hide that skew, and "
            "with a small arm it can double the error rate. Give one line a unit.",
            rests_on=_RESTS_ON,
        )
    return not_checked("Means and sds do not show skew.")


def _of_family(observed: Observed, totals: Groups) -> Finding:
    outcome = observed.outcome
    family = Family.of(observed.estimand)
    with np.errstate(all="ignore"):
        skewness = abs(float(family.skewness(totals, family.fitted(totals, 0.0))[0]))
    error = skewness * (STUDENTISED_TAIL_ERROR if outcome.variance == "per-arm" else TAIL_ERROR)
    if not math.isfinite(error) or error < MATERIAL:
        return passed(_SMALL)
    cause = "events are few" if outcome.distribution.counts_events else "the sample is small"
    detail = f"The estimate is skewed (skewness {skewness:.2g}) since {cause}, so the normal law is off in the tails."
    if not observed.corrects_skew:
        return (
            Finding("doubtful", detail, rests_on="an estimate that is not skewed") if error > LARGE else passed(_SMALL)
        )
    # The model itself gives this skewness, so correcting for it is no sign of trouble.
    return Finding("passed", detail, Corrections(skew=True), "The score test allows for that.", routine=error > LARGE)

"""Do the outcomes vary as much as a Poisson or exponential model, or a known sd, says?"""

import math

import numpy as np
from scipy import special

from seqinfer.checks.base import EVIDENT, POSSIBLE, Finding, Observed, not_checked, passed
from seqinfer.data.tables import Groups
from seqinfer.outcomes import families
from seqinfer.outcomes.corrections import Corrections

# A variance 4% too small takes a size of 5% to 5.5%.
_MATERIAL = 1.04
# Below this many degrees of freedom the spread says too little.
_FEWEST_DF = 10
# A known sd, or a model that overstates the variance, is questioned only if it is off by a tenth and this many
# standard errors. The first is the user's own word, and the second errs on the safe side.
_CLEAR_LOG_RATIO = 0.2
_CLEAR_Z = 3.5
# Counts in trials seldom vary more than this many times as much as Poisson counts do.
_USUAL_DISPERSION = 4.0
_TOO_LITTLE = "The file does not show enough of how the outcomes vary."


def check(observed: Observed) -> Finding:
    """Pearson's dispersion against 1, or the sd against the known one."""
    outcome = observed.outcome
    totals = observed.totals
    modelled = outcome.is_parametric and not outcome.distribution.is_binary
    if outcome.variance == "negative-binomial":
        return passed("The negative binomial model estimates the dispersion.")
    if not (modelled or outcome.sd):
        return passed("The variance is estimated, or follows from the outcome's two levels.")
    if totals is None:
        return not_checked("The file does not show how the outcomes vary.")
    assert observed.stages is not None
    shows_spread = observed.units is not None or observed.stages.has_sds
    if outcome.sd:
        return _of_known_sd(observed, totals) if shows_spread else not_checked(_TOO_LITTLE)
    if not shows_spread:
        return _from_totals(observed)
    ratio, df = observed.dispersion or [float(each[-1]) for each in families.dispersion(totals, outcome.distribution)]
    if df < _FEWEST_DF:
        return not_checked("There are too few outcomes to show their dispersion.")
    model = outcome.distribution.model_name
    seen = f"The outcomes vary {ratio:.2f} times as much as the {model} model says (the dispersion)"
    z = math.log(max(ratio, 1e-300)) / math.sqrt(outcome.distribution.dispersion_noise / df)
    if ratio < math.exp(-_CLEAR_LOG_RATIO) and z < -_CLEAR_Z:
        return Finding("doubtful", f"{seen}, so the test is cautious. outcome.type: continuous estimates the variance.")
    p_value = float(special.ndtr(-z))
    if p_value > POSSIBLE:
        return passed(f"{seen}.")
    evident = p_value < EVIDENT and ratio > _MATERIAL
    return Finding(
        "failed" if evident else "passed",
        f"{seen}." if evident else f"{seen}, which may be chance.",
        Corrections(dispersion=True),
        "The variance is scaled up to match, as in a quasi-likelihood test.",
        f"the {model} variance",
    )


def _from_totals(observed: Observed) -> Finding:
    model = observed.outcome.distribution.model_name
    detail = f"Totals do not show the dispersion, so the {model} variance is taken on trust."
    tipping = observed.strength**2
    if tipping > _USUAL_DISPERSION:
        return not_checked(detail)
    return Finding(
        "not-checked",
        detail,
        rests_on=f"the {model} variance",
        if_rejected=f"Real outcomes are often overdispersed, and about {max(tipping, 1):.1f} times that variance "
        "would undo this rejection. Add a column sd, or give one line a unit.",
    )


def _of_known_sd(observed: Observed, totals: Groups) -> Finding:
    df = np.maximum(totals.count[-1] - 1, 0)
    shape = observed.shape
    squares = (
        shape.variances * df
        if shape and (observed.outcome.measure == "regression" or observed.estimand.is_adjusted)
        else totals.squares[-1]
    )
    if df.sum() < _FEWEST_DF or not squares.any():
        return not_checked(_TOO_LITTLE)
    ratio = float((squares / np.square(observed.outcome.sd or 1.0)).sum() / df.sum())
    se = math.sqrt(max((shape.kurtosis if shape else 3.0) - 1, 2) / df.sum())
    seen = f"The outcomes' sd is {math.sqrt(ratio):.2f} times what outcome.sd says."
    if abs(math.log(ratio)) < max(_CLEAR_LOG_RATIO, _CLEAR_Z * se):
        return passed(seen)
    return Finding("failed", f"{seen} Correct it, or leave it out to estimate it.", rests_on="outcome.sd" * (ratio > 1))

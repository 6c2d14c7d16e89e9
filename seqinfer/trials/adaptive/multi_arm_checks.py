"""The checks of a trial of several arms: those of each arm with the control, and those that concern all at once."""

from dataclasses import replace

import numpy as np
from scipy import special

from seqinfer.checks import dispersion, sample_size, skew
from seqinfer.checks.base import EVIDENT, POSSIBLE, Finding, Observed, not_checked, passed
from seqinfer.checks.variances import pools
from seqinfer.data.tables import Groups
from seqinfer.design import Findings
from seqinfer.numerics import Array
from seqinfer.outcomes import diagnostics
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.path import Path
from seqinfer.trials.adaptive.design import AdaptiveDesign

# As for two arms with no stated allocation, a warning takes odds of 500 to 1.
_UNEVEN = 0.002
_WORST_LAST = ("passed", "not-checked", "doubtful", "failed")
_PAIRWISE = {"skew": skew.check, "dispersion": dispersion.check, "sample size": sample_size.check}


def findings(design: AdaptiveDesign, observed: Observed, pairs: list[Path], count: Array | None) -> Findings:
    """`pairs` are each arm's cumulative figures against the control, and `count` the units of stages by arms."""
    found = {
        "allocation": _allocation(design, count),
        "steady baseline": passed("The arms are compared within stages, so the baseline may differ between them."),
        "equal variances": _equal_variances(observed),
    }
    by_pair = [_pair(observed, arm, path) for arm, path in enumerate(pairs, 1)]
    for name, check in _PAIRWISE.items():
        found[name] = max(
            map(check, by_pair), key=lambda each: (_WORST_LAST.index(each.status), each.routine, bool(each.correction))
        )
    return found


def _pair(observed: Observed, arm: int, path: Path) -> Observed:
    """One arm and the control, over the stages that the arm was in."""
    stages = observed.stages
    units = observed.units
    if stages is not None:
        present = int((stages.count[:, arm] > 0).sum())
        count, mean, squares = (each[:present, [0, arm]] for each in (stages.count, stages.mean, stages.squares))
        stages = Groups(count, mean, squares, has_sds=stages.has_sds)
        if units is not None and observed.stage_ends is not None:
            units = units.first(int(observed.stage_ends[present - 1]))
            units = units.take((units.arm == 0) | (units.arm == arm))
            units = replace(units, arm=np.minimum(units.arm, 1))
    censored = observed.outcome.distribution.is_censored and path.size is not None
    return replace(
        observed,
        estimand=replace(observed.estimand, arm_count=2),
        stages=stages,
        units=units,
        events=float(np.asarray(path.size)[-1]) if censored else None,
        dispersion=path.last_dispersion,
        coefficients=path.coefficients,
    )


def _allocation(design: AdaptiveDesign, count: Array | None) -> Finding:
    """Pearson's test that each stage was split among its arms as planned."""
    if count is None:
        return not_checked("The file does not give the arms' sizes in each stage.")
    planned = (count > 0) * np.append(design.shares[0], np.full(design.compared, design.shares[1]))
    expected = planned * (count.sum(axis=1) / planned.sum(axis=1))[:, None]
    statistic = ((count - expected) ** 2 / np.maximum(expected, 1e-300)).sum()
    p_value = float(special.chdtrc((count > 0).sum() - len(count), statistic))
    if p_value >= _UNEVEN:
        return passed("Each stage's units were split among its arms as planned.")
    return Finding(
        "doubtful",
        f"The arms' sizes do not fit design.control_ratio (p = {max(p_value, 1e-300):.1g}). The answer uses them as "
        "they are. If the split was not planned, find where units were lost.",
    )


def _equal_variances(observed: Observed) -> Finding:
    """Bartlett's test. Among three or more arms, pooling matters even if they are of one size."""
    outcome = observed.outcome
    if not pools(outcome):
        return passed("The test does not pool estimated variances.")
    if observed.stages is None:
        return not_checked("The file does not give the arms' sds.")
    df = np.maximum(observed.stages.count - 1, 0).sum(axis=0)
    variances = np.maximum(observed.stages.squares, 0).sum(axis=0) / np.maximum(df, 1)
    shape = observed.shape
    if shape and observed.estimand.is_adjusted:
        variances = shape.variances
    if outcome.measure == "ratio" and observed.totals is not None:
        variances = variances / observed.totals.mean[-1] ** 2
    p_value = diagnostics.equal_variance_p(df + 1, variances, shape.kurtosis if shape else 3.0)
    noun = "coefficients of variation" if outcome.measure == "ratio" else "sds"
    seen = f"The arms' {noun} are {diagnostics.sd_list(variances)}"
    if p_value >= POSSIBLE:
        return passed(f"{seen}.")
    correction = Corrections(per_arm=outcome.variance != "pooled")
    corrected = "Each arm has its own variance, as in Welch's test."
    if p_value >= EVIDENT:
        return Finding("passed", f"{seen}, which may be chance.", correction, corrected)
    return Finding("failed", f"{seen}, so pooling them is wrong.", correction, corrected, rests_on="equal variances")

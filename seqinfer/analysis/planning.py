"""What a design alone determines: critical values, power, envelopes and the expected sample size."""

import numpy as np

from seqinfer import result
from seqinfer.analysis.pipeline import provenance
from seqinfer.design import Design, design_of
from seqinfer.errors import DesignError
from seqinfer.numerics import Array
from seqinfer.sections.wording import test_section
from seqinfer.spec.load import DesignFile

_ONE_SAMPLE = "The design lists no data.arms, so power is for one sample. List two arms for a comparison."
_FIXED_VARIANCE = (
    "This power holds both arms' variances at the control's, but here they change with the effect or the margin. For "
    "the power at plan.effect, go by plan or simulate."
)
# A change of a fifth in one arm's variance moves a power of 90% by about three points.
_MOVED = 1.2


def calibrate(file: DesignFile) -> result.CalibrationResult:
    with file.locating():
        design = design_of(file.spec)
        variances, warnings = _variances(design)
        planned = design.before_data(variances)
        warnings += [_FIXED_VARIANCE] * _variance_moves(design)
    if design.estimand.arm_count < min(design.section.most_arms, 2):
        warnings.append(_ONE_SAMPLE)
    return result.CalibrationResult(
        name=file.spec.name,
        test=test_section(design.estimand, design.test),
        critical_values=planned.critical_values,
        power=planned.power,
        expected_n_under_null=planned.expected_n_under_null,
        expected_n_under_null_obeying_futility=planned.expected_n_under_null_obeying_futility,
        design=planned.design,
        calibration=planned.calibration,
        warnings=(*warnings, *planned.warnings),
        provenance=provenance(file),
    )


def _variance_moves(design: Design) -> bool:
    """Whether a rate's variance at the planned effect is far from the one that the power table holds fixed."""
    outcome = design.estimand.outcome
    link = outcome.scale.link
    is_rate = outcome.distribution.variance and not outcome.sd
    if not (design.target and design.power.control_mean and link and is_rate and design.estimand.arm_count > 1):
        return False
    drifts = (design.estimand.to_drift(design.target.effect), design.hypothesis().null)
    try:
        means = np.array([design.assumptions.means(design.estimand, drift) for drift in drifts])
    except DesignError:
        # The effect or the margin takes the rate past what is possible.
        return True
    variances = design.assumptions.variance_at(outcome.distribution, means) * link.slope(means) ** 2
    return bool(np.abs(np.log(variances[:, -1] / variances[:, 0])).max() > np.log(_MOVED))


def _variances(design: Design) -> tuple[Array, list[str]]:
    """Each arm's variance, and a warning if the design file gives no way to work it out."""
    outcome = design.estimand.outcome
    variances = design.planned_variances()
    if design.test.null_means and outcome.distribution.variance and not outcome.sd:
        variances = outcome.distribution.variance(np.array(design.test.null_means))
    if variances is not None:
        return variances, []
    key = "outcome.sd" if outcome.distribution.is_continuous else "power.control_mean"
    warning = f"The design gives no {key}, so the outcome's sd is taken as 1 and effects are in sds."
    return np.ones(design.estimand.arm_count), [warning] * design.effects_in_sds

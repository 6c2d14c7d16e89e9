"""What a design alone determines: critical values, power, envelopes and the expected sample size."""

from dataclasses import replace

import numpy as np

from seqinfer import result
from seqinfer.analysis.stopping import power as stopping_power
from seqinfer.bandits import base_result as facts
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.limit import LimitBandit
from seqinfer.bandits.limit_test import LimitTest
from seqinfer.errors import DesignError
from seqinfer.inference import monte_carlo as calibrating
from seqinfer.inference.power import expected_information
from seqinfer.numerics import Array
from seqinfer.outcomes.families import VARIANCE
from seqinfer.outcomes.model import planned_variances
from seqinfer.sections import point_null as vectors
from seqinfer.sections import rounding, wording
from seqinfer.sections import verdict as assemble
from seqinfer.spec.designs import BatchedBandit
from seqinfer.spec.load import DesignFile
from seqinfer.spec.model import CLOSED_FORM, Spec
from seqinfer.trials import cautions, small_binary
from seqinfer.trials.rules import rule_of

_NO_POWER = "Among three or more arms, power is computed only for the two-sided test of no difference. Use simulate."


def calibrate(design: DesignFile) -> result.CalibrationResult:
    with design.locating():
        return _calibrate(design.spec, assemble.provenance(design.spec, design.sha256))


def _calibrate(spec: Spec, provenance: result.Provenance) -> result.CalibrationResult:
    variances = planned_variances(spec)
    warnings = []
    if spec.test.null_means and spec.outcome.type in VARIANCE and not spec.outcome.sd:
        variances = VARIANCE[spec.outcome.type](np.array(spec.test.null_means))
    if variances is None:
        key = "outcome.sd" if spec.outcome.type == "continuous" else "power.control_mean"
        variances = np.ones(spec.arm_count)
        if not getattr(spec.design, "max_information", None):
            warnings.append(f"The design gives no {key}, so the outcome's sd is taken as 1 and effects are in sds.")
    if spec.arm_count == 1:
        warnings.append("The design lists no data.arms, so power is for one sample. List two arms for a comparison.")
    base = result.CalibrationResult(
        name=spec.name,
        test=assemble.test_section(spec, wording.effect_description(spec)),
        critical_values=result.CriticalValues(),
        power=result.Power(),
        expected_n_under_null=0.0,
        design=result.Design(type=spec.design.type, description=""),
        calibration=result.Calibration(method="monte-carlo", draws=spec.calibration.draws, seed=spec.calibration.seed),
        warnings=tuple(warnings),
        provenance=provenance,
    )
    return (
        _bandit(base, spec, spec.design, variances)
        if isinstance(spec.design, BatchedBandit)
        else _stopping(base, spec, variances)
    )


def _stopping(base: result.CalibrationResult, spec: Spec, variances: Array) -> result.CalibrationResult:
    if spec.null_vector:
        raise DesignError(
            "test.null_coefficients", "this test depends on the covariates, so it needs data. Use analyze."
        )
    plan = rule_of(spec).plan(variances)
    hypothesis = calibrating.question_of(spec)
    critical, power = stopping_power.power_of(spec, plan, hypothesis, exact=small_binary.of_plan(spec, plan))
    law = plan.rule.exact()
    effects = [hypothesis.null, *map(spec.to_drift, power.effects)]
    sizes = [
        rounding.significant(expected_information(law, effect) * (plan.size_per_information or 0), 5)
        for effect in effects
    ]
    return replace(
        base,
        critical_values=critical,
        power=replace(power, expected_n=tuple(sizes[1:])),
        expected_n_under_null=sizes[0],
        design=stopping_power.design_section(spec, plan),
        calibration=stopping_power.calibration_section(spec, plan, None),
        warnings=(*base.warnings, *cautions.about_plan(spec, plan)),
    )


def _bandit(
    base: result.CalibrationResult, spec: Spec, design: BatchedBandit, variances: Array
) -> result.CalibrationResult:
    if design.policy.rule == "unknown":
        raise DesignError("design.policy", "power depends on the policy. Give it.")
    limit = LimitTest.of(spec, *LimitBandit.of(Bandit.of(design, spec.arm_count), variances, False))
    hypothesis = calibrating.question_of(spec)
    last = np.eye(spec.arm_count)[-1]
    if spec.null_vector:
        problem = vectors.arm_means(spec, limit.process, limit.scale)
        critical, power = problem.power(problem.test(), surface=True)
    elif spec.arm_count > 2 and (spec.side or spec.null):
        critical = base.critical_values
        power = base.power
        base = replace(base, warnings=(*base.warnings, _NO_POWER))
    elif spec.test.method in CLOSED_FORM:
        critical = base.critical_values
        power = limit.closed_form_power(hypothesis, spec.test.method)
    elif spec.test.method == "randomization":
        # Its critical value depends on the batches' means, so there is none before there are data.
        critical = base.critical_values
        power = limit.randomized_power(hypothesis)
    else:
        critical, power = limit.power(hypothesis)
    points = [spec.null_vector or hypothesis.null, *power.effects]
    sizes = [limit.expected_size(np.array(point) if isinstance(point, tuple) else point * last) for point in points]
    return replace(
        base,
        critical_values=critical,
        power=replace(power, expected_n=tuple(sizes[1:])),
        expected_n_under_null=sizes[0],
        design=facts.design_section(design, spec.arm_count),
    )

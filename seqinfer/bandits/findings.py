"""The checks of a bandit. Its policy and its reruns settle most of them in their own way."""

from dataclasses import replace

import numpy as np

from seqinfer.bandits.against_control import ArmMethods
from seqinfer.bandits.protocol import BanditReplay
from seqinfer.bandits.variance_choice import hidden_skew, shuffles_within_batches
from seqinfer.checks import dispersion, order, sample_size, skew
from seqinfer.checks.base import EVIDENT, Finding, Observed, not_checked, passed
from seqinfer.checks.baseline import steady_baseline_p
from seqinfer.checks.gather import findings_of
from seqinfer.data.tables import TrialData
from seqinfer.outcomes import diagnostics
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.spec.model import CLOSED_FORM, Spec

#: The methods that hold however the baseline moves.
DRIFT_PROOF = {"randomization": "the randomization test", "bols": "batched OLS"}


def observed_of(spec: Spec, data: TrialData, log: BanditReplay) -> Observed:
    ends = log.groups.count.sum(axis=1).cumsum().round().astype(int)
    return Observed(
        outcome=spec.outcome,
        arm_count=spec.arm_count,
        stages=log.groups,
        units=None if log.units is None else log.units.first(int(ends[-1])),
        stage_ends=ends,
        ids=data.ids,
    )


def drifts(log: BanditReplay) -> bool:
    return steady_baseline_p(log.groups) < EVIDENT


def bandit_findings(methods: ArmMethods, observed: Observed, data: TrialData) -> dict[str, Finding]:
    own = {
        "allocation": _policy(methods.log),
        "order": _order(methods.log, data),
        "steady baseline": _baseline(methods),
        "equal variances": _variances(methods),
        "skew": _skew(methods, observed),
        "dispersion": _dispersion(methods, observed),
        "sample size": _sample_size(methods, observed),
    }
    return findings_of(observed, own)


def _policy(log: BanditReplay) -> Finding:
    if log.status == "mismatch":
        return Finding("failed", log.deviations[0])
    if log.shares is None:
        return not_checked("The design does not give the policy.")
    return passed("Each batch's allocation fits the policy.")


def _order(log: BanditReplay, data: TrialData) -> Finding:
    units = log.units
    if units is None or units.stage is not None or "order" in data.columns:
        return passed("The batches do not rest on the order of the lines.")
    if log.shares is not None and log.status != "mismatch":
        return passed("The batches that the order of the lines gives fit the policy.")
    return order.of_file(units, np.cumsum(log.bandit.sizes), log.bandit.arms)


def _baseline(methods: ArmMethods) -> Finding:
    chosen = methods.spec.test.method
    main = methods.main_method
    log = methods.log
    p_value = steady_baseline_p(log.groups)
    moves = f"The baseline drifts between batches (p = {max(p_value, 1e-300):.1g})"
    if main in DRIFT_PROOF and (main == chosen or p_value >= EVIDENT or not log.has_ended):
        seen = f"{moves}, but " if p_value < EVIDENT else "No drift is evident, and "
        return passed(f"{seen}{DRIFT_PROOF[main]} holds however the baseline moves.")
    if p_value >= EVIDENT:
        return passed("No drift between batches is evident.")
    if main not in DRIFT_PROOF:
        return Finding("failed", f"{moves}, which this test assumes it does not.", rests_on="a steady baseline")
    return Finding(
        "failed",
        f"{moves}, which the {chosen} test assumes it does not. So the main answer is {DRIFT_PROOF[main]}, which holds "
        "however the baseline moves.",
    )


def _variances(methods: ArmMethods) -> Finding:
    model = methods.model
    if not model.variances_differ:
        return passed("The variances are known, are not pooled, or differ by no more than chance.")
    seen = f"The arms' sds differ ({diagnostics.sd_list(diagnostics.arm_variances(model.totals))})"
    if model.per_arm:
        return Finding("failed", f"{seen}, so each arm has its own variance.")
    return Finding(
        "failed", f"{seen}, so pooling them is wrong. Leave out outcome.variance.", rests_on="equal variances"
    )


def _skew(methods: ArmMethods, observed: Observed) -> Finding:
    spec = methods.spec
    log = methods.log
    model = methods.model
    main = methods.main_method
    if log.units is None and spec.outcome.type == "continuous":
        return hidden_skew(log, observed)
    if main in CLOSED_FORM:
        error = max(methods.tail_error(main, arm, spec.null) for arm in range(1, spec.arm_count))
        if error < skew.MATERIAL:
            return passed("Skew moves neither tail of the test by much.")
        cause = "Events are few" if spec.outcome.type in ("binary", "count") else "The outcomes are skewed"
        return Finding(
            "failed" if error >= skew.LARGE else "passed",
            f"{cause} and an arm is small, so the normal law is off in the tails.",
            Corrections(skew=True),
            "The test is corrected for that skew.",
        )
    deals_outcomes = shuffles_within_batches(spec, log) if main == "randomization" else model.reruns
    error = abs(model.skewness) * skew.tail_error(np.array([model.count.max(), model.count.min()]), studentised=False)
    if deals_outcomes or error < skew.LARGE:
        return passed(
            "The reruns have the outcomes' own skew." if deals_outcomes else "Skew moves neither tail by much."
        )
    remedy = "" if spec.null_vector else " --calibration resampling allows for that."
    return Finding(
        "doubtful",
        f"The outcomes are skewed (skewness {model.skewness:.2g}) and an arm is small.{remedy}",
        rests_on="outcomes that are not skewed",
    )


def _dispersion(methods: ArmMethods, observed: Observed) -> Finding:
    log = methods.log
    model = methods.model
    outcome = observed.outcome
    is_default = methods.main_method not in ("randomization", *CLOSED_FORM)
    poisson_reruns = outcome.type == "count" and log.units is None and model.reruns and is_default
    if not (outcome.sd or poisson_reruns or methods.spec.null_vector or not log.groups.has_sds):
        return passed("The variance is estimated from the outcomes.")
    finding = dispersion.check(observed)
    return finding if poisson_reruns else replace(finding, correction=NO_CORRECTIONS)


def _sample_size(methods: ArmMethods, observed: Observed) -> Finding:
    model = methods.model
    main = methods.main_method
    if main in CLOSED_FORM:
        return sample_size.check(observed)
    if main == "randomization" or model.reruns:
        return passed("The policy was run again at the real batch sizes.")
    if model.doubt:
        remedy = "" if methods.spec.null_vector else " --calibration resampling allows for that."
        return Finding("doubtful", f"{model.doubt}, so the size may be off.{remedy}")
    return passed("Even a starved arm is large enough for the normal limit.")

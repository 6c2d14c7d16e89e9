"""The checks of a bandit. Its policy and its reruns settle most of them in their own way."""

from dataclasses import replace

import numpy as np

from seqinfer.bandits.methods.base import BanditTest
from seqinfer.bandits.methods.closed_form import ClosedForm
from seqinfer.bandits.methods.likelihood_ratio import LikelihoodRatio
from seqinfer.bandits.methods.randomization import Randomization, deals_units
from seqinfer.bandits.protocol import BanditReplay
from seqinfer.bandits.variance_choice import VarianceChoice, by_events, hidden_skew
from seqinfer.checks import dispersion, order, sample_size, skew
from seqinfer.checks.base import EVIDENT, Finding, Observed, not_checked, passed
from seqinfer.data.tables import TrialData
from seqinfer.design import Findings
from seqinfer.outcomes import diagnostics
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections


def bandit_findings(
    main: BanditTest, chosen_is_main: bool, drift_p: float, observed: Observed, data: TrialData
) -> Findings:
    """`chosen_is_main` is false if drift put another test in the place of the design file's."""
    replay = main.log.replay
    return {
        "allocation": _policy(replay),
        "order": _order(replay, data),
        "steady baseline": _baseline(main, chosen_is_main, drift_p),
        "equal variances": _variances(main.log.choice),
        "skew": hidden_skew(replay, observed.outcome) or _skew(main),
        "dispersion": _dispersion(main, observed),
        "sample size": _sample_size(main, observed),
    }


def unshared_rejection(test_name: str, p_value: float) -> Finding:
    """A drift too small to show can still make a rejection. It is in doubt if a test that allows for drift has none."""
    detail = (
        f"No drift is evident, but {test_name}, which holds however the baseline moves, does not reject "
        f"(p = {p_value:.3g}). A drift too small to see can pass for an effect, since the policy moves units as time "
        "goes on."
    )
    return Finding("doubtful", detail, rests_on="a steady baseline")


def _policy(replay: BanditReplay) -> Finding:
    if replay.status == "mismatch":
        return Finding("failed", replay.deviations[0])
    if replay.shares is None:
        return not_checked("The design does not give the policy.")
    return passed("Each batch's allocation fits the policy.")


def _order(replay: BanditReplay, data: TrialData) -> Finding:
    units = replay.units
    if units is None or units.stage is not None or "order" in data.columns:
        return passed("The batches do not rest on the order of the lines.")
    if replay.shares is not None and replay.status != "mismatch":
        return passed("The batches that the order of the lines gives fit the policy.")
    return order.of_file(units, np.cumsum(replay.bandit.sizes), replay.bandit.arms)


def _baseline(main: BanditTest, chosen_is_main: bool, p_value: float) -> Finding:
    drifts = f"The baseline drifts between batches (p = {max(p_value, 1e-300):.1g})"
    holds = "holds however the baseline moves."
    if p_value >= EVIDENT:
        if main.drift_proof_name and not main.log.design.is_running:
            return passed(f"No drift is evident, and {main.drift_proof_name} {holds}")
        return passed("No drift between batches is evident.")
    if not main.drift_proof_name:
        return Finding("failed", f"{drifts}, which this test assumes it does not.", rests_on="a steady baseline")
    if chosen_is_main or not main.log.replay.has_ended:
        return passed(f"{drifts}, but {main.drift_proof_name} {holds}")
    return Finding(
        "failed",
        f"{drifts}, which the {main.log.design.test.method} test assumes it does not. So the main answer is "
        f"{main.drift_proof_name}, which {holds}",
    )


def _variances(choice: VarianceChoice) -> Finding:
    if not choice.variances_differ:
        return passed("The variances are known, are not pooled, or differ by no more than chance.")
    seen = f"The arms' sds differ ({diagnostics.sd_list(diagnostics.arm_variances(choice.totals))})"
    if choice.per_arm:
        return Finding("failed", f"{seen}, so each arm has its own variance.")
    detail = f"{seen}, so pooling them is wrong. Leave out outcome.variance."
    return Finding("failed", detail, rests_on="equal variances")


def _resampling_advice(main: BanditTest) -> str:
    return "" if main.log.design.test.null_vector else " --calibration resampling allows for that."


def _skew(main: BanditTest) -> Finding:
    if isinstance(main, ClosedForm):
        return _skew_of_closed_form(main)
    choice = main.log.choice
    if deals_units(main.log) if isinstance(main, Randomization) else choice.reruns:
        return passed("The reruns have the outcomes' own skew.")
    extremes = np.array([choice.count.max(), choice.count.min()])
    if abs(choice.skewness) * skew.tail_error(extremes, studentised=False) < skew.LARGE:
        return passed("Skew moves neither tail by much.")
    return Finding(
        "doubtful",
        f"The outcomes are skewed (skewness {choice.skewness:.2g}) and an arm is small.{_resampling_advice(main)}",
        rests_on="outcomes that are not skewed",
    )


def _skew_of_closed_form(main: ClosedForm) -> Finding:
    log = main.log
    error = max(main.tail_error(arm, log.design.hypothesis().null) for arm in range(1, log.arms))
    if error < skew.MATERIAL:
        return passed("Skew moves neither tail of the test by much.")
    cause = "Events are few" if log.outcome.distribution.counts_events else "The outcomes are skewed"
    return Finding(
        "failed" if error >= skew.LARGE else "passed",
        f"{cause} and an arm is small, so the normal law is off in the tails.",
        Corrections(skew=True),
        "The test is corrected for that skew.",
    )


def _dispersion(main: BanditTest, observed: Observed) -> Finding:
    log = main.log
    outcome = log.outcome
    totals_of_counts = by_events(outcome, log.replay) and not outcome.distribution.is_binary
    poisson_reruns = totals_of_counts and log.choice.reruns and isinstance(main, LikelihoodRatio)
    if log.replay.groups.has_sds and not (outcome.sd or poisson_reruns or log.design.test.null_vector):
        return passed("The variance is estimated from the outcomes.")
    finding = dispersion.check(observed)
    return finding if poisson_reruns else replace(finding, correction=NO_CORRECTIONS)


def _sample_size(main: BanditTest, observed: Observed) -> Finding:
    choice = main.log.choice
    if isinstance(main, ClosedForm):
        return sample_size.check(observed)
    if isinstance(main, Randomization) or choice.reruns:
        return passed("The policy was run again at the real batch sizes.")
    if choice.doubt:
        return Finding("doubtful", f"{choice.doubt}, so the size may be off.{_resampling_advice(main)}")
    return passed("Even a starved arm is large enough for the normal limit.")

import math

import numpy as np
import pytest
from helpers import binomial_bound, brief, check, drawn, frame, looks, one_look, stages
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks.broken import stopping

NINE_TO_ONE = {"allocation": 0.1}
REVENUE = stopping.Trial(stopping.revenue(0.1), 1000, 0.1)


def arms_of(rows):
    return [rows.outcome[rows.arm == arm].to_numpy() for arm in stopping.ARMS]


@pytest.mark.parametrize("index", [0, 3])
@pytest.mark.parametrize("outcome", [{}, {"variance": "per-arm"}, {"measure": "ratio"}], ids=str)
def test_skewed_outcomes_in_a_small_arm_match_scipys_permutation_test(outcome, index):
    control, treated = arms_of(drawn(REVENUE, index))

    def welch(first, second, axis):
        means = [np.maximum(each.mean(axis), 1e-9) for each in (first, second)]
        noise = [each.var(axis, ddof=1) / each.shape[axis] for each in (first, second)]
        if "measure" in outcome:
            return np.log(means[0] / means[1]) / np.sqrt(noise[0] / means[0] ** 2 + noise[1] / means[1] ** 2)
        return (means[0] - means[1]) / np.sqrt(sum(noise))

    expected = stats.permutation_test((treated, control), welch, n_resamples=4000, alternative="less", random_state=1)
    result = one_look(frame(control, treated), outcome, design=NINE_TO_ONE, test={"alternative": "less"})
    # Our 20,000 draws add a tenth to the error of scipy's 4,000.
    assert result.p_value == approx(expected.pvalue, abs=1.1 * binomial_bound(expected.pvalue, 4000))
    assert (result.calibration.method, check(result, "skew").status) == ("resampling", "failed")


def test_the_permutation_interval_leans_toward_the_long_tail_and_agrees_with_its_test():
    rows = drawn(REVENUE)
    result = seqinfer.analyze(looks((500, 1000), design=NINE_TO_ONE), rows)
    effect = result.effect
    assert effect.upper - effect.naive > 1.5 * (effect.naive - effect.lower)
    at_end = brief(looks((500, 1000), design=NINE_TO_ONE, test={"null_value": effect.lower}), rows)
    # The end is rounded to a fiftieth of a standard error.
    assert at_end.p_value == approx(0.05, abs=0.005)


def test_skew_cancels_between_arms_of_one_size():
    control, treated = arms_of(drawn(stopping.Trial(stopping.revenue(), 1000)))
    result = one_look(frame(control, treated), {})
    assert (result.p_value, result.warnings) == (approx(stats.ttest_ind(control, treated).pvalue), ())


def test_summaries_of_revenue_are_warned_of_and_those_of_other_outcomes_are_not():
    design = looks((1500, 3000), design=NINE_TO_ONE)
    revenue = brief(design, drawn(stopping.Trial(stopping.revenue(), 3000, 0.1, layout="summaries")))
    assert (check(revenue, "skew").status, "skew" in revenue.warnings[-1]) == ("doubtful", True)
    assert not any("per-arm" in warning for warning in revenue.warnings)
    assert not brief(design, drawn(stopping.Trial(stopping.normal(mean=3), 3000, 0.1, layout="summaries"))).warnings


def test_a_small_arm_that_varies_little_by_chance_does_not_get_its_own_variance():
    result = brief(looks([3000], design=NINE_TO_ONE), stages(n=[2700, 300], mean=[1.7, 0.8], sd=[13, 4]))
    assert (result.calibration.variance, result.decision) == ("pooled", "do-not-reject")


@pytest.mark.parametrize("events", [0, 8])
@pytest.mark.parametrize("variance", ["auto", "per-arm"])
def test_rare_events_in_a_small_arm_follow_the_exact_mid_p(events, variance):
    design = looks([4000], design=NINE_TO_ONE, outcome={"type": "binary", "variance": variance})
    result = brief(design, stages(n=[3600, 400], events=[36 - events, events]))
    law = stats.hypergeom(4000, 36, 400)
    exact = stats.norm.ppf(law.cdf(events) - law.pmf(events) / 2)
    plain = (events - law.mean()) / law.std()
    assert abs(result.statistic.z - exact) < abs(plain - exact) / 2 + 0.05
    assert math.isfinite(result.effect.upper)


def test_one_skewed_sample_is_warned_of():
    rows = drawn(stopping.OneSample(stopping.gamma((1.5, 1.5)), 100))
    assert check(one_look(rows, {}, design={"margin": 1}, data={}), "skew").status == "doubtful"


def test_hidden_skew_qualifies_a_rejection_of_either_sign_alike():
    def caveat(mean, way):
        data = stages(n=[2700, 300][::way], mean=[1.5, mean][::way], sd=12)
        return brief(looks([3000], design={"allocation": 0.5 - 0.4 * way}), data).caveat

    assert caveat(3.0, 1) == caveat(3.0, -1) is not None
    assert caveat(9.0, 1) == caveat(9.0, -1) is None

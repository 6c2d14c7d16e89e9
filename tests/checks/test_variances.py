import pytest
from helpers import brief, check, drawn, frame, looks, one_look, stages
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks.broken import stopping

FOUR_TO_ONE = {"allocation": 0.8}


def summary(sds, effect):
    data = stages(n=[20, 80], mean=[0, effect], sd=sds)
    tests = (stats.ttest_ind_from_stats(0, sds[0], 20, effect, sds[1], 80, equal_var=equal) for equal in (True, False))
    return brief(looks([100], design=FOUR_TO_ONE), data), *(test.pvalue for test in tests)


@pytest.mark.parametrize("sds", [(2, 1), (1, 2)])
def test_evidently_unequal_sds_get_welchs_test(sds):
    result, _, welch = summary(sds, -0.5)
    assert (result.p_value, result.calibration.variance) == (approx(welch), "per-arm")
    assert check(result, "equal variances").status == "failed"


def test_sds_that_may_be_equal_change_the_test_only_if_a_rejection_needs_pooling():
    for effect in (0.2, 0.9):
        result, student, _ = summary((1.25, 1), effect)
        assert (result.p_value, result.warnings) == (approx(student), ())
    result, student, welch = summary((1.25, 1), 0.57)
    assert student < 0.05 < welch == approx(result.p_value)
    assert check(result, "equal variances").status == "doubtful"


def test_arms_of_one_size_keep_students_test():
    result = brief(looks([100]), stages(n=[48, 52], mean=[0, 0.5], sd=[3, 1]))
    assert (result.p_value, result.warnings) == (approx(stats.ttest_ind_from_stats(0, 3, 48, 0.5, 1, 52).pvalue), ())


def test_pooling_that_the_design_asks_for_stands_with_a_caveat():
    design = looks([100], design=FOUR_TO_ONE, outcome={"variance": "pooled"})
    result = brief(design, stages(n=[20, 80], mean=[0, 0.8], sd=[2, 1]))
    assert (result.decision, result.caveat) == ("reject", "The rejection rests on equal variances.")


def test_a_ratio_pools_only_equal_coefficients_of_variation():
    rows = drawn(stopping.Trial(stopping.normal((2, 2), mean=10, effect=20), 200, 0.8))
    control, treated = (rows.outcome[rows.arm == arm] for arm in stopping.ARMS)
    result = one_look(frame(control, treated), {"measure": "ratio"}, design=FOUR_TO_ONE)
    assert 1 / result.statistic.information == approx(sum((stats.sem(y) / y.mean()) ** 2 for y in (control, treated)))


def test_a_trial_that_stopped_on_the_pooled_z_alone_gets_the_repeated_test():
    result = seqinfer.analyze(looks((100, 200), design=FOUR_TO_ONE), stages(n=[20, 80], mean=[0, 1.1], sd=[2, 1]))
    assert (result.protocol.status, result.test.method, result.decision) == ("followed", "repeated", "do-not-reject")
    assert result.comparisons[0].z > 2.8 > result.statistic.z
    assert result.effect.lower < 0 < result.effect.estimate == approx(1.1)


def test_lines_keep_their_bounds_on_the_estimate_when_the_variance_is_corrected():
    lines = {"type": "linear-boundary", "upper": {"intercept": 12}, "lower": {"intercept": -12}, **FOUR_TO_ONE}
    data = stages(n=[200, 800], mean=[0, 0.2], sd=[2, 1])
    result = seqinfer.analyze(looks() | {"design": lines}, data)
    # The rule stopped at its first look, where the stage-wise test is the fixed one.
    assert result.p_value == approx(stats.ttest_ind_from_stats(0, 2, 200, 0.2, 1, 800, False).pvalue, rel=0.02)


def test_a_ratio_pools_coefficients_of_variation():
    design = looks([1000], design=FOUR_TO_ONE, outcome={"measure": "ratio"})
    alike, unlike = (stages(n=[200, 800], mean=[10, 40], sd=sds) for sds in ([1, 4], [1, 2]))
    assert [check(brief(design, each), "equal variances").status for each in (alike, unlike)] == ["passed", "failed"]

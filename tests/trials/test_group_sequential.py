"""Replaying a group-sequential trial over its data."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    GREATER,
    KNOWN,
    brief,
    headline,
    horizontal,
    refusal,
    reported,
    spending,
    two_looks,
    units,
)
from pytest import approx
from scipy import stats

import seqinfer


@pytest.mark.parametrize("outcome", [KNOWN, {}, {"variance": "per-arm"}, {"type": "binary"}], ids=str)
def test_every_layout_gives_the_same_answer(outcome):
    rows = units()
    if "type" in outcome:
        rows["outcome"] = (rows.outcome > 5.3).astype(int)
    design = two_looks(outcome=outcome)
    expected = seqinfer.analyze(design, rows)

    def summary(frame):
        return frame.groupby(["stage", "arm"]).outcome.agg(n="size", mean="mean", sd="std").reset_index()

    cumulative = summary(pd.concat([rows[rows.stage == 1], rows.assign(stage=2)]))
    z, information = np.array([[look.z, look.information] for look in expected.looks]).T
    estimates = pd.DataFrame({"stage": [1, 2], "estimate": z / np.sqrt(information), "se": information**-0.5})
    found = [
        brief(design, data) for data in (rows.drop(columns="stage"), summary(rows), reported(z, information), estimates)
    ]
    found.append(brief(design | {"data": design["data"] | {"cumulative": True}}, cumulative))
    assert [headline(each) for each in found] == [approx(headline(expected), rel=1e-6)] * 5


def test_nonbinding_futility_is_left_out_of_the_null_law_but_may_end_the_trial():
    futile = spending([200, 400], futility={"bounds": [0.3]})
    assert headline(brief(futile, reported([-0.2, 2.3]))) == headline(
        brief(spending([200, 400]), reported([-0.2, 2.3]))
    )
    stopped = brief(futile, reported([-0.2]))
    assert (stopped.protocol.status, stopped.p_value) == ("followed", approx(stats.norm.sf(-0.2)))
    assert (
        brief(spending([200, 400], futility={"bounds": [0.3], "binding": True}), reported([-0.2, 2.3])).protocol.status
        == "overrun"
    )


def test_alternative_less_is_the_mirror_image():
    futility = {"bounds": [0.3], "binding": True}
    up = seqinfer.analyze(spending([200, 400], futility=futility), reported([1, 2.3]))
    down = seqinfer.analyze(
        spending([200, 400], GREATER | {"alternative": "less"}, futility=futility), reported([-1, -2.3])
    )
    assert (down.p_value, -down.effect.upper, -down.critical_values.z[1]) == approx(
        (up.p_value, up.effect.lower, up.critical_values.z[1])
    )


def test_unfinished_trial_shows_where_it_stands_and_can_use_the_repeated_test():
    design, data = spending([100, 200, 300]), reported([1, 2.2])
    result = seqinfer.analyze(design, data)
    assert (result.decision, result.p_value, result.protocol.next_look.n) == (None, None, 300)
    assert result.protocol.next_look.upper == approx(result.design.upper[2])
    allowed = seqinfer.analyze(design, data, allow_deviations=True)
    assert (allowed.test.method, allowed.decision) == ("repeated", "do-not-reject")
    assert allowed.effect.lower == approx((2.2 - result.design.upper[1]) / 10, abs=1e-6)
    at_that_level = seqinfer.calibrate(spending([100, 200, 300], GREATER | {"alpha": allowed.p_value}))
    assert at_that_level.design.upper[1] == approx(2.2, abs=1e-5)


def test_overrun_is_analysed_at_the_stop_and_again_with_everything():
    rows = units(effect=0.7)
    result = seqinfer.analyze(two_looks(), rows)
    assert (result.protocol.status, result.protocol.left_out) == ("overrun", 200)
    assert headline(result) == headline(brief(two_looks(), rows[:200]))
    means = rows.groupby("arm").outcome.mean()
    # With the only interim look deleted, what is left is a fixed design.
    assert result.including_later_data.estimate == approx(means.treatment - means.control, abs=1e-6)


def test_rows_sorted_by_arm_are_not_taken_for_a_trial():
    rows = units(effect=2).drop(columns="stage").sort_values("arm", kind="stable")
    assert brief(horizontal(outcome=KNOWN), rows).protocol.status == "mismatch"
    assert "first look" in refusal(two_looks(), rows)


def test_a_skipped_stage_is_refused():
    assert "stage 2 is absent" in refusal(spending([100, 200, 300]), reported([1, 2], stage=[1, 3]))


def test_conditional_test_does_not_reject_a_futility_stop():
    design = spending([200, 400], GREATER | {"method": "conditional"}, futility={"bounds": [0.0]})
    result = seqinfer.analyze(design, reported([-0.01]))
    assert (result.p_value, result.effect.lower) == (1, None)


def test_reported_risk_difference_may_be_negative_without_named_arms():
    assert brief(two_looks(outcome={"type": "binary"}, data={}), reported([-1, -2.5])).effect.upper < 0


def test_before_the_first_look_the_statistic_is_that_of_the_data_so_far():
    rows = units(100).drop(columns="stage")
    statistic = brief(two_looks(outcome={"sd": 1e-4}), rows.assign(outcome=rows.outcome * 1e-4)).statistic
    difference = np.diff(rows.groupby("arm").outcome.mean())[0]
    assert (statistic.z, statistic.score) == approx((5 * difference, 25e4 * difference))

import numpy as np
import pytest
from helpers import brief, check, looks, refusal, units

ROWS = units().drop(columns="stage")


def test_lines_sorted_by_arm_get_no_decision():
    by_arm = ROWS.sort_values("arm", kind="stable")
    result = brief(looks((300, 400)), by_arm)
    assert (result.protocol.status, check(result, "order").status) == ("mismatch", "failed")
    assert "sorted by arm" in refusal(looks((100, 400)), by_arm)


@pytest.mark.parametrize("ascending", [True, False])
def test_lines_sorted_by_outcome_get_no_decision(ascending):
    result = brief(looks(), ROWS.sort_values("outcome", ascending=ascending))
    assert (result.decision, "sorted by outcome" in check(result, "order").detail) == (None, True)


def test_sorting_does_no_harm_where_it_leaves_the_looks_their_units():
    expected = brief(looks(), ROWS).p_value
    within_looks = units().sort_values(["stage", "arm", "outcome"]).drop(columns="stage")
    with_stages = units().sort_values("arm", kind="stable")
    with_order = ROWS.assign(order=np.arange(400)).sort_values("arm", kind="stable")
    for rows in (within_looks, with_stages, with_order):
        result = brief(looks(), rows)
        assert (result.p_value, result.warnings) == (pytest.approx(expected), ())
    assert not brief(looks([400]), ROWS.sort_values("arm")).warnings

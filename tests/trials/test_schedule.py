"""Looks that the plan did not have, and which look is the last."""

import math

import numpy as np
import pytest
from helpers import brief, looks, refusal, reported
from pytest import approx
from scipy import stats

import seqinfer

GREATER = {"alternative": "greater", "alpha": 0.025}


def design(**keys):
    return looks((100, 200, 400), design={"boundary": {"family": "spend-obrien-fleming"}, **keys}, test=GREATER)


def at(sizes, z):
    return reported(z, np.divide(sizes, 4), n=sizes)


@pytest.mark.parametrize("extra", [260, 380])
def test_an_unplanned_look_spends_only_its_share(extra):
    sizes = [100, 200, extra, 400]
    result = seqinfer.analyze(design(), at(sizes, [1, 1.6, 2.0, 1.5]))
    assert (result.statistic.stage, result.decision, result.protocol.status) == (4, "do-not-reject", "followed")
    three = np.array(sizes[:3])
    crossing = 1 - stats.multivariate_normal.cdf(
        result.design.upper[:3], cov=np.sqrt(np.minimum.outer(three, three) / np.maximum.outer(three, three))
    )
    # scipy integrates to about 1e-5.
    assert crossing == approx(2 * stats.norm.sf(stats.norm.isf(0.0125) / math.sqrt(extra / 400)), abs=3e-5)


def test_a_stop_at_an_unplanned_look_leaves_the_last_in_the_plan():
    result = seqinfer.analyze(design(), at([100, 200, 260, 400], [1, 1.6, 3, 1.5]))
    assert (result.statistic.stage, result.protocol.status, result.design.looks[-1]) == (3, "overrun", 400)
    assert result.design.upper[2] > 2.5


def test_a_nearly_complete_last_look_stays_the_last_if_more_data_follow():
    result = brief(design(), at([100, 200, 395, 430], [1, 1.6, 2.1, 1.5]))
    assert (result.statistic.stage, result.decision, result.caveat) == (3, "reject", None)


def test_a_last_look_far_short_of_the_plan_needs_declaring():
    data = at([100, 200, 210], [1, 1.6, 2.1])
    undeclared, declared, later = (brief(design(final_look=look), data) for look in (None, 3, 4))
    assert "final_look" in undeclared.warnings[0] and "being the last" in undeclared.caveat
    assert (declared.p_value, declared.warnings, declared.caveat) == (undeclared.p_value, (), None)
    assert (later.protocol.status, later.protocol.next_look.n) == ("unfinished", 400)


def test_a_short_look_beyond_the_planned_number_is_not_the_last():
    result = brief(design(), at([100, 200, 260, 300], [1, 1.6, 2.1, 2.1]))
    assert result.protocol.status == "unfinished" and "final_look: 4" in result.warnings[0]


def test_a_trial_closed_early_spends_what_is_left():
    assert brief(design(final_look=2), at([100, 200], [1, 2.0])).design.upper[1] == approx(1.96, abs=1e-3)


def test_futility_bounds_stay_with_their_planned_looks():
    result = brief(design(futility={"bounds": [-1, 0.5]}), at([100, 150, 200, 400], [1, 0.2, 1, 2.5]))
    assert result.design.futility == (-1, None, 0.5, None)


def test_a_classical_boundary_cannot_move_its_last_look():
    assert "final_look" in refusal(looks((100, 200, 400), design={"final_look": 2}), at([100], [1]))


def test_the_estimate_after_a_futility_stop_takes_the_bounds_as_binding():
    data = at([100, 200], [0.6, 0.4])
    nonbinding, binding = (
        brief(design(futility={"bounds": [0.5, 0.5], "binding": each}), data) for each in (False, True)
    )
    ignored = brief(design(futility={"bounds": [None, 0.5]}), data)
    # A binding bound also lowers the efficacy bound a little, which hardly matters this far from it.
    assert nonbinding.effect.estimate == approx(binding.effect.estimate, abs=1e-4)
    assert nonbinding.effect.estimate > ignored.effect.estimate + 0.03
    assert nonbinding.p_value == ignored.p_value
    assert "median-unbiased" not in str(nonbinding)

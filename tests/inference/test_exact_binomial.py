"""One small binary sample, against binomial sums written out."""

import numpy as np
import pandas as pd
import pytest
from helpers import brief, looks
from pytest import approx
from scipy import stats

import seqinfer

BINARY = {"outcome": {"type": "binary"}, "data": {"cumulative": False}}


def simon(**test):
    """Simon's minimax design for 0.1 against 0.3: stop at 1 of 15 or fewer, and reject above 5 of 25."""
    design = {"boundary": None, "intervals": [[0, None]], "margin": 0.1}
    return looks((15, 25), design=design, test={"alternative": "greater", **test}, power={"effects": [0.3]}, **BINARY)


def responses(*events):
    return pd.DataFrame({"stage": [1, 2], "n": [15, 10], "events": [*events, 0][:2]})[: len(events)]


def at_least(total, rate):
    first = np.arange(2, 16)
    return (stats.binom.pmf(first, 15, rate) * stats.binom.sf(total - first - 1, 10, rate)).sum()


@pytest.mark.parametrize(("second", "decision"), [(2, "do-not-reject"), (3, "reject")])
def test_simons_design(second, decision):
    result = seqinfer.analyze(simon(), responses(3, second))
    assert (result.p_value, result.decision) == (approx(at_least(3 + second, 0.1)), decision)
    ends = result.effect.two_sided
    assert [at_least(3 + second, ends.lower), 1 - at_least(4 + second, ends.upper)] == approx([0.05] * 2, abs=1e-5)
    mid_p = (at_least(3 + second, result.effect.estimate) + at_least(4 + second, result.effect.estimate)) / 2
    assert mid_p == approx(0.5, abs=1e-5)
    assert result.power.test == seqinfer.calibrate(simon()).power.test == (approx(at_least(6, 0.3), abs=1e-6),)
    assert result.power.test[0] < result.power.envelope[0] < 0.9


def test_a_first_stage_stop_counts_the_response_that_it_saw():
    assert brief(simon(), responses(1)).p_value == approx(stats.binom.sf(0, 15, 0.1))


def test_the_conditional_test_is_exact_too():
    expected = at_least(6, 0.1) / stats.binom.sf(1, 15, 0.1)
    assert brief(simon(method="conditional"), responses(3, 3)).p_value == approx(expected)


@pytest.mark.parametrize("events", [0, 9, 40])
def test_one_look_gives_clopper_and_pearsons_interval(events):
    result = brief(looks([40], design={"margin": 0.1}, **BINARY), pd.DataFrame({"n": [40], "events": [events]}))
    assert [result.effect.lower, result.effect.upper] == approx(stats.binomtest(events, 40).proportion_ci(), abs=1e-5)
    assert result.p_value == approx(2 * min(stats.binom.cdf(events, 40, 0.1), stats.binom.sf(events - 1, 40, 0.1)))


def test_an_sprt_that_ends_small_is_exact():
    design = {"type": "linear-boundary", "upper": {"intercept": 12}, "lower": {"intercept": -12}, "margin": 0.3}
    result = brief({"design": design, "test": {"alternative": "greater"}, **BINARY}, pd.DataFrame({"outcome": [1] * 4}))
    # Four responses in a row are the soonest that the score, (x - 0.3 n) / 0.21, can reach 12.
    assert result.p_value == approx(0.3**4)

"""Small arms with few events, and outcomes as skewed as revenue."""

import numpy as np
import pandas as pd
import pytest
from helpers import brief, check, drawn
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks.broken import bandits, scenarios, stopping


def log(small_arm_events):
    data = pd.DataFrame({"batch": np.arange(1, 5).repeat(2), "arm": ["arm 0", "arm 1"] * 4, "n": [1000, 15] * 4})
    events = np.column_stack([[7] * 4, np.bincount(np.arange(small_arm_events) % 4, minlength=4)]).ravel()
    return data.assign(events=events, propensity=data.n / 1015)


@pytest.mark.parametrize("method", ["bols", "aw-aipw"])
@pytest.mark.parametrize("events", range(5))
def test_few_events_in_a_small_arm_follow_fishers_test(method, events):
    design = scenarios.small_arm("", bandits.SmallArm(None, (1000, 15)), method, type="binary").design
    result = brief(design, log(events))
    fisher = stats.hypergeom.sf(events - 1, 4060, 28 + events, 60)
    assert (result.decision == "reject") == (fisher < 0.025)
    exact_upper = stats.binomtest(events, 60).proportion_ci().high - 0.007
    assert result.effect.upper == approx(exact_upper, rel=0.15)


def test_a_contrast_has_the_sign_of_the_data():
    simulate = bandits.Bandit(bandits.rates(0.004, 0, 0), 1, 300, 3, sd=None)
    design = scenarios.bandit("", simulate).design
    design["design"] |= {"batches": 2, "policy": {"rule": "epsilon-greedy", "epsilon": 0.1}, "batch_size": [60, 600]}
    data = pd.DataFrame(
        {
            "batch": [1, 1, 1, 2, 2, 2],
            "arm": bandits.labels(3) * 2,
            "n": [20, 20, 20, 560, 20, 20],
            "events": [1, 0, 0, 2, 0, 0],
        }
    )
    contrasts = seqinfer.analyze(design, data, draws=1000).contrasts
    assert [each.estimate for each in contrasts] == approx([-3 / 580] * 2, abs=1e-3)


def test_summaries_of_revenue_name_the_skew_and_keep_one_variance():
    simulate = bandits.Bandit(stopping.revenue(), size=500, sd=12, layout="summaries")
    result = brief(scenarios.bandit("", simulate).design, drawn(simulate))
    assert (check(result, "skew").status, result.calibration.variance) == ("doubtful", "pooled")


def test_batched_ols_on_revenue_trusts_the_long_tail_less():
    simulate = bandits.SmallArm(stopping.revenue(ratio=2.5), (500, 50), layout="rows")
    result = brief(scenarios.small_arm("", simulate, "bols").design, drawn(simulate))
    assert result.p_value > 2 * result.comparisons[0].p_value

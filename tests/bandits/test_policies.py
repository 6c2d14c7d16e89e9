"""Each policy against its definition."""

import numpy as np
import pytest
from helpers import binomial_bound, simulated, thompson
from pytest import approx
from scipy import stats

from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.policy import policy_of
from seqinfer.bandits.posterior import Posterior
from seqinfer.bandits.tally import Tally
from seqinfer.numerics import stream

COUNTS, TOTALS = np.array([[40.0], [12.0], [300.0], [2.0]]), np.array([[14.0], [3.0], [110.0], [0.0]])


def shares(batch=1, **policy):
    return Bandit(4, (10,) * 5, policy_of(policy), "random").decide(Tally(COUNTS, TOTALS), batch, exact=True)[0][:, 0]


@pytest.mark.parametrize("beta", [False, True])
def test_chance_of_being_best_matches_posterior_draws(beta):
    posterior = (
        Posterior.beta(1 + TOTALS, 1 + COUNTS - TOTALS) if beta else Posterior(TOTALS / COUNTS, 0.5 / np.sqrt(COUNTS))
    )
    rng = stream(1)
    draws = (
        rng.beta(posterior.a, posterior.b, (4, 400_000))
        if beta
        else rng.normal(posterior.mean, posterior.sd, (4, 400_000))
    )
    expected = np.bincount(draws.argmax(axis=0)) / 400_000
    assert posterior.best(exact=True)[:, 0] == approx(expected, abs=binomial_bound(0.5, 400_000))
    assert posterior.best(exact=False)[:, 0] == approx(expected, abs=0.01)


def test_policies_follow_their_definitions():
    best = shares(rule="thompson", sd=0.5)
    assert shares(rule="exploration", sd=0.5) == approx(best * (1 - best) / (best * (1 - best)).sum())
    challenger = [
        sum(best[leader] * best[arm] / (1 - best[leader]) for leader in range(4) if leader != arm) for arm in range(4)
    ]
    assert shares(rule="top-two", sd=0.5, leader_share=0.6) == approx(0.6 * best + 0.4 * np.array(challenger))
    assert shares(rule="epsilon-greedy", epsilon=0.2) == approx([0.05, 0.05, 0.85, 0.05])
    assert shares(rule="ucb", sd=0.5, bonus=2) == approx([0, 0, 0, 1])
    assert shares(rule="thompson", sd=0.5, prior={"mean": 0, "sd": 1e-5}) == approx([0.25] * 4, abs=0.005)
    assert shares(0, rule="ucb", sd=1, bonus=2) == approx([0.25] * 4)


def test_floor_rules():
    best = shares(rule="thompson", sd=0.5)
    assert shares(3, rule="thompson", sd=0.5, floor=0.2, floor_rule="mix", floor_decay=0.5) == approx(0.1 + 0.6 * best)
    rescaled = shares(rule="thompson", sd=0.5, floor=0.2, floor_rule="rescale")
    assert (rescaled.sum(), rescaled.min(), rescaled.argmax()) == approx((1, 0.2, best.argmax()))


def test_normal_prior_counts_as_so_many_observations():
    posterior = policy_of({"rule": "thompson", "sd": 2, "prior": {"mean": 3, "sd": 0.5}}).posterior(
        Tally(COUNTS, TOTALS)
    )
    assert posterior.mean == approx((TOTALS + 16 * 3) / (COUNTS + 16))
    assert posterior.sd == approx(2 / np.sqrt(COUNTS + 16))


def test_a_simulated_policy_with_a_running_sd_uses_the_sd_of_the_outcomes():
    keys = {"policy": {"rule": "thompson", "sd": "running"}, "batches": 2, "batch_size": 1000, "assignment": "rounded"}
    data = simulated(thompson(design=keys), 0.0, sd=7)
    first = data[data.batch == 1].groupby("arm").outcome
    z = np.diff(first.mean())[0] / np.sqrt(first.var().mean() / 250)
    assert (data[data.batch == 2].arm == "treatment").mean() == approx(stats.norm.cdf(z), abs=0.001)

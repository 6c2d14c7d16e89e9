"""Each quick way gives what the slow one does."""

import numpy as np
import pytest
from helpers import BINARY, binomial_bound, brief, drawn, headline, simulated, thompson
from pytest import approx

from benchmarks.broken import bandits, stopping
from seqinfer import threads
from seqinfer.bandits import engine
from seqinfer.bandits.merging import merged
from seqinfer.bandits.methods.reweighted import Reweighted
from seqinfer.bandits.posterior import Posterior
from seqinfer.data.load import load_data, schema_of
from seqinfer.design import Options, design_of
from seqinfer.outcomes.distributions import BINARY as BERNOULLI
from seqinfer.outcomes.restricted import restricted_means, restricted_risks
from seqinfer.spec.load import load_design


@pytest.mark.parametrize("most", [4, 60, 5000])
def test_closed_forms(most):
    rng = np.random.default_rng(0)
    count = rng.integers(1, most, (2, 200))
    events = rng.binomial(count, rng.choice([0.01, 0.4, 0.97], 200))
    posterior = Posterior.beta(1.0 + events, 1.0 + count - events)
    assert posterior.best_of_two() == approx(posterior.best(exact=True), abs=0.004)
    for difference in (-0.9, 1e-4, 0.3):
        by_bisection = restricted_means(count.T, (events / count).T, difference, BERNOULLI).T
        assert restricted_risks(count, events, difference) == approx(by_bisection, abs=1e-7)


@pytest.mark.slow
def test_one_reweighted_set_gives_the_interval_of_fresh_reruns(monkeypatch):
    design = thompson(20, outcome=BINARY)
    rows = simulated(design, 0.2)
    shared = headline(brief(design, rows))
    monkeypatch.setattr(Reweighted, "log_p", lambda *arguments: None)
    fresh = headline(brief(design, rows))
    # An end has a Monte Carlo error of about 0.003 either way.
    assert shared[0] == fresh[0] and shared[1:] == approx(fresh[1:], abs=0.012) and shared != fresh


def test_the_cores_change_no_answer(monkeypatch):
    design = thompson(20, outcome=BINARY, calibration={"resamples": 9000})
    rows = simulated(design, 0.1)
    results = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "_threads", lambda count=count: count)
        results.append(headline(brief(design, rows, truth=0.0)))
    assert results[0] == results[1]
    assert list(threads.in_order(abs, range(-30, 0))) == list(range(30, 0, -1))


@pytest.mark.slow
def test_merged_batches_give_the_p_value_of_all_of_them(monkeypatch):
    design = thompson(40, design={"batches": 80}, outcome=BINARY, calibration={"resamples": 4000})
    rows = simulated(design, 0.04, 1)
    whole = brief(design, rows, truth=0.0)
    monkeypatch.setattr(engine, "_MOST_UPDATED_CELLS", 0)
    quick = brief(design, rows, truth=0.0)
    assert quick.p_value == approx(whole.p_value, abs=5 * whole.p_value_error) and quick.p_value != whole.p_value
    design["calibration"] |= {"shortcuts": False}
    assert brief(design, rows, truth=0.0).p_value == whole.p_value


@pytest.mark.slow
@pytest.mark.long
def test_merged_batches_keep_the_randomization_tests_level_under_a_weekly_cycle(monkeypatch):
    monkeypatch.setattr(engine, "_MOST_UPDATED_CELLS", 0)
    outcomes = bandits.shifted(stopping.normal(), lambda time: 0.4 * np.sin(time * 60) + 0.3 * time)
    simulate = bandits.Bandit(outcomes, batches=70, size=40, layout="summaries")
    design = thompson(40, design={"batches": 70}, test={"method": "randomization"}, calibration={"resamples": 199})
    design["data"] = {"arms": bandits.labels(2)}
    trials = 200
    p_values = np.array(
        [brief(design, drawn(simulate, index), truth=0.0, key=index).p_value for index in range(trials)], float
    )
    assert (p_values <= 0.05).mean() < 0.05 + binomial_bound(0.05, trials)
    assert (p_values <= 0.5).mean() == approx(0.5, abs=binomial_bound(0.5, trials))


def test_merged_batches_are_still_compared_within_themselves(monkeypatch):
    monkeypatch.setattr(engine, "_MOST_UPDATED_CELLS", 0)
    design = thompson(40, design={"batches": 70}, test={"method": "randomization"})
    spec = load_design(design).spec
    rows = simulated(design, 0.0)
    # The arms are alike and the noise is slight, but every other batch lies a whole unit higher.
    rows["outcome"] = rows.batch % 2 + rows.outcome / 1000
    replay = design_of(spec).replay(load_data(rows, schema_of(spec)), Options()).log.replay
    groups = merged(replay).groups
    both = (groups.count > 0).all(axis=1)
    assert len(groups.count) < 70 and np.ptp(groups.mean[both], axis=1).max() < 0.01

"""A small version of the long simulations: size and coverage within binomial error, through the users' code."""

import pytest
from helpers import KNOWN, binomial_bound, looks, save, thompson, units
from pytest import approx

import seqinfer
from benchmarks.size import CASES


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_size_of_every_model(case):
    trials = 300 if "horizontal" in case.name or "unbiased" in case.name or "all four" in case.name else 700
    null = seqinfer.simulate(case.design, trials=trials, seed=11, **case.population).scenarios[0]
    assert null.rejection.value == approx(0.05, abs=binomial_bound(0.05, trials))
    assert null.unanswered == 0


@pytest.mark.parametrize(
    ("outcome", "population", "effect"),
    [
        ({}, {"outcomes": "lognormal"}, 0),
        ({}, {"sd": [2, 1]}, 0.6),
        ({"type": "binary"}, {"mean": 0.05}, 0),
        (KNOWN, {}, 0.5),
    ],
    ids=str,
)
def test_bandit_coverage_in_batches_of_twenty(outcome, population, effect):
    design = thompson(20, outcome=outcome, calibration={"resamples": 199, "draws": 40_000})
    scenario = seqinfer.simulate(design, trials=600, effects=[effect], **population).scenarios[0]
    assert scenario.coverage.value == approx(0.95, abs=binomial_bound(0.05, 600))


def test_simulated_power_matches_the_calibrated_power():
    design = looks(outcome=KNOWN, power={"effects": [0.25]})
    moved, planned = seqinfer.simulate(design, trials=1000).scenarios[1], seqinfer.calibrate(design).power
    assert moved.rejection.value == approx(planned.test[0], abs=binomial_bound(planned.test[0], 1000))
    # The size is 200 or 400, so its sd is at most 100.
    assert moved.mean_n == approx(planned.expected_n[0], abs=330 / 1000**0.5)


def test_pilot_sets_the_spread_and_workers_do_not_change_the_answer(folder):
    units().assign(outcome=lambda frame: frame.outcome * 10).to_csv("pilot.csv", index=False)
    alone, together = (
        seqinfer.simulate(save("d.yaml", looks()), trials=120, pilot="pilot.csv", effects=[2], jobs=jobs)
        for jobs in (1, 2)
    )
    assert alone == together
    # An effect of a fifth of an sd has power 0.51 here.
    assert alone.scenarios[0].rejection.value == approx(0.51, abs=binomial_bound(0.51, 120))

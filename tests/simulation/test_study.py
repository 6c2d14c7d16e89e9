"""A small version of the long simulations: size and coverage within binomial error, through the users' code."""

import pytest
from helpers import KNOWN, binomial_bound, looks, save, thompson, units
from pytest import approx

import seqinfer
from benchmarks.size import CASES

TRIALS = 400


def eager(design):
    """The design under a rule that stops so readily that the ordinary test rejects far too often."""
    section, test = design["design"], dict(design.get("test", {}))
    if section["type"] == "linear-boundary":
        # Between the lines' two hypotheses, either boundary is reached early by chance.
        return design | {"test": test | {"null_value": 0.2}}
    if section["type"] == "horizontal-boundary":
        return design | {"design": section | {"check_every": 20}, "test": test | {"alpha": 0.1}}
    size = max(section["looks"][-1], 48)
    sides = [(None, 1.645) if test.get("alternative") == "greater" or "against" in test else (-1.96, 1.96)] * 7
    intervals = [
        [low and low * wider, high * wider] for (low, high), wider in zip(sides, [1.2, 1.1, *[1] * 5], strict=True)
    ]
    if "spending" in test:
        test["spending"] = [0.01] * 4 + [0.0025] * 4
    rule = {"looks": [size * look // 8 for look in range(1, 9)], "boundary": None, "intervals": intervals}
    return design | {"design": section | rule, "test": test}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
@pytest.mark.slow
def test_size_of_every_model(case):
    study = seqinfer.simulate(eager(case.design), trials=TRIALS, seed=11, **case.population)
    null, alpha = study.scenarios[0], study.test.alpha
    highest = alpha + binomial_bound(alpha, TRIALS)
    assert alpha - binomial_bound(alpha, TRIALS) < null.rejection.value < highest
    assert null.ordinary_rejection is None or null.ordinary_rejection.value > highest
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
@pytest.mark.slow
@pytest.mark.long
def test_bandit_coverage_in_batches_of_twenty(outcome, population, effect):
    design = thompson(20, outcome=outcome, calibration={"resamples": 199, "draws": 40_000})
    scenario = seqinfer.simulate(design, trials=600, effects=[effect], **population).scenarios[0]
    assert scenario.coverage.value == approx(0.95, abs=binomial_bound(0.05, 600))


@pytest.mark.slow
@pytest.mark.long
def test_simulated_power_matches_the_calibrated_power():
    design = looks(outcome=KNOWN, power={"effects": [0.25]})
    moved, planned = seqinfer.simulate(design, trials=1000).scenarios[1], seqinfer.calibrate(design).power
    assert moved.rejection.value == approx(planned.test[0], abs=binomial_bound(planned.test[0], 1000))
    # The size is 200 or 400, so its sd is at most 100.
    assert moved.mean_n == approx(planned.expected_n[0], abs=330 / 1000**0.5)


@pytest.mark.slow
def test_pilot_sets_the_spread_and_workers_do_not_change_the_answer(folder):
    units().assign(outcome=lambda frame: frame.outcome * 10).to_csv("pilot.csv", index=False)
    alone, together = (
        seqinfer.simulate(save("d.yaml", looks()), trials=120, pilot="pilot.csv", effects=[2], jobs=jobs)
        for jobs in (1, 2)
    )
    assert alone == together
    # An effect of a fifth of an sd has power 0.51 here.
    assert alone.scenarios[0].rejection.value == approx(0.51, abs=binomial_bound(0.51, 120))

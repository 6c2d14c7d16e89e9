"""The recipes of the architecture page: one new file and one line in one table."""

import numpy as np
import pytest
import toys
from helpers import (
    KNOWN,
    TWO_ARMS,
    binomial_bound,
    brief,
    check,
    headline,
    looks,
    one_look,
    simulated,
    thompson,
    two_looks,
    units,
)
from pytest import approx

import seqinfer
from seqinfer import catalogue
from seqinfer.trials.boundary_families import FAMILIES


@pytest.fixture
def add(monkeypatch):
    return lambda table, name, attribute: monkeypatch.setitem(table.places, name, f"toys:{attribute}")


def test_a_new_design_gets_a_p_value_an_interval_power_and_simulation(add):
    add(catalogue.DESIGNS, "one-peek", "OnePeekDesign")
    power = {"effects": [0.25]}
    design = {
        "design": {"type": "one-peek", "n": 400, "bound": 2.797},
        "outcome": KNOWN,
        "data": TWO_ARMS,
        "power": power,
    }
    # The same rule, written as a group-sequential design.
    twin = two_looks(power=power)
    for data in (units(effect=0.2), units(200, effect=0.6)):
        new, known = (seqinfer.analyze(each, data) for each in (design, twin))
        assert new.protocol.status == "followed"
        assert headline(new) == approx(headline(known))
        assert new.power.test == approx(known.power.test)
    assert "one peek, half way" in str(new)
    planned = seqinfer.calibrate(design).power.test[0]
    moved = seqinfer.simulate(design, trials=200, effects=[0.25]).scenarios[0]
    assert moved.rejection.value == approx(planned, abs=binomial_bound(planned, 200))


def test_a_new_outcome_brings_its_own_variance(add):
    add(catalogue.OUTCOMES, "geometric", "GEOMETRIC")
    outcome = {"type": "geometric"}
    data = simulated(looks([400], outcome=outcome), 0.5)
    means = data.groupby("arm").outcome.mean()
    z = (means.treatment - means.control) / np.sqrt(means.mean() * (1 + means.mean()) / 100)
    assert one_look(data, outcome).statistic.z == approx(z, rel=1e-5)


def test_a_new_policy_is_checked_against_the_log_and_calibrated(add):
    add(catalogue.POLICIES, "softmax", "Softmax")

    def design(temperature):
        policy = {"rule": "softmax", "temperature": temperature}
        return thompson(outcome=KNOWN, design={"policy": policy}, calibration={"draws": 2000})

    data = simulated(design(0.2), 0.4)
    result = seqinfer.analyze(design(0.2), data)
    assert (result.protocol.status, result.decision) == ("followed", "reject")
    assert result.effect.lower < 0.4 < result.effect.upper
    assert brief(design(5), data).protocol.status == "mismatch"


def test_a_new_test_is_calibrated_for_the_design(add):
    add(catalogue.TESTS, "by-z", "BY_Z")
    # Pocock's constant for two looks is the 5% point of the largest z.
    design = two_looks(design={"intervals": [[-2.1783, 2.1783]]}, test={"method": "by-z"})
    data = units().assign(outcome=lambda rows: (rows.arm == "treatment") * 0.21783)
    result = seqinfer.analyze(design, data)
    assert result.p_value == approx(0.05, abs=1e-4)
    assert "Largest z" in str(result)


def test_a_new_check_is_listed_and_can_qualify_the_verdict(add):
    add(catalogue.CHECKS, "ceiling", "ceiling_check")
    assert check(brief(two_looks(), units()), "ceiling").status == "passed"
    capped = brief(two_looks(), units(effect=0.5).assign(outcome=lambda rows: rows.outcome.clip(upper=5.5)))
    assert "a scale with no ceiling" in capped.caveat


def test_a_new_boundary_family(monkeypatch):
    monkeypatch.setitem(FAMILIES, "spend-squared", toys.SQUARED)
    boundaries = ({"family": "spend-squared"}, {"family": "spend-power", "parameter": 2})
    new, known = (seqinfer.calibrate(looks((100, 200, 400), design={"boundary": each})) for each in boundaries)
    assert new.design.looks == known.design.looks

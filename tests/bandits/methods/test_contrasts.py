"""Arms against control, among three or more."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import KNOWN, binomial_bound, brief, simulated, thompson
from pytest import approx

import seqinfer
from benchmarks.bandits import Experiment
from seqinfer.bandits.limit import heterogeneity, last_against_rest
from seqinfer.laws.statistics import NormalMixture

QUICK = {"draws": 4000}
THREE = {"arms": ["a", "b", "c"]}


@pytest.mark.parametrize("third", [-60, 0, 6, 60])
def test_contrast_holds_its_level_and_beats_batched_ols(third):
    experiment = Experiment(3, 0.05, 4000)
    null, moved = (experiment.run(np.array([0, third, effect]) / math.sqrt(1000))[0] for effect in (0, 10))
    assert null["default"][0].mean() < 0.05 + binomial_bound(0.05, 4000)
    # Both methods see the same trials, so the difference has a standard error below 0.006.
    assert moved["default"][0].mean() > moved["bols"][0].mean() - 0.012


def test_statistic_for_many_arms_reduces_to_that_for_two():
    mean, precision = np.array([[0.1], [0.5]]), np.array([[30.0], [200.0]])
    assert heterogeneity(mean, precision, 0.2) == approx(
        NormalMixture(0, 0.2 * math.sqrt(2))(*last_against_rest(mean, precision))
    )


def test_thirty_two_arms():
    design = thompson(
        400, 0.005, outcome=KNOWN, design={"batches": 3}, data={"arms": list(range(32))}, calibration={"draws": 1000}
    )
    result = seqinfer.analyze(design, simulated(design, 1.5, 1))
    assert result.decision == "reject"
    assert [contrast.arm for contrast in result.contrasts if contrast.decision == "reject"] == ["31"]


def test_one_sided_test_among_many_arms_follows_its_contrasts():
    design = thompson(outcome=KNOWN, data=THREE, calibration=QUICK)
    data = simulated(design, 0.5)
    decisions = [
        brief(design | {"test": {"alternative": side}}, data).decision for side in ("two-sided", "greater", "less")
    ]
    assert decisions == ["reject", "reject", "do-not-reject"]


def test_a_binary_contrast_has_the_sign_of_the_data():
    design = thompson(
        outcome={"type": "binary"}, design={"batches": 1, "batch_size": 120}, data=THREE, calibration=QUICK
    )
    data = pd.DataFrame({"batch": 1, "arm": list("abc"), "n": [55, 25, 40], "events": [1, 0, 12]})
    # A success and a failure added to each arm would put b, at 1/27, above a, at 2/57.
    estimates = [each.estimate for each in seqinfer.analyze(design, data).contrasts]
    assert estimates == approx([-1 / 55, 13 / 42 - 2 / 57], abs=0.002)

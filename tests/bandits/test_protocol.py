"""Whether a log followed its policy, and what is reported if it did not."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import KNOWN, binomial_bound, brief, simulated, thompson
from pytest import approx

import seqinfer

QUICK = {"draws": 4000}
THREE = {"arms": ["a", "b", "c"]}


POLICIES = [
    {"rule": "thompson", "sd": "running", "floor": 0.1, "floor_decay": 0.5},
    {"rule": "thompson", "sd": 1, "prior": {"mean": 0.3, "sd": 0.2}},
    {"rule": "beta-thompson", "floor": 0.02, "floor_rule": "mix"},
    {"rule": "epsilon-greedy", "epsilon": 0.3},
    {"rule": "exploration"},
    {"rule": "top-two", "sd": 0.5},
    {"rule": "ucb", "sd": 0.5, "floor": 0.05},
]


@pytest.mark.parametrize("policy", POLICIES, ids=str)
@pytest.mark.parametrize("assignment", ["random", "rounded"])
@pytest.mark.slow
def test_every_policy_passes_its_own_check_and_is_analysed(policy, assignment):
    keys = {
        "policy": policy,
        "assignment": assignment,
        "batches": 5,
        "batch_size": [30, 20, 20, 35, 10],
        "opening_batches": 2,
    }
    design = thompson(design=keys, outcome={"type": "binary"}, data=THREE, calibration={"draws": 300})
    assert [brief(design, simulated(design, 0.2, index)).protocol.status for index in range(15)] == ["followed"] * 15
    result = seqinfer.analyze(design, simulated(design, 0.2))
    json.dumps(result.to_dict(), allow_nan=False)
    for contrast in result.contrasts:
        assert (
            contrast.lower < contrast.individual.lower < contrast.estimate < contrast.individual.upper < contrast.upper
        )
        assert (contrast.decision == "reject") == (not contrast.lower <= 0 <= contrast.upper)


def test_mismatch_names_the_batch_and_arm_and_falls_back_on_batched_ols():
    design = thompson(outcome=KNOWN, calibration=QUICK)
    data = simulated(thompson(outcome=KNOWN, design={"policy": {"rule": "epsilon-greedy", "epsilon": 0.6}}), 0.5)
    result = seqinfer.analyze(design, data)
    assert (result.protocol.status, result.decision) == ("mismatch", None)
    assert "In batch" in result.protocol.deviations[0] and "control got" in result.protocol.deviations[0]
    assert seqinfer.analyze(design, data, allow_deviations=True).test.method == "bols"


def test_logged_propensities_are_checked():
    design = thompson(1000, outcome=KNOWN, design={"assignment": "rounded"}, calibration=QUICK)
    data = simulated(design, 0.03)
    data["propensity"] = (data.groupby(["batch", "arm"]).outcome.transform("size") / 1000).round(2)
    assert brief(design, data).protocol.status == "followed"
    data.loc[(data.batch == 4) & (data.arm == "treatment"), "propensity"] /= 2
    assert "batch 4, treatment" in brief(design, data).protocol.deviations[0]


@pytest.mark.slow
def test_short_long_and_early_stopping_logs():
    design = thompson(outcome=KNOWN, calibration=QUICK)
    data = simulated(design, 0.2)
    assert brief(design, data[data.batch < 8]).protocol.status == "unfinished"
    longer = seqinfer.analyze(thompson(outcome=KNOWN, design={"batches": 8}, calibration=QUICK), data)
    assert (longer.protocol.status, longer.protocol.left_out, longer.including_later_data.method) == (
        "overrun",
        200,
        "bols",
    )
    stopping = thompson(outcome=KNOWN, design={"stop_when_best": 0.95}, calibration={"draws": 40_000})
    assert brief(stopping, simulated(stopping, 0.5)).statistic.stage < 10
    null = seqinfer.simulate(stopping, trials=500).scenarios[0]
    assert null.rejection.value == approx(0.05, abs=binomial_bound(0.05, 500))
    assert null.ordinary_rejection.value > 0.1


def test_short_log_gets_the_same_batched_ols_whether_or_not_it_also_mismatches():
    data = pd.DataFrame(
        {"batch": np.repeat([1, 2, 3], 2), "arm": ["control", "treatment"] * 3, "n": 50, "mean": [0, 0.25] * 3}
    )
    designs = [thompson(outcome=KNOWN), thompson(outcome=KNOWN, design={"policy": {"rule": "unknown"}})]
    known, unknown = (seqinfer.analyze(design, data, allow_deviations=True) for design in designs)
    assert (known.protocol.status, known.p_value) == ("mismatch", unknown.p_value)

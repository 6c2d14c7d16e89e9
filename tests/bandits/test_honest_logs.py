"""Logs of policies that count posterior draws pass the protocol check."""

import numpy as np
import pandas as pd
import pytest
from helpers import KNOWN, brief, drawn, thompson
from scipy import stats

from benchmarks.broken import scenarios


@pytest.mark.slow
@pytest.mark.parametrize("scenario", scenarios.HONEST_LOGS, ids=lambda scenario: scenario.name)
@pytest.mark.slow
def test_honest_logs_are_followed(scenario):
    statuses = {brief(scenario.design, drawn(scenario.simulate, index)).protocol.status for index in range(50)}
    assert statuses == {"followed"}


@pytest.mark.parametrize(
    ("chance", "batches", "status"),
    [(0.94, 1, "followed"), (0.96, 2, "followed"), (0.9, 1, "unfinished"), (0.99, 2, "overrun")],
)
def test_a_stop_is_allowed_only_within_the_noise_of_the_draws(chance, batches, status):
    keys = {"batches": 2, "stop_when_best": 0.95, "assignment": "rounded"}
    data = pd.DataFrame({"batch": [1, 1, 2, 2], "arm": ["control", "treatment"] * 2, "n": [50, 50, 5, 95]})
    data["mean"] = np.array([0, 1, 0, 1]) * 0.2 * stats.norm.ppf(chance)
    design = thompson(outcome=KNOWN, design=keys, calibration={"draws": 500})
    assert brief(design, data[: 2 * batches]).protocol.status == status


def test_a_log_that_stops_at_once_is_held_to_the_level_of_a_whole_one():
    def status(treated):
        log = pd.DataFrame({"batch": 1, "arm": ["control", "treatment"], "n": [100 - treated, treated], "mean": [0, 1]})
        design = thompson(outcome=KNOWN, design={"stop_when_best": 0.95}, test={"method": "bols"})
        return brief(design, log).protocol.status

    assert (status(32), status(20)) == ("followed", "mismatch")

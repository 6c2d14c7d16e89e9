"""Logs that are odd in some way, under every method."""

import pandas as pd
import pytest
from helpers import brief, headline, refusal, simulated, thompson
from pytest import approx

import seqinfer

QUICK = {"draws": 4000}
THREE = {"arms": ["a", "b", "c"]}


def test_drift_and_unequal_variances_are_named():
    design = thompson(calibration=QUICK, design={"opening_batches": 10})
    data = simulated(design, 0.0)
    assert any(
        "drifts" in each for each in brief(design, data.assign(outcome=data.outcome + 0.1 * data.batch)).warnings
    )
    assert not any("drifts" in each for each in brief(design, data).warnings)
    unequal = simulated(design, 0.0, sd=[1, 2])
    assert brief(design, unequal).calibration.variance == "per-arm"
    assert any(
        "pooling them is wrong" in each
        for each in brief(design | {"outcome": {"variance": "pooled"}}, unequal).warnings
    )


@pytest.mark.parametrize("method", ["weighted-power", "bols", "aw-aipw"])
def test_row_order_within_a_batch_and_dates_as_labels_change_nothing(method):
    design = thompson(20, test={"method": method}, calibration={"draws": 1000})
    data = simulated(design, 0.5, outcomes="skewed")
    shuffled = data.sample(frac=1, random_state=1).assign(
        batch=lambda frame: [f"2026-{month:02}-01" for month in frame.batch]
    )
    assert headline(brief(design, shuffled)) == approx(headline(brief(design, data)), rel=1e-6)


def test_degenerate_logs_give_an_answer_or_the_cause():
    def counts(n, events):
        return pd.DataFrame({"batch": 1, "arm": list("abc"), "n": n, "events": events})

    design = thompson(
        outcome={"type": "binary"}, design={"batches": 1, "batch_size": 9}, data=THREE, calibration={"draws": 500}
    )
    assert "do not vary" in refusal(design, counts([3, 3, 3], 0))
    assert "only one arm" in refusal(design, counts([9, 0, 0], [4, 0, 0]))
    starved = seqinfer.analyze(design, counts([5, 4, 0], [0, 4, 0])).contrasts
    assert starved[0].lower < starved[0].upper
    assert "never played" in starved[1].undefined

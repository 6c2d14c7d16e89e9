"""Batched OLS and AW-AIPW."""

import math

import numpy as np
from helpers import KNOWN, refusal, simulated, thompson
from pytest import approx
from scipy import stats

import seqinfer


def test_batched_ols_matches_its_formula_and_needs_no_policy():
    data = simulated(thompson(outcome=KNOWN), 0.2)
    cells = data.groupby(["batch", "arm"]).outcome.agg(["size", "mean"]).unstack().dropna()
    z = (
        (cells["mean"].treatment - cells["mean"].control) / np.sqrt((1 / cells["size"]).sum(axis=1))
    ).sum() / math.sqrt(len(cells))
    result = seqinfer.analyze(thompson(outcome=KNOWN, design={"policy": {"rule": "unknown"}}), data)
    assert (result.test.method, result.p_value) == ("bols", approx(2 * stats.norm.sf(abs(z))))


def test_aw_aipw_refuses_a_policy_with_no_floor():
    design = thompson(outcome=KNOWN, design={"policy": {"rule": "ucb"}}, test={"method": "aw-aipw"})
    assert "no floor" in refusal(design, simulated(design, 0.0))

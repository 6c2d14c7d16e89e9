import math

import numpy as np
import pytest
from helpers import KNOWN, brief, check, drawn, horizontal, looks, stages, units
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks.broken import stopping

BINARY = {"type": "binary"}
RAMP = stages(n=[9000, 1000, 5000, 5000], events=[360, 45, 300, 340])


def test_a_stated_allocation_that_the_data_contradict_is_a_mismatch():
    data = stages(n=[5500, 4500] * 2, events=[550, 500] * 2)
    stated = brief(looks((10_000, 20_000), outcome=BINARY, design={"allocation": 0.5}), data)
    assert (stated.protocol.status, stated.decision, check(stated, "allocation").status) == ("mismatch", None, "failed")
    unstated = brief(looks((10_000, 20_000), outcome=BINARY), data)
    right = brief(looks((10_000, 20_000), outcome=BINARY, design={"allocation": 0.45}), data)
    assert (check(unstated, "allocation").status, unstated.p_value) == ("doubtful", right.p_value)
    assert not right.warnings


def test_lines_dropped_as_missing_still_count_toward_the_allocation():
    rows = units(2000).drop(columns="stage")
    rows.loc[(rows.arm == "control") & (rows.index % 3 == 0), "outcome"] = np.nan
    data = {"arms": ["control", "treatment"], "missing": "drop"}
    assert brief(looks([2000], design={"allocation": 0.5}, data=data), rows).protocol.status == "followed"


@pytest.mark.parametrize("measure", ["difference", "ratio"])
def test_a_ramp_is_analysed_as_mantel_and_haenszel_would(measure):
    result = brief(looks((10_000, 20_000), outcome=BINARY | {"measure": measure}), RAMP)
    n, events = (RAMP[name].to_numpy(float).reshape(2, 2) for name in ("n", "events"))
    weight, rate = n.prod(axis=1) / n.sum(axis=1), events.sum(axis=1) / n.sum(axis=1)
    z = (events[:, 1] - n[:, 1] * rate).sum() / math.sqrt((weight * rate * (1 - rate)).sum())
    # One variance serves for both stages, where Cochran gives each its own. They differ by the square of the drift.
    assert result.statistic.z == approx(z, rel=0.005)
    control, treated = weight @ (events / n) / weight.sum()
    assert result.effect.estimate == approx(treated / control if measure == "ratio" else treated - control, rel=0.01)
    assert "within periods" in check(result, "allocation").detail


def test_a_ramp_is_a_mismatch_if_the_design_states_one_share():
    result = brief(looks((10_000, 20_000), outcome=BINARY, design={"allocation": 0.3}), RAMP)
    assert result.protocol.status == "mismatch"


@pytest.mark.parametrize("covariates", [[], ["x"]])
def test_a_ramp_inside_one_look_matches_least_squares_with_periods(covariates):
    rows = drawn(stopping.Trial(stopping.normal(rise=2), 1000, (0.05, 0.6))).drop(columns="stage")
    rows["x"] = np.random.default_rng(1).normal(size=1000)
    result = brief(looks([1000], outcome={"covariates": covariates}), rows)
    matrix = np.column_stack([rows.arm == "treatment", np.eye(20).repeat(50, axis=0), rows[covariates]])
    coefficients, squares, *_ = np.linalg.lstsq(matrix, rows.outcome, rcond=None)
    df = 1000 - matrix.shape[1]
    t = coefficients[0] / math.sqrt(squares[0] / df * np.linalg.inv(matrix.T @ matrix)[0, 0])
    assert result.effect.estimate == approx(coefficients[0], abs=1e-6)
    # Without covariates the variance comes from the spread inside each arm and period, which has 19 fewer df.
    assert result.p_value == approx(2 * stats.t.sf(abs(t), df), abs=1e-7 if covariates else 0.01)
    assert result.comparisons[0].p_value < 1e-4


def test_a_ramp_in_survival_is_stratified_by_entry():
    rows = drawn(stopping.Survival(3000, share=(0.05, 0.8), fall=0.8))
    result = brief(looks([3000], outcome={"type": "survival"}), rows)
    by_hand = brief(looks([3000], outcome={"type": "survival"}), rows.assign(stratum=np.arange(3000) // 150))
    assert result.p_value == approx(by_hand.p_value)
    assert result.comparisons[0].p_value < 1e-6 < 0.01 < result.p_value


def test_a_ramp_that_cannot_be_allowed_for_qualifies_the_verdict():
    rows = drawn(stopping.Trial(stopping.normal(rise=2), 1000, (0.05, 0.6))).drop(columns="stage")
    result = brief(looks([1000], outcome={"measure": "quantile"}), rows)
    assert (result.decision, result.caveat) == ("reject", "The rejection rests on a steady baseline.")


def test_a_ramp_under_a_boundary_gets_the_test_that_holds_at_any_time():
    rows = drawn(stopping.Trial(stopping.normal(rise=3), 2000, (0.2, 0.7))).drop(columns="stage")
    design = horizontal(design={"boundary": 5, "check_every": 100, "max_n": 2000})
    result = seqinfer.analyze(design, rows)
    assert (result.test.method, result.decision) == ("always-valid", "do-not-reject")
    assert result.comparisons[0].p_value < 1e-4


@pytest.mark.parametrize("stated", [0.664, 0.67])
def test_a_rounded_share_passes_from_either_side(stated):
    design = looks([3_000_000], design={"allocation": stated}, outcome=KNOWN)
    assert check(brief(design, stages(n=[1_000_000, 2_000_000], mean=0)), "allocation").status == "passed"

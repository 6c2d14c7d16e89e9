"""The pictures show the right numbers."""

import os
import pty
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import (
    COMMAND,
    GREATER,
    SURVIVAL,
    horizontal,
    looks,
    reported,
    sample,
    simulated,
    thompson,
    two_looks,
    units,
)
from matplotlib.figure import Figure
from pytest import approx
from statsmodels.duration.survfunc import SurvfuncRight

from seqinfer.api import analysis_of
from seqinfer.design import Options
from seqinfer.report.plots import plots_of
from seqinfer.spec.load import Overrides


def analysis(design, data):
    return analysis_of(design, data, Overrides(draws=500), Options(), None)


def test_the_curves_are_kaplan_and_meiers_at_the_stop():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"arm": ["control", "treatment"] * 60, "entry": rng.random(120), "time": rng.random(120)})
    cutoff = np.sort(rows.entry + rows.time)[49]
    curve = analysis(looks([50], outcome=SURVIVAL), rows.assign(event=1)).curves()[1]
    own = rows[(rows.arm == "treatment") & (rows.entry <= cutoff)]
    expected = SurvfuncRight(np.minimum(own.time, cutoff - own.entry), own.entry + own.time <= cutoff)
    at_events = np.searchsorted(curve.times, expected.surv_times - 1e-12)
    assert curve.survival[at_events] == approx(expected.surv_prob) and curve.at_risk[at_events] == approx(
        expected.n_risk
    )


@pytest.mark.parametrize(
    ("design", "data"),
    [
        (two_looks(design={"intervals": [[0, 2]]}, test=GREATER, data={}), reported([0.5, 1.0])),
        (two_looks(design={"intervals": [[0, 2]]}, test=GREATER, data={}), reported([-0.4])),
        (horizontal(test=GREATER), simulated(horizontal(), 0.03)),
    ],
)
def test_the_null_law_marks_the_trials_that_make_up_the_p_value(design, data):
    found = analysis(design, data)
    # 3,000 trials are drawn, and for lines they are watched continuously.
    assert found.null_law().is_extreme.mean() == approx(found.result.p_value, abs=0.035)


@pytest.mark.parametrize(
    ("name", "plots"),
    [
        ("adtte", "forest path intervals survival null-law power"),
        ("thompson", "forest allocation rates null-law power"),
        ("anytime", "forest path intervals power"),
    ],
)
def test_each_kind_of_trial_has_its_own_plots(name, plots):
    assert [plot.name for plot in plots_of(analysis(*sample(name)))] == plots.split()


@pytest.mark.slow
def test_long_work_shows_progress_on_a_terminal():
    program = (
        "import time; from seqinfer import threads; from seqinfer.cli import console; console._PATIENT_SECONDS = 0\n"
        "with console.patience(): list(threads.in_order(time.sleep, [0.3] * 8, 'thinking'))"
    )
    ours, theirs = pty.openpty()
    with subprocess.Popen([COMMAND[0], "-c", program], stderr=theirs, env=os.environ | {"TERM": "xterm"}) as child:
        assert child.wait() == 0
    os.set_blocking(ours, False)
    assert b"thinking" in os.read(ours, 100_000)


def test_many_small_batches_are_pooled_in_the_picture_of_drift():
    design = thompson(2, design={"batches": 90})
    rows = simulated(design, 0.1)
    axes = Figure().subplots()
    next(each for each in plots_of(analysis(design, rows)) if each.name == "rates").draw(axes)
    first = rows[:6]
    assert len(axes.lines[0].get_xdata()) == 30
    assert axes.lines[0].get_ydata()[0] == approx(first.outcome[first.arm == "control"].mean(), abs=1e-5)


def test_a_look_with_no_events_has_nothing_to_draw():
    rows = units(200).assign(outcome=0)
    running = analysis_of(looks([200, 400], outcome={"type": "binary"}), rows, Overrides(), Options(interim=True), None)
    assert running.result.decision == "continue" and plots_of(running) == []

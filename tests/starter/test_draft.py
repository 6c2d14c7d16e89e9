"""`init` drafts a design that runs on the user's own file, and says what it guessed."""

import numpy as np
import pandas as pd
import pytest
from exports import adam
from helpers import brief, command, simulated, thompson, units
from pytest import approx

from seqinfer.source import Source
from seqinfer.spec.load import load_design
from seqinfer.starter.draft import starter


def load(text):
    return load_design(Source("d.yaml", text.encode())).spec


def drafted(frame, kind="group-sequential", control=None, index=False):
    """The drafted design and its answer."""
    frame.to_csv("t.csv", index=index)
    text = starter(kind, "t.csv", control).text
    result = brief(Source("d.yaml", text.encode()), "t.csv")
    assert (result.protocol.status, bool(result.decision)) == ("followed", True)
    return load(text), result


@pytest.mark.parametrize("kind", ["horizontal-boundary", "linear-boundary", "group-sequential", "batched-bandit"])
@pytest.mark.slow
def test_init_writes_a_design_that_runs(kind, folder):
    command("init", kind, "-o", "d.yaml")
    command("simulate", "d.yaml", "--effect", "0.3", "--write-trial", "t.csv")
    assert "followed" in command("analyze", "d.yaml", "t.csv", "--draws", 2000).stdout


def test_init_takes_columns_and_arms_but_does_not_guess_the_control(folder):
    (folder / "t.csv").write_text('Variant;clicked;wave\n"new: v2";yes;1\nold;no;1\n')
    undecided = command("init", "group-sequential", "--data", "t.csv")
    assert "never guessed" in undecided.stderr and load(undecided.stdout).data.arms is None
    spec = load(command("init", "group-sequential", "--data", "t.csv", "--control", "OLD").stdout)
    columns = spec.data.columns
    assert (spec.data.arms, spec.outcome.type) == (("old", "new: v2"), "binary")
    assert (columns.arm, columns.outcome, columns.stage) == ("Variant", "clicked", "wave")


def test_adam_file_with_three_arms_and_two_parameters(folder):
    first = adam()
    third = first[:20].assign(TRTP="Low dose", USUBJID=lambda rows: rows.USUBJID + "L")
    spec, result = drafted(pd.concat([first, third, adam(1).assign(PARAMCD="OS")]))
    assert spec.data.where == {"PARAMCD": "PFS", "TRTP": ("Placebo", "Drug")}
    assert (spec.data.columns.end, spec.outcome.event) == ("ADT", "0")
    assert result.statistic.n == (first.CNSR == 0).sum()
    assert result.protocol.deviations == ()


def test_every_line_from_the_data_is_marked(folder):
    adam().to_csv("t.csv", index=False)
    lines = starter("group-sequential", "t.csv", None).text.splitlines()
    marked = {line.split(":")[0].strip() for line in lines if "# GUESS" in line}
    assert marked == {"looks", "cutoffs", "type", "time_unit", "arms", "columns"}


def test_pandas_export_with_unknown_names_and_a_column_of_n_and_y(folder):
    rows = units()
    dates = pd.date_range("2026-01-01", periods=400).date
    frame = pd.DataFrame({"seen": dates, "aspirin": np.where(rows.arm == "control", "N", "Y"), "walked": rows.outcome})
    spec, result = drafted(frame[::-1], index=True)
    columns = spec.data.columns
    assert (columns.arm, columns.outcome, columns.order, spec.data.arms) == ("aspirin", "walked", "seen", ("N", "Y"))
    assert result.effect.naive == approx(np.diff(rows.groupby("arm").outcome.mean())[0])


def test_survival_with_plain_names(folder):
    rows = adam()
    frame = pd.DataFrame(
        {
            "trt": (rows.TRTP == "Drug") * 1,
            "rand_date": rows.STARTDT,
            "os_months": rows.AVAL / 30.4375,
            "relapse": (rows.CNSR == 0) * 1,
        }
    )
    spec, result = drafted(frame)
    assert (spec.outcome.type, spec.outcome.time_unit) == ("survival", "months")
    assert result.statistic.z == approx(drafted(rows)[1].statistic.z)


def test_many_cumulative_experiments_with_a_column_an_arm(folder):
    day = np.arange(1, 61)
    one = pd.DataFrame(
        {
            "day": day,
            "count_t": 90 * day,
            "count_c": 110 * day,
            "mean_t": 5.01,
            "mean_c": 5,
            "variance_t": 4,
            "variance_c": 4,
        }
    )
    spec, result = drafted(pd.concat([one.assign(experiment="x"), one.assign(experiment="y", mean_t=9)]))
    assert (spec.data.columns.n, spec.data.cumulative, spec.design.looks[-1]) == (("count_c", "count_t"), True, 12_000)
    assert result.effect.naive == approx(0.01)


@pytest.mark.parametrize(
    ("policy", "method"),
    [({"rule": "beta-thompson", "floor": 0.02}, "randomization"), ({"rule": "epsilon-greedy", "epsilon": 0.9}, "bols")],
)
def test_bandit_keeps_the_usual_policy_only_if_the_log_fits_it(policy, method, folder):
    log = simulated(thompson(outcome={"type": "binary"}, design={"policy": policy, "batches": 4}), 0.3)
    spec, _ = drafted(log, "batched-bandit")
    assert (spec.test.method, spec.design.batches) == (method, 4)


def test_an_id_with_several_lines_is_named_as_the_cluster(folder):
    rows = units(120).drop(columns="stage").assign(user_id=lambda rows: 1000 + rows.index % 40)
    spec, result = drafted(rows)
    assert (spec.data.columns.cluster, result.statistic.n) == ("user_id", 40)


def test_a_log_with_times_and_no_batches_is_cut_by_the_day(folder):
    log = simulated(
        thompson(outcome={"type": "binary"}, design={"policy": {"rule": "beta-thompson"}, "batches": 4}), 0.1
    )
    times = pd.Timestamp("2025-03-01") + pd.to_timedelta(log.pop("batch"), "D") + pd.to_timedelta(log.index, "min")
    spec, _ = drafted(log.assign(timestamp=times), "batched-bandit")
    assert (spec.data.period, spec.design.batches) == (24, 4)

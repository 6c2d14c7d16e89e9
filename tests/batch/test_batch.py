"""Batches through the real command: the same table however it is run, and whatever interrupts it."""

import contextlib
import io
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from helpers import COMMAND, KNOWN, brief, command, headline, save, simulated, thompson, two_looks, units
from pytest import approx
from scipy import stats

import seqinfer
from seqinfer.laws import sampled

BY = ("batch", "d.yaml", "all.csv", "--by", "trial")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def table(text):
    return pd.read_csv(io.StringIO(text))


def write_trials(count):
    z = np.random.default_rng(0).normal(1, 1, (count, 2)).round(3).clip(-2.7, [2.7, 9])
    frame = pd.DataFrame({"trial": np.arange(count).repeat(2), "z": z.ravel(), "information": [50, 100] * count})
    frame.to_csv("all.csv", index=False)
    save("d.yaml", two_looks())
    return frame


def wait_for(condition, process):
    for _ in range(6000):
        if condition():
            return
        assert process.poll() is None
        time.sleep(0.01)
    raise AssertionError("waited in vain")


def rows_kept(folder):
    journal = folder / "out.csv.journal"
    return journal.read_bytes().count(b"\n") - 1 if journal.exists() else 0


@pytest.mark.slow
def test_rows_equal_analyze_whatever_the_workers(folder):
    design = thompson(outcome=KNOWN, calibration={"draws": 5000})
    names = [f"{index}.csv" for index in (2, 0, 1)]
    for index, name in enumerate(names):
        simulated(design, 0.2, index).to_csv(name, index=False)
    alone, together = (
        command("batch", save("d.yaml", design), *names, "--jobs", jobs, "--format", "jsonl").stdout for jobs in (1, 2)
    )
    assert alone == together
    rows = [json.loads(line) for line in alone.splitlines()]
    assert [row["trial"] for row in rows] == names
    assert [(row["p_value"], row["estimate"], row["lower"], row["upper"]) for row in rows] == [
        headline(seqinfer.analyze(design, name)) for name in names
    ]


def test_trials_share_one_calibration():
    design = thompson(outcome=KNOWN, calibration={"draws": 1234})
    before = sampled._shared_draw.cache_info().misses
    for index in range(10):
        brief(design, simulated(design, 0.0, index))
    # A trial far from the null needs a wider sample, which others like it then share.
    assert sampled._shared_draw.cache_info().misses - before <= 3


def test_bad_trials_get_a_row_and_set_the_exit_code(folder):
    (folder / "in").mkdir()
    units().to_csv("in/good.csv")
    units()[:200].to_csv("in/short.csv")
    save("in/d.yaml", two_looks())
    save("in/bad.yaml", two_looks(test={"alpha": 5}))
    (folder / "in/m.csv").write_text(
        "trial,design,data\nA,d.yaml,absent.csv\nB,d.yaml,good.csv\nC,bad.yaml,good.csv\nD,d.yaml,short.csv\n"
    )
    rows = table(command("batch", "--manifest", "in/m.csv", exit_code=2).stdout)
    assert list(rows.status) == ["error", "followed", "error", "unfinished"]
    assert "absent.csv" in rows.error[0] and "test.alpha" in rows.error[2]
    command("batch", "in/d.yaml", "in/good.csv", "in/short.csv", exit_code=3)


@pytest.mark.slow
def test_adjustment_across_trials(folder):
    frame = write_trials(30)
    rows = table(command(*BY, "--adjust", "bh").stdout)
    assert rows.p_value[7] == approx(brief(two_looks(), frame[frame.trial == 7]).p_value)
    assert list(rows.adjusted_p_value) == approx(stats.false_discovery_control(rows.p_value), rel=1e-7)
    holm = table(command(*BY, "--adjust", "holm").stdout).sort_values("p_value")
    assert list(holm.adjusted_p_value) == approx(
        [min(1, max(holm.p_value.iloc[j] * (30 - j) for j in range(i + 1))) for i in range(30)], rel=1e-7
    )


@pytest.mark.slow
def test_resume_redoes_only_what_changed(folder):
    frame = write_trials(20)
    command(*BY, "-o", "out.csv")
    assert "--resume" in command(*BY, "-o", "out.csv", exit_code=2).stderr
    frame.assign(z=frame.z.mask(frame.index == 5, 0.123)).to_csv("all.csv", index=False)
    assert "19 were kept" in command(*BY, "-o", "out.csv", "--resume").stderr
    assert (folder / "out.csv").read_text() == command(*BY).stdout
    (folder / "out.csv").write_text("my notes")
    assert "--force" in command(*BY, "-o", "out.csv", "--resume", exit_code=2).stderr
    (folder / "out.csv").unlink()
    save("d.yaml", two_looks(test={"alpha": 0.01}))
    assert " 0 were kept" in command(*BY, "-o", "out.csv", "--resume").stderr


@posix
@pytest.mark.parametrize(("stop", "jobs"), [("SIGINT", "1"), ("SIGINT", "2"), ("SIGKILL", "2")])
@pytest.mark.slow
def test_interrupted_batch_loses_nothing(stop, jobs, folder):
    write_trials(1500)
    started = subprocess.Popen(
        [*COMMAND, *BY, "-o", "out.csv", "--jobs", jobs],
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts background jobs with this signal ignored, and children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: rows_kept(folder) > 20, started)
    started.send_signal(getattr(signal, stop))
    # The pipe closes only when the workers have gone too.
    assert "Traceback" not in started.communicate(timeout=60)[1]
    kept = rows_kept(folder)
    assert started.returncode in (130, -9) and kept < 1500 and not (folder / "out.csv").exists()
    assert f"{kept:,} were kept" in command(*BY, "-o", "out.csv", "--resume").stderr
    assert list(pd.read_csv("out.csv").trial) == list(range(1500))


@posix
@pytest.mark.slow
def test_full_disk_leaves_no_table_and_can_be_resumed(folder):
    import resource

    write_trials(60)
    full = command(
        *BY, "-o", "out.csv", exit_code=2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
    )
    assert "--resume" in full.stderr
    assert sorted(path.name for path in folder.iterdir()) == ["all.csv", "d.yaml", "out.csv.journal"]
    assert f"{rows_kept(folder)} were kept" in command(*BY, "-o", "out.csv", "--resume").stderr
    assert (folder / "out.csv").read_text() == command(*BY).stdout


def start_batch(*options, **settings):
    return subprocess.Popen([*COMMAND, *BY, "-o", "out.csv", *options], stderr=subprocess.PIPE, text=True, **settings)


@posix
@pytest.mark.slow
def test_a_live_run_keeps_its_journal_and_an_interrupted_force_can_be_resumed(folder):
    write_trials(600)
    (folder / "out.csv").write_text("an older table")
    with start_batch("--force") as first:
        wait_for(lambda: rows_kept(folder) > 20, first)
        first.send_signal(signal.SIGSTOP)
        try:
            kept = (folder / "out.csv.journal").read_bytes()
            for option in ("--resume", "--force"):
                assert "another run is writing" in command(*BY, "-o", "out.csv", option, exit_code=2).stderr
            assert (folder / "out.csv.journal").read_bytes() == kept
        finally:
            first.kill()
    command(*BY, "-o", "out.csv", "--resume")
    assert len(pd.read_csv("out.csv")) == 600


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler's address and process, and two workers' processes, all on this machine."""
    import distributed

    elsewhere = tmp_path_factory.mktemp("workers")
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            arguments = (sys.executable, "-m", "dask", *arguments, *local)
            process = stack.enter_context(subprocess.Popen(arguments, stderr=subprocess.DEVNULL, cwd=elsewhere))
            stack.callback(process.kill)
            return process

        listing = elsewhere / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", listing)
        wait_for(lambda: listing.exists() and listing.read_text().rstrip().endswith("}"), scheduler)
        address = json.loads(listing.read_text())["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, scheduler, workers


@pytest.mark.slow
def test_cluster_gives_the_same_table_though_a_worker_dies(folder, cluster):
    address, _, workers = cluster
    write_trials(1500)
    with start_batch("--scheduler", address) as running:
        wait_for(lambda: rows_kept(folder) > 100, running)
        workers[0].kill()
        assert rows_kept(folder) < 1500
        assert running.wait(timeout=200) == 0
    study = ("simulate", "d.yaml", "--trials", 120, "--format", "json")
    assert command(*study, "--scheduler", address).stdout == command(*study).stdout
    assert (folder / "out.csv").read_text() == command(*BY).stdout


@pytest.mark.parametrize(("lost", "said"), [("workers", "no workers for 5 seconds"), ("scheduler", "was lost")])
@pytest.mark.slow
def test_a_lost_cluster_ends_the_run_with_its_rows_kept(lost, said, folder, cluster):
    address, scheduler, workers = cluster
    write_trials(1500)
    impatient = "import seqinfer.cli, seqinfer.workers; seqinfer.workers.PATIENCE_SECONDS = 5; seqinfer.cli.main()"
    arguments = [sys.executable, "-c", impatient, *BY, "-o", "out.csv", "--scheduler", address]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as running:
        try:
            wait_for(lambda: rows_kept(folder) > 20, running)
            for process in workers if lost == "workers" else [scheduler]:
                process.kill()
            messages = running.communicate(timeout=90)[1]
        finally:
            running.kill()
    assert said in messages and "--resume" in messages and "Traceback" not in messages, messages
    assert ("lost every worker" in messages) == (lost == "workers")
    assert running.returncode == 70
    assert f"{rows_kept(folder):,} were kept" in command(*BY, "-o", "out.csv", "--resume").stderr


def test_several_columns_split_a_file_and_each_gets_a_column(folder):
    lines = ["site,method,z,information", "a,x,3,50", "b,x,1,50", "a,=y,1,50", "b,x,2.5,100", "a,=y,1,100"]
    (folder / "t.csv").write_text("\n".join(lines))
    table = command("batch", save("d.yaml", two_looks(data={})), "t.csv", "--by", "site", "--by", "method").stdout
    rows = pd.read_csv(io.StringIO(table), dtype=str).to_dict("records")
    assert list(rows[0])[-2:] == ["site", "by_method"]
    assert [(row["trial"], row["by_method"], row["stage"]) for row in rows] == [
        ("a / x", "x", "1"),
        ("b / x", "x", "2"),
        ("a / =y", "'=y", "2"),
    ]

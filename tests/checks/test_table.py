"""The checks together: in every output, and on whole families of simulated trials."""

import subprocess
import sys

import pytest
from helpers import ROOT, binomial_bound, command, looks, sample, save, stages, strict_json

import seqinfer
from benchmarks.broken import scenarios
from benchmarks.broken.study import verdicts

NAMES = [
    "allocation",
    "order",
    "steady baseline",
    "equal variances",
    "skew",
    "dispersion",
    "independence",
    "sample size",
]
BY_NAME = {each.name: each for each in (*scenarios.STOPPING, *scenarios.SOUND)}


@pytest.mark.parametrize("name", ["musec", "horizontal", "survival", "thompson"])
def test_every_result_lists_every_check_and_the_samples_pass_them(name):
    result = seqinfer.analyze(*sample(name), draws=2000)
    assert [each.name for each in result.checks] == NAMES
    assert [each for each in result.checks if each.in_doubt or not each.detail] == []


@pytest.mark.slow
def test_a_doubt_shows_under_the_verdict_in_the_report_in_a_batch_and_in_the_exit_code(folder):
    save("d.yaml", looks([120], outcome={"type": "count"}))
    stages(n=[60, 60], events=[120, 168]).to_csv("d.csv", index=False)
    verdict, doubt, *_ = command("analyze", "d.yaml", "d.csv", "--report", "r.html").stdout.split("\n\n")
    assert "rests on the Poisson variance" in " ".join(verdict.split())
    assert doubt.startswith("Dispersion, doubtful")
    assert all(f"<td>{name}</td>" in (folder / "r.html").read_text() for name in NAMES)
    command("analyze", "d.yaml", "d.csv", "--fail-on-warning", exit_code=3)
    command("analyze", *sample("musec"), "--fail-on-warning")
    row = strict_json(command("batch", "d.yaml", "d.csv", "--format", "jsonl", "--fail-on-warning", exit_code=3).stdout)
    assert (row["decision"], row["caveat"]) == ("reject", "The rejection rests on the Poisson variance.")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "the same ramp, the mean rises 0.5 sd",
        "ratio of means, 4 to 1, sds 2 and 1",
        "parallel lines, 4 to 1, sds 1.5 and 1",
        "parallel lines, counts with twice",
        "exponential model, gamma times with cv 1.4",
    ],
)
@pytest.mark.slow
def test_size_holds_where_the_usual_test_breaks(name):
    counts, bound = verdicts(BY_NAME[name], range(300)), 300 * (0.05 + binomial_bound(0.05, 300))
    assert counts["rejected"] < bound < counts["ordinary rejected"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["means, 1 to 1 by coin tosses", "means, 2 to 1", "Poisson counts"])
@pytest.mark.slow
def test_sound_trials_are_seldom_warned(name):
    assert verdicts(BY_NAME[name], range(200))["warned"] <= 10


def test_the_simulators_import_nothing_from_the_analysis():
    program = "import sys, benchmarks.broken.scenarios; sys.exit('seqinfer' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0

"""The command as a pipeline meets it: outputs, exit codes, locks and reports."""

import csv
import dataclasses
import hashlib
import io
import json
import os
import re
import subprocess
import sys

import jsonschema
import pandas as pd
import pytest
import yaml
from helpers import COMMAND, KNOWN, ROOT, command, sample, save, simulated, strict_json, thompson, two_looks, units

import seqinfer

NAMES = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))
LABELS = ["=1+1", "<b>", "[red]", "a|b*\x1b[2J"]


@pytest.fixture
def trial(folder):
    units(effect=0.25, seed=1).to_csv("t.csv", index=False)
    return save("d.yaml", two_looks()), "t.csv"


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_nothing_heavy(flag):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "seqinfer", flag], capture_output=True, text=True, check=True
    )
    assert "seqinfer" in done.stdout
    assert not {"numpy", "pandas", "scipy", "pydantic"} & {
        line.split("|")[-1].strip() for line in done.stderr.splitlines()
    }


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_sample_gives_one_plain_screen_and_a_report(name, folder):
    policy = ["--policy", f"{ROOT}/configs/own_policy.py:urn"] * (name == "own-policy")
    text = command("analyze", *sample(name), *policy, "--draws", 2000, "--report", "r.html", "--plots", "plots").stdout
    lines = text.splitlines()
    assert re.match("(DO NOT )?REJECT the null hypothesis( for [a-z, ]+)?: p = ", lines[2])
    assert max(map(len, lines)) <= 80 and len(lines) <= 40 and text.isascii() and "\x1b" not in text
    page = (folder / "r.html").read_text()
    plots = len(list((folder / "plots").glob("*.svg")))
    assert page.count('src="data:image/svg+xml') == page.count("src=") == plots >= 2
    assert (
        lines[2] in page and ("Maurer W" if name == "endpoints" else "arXiv:2305.00403") in page and "href" not in page
    )


@pytest.mark.slow
def test_json_is_strict_matches_its_schema_and_the_api_and_repeats_exactly(folder):
    design, data = sample("thompson")
    first, second = (
        command("analyze", design, data, "--format", "json", "--draws", 5000, "--report", name).stdout for name in "ab"
    )
    assert first == second and (folder / "a").read_bytes() == (folder / "b").read_bytes()
    result = strict_json(first)
    jsonschema.validate(result, strict_json(command("schema", "result").stdout))
    assert result == seqinfer.analyze(design, data, draws=5000).to_dict()
    hashes = [result["provenance"][key] for key in ("design_sha256", "data_sha256")]
    assert hashes == [hashlib.sha256(path.read_bytes()).hexdigest() for path in (design, data)]
    assert (
        seqinfer.analyze(design, data, draws=5000, seed=2).effect != seqinfer.analyze(design, data, draws=5000).effect
    )


def test_api_takes_a_dict_and_a_frame_and_gives_a_frozen_result():
    design, data = sample("musec")
    result = seqinfer.analyze(yaml.safe_load(design.read_text()), pd.read_csv(data))
    assert result.effect == seqinfer.analyze(design, data).effect
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.p_value = 0.5
    assert "<table>" in result._repr_html_()


@pytest.mark.slow
def test_exit_codes(trial):
    command("analyze", *trial, "--expect", "reject", "--strict")
    assert "--expect" in command("analyze", *trial, "--expect", "do-not-reject", exit_code=1).stderr
    assert "nothing.csv" in command("analyze", "d.yaml", "nothing.csv", exit_code=2).stderr
    command("analyze", *trial, "--format", "xml", exit_code=2)
    short = command("analyze", "d.yaml", "-", "--format", "json", input=units()[:200].to_csv(), exit_code=3)
    assert (strict_json(short.stdout)["decision"], "--allow-deviations" in short.stderr) == (None, True)
    command("analyze", "d.yaml", "-", "--allow-deviations", input=units()[:200].to_csv())
    assert (
        "200 rows" in command("analyze", "d.yaml", "-", "--strict", input=units(effect=1).to_csv(), exit_code=3).stderr
    )


def test_a_failed_solver_exits_70(trial):
    program = "import seqinfer.numerics as n, seqinfer.cli as c; n.special.ndtri_exp = lambda x: float('nan'); c.main()"
    done = subprocess.run([sys.executable, "-c", program, "analyze", *trial], capture_output=True, text=True)
    assert (done.returncode, done.stdout, "could not be computed" in done.stderr) == (70, "", True)


@pytest.mark.slow
def test_nothing_is_overwritten_unasked(trial, folder):
    (folder / "out.txt").write_text("mine")
    assert "--force" in command("analyze", *trial, "-o", "out.txt", exit_code=2).stderr
    assert (folder / "out.txt").read_text() == "mine"
    assert "also an input" in command("analyze", *trial, "-o", "t.csv", "--force", exit_code=2).stderr
    command("analyze", *trial, "-o", "out.txt", "--force", "--plots", ".", "--plot-format", "png")
    assert "REJECT" in (folder / "out.txt").read_text() and (folder / "power.png").read_bytes()[1:4] == b"PNG"
    command("analyze", *trial, "--plots", ".", "--plot-format", "png", exit_code=2)


@pytest.mark.slow
def test_lock_holds_the_meaning_and_not_the_spelling(trial, folder):
    command("lock", "d.yaml", "-o", "d.lock")
    locked = yaml.safe_load((folder / "d.lock").read_text())
    assert (locked["lock_version"], locked["seqinfer"], locked["design"]["calibration"]["seed"]) == (
        1,
        seqinfer.__version__,
        1,
    )
    assert locked["planned_critical_values"]["z"] == pytest.approx([2.797, 1.977], abs=1e-3)
    respelt = yaml.safe_dump(two_looks(test={"alpha": "5e-2"}, name="Retitled"), sort_keys=False)
    (folder / "same.yaml").write_text(f"# A comment\n{respelt}")
    done = command("analyze", "same.yaml", "t.csv", "--lock", "d.lock", "--format", "json")
    assert strict_json(done.stdout)["provenance"]["analysis_sha256"] == locked["sha256"]
    changed = command(
        "analyze",
        save("new.yaml", two_looks(test={"alpha": 0.1})),
        "t.csv",
        "--lock",
        "d.lock",
        "--seed",
        7,
        exit_code=3,
    )
    assert (
        "test.alpha: locked as 0.05, now 0.1" in changed.stderr
        and "calibration.seed" in changed.stderr
        and not changed.stdout
    )
    (folder / "d.lock").write_text((folder / "d.lock").read_text().replace("alpha: 0.05", "alpha: 0.1"))
    assert "was edited" in command("analyze", "new.yaml", "t.csv", "--lock", "d.lock", exit_code=3).stderr
    assert "not a lock file" in command("analyze", *trial, "--lock", "d.yaml", exit_code=2).stderr


@pytest.mark.slow
def test_labels_stay_text_in_every_output(folder):
    design = thompson(
        40, outcome=KNOWN, design={"batches": 3}, data={"arms": LABELS}, calibration={"draws": 500}, name="<i>$x^$</i>"
    )
    data = simulated(design, 0.5)
    data.to_csv("t.csv", index=False)
    files = save("d.yaml", design), "t.csv"
    for text in (command("analyze", *files, "--report", "r.html").stdout, command("check", *files).stdout):
        assert all(label in text for label in LABELS[:3]) and "\x1b" not in text
    markdown = command("analyze", *files, "--format", "markdown").stdout
    assert all(escaped in markdown for escaped in (r"\<b\>", r"\[red\]", r"a\|b\*")) and "<i>" not in markdown
    for page in ((folder / "r.html").read_text(), seqinfer.analyze(*files)._repr_html_()):
        assert "&lt;b&gt;" in page and "<b>" not in page and "<i>" not in page
    assert [arm["label"] for arm in json.loads(command("analyze", *files, "--format", "json").stdout)["arms"]] == LABELS
    pd.concat([data.assign(site=label) for label in LABELS]).to_csv("sites.csv", index=False)
    table = csv.DictReader(io.StringIO(command("batch", "d.yaml", "sites.csv", "--by", "site").stdout))
    assert [row["trial"] for row in table][:3] == ["'=1+1", "<b>", "[red]"]
    assert "'[red]'" in command("analyze", save("e.yaml", two_looks(data={})), "t.csv", exit_code=2).stderr


@pytest.mark.slow
@pytest.mark.long
def test_sample_data_can_be_remade(folder):
    subprocess.run([sys.executable, ROOT / "sample_data/remake.py", folder], check=True)
    assert {path.stem for path in folder.iterdir()} == set(NAMES) - {"musec", "bhat"}
    for path in folder.iterdir():
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(ROOT / "sample_data" / path.name))


@pytest.mark.parametrize(
    ("arguments", "exit_code"),
    [
        (["--help"], 0),
        (["--version"], 0),
        (["analyze"], 2),
        (["analyze", "no.yaml", "no.csv"], 2),
        (["init", "batched-bandit"], 0),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_closed_pipe_does_not_change_the_exit_code(arguments, exit_code):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as closed:
        assert subprocess.run([*COMMAND, *arguments], stdout=closed, stderr=closed).returncode == exit_code

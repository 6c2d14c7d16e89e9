"""The manual's examples run, and it covers every command, option and key."""

import dataclasses
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer
import yaml
from helpers import ROOT, command, sample

import seqinfer
from seqinfer.batch.table import COLUMNS
from seqinfer.cli import app
from seqinfer.spec.fields import all_sections
from seqinfer.spec.json_schema import design_schema

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WALK_THROUGHS = ("clinical-trial", "ab-test", "bandit")
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e-\d+)?")
needs_bash = pytest.mark.skipif(not shutil.which("bash"), reason="the examples are shell commands")


def text_of(*names):
    return "\n".join((ROOT / "docs" / f"{name}.md").read_text() for name in names)


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shell(script, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-c", script], env=os.environ | {"PATH": path} | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def is_printed(line, printed, simulated):
    """Simulated figures differ between processors, by up to their Monte Carlo error."""
    if not simulated:
        return line in printed.splitlines()
    words, figures = (NUMBER.sub("#", line).split(), list(map(float, NUMBER.findall(line))))
    alike = (each for each in printed.splitlines() if NUMBER.sub("#", each).split() == words)
    return any(list(map(float, NUMBER.findall(each))) == pytest.approx(figures, abs=0.008) for each in alike)


@pytest.fixture
def clone(folder):
    for name in ("configs", "sample_data"):
        shutil.copytree(ROOT / name, name)


@needs_bash
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page, "(?:sh|python|yaml)")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_examples_run(page, clone):
    printed = shell("".join(examples(page, "sh")))
    if page.stem in WALK_THROUGHS:
        shown = [line for block in examples(page, "text") for line in block.splitlines() if line]
        missing = [line for line in shown if not is_printed(line, printed, simulated=page.stem == "bandit")]
        assert shown and missing == []
    for program in examples(page, "python"):
        subprocess.run([sys.executable, "-c", program], check=True)
    for design in examples(page, "yaml"):
        assert seqinfer.calibrate(yaml.safe_load(design), draws=1000).power.effects


def test_readme_shows_what_is_printed():
    assert command("analyze", *sample("musec")).stdout.startswith(examples(PAGES[0], "text")[0])


@needs_bash
@pytest.mark.parametrize(("lines", "verdict"), [(None, "**REJECT"), (3, "NO DECISION")], ids=["finished", "unfinished"])
@pytest.mark.slow
def test_workflow_keeps_its_records(lines, verdict, folder):
    design, data = sample("musec")
    shutil.copy(design, "design.yaml")
    (folder / "data.csv").write_text("".join(data.read_text().splitlines(keepends=True)[:lines]))
    command("lock", "design.yaml", "-o", "design.lock")
    steps = yaml.safe_load((ROOT / "docs/workflow.yml").read_text())["jobs"]["analyse"]["steps"]
    # As on GitHub, a step after a failure runs only if it has a condition.
    script = [
        f"if {'true' if 'if' in step else '[ ! -e failed ]'}; then {step['run']} || touch failed; fi"
        for step in steps
        if step.get("run", "").startswith("seqinfer")
    ]
    shell("\n".join(script), GITHUB_STEP_SUMMARY="summary.md")
    assert (folder / "failed").exists() == bool(lines)
    assert verdict in (folder / "summary.md").read_text()
    assert all((folder / name).exists() for name in steps[-1]["with"]["path"].split())


def test_every_command_option_key_and_field_is_documented():
    commands = typer.main.get_command(app).commands
    options = {
        name
        for each in commands.values()
        for parameter in each.params
        for name in parameter.opts
        if name.startswith("--")
    }
    # Making the schema loads every section that the catalogue names.
    design_schema()
    sections = [section for section in all_sections() if section.__module__.startswith("seqinfer.")]
    keys = {key for section in sections for key in section.model_fields} - {"version", "name", "a", "b"}
    wanted = [
        ({f"seqinfer {name}" for name in commands} | options, text_of("commands")),
        ({f"`{key}`" for key in keys}, text_of("design-file", "data")),
        ({f"`{field.name}`" for field in dataclasses.fields(seqinfer.Result)}, text_of("results")),
        ({f"`{column}`" for column in COLUMNS}, text_of("pipelines")),
    ]
    assert [word for words, text in wanted for word in words if word not in text] == []


def test_links_and_the_papers_table_point_at_things_that_exist():
    links = [page.parent / target for page in PAGES for target in re.findall(r"\]\(([^)#]+)", page.read_text())]
    assert [link for link in links if not link.exists()] == []
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("*.py"))
    assert [name for name in re.findall(r"`(test_\w+)`", text_of("paper")) if f"def {name}(" not in tests] == []
    for module, name in re.findall(r"`(\S+\.py): (\w+)`", text_of("paper")):
        assert re.search(rf"(def|class) {name}\b", (ROOT / "seqinfer" / module).read_text())

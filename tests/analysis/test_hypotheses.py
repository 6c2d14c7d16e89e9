"""Several hypotheses in one design file."""

import copy
import csv
import io

import jsonschema
import numpy as np
import pandas as pd
import pytest
from helpers import (
    GREATER,
    SPENDING,
    SURVIVAL,
    TWO_ARMS,
    binomial_bound,
    command,
    events,
    looks,
    sample,
    save,
    strict_json,
    units,
)
from pytest import approx
from scipy import stats

import seqinfer
from seqinfer.spec.family import load_file

SIZES = [100, 200, 300]


def node(name, share, passes, sizes=SIZES, **sections):
    return {
        "share": share,
        "passes": passes,
        "design": {"type": "group-sequential", "looks": sizes, "boundary": SPENDING},
        "outcome": SURVIVAL,
        "data": {"where": {"endpoint": name}},
        "test": {"alternative": "greater"},
        **sections,
    }


def two(share=0.4, **changes):
    hypotheses = {"pfs": node("pfs", share, {"os": 1}), "os": node("os", 1 - share, {"pfs": 1}) | changes}
    return {"alpha": 0.025, "hypotheses": hypotheses}


def data(**paths):
    return pd.concat(events(z, SIZES).assign(endpoint=name) for name, z in paths.items())


def bound(level, look):
    design = looks(SIZES, design={"boundary": SPENDING}, outcome=SURVIVAL, test=GREATER | {"alpha": level})
    return seqinfer.calibrate(design).design.upper[look]


def test_maurer_and_bretzs_example():
    # Their section 4, at the second of three looks: the nominal p-values, and the repeated ones that they print.
    nominal = {"h1": (0.0062, 0.0002), "h2": (0.017, 0.0035), "h3": (0.009, 0.002), "h4": (0.13, 0.06)}
    edges = {
        "h1": (0.5, {"h2": 0.5, "h3": 0.5}),
        "h2": (0.5, {"h1": 0.5, "h4": 0.5}),
        "h3": (0, {"h2": 1}),
        "h4": (0, {"h1": 1}),
    }
    design = {"alpha": 0.025, "hypotheses": {name: node(name, *edge) for name, edge in edges.items()}}
    result = seqinfer.analyze(design, data(**{name: stats.norm.isf(p) for name, p in nominal.items()}), interim=True)
    assert [each.p_value for each in result.hypotheses.values()] == approx([0.0024, 0.0172, 0.0117, 0.1285], abs=1e-4)
    assert [each.decision for each in result.hypotheses.values()] == ["reject"] * 3 + ["continue"]
    assert result.decision == "continue" and result.hypotheses["h4"].level == 0.025
    assert result.hypotheses["h4"].interim.next_look.z.upper == approx(bound(0.025, 2))


@pytest.mark.parametrize(("margin", "decision"), [(1e-4, "reject"), (-1e-4, "do-not-reject")])
def test_a_hypothesis_is_rejected_just_when_it_crosses_the_bound_of_the_level_that_it_holds(margin, decision):
    alone = seqinfer.analyze(two(), data(pfs=[0, 0, 0], os=[0, 0, bound(0.015, 2) + margin])).hypotheses["os"]
    helped = seqinfer.analyze(two(), data(pfs=[0, 4], os=[0, 0, bound(0.025, 2) + margin])).hypotheses["os"]
    assert (alone.decision, alone.level, helped.decision, helped.level) == (decision, 0.015, decision, 0.025)
    assert (helped.effect.lower > 1) == (decision == "reject")


def test_an_earlier_look_counts_once_alpha_arrives():
    result = seqinfer.analyze(two(1), data(pfs=[0, 1, 2.5], os=[0, 2.7, 1.0]))
    own = result.hypotheses["os"]
    assert (own.decision, own.stage) == ("reject", 3) and own.effect.lower > 1
    assert [(step.rejected, step.level, step.levels_after) for step in result.alpha_flow] == [
        ("pfs", 0.025, {"os": 0.025}),
        ("os", 0.025, {}),
    ]
    assert result.warnings == ()


def test_numbered_stages_let_a_hypothesis_sit_out_a_look():
    late = pd.DataFrame({"endpoint": "os", "stage": [3], "z": [3.0], "events": [300]})
    result = seqinfer.analyze(
        two(design={"type": "group-sequential", "looks": [300]}), pd.concat([data(pfs=[0, 2.6, 1]), late])
    )
    assert [each.stage for each in result.hypotheses.values()] == [3, 3]


def test_data_that_end_early():
    assert seqinfer.analyze(two(), data(pfs=[1], os=[1])).decision is None
    stopped = seqinfer.analyze(two(), data(pfs=[1, 4], os=[1, 1]))
    assert (stopped.decision, stopped.hypotheses["os"].decision) == ("reject", "do-not-reject")
    assert "taken to have stopped" in stopped.warnings[0]


def test_each_hypothesis_reads_the_same_lines_in_its_own_way():
    rows = units(effect=0.4).assign(harm=np.arange(400) % 8 < 2, age=np.arange(400) % 5)
    shared = {"design": {"type": "group-sequential", "looks": [200, 400], "boundary": SPENDING}}
    hypotheses = {
        "gain": shared | {"share": 1, "passes": {"safe": 1}, "data": TWO_ARMS, "outcome": {"covariates": ["age"]}},
        "safe": {
            "design": shared["design"] | {"margin": 0.12, "combination": "inverse-normal"},
            "data": TWO_ARMS | {"columns": {"outcome": "harm"}},
            "outcome": {"type": "binary"},
            "test": {"alternative": "less"},
        },
    }
    result = seqinfer.analyze({"alpha": 0.05, "hypotheses": hypotheses}, rows)
    assert [each.decision for each in result.hypotheses.values()] == ["reject", "reject"]
    assert result.hypotheses["safe"].effect.naive == 0


def test_the_hash_follows_the_meaning():
    reordered = two()
    reordered["hypotheses"] = dict(reversed(reordered["hypotheses"].items()))
    hashes = [
        load_file(each).spec.sha256
        for each in (two(), reordered, load_file(two()).spec.plain(), two(0.5), two(passes={}))
    ]
    assert hashes[0] == hashes[1] == hashes[2] and len(set(hashes)) == 3


def test_each_is_planned_at_its_first_share():
    design = two(plan={"power": 0.9, "effect": 1.4})
    found = seqinfer.plan(design)
    alone = copy.deepcopy(design["hypotheses"]["os"])
    alone = {key: alone[key] for key in ("design", "outcome", "plan")} | {"test": GREATER | {"alpha": 0.015}}
    assert list(found.hypotheses) == ["os"] and found.hypotheses["os"].max_n == seqinfer.plan(alone).max_n
    calibrated = seqinfer.calibrate(found.design_file).hypotheses
    assert calibrated["os"].design.looks == found.design.looks and calibrated["pfs"].test.alpha == 0.01


@pytest.mark.slow
def test_simulated_family_wise_error_when_one_hypothesis_is_false():
    trials = 200
    design = two() | {"alpha": 0.2}
    scenario = seqinfer.simulate(design, trials=trials, effects=[(2.5, 1)]).scenarios[0]
    assert scenario.rejection_of_each["pfs"].value == 1
    assert scenario.false_rejection.value == approx(0.2, abs=binomial_bound(0.2, trials))


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (two(share=0.9) | {"design": {"type": "group-sequential"}}, "design: unknown key. With hypotheses"),
        ({"hypotheses": two()["hypotheses"]}, "alpha: is required"),
        (two(passes={"pfss": 1}), "Did you mean 'pfs'"),
        (two(passes={"os": 1}), "is no other hypothesis"),
        (two(test={"alpha": 0.01}), "hypotheses.os.test.alpha: is set by the graph"),
        (two(outcome={"type": "survivl"}), "hypotheses.os.outcome.type"),
        (two(design={"type": "horizontal-boundary", "n": 9, "boundary": 1}, outcome={}), "cannot share alpha"),
        (two(data={"where": {"endpoint": "orr"}}), "for the hypothesis 'os'"),
        ({"alpha": 0.05, "hypotheses": {"a": node("a", 0.7, {}), "b": node("b", 0.7, {})}}, "add up to 1.4"),
        (
            {"alpha": 0.05, "hypotheses": {"a": node("a", 1, {}), "b": node("b", 0, {"a": 1})}},
            "could never be rejected",
        ),
    ],
)
def test_faults_are_named(design, words):
    with pytest.raises(seqinfer.InputError, match=words):
        seqinfer.analyze(design, data(pfs=[1], os=[1]))


@pytest.mark.slow
def test_one_lock_one_report_and_one_table(folder):
    design = two()
    design["hypotheses"]["<b>os"] = design["hypotheses"].pop("os")
    design["hypotheses"]["pfs"]["passes"] = {"<b>os": 1}
    save("design.yaml", design)
    rows = data(pfs=[1, 4], os=[1, 1, 1])
    pd.concat(
        [rows.assign(site="A"), rows.assign(site="B", z=0)[:1], data(pfs=[0], os=[0]).assign(site="B")[1:]]
    ).to_csv("sites.csv", index=False)
    rows.to_csv("data.csv", index=False)
    command("lock", "design.yaml", "-o", "design.lock")
    options = ["--lock", "design.lock", "--format", "json", "--expect", "pfs=reject", "--fail-on-warning"]
    result = strict_json(command("analyze", "design.yaml", "data.csv", *options, "--report", "page.html").stdout)
    jsonschema.validate(result, strict_json(command("schema", "result").stdout))
    page = (folder / "page.html").read_text()
    assert "Where the alpha went" in page and "<b>os" not in page and page.count("data:image/svg") == 5
    table = list(
        csv.DictReader(io.StringIO(command("batch", "design.yaml", "sites.csv", "--by", "site", "--interim").stdout))
    )
    assert [(row["decision"], row["rejected"]) for row in table] == [("reject", "pfs"), ("continue", "")]
    assert "It starts with 0.4 of alpha" in command("check", "design.yaml", "data.csv").stdout

    design["hypotheses"]["pfs"]["share"] = 0.3
    assert (
        "pfs.share: locked as 0.4"
        in command("analyze", save("other.yaml", design), "data.csv", *options, exit_code=3).stderr
    )
    files = sample("endpoints")
    assert "is no hypothesis" in command("analyze", *files, "--expect", "dfs=reject", exit_code=2).stderr


def test_an_error_in_a_hypothesis_has_its_line(folder):
    text = sample("endpoints")[0].read_text().replace("looks: [400]", "looks: [400, 300]")
    (folder / "design.yaml").write_text(text)
    line = next(number for number, each in enumerate(text.splitlines(), 1) if "400, 300" in each)
    with pytest.raises(seqinfer.InputError, match=f"line {line}: hypotheses.response.design.looks"):
        seqinfer.calibrate("design.yaml")


def gated():
    """One look at response, which has no alpha until survival is rejected."""
    hypotheses = {"os": node("os", 1, {"response": 1}), "response": node("response", 0, {}, [100])}
    return {"alpha": 0.025, "hypotheses": hypotheses}


@pytest.mark.parametrize(("z", "decision"), [(4.0, "continue"), (1.0, "do-not-reject")])
def test_a_finished_hypothesis_stays_open_while_alpha_could_still_reach_it(z, decision):
    result = seqinfer.analyze(gated(), data(os=[1.0], response=[z]), interim=True)
    assert result.hypotheses["response"].decision == decision


def test_a_hypothesis_may_have_its_first_look_after_the_others():
    design = two(design={"type": "group-sequential", "looks": [100, 200], "boundary": SPENDING})
    first = seqinfer.analyze(design, data(pfs=[1.0]), interim=True)
    assert first.hypotheses["os"].decision == "continue" and "no look yet" in first.warnings[0]
    with pytest.raises(seqinfer.InputError, match="no line has 'os'"):
        seqinfer.analyze(design, data(pfs=[1.0]))
    lines = pd.concat([data(pfs=[1.0, 1.0]), data(os=[4.5]).assign(stage=2)])
    assert seqinfer.analyze(design, lines, interim=True).hypotheses["os"].stage == 2
    with pytest.raises(seqinfer.InputError, match="stage 1 is absent"):
        seqinfer.analyze(two(), lines, interim=True)

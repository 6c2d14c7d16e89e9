"""Against rpact's and survival's stored answers. tests/reference/rpact_answers.R made them."""

import json
import math

import pandas as pd
import pytest
from helpers import ROOT, looks
from pytest import approx

import seqinfer

ANSWERS = json.loads((ROOT / "tests/reference/rpact_answers.json").read_text())


def name_of(trial):
    return f"{trial['design']['design']['boundary']['family']}-{trial['design']['outcome']['type']}"


def differences(trial):
    """Our figures minus rpact's. Effects are in standard errors."""
    result = seqinfer.analyze(trial["design"] | {"power": {"effects": []}}, pd.DataFrame(trial["data"]))
    effect, last = result.effect, result.looks[-1]
    scale = math.log if effect.measure == "hazard-ratio" else float
    interval = effect.two_sided or effect

    def worst(ours, theirs):
        return max(abs(scale(a) - scale(b)) for a, b in zip(ours, theirs, strict=True)) * math.sqrt(last.information)

    bounds = result.design.lower if result.test.alternative == "less" else result.design.upper
    found = {
        "stage": abs(result.statistic.stage - trial["stage"]),
        "z": abs(result.statistic.z - trial["z"]),
        "bounds": max(abs(abs(ours) - theirs) for ours, theirs in zip(bounds, trial["bounds"], strict=True)),
    }
    # After a stop at the first look, rpact's two-sided p-value is one-sided.
    found["p"] = abs(result.p_value - trial["p_value"] * (2 if trial["stage"] == 1 and effect.two_sided is None else 1))
    # It also drops a hazard ratio's margin there.
    if not (trial["stage"] == 1 and "margin" in trial["design"]["design"]):
        found["effect"] = worst(
            [effect.estimate, interval.lower, interval.upper], [trial["estimate"], *trial["interval"]]
        )
    if trial["repeated_p"] and not trial["design"]["design"].get("futility", {}).get("binding"):
        found["repeated p"] = abs(last.repeated_p_value - trial["repeated_p"])
        found["repeated interval"] = worst([last.repeated_lower, last.repeated_upper], trial["repeated_interval"])
    return found


# rpact's integration and root finding are good to about 1e-5. The wider tolerances are the conventions that
# docs/validation.md lists.
CLOSE = {
    "stage": 0,
    "z": 1e-8,
    "bounds": 1e-5,
    "p": 1e-5,
    "effect": 1e-4,
    "repeated p": 1e-5,
    "repeated interval": 1e-5,
}
TOLERANCES = {
    "survival": CLOSE,
    "continuous": CLOSE,
    "binary": CLOSE | {"p": 1e-4, "effect": 0.2, "repeated interval": 0.4},
}


@pytest.mark.parametrize("trial", ANSWERS["trials"], ids=name_of)
@pytest.mark.slow
def test_agrees_with_rpact(trial):
    tolerances = TOLERANCES[trial["design"]["outcome"]["type"]]
    assert {name: value for name, value in differences(trial).items() if value > tolerances[name]} == {}


@pytest.mark.parametrize("kind", ["plain", "stratified"])
def test_log_rank_agrees_with_survdiff(kind):
    answers = ANSWERS["log_rank"]
    data, start = pd.DataFrame(answers["units"]), pd.Timestamp("2020-01-01")
    data["entry"] = start + pd.to_timedelta(data.entry, unit="D")
    cutoff = (start + pd.Timedelta(days=answers["cutoff"])).date().isoformat()
    design = looks([60], design={"cutoffs": [cutoff]}, outcome={"type": "survival"}, data={"arms": [0, 1]})
    result = seqinfer.analyze(design, data if kind == "stratified" else data.drop(columns="stratum"))
    assert [result.statistic.score, result.statistic.information] == approx(answers[kind], rel=1e-8)
    assert result.protocol.status == "overrun"
    if kind == "stratified":
        assert math.log(result.effect.cox) == approx(answers["cox"], abs=1e-6)

"""`plan`, for each type of design."""

import numpy as np
import pytest
import yaml
from helpers import (
    BINARY,
    GREATER,
    KNOWN,
    SPENDING,
    SURVIVAL,
    TWO_ARMS,
    binomial_bound,
    command,
    horizontal,
    looks,
    reference,
    sample,
    save,
    strict_json,
    thompson,
    walks,
)
from pytest import approx

import seqinfer


def unsized(effect, outcome, design=None, plan=None, **sections):
    keys = {"type": "group-sequential", "looks": {"fractions": [0.5, 1]}, "boundary": SPENDING, **(design or {})}
    target = {"power": 0.9, "effect": effect, **(plan or {})}
    return {"design": keys, "outcome": outcome, "test": GREATER, "plan": target, **sections}


ONE = {"one_sample": True}
AS_IN_RPACT = {
    "students_t": unsized(4, {}, plan={"sd": 5}),
    "two_to_one": unsized(1, {"sd": 5}, {"allocation": 2 / 3}),
    "one_mean": unsized(1, {"sd": 3}, plan=ONE),
    "risk_margin": unsized(0, BINARY, {"margin": -0.1}, power={"control_mean": 0.7}),
    "risk_ratio": unsized(1.1, BINARY | {"measure": "ratio"}, {"margin": 0.8}, power={"control_mean": 0.4}),
    "one_rate": unsized(0.27, BINARY, {"margin": 0.2}, ONE),
    "events": unsized(1.5, SURVIVAL, {"allocation": 2 / 3}),
}


@pytest.mark.parametrize("name", AS_IN_RPACT)
def test_sizes_agree_with_rpact(name):
    found = seqinfer.plan(AS_IN_RPACT[name])
    wanted = reference("protocol")["sizes"][name]
    ours = {"max_n": found.max_n, "alternative": found.expected_n.alternative}
    assert {key: ours[key] for key in wanted} == approx(wanted, rel=1e-5)


def test_stopping_chances_and_expected_sizes_obey_nonbinding_futility():
    design = {"looks": {"fractions": [0.3, 0.6, 1]}, "futility": {"bounds": [0, 0.8]}}
    found = seqinfer.plan(unsized(0.3, KNOWN, design))
    sizes = found.max_n * np.array([0.3, 0.6, 1])
    planned = seqinfer.calibrate(found.design_file | {"power": {"effects": [0.3]}})
    for effect, stops, expected in (
        (0, found.stopping.null, found.expected_n.null),
        (0.3, found.stopping.alternative, found.expected_n.alternative),
    ):
        z = walks(sizes / 4, effect)
        crossed = z >= found.design.upper
        look = (crossed | (z <= [0, 0.8, np.inf])).argmax(axis=1)
        won = crossed[np.arange(len(z)), look]
        assert np.bincount(look, won) / len(z) == approx(stops.reject, abs=binomial_bound(0.5, len(z)))
        assert np.bincount(look, ~won) / len(z) == approx(stops.do_not_reject, abs=binomial_bound(0.5, len(z)))
        assert sizes[look].mean() == approx(expected, rel=0.003)
    # The written sizes are rounded up, by at most two units each.
    assert 0.9 <= planned.power.test_obeying_futility[0] < 0.903 < planned.power.test[0]
    assert planned.expected_n_under_null_obeying_futility == approx(found.expected_n.null, abs=2.5)
    assert planned.power.expected_n_obeying_futility[0] == approx(found.expected_n.alternative, abs=2.5)


def test_sizes_are_rounded_up_to_whole_blocks():
    found = seqinfer.plan(AS_IN_RPACT["two_to_one"])
    assert [size % 3 for size in found.design.looks] == [0, 0]
    assert 0 <= found.design.looks[-1] - found.max_n < 3


LINES = {"type": "linear-boundary", "check_every": 10}
TRIANGLE = {"upper": {"intercept": 5, "slope": 0.2}, "lower": {"intercept": -5, "slope": 0.6}}
OPEN_ENDED = {
    "horizontal": horizontal(None, design={"check_every": 10}),
    "triangle": {"design": LINES | TRIANGLE, "test": GREATER},
    "sprt": {"design": LINES | {"sprt": {"effect0": 0, "effect1": 0.5, "alpha": 0.025}}, "test": GREATER},
}


@pytest.mark.parametrize("name", OPEN_ENDED)
def test_lines_are_stretched_to_the_power(name):
    found = seqinfer.plan(OPEN_ENDED[name] | {"outcome": KNOWN, "plan": {"power": 0.8, "effect": 0.3}})
    planned = seqinfer.calibrate(found.design_file | {"power": {"effects": [0.3]}})
    assert planned.power.test[0] == approx(0.8, abs=3 * found.power_error)
    assert planned.power.expected_n[0] == approx(found.expected_n.alternative, rel=0.02)
    assert (found.max_n is None) == (name != "triangle")


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        unsized(
            1.6,
            {"type": "count", "variance": "negative-binomial"},
            plan={"dispersion": 0.8, "exposure": 2},
            power={"control_mean": 1},
            data=TWO_ARMS | {"columns": {"exposure": "years"}},
        ),
        unsized(2.2, BINARY | {"measure": "odds-ratio"}, power={"control_mean": 0.3}),
        unsized(1.2, {"measure": "ratio"}, plan={"sd": 5}, power={"control_mean": 10}),
        unsized(0.5, {"measure": "quantile"}, plan={"sd": 1}),
        thompson(
            None,
            outcome=KNOWN,
            design={"batches": 5},
            plan={"power": 0.9, "effect": 0.3},
            calibration={"draws": 20_000, "resamples": 199},
        ),
    ],
    ids=["negative binomial", "odds ratio", "ratio of means", "median", "bandit"],
)
@pytest.mark.long
def test_simulated_trials_of_the_planned_size_have_the_power(design):
    trials = 200
    scenario = seqinfer.simulate(
        seqinfer.plan(design).design_file, trials=trials, effects=[design["plan"]["effect"]]
    ).scenarios[0]
    assert scenario.rejection.value == approx(0.9, abs=binomial_bound(0.9, trials))


def test_a_bandit_shows_what_it_gives_up_against_equal_allocation():
    found = seqinfer.plan(thompson(None, outcome=KNOWN, plan={"power": 0.8, "effect": 0.25}), draws=20_000)
    assert found.fixed_n == approx(4 * (2.8016 / 0.25) ** 2, rel=1e-4)
    # The validation page has power 0.773 for 1,000 units at an effect of 0.253.
    assert found.batch_size[0] == approx(109, abs=5)
    assert found.power_with_equal_allocation > 0.97


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (looks(), "plan: is required"),
        (looks(plan={"effect": 0.3}), "plan.power: is required"),
        (unsized(0.1, BINARY), "power.control_mean: is required"),
        (unsized(0.8, BINARY, power={"control_mean": 0.5}), "not possible"),
        (unsized(-0.3, KNOWN), "toward test.alternative"),
        (unsized(1e-9, KNOWN), "Check its units"),
        (unsized(0.3, KNOWN, {"looks": {"fractions": [0.5, 0.9]}}), "should end at 1"),
        (unsized(0.3, KNOWN, plan={"power": 80}), "write 5% as 0.05"),
    ],
)
def test_faults_are_named(design, words):
    with pytest.raises(seqinfer.InputError, match=words):
        seqinfer.plan(design)


@pytest.mark.slow
def test_the_written_design_is_taken_as_it_is(folder):
    design = unsized(0.3, KNOWN, name="no: 01", data={"arms": ["no", "01"]})
    found = strict_json(
        command("plan", save("plan.yaml", design), "--write-design", "design.yaml", "--format", "json").stdout
    )
    written = (folder / "design.yaml").read_text()
    assert (
        yaml.safe_load(written)
        == found["design_file"]
        == design | {"design": design["design"] | {"looks": found["design"]["looks"]}}
    )
    command("lock", "design.yaml", "-o", "design.lock")
    command("simulate", "design.yaml", "--effect", 0.3, "--write-trial", "data.csv")
    command("analyze", "design.yaml", "data.csv", "--lock", "design.lock", "--strict")
    assert "exists already" in command("plan", sample("simon")[0], "--write-design", "design.yaml", exit_code=2).stderr
    assert (folder / "design.yaml").read_text() == written


def test_each_arms_own_sd_is_set_against_its_own_mean_in_a_ratio():
    def size(sd):
        outcome = {"measure": "ratio", "t_adjustment": False}
        return seqinfer.plan(unsized(1.5, outcome, plan={"sd": sd}, power={"control_mean": 10})).fixed_n

    a_unit = 2 * ((1.959964 + 1.281552) / np.log(1.5)) ** 2
    assert size([4, 4]) == approx(a_unit * (0.4**2 + (4 / 15) ** 2), rel=1e-5)
    assert size(4) == approx(size([4, 6])) == approx(a_unit * 2 * 0.4**2, rel=1e-5)


@pytest.mark.parametrize(
    ("outcome", "plan"), [({"sd": 2}, {"sd": 1}), ({"type": "count"}, {"exposure": 2}), ({}, {"one_sample": True})]
)
def test_a_plan_that_the_analysis_would_not_follow_is_refused(outcome, plan):
    with pytest.raises(seqinfer.InputError, match=f"plan.{next(iter(plan))}: "):
        seqinfer.plan(unsized(0.5, outcome, plan=plan, data=TWO_ARMS, power={"control_mean": 1}))


@pytest.mark.parametrize(("ratio", "is_warned"), [(1.05, False), (2, True)])
def test_calibrate_says_when_its_one_variance_is_not_that_of_the_plan(ratio, is_warned):
    design = unsized(
        ratio, BINARY | {"measure": "ratio"}, {"looks": [200, 400]}, power={"control_mean": 0.2}, data=TWO_ARMS
    )
    assert any("go by plan" in each for each in seqinfer.calibrate(design).warnings) == is_warned


def test_the_plan_describes_the_rule_that_it_solved_for():
    keys = {
        "type": "linear-boundary",
        "upper": {"intercept": 3, "slope": 0.25},
        "lower": {"intercept": -3, "slope": 0.75},
    }
    planned = seqinfer.plan({"design": keys, "test": GREATER, "plan": {"power": 0.9, "effect": 0.3}})
    assert f"and {planned.design_file['design']['upper']['intercept']:.4g} " in planned.design.description

"""`analyze --interim`, for each type of design."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BINARY,
    GREATER,
    KNOWN,
    SPENDING,
    SURVIVAL,
    binomial_bound,
    brief,
    command,
    events,
    frame,
    horizontal,
    looks,
    reference,
    sample,
    save,
    simulated,
    stages,
    strict_json,
    thompson,
    units,
    walks,
)
from pytest import approx
from scipy import stats

import seqinfer

SIZES = [100, 200, 300]


def survival(**design):
    return looks(SIZES, design={"boundary": SPENDING, **design}, outcome=SURVIVAL, test=GREATER, plan={"effect": 1.4})


@pytest.mark.parametrize("case", reference("protocol")["interim"], ids=["nonbinding", "binding"])
def test_conditional_error_and_power_agree_with_rpact(case):
    design = survival(futility={"bounds": [0, 1], "binding": case["binding"]})
    interim = brief(design, events([1.2], SIZES), interim=True).interim
    ours = (interim.conditional_error, interim.conditional_power, interim.conditional_power_at_plan)
    assert ours == approx((case["error"], case["observed"], case["planned"]), abs=3e-6)


def test_a_stop_gives_the_usual_answer():
    data = events([1.2, 3.0], SIZES)
    assert seqinfer.analyze(survival(), data, interim=True) == seqinfer.analyze(survival(), data)


def test_the_next_bound_on_the_effect_scale_is_the_estimate_that_meets_it():
    design = looks([40, 80], test=GREATER)
    rows = units(80, effect=0.3).drop(columns="stage")
    first = rows[:40]
    upcoming = brief(design, first, interim=True).interim.next_look
    # The second stage repeats the first, so the sd stays as it was. Both are then moved to the bound.
    both = pd.concat([first, first])
    shift = upcoming.effect.upper - brief(looks([80]), both).effect.naive
    at_bound = brief(looks([80]), both.assign(outcome=both.outcome + shift * (both.arm == "treatment")))
    assert at_bound.statistic.z == approx(upcoming.z.upper, rel=0.015)


def test_the_repeated_interval_is_that_of_the_last_look():
    result = seqinfer.analyze(survival(), events([1.2, 1.9], SIZES), interim=True)
    repeated = result.interim.repeated
    assert (repeated.lower, repeated.upper, repeated.level) == (
        result.looks[1].repeated_lower,
        result.looks[1].repeated_upper,
        0.95,
    )


def test_lines_since_the_last_look_wait_and_before_any_look_the_error_is_alpha():
    design = looks(outcome=KNOWN)
    rows = units(300, effect=0.1).drop(columns="stage")
    between = brief(design, rows, interim=True)
    assert between.interim == brief(design, rows[:200], interim=True).interim and between.warnings == ()
    assert brief(design, rows[:50], interim=True).interim.conditional_error == approx(0.05)


def test_a_last_look_that_is_still_filling_does_not_get_all_the_alpha():
    data = events([1.0, 1.5, 2.05], [100, 200, 220])
    assert brief(survival(), data).decision == "reject"
    assert brief(survival(), data, interim=True).decision == "continue"
    assert any(
        "still filling" in each for each in brief(survival(), events([1.0, 4.0], [100, 130]), interim=True).warnings
    )


@pytest.mark.parametrize("method", ["stagewise", "weighted-power", "conditional"])
def test_the_conditional_error_averages_to_alpha(method):
    design = looks(
        [100, 200], design={"boundary": None, "intervals": [[None, None]]}, outcome=SURVIVAL, test={"method": method}
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    errors = [brief(design, events([z], [100]), interim=True).interim.conditional_error for z in nodes]
    assert np.average(errors, weights=weights) == approx(0.05, abs=1e-4)


@pytest.mark.parametrize("monitoring", ["as-run", "continuous"])
def test_a_horizontal_boundary_against_random_walks(monitoring):
    design = horizontal(outcome=KNOWN, calibration={"monitoring": monitoring}, plan={"effect": 0.5})
    design["design"] |= {"check_every": 4}
    rows = pd.DataFrame({"arm": ["control", "treatment"] * 10, "outcome": [1, 2, -1, 0] * 5})
    interim = brief(design, rows, interim=True).interim
    # The score is 5 at information 5, each look adds 1, and the test rejects a stop that comes early enough.
    height = 0.536 * np.sqrt(1000) / 2
    last = seqinfer.calibrate(design).critical_values.n / 4 - 5
    information = np.arange(1, int(last) + 1) if monitoring == "as-run" else np.linspace(0, last, 401)[1:]
    if monitoring == "continuous":
        height -= 0.5826 * np.sqrt(information[0])
    for effect, ours in ((0.0, interim.conditional_error), (0.5, interim.conditional_power_at_plan)):
        score = 5 + walks(information, effect, 10_000) * np.sqrt(information)
        # As run, the last look that rejects does so only in part, which is worth up to 0.035.
        slack = 0.035 * (monitoring == "as-run")
        assert (np.abs(score) >= height).any(axis=1).mean() == approx(ours, abs=binomial_bound(0.5, 10_000) + slack)
    assert interim.repeated.lower < 0 < 1 < interim.repeated.upper


def test_one_small_binary_sample_is_exact():
    design = looks([20, 40], design={"margin": 0.2}, outcome=BINARY, data={}, test=GREATER)
    first = pd.DataFrame({"stage": [1], "n": [20], "events": [6]})
    interim = brief(design, first, interim=True).interim

    def rejects(more):
        return brief(design, pd.DataFrame({"stage": [1, 2], "n": 20, "events": [6, more]})).decision == "reject"

    needed = next(filter(rejects, range(21)))
    assert (interim.conditional_error, interim.conditional_power) == approx(
        tuple(stats.binom.sf(needed - 1, 20, [0.2, 0.3])), abs=1e-6
    )


def continued(rows, design, means, rng):
    """The rest of a two-arm Thompson trial with sd 1."""
    rows = [rows]
    for batch in range(rows[0].batch.max() + 1, design["design"]["batches"] + 1):
        figures = pd.concat(rows).groupby("arm").outcome.agg(["mean", "size"])
        lead = (figures["mean"].treatment - figures["mean"].control) / np.sqrt((1 / figures["size"]).sum())
        arm = (rng.random(100) < np.clip(stats.norm.cdf(lead), 0.05, 0.95)).astype(int)
        rows.append(
            pd.DataFrame(
                {"batch": batch, "arm": np.take(["control", "treatment"], arm), "outcome": rng.normal(means[arm])}
            )
        )
    return pd.concat(rows)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["weighted-power", "bols", "randomization"])
def test_a_bandits_conditional_power_is_the_share_of_its_continuations_that_reject(method):
    design = thompson(
        design={"batches": 4}, outcome=KNOWN, test={"method": method}, calibration={"draws": 10_000, "resamples": 199}
    )
    rows = simulated(design, 0.3, index=1).query("batch <= 2")
    result = brief(design, rows, interim=True)
    assert (result.decision, result.interim.next_look.stage, result.interim.next_look.n) == ("continue", 3, 300)
    means = np.array([arm.mean for arm in result.arms])
    rng = np.random.default_rng(0)
    trials = 120
    rejected = [
        brief(design, continued(rows, design, means, rng), truth=0.0).decision == "reject" for _ in range(trials)
    ]
    assert 0.2 < result.interim.conditional_power < 0.9
    assert np.mean(rejected) == approx(result.interim.conditional_power, abs=binomial_bound(0.5, trials))
    assert result.interim.conditional_error < result.interim.conditional_power


def test_a_bandit_of_many_arms_gives_the_next_batchs_shares():
    design, data = sample("many-arms")
    result = seqinfer.analyze(design, pd.read_csv(data).query("batch <= 3"), interim=True, draws=1000)
    assert sum(result.interim.next_look.shares) == approx(1, abs=1e-3)
    assert result.interim.conditional_power > result.interim.conditional_error
    assert "shares of the next batch" in str(result)


@pytest.mark.slow
def test_the_commands_exit_0_for_a_trial_that_goes_on(folder):
    design = save("design.yaml", survival())
    events([1.2], SIZES).to_csv("data.csv", index=False)
    assert "--interim" in command("analyze", design, "data.csv", exit_code=3).stderr
    options = ["--interim", "--strict", "--fail-on-warning"]
    done = command(
        "analyze", design, "data.csv", *options, "--expect", "continue", "--format", "json", "--report", "page.html"
    )
    power = strict_json(done.stdout)["interim"]["conditional_power"]
    assert "Where the trial stands" in (folder / "page.html").read_text()
    (row,) = csv.DictReader(io.StringIO(command("batch", design, "data.csv", *options).stdout))
    assert (row["decision"], float(row["conditional_power"])) == ("continue", power)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["resized", "multi-arm", "survival", "oncology", "endpoints"])
def test_a_trial_with_nothing_to_show_yet_goes_on(name, folder):
    design, data = sample(name)
    rows = pd.read_csv(data).drop(columns="stage", errors="ignore")
    rows = rows.groupby("endpoint").head(6) if "endpoint" in rows else rows[:6]
    rows.assign(**{"event": 0} if "event" in rows else {}).to_csv("few.csv", index=False)
    assert "CONTINUE" in command("analyze", design, "few.csv", "--interim", "--report", "r.html").stdout
    assert "few.csv" in command("analyze", design, "few.csv", exit_code=2).stderr


def test_a_running_trial_goes_on_until_its_corrected_z_meets_a_bound():
    # The Poisson z is 3.8, past the first bound of 2.96. These counts vary four times as much, which halves it.
    rows = frame([0, 0, 0, 4, 6] * 20, [0, 0, 0, 6, 8] * 20).sample(frac=1, random_state=0)
    design = looks([200, 400], design={"boundary": SPENDING}, outcome={"type": "count"}, test=GREATER)
    running = brief(design, rows, interim=True)
    assert running.decision == "continue" and "uncorrected z met a bound" in running.warnings[0]
    assert brief(design, rows).decision == "do-not-reject"


def test_a_futility_bound_is_still_told_of_once_later_lines_have_come():
    design = looks([200, 400], design={"boundary": SPENDING, "futility": {"bounds": [0]}}, test=GREATER)
    rows = units(201, effect=-0.3).drop(columns="stage")
    assert brief(design, rows[:200], interim=True).decision == "do-not-reject"
    later = brief(design, rows, interim=True)
    assert later.decision == "continue" and "met the nonbinding futility bound" in later.warnings[0]


def test_a_look_with_no_events_meets_no_bound():
    keys = {"boundary": SPENDING, "futility": {"bounds": [0], "binding": True}}
    design = looks([200, 400], design=keys, outcome=BINARY, test=GREATER)
    totals = stages(n=[100] * 4, events=[0, 0, 10, 40])
    running = brief(design, totals[:2], interim=True)
    assert (running.decision, running.interim.next_look.stage, running.interim.next_look.n) == ("continue", 2, 400)
    assert brief(design, totals).decision == "reject"

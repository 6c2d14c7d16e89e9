"""The user's own policy."""

import csv
import io
import itertools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import BINARY, ROOT, TWO_ARMS, check, command, drawn, sample, save, simulated, strict_json, thompson
from pytest import approx
from scipy import stats

import seqinfer
from benchmarks.bandit_logs import Log, urn
from seqinfer.spec.code import policy_code

NO_POWER = {"effects": []}
ECMO = pd.DataFrame({"arm": ["treatment", "control", *["treatment"] * 10], "outcome": [1, 0, *[1] * 10]})


def custom(batches=12, size=1, **sections):
    keys = {"type": "batched-bandit", "batches": batches, "batch_size": size, "policy": {"rule": "custom"}}
    return {"design": keys, "outcome": BINARY, "data": TWO_ARMS, "power": NO_POWER, **sections}


def test_the_ecmo_trial_against_every_assignment():
    """Bartlett et al. (1985). The most extreme assignment gives the one death, and no other patient, to control."""
    chance = 1.0
    counts, sums = np.zeros((2, 1, 2))
    for arm, outcome in zip((ECMO.arm == "treatment").astype(int), ECMO.outcome, strict=True):
        chance *= urn(counts, sums, 0)[0, arm]
        counts[0, arm] += 1
        sums[0, arm] += outcome
    result = seqinfer.analyze(custom(test={"method": "randomization", "alternative": "greater"}), ECMO, policy=urn)
    assert chance == approx(1 / 26) and result.p_value == approx(chance, abs=4 * result.p_value_error)


@pytest.mark.slow
def test_thompson_sampling_written_out_gives_the_built_in_answers():
    def written_out(counts, sums, batch):
        means = sums / counts
        second = np.clip(stats.norm.cdf((means[:, 1] - means[:, 0]) / np.sqrt((1 / counts).sum(axis=1))), 0.05, 0.95)
        return np.column_stack([1 - second, second])

    sections = {"outcome": {"sd": 1}, "power": {"effects": [0.2]}, "calibration": {"draws": 40_000, "resamples": 5000}}
    rows = simulated(thompson(**sections), 0.2, mean=50)
    own = seqinfer.analyze(custom(10, 100, **sections), rows, policy=written_out)
    built_in = seqinfer.analyze(thompson(**sections), rows)
    assert own.protocol.status == "followed" and own.p_value == approx(built_in.p_value, abs=4 * own.p_value_error)
    assert (own.effect.lower, own.effect.upper) == approx((built_in.effect.lower, built_in.effect.upper), abs=0.02)
    assert own.power.envelope == approx(built_in.power.envelope, abs=own.power.error)


def test_the_function_gets_the_number_of_batches_so_far_and_is_checked():
    def turns(counts, sums, batch):
        return np.tile([batch % 2, 1 - batch % 2], (len(counts), 1))

    design = custom(6, 20, test={"method": "bols"})
    arms = ["control", "treatment"] * 10 + [arm for arm in ["control", "treatment"] * 3 for _ in range(20)][:100]
    rows = pd.DataFrame({"arm": arms, "outcome": list(itertools.islice(itertools.cycle([0, 0, 1]), 120))})
    assert seqinfer.analyze(design, rows, policy=turns).protocol.status == "followed"
    assert seqinfer.analyze(design, rows, policy=urn).protocol.status == "mismatch"


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (None, "Add --policy"),
        (lambda counts, sums, batch: 1 / 0, "ZeroDivisionError"),
        (lambda counts, sums, batch: [0.5, 0.5], "returned the shape"),
        (lambda counts, sums, batch: sums / counts, "nan"),
        (lambda counts, sums, batch: counts + 1, "add up to 1"),
        ("own_policy.py", "names no function"),
        (f"{ROOT}/configs/own_policy.py:turn", "defines no function"),
    ],
)
def test_faults_of_the_function(policy, words):
    with pytest.raises(seqinfer.InputError, match=words):
        seqinfer.analyze(custom(), ECMO, policy=policy, draws=100)


def test_another_design_takes_no_function():
    with pytest.raises(seqinfer.InputError, match="only with policy"):
        seqinfer.calibrate(thompson(), policy=urn)


@pytest.mark.slow
def test_the_lock_holds_the_file_and_workers_get_it(folder):
    design, data = sample("own-policy")
    shutil.copy(ROOT / "configs/own_policy.py", "p.py")
    options = ["--policy", "p.py:urn", "--draws", 500]
    command("lock", design, *options, "-o", "p.lock")
    assert len(yaml.safe_load(Path("p.lock").read_text())["design"]["design"]["policy"]["sha256"]) == 64
    table = command("batch", design, data, data, *options, "--jobs", 2, "--lock", "p.lock").stdout
    assert [row["status"] for row in csv.DictReader(io.StringIO(table))] == ["followed"] * 2
    command("analyze", design, data, *options, "--output", "p.py", "--force", exit_code=2)
    Path("p.py").write_text("open('ran', 'w')\n" + Path("p.py").read_text())
    assert "sha256" in command("analyze", design, data, *options, "--lock", "p.lock", exit_code=3).stderr
    assert not Path("ran").exists()


def test_functions_with_no_file_differ_in_hash_if_only_a_number_differs():
    first, same, other = (
        policy_code(eval(f"lambda counts, sums, batch: sums + {each}")).sha256 for each in (1.5, 1.5, 2.5)
    )
    assert first == same != other


@pytest.mark.parametrize(("effect", "rise", "decision"), [(1.0, 0.0, "reject"), (0.0, 4.0, "do-not-reject")])
def test_measurements_in_batches_of_one_show_an_effect_and_a_drift(effect, rise, decision):
    log = Log((0, effect), batches=80, size=1, rise=rise, policy=proportional_to_exp)
    design = log.design(method="randomization") | {"calibration": {"resamples": 199, "draws": 200}}
    result = seqinfer.analyze(design, drawn(log), policy=log.policy)
    assert result.decision == decision and ("drifts" in check(result, "steady baseline").detail) == bool(rise)


def proportional_to_exp(counts, sums, batch):
    weights = np.exp(sums / (counts + 1))
    return weights / weights.sum(axis=1, keepdims=True)


def test_a_file_may_print_and_import_and_never_sees_negative_counts(folder):
    Path("beside_it.py").write_text("import numpy as np\nroot = np.sqrt\n")
    Path("own.py").write_text(
        "from beside_it import root\nprint('ready')\n"
        "def shares(counts, sums, batch):\n"
        "    weights = 1 + root(sums)\n"
        "    return weights / weights.sum(axis=1, keepdims=True)\n"
    )
    design = custom(3, 20, outcome={"type": "count"}, calibration={"draws": 2000, "resamples": 199}, power={})
    pd.DataFrame({"arm": TWO_ARMS["arms"] * 30, "outcome": [1, 1, *[0] * 18] * 3}).to_csv("log.csv", index=False)
    done = command("analyze", save("d.yaml", design), "log.csv", "--policy", "own.py:shares", "--format", "json")
    assert strict_json(done.stdout)["decision"] == "do-not-reject" and "ready" in done.stderr

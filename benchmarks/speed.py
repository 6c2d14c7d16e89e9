"""Speed as ratios, both sides measured in this run. Needs a POSIX system, and Rscript for the rows against rpact."""

import argparse
import compileall
import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import yaml

import seqinfer
from benchmarks import plain
from benchmarks.common import Design, horizontal, looks, print_table, thompson

ROOT = Path(__file__).parents[1]
FLOOR = "import numpy, scipy.special, pandas, typer, rich.table, yaml"
Rows = Iterator[list[object]]
# A child's peak memory starts at its parent's, so a small process starts each command and reports on it.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def python(*arguments: object, repeats: int = 1) -> Cost:
    """The quickest of some runs of a whole process."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    runs = [Cost(*map(float, subprocess.check_output(command).split())) for _ in range(repeats)]
    return min(runs, key=lambda cost: cost.seconds)


def command(*arguments: object, repeats: int = 1) -> Cost:
    return python("-m", "seqinfer", *arguments, repeats=repeats)


def saved(design: Design) -> str:
    Path("design.yaml").write_text(yaml.safe_dump(design))
    return "design.yaml"


def sample(name: str) -> tuple[Path, Path]:
    return ROOT / "configs" / f"{name}.yaml", ROOT / "sample_data" / f"{name}.csv"


def row(work: str, ours: float, other: float, unit: str = "s") -> list[object]:
    ratio = f"{ours / other:.2f}" if ours > 0.6 * other else f"1/{other / ours:.3g}"
    return [work, f"{ours:.3g} {unit}", f"{other:.3g} {unit}", ratio]


def import_floor() -> float:
    return python("-c", FLOOR, repeats=7).seconds


def single() -> Rows:
    floor = import_floor()
    yield row("`--version`, against the import floor", command("--version", repeats=7).seconds, floor)
    for name in ("horizontal", "group-sequential", "thompson", "many-arms"):
        yield row(f"the {name} sample, against the floor", command("analyze", *sample(name), repeats=7).seconds, floor)


def beta_thompson(arms: int, batches: int, size: int, floor: float, **sections: object) -> str:
    """A saved design, with one trial of it in log.csv."""
    keys = {
        "outcome": {"type": "binary"},
        "design": {"batches": batches},
        "data": {"arms": list(range(arms)), "cumulative": False},
    }
    design = saved(thompson(size, floor, **keys, **sections))
    command("simulate", design, "--mean", 0.7, "--effect", 0.15, "--write-trial", "log.csv", "--force")
    return design


def small_logs(trials: int) -> pd.DataFrame:
    """Two arms with rates of 0.3 and 0.4, in 10 batches of 20 under Beta-Thompson sampling clipped at 0.05."""
    rng = np.random.default_rng(1)
    lines = []
    for trial in range(trials):
        wins, losses, share = np.ones(2), np.ones(2), 0.5
        for batch in range(1, 11):
            count = rng.multinomial(20, [1 - share, share]) if batch > 1 else np.array([10, 10])
            events = rng.binomial(count, [0.3, 0.4])
            lines += [(trial, batch, arm, count[arm], events[arm]) for arm in (0, 1)]
            wins, losses = wins + events, losses + count - events
            share = np.clip(rng.beta(wins, losses, (4000, 2)).argmax(axis=1).mean(), 0.05, 0.95)
    return pd.DataFrame(lines, columns=["trial", "batch", "arm", "n", "events"])


def bandits() -> Rows:
    floor = import_floor()
    for arms, batches, repeats in ((2, 10, 5), (3, 10, 5), (8, 10, 3), (32, 1000, 1)):
        seconds = command("analyze", beta_thompson(arms, batches, 100, 0.1 / arms), "log.csv", repeats=repeats).seconds
        yield row(f"Beta-Thompson, {arms} arms and {batches:,} batches, against the floor", seconds, floor)
    design = beta_thompson(2, 10, 20, 0.05, calibration={"resamples": 999})
    small_logs(200).to_csv("logs.csv", index=False)
    for jobs in (1, 2):
        cost = command("batch", design, "logs.csv", "--by", "trial", "--output", "table.csv", "--force", "--jobs", jobs)
        yield row(f"`batch --jobs {jobs}` of 200 small bandits, a trial, against the floor", cost.seconds / 200, floor)


def several_arms() -> Rows:
    floor = import_floor()

    def analysed(arms: int, stages: int, repeats: int) -> float:
        lines = pd.MultiIndex.from_product([range(1, stages + 1), range(arms + 1)], names=["stage", "arm"])
        means = np.random.default_rng(1).normal(0, 50**-0.5, len(lines)).round(3)
        pd.DataFrame({"n": 50, "mean": means, "sd": 1.0}, lines).to_csv("arms.csv")
        keys = {"type": "multi-arm", "intersection": "dunnett", "boundary": {"family": "spend-obrien-fleming"}}
        design = looks(
            list(range(50, 50 * stages + 1, 50)),
            design=keys,
            outcome={},
            data={"arms": list(range(arms + 1)), "cumulative": False},
            test={"alternative": "greater", "alpha": 0.025},
        )
        return command("analyze", saved(design), "arms.csv", repeats=repeats).seconds

    ours = analysed(4, 3, repeats=5)
    if shutil.which("Rscript"):
        theirs = float(subprocess.check_output(["Rscript", ROOT / "benchmarks/rpact_dunnett.R", "arms.csv"]))
        yield row("Dunnett, four arms and three stages, against rpact", ours, theirs)
    yield row("Dunnett, 16 arms and 60 looks, against the floor", analysed(16, 60, repeats=2), floor)


def monte_carlo() -> Rows:
    """Plain simulation gets the draws that give its p-value and its envelope the same errors as ours."""
    design = thompson(outcome={"sd": 1}, design={"assignment": "rounded"})
    data = pd.read_csv(sample("thompson")[1])
    # The null is moved to the interval's end, where p is 0.05.
    end = seqinfer.analyze(design, data).effect.lower
    at_end = [seqinfer.analyze(design | {"test": {"null_value": end}}, data, seed=seed) for seed in range(2, 8)]
    error = math.sqrt(np.mean([each.p_value_error**2 for each in at_end]))
    yield ["standard error at p = 0.05", f"{error:.2g}", "-", "-"]
    times, results = [], []
    for seed in range(8, 20):
        start = perf_counter()
        results.append(seqinfer.analyze(design, data, seed=seed))
        times.append(perf_counter() - start)
    ours, spread = results[0], np.std([each.power.envelope for each in results], axis=0, ddof=1).max()
    start = perf_counter()
    found = plain.analyse(
        ours.statistic.score,
        ours.statistic.information,
        ours.power.effects,
        round(0.0475 / error**2),
        round(0.25 / spread**2),
    )
    seconds = perf_counter() - start
    assert np.allclose(found, [ours.p_value, ours.effect.lower, ours.effect.upper, *ours.power.envelope], atol=0.01)
    yield row("Monte Carlo, against plain simulation", float(np.median(times)), seconds)


def five_look_trials(count: int, off_plan: bool = False) -> tuple[str, ...]:
    design = looks(
        [100, 200, 300, 400, 500], design={"boundary": {"family": "spend-obrien-fleming"}}, outcome={"type": "survival"}
    )
    rng, bounds = np.random.default_rng(1), np.array(seqinfer.calibrate(design).design.upper)
    events = 100 * np.arange(1, 6) + rng.integers(-9, 10, (count, 5)) * off_plan
    gains = np.diff(events, prepend=0) / 4
    z = rng.normal(0.15 * gains, np.sqrt(gains)).cumsum(axis=1) / np.sqrt(events / 4)
    crossed = np.abs(z) >= bounds + off_plan
    frame = pd.DataFrame(
        {
            "trial": np.arange(count).repeat(5),
            "stage": np.tile(np.arange(1, 6), count),
            "z": z.ravel(),
            "events": events.ravel(),
        }
    )
    frame[(crossed.cumsum(axis=1) - crossed == 0).ravel()].to_csv("trials.csv", index=False)
    return "batch", saved(design), "trials.csv", "--by", "trial", "--output", "table.csv", "--force"


def batches() -> Rows:
    few, many = command(*five_look_trials(500)), command(*five_look_trials(5000))
    if shutil.which("Rscript"):
        theirs = float(subprocess.check_output(["Rscript", ROOT / "benchmarks/rpact_speed.R", "trials.csv", "60"]))
        yield row("`batch` of 5,000, a trial, against rpact", many.seconds / 5, 1000 * theirs, "ms")
        off = command(*five_look_trials(5000, off_plan=True))
        yield row("the same, with each trial's looks off plan", off.seconds / 5, 1000 * theirs, "ms")
    yield from tenfold("trials", few, many)
    long = five_look_trials(20_000)
    yield row(
        "`--jobs 2`, 20,000 trials, against one job",
        command(*long, "--jobs", 2).seconds,
        command(*long).seconds,
    )


def tenfold(what: str, small: Cost, large: Cost, *, flat: bool = True) -> Rows:
    yield row(f"10 times the {what}: time", large.seconds, small.seconds)
    if flat:
        yield row(f"10 times the {what}: memory", large.megabytes, small.megabytes, "MB")


def write_rows(count: int, effect: float = 0.0) -> str:
    arm = np.arange(count) % 2
    outcome = np.random.default_rng(1).normal(effect * arm).round(4)
    labels = pd.Categorical.from_codes(arm, ["control", "treatment"])
    pd.DataFrame({"arm": labels, "outcome": outcome, "stage": 1 + (np.arange(count) >= count // 2)}).to_csv(
        "rows.csv", index=False
    )
    return "rows.csv"


def scaling() -> Rows:
    yield from tenfold(
        "draws", *(command("analyze", *sample("thompson"), "--draws", draws) for draws in (500_000, 5_000_000))
    )
    costs = []
    for count in (10, 100):
        design = saved(thompson(outcome={"sd": 1}, design={"batches": count}))
        command("simulate", design, "--write-trial", "log.csv", "--force")
        costs.append(command("analyze", design, "log.csv"))
    yield from tenfold("batches", *costs, flat=False)
    costs = []
    for count in (10**5, 10**6):
        design = saved(horizontal(2 * count, design={"boundary": 3, "max_n": 2 * count}))
        costs.append(command("analyze", design, write_rows(2 * count)))
    yield from tenfold("looks, to a million", *costs, flat=False)


def large_files() -> Rows:
    costs = []
    for count in (10**6, 10**7):
        path = write_rows(count)
        ours = command("analyze", saved(looks([count // 2, count])), path, repeats=5)
        theirs = python("-c", f"import pandas; pandas.read_csv({path!r})", repeats=5)
        yield row(f"{count:,} rows, against pandas reading them: time", ours.seconds, theirs.seconds)
        yield row(f"{count:,} rows: memory", ours.megabytes, theirs.megabytes, "MB")
        costs.append(ours)
    yield from tenfold("rows", *costs, flat=False)


PARTS: dict[str, Callable[[], Rows]] = {
    each.__name__: each for each in (single, bandits, several_arms, monte_carlo, batches, scaling, large_files)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    chosen = parser.parse_args().only or PARTS
    # As pip does when it installs, so that no run pays for compiling.
    compileall.compile_dir(Path(seqinfer.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        print_table(["work", "seqinfer", "yardstick", "ratio"], (each for name in chosen for each in PARTS[name]()))
        os.chdir(ROOT)

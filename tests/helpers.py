"""Designs, data and a way to run the real command."""

import json
import subprocess
import sys
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import seqinfer
from benchmarks.common import TWO_ARMS, horizontal, looks, thompson
from seqinfer.analysis.pipeline import run
from seqinfer.data.load import load_data, schema_of
from seqinfer.design import Options
from seqinfer.simulation.environment import TrueEffect
from seqinfer.simulation.export import to_csv
from seqinfer.simulation.population import population_of
from seqinfer.simulation.subjects import design_to_simulate, one_trial
from seqinfer.spec.load import load_design

__all__ = ["TWO_ARMS", "horizontal", "looks", "thompson"]
ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "seqinfer"]
KNOWN = {"sd": 1}
SURVIVAL = {"type": "survival"}
BINARY = {"type": "binary"}
GREATER = {"alternative": "greater", "alpha": 0.025}
SPENDING = {"family": "spend-obrien-fleming"}


def sample(name):
    return ROOT / "configs" / f"{name}.yaml", ROOT / "sample_data" / f"{name}.csv"


def reference(name):
    """R's stored answers."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}_answers.json").read_text())


def walks(information, effect=0.0, trials=400_000, seed=0):
    """Trials by looks: z at each look of a trial that never stops."""
    steps = np.diff(information, prepend=0)
    noise = np.random.default_rng(seed).standard_normal((trials, len(steps)))
    return (effect * steps + np.sqrt(steps) * noise).cumsum(axis=1) / np.sqrt(information)


def events(z, counts):
    return pd.DataFrame({"stage": range(1, len(z) + 1), "z": z, "events": counts[: len(z)]})


def command(*arguments, exit_code=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", timeout=240, **options
    )
    assert "Traceback" not in done.stderr
    assert done.returncode == exit_code, done.stderr
    return done


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def save(name, design):
    Path(name).write_text(yaml.safe_dump(design, allow_unicode=True), encoding="utf-8")
    return name


def two_looks(**sections):
    """The paper's group-sequential design, with information 50 and 100."""
    design = {"boundary": None, "intervals": [[-2.797, 2.797]]} | sections.pop("design", {})
    return looks(design=design, **{"outcome": KNOWN, **sections})


def spending(sizes, test=GREATER, **design):
    return looks(sizes, design={"boundary": SPENDING, **design}, test=test)


def reported(z, information=(50, 100), **columns):
    return pd.DataFrame({"stage": range(1, len(z) + 1), "z": z, "information": information[: len(z)], **columns})


def units(count=400, effect=0.2, seed=0):
    arm = np.arange(count) % 2
    outcome = np.random.default_rng(seed).normal(5 + effect * arm).round(4)
    return pd.DataFrame(
        {"arm": np.where(arm, "treatment", "control"), "outcome": outcome, "stage": 1 + (np.arange(count) >= 200)}
    )


def simulated(design, effect, index=0, outcomes=None, mean=None, sd=None, drift=None):
    """One trial that followed the design, as a DataFrame."""
    design = design_to_simulate(load_design(design))
    truth = TrueEffect(design.estimand, population_of(design, outcomes, None, mean, sd, drift), effect)
    return pd.read_csv(StringIO(to_csv(one_trial(design, truth, index), design)))


def brief(design, data, **options):
    """The result without power and side answers, which is many times quicker."""
    loaded = load_design(design)
    return seqinfer.Result.of(
        run(loaded, load_data(data, schema_of(loaded.spec)), Options(brief=True, **options)).result
    )


def headline(result):
    return result.p_value, result.effect.estimate, result.effect.lower, result.effect.upper


def refusal(design, data):
    try:
        brief(design, data)
    except seqinfer.InputError as error:
        return str(error)
    raise AssertionError("the input was accepted")


def binomial_bound(rate, trials):
    """3.3 standard errors: a right program passes such a check 999 times in 1,000."""
    return 3.3 * (rate * (1 - rate) / trials) ** 0.5


def check(result, name):
    return next(each for each in result.checks if each.name == name)


def frame(control, treated, **columns):
    arms = ["control"] * len(control) + ["treatment"] * len(treated)
    return pd.DataFrame({"arm": arms, "outcome": [*control, *treated], **columns})


def one_look(rows, outcome, **sections):
    return brief(looks([len(rows)], outcome=outcome, **sections), rows)


def stages(**columns):
    """Summaries of two arms, a stage after another, control first."""
    count = len(columns["n"]) // 2
    return pd.DataFrame(
        {"stage": np.arange(1, count + 1).repeat(2), "arm": ["control", "treatment"] * count, **columns}
    )


def drawn(simulate, index=0):
    """One trial from a simulator in benchmarks.broken."""
    return simulate(np.random.default_rng(index))

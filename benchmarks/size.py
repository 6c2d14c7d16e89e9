"""Simulated size and coverage of every outcome model, through the code that users run."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import seqinfer
from benchmarks.common import Design, arguments, horizontal, looks, print_table


@dataclass(frozen=True)
class Case:
    name: str
    design: Design
    effect: Any
    population: dict[str, Any] = field(default_factory=dict)


def _model(name: str, effect: float, outcome: dict[str, Any], **population: Any) -> Case:
    return Case(name, looks(outcome=outcome), effect, population)


def _one_sample(kind: str, margin: float, effect: float) -> Case:
    return Case(f"one sample, {kind}", looks(outcome={"type": kind}, data={}, design={"margin": margin}), effect)


def _test(name: str, **test: Any) -> Case:
    return Case(name, looks(test=test), 0.3, {"outcomes": "uniform"})


def _lines(name: str, **design: Any) -> Case:
    rule = {"type": "linear-boundary", "check_every": 20, **design}
    return Case(name, looks(test={"alternative": "greater"}) | {"design": rule}, 0.4)


_COVARIATES = {"covariates": ["x1", "x2"]}
CASES = [
    _model("mean, known sd", 0.3, {"sd": 1}),
    _model("mean, pooled variance, skewed", 0.3, {}, outcomes="skewed"),
    _model("mean, first-stage variance", 0.3, {"variance": "first-stage"}),
    _model("mean, Bayes variance", 0.3, {"variance": "bayes", "variance_prior": {"sd": 1.5}}),
    Case(
        "mean, per-arm variance, sd 3 and 1, 3 to 1 allocation",
        looks(outcome={"variance": "per-arm"}, design={"allocation": 0.75}),
        0.9,
        {"sd": [3, 1]},
    ),
    Case("mean, 10 and 20 observations", looks((10, 20)), 1.5),
    _model("risk difference", 0.14, {"type": "binary"}),
    _model("risk ratio", 1.5, {"type": "binary", "measure": "ratio"}),
    _model("odds ratio", 1.8, {"type": "binary", "measure": "odds-ratio"}),
    Case(
        "risk difference, margin -0.1",
        looks(outcome={"type": "binary"}, design={"margin": -0.1}, test={"alternative": "greater"}),
        0.0,
    ),
    _model("Poisson difference", 0.4, {"type": "count"}),
    _model("Poisson ratio", 1.2, {"type": "count", "measure": "ratio"}),
    _model("exponential difference", 0.3, {"type": "exponential"}),
    _model("exponential ratio", 1.3, {"type": "exponential", "measure": "ratio"}),
    _model("median", 0.35, {"measure": "quantile"}),
    _model("0.75 quantile, skewed", 0.5, {"measure": "quantile", "quantile": 0.75}, outcomes="skewed"),
    _model("log ratio of means, skewed", 1.1, {"measure": "ratio"}, outcomes="skewed"),
    _model("influence values", 0.3, {"measure": "influence"}, outcomes="uniform"),
    _model("regression coefficient", 0.3, _COVARIATES),
    _model("adjusted risk difference", 0.14, {"type": "binary", **_COVARIATES}),
    Case(
        "all four coefficients",
        looks(outcome=_COVARIATES, test={"null_coefficients": [0, 0, 0.5, 0.5]}),
        [0, 0.3, 0.5, 0.5],
    ),
    Case("log-rank, 100 and 200 events", looks((100, 200), outcome={"type": "survival"}), 0.67),
    _one_sample("continuous", 5, 5.15),
    _one_sample("binary", 0.3, 0.36),
    _one_sample("count", 2, 2.2),
    _one_sample("exponential", 1, 1.14),
    _test("conditional test", method="conditional", alternative="greater"),
    _test("conditionally unbiased test, null 0.12", method="conditional", null_value=0.12),
    _test("spending test", spending=[0.002, 0.048], alternative="greater"),
    _test("Neyman-Pearson test", against=0.25),
    _test("weighted-power test", method="weighted-power"),
    Case("horizontal, known sd", horizontal(outcome={"sd": 1}), 0.6, {"outcomes": "uniform"}),
    Case("horizontal, true sd 1.25, estimated", horizontal(), 0.6, {"sd": 1.25}),
    Case("horizontal, running sd, a look every 20", horizontal(design={"sd": "running", "check_every": 20}), 0.6),
    Case(
        "horizontal, Neyman allocation, sampling cost",
        horizontal(
            design={"sd": [1, 2], "boundary": None, "sampling_cost": 1, "allocation": "neyman", "check_every": 6},
            outcome={"sd": [1, 2]},
        ),
        0.8,
    ),
    _lines("SPRT", sprt={"effect0": 0, "effect1": 0.4}),
    _lines("triangular test", upper={"intercept": 11.5, "slope": 0.1}, lower={"intercept": -11.5, "slope": 0.3}),
]


def rows(trials: int, jobs: int) -> Iterator[list[object]]:
    for seed, case in enumerate(CASES):
        settings = {"seed": seed, "jobs": jobs, **case.population}
        null = seqinfer.simulate(case.design, trials=trials, **settings).scenarios[0]
        moved = seqinfer.simulate(case.design, trials=trials, effects=[case.effect], **settings).scenarios[0]
        ordinary = null.ordinary_rejection.value if null.ordinary_rejection else "-"
        yield [
            case.name,
            null.rejection.value,
            ordinary,
            moved.rejection.value,
            moved.coverage.value if moved.coverage else "-",
        ]


if __name__ == "__main__":
    given = arguments(__doc__, 4000).parse_args()
    print_table(["model or test", "size", "ordinary test's size", "power", "coverage"], rows(given.trials, given.jobs))

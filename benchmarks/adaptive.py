"""Error rates of combination tests, closed tests and graphs, in trials that use their data as greedily as they can.

The simulators share no code with seqinfer. Every test is at 5%, and one-sided unless its row says otherwise.
"""

import os
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import Design, arguments, print_table
from seqinfer.analysis import files
from seqinfer.design import Options
from seqinfer.spec.family import load_file

SPENDING = {"family": "spend-obrien-fleming"}
GREATER = {"alternative": "greater", "alpha": 0.05}
LABELS = ["control", "a", "b", "c", "d"]
SIZE = 50


@dataclass(frozen=True)
class Greedy:
    """Keeps the null arm that looks best, and sizes the next stage so as to give it the best chance of a naive test.

    Effects are in sds, or for a binary outcome in risk, or for survival in log hazards.
    """

    effects: tuple[float, ...]
    looks: int = 2
    kind: str = "continuous"
    sds: tuple[float, ...] = (1.0,)
    #: Whether the arms that have an effect stay in as well.
    keeps_others: bool = False
    #: Whether it only keeps the best arm, null or not, at the planned size.
    is_honest: bool = False
    #: For survival: -1 if the best arm is the one with the lowest hazard.
    way: int = 1

    def _next(self, z: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, int]:
        if self.is_honest:
            return np.arange(len(z)) == np.where(present, z, -np.inf).argmax(), SIZE
        is_null = np.array(self.effects) == 0
        best = np.where(present & (is_null | ~is_null.any()), z, -np.inf).argmax()
        # Proschan and Hunsberger (1995): a z near the bound needs little more, and a low one a fresh start.
        multiple = np.clip(max(1.68 / max(z[best], 1e-9), 1) ** 2 - 1, 0.3, 8)
        return (np.arange(len(z)) == best) | (present & ~is_null & self.keeps_others), round(SIZE * multiple)

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        if self.kind == "survival":
            return self._survival(rng)
        means = np.array([0, *self.effects]) + 0.3 * (self.kind == "binary")
        sds = np.broadcast_to(self.sds, len(means))
        present = np.ones(len(self.effects), bool)
        count, total = np.zeros((2, len(means)))
        size = SIZE
        lines = []
        for stage in range(1, self.looks + 1):
            for arm in np.flatnonzero([True, *present]):
                outcomes = (
                    rng.random(size) < means[arm] if self.kind == "binary" else rng.normal(means[arm], sds[arm], size)
                )
                lines.append((stage, LABELS[arm], size, outcomes.mean(), outcomes.std(ddof=1)))
                count[arm] += size
                total[arm] += outcomes.sum()
            noise = (0.21 if self.kind == "binary" else sds**2) / count
            present, size = self._next(
                (total[1:] / count[1:] - total[0] / count[0]) / np.sqrt(noise[1:] + noise[0]), present
            )
        return pd.DataFrame(lines, columns=["stage", "arm", "n", "mean", "sd"])

    def _survival(self, rng: np.random.Generator) -> pd.DataFrame:
        """Log-rank statistics of patients who enter evenly, at looks timed by the events of all arms still in."""
        hazards = np.exp([0, *self.effects])[:, None]
        entry = rng.random((len(hazards), 12 * SIZE))
        end = entry + rng.exponential(size=entry.shape) / hazards
        present = np.ones(len(self.effects), bool)
        events = SIZE
        date = 0.0
        lines = []
        for stage in range(1, self.looks + 1):
            dates = np.sort(end[np.append(True, present)], axis=None)
            date = dates[dates > date][events * (1 + present.sum()) - 1]
            z = np.zeros(len(present))
            for arm in np.flatnonzero(present) + 1:
                z[arm - 1], information, count = _log_rank(entry[[0, arm]], end[[0, arm]], date)
                lines.append((stage, LABELS[arm], z[arm - 1], information, count))
            present, events = self._next(self.way * z, present)
        return pd.DataFrame(lines, columns=["stage", "arm", "z", "information", "events"])


def _log_rank(entry: np.ndarray, end: np.ndarray, date: float) -> tuple[float, float, int]:
    entered = entry < date
    treated = np.indices(entry.shape)[0][entered]
    order = np.argsort(-(np.minimum(end, date) - entry)[entered])
    event = (end <= date)[entered][order]
    share = treated[order].cumsum() / np.arange(1, len(order) + 1)
    variance = (share * (1 - share))[event].sum()
    return (treated[order] - share)[event].sum() / np.sqrt(variance), variance, int(event.sum())


@dataclass(frozen=True)
class Endpoints:
    """Three correlated endpoints at three looks that miss their plan. Each mean is that of z at the planned total."""

    means: tuple[float, float, float]
    correlation: float = 0.0

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        events = np.rint([100, 200, 300] * np.append(rng.uniform(0.8, 1.2, 2), 1))
        steps = np.diff(events, prepend=0)[:, None] / 300
        noise = np.sqrt(self.correlation) * rng.normal(size=(3, 1)) + np.sqrt(1 - self.correlation) * rng.normal(
            size=(3, 3)
        )
        z = (steps * self.means + np.sqrt(steps) * noise).cumsum(axis=0) / np.sqrt(events / 300)[:, None]
        return pd.DataFrame(
            {"endpoint": LABELS[1:4] * 3, "stage": np.repeat([1, 2, 3], 3), "z": z.ravel(), "events": events.repeat(3)}
        )


@dataclass(frozen=True)
class Row:
    name: str
    design: Design
    simulate: Callable[[np.random.Generator], pd.DataFrame]
    effects: tuple[float, ...]


def _sections(simulate: Greedy, keys: dict[str, Any], test: dict[str, Any]) -> Design:
    boundary = {} if keys.get("combination") == "fisher" else {"boundary": SPENDING}
    data = {"arms": LABELS[: len(simulate.effects) + 1], "cumulative": False}
    return {
        "design": boundary | keys,
        "outcome": {"type": simulate.kind},
        "data": data,
        "test": test,
        "power": {"effects": []},
    }


def resized(name: str, simulate: Greedy, combination: str = "inverse-normal") -> Row:
    looks = [2 * SIZE * (look + 1) for look in range(simulate.looks)]
    design = _sections(simulate, {"type": "group-sequential", "looks": looks, "combination": combination}, GREATER)
    return Row(name, design, simulate, simulate.effects)


def closed(name: str, simulate: Greedy, test: dict[str, Any] = GREATER, **keys: Any) -> Row:
    looks = [SIZE * (look + 1) for look in range(simulate.looks)]
    return Row(
        name, _sections(simulate, {"type": "multi-arm", "looks": looks, **keys}, test), simulate, simulate.effects
    )


def graph(name: str, simulate: Endpoints) -> Row:
    edges = {"a": (0.5, {"b": 0.5, "c": 0.5}), "b": (0.5, {"a": 0.5, "c": 0.5}), "c": (0, {"a": 0.5, "b": 0.5})}
    hypotheses = {
        label: {
            "share": share,
            "passes": passes,
            "design": {"type": "group-sequential", "looks": [100, 200, 300], "boundary": SPENDING},
            "outcome": {"type": "survival"},
            "data": {"where": {"endpoint": label}},
            "test": {"alternative": "greater"},
        }
        for label, (share, passes) in edges.items()
    }
    return Row(name, {"alpha": 0.05, "hypotheses": hypotheses}, simulate, simulate.means)


THREE = Greedy((0, 0, 0))
RESIZED = [
    resized("inverse-normal, means", Greedy((0,))),
    resized("the same, an effect of 0.3 sd", Greedy((0.3,))),
    resized("Fisher's, means, three stages", Greedy((0,), 3), "fisher"),
    resized("the same, an effect of 0.3 sd", Greedy((0.3,), 3), "fisher"),
    resized("inverse-normal, risks", Greedy((0,), kind="binary")),
    resized("the same, an effect of 0.15", Greedy((0.15,), kind="binary")),
    resized("inverse-normal, survival", Greedy((0,), kind="survival")),
    resized("the same, a hazard ratio of 1.35", Greedy((0.3,), kind="survival")),
]
CLOSED = [
    closed("Dunnett, 3 of 3 null", THREE),
    closed("Dunnett, 2 of 3 null", Greedy((0, 0, 1))),
    closed("Dunnett, 1 of 3 null", Greedy((0, 1, 1))),
    closed("the same, the others stay in", Greedy((0, 0.5, 0.5), keeps_others=True)),
    closed("Dunnett, 4 of 4 null, three stages", Greedy((0, 0, 0, 0), 3)),
    closed("Dunnett, 3 of 3 null, two-sided", THREE, {}),
    closed("Dunnett, 3 of 3 null, Fisher's combination", THREE, combination="fisher"),
    closed("Dunnett, one null arm has twice the sd", replace(THREE, sds=(1, 1, 1, 2))),
    closed("Dunnett, risks, 3 of 3 null", replace(THREE, kind="binary")),
    closed("Dunnett, survival, 3 of 3 null", replace(THREE, kind="survival")),
    closed(
        "Dunnett, survival, for a lower hazard, four stages",
        Greedy((0, 0), 4, "survival", is_honest=True, way=-1),
        GREATER | {"alternative": "less"},
    ),
    closed("Dunnett, survival, 1 of 3 null", Greedy((0, 0.7, 0.7), kind="survival")),
    closed("Simes, 3 of 3 null", THREE, intersection="simes"),
    closed("Simes, 2 of 3 null", Greedy((0, 0, 1), keeps_others=True), intersection="simes"),
    closed("Bonferroni, 1 of 3 null", Greedy((0, 1, 1)), intersection="bonferroni"),
    closed("Holm, 3 of 3 null", THREE, intersection="holm"),
    closed("Holm, 1 of 3 null", Greedy((0, 1, 1), keeps_others=True), intersection="holm"),
]
GRAPHS = [
    graph("3 of 3 null, independent", Endpoints((0, 0, 0))),
    graph("2 of 3 null, correlation 0.6", Endpoints((4, 0, 0), 0.6)),
    graph("1 of 3 null, correlation 0.6", Endpoints((4, 4, 0), 0.6)),
]
SELECTION = [
    closed("four equal arms", Greedy((0.2,) * 4, is_honest=True)),
    closed("arms 0.1 sd apart", Greedy((0, 0.1, 0.2, 0.3), is_honest=True)),
    closed("one arm 0.6 sd ahead", Greedy((0, 0, 0, 0.6), is_honest=True)),
]


def _analysed(row: Row, trials: range, **options: Any) -> list[Any]:
    file = load_file(row.design)
    frames = (
        row.simulate(np.random.default_rng([zlib.crc32(repr(row.simulate).encode() + row.name.encode()), index]))
        for index in trials
    )
    return [files.analyse(file, frame, Options(**options)) for frame in frames]


def errors(row: Row, trials: range) -> np.ndarray:
    """For each trial, whether the ordinary test rejects, a true null is rejected, and all effects are covered."""
    found = []
    for analysis in _analysed(row, trials, brief=True, truth=row.effects[-1], truths=row.effects):
        result = analysis.result
        decisions = [each.decision for each in result.contrasts or (result.hypotheses or {"": result}).values()]
        wrongly = [decision == "reject" for decision, effect in zip(decisions, row.effects, strict=True) if effect == 0]
        ordinary = any(each.p_value <= 0.05 for each in result.comparisons)
        found.append((ordinary, any(wrongly) if wrongly else result.decision == "reject", bool(analysis.covers)))
    return np.array(found)


def misses(row: Row, trials: range) -> np.ndarray:
    """For each trial, by how much the selected arm's plain and corrected estimates miss its effect."""
    selected = [analysis.result.selected for analysis in _analysed(row, trials)]
    return np.array(
        [np.array([each.naive, each.estimate]) - row.effects[LABELS.index(each.arm) - 1] for each in selected]
    )


def main() -> None:
    parser = arguments(__doc__, 4000)
    parser.add_argument("--table", choices=["resized", "closed", "graphs", "selection"], action="append")
    given = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    shares = [range(first, given.trials, given.jobs) for first in range(given.jobs)]
    with ProcessPoolExecutor(given.jobs) as pool:

        def run(study: Callable[[Row, range], np.ndarray], row: Row) -> np.ndarray:
            return np.concatenate(list(pool.map(study, [row] * given.jobs, shares)))

        def of_errors(rows: list[Row], columns: slice) -> Any:
            return ([row.name, *run(errors, row).mean(axis=0)[columns].tolist()] for row in rows)

        def of_misses(row: Row) -> list[object]:
            missed = run(misses, row)
            return [row.name, *np.median(missed, axis=0).tolist(), *np.sqrt((missed**2).mean(axis=0)).tolist()]

        tables = {
            "resized": (["ordinary rejected", "rejected", "covered"], of_errors(RESIZED, slice(3))),
            "closed": (["a true null rejected", "all covered"], of_errors(CLOSED, slice(1, 3))),
            "graphs": (["a true null rejected"], of_errors(GRAPHS, slice(1, 2))),
            "selection": (
                ["median error, plain", "corrected", "root mean square, plain", "corrected"],
                map(of_misses, SELECTION),
            ),
        }
        for name in given.table or tables:
            print_table([name, *tables[name][0]], tables[name][1])


if __name__ == "__main__":
    main()

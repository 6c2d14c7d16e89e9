"""Bandit logs as they really come: error rates, the best arm, and step-down contrasts.

The simulator shares no code with seqinfer. Tests are two-sided at 5%, and resampled ones take 199 reruns.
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
from seqinfer.spec.code import policy_code
from seqinfer.spec.family import load_file
from seqinfer.spec.load import Overrides

DRAWS = 1000


def urn(counts: np.ndarray, sums: np.ndarray, batch: int) -> np.ndarray:
    """Randomised play-the-winner (Wei and Durham, 1978)."""
    balls = 1 + sums + (counts - sums)[:, ::-1]
    return balls / balls.sum(axis=1, keepdims=True)


def softmax(counts: np.ndarray, sums: np.ndarray, batch: int) -> np.ndarray:
    """Boltzmann exploration, which cools as the batches go by."""
    weights = np.exp(2 * batch * np.clip(sums / np.maximum(counts, 1), -5, 5))
    return 0.02 + (1 - 0.02 * counts.shape[1]) * weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Log:
    """Thompson sampling with a floor mixed in, on normal outcomes with sd 1 or on binary ones."""

    means: tuple[float, ...]
    binary: bool = False
    batches: int = 10
    size: int = 100
    floor: float = 0.02
    delay: int = 0
    #: The mean number of batches until an outcome is known; and whether only failures wait.
    wait: float = 0.0
    only_failures_wait: bool = False
    #: The policy follows a reward with these means, and this correlation with the outcome.
    reward: tuple[tuple[float, ...], float] | None = None
    #: The share of the outcome's variance that a covariate explains.
    explained: float = 0.0
    rise: float = 0.0
    policy: Callable[[np.ndarray, np.ndarray, int], np.ndarray] | None = None

    def _shares(self, arm: np.ndarray, reward: np.ndarray, batch: int, rng: np.random.Generator) -> np.ndarray:
        arms = len(self.means)
        count, total = np.bincount(arm, minlength=arms), np.bincount(arm, reward, arms)
        if batch <= self.delay:
            return np.full(arms, 1 / arms)
        if self.policy:
            return self.policy(count[None], total[None], batch)[0]
        if self.binary:
            draws = rng.beta(1 + total, 1 + count - total, (DRAWS, arms))
        else:
            draws = rng.normal(total / np.maximum(count, 0.01), np.maximum(count, 0.01) ** -0.5, (DRAWS, arms))
        return self.floor + (1 - arms * self.floor) * np.bincount(draws.argmax(axis=1), minlength=arms) / DRAWS

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        batch = np.arange(self.batches).repeat(self.size)
        arm = np.zeros(len(batch), int)
        outcome, reward = np.zeros((2, len(batch)))
        covariate, noise, other = rng.normal(size=(3, len(batch)))
        noise = self.explained**0.5 * covariate + (1 - self.explained) ** 0.5 * noise
        known = batch + rng.geometric(1 / (1 + self.wait), len(batch)) - 1
        for now in range(self.batches):
            seen = (batch < now) & (known < now - self.delay)
            rows = batch == now
            shares = self._shares(arm[seen], reward[seen], now, rng)
            arm[rows] = rng.choice(len(shares), self.size, p=shares / shares.sum())
            mean = np.take(self.means, arm[rows]) + self.rise * now / (self.batches - 1)
            outcome[rows] = reward[rows] = rng.random(self.size) < mean if self.binary else mean + noise[rows]
            if self.reward:
                means, link = self.reward
                reward[rows] = np.take(means, arm[rows]) + link * noise[rows] + (1 - link**2) ** 0.5 * other[rows]
            if self.only_failures_wait:
                known[rows] = np.where(outcome[rows] > 0, now, known[rows])
        columns = {"batch": batch + 1, "arm": arm, "outcome": outcome, "reward": reward, "known": known + 1}
        return pd.DataFrame(columns | {"before": covariate})

    def design(self, **test: Any) -> Design:
        policy = {"rule": "beta-thompson"} if self.binary else {"rule": "thompson", "sd": 1}
        policy = {"rule": "custom"} if self.policy else policy | {"floor": self.floor, "floor_rule": "mix"}
        keys = {"batches": self.batches, "batch_size": self.size, "policy": policy, "delay": self.delay}
        columns = {"reward": "reward" if self.reward else None, "known_after": "known" if self.wait else None}
        return {
            "design": {"type": "batched-bandit", **keys},
            "outcome": {
                "type": "binary" if self.binary else "continuous",
                "covariates": ["before"] * bool(self.explained),
            },
            "data": {"arms": list(range(len(self.means))), "columns": columns},
            "test": test,
            "calibration": {"resamples": 199, "draws": 20_000},
            "power": {"effects": []},
        }


@dataclass(frozen=True)
class Row:
    name: str
    log: Log
    test: tuple[tuple[str, str], ...] = ()
    #: For two arms: the effect at which power and coverage are found.
    effect: float = 0.25

    def analysed(self, log: Log, trials: range, **options: Any) -> Any:
        file = load_file(log.design(**dict(self.test)), Overrides(policy=policy_code(log.policy)))
        for index in trials:
            frame = log(np.random.default_rng([zlib.crc32(f"{self.name} {log.means}".encode()), index]))
            yield files.analyse(file, frame, Options(key=index + 1, **options))


def errors(row: Row, trials: range) -> np.ndarray:
    """For each trial: whether the log is refused, and a true null rejected; and at the effect, rejected and covered."""
    nulls = [each.result for each in row.analysed(row.log, trials, brief=True, truth=0.0)]
    control = row.log.means[0]
    ahead = row.analysed(replace(row.log, means=(control, control + row.effect)), trials, brief=True, truth=row.effect)
    return np.array(
        [
            [null.decision is None, null.decision == "reject", each.result.decision == "reject", bool(each.covers)]
            for null, each in zip(nulls, ahead, strict=True)
        ]
    )


def of_arms(row: Row, trials: range) -> np.ndarray:
    """For each trial: a true null rejected, the last arm rejected, all contrasts covered; then of the best arm."""
    means = np.array(row.log.means)
    found = []
    for analysis in row.analysed(row.log, trials):
        result = analysis.result
        if not (best := result.best):
            continue
        rejected = np.array([each.decision == "reject" for each in result.contrasts])
        gaps = means[1:] - means[0]
        covered = all(
            each.lower is None or each.lower < gap < each.upper
            for each, gap in zip(result.contrasts, gaps, strict=True)
        )
        winner = means[int(best.arm)]
        # An arm's mean is its average over the baseline, which is not known to the simulation if the baseline moves.
        own = (
            [np.nan] * 3
            if row.log.rise
            else [best.lower < winner < best.upper, best.naive - winner, best.estimate - winner]
        )
        lead = best.lead is None or best.lead_lower < winner - means[int(best.runner_up)] < best.lead_upper
        holds_best = str(len(means) - 1 - means[::-1].argmax()) in best.could_be_best
        found.append([rejected[gaps == 0].any(), rejected[-1], covered, *own, lead, holds_best])
    return np.array(found, float)


NULL = Log((0, 0))
RANDOMIZATION = (("method", "randomization"),)
STEP_DOWN = (("contrasts", "step-down"),)
FEEDBACK = [
    Row("a lag of two batches", replace(NULL, delay=2)),
    Row("outcomes known two batches later on average", replace(NULL, wait=2)),
    Row("the same, randomization, a rise of 0.3 sd", replace(NULL, wait=2, rise=0.3), RANDOMIZATION),
    Row("only failures are late", Log((0.3, 0.3), binary=True, wait=2, only_failures_wait=True), effect=0.12),
    Row("another reward, correlation 0.7, arms alike", replace(NULL, reward=((0, 0), 0.7))),
    Row("the same, one arm's reward leads by 0.1", replace(NULL, reward=((0, 0.1), 0.7))),
    Row("the same, randomization, a rise of 0.3 sd", replace(NULL, reward=((0, 0.1), 0.7), rise=0.3), RANDOMIZATION),
    Row("a covariate explains half", replace(NULL, explained=0.5), effect=0.18),
    Row("the user's softmax policy", replace(NULL, policy=softmax)),
    Row("the user's urn, 60 batches of one", Log((0.4, 0.4), True, 60, 1, policy=urn), RANDOMIZATION, 0.35),
]
EQUAL = Log((0,) * 4, size=200)
RATES = Log((0.3,) * 6, binary=True, size=200)
ARMS = [
    Row("four equal arms, Bonferroni", EQUAL),
    Row("the same, step-down", EQUAL, STEP_DOWN),
    Row("the last leads by 0.25, Bonferroni", replace(EQUAL, means=(0, 0, 0, 0.25))),
    Row("the same, step-down", replace(EQUAL, means=(0, 0, 0, 0.25)), STEP_DOWN),
    Row("one level with control, two far behind", replace(EQUAL, means=(0, -1, -1, 0)), STEP_DOWN),
    Row("six equal rates", RATES, STEP_DOWN),
    Row("the same, randomization, a rise of 0.1", replace(RATES, rise=0.1), STEP_DOWN + RANDOMIZATION),
    Row(
        "rates of 0.3 but for 0.1 and 0.42, randomization",
        replace(RATES, means=(0.3, 0.1, 0.3, 0.3, 0.3, 0.42)),
        STEP_DOWN + RANDOMIZATION,
    ),
]


def main() -> None:
    parser = arguments(__doc__, 2000)
    parser.add_argument("--table", choices=["feedback", "arms"], action="append")
    given = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    shares = [range(first, given.trials, given.jobs) for first in range(given.jobs)]
    of_contrasts = ["a true null rejected", "last arm rejected", "contrasts covered"]
    of_best = ["winner covered", "its bias, plain", "corrected", "lead covered", "best in the set"]
    tables = {
        "feedback": (errors, FEEDBACK, ["refused", "rejected", "power", "coverage"]),
        "arms": (of_arms, ARMS, of_contrasts + of_best),
    }
    with ProcessPoolExecutor(given.jobs) as pool:

        def line(study: Callable[[Row, range], np.ndarray], row: Row) -> list[object]:
            means = np.concatenate(list(pool.map(study, [row] * given.jobs, shares))).mean(axis=0)
            return [row.name, *("-" if np.isnan(each) else each for each in means.tolist())]

        for name in given.table or tables:
            study, rows, columns = tables[name]
            print_table([name, *columns], (line(study, row) for row in rows))


if __name__ == "__main__":
    main()

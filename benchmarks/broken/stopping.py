"""Two-look trials, monitored as a statistician would who trusted the usual test."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

#: O'Brien and Fleming's bounds for two equal looks at two-sided 5% (Jennison and Turnbull, 2000, table 2.3).
BOUNDS = (2.797, 1.977)
ARMS = np.array(["control", "treatment"])
#: Given a generator, each unit's arm, and its time as a fraction of the trial: the outcomes.
Outcomes = Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]


def normal(sds=(1.0, 1.0), mean=0.0, effect=0.0, rise=0.0) -> Outcomes:
    return lambda rng, arm, time: rng.normal(mean + effect * arm + rise * time, np.take(sds, arm))


def gamma(cvs=(1.0, 1.0), ratio=1.0) -> Outcomes:
    return lambda rng, arm, time: rng.gamma(np.take(cvs, arm) ** -2, np.take(cvs, arm) ** 2) * ratio**arm


def binary(rate, effect=0.0, rise=0.0) -> Outcomes:
    return lambda rng, arm, time: (rng.random(len(arm)) < rate + effect * arm + rise * time).astype(float)


def revenue(buy=0.05, ratio=1.0) -> Outcomes:
    """Few units buy, and what they spend is lognormal. The effect is on the share that buys."""
    return lambda rng, arm, time: (rng.random(len(arm)) < buy * ratio**arm) * rng.lognormal(3, 1, len(arm))


def counts(mean, dispersion=1.0, ratio=1.0) -> Outcomes:
    def draw(rng, arm, time):
        means = mean * ratio**arm
        return rng.poisson(means if dispersion == 1 else rng.gamma(means / (dispersion - 1), dispersion - 1))

    return draw


def pooled_z(arm: np.ndarray, outcome: np.ndarray) -> float:
    control, treated = outcome[arm == 0], outcome[arm == 1]
    variance = (control.var() * len(control) + treated.var() * len(treated)) / (len(arm) - 2)
    t = (treated.mean() - control.mean()) / np.sqrt(max(variance, 1e-300) * (1 / len(control) + 1 / len(treated)))
    return special.ndtri(special.stdtr(len(arm) - 2, t))


def summaries(rows: pd.DataFrame, by: str, totals: bool = False) -> pd.DataFrame:
    figures = {"n": "size", "events": "sum"} if totals else {"n": "size", "mean": "mean", "sd": "std"}
    return rows.groupby([by, "arm"], observed=True).outcome.agg(**figures).fillna(0).reset_index()


@dataclass(frozen=True)
class Trial:
    """The file holds both looks' data, so that the analysis finds the stop by its own statistic."""

    outcomes: Outcomes
    size: int
    #: The share on treatment: one, or its values at evenly spaced times.
    share: float | tuple[float, ...] = 0.5
    #: Whether the share is met exactly, as by permuted blocks, or by tossing a coin for each unit.
    blocked: bool = True
    layout: str = "rows"
    #: Whether the file ends where the pooled z first crosses its bound.
    stops: bool = False

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        time = (np.arange(self.size) + 0.5) / self.size
        shares = np.atleast_1d(self.share)
        share = np.interp(time, np.linspace(0, 1, len(shares)), shares)
        if self.blocked and len(shares) == 1:
            half = np.arange(self.size // 2) < round(self.share * self.size / 2)
            arm = np.concatenate([rng.permutation(half), rng.permutation(half)]).astype(int)
        else:
            arm = (rng.random(self.size) < share).astype(int)
        outcome = self.outcomes(rng, arm, time).astype(float)
        rows = pd.DataFrame({"stage": 1 + (time > 0.5), "arm": ARMS[arm], "outcome": outcome})
        first = time < 0.5
        if self.stops and abs(pooled_z(arm[first], outcome[first])) >= BOUNDS[0]:
            rows = rows[first]
        return rows if self.layout == "rows" else summaries(rows, "stage", self.layout == "totals")


@dataclass(frozen=True)
class OneSample:
    outcomes: Outcomes
    size: int

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        return pd.DataFrame({"outcome": self.outcomes(rng, np.zeros(self.size, int), np.linspace(0, 1, self.size))})


@dataclass(frozen=True)
class Survival:
    """Entry over two years and Weibull times, followed to the end. The hazard is `fall` lower for the last to enter."""

    size: int
    hazard_ratio: float = 1.0
    share: tuple[float, ...] = (0.5,)
    fall: float = 0.0

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        entry = np.sort(rng.random(self.size))
        arm = (rng.random(self.size) < np.interp(entry, np.linspace(0, 1, len(self.share)), self.share)).astype(int)
        hazard = self.hazard_ratio**arm * (1 - self.fall * entry)
        time = 400 * (rng.exponential(size=self.size) / hazard) ** (1 / 1.2)
        return pd.DataFrame({"arm": ARMS[arm], "entry": 730 * entry, "time": time, "event": 1})


@dataclass(frozen=True)
class RepeatVisitors:
    """Each user has several lines, and a rate of their own."""

    users: int
    named: bool

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        user = np.arange(self.users).repeat(1 + rng.poisson(3, self.users))
        outcome = rng.random(len(user)) < rng.beta(1, 2, self.users)[user]
        rows = pd.DataFrame(
            {"stage": 1 + (user >= self.users // 2), "arm": ARMS[user % 2], "outcome": outcome.astype(int)}
        )
        return rows.assign(user_id=user) if self.named else rows


def extra_look(rng: np.random.Generator) -> pd.DataFrame:
    """Looks planned at 100, 200 and 400 events, and an unplanned one at 260."""
    events = np.array([100, 200, 260, 400])
    score = rng.normal(0, np.sqrt(np.diff(events, prepend=0))).cumsum()
    return pd.DataFrame({"stage": [1, 2, 3, 4], "z": score / np.sqrt(events), "events": events})

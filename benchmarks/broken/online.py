"""Online experiments and cluster trials. Each file runs to its end, so that the analysis finds the stop itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.broken import stopping as s
from benchmarks.broken.scenario import Scenario
from benchmarks.common import TWO_ARMS

SPENDING = {"family": "spend-obrien-fleming"}
ANYTIME = {"type": "anytime"}
BINARY = {"type": "binary"}


def _cumulative(day: np.ndarray, arm: np.ndarray, outcome_by: Callable[[int], np.ndarray], days: int) -> pd.DataFrame:
    """Each day's figures for the users who have come by then. `day` is sorted."""
    lines = []
    for today in range(days):
        users = np.searchsorted(day, today, "right")
        outcome = outcome_by(today)[:users]
        for label, own in zip(s.ARMS, (outcome[arm[:users] == 0], outcome[arm[:users] == 1]), strict=True):
            lines.append((today + 1, label, len(own), own.mean(), own.std(ddof=1)))
    return pd.DataFrame(lines, columns=["stage", "arm", "n", "mean", "sd"])


@dataclass(frozen=True)
class Statistics:
    """Normal z at looks of uneven size, with a variance of 4 a user."""

    looks: int
    effect: float = 0.0

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        # Traffic follows the clock. It is the same in every trial, so that they share their bounds.
        sizes = np.cumsum(1.5 + np.sin(np.arange(self.looks) / 4))
        sizes = np.rint(sizes * 100_000 / sizes[-1])
        steps = np.diff(sizes, prepend=0) / 4
        z = rng.normal(self.effect * steps, np.sqrt(steps)).cumsum() / np.sqrt(sizes / 4)
        return pd.DataFrame({"z": z, "information": sizes / 4, "n": sizes})


@dataclass(frozen=True)
class Stream:
    """One line a user, with no stages."""

    outcomes: s.Outcomes
    size: int
    share: float = 0.5

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        arm = (rng.random(self.size) < self.share).astype(int)
        outcome = self.outcomes(rng, arm, np.linspace(0, 1, self.size))
        return pd.DataFrame({"arm": pd.Categorical.from_codes(arm, s.ARMS), "outcome": outcome})


@dataclass(frozen=True)
class Accruing:
    """Most users come early. Each converts at a steady hazard, or else spends something every day."""

    ratio: float = 1.0
    spends: bool = False
    users: int = 6000
    days: int = 28

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        weights = 0.85 ** np.arange(self.days) + 0.03
        day = np.sort(rng.choice(self.days, self.users, p=weights / weights.sum()))
        arm = rng.integers(2, size=self.users)
        if self.spends:
            spent = rng.exponential(self.ratio**arm, (self.days, self.users)) * (
                rng.random((self.days, self.users)) < 0.1
            )
            so_far = (spent * (np.arange(self.days)[:, None] >= day)).cumsum(axis=0)
            return _cumulative(day, arm, lambda today: so_far[today], self.days)
        converts = np.where(
            rng.random(self.users) < 0.3 * self.ratio**arm, day + rng.exponential(10, self.users), np.inf
        )
        return _cumulative(day, arm, lambda today: (converts < today + 1).astype(float), self.days)


@dataclass(frozen=True)
class Clusters:
    """Clusters of lognormal size, in two stages. Each has a level of its own."""

    clusters: int
    size: float
    #: The sd of the log size, and the correlation within a cluster.
    spread: float
    icc: float
    effect: float = 0.0
    binary: bool = False
    share: float = 0.5
    #: Whether a cluster's lines also fall in the second stage.
    returning: bool = False

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        half = self.clusters // 2
        arm = np.concatenate([rng.permutation(half) < self.share * half for _ in range(2)]).astype(int)
        lines = np.ceil(self.size * rng.lognormal(-(self.spread**2) / 2, self.spread, self.clusters)).astype(int)
        cluster = np.arange(self.clusters).repeat(lines)
        baseline = rng.normal(size=self.clusters)
        if self.binary:
            risk = 0.3 + self.effect * arm
            outcome = rng.random(len(cluster)) < rng.beta(*np.multiply([risk, 1 - risk], 1 / self.icc - 1))[cluster]
        else:
            level = self.effect * arm + self.icc**0.5 * (0.6 * baseline + 0.8 * rng.normal(size=self.clusters))
            outcome = rng.normal(level[cluster], (1 - self.icc) ** 0.5)
        is_later = self.returning & (rng.random(len(cluster)) < 0.5) & (np.diff(cluster, prepend=-1) == 0)
        stage = 1 + ((cluster >= half) | is_later)
        columns = {"site": cluster, "arm": s.ARMS[arm[cluster]], "stage": stage, "baseline": baseline[cluster]}
        return pd.DataFrame(columns | {"outcome": outcome.astype(float)})


@dataclass(frozen=True)
class Sessions:
    """Clicks per session. Users differ in both, and those with many sessions click less in each."""

    ratio: float = 1.0
    summarised: bool = False
    users: int = 1000

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        arm = rng.integers(2, size=self.users)
        sessions = np.ceil(rng.lognormal(1, 1, self.users))
        clicks = rng.poisson(sessions**0.8 * rng.gamma(2, 0.25, self.users) * self.ratio**arm)
        stage = 1 + (np.arange(self.users) >= self.users // 2)
        rows = pd.DataFrame({"stage": stage, "arm": s.ARMS[arm], "outcome": clicks, "sessions": sessions})
        if not self.summarised:
            return rows
        terms = {"sum_squares": clicks**2, "denominator_sum_squares": sessions**2, "sum_products": clicks * sessions}
        return (
            rows.assign(n=1, **terms).rename(columns={"outcome": "sum"}).groupby(["stage", "arm"]).sum().reset_index()
        )


@dataclass(frozen=True)
class NewUsers:
    """Spending follows that before the test, of which the third who are new have none, and they spend less."""

    ratio: float = 1.0
    users: int = 1200

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        arm = rng.integers(2, size=self.users)
        is_new = rng.random(self.users) < 1 / 3
        habit = rng.gamma(2, 5, self.users) * np.where(is_new, 0.5, 1)
        before = np.where(is_new, np.nan, habit * rng.gamma(8, 1 / 8, self.users))
        outcome = habit * rng.gamma(8, 1 / 8, self.users) * self.ratio**arm
        return pd.DataFrame({"arm": s.ARMS[arm], "outcome": outcome, "before": before})


def _row(name: str, design: dict[str, Any], simulate: Any, effect: float, at_effect: Any, **sections: Any) -> Scenario:
    data = TWO_ARMS | sections.pop("data", {})
    return Scenario(name, {"design": design, "data": data, **sections}, simulate, at_effect=(effect, at_effect))


def _two_looks(size: int, **keys: Any) -> dict[str, Any]:
    return {"type": "group-sequential", "looks": [size // 2, size], "boundary": SPENDING, **keys}


def _up_to(size: int, family: str = "spend-obrien-fleming") -> dict[str, Any]:
    return {"type": "group-sequential", "max_n": size, "boundary": {"family": family}}


def _clusters(name: str, simulate: Clusters, effect: float, **outcome: Any) -> Scenario:
    design = _two_looks(simulate.clusters, allocation=simulate.share)
    at_effect = replace(simulate, effect=effect)
    return _row(name, design, simulate, effect, at_effect, outcome=outcome, data={"columns": {"cluster": "site"}})


def _accruing(name: str, design: dict[str, Any], *, spends: bool = False) -> Scenario:
    sections = {"outcome": {"measure": "ratio"}, "data": {"cumulative": True}}
    return _row(name, design, Accruing(spends=spends), 1.15, Accruing(1.15, spends), **sections)


_REVENUE = 0.05 * float(np.exp(3.5))
_RATIO = {"outcome": {"measure": "ratio"}}
_PER_SESSION = _RATIO | {"data": {"columns": {"denominator": "sessions"}, "cumulative": False}}
ONLINE = [
    _row("max_n, 200 looks", _up_to(100_000), Statistics(200), 0.018, Statistics(200, 0.018)),
    _row("anytime, the same", ANYTIME | {"max_n": 100_000}, Statistics(200), 0.018, Statistics(200, 0.018)),
    _row(
        "anytime, means of 2,000",
        ANYTIME | {"max_n": 200},
        Stream(s.normal(), 2000),
        0.2,
        Stream(s.normal(effect=0.2), 2000),
    ),
    _row(
        "anytime, 2% convert",
        ANYTIME,
        Stream(s.binary(0.02), 20_000),
        0.008,
        Stream(s.binary(0.02, 0.008), 20_000),
        outcome=BINARY,
    ),
    _row(
        "anytime, the same as a ratio of 3",
        ANYTIME | {"max_n": 1000},
        Stream(s.binary(0.02), 2000),
        3,
        Stream(s.binary(0.02, 0.04), 2000),
        outcome=BINARY | {"measure": "ratio"},
    ),
    _row(
        "anytime, revenue (5% buy)",
        ANYTIME,
        Stream(s.revenue(), 20_000),
        1.4,
        Stream(s.revenue(ratio=1.4), 20_000),
        **_RATIO,
    ),
    _row(
        "anytime, the same at 9 to 1",
        ANYTIME | {"allocation": 0.1},
        Stream(s.revenue(), 20_000, 0.1),
        1.7,
        Stream(s.revenue(ratio=1.7), 20_000, 0.1),
        **_RATIO,
    ),
    _row(
        "anytime, Welch's difference of revenue at 9 to 1",
        ANYTIME | {"allocation": 0.1},
        Stream(s.revenue(), 20_000, 0.1),
        0.9 * _REVENUE,
        Stream(s.revenue(ratio=1.9), 20_000, 0.1),
        outcome={"variance": "per-arm"},
    ),
    _row(
        "anytime, 2% convert at 9 to 1",
        ANYTIME | {"allocation": 0.1},
        Stream(s.binary(0.02), 20_000, 0.1),
        0.015,
        Stream(s.binary(0.02, 0.015), 20_000, 0.1),
        outcome=BINARY,
    ),
    _row(
        "anytime, survival of 400",
        ANYTIME | {"max_n": 400, "check_every": 20},
        s.Survival(400),
        0.7,
        s.Survival(400, 0.7),
        outcome={"type": "survival"},
    ),
    _accruing("accruing conversions, max_n", _up_to(6000)),
    _accruing("the same, Pocock-type spending", _up_to(6000, "spend-pocock")),
    _accruing("accruing conversions, anytime", ANYTIME | {"max_n": 6000}),
    _accruing("accruing revenue, max_n", _up_to(6000), spends=True),
    _accruing("accruing revenue, anytime", ANYTIME | {"max_n": 6000}, spends=True),
    _row("clicks per session", _two_looks(1000), Sessions(), 1.25, Sessions(1.25), **_PER_SESSION),
    _row(
        "the same from summaries",
        _two_looks(1000),
        Sessions(summarised=True),
        1.25,
        Sessions(1.25, True),
        **_PER_SESSION,
    ),
    _row(
        "relative lift, a third with no pre-period",
        _two_looks(1200),
        NewUsers(),
        1.11,
        NewUsers(1.11),
        outcome={"measure": "ratio", "covariates": ["before"]},
    ),
    _clusters("600 users with four lines each", Clusters(600, 4, 1, 0.3), 0.2),
    _clusters("the same, returning at the next look", Clusters(600, 4, 1, 0.3, returning=True), 0.2),
    _clusters("16 clusters of about 30", Clusters(16, 30, 0.3, 0.1), 0.55),
    _clusters("24 clusters of very uneven size", Clusters(24, 30, 1, 0.1), 0.55),
    _clusters(
        "24 clusters at 2 to 1, with a covariate", Clusters(24, 30, 0.6, 0.2, share=2 / 3), 0.6, covariates=["baseline"]
    ),
    _clusters("24 clusters, risks", Clusters(24, 30, 0.6, 0.05, binary=True), 0.18, **BINARY),
]

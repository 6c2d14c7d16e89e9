"""Trials with strata, covariates, exposure and unusual monitoring rules, and the designs that their protocols state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.broken.online import Stream
from benchmarks.broken.scenario import Scenario
from benchmarks.broken.stopping import ARMS, binary
from benchmarks.common import TWO_ARMS, looks

SPENDING = {"family": "spend-obrien-fleming"}
SURVIVAL = {"type": "survival"}
GREATER = {"alternative": "greater", "alpha": 0.05}
#: Whitehead's lines for power 0.9 at an effect of 0.1.
TRIANGLE = {
    "type": "linear-boundary",
    "upper": {"intercept": 40.9, "slope": 0.0281},
    "lower": {"intercept": -40.9, "slope": 0.0843},
    "christmas_tree": True,
    "check_every": 20,
}


@dataclass(frozen=True)
class Monitored:
    """Log-rank statistics at looks that miss their plan by up to a fifth. The file ends at any nonbinding stop."""

    hazard_ratio: float = 1.0
    #: The trial stops at the first look with z above this, if there is one.
    futile_above: float = np.inf
    as_interval: bool = False

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        events = np.rint([100, 200, 300] * np.append(rng.uniform(0.8, 1.2, 2), 1))
        steps = np.diff(events, prepend=0) / 4
        z = rng.normal(np.log(self.hazard_ratio) * steps, np.sqrt(steps)).cumsum() / np.sqrt(events / 4)
        looks_held = pd.DataFrame({"stage": [1, 2, 3], "events": events, "z": z})
        if self.as_interval:
            ends = {"estimate": 0.0, "lower": -1.96, "upper": 1.96}
            printed = {name: np.exp((z + end) / np.sqrt(events / 4)).round(2) for name, end in ends.items()}
            return looks_held.drop(columns="z").assign(**printed)
        return looks_held[:1] if z[0] > self.futile_above else looks_held


@dataclass(frozen=True)
class Prognostic:
    """Patients differ by site, age and sex, and arms are drawn by coin tosses. `kind` is the outcome."""

    kind: str
    size: int
    effect: float = 0.0
    sites: int = 4
    share: float = 0.5
    #: The variance of each patient's own multiplier of a count's rate.
    clumping: float = 0.0
    #: Whether age acts by its square, which the analysis does not know.
    curved: bool = False

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        size = self.size
        arm = (rng.random(size) < self.share).astype(int)
        site = rng.integers(self.sites, size=size)
        age = rng.normal(size=size)
        sex = rng.integers(2, size=size)
        by_site = np.linspace(-0.8, 0.8, self.sites)[site]
        risk = by_site + 0.5 * (age**2 - 1 if self.curved else age) + 0.4 * sex
        rows = pd.DataFrame({"arm": ARMS[arm], "site": site, "age": age, "sex": np.array(["f", "m"])[sex]})
        if self.kind == "survival":
            time = 400 * (rng.exponential(size=size) / np.exp(risk + self.effect * arm)) ** (1 / 1.2)
            return rows.assign(entry=730 * np.sort(rng.random(size)), time=time, event=1)
        if self.kind in ("rates", "adjusted rates"):
            years = rng.uniform(0.1, 2, size)
            own = rng.gamma(1 / self.clumping, self.clumping, size) if self.clumping else 1
            rate = np.exp((risk if self.kind == "adjusted rates" else 0) + self.effect * arm)
            return rows.assign(years=years, outcome=rng.poisson(rate * years * own))
        if self.kind == "means":
            return rows.assign(outcome=rng.normal(risk + self.effect * arm))
        chance = {
            "risk difference": 0.35 + 0.25 * by_site + self.effect * arm,
            "risk ratio": (0.25 + 0.2 * by_site) * np.exp(self.effect * arm),
            "odds by site": special.expit(by_site - 0.5 + self.effect * arm),
            "logistic": special.expit(risk - 0.7 + self.effect * arm),
        }[self.kind]
        return rows.assign(outcome=(rng.random(size) < chance).astype(int))


@dataclass(frozen=True)
class TwoStages:
    """Simon's 3 of 13 and then 30 more. `resized` takes 50 after a weak first stage and 15 after a strong one."""

    rate: float = 0.2
    resized: bool = False

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        first = rng.binomial(13, self.rate)
        more = (50 if first < 6 else 15) if self.resized else 30
        stages = pd.DataFrame({"stage": [1, 2], "n": [13, more], "events": [first, rng.binomial(more, self.rate)]})
        return stages[:1] if first <= 3 else stages


def monitored(
    name: str, test: dict[str, Any], simulate: Monitored | None = None, ratio: float = 1.35, **keys: Any
) -> Scenario:
    design = looks((100, 200, 300), design={"boundary": SPENDING, **keys}, outcome=SURVIVAL, test=test)
    simulate = simulate or Monitored()
    return Scenario(name, design, simulate, at_effect=(ratio, replace(simulate, hazard_ratio=ratio)))


def adjusted(name: str, simulate: Prognostic, effect: float, columns: dict[str, Any], **outcome: Any) -> Scenario:
    size = simulate.size * 2 // 3 if simulate.kind == "survival" else simulate.size
    design = looks((size // 2, size), outcome=outcome, data=TWO_ARMS | {"columns": columns})
    design["design"] |= {"allocation": simulate.share} if simulate.share != 0.5 else {}
    drift = effect if simulate.kind in ("means", "risk difference") else float(np.log(effect))
    return Scenario(name, design, simulate, at_effect=(effect, replace(simulate, effect=drift)))


def single_arm(name: str, simulate: TwoStages) -> Scenario:
    design = {
        "design": {"type": "single-arm", "looks": [13, 43], "stop_at_or_below": [3]},
        "outcome": {"type": "binary"},
        "data": {"cumulative": False},
        "test": GREATER | {"null_value": 0.2},
    }
    return Scenario(name, design, simulate, at_effect=(0.4, replace(simulate, rate=0.4)))


BETA = {"family": "spend-pocock", "beta": 0.2}
SITE = {"stratum": "site"}
YEARS = {"exposure": "years"}
ODDS = {"type": "binary", "measure": "odds-ratio"}
RATES = {"type": "count", "measure": "ratio"}
BOTH = ["age", "sex"]
PROTOCOLS = [
    monitored("minimum spending", {}, spending_time="minimum"),
    monitored("spending by calendar time", {}, spending_time=[0.5, 0.8, 1]),
    monitored("no efficacy test at look 1", {}, boundary=SPENDING | {"skip_looks": [1]}),
    monitored("binding beta spending, one-sided", GREATER, futility=BETA | {"binding": True}),
    monitored("nonbinding beta spending, ignored, one-sided", GREATER, futility=BETA),
    monitored(
        "one-way futility, obeyed",
        {},
        Monitored(futile_above=0),
        0.74,
        futility={"bounds": [0, None], "toward": "less"},
    ),
    monitored("binding one-way futility", {}, futility={"bounds": [0, 0.5], "toward": "greater", "binding": True}),
    monitored("binding futility on the size of z", {}, futility={"bounds": [0.4, 1], "binding": True}),
    monitored(
        "4% above and 1% below",
        {},
        boundary=None,
        upper=SPENDING | {"alpha": 0.04},
        lower={"family": "spend-pocock", "alpha": 0.01},
    ),
    monitored("hazard ratios and intervals to two decimals", {}, Monitored(as_interval=True)),
    adjusted("stratified risk difference", Prognostic("risk difference", 400), 0.13, SITE, type="binary"),
    adjusted(
        "stratified risk ratio, 2 to 1",
        Prognostic("risk ratio", 400, share=2 / 3),
        1.5,
        SITE,
        type="binary",
        measure="ratio",
    ),
    adjusted("stratified odds ratio, 50 sites for 300", Prognostic("odds by site", 300, sites=50), 2, SITE, **ODDS),
    adjusted("stratified means, 30 sites for 120", Prognostic("means", 120, sites=30), 0.6, SITE),
    adjusted("categorical covariates", Prognostic("means", 120), 0.5, SITE, covariates=BOTH),
    adjusted("logistic regression", Prognostic("logistic", 400), 1.9, SITE, **ODDS, covariates=BOTH),
    adjusted("Cox's model, 200 events", Prognostic("survival", 300), 0.67, SITE, **SURVIVAL, covariates=BOTH),
    adjusted(
        "the same, age acts by its square",
        Prognostic("survival", 300, curved=True),
        0.67,
        SITE,
        **SURVIVAL,
        covariates=BOTH,
    ),
    adjusted("Poisson counts with exposure", Prognostic("rates", 300), 0.7, YEARS, **RATES),
    adjusted("the same, clumped (k = 0.7)", Prognostic("rates", 300, clumping=0.7), 0.65, YEARS, **RATES),
    adjusted(
        "Poisson regression, clumped",
        Prognostic("adjusted rates", 300, clumping=0.7),
        0.65,
        YEARS | SITE,
        **RATES,
        covariates=BOTH,
    ),
    adjusted(
        "negative binomial regression",
        Prognostic("adjusted rates", 300, clumping=0.7),
        0.65,
        YEARS | SITE,
        type="count",
        variance="negative-binomial",
        covariates=BOTH,
    ),
    Scenario(
        "triangular test, 85% succeed, one-sided",
        {"design": TRIANGLE, "outcome": {"type": "binary"}, "data": TWO_ARMS, "test": GREATER},
        Stream(binary(0.85), 1000),
        at_effect=(0.1, Stream(binary(0.85, 0.1), 1000)),
    ),
    single_arm("Simon's design, one-sided", TwoStages()),
    single_arm("the same, the second stage sized by the first", TwoStages(resized=True)),
]

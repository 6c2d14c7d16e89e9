"""Each simulated trial, with the design file that its analyst would write."""

import math
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.broken import bandits as b
from benchmarks.broken import stopping as s
from benchmarks.broken.online import ONLINE
from benchmarks.broken.protocols import PROTOCOLS
from benchmarks.broken.scenario import Scenario
from benchmarks.common import looks

#: With this many reruns a 5% test has exactly its level, and a long study stays affordable.
QUICK = {"resamples": 199, "draws": 40_000}
EFFECT = 8 / math.sqrt(1000)
BINARY, COUNT = {"type": "binary"}, {"type": "count", "measure": "ratio"}


def trial(name: str, simulate: s.Trial, truth: float | None = None, stated: bool = True, **outcome: Any) -> Scenario:
    share = {"allocation": simulate.share} if stated and simulate.share != 0.5 else {}
    sizes = (simulate.size // 2, simulate.size)
    design = looks(sizes, design=share, outcome=outcome, calibration={"resamples": 1999})
    return Scenario(name, design, simulate, truth)


def one_sample(name: str, simulate: s.OneSample, margin: float, truth: float | None = None, **outcome: Any) -> Scenario:
    design = looks((simulate.size // 2, simulate.size), design={"margin": margin}, outcome=outcome, data={})
    return Scenario(name, design, simulate, truth)


def survival(name: str, simulate: s.Survival, events: int, **design: Any) -> Scenario:
    truth = None if simulate.hazard_ratio == 1 else simulate.hazard_ratio
    return Scenario(name, looks((events // 2, events), design=design, outcome={"type": "survival"}), simulate, truth)


def sprt(name: str, simulate: s.Trial, **outcome: Any) -> Scenario:
    """A two-sided test on parallel lines. The file has no stage column, so the looks fall every 20 lines."""
    lines = {"upper": {"intercept": 12}, "lower": {"intercept": -12}, "max_information": 50}
    design = {"type": "linear-boundary", "check_every": 20, "allocation": simulate.share, **lines}

    def in_blocks(rng: np.random.Generator) -> pd.DataFrame:
        arm = np.tile(np.arange(20) < 20 * simulate.share, simulate.size // 20).astype(int)
        return pd.DataFrame({"arm": s.ARMS[arm], "outcome": simulate.outcomes(rng, arm, np.zeros(len(arm)))})

    return Scenario(name, looks(outcome=outcome) | {"design": design}, in_blocks)


def bandit(name: str, simulate: b.Bandit, method: str = "auto", truth: float | None = None, **outcome: Any) -> Scenario:
    rule = "top-two" if simulate.top_two else "beta-thompson" if simulate.sd is None else "thompson"
    policy = {"rule": rule, "sd": simulate.sd, "floor": simulate.floor}
    design = {
        "type": "batched-bandit",
        "batches": simulate.batches,
        "batch_size": simulate.size,
        "policy": policy | {"floor_rule": "clip" if simulate.arms == 2 else "mix"},
        "stop_when_best": simulate.stop_when_best,
    }
    sections = {
        "outcome": BINARY if simulate.sd is None else outcome,
        "data": {"arms": b.labels(simulate.arms), "cumulative": False},
        "test": {"method": method},
        "calibration": QUICK,
    }
    return Scenario(name, {"design": design, **sections}, simulate, truth)


def small_arm(name: str, simulate: b.SmallArm, method: str, **outcome: Any) -> Scenario:
    design = {"type": "batched-bandit", "batches": simulate.batches, "batch_size": sum(simulate.sizes)}
    sections = {"outcome": outcome, "data": {"arms": b.labels(2)}, "test": {"method": method}}
    return Scenario(name, {"design": design, **sections}, simulate)


RAMP = (0.05, 0.5, 0.5)
STOPPING = [
    trial(
        "ramp from 5% to 50%, conversion rises from 4% to 6%",
        s.Trial(s.binary(0.04, rise=0.02), 20_000, RAMP),
        stated=False,
        **BINARY,
    ),
    trial("the same ramp, the mean rises 0.5 sd", s.Trial(s.normal(rise=0.5), 1000, RAMP, stops=True), stated=False),
    survival("the same ramp, the hazard falls by half", s.Survival(600, share=RAMP, fall=0.5), 400),
    trial("4 to 1, sds 1.5 and 1, 100 units", s.Trial(s.normal((1.5, 1)), 100, 0.8, stops=True)),
    trial("4 to 1, sds 1.2 and 1, 100 units", s.Trial(s.normal((1.2, 1)), 100, 0.8, stops=True)),
    trial("2 to 1, sds 2 and 1, summaries", s.Trial(s.normal((2, 1)), 120, 2 / 3, layout="summaries")),
    trial("ratio of means, 4 to 1, sds 2 and 1", s.Trial(s.normal((2, 1), mean=10), 200, 0.8), measure="ratio"),
    trial("ratio of gamma means, 4 to 1, cvs 0.9 and 0.6", s.Trial(s.gamma((0.9, 0.6)), 400, 0.8), measure="ratio"),
    trial("medians, 4 to 1, sds 2 and 1", s.Trial(s.normal((2, 1)), 400, 0.8), measure="quantile"),
    sprt("parallel lines, 4 to 1, sds 1.5 and 1", s.Trial(s.normal((1.5, 1)), 800, 0.8)),
    trial("revenue (5% buy) at 9 to 1", s.Trial(s.revenue(), 3000, 0.1, stops=True)),
    trial("the same with variance: per-arm", s.Trial(s.revenue(), 3000, 0.1), variance="per-arm"),
    trial("the same as a ratio of means", s.Trial(s.revenue(), 3000, 0.1), measure="ratio"),
    trial("the same from summaries", s.Trial(s.revenue(), 3000, 0.1, layout="summaries")),
    trial("1% convert at 9 to 1", s.Trial(s.binary(0.01), 4000, 0.1, layout="totals"), **BINARY),
    trial("counts with 1.5 times the Poisson variance", s.Trial(s.counts(2, 1.5), 120), **COUNT),
    trial("counts with 1.15 times", s.Trial(s.counts(2, 1.15), 120), **COUNT),
    trial("counts with twice, from totals", s.Trial(s.counts(2, 2), 120, layout="totals"), **COUNT),
    sprt("parallel lines, counts with twice", s.Trial(s.counts(2, 2), 600), type="count"),
    trial("exponential model, gamma times with cv 1.4", s.Trial(s.gamma((1.4, 1.4)), 200), type="exponential"),
    trial("outcome.sd: 1, true sd 1.3", s.Trial(s.normal((1.3, 1.3)), 400), sd=1),
    one_sample("one binary sample of 30, rate 0.1", s.OneSample(s.binary(0.1), 30), 0.1, **BINARY),
    one_sample("one exponential sample of 30", s.OneSample(s.gamma(), 30), 1, type="exponential"),
    one_sample("one skewed sample of 100", s.OneSample(s.gamma((1.5, 1.5)), 100), 1),
    Scenario("four lines a user, with user_id", looks((600, 1200), outcome=BINARY), s.RepeatVisitors(300, True)),
    Scenario("the same with no id", looks((600, 1200), outcome=BINARY), s.RepeatVisitors(300, False)),
    Scenario(
        "an unplanned look under a spending function",
        looks((100, 200, 400), design={"boundary": {"family": "spend-obrien-fleming"}}, outcome={"type": "survival"}),
        s.extra_look,
    ),
]

_RISE = b.Bandit(s.normal(rise=0.2))
_LONG_RISE = b.Bandit(s.normal(rise=0.2), batches=14, floor=0)
_CONVERSION = b.Bandit(s.binary(0.05, rise=0.01), 14, 1000, floor=0, sd=None, layout="totals")
_WEEKENDS = b.Bandit(b.weekly(0.05, 0.065, 14), 14, 1000, floor=0, sd=None, layout="totals")
_FOUR_ARMS = b.Bandit(s.normal((1,) * 4, rise=0.3), arms=4, floor=0.02)
_DRIFTS = {
    "the baseline rises 0.2 sd": _RISE,
    "the same, 14 batches and no floor": _LONG_RISE,
    "conversion rises from 5% to 6%": _CONVERSION,
    "conversion is higher at weekends": _WEEKENDS,
    "four arms, the baseline rises 0.3 sd": _FOUR_ARMS,
}
_RARE = b.SmallArm(s.binary(0.007), (1000, 15))
BANDITS = [
    *(bandit(f"default: {name}", simulate) for name, simulate in _DRIFTS.items()),
    *(bandit(f"randomization: {name}", simulate, "randomization") for name, simulate in _DRIFTS.items()),
    bandit(
        "randomization: a rise of 0.3 sd, stopping at 99%",
        b.Bandit(s.normal(rise=0.3), stop_when_best=0.99),
        "randomization",
    ),
    bandit("randomization: a rise of 0.3 sd, sds 2 and 1", b.Bandit(s.normal((2, 1), rise=0.3)), "randomization"),
    small_arm("batched OLS: 0.7% convert, 60 units against 4,000", _RARE, "bols", **BINARY),
    small_arm("AW-AIPW: the same", _RARE, "aw-aipw", **BINARY),
    bandit(
        "batched OLS: Thompson sampling, 1% convert",
        b.Bandit(s.binary(0.01), size=200, sd=None, layout="totals"),
        "bols",
    ),
    bandit("AW-AIPW: the same", b.Bandit(s.binary(0.01), size=200, sd=None, layout="totals"), "aw-aipw"),
    small_arm(
        "batched OLS: revenue, 200 units against 2,000", b.SmallArm(s.revenue(), (500, 50), layout="rows"), "bols"
    ),
    bandit("default: summaries of revenue", b.Bandit(s.revenue(), size=500, sd=12, layout="summaries")),
    bandit("default: the same, four arms", b.Bandit(s.revenue(), size=500, arms=4, sd=12, layout="summaries")),
    bandit(
        "default: summaries of counts with twice the variance",
        b.Bandit(s.counts(1, 2), layout="summaries"),
        type="count",
    ),
]

HONEST_LOGS = [
    bandit(
        "Beta top-two, three arms",
        b.Bandit(b.rates(0.02, 0.03, 0.08), 8, 300, 3, 0, None, True, layout="totals"),
        "bols",
    ),
    bandit("stopping at 95%", b.Bandit(b.rates(0.3, 0.36), sd=None, stop_when_best=0.95, layout="totals"), "bols"),
]

_BASELINES = {
    "steady": lambda effect: s.normal(effect=effect),
    "rises 0.2 sd": lambda effect: s.normal(effect=effect, rise=0.2),
    "rises 0.5 sd": lambda effect: s.normal(effect=effect, rise=0.5),
    "steps up 0.3 sd after batch 2": lambda effect: b.shifted(s.normal(effect=effect), lambda time: 0.3 * (time > 0.2)),
}
RANDOMIZATION = [
    *(
        bandit(f"{name}: {method}, effect {effect:.2g}", b.Bandit(outcomes(effect)), method, effect or None)
        for name, outcomes in _BASELINES.items()
        for method, effect in (("randomization", 0), ("randomization", EFFECT), ("bols", EFFECT))
    ),
    bandit(
        "conversion rises from 5% to 7%, effect 0.02",
        b.Bandit(b.rates(0.05, 0.07, rise=0.02), size=500, sd=None, layout="totals"),
        "randomization",
        0.02,
    ),
]

POWER = [
    bandit(f"{method}, effect {effect:.3g}", b.Bandit(s.normal(effect=effect)), method, effect or None, sd=1)
    for method in ("weighted-power", "bols", "aw-aipw")
    for effect in (0, EFFECT)
]

SOUND = [
    trial("means, 1 to 1 by coin tosses", s.Trial(s.normal(effect=0.28), 400, blocked=False), 0.28),
    trial("means, 2 to 1", s.Trial(s.normal(effect=0.3), 402, 2 / 3), 0.3),
    trial("means, 2 to 1, summaries", s.Trial(s.normal(mean=5, effect=0.3), 402, 2 / 3, layout="summaries"), 0.3),
    trial("means, 4 to 1, 100 units", s.Trial(s.normal(effect=0.6), 100, 0.8), 0.6),
    trial("revenue, 1 to 1", s.Trial(s.revenue(ratio=1.5), 6000), 0.5 * 0.05 * math.exp(3.5)),
    trial("risk difference, 2 to 1", s.Trial(s.binary(0.2, 0.12), 402, 2 / 3), 0.12, **BINARY),
    trial("Poisson counts", s.Trial(s.counts(2, ratio=1.35), 120), 1.35, **COUNT),
    survival("hazard ratio 0.7", s.Survival(360, 0.7), 240),
]

LARGE_EFFECTS = [
    trial(
        "vaccine efficacy 90%",
        s.Trial(s.binary(0.009, -0.0081), 36_000, layout="totals"),
        0.1,
        **BINARY,
        measure="ratio",
    ),
    trial("odds ratio 6, 3 to 1", s.Trial(s.binary(0.1, 0.3), 200, 0.75), 6, **BINARY, measure="odds-ratio"),
    trial("rate ratio 0.2", s.Trial(s.counts(1, ratio=0.2), 120), 0.2, **COUNT),
    survival("hazard ratio 0.3", s.Survival(200, 0.3), 100),
    survival("hazard ratio 0.3, 3 to 1", s.Survival(200, 0.3, (0.75,)), 100, allocation=0.75),
    trial("revenue up by half, at 9 to 1", s.Trial(s.revenue(ratio=1.5), 6000, 0.1), 0.5 * 0.05 * math.exp(3.5)),
    one_sample("one binary sample of 40, rate 0.35 against 0.1", s.OneSample(s.binary(0.35), 40), 0.1, 0.35, **BINARY),
]

TABLES = {
    "stopping": STOPPING,
    "bandits": BANDITS,
    "honest-logs": HONEST_LOGS,
    "randomization": RANDOMIZATION,
    "power": POWER,
    "sound": SOUND,
    "large-effects": LARGE_EFFECTS,
    "protocols": PROTOCOLS,
    "online": ONLINE,
}

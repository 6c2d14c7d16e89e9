"""Bandits as they are run: the chance of being best is counted over 1,000 draws from the posteriors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.broken.stopping import Outcomes, summaries

POSTERIOR_DRAWS = 1000


def labels(arms: int) -> list[str]:
    return [f"arm {number}" for number in range(arms)]


def shifted(outcomes: Outcomes, baseline: Callable[[np.ndarray], np.ndarray]) -> Outcomes:
    return lambda rng, arm, time: outcomes(rng, arm, time) + baseline(time)


def leading(effect: float, arms: int, rise: float = 0.0) -> Outcomes:
    """Normal outcomes with sd 1, in which the last arm leads."""
    return lambda rng, arm, time: rng.normal(effect * (arm == arms - 1) + rise * time)


def rates(*by_arm: float, rise: float = 0.0) -> Outcomes:
    return lambda rng, arm, time: (rng.random(len(arm)) < np.take(by_arm, arm) + rise * time).astype(float)


def weekly(weekday: float, weekend: float, days: int) -> Outcomes:
    def draw(rng, arm, time):
        return (rng.random(len(arm)) < np.where(np.round(time * (days - 1)) % 7 >= 5, weekend, weekday)).astype(float)

    return draw


@dataclass(frozen=True)
class Bandit:
    outcomes: Outcomes
    batches: int = 10
    size: int = 100
    arms: int = 2
    #: The floor is mixed in, except for two arms, where the share is clipped.
    floor: float = 0.05
    #: The sd of a normal posterior; None for a Beta posterior.
    sd: float | None = 1.0
    top_two: bool = False
    stop_when_best: float | None = None
    layout: str = "rows"

    def _draws(self, count: np.ndarray, total: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        shape = (POSTERIOR_DRAWS, self.arms)
        if self.sd is None:
            return rng.beta(1 + total, 1 + count - total, shape)
        seen = np.maximum(count, 0.01)
        return rng.normal(total / seen, self.sd / np.sqrt(seen), shape)

    def _shares(self, best: np.ndarray, draws: np.ndarray) -> np.ndarray:
        if self.top_two:
            # Where the leader wins every draw, the challenger is whichever arm came second.
            second = np.bincount(np.argsort(draws, axis=1)[:, -2], minlength=self.arms) / POSTERIOR_DRAWS
            odds = best / np.maximum(1 - best, 1e-300)
            best = (best + (second if best.max() == 1 else best * (odds.sum() - odds))) / 2
        if self.arms == 2:
            return np.clip(best, self.floor, 1 - self.floor)
        return self.floor + (1 - self.arms * self.floor) * best

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        count, total = np.zeros((2, self.arms))
        shares = np.full(self.arms, 1 / self.arms)
        arms, outcomes = [], []
        for batch in range(self.batches):
            arm = rng.choice(self.arms, self.size, p=shares / shares.sum())
            outcome = self.outcomes(rng, arm, np.full(self.size, batch / (self.batches - 1)))
            arms.append(arm)
            outcomes.append(outcome)
            count += np.bincount(arm, minlength=self.arms)
            total += np.bincount(arm, outcome, self.arms)
            draws = self._draws(count, total, rng)
            best = np.bincount(draws.argmax(axis=1), minlength=self.arms) / POSTERIOR_DRAWS
            if self.stop_when_best and best.max() >= self.stop_when_best:
                break
            shares = self._shares(best, draws)
        return _file(np.array(arms), np.array(outcomes, float), self.arms, self.layout)


@dataclass(frozen=True)
class SmallArm:
    """A log of unknown policy, in which one arm gets few units in every batch."""

    outcomes: Outcomes
    sizes: tuple[int, int]
    batches: int = 4
    layout: str = "totals"

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        arm = np.tile(np.arange(2).repeat(self.sizes), self.batches)
        outcome = self.outcomes(rng, arm, np.zeros(len(arm)))
        log = _file(arm.reshape(self.batches, -1), outcome.reshape(self.batches, -1), 2, self.layout)
        return log.assign(propensity=np.where(log.arm == "arm 0", *self.sizes) / sum(self.sizes))


def _file(arm: np.ndarray, outcome: np.ndarray, arms: int, layout: str) -> pd.DataFrame:
    """`arm` and `outcome` are batches by units."""
    batch = 1 + np.arange(len(arm)).repeat(arm.shape[1])
    names = pd.Categorical.from_codes(arm.ravel(), labels(arms))
    rows = pd.DataFrame({"batch": batch, "arm": names, "outcome": outcome.ravel()})
    return rows if layout == "rows" else summaries(rows, "batch", layout == "totals")

"""The log-rank score and its variance, stratified if strata are given, with each look censored at its date."""

import math
from dataclasses import dataclass, replace

import numpy as np

from seqinfer.data.tables import Survival
from seqinfer.numerics import Array, solve
from seqinfer.outcomes.path import Path, ScoreTest


@dataclass(frozen=True)
class RiskSets:
    """For each distinct event time in each stratum: those at risk, and the events, in all and on treatment."""

    at_risk: Array
    treated: Array
    events: Array
    treated_events: Array

    def score(self, log_ratio: float) -> tuple[float, float]:
        """Observed minus expected events on treatment, and the variance. At 0 this is the log-rank test."""
        weight = self.treated * math.exp(log_ratio)
        share = weight / (weight + self.at_risk - self.treated)
        ties = (self.at_risk - self.events) / np.maximum(self.at_risk - 1, 1)
        return float((self.treated_events - self.events * share).sum()), float(
            (self.events * share * (1 - share) * ties).sum()
        )

    def z(self, log_ratio: float) -> float:
        """The partial-likelihood score test of this log hazard ratio."""
        score, variance = self.score(log_ratio)
        return score / math.sqrt(max(variance, 1e-300))

    def cox(self) -> float:
        """The partial-likelihood log hazard ratio (Breslow's ties); NaN if an arm has no events to give one."""
        if self.score(-20)[0] < 1e-3 or self.score(20)[0] > -1e-3:
            return math.nan
        return solve(lambda log_ratio: -self.score(log_ratio)[0], 0.0, 0.5, low=-20, high=20)


def risk_sets(table: Survival, cutoff: float) -> RiskSets:
    entry = np.zeros(len(table.time)) if table.entry is None else table.entry
    rows = np.flatnonzero(entry <= cutoff)
    seen = entry[rows] + table.time[rows] <= cutoff
    time = np.where(seen, table.time[rows], cutoff - entry[rows])
    event = table.event[rows] & seen
    order = np.lexsort((-time, table.stratum[rows]))
    time = time[order]
    event = event[order]
    stratum = table.stratum[rows][order]
    arm = table.arm[rows][order]
    # From the longest time down, each unit joins the risk set of every shorter time in its stratum.
    lasts = np.flatnonzero((np.diff(time, append=-1.0) != 0) | (np.diff(stratum, append=-1.0) != 0))
    firsts = np.searchsorted(stratum, stratum[lasts])
    treated = np.concatenate([[0], arm.cumsum(dtype=np.intp)])
    events, treated_events = (np.diff(each.cumsum()[lasts], prepend=0) for each in (event, event & (arm == 1)))
    columns = (lasts + 1 - firsts, treated[lasts + 1] - treated[firsts], events, treated_events)
    return RiskSets(*(column[events > 0].astype(float) for column in columns))


def event_dates(table: Survival) -> Array:
    return np.sort((table.time if table.entry is None else table.entry + table.time)[table.event])


def survival_path(table: Survival, cutoffs: Array, centre: float) -> Path:
    looks = [risk_sets(table, cutoff) for cutoff in cutoffs]
    score, information = np.array([look.score(centre) for look in looks]).T
    estimate = np.where(information > 0, score / np.maximum(information, 1e-300), 0.0)
    events = np.array([look.events.sum() for look in looks])

    def score_test(path: Path) -> ScoreTest:
        assert path.dates is not None
        look = risk_sets(table, float(path.dates[-1]))
        return lambda effect: look.z(centre + effect)

    return Path(events, estimate, information, dates=cutoffs, steady=False, score_test=score_test)


def by_period_of_entry(table: Survival, last_dates: tuple[float, ...]) -> Survival:
    """The table with each stratum split into periods of entry, which end on these dates."""
    period = np.searchsorted(last_dates, np.asarray(table.entry))
    return replace(table, stratum=table.stratum * (len(last_dates) + 1) + period)

"""The log-rank score and its variance, stratified if strata are given, with each look censored at its date."""

import math
from dataclasses import dataclass, replace

import numpy as np

from seqinfer.data.tables import Survival
from seqinfer.numerics import Array, solve
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.cox import cox_path
from seqinfer.outcomes.follow_up import FollowUp
from seqinfer.outcomes.path import Path, ScoreTest
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.kinds import Distribution, Measure

# A log hazard ratio this large stands for an infinite one. If the score there is still within this much of an event
# from 0, the partial likelihood has no maximum.
_LARGEST_LOG_RATIO, _NO_EVENT = 20, 1e-3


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
        # The hypergeometric law's correction for tied events.
        ties = (self.at_risk - self.events) / np.maximum(self.at_risk - 1, 1)
        score = (self.treated_events - self.events * share).sum()
        variance = (self.events * share * (1 - share) * ties).sum()
        return float(score), float(variance)

    def z(self, log_ratio: float) -> float:
        """The partial-likelihood score test of this log hazard ratio."""
        score, variance = self.score(log_ratio)
        return score / math.sqrt(max(variance, 1e-300))

    def cox(self) -> float:
        """The partial-likelihood log hazard ratio (Breslow's ties); NaN if an arm has no events to give one."""
        reach = _LARGEST_LOG_RATIO
        if self.score(-reach)[0] < _NO_EVENT or self.score(reach)[0] > -_NO_EVENT:
            return math.nan
        return solve(lambda log_ratio: -self.score(log_ratio)[0], 0.0, 0.5, low=-reach, high=reach)


def risk_sets(table: Survival, cutoff: float) -> RiskSets:
    """The risk sets of those who had entered by the calendar time `cutoff`, with follow-up censored there."""
    follow_up = FollowUp.of(table, cutoff)
    arm = table.arm[follow_up.rows]
    event = follow_up.event
    last_of_time = follow_up.last_of_time
    first_of_stratum = follow_up.first_of_stratum
    treated_so_far = np.concatenate([[0], arm.cumsum(dtype=np.intp)])
    at_risk = last_of_time + 1 - first_of_stratum
    treated = treated_so_far[last_of_time + 1] - treated_so_far[first_of_stratum]
    events = np.diff(event.cumsum()[last_of_time], prepend=0)
    treated_events = np.diff((event & (arm == 1)).cumsum()[last_of_time], prepend=0)
    return RiskSets(*(column[events > 0].astype(float) for column in (at_risk, treated, events, treated_events)))


def event_dates(table: Survival) -> Array:
    """The calendar time of each event, in order."""
    return np.sort(table.ends[table.event])


def survival_path(table: Survival, cutoffs: Array, estimand: Estimand, corrections: Corrections) -> Path:
    """The log-rank score over its variance, at the margin, for looks on these dates."""
    if corrections.periods is not None:
        period = np.searchsorted(corrections.periods, np.asarray(table.entry))
        table = replace(table, stratum=table.stratum * (len(corrections.periods) + 1) + period)
    if table.covariates is not None:
        return cox_path(table, cutoffs, estimand)
    looks = [risk_sets(table, cutoff) for cutoff in cutoffs]
    score, information = np.array([look.score(estimand.centre) for look in looks]).T

    def score_test(path: Path) -> ScoreTest:
        assert path.dates is not None
        look = risk_sets(table, float(path.dates[-1]))
        return lambda effect: look.z(estimand.centre + effect)

    return Path(
        size=np.array([look.events.sum() for look in looks]),
        estimate=np.where(information > 0, score / np.maximum(information, 1e-300), 0.0),
        information=information,
        dates=cutoffs,
        steady=False,
        score_test=score_test,
    )


SURVIVAL = Distribution(
    name="survival",
    cells="censored-time",
    takes_covariates=False,
    draw=lambda means, rng: rng.exponential(means),
    default_mean=365.0,
)
HAZARD_RATIO = Measure(
    applies_to=lambda kind: kind.is_censored, is_ratio=True, from_lines=survival_path, noun=lambda outcome: "hazard"
)

"""The adjusted hazard ratio, by Cox's partial likelihood within strata, with Wald's z.

statsmodels' PHReg gives the same fit, and the tests hold this to it. It loops over the event times, and takes seconds
for each look of a large trial.
"""

from dataclasses import dataclass

import numpy as np

from seqinfer.data.tables import Survival
from seqinfer.numerics import Array
from seqinfer.outcomes.follow_up import FollowUp
from seqinfer.outcomes.path import Path
from seqinfer.outcomes.predictors import LARGEST_SE, independent, indicators, numeric, standardised
from seqinfer.spec.estimand import Estimand

# Newton's method stops once a step gains less than this in log likelihood. A coefficient that runs off to infinity
# gains e times less at each step, so it needs some thirty of them.
_LEAST_GAIN, _MOST_STEPS = 1e-11, 100


@dataclass(frozen=True)
class _Likelihood:
    follow_up: FollowUp
    #: In the order of `follow_up`.
    columns: Array
    #: For each event: its row, the distinct time that it belongs to, and the share of that time's events which
    #: Efron's rule takes out of its risk set. Breslow's takes none.
    rows: Array
    time: Array
    gone: Array

    @classmethod
    def of(cls, follow_up: FollowUp, columns: Array, *, efron: bool) -> "_Likelihood":
        rows = np.flatnonzero(follow_up.event)
        time = np.searchsorted(follow_up.last_of_time, rows)
        earlier_ties = np.arange(len(rows)) - np.searchsorted(time, time)
        return cls(follow_up, columns, rows, time, efron * earlier_ties / np.bincount(time)[time])

    def _over_risk_sets(self, values: Array) -> Array:
        """For each event, the sum of these columns over those at risk."""
        follow_up = self.follow_up
        so_far = np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0)])
        at_risk = so_far[follow_up.last_of_time + 1] - so_far[follow_up.first_of_stratum]
        tied = np.zeros_like(at_risk)
        np.add.at(tied, self.time, values[self.rows])
        return at_risk[self.time] - self.gone[:, None] * tied[self.time]

    def _cumulative_hazards(self, jumps: Array) -> Array:
        """For each unit, the sum of the jumps of the events at which it was at risk."""
        follow_up = self.follow_up
        units = len(self.columns)
        starts = np.bincount(follow_up.first_of_stratum[self.time], jumps, units + 1)
        ends = np.bincount(follow_up.last_of_time[self.time] + 1, jumps, units + 1)
        hazards = (starts - ends).cumsum()[:-1]
        hazards[self.rows] -= np.bincount(self.time, jumps * self.gone)[self.time]
        return hazards

    def at(self, coefficients: Array) -> tuple[float, Array, Array]:
        """The log likelihood, the score and the information."""
        columns = self.columns
        linear = columns @ coefficients
        risk = np.exp(linear)
        sums = self._over_risk_sets(np.column_stack([risk, risk[:, None] * columns]))
        means = sums[:, 1:] / sums[:, :1]
        expected = risk * self._cumulative_hazards(1 / sums[:, 0])
        information = (columns * expected[:, None]).T @ columns - means.T @ means
        return (
            float((linear[self.rows] - np.log(sums[:, 0])).sum()),
            (columns[self.rows] - means).sum(axis=0),
            information,
        )


def _wald(follow_up: FollowUp, columns: Array, *, efron: bool) -> tuple[float, float]:
    """The first column's coefficient and its information; both 0 if it has no finite estimate."""
    found = standardised(columns[follow_up.rows])
    if found is None or not follow_up.event.any():
        return 0.0, 0.0
    # A covariate that is constant within each risk set, as a stratifying factor is, has no coefficient.
    information = _Likelihood.of(follow_up, found, efron=efron).at(np.zeros(found.shape[1]))[2]
    varies = np.diag(information) > 1e-9 * follow_up.event.sum()
    kept = independent(information * np.outer(varies, varies))
    if not len(kept) or kept[0]:
        return 0.0, 0.0
    likelihood = _Likelihood.of(follow_up, found[:, kept], efron=efron)
    coefficients = np.zeros(len(kept))
    value, score, information = likelihood.at(coefficients)
    step = np.linalg.solve(information, score)
    for _ in range(_MOST_STEPS):
        if step @ score < _LEAST_GAIN:
            variance = np.linalg.inv(information)[0, 0]
            return (float(coefficients[0]), 1 / variance) if 0 < variance < LARGEST_SE**2 else (0.0, 0.0)
        tried = likelihood.at(coefficients + step)
        if tried[0] >= value - _LEAST_GAIN * abs(value):
            coefficients = coefficients + step
            value, score, information = tried
            step = np.linalg.lstsq(information, score, rcond=1e-15)[0]
        else:
            step = step / 2
    return 0.0, 0.0


def cox_path(table: Survival, cutoffs: Array, estimand: Estimand) -> Path:
    """The treatment's coefficient at looks on these dates."""
    columns = np.column_stack([table.arm, numeric(table), indicators(table)])
    looks = [FollowUp.of(table, cutoff) for cutoff in cutoffs]
    with np.errstate(all="ignore"):
        estimate, information = np.array(
            [_wald(look, columns, efron=estimand.outcome.ties == "efron") for look in looks]
        ).T
    return Path(
        size=np.array([look.event.sum() for look in looks], float),
        estimate=np.where(information > 0, estimate - estimand.centre, 0.0),
        information=information,
        dates=cutoffs,
        steady=False,
        coefficients=columns.shape[1],
    )

"""The test of every coefficient of a regression, after a rule that watched one combination of them."""

import math
from dataclasses import dataclass

import numpy as np

from seqinfer import result
from seqinfer.data.tables import Table, Units
from seqinfer.errors import DataError
from seqinfer.laws.sampled import Process
from seqinfer.numerics import Array
from seqinfer.outcomes.regression import Regression
from seqinfer.sections.point_null import Coordinates, PointNull
from seqinfer.sections.verdict import Presenter
from seqinfer.trials.replay import Replay
from seqinfer.trials.rule import StoppingRule


@dataclass(frozen=True)
class _CoefficientScores:
    """The first score is that of the monitored combination. The others are independent of it and of the stop."""

    rule: Process
    #: The monitored combination's drift under the null.
    drift: float

    def __call__(self, shift: Array, trials: int, rng: np.random.Generator) -> tuple[Array, Array]:
        score, information, _ = self.rule.simulate(np.full(trials, self.drift + shift[0]), rng)
        others = shift[1:, None] * information + np.sqrt(information) * rng.standard_normal((len(shift) - 1, trials))
        return np.vstack([score - self.drift * information, others]), np.broadcast_to(information, (len(shift), trials))


def _coordinates(rule: StoppingRule, covariance: Array, replay: Replay) -> Coordinates:
    """Whiten the coefficients, then turn them so that the first is the monitored combination.

    `covariance` is theirs when that combination has information 1.
    """
    weights = np.array(rule.estimand.outcome.contrast)
    root = np.linalg.cholesky(covariance)
    monitored = root.T @ weights
    basis = np.linalg.qr(np.column_stack([monitored, np.eye(len(monitored))]))[0].T
    basis = basis * np.sign(basis[0] @ monitored)
    null_drift = float(weights @ np.array(rule.test.null_vector)) - rule.estimand.centre
    return Coordinates(
        transform=np.linalg.solve(root.T, basis.T).T,
        simulate=_CoefficientScores(replay.ended, null_drift),
        fixed_se=np.full(len(weights), replay.plan.reference**-0.5),
        unit=1.0,
        direction=covariance @ weights,
    )


def test_of_coefficients(
    rule: StoppingRule, table: Table, replay: Replay, base: result.Result, presenter: Presenter, *, brief: bool
) -> result.Analysis:
    """The test of `test.null_coefficients`, from the fit at the stop."""
    if not isinstance(table, Units) or replay.path.size is None:
        raise DataError("a test of every coefficient needs one line a unit. Use the rows layout.")
    if table.factors or table.stratum is not None:
        raise DataError("a test of every coefficient takes no categories or strata. Code them as columns of 0 and 1.")
    regression = Regression(table, rule.estimand)
    # A first-stage variance is fixed by the first fit.
    regression.fit(round(replay.path.size[0]))
    fit = regression.fit(round(replay.path.size[-1]))
    assert fit
    information = replay.stop.information
    coordinates = _coordinates(rule, fit.covariance * information, replay)
    problem = PointNull(coordinates, rule.test, rule.calibration, rule.power.effects)
    shift = problem.shift(fit.coefficients)[:, None]
    if replay.path.df is not None:
        shift = shift * _f_to_chi_square(float((shift**2).sum()) * information, len(shift), fit.df)
    return problem.analysis(base, presenter, shift * information, np.full(shift.shape, information), brief=brief)


def _f_to_chi_square(statistic: float, components: int, df: float) -> float:
    """The factor on the scores that allows for an estimated variance, by Bartlett's approximation to the F law."""
    return math.sqrt((df + components / 2 - 1) * math.log1p(statistic / df) / statistic) if statistic > 0 else 1.0

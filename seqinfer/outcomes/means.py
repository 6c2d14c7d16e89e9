"""Measures that compare the arms' means: their difference, their ratio, and the ratio of their odds."""

from dataclasses import replace

import numpy as np
from scipy import special

from seqinfer.data.tables import Groups
from seqinfer.errors import DataError
from seqinfer.outcomes.moments import variances
from seqinfer.outcomes.path import Path, contrast, information_of
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.kinds import Link, Measure


def mean_path(totals: Groups, estimand: Estimand) -> Path:
    """The difference of means of any shape, with information 1 / (v0 / n0 + v1 / n1), from cumulative figures."""
    outcome = estimand.outcome
    if outcome.measure == "influence" and outcome.variance == "auto":
        outcome = outcome.with_variance("per-arm")
    by_arm, df = variances(totals.count, totals.squares, outcome)
    return Path(
        size=totals.count.sum(axis=1),
        estimate=contrast(totals.mean) - estimand.centre,
        information=information_of(by_arm, totals.count),
        counts=totals.count,
        variances=by_arm,
        df=df if outcome.t_adjustment else None,
    )


def log_ratio_path(totals: Groups, estimand: Estimand) -> Path:
    """The difference of log means, by the delta method.

    The influence function of a log mean is (y - mean) / mean, so pooling assumes one coefficient of variation.
    """
    positive = totals.mean > 0
    if not (positive | (totals.count == 0))[-1].all():
        raise DataError("a ratio of means needs a positive mean in each arm. Use measure: difference.")
    mean = np.where(positive, totals.mean, 1.0)
    path = mean_path(Groups(totals.count, np.log(mean), totals.squares / mean**2), estimand)
    return replace(path, information=np.where(positive.all(axis=1), path.information, 0.0))


IDENTITY = Link(lambda mean: mean, lambda value: value, np.ones_like)
LOG = Link(np.log, np.exp, lambda mean: 1 / mean)
LOGIT = Link(special.logit, special.expit, lambda mean: 1 / (mean * (1 - mean)))

DIFFERENCE = Measure(applies_to=lambda kind: not kind.is_censored, link=IDENTITY, from_moments=mean_path)
RATIO = Measure(applies_to=lambda kind: not kind.is_censored, is_ratio=True, link=LOG, from_moments=log_ratio_path)
ODDS_RATIO = Measure(applies_to=lambda kind: kind.is_binary, is_ratio=True, link=LOGIT, noun=lambda outcome: "odds")
INFLUENCE = Measure(
    applies_to=lambda kind: kind.is_continuous, from_moments=mean_path, noun=lambda outcome: "mean influence value"
)

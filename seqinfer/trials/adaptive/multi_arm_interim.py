"""Where a trial of several arms stands between looks. The rest of it is simulated in the limit experiment."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from seqinfer import result
from seqinfer.numerics import Array
from seqinfer.sections import rounding
from seqinfer.sections.interim import with_chances
from seqinfer.sections.verdict import Presenter
from seqinfer.trials.adaptive.closed import ClosedTest
from seqinfer.trials.adaptive.design import AdaptiveDesign
from seqinfer.trials.adaptive.limit import Limit, Past
from seqinfer.trials.adaptive.power import SOME_SETS

_NOTE = (
    "Each chance is that of rejecting some arm that is still open, if the next stage has its planned size: with none "
    "of them better than the control, with each as observed, or with the leader alone at the planned effect. The "
    "bounds are on a set's combined z, so one arm among several needs more."
)


def _past(design: AdaptiveDesign, closed: ClosedTest, open_arms: Array, limit: Limit) -> Past:
    sign = design.sign
    estimates, information = np.array([[each[-1] for each in arm.so_far] for arm in closed.arms]).T
    ways = [closed.ways[sign * way] for way in limit.ways]
    if limit.intersection == "holm":
        totals = np.array([way.totals for way in ways])
        standing = np.minimum(limit.level // special.ndtr(-np.array([way.deviates for way in ways])), limit.arms)
    else:
        totals = np.array([way.totals[limit.sets] for way in ways])
        standing = np.array([special.ndtr(-way.deviates[limit.sets]) <= limit.level for way in ways], float)
    own_totals = np.array([closed.combination.totals(sign * arm.z())[-1] for arm in closed.arms])
    return Past(closed.looks, open_arms, sign * estimates * information, information, own_totals, totals, standing)


def interim_of(
    design: AdaptiveDesign,
    closed: ClosedTest,
    open_arms: Array,
    limit: Limit,
    presenter: Presenter,
    section: result.Design,
) -> result.Interim:
    sign = design.sign
    observed = sign * np.array([arm.so_far[0][-1] for arm in closed.arms])
    order = np.argsort(np.where(open_arms, -(observed if closed.side else np.abs(observed)), np.inf), kind="stable")
    # The leader comes first, and then the weakest arms, since the sets of those with it are the hardest to reject.
    limit = replace(limit, order=(int(order[0]), *order[:0:-1].tolist()))
    past = _past(design, closed, open_arms, limit)
    trials = limit.trials(design.calibration.draws or 0)

    def chance(effects: Array) -> float:
        return float(limit.run(effects, trials, design.calibration.seed, past).rejected.any(axis=0).mean())

    look = closed.looks
    lower, upper, futility = (each[look] if each else None for each in (section.lower, section.upper, section.futility))
    upcoming = result.Upcoming(
        stage=look + 1,
        n=rounding.whole((section.looks or ())[look]),
        z=result.Thresholds(lower=lower, upper=upper, futility=futility),
    )
    interim = with_chances(
        result.Interim(next_look=upcoming, notes=(_NOTE, *[SOME_SETS] * (not limit.is_whole))),
        presenter,
        design.target,
        None,
        error_rate=chance(np.zeros(limit.arms)),
        power=lambda drift: chance(sign * drift * np.eye(limit.arms)[order[0]]),
        error=0.5 / math.sqrt(trials),
    )
    return replace(interim, conditional_power=rounding.probabilities([chance(observed)], interim.error)[0])

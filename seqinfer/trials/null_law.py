"""Trials simulated under the null, with the statistic that the test orders them by, for a picture."""

import numpy as np

from seqinfer import result
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.orderings import ByStatistic, Ordering, Stagewise
from seqinfer.numerics import stream
from seqinfer.trials.replay import Replay

_DRAWS, _DRAWN_AS_POINTS = 20_000, 3_000


def null_law(replay: Replay, ordering: Ordering, hypothesis: Hypothesis, seed: int) -> result.NullLaw:
    null = hypothesis.null
    stop = replay.stop
    # An open-ended plan may be cut off where power no longer needs it; its lines go on.
    rule = replay.plan.lines or replay.plan.rule
    if isinstance(ordering, ByStatistic):
        score, information, _ = rule.simulate(np.full(_DRAWS, null), stream(seed))
        statistic = ordering.statistic(null, hypothesis.side)
        observed = float(statistic(stop.score, stop.information))
        return result.NullLaw("log likelihood ratio", statistic(score, information), observed)
    rule = replay.plan.lines or replay.ended
    score, information, piece = rule.simulate(np.full(_DRAWN_AS_POINTS, null), stream(seed))
    z = (score - null * information) / np.sqrt(information)
    observed = (stop.estimate - null) / stop.se
    way = hypothesis.side or (1 if observed >= 0 else -1)
    if isinstance(ordering, Stagewise):
        law = rule.exact()
        region = law.beyond(*law.locate(stop), way)
        slope = law.pieces.information_slope[piece]
        position = np.where(slope == 0, score, slope * information)
        is_extreme = (position >= region.high[piece]) | (position <= region.low[piece])
    else:
        is_extreme = np.isclose(information, stop.information) & (way * z >= way * observed)
    return result.NullLaw("z at the stop", z, observed, information, stop.information, is_extreme)

"""An estimate that allows for its having been chosen as the best."""

import math

import numpy as np

from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF, LOG_HALF, Array, solve


def given_selection(information: Array, estimates: Array, room: Array, lowest: float) -> float:
    """The effect under which the last estimate is the median, among trials that would have made the same choices.

    Args:
        information: That of the cumulative estimate at each look.
        estimates: The cumulative estimates.
        room: How far each could have fallen with the same choice made; infinite where there was no choice.
        lowest: A floor. After a near tie the median runs off to minus infinity, far below what the data allow.
    """
    last = len(information) - 1
    naive = float(estimates[-1])
    bounds = (estimates - naive - room) * information
    law = Looks.of(information, bounds, np.full(last + 1, INF)).exact()
    is_last = law.pieces.look == last

    def log_above(effect: float, score: float) -> float:
        return float(law.log_mass(effect, np.where(is_last, score, INF), law.pieces.end)[last])

    def excess(effect: float) -> float:
        return log_above(effect, 0.0) - log_above(effect, bounds[-1]) - LOG_HALF

    se = 1 / math.sqrt(information[-1])
    low = min(lowest - naive, 0.0)
    return naive + min(max(solve(excess, 0.0, se, tolerance=1e-7, low=low, high=0.0), low), 0.0)

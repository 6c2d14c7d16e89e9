"""An estimate that allows for its having been chosen as the best."""

import math

import numpy as np
from scipy import special

from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF, LOG_HALF, Array, normal_cutoff, solve

# The part of alpha that goes to the wide interval, as its authors advise.
_HYBRID_SHARE = 0.1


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


def of_winner(room: float, arms: int, alpha: float) -> tuple[float, float, float]:
    """The lower end, estimate and upper end for a winner's mean, by Andrews, Kitagawa and McCloskey's (2024) hybrid.

    They condition on the win, and also on a wide interval for all arms at once, which keeps them finite in a near tie.
    All are in standard errors from the winner's own estimate, which could have been `room` lower and still won.
    """
    spent = alpha * _HYBRID_SHARE
    reach = normal_cutoff(spent / 2 / arms)
    tail = (alpha - spent) / (1 - spent) / 2

    def chance_above(mean: float) -> float:
        lowest = max(-room - mean, -reach)
        above, whole = (float(special.ndtr(-each) - special.ndtr(-reach)) for each in (-mean, lowest))
        return above / whole if whole > 0 else 0.0

    def where(chance: float) -> float:
        root = solve(lambda mean: chance_above(mean) - chance, 0.0, 1.0, tolerance=1e-6, low=-reach, high=reach)
        return min(max(root, -reach), reach)

    return where(tail), where(0.5), where(1 - tail)

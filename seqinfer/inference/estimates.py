"""Estimates after a trial with discrete looks, other than the median-unbiased one."""

from seqinfer.inference.by_look import LookResults
from seqinfer.laws.base import Stop
from seqinfer.laws.looks import Looks
from seqinfer.numerics import solve

# The conditional likelihood counts as having no maximum if it has none within this many standard errors.
_REACH = 100


def conditional_mle(looks: Looks, stop: Stop) -> float:
    """The effect under which the mean score of trials that stop at this look is the observed score."""
    law = looks.exact(stop.estimate)
    return solve(
        lambda effect: LookResults(law, stop.look, effect).centre - stop.score,
        stop.estimate,
        stop.se,
        tolerance=1e-7,
        low=stop.estimate - _REACH * stop.se,
        high=stop.estimate + _REACH * stop.se,
    )


def rao_blackwell(looks: Looks, stop: Stop) -> float:
    """The mean of the first look's estimate given the stop, which is unbiased.

    It is the slope of the stop's log density as the path's starting point moves.
    """
    if stop.look == 0:
        return stop.estimate
    looks, step = looks.ending(stop.look), 1e-4 * looks.information[0] ** 0.5

    def log_density(start: float) -> float:
        moved = looks.after(-1, start)
        return moved.exact(stop.estimate).log_density(Stop(stop.score - start, stop.information, stop.look))

    return (log_density(step) - log_density(-step)) / (2 * step)

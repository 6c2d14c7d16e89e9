"""The most likely means of two arms, given the effect between them (Farrington and Manning, 1990).

Each function solves sum over arms of n (observed - mean) / (variance(mean) slope(mean)) = 0 for the control's mean,
where the treated arm's mean follows from it by the effect on the scale of the link.
"""

import math

import numpy as np

from seqinfer.numerics import Array, bisect, refine
from seqinfer.outcomes.means import IDENTITY, LOG
from seqinfer.spec.kinds import Distribution, Link

# This many halvings leave a relative error of 6e-14.
_FULL_PRECISION = 44


def _highest_control(mean: Array, effect: float, kind: Distribution, link: Link) -> Array:
    """A control mean that the solution cannot pass."""
    largest = mean.max(axis=-1)
    if kind.is_binary:
        return np.ones_like(largest)
    return largest * (np.exp(abs(effect)) if link is LOG else 1) + abs(effect)


def restricted_means(
    count: Array, mean: Array, effect: float, kind: Distribution, link: Link = IDENTITY, steps: int = _FULL_PRECISION
) -> Array:
    """For many pairs at once, by bisection. The arms are the last axis."""
    if effect == 0:
        pooled = (count * mean).sum(axis=-1) / np.maximum(count.sum(axis=-1), 1)
        return np.stack([pooled, pooled], axis=-1)

    def pair(control: Array) -> Array:
        return np.stack([control, link.backward(link.forward(control) + effect)], axis=-1)

    def too_low(control: Array) -> Array:
        means = pair(control)
        score = (count * (mean - means) / (kind.variance_at(means) * link.slope(means))).sum(axis=-1)
        treated = means[..., 1]
        return (treated <= 0) | ((treated < kind.highest_mean) & (score > 0))

    high = _highest_control(mean, effect, kind, link)
    with np.errstate(all="ignore"):
        control = bisect(too_low, np.zeros_like(high), high, steps)
        return np.clip(pair(control), 0, kind.highest_mean)


def restricted_risks(count: Array, events: Array, difference: float) -> Array:
    """For a difference of risks: the root of Miettinen and Nurminen's (1985) cubic. The arms are the first axis."""
    size = count[0] + count[1]
    pooled = (events[0] + events[1]) / size
    share = count[0] / size
    control = events[0] / size
    square = ((1 + share) * difference - 1 - pooled) / 3
    linear = (share * difference - 1 - 2 * control) * difference + pooled
    constant = control * (difference * (1 - difference))
    radius = np.sqrt(np.maximum(square * square - linear / 3, 1e-100))
    cosine = np.clip((square * (linear / 2 - square * square) - constant / 2) / (radius * radius * radius), -1, 1)
    # The middle one of the three roots.
    risk = 2 * radius * np.cos((np.arccos(cosine) - 2 * np.pi) / 3) - square
    risk = np.clip(risk, max(-difference, 0), min(1 - difference, 1))
    return np.stack([risk, risk + difference])


def restricted_pair(count: Array, mean: Array, effect: float, kind: Distribution, link: Link = IDENTITY) -> Array:
    """For one pair, which a root finder does ten times as fast as bisecting arrays."""

    def pair(control: float) -> Array:
        return np.array([control, link.backward(link.forward(np.array(control)) + effect)])

    def score(control: float) -> float:
        # Rounding in a very wide bracket can step onto its edge.
        means = pair(min(max(control, low), high))
        return float(count @ ((mean - means) / (kind.variance_at(means) * link.slope(means))))

    low = max(-effect, 0.0) if link is IDENTITY else 0.0
    high = float(_highest_control(mean, effect, kind, link))
    if kind.is_binary and link in (IDENTITY, LOG):
        high = min(1 - effect if link is IDENTITY else math.exp(-effect), 1.0)
    # The score is infinite where either mean leaves no variance, so the search stays just inside.
    low += 1e-13 * max(low, min(high - low, 1.0) * 1e-6)
    high -= 1e-13 * high
    with np.errstate(all="ignore"):
        at_low = score(low)
        at_high = score(high)
        if low < high and at_low > 0 > at_high:
            return pair(refine(score, low, at_low, high, at_high, 1e-13 * float(mean.max())))
    if low < high and at_low <= 0:
        return pair(low)
    if low < high and at_high >= 0:
        return pair(high)
    return restricted_means(count, mean, effect, kind, link)

"""The exact law of a score watched continuously between two lines, by the method of images."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from seqinfer.laws.base import Pieces, Stop, StoppingLaw
from seqinfer.numerics import INF, Array, log_difference, log_normal_mass, log_sum

# A path outlasts information 6 * (width at the start) * (width then) with probability below 1e-11. Up to there,
# thirty reflections bring the series to rounding error.
_LIFETIME = 6.0
_REFLECTIONS = 30
#: How far a random walk overshoots a distant boundary, in step sds: -zeta(1/2) / sqrt(2 pi).
OVERSHOOT = 0.5826


@dataclass(frozen=True)
class Lines:
    """Go on while lower + lower_slope * I < S < upper + upper_slope * I and I < limit."""

    lower: float
    upper: float
    lower_slope: float = 0.0
    upper_slope: float = 0.0
    limit: float = INF

    def at(self, information: Array | float) -> tuple[Array, Array]:
        """The lower and upper line at this information."""
        information = np.asarray(information)
        return self.lower + self.lower_slope * information, self.upper + self.upper_slope * information

    def lifetime(self, multiple: float = _LIFETIME) -> float:
        """The information by which the trial has all but surely ended.

        It solves t = multiple x (width at the start) x (width at t).
        """
        width = self.upper - self.lower
        opening = self.upper_slope - self.lower_slope
        room = 1 - multiple * width * opening
        return min(self.limit, multiple * width**2 / room if room > 0 else INF)

    def mirrored(self) -> "Lines":
        """The lines that the negative of the score runs between."""
        return Lines(-self.upper, -self.lower, -self.upper_slope, -self.lower_slope, self.limit)

    def rescaled(self, factor: float) -> "Lines":
        """The same bounds on the estimate, if it has `factor` times the information."""
        return Lines(factor * self.lower, factor * self.upper, self.lower_slope, self.upper_slope, factor * self.limit)

    def stretched(self, factor: float) -> "Lines":
        """The same bounds on z, at `factor` times the information."""
        root = math.sqrt(factor)
        slopes = (self.lower_slope / root, self.upper_slope / root)
        return Lines(root * self.lower, root * self.upper, *slopes, factor * self.limit)

    @property
    def end(self) -> float:
        """The information at which the lines meet or are cut off; infinite if neither happens."""
        closing = self.lower_slope - self.upper_slope
        return min(self.limit, (self.upper - self.lower) / closing if closing > 0 else INF)

    def after(self, information: float, score: float) -> "Lines":
        """The lines for the rest of a trial that has this score at this information."""
        lower, upper = (float(line) - score for line in self.at(information))
        return Lines(lower, upper, self.lower_slope, self.upper_slope, self.limit - information)

    def exact(self, focus: float = 0.0) -> "LineLaw":
        """The law, which is accurate for every effect whatever the `focus`."""
        return LineLaw(self)

    def simulate(self, effects: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Score, information and piece of one trial for each effect, with no time-step bias.

        Between steps the path is a Brownian bridge, whose chance and time of touching a line are known. Steps are
        short enough that touching both lines in one has probability below 1e-10.
        """
        end = self.lifetime()
        now = 0.0
        scores = np.empty(len(effects))
        times = np.full(len(effects), end)
        pieces = np.ones(len(effects), int)
        running = np.arange(len(effects))
        score = np.zeros(len(effects))
        while now < end and len(score):
            low, high = self.at(now)
            closing = max(self.lower_slope - self.upper_slope, 1e-300)
            gain = min(float(high - low) ** 2 / 25, float(high - low) / closing / 4, end - now)
            moved = score + effects * gain + math.sqrt(gain) * rng.standard_normal(len(score))
            next_low, next_high = self.at(now + gain)
            before = np.stack([score - low, high - score])
            after = np.stack([moved - next_low, next_high - moved])
            touched = 2 * before * after < gain * rng.standard_exponential(before.shape)
            done = touched.any(axis=0)
            above = touched[1, done].astype(int)
            index = np.flatnonzero(done)
            near = np.maximum(before[above, index], 1e-150)
            far = np.abs(after[above, index])
            odds = rng.wald(near / np.maximum(far, 1e-6 * near), near * near / gain)
            when = now + gain * odds / (1 + odds)
            ended = running[done]
            scores[ended] = np.choose(above, self.at(when))
            times[ended] = when
            pieces[ended] = 2 * above
            running = running[~done]
            score = moved[~done]
            effects = effects[~done]
            now = end if gain == end - now else now + gain
        scores[running] = score
        return scores, times, pieces


def _images(lines: Lines) -> tuple[Array, Array, Array]:
    """Position, log weight and sign of the source at 0 and all its reflections.

    A unit source at m and one of weight -exp(-2 b (a - m)) at 2 a - m cancel on the line a + b I.
    """
    images = [(0.0, 0.0, 1.0)]
    mirrors = ((lines.lower, lines.lower_slope), (lines.upper, lines.upper_slope))
    for first in (0, 1):
        position, log_weight, sign = images[0]
        for turn in range(_REFLECTIONS):
            intercept, slope = mirrors[(first + turn) % 2]
            log_weight -= 2 * slope * (intercept - position)
            position = 2 * intercept - position
            sign = -sign
            images.append((position, log_weight, sign))
    positions, log_weights, signs = np.array(images).T
    return positions, log_weights, signs


def _signed_sum(terms: Array, signs: Array) -> float:
    return float(log_difference(log_sum(terms[signs > 0]), log_sum(terms[signs < 0])))


class LineLaw(StoppingLaw):
    """Its pieces are the lower line (position I), the end of the trial (position S) and the upper line (-I)."""

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.end = lines.lifetime()
        self._mirrored = lines.mirrored()
        self._images = {side: _images(side) for side in (lines, self._mirrored)}
        low, high = map(float, lines.at(self.end))
        self.pieces = Pieces(
            score=np.array([lines.lower, 0, lines.upper]),
            information=np.array([0, self.end, 0]),
            score_slope=np.array([lines.lower_slope, 1, -lines.upper_slope]),
            information_slope=np.array([1.0, 0, -1]),
            start=np.array([0, low, -self.end]),
            end=np.array([self.end, high, 0]),
            look=np.zeros(3, int),
        )

    def locate(self, stop: Stop) -> tuple[int, float]:
        return 1 + stop.side, -stop.side * min(stop.information, self.end) if stop.side else stop.score

    def _log_upper_exit(self, lines: Lines, effect: float, information: float) -> float:
        """The log chance of leaving by the upper line by then: a sum of first-passage laws over the images."""
        if information <= 0:
            return -INF
        positions, log_weights, signs = self._images[lines]
        below = positions <= 0
        gap = lines.upper - positions[below]
        drift = effect - lines.upper_slope
        sd = math.sqrt(information)
        hit = np.logaddexp(
            special.log_ndtr(drift * sd - gap / sd), 2 * drift * gap + special.log_ndtr(-drift * sd - gap / sd)
        )
        return _signed_sum(log_weights[below] + effect * positions[below] + hit, signs[below])

    def _log_exit_between(self, lines: Lines, effect: float, first: float, last: float) -> float:
        if last <= first:
            return -INF
        return float(log_difference(*(self._log_upper_exit(lines, effect, time) for time in (last, first))))

    def log_mass(self, effect: float, start: Array, end: Array) -> Array:
        at_end = -INF
        if end[1] > start[1]:
            positions, log_weights, signs = self._images[self.lines]
            mean = positions + effect * self.end
            sd = math.sqrt(self.end)
            inside = log_normal_mass((start[1] - mean) / sd, (end[1] - mean) / sd)
            at_end = _signed_sum(log_weights + effect * positions + inside, signs)
        below = self._log_exit_between(self._mirrored, -effect, start[0], end[0])
        return np.array([below, at_end, self._log_exit_between(self.lines, effect, -end[2], -start[2])])

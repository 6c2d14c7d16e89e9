"""Exact inference for one small binary sample, by listing every way in which the trial could have ended."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from seqinfer.inference.by_look import ByLook
from seqinfer.inference.hypothesis import Evidence, Hypothesis, TestResult, with_interval
from seqinfer.inference.intervals import Window
from seqinfer.inference.orderings import ByStatistic, Ordering, Stagewise
from seqinfer.inference.power import Curves
from seqinfer.numerics import INF, Array, log_of, solve

#: Up to this size the normal law is too coarse: at 25 units and a rate of 0.1, one response can halve the p-value.
MOST_UNITS = 100
# A z that is on a bound in exact arithmetic can miss it by rounding.
_ON_THE_BOUND = 1e-9


def binomial_chances(size: int, rate: float) -> Array:
    """The probability of each number of responses from 0 to `size`."""
    count = np.arange(size + 1)
    log_ways = special.gammaln(size + 1) - special.gammaln(count + 1) - special.gammaln(size - count + 1)
    return np.exp(log_ways + special.xlogy(count, rate) + special.xlog1py(size - count, -rate))


@dataclass(frozen=True)
class BinomialLaw:
    """Each array has one entry for each possible end of the trial, in stage-wise order from the lowest."""

    look: Array
    size: Array
    responses: Array
    z: Array
    #: The log of the number of sequences of responses that end there.
    log_paths: Array
    #: The rate from which effects are measured.
    margin: float

    @classmethod
    def of(cls, sizes: Array, lower: Array, upper: Array, z_of: Callable[[int], Array], margin: float) -> "BinomialLaw":
        """The trial goes on while lower < z < upper. `z_of(n)` is z after n units for 0 to n responses."""
        paths = np.ones(1)
        below: list[Sequence[Array]] = []
        above: list[Sequence[Array]] = []
        for look, size in enumerate(sizes.tolist()):
            added = size + 1 - len(paths)
            paths = np.convolve(paths, special.binom(added, np.arange(added + 1)))
            z = z_of(size)
            high = (z >= upper[look] - _ON_THE_BOUND) & (look < len(sizes) - 1)
            low = ~high & ((z <= lower[look] + _ON_THE_BOUND) | (look == len(sizes) - 1))
            for ends, stopped in ((below, low), (above, high)):
                responses = np.flatnonzero(stopped & (paths > 0))
                ends.append(np.broadcast_arrays(look, size, responses, z[responses], np.log(paths[responses])))
            paths = np.where(low | high, 0.0, paths)
        columns = [np.concatenate(column) for column in zip(*below, *reversed(above), strict=True)]
        return cls(columns[0], columns[1], columns[2], columns[3], columns[4], margin)

    def place(self, look: int, responses: int) -> int | None:
        """The index of this end; None if the trial cannot end so."""
        places = np.flatnonzero((self.look == look) & (self.responses == responses))
        return int(places[0]) if len(places) else None

    def chances(self, effect: float) -> Array:
        """The probability of each end, if the rate is the margin plus this effect."""
        rate = min(max(self.margin + effect, 1e-12), 1 - 1e-12)
        return np.exp(
            self.log_paths + self.responses * math.log(rate) + (self.size - self.responses) * math.log1p(-rate)
        )

    def p_value(self, ordering: Ordering, place: int, effect: float, side: int) -> float:
        """The chance of a result at least as extreme as the one at `place`, which counts itself."""
        chances = self.chances(effect)
        if isinstance(ordering, ByStatistic):
            information = self.size / (self.margin * (1 - self.margin))
            values = ordering.statistic(effect, side)(
                (self.responses / self.size - self.margin) * information, information
            )
            return min(float(chances[values >= values[place] - 1e-9].sum()), 1.0)
        if not side:
            shares = {way: ordering.share(way) if isinstance(ordering, Stagewise) else 0.5 for way in (-1, 1)}
            return min(*(self.p_value(ordering, place, effect, way) / shares[way] for way in shares), 1.0)
        beyond = side * (np.arange(len(chances)) - place) >= 0
        if not isinstance(ordering, ByLook):
            return min(float(chances[beyond].sum()), 1.0)
        here = self.look == self.look[place]
        share = float(chances[here].sum()) if ordering.shares is None else ordering.shares[self.look[place]]
        return min(float(chances[beyond & here].sum()) / share, 1.0) if share > 0 else 1.0

    def test(self, ordering: Ordering, place: int, hypothesis: Hypothesis) -> TestResult:
        """The exact test and its interval. The estimate is the rate at which the mid-p value is a half."""
        conditional = isinstance(ordering, ByLook) and ordering.shares is None
        rivals = self.look == self.look[place] if conditional else np.ones(len(self.look), bool)
        higher = (1 + np.sign(np.arange(len(self.look)) - place)) / 2

        def log_mid_p(effect: float, side: int) -> float:
            chances = self.chances(effect) * rivals
            return log_of(float((chances * higher).sum() / max(chances.sum(), 1e-300)))

        size = float(self.size[place])
        se = 0.5 / math.sqrt(size)
        window = Window(self.responses[place] / size - self.margin, se, 1e-7, True, hypothesis.low, hypothesis.high)
        evidence = Evidence(
            lambda effect, side: log_of(self.p_value(ordering, place, effect, side)),
            log_mid_p,
            window,
            monotone=not isinstance(ordering, ByStatistic | ByLook) or conditional,
        )
        p_value = self.p_value(ordering, place, hypothesis.null, hypothesis.side)
        tested = with_interval(TestResult(p_value, p_value * 1e-9, resolution=se * 1e-6), evidence, hypothesis)
        # With no response, or nothing else, the interval reaches the end of what is possible.
        possible = {name: window.clip(getattr(tested, name)) for name in ("estimate", "lower", "upper")}
        return replace(tested, **possible)  # type: ignore[arg-type]

    def rejected(self, ordering: Ordering, hypothesis: Hypothesis) -> Array:
        """Whether the test rejects each end."""
        p_values = [self.p_value(ordering, at, hypothesis.null, hypothesis.side) for at in range(len(self.look))]
        return np.array(p_values) <= hypothesis.alpha

    def chance_from(self, ends: Array, size: int, responses: int, effect: float) -> float:
        """The chance of one of these ends, for a trial that has gone on with so many responses among so many units."""
        rate = min(max(self.margin + effect, 0.0), 1.0)
        running = np.eye(size + 1)[responses]
        total = 0.0
        for later in np.unique(self.size[self.size > size]).tolist():
            running = np.convolve(running, binomial_chances(later + 1 - len(running), rate))
            here = self.size == later
            total += float(running[self.responses[here & ends]].sum())
            running[self.responses[here]] = 0.0
        return min(total, 1.0)

    def curves(self, ordering: Ordering, hypothesis: Hypothesis, effects: list[float]) -> Curves:
        """The exact power of the test and of the best test, and the z at which each look rejects."""
        null = hypothesis.null
        alpha = hypothesis.alpha
        rejected = self.rejected(ordering, hypothesis)
        rises = self.responses / self.size > self.margin + null
        looks = range(int(self.look.max()) + 1)
        return Curves(
            test=np.array([self.chances(effect)[rejected].sum() for effect in effects]),
            envelope=np.array([self._envelope(null, effect, alpha) for effect in effects]),
            error=1e-6,
            lower=np.array([self.z[rejected & ~rises & (self.look == look)].max(initial=-INF) for look in looks]),
            upper=np.array([self.z[rejected & rises & (self.look == look)].min(initial=INF) for look in looks]),
        )

    def _envelope(self, null: float, effect: float, alpha: float) -> float:
        """The power of the randomised test that spends alpha where the likelihood ratio is highest."""
        under_null = self.chances(null)
        under_effect = self.chances(effect)
        order = np.argsort(-under_effect / np.maximum(under_null, 1e-300), kind="stable")
        return float(np.interp(alpha, [0, *under_null[order].cumsum()], [0, *under_effect[order].cumsum()]))


def always_valid_rate(size: int, responses: int, hypothesis: Hypothesis) -> TestResult:
    """Robbins's test of a rate that holds at any size: the likelihood, averaged over a uniform weight, over the null's.

    Effects are rates.
    """
    rate = responses / size
    log_average = float(special.betaln(responses + 1, size - responses + 1))

    def log_p(null: float, side: int) -> float:
        if side * (rate - null) < 0:
            return 0.0
        return min(float(special.xlogy(responses, null) + special.xlog1py(size - responses, -null)) - log_average, 0.0)

    def end(way: int) -> float:
        def excess(null: float) -> float:
            return way * (math.log(hypothesis.alpha) - log_p(null, 0))

        low, high = sorted((rate, (1 + way) / 2))
        return min(max(solve(excess, rate, 0.1, low=low, high=high), 0.0), 1.0)

    p_value = math.exp(log_p(hypothesis.null, hypothesis.side))
    covers = hypothesis.truth is not None and log_p(hypothesis.truth, hypothesis.side) > math.log(hypothesis.alpha)
    return TestResult(p_value, p_value * 1e-9, rate, end(-1), end(1), covers=covers, resolution=1e-7)

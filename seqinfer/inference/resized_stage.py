"""Exact inference for one binary sample whose last stage came to an unplanned size (Koyama and Chen, 2008).

The planned design rejects at a least total R. The last stage as observed has some tail probability; at one rate, the
planned stage would have reached R with just that chance. The p-value is the planned design's chance of rejecting if its
last stage ran at that rate. So a trial rejects when its last stage's p-value is under the planned conditional error.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from seqinfer.inference.exact_binomial import BinomialLaw, binomial_chances
from seqinfer.inference.hypothesis import Evidence, Hypothesis, TestResult, with_interval
from seqinfer.inference.intervals import Window
from seqinfer.inference.orderings import Stagewise
from seqinfer.numerics import Array, log_of


def _at_least(needed: Array, size: int, rate: float) -> Array:
    """The chance of at least so many responses."""
    inside = np.clip(needed, 1, size)
    return np.where(needed < 1, 1.0, np.where(needed > size, 0.0, special.betainc(inside, size - inside + 1, rate)))


@dataclass(frozen=True)
class ResizedStage:
    #: The law of the design as planned, with effects measured from a rate of 0.
    planned: BinomialLaw
    #: The units and responses before the last stage, and those in it.
    earlier_size: int
    earlier_responses: int
    size: int
    responses: int

    @property
    def _step(self) -> int:
        return int(self.planned.size.max()) - self.earlier_size

    def least_high_total(self, hypothesis: Hypothesis, way: int) -> int:
        """The least total that the planned test toward `way` puts on the high side of its cut."""
        law = self.planned
        way = hypothesis.side or way
        last = np.flatnonzero(law.look == law.look.max())
        rejects = [law.p_value(Stagewise(), at, hypothesis.null, way) <= hypothesis.tail(way) for at in last.tolist()]
        rejected = law.responses[last][rejects]
        if way > 0:
            return int(rejected.min(initial=law.responses[last].max()))
        return int(rejected.max(initial=law.responses[last].min())) + 1

    def is_settled(self, hypothesis: Hypothesis) -> bool:
        """Whether the planned last stage could no longer have changed the decision."""
        needed = [self.least_high_total(hypothesis, way) - self.earlier_responses for way in (-1, 1)]
        return not any(0 < each <= self._step for each in needed)

    def _reaching(self, rate: float) -> Array:
        """The chance of going on to the last stage with each number of responses."""
        law = self.planned
        running = np.ones(1)
        for size in sorted({*law.size[law.size < self.earlier_size].tolist(), self.earlier_size}):
            running = np.convolve(running, binomial_chances(size + 1 - len(running), rate))
            running[law.responses[law.size == size]] = 0.0
        return running

    def p_value(self, rate: float, way: int, least_high: int) -> float:
        """For a rate above this one (1) or below it (-1). The second is the first with non-responses counted."""
        law = self.planned
        rate = min(max(rate, 1e-12), 1 - 1e-12)
        step = self._step
        so_far = np.arange(self.earlier_size + 1)
        needed = least_high - so_far if way > 0 else step - (least_high - so_far) + 1
        seen = self.responses if way > 0 else self.size - self.responses
        tail = float(_at_least(np.array(seen), self.size, rate if way > 0 else 1 - rate))
        own = int(needed[self.earlier_responses])
        if own > step:
            chances = np.ones(len(so_far))
        else:
            chances = _at_least(needed, step, float(special.betaincinv(own, step - own + 1, tail)) if own > 0 else 0.0)
        last = np.flatnonzero(law.look == law.look.max())
        earlier_stops = law.chances(rate)[last[-1] + 1 :] if way > 0 else law.chances(rate)[: last[0]]
        return min(float(earlier_stops.sum() + self._reaching(rate) @ chances), 1.0)

    def test(self, hypothesis: Hypothesis) -> TestResult:
        """The p-value and the rates that the same test accepts. It has no estimate of its own."""
        cuts = {way: self.least_high_total(hypothesis, way) for way in (-1, 1)}

        def p_value(rate: float, side: int) -> float:
            if side:
                return self.p_value(rate, side, cuts[side])
            return min(2 * min(p_value(rate, way) for way in cuts), 1.0)

        def log_p(rate: float, side: int) -> float:
            return log_of(p_value(rate, side))

        total = self.earlier_size + self.size
        window = Window((self.earlier_responses + self.responses) / total, 0.5 / total**0.5, 1e-7, True, 0.0, 1.0)
        at_null = p_value(hypothesis.null, hypothesis.side)
        tested = TestResult(at_null, at_null * 1e-9, resolution=window.se * 1e-6)
        tested = with_interval(tested, Evidence(log_p, log_p, window, monotone=True), hypothesis)
        return replace(tested, lower=window.clip(tested.lower), upper=window.clip(tested.upper))

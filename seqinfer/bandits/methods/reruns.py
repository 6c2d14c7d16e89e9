"""Calibration by running the real policy again, at the real batch sizes, on resampled outcomes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from seqinfer import result
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.environments.null_models import Block, Events, NullModel
from seqinfer.bandits.limit import heterogeneity, last_against_rest
from seqinfer.bandits.methods.base import NullFigures
from seqinfer.bandits.methods.reweighted import Reweighted
from seqinfer.bandits.tally import Tally
from seqinfer.inference.hypothesis import Evidence, Hypothesis, TestResult, with_interval
from seqinfer.inference.intervals import Window
from seqinfer.inference.orderings import ByStatistic, ByZ
from seqinfer.inference.vector import counted
from seqinfer.laws.base import Stop
from seqinfer.numerics import Array, blocks, stream
from seqinfer.sections import rounding
from seqinfer.threads import in_order

#: A statistic of the arms' means and their precisions.
ArmStatistic = Callable[[Array, Array], Array]
_STREAM = 9002
# This many values of the statistic are kept, to draw its law.
_KEPT = 20_000
# A trial value of an interval's end gets at least this many reruns, and all its share if a block holds this many.
_FEWEST_FOR_AN_END, _CHEAP_BLOCK = 1000, 400
# One reweighted set needs this many times those reruns to place the ends and the estimate as closely.
_SHARED_FOR_AN_END = 3


@lru_cache(maxsize=256)
def of_two_arms(ordering: ByStatistic, effect: float, side: int) -> ArmStatistic:
    """The ordering's statistic, of the difference between two arms."""
    statistic = ordering.statistic(effect, side)
    return lambda mean, precision: statistic(*last_against_rest(mean, precision))


def of_many_arms(spread: float) -> ArmStatistic:
    """The statistic for the test that all arms are equal."""
    return lambda mean, precision: heterogeneity(mean, precision, spread)


@dataclass(frozen=True)
class Reruns:
    """The policy run again on outcomes from a null model."""

    bandit: Bandit
    model: NullModel
    draws: int
    seed: int
    key: int = 0
    #: The first values at full draws, which serve both the p-value and the critical value.
    _first: dict[tuple[ArmStatistic, float], list[Array]] = field(default_factory=dict, init=False)

    def _value(self, statistic: ArmStatistic, tally: Tally, effect: float) -> Array:
        return statistic(tally.mean, tally.count / self.model.variances(tally, effect))

    def _block(self, statistic: ArmStatistic, effect: float, index: int, trials: int) -> Array:
        block = Block(self.seed, (_STREAM, self.key, index), trials)
        rng = stream(self.seed, *block.key)
        return self._value(statistic, self.bandit.final(self.model.sampler(effect, block, rng), trials, rng), effect)

    def _values(self, statistic: ArmStatistic, effect: float, draws: int, wanted: int | None = None) -> Iterator[Array]:
        kept = self._first.setdefault((statistic, effect), []) if draws == self.draws else []
        parts = list(blocks(draws, self.model.block_size))[: wanted and -(-wanted // self.model.block_size)]
        yield from list(kept)
        later = parts[len(kept) :]
        for values in in_order(lambda part: self._block(statistic, effect, *part), later, "running the policy again"):
            if len(kept) * self.model.block_size < _KEPT:
                kept.append(values)
            yield values

    def observed(self, statistic: ArmStatistic, effect: float) -> float:
        """The statistic in the trial itself."""
        return float(self._value(statistic, self.model.observed, effect)[0])

    def values(self, statistic: ArmStatistic, effect: float) -> Array:
        """The statistic in the first reruns, enough to draw its law."""
        return np.concatenate(list(self._values(statistic, effect, self.draws, _KEPT)))

    def test(self, statistic: ArmStatistic, effect: float, draws: int | None = None) -> TestResult:
        """The share of reruns with this effect that are at least as extreme as the trial."""
        observed = self.observed(statistic, effect)
        draws = draws or self.draws
        return counted(sum(at_least(values, observed) for values in self._values(statistic, effect, draws)), draws)

    def with_interval(self, ordering: ByStatistic, stop: Stop, hypothesis: Hypothesis) -> TestResult:
        """For two arms: the test, and the effects that it accepts."""

        def test(ordering: ByStatistic, effect: float, side: int, draws: int) -> TestResult:
            return self.test(of_two_arms(ordering, effect, side), effect, draws)

        model = self.model
        shared = None
        if isinstance(model, Events) and model.dispersion == 1 and hypothesis.truth is None:
            draws = _SHARED_FOR_AN_END * _for_an_end(self.draws, model.block_size)
            shared = Reweighted(self.bandit, model, stop, hypothesis, draws, self.seed, self.key).log_p
        return inverted(test, ordering, stop, hypothesis, self.draws, model.block_size, shared)


def figures_of_reruns(figures: NullFigures, values: Array, observed: float, alpha: float) -> NullFigures:
    """The figures with the critical value and the null law that these reruns of the statistic give."""
    critical = result.CriticalValues(value=rounding.to_error(float(np.quantile(values, 1 - alpha)), 0.1))
    law = result.NullLaw("log likelihood ratio", values, observed)
    return replace(figures, critical_values=critical, null_law=lambda: law)


def at_least(values: Array, observed: float) -> int:
    """How many values are at least as extreme. Discrete outcomes tie, and a tie counts."""
    return int((values >= observed - 1e-9 * (1 + abs(observed))).sum())


def _for_an_end(draws: int, block_size: int) -> int:
    return max(int(draws * min(block_size / _CHEAP_BLOCK, 1.0) / 5), min(draws, _FEWEST_FOR_AN_END))


def inverted(
    test: Callable[[ByStatistic, float, int, int], TestResult],
    ordering: ByStatistic,
    stop: Stop,
    hypothesis: Hypothesis,
    draws: int,
    block_size: int,
    shared: Callable[[ByStatistic, float, int], float | None] | None = None,
) -> TestResult:
    """A test by reruns, with the effects that it accepts. `test` takes an ordering, an effect, a side and the draws.

    The test at the null takes all the draws. Each trial value of the interval's ends takes a fifth, or less where the
    reruns are so costly that a block holds few of them. `shared` gives a log p-value with no new reruns, where it can.
    """
    fewer = draws if hypothesis.truth is not None else _for_an_end(draws, block_size)
    rough = min(max(fewer // 10, math.ceil(10 / hypothesis.alpha)), fewer)

    def log_p_by(ordering: ByStatistic, draws: int) -> Callable[[float, int], float]:
        def log_p(effect: float, side: int) -> float:
            found = shared(ordering, effect, side) if shared else None
            return math.log(test(ordering, effect, side, draws).p_value) if found is None else found

        return log_p

    resolution = stop.se * 2 / math.sqrt(fewer)
    window = Window(
        stop.estimate, stop.se, resolution / stop.se / 2, False, hypothesis.low + 1e-9, hypothesis.high - 1e-9
    )
    evidence = Evidence(log_p_by(ordering, fewer), log_p_by(ByZ(), fewer), window, rough=log_p_by(ordering, rough))
    tested = test(ordering, hypothesis.null, hypothesis.side, draws)
    return with_interval(replace(tested, resolution=resolution), evidence, hypothesis)

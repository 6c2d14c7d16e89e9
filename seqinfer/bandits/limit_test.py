"""A bandit in the limit experiment: the test of equal means, its power, and the envelope above every test."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from seqinfer import result
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.feedback import Feedback
from seqinfer.bandits.limit import LimitBandit, heterogeneity, last_against_rest
from seqinfer.bandits.tally import Tally
from seqinfer.design import Design
from seqinfer.inference import monte_carlo
from seqinfer.inference.hypothesis import Hypothesis, TestResult, averaged, test_under
from seqinfer.inference.methods import WEIGHT_WIDTH, weighted_ordering
from seqinfer.inference.orderings import ByStatistic, Rejection
from seqinfer.inference.power import Curves, curves
from seqinfer.laws.base import Stop
from seqinfer.laws.sampled import Mixture, Sample
from seqinfer.numerics import Array, stream
from seqinfer.sections import rounding
from seqinfer.sections.point_null import Coordinates, PointNull
from seqinfer.sections.power import power_section

# An adaptive design tells apart effects about this many times those that the balanced fixed design does.
_ADAPTIVE_UNIT = 1.8
_PICTURE_DRAWS = 20_000


@dataclass(frozen=True)
class _ArmScores:
    """Each arm's own score about a point null, for the test of that whole vector."""

    process: LimitBandit
    null: tuple[float, ...]

    def __call__(self, shift: Array, trials: int, rng: np.random.Generator) -> tuple[Array, Array]:
        null = np.array(self.null)[:, None]
        tally = self.process.run(null + shift[:, None], trials, rng)
        precision = self.process.precision(tally)
        return precision * (tally.mean - null), precision


def _alike_envelope(sample: Sample, effect: float, alpha: float) -> float:
    """The most power of a test that treats the arms alike, which must average its likelihood ratio over the leader."""
    scores, information = np.split(sample.mark[:, 1:], 2, axis=1)
    log_ratios = effect * (scores - effect / 2 * information)
    top = log_ratios.max(axis=1)
    values = top + np.log(np.exp(np.maximum(log_ratios - top[:, None], -60)).sum(axis=1))
    return math.exp(sample.tail_of(values)(effect, sample.cutoff_of(values, 0.0, alpha))) if effect else alpha


@dataclass(frozen=True)
class LimitTest:
    """A design's limit experiment at the variances of one trial, or of its plan."""

    design: Design
    process: LimitBandit
    #: The outcome's sd, which is the unit of the limit experiment.
    sd: float

    @classmethod
    def of(cls, design: Design, bandit: Bandit, variances: Array, *, estimated: bool, level: float) -> "LimitTest":
        if not bandit.policy.ignores_level and bandit.feedback is None:
            kind = design.estimand.outcome.distribution
            bandit = replace(bandit, feedback=Feedback(is_binary=kind.is_binary, is_nonnegative=not kind.is_continuous))
        process, sd = LimitBandit.of(bandit, variances, estimated, level)
        if bandit.arms > 2:
            # The weight's sd is that of a difference, which is root 2 times that of one arm's mean.
            weight = design.test.weight
            spread = weight.sd / sd / math.sqrt(2) if weight and weight.sd else WEIGHT_WIDTH * process.arm_se
            process = replace(process, spread=spread)
        return cls(design, process, sd)

    @property
    def unit(self) -> float:
        """The size of effect, in sds, that the design can just tell from nothing."""
        return _ADAPTIVE_UNIT * self.process.balanced_se

    @property
    def treats_arms_alike(self) -> bool:
        """Whether the policy is known to do the same if the arms' outcomes change places."""
        bandit = self.process.bandit
        by_arm = (bandit.policy.sd or (), (bandit.feedback or Feedback()).offsets)
        return bandit.policy.ignores_level and all(len(set(each)) == 1 for each in by_arm)

    def ordering(self, *, in_sds: bool) -> ByStatistic:
        """The test's statistic for two arms, for effects in sds or in the outcome's own units."""
        test = self.design.test
        build = test.kind.ordering or weighted_ordering
        if in_sds:
            return build(test, self.design.estimand, self.process.balanced_se, self.sd)
        return build(test, self.design.estimand, self.process.balanced_se * self.sd)

    def _samples(self, mixture: Mixture) -> Iterator[Sample]:
        return monte_carlo.replicates(Sample, self.process, mixture, self.design.calibration)

    def two_arms(self, stop: Stop, hypothesis: Hypothesis, df: float | None) -> TestResult:
        """The test and its interval. `df` are those of an estimated variance."""
        stop = Stop(stop.score * self.sd, stop.information * self.sd**2)
        hypothesis = hypothesis.scaled(1 / self.sd)
        ordering = self.ordering(in_sds=True)
        samples = self._samples(monte_carlo.around(hypothesis.null, self.unit, stop))
        return averaged([test_under(ordering, sample, stop, hypothesis, df) for sample in samples]).scaled(self.sd)

    def all_equal(self, observed: float) -> TestResult:
        """For three or more arms, given their observed heterogeneity."""

        def from_sample(sample: Sample) -> TestResult:
            weights = sample.weights(0.0)
            draws = len(sample.score)
            exceeds = sample.mark[:, 0] >= observed
            # Far in the tail the weights see only one arm standing out, so the p-value is kept to what draws can show.
            p_value = min(float(weights[exceeds].sum()) + 1 / (draws + 1), 1.0)
            error = math.sqrt(float(((weights * (exceeds - p_value)) ** 2).sum()))
            return TestResult(p_value, max(error, 1 / draws))

        return averaged([from_sample(sample) for sample in self._samples(monte_carlo.around(0.0, self.unit, None))])

    def _curves(self, sample: Sample, hypothesis: Hypothesis, effects: list[float]) -> Curves:
        process = self.process
        if process.spread:
            threshold = sample.cutoff_of(sample.mark[:, 0], 0.0, hypothesis.alpha)
            tail = sample.tail_of(sample.mark[:, 0])
            rejection = Rejection(lambda effect: math.exp(tail(effect, threshold)), threshold=threshold)
        else:
            ordering = self.ordering(in_sds=True)
            rejection = ordering.rejection(sample, hypothesis.null, hypothesis.side, hypothesis.alpha)
        arms_alike = self.treats_arms_alike and len(set(process.sds)) == 1
        symmetric = not process.spread and hypothesis.null == 0 and arms_alike
        found = curves(sample, rejection, hypothesis, effects, symmetric=symmetric)
        if not (process.spread and arms_alike and effects):
            return found
        alike = [_alike_envelope(sample, effect, hypothesis.alpha) for effect in effects]
        return replace(found, symmetric_envelope=np.clip(alike, found.test, found.envelope))

    def power(self, hypothesis: Hypothesis) -> tuple[result.CriticalValues, result.Power]:
        """The critical log likelihood ratio, and the power of the test that uses it beside the envelopes."""
        # Among many arms a leading one draws most of the units, so a smaller lead shows.
        unit = self.process.balanced_se if self.process.spread else self.unit
        grid = self.design.power_grid(hypothesis, unit * self.sd)
        effects = [drift / self.sd for drift in grid.drifts]
        hypothesis = hypothesis.scaled(1 / self.sd)
        samples = self._samples(monte_carlo.spanning(hypothesis.null, self.unit, effects))
        power = averaged([self._curves(sample, hypothesis, effects) for sample in samples])
        # The threshold is about five times as uncertain as a power.
        critical = result.CriticalValues(value=rounding.to_error(power.threshold or 0.0, 5 * power.error))
        return critical, power_section(grid.shown, power)

    def rejects(self, hypothesis: Hypothesis) -> Callable[[Tally], Array]:
        """The likelihood-ratio test, as a function of trials' final tallies in the limit experiment."""
        process = self.process
        hypothesis = hypothesis.scaled(1 / self.sd)
        samples = self._samples(monte_carlo.around(hypothesis.null, self.unit, None))
        threshold = np.mean([self._curves(sample, hypothesis, []).threshold or 0.0 for sample in samples])

        def rejects(tally: Tally) -> Array:
            precision = process.precision(tally)
            if process.spread:
                return heterogeneity(tally.mean, precision, process.spread) >= threshold
            statistic = self.ordering(in_sds=True).statistic(hypothesis.null, hypothesis.side)
            return statistic(*last_against_rest(tally.mean, precision)) >= threshold

        return rejects

    def null_law(self, hypothesis: Hypothesis, observed: float) -> result.NullLaw:
        """The statistic in trials simulated under the null, for a picture."""
        null = hypothesis.null / self.sd
        rng = stream(self.design.calibration.seed)
        score, information, values = self.process.simulate(np.full(_PICTURE_DRAWS, null), rng)
        if self.process.spread:
            values = values[:, 0]
        else:
            values = self.ordering(in_sds=True).statistic(null, hypothesis.side)(score, information)
        return result.NullLaw("log likelihood ratio", values, observed)

    def expected_size(self, means: Array) -> float:
        """The mean number of units used, which varies only if the design can stop early."""
        if not self.process.bandit.stop_when_best:
            return float(sum(self.process.bandit.sizes))
        tally = self.process.run(means[:, None] / self.sd, _PICTURE_DRAWS, stream(self.design.calibration.seed))
        size = tally.count.sum(axis=0)
        return rounding.to_error(float(size.mean()), max(float(size.std()) / math.sqrt(len(size)), 0.1)) or 0.0

    def point_null(self) -> PointNull:
        """The test of `test.null_means` (Adusumilli, Theorem 3)."""
        design = self.design
        null = np.array(design.test.null_vector) / self.sd
        identity = np.eye(self.process.bandit.arms)
        coordinates = Coordinates(
            transform=identity / self.sd,
            simulate=_ArmScores(self.process, tuple((null - null[0]).tolist())),
            fixed_se=self.process.arm_se * np.array(self.process.sds),
            unit=self.sd,
            direction=identity[-1],
        )
        return PointNull(coordinates, design.test, design.calibration, design.power.effects)

"""A bandit's test of equal means in the limit experiment: its answer, critical value and power."""

import math
from dataclasses import dataclass, replace

import numpy as np

from seqinfer import result
from seqinfer.bandits import samplers
from seqinfer.bandits.limit import WEIGHT_WIDTH, LimitBandit
from seqinfer.bandits.randomization import OfManyArms, OfTwoArms, RandomizedLimit
from seqinfer.bandits.weighted import aw_aipw, batched_ols
from seqinfer.data.tables import Groups
from seqinfer.design import NullLaw
from seqinfer.inference import monte_carlo as calibrating
from seqinfer.inference.hypothesis import Hypothesis, TestResult, answer, averaged
from seqinfer.inference.orderings import ByStatistic, Rejection
from seqinfer.inference.power import Curves, curves
from seqinfer.laws.base import Stop
from seqinfer.laws.sampled import Sample
from seqinfer.numerics import Array, blocks, normal_cutoff, stream
from seqinfer.sections import rounding
from seqinfer.sections import verdict as assemble
from seqinfer.spec.model import Spec

# An adaptive design tells apart effects about this many times those that the balanced fixed design does.
_ADAPTIVE_UNIT = 1.8
_PICTURE_DRAWS = 20_000
_CLOSED_FORM_DRAWS = 10_000
# The randomization test's power may take this many reruns for each of calibration.draws. Half are never needed.
_RERUNS_A_DRAW = 3
_FEWEST_RERUN_TRIALS = 200


@dataclass(frozen=True)
class LimitTest:
    spec: Spec
    process: LimitBandit
    #: The outcome sd, which is the unit of the limit experiment.
    scale: float

    @classmethod
    def of(cls, spec: Spec, process: LimitBandit, scale: float) -> "LimitTest":
        if process.bandit.arms > 2:
            weight = spec.test.weight
            spread = weight.sd / scale / math.sqrt(2) if weight and weight.sd else WEIGHT_WIDTH * process.arm_se
            process = replace(process, spread=spread)
        return cls(spec, process, scale)

    @property
    def _unit(self) -> float:
        return _ADAPTIVE_UNIT * self.process.balanced_se

    @property
    def ordering(self) -> ByStatistic:
        return calibrating.weighted_ordering(self.spec, self.process.balanced_se, self.scale)

    def standard(self, stop: Stop) -> Stop:
        return Stop(stop.score * self.scale, stop.information * self.scale**2)

    def two_arms(self, stop: Stop, hypothesis: Hypothesis, df: float | None) -> TestResult:
        stop = self.standard(stop)
        hypothesis = hypothesis.scaled(1 / self.scale)
        samples = calibrating.replicates(
            Sample, self.process, calibrating.around(hypothesis.null, self._unit, stop), self.spec
        )
        return averaged([answer(self.ordering, sample, stop, hypothesis, df) for sample in samples]).scaled(self.scale)

    def all_equal(self, observed: float) -> TestResult:
        def from_sample(sample: Sample) -> TestResult:
            weights = sample.weights(0.0)
            draws = len(sample.score)
            exceeds = sample.mark >= observed
            # Far in the tail the weights see only one arm standing out, so the p-value is kept to what draws can show.
            p_value = min(float(weights[exceeds].sum()) + 1 / (draws + 1), 1.0)
            return TestResult(p_value, max(math.sqrt(float(((weights * (exceeds - p_value)) ** 2).sum())), 1 / draws))

        samples = calibrating.replicates(Sample, self.process, calibrating.around(0.0, self._unit, None), self.spec)
        return averaged([from_sample(sample) for sample in samples])

    def _curves(self, sample: Sample, hypothesis: Hypothesis, effects: list[float]) -> Curves:
        if self.process.spread:
            threshold = sample.cutoff_of(sample.mark, 0.0, hypothesis.alpha)
            tail = sample.tail_of(sample.mark)
            rejection = Rejection(lambda effect: math.exp(tail(effect, threshold)), threshold=threshold)
        else:
            rejection = self.ordering.rejection(sample, hypothesis.null, hypothesis.side, hypothesis.alpha)
        sds = (self.process.sds, self.process.bandit.policy.sd or ())
        symmetric = not self.process.spread and hypothesis.null == 0 and all(len(set(each)) == 1 for each in sds)
        return curves(sample, rejection, hypothesis, effects, symmetric=symmetric)

    def power(self, hypothesis: Hypothesis) -> tuple[result.CriticalValues, result.Power]:
        # Among many arms a leading one draws most of the units, so a smaller lead shows.
        unit = self.process.balanced_se if self.process.spread else self._unit
        effects = calibrating.power_effects(self.spec, unit * self.scale, hypothesis)
        standard = [effect / self.scale for effect in effects]
        hypothesis = hypothesis.scaled(1 / self.scale)
        samples = calibrating.replicates(
            Sample, self.process, calibrating.spanning(hypothesis.null, self._unit, standard), self.spec
        )
        found = averaged([self._curves(sample, hypothesis, standard) for sample in samples])
        critical = result.CriticalValues(value=rounding.to_error(found.threshold or 0.0, 5 * found.error))
        return critical, assemble.power_section(assemble.outward_effects(self.spec, effects), found)

    def closed_form_power(self, hypothesis: Hypothesis, method: str) -> result.Power:
        """The envelope, beside the simulated power of batched OLS or AW-AIPW."""
        section = self.power(hypothesis)[1]
        power = [self._closed_form_power(hypothesis, method, self.spec.to_drift(effect)) for effect in section.effects]
        error = max(0.5 / math.sqrt(_CLOSED_FORM_DRAWS), section.error)
        return replace(section, test=rounding.probabilities(power, error), error=rounding.significant(error, 1))

    def randomized_power(self, hypothesis: Hypothesis) -> result.Power:
        """The envelope, beside the power of the randomization test in trials that are each rerun many times."""
        section = self.power(hypothesis)[1]
        if not section.effects:
            return section
        effects = [self.spec.to_drift(effect) / self.scale for effect in section.effects]
        null = hypothesis.null / self.scale
        statistic = (
            OfManyArms(self.process.spread) if self.process.spread else OfTwoArms(self.ordering, hypothesis.side)
        )
        process = RandomizedLimit(self.process, statistic, null, hypothesis.alpha)
        trials = max(_RERUNS_A_DRAW * (self.spec.calibration.draws or 0) // process.reruns, _FEWEST_RERUN_TRIALS)
        mixture = calibrating.spanning(null, self._unit, effects)
        sample = Sample(process, mixture, min(trials, _CLOSED_FORM_DRAWS), self.spec.calibration.seed, 0)
        weights = np.array([sample.weights(effect) for effect in effects])
        power = np.einsum("et,t->e", weights, sample.mark)
        error = float(np.sqrt(((weights * (sample.mark - power[:, None])) ** 2).sum(axis=1)).max())
        error = max(error, section.error)
        # No test passes the envelope, though its estimate can.
        power = np.minimum(power, section.two_sided_envelope or section.envelope)
        return replace(section, test=rounding.probabilities(power, error), error=rounding.significant(error, 1))

    def _closed_form_power(self, hypothesis: Hypothesis, method: str, effect: float) -> float:
        bandit = self.process.bandit
        rng = stream(self.spec.calibration.seed)
        sds = np.array(self.process.sds)[:, None]
        means = np.where(np.arange(bandit.arms) == bandit.arms - 1, effect / self.scale, 0.0)[:, None]
        early = bool(bandit.stop_when_best)
        rejections = 0
        cutoff = normal_cutoff(hypothesis.alpha / (bandit.arms - 1) / (1 if hypothesis.side else 2) / (1 + early))
        for _, trials in blocks(_CLOSED_FORM_DRAWS, max(1_000_000 // (bandit.arms * len(bandit.sizes)), 1)):
            steps = list(bandit.batches(samplers.normal(means, sds, rng), trials, rng))
            shares, count = (np.array([step[part] for step in steps]) for part in (0, 1))
            total = np.diff([step[2].total for step in steps], axis=0, prepend=0)
            groups = Groups(count, total / np.maximum(count, 1e-300), count)
            if method == "bols":
                estimate, se = batched_ols(groups, sds**2, len(bandit.sizes) if early else None)
            else:
                decay = bandit.policy.floor_decay if self.spec.test.aipw_weights == "two-point" else None
                estimate, se = aw_aipw(groups, shares, sds**2, decay)
            z = (estimate - hypothesis.null / self.scale) / se
            rejections += int(((hypothesis.side * z if hypothesis.side else np.abs(z)) >= cutoff).any(axis=0).sum())
        return rejections / _CLOSED_FORM_DRAWS

    def null_law(self, hypothesis: Hypothesis, observed: float) -> NullLaw:
        null = hypothesis.null / self.scale
        score, information, mark = self.process.simulate(
            np.full(_PICTURE_DRAWS, null), stream(self.spec.calibration.seed)
        )
        values = mark if self.process.spread else self.ordering.statistic(null, hypothesis.side)(score, information)
        return NullLaw("log likelihood ratio", values, observed)

    def expected_size(self, means: Array) -> float:
        """The mean number of units used, which varies only if the design can stop early."""
        if not self.process.bandit.stop_when_best:
            return float(sum(self.process.bandit.sizes))
        tally = self.process.run(means[:, None] / self.scale, _PICTURE_DRAWS, stream(self.spec.calibration.seed))
        size = tally.count.sum(axis=0)
        return rounding.to_error(float(size.mean()), max(float(size.std()) / math.sqrt(len(size)), 0.1)) or 0.0

"""Each arm against control, by the default method, batched OLS or AW-AIPW."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from seqinfer import result
from seqinfer.bandits.contrasts import Cutoffs, NullScenario, cutoffs
from seqinfer.bandits.limit import LimitBandit
from seqinfer.bandits.null_models import Shuffled
from seqinfer.bandits.policy import FROM_INDEX
from seqinfer.bandits.protocol import BanditReplay, tally_of
from seqinfer.bandits.randomization import Randomization
from seqinfer.bandits.skewed import RareEvents, SkewedOutcomes, SkewedTest, WeightedDifference
from seqinfer.bandits.variance_choice import Model, null_model, randomization_of
from seqinfer.bandits.weighted import (
    aipw_coefficients,
    aw_aipw,
    batched_ols,
    bols_coefficients,
    within_batch_variances,
)
from seqinfer.checks import skew
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.normal_theory import z_test
from seqinfer.numerics import Array
from seqinfer.sections import rounding
from seqinfer.sections import verdict as assemble
from seqinfer.spec.model import CLOSED_FORM, Spec

#: Given an arm and a hypothesis: the answer, or the reason why there is none.
Method = Callable[[int, Hypothesis], TestResult | str]
_MOST_CONTRAST_DRAWS = 200_000
# The estimate is the observed difference once the test's own is this many standard errors from it.
_LARGEST_PULL = 0.25
_NEVER_PLAYED = "An arm of the pair was never played."


@dataclass(frozen=True)
class ArmMethods:
    spec: Spec
    log: BanditReplay
    model: Model
    #: The method that gives the main answer, and for a simulation the key of the trial's random numbers.
    main_method: str
    key: int = 0

    @property
    def _could_stop_early(self) -> bool:
        return not self.log.ended or bool(self.log.bandit.stop_when_best)

    def ordinary(self, arm: int, hypothesis: Hypothesis) -> TestResult | str:
        model = self.model
        pair = [0, arm]
        if not model.count[pair].all():
            return _NEVER_PLAYED
        return z_test(
            float(model.mean[arm] - model.mean[0]),
            math.sqrt((model.variances / np.maximum(model.count, 1))[pair].sum()),
            hypothesis,
        )

    @cached_property
    def _bols_variances(self) -> Array:
        model = self.model
        own = within_batch_variances(self.log.groups, model.per_arm) if model.label in ("pooled", "per-arm") else None
        return model.variances if own is None else own

    @cached_property
    def _bols(self) -> tuple[Array, Array]:
        planned = len(self.log.bandit.sizes) if self._could_stop_early else None
        return batched_ols(self.log.groups, self._bols_variances, planned)

    @cached_property
    def _chances(self) -> Array | str:
        """Batches by arms: the propensities that AW-AIPW needs, or the reason why it does not apply."""
        log = self.log
        groups = self.log.groups
        shares = groups.count / groups.count.sum(axis=1, keepdims=True)
        chances = shares if log.bandit.assignment == "rounded" else log.shares
        if groups.propensity is not None and log.bandit.assignment != "rounded":
            chances = np.where(np.isnan(groups.propensity), shares if chances is None else chances, groups.propensity)
        if self._could_stop_early:
            return "AW-AIPW needs a fixed number of batches. Use batched OLS."
        if log.bandit.policy.rule in FROM_INDEX and not (log.bandit.policy.floor or log.bandit.policy.epsilon):
            return "AW-AIPW needs every arm to keep some chance, and this policy has no floor. Use the default test."
        if chances is None:
            return "AW-AIPW needs the policy or a column 'propensity'. Give one, or use batched OLS."
        return chances

    def _difference(self, name: str, arm: int) -> WeightedDifference | str:
        """An arm against control by a method in closed form, or the reason why there is no estimate."""
        groups = self.log.groups
        pair = [0, arm]
        if name == "bols":
            variances = self._bols_variances
            estimate, se = self._bols
            if se[arm - 1] == math.inf:
                return "No batch holds both arms."
            coefficients = bols_coefficients(groups, variances, arm)
        else:
            if isinstance(self._chances, str):
                return self._chances
            if not self.model.count[pair].all():
                return _NEVER_PLAYED
            variances = self.model.variances
            decay = self.log.bandit.policy.floor_decay if self.spec.test.aipw_weights == "two-point" else None
            estimate, se = aw_aipw(groups, self._chances, variances, decay)
            coefficients = aipw_coefficients(groups, self._chances, decay, arm)
        return WeightedDifference(
            float(estimate[arm - 1]), float(se[arm - 1]), coefficients, groups.count[:, pair], variances[pair]
        )

    def _skewed(self, difference: WeightedDifference, arm: int) -> SkewedTest | None:
        """The test that allows for skew, if the outcomes have any that can be allowed for."""
        outcome = self.spec.outcome
        model = self.model
        if outcome.type in ("binary", "count") and not outcome.sd:
            return RareEvents(difference, outcome.type, model.mean[[0, arm]], model.seen_dispersion)
        if model.skewness:
            return SkewedOutcomes(difference, model.skewness, model.per_arm)
        return None

    def tail_error(self, name: str, arm: int, null: float) -> float:
        """By how much skew moves a tail of 2.5% for a method in closed form, if it is not allowed for."""
        difference = self._difference(name, arm)
        test = None if isinstance(difference, str) else self._skewed(difference, arm)
        if test is None:
            return 0.0
        own_variances = self.model.per_arm and isinstance(test, RareEvents)
        return abs(test.skewness(null)) * (skew.STUDENTISED_TAIL_ERROR if own_variances else skew.TAIL_ERROR)

    def closed_form(self, name: str, arm: int, hypothesis: Hypothesis) -> TestResult | str:
        difference = self._difference(name, arm)
        if isinstance(difference, str):
            return difference
        # By reflection, a sum stopped at any batch is at most twice as likely to be extreme as the full sum.
        inflation = 2.0 if self._could_stop_early else 1.0
        least_error = skew.MATERIAL if self.model.corrections.skew else skew.LARGE
        test = self._skewed(difference, arm)
        if test and self.tail_error(name, arm, hypothesis.null) >= least_error:
            return test.answer(hypothesis, inflation)
        return z_test(difference.estimate, difference.se, hypothesis, inflation)

    @cached_property
    def randomization(self) -> Randomization:
        return randomization_of(self.spec, self.log, self.model, self.main_method == "randomization", self.key)

    @cached_property
    def _randomized_cutoffs(self) -> dict[int, Cutoffs]:
        return {}

    def randomized(self, arm: int, hypothesis: Hypothesis) -> TestResult | str:
        """Among three or more arms: an arm against control within batches, calibrated by the policy's reruns."""
        if not (self.log.groups.count[:, [0, arm]] > 0).all(axis=1).any():
            return "No batch holds both arms."
        if arm not in self._randomized_cutoffs:
            self._randomized_cutoffs[arm] = self.randomization.contrast_cutoffs(arm, hypothesis)
        estimate, se = (float(each[arm]) for each in self.randomization.fitted)
        return self._randomized_cutoffs[arm].answer(estimate, se, np.zeros(()), hypothesis)

    @cached_property
    def _world(self) -> NullScenario:
        spec = self.spec
        model = self.model
        bandit = self.log.bandit
        # Every arm is simulated as noisy as the noisiest, which is the worst case for the policy's feedback.
        limit = LimitBandit.of(bandit, np.full(bandit.arms, model.variances.max()), model.label != "known")[0]
        own = limit.bandit.policy.sd
        policy = limit.bandit.policy.model_copy(update={"sd": (min(own),) if isinstance(own, tuple) else own})
        finite = replace(bandit, policy=policy)
        world = NullScenario(
            finite if model.per_arm or model.reruns else replace(limit.bandit, policy=policy), model.studentized
        )
        if model.reruns and spec.outcome.type == "binary":
            best = ((model.count * model.mean + 1) / (model.count + 2))[model.count.argmax()]
            world = NullScenario(bandit, rate=float(special.expit(np.round(special.logit(best) * 5) / 5)))
        elif model.reruns and isinstance(source := null_model(spec, self.log, model)[1], Shuffled):
            world = replace(world, residuals=tuple(source.residuals().tolist()))
        return world

    @property
    def draws(self) -> int:
        """For each layout of the arms that a contrast is calibrated at."""
        return min(max((self.spec.calibration.draws or 0) // 4, 100), _MOST_CONTRAST_DRAWS)

    def worst_case(self, arm: int, hypothesis: Hypothesis) -> TestResult | str:
        model = self.model
        world = self._world
        settings = self.spec.calibration
        pair = [0, arm]
        if not model.count[pair].all():
            return _NEVER_PLAYED
        tally = tally_of(model.totals, -1, 0.0 if world.rate else float(model.mean[model.count.argmax()]))
        mean, variance = (values[:, 0] for values in world.estimates(tally, model.variances[:, None]))
        share = model.count[pair].max() / model.count.sum()
        table = cutoffs(world, not hypothesis.side, self.draws, settings.seed)
        se = math.sqrt(variance[pair].sum())
        found = table.answer(float(mean[arm] - mean[0]), se, share, hypothesis)
        observed = float(model.mean[arm] - model.mean[0])
        # A binary contrast's added success and failure steady the test, but can swamp a small arm's own events.
        swamped = found.estimate * observed <= 0 or abs(found.estimate - observed) > _LARGEST_PULL * se
        return replace(found, estimate=observed) if swamped else found

    def by_name(self, name: str) -> Method:
        if name in CLOSED_FORM:
            return partial(self.closed_form, name)
        return {"ordinary": self.ordinary, "randomization": self.randomized}.get(name, self.worst_case)

    def comparisons(
        self, arm: int, hypothesis: Hypothesis, besides: str, *, brief: bool
    ) -> tuple[result.Comparison, ...]:
        followed = self.log.status in ("followed", "overrun")
        names = ["ordinary"] if brief else ["ordinary", "bols", *["aw-aipw"] * followed]
        answers = {name: self.by_name(name)(arm, hypothesis) for name in names if name != besides}
        return tuple(
            assemble.comparison(name, self.spec, hypothesis, found)
            for name, found in answers.items()
            if isinstance(found, TestResult)
        )

    def contrasts(self, name: str, hypothesis: Hypothesis) -> tuple[result.Contrast, ...]:
        """Bonferroni's correction holds the family-wise level, and keeps each interval in step with its decision."""
        spec = self.spec
        labels = self.spec.data.arms or ()
        method = self.by_name(name)
        family = replace(hypothesis, alpha=hypothesis.alpha / (len(labels) - 1))
        sections = []
        for arm, label in list(enumerate(labels))[1:]:
            alone = method(arm, hypothesis)
            together = method(arm, family)
            if isinstance(alone, str) or isinstance(together, str):
                sections.append(result.Contrast(arm=label, undefined=str(alone)))
                continue
            adjusted = bonferroni(alone, len(labels) - 1)
            decision, p_value = assemble.decide(adjusted, hypothesis.alpha)
            lower, upper = assemble.sided(
                hypothesis,
                assemble.ends(spec, hypothesis, assemble.agreeing(together, hypothesis, decision == "reject")[0]),
            )
            single = assemble.sided(hypothesis, assemble.ends(spec, hypothesis, alone))
            sections.append(
                result.Contrast(
                    arm=label,
                    decision=decision,
                    p_value=rounding.p_value(alone.p_value, alone.error),
                    adjusted_p_value=p_value,
                    estimate=assemble.shown(spec, hypothesis, alone.estimate, alone.resolution),
                    lower=lower,
                    upper=upper,
                    individual=result.Interval(
                        lower=single[0], upper=single[1], level=rounding.significant(1 - hypothesis.alpha, 13)
                    ),
                    comparisons=self.comparisons(arm, hypothesis, name, brief=False),
                )
            )
        return tuple(sections)

    def any_differs(self, name: str, hypothesis: Hypothesis) -> TestResult | str:
        """The test that no arm differs from control, from the contrasts."""
        answers = [self.by_name(name)(arm, hypothesis) for arm in range(1, self.spec.arm_count)]
        found = [each for each in answers if isinstance(each, TestResult)]
        return bonferroni(min(found, key=lambda each: each.p_value), len(answers)) if found else answers[0]


def bonferroni(found: TestResult, count: int) -> TestResult:
    return TestResult(min(found.p_value * count, 1.0), min(found.error * count, 0.09))

"""The default test of a bandit: a likelihood ratio of the arms' overall means, which assumes a steady baseline.

It is calibrated in the limit experiment, or where a starved arm is too small for that, by running the policy again.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from seqinfer import result
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.environments.null_models import Events, Gaussian, NullModel, Rescaled, Shuffled
from seqinfer.bandits.limit import LimitBandit
from seqinfer.bandits.limit_test import LimitTest
from seqinfer.bandits.logged import LoggedBandit
from seqinfer.bandits.methods.base import NEVER_PLAYED, BanditTest, NullFigures, Rejects, Tested
from seqinfer.bandits.methods.contrasts import Cutoffs, NullScenario, cutoffs, joint_cutoffs
from seqinfer.bandits.methods.reruns import ArmStatistic, Reruns, figures_of_reruns, of_many_arms, of_two_arms
from seqinfer.bandits.tally import Tally
from seqinfer.bandits.variance_choice import by_events
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.numerics import INF, Array, normal_cutoff

# Each of a contrast's six layouts gets a quarter of the draws, within these limits.
_FEWEST_CONTRAST_DRAWS, _MOST_CONTRAST_DRAWS = 100, 200_000
# A contrast is calibrated at the leader's rate, rounded to this on the logit scale so that similar trials share it.
_LOGIT_STEPS = 5
# The estimate is the observed difference once the test's own is this many standard errors from it.
_LARGEST_PULL = 0.25
# So few events cannot show an arm's variance, which is then at least that of a Poisson count with one event more.
_FEW_EVENTS = 10


def null_model(log: LoggedBandit) -> tuple[Bandit, NullModel]:
    """The bandit and the source of outcomes for reruns. Outcomes other than events are centred at their mean."""
    replay = log.replay
    choice = log.choice
    outcome = log.outcome
    units = sum(replay.bandit.sizes)
    if by_events(outcome, replay):
        dispersion = choice.seen_dispersion if log.corrections.dispersion else 1.0
        return replay.bandit, Events(Tally.of(choice.totals, -1), units, outcome.distribution, dispersion)
    bandit = replay.bandit.centred(choice.level)
    observed = Tally.of(choice.totals, -1, choice.level)
    known = choice.label == "known"
    normal_will_do = known and (np.ptp(choice.variances) > 0 or log.design.calibration.method == "auto")
    if replay.units is None or normal_will_do:
        return bandit, Gaussian(observed, units, choice.variances[:, None], known, choice.studentized)
    analysed = replay.units.first(int(choice.count.sum()))
    # Sorted, so that the order of the rows cannot change which shuffles are drawn.
    order = np.lexsort((analysed.arm, analysed.outcome))
    kind = Rescaled if choice.per_arm else Shuffled
    centred = analysed.outcome[order] - choice.level
    return bandit, kind(
        observed, units, analysed.arm[order], centred, choice.studentized, bandit.policy.sd == "running"
    )


def calibration_of(log: LoggedBandit) -> result.Calibration:
    """How the default test of this log is calibrated, and why."""
    settings = log.design.calibration
    choice = log.choice
    resampled = choice.reruns and (settings.method == "resampling" or choice.label != "known")
    source = "normal" if log.outcome.sd else "resampled"
    chosen_for_us = choice.reruns and choice.doubt
    return result.Calibration(
        method="resampling" if resampled else "monte-carlo",
        draws=settings.resamples if choice.reruns else settings.draws,
        seed=settings.seed,
        variance="per-arm" if choice.studentized and choice.reruns else choice.label,
        reason=f"{choice.doubt}, so the policy was run again on {source} outcomes." if chosen_for_us else None,
    )


class LikelihoodRatio(BanditTest):
    @cached_property
    def _reruns(self) -> Reruns | None:
        settings = self.log.design.calibration
        if not self.log.choice.reruns:
            return None
        return Reruns(*null_model(self.log), settings.resamples or 0, settings.seed, self.log.key)

    @cached_property
    def _statistic(self) -> ArmStatistic:
        limit = self.log.limit
        hypothesis = self.log.design.hypothesis()
        if self.log.arms == 2:
            return of_two_arms(limit.ordering(in_sds=False), hypothesis.null, hypothesis.side)
        return of_many_arms(limit.process.spread * limit.sd)

    def _observed(self, hypothesis: Hypothesis) -> float:
        choice = self.log.choice
        if self._reruns:
            return self._reruns.observed(self._statistic, hypothesis.null)
        return float(self._statistic(choice.mean[:, None], (choice.count / choice.variances)[:, None])[0])

    def statistic(self, hypothesis: Hypothesis) -> float | None:
        return None if self.log.by_contrasts else self._observed(hypothesis)

    def overall(self, hypothesis: Hypothesis) -> Tested:
        log = self.log
        if log.by_contrasts:
            return self.any_differs(hypothesis)
        if self._reruns and log.arms == 2:
            return self._reruns.with_interval(log.limit.ordering(in_sds=False), log.stop, hypothesis)
        if self._reruns:
            return self._reruns.test(self._statistic, 0.0)
        if log.arms == 2:
            return log.limit.two_arms(log.stop, hypothesis, log.choice.df)
        return log.limit.all_equal(self._observed(hypothesis))

    def calibration(self) -> result.Calibration:
        calibration = calibration_of(self.log)
        return replace(calibration, draws=self._contrast_draws) if self.log.by_contrasts else calibration

    @classmethod
    def planned(cls, limit: LimitTest, hypothesis: Hypothesis) -> NullFigures:
        return NullFigures(*limit.power(hypothesis))

    @classmethod
    def rejects_in_the_limit(cls, limit: LimitTest, hypothesis: Hypothesis) -> Rejects | None:
        if limit.design.test.by_contrasts(limit.process.bandit.arms):
            return None
        rejects = limit.rejects(hypothesis)
        return lambda steps, rng: rejects(steps[-1].tally)

    def figures(self, hypothesis: Hypothesis) -> NullFigures:
        if self.log.by_contrasts:
            return NullFigures()
        limit = self.log.limit
        figures = self.planned(limit, hypothesis)
        observed = self._observed(hypothesis)
        if self._reruns is None:
            return replace(figures, null_law=lambda: limit.null_law(hypothesis, observed))
        values = self._reruns.values(self._statistic, hypothesis.null)
        return figures_of_reruns(figures, values, observed, hypothesis.alpha)

    @property
    def _contrast_draws(self) -> int:
        return min(max((self.log.design.calibration.draws or 0) // 4, _FEWEST_CONTRAST_DRAWS), _MOST_CONTRAST_DRAWS)

    @cached_property
    def _scenario(self) -> NullScenario:
        """The outcomes that the contrasts' cutoffs are simulated with."""
        choice = self.log.choice
        bandit = self.log.replay.bandit
        # The law of z turns on where the arms' rewards lie, for whatever reason, and the layouts range over that.
        bandit = replace(bandit, feedback=bandit.feedback and bandit.feedback.alike)
        if choice.reruns and self.log.outcome.distribution.is_binary:
            leader = ((choice.count * choice.mean + 1) / (choice.count + 2))[choice.count.argmax()]
            rate = special.expit(np.round(special.logit(leader) * _LOGIT_STEPS) / _LOGIT_STEPS)
            return NullScenario(bandit, rate=float(rate))
        # Every arm is simulated as noisy as the noisiest, which is the worst case for the policy's feedback.
        noisiest = np.full(bandit.arms, choice.variances.max())
        limit = LimitBandit.of(bandit, noisiest, choice.label != "known", choice.level)[0].bandit
        assumed = limit.policy.sd
        policy = limit.policy.model_copy(update={"sd": (min(assumed),) if isinstance(assumed, tuple) else assumed})
        whole_units = choice.per_arm or choice.reruns
        simulated = replace(bandit if whole_units else limit, policy=policy, feedback=limit.feedback)
        scenario = NullScenario(simulated, choice.studentized)
        if choice.reruns and isinstance(source := null_model(self.log)[1], Shuffled):
            return replace(scenario, residuals=tuple(source.residuals().tolist()))
        return scenario

    @cached_property
    def _estimates(self) -> tuple[Array, Array]:
        """Arms by one: each mean and its variance, as the contrasts' cutoffs take them."""
        choice = self.log.choice
        centre = 0.0 if self._scenario.rate else float(choice.mean[choice.count.argmax()])
        mean, variance = self._scenario.estimates(Tally.of(choice.totals, -1, centre), choice.variances[:, None])
        if self.log.outcome.distribution.cells != "count" or self.log.outcome.sd:
            return mean, variance
        events = (choice.count * choice.mean)[:, None]
        least = np.where(events < _FEW_EVENTS, events + 1, 0.0) / np.maximum(choice.count, 1)[:, None] ** 2
        return mean, np.maximum(variance, least)

    def pairs(self, tail: float) -> tuple[Array, Array]:
        """The contrasts' cutoffs hold for any two arms, if the policy treats the arms alike."""
        log = self.log
        if log.arms == 2 or log.design.test.null_vector or not log.limit.treats_arms_alike:
            return super().pairs(tail)
        side = log.design.test.side
        table = cutoffs(self._scenario, not side, self._contrast_draws, log.design.calibration.seed)
        mean, variance = self._estimates
        share = log.choice.count / log.choice.count.sum()
        se = np.sqrt(variance + variance.T) * table.inflation(np.maximum.outer(share, share))
        return mean - mean.T, np.where(np.outer(share, share) > 0, se * table.at(normal_cutoff(tail)), INF)

    def contrast(self, arm: int, hypothesis: Hypothesis) -> Tested:
        """Among three or more arms, at the worst simulated layout of the others' means."""
        seed = self.log.design.calibration.seed
        return self._against(arm, cutoffs(self._scenario, not hypothesis.side, self._contrast_draws, seed), hypothesis)

    def _against(self, arm: int, table: Cutoffs, hypothesis: Hypothesis) -> Tested:
        choice = self.log.choice
        pair = [0, arm]
        if not choice.count[pair].all():
            return NEVER_PLAYED
        mean, variance = self._estimates
        se = math.sqrt(variance[pair, 0].sum())
        larger_share = choice.count[pair].max() / choice.count.sum()
        tested = table.test(float(mean[arm, 0] - mean[0, 0]), se, larger_share, hypothesis)
        observed = float(choice.mean[arm] - choice.mean[0])
        # A binary contrast's added success and failure steady the test, but can swamp a small arm's own events.
        swamped = tested.estimate * observed <= 0 or abs(tested.estimate - observed) > _LARGEST_PULL * se
        return replace(tested, estimate=observed) if swamped else tested

    def among(self, arms: list[int], hypothesis: Hypothesis) -> list[Tested] | None:
        feedback = self.log.replay.bandit.feedback
        if feedback and len(set(feedback.offsets)) > 1:
            # Arms that are level in the outcome need not be so in the reward.
            return None
        # Away from a null of 0, no layout has the other arms level with the control.
        nulls = None if hypothesis.null else len(arms)
        return self._jointly(arms, nulls, hypothesis)

    def simultaneous(self, arms: list[int], hypothesis: Hypothesis) -> list[Tested] | None:
        return self._jointly(arms, None, hypothesis)

    def _jointly(self, arms: list[int], nulls: int | None, hypothesis: Hypothesis) -> list[Tested]:
        seed = self.log.design.calibration.seed
        table = joint_cutoffs(self._scenario, nulls, not hypothesis.side, self._contrast_draws, seed)
        return [self._against(arm, table, hypothesis) for arm in arms]

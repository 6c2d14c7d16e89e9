"""The randomization test as a method of a bandit: which outcomes it deals, how many times, and its power."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np

from seqinfer import result
from seqinfer.bandits.engine import by_batch
from seqinfer.bandits.environments.held_outcomes import HeldEvents, HeldMeans, HeldOutcomes, HeldUnits
from seqinfer.bandits.environments.null_models import borrowed_for
from seqinfer.bandits.limit_test import LimitTest
from seqinfer.bandits.logged import LoggedBandit
from seqinfer.bandits.merging import merged
from seqinfer.bandits.methods.base import NO_SHARED_BATCH, BanditTest, NullFigures, Rejects, Tested
from seqinfer.bandits.methods.contrasts import Cutoffs, worst_cutoffs
from seqinfer.bandits.methods.likelihood_ratio import calibration_of
from seqinfer.bandits.methods.rerandomizing import OfManyArms, OfTwoArms, RandomizedLimit, Rerandomizer, Statistic
from seqinfer.bandits.methods.reruns import figures_of_reruns
from seqinfer.bandits.variance_choice import MOST_SHUFFLED, by_events
from seqinfer.bandits.within_batches import Cells
from seqinfer.inference import monte_carlo
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.laws.sampled import Sample
from seqinfer.sections.power import with_simulated_power
from seqinfer.spec.kinds import Method

# Unless the variances clearly differ, each arm's own is pulled toward the pooled one as if by this share of the units.
# That takes back half a point of power, and the size stays under 5.3% with sds a quarter apart.
_BORROWED_SHARE = 0.1
# Beside another test it takes this share of the reruns, but this many, and enough for 20 to pass the critical value.
_SHARE_BESIDE, _FEWEST_BESIDE, _FEWEST_BEYOND = 0.2, 1000, 20
# Its power may take this many reruns for each of calibration.draws, half of which are never needed; within these
# numbers of trials.
_RERUNS_A_DRAW, _FEWEST_TRIALS, _MOST_TRIALS = 3, 200, 10_000
_PICTURE_DRAWS = 4096
# With more arms than this, reruns for each contrast would take many minutes, so they share one set.
_MOST_ARMS_ALONE = 32
_REASON = "The policy was run again with every outcome kept in its batch."


def deals_units(log: LoggedBandit) -> bool:
    """Whether the test shuffles the units' own outcomes, as it does unless they are too many."""
    method = log.design.calibration.method
    if log.replay.units is None or log.outcome.distribution.is_binary or method == "monte-carlo":
        return False
    return method == "resampling" or log.replay.groups.count.sum() <= MOST_SHUFFLED


def _held_outcomes(log: LoggedBandit, level: float) -> HeldOutcomes:
    """The log's outcomes, measured from `level`, in the form in which they are dealt."""
    replay = log.replay
    choice = log.choice
    count = replay.groups.count[:, :, None]
    mean = replay.groups.mean[:, :, None] - level
    if by_events(log.outcome, replay):
        return HeldEvents(Cells(count, count * mean), log.outcome.distribution, choice.seen_dispersion)
    cells = Cells(count, count * mean, np.maximum(replay.groups.squares[:, :, None], 0) + count * mean**2)
    known = choice.variances[:, None] if choice.label == "known" else None
    unequal = choice.clearly_unequal or log.outcome.variance not in ("auto", "pooled")
    borrowed = None
    if not (choice.hides_skew or log.outcome.variance == "pooled"):
        borrowed = borrowed_for(choice.skewness) + (0.0 if unequal else _BORROWED_SHARE * count.sum())
    policy_squares = replay.bandit.policy.sd == "running"
    if replay.units is None or not deals_units(log):
        return HeldMeans(cells, known, unequal, borrowed, policy_squares)
    arms, outcomes = [], []
    for start, end in pairwise([0, *replay.batch_ends.tolist()]):
        arm = replay.units.arm[start:end]
        outcome = replay.units.outcome[start:end]
        # Sorted, so that the order of the rows cannot change which shuffles are drawn.
        order = np.lexsort((arm, outcome))
        arms.append(arm[order])
        outcomes.append(outcome[order] - level)
    return HeldUnits(cells, known, unequal, borrowed, policy_squares, tuple(arms), tuple(outcomes))


def _statistic(limit: LimitTest, side: int, *, in_sds: bool) -> Statistic:
    if limit.process.spread:
        return OfManyArms(limit.process.spread * (1.0 if in_sds else limit.sd))
    return OfTwoArms(limit.ordering(in_sds=in_sds), side)


class Randomization(BanditTest):
    drift_proof_name: ClassVar[str] = "the randomization test"
    trials_judged: ClassVar[int] = 600

    @cached_property
    def _rerandomizer(self) -> Rerandomizer:
        log = replace(self.log, replay=merged(self.log.replay))
        settings = log.design.calibration
        draws = settings.resamples or 0
        if not self.is_main:
            wanted = max(round(draws * _SHARE_BESIDE), round(_FEWEST_BEYOND / log.design.test.level), _FEWEST_BESIDE)
            draws = min(wanted, draws)
        planned = log.replay.bandit
        reached = planned.sizes[: len(log.replay.groups.count)]
        bandit = replace(planned, sizes=reached + reached[-1:] * (len(planned.sizes) - len(reached)))
        level = 0.0 if by_events(log.outcome, log.replay) else log.choice.level
        return Rerandomizer(bandit.centred(level), _held_outcomes(log, level), draws, settings.seed, log.key)

    @cached_property
    def _cutoffs(self) -> dict[int, Cutoffs]:
        return {}

    def _shares_a_batch(self, arm: int) -> bool:
        return bool((self.log.replay.groups.count[:, [0, arm]] > 0).all(axis=1).any())

    def contrast(self, arm: int, hypothesis: Hypothesis) -> Tested:
        """Among three or more arms: the difference within batches, calibrated by the policy's reruns."""
        if not self._shares_a_batch(arm):
            return NO_SHARED_BATCH
        shares_reruns = self.steps_down or self.log.arms > _MOST_ARMS_ALONE or self.log.replay.bandit.takes_shortcuts
        if arm not in self._cutoffs and shares_reruns:
            self._cutoffs[arm] = self._anywhere([arm], hypothesis)
        elif arm not in self._cutoffs:
            self._cutoffs[arm] = self._rerandomizer.contrast_cutoffs(arm, hypothesis)
        return self._against(arm, self._cutoffs[arm], hypothesis)

    def _against(self, arm: int, table: Cutoffs, hypothesis: Hypothesis) -> Tested:
        if not self._shares_a_batch(arm):
            return NO_SHARED_BATCH
        estimate, se = (float(each[arm]) for each in self._rerandomizer.fitted)
        return table.test(estimate, se, np.zeros(()), hypothesis)

    def _anywhere(self, arms: list[int], hypothesis: Hypothesis) -> Cutoffs:
        """For the most extreme of these arms: the worse of reruns with every arm null, and with every arm as fitted."""
        sets = (tuple(range(1, self.log.arms)), ())
        samples = [self._rerandomizer.pivots(nulls, hypothesis.null)[arms] for nulls in sets]
        return worst_cutoffs(samples, 0.0, two_sided=not hypothesis.side)

    def among(self, arms: list[int], hypothesis: Hypothesis) -> list[Tested] | None:
        """Romano and Wolf's (2005) step. With every arm in it and a null of 0, the reruns are exact under any drift."""
        sample = self._rerandomizer.pivots(tuple(arms), hypothesis.null)[arms]
        table = worst_cutoffs([sample], 0.0, two_sided=not hypothesis.side)
        return [self._against(arm, table, hypothesis) for arm in arms]

    def simultaneous(self, arms: list[int], hypothesis: Hypothesis) -> list[Tested] | None:
        table = self._anywhere(arms, hypothesis)
        return [self._against(arm, table, hypothesis) for arm in arms]

    def overall(self, hypothesis: Hypothesis) -> Tested:
        log = self.log
        if log.by_contrasts:
            return self.any_differs(hypothesis)
        if log.arms > 2:
            return self._rerandomizer.test(_statistic(log.limit, hypothesis.side, in_sds=False), 0.0)
        # In batches of one the arms never meet, and the test rests on the comparison across batches.
        near = None if self._shares_a_batch(1) else log.stop
        return self._rerandomizer.with_interval(log.limit.ordering(in_sds=False), hypothesis, near)

    def statistic(self, hypothesis: Hypothesis) -> float | None:
        if self.log.by_contrasts:
            return None
        return self._rerandomizer.observed(_statistic(self.log.limit, hypothesis.side, in_sds=False), hypothesis.null)

    def calibration(self) -> result.Calibration:
        return replace(calibration_of(self.log), method="resampling", draws=self._rerandomizer.draws, reason=_REASON)

    def figures(self, hypothesis: Hypothesis) -> NullFigures:
        observed = self.statistic(hypothesis)
        if observed is None:
            return NullFigures()
        statistic = _statistic(self.log.limit, hypothesis.side, in_sds=False)
        draws = min(self._rerandomizer.draws, _PICTURE_DRAWS)
        values = np.concatenate(list(self._rerandomizer.values(statistic, hypothesis.null, draws)))
        return figures_of_reruns(self.planned(self.log.limit, hypothesis), values, observed, hypothesis.alpha)

    @classmethod
    def planned(cls, limit: LimitTest, hypothesis: Hypothesis) -> NullFigures:
        """Its power, from trials that are each rerun many times. Its critical value depends on the batches' means."""
        envelopes = limit.power(hypothesis)[1]
        if not envelopes.effects:
            return NullFigures(power=envelopes)
        settings = limit.design.calibration
        effects = [limit.design.estimand.to_drift(effect) / limit.sd for effect in envelopes.effects]
        null = hypothesis.null / limit.sd
        process = RandomizedLimit(
            limit.process, _statistic(limit, hypothesis.side, in_sds=True), null, hypothesis.alpha
        )
        trials = min(max(_RERUNS_A_DRAW * (settings.draws or 0) // process.reruns, _FEWEST_TRIALS), _MOST_TRIALS)
        sample = Sample(process, monte_carlo.spanning(null, limit.unit, effects), trials, settings.seed, 0)
        weights = np.array([sample.weights(effect) for effect in effects])
        power = np.einsum("et,t->e", weights, sample.mark)
        error = float(np.sqrt(((weights * (sample.mark - power[:, None])) ** 2).sum(axis=1)).max())
        # No test passes the envelope, though its estimate can.
        power = np.minimum(power, envelopes.symmetric_envelope or envelopes.two_sided_envelope or envelopes.envelope)
        return NullFigures(power=with_simulated_power(envelopes, power, error))

    @classmethod
    def rejects_in_the_limit(cls, limit: LimitTest, hypothesis: Hypothesis) -> Rejects | None:
        if limit.design.test.by_contrasts(limit.process.bandit.arms):
            return None
        statistic = _statistic(limit, hypothesis.side, in_sds=True)
        process = RandomizedLimit(limit.process, statistic, hypothesis.null / limit.sd, hypothesis.alpha)
        return lambda steps, rng: process.rejects(Cells(*by_batch(steps)), rng)


RANDOMIZATION = Method(
    title="Randomization test",
    description="a randomization test, which keeps every outcome in its batch and runs the policy again (Simon and "
    "Simon, 2011)",
    needs="a policy",
    accepts="weight",
    bandit_test=Randomization,
)

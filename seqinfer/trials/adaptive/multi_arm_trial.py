"""A trial of several arms against one control, and its closed test."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from seqinfer import limits, result
from seqinfer.checks.base import Observed
from seqinfer.data.tables import Groups, Statistics, Survival, TrialData, Units
from seqinfer.design import Facts, Findings, Options, Trial
from seqinfer.errors import TooEarlyError
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.numerics import Array, log_p_of
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.moments import accumulate, group
from seqinfer.outcomes.path import Path
from seqinfer.outcomes.stages import first_entrants
from seqinfer.sections import rounding, wording
from seqinfer.sections.verdict import Presenter, with_warnings, without_estimate
from seqinfer.trials.adaptive import multi_arm_checks, power
from seqinfer.trials.adaptive.closed import ClosedTest
from seqinfer.trials.adaptive.combination import HIGHEST_P
from seqinfer.trials.adaptive.design import AdaptiveDesign
from seqinfer.trials.adaptive.looks import NO_STAGE, Held, held_in, if_filling, with_planned_steps
from seqinfer.trials.adaptive.multi_arm_answers import Answers, as_tested
from seqinfer.trials.adaptive.multi_arm_interim import interim_of
from seqinfer.trials.adaptive.multi_arm_keys import MANY_LOOKS
from seqinfer.trials.base_result import arms_section, variance_used
from seqinfer.trials.observing import with_data

_BY_STAGE = (
    "Each of these many stages pays for the number of arms by itself, which costs much power. A trial that keeps most "
    "of its arms does better with design.intersection: holm, if that is chosen before the results are seen."
)
_HOPELESS = (
    "In one stage a set of arms has a Bonferroni p-value of 1. No other stage can make up for that, so an arm that "
    "would be rejected alone is not. Dunnett's and Holm's tests have no such fault, if chosen beforehand."
)
_EACH_ARM = "With several arms, see the contrasts of each arm against control."


@dataclass(frozen=True)
class MultiArmTrial(Trial):
    design: AdaptiveDesign
    data: TrialData
    options: Options
    hypothesis: Hypothesis
    held: Held
    #: The closed test by the design's own statistics, which is what the trial went by.
    as_run: ClosedTest
    corrections: Corrections = NO_CORRECTIONS
    mismatches: tuple[str, ...] = ()

    no_estimate = _EACH_ARM
    fallback = "--allow-deviations gives the same closed test, which holds wherever a trial halts."
    no_fallback = fallback

    @classmethod
    def of(cls, design: AdaptiveDesign, data: TrialData, options: Options) -> "MultiArmTrial":
        held = held_in(design, data)
        if not len(held.ends):
            raise TooEarlyError(NO_STAGE)
        closed = _closed(design, data, _until_stop(design, data, held, NO_CORRECTIONS), NO_CORRECTIONS)
        for arm in closed.arms:
            limits.check_z(float(np.abs(arm.z()).max()), 0.0, 1.0, "the units and outcome.sd")
        hypothesis = design.hypothesis(options.truth)
        return cls(design, data, options, hypothesis, held.first(closed.looks, data.table), closed)

    @cached_property
    def _closed(self) -> ClosedTest:
        return _closed(self.design, self.data, self.held, self.corrections) if self.corrections else self.as_run

    @property
    def _presenter(self) -> Presenter:
        return Presenter(self.design.estimand, self.hypothesis)

    @cached_property
    def observed(self) -> Observed:
        outcome = self.design.estimand.outcome
        strength = (
            -float(special.ndtri(self.as_run.adjusted[-1].min() / self.hypothesis.sides)) / self.hypothesis.cutoff
        )
        observed = Observed(
            self.design.estimand,
            strength=strength,
            corrects_skew=not (outcome.by_delta_method or (outcome.is_fitted and outcome.is_parametric)),
        )
        return with_data(observed, self.data, self.held.ends, self.held.ends[:-1])

    def own_findings(self) -> Findings:
        return multi_arm_checks.findings(
            self.design, self.observed, list(map(self._cumulative, range(self.design.compared))), self._counts
        )

    @property
    def _counts(self) -> Array | None:
        """Stages by arms: the units. For survival rows, those of the first stage, before any arm could leave."""
        table = self.data.table
        if isinstance(table, Survival):
            return np.bincount(first_entrants(table, self.held.ends[0]), minlength=self.design.compared + 1)[None]
        return None if self.observed.stages is None else self.observed.stages.count

    def _cumulative(self, arm: int) -> Path:
        """What the checks need of one arm against the control, from all the stages that it was in."""
        table = self.data.table
        model = self.design.model_of(arm + 1)
        ends = self.held.ends[: len(self.as_run.arms[arm])]
        if isinstance(table, Statistics):
            return model.scores(table.of_arm(arm + 1), ends).take(slice(len(ends)))
        if isinstance(table, Groups) or (isinstance(table, Units) and not self.design.estimand.is_adjusted):
            return Path(None, *self.as_run.arms[arm].so_far)
        table = table if isinstance(table, Survival) else table.first(int(ends[-1]))
        pair = table.take((table.arm == 0) | (table.arm == arm + 1))
        position = ends[-1:] if isinstance(pair, Survival) else np.array([len(pair.arm)])
        return model.scores(replace(pair, arm=np.minimum(pair.arm, 1)), position)

    def corrected(self, corrections: Corrections, mismatches: list[str]) -> "MultiArmTrial":
        corrected = replace(self, corrections=corrections, mismatches=tuple(mismatches))
        if not (corrections and self.design.stops_at_first and self.held.left_out):
            return corrected
        held = _until_stop(self.design, self.data, held_in(self.design, self.data), corrections)
        as_run = _closed(self.design, self.data, held, NO_CORRECTIONS)
        return replace(corrected, held=held.first(as_run.looks, self.data.table), as_run=as_run)

    def _open_arms(self, closed: ClosedTest) -> Array:
        """Those that could go on to another look: still present, not rejected, and past no futility bound."""
        design = self.design
        rejected = closed.adjusted[-1] <= self.hypothesis.alpha
        if closed.looks == len(design.section.sizes) or (design.stops_at_first and rejected.any()):
            return np.zeros(len(rejected), bool)
        futile = np.array([design.combination.is_futile(design.sign * arm.z()) for arm in closed.arms])
        return closed.present(closed.looks - 1) & ~rejected & ~futile

    @cached_property
    def _goes_on(self) -> bool:
        """A trial may end once any arm is rejected. One that is said to be running goes on while any arm is open."""
        if self.design.is_running:
            return bool(self._open_arms(self._closed).any())
        has_rejected = (self.as_run.adjusted[-1] <= self.hypothesis.alpha).any()
        return bool(self._open_arms(self.as_run).any() and not has_rejected)

    def _protocol(self) -> result.Protocol:
        closed = self.as_run
        place = f"at look {closed.looks} of {len(self.design.section.sizes)}"
        present = f"with {closed.present(closed.looks - 1).sum()} of {len(closed.arms)} arms still in"
        status: result.Status = "overrun" if self.held.left_out else "followed"
        summary = f"The trial ended {place}, {present}."
        if self._goes_on:
            status = "unfinished"
            summary = f"The design says to go on, but the data end {place}, {present}."
        if self.mismatches:
            status = "mismatch"
            summary = "The design could not have given these data."
        return result.Protocol(status=status, summary=summary, deviations=self.mismatches, left_out=self.held.left_out)

    def _arms(self) -> tuple[result.Arm, ...]:
        table = self.data.table
        estimand = self.design.estimand
        if not isinstance(table, Units | Groups):
            return ()
        ends = self.held.ends
        stages = table.first(len(ends)) if isinstance(table, Groups) else group(table, ends, estimand.arm_count)
        return arms_section(estimand, table, accumulate(stages))

    def _ordinary(self) -> result.Comparison:
        """The least p-value among the arms, with no allowance for the others or for the looks."""
        z = [
            float(estimates[-1] * math.sqrt(information[-1]))
            for estimates, information in (arm.so_far for arm in self.as_run.arms)
        ]
        p_value = math.exp(min(log_p_of(each, self.hypothesis.side) for each in z))
        return result.Comparison(method="ordinary", p_value=rounding.p_value(p_value, p_value * 1e-8))

    @property
    def _has_lost_an_arm(self) -> bool:
        closed = self._closed
        if closed.intersection != "bonferroni" or closed.looks == 1:
            return False
        is_lost = (closed.alone[-1] <= self.hypothesis.alpha) & (closed.adjusted[-1] >= HIGHEST_P)
        return bool(is_lost.any())

    def facts(self) -> Facts:
        design = self.design
        arms = self._arms()
        protocol = self._protocol()
        by_stage = design.intersection != "holm" and design.compared > 1 and len(design.section.sizes) >= MANY_LOOKS
        warnings = (
            [_BY_STAGE] * by_stage
            + [_HOPELESS] * self._has_lost_an_arm
            + if_filling(design, self.held, self.data.table)
        )
        if self.held.left_out and not (design.is_running and self._goes_on):
            warnings.append(
                f"Data after look {self.as_run.looks} are left out of the answer ({self.held.left_out:,} in all)."
            )
        return Facts(
            statistic=result.Statistic(stage=self.as_run.looks, n=sum(arm.n for arm in arms) or self._events()),
            effect=self._presenter.bare_effect(wording.effect_description(design.estimand)),
            comparisons=(self._ordinary(),),
            design=design.design_section(with_planned_steps(design, self.held)),
            arms=arms,
            calibration=result.Calibration(
                method="exact", variance=variance_used(design.estimand, self.data.table, self.corrections)
            ),
            protocol=protocol,
            warnings=tuple(warnings),
        )

    def _events(self) -> int | None:
        table = self.data.table
        if isinstance(table, Survival):
            return int((table.event & (table.ends <= self.held.ends[-1])).sum())
        if not isinstance(table, Statistics) or table.size is None:
            return None
        # Each line counts the control's events too, so they are taken as its planned share, and counted once.
        pairs = [float(np.asarray(table.of_arm(arm).size)[len(own) - 1]) for arm, own in enumerate(self.as_run.arms, 1)]
        return round(self.design.share * sum(pairs) + (1 - self.design.share) * max(pairs))

    @property
    def _answers(self) -> Answers:
        return Answers(self._closed, self._presenter)

    def _with_contrasts(self, base: result.Result, open_arms: Array) -> result.Result:
        contrasts = tuple(
            self._answers.contrast(arm, is_open=bool(is_open), with_interval=not self.options.brief)
            for arm, is_open in enumerate(open_arms)
        )
        return replace(base, contrasts=contrasts)

    @property
    def _variance(self) -> float:
        """sigma^2 of one comparison, as the trial so far shows it."""
        closed = self._closed
        sizes = with_planned_steps(self.design, self.held) * self.design.counted
        return float(
            sum(sizes[len(arm) - 1] for arm in closed.arms)
            / max(sum(arm.information.sum() for arm in closed.arms), 1e-12)
        )

    def test(self, base: result.Result) -> result.Analysis:
        design = self.design
        base = replace(base, effect=without_estimate(base.effect, _EACH_ARM))
        done = self._presenter.concluded(base, as_tested(float(self._closed.adjusted[-1].min())), simulated=False)
        done = self._with_contrasts(done, np.zeros(design.compared, bool))
        if self.options.brief:
            truths = self.options.truths
            return result.Analysis(done, None if truths is None else self._answers.covers(np.array(truths)))
        section = power.power_of(design, design.limit(self._variance))
        return result.Analysis(replace(done, selected=self._answers.selected(), power=section))

    def test_despite_deviation(self, base: result.Result) -> result.Analysis:
        return self.test(
            with_warnings(base, "The design was not followed. The closed test holds wherever a trial halts.")
        )

    def interim(self, base: result.Result) -> result.Interim:
        limit = self.design.limit(self._variance)
        return interim_of(self.design, self._closed, self._open_arms(self._closed), limit, self._presenter, base.design)

    def going_on(self, base: result.Result) -> result.Result:
        return self._with_contrasts(super().going_on(base), self._open_arms(self._closed))


def _until_stop(design: AdaptiveDesign, data: TrialData, held: Held, corrections: Corrections) -> Held:
    """The looks up to the first rejection, if that ends the trial."""
    if not design.stops_at_first:
        return held
    has_rejected = _closed(design, data, held, corrections).adjusted.min(axis=1) <= design.test.level
    return held.first(int(has_rejected.argmax()) + 1, data.table) if has_rejected.any() else held


def _closed(design: AdaptiveDesign, data: TrialData, held: Held, corrections: Corrections) -> ClosedTest:
    arms = design.stages(data.table, held.ends, corrections)
    pooled = design.pools(corrections) and not isinstance(data.table, Statistics)
    return ClosedTest(design.combination, design.intersection, arms, design.test.side, pooled)

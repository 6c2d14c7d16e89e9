"""A trial of one comparison whose stages are combined, and its test."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqinfer import limits, result
from seqinfer.checks.base import Observed
from seqinfer.data.tables import Groups, Statistics, TrialData, Units
from seqinfer.design import Facts, Options, Trial
from seqinfer.errors import DataError, TooEarlyError
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.normal_theory import z_test
from seqinfer.inference.power import EXACT_ERROR
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.moments import accumulate, group
from seqinfer.outcomes.path import Path
from seqinfer.sections import rounding, wording
from seqinfer.sections.interim import effect_thresholds, repeated_interval, with_chances
from seqinfer.sections.verdict import Presenter, with_warnings, without_estimate
from seqinfer.trials import sequential
from seqinfer.trials.adaptive import power
from seqinfer.trials.adaptive.combined import Combined
from seqinfer.trials.adaptive.design import AdaptiveDesign
from seqinfer.trials.adaptive.looks import NO_STAGE, Held, held_in, if_filling, with_planned_steps
from seqinfer.trials.base_result import arms_section, variance_used
from seqinfer.trials.cautions import REJECTS_THE_OTHER_WAY, WENT_ON
from seqinfer.trials.observing import of_model, with_data
from seqinfer.trials.repeated import NO_BOUND
from seqinfer.trials.secondary_estimates import with_repeated

_REPEATED = "{} So this is the repeated test, which is valid wherever a trial halts."
_GAVE_UP = "the nonbinding futility bound"
_FAR_SIDE = (
    "The combined z is past its bound, but on the side of the binding futility bound. The stage-wise order ranks every "
    "stop for futility as further that way, so the test does not reject."
)
_HALTED = "The trial ended by its own statistic, but the corrected one does not end it there."


def _stop(
    design: AdaptiveDesign, data: TrialData, hypothesis: Hypothesis, corrections: Corrections
) -> tuple[Held, str | None]:
    """The looks up to the stop, and the bound that made it."""
    held = held_in(design, data)
    if not len(held.ends):
        raise TooEarlyError(NO_STAGE)
    combined = Combined(design, design.stages(data.table, held.ends, corrections)[0], hypothesis)
    looks, reason = combined.stop(data_go_on=held.left_out > 0)
    return held.first(looks, data.table), reason


@dataclass(frozen=True)
class CombinationTrial(Trial):
    design: AdaptiveDesign
    data: TrialData
    options: Options
    hypothesis: Hypothesis
    #: The looks up to the stop, and the bound that made it, if any.
    held: Held
    reason: str | None
    corrections: Corrections = NO_CORRECTIONS
    mismatches: tuple[str, ...] = ()

    no_estimate = "A median-unbiased estimate needs a trial that ended by its rule."
    fallback = "--allow-deviations gives the repeated test, which holds wherever a trial halts."
    no_fallback = fallback

    @classmethod
    def of(cls, design: AdaptiveDesign, data: TrialData, options: Options) -> "CombinationTrial":
        hypothesis = design.hypothesis(options.truth, reported=isinstance(data.table, Statistics))
        trial = cls(design, data, options, hypothesis, *_stop(design, data, hypothesis, NO_CORRECTIONS))
        path = trial._path
        if not path.information[-1] > 0:
            raise DataError("the effect has no standard error: the outcomes do not vary. Check the data.")
        limits.check_z(float(path.estimate[-1]), 0.0, float(path.information[-1]) ** -0.5, "the units and outcome.sd")
        return trial

    @cached_property
    def _path(self) -> Path:
        """The cumulative statistics, which take no notice of the stages."""
        return self.design.model.scores(self.data.table, self.held.ends).take(slice(len(self.held.ends)))

    @cached_property
    def _combined(self) -> Combined:
        stages = self.design.stages(self.data.table, self.held.ends, self.corrections)[0]
        return Combined(self.design, stages, self.hypothesis)

    @property
    def _presenter(self) -> Presenter:
        return Presenter(self.design.estimand, self.hypothesis)

    @cached_property
    def observed(self) -> Observed:
        strength = abs(self._combined.z[-1]) / self.hypothesis.cutoff
        observed = of_model(self.design, self.design.share, self._path, strength)
        return with_data(observed, self.data, self.held.ends, self.design.planned_ends)

    def corrected(self, corrections: Corrections, mismatches: list[str]) -> "CombinationTrial":
        if not (corrections or mismatches):
            return self
        corrected = replace(self, corrections=corrections, mismatches=tuple(mismatches))
        held, reason = _stop(self.design, self.data, self.hypothesis, corrections)
        ends_elsewhere = reason is None or (held.left_out and not self.held.left_out)
        has_ended = self.reason is not None and not (self.design.is_running and reason is None)
        return corrected if has_ended and ends_elsewhere else replace(corrected, held=held, reason=reason)

    def _protocol(self) -> result.Protocol:
        held = self.held
        looks = len(held.ends)
        planned = self.design.section.sizes
        noun = self.design.estimand.counted
        place = f"at look {looks} of {len(planned)}" + (
            "" if held.sizes is None else f", after {held.sizes[-1]:,.0f} {noun}"
        )
        status: result.Status = "overrun" if held.left_out else "followed"
        summary = f"The trial met {self.reason} {place}." if self.reason else f"The trial ended {place}."
        if self.reason is None:
            status = "unfinished"
            summary = f"The design says to go on, but the data end {place}."
        if self.mismatches:
            status = "mismatch"
            summary = "The design could not have given these data."
        return result.Protocol(status=status, summary=summary, deviations=self.mismatches, left_out=held.left_out)

    def _arms(self) -> tuple[result.Arm, ...]:
        table = self.data.table
        estimand = self.design.estimand
        if self.hypothesis.truth is not None or not isinstance(table, Units | Groups):
            return ()
        stages = (
            table.first(len(self.held.ends))
            if isinstance(table, Groups)
            else group(table, self.held.ends, estimand.arm_count)
        )
        return arms_section(estimand, table, accumulate(stages))

    def facts(self) -> Facts:
        design = self.design
        path = self._path
        se = float(path.information[-1]) ** -0.5
        ordinary = z_test(float(path.estimate[-1]), se, self.hypothesis)
        protocol = self._protocol()
        is_waiting = design.is_running and protocol.status == "unfinished"
        is_past_futility = is_waiting and self._combined.stop(data_go_on=False)[1] == _GAVE_UP
        later = f"Data after look {len(path)} are left out of the answer ({self.held.left_out:,} in all)."
        return Facts(
            statistic=result.Statistic(
                z=rounding.finite(float(path.z[-1])),
                combined_z=rounding.finite(self._combined.z[-1]),
                score=rounding.finite(float(path.z[-1]) / se),
                information=rounding.finite(se**-2),
                stage=len(path),
                n=None if path.size is None else rounding.whole(path.size[-1]),
            ),
            effect=self._presenter.bare_effect(wording.effect_description(design.estimand), path.observed_effect),
            comparisons=(self._presenter.comparison("ordinary", ordinary, float(path.t[-1])),),
            design=design.design_section(with_planned_steps(design, self.held)),
            arms=self._arms(),
            calibration=result.Calibration(
                method="exact", variance=variance_used(design.estimand, self.data.table, self.corrections)
            ),
            protocol=protocol,
            warnings=(
                *[later] * (self.held.left_out > 0 and not is_waiting),
                *if_filling(design, self.held, self.data.table),
                *[WENT_ON.format(len(path))] * is_past_futility,
            ),
        )

    def test(self, base: result.Result) -> result.Analysis:
        combined = self._combined
        if self.corrections and combined.stop(data_go_on=False) != (len(self.held.ends), self.reason):
            return self._repeated(base, _REPEATED.format(_HALTED), basis="unadjusted")
        tested = combined.final()
        basis: result.EstimateBasis = (
            "median-unbiased" if self.design.combination.binding or base.design.futility is None else "futility-ignored"
        )
        base = replace(base, test=replace(base.test, method="combination"), effect=replace(base.effect, basis=basis))
        done = self._presenter.concluded(base, tested, simulated=False)
        done = with_warnings(done, *self._cautions(done))
        if self.options.brief:
            return result.Analysis(done, tested.covers)
        return result.Analysis(
            replace(done, power=power.power_of(self.design, self.design.limit(self._variance))), tested.covers
        )

    def _cautions(self, done: result.Result) -> list[str]:
        """Where one-way futility under a two-sided test makes the decision differ from what the bounds suggest."""
        if self.hypothesis.side or done.decision is None:
            return []
        if done.decision == "reject":
            return [REJECTS_THE_OTHER_WAY] * (self.reason == _GAVE_UP)
        bounds = self.design.bounds
        is_outside = not bounds.lower[-1] < self._combined.z[-1] < bounds.upper[-1]
        return [_FAR_SIDE] * (is_outside and self.reason == "" and self.design.combination.binding)

    @property
    def _variance(self) -> float:
        """sigma^2, as the trial so far shows it."""
        looks = len(self.held.ends)
        size = self.design.section.sizes[looks - 1] if self.held.sizes is None else self.held.sizes[-1]
        return float(size / self._path.information[-1])

    def _repeated(self, base: result.Result, note: str, basis: result.EstimateBasis | None) -> result.Analysis:
        tested = self._combined.repeated(len(self.held.ends) - 1)
        if tested is None:
            raise DataError(f"the data end at a look with no efficacy test. {NO_BOUND}")
        base = with_warnings(replace(base, test=replace(base.test, method="repeated")), note)
        done = self._presenter.concluded(base, tested, simulated=False)
        effect = replace(done.effect, basis=basis) if basis else without_estimate(done.effect, self.no_estimate)
        return result.Analysis(replace(done, effect=effect), tested.covers)

    def test_despite_deviation(self, base: result.Result) -> result.Analysis:
        return self._repeated(base, _REPEATED.format("The design was not followed."), basis=None)

    def sequential_test(self, base: result.Result) -> result.Analysis:
        return sequential.analysis(base, self._presenter, self._every_look)

    @cached_property
    def _every_look(self) -> list[TestResult | None]:
        return [self._combined.repeated(look) for look in range(len(self.held.ends))]

    def interim(self, base: result.Result) -> result.Interim:
        design = self.design
        combined = self._combined
        look = len(self.held.ends)
        information = np.diff(design.section.sizes, prepend=0)[look:] / self._variance
        lower, upper, futility = (
            each[look] if each else None for each in (base.design.lower, base.design.upper, base.design.futility)
        )
        z = result.Thresholds(lower=lower, upper=upper, futility=futility)
        effect = effect_thresholds(self._presenter, z, lambda bound: combined.estimate_at(bound, float(information[0])))
        if design.section.combination == "fisher":
            # That bound is on the stage's own z.
            effect = replace(effect, futility=None)
        upcoming = result.Upcoming(
            stage=look + 1, n=rounding.whole((base.design.looks or ())[look]), z=z, effect=effect
        )
        repeated = repeated_interval(self._presenter, combined.repeated(look - 1))
        return with_chances(
            result.Interim(
                next_look=upcoming, repeated=repeated, notes=("Later stages are taken at their planned sizes.",)
            ),
            self._presenter,
            design.target,
            self._path.observed_effect,
            error_rate=combined.chance(0.0, information, obeying=False),
            power=lambda drift: combined.chance(drift, information, obeying=True),
            error=EXACT_ERROR,
        )

    def completed(self, tested: result.Result) -> result.Result:
        combined = self._combined
        assert tested.design.lower and tested.design.upper and tested.design.looks
        looks = []
        for look, repeated in enumerate(self._every_look):
            entry = result.Look(
                stage=look + 1,
                n=None if self.held.sizes is None else rounding.whole(self.held.sizes[look]),
                z=rounding.significant(combined.z[look]),
                stage_z=rounding.significant(combined.stages.z()[look]),
                information=rounding.significant(combined.stages.so_far[1][look]),
                lower=tested.design.lower[look],
                upper=tested.design.upper[look],
            )
            looks.append(with_repeated(entry, self._presenter, repeated))
        return replace(tested, looks=tuple(looks))

"""A trial with no stopping rule, and its always-valid test."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqinfer import limits, result
from seqinfer.checks import allocation
from seqinfer.checks.base import Observed
from seqinfer.data.increments import check_rising_stages
from seqinfer.data.tables import Groups, Statistics, Survival, TrialData, Units
from seqinfer.design import Facts, Findings, Options, Trial
from seqinfer.errors import DataError, TooEarlyError, listing
from seqinfer.inference.confidence_sequence import THINNING_ERROR
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.normal_theory import z_test
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.moments import accumulate, group
from seqinfer.outcomes.path import Path
from seqinfer.outcomes.survival import event_dates
from seqinfer.sections import rounding, wording
from seqinfer.sections.interim import repeated_interval, with_chances
from seqinfer.sections.verdict import Presenter, with_warnings
from seqinfer.trials.anytime import early_looks, findings
from seqinfer.trials.anytime.planning import AnytimePlan
from seqinfer.trials.anytime.sequence import Sequence
from seqinfer.trials.base_result import arms_section, variance_used
from seqinfer.trials.observing import few_stage_ends, of_model, with_data
from seqinfer.trials.replay import look_dates
from seqinfer.trials.secondary_estimates import listed_looks, with_repeated

# Looks to come keep the pace of those so far, unless they would be more than this.
_MOST_TO_COME = 1000
_MOVING = (
    "No one effect lies in the intervals of all the looks, so the effect is moving and there is no interval for it. "
    "The last look alone gives {} to {}."
)
_OUTSIDE = (
    "The estimate lies outside the interval, which is the part that all looks share. So the effect may be moving, and "
    "the interval too narrow for it. The last look alone gives {} to {}."
)
_NO_HORIZON = "For the chance of a rejection from here on, give design.max_n."


@dataclass(frozen=True)
class AnytimeTrial(Trial):
    design: AnytimePlan
    data: TrialData
    options: Options
    hypothesis: Hypothesis
    #: Where each look falls: the units so far, or for survival rows its date.
    positions: Array
    #: The design's own statistic at each look.
    as_run: Path
    corrections: Corrections = NO_CORRECTIONS
    mismatches: tuple[str, ...] = ()

    no_estimate = "The trial goes on, or its data are not as the design says."
    fallback = "--allow-deviations gives the test all the same."
    no_fallback = fallback

    @classmethod
    def of(cls, design: AnytimePlan, data: TrialData, options: Options) -> "AnytimeTrial":
        check_rising_stages(data.table, design.data_settings.cumulative)
        positions = _positions(design, data)
        path = design.model.scores(data.table, positions)
        if not path.information[-1] > 0:
            raise TooEarlyError("the effect has no standard error: an arm is empty or too small, or nothing varies.")
        hypothesis = design.hypothesis(options.truth, reported=isinstance(data.table, Statistics))
        se = float(path.information[-1]) ** -0.5
        limits.check_z(float(path.estimate[-1]), hypothesis.null, se, "the units, design.margin and outcome.sd")
        return cls(design, data, options, hypothesis, positions, path)

    @cached_property
    def _sequence(self) -> Sequence:
        path = self.as_run
        if self.corrections:
            path = self.design.model.scores(self.data.table, self.positions, self.corrections)
            if not path.information[-1] > 0:
                raise DataError("the corrected test has no standard error.")
        return self._steadied(path) if self._is_skewed and isinstance(self.data.table, Units) else self._of(path)

    @cached_property
    def _is_skewed(self) -> bool:
        return early_looks.is_skewed(self.observed)

    def _steadied(self, path: Path) -> Sequence:
        return self._of(early_looks.steadied(path, is_ratio=self.design.estimand.is_ratio))

    def _of(self, path: Path) -> Sequence:
        design = self.design
        scaled = design.in_weights_units(path.information, path.size)
        return Sequence(path, scaled, design.mixture, self.hypothesis, design.estimand.is_ratio)

    @property
    def first_rejection(self) -> int | None:
        rejected = self._sequence.p_values <= self.hypothesis.alpha
        return int(rejected.argmax()) if rejected.any() else None

    @property
    def _presenter(self) -> Presenter:
        return Presenter(self.design.estimand, self.hypothesis)

    @property
    def _has_own_looks(self) -> bool:
        """Whether the file says where its looks fell."""
        table = self.data.table
        if isinstance(table, Units):
            return table.stage is not None and not self.design.section.check_every
        return not isinstance(table, Survival)

    @cached_property
    def observed(self) -> Observed:
        path = self.as_run
        table = self.data.table
        bound = float(self.design.mixture.bound(self._of(path).scaled[-1:], self.hypothesis.side or 1)[0])
        observed = of_model(self.design, self.design.share, path, abs(float(path.z[-1])) / bound)
        ends = self.positions
        if isinstance(table, Units):
            ends = few_stage_ends(np.unique(ends))
        elif isinstance(table, Groups):
            ends = np.array([math.inf])
        # A permutation law at each of so many looks would take minutes.
        corrects_skew = observed.corrects_skew and self.design.estimand.outcome.is_parametric
        return with_data(replace(observed, corrects_skew=corrects_skew), self.data, ends, None)

    def own_findings(self) -> Findings:
        return findings.of_trial(self.observed, self.as_run)

    def revised(self, tested: result.Result, own: Findings) -> Findings:
        """Summaries only hint at skew, and can hide accrual. No number changes, but a rejection may rest on it."""
        table = self.data.table
        if tested.decision != "reject" or not isinstance(table, Groups):
            return own
        if self.first_rejection is None:
            is_by_period = table.cumulative and allocation.moving_periods(self.observed)
            return own | {"independence": findings.HIDDEN_ACCRUAL} if is_by_period else own
        is_early = self._is_skewed and self._steadied(self.as_run).p_values[-1] > self.hypothesis.alpha
        return own | {"skew": findings.EARLY_SKEW} if is_early else own

    def corrected(self, corrections: Corrections, mismatches: list[str]) -> "AnytimeTrial":
        if not (corrections or mismatches):
            return self
        return replace(self, corrections=corrections, mismatches=tuple(mismatches))

    def _protocol(self) -> result.Protocol:
        if self.mismatches:
            summary = "The design could not have given these data."
            return result.Protocol(status="mismatch", summary=summary, deviations=self.mismatches)
        path = self.as_run
        noun = self.design.estimand.counted
        place = f"at look {len(path):,}" + ("" if path.size is None else f", after {path.size[-1]:,.0f} {noun}")
        first = self.first_rejection
        crossed = "" if first is None else f"The test first rejected at look {first + 1:,}. "
        most = self.design.section.max_n
        is_given_up = most is not None and path.size is not None and path.size[-1] >= most
        goes_on = self.design.is_running and first is None and not is_given_up
        return result.Protocol(
            status="unfinished" if goes_on else "followed", summary=f"{crossed}The data end {place}."
        )

    def _arms(self) -> tuple[result.Arm, ...]:
        table = self.data.table
        estimand = self.design.estimand
        if self.hypothesis.truth is not None or not isinstance(table, Units | Groups):
            return ()
        totals = (
            accumulate(table) if isinstance(table, Groups) else group(table, self.positions[-1:], estimand.arm_count)
        )
        return arms_section(estimand, table, totals)

    def _passed_over(self) -> tuple[str, ...]:
        empty = np.flatnonzero(self.as_run.information <= 0).tolist()
        if not (empty and self._has_own_looks):
            return ()
        labels = [self.data.stages[look] if self.data.stages else look + 1 for look in empty]
        what = "the ratio has no value" if self.design.estimand.is_ratio else "the effect has no standard error"
        return (f"A look at which {what} is passed over: stage {listing(labels, 5)}.",)

    def facts(self) -> Facts:
        estimand = self.design.estimand
        table = self.data.table
        path = self._sequence.path
        z = float(path.z[-1])
        information = float(path.information[-1])
        estimate = float(self.as_run.estimate[-1])
        se = float(self.as_run.information[-1]) ** -0.5
        ordinary = z_test(estimate, se, self.hypothesis)
        description = wording.effect_description(estimand, reported=isinstance(table, Statistics))
        return Facts(
            statistic=result.Statistic(
                z=rounding.finite(z),
                score=rounding.finite(z * math.sqrt(information)),
                information=rounding.finite(information),
                stage=len(path),
                n=None if path.size is None else rounding.whole(path.size[-1]),
                value=rounding.finite(float(self._sequence.log_ratios.max())),
            ),
            effect=self._presenter.bare_effect(description, self.as_run.observed_effect),
            comparisons=(self._presenter.comparison("ordinary", ordinary, (estimate - self.hypothesis.null) / se),),
            design=self.design.before_any_look(),
            arms=self._arms(),
            calibration=result.Calibration(method="exact", variance=variance_used(estimand, table, self.corrections)),
            protocol=self._protocol(),
            warnings=self._passed_over(),
        )

    def test(self, base: result.Result) -> result.Analysis:
        sequence = self._sequence
        tested = sequence.at(-1)
        done = self._presenter.concluded(base, tested, simulated=False)
        effect = replace(done.effect, basis="unadjusted")
        if tested.lower > tested.upper and self.hypothesis.truth is None:
            done, effect = self._moving(replace(done, warnings=base.warnings), effect)
        elif self.hypothesis.truth is None and not tested.lower <= tested.estimate <= tested.upper:
            done = with_warnings(done, *[_OUTSIDE.format(*self._last_ends)] * math.isfinite(tested.estimate))
        done = replace(done, effect=effect)
        if self.options.brief:
            return result.Analysis(done, tested.covers)
        path = sequence.path.take(sequence.path.information > 0)
        critical = result.CriticalValues(value=rounding.significant(-math.log(self.hypothesis.alpha), 7))
        power = self.design.power_at(path.information, path.size)
        return result.Analysis(replace(done, critical_values=critical, power=power))

    @property
    def _last_ends(self) -> list[str]:
        return [rounding.effect_text(self.design.estimand.from_drift(each[-1])) for each in self._sequence.own_ends]

    def _moving(self, done: result.Result, effect: result.Effect) -> tuple[result.Result, result.Effect]:
        reason = _MOVING.format(*self._last_ends)
        undefined = effect.undefined | dict.fromkeys(("lower", "upper"), reason)
        return with_warnings(done, reason), replace(effect, lower=None, upper=None, two_sided=None, undefined=undefined)

    def test_despite_deviation(self, base: result.Result) -> result.Analysis:
        return self.test(base)

    def _interval_at(self, look: int) -> TestResult:
        tested = self._sequence.at(look)
        return tested if tested.lower <= tested.upper else replace(tested, lower=math.nan, upper=math.nan)

    def interim(self, base: result.Result) -> result.Interim:
        design = self.design
        path = self._sequence.path
        section = result.Interim(
            next_look=result.Upcoming(stage=len(path) + 1),
            repeated=repeated_interval(self._presenter, self._interval_at(-1)),
        )
        if path.size is None or design.section.max_n is None:
            return replace(section, notes=(_NO_HORIZON,))
        size = float(path.size[-1])
        information = float(path.information[-1])
        sizes = design.look_sizes(design.section.max_n)
        if self._has_own_looks:
            to_come = math.ceil((sizes[-1] / size - 1) * len(path))
            spaced = np.linspace if to_come <= _MOST_TO_COME else np.geomspace
            sizes = spaced(size, sizes[-1], min(to_come, _MOST_TO_COME) + 1)
        sizes = sizes[sizes > size]
        score = (float(path.estimate[-1]) - self.hypothesis.null) * information
        crossing = design.crossing(information * sizes / size, sizes, (score, information))
        return with_chances(
            replace(section, notes=(f"The chances are those of a rejection by {design.section.max_n:,}.",)),
            self._presenter,
            design.target,
            path.observed_effect,
            error_rate=crossing.chance(0.0),
            power=lambda drift: crossing.chance(drift - self.hypothesis.null),
            error=THINNING_ERROR,
        )

    def completed(self, tested: result.Result) -> result.Result:
        sequence = self._sequence
        path = sequence.path
        usable = np.flatnonzero(path.information > 0)
        shown = usable[listed_looks(len(usable))]
        lower, upper = self.design.mixture.bounds(sequence.scaled[shown])
        shift = self.hypothesis.null * np.sqrt(path.information[shown])
        z = path.z
        looks = [
            with_repeated(
                result.Look(
                    stage=look + 1,
                    n=None if path.size is None else rounding.whole(path.size[look]),
                    z=rounding.significant(z[look]),
                    information=rounding.significant(path.information[look]),
                    lower=rounding.finite(low, 7),
                    upper=rounding.finite(high, 7),
                ),
                self._presenter,
                self._interval_at(look),
            )
            for look, low, high in zip(shown.tolist(), lower + shift, upper + shift, strict=True)
        ]
        return replace(tested, looks=tuple(looks))


def _positions(design: AnytimePlan, data: TrialData) -> Array:
    table = data.table
    if isinstance(table, Survival):
        events = design.look_sizes(max(len(event_dates(table)), 1)).astype(int)
        dates = look_dates(table, design.section.cutoffs, events if table.entry is not None else events[-1:])
        return dates if design.section.cutoffs else np.append(dates[:-1], table.ends.max())
    if not isinstance(table, Units):
        return np.zeros(1)
    ends = None if design.section.check_every else table.stage_ends()
    if ends is None:
        ends = np.unique(table.kept_by(design.look_sizes(table.enrolled).astype(int)))
    return ends[ends > 0]

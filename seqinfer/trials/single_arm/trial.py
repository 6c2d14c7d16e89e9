"""A single-arm trial, replayed in numbers of responses."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqinfer import result
from seqinfer.checks.base import Observed
from seqinfer.data.tables import TrialData, Units
from seqinfer.design import Design, Facts, Options, Trial
from seqinfer.inference.exact_binomial import always_valid_rate
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.normal_theory import z_test
from seqinfer.inference.orderings import Stagewise
from seqinfer.inference.power import EXACT_ERROR
from seqinfer.inference.resized_stage import ResizedStage
from seqinfer.outcomes.corrections import Corrections
from seqinfer.sections import rounding
from seqinfer.sections.interim import repeated_interval, with_chances
from seqinfer.sections.verdict import Presenter, with_warnings, without_estimate
from seqinfer.trials.observing import with_data
from seqinfer.trials.single_arm.course import Course
from seqinfer.trials.single_arm.planned import EXACT, PlannedRule
from seqinfer.trials.single_arm.rule import ResponseRule

_RESIZED = "The last stage came to another size, so the test is Koyama and Chen's."
_SETTLED = (
    "The stages before the last had already settled the planned test, so the last plays no part in the p-value or the "
    "interval. The estimate uses all the data, and can lie outside that interval."
)
_DEVIATED = "The design was not followed, so this is the always-valid test, which is valid wherever a trial halts."


@dataclass(frozen=True)
class SingleArmTrial(Trial):
    design: Design
    rule: ResponseRule
    data: TrialData
    options: Options
    hypothesis: Hypothesis
    course: Course
    mismatches: tuple[str, ...] = ()

    no_estimate = "An adjusted estimate needs a trial that ended by its rule."
    fallback = "--allow-deviations gives a test that holds wherever a trial halts."
    no_fallback = fallback

    @property
    def _presenter(self) -> Presenter:
        return Presenter(self.design.estimand, self.hypothesis)

    @property
    def _as_run(self) -> ResponseRule:
        return self.rule.with_sizes(self.course.sizes[: self.course.looks])

    @cached_property
    def _planned(self) -> PlannedRule:
        """With the interim looks as they fell, and the last as planned."""
        interims = max(len(self.rule.sizes) - 1, 1)
        return PlannedRule(self.rule.with_sizes(self.course.sizes[: min(self.course.looks, interims)]), self.hypothesis)

    @cached_property
    def observed(self) -> Observed:
        observed = Observed(self.design.estimand, exact=True)
        return with_data(observed, self.data, np.array(self.course.sizes), np.array(self.rule.sizes))

    def corrected(self, corrections: Corrections, mismatches: list[str]) -> "SingleArmTrial":
        return replace(self, mismatches=tuple(mismatches))

    def _z(self, size: int, responses: int) -> tuple[float, float]:
        """The score z, and its information."""
        null = self.hypothesis.null
        information = size / (null * (1 - null))
        return (responses / size - null) * math.sqrt(information), information

    def facts(self) -> Facts:
        course = self.course
        size = course.sizes[-1]
        rate = course.responses[-1] / size
        z, information = self._z(size, course.responses[-1])
        ordinary = z_test(rate, information**-0.5, self.hypothesis)
        later = f"{course.left_out:,} patients came after the design's stop and are left out of the answer."
        if isinstance(self.data.table, Units) and self.data.table.stage is None:
            later += " If a stage was enlarged, give a stage column."
        return Facts(
            statistic=result.Statistic(
                z=rounding.finite(z), information=rounding.finite(information), stage=course.looks, n=size
            ),
            effect=self._presenter.bare_effect("response rate", rate),
            comparisons=(self._presenter.comparison("ordinary", ordinary, z),),
            design=self._planned.section,
            arms=(result.Arm(label="all", n=size, mean=rounding.finite(rate)),),
            calibration=EXACT,
            protocol=self._protocol(),
            warnings=(*[later] * bool(course.left_out), *self._planned.cautions(), *self._moved_interims()),
        )

    def _moved_interims(self) -> list[str]:
        interims = min(self.course.looks, len(self.rule.sizes) - 1)
        if tuple(self.course.sizes[:interims]) == self.rule.sizes[:interims]:
            return []
        return [
            "An interim look came at another size, and its bounds were applied to it as they stand. If the trial used "
            "others, put those in the design."
        ]

    def _protocol(self) -> result.Protocol:
        course = self.course
        rule = self.rule
        place = f"with {course.responses[-1]:,} responses in {course.sizes[-1]:,} patients"
        summary = f"The trial ended at look {course.looks} of {len(rule.sizes)}, {place}."
        if course.status == "unfinished":
            summary = f"The design says to go on, but the data end {place}."
        deviations = [
            f"Look {look} had {size:,} patients, not the planned {planned:,}."
            for look, (size, planned) in enumerate(zip(course.sizes[: course.looks], rule.sizes, strict=False), 1)
            if size != planned
        ]
        return result.Protocol(
            status="mismatch" if self.mismatches else course.status,
            summary="The design could not have given these data." if self.mismatches else summary,
            deviations=(*self.mismatches, *deviations),
            left_out=course.left_out,
        )

    def _resized(self) -> ResizedStage | None:
        course = self.course
        planned = self._planned.rule
        if course.looks < max(len(planned.sizes), 2) or course.sizes[-1] == planned.sizes[-1]:
            return None
        earlier = (course.sizes[-2], course.responses[-2])
        return ResizedStage(planned.law, *earlier, course.sizes[-1] - earlier[0], course.responses[-1] - earlier[1])

    def test(self, base: result.Result) -> result.Analysis:
        look = self.course.looks - 1
        responses = self.course.responses[-1]
        law = self._as_run.law
        place = law.place(look, responses)
        assert place is not None
        tested = law.test(Stagewise(), place, self.hypothesis)
        if resized := self._resized():
            tested = replace(resized.test(self.hypothesis), estimate=tested.estimate)
            base = replace(base, calibration=replace(EXACT, reason=_RESIZED))
            base = with_warnings(base, *[_SETTLED] * resized.is_settled(self.hypothesis))
        effect = replace(base.effect, basis="mid-p", umvue=rounding.significant(self._as_run.umvue(look, responses), 9))
        done = self._presenter.concluded(replace(base, effect=effect), tested, simulated=False)
        if self.options.brief:
            return result.Analysis(done, tested.covers)
        power = self._planned.power(self.design.power_grid(self.hypothesis, self._planned.unit))
        return result.Analysis(replace(done, power=power), tested.covers)

    def _always_valid(self) -> TestResult:
        return always_valid_rate(self.course.sizes[-1], self.course.responses[-1], self.hypothesis)

    def test_despite_deviation(self, base: result.Result) -> result.Analysis:
        tested = self._always_valid()
        base = replace(base, test=replace(base.test, method="always-valid"))
        done = self._presenter.concluded(with_warnings(base, _DEVIATED), tested, simulated=False)
        return result.Analysis(replace(done, effect=without_estimate(done.effect, self.no_estimate)), tested.covers)

    def interim(self, base: result.Result) -> result.Interim:
        course = self.course
        planned = self._planned
        size = course.sizes[-1]
        look = course.looks
        assert base.design.stop_at_or_below and base.design.stop_at_or_above
        bounds = (base.design.stop_at_or_below[look], base.design.stop_at_or_above[look])
        next_size = planned.rule.sizes[look]
        rates = [None if bound is None else rounding.significant(bound / next_size, 4) for bound in bounds]
        z = [None if bound is None else rounding.significant(self._z(next_size, bound)[0], 7) for bound in bounds]
        upcoming = result.Upcoming(
            stage=look + 1,
            n=next_size,
            z=result.Thresholds(lower=z[0], upper=z[1]),
            effect=result.Thresholds(lower=rates[0], upper=rates[1]),
            responses=result.Thresholds(lower=bounds[0], upper=bounds[1]),
        )

        def chance(rate: float) -> float:
            return planned.rule.law.chance_from(planned.rejected, size, course.responses[-1], rate)

        return with_chances(
            result.Interim(next_look=upcoming, repeated=repeated_interval(self._presenter, self._always_valid())),
            self._presenter,
            self.design.target,
            course.responses[-1] / size,
            error_rate=chance(self.hypothesis.null),
            power=chance,
            error=EXACT_ERROR,
        )

    def completed(self, tested: result.Result) -> result.Result:
        looks = []
        for look in range(self.course.looks):
            size = self.course.sizes[look]
            responses = self.course.responses[look]
            z, information = map(rounding.significant, self._z(size, responses))
            looks.append(
                result.Look(
                    stage=look + 1, n=size, z=z, information=information, lower=None, upper=None, responses=responses
                )
            )
        return replace(tested, looks=tuple(looks))

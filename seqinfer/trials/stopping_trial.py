"""A trial that was run by a stopping rule, and its test."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

from seqinfer import limits, result
from seqinfer.checks import order
from seqinfer.checks.base import Observed, not_checked
from seqinfer.data.tables import Statistics, TrialData, Units
from seqinfer.design import Facts, Findings, Options, Trial
from seqinfer.errors import DataError, DesignError
from seqinfer.inference import monte_carlo
from seqinfer.inference.by_look import ByLook
from seqinfer.inference.exact_binomial import BinomialLaw
from seqinfer.inference.hypothesis import Hypothesis, TestResult, averaged, test_under
from seqinfer.inference.orderings import ByStatistic, Ordering, Stagewise
from seqinfer.inference.score_scale import ScoreScale
from seqinfer.laws.lines import Lines
from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.sections import rounding
from seqinfer.sections.verdict import Presenter, resting_on, with_warnings, without_estimate
from seqinfer.trials import cautions, secondary_estimates, sequential, small_binary, t_correction
from seqinfer.trials.base_result import facts_of
from seqinfer.trials.coefficients import test_of_coefficients
from seqinfer.trials.interim import interim_of
from seqinfer.trials.null_law import null_law
from seqinfer.trials.observing import cuts_by_order, observed_of
from seqinfer.trials.power import laws, power_of
from seqinfer.trials.repeated import NO_BOUND, always_valid_test
from seqinfer.trials.replay import Replay
from seqinfer.trials.rule import StoppingRule

_BY_SCORE_TEST = "The variance changes much with the effect, so the interval inverts the score test."
_HALTED = (
    "The trial ended by its own statistic, but the corrected one does not end it there. So this is the {} test, which "
    "is valid wherever a trial halts."
)
_DEVIATED = "The design was not followed, so this is the {} test, which is valid wherever a trial halts."


@dataclass(frozen=True)
class StoppingTrial(Trial):
    rule: StoppingRule
    data: TrialData
    options: Options
    hypothesis: Hypothesis
    #: The trial by the design's own statistic, and by the one with `corrections`.
    as_run: Replay
    replay: Replay
    #: For one small binary sample: its exact law, and the place of its end there.
    exact: tuple[BinomialLaw, int] | None
    corrections: Corrections = NO_CORRECTIONS

    no_estimate = "A median-unbiased estimate needs a trial that ended by its rule."
    fallback = (
        "--allow-deviations gives a test that holds wherever a trial halts, unless the outcomes decided which lines "
        "are in the file."
    )
    no_fallback = "No test of a whole vector is valid then."

    @classmethod
    def of(cls, rule: StoppingRule, data: TrialData, options: Options) -> "StoppingTrial":
        replay = _replayed(rule, data)
        if note := cautions.later_follow_up(rule, data.table, replay):
            replay = replace(replay, deviations=[*replay.deviations, note])
        hypothesis = rule.hypothesis(options.truth, reported=isinstance(data.table, Statistics))
        limits.check_z(replay.stop.estimate, hypothesis.null, replay.stop.se, "the units, design.margin and outcome.sd")
        by_looks_taken = rule.test.method == "stagewise" and rule.calibration.monitoring == "as-run"
        exact = (
            None if options.sequential else small_binary.of_trial(rule.estimand, replay, by_looks_taken=by_looks_taken)
        )
        return cls(rule, data, options, hypothesis, replay, replay, exact)

    @cached_property
    def observed(self) -> Observed:
        return observed_of(self.rule, self.data, self.as_run, self.hypothesis, exact=self.exact is not None)

    def own_findings(self) -> Findings:
        of_order = order.check(self.observed)
        if not of_order.mismatch:
            return {"order": of_order}
        return {"order": of_order, "allocation": not_checked("The lines are not in order of arrival.")}

    def corrected(self, corrections: Corrections, mismatches: list[str]) -> "StoppingTrial":
        replay = self.rule.corrected(self.data, self.as_run, corrections) if corrections else self.as_run
        if mismatches:
            replay = replace(replay, status="mismatch", standing=None, deviations=[*mismatches, *replay.deviations])
        is_same = replay is self.replay and corrections == self.corrections
        return self if is_same else replace(self, replay=replay, corrections=corrections)

    @property
    def _presenter(self) -> Presenter:
        return Presenter(self.rule.estimand, self.hypothesis)

    @cached_property
    def _ordering(self) -> Ordering:
        return self.rule.ordering(self.replay.plan)

    @cached_property
    def _scale(self) -> ScoreScale | None:
        """The map from drifts to effects, where an interval with a fixed variance would be wrong."""
        path = self.replay.path
        scale = None if self.exact else ScoreScale.of(path, self.hypothesis, logarithmic=self.rule.estimand.is_ratio)
        return scale if scale and (path.only_score_test or scale.matters(self.hypothesis)) else None

    @property
    def _repeated_scale(self) -> ScoreScale | None:
        """An exact test needs no scale, but a repeated interval of so few responses must be Wilson's."""
        if not self.exact:
            return self._scale
        return ScoreScale.of(self.replay.path, self.hypothesis, logarithmic=self.rule.estimand.is_ratio)

    def facts(self) -> Facts:
        return facts_of(self.rule, self.data.table, self.as_run, self.replay, self.corrections, self._presenter)

    def test(self, base: result.Result) -> result.Analysis:
        if self.replay.halted:
            analysis = self._wherever_it_halts(base, _HALTED, basis="unadjusted")
        elif self.rule.test.null_vector:
            base = replace(base, comparisons=())
            table = self.data.table
            analysis = test_of_coefficients(
                self.rule, table, self.replay, base, self._presenter, brief=self.options.brief
            )
        else:
            analysis = self._by_law(base)
        return self._noting_shortfall(analysis)

    def test_despite_deviation(self, base: result.Result) -> result.Analysis:
        base = replace(base, effect=without_estimate(base.effect, self.no_estimate))
        return self._noting_shortfall(self._wherever_it_halts(base, _DEVIATED, basis=None))

    def _noting_shortfall(self, analysis: result.Analysis) -> result.Analysis:
        if not self.replay.shortfall:
            return analysis
        return replace(analysis, result=resting_on(analysis.result, "this look being the last"))

    def _wherever_it_halts(self, base: result.Result, note: str, basis: result.EstimateBasis | None) -> result.Analysis:
        """The design's repeated test, or failing that the always-valid one. With no `basis` there is no estimate."""
        repeated = self.rule.repeated(self.replay, self.hypothesis, self._repeated_scale)
        own = repeated[-1] if repeated else None
        method = "repeated" if own else "always-valid"
        tested = self._with_noise(own or always_valid_test(self.replay, self.hypothesis, self._repeated_scale))
        note = note.format(method)
        if own and tested.p_value >= 0.5:
            note += " A repeated p-value of 0.5 stands for 0.5 or more."
        calibration = base.calibration
        if calibration.method == "monte-carlo":
            calibration = replace(calibration, method="exact", draws=None, seed=None)
        base = replace(base, test=replace(base.test, method=method), calibration=calibration)
        done = with_warnings(self._presenter.concluded(base, tested, simulated=False), note)
        effect = replace(done.effect, basis=basis) if basis else replace(done.effect, estimate=None)
        return result.Analysis(replace(done, effect=effect), tested.covers)

    def _with_noise(self, tested: TestResult) -> TestResult:
        """A result with the Monte Carlo error of the path's own z, if it has any."""
        draws = self.replay.path.draws
        if not draws:
            return tested
        error = min(math.sqrt(tested.p_value * (2 - tested.p_value) / draws), tested.p_value / 2)
        resolution = 3 * self.replay.stop.se / math.sqrt(draws)
        return replace(tested, error=max(tested.error, error), resolution=max(tested.resolution, resolution))

    def _tested(self, replay: Replay) -> TestResult:
        ordering = self._ordering
        if isinstance(ordering, ByLook) and replay.futile:
            # These tests spend nothing on a stop that their null law does not have.
            return TestResult(1.0, 1e-9, math.nan, -INF, INF, covers=True, resolution=replay.stop.se)
        if self.exact:
            law, place = self.exact
            return law.test(ordering, place, self.hypothesis)
        if isinstance(ordering, Stagewise) and isinstance(replay.ended, Looks):
            # Later looks play no part in a stage-wise p-value.
            rule: Looks | Lines = replay.ended.ending(replay.stop.look)
            stop = replace(replay.stop, side=0)
            df = replay.df
            ordering = ordering if df else t_correction.stagewise_for(ordering, replay.path, stop)
        else:
            rule, stop, df = t_correction.unconverted(replay)
        scale = self._scale
        hypothesis = scale.in_drifts(self.hypothesis) if scale else self.hypothesis
        mixture = monte_carlo.around(hypothesis.null, replay.plan.unit, stop)
        replicates = laws(self.rule.calibration, rule, stop.estimate, mixture)
        tested = averaged([test_under(ordering, each, stop, hypothesis, df) for each in replicates])
        if replay.error:
            # The bound on the error is absolute, and far out in the tail a hundredth of the p-value is tighter.
            error = max(tested.error, min(replay.error, tested.p_value / 100))
            tested = replace(tested, error=error, resolution=max(tested.resolution, 1e-3 * stop.se))
        return self._with_noise(scale.in_effects(tested) if scale else tested)

    @property
    def _basis(self) -> result.EstimateBasis:
        bounds = self.replay.plan.bounds
        if self.exact:
            return "mid-p"
        if self.replay.obeyed and isinstance(self._ordering, Stagewise):
            return "futility-obeyed"
        return "median-unbiased" if bounds is None or bounds.futility is None else "futility-ignored"

    def _by_law(self, base: result.Result) -> result.Analysis:
        replay = self.replay
        hypothesis = self.hypothesis
        tested = self._tested(replay)
        if self._basis == "futility-obeyed" and replay.obeyed and replay.stop.look and hypothesis.truth is None:
            # The test may ignore bounds that need not be obeyed. The estimate may not, in a trial that obeys them.
            tested = replace(tested, estimate=self._tested(replace(replay, ended=replay.obeyed)).estimate)
        calibration = base.calibration
        if self.exact:
            calibration = result.Calibration(method="exact", reason=small_binary.REASON)
        elif self._scale and not replay.path.only_score_test:
            calibration = replace(calibration, reason=_BY_SCORE_TEST)
        base = replace(base, effect=replace(base.effect, basis=self._basis), calibration=calibration)
        done = self._presenter.concluded(base, tested, simulated=calibration.method != "exact")
        if done.decision and not hypothesis.null:
            done = with_warnings(done, *self.rule.decision_cautions(replay, done.decision))
        if self.options.brief:
            return result.Analysis(done, tested.covers)
        critical, power = power_of(self.rule, replay.plan, hypothesis, replay.df)
        if isinstance(self._ordering, ByStatistic):
            statistic = self._ordering.statistic(hypothesis.null, hypothesis.side)
            value = rounding.finite(float(statistic(replay.stop.score, replay.stop.information)))
            done = replace(done, statistic=replace(done.statistic, value=value))
        picture = partial(null_law, replay, self._ordering, hypothesis, self.rule.calibration.seed)
        # The picture is of the normal law, which an exact binomial test does not use.
        return result.Analysis(
            replace(done, critical_values=critical, power=power), null_law=None if self.exact else picture
        )

    def sequential_test(self, base: result.Result) -> result.Analysis:
        return sequential.analysis(
            base, self._presenter, self.rule.repeated(self.replay, self.hypothesis, self._repeated_scale)
        )

    def interim(self, base: result.Result) -> result.Interim:
        replay = self.replay
        repeated = self.rule.repeated(replay, self.hypothesis, self._repeated_scale, with_p=False)
        if replay.plan.lines:
            repeated = [always_valid_test(replay, self.hypothesis, self._repeated_scale)]
        if self.rule.test.null_vector:
            raise DesignError("test.null_coefficients", "has no interim analysis. Leave out --interim.")
        return interim_of(self.rule, replay, self._presenter, repeated[-1] if repeated else None)

    def completed(self, tested: result.Result) -> result.Result:
        replay = self.replay
        presenter = self._presenter
        repeated = self.rule.repeated(
            replay, self.hypothesis, self._repeated_scale, with_p=len(replay.path) <= limits.LOOKS
        )
        effect = tested.effect
        if repeated and repeated[-1] is None:
            effect = replace(effect, undefined=effect.undefined | {"repeated": NO_BOUND})
        later = None
        if replay.has_ended and not (replay.halted or self.rule.test.null_vector or self.options.sequential):
            effect = secondary_estimates.with_other_estimates(effect, presenter, replay, self._scale)
            later = secondary_estimates.with_later_data(presenter, replay, self._scale)
        looks = secondary_estimates.looks_section(presenter, replay, repeated)
        return replace(tested, effect=effect, looks=looks, including_later_data=later)


def _replayed(rule: StoppingRule, data: TrialData) -> Replay:
    """The rule's replay. If it fails because the lines are sorted, the error says so."""
    try:
        return rule.replay_rule(data)
    except DataError as error:
        cuts = cuts_by_order(rule.planned_ends, data)
        if isinstance(data.table, Units) and cuts is not None:
            finding = order.of_file(data.table, cuts, rule.estimand.arm_count)
            if finding.mismatch:
                raise DataError(f"{error} {finding.detail}") from None
        raise

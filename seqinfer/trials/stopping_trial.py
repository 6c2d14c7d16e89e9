"""The test itself: of one effect, of every coefficient, or of a trial that left its design."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqinfer import limits, result
from seqinfer.analysis.checking import resting_on, with_corrections
from seqinfer.checks import order
from seqinfer.checks.base import not_checked
from seqinfer.checks.gather import findings_of
from seqinfer.data.tables import Statistics, TrialData, Units
from seqinfer.design import Analysis, NullLaw, Options
from seqinfer.errors import DataError
from seqinfer.inference import monte_carlo as calibrating
from seqinfer.inference.by_look import ByLook
from seqinfer.inference.exact_binomial import BinomialLaw
from seqinfer.inference.hypothesis import Hypothesis, TestResult, answer, averaged
from seqinfer.inference.orderings import ByStatistic, Ordering, Stagewise
from seqinfer.inference.score_scale import ScoreScale
from seqinfer.laws.lines import Lines
from seqinfer.laws.looks import Looks
from seqinfer.numerics import INF, stream
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.model import is_parametric
from seqinfer.outcomes.regression import Regression
from seqinfer.sections import point_null as vectors
from seqinfer.sections import rounding
from seqinfer.sections import verdict as assemble
from seqinfer.sections.verdict import concluded
from seqinfer.spec.model import Spec
from seqinfer.trials import base_result as facts
from seqinfer.trials import cautions, small_binary
from seqinfer.trials import secondary_estimates as extras
from seqinfer.trials import t_correction as student
from seqinfer.trials.observing import cuts_by_order, observed_of
from seqinfer.trials.power import laws, power_of
from seqinfer.trials.repeated import despite_deviation
from seqinfer.trials.replay import Replay
from seqinfer.trials.rules import StoppingRule, rule_of

_PICTURE_DRAWS = 20_000
_BY_SCORE_TEST = "The variance changes much with the effect, so the interval inverts the score test."
_HALTED = (
    "The trial ended by its own statistic, but the corrected one does not end it there. So this is the {} test, which "
    "is valid wherever a trial halts."
)
_DEVIATED = "The design was not followed, so this is the {} test, which is valid wherever a trial halts."


def analyze_stopping(spec: Spec, data: TrialData, options: Options, provenance: result.Provenance) -> Analysis:
    rule = rule_of(spec)
    as_run = _replay(rule, spec, data)
    hypothesis = calibrating.question_of(spec, options.truth, reported=isinstance(data.table, Statistics))
    if max(abs(as_run.stop.estimate), abs(hypothesis.null)) > limits.Z * as_run.stop.se:
        raise DataError(f"z is past the limit of {limits.Z:,.0f}. Check the units, design.margin and outcome.sd.")
    exact = small_binary.of_trial(spec, as_run)
    findings = findings_of(observed_of(spec, data, as_run, hypothesis, exact=exact is not None))
    if findings["order"].mismatch:
        # Nothing that rests on the order of the lines can be judged.
        findings["allocation"] = not_checked("The lines are not in order of arrival.")
    if spec.null_vector:
        findings = {name: replace(each, correction=NO_CORRECTIONS) for name, each in findings.items()}
    faults = [finding.detail for finding in findings.values() if finding.mismatch]

    def analyse(corrections: Corrections) -> Analysis:
        replay = rule.corrected(data, as_run, corrections) if corrections else as_run
        if faults:
            replay = replace(replay, status="mismatch", standing=None, deviations=[*faults, *replay.deviations])
        base = facts.described(spec, data, as_run, replay, hypothesis, provenance)
        base = replace(base, calibration=_noting(base.calibration, corrections, spec))
        trial = _Trial(spec, data, replay, hypothesis, exact)
        if not replay.has_ended or replay.halted:
            analysis = trial.deviating(base, rule, options.allow_deviations)
        elif spec.null_vector:
            analysis = trial.whole_vector(base, options.brief)
        else:
            analysis = trial.finished(base, options.brief)
        found = resting_on(analysis.result, *["this look being the last"] * bool(replay.shortfall))
        if not options.brief:
            found = extras.completed(found, spec, rule, replay, hypothesis, trial.scale)
        return replace(analysis, result=found)

    return with_corrections(analyse, findings)


def _replay(rule: StoppingRule, spec: Spec, data: TrialData) -> Replay:
    try:
        return rule.replay(data)
    except DataError as error:
        cuts = cuts_by_order(spec, data)
        if isinstance(data.table, Units) and cuts is not None:
            finding = order.of_file(data.table, cuts, spec.arm_count)
            if finding.mismatch:
                raise DataError(f"{error} {finding.detail}") from None
        raise


def _noting(calibration: result.Calibration, corrections: Corrections, spec: Spec) -> result.Calibration:
    if corrections.skew and not is_parametric(spec.outcome):
        settings = spec.calibration
        return replace(
            calibration, method="resampling", draws=settings.resamples, seed=settings.seed, variance="per-arm"
        )
    if corrections.dispersion:
        return replace(calibration, variance="quasi-likelihood")
    return replace(calibration, variance="per-arm") if corrections.per_arm else calibration


@dataclass(frozen=True)
class _Trial:
    spec: Spec
    data: TrialData
    replay: Replay
    hypothesis: Hypothesis
    #: For one small binary sample: its exact law, and the place of its end there.
    exact: tuple[BinomialLaw, int] | None

    @property
    def ordering(self) -> Ordering:
        return calibrating.ordering_of(self.spec, self.replay.plan.reference**-0.5)

    @cached_property
    def scale(self) -> ScoreScale | None:
        """The map from drifts to effects, where an interval with a fixed variance would be wrong."""
        path = self.replay.path
        scale = None if self.exact else ScoreScale.of(path, self.hypothesis, logarithmic=self.spec.is_ratio)
        return scale if scale and (path.only_score_test or scale.matters(self.hypothesis)) else None

    def _with_noise(self, found: TestResult) -> TestResult:
        """An answer with the Monte Carlo error of the path's own z, if it has any."""
        draws = self.replay.path.draws
        if not draws:
            return found
        error = min(math.sqrt(found.p_value * (2 - found.p_value) / draws), found.p_value / 2)
        resolution = 3 * self.replay.stop.se / math.sqrt(draws)
        return replace(found, error=max(found.error, error), resolution=max(found.resolution, resolution))

    def deviating(self, base: result.Result, rule: object, allowed: bool) -> Analysis:
        effect = assemble.without_estimate(
            base.effect, "A median-unbiased estimate needs a trial that ended by its rule."
        )
        followed = self.replay.has_ended
        if self.spec.null_vector or not (allowed or followed):
            remedy = (
                "No test of a whole vector is valid then."
                if self.spec.null_vector
                else "--allow-deviations gives a test that holds wherever a trial halts, unless the outcomes decided "
                "which lines are in the file."
            )
            note = f"{base.protocol.summary} There is no decision. {remedy}"
            return Analysis(replace(base, effect=effect, comparisons=(), warnings=(*base.warnings, note)))
        method, found = despite_deviation(rule, self.replay, self.hypothesis, self.scale)
        found = self._with_noise(found)
        verdict = assemble.verdict(
            self.spec, self.hypothesis, found, base.effect if followed else effect, simulated=False
        )
        shown = replace(verdict.effect, basis="unadjusted") if followed else replace(verdict.effect, estimate=None)
        note = (_HALTED if followed else _DEVIATED).format(method)
        if method == "repeated" and found.p_value >= 0.5:
            note += " A repeated p-value of 0.5 stands for 0.5 or more."
        calibration = base.calibration
        if calibration.method == "monte-carlo":
            calibration = replace(calibration, method="exact", draws=None, seed=None)
        base = replace(base, test=replace(base.test, method=method), calibration=calibration)
        return Analysis(concluded(base, replace(verdict, effect=shown), note), found.covers)

    def _answer(self, replay: Replay) -> TestResult:
        spec = self.spec
        ordering = self.ordering
        scale = self.scale
        if isinstance(ordering, ByLook) and replay.futile:
            # These tests spend nothing on a stop that their null law does not have.
            return TestResult(1.0, 1e-9, math.nan, -INF, INF, covers=True, resolution=replay.stop.se)
        if self.exact:
            return self.exact[0].answer(ordering, self.exact[1], self.hypothesis)
        if isinstance(ordering, Stagewise) and isinstance(replay.ended, Looks):
            # Later looks play no part in a stage-wise p-value.
            rule: Looks | Lines = replay.ended.ending(replay.stop.look)
            stop = replace(replay.stop, side=0)
            df = replay.df
            ordering = ordering if df else student.stagewise_for(replay.path, stop)
        else:
            rule, stop, df = student.unconverted(replay)
        hypothesis = scale.in_drifts(self.hypothesis) if scale else self.hypothesis
        mixture = calibrating.around(hypothesis.null, replay.plan.unit, stop)
        found = averaged(
            [answer(ordering, law, stop, hypothesis, df) for law in laws(spec, rule, stop.estimate, mixture)]
        )
        if replay.error:
            error = min(replay.error, found.p_value / 100)
            found = replace(found, error=max(found.error, error), resolution=max(found.resolution, 1e-3 * stop.se))
        return self._with_noise(scale.in_effects(found) if scale else found)

    @property
    def _basis(self) -> result.EstimateBasis:
        replay = self.replay
        if self.exact:
            return "mid-p"
        if replay.obeyed and isinstance(self.ordering, Stagewise):
            return "futility-obeyed"
        has_futility = replay.plan.bounds is not None and replay.plan.bounds.futility is not None
        return "futility-ignored" if has_futility else "median-unbiased"

    def finished(self, base: result.Result, brief: bool) -> Analysis:
        spec = self.spec
        replay = self.replay
        hypothesis = self.hypothesis
        found = self._answer(replay)
        if replay.obeyed and replay.stop.look and hypothesis.truth is None and isinstance(self.ordering, Stagewise):
            # The test may ignore bounds that need not be obeyed. The estimate may not, in a trial that obeys them.
            found = replace(found, estimate=self._answer(replace(replay, ended=replay.obeyed)).estimate)
        simulated = base.calibration.method != "exact" and not self.exact
        verdict = assemble.verdict(
            spec, hypothesis, found, replace(base.effect, basis=self._basis), simulated=simulated
        )
        if self.exact:
            base = replace(base, calibration=result.Calibration(method="exact", reason=small_binary.REASON))
        elif self.scale and not replay.path.only_score_test:
            base = replace(base, calibration=replace(base.calibration, reason=_BY_SCORE_TEST))
        done = concluded(base, verdict, *cautions.about_decision(spec, replay, verdict.decision))
        if brief:
            return Analysis(done, found.covers)
        critical, power = power_of(spec, replay.plan, hypothesis, replay.df, small_binary.of_plan(spec, replay.plan))
        ordering = self.ordering
        if isinstance(ordering, ByStatistic):
            value = float(
                ordering.statistic(hypothesis.null, hypothesis.side)(replay.stop.score, replay.stop.information)
            )
            done = replace(done, statistic=replace(done.statistic, value=rounding.finite(value)))
        return Analysis(replace(done, critical_values=critical, power=power), null_law=self._null_law)

    def _null_law(self) -> NullLaw:
        spec = self.spec
        replay = self.replay
        null = self.hypothesis.null
        stop = self.replay.stop
        # An open-ended plan may be cut off where power no longer needs it; its lines go on.
        rule = replay.plan.lines or replay.plan.rule
        score, information, _ = rule.simulate(np.full(_PICTURE_DRAWS, null), stream(spec.calibration.seed))
        ordering = self.ordering
        if isinstance(ordering, ByStatistic):
            statistic = ordering.statistic(null, spec.side)
            return NullLaw(
                "log likelihood ratio", statistic(score, information), float(statistic(stop.score, stop.information))
            )
        return NullLaw(
            "z at the stop", (score - null * information) / np.sqrt(information), (stop.estimate - null) / stop.se, True
        )

    def whole_vector(self, base: result.Result, brief: bool) -> Analysis:
        spec = self.spec
        replay = self.replay
        table = self.data.table
        if not isinstance(table, Units) or replay.path.size is None:
            raise DataError("a test of every coefficient needs one line a unit. Use the rows layout.")
        regression = Regression(table, spec)
        fit = [regression.fit(round(size)) for size in replay.path.size[[0, -1]]][-1]
        assert fit
        information = replay.stop.information
        problem = vectors.coefficients(spec, fit.covariance * information, replay.ended, replay.plan.reference)
        shift = problem.shift(fit.coefficients)[:, None]
        if replay.path.df is not None:
            shift = shift * _f_to_chi_square(float((shift**2).sum()) * information, len(shift), fit.df)
        scores = shift * information
        each = np.full(shift.shape, information)
        return problem.analysis(replace(base, comparisons=()), self.hypothesis, scores, each, brief)


def _f_to_chi_square(statistic: float, components: int, df: float) -> float:
    """The factor on the scores that allows for an estimated variance, by Bartlett's approximation to the F law."""
    return math.sqrt((df + components / 2 - 1) * math.log1p(statistic / df) / statistic) if statistic > 0 else 1.0

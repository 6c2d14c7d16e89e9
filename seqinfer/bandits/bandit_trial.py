"""The test itself: of equal means, of a point null, or by a method in closed form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from seqinfer import limits, result
from seqinfer.analysis.checking import with_corrections
from seqinfer.bandits import base_result as facts
from seqinfer.bandits import protocol
from seqinfer.bandits.against_control import ArmMethods
from seqinfer.bandits.findings import DRIFT_PROOF, bandit_findings, drifts, observed_of
from seqinfer.bandits.limit import LimitBandit, last_against_rest
from seqinfer.bandits.limit_test import LimitTest
from seqinfer.bandits.protocol import BanditReplay
from seqinfer.bandits.randomization import OfManyArms, OfTwoArms
from seqinfer.bandits.reruns import Reruns, of_many_arms, of_two_arms
from seqinfer.bandits.variance_choice import Model, model_of, null_model
from seqinfer.checks.base import Finding
from seqinfer.data.tables import TrialData
from seqinfer.design import Analysis, NullLaw, Options
from seqinfer.errors import DataError
from seqinfer.inference import monte_carlo as calibrating
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.orderings import ByStatistic
from seqinfer.laws.base import Stop
from seqinfer.numerics import normal_cutoff
from seqinfer.outcomes.corrections import Corrections
from seqinfer.sections import point_null as vectors
from seqinfer.sections import rounding
from seqinfer.sections import verdict as assemble
from seqinfer.sections.verdict import concluded
from seqinfer.spec.designs import BatchedBandit
from seqinfer.spec.model import CLOSED_FORM, Spec

_MANY_ARMS = "With three or more arms, see the contrasts of each arm against control."
_HELD = "The policy was run again with every outcome kept in its batch."
_PICTURE_DRAWS = 4096


def analyze_bandit(spec: Spec, data: TrialData, options: Options, provenance: result.Provenance) -> Analysis:
    assert isinstance(spec.design, BatchedBandit)
    log = protocol.replay(spec.design, spec, data)
    observed = observed_of(spec, data, log)
    hypothesis = calibrating.question_of(spec, options.truth)
    methods = ArmMethods(spec, log, model_of(spec, log, observed), _main_method(spec, log), options.key)
    plain = _Trial(spec, log, methods.model, hypothesis, options, methods)
    z = plain.stop.score * plain.stop.se if spec.arm_count == 2 else 0.0
    observed = replace(observed, strength=abs(z) / normal_cutoff(spec.alpha / (1 if spec.side else 2)))
    findings = bandit_findings(methods, observed, data)

    def analyse(corrections: Corrections) -> Analysis:
        model = replace(methods.model, corrections=corrections)
        trial = replace(plain, model=model, methods=replace(methods, model=model)) if corrections else plain
        stop = trial.stop if spec.arm_count == 2 else None
        return trial.analysis(facts.described(spec, data, log, model, stop, provenance))

    return with_corrections(analyse, findings, _against_randomization)


def _main_method(spec: Spec, log: BanditReplay) -> str:
    if spec.null_vector:
        return spec.test.method
    if not log.has_ended:
        return "bols"
    if spec.test.method in DRIFT_PROOF or not drifts(log):
        return spec.test.method
    return "bols" if log.shares is None else "randomization"


def _against_randomization(found: result.Result, findings: dict[str, Finding]) -> dict[str, Finding]:
    """A drift too small to show can still make a rejection. It is in doubt if a test that allows for drift has none."""
    proof = next((each for each in reversed(found.comparisons) if each.method in DRIFT_PROOF), None)
    if found.decision != "reject" or found.test.method in DRIFT_PROOF or proof is None or proof.p_value is None:
        return findings
    if proof.p_value <= found.test.alpha:
        return findings
    detail = (
        f"No drift is evident, but {DRIFT_PROOF[proof.method]}, which holds however the baseline moves, does not "
        f"reject (p = {proof.p_value:.3g}). A drift too small to see can pass for an effect, since the policy moves "
        "units as time goes on."
    )
    return findings | {"steady baseline": Finding("doubtful", detail, rests_on="a steady baseline")}


def _median_unbiased(base: result.Result) -> result.Effect:
    return replace(base.effect, basis="median-unbiased")


def _joined(beside: result.Comparison | None, others: tuple[result.Comparison, ...]) -> tuple[result.Comparison, ...]:
    """The comparisons, with the one that allows for drift last unless it is among them."""
    return others if beside is None or beside.method in [each.method for each in others] else (*others, beside)


@dataclass(frozen=True)
class _Trial:
    spec: Spec
    log: BanditReplay
    model: Model
    hypothesis: Hypothesis
    options: Options
    methods: ArmMethods

    def analysis(self, base: result.Result) -> Analysis:
        spec = self.spec
        method = self.methods.main_method
        if not self.log.has_ended:
            return self._deviating(base)
        if spec.null_vector:
            return self.point_null(base)
        if spec.by_contrasts or method in CLOSED_FORM:
            return self.against_control(base, method)
        return self.randomized(base) if method == "randomization" else self.equal_means(base)

    def _deviating(self, base: result.Result) -> Analysis:
        if self.options.allow_deviations and not self.spec.null_vector:
            note = "The design was not followed, so this is batched OLS, which is valid whatever the policy."
            return self.against_control(replace(base, warnings=(*base.warnings, note)), "bols")
        remedy = (
            "No test of a point null is valid then."
            if self.spec.null_vector
            else "--allow-deviations gives batched OLS, which needs no policy."
        )
        note = f"{base.protocol.summary} There is no decision. {remedy}"
        effect = assemble.without_estimate(base.effect, "An adjusted estimate needs a trial that followed its design.")
        return Analysis(replace(base, effect=effect, warnings=(*base.warnings, note)))

    @cached_property
    def limit(self) -> LimitTest:
        return LimitTest.of(
            self.spec, *LimitBandit.of(self.log.bandit, self.model.variances, self.model.label != "known")
        )

    @cached_property
    def stop(self) -> Stop:
        score, information = last_against_rest(self.model.mean, self.model.count / self.model.variances)
        stop = Stop(float(score), float(information))
        if max(abs(stop.estimate), abs(self.hypothesis.null)) > limits.Z * stop.se:
            raise DataError(f"z is past the limit of {limits.Z:,.0f}. Check the units and outcome.sd.")
        return stop

    def _with_arms(self, found: result.Result, method: str) -> result.Result:
        """Add the other methods' answers, each arm against control, and the answer with later batches."""
        spec = self.spec
        hypothesis = self.hypothesis
        brief = self.options.brief
        beside = self._drift_proof(method, rejected=found.decision == "reject")
        if spec.arm_count > 2:
            effect = assemble.without_estimate(found.effect, _MANY_ARMS)
            contrasts = () if brief else self.methods.contrasts(method, hypothesis)
            return replace(
                found,
                effect=effect,
                contrasts=contrasts,
                comparisons=_joined(beside, self._many_arm_comparisons(method)),
            )
        found = replace(
            found, comparisons=_joined(beside, self.methods.comparisons(1, hypothesis, method, brief=brief))
        )
        if self.log.status != "overrun" or brief:
            return found
        longer = replace(self.log.bandit, sizes=tuple(self.log.everything.count.sum(axis=1).astype(int).tolist()))
        everything = replace(self.methods, log=replace(self.log, groups=self.log.everything, bandit=longer))
        later = everything.closed_form("bols", 1, hypothesis)
        return (
            found
            if isinstance(later, str)
            else replace(found, including_later_data=assemble.comparison("bols", spec, hypothesis, later))
        )

    @property
    def _ordering(self) -> ByStatistic:
        return calibrating.weighted_ordering(self.spec, self.limit.process.balanced_se * self.limit.scale)

    @property
    def _randomization_statistic(self) -> OfTwoArms | OfManyArms:
        if self.spec.arm_count == 2:
            return OfTwoArms(self._ordering, self.hypothesis.side)
        return OfManyArms(self.limit.process.spread * self.limit.scale)

    def _by_randomization(self, hypothesis: Hypothesis) -> TestResult | str:
        if self.spec.by_contrasts:
            return self.methods.any_differs("randomization", hypothesis)
        if self.spec.arm_count > 2:
            return self.methods.randomization.test(self._randomization_statistic, 0.0)
        if not (self.log.groups.count > 0).all(axis=1).any():
            return "No batch holds both arms."
        return self.methods.randomization.answer(self._ordering, hypothesis)

    def _drift_proof(self, method: str, *, rejected: bool) -> result.Comparison | None:
        """The randomization test, or batched OLS if the policy is unknown, to stand beside another method.

        A brief result needs it only to qualify a rejection, and then needs only its p-value.
        """
        brief = self.options.brief
        name = "bols" if self.log.shares is None else "randomization"
        if not self.log.has_ended or method == name or (brief and (method in DRIFT_PROOF or not rejected)):
            return None
        hypothesis = replace(self.hypothesis, truth=self.hypothesis.null) if brief else self.hypothesis
        found = self.methods.any_differs(name, hypothesis) if name == "bols" else self._by_randomization(hypothesis)
        if isinstance(found, str):
            return None
        if brief or self.spec.arm_count > 2 or name == "bols":
            return result.Comparison(method=name, p_value=assemble.decide(found, hypothesis.alpha)[1])
        decision, p_value = assemble.decide(found, hypothesis.alpha)
        found = assemble.agreeing(found, hypothesis, decision == "reject")[0]
        return replace(assemble.comparison(name, self.spec, hypothesis, found), p_value=p_value)

    def randomized(self, base: result.Result) -> Analysis:
        spec = self.spec
        hypothesis = self.hypothesis
        test = self.methods.randomization
        found = self._by_randomization(hypothesis)
        if isinstance(found, str):
            raise DataError(f"the randomization test has no answer. {found}")
        statistic = self._randomization_statistic
        observed = test.observed(statistic, hypothesis.null)
        base = replace(
            base,
            test=replace(base.test, method="randomization"),
            statistic=replace(base.statistic, value=rounding.finite(observed)),
            calibration=replace(base.calibration, method="resampling", draws=test.draws, reason=_HELD),
        )
        done = concluded(base, assemble.verdict(spec, hypothesis, found, _median_unbiased(base), simulated=True))
        done = self._with_arms(done, "randomization")
        if self.options.brief:
            return Analysis(done, found.covers if spec.arm_count == 2 else None)
        values = np.concatenate(list(test.values(statistic, hypothesis.null, min(test.draws, _PICTURE_DRAWS))))
        critical = result.CriticalValues(value=rounding.to_error(float(np.quantile(values, 1 - hypothesis.alpha)), 0.1))
        done = replace(done, critical_values=critical, power=self.limit.randomized_power(hypothesis))
        return Analysis(done, null_law=lambda: NullLaw("log likelihood ratio", values, observed))

    def _many_arm_comparisons(self, method: str) -> tuple[result.Comparison, ...]:
        model = self.model
        precision = model.count / model.variances
        scatter = float((precision * (model.mean - (precision * model.mean).sum() / precision.sum()) ** 2).sum())
        p_value = float(special.chdtrc((model.count > 0).sum() - 1, scatter))
        ordinary = (
            self.methods.any_differs("ordinary", self.hypothesis)
            if self.spec.by_contrasts
            else TestResult(p_value, p_value * 1e-8)
        )
        answers = {"ordinary": ordinary}
        if not self.options.brief and self.log.has_ended:
            answers |= {name: self.methods.any_differs(name, self.hypothesis) for name in CLOSED_FORM if name != method}
        return tuple(
            result.Comparison(method=name, p_value=rounding.p_value(found.p_value, found.error))
            for name, found in answers.items()
            if isinstance(found, TestResult)
        )

    def against_control(self, base: result.Result, method: str) -> Analysis:
        spec = self.spec
        hypothesis = self.hypothesis
        two = self.spec.arm_count == 2
        found = self.methods.by_name(method)(1, hypothesis) if two else self.methods.any_differs(method, hypothesis)
        if isinstance(found, str):
            raise DataError(f"{method} has no answer. {found}")
        simulated = method not in CLOSED_FORM
        calibration = (
            replace(base.calibration, draws=self.methods.draws)
            if simulated
            else result.Calibration(method="exact", variance=self.model.label)
        )
        if method == "randomization":
            calibration = replace(
                calibration, method="resampling", draws=self.methods.randomization.draws, reason=_HELD
            )
        test = assemble.test_section(
            spec.model_copy(update={"test": spec.test.model_copy(update={"method": method})}), base.effect.description
        )
        base = replace(base, test=test, calibration=calibration)
        done = self._with_arms(
            concluded(base, assemble.verdict(spec, hypothesis, found, base.effect, simulated=simulated)), method
        )
        has_law = self.log.has_ended and self.log.shares is not None
        if self.options.brief or not has_law or not (two or hypothesis.side == hypothesis.null == 0):
            return Analysis(done, found.covers if two else None)
        return Analysis(replace(done, power=self.limit.closed_form_power(hypothesis, method)))

    def equal_means(self, base: result.Result) -> Analysis:
        spec = self.spec
        model = self.model
        hypothesis = self.hypothesis
        limit = self.limit
        two = spec.arm_count == 2
        null = hypothesis.null
        if two:
            ordering = self._ordering
            statistic = of_two_arms(ordering, null, hypothesis.side)
        else:
            statistic = of_many_arms(limit.process.spread * limit.scale)
        reruns = (
            Reruns(
                *null_model(spec, self.log, model),
                spec.calibration.resamples or 0,
                spec.calibration.seed,
                self.options.key,
            )
            if model.reruns
            else None
        )
        observed = (
            reruns.observed(statistic, null)
            if reruns
            else float(statistic(model.mean[:, None], (model.count / model.variances)[:, None])[0])
        )
        if reruns:
            found = reruns.answer(ordering, self.stop, hypothesis) if two else reruns.test(statistic, 0.0)
        else:
            found = limit.two_arms(self.stop, hypothesis, model.df) if two else limit.all_equal(observed)
        done = concluded(base, assemble.verdict(spec, hypothesis, found, _median_unbiased(base), simulated=True))
        done = self._with_arms(
            replace(done, statistic=replace(done.statistic, value=rounding.finite(observed))), spec.test.method
        )
        if self.options.brief:
            return Analysis(done, found.covers if two else None)
        critical, power = limit.power(hypothesis)
        if reruns is None:
            return Analysis(
                replace(done, critical_values=critical, power=power),
                null_law=lambda: limit.null_law(hypothesis, observed),
            )
        law = NullLaw("log likelihood ratio", reruns.values(statistic, null), observed)
        critical = result.CriticalValues(
            value=rounding.to_error(float(np.quantile(law.values, 1 - hypothesis.alpha)), 0.1)
        )
        return Analysis(replace(done, critical_values=critical, power=power), null_law=lambda: law)

    def point_null(self, base: result.Result) -> Analysis:
        spec = self.spec
        model = self.model
        scale = self.limit.scale
        problem = vectors.arm_means(spec, self.limit.process, scale)
        precision = (model.count / model.variances * scale**2)[:, None]
        scores = precision * problem.shift(model.mean)[:, None]
        return problem.analysis(base, self.hypothesis, scores, precision, self.options.brief)

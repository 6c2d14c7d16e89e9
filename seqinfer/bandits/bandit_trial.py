"""A bandit's log, with its main test and the others that stand beside it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqinfer import catalogue, result
from seqinfer.bandits import findings
from seqinfer.bandits.arms import contrasts_of
from seqinfer.bandits.best_arm import BestArm, as_tested
from seqinfer.bandits.interim import interim_of
from seqinfer.bandits.logged import LoggedBandit
from seqinfer.bandits.methods.base import BanditTest, Ordinary
from seqinfer.bandits.methods.likelihood_ratio import LikelihoodRatio, calibration_of
from seqinfer.bandits.protocol import BanditReplay
from seqinfer.bandits.variance_choice import choose_variances
from seqinfer.checks.base import EVIDENT, Observed
from seqinfer.checks.baseline import steady_baseline_p
from seqinfer.data.tables import TrialData
from seqinfer.design import Design, Facts, Findings, Options, Trial
from seqinfer.errors import DataError
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.outcomes.corrections import Corrections
from seqinfer.sections import rounding, wording
from seqinfer.sections.verdict import Presenter, with_warnings, without_estimate
from seqinfer.threads import meanwhile

_MANY_ARMS = "With three or more arms, see the contrasts of each arm against control."
_DEVIATED = "The design was not followed, so this is batched OLS, which is valid whatever the policy."


def test_type(method: str) -> type[BanditTest]:
    """The test that a method's name stands for. Any ordering of the score and information is a likelihood ratio."""
    return Ordinary if method == "ordinary" else catalogue.TESTS[method].bandit_test or LikelihoodRatio


@dataclass(frozen=True)
class BanditTrial(Trial):
    log: LoggedBandit
    data: TrialData
    options: Options
    hypothesis: Hypothesis
    as_observed: Observed
    #: The p-value of the test for a moving baseline.
    drift_p: float

    no_estimate = "An adjusted estimate needs a trial that followed its design."
    fallback = "--allow-deviations gives batched OLS, which needs no policy."
    no_fallback = "No test of a point null is valid then."

    @classmethod
    def of(cls, design: Design, replay: BanditReplay, data: TrialData, options: Options) -> "BanditTrial":
        ends = replay.batch_ends
        units = None if replay.units is None else replay.units.first(int(ends[-1]))
        observed = Observed(design.estimand, stages=replay.groups, units=units, stage_ends=ends, ids=data.ids)
        choice = choose_variances(replay, observed, design.test, design.calibration.method)
        log = LoggedBandit(design, replay, choice, options.key)
        hypothesis = design.hypothesis(options.truth)
        if log.arms == 2:
            observed = replace(observed, strength=abs(log.stop.score * log.stop.se) / hypothesis.cutoff)
        return cls(log, data, options, hypothesis, observed, steady_baseline_p(replay.groups))

    @property
    def observed(self) -> Observed:
        return self.as_observed

    @property
    def _presenter(self) -> Presenter:
        return Presenter(self.log.design.estimand, self.hypothesis)

    @property
    def _drift_proof_method(self) -> str:
        return "randomization" if self.log.replay.can_rerun else "bols"

    @cached_property
    def _method(self) -> str:
        """The design file's, unless the trial left its design or its baseline drifts."""
        test = self.log.design.test
        if test.null_vector:
            return test.method
        if not self.log.replay.has_ended:
            return "bols"
        if self.log.replay.obstacle and not test.kind.closed_form:
            return "bols"
        holds = self.drift_p >= EVIDENT or test_type(test.method).drift_proof_name
        return test.method if holds else self._drift_proof_method

    @cached_property
    def _tests(self) -> dict[str, BanditTest]:
        return {}

    def _test(self, method: str) -> BanditTest:
        if method not in self._tests:
            self._tests[method] = test_type(method)(self.log, is_main=method == self._method)
        return self._tests[method]

    def own_findings(self) -> Findings:
        chosen_is_main = self._method == self.log.design.test.method or bool(self.log.replay.obstacle)
        return findings.bandit_findings(
            self._test(self._method), chosen_is_main, self.drift_p, self.observed, self.data
        )

    def corrected(self, corrections: Corrections, mismatches: list[str]) -> "BanditTrial":
        log = replace(self.log, corrections=corrections) if corrections else self.log
        if mismatches and log.replay.status != "mismatch":
            replay = replace(log.replay, status="mismatch", deviations=[*mismatches, *log.replay.deviations])
            log = replace(log, replay=replay)
        return self if log is self.log else replace(self, log=log)

    def facts(self) -> Facts:
        log = self.log
        replay = log.replay
        units = round(float(log.choice.count.sum()))
        statistic = result.Statistic(stage=len(replay.groups.count), n=units)
        naive = math.nan
        if log.arms == 2:
            stop = log.stop
            z, score, information = map(rounding.finite, (stop.score * stop.se, stop.score, stop.information))
            statistic = replace(statistic, z=z, score=score, information=information)
            naive = stop.estimate
        left_out = round(float(replay.everything.count.sum())) - units
        overrun = f"{left_out:,} rows came after the design's end and are left out of the main answer."
        no_reruns = f"{replay.obstacle}, so the policy cannot be run again. The answer is that of batched OLS."
        return Facts(
            statistic=statistic,
            effect=self._presenter.bare_effect(wording.effect_description(log.design.estimand), naive),
            design=result.Design(type=log.design.section.type, description=log.design.describe()),
            arms=_arms(log),
            calibration=calibration_of(log),
            protocol=result.Protocol(
                status=replay.status,
                summary=_summary(replay, units),
                deviations=tuple(replay.deviations),
                left_out=left_out,
            ),
            warnings=(overrun,) * bool(left_out) + (no_reruns,) * bool(replay.obstacle and self._method == "bols"),
        )

    def test_despite_deviation(self, base: result.Result) -> result.Analysis:
        return self.test(with_warnings(base, _DEVIATED))

    def interim(self, base: result.Result) -> result.Interim:
        log = self.log
        repeated = self._test("bols").contrast(1, self.hypothesis) if log.arms == 2 else None
        test = test_type(log.design.test.method)
        return interim_of(log, test, self._presenter, repeated if isinstance(repeated, TestResult) else None)

    def test(self, base: result.Result) -> result.Analysis:
        log = self.log
        design = log.design
        if design.test.null_vector:
            return self._point_null(base)
        main = self._test(self._method)
        tested = main.overall(self.hypothesis)
        if isinstance(tested, str):
            raise DataError(f"{self._method} has no answer. {tested}")
        value = main.statistic(self.hypothesis)
        test = replace(base.test, method=self._method)
        if value is None:
            # Among many arms, such a test is of the contrasts, and its hypothesis is worded so.
            test = wording.test_section(design.estimand, design.test.model_copy(update={"method": self._method}))
        base = replace(
            base,
            test=test,
            statistic=replace(base.statistic, value=rounding.finite(value)),
            effect=replace(base.effect, basis=None if value is None else "median-unbiased"),
            calibration=main.calibration(),
        )
        concluded = self._presenter.concluded(base, tested, simulated=main.is_simulated)
        covers = tested.covers if log.arms == 2 else None
        if self.options.brief or not log.replay.has_ended or not log.replay.can_rerun:
            return result.Analysis(self._with_others(concluded), covers)
        awaited = meanwhile(lambda: main.figures(self.hypothesis))
        done = self._with_others(concluded)
        figures = awaited()
        done = replace(done, critical_values=figures.critical_values, power=figures.power)
        return result.Analysis(done, covers, figures.null_law)

    def _point_null(self, base: result.Result) -> result.Analysis:
        choice = self.log.choice
        problem = self.log.limit.point_null()
        precision = (choice.count / choice.variances * self.log.limit.sd**2)[:, None]
        scores = precision * problem.shift(choice.mean)[:, None]
        return problem.analysis(base, self._presenter, scores, precision, brief=self.options.brief)

    def _side_methods(self, *, of_all_arms: bool = False) -> list[str]:
        """The methods in closed form that stand beside the main one. Only batched OLS holds if the design was left."""
        if self.options.brief or (of_all_arms and not self.log.replay.has_ended):
            return ["ordinary"]
        methods = ["ordinary", "bols", "aw-aipw"] if self.log.replay.has_ended else ["ordinary", "bols"]
        return [method for method in methods if method != self._method]

    def _beside(self, arm: int) -> tuple[result.Comparison, ...]:
        results = {method: self._test(method).contrast(arm, self.hypothesis) for method in self._side_methods()}
        return tuple(
            self._presenter.comparison(method, each) for method, each in results.items() if isinstance(each, TestResult)
        )

    def _beside_all_arms(self) -> tuple[result.Comparison, ...]:
        results = {name: self._test(name).overall(self.hypothesis) for name in self._side_methods(of_all_arms=True)}
        return tuple(
            result.Comparison(method=method, p_value=rounding.p_value(each.p_value, each.error))
            for method, each in results.items()
            if isinstance(each, TestResult)
        )

    def _with_others(self, done: result.Result) -> result.Result:
        """Add the other methods' answers, each arm against control, and the answer with later batches."""
        many = self.log.arms > 2
        comparisons = self._beside_all_arms() if many else self._beside(1)
        if self._drift_proof_method not in [each.method for each in comparisons]:
            comparisons += self._drift_proof(rejected=done.decision == "reject")
        done = replace(done, comparisons=comparisons)
        if many:
            contrasts = (
                () if self.options.brief else contrasts_of(self._test(self._method), self._presenter, self._beside)
            )
            return replace(done, effect=without_estimate(done.effect, _MANY_ARMS), contrasts=contrasts)
        if self.log.replay.status == "overrun" and not self.options.brief:
            return replace(done, including_later_data=self._with_later_batches())
        return done

    def _drift_proof(self, *, rejected: bool) -> tuple[result.Comparison, ...]:
        """The randomization test, or batched OLS if the policy is unknown, to stand beside another method.

        A brief result needs it only to qualify a rejection, and then needs only its p-value.
        """
        method = self._drift_proof_method
        brief = self.options.brief
        qualifies = rejected and not self._test(self._method).drift_proof_name
        if not self.log.replay.has_ended or method == self._method or (brief and not qualifies):
            return ()
        hypothesis = replace(self.hypothesis, truth=self.hypothesis.null) if brief else self.hypothesis
        tested = self._test(method).overall(hypothesis)
        if isinstance(tested, str):
            return ()
        presenter = self._presenter
        decision, p_value = presenter.decide(tested)
        if brief or self.log.arms > 2:
            return (result.Comparison(method=method, p_value=p_value),)
        tested = presenter.agreeing(tested, decision == "reject")[0]
        return (replace(presenter.comparison(method, tested), p_value=p_value),)

    def _with_later_batches(self) -> result.Comparison | None:
        replay = self.log.replay
        sizes = tuple(replay.everything.count.sum(axis=1).astype(int).tolist())
        longer = replace(replay, groups=replay.everything, bandit=replace(replay.bandit, sizes=sizes))
        tested = test_type("bols")(replace(self.log, replay=longer)).contrast(1, self.hypothesis)
        return None if isinstance(tested, str) else self._presenter.comparison("bols", tested)

    def completed(self, tested: result.Result) -> result.Result:
        if tested.decision is None:
            return tested
        best = BestArm(self._test(self._method), drifts=self.drift_p < EVIDENT).section()
        return replace(tested, best=as_tested(best, tested) if self.log.arms == 2 else best)

    def revised(self, tested: result.Result, own: Findings) -> Findings:
        if tested.decision != "reject" or self._test(self._method).drift_proof_name:
            return own
        proof = next((each for each in reversed(tested.comparisons) if test_type(each.method).drift_proof_name), None)
        if proof is None or proof.p_value is None or proof.p_value <= tested.test.alpha:
            return own
        name = test_type(proof.method).drift_proof_name
        return own | {"steady baseline": findings.unshared_rejection(name, proof.p_value)}


def _summary(replay: BanditReplay, units: int) -> str:
    place = f"{len(replay.groups.count)} of {len(replay.bandit.sizes)} batches and {units:,} units"
    if replay.status == "mismatch":
        return "The stated policy could not have made these allocations."
    if replay.status == "unfinished":
        return f"The design says to go on, but the data end after {place}."
    return f"The trial ended after {place}{', with a policy that was not checked' * (replay.shares is None)}."


def _arms(log: LoggedBandit) -> tuple[result.Arm, ...]:
    groups = log.replay.groups
    counts = groups.count.T.round().astype(int).tolist()
    means = np.where(groups.count > 0, groups.mean, np.nan).T.tolist()
    return tuple(
        result.Arm(
            label=label,
            n=sum(counts[arm]),
            mean=rounding.finite(float(log.choice.mean[arm])) if any(counts[arm]) else None,
            n_by_batch=tuple(counts[arm]),
            mean_by_batch=tuple(rounding.finite(each, 6) for each in means[arm]),
        )
        for arm, label in enumerate(log.design.estimand.arms or ())
    )

"""Each of three or more arms against control, with the family-wise level held."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqinfer import result
from seqinfer.bandits.methods.base import BanditTest, Tested
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.multiplicity.adjustments import bonferroni, holm
from seqinfer.sections import rounding
from seqinfer.sections.verdict import Presenter, confidence


def _by_holm(alone: dict[int, Tested]) -> dict[int, Tested]:
    """An arm with no test stays in the family, as it does under Bonferroni's correction."""
    p_values = holm(np.array([each.p_value if isinstance(each, TestResult) else 1.0 for each in alone.values()]))
    return {
        arm: replace(bonferroni(each, len(alone)), p_value=p_value)
        for (arm, each), p_value in zip(alone.items(), p_values.tolist(), strict=True)
        if isinstance(each, TestResult)
    }


def adjusted_tests(test: BanditTest, hypothesis: Hypothesis) -> dict[int, Tested]:
    """By arm. In a step-down test each rejected arm leaves the family, and the others are tested again."""
    arms = list(range(1, test.log.arms))
    adjusted = dict(zip(arms, test.adjusted_among(arms, hypothesis), strict=True))
    if test.steps_down and test.among(arms, hypothesis) is None:
        return adjusted | _by_holm({arm: test.contrast(arm, hypothesis) for arm in arms})
    while test.steps_down:
        tested = {arm: each for arm in arms if isinstance(each := adjusted[arm], TestResult)}
        rejected = {arm: each for arm, each in tested.items() if each.p_value <= hypothesis.alpha}
        if not rejected or len(rejected) == len(tested):
            break
        # No arm's p-value may fall below that of the step which let it be tested again.
        floor = max(rejected.values(), key=lambda each: each.p_value)
        arms = [arm for arm in arms if arm not in rejected]
        for arm, again in zip(arms, test.adjusted_among(arms, hypothesis), strict=True):
            if isinstance(again, TestResult) and again.p_value < tested[arm].p_value:
                adjusted[arm] = max(again, floor, key=lambda each: each.p_value)
    return adjusted


def contrasts_of(
    test: BanditTest, presenter: Presenter, beside: Callable[[int], tuple[result.Comparison, ...]]
) -> tuple[result.Contrast, ...]:
    """The intervals are single-step. So a step-down test can reject an arm whose interval holds the null."""
    hypothesis = presenter.hypothesis
    arms = list(range(1, test.log.arms))
    adjusted = adjusted_tests(test, hypothesis)
    joint = test.simultaneous(arms, hypothesis) if test.steps_down else None
    divided = replace(hypothesis, alpha=hypothesis.alpha / len(arms))

    def of_arm(arm: int) -> result.Contrast:
        label = (test.log.design.estimand.arms or ())[arm]
        alone = test.contrast(arm, hypothesis)
        among_all = joint[arm - 1] if joint else test.contrast(arm, divided)
        own = adjusted[arm]
        if isinstance(alone, str) or isinstance(among_all, str) or isinstance(own, str):
            return result.Contrast(arm=label, undefined=str(alone))
        decision, adjusted_p_value = presenter.decide(own)
        if decision != "reject" or not test.steps_down:
            among_all = presenter.agreeing(among_all, decision == "reject")[0]
        lower, upper = presenter.interval(among_all)
        individual = presenter.interval(alone)
        return result.Contrast(
            arm=label,
            decision=decision,
            p_value=rounding.p_value(alone.p_value, alone.error),
            adjusted_p_value=adjusted_p_value,
            estimate=presenter.effect(alone.estimate, alone.resolution),
            lower=lower,
            upper=upper,
            individual=result.Interval(lower=individual[0], upper=individual[1], level=confidence(hypothesis.alpha)),
            comparisons=beside(arm),
        )

    return tuple(map(of_arm, arms))

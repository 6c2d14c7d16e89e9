"""The batch size at which a bandit's test has a power, when the last arm leads the others by the planned effect."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from seqinfer import limits, result
from seqinfer.design import Design, Goal, Planned, Sized
from seqinfer.errors import DesignError
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.numerics import Array, normal_cutoff, solve
from seqinfer.sections import rounding

# Power depends on the effect times the root of the size, so the power at these multiples of the effect shows the
# size that is wanted. The first round is wide, since a policy with no floor can need many times the fixed size.
_ROUNDS = ((0.7, 1.0, 1.4, 2.0, 2.8, 4.0), (0.85, 1.0, 1.15))


def _variances(design: Design, drift: float) -> Array:
    estimand = design.estimand
    kind = estimand.outcome.distribution
    if kind.variance is None or estimand.outcome.sd:
        return design.assumptions.variances(estimand)
    return kind.variance_at(design.assumptions.means(estimand, drift))


def _equal_power(size: float, variances: Array, gap: float, hypothesis: Hypothesis) -> float:
    """With the arms split equally: the power of the z-test, or of the chi-square test that all arms are equal."""
    arms = len(variances)
    precision = size / arms / variances
    squared_z = gap**2 / (1 / precision[-1] + 1 / precision[:-1].sum())
    if arms == 2:
        return float(special.ndtr(math.sqrt(squared_z) - hypothesis.cutoff))
    return 1 - float(special.chndtr(special.chdtri(arms - 1, hypothesis.alpha), arms - 1, squared_z))


def sized(design: Design, goal: Goal, planned: Callable[[tuple[int, ...], list[float], Array], Planned]) -> Sized:
    """`planned` gives the design's figures for these batch sizes, effects and variances."""
    hypothesis = design.hypothesis()
    gap = goal.drift - hypothesis.null
    variances = _variances(design, goal.drift)
    guess = math.log(variances.sum() / gap**2)
    fixed = math.exp(
        solve(lambda log_size: _equal_power(math.exp(log_size), variances, gap, hypothesis) - goal.power, guess, 1.0)
    )
    shape = np.array(design.section.sizes) / sum(design.section.sizes)

    def batch_sizes(total: float) -> tuple[int, ...]:
        if not total < limits.OBSERVATIONS:
            raise DesignError("plan.effect", f"needs over {limits.OBSERVATIONS:,} observations. Check its units.")
        return tuple(np.maximum(np.ceil(total * shape), len(variances)).astype(int).tolist())

    total = fixed
    for multiples in _ROUNDS:
        sizes = batch_sizes(total)
        power = planned(sizes, [hypothesis.null + gap * each for each in multiples], variances).power
        if not power.effects:
            raise DesignError("plan", "among three or more arms, only the two-sided test of no difference is sized.")
        deviates = np.maximum.accumulate(special.ndtri(np.clip(power.test, 1e-6, 1 - 1e-6)))
        if deviates[-1] < normal_cutoff(1 - goal.power) - 0.1:
            raise DesignError("plan.power", "is out of this design's reach. Give the policy a floor, or lower it.")
        total = sum(sizes) * float(np.interp(normal_cutoff(1 - goal.power), deviates, multiples)) ** 2
    sizes = batch_sizes(total)
    found = planned(sizes, [goal.drift], variances)
    error = found.power.error
    # The size is uncertain by about three times as much, relatively, as the power is.
    digits = max(-math.floor(math.log10(3 * error)) + 1, 2)
    equal = _equal_power(sum(sizes), variances, gap, hypothesis)
    figures = result.Sizing(
        power=found.power.test[0],
        power_error=error,
        max_n=rounding.significant(total, digits),
        fixed_n=rounding.significant(fixed, 8),
        inflation=rounding.significant(total / fixed, digits),
        expected_n=result.ExpectedSizes(
            null=found.expected_n_under_null, alternative=(found.power.expected_n or (0,))[0]
        ),
        design=found.design,
        batch_size=sizes[:1] if len(set(sizes)) == 1 else sizes,
        power_with_equal_allocation=rounding.probabilities([equal], 1e-4)[0],
    )
    return Sized(figures, {"batches": len(sizes), "batch_size": sizes[0] if len(set(sizes)) == 1 else list(sizes)})

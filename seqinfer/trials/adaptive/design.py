"""What a combination test of two arms and a closed test of several have in common."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from seqinfer import result
from seqinfer.checks import variances
from seqinfer.data.tables import Groups, Table, Units
from seqinfer.design import Design
from seqinfer.errors import DataError
from seqinfer.numerics import INF, Array
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.model import OutcomeModel
from seqinfer.outcomes.moments import group
from seqinfer.outcomes.stages import Stages, stages_of, with_pooled_variance
from seqinfer.sections import rounding
from seqinfer.trials.adaptation_keys import Adaptation
from seqinfer.trials.adaptive.adapting import Adapting
from seqinfer.trials.adaptive.combination import Combination, InverseNormal
from seqinfer.trials.adaptive.limit import Limit
from seqinfer.trials.fixed_shares import block_size
from seqinfer.trials.group_sequential_bounds import PlannedBounds
from seqinfer.trials.power import BOUND_ERROR
from seqinfer.trials.replay import Bounds


class AdaptiveDesign(Design):
    @property
    @abstractmethod
    def planned_bounds(self) -> PlannedBounds:
        """Those of one comparison."""

    @property
    @abstractmethod
    def share(self) -> float:
        """The planned share on treatment, within one comparison."""

    @property
    @abstractmethod
    def counted(self) -> float:
        """The units of one comparison, both its arms together, for each that `design.looks` counts."""

    #: Whether a two-sided test is two one-sided ones, neither of which stops the other.
    tests_each_way: ClassVar[bool] = False

    @property
    def intersection(self) -> str:
        """How a set of arms is tested. With one arm it makes no difference."""
        return "bonferroni"

    @property
    def stops_at_first(self) -> bool:
        """Whether one rejection ends the trial."""
        return True

    @property
    def compared(self) -> int:
        return max(self.estimand.arm_count - 1, 1)

    @property
    def sign(self) -> int:
        """-1 if low values are sought. Inside, every z is multiplied by this."""
        return self.planned_bounds.futility_side or 1

    @property
    def shares(self) -> Array:
        """Of the arms of one comparison."""
        return np.array([1 - self.share, self.share]) if self.estimand.arm_count > 1 else np.ones(1)

    @property
    def block_size(self) -> int:
        """The multiple that a look's size is rounded up to."""
        by_arm = self.counted != 1 or self.estimand.outcome.distribution.is_censored
        return 1 if by_arm else block_size(self.shares)

    @cached_property
    def model(self) -> OutcomeModel:
        """That of the last arm against the control."""
        return self.model_of(self.estimand.arm_count - 1)

    def model_of(self, arm: int) -> OutcomeModel:
        outcome = self.estimand.outcome
        if outcome.sd and len(outcome.sd) > 2:
            outcome = outcome.model_copy(update={"sd": (outcome.sd[0], outcome.sd[arm])})
        pair = replace(self.estimand, outcome=outcome, arm_count=min(self.estimand.arm_count, 2))
        return OutcomeModel(pair, self.share, self.calibration.resamples or 0, self.calibration.seed)

    @cached_property
    def combination(self) -> Combination:
        bounds = self.planned_bounds
        section = bounds.section
        assert section.boundary and section.boundary.alpha and section.boundary.sides
        fractions = np.array(section.fractions)
        futility = (*bounds.futility(fractions), *[-INF] * len(fractions))[: len(fractions)]
        binding = bool(section.futility and section.futility.binding)
        sides = 1 if self.tests_each_way else section.boundary.sides
        alpha = section.boundary.alpha * sides / section.boundary.sides
        if section.combination == "fisher":
            # scipy.linalg is needed on this path alone.
            from seqinfer.trials.adaptive.fisher import Fisher

            return Fisher(section.fractions, futility, binding, alpha)
        # This finds a futility bound that is not under its efficacy bound.
        bounds.at(fractions)
        boundary = replace(bounds.boundary(alpha, sides, fractions), futility=futility[:-1] * binding, inner=False)
        return InverseNormal(section.fractions, futility, binding, boundary)

    @property
    def bounds(self) -> Bounds:
        """On the combined z, with the effect's own sign."""
        bounds = self.combination.bounds
        if self.tests_each_way and not self.test.side:
            return Bounds(-bounds.upper, bounds.upper)
        return bounds.turned_over() if self.sign < 0 else bounds

    @property
    def rule(self) -> Adapting:
        return Adapting(self.combination, self.section.adaptation or Adaptation(), two_sided=not self.test.side)

    def stages(self, table: Table, ends: Array, corrections: Corrections) -> list[Stages]:
        """Each comparison's own evidence in each stage."""
        arms = []
        for arm in range(min(self.estimand.arm_count - 1, 1), self.estimand.arm_count):
            try:
                arms.append(stages_of(self.model_of(arm), table, ends, arm, corrections))
            except DataError as error:
                labels = self.estimand.arms
                raise DataError(f"{f'the arm {labels[arm]!r}' if labels else 'the trial'} {error}") from None
        if self.pools(corrections) and isinstance(table, Units | Groups):
            groups = table if isinstance(table, Groups) else group(table, ends, self.estimand.arm_count)
            return with_pooled_variance(arms, groups, t_adjustment=self.estimand.outcome.t_adjustment)
        return arms

    def pools(self, corrections: Corrections) -> bool:
        """Whether a stage has one variance for three or more arms. Any other model is fitted to each pair."""
        outcome = self.estimand.outcome
        is_plain = outcome.measure == "difference" and not self.estimand.is_adjusted and self.compared > 1
        return is_plain and variances.pools(outcome) and not (corrections.per_arm or corrections.skew)

    def limit(self, variance: float, sizes: Array | None = None) -> Limit:
        """`variance` is sigma^2 of one comparison, and `sizes` are cumulative, as `design.looks` counts them."""
        steps = np.diff(self.section.sizes if sizes is None else sizes, prepend=0) * self.counted
        treated = float(self.shares[-1])
        return Limit(
            rule=self.rule,
            arms=self.compared,
            intersection=self.intersection,
            level=self.test.level / (1 if self.test.side else 2),
            information=steps / variance,
            arm_sizes=steps * treated,
            control_sizes=steps * (1 - treated),
            shared=treated if treated < 1 else 0.0,
            stops_at_first=self.stops_at_first,
            order=tuple(range(self.compared))[::-1],
        )

    def unit_variance(self, by_arm: Array) -> float:
        """sigma^2 of one comparison: that of the control with the mean of the others."""
        pair = np.array([by_arm[0], by_arm[1:].mean()]) if len(by_arm) > 1 else by_arm
        return float((pair / self.shares).sum())

    def before_any_look(self) -> result.Design:
        return self.design_section()

    def design_section(self, sizes: Array | None = None, *, all_futility: bool = False) -> result.Design:
        bounds = self.bounds
        futility = bounds.all_futility if all_futility else bounds.futility
        return result.Design(
            type=self.section.type,
            description=self.describe(),
            looks=tuple(round(size) for size in (self.section.sizes if sizes is None else sizes.tolist())),
            upper=rounding.each_to_error(bounds.upper.tolist(), BOUND_ERROR),
            lower=rounding.each_to_error(bounds.lower.tolist(), BOUND_ERROR),
            futility=None if futility is None else rounding.each_to_error(futility.tolist(), BOUND_ERROR),
        )

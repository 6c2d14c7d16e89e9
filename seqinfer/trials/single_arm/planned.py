"""What a rule in numbers of responses determines before there are data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqinfer import result
from seqinfer.errors import DesignError
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.orderings import Stagewise
from seqinfer.numerics import Array
from seqinfer.sections import rounding
from seqinfer.sections.power import PowerGrid, power_section
from seqinfer.trials.single_arm.rule import ResponseRule

EXACT = result.Calibration(method="exact", reason="Every way in which the trial could end is counted.")


@dataclass(frozen=True)
class PlannedRule:
    rule: ResponseRule
    hypothesis: Hypothesis

    @cached_property
    def rejected(self) -> Array:
        """Whether the test rejects each end."""
        return self.rule.law.rejected(Stagewise(), self.hypothesis)

    def chance_of_rejecting(self, rate: float) -> float:
        return float(self.rule.law.chances(rate)[self.rejected].sum())

    def expected_size(self, rate: float) -> float:
        law = self.rule.law
        return rounding.significant(float(law.chances(rate) @ law.size), 6)

    def by_look(self, rate: float) -> tuple[Array, Array]:
        """The chance of stopping at each look with a rejection, and with none."""
        law = self.rule.law
        chances = law.chances(rate)
        return np.bincount(law.look, chances * self.rejected), np.bincount(law.look, chances * ~self.rejected)

    @cached_property
    def last_bounds(self) -> tuple[int | None, int | None]:
        """At the last look: the highest total below the null that rejects, and the lowest above it."""
        law = self.rule.law
        places = np.flatnonzero(self.rejected & (law.look == law.look.max())).tolist()
        low: list[int] = []
        high: list[int] = []
        for place in places:
            is_high = law.p_value(Stagewise(), place, self.hypothesis.null, 1) < 0.5
            (high if is_high else low).append(int(law.responses[place]))
        return max(low, default=None), min(high, default=None)

    def check_last_bounds(self) -> None:
        """Refuse a stated last bound that is not the one that the test's level gives."""
        rule = self.rule
        side = self.hypothesis.side
        low, high = self.last_bounds
        # Under a one-sided test, the other bound is that of the totals which do not reject.
        below = high - 1 if side > 0 and high is not None else low
        above = low + 1 if side < 0 and low is not None else high
        for key, stated, found in (("below", rule.below[-1], below), ("above", rule.above[-1], above)):
            if stated not in (None, found):
                raise DesignError(
                    f"design.stop_at_or_{key}",
                    f"ends with {stated}, but at alpha {self.hypothesis.alpha:g} the exact test has {found} there. "
                    "Leave the last number out, or give the protocol's test.alpha.",
                )

    @property
    def description(self) -> str:
        looks = len(self.rule.sizes)
        level = self.chance_of_rejecting(self.hypothesis.null)
        return f"single arm, {looks} stage{'s' * (looks > 1)}, with an exact level of {level:.3g}"

    @property
    def section(self) -> result.Design:
        """At the last look, the bounds are the totals that reject."""
        rule = self.rule
        low, high = self.last_bounds
        return result.Design(
            type="single-arm",
            description=self.description,
            looks=rule.sizes,
            stop_at_or_below=(*rule.below[:-1], low),
            stop_at_or_above=(*rule.above[:-1], high),
        )

    def power(self, grid: PowerGrid) -> result.Power:
        section = power_section(grid.shown, self.rule.law.curves(Stagewise(), self.hypothesis, grid.drifts))
        return replace(section, expected_n=tuple(map(self.expected_size, grid.drifts)))

    @property
    def unit(self) -> float:
        """The standard error of the rate at the last look."""
        null = self.hypothesis.null
        return (null * (1 - null) / self.rule.sizes[-1]) ** 0.5

    def cautions(self) -> list[str]:
        law = self.rule.law
        early = law.look < law.look.max()
        side = self.hypothesis.side
        beyond = side * (np.arange(len(early)) - np.argmax(~early)) > 0
        if side and (early & beyond & ~self.rejected).any():
            return ["The early stops for efficacy alone spend more than alpha, so some of them do not reject."]
        return []

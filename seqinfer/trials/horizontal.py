"""The horizontal boundary: stop once |x| = |S| sigma / sqrt(n) reaches a constant."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from seqinfer.errors import DesignError
from seqinfer.laws.lines import Lines
from seqinfer.numerics import INF, Array, t_to_z
from seqinfer.outcomes.path import Path, information_of
from seqinfer.spec.design import Context, Problems, per_arm
from seqinfer.spec.fields import Allocation, Positive, RuleSd, Size
from seqinfer.trials.open_ended import OpenEndedDesign
from seqinfer.trials.section import CheckEvery, Margin, StoppingSection

# The minimax-regret boundary at cost 1 with sd 1 in both arms (Adusumilli).
_UNIT_COST_BOUNDARY = 0.536


class HorizontalBoundary(StoppingSection):
    """Stop once the scaled difference |x| reaches a constant boundary."""

    type: Literal["horizontal-boundary"]
    n: Size = Field(description="Observations, both arms together, in one unit of time.")
    boundary: Positive | None = Field(default=None, description="Stop once |x| reaches this.")
    sampling_cost: Positive | None = Field(default=None, description="Derive the boundary from the cost of sampling.")
    allocation: Allocation = Field(default=0.5, description="Share on treatment, or neyman.")
    sd: RuleSd | None = Field(
        default=None, description="The sd that the stopping rule used: one, one per arm, or running."
    )
    check_every: CheckEvery = None
    max_n: Size | None = Field(default=None, description="Stop here at the latest.")
    margin: Margin = None

    traits: ClassVar[tuple[str, ...]] = ("a stopping rule", "lines")
    solved_keys: ClassVar[dict[str, object]] = {"n": 1000}

    @property
    def assumed_sd(self) -> tuple[float, ...] | str | None:
        return self.sd

    def with_defaults(self, context: Context) -> Self:
        return super().with_defaults(context).filled(sd=context.outcome.sd or "running")

    def problems(self, context: Context) -> Problems:
        yield from super().problems(context)
        if (self.boundary is None) == (self.sampling_cost is None):
            yield "design.boundary", "give either boundary or sampling_cost."
        if self.sampling_cost and self.sd == "running":
            yield "design.sd", "sampling_cost needs the sd that the boundary was derived from. Give it as a number."
        if context.outcome.distribution.is_censored:
            yield "outcome.type", "for survival, write the rule as a linear-boundary design with slope 0."
        if self.max_n and self.max_n < max(self.check_every or 0, context.arm_count):
            yield "design.max_n", f"{self.max_n} comes before the first look. Raise it."
        yield from per_arm("design.sd", self.sd, context.arm_count)


class HorizontalDesign(OpenEndedDesign):
    section_type = HorizontalBoundary
    section: HorizontalBoundary

    @property
    def max_n(self) -> int | None:
        return self.section.max_n

    @property
    def estimates_its_own_variance(self) -> bool:
        return self.section.sd == "running"

    @property
    def _assumed(self) -> Array | None:
        """The variances that the rule itself used; None if it estimated them as it went."""
        sd = self.section.sd
        return np.broadcast_to(np.square(sd), self.estimand.arm_count) if isinstance(sd, tuple) else None

    @property
    def boundary(self) -> float:
        """As given, or from the cost c of sampling: 0.536 ((sd0 + sd1) / (2 c))^(1/3)."""
        cost = self.section.sampling_cost
        if not cost or self._assumed is None:
            return self.section.boundary or 0.0
        return _UNIT_COST_BOUNDARY * (float(np.sqrt(self._assumed).sum()) / (2 * cost)) ** (1 / 3)

    def description(self) -> str:
        share = f", {self.share:.3g} on treatment" if self.estimand.arm_count == 2 else ""
        cap = f", at most {self.max_n:,} observations" if self.max_n else ""
        return f"horizontal boundary at {self.boundary:.4g}, time unit {self.section.n:,} observations{share}{cap}"

    def default_variance(self) -> float | None:
        sd = self.estimand.outcome.sd
        variances = np.broadcast_to(np.square(sd), self.estimand.arm_count) if sd else self._assumed
        return None if variances is None else float(self.unit_variance(variances))

    def lines(self, variance: float | None) -> Lines:
        variance = _required(variance)
        assumed = variance if self._assumed is None else float(self.unit_variance(self._assumed))
        height = self.boundary * math.sqrt(self.section.n * assumed) / variance
        return Lines(-height, height, limit=self.max_n / variance if self.max_n else INF)

    def stretched_keys(self, factor: float, variance: float) -> dict[str, object]:
        return {"n": math.ceil(factor * self.section.n), "max_n": self.max_n and math.ceil(factor * self.max_n)}

    def scales(self, lines: Lines, variance: float | None) -> tuple[float, float | None]:
        # One path in twenty reaches a boundary h by information h^2 / 5, so that is where a 5% test turns.
        return lines.upper**2 / 5, self.section.n / _required(variance)

    def ready(self, path: Path) -> Array:
        # A rule with its own sd needs only a difference of means, which comes before any estimate of the variance.
        of_means = self.estimand.outcome.measure in ("difference", "influence")
        if self._assumed is not None and path.counts is not None and of_means:
            return path.counts.min(axis=1) > 0
        return path.information > 0

    def noisy_bounds(self, path: Path, information: Array, df: Array) -> tuple[Array, Array] | None:
        if self._assumed is not None:
            return None
        bound = t_to_z(self.limits(path)[1] * np.sqrt(path.information), df)
        return -bound, bound

    def limits(self, path: Path) -> tuple[Array, Array, Array]:
        is_last = np.zeros(len(path), bool)
        if path.counts is None or path.variances is None:
            lines = self.lines(self.variance_at_end(path, float(path.information[-1])))
            reach = lines.upper / path.information
            if path.size is None:
                is_last = path.information >= lines.limit * (1 - 1e-6)
            return -reach, reach, is_last
        variances = path.variances if self._assumed is None else np.broadcast_to(self._assumed, path.counts.shape)
        height = self.boundary * np.sqrt(self.section.n / self.unit_variance(variances))
        reach = height / information_of(variances, path.counts)
        return -reach, reach, is_last


def _required(variance: float | None) -> float:
    if variance is None:
        raise DesignError("design.sd", "is needed to place reported statistics against the boundary. Give it.")
    return variance

"""Linear boundaries in the plane of score and information: Wald's SPRT and the triangular test."""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import special

from seqinfer.laws.lines import OVERSHOOT, Lines
from seqinfer.numerics import INF, Array
from seqinfer.outcomes.path import Path
from seqinfer.result import Decision
from seqinfer.sections.rounding import finite, significant
from seqinfer.spec.design import Context, Problems
from seqinfer.spec.fields import Number, Positive, Probability, Section
from seqinfer.trials.open_ended import OpenEndedDesign
from seqinfer.trials.replay import Replay
from seqinfer.trials.section import CheckEvery, Cutoffs, Margin, StoppingSection

# Gauss-Hermite nodes for averaging over the law of an estimated variance.
_VARIANCE_NODES = 15


class Line(Section):
    intercept: Number
    slope: Number = 0.0


class Sprt(Section):
    """Wald's test, given by its two hypotheses and error rates."""

    effect0: Number = Field(description="The lower hypothesis.")
    effect1: Number = Field(description="The upper hypothesis.")
    alpha: Probability = Field(default=0.05, description="Chance of the upper line under effect0.")
    beta: Probability = Field(default=0.05, description="Chance of the lower line under effect1.")


class LinearBoundary(StoppingSection):
    """Stop once the score crosses a line in the information: the SPRT and the triangular test."""

    type: Literal["linear-boundary"]
    upper: Line | None = None
    lower: Line | None = None
    sprt: Sprt | None = None
    christmas_tree: bool = Field(
        default=False, description="Whether each look pulled the lines in by 0.583 sqrt(gain)."
    )
    allocation: Probability = Field(default=0.5, description="Share on treatment.")
    check_every: CheckEvery = None
    max_information: Positive | None = Field(
        default=None, description="Stop at the first look with this much information."
    )
    cutoffs: Cutoffs = None
    margin: Margin = None

    traits: ClassVar[tuple[str, ...]] = ("a stopping rule", "lines")

    def effects(self) -> Iterator[tuple[str, float]]:
        if self.sprt:
            yield "design.sprt", self.sprt.effect0
            yield "design.sprt", self.sprt.effect1

    def problems(self, context: Context) -> Problems:
        yield from super().problems(context)
        upper = self.upper
        lower = self.lower
        if self.sprt and not (upper or lower):
            if self.sprt.effect0 >= self.sprt.effect1:
                yield "design.sprt", "effect0 should be below effect1. Swap them, and alpha and beta with them."
            if self.sprt.alpha + self.sprt.beta >= 1:
                yield "design.sprt", "alpha and beta are error rates, and should add up to less than 1."
        elif upper and lower and not self.sprt:
            if not lower.intercept < 0 < upper.intercept:
                yield (
                    "design.upper",
                    "the score starts at 0, so the upper intercept is positive and the lower negative.",
                )
            if upper.slope > lower.slope and not self.max_information:
                yield "design.max_information", "is required when the lines diverge, or the trial might never stop."
        else:
            yield "design", "give either both upper and lower, or sprt."


class LinearDesign(OpenEndedDesign):
    section_type = LinearBoundary
    section: LinearBoundary

    @property
    def pull(self) -> float:
        """Whitehead's Christmas tree correction."""
        return OVERSHOOT if self.section.christmas_tree else 0.0

    @property
    def estimates_its_own_variance(self) -> bool:
        return True

    def lines(self, variance: float | None) -> Lines:
        section = self.section
        limit = section.max_information or INF
        if sprt := section.sprt:
            # The log likelihood ratio is (high - low) (S - I (low + high) / 2), and Wald's bounds are on that.
            low = self.estimand.to_drift(sprt.effect0)
            high = self.estimand.to_drift(sprt.effect1)
            accept = math.log(sprt.beta / (1 - sprt.alpha))
            reject = math.log((1 - sprt.beta) / sprt.alpha)
            slope = (low + high) / 2
            return Lines(accept / (high - low), reject / (high - low), slope, slope, limit)
        assert section.lower and section.upper
        return Lines(section.lower.intercept, section.upper.intercept, section.lower.slope, section.upper.slope, limit)

    def description(self) -> str:
        lines = self.lines(None)
        shape = {-1: "converging", 0: "parallel", 1: "diverging"}[int(np.sign(lines.upper_slope - lines.lower_slope))]
        return (
            f"{shape} lines, score between {lines.lower:.4g} {lines.lower_slope:+.4g} I "
            f"and {lines.upper:.4g} {lines.upper_slope:+.4g} I"
        )

    def stretched_keys(self, factor: float, variance: float) -> dict[str, object]:
        lines = self.lines(None).stretched(factor)
        return {
            "upper": {"intercept": significant(lines.upper, 6), "slope": significant(lines.upper_slope, 6)},
            "lower": {"intercept": significant(lines.lower, 6), "slope": significant(lines.lower_slope, 6)},
            "max_information": finite(lines.limit, 6),
            "sprt": None,
        }

    def scales(self, lines: Lines, variance: float | None) -> tuple[float, float | None]:
        # Half the mean information at which a path with no drift leaves a strip of this width.
        return (lines.upper - lines.lower) ** 2 / 8, None

    def noisy_bounds(self, path: Path, information: Array, df: Array) -> tuple[Array, Array] | None:
        # Average each look's chance of crossing over the chi-square law of its variance (Wilson and Hilferty's form).
        nodes, weights = np.polynomial.hermite_e.hermegauss(_VARIANCE_NODES)
        log_weights = np.log(weights / weights.sum())[:, None]
        variance_ratio = np.maximum(1 - 2 / (9 * df) + nodes[:, None] * np.sqrt(2 / (9 * df)), 0.01) ** 3
        estimated = information / variance_ratio
        inward = self.pull * np.sqrt(np.diff(information, prepend=0.0) / variance_ratio)
        lower, upper = self.lines(None).at(estimated)

        def equivalent_z(line: Array) -> Array:
            log_chances = special.log_ndtr(-line / estimated * np.sqrt(information)) + log_weights
            return -special.ndtri_exp(np.minimum(np.logaddexp.reduce(log_chances), -1e-15))

        return -equivalent_z(-lower - inward), equivalent_z(upper - inward)

    def limits(self, path: Path) -> tuple[Array, Array, Array]:
        lines = self.lines(None)
        information = path.information
        lower, upper = lines.at(information)
        inward = self.pull * np.sqrt(np.maximum(np.diff(information, prepend=0.0), 0))
        is_last = information >= lines.limit * (1 - 1e-9)
        return (lower + inward) / information, (upper - inward) / information, is_last

    def decision_cautions(self, replay: Replay, decision: Decision) -> Iterator[str]:
        if decision == "do-not-reject" and replay.stop.side * self.test.side > 0:
            yield "The trial met the line on the side of the alternative, but later than a test of this level rejects."

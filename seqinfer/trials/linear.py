"""Linear boundaries in the plane of score and information: Wald's SPRT and the triangular test."""

import math

import numpy as np
from scipy import special

from seqinfer.laws.lines import OVERSHOOT, Lines
from seqinfer.numerics import INF, Array
from seqinfer.outcomes.path import Path
from seqinfer.spec.designs import LinearBoundary
from seqinfer.spec.model import Spec
from seqinfer.trials.open_ended import OpenEndedRule


class LinearRule(OpenEndedRule):
    def __init__(self, design: LinearBoundary, spec: Spec) -> None:
        self.design = design
        self.spec = spec
        self.check_every = design.check_every
        self.cutoffs = design.cutoffs
        self.pull = OVERSHOOT if design.christmas_tree else 0.0

    def lines(self, variance: float | None) -> Lines:
        design = self.design
        limit = self.design.max_information or INF
        if sprt := design.sprt:
            # The log likelihood ratio is (high - low) (S - I (low + high) / 2).
            low = self.spec.to_drift(sprt.effect0)
            high = self.spec.to_drift(sprt.effect1)
            lower = math.log(sprt.beta / (1 - sprt.alpha))
            upper = math.log((1 - sprt.beta) / sprt.alpha)
            return Lines(lower / (high - low), upper / (high - low), (low + high) / 2, (low + high) / 2, limit)
        assert design.lower and design.upper
        return Lines(design.lower.intercept, design.upper.intercept, design.lower.slope, design.upper.slope, limit)

    def describe(self) -> str:
        lines = self.lines(None)
        shape = (
            "parallel"
            if lines.upper_slope == lines.lower_slope
            else "converging"
            if lines.upper_slope < lines.lower_slope
            else "diverging"
        )
        return (
            f"{shape} lines, score between {lines.lower:.4g} {lines.lower_slope:+.4g} I "
            f"and {lines.upper:.4g} {lines.upper_slope:+.4g} I"
        )

    def scales(self, lines: Lines, variance: float | None) -> tuple[float, float | None]:
        return (lines.upper - lines.lower) ** 2 / 8, None

    def noisy_bounds(self, path: Path, held: Array, df: Array) -> tuple[Array, Array] | None:
        # Average each look's chance of crossing over the chi-square law of its variance (Wilson and Hilferty's form).
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        ratio = np.maximum(1 - 2 / (9 * df) + nodes[:, None] * np.sqrt(2 / (9 * df)), 0.01) ** 3
        estimated = held / ratio
        inward = self.pull * np.sqrt(np.diff(held, prepend=0.0) / ratio)
        lower, upper = self.lines(None).at(estimated)

        def equivalent(line: Array) -> Array:
            chances = special.log_ndtr(-line / estimated * np.sqrt(held)) + np.log(weights / weights.sum())[:, None]
            return -special.ndtri_exp(np.minimum(np.logaddexp.reduce(chances), -1e-15))

        return -equivalent(-lower - inward), equivalent(upper - inward)

    def limits(self, path: Path) -> tuple[Array, Array, Array]:
        lines = self.lines(None)
        information = path.information
        lower, upper = lines.at(information)
        inward = self.pull * np.sqrt(np.maximum(np.diff(information, prepend=0.0), 0))
        return (lower + inward) / information, (upper - inward) / information, information >= lines.limit * (1 - 1e-9)

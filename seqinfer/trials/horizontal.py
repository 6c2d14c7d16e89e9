"""The horizontal boundary: stop once |x| = |S| sigma / sqrt(n) reaches a constant."""

import math

import numpy as np

from seqinfer.errors import DesignError
from seqinfer.laws.lines import Lines
from seqinfer.numerics import INF, Array, t_to_z
from seqinfer.outcomes.path import Path, information_of
from seqinfer.spec.designs import HorizontalBoundary
from seqinfer.spec.model import Spec
from seqinfer.trials.open_ended import OpenEndedRule
from seqinfer.trials.replay import share_of, unit_variance

# The minimax-regret boundary at cost 1 with sd 1 in both arms.
_UNIT_COST_BOUNDARY = 0.536


class HorizontalRule(OpenEndedRule):
    def __init__(self, design: HorizontalBoundary, spec: Spec) -> None:
        self.design = design
        self.spec = spec
        self.check_every = design.check_every
        self.max_n = design.max_n
        #: The variances that the rule itself used; None if it estimated them as it went.
        self.own = np.broadcast_to(np.square(design.sd), spec.arm_count) if isinstance(design.sd, tuple) else None
        self.boundary = design.boundary or 0.0
        if design.sampling_cost and self.own is not None:
            self.boundary = _UNIT_COST_BOUNDARY * (float(np.sqrt(self.own).sum()) / (2 * design.sampling_cost)) ** (
                1 / 3
            )

    def describe(self) -> str:
        cap = f", at most {self.max_n:,} observations" if self.max_n else ""
        share = f", {share_of(self.spec):.3g} on treatment" if self.spec.arm_count == 2 else ""
        return f"horizontal boundary at {self.boundary:.4g}, time unit {self.design.n:,} observations{share}{cap}"

    def default_variance(self) -> float | None:
        sd = self.spec.outcome.sd
        variances = np.broadcast_to(np.square(sd), self.spec.arm_count) if sd else self.own
        return None if variances is None else float(unit_variance(variances, self.spec))

    def _known(self, variance: float | None) -> float:
        if variance is None:
            raise DesignError("design.sd", "is needed to place reported statistics against the boundary. Give it.")
        return variance

    def lines(self, variance: float | None) -> Lines:
        variance = self._known(variance)
        assumed = variance if self.own is None else float(unit_variance(self.own, self.spec))
        height = self.boundary * math.sqrt(self.design.n * assumed) / variance
        return Lines(-height, height, limit=self.max_n / variance if self.max_n else INF)

    def scales(self, lines: Lines, variance: float | None) -> tuple[float, float | None]:
        return lines.upper**2 / 5, self.design.n / self._known(variance)

    def ready(self, path: Path) -> Array:
        # A rule with its own sd needs only a difference of means, which comes before any estimate of the variance.
        if (
            self.own is not None
            and path.counts is not None
            and self.spec.outcome.measure in ("difference", "influence")
        ):
            return path.counts.min(axis=1) > 0
        return path.information > 0

    def noisy_bounds(self, path: Path, held: Array, df: Array) -> tuple[Array, Array] | None:
        if self.own is not None:
            return None
        bound = t_to_z(self.limits(path)[1] * np.sqrt(path.information), df)
        return -bound, bound

    def limits(self, path: Path) -> tuple[Array, Array, Array]:
        last = np.zeros(len(path), bool)
        if path.counts is None or path.variances is None:
            lines = self.lines(self._variance(path, float(path.information[-1])))
            reach = lines.upper / path.information
            last |= path.size is None and path.information >= lines.limit * (1 - 1e-6)
        else:
            variances = path.variances if self.own is None else np.broadcast_to(self.own, path.counts.shape)
            height = self.boundary * np.sqrt(self.design.n / unit_variance(variances, self.spec))
            reach = height / information_of(variances, path.counts)
        return -reach, reach, last

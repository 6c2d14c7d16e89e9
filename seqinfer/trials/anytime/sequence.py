"""A path's always-valid p-value and confidence sequence, look by look."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqinfer.inference.confidence_sequence import MixtureTest
from seqinfer.inference.hypothesis import Hypothesis, TestResult
from seqinfer.inference.score_scale import ScoreScale
from seqinfer.numerics import INF, Array, t_to_z, z_to_t
from seqinfer.outcomes.path import Path

# A score test is inverted at so many looks at most. The intersection over fewer looks is only a little wider.
_INVERTED_LOOKS = 25
# Past this z a tail is too small to convert, and t is taken to grow in proportion.
_FURTHEST_CONVERTED = 20.0


@dataclass(frozen=True)
class Sequence:
    path: Path
    #: Each look's information in the units of the weight.
    scaled: Array
    mixture: MixtureTest
    hypothesis: Hypothesis
    logarithmic: bool

    @cached_property
    def _usable(self) -> Array:
        return self.path.information > 0

    @cached_property
    def _last_scale(self) -> ScoreScale | None:
        """As for other designs: only where an interval with a fixed variance would be wrong."""
        scale = ScoreScale.of(self.path, self.hypothesis, logarithmic=self.logarithmic)
        return scale if scale and (self.path.only_score_test or scale.matters(self.hypothesis)) else None

    def _scale_at(self, look: int) -> ScoreScale:
        assert self._last_scale is not None
        return self._last_scale.at(self.path.take(slice(look + 1)))

    def _some_looks(self) -> list[int]:
        usable = np.flatnonzero(self._usable)
        return usable[np.unique(np.linspace(len(usable) - 1, 0, _INVERTED_LOOKS).round().astype(int))].tolist()

    @cached_property
    def log_ratios(self) -> Array:
        path = self.path
        null = self.hypothesis.null
        t = (path.estimate - null) * np.sqrt(path.information)
        tested = self._usable
        if self._last_scale and null:
            looks = self._some_looks()
            t[looks] = [self._scale_at(look).test(null) for look in looks]
            tested = np.isin(np.arange(len(t)), looks)
        z = t if path.df is None else t_to_z(t, np.maximum(path.df, 1))
        return np.where(tested, self.mixture.log_ratio(z, self.scaled), -INF)

    @cached_property
    def p_values(self) -> Array:
        """One over the largest ratio so far, and 1 at most."""
        return np.exp(-np.maximum.accumulate(np.maximum(self.log_ratios, 0)))

    def _own_end(self, way: int) -> Array:
        """The lower end for 1, and the upper for -1."""
        path = self.path
        usable = self._usable
        bound = self.mixture.bound(self.scaled[usable], way)
        if path.df is not None:
            converted = np.minimum(bound, _FURTHEST_CONVERTED)
            bound = bound * z_to_t(converted, np.maximum(path.df[usable], 1)) / converted
        ends = np.full(len(path), -way * INF)
        ends[usable] = path.estimate[usable] - way * bound / np.sqrt(path.information[usable])
        if self._last_scale is None:
            return ends
        inverted = np.full(len(path), -way * INF)
        for look in {*self._some_looks(), int(self.log_ratios.argmax())}:
            inverted[look] = self._scale_at(look).to_effect(float(ends[look]))
        return inverted

    @cached_property
    def own_ends(self) -> tuple[Array, Array]:
        """Each look's interval, with no regard to the others."""
        return self._own_end(1), self._own_end(-1)

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        lower, upper = self.own_ends
        return np.maximum.accumulate(lower), np.minimum.accumulate(upper)

    def at(self, look: int) -> TestResult:
        """The answer from the looks up to this one. Its ends cross if no effect is in all their intervals."""
        p_value = float(self.p_values[look])
        lower, upper = (float(each[look]) for each in self._ends)
        truth = self.hypothesis.truth
        side = self.hypothesis.side
        covers = truth is not None and (side < 0 or lower < truth) and (side > 0 or truth < upper)
        estimate = self.path.take(slice(look % len(self.path) + 1)).observed_effect
        resolution = 1e-6 * float(self.path.information[look]) ** -0.5
        return TestResult(p_value, p_value * 1e-8, estimate, lower, upper, covers=covers, resolution=resolution)

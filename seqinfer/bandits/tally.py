"""What a policy has seen so far. Arrays are arms by trials, so that many trials run at once."""

from dataclasses import dataclass

import numpy as np

from seqinfer.data.tables import Groups
from seqinfer.numerics import Array


@dataclass(frozen=True)
class Tally:
    """Counts, sums and (if anything needs them) raw sums of squares."""

    count: Array
    total: Array
    squares: Array | None = None

    @classmethod
    def of(cls, totals: Groups, batch: int, centre: float = 0.0) -> "Tally":
        """One trial's cumulative figures after a batch, with outcomes measured from `centre`."""
        count = totals.count[batch, :, None]
        mean = totals.mean[batch, :, None] - centre
        return cls(count, count * mean, totals.squares[batch, :, None] + count * mean**2)

    def plus(self, other: "Tally", sign: int = 1) -> "Tally":
        """Both together, or with a sign of -1 this less the other."""
        count = self.count + sign * other.count
        total = self.total + sign * other.total
        if self.squares is None or other.squares is None:
            return Tally(count, total)
        return Tally(count, total, self.squares + sign * other.squares)

    @property
    def mean(self) -> Array:
        """Each arm's mean; an arm with no units has that of the others."""
        if self.count.min() > 0:
            return self.total / self.count
        overall = self.total.sum(axis=0) / np.maximum(self.count.sum(axis=0), 1)
        return np.where(self.count > 0, self.total / np.maximum(self.count, 1e-300), overall)

    @property
    def within(self) -> Array:
        """Each arm's sum of squares about its own mean."""
        assert self.squares is not None
        return np.maximum(self.squares - self.total * self.mean, 0)

    @property
    def pooled_variance(self) -> Array:
        df = np.maximum(self.count - 1, 0).sum(axis=0)
        return self.within.sum(axis=0) / np.maximum(df, 1)

    def per_arm_variances(self, borrowed: float = 1.0) -> Array:
        """Each arm's own variance, with `borrowed` observations' worth of the pooled one so that it is never 0."""
        df = np.maximum(self.count - 1, 0)
        return np.maximum((self.within + borrowed * self.pooled_variance) / (df + borrowed), 1e-100)

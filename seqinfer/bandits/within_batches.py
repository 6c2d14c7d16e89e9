"""Scores and information that compare a bandit's arms within batches, where a moving baseline cancels.

Arrays are batches by arms by trials, unless they say otherwise. Outcomes are taken less the hypothesised effects.
"""

from dataclasses import dataclass

import numpy as np

from seqinfer.numerics import Array

# Batch means whose variance ratio is below this look steady, and the comparison across batches counts in full. It is
# about the 85th percentile for ten batches. Lower costs power under a steady baseline, and higher under a moving one.
_STEADY_RATIO = 1.5
# Batches of fewer units than this, on average, show next to no spread, and the variance is taken across them.
_LEAST_BATCH = 1.5


@dataclass(frozen=True)
class Cells:
    """Each arm's units in each batch: their number, their sum, and their raw sum of squares if it is needed."""

    count: Array
    total: Array
    squares: Array | None = None

    def less(self, effects: Array) -> "Cells":
        """The cells with each arm's effect taken from its outcomes. `effects` is arms by trials, or by one."""
        total = self.total - self.count * effects
        if self.squares is None:
            return Cells(self.count, total)
        return Cells(self.count, total, self.squares - effects * (self.total + total))

    @property
    def pooled(self) -> "Cells":
        """All batches as one."""
        squares = None if self.squares is None else self.squares.sum(axis=0)[None]
        return Cells(self.count.sum(axis=0)[None], self.total.sum(axis=0)[None], squares)

    def levels(self, variances: Array) -> Array:
        """Batches by trials: the mean of each batch, with the arms weighted by their precision."""
        return (self.total / variances).sum(axis=1) / np.maximum((self.count / variances).sum(axis=1), 1e-300)

    def spread(self) -> Array:
        """Each cell's sum of squares about the mean of its whole batch."""
        assert self.squares is not None
        level = self.levels(np.ones(1))[:, None]
        return np.maximum(self.squares - level * (2 * self.total - level * self.count), 0)

    def arm_variances(self, borrowed: float) -> Array:
        """Arms by trials: each arm's variance about the batch means, with `borrowed` units' worth of the pooled one."""
        count = self.count.sum(axis=0)
        batches = (self.count.sum(axis=1) > 0).sum(axis=0)
        units = count.sum(axis=0)
        if len(self.count) > 1 and units.sum() < _LEAST_BATCH * batches.sum():
            return self.pooled.arm_variances(borrowed)
        spread = self.spread().sum(axis=0)
        variance = (spread + borrowed * spread.sum(axis=0) / units) / (count + borrowed)
        return np.maximum(variance * units / np.maximum(units - batches, 1), 1e-100)


@dataclass(frozen=True)
class Scores:
    """For the arms' means: the score, arms by trials, and the information, trials by arms by arms."""

    score: Array
    information: Array

    @classmethod
    def within(cls, cells: Cells, variances: Array) -> "Scores":
        """Summed over batches, each with a level of its own. `variances` is arms by trials, or by one."""
        precision = cells.count / variances
        score = (cells.total / variances - precision * cells.levels(variances)[:, None]).sum(axis=0)
        root = precision / np.sqrt(np.maximum(precision.sum(axis=1, keepdims=True), 1e-300))
        if len(score) == 2:
            # Written out, since for two arms a product of matrices is many times slower.
            return cls(score, (root[:, 0] * root[:, 1]).sum(axis=0)[:, None, None] * np.array([[1, -1], [-1, 1]]))
        information = -np.ascontiguousarray(root.transpose(2, 1, 0)) @ np.ascontiguousarray(root.transpose(2, 0, 1))
        arms = np.arange(len(score))
        information[:, arms, arms] += precision.sum(axis=0).T
        return cls(score, information)

    @classmethod
    def blended(cls, cells: Cells, variances: Array) -> "Scores":
        """Sw + w (S - Sw), and the same of the information, where S ignores the batches and Sw is within them.

        The weight is w = min(1, 1.5 / F)^2, with F the variance ratio of the batch means. A randomization test holds
        those means fixed, so any such weight leaves it exact, and this one takes back much of the power that
        comparing within batches gives up.
        """
        within = cls.within(cells, variances)
        pooled = cls.within(Cells(cells.count, cells.total).pooled, variances)
        precision = (cells.count / variances).sum(axis=1)
        level = cells.levels(variances)
        overall = (precision * level).sum(axis=0) / precision.sum(axis=0)
        df = np.maximum((precision > 0).sum(axis=0) - 1, 1)
        ratio = (precision * (level - overall) ** 2).sum(axis=0) / df
        weight = (_STEADY_RATIO / np.maximum(ratio, _STEADY_RATIO)) ** 2
        return cls(
            within.score + weight * (pooled.score - within.score),
            within.information + weight[:, None, None] * (pooled.information - within.information),
        )

    @property
    def of_difference(self) -> tuple[Array, Array]:
        """With two arms: the score and information of treatment minus control."""
        return self.score[1], self.information[:, 1, 1]

    def heterogeneity(self, spread: float) -> Array:
        """The log likelihood ratio of arm means scattered normally, with sd `spread`, against equal means."""
        matrix = np.eye(len(self.score)) + spread**2 * self.information
        solved = np.linalg.solve(matrix, self.score.T[:, :, None])[:, :, 0]
        return (spread**2 * (solved * self.score.T).sum(axis=1) - np.linalg.slogdet(matrix)[1]) / 2

    def against_control(self) -> tuple[Array, Array]:
        """Arms by trials: each arm's least-squares difference from control, and its se. Control's own are 0."""
        reduced = self.information[:, 1:, 1:]
        # An arm that shares no batch with another gets an se too large to matter, and leaves the others' alone.
        ridge = 1e-12 * np.maximum(np.trace(reduced, axis1=1, axis2=2), 1e-200)
        covariance = np.linalg.inv(reduced + ridge[:, None, None] * np.eye(reduced.shape[1]))
        estimate = np.einsum("tab,bt->at", covariance, self.score[1:])
        se = np.sqrt(np.abs(np.einsum("taa->at", covariance)))
        return np.pad(estimate, ((1, 0), (0, 0))), np.pad(se, ((1, 0), (0, 0)))

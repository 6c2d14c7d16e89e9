"""A design of one arm or two, whose shares do not follow the results."""

from functools import cached_property

import numpy as np

from seqinfer import limits
from seqinfer.design import Design
from seqinfer.numerics import Array
from seqinfer.outcomes.model import OutcomeModel


def block_size(shares: Array) -> int:
    """The fewest units that can be split in these shares, if a block of up to ten can; else 1."""
    return next((size for size in range(1, 11) if np.allclose(shares * size, np.rint(shares * size), atol=0.02)), 1)


class FixedShares(Design):
    @cached_property
    def share(self) -> float:
        """The planned share on treatment. Neyman's is in proportion to the arms' sds."""
        if self.section.allocation != "neyman":
            return float(self.section.allocation)
        assumed = self.section.assumed_sd
        sd = assumed if isinstance(assumed, tuple) else self.estimand.outcome.sd or (1.0,)
        return sd[-1] / (sd[0] + sd[-1])

    @property
    def shares(self) -> Array:
        """Each arm's planned share."""
        return np.array([1 - self.share, self.share]) if self.estimand.arm_count > 1 else np.ones(1)

    @cached_property
    def model(self) -> OutcomeModel:
        return OutcomeModel(self.estimand, self.share, self.calibration.resamples or 0, self.calibration.seed)

    def unit_variance(self, variances: Array) -> Array:
        """The paper's sigma^2 = v0 / (1 - share) + v1 / share: n times the variance of the estimate from n units."""
        if variances.shape[-1] == 1:
            return variances[..., 0]
        return variances[..., 0] / (1 - self.share) + variances[..., 1] / self.share

    def alternating_arms(self, first: int, count: int) -> Array:
        """Units alternate so as to keep the planned share at every point."""
        limits.check_simulated_size(first + count)
        if self.estimand.arm_count == 1:
            return np.zeros(count, np.int8)
        treated_so_far = np.floor(np.arange(first, first + count + 1) * self.share + 0.5 - 1e-9)
        return np.diff(treated_so_far).astype(np.int8)

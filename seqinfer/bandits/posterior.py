"""The posterior probability that each arm is best.

The distribution function of the best arm's mean is the product of the arms' own. Its rise over each cell of a grid is
shared among the arms in proportion to the rise of their logs, which adds to one and is accurate to second order.
Replaying a real log uses a fine grid and exact distribution functions. Simulation uses a coarse grid and closed-form
approximations, and differs from that by about 0.002, or 0.02 at worst with up to eight arms.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from seqinfer.numerics import Array
from seqinfer.threads import in_order

# Each grid's cells, and how many posterior sds it spans to each side.
_FINE = (600, 7.0)
_COARSE = (16, 3.2)
# The smallest chance that each grid can tell from 0.
_FINE_FLOOR = 1e-9
_COARSE_FLOOR = 2e-3
# This many cells fit the processor's cache.
_CELLS_AT_ONCE = 100_000


@cache
def _steps(cells: int, dtype: type[np.floating]) -> Array:
    return np.linspace(0, 1, cells, dtype=dtype)[:, None]


def _falls(values: Array, last: float = 0.0) -> Array:
    """By how much the values fall over each cell of the grid. The top cell is open, and ends at `last`."""
    falls = np.empty_like(values)
    np.subtract(values[:-1], values[1:], out=falls[:-1])
    np.subtract(values[-1], last, out=falls[-1])
    return falls


@dataclass(frozen=True)
class Posterior:
    """Normal, or Beta if `a` and `b` are given."""

    mean: Array
    sd: Array
    a: Array | None = None
    b: Array | None = None

    @classmethod
    def beta(cls, a: Array, b: Array) -> "Posterior":
        """Beta(a, b), with its mean and sd."""
        mean = a / (a + b)
        return cls(mean, np.sqrt(mean * (1 - mean) / (a + b + 1)), a, b)

    def best(self, exact: bool) -> Array:
        """Arms by trials: each arm's chance of being best. Two normal posteriors have it in closed form."""
        arms, trials = self.mean.shape
        if arms == 2 and self.a is None:
            second = special.ndtr((self.mean[1] - self.mean[0]) / np.sqrt(self.sd[0] ** 2 + self.sd[1] ** 2))
            return np.stack([1 - second, second])
        size = max(_CELLS_AT_ONCE // (arms * (_FINE if exact else _COARSE)[0]), 1)
        parts = [slice(first, first + size) for first in range(0, trials, size)]
        return np.hstack(list((in_order if exact else map)(lambda part: self._on_grid(part, exact), parts)))

    def best_of_two(self) -> Array:
        """For two Beta posteriors, by Barndorff-Nielsen's r* for their log odds ratio. It is quicker than the grid.

        It is within 0.003 of the exact chance if no parameter is below 1.
        """
        assert self.a is not None and self.b is not None
        (a0, a1), (b0, b1) = self.a, self.b
        # The formula is 0 / 0 at a tie, so that is broken by a thousandth of a standard error.
        nudge = 1e-3 * np.sqrt(a1 * b1 / (a1 + b1))
        a1 = a1 + nudge * (np.abs(a1 - a0 * b1 / b0) < nudge / 2)
        size = a0 + a1 + b0 + b1
        excess = (a1 * b0 - a0 * b1) / size
        half_deviance = -(
            a1 * np.log1p(-excess / a1)
            + b0 * np.log1p(-excess / b0)
            + a0 * np.log1p(excess / a0)
            + b1 * np.log1p(excess / b1)
        )
        squared_root = np.maximum(2 * half_deviance, 1e-300)
        squared_score = excess**2 * ((a0 + a1) * (b0 + b1) / size) * ((a0 + b0) * (a1 + b1) / (a0 * b0 * a1 * b1))
        root = np.copysign(np.sqrt(squared_root), excess)
        second = special.ndtr(root + np.log(squared_score / squared_root) / (2 * root))
        return np.maximum(np.stack([1 - second, second]), 1e-200)

    def with_tails(self, best: Array, exact: bool) -> Array:
        """Chances too small for the grid, replaced by each arm's chance of beating the leader."""
        leader = self.mean.argmax(axis=0), np.arange(best.shape[1])
        pairwise = special.ndtr((self.mean - self.mean[leader]) / np.hypot(self.sd, self.sd[leader]))
        if exact and self.a is not None:
            # A Beta posterior's tail is far from normal, so the fine grid is kept for as long as it has digits.
            return np.maximum(np.where(best < _FINE_FLOOR, np.minimum(pairwise, _FINE_FLOOR), best), 1e-200)
        return np.maximum(np.where(pairwise < _COARSE_FLOOR, pairwise, best), 1e-200)

    def _on_grid(self, trials: slice, exact: bool) -> Array:
        (cells, span), dtype = (_FINE, np.float64) if exact else (_COARSE, np.float32)
        mean = self.mean[:, trials]
        sd = self.sd[:, trials]
        if self.a is None:
            # In units that single precision can hold, even if an sd is next to 0.
            mean = mean - mean.max(axis=0)
            sd = np.maximum(sd, 1e-5 * np.maximum(sd.max(axis=0), -mean.min(axis=0)))
            mean = mean / sd.min(axis=0)
            sd = sd / sd.min(axis=0)
        mean = mean.astype(dtype)
        sd = sd.astype(dtype)
        reach = span * sd
        lows = mean - reach
        low = lows.max(axis=0)
        high = (mean + reach).max(axis=0)
        near = 2 * np.take_along_axis(reach, lows.argmax(axis=0)[None], axis=0)[0]
        if self.a is not None:
            low = np.maximum(low, 1e-6)
            high = np.minimum(high, 1 - 1e-6)
        # Every narrow posterior that matters lies near the low end, so the cells widen from there.
        grid = _steps(cells, dtype) * np.log1p((high - low) / near)
        np.expm1(grid, out=grid)
        grid *= near
        grid += low
        np.minimum(grid, high, out=grid)
        minus_log = self._minus_log_cdf(grid[:, None, :], mean, sd, trials, exact)
        total = minus_log.sum(axis=1)
        joint = np.exp(np.maximum(-total, -60))
        share = -_falls(joint, 1.0)
        share /= np.maximum(_falls(total), 1e-12)
        best = np.maximum(np.einsum("gan,gn->an", _falls(minus_log), share), 0).astype(float)
        return best / best.sum(axis=0)

    def _minus_log_cdf(self, grid: Array, mean: Array, sd: Array, trials: slice, exact: bool) -> Array:
        if self.a is None or self.b is None:
            z = grid - mean
            z *= 1 / sd
        else:
            a = self.a[:, trials].astype(grid.dtype)
            b = self.b[:, trials].astype(grid.dtype)
            if exact:
                return -np.log(np.maximum(special.betainc(a, b, grid), 1e-300))
            # Paulson's cube-root approximation to the Beta distribution.
            odds = np.cbrt(grid / (1 - grid))
            root_a = np.cbrt(a)
            root_b = np.cbrt(b)
            z = odds * (root_b * (3 - 1 / (3 * b)))
            spread = odds * odds * (1 / root_b)
            z -= root_a * (3 - 1 / (3 * a))
            spread += 1 / root_a
            z /= np.sqrt(spread, out=spread)
        if exact:
            return -special.log_ndtr(z)
        # A logistic curve in a cubic of z follows the normal distribution function to 0.00015.
        np.clip(z, -6, 6, out=z)
        cubic = z * z
        cubic *= -0.070566
        cubic -= 1.5976
        cubic *= z
        np.exp(cubic, out=cubic)
        cubic += 1
        return np.log(cubic, out=cubic)

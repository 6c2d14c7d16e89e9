"""What every outcome model yields."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from seqinfer.errors import DataError
from seqinfer.numerics import Array, t_to_z

# Quadrature needs a grid finer than the step between looks, so a smaller relative gain is not a new look.
LEAST_GAIN = 1e-7
#: One look's z statistic for any hypothesised effect, with the variance taken under that effect.
ScoreTest = Callable[[float], float]


@dataclass(frozen=True)
class Path:
    """Cumulative figures at each look. Information is 0 where the data cannot give an estimate yet."""

    #: Observations, or events for survival; None if the file does not say.
    size: Array | None
    #: Score over information: the estimate, centred at the margin, and in logs for a ratio.
    estimate: Array
    information: Array
    #: Looks by arms: the units, and the variance of one unit's contribution to the estimate.
    counts: Array | None = None
    variances: Array | None = None
    #: Degrees of freedom, where the variance is estimated and Student's t allows for it.
    df: Array | None = None
    #: The estimate that a textbook would give, where that is not score over information; NaN if it has none.
    naive: Array | None = None
    #: Looks by arms: means and sums of squares, for the models that are built on them.
    means: Array | None = None
    squares: Array | None = None
    #: For survival rows, the calendar time of each look.
    dates: Array | None = None
    #: Whether the variance is one constant, best estimated at the last look, or belongs to each look.
    steady: bool = True
    #: Where the variance changes with the effect: given a path, the score test at its last look.
    score_test: "Callable[[Path], ScoreTest] | None" = None
    #: Whether `estimate` only carries z, so that every estimate must come from the score test.
    only_score_test: bool = False
    #: The Monte Carlo draws behind each z; 0 if it is computed exactly.
    draws: int = 0
    #: For adjusted counts or times: their variance over the model's, and its degrees of freedom.
    dispersion: Array | None = None
    dispersion_df: Array | None = None
    #: For a fitted model, its number of coefficients.
    coefficients: int = 0

    def __len__(self) -> int:
        return len(self.estimate)

    def take(self, looks: Array | slice) -> "Path":
        """The path at these looks alone."""
        if isinstance(looks, slice) and looks.indices(len(self)) == (0, len(self), 1):
            return self
        values = (getattr(self, each.name) for each in fields(self))
        taken: list[Any] = [value[looks] if isinstance(value, np.ndarray) else value for value in values]
        return Path(*taken)

    @property
    def t(self) -> Array:
        """The estimate over its standard error."""
        return self.estimate * np.sqrt(self.information)

    @property
    def z(self) -> Array:
        """The normal deviate with the same tail as t."""
        return self.t if self.df is None else t_to_z(self.t, np.maximum(self.df, 1))

    @property
    def observed_effect(self) -> float:
        """At the last look: the textbook estimate, or where that is not finite, score over information."""
        return float(self.estimate[-1] if self.naive is None or np.isnan(self.naive[-1]) else self.naive[-1])

    @property
    def last_dispersion(self) -> tuple[float, float] | None:
        if self.dispersion is None or self.dispersion_df is None:
            return None
        return float(self.dispersion[-1]), float(self.dispersion_df[-1])

    def inference_information(self, look: int, least_gain: float = LEAST_GAIN) -> tuple[Array, bool]:
        """The information that inference gives each look up to this one, and whether that departs from convention.

        The limit experiment needs information that rises. A steady variance is best estimated at the last look, which
        then serves for all. One that belongs to each look is kept, unless the information then fails to rise.
        """
        own = self.information[: look + 1]
        if own[-1] <= 0:
            raise DataError(
                f"at look {look + 1} the effect has no standard error: an arm is empty or too small, or the outcomes "
                "do not vary. Check the data and their order, or give a known outcome.sd."
            )
        if self.counts is not None and self.variances is not None and (self.steady or not _rises(own)):
            if (self.counts[: look + 1] == 0).any():
                raise DataError("an arm has no observations at the first look. Check the stages and the row order.")
            information = 1 / (self.variances[look] / self.counts[: look + 1]).sum(axis=1)
        elif _rises(own) or self.size is None:
            information = own
        else:
            information = own[-1] * self.size[: look + 1] / self.size[look]
        if not _rises(information, least_gain):
            raise DataError("a look adds next to no information to the one before. Merge the two stages.")
        return information, not self.steady and information is not own


def _rises(information: Array, least_gain: float = LEAST_GAIN) -> bool:
    return bool(information[0] > 0 and (information[1:] - information[:-1] > least_gain * information[1:]).all())


def information_of(variances: Array, counts: Array) -> Array:
    """1 / sum(variance / n) over arms, and 0 where an arm is empty or nothing varies."""
    total = (variances / np.maximum(counts, 1)).sum(axis=1)
    usable = (counts > 0).all(axis=1) & (total > 1e-200)
    return np.where(usable, 1 / np.where(usable, total, 1), 0.0)


def contrast(by_arm: Array) -> Array:
    """Treatment minus control, or the only arm."""
    return by_arm[:, 1] - by_arm[:, 0] if by_arm.shape[1] == 2 else by_arm[:, 0]


def equivalent_variances(information: Array, counts: Array) -> Array:
    """Looks by arms: the variance a unit that would give a plain comparison of the arms this much information."""
    per_unit = 1 / np.where(information > 0, information * (1 / np.maximum(counts, 1)).sum(axis=1), np.inf)
    return np.broadcast_to(per_unit[:, None], counts.shape)

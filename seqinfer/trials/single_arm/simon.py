"""The search for Simon's (1989) two-stage designs, and for the exact design with one stage. High counts reject."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seqinfer.errors import DesignError
from seqinfer.inference.exact_binomial import binomial_chances
from seqinfer.numerics import Array

# The search takes some seconds at this size, and past it a group-sequential design serves as well.
_MOST_PATIENTS = 300
# Totals are searched between these multiples of the one-stage size, widened by a few patients. The optimal designs of
# Simon's tables all lie well within them.
_LEAST, _MOST, _SLACK = 0.8, 1.6, 8


@dataclass(frozen=True)
class TwoStage:
    first: int
    #: The trial stops after the first stage with this many responses or fewer.
    futile: int
    total: int
    expected: float


@dataclass(frozen=True)
class Search:
    null: float
    hoped: float
    alpha: float
    power: float

    def one_stage(self) -> int:
        """The least size at which the binomial test has the power."""
        for size in range(1, _MOST_PATIENTS + 1):
            rejecting = _tails(size, self.null) <= self.alpha
            if _tails(size, self.hoped)[rejecting].max() >= self.power:
                return size
        raise DesignError("plan.effect", f"needs over {_MOST_PATIENTS} patients. Use design.type: group-sequential.")

    def two_stage(self, *, minimax: bool) -> TwoStage:
        """The design with the least expected size under the null: of all, or of those with the least total."""
        fixed = self.one_stage()
        best: TwoStage | None = None
        for total in range(max(int(_LEAST * fixed) - _SLACK, 2), int(_MOST * fixed) + _SLACK):
            if best and minimax:
                break
            for first in range(1, total):
                best = self._better(first, total, best) or best
        if best is None:
            raise DesignError("plan", "no two-stage design has this power and can stop early. Give one look.")
        return best

    def _better(self, first: int, total: int, best: TwoStage | None) -> TwoStage | None:
        """The best design of these sizes, if it beats `best`."""
        futile = np.arange(first)
        expected = first + (total - first) * _tails(first, self.null)[futile + 1]
        worth_trying = (_tails(first, self.hoped)[futile + 1] >= self.power) & (
            expected < (best.expected if best else total)
        )
        if not worth_trying.any():
            return None
        level, power = (_rejecting(first, total, rate)[futile + 1] for rate in (self.null, self.hoped))
        meets = worth_trying & ((level <= self.alpha) & (power >= self.power)).any(axis=1)
        if not meets.any():
            return None
        highest = int(futile[meets][-1])
        return TwoStage(first, highest, total, float(expected[highest]))


@lru_cache(maxsize=2048)
def _tails(size: int, rate: float) -> Array:
    """The chance of at least 0, 1, ..., size + 1 responses."""
    return np.append(binomial_chances(size, rate)[::-1].cumsum()[::-1], 0.0)


def _rejecting(first: int, total: int, rate: float) -> Array:
    """The chance of at least so many responses in the first stage (rows), and at least so many in all (columns)."""
    needed = np.arange(total + 1) - np.arange(first + 1)[:, None]
    joint = -np.diff(_tails(first, rate))[:, None] * _tails(total - first, rate)[np.clip(needed, 0, total - first + 1)]
    return joint[::-1].cumsum(axis=0)[::-1]

"""Thompson (1933) sampling: each arm's share is its posterior chance of being best."""

from typing import ClassVar, Literal

from seqinfer.bandits.policy import Policy
from seqinfer.bandits.tally import Tally
from seqinfer.numerics import Array


class Thompson(Policy):
    uses_chances: ClassVar[bool] = True
    posterior_kind: ClassVar[Literal["normal", "beta"] | None] = "normal"

    def shares(self, tally: Tally, best: Array | None) -> Array:
        assert best is not None
        return best


class BetaThompson(Thompson):
    posterior_kind: ClassVar[Literal["normal", "beta"] | None] = "beta"

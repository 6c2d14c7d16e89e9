"""A rule in numbers of responses, and its exact law."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from seqinfer.inference.exact_binomial import BinomialLaw
from seqinfer.numerics import INF


@dataclass(frozen=True)
class ResponseRule:
    """Each has one entry a look. The last look stops whatever its bounds."""

    sizes: tuple[int, ...]
    below: tuple[int | None, ...]
    above: tuple[int | None, ...]

    def side_at(self, look: int, responses: int) -> int:
        """1 for a stop at the upper bound, -1 at the lower, and 0 for neither."""
        below = self.below[look]
        above = self.above[look]
        return int(above is not None and responses >= above) - int(below is not None and responses <= below)

    def with_sizes(self, seen: list[int]) -> "ResponseRule":
        """The rule whose first looks had these sizes. Each later one has its planned size, or one more than before."""
        sizes = list(seen)
        for planned in self.sizes[len(seen) :]:
            sizes.append(max(planned, sizes[-1] + 1) if sizes else planned)
        return replace(self, sizes=tuple(sizes))

    @property
    def law(self) -> BinomialLaw:
        """Its effects are rates, and its z is the number of responses."""
        return _law(self)

    def umvue(self, look: int, responses: int) -> float:
        """The unbiased estimate of least variance (Jung and Kim, 2004).

        It is the share, among the sequences that end here, of those whose first patient responded.
        """
        law = self.law
        fewer = ResponseRule(tuple(size - 1 for size in self.sizes), _one_less(self.below), _one_less(self.above))
        after_a_response = fewer.law.place(look, responses - 1)
        place = law.place(look, responses)
        if after_a_response is None or place is None:
            return 0.0
        return math.exp(fewer.law.log_paths[after_a_response] - law.log_paths[place])


def _one_less(bounds: tuple[int | None, ...]) -> tuple[int | None, ...]:
    return tuple(None if bound is None else bound - 1 for bound in bounds)


@lru_cache(maxsize=64)
def _law(rule: ResponseRule) -> BinomialLaw:
    lower = np.array([-INF if bound is None else bound for bound in rule.below])
    upper = np.array([INF if bound is None else bound for bound in rule.above])
    return BinomialLaw.of(np.array(rule.sizes), lower, upper, lambda size: np.arange(size + 1.0), 0.0)

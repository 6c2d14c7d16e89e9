"""Graphs that share alpha among hypotheses (Bretz et al., 2009), and their use over looks (Maurer and Bretz, 2013)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seqinfer.numerics import INF, Array

# Edges that add to 1 within this pass everything on.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Graph:
    #: Each hypothesis's share of alpha.
    shares: Array
    #: The part of its share that each (row) passes to each other (column) once it is rejected.
    passes: Array

    def without(self, rejected: int) -> "Graph":
        """The graph once a hypothesis has passed its share on. Edges that led to it now lead where it did."""
        onward = self.passes[rejected]
        into = self.passes[:, rejected]
        shares = self.shares + self.shares[rejected] * onward
        not_returned = (1 - into * onward)[:, None]
        passes = (self.passes + np.outer(into, onward)) / np.where(not_returned > _ROUNDING, not_returned, INF)
        np.fill_diagonal(passes, 0)
        shares[rejected] = passes[rejected] = passes[:, rejected] = 0
        return Graph(shares, passes)

    def in_turn(self, p_values: Array) -> Iterator[tuple[int, float]]:
        """Each hypothesis with its adjusted p-value, in the order in which a rising alpha would reject them."""
        graph = self
        left = list(range(len(p_values)))
        adjusted = 0.0
        while left:
            needed = [p_values[each] / graph.shares[each] if graph.shares[each] > 0 else INF for each in left]
            next_one = left.pop(int(np.argmin(needed)))
            adjusted = min(max(adjusted, min(needed)), 1.0)
            yield next_one, adjusted
            graph = graph.without(next_one)

    def adjusted(self, p_values: Array) -> Array:
        """The least alpha at which the graph rejects each hypothesis."""
        return np.array([value for _, value in sorted(self.in_turn(p_values))])


@dataclass(frozen=True)
class Rejection:
    hypothesis: int
    #: Counted from 0.
    look: int
    #: Every hypothesis's share just before, and just after.
    before: Array
    after: Array


def rejections(graph: Graph, sequential: Array, alpha: float) -> list[Rejection]:
    """The rejections in order. `sequential` is looks by hypotheses: the least repeated p-value so far."""
    found: list[Rejection] = []
    remaining = graph
    for look, p_values in enumerate(sequential):
        for hypothesis, adjusted in graph.in_turn(p_values):
            if adjusted <= alpha and hypothesis not in [each.hypothesis for each in found]:
                after = remaining.without(hypothesis)
                found.append(Rejection(hypothesis, look, remaining.shares, after.shares))
                remaining = after
    return found

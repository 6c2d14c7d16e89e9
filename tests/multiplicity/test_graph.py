"""Graphs against the procedures that they generalise, and against their closed test."""

from functools import reduce
from itertools import combinations

import numpy as np
from pytest import approx

from seqinfer.multiplicity.adjustments import holm
from seqinfer.multiplicity.graph import Graph, rejections


def test_equal_shares_and_edges_are_holms_procedure_and_a_chain_is_a_fixed_sequence():
    p_values = np.array([0.02, 0.004, 0.3, 0.011])
    assert Graph(np.full(4, 0.25), (1 - np.eye(4)) / 3).adjusted(p_values) == approx(holm(p_values))
    assert Graph(np.eye(4)[0], np.eye(4, k=1)).adjusted(p_values) == approx([0.02, 0.02, 0.3, 0.3])


def test_random_graphs_against_the_closed_test_of_weighted_bonferroni_tests():
    rng = np.random.default_rng(0)
    for _ in range(20):
        passes = rng.random((4, 4)) * (rng.random((4, 4)) < 0.7) * (1 - np.eye(4))
        graph = Graph(rng.dirichlet(np.ones(4)), passes / np.maximum(passes.sum(axis=1, keepdims=True), 0.5))
        p_values = rng.random(4) / 10
        worst = np.zeros(4)
        for size in range(1, 5):
            for kept in map(list, combinations(range(4), size)):
                shares = reduce(Graph.without, [each for each in range(4) if each not in kept], graph).shares
                assert shares.sum() <= 1 + 1e-12
                worst[kept] = np.maximum(worst[kept], (p_values[kept] / shares[kept]).min())
        assert graph.adjusted(p_values) == approx(np.minimum(worst, 1))


def test_alpha_that_arrives_late_meets_the_evidence_of_earlier_looks():
    chain = Graph(np.array([1.0, 0]), np.eye(2, k=1))
    found = rejections(chain, np.array([[0.1, 0.01], [0.02, 0.01]]), 0.025)
    assert [(each.hypothesis, each.look, each.before.tolist()) for each in found] == [(0, 1, [1, 0]), (1, 1, [0, 1])]

"""Group-sequential bounds, against simulation and adaptive integration."""

import math

import numpy as np
import pytest
from helpers import (
    binomial_bound,
    brief,
    looks,
    reported,
    spending,
)
from pytest import approx
from scipy import integrate, stats

import seqinfer
from seqinfer.numerics import stream
from seqinfer.trials.boundaries import Boundary, efficacy_bounds


@pytest.mark.parametrize("family", ["spend-obrien-fleming", "spend-pocock", "pocock"])
def test_fifty_looks_spend_alpha_in_simulation(family):
    fractions = np.arange(1, 51) / 50
    bounds = efficacy_bounds(Boundary(family, 0.05, 2), tuple(fractions))
    z = stream(3).standard_normal((100_000, 50)).cumsum(axis=1) / np.sqrt(np.arange(1, 51))
    assert (np.abs(z) >= bounds).any(axis=1).mean() == approx(0.05, abs=binomial_bound(0.05, 100_000))


@pytest.mark.parametrize(("first", "alpha"), [(0.01, 0.025), (0.999, 0.025), (0.5, 1e-4)])
def test_edges_of_the_validated_range_against_adaptive_integration(first, alpha):
    early, last = efficacy_bounds(Boundary("spend-pocock", alpha, 1), (first, 1.0))

    def density(z):
        return stats.norm.pdf(z) * stats.norm.sf(last, z * math.sqrt(first), math.sqrt(1 - first))

    later = integrate.quad(density, -9, early, points=[early - 0.3], epsabs=1e-14)[0]
    assert stats.norm.sf(early) + later == approx(alpha, rel=1e-8)


@pytest.mark.parametrize("sizes", [(37, 50), (30, 70), (45, 57)])
def test_spending_follows_the_looks_and_the_last_spends_the_rest(sizes):
    first, last = seqinfer.analyze(spending([37, 57]), reported([1, 1], sizes, n=sizes)).design.upper
    assert stats.norm.sf(first) == approx(
        2 * stats.norm.sf(stats.norm.isf(0.0125) / math.sqrt(sizes[0] / 57)), rel=1e-5
    )
    correlation = math.sqrt(sizes[0] / sizes[1])
    # scipy's bivariate normal is good to about 1e-5 in its oldest supported version.
    assert stats.multivariate_normal.cdf([first, last], cov=[[1, correlation], [correlation, 1]]) == approx(
        0.975, abs=2e-5
    )


def test_a_look_past_the_planned_total_is_the_last():
    result = brief(spending([100, 200, 300]), reported([1, 1], (30, 80), n=[120, 320]))
    assert (result.protocol.status, len(result.design.upper)) == ("followed", 2)


def test_custom_spending_as_the_parameter():
    design = looks(design={"boundary": {"family": "spend-custom", "parameter": [0.01, 0.05]}})
    assert seqinfer.calibrate(design).design.upper[0] == approx(stats.norm.isf(0.005), abs=1e-6)

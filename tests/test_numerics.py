"""Root finding and conversions against scipy."""

import math

import pytest
from pytest import approx
from scipy import optimize, stats

from seqinfer.errors import SolverError
from seqinfer.numerics import INF, solve, t_to_z


def test_root_finder_matches_brent_and_says_when_it_fails():
    assert solve(lambda x: x**3 + x - 5, 0, 1) == approx(optimize.brentq(lambda x: x**3 + x - 5, 0, 5), abs=1e-9)
    assert solve(lambda x: x - 9, 0, 1, high=5) == INF
    with pytest.raises(SolverError):
        solve(lambda x: math.nan, 0, 1)


def test_t_to_z_matches_scipy_and_stays_finite():
    assert t_to_z(-2.5, 7) == approx(stats.norm.ppf(stats.t.cdf(-2.5, 7)))
    assert 37 < t_to_z(60, 1000) < 60

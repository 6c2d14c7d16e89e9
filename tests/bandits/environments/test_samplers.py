"""Simulated batches have the moments of their outcomes."""

import numpy as np
import pytest
from pytest import approx

from seqinfer.bandits.environments import samplers


@pytest.mark.parametrize("dispersion", [1, 2.5])
def test_counts_have_their_mean_and_variance(dispersion):
    draw = samplers.poisson(np.array([[3.0]]), np.random.default_rng(0), dispersion)
    total, squares = draw(np.full((1, 20_000), 10.0))
    # The variance of 20,000 draws has a relative standard error of 0.011, and the means far less.
    assert (total.mean(), total.var()) == approx((30, 30 * dispersion), rel=0.04)
    assert (squares - total**2 / 10).mean() / 9 == approx(3 * dispersion, rel=0.04)

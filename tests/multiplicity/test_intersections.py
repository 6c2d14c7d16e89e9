"""Each test of a set of arms, against its definition."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from seqinfer.multiplicity import intersections
from seqinfer.multiplicity.intersections import Comparisons

Z = np.array([1.1, 2.4, -0.3, 1.9])
SHARED = np.array([0.5, 0.3, 0.6, 0.8])


def members(number):
    return [arm for arm in range(len(Z)) if number >> arm & 1]


@pytest.mark.parametrize("df", [None, 6, 80])
def test_dunnett_against_simulated_maxima(df):
    rng = np.random.default_rng(0)
    draws = 400_000
    deviates = np.sqrt(SHARED) * rng.normal(size=(draws, 1)) + np.sqrt(1 - SHARED) * rng.normal(size=(draws, 4))
    cuts = Z if df is None else stats.t.isf(stats.norm.sf(Z), df)
    deviates /= 1 if df is None else np.sqrt(rng.chisquare(df, (draws, 1)) / df)
    ours = stats.norm.sf(intersections.dunnett(Comparisons(Z, SHARED, df)))
    for number in range(1, 16):
        share = (deviates[:, members(number)].max(axis=1) >= cuts[members(number)].max()).mean()
        # Four standard errors, since there are 45 such checks.
        assert ours[number] == approx(share, abs=4 * np.sqrt(share * (1 - share) / draws))


def test_dunnett_keeps_its_digits_far_out_and_for_independent_arms():
    for z in (0.5, 3.0, 9.0):
        ours = intersections.dunnett(Comparisons(np.full(5, z), np.zeros(5)))[-1]
        assert stats.norm.sf(ours) == approx(-np.expm1(5 * stats.norm.logcdf(z)), rel=1e-7)


def test_simes_and_bonferroni_by_their_formulas():
    stage = Comparisons(Z, SHARED)
    for number in range(1, 16):
        p_values = np.sort(stats.norm.sf(Z[members(number)]))
        ratios = len(p_values) * p_values / np.arange(1, len(p_values) + 1)
        assert stats.norm.sf(intersections.simes(stage)[number]) == approx(ratios.min())
        assert stats.norm.sf(intersections.bonferroni(stage)[number]) == approx(min(ratios[0], 1))


@pytest.mark.parametrize("df", [None, 12])
def test_the_single_step_is_the_test_of_all_the_arms(df):
    adjust = intersections.single_step(Comparisons(Z, SHARED, df), "dunnett")
    for z in (-1.0, 1.3, 4.0):
        assert adjust(np.array(z)) == approx(
            intersections.dunnett(Comparisons(np.full(4, z), SHARED, df))[-1], abs=1e-5
        )

"""Each law against plain simulation, a second series or adaptive integration."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from seqinfer.inference.power import envelope, expected_information
from seqinfer.laws.base import Stop
from seqinfer.laws.lines import Lines
from seqinfer.laws.looks import Looks
from seqinfer.laws.sampled import Mixture, StoppingSample
from seqinfer.laws.statistics import DiscreteMixture, NormalMixture, TwoPoint
from seqinfer.numerics import INF, stream

RULES = {
    "three looks": Looks((1.0, 2.0, 3.5), (-2.5, -2.8, -INF), (2.0, 2.6, INF)),
    "one-sided": Looks((0.5, 2.0, 2.02), (-INF,) * 3, (1.5, 2.7, INF)),
    "fifty looks": Looks.of(np.arange(1, 51) / 20, np.full(50, -INF), np.full(50, 3.0)),
    "many looks": Looks.of(np.arange(1, 301) / 100, np.full(300, -1.0), np.full(300, 1.2)),
    "horizontal": Lines(-1.2, 1.2),
    "truncated": Lines(-2.0, 1.5, limit=2.0),
    "sprt": Lines(-1.5, 2.0, 0.3, 0.3),
    "triangle": Lines(-2.0, 2.0, 0.75, 0.25),
    "diverging": Lines(-1.0, 1.0, -0.3, 0.4, 3.0),
}
DRAWS = 60_000


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
@pytest.mark.parametrize("effect", [0.0, 0.8])
@pytest.mark.slow
def test_exact_law_matches_plain_simulation(rule, effect):
    law = rule.exact()
    score, information, piece = rule.simulate(np.full(DRAWS, effect), stream(1))
    masses = np.exp(law.log_mass(effect, law.pieces.start, law.pieces.end))
    assert masses.sum() == approx(1, abs=1e-9)
    # Kolmogorov's bound at level 0.001.
    bound = 1.95 / math.sqrt(DRAWS)
    assert np.abs(masses.cumsum() - np.bincount(piece, minlength=len(masses)).cumsum() / DRAWS).max() < bound
    statistics = (DiscreteMixture(0.1, (-0.7,)), TwoPoint(0, 1.0), NormalMixture(0.1, 2.0), NormalMixture(0, 1, 0.5, 1))
    for statistic in statistics:
        values = statistic(score, information)
        for threshold in np.quantile(values, [0.3, 0.9]):
            assert math.exp(law.tail(statistic)(effect, threshold)) == approx((values >= threshold).mean(), abs=bound)
    assert expected_information(law, effect) == approx(information.mean(), abs=4 * information.std() / math.sqrt(DRAWS))


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_reweighted_sample_matches_exact_law(rule):
    exact, sample = rule.exact(), StoppingSample(rule, Mixture.covering(0.0, 0.6, []), DRAWS, 1, 0)
    for effect in (-0.5, 1.0):
        # Reweighting keeps at least a quarter of the draws' worth, so this is 4 standard errors.
        assert envelope(sample, 0.0, effect, 0.05) == approx(envelope(exact, 0.0, effect, 0.05), abs=0.016)


@pytest.mark.parametrize("time", [0.02, 0.057186, 0.3, 2.0])
def test_image_series_matches_eigenfunction_series(time):
    odd = 2 * np.arange(400) + 1
    survival = 4 / np.pi * ((-1) ** np.arange(400) / odd * np.exp(-(odd**2) * np.pi**2 * time / (8 * 0.536**2))).sum()
    upper = math.exp(Lines(-0.536, 0.536).exact().log_stagewise(0.0, Stop(0.536, time, side=1), 1))
    assert 2 * upper == approx(1 - survival, abs=1e-13)


def test_sprt_without_overshoot_has_walds_error_rates():
    law = Lines(math.log(0.1 / 0.95), math.log(0.9 / 0.05), 0.5, 0.5).exact()
    crossing = [math.exp(law.log_mass(effect, law.pieces.start, law.pieces.end)[2]) for effect in (0.0, 1.0)]
    assert crossing == approx([0.05, 0.9], abs=1e-10)


@pytest.mark.parametrize(("effect", "z"), [(0.0, 2.1), (0.3, -1.0), (0.0, 12.0), (-1.5, 3.0)])
def test_quadrature_matches_adaptive_integration_far_into_the_tail(effect, z):
    def density(x):
        return stats.norm.pdf(x, 50 * effect, 50**0.5) * stats.norm.sf(10 * z - x, 50 * effect, 50**0.5)

    law = Looks((50.0, 100.0), (-20.0, -INF), (20.0, INF)).exact(z / 10)
    mass = law.log_mass(effect, np.array([0, 10 * z, 0]), np.array([0, INF, 0]))[1]
    assert math.exp(mass) == approx(integrate.quad(density, -20, 20, epsabs=0, epsrel=1e-12)[0], rel=1e-9, abs=0)


def test_the_law_is_the_same_in_any_unit_of_information():
    def z(unit):
        rule = Looks.of_z(unit * np.array([1.0, 2, 3]), np.array([-INF] * 3), np.array([3, 2.5, INF]))
        stop = Stop(-1.5 * math.sqrt(3 * unit), 3 * unit, 2)
        return rule.exact().stagewise_z(-3.5 / math.sqrt(unit), stop)

    assert z(1e-6) == approx(z(1)) == approx(z(1e6))

"""Intervals that invert the score test, against the textbook intervals that they are at a single look."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import brief, drawn, looks, one_look, reported, stages
from pytest import approx
from scipy import optimize, stats

import seqinfer
from benchmarks.broken import stopping

Z = stats.norm.isf(0.025)
RISK_RATIO = {"type": "binary", "measure": "ratio"}


def koopman(events, size, ratio):
    """Pearson's chi-square at the most likely risks that have this ratio."""

    def minus_log_likelihood(risk):
        return -stats.binom.logpmf(events, size, [risk, ratio * risk]).sum()

    risk = optimize.minimize_scalar(minus_log_likelihood, bounds=(1e-6, 0.1), options={"xatol": 1e-12}).x
    expected = size * np.array([risk, ratio * risk])
    return ((events - expected) ** 2 / (expected * (1 - expected / size))).sum()


def test_a_large_risk_ratio_gets_koopmans_interval_and_keeps_its_p_value():
    events = np.array([162, 8])
    result = seqinfer.analyze(looks([36_000], outcome=RISK_RATIO), stages(n=[18_000] * 2, events=events))
    ends = [result.effect.lower, result.effect.upper]
    assert [koopman(events, 18_000, end) for end in ends] == approx([Z**2] * 2, rel=1e-4)
    assert result.statistic.z**2 == approx(koopman(events, 18_000, 1), rel=1e-6)
    assert [result.looks[0].repeated_lower, result.looks[0].repeated_upper] == approx(ends, rel=1e-4)


def test_no_events_on_treatment_gives_a_ratio_of_zero():
    effect = brief(looks([2000], outcome=RISK_RATIO), stages(n=[1000] * 2, events=[30, 0])).effect
    assert (effect.estimate, effect.lower) == (0, 0)
    assert koopman(np.array([30, 0]), 1000, effect.upper) == approx(Z**2, rel=1e-4)


def test_a_mild_ratio_keeps_the_interval_with_a_fixed_variance():
    result = brief(looks([2000], outcome=RISK_RATIO), stages(n=[1000] * 2, events=[200, 240]))
    half = Z / math.sqrt(result.statistic.information)
    assert [result.effect.lower, result.effect.upper] == approx(1.2 * np.exp([-half, half]))


def test_one_large_binary_sample_gets_wilsons_interval():
    data = pd.DataFrame({"n": [400], "events": [200]})
    effect = brief(looks([400], outcome={"type": "binary"}, design={"margin": 0.2}, data={}), data).effect
    assert [effect.lower, effect.upper] == approx(stats.binomtest(200, 400).proportion_ci(method="wilson"), abs=1e-6)


def test_a_large_hazard_ratio_inverts_the_partial_likelihood_score():
    rows = drawn(stopping.Survival(150, 0.25, (0.75,))).drop(columns="entry").sort_values("time")
    effect = one_look(rows, {"type": "survival"}, design={"allocation": 0.75}).effect
    treated = (rows.arm == "treatment").to_numpy()

    def z(ratio):
        weight = np.where(treated, ratio, 1.0)
        share = (weight * treated)[::-1].cumsum()[::-1] / weight[::-1].cumsum()[::-1]
        return (treated - share).sum() / math.sqrt((share * (1 - share)).sum())

    assert [z(effect.lower), z(effect.estimate), z(effect.upper)] == approx([Z, 0, -Z], abs=1e-3)


@pytest.mark.parametrize(("z", "allocation", "warned"), [(-5, 0.5, True), (-2.5, 0.5, False), (-2.5, 0.75, True)])
def test_a_large_hazard_ratio_from_z_and_events_is_warned_of(z, allocation, warned):
    design = looks([100], outcome={"type": "survival"}, design={"allocation": allocation})
    result = brief(design, reported([z]).drop(columns="information").assign(events=100))
    assert any("z and events" in warning for warning in result.warnings) == warned

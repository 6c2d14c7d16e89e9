import math

import pytest
from helpers import brief, check, drawn, looks, one_look, stages
from pytest import approx
from scipy import stats

from benchmarks.broken import stopping

COUNT = {"type": "count", "measure": "ratio"}


@pytest.mark.parametrize("layout", ["rows", "summaries"])
def test_overdispersed_counts_get_the_quasi_poisson_score_test(layout):
    rows = drawn(stopping.Trial(stopping.counts(2, 2, 1.3), 200)).assign(stage=1)
    means = rows.groupby("arm").outcome.transform("mean")
    dispersion = ((rows.outcome - means) ** 2 / means).sum() / 198
    control, treated = rows.groupby("arm").outcome.sum()
    t = (treated - control) / math.sqrt(dispersion * (control + treated))
    result = brief(looks([200], outcome=COUNT), rows if layout == "rows" else stopping.summaries(rows, "stage"))
    assert (result.p_value, check(result, "dispersion").status) == (approx(2 * stats.t.sf(abs(t), 198)), "failed")
    assert result.effect.estimate == approx(treated / control, rel=1e-4)


def test_mild_dispersion_changes_the_test_only_if_a_rejection_needs_the_poisson_variance():
    def analysed(treated):
        sds = [math.sqrt(1.2 * mean) for mean in (2, treated)]
        return brief(looks([120], outcome=COUNT), stages(n=[60, 60], mean=[2, treated], sd=sds))

    assert analysed(3).p_value == approx(2 * stats.norm.sf(60 / math.sqrt(300)))
    assert not analysed(3).warnings
    assert (analysed(2.55).decision, check(analysed(2.55), "dispersion").status) == ("do-not-reject", "doubtful")


def test_a_rejection_from_totals_says_what_dispersion_would_undo_it():
    def analysed(treated):
        return brief(looks([120], outcome=COUNT), stages(n=[60, 60], events=[120, treated]))

    assert (check(analysed(130), "dispersion").status, analysed(130).warnings) == ("not-checked", ())
    assert analysed(168).caveat == "The rejection rests on the Poisson variance."
    assert f"{48**2 / 288 / 1.96**2:.1f} times" in analysed(168).warnings[0]
    assert (analysed(300).decision, analysed(300).caveat) == ("reject", None)


def test_waiting_times_that_are_not_exponential_and_a_wrong_known_sd():
    times = drawn(stopping.Trial(stopping.gamma((1.6, 1.6)), 400)).drop(columns="stage")
    assert one_look(times, {"type": "exponential"}).calibration.variance == "quasi-likelihood"
    wide = drawn(stopping.Trial(stopping.normal((1.4, 1.4), effect=0.5), 400)).drop(columns="stage")
    assert one_look(wide, {"sd": 1}).caveat == "The rejection rests on outcome.sd."
    assert not one_look(wide, {"sd": 1.4}).warnings

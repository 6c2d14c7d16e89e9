import numpy as np
import pandas as pd
import pytest
from helpers import brief, check, drawn, looks, stages, units
from pytest import approx

from benchmarks.broken import stopping

VISITS = looks((600, 1200), outcome={"type": "binary"})


@pytest.mark.parametrize("name", ["user_id", "UserID", "USUBJID", "patient", "school_id"])
@pytest.mark.parametrize("source", ["frame", "file"])
def test_an_id_that_repeats_is_named(name, source, folder):
    rows = (
        drawn(stopping.RepeatVisitors(300, named=True)).rename(columns={"user_id": name}).sample(frac=1, random_state=1)
    )
    rows[name] = "u" + rows[name].astype(str)
    rows.to_csv("rows.csv", index=False)
    found = check(brief(VISITS, rows if source == "frame" else "rows.csv"), "independence")
    assert (found.status, name in found.detail, "300 values" in found.detail) == ("failed", True, True)


def test_ids_of_other_things_draw_no_warning():
    rows = units()
    others = {
        "site_id": np.arange(400) // 20,
        "variant_id": np.arange(400) % 2,
        "test_id": 7,
        "user_id": np.arange(400),
    }
    result = brief(looks(), rows.assign(**others))
    assert (result.warnings, "user_id" in check(result, "independence").detail) == ((), True)


def test_alike_neighbours_are_seen_without_an_id():
    assert check(brief(VISITS, drawn(stopping.RepeatVisitors(300, named=False))), "independence").status == "doubtful"
    drifting = drawn(stopping.Trial(stopping.normal(rise=2), 4000))
    assert check(brief(looks((2000, 4000)), drifting), "independence").status == "passed"


def test_cumulative_lines_stand_as_given_where_a_mean_moves_with_no_new_units():
    data = stages(n=[2000, 2000, 2000, 2004], mean=[4, 4.1, 5.2, 5.25], sd=[10] * 4)
    result = brief(looks((4000, 4004), data={"arms": ["control", "treatment"], "cumulative": True}), data)
    assert (result.effect.naive, result.arms[0].mean) == approx((0.05, 5.2))
    assert "accrue" in check(result, "independence").detail


@pytest.mark.parametrize("role", ["time", "propensity", "se"])
def test_a_named_column_that_plays_no_part_is_warned_of(role):
    design = looks(data={"arms": ["control", "treatment"], "columns": {role: "extra"}})
    (warning,) = brief(design, units().assign(extra=0.5)).warnings
    assert f"data.columns.{role}" in warning and "'extra'" in warning


def test_one_sample_whose_mean_moves_is_warned_of():
    outcome = np.random.default_rng(0).normal(np.linspace(0, 1, 400))
    assert (
        check(
            brief(looks([200, 400], data={}, design={"margin": 0.25}), pd.DataFrame({"outcome": outcome})),
            "steady baseline",
        ).status
        == "doubtful"
    )

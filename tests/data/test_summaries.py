"""Warehouse summaries give what their rows give."""

import pandas as pd
import pytest
from exports import source
from helpers import TWO_ARMS, brief, headline, looks, refusal, units
from pytest import approx

ROWS = units()
EXPECTED = approx(headline(brief(looks(), ROWS)))
CELLS = (
    ROWS.groupby(["stage", "arm"])
    .outcome.agg(n="size", mean="mean", variance="var", sum="sum", sum_squares=lambda values: (values**2).sum())
    .reset_index()
)


def design(columns=None, outcome=None, **data):
    return looks(data=TWO_ARMS | {"columns": columns or {}} | data, outcome=outcome or {})


@pytest.mark.parametrize("figures", [["mean", "variance"], ["sum", "sum_squares"], ["sum", "variance"]], ids=str)
def test_other_figures_and_one_column_an_arm(figures):
    cells = CELLS[["stage", "arm", "n", *figures]]
    assert headline(brief(design(), source(cells))) == EXPECTED
    wide = cells.pivot(index="stage", columns="arm")
    wide.columns = [f"{arm} {figure}" for figure, arm in wide.columns]
    columns = {figure: [f"control {figure}", f"treatment {figure}"] for figure in ("n", *figures)}
    assert headline(brief(design(columns), source(wide.reset_index()))) == EXPECTED


def test_cumulative_sums_and_a_binary_sum():
    running = CELLS[["stage", "arm"]].join(CELLS.groupby("arm")[["n", "sum", "sum_squares"]].cumsum())
    assert headline(brief(design(cumulative=True), running)) == EXPECTED
    binary, rows = design(outcome={"type": "binary"}), ROWS.assign(outcome=(ROWS.outcome > 5) * 1)
    sums = rows.groupby(["stage", "arm"]).outcome.agg(n="size", sum="sum").reset_index()
    assert headline(brief(binary, sums)) == approx(headline(brief(binary, rows)))


def test_impossible_or_lost_sums_of_squares_are_refused():
    sums = CELLS[["stage", "arm", "n", "sum", "sum_squares"]]
    assert "less than sum^2 / n" in refusal(design(), sums.assign(sum_squares=99 * CELLS.variance))
    huge = sums.assign(sum=100 * (1e9 + CELLS["mean"]), sum_squares=100 * (1e9 + CELLS["mean"]) ** 2 + 99)
    assert "rounding has taken" in refusal(design(), huge)


def test_a_fault_in_a_wide_file_names_its_line():
    wide = pd.DataFrame({"stage": [1, 2], "na": 100, "nb": [100, -1], "ma": 5, "mb": 5.2, "sd": 1})
    columns = {"n": ["na", "nb"], "mean": ["ma", "mb"]}
    assert "line 3, column 'na / nb': '-1'" in refusal(design(columns), source(wide))
    assert "3 columns for 2 arms" in refusal(design({"n": ["a", "b", "c"]}), wide)

"""Time-to-event files as ADaM, SAS and warehouses write them."""

import numpy as np
import pandas as pd
import pytest
from exports import ADAM_COLUMNS, adam, adam_design, log_rank, source
from helpers import brief, command, looks, refusal, save
from pytest import approx

import seqinfer
from seqinfer.data import dates

ROWS = adam()
EVENT_DATES = sorted(ROWS.ADT[ROWS.CNSR == 0])
CUTOFFS = [str(EVENT_DATES[29]), "2022-12-31"]


def z_at_each_look(design, rows):
    return [look.z for look in seqinfer.analyze(design, source(rows)).looks]


def z_at(cutoff):
    rows = ROWS[cutoff >= ROWS.STARTDT]
    days = np.array([(min(end, cutoff) - start).days + 1 for start, end in zip(rows.STARTDT, rows.ADT, strict=True)])
    return log_rank(days, ((rows.CNSR == 0) & (cutoff >= rows.ADT)).to_numpy(), (rows.TRTP == "Drug").to_numpy())


def test_an_event_on_the_cutoff_date_counts_and_every_censoring_code_is_censored():
    assert set(ROWS.CNSR) == {0, 1, 2}
    expected = approx([z_at(EVENT_DATES[29]), z_at(ROWS.ADT.max())])
    assert z_at_each_look(adam_design(CUTOFFS, {"end": "ADT"}), ROWS) == expected
    without_time = z_at_each_look(adam_design(CUTOFFS, {"end": "ADT", "time": None}), ROWS.drop(columns="AVAL"))
    assert without_time == expected


def test_a_censoring_flag_is_not_taken_for_the_event():
    assert "outcome.event: 0" in refusal(adam_design(event=None), ROWS)
    flags = ROWS.assign(censored=(ROWS.CNSR > 0) * 1, cens=(ROWS.CNSR == 0) * 1)
    assert "outcome.event" in refusal(adam_design(columns={"event": "censored"}, event=None), flags)
    assert "named for censoring" in brief(adam_design(columns={"event": "cens"}, event=None), flags).warnings[0]


@pytest.mark.parametrize("unit", ["weeks", "months", "years"])
def test_time_in_another_unit(unit):
    expected = approx(z_at_each_look(adam_design(), ROWS))
    rows = ROWS.assign(AVAL=(ROWS.AVAL / dates.DAYS_IN[unit]).round(4))
    assert z_at_each_look(adam_design(time_unit=unit), rows) == expected
    assert z_at_each_look(adam_design(), rows.assign(AVALU=unit.upper())) == expected
    assert "time_unit" in refusal(adam_design(time_unit="days"), rows.assign(AVALU=unit))
    assert "time_unit" in refusal(adam_design(columns={"end": "ADT"}), rows)
    assert "time_unit" in refusal(
        adam_design(columns={"time": f"pfs_{unit}"}), rows.rename(columns={"AVAL": f"pfs_{unit}"})
    )
    if unit != "weeks":
        assert "time_unit" in brief(adam_design(), rows).warnings[0]


def test_entry_in_seconds_is_refused():
    seconds = ROWS.assign(STARTDT=[day.toordinal() * 86_400 for day in ROWS.STARTDT])
    assert "seconds" in refusal(adam_design(), seconds)


@pytest.mark.parametrize(
    "form",
    [
        "%d%b%Y",
        "%d%b%Y:00:00:00",
        "%d%b%y:23:30:00.000",
        "%d%b%Y 13:45:00",
        "%Y-%m-%dT00:00:00+01:00",
        "%Y-%m-%dT23:30:00-05:00",
        "%Y-%m-%d 09:00:00.123456789 UTC",
        "%Y-%m-%d 09:00:00.000 +0900",
        "%Y-%m-%d 22:00:00 America/New_York",
        "%d-%b-%y 01.45.00.000000 PM",
        "%m/%d/%Y 3:04:05.123 PM",
    ],
)
def test_timestamps_keep_the_date_that_they_show(form):
    rows = ROWS.assign(STARTDT=[day.strftime(form) for day in ROWS.STARTDT])
    assert z_at_each_look(adam_design(CUTOFFS), rows) == approx(z_at_each_look(adam_design(CUTOFFS), ROWS))


def test_order_of_arrival_follows_the_instant_and_not_the_clock():
    texts = ["2026-01-01 09:00:00 +0900", "2026-01-01T01:00:00Z", "31DEC2025:21:00:00-05:00"]
    assert np.diff(dates.readings(texts, None)[0]) * 24 == approx([1, 1])


def test_times_that_differ_by_rounding_error_tie():
    rng = np.random.default_rng(1)
    start, days = rng.random(200), rng.integers(1, 9, 200)
    rows = pd.DataFrame({"arm": ["control", "treatment"] * 100, "time": (start + days / 10) - start, "event": 1})
    assert rows.time.nunique() > 8
    expected = log_rank(days, np.ones(200, bool), (rows.arm == "treatment").to_numpy())
    assert brief(looks([200], outcome={"type": "survival"}), rows).statistic.z == approx(expected)


def test_lists_choose_a_parameter_and_two_arms_and_cross_the_strata():
    rows = ROWS.assign(SEX=["F", "F", "M", "M"] * 30, SITE=np.arange(120) // 4 % 3)
    more = pd.concat([rows, rows[:9].assign(TRTP="Low", USUBJID=list("abcdefghi")), rows.assign(PARAMCD="OS")])
    where = {"where": {"PARAMCD": "PFS", "TRTP": ["Placebo", "Drug"]}}
    expected = z_at_each_look(
        adam_design(columns={"stratum": "BOTH"}), rows.assign(BOTH=rows.SEX + rows.SITE.astype(str))
    )
    assert z_at_each_look(adam_design(columns={"stratum": ["SEX", "SITE"]}, data=where), more) == approx(expected)
    assert expected != approx(z_at_each_look(adam_design(), rows))
    assert "'Drgu'" in refusal(adam_design(data={"where": {"TRTP": ["Placebo", "Drgu"]}}), more)


def test_follow_up_past_the_last_event_is_accounted_for():
    design = adam_design() | {"design": {"type": "group-sequential", "looks": [len(EVENT_DATES)]}}
    assert f"z is {z_at(ROWS.ADT.max()):.3f}" in brief(design, ROWS).protocol.deviations[0]


def test_a_simulated_trial_is_written_as_the_design_reads_it(folder):
    design = save(
        "d.yaml", adam_design(columns={"end": "ADT"}, data={"where": {"TRTP": ["Placebo", "Drug"]}}, time_unit="months")
    )
    command("simulate", design, "--effect", 1, "--write-trial", "t.csv")
    assert set(pd.read_csv("t.csv")) == {*ADAM_COLUMNS.values(), "ADT"}
    assert brief(design, "t.csv").decision


def test_check_names_the_event_the_unit_and_the_looks(folder):
    ROWS.to_csv("t.csv", index=False)
    said = " ".join(command("check", save("d.yaml", adam_design(CUTOFFS)), "t.csv").stdout.split())
    expected = ["An event is 0 in 'CNSR'", "Time is in days", "Looks: the dates in design.cutoffs"]
    assert [words for words in expected if words not in said] == []

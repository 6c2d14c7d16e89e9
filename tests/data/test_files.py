"""Data files as people save them: the same answer, or a message that names the cause."""

import gzip
import io
import struct
import sys

import numpy as np
import pandas as pd
import pytest
from exports import source
from helpers import TWO_ARMS, brief, command, headline, horizontal, looks, refusal, save, simulated, two_looks, units
from pytest import approx

from seqinfer.data.files import read_sheet
from seqinfer.data.load import schema_of
from seqinfer.spec.load import load_design

ROWS = units()
CLEAN = ROWS.to_csv(index=False, lineterminator="\n")
EXPECTED = headline(brief(two_looks(), ROWS))


def csv(frame=ROWS, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def staged(first, second):
    return csv(ROWS.assign(stage=ROWS.stage.map({1: first, 2: second}))[::-1])


def with_line(number, text, content=CLEAN):
    lines = content.split("\n")
    lines[number - 1] = text
    return "\n".join(lines)


def written(method, frame=ROWS, **options):
    buffer = io.BytesIO()
    getattr(frame, method)(buffer, **options)
    return buffer.getvalue()


def with_data(**keys):
    return two_looks(data=TWO_ARMS | keys)


@pytest.fixture(params=["in one piece", "in many pieces"])
def reader(request, monkeypatch):
    if request.param == "in many pieces":
        monkeypatch.setattr("seqinfer.data.scan._PIECE", 97)
        monkeypatch.setattr("seqinfer.data.cutting._BLOCK", 1000)


ORDINARY = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": csv(ROWS.assign(site="Li\u00e8ge")).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "thousands": csv(ROWS.assign(outcome=[f"{value + 1000:,.4f}" for value in ROWS.outcome])),
    "european thousands": csv(
        ROWS.assign(outcome=[f"1.00{value:.4f}".replace(".", ",").replace(",", ".", 1) for value in ROWS.outcome]),
        sep=";",
    ),
    "titles and empty rows": "Results by arm, final\n\n,,\n"
    + CLEAN.replace("\n", "\n\n", 150).replace("2\n", "2\n,,\n", 3),
    "separator hint": "sep=;\n" + csv(sep=";"),
    "r row names": csv(index=True),
    "r write.table": csv(ROWS.set_axis(range(1, 401)), index=True, index_label=False, sep=" ", quoting=2),
    "case and spaces": CLEAN.replace("arm,outcome", " ARM , Outcome").replace("control", "Control\u00a0"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "note over two lines": csv(ROWS.assign(note=["seen\nagain", *[""] * 399])),
    "note whose lines hold commas": csv(ROWS.assign(note=["seen, at, the, clinic\nand, then, at, home", *[""] * 399])),
    "very long note": csv(ROWS.assign(note=["long " * 1_000_000, *[""] * 399])),
    "inches": csv(ROWS.assign(height="x")).replace(",x", ",5'11\""),
    "spaces before quotes": csv(ROWS.assign(note="a, b")).replace(',"', ', "'),
    "aligned with spaces": ROWS.to_string(index=False),
    "quoted cell that starts with #": csv(ROWS.assign(room="# 12")[["room", *ROWS]], quoting=2),
    "last state is SD": csv(ROWS.assign(state=[*["NY", "TX", "CA"] * 133, "SD"])[["state", *ROWS]]),
    "stage words": staged("Week 2", "Week 10"),
    "interim and final": staged("interim", "Final"),
    "stage dates": staged("2025-12-01", "2026-02-01"),
    "month and year": staged("12.2025", "01.2026"),
    "negative weeks": staged("Week -2", "Week -1"),
    "stage in exponent form": staged("1e+00", "2e+00"),
    "ids that are one number": csv(ROWS.assign(id=[f"1.{unit}" for unit in range(1, 401)])),
    "title that names a column": "Outcome,walk\n" + CLEAN,
    "thousands points": csv(
        ROWS.assign(outcome=[f"{value * 1e4:,.0f}".replace(",", ".") for value in ROWS.outcome], weight="70,5"),
        sep="\t",
    ),
    "day first": staged("25/12/2025", "03/02/2026"),
    "month names": staged("1 Dec 2025", "2 Feb 2026"),
    "order column": csv(ROWS.assign(order=range(400)).drop(columns="stage").sort_values("outcome")),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("name", ORDINARY)
@pytest.mark.slow
def test_ordinary_file_gives_the_same_answer(name, reader):
    scale = 1e4 if name == "thousands points" else 1
    p_value, *effects = headline(brief(two_looks(outcome={"sd": scale}), source(ORDINARY[name])))
    assert [p_value, *np.divide(effects, scale)] == approx(EXPECTED, rel=1e-6)


def sas_transport(frame):
    """A version 5 transport file of numeric columns, after SAS's record layout TS-140."""

    def header(kind, digits="0" * 30):
        return f"HEADER RECORD*******{kind:8}HEADER RECORD!!!!!!!{digits}  ".encode()

    def padded(content):
        return content + b" " * (-len(content) % 80)

    def ibm(value):
        exponent = int(np.floor(np.log2(value) / 4)) + 1 if value else -64
        return bytes([exponent + 64]) + int(value / 16.0**exponent * 2**56).to_bytes(7, "big")

    stamp = "01JAN26:00:00:00"
    names = [
        struct.pack(
            ">hhhh8s40s8shhh2s8shhl52s",
            1,
            0,
            8,
            i + 1,
            name.upper().ljust(8).encode(),
            b"",
            b"",
            0,
            0,
            0,
            b"",
            b"",
            0,
            0,
            8 * i,
            b"",
        )
        for i, name in enumerate(frame)
    ]
    return b"".join(
        [
            header("LIBRARY") + f"{'SAS     SAS     SASLIB  9.4':64}{stamp}{stamp:80}".encode(),
            header("MEMBER", "000000000000000001600000000140") + header("DSCRPTR"),
            f"{'SAS     TRIAL   SASDATA 9.4':64}{stamp}{stamp:80}".encode(),
            header("NAMESTR", f"{len(names):010}" + "0" * 20) + padded(b"".join(names)),
            header("OBS") + padded(b"".join(map(ibm, frame.to_numpy(float).ravel()))),
        ]
    )


def test_binary_formats():
    labelled = ROWS.assign(arm=pd.Categorical(ROWS.arm))
    files = [
        written("to_excel", index=False, startrow=2),
        written("to_parquet"),
        written("to_stata", labelled, write_index=False),
    ]
    assert [headline(brief(two_looks(), source(content))) for content in files] == [approx(EXPECTED)] * 3
    for content in (files[2], sas_transport(ROWS.assign(arm=(ROWS.arm == "treatment").astype(int)))):
        assert headline(brief(with_data(arms=[0, 1]), source(content))) == approx(EXPECTED)
    assert all("cannot be read as" in refusal(two_looks(), source(content[:300])) for content in files)


def test_missing_library_says_how_to_install_it(monkeypatch):
    content = written("to_excel")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install '.[formats]'" in refusal(two_looks(), source(content))


@pytest.mark.parametrize(
    ("no", "yes", "event"),
    [
        ("No", "YES", None),
        ("false", "True", None),
        ("0.0", "1.0", None),
        ("alive", "Dead", "dead"),
        ("1", "2", "2"),
        ("-", "+", "+"),
    ],
)
def test_binary_spellings(no, yes, event, reader):
    expected = brief(two_looks(outcome={"type": "binary"}), ROWS.assign(outcome=(ROWS.outcome > 5).astype(int)))
    spelt = source(csv(ROWS.assign(outcome=np.where(ROWS.outcome > 5, yes, no))))
    assert headline(brief(two_looks(outcome={"type": "binary", "event": event}), spelt)) == headline(expected)


GROUPS = "stage,arm,n,mean,sd\n1,control,100,5,1\n1,treatment,100,5.1,1\n2,control,100,5,1\n2,treatment,100,5.2,1\n"
BAD = [
    (with_line(12, "control,,1"), ["line 12", "missing", "missing: drop"]),
    (with_line(12, "NA,NA,NA"), ["line 12", "missing"]),
    ("Title\n\n" + with_line(312, "control,NA,2"), ["line 314", "missing"]),
    (with_line(312, "control,see note,2"), ["line 312", "'see note'", "'outcome'"]),
    (with_line(312, "control,inf,2"), ["line 312", "finite"]),
    (with_line(312, "control,4,96,2"), ["line 312", "4 cells"]),
    (with_line(312, 'control,"4,96",2'), ["line 312", "decimal point"]),
    (with_line(312, 'control,"4.96,2'), ["line 312", "quote"]),
    (with_line(312, 'control,4.9,2,"call back', csv(ROWS.assign(note=""))), ["line 312", "opens here"]),
    (with_line(312, 'control,4.9,2,"a', csv(ROWS.assign(note=[*[""] * 399, "b, c"]))), ["line 312", "runs over"]),
    (with_line(312, 'control,"4,96",2', csv(float_format="%.3f")), ["line 312", "'4,96'"]),
    (with_line(312, 'control,"4,960",2'), ["line 312", "'4,960' is ambiguous"]),
    (with_line(312, "arm,outcome,stage"), ["line 312", "repeats the header"]),
    (
        csv(ROWS.assign(site=["x", "y"] * 200)[["site", *ROWS]]) + f"Mean,control,{ROWS.outcome[::2].mean():.2f},2\n",
        ["line 402", "'Mean'"],
    ),
    (with_line(312, "treatmnet,4.9,2"), ["line 312", "Did you mean 'treatment'"]),
    (with_line(312, "control,4.9,"), ["line 312", "missing stage"]),
    (CLEAN + "Total,2040.1,\n", ["line 402", "totals row"]),
    (csv(ROWS.assign(id=[7, *range(1, 400)])), ["lines 2, 9", "repeated unit id"]),
    (csv(ROWS.assign(Outcome=1)), ["duplicate column"]),
    (CLEAN.replace("outcome", "score"), ["'score'", "columns: {outcome"]),
    (staged("01/02/2026", "02/01/2026"), ["data.date_order"]),
    (staged("spring", "autumn"), ["data.stages"]),
    (csv(ROWS.assign(outcome=[f"{value:.3f}" for value in ROWS.outcome]), sep=";"), ["ambiguous", "data.decimal"]),
    (
        GROUPS.replace("2,control,100", "2,control,200").replace("2,treatment,100", "2,treatment,200"),
        ["cumulative: true"],
    ),
    (GROUPS + "2,control,100,5,1\n", ["lines 4, 6", "same stage and arm"]),
    (GROUPS.replace("100,5.2", "-1,5.2"), ["line 5", "not a count"]),
    ("stage,z,information\n1,1,50\n2,2,40\n", ["line 3", "information"]),
    (with_line(312, "control,4,96,2,", csv(ROWS.assign(note=""))), ["line 312", "5 cells"]),
    (with_line(312, "control,2,4,96,", csv(ROWS[["arm", "stage", "outcome"]].assign(note=""))), ["line 312", "cells"]),
    (
        with_line(
            5,
            'treatment,",5,1',
            with_line(4, 'control,",5,1', csv(ROWS.assign(note="")[["arm", "note", "outcome", "stage"]])),
        ),
        ["line 4", "quote"],
    ),
    (csv(ROWS.assign(order=[1, 2] * 200)), ["is repeated", "data.columns.order"]),
    (csv(ROWS.assign(stage=np.where(ROWS.stage == 1, "15.01", "01.02"))), ["data.stages"]),
    (
        csv(ROWS.assign(site="x")[["site", "arm", "outcome", "stage"]]) + "Mean,control,5.1,2\n",
        ["line 402", "totals row"],
    ),
    ("arm,outcome,stage\n", ["no lines of data"]),
    ("\n \n", ["empty"]),
    (b"\x89PNG\r\n\x1a\n\0\0\0\r", ["binary data"]),
    (gzip.compress(CLEAN.encode(), mtime=0)[:-20], ["damaged gzip"]),
    ("arm,outcome" + ",x" * 20_000 + "\n", ["10,000 columns"]),
]


@pytest.mark.parametrize(("content", "said"), BAD, ids=[" ".join(said) for _, said in BAD])
def test_bad_file_names_the_place_and_the_cause(content, said, reader):
    message = refusal(two_looks(), source(content))
    assert [words for words in ["t.csv", *said] if words not in message] == [], message


def test_plain_numbers_are_converted_in_bulk():
    for name in (
        "crlf",
        "decimal commas",
        "r row names",
        "stage words",
        "titles and empty rows",
        "trailing separators",
    ):
        sheet = read_sheet(source(ORDINARY[name]), schema_of(load_design(two_looks()).spec))
        assert next(column for column in sheet.columns if column.name == "outcome").is_numeric, name


def test_options_settle_what_is_ambiguous():
    assert headline(brief(with_data(date_order="month-first"), source(staged("01/02/2026", "02/01/2026")))) == approx(
        EXPECTED
    )
    assert headline(brief(with_data(stages=["spring", "autumn"]), source(staged("spring", "autumn")))) == approx(
        EXPECTED
    )
    cyrillic = source(CLEAN.replace("control", "\u0444\u043e\u043d").encode("cp1251"))
    assert "data.encoding" in refusal(with_data(arms=["\u0444\u043e\u043d", "treatment"]), cyrillic)
    assert headline(brief(with_data(arms=["\u0444\u043e\u043d", "treatment"], encoding="cp1251"), cyrillic)) == approx(
        EXPECTED
    )
    both = pd.concat([ROWS.assign(site="x"), units(seed=1).assign(site="y")])
    assert headline(brief(with_data(where={"site": "x"}), both)) == approx(EXPECTED)


def test_entry_dates_in_other_forms():
    design = looks([40, 80], outcome={"type": "survival"}, data=TWO_ARMS | {"missing": "drop"})
    data = simulated(design, 1.0)
    compact = data.assign(entry=data.entry.str.replace("-", ""))
    gap = compact.assign(entry=compact.entry.mask(data.index == 50))
    assert headline(brief(design, source(csv(gap)))) == headline(brief(design, data.drop(50)))
    assert "line 52" in refusal(design, source(csv(gap.fillna("20200231"))))
    assert "data.date_order" in refusal(design, data.assign(entry=data.entry.str[2:]))


def test_sas_record_that_ends_in_blanks_is_kept():
    frame = ROWS.assign(arm=(ROWS.arm == "treatment").astype(int), note=0.0)
    content = sas_transport(frame)
    assert brief(with_data(arms=[0, 1]), source(content[:-8] + b" " * 8)).statistic.n == 400


def test_stage_of_a_disease():
    rows = ROWS.assign(stage=np.random.default_rng(0).choice([3, 4], 400, p=[0.4, 0.6]))
    assert "data.columns.stage to null" in brief(two_looks(), rows).warnings[0]
    by_order = brief(with_data(columns={"stage": None}), rows)
    assert (headline(by_order), by_order.warnings) == (EXPECTED, ())
    assert by_order.provenance.analysis_sha256 != brief(two_looks(), ROWS).provenance.analysis_sha256
    assert brief(two_looks(), ROWS.sample(frac=1, random_state=0)).warnings == ()


@pytest.mark.slow
def test_a_lock_keeps_that_there_is_no_stage_column(folder):
    ROWS.to_csv("t.csv", index=False)
    command("lock", save("none.yaml", with_data(columns={"stage": None})), "-o", "d.lock")
    command("analyze", "none.yaml", "t.csv", "--lock", "d.lock")
    changed = command("analyze", save("d.yaml", two_looks()), "t.csv", "--lock", "d.lock", exit_code=3)
    assert "data.columns.stage" in changed.stderr


def test_control_is_never_guessed():
    assert "never guessed" in refusal(two_looks(data={}), ROWS)


def test_dropped_rows_are_counted_and_keep_their_place_in_the_order(reader):
    gaps = ROWS.assign(outcome=ROWS.outcome.mask(ROWS.index.isin([0, 2, 301])))
    results = [brief(with_data(missing="drop"), source(csv(frame))) for frame in (gaps, gaps.drop(columns="stage"))]
    assert [result.protocol.dropped for result in results] == [{"control": 2, "treatment": 1}] * 2
    assert headline(results[0]) == headline(results[1]) == headline(brief(two_looks(), gaps.dropna()))


def test_totals_row_of_one_sample_is_caught():
    assert "totals row" in refusal(looks(data={}), pd.DataFrame({"outcome": [*ROWS.outcome, ROWS.outcome.sum()]}))


def test_order_column_drives_the_replay():
    data = simulated(horizontal(), 0.4)
    mixed = data.assign(order=pd.date_range("2026-01-01", periods=len(data), freq="h")).sample(frac=1, random_state=0)
    assert headline(brief(horizontal(), source(csv(mixed)))) == headline(brief(horizontal(), data))


def test_gzip_that_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("seqinfer.limits.DATA_BYTES", 2**20)
    assert "unpacked: larger than the limit" in refusal(two_looks(), source(gzip.compress(b"0" * 2**23)))


def test_check_says_how_the_files_were_read(folder):
    (folder / "t.csv").write_bytes(csv(sep=";", decimal=",").encode("utf-16"))
    said = " ".join(command("check", save("d.yaml", two_looks()), "t.csv").stdout.split())
    expected = [
        "encoding utf-16",
        "separator semicolon",
        "layout rows",
        "outcome from 'outcome'",
        "2 100 100",
        "total 200 200",
    ]
    assert [words for words in expected if words not in said] == []

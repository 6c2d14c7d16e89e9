"""The same trial in each format that a library reads."""

import io
import zipfile

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
import xlwt
from exports import adam, adam_design, source
from helpers import ROOT, TWO_ARMS, brief, headline, refusal, two_looks, units
from pytest import approx

ROWS = adam()
DESIGN = adam_design(["2021-10-01", "2022-12-31"], {"end": "ADT"})
EXPECTED = approx(headline(brief(DESIGN, ROWS)))
STAMPED = ROWS.assign(STARTDT=pd.to_datetime(ROWS.STARTDT).dt.as_unit("ns"))


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("ADTTE")
    for line, cells in enumerate([list(ROWS), *ROWS.to_numpy().tolist()]):
        for place, cell in enumerate(cells):
            sheet.write(
                line, place, cell, xlwt.easyxf(num_format_str="D-MMM-YY" if hasattr(cell, "year") else "General")
            )
    book.save(path)


def write_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("export/adtte.csv", ROWS.to_csv(index=False))
        archive.writestr("__MACOSX/export/._adtte.csv", b"\0")


def write_spss(path):
    coded = ROWS.assign(TRTP=(ROWS.TRTP == "Drug") + 1.0)
    pyreadstat.write_sav(coded, path, variable_value_labels={"TRTP": {1.0: "Placebo", 2.0: "Drug"}})


WRITERS = {
    "transport 5": lambda path: pyreadstat.write_xport(STAMPED, path, file_format_version=5),
    "transport 8": lambda path: pyreadstat.write_xport(STAMPED, path, file_format_version=8),
    "SPSS": write_spss,
    "Stata": lambda path: pyreadstat.write_dta(STAMPED, path),
    "xls": write_xls,
    "zip": write_zip,
    "JSON Lines": lambda path: STAMPED.to_json(path, orient="records", lines=True, date_format="iso"),
    "Parquet": lambda path: STAMPED.assign(STARTDT=STAMPED.STARTDT.dt.tz_localize("+09:00")).to_parquet(path),
    "Parquet folder": lambda path: STAMPED.to_parquet(path, partition_cols=["TRTP"]),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_format_gives_the_same_answer_and_a_cut_copy_is_refused(kind, folder):
    WRITERS[kind]("data")
    assert headline(brief(DESIGN, "data")) == EXPECTED
    if (folder / "data").is_file():
        content = (folder / "data").read_bytes()
        assert "t.csv" in refusal(DESIGN, source(content[:400]))


@pytest.mark.parametrize("kind", ["transport 5", "transport 8", "SPSS"])
def test_a_file_cut_in_the_middle_of_its_rows_is_refused(kind, folder):
    WRITERS[kind]("data")
    assert "t.csv" in refusal(DESIGN, source((folder / "data").read_bytes()[:-1003]))


def test_tables_of_polars_and_arrow():
    table = pyarrow.Table.from_pandas(ROWS)
    assert [headline(brief(DESIGN, each)) for each in (table, polars.from_arrow(table))] == [EXPECTED] * 2
    assert "Collect it first" in refusal(DESIGN, polars.from_arrow(table).lazy())


def test_parts_are_read_in_the_order_of_their_numbers_and_hash_by_content(folder):
    rows = units().drop(columns="stage")
    for name in ("one", "two"):
        (folder / name).mkdir()
        (folder / name / "_SUCCESS").write_text(name)
        for part in range(20):
            rows[20 * part : 20 * part + 20].to_parquet(f"{name}/part-{part}.parquet", index=False)
    one, two = (brief(two_looks(), name) for name in ("one", "two"))
    assert headline(one) == headline(brief(two_looks(), rows))
    assert one.provenance.data_sha256 == two.provenance.data_sha256
    assert "is not Parquet" in refusal(two_looks(), ROOT / "configs")


def test_an_archive_of_several_tables_is_refused():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, "arm,outcome")
    assert "'a.csv', 'b.csv'" in refusal(two_looks(), source(packed.getvalue()))


def test_json_lines_name_the_line_at_fault():
    lines = units().to_json(orient="records", lines=True).splitlines()
    assert "line 3: is not one JSON object" in refusal(two_looks(), source("\n".join([*lines[:2], lines[2][:-1]])))
    gap = "\n".join([lines[0], "", '{"arm": "treatment", "stage": 1}', *lines[2:]])
    assert "line 3: the value in the column 'outcome' is missing" in refusal(two_looks(), source(gap))


def test_single_precision_arm_label():
    rows, packed = units(), io.BytesIO()
    rows.assign(arm=np.where(rows.arm == "control", 0.1, 0.3).astype("float32")).to_stata(packed)
    doses = two_looks(data=TWO_ARMS | {"arms": [0.1, 0.3]})
    assert headline(brief(doses, source(packed.getvalue()))) == headline(brief(two_looks(), rows))

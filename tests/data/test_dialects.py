"""Any table, written in any dialect, reads back the same or is refused by name."""

import csv
import io
from contextlib import suppress
from unittest import mock

import numpy as np
from exports import source
from hypothesis import given, settings
from hypothesis import strategies as st

from seqinfer.data.columns import Schema
from seqinfer.data.files import read_sheet
from seqinfer.data.grid import is_blank
from seqinfer.data.numbers import numbers
from seqinfer.data.records import records
from seqinfer.errors import InputError
from seqinfer.spec.sections import Data, Outcome

SCHEMA = Schema(Data(where={"note": "any"}), Outcome())
NOTES = st.text(st.sampled_from("ab 7,;|\t\"'#\n\\\u00e9\u4e2d"), max_size=12)
VALUES = st.floats(-1e7, 1e7).map(lambda value: round(value, 4))
ROWS = st.lists(st.tuples(st.sampled_from(["control", "new drug", "x,y"]), VALUES, NOTES), min_size=2, max_size=12)
PIECES = st.sampled_from([7, 64, 2**18])


def read(text, piece):
    with mock.patch("seqinfer.data.scan._PIECE", piece), mock.patch("seqinfer.data.cutting._BLOCK", piece):
        sheet = read_sheet(source(text), SCHEMA)
    return sheet, {column.name: column for column in sheet.columns}


@settings(max_examples=400)
@given(
    rows=ROWS,
    separator=st.sampled_from(",;\t| "),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    mark=st.sampled_from(".,"),
    order=st.permutations(range(3)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    piece=PIECES,
)
def test_what_the_csv_module_writes_reads_back(rows, separator, quoting, line_end, mark, order, encoding, piece):
    # Unquoted, these would be a comment, or no cell at all between spaces.
    rows = [
        (arm, value, note if note.strip() and not note.strip().startswith("#") else "a") for arm, value, note in rows
    ]
    cells = [("arm", "outcome", "note"), *((arm, f"{value:.4f}".replace(".", mark), note) for arm, value, note in rows)]
    lines, text = [], io.StringIO()
    for row in cells:
        lines.append(text.getvalue().count("\n") + 1)
        csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=line_end).writerow(
            [row[k] for k in order]
        )
    sheet, columns = read(text.getvalue().encode(encoding), piece)
    arms, values, notes = zip(*rows, strict=True)
    assert list(sheet.lines) == lines[1:]
    assert columns["arm"].as_text().cells.tolist() == list(arms)
    assert columns["note"].as_text().cells.tolist() == [note.lstrip(" ") for note in notes]
    assert numbers(sheet, columns["outcome"], None).tolist() == list(values)


@settings(max_examples=600)
@given(body=st.text(st.sampled_from('ab1 ,,"""\n\n#'), max_size=40), piece=PIECES)
def test_any_text_is_cut_in_bulk_as_it_is_record_by_record(body, piece):
    text = f"arm,note,outcome\n{body}\n"
    try:
        sheet, columns = read(text, piece)
    except InputError as error:
        assert "t.csv, line " in str(error)
        return
    rows = [row for row, _ in records("t.csv", text.encode(), ",")][1:]
    by_line = {row.line: [*row.cells, "", ""] for row in rows}
    for name, place in (("arm", 0), ("note", 1)):
        assert columns[name].as_text().cells.tolist() == [by_line[line][place].lstrip(" ") for line in sheet.lines]
    passed_over = [row for row in rows if row.line not in list(sheet.lines) and not is_blank(row.cells)]
    assert all(row.cells[0].startswith("#") for row in passed_over)
    assert bool(passed_over) == bool(sheet.warnings)


@settings(max_examples=150)
@given(
    scale=st.sampled_from([3, 400]),
    decimals=st.integers(1, 4),
    slip_decimals=st.integers(1, 4),
    place=st.integers(0, 149),
    marks=st.permutations(".,"),
    separator=st.sampled_from(",;\t"),
)
def test_one_cell_with_the_other_decimal_mark_changes_no_value(scale, decimals, slip_decimals, place, marks, separator):
    values = np.random.default_rng(place).uniform(scale / 2, scale, 150).round(decimals)
    values[place] = round(values[place], slip_decimals)
    cells = [f"{value:.{decimals}f}".replace(".", marks[0]) for value in values]
    cells[place] = f"{values[place]:.{slip_decimals}f}".replace(".", marks[1])
    sheet, columns = read(f"arm{separator}outcome\n" + "".join(f'a{separator}"{cell}"\n' for cell in cells), 2**18)
    with suppress(InputError):
        assert numbers(sheet, columns["outcome"], None).tolist() == values.tolist()

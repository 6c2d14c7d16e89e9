"""Excel workbooks, new and old."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from seqinfer import limits
from seqinfer.data.columns import Schema
from seqinfer.data.formats.frames import text_of
from seqinfer.data.grid import HEAD_ROWS, Row, find_header, sheet_of_rows
from seqinfer.data.sheet import Sheet
from seqinfer.errors import InputError, listing, quote, require
from seqinfer.labels import label_key
from seqinfer.source import Source, too_large


@dataclass(frozen=True)
class _Worksheet:
    title: str
    is_visible: bool
    values: Callable[[], Iterable[Iterable[Any]]]

    def rows(self, mark: str = ".") -> Iterator[Row]:
        for line, cells in enumerate(self.values(), 1):
            yield Row(line, [_number_text(cell, mark) if isinstance(cell, float) else text_of(cell) for cell in cells])


def _number_text(number: float, mark: str) -> str:
    """A stored number, written so that it cannot be taken for one with a thousands separator."""
    text = repr(number)
    return (text + "0" if "e" not in text and text[-4:-3] == "." else text).replace(".", mark)


def read_xlsx(source: Source, schema: Schema) -> Sheet:
    openpyxl = require("openpyxl", "formats", f"{source.name}: reading a workbook")
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise too_large(f"{source.name}, unpacked", limits.WORKBOOK_BYTES)
    book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)

    def values(worksheet: Any) -> Any:
        # Some writers record a wrong size, and openpyxl would stop reading there.
        worksheet.reset_dimensions()
        return worksheet.iter_rows(values_only=True)

    sheets = [_Worksheet(each.title, each.sheet_state == "visible", partial(values, each)) for each in book.worksheets]
    return _chosen(source.name, sheets, schema, "xlsx")


def read_xls(source: Source, schema: Schema) -> Sheet:
    if "EncryptedPackage".encode("utf-16-le") in source.content:
        raise InputError(f"{source.name}: is a password-protected Excel file. Save it with no password, or as CSV.")
    xlrd = require("xlrd", "formats", f"{source.name}: reading an xls workbook")
    book = xlrd.open_workbook(file_contents=source.content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return int(cell.value) if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer() else cell.value

    def values(worksheet: Any) -> Any:
        return (map(value, row) for row in worksheet.get_rows())

    sheets = [_Worksheet(each.name, not each.visibility, partial(values, each)) for each in book.sheets()]
    return _chosen(source.name, sheets, schema, "xls")


def _chosen(name: str, worksheets: list[_Worksheet], schema: Schema, kind: str) -> Sheet:
    """The worksheet that the design names, or else the only one with a header."""
    wanted = schema.data.sheet
    sheets = [
        each for each in worksheets if (label_key(each.title) == label_key(wanted) if wanted else each.is_visible)
    ]
    found = [(*find_header(list(islice(each.rows(), HEAD_ROWS)), schema), each) for each in sheets]
    scores = [score[:2] for score, _, _ in found]
    if not found or (max(scores)[0] and scores.count(max(scores)) > 1):
        said = f"has no sheet {quote(wanted)}" if wanted else "has data on more than one sheet"
        titles = listing(quote(each.title) for each in worksheets)
        raise InputError(f"{name}: {said}. Set data.sheet to one of {titles}.")
    score, index, worksheet = max(found, key=lambda candidate: candidate[0])
    if score[1] < 0:
        raise InputError(f"{name}: is empty. It needs a header and at least one row of data.")
    rows = islice(worksheet.rows("," if schema.data.decimal == "comma" else "."), index, None)
    return sheet_of_rows(name, next(rows), rows, schema, {"format": kind, "sheet": worksheet.title})

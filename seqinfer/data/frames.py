"""DataFrames, and the binary formats that libraries read: xlsx, Parquet, Stata and SAS transport."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from seqinfer import limits
from seqinfer.data.columns import Schema
from seqinfer.data.grid import HEAD_ROWS, Row, check_width, find_header, to_sheet
from seqinfer.data.ids import looks_like_id
from seqinfer.data.sheet import Column, Sheet
from seqinfer.errors import InputError, listing, quote, require
from seqinfer.labels import header_key, label_key, tidy
from seqinfer.source import Source, too_large


def to_column(name: str, series: Any) -> Column:
    import pandas as pd

    if pd.api.types.is_any_real_numeric_dtype(series.dtype):
        exact = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iu"
        return Column(name, series.to_numpy() if exact else series.to_numpy(dtype=float, na_value=np.nan))
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy()
        values = series.cat.categories
    else:
        codes, values = pd.factorize(series)
    labels = [_text(value) for value in values]
    if codes.min(initial=0) < 0:
        codes = np.where(codes < 0, len(labels), codes)
        labels = [*labels, ""]
    used = np.zeros(len(labels), bool)
    # A sample usually shows that every label is used.
    used[codes[:: len(codes) // 997 + 1]] = True
    if not used.all():
        used[codes] = True
    column = Column(name, codes, labels)
    return column if used.all() else column.take(np.arange(len(codes)))


def _text(value: object) -> str:
    return "" if value is None else value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def from_frame(name: str, frame: Any, schema: Schema, kind: str = "DataFrame") -> Sheet:
    if not (hasattr(frame, "iloc") and hasattr(frame, "columns")):
        raise InputError(f"the data should be a path or a pandas DataFrame, not {type(frame).__name__}.")
    keys = schema.keys
    unused = np.broadcast_to(np.nan, len(frame))
    if any(header_key(str(level)) in keys and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [tidy(str(column)) for column in frame.columns]
    columns = [
        to_column(column, frame.iloc[:, index]) if header_key(column) in keys else Column(column, unused)
        for index, column in enumerate(names)
    ]
    ids = tuple(
        to_id_column(column, frame.iloc[:, index])
        for index, column in enumerate(names)
        if header_key(column) not in keys and looks_like_id(column)
    )
    return Sheet(name, columns, range(1, len(frame) + 1), {"format": kind}, place="row", ids=ids)


def to_id_column(name: str, series: Any) -> Column:
    """Ids are seldom repeated, so they are not coded as labels are."""
    if series.dtype.kind in "iuf":
        return to_column(name, series)
    return Column(name, series.astype(str).to_numpy(dtype=object, na_value=""))


def _worksheet_rows(worksheet: Any, mark: str = ".") -> Iterator[Row]:
    # Some writers record a wrong size, and openpyxl would stop reading there.
    worksheet.reset_dimensions()
    for line, cells in enumerate(worksheet.iter_rows(values_only=True), 1):
        yield (
            line,
            [_number_text(cell).replace(".", mark) if isinstance(cell, float) else _text(cell) for cell in cells],
        )


def _number_text(number: float) -> str:
    """A stored number, written so that it cannot be taken for one with a thousands separator."""
    text = repr(number)
    return text + "0" if "e" not in text and text[-4:-3] == "." else text


def _workbook(source: Source, schema: Schema) -> Sheet:
    openpyxl = require("openpyxl", "formats", f"{source.name}: reading a workbook")
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise too_large(f"{source.name}, unpacked", limits.WORKBOOK_BYTES)
    book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)
    wanted = schema.data.sheet
    names = [worksheet.title for worksheet in book.worksheets]
    sheets = [
        worksheet
        for worksheet in book.worksheets
        if (label_key(worksheet.title) == label_key(wanted) if wanted else worksheet.sheet_state == "visible")
    ]
    found = [(*find_header(list(islice(_worksheet_rows(each), HEAD_ROWS)), schema), each) for each in sheets]
    scores = [score[:2] for score, _, _ in found]
    if not found or (max(scores)[0] and scores.count(max(scores)) > 1):
        said = f"has no sheet {quote(wanted)}" if wanted else "has data on more than one sheet"
        raise InputError(f"{source.name}: {said}. Set data.sheet to one of {listing(map(quote, names))}.")
    score, index, worksheet = max(found, key=lambda candidate: candidate[0])
    if score[1] < 0:
        raise InputError(f"{source.name}: is empty. It needs a header and at least one row of data.")
    rows = islice(_worksheet_rows(worksheet, "," if schema.data.decimal == "comma" else "."), index, None)
    return to_sheet(source.name, next(rows), rows, schema, {"format": "xlsx", "sheet": worksheet.title})


def _parquet(source: Source, schema: Schema) -> Sheet:
    require("pyarrow", "formats", f"{source.name}: reading Parquet")
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(source.content))
    check_width(source.name, file.metadata.num_columns, file.metadata.num_rows)
    groups = (file.metadata.row_group(index) for index in range(file.metadata.num_row_groups))
    if sum(group.total_byte_size for group in groups) > limits.DATA_BYTES:
        raise too_large(f"{source.name}, unpacked", limits.DATA_BYTES)
    return from_frame(source.name, file.read().to_pandas(), schema, "Parquet")


def _stata(source: Source, schema: Schema) -> Sheet:
    import pandas as pd

    frame = pd.read_stata(io.BytesIO(source.content), convert_categoricals=False)
    # A column with value labels can be named by either; take the labels where the design uses them.
    spoken = {label_key(label) for label in (*(schema.data.arms or ()), *(schema.data.stages or ()))}
    spoken |= {label_key(label) for label in (schema.outcome.event or "", *(schema.data.where or {}).values())}
    for name in [name for name in frame.columns if header_key(name) in schema.label_keys]:
        # pandas refuses labels that repeat; the codes then stand.
        with suppress(ValueError):
            column = pd.read_stata(io.BytesIO(source.content), columns=[name])[name]
            labels = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else ()
            if spoken & {label_key(str(label)) for label in labels} or header_key(name) in map(
                header_key, schema.extra
            ):
                frame[name] = column
    return from_frame(source.name, frame, schema, "Stata")


def _sas(source: Source, schema: Schema) -> Sheet:
    import pandas as pd

    content = source.content
    if content.startswith(b"HEADER RECORD*******LIBV8"):
        raise InputError(f"{source.name}: is a version 8 transport file. Save it as version 5, or as CSV.")
    with pd.read_sas(
        io.BytesIO(content), format="xport", encoding=schema.data.encoding or "latin-1", iterator=True
    ) as file:
        # pandas takes blank text in the last record for padding, and loses that record.
        whole = file.record_start + (len(content) - file.record_start) // file.record_length * file.record_length
        file.nobs = -(-len(content[file.record_start : whole].rstrip(b" ")) // file.record_length)
        frame = file.read()
    for name in frame.select_dtypes("number"):
        # pandas decodes the IBM zero as 5.4e-79.
        frame[name] = frame[name].mask(frame[name].abs() < 1e-78, 0.0)
    return from_frame(source.name, frame, schema, "SAS transport")


_FORMATS: dict[str, tuple[tuple[bytes, ...], Callable[[Source, Schema], Sheet]]] = {
    "xlsx": ((b"PK\x03\x04",), _workbook),
    "Parquet": ((b"PAR1\x15",), _parquet),
    "Stata": ((b"<stata_dta>", *(bytes([v, order, 1, 0]) for v in range(108, 116) for order in (1, 2))), _stata),
    "SAS transport": ((b"HEADER RECORD*******LIB",), _sas),
}


def read_binary(source: Source, schema: Schema) -> Sheet | None:
    """The sheet, if the file's first bytes mark one of the binary formats."""
    if source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: is an old or password-protected Excel file. Save it as xlsx or CSV.")
    for kind, (marks, reader) in _FORMATS.items():
        if source.content.startswith(marks):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    return reader(source, schema)
            except InputError:
                raise
            # These libraries raise almost any type for a damaged file.
            except Exception as error:
                problem = f"cannot be read as {kind} ({quote(error)})"
                raise InputError(f"{source.name}: {problem}. Save it again, or as CSV.") from None
    return None

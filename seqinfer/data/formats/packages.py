"""The files of statistical packages: Stata, SAS and SPSS."""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from seqinfer.data.columns import Schema
from seqinfer.data.formats.frames import from_frame
from seqinfer.data.grid import check_width
from seqinfer.data.sheet import Sheet
from seqinfer.errors import InputError, require
from seqinfer.labels import header_key, label_key
from seqinfer.source import Source

# A transport file is a whole number of cards of this many bytes.
_CARD = 80
# SAS stores days or seconds since 1960, and only a column's format tells which.
_SAS_SECONDS = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|NLDATM.*|DT[A-Z]+|(E|B|IS)8601(DT|DN|DZ|DX|LX)")
_SAS_DAYS = re.compile(
    r"DATE|(YYMMDD|MMDDYY|DDMMYY|YYMM|MMYY)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]|NLDATE.*|(E|B|IS)8601DA"
)


def _speaks_in_labels(name: str, labels: Any, schema: Schema) -> bool:
    """A column with value labels can be named by its codes or by those. Take the labels where the design uses them."""
    spoken = {label_key(label) for label in schema.spoken_labels}
    return bool(spoken & {label_key(str(label)) for label in labels}) or header_key(name) in map(
        header_key, schema.extra
    )


def read_stata(source: Source, schema: Schema) -> Sheet:
    import pandas as pd

    frame = pd.read_stata(io.BytesIO(source.content), convert_categoricals=False)
    for name in [name for name in frame.columns if header_key(name) in schema.label_keys]:
        # pandas refuses labels that repeat; the codes then stand.
        with suppress(ValueError):
            column = pd.read_stata(io.BytesIO(source.content), columns=[name])[name]
            if isinstance(column.dtype, pd.CategoricalDtype) and _speaks_in_labels(name, column.cat.categories, schema):
                frame[name] = column
    return from_frame(source.name, frame, schema, "Stata")


def _with_sas_dates(frame: Any, formats: Mapping[str, str | None]) -> Any:
    import pandas as pd

    for name in frame.select_dtypes("number"):
        form = re.sub(r"\d*\.?\d*$", "", (formats.get(name) or "").upper().strip())
        seconds = 1 if _SAS_SECONDS.fullmatch(form) else 86_400 if _SAS_DAYS.fullmatch(form) else 0
        if seconds:
            milliseconds = (frame[name] * seconds * 1000).round()
            frame[name] = pd.to_datetime(milliseconds, unit="ms", origin="1960-01-01", errors="coerce")
    return frame


def read_transport(source: Source, schema: Schema) -> Sheet:
    """Version 5 needs only pandas."""
    import pandas as pd

    content = source.content
    if len(content) % _CARD:
        raise ValueError("it ends in the middle of a record")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source.name}: holds several data sets. Save the one to analyse by itself.")
    if content.startswith(b"HEADER RECORD*******LIBV8"):
        return _by_readstat(source, schema, "read_xport", "SAS transport")
    encoding = schema.data.encoding or "latin-1"
    with pd.read_sas(io.BytesIO(content), format="xport", encoding=encoding, iterator=True) as file:
        # pandas takes blank text in the last record for padding, and loses that record.
        whole = file.record_start + (len(content) - file.record_start) // file.record_length * file.record_length
        if content[whole:].strip(b" \0"):
            raise ValueError("it ends in the middle of a record")
        file.nobs = -(-len(content[file.record_start : whole].rstrip(b" ")) // file.record_length)
        frame = file.read()
        formats = {
            name: field["nform"].decode("latin-1").strip("\0") for name, field in zip(frame, file.fields, strict=True)
        }
    for name in frame.select_dtypes("number"):
        # pandas decodes the IBM zero as 5.4e-79.
        frame[name] = frame[name].mask(frame[name].abs() < 1e-78, 0.0)
    return from_frame(source.name, _with_sas_dates(frame, formats), schema, "SAS transport")


def read_sas(source: Source, schema: Schema) -> Sheet:
    return _by_readstat(source, schema, "read_sas7bdat", "SAS")


def _readstat(source: Source, schema: Schema, function: str, kind: str, **options: Any) -> tuple[Any, Any]:
    read = getattr(require("pyreadstat", "formats", f"{source.name}: reading {kind}"), function)
    _, about = read(io.BytesIO(source.content), metadataonly=True, encoding=schema.data.encoding)
    check_width(source.name, about.number_columns, about.number_rows or 1)
    return read(io.BytesIO(source.content), encoding=schema.data.encoding, **options)


def _by_readstat(source: Source, schema: Schema, function: str, kind: str) -> Sheet:
    frame, about = _readstat(source, schema, function, kind, disable_datetime_conversion=True)
    return from_frame(source.name, _with_sas_dates(frame, about.original_variable_types), schema, kind)


def read_spss(source: Source, schema: Schema) -> Sheet:
    """Values that the file declares missing are missing."""
    frame, about = _readstat(source, schema, "read_sav", "SPSS")
    for name, labels in about.variable_value_labels.items():
        if header_key(name) in schema.label_keys and _speaks_in_labels(name, labels.values(), schema):
            frame[name] = [labels.get(code, code) for code in frame[name]]
    return from_frame(source.name, frame, schema, "SPSS")

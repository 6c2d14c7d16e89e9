"""Tables in memory: those of pandas, polars and Arrow."""

from typing import Any

import numpy as np

from seqinfer.data.columns import Schema
from seqinfer.data.ids import looks_like_id
from seqinfer.data.sheet import Column, Sheet
from seqinfer.errors import InputError, quote
from seqinfer.labels import header_key, tidy


def to_column(name: str, series: Any) -> Column:
    import pandas as pd

    if pd.api.types.is_any_real_numeric_dtype(series.dtype):
        exact = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iu"
        # Single precision is kept, since as a label 0.1 must not become 0.10000000149.
        precision = np.float32 if series.dtype.kind == "f" and series.dtype.itemsize == 4 else float
        return Column(name, series.to_numpy() if exact else series.to_numpy(dtype=precision, na_value=np.nan))
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy()
        values = series.cat.categories
    else:
        try:
            codes, values = pd.factorize(series)
        except TypeError:
            # Cells that hold lists cannot be compared, except as text.
            codes, values = pd.factorize(series.astype(str))
    labels = [text_of(value) for value in values]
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


def text_of(value: object) -> str:
    return "" if value is None else value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def from_frame(name: str, frame: Any, schema: Schema, kind: str = "DataFrame") -> Sheet:
    if not (hasattr(frame, "iloc") and hasattr(frame, "columns")):
        return from_frame(name, _from_arrow(frame), schema, type(frame).__name__)
    keys = schema.for_header([header_key(str(column)) for column in frame.columns]).keys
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


def _from_arrow(table: Any) -> Any:
    """Any table that offers Arrow's stream interface, as a pandas DataFrame."""
    import pyarrow

    if hasattr(table, "__arrow_c_stream__"):
        try:
            # polars streams its text in a form that older versions of pyarrow cannot convert.
            return pyarrow.table(table.to_arrow() if hasattr(table, "to_arrow") else table).to_pandas()
        except (pyarrow.ArrowException, TypeError, ValueError) as error:
            raise InputError(f"the data cannot be read as a table ({quote(error)}). Give a table of columns.") from None
    hint = " Collect it first." if type(table).__name__ == "LazyFrame" else ""
    raise InputError(
        f"the data should be a path, or a pandas, polars or Arrow table, not {type(table).__name__}.{hint}"
    )


def to_id_column(name: str, series: Any) -> Column:
    """Ids are seldom repeated, so they are not coded as labels are."""
    if series.dtype.kind in "iuf":
        return to_column(name, series)
    return Column(name, series.astype(str).to_numpy(dtype=object, na_value=""))

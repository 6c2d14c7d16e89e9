"""Large delimited files through pandas, which is used only where it must agree with reading line by line."""

import io
import os
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from seqinfer.data.columns import Schema
from seqinfer.data.frames import to_column, to_id_column
from seqinfer.data.grid import SUMMARY_WORDS, check_width
from seqinfer.data.ids import looks_like_id
from seqinfer.data.numbers import MISSING
from seqinfer.data.sheet import Sheet
from seqinfer.labels import header_key

_PIECE = 2**21


def read_large(
    content: bytes, separator: str, header_line: int, width: int, head: Sheet, schema: Schema
) -> Sheet | None:
    """The whole file, given the sheet of its first rows and their `width`; None if it needs the careful reader."""
    mark = schema.data.decimal or head.decimal or ("point" if separator != ";" else None)
    file = io.BytesIO(content)
    end = len(content)
    for _ in range(header_line):
        file.readline()
    while content[end - 1] == ord("\n"):
        end -= 1
    start = file.tell()
    last_line = content[content.rfind(b"\n", 0, end) + 1 : end].decode()
    summed = header_key(last_line.partition(separator)[0].strip('"')) in SUMMARY_WORDS
    if (
        "row names" in head.facts
        or mark is None
        or summed
        or (b"#" in content and content.find(b"\n#", start - 1) >= 0)
    ):
        return None
    breaks, separators = _count(content, start, end, separator)
    check_width(head.name, len(head.columns), breaks + 1)
    keys = [header_key(column.name) for column in head.columns]
    labelled = [key in schema.label_keys for key in keys] + [False] * (width - len(keys))
    frame = _frame(content, start, end, separator, labelled, mark)
    if frame is None or len(frame) != breaks + 1 or frame.iloc[:, len(keys) :].notna().any(axis=None):
        return None
    empty = np.flatnonzero(frame[0].isna().to_numpy())
    empty = empty[frame.iloc[empty].isna().all(axis=1).to_numpy()]
    # pandas cannot tell an empty row from one that says NA throughout, and some versions cut a long row short.
    blank = re.compile(rb"\n[ \t" + re.escape(separator.encode()) + rb"]*(?=\n|\Z)")
    blanks = blank.findall(content, start - 1, end) if len(empty) and width > 1 else []
    expected = (len(frame) - len(empty)) * (width - 1) + b"".join(blanks).count(separator.encode())
    if len(blanks) != len(empty) or separators != expected:
        return None
    columns = []
    used = schema.keys
    unused = np.broadcast_to(np.nan, len(frame))
    for index, (key, column) in enumerate(zip(keys, head.columns, strict=True)):
        series = frame[index]
        # The ids 1.1 and 1.10 are one number, and a column of numbers and text has lost its decimal commas.
        lossy = (
            series.dtype.kind == "f"
            and key == header_key(schema.names.get("id", ""))
            and series.dropna().duplicated().any()
        )
        if key in used and (lossy or (series.dtype == object and mark == "comma")):
            return None
        series = series.map(str, na_action="ignore") if key in used and series.dtype == object else series
        columns.append(to_column(column.name, series) if key in used else replace(column, cells=unused))
    ids = tuple(
        to_id_column(column.name, frame[index])
        for index, column in enumerate(head.columns)
        if keys[index] not in used and looks_like_id(column.name)
    )
    sheet = replace(head, columns=columns, lines=range(header_line + 1, header_line + 1 + len(frame)), ids=ids)
    return sheet.take(np.delete(np.arange(len(frame)), empty)) if len(empty) else sheet


def _count(content: bytes, start: int, end: int, separator: str) -> tuple[int, int]:
    """Line ends and separators. numpy counts them several times faster than bytes.count."""
    view = np.frombuffer(content, np.uint8)[start:end]
    pieces = [view[first : first + _PIECE] for first in range(0, len(view), _PIECE)]
    breaks, separators = (
        sum(int(np.count_nonzero(piece == ord(char))) for piece in pieces) for char in ("\n", separator)
    )
    return breaks, separators


def _frame(content: bytes, start: int, end: int, separator: str, labelled: list[bool], mark: str) -> Any:
    """The lines between two offsets. pandas parses without the interpreter's lock, so pieces are read side by side."""
    import pandas as pd

    def read(first: int, last: int) -> Any:
        piece = content[first:last]
        return pd.read_csv(
            io.BytesIO(piece),
            sep=separator,
            header=None,
            names=range(len(labelled)),
            index_col=False,
            dtype={index: "category" for index, label in enumerate(labelled) if label},
            decimal="," if mark == "comma" else ".",
            keep_default_na=False,
            na_values={index: [""] if label else list(MISSING) for index, label in enumerate(labelled)},
            skip_blank_lines=False,
            skipinitialspace=b" " in piece,
            low_memory=False,
        )

    cuts = sorted(
        {start, end, *(content.find(b"\n", place, end) + 1 or end for place in range(start + _PIECE, end, _PIECE))}
    )
    try:
        with warnings.catch_warnings(), ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frames = list(pool.map(read, cuts, cuts[1:]))
    except (ValueError, OverflowError, Warning):
        return None

    def joined(parts: list[Any]) -> Any:
        if isinstance(parts[0].dtype, pd.CategoricalDtype):
            labels = list(dict.fromkeys(label for part in parts for label in part.cat.categories))
            parts = [part.cat.set_categories(labels) for part in parts]
        elif len({part.dtype.kind in "iuf" for part in parts}) > 1:
            # Joined as they are, true and false would become numbers.
            parts = [part.astype(object) for part in parts]
        return pd.concat(parts, ignore_index=True)

    return (
        pd.DataFrame({index: joined([frame[index] for frame in frames]) for index in range(len(labelled))}, copy=False)
        if frames
        else None
    )

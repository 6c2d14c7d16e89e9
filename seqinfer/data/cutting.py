"""A strict rectangle of text as columns, by pyarrow.

A column of plain numbers comes back as numbers, and any other as text for `numbers` to read or refuse.
"""

import re
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from seqinfer.data.grid import Grid
from seqinfer.data.numbers import MISSING
from seqinfer.data.scan import THREADS
from seqinfer.data.sheet import Column
from seqinfer.numerics import Array

# pyarrow gives each thread a block of this many bytes. A block must hold the longest record.
_BLOCK = 2**18


def cut_columns(
    rectangle: bytes | memoryview, grid: Grid, longest: int, *, has_breaks: bool, as_text: bool
) -> dict[int, Column]:
    """The columns that the grid keeps, by position. `has_breaks` says that some cells hold line ends."""
    if not (len(rectangle) and grid.kept):
        return {index: Column(grid.title(index), np.zeros(0, object)) for index in grid.kept}
    mark = grid.plain_decimal
    block = max(_BLOCK, 2 * longest)
    names = [str(index) for index in range(grid.full_width)]
    is_large = len(rectangle) > 4 * block
    if is_large and pa.cpu_count() < THREADS:
        # The command keeps linear algebra to one thread, and pyarrow would follow that setting.
        pa.set_cpu_count(THREADS)
    reading = csv.ReadOptions(column_names=names, block_size=block, use_threads=is_large)
    parsing = csv.ParseOptions(delimiter=grid.separator, newlines_in_values=has_breaks)

    def read(wanted: list[int], numeric: set[int]) -> Any:
        text = pa.dictionary(pa.int32(), pa.string())
        converting = csv.ConvertOptions(
            include_columns=[names[index] for index in wanted],
            column_types={names[index]: pa.float64() if index in numeric else text for index in wanted},
            null_values=MISSING,
            decimal_point="," if mark == "comma" else ".",
            check_utf8=False,
        )
        return csv.read_csv(pa.BufferReader(rectangle), reading, parsing, converting)

    numeric = set() if as_text or mark is None else {index for index in grid.kept if not grid.holds_labels(index)}
    while True:
        try:
            table = read(grid.kept, numeric)
            break
        except pa.ArrowInvalid as error:
            named = re.match(r"In CSV column #(\d+)", str(error))
            if not numeric:
                raise
            numeric = numeric - {int(named[1])} if named and int(named[1]) in numeric else set()
    columns = {}
    for index in grid.kept:
        cells = table.column(names[index])
        table = table.drop_columns(names[index])
        column = Column(grid.title(index), _floats(cells)) if index in numeric else _labels(grid.title(index), cells)
        if column.is_numeric and grid.holds_ids(index) and not column.all_differ:
            # The ids 1.1 and 1.10 are one number.
            column = _labels(column.name, read([index], set()).column(0))
        columns[index] = column.as_text() if as_text else column
    del table, cells
    pa.default_memory_pool().release_unused()
    return columns


def _values(chunk: Any, kind: type) -> Array:
    """pyarrow's own conversion would import pandas, which takes longer than most analyses."""
    return np.frombuffer(chunk.buffers()[1], kind, len(chunk))


def _floats(cells: Any) -> Array:
    values = np.empty(len(cells))
    first = 0
    for chunk in cells.chunks:
        part = values[first : first + len(chunk)]
        part[:] = _values(chunk, np.float64)
        if chunk.null_count:
            is_present = np.unpackbits(np.frombuffer(chunk.buffers()[0], np.uint8), count=len(chunk), bitorder="little")
            part[is_present == 0] = np.nan
        first += len(chunk)
    return values


def _labels(name: str, cells: Any) -> Column:
    seen: dict[str, int] = {}
    codes = []
    for chunk in cells.chunks:
        renumbered = [seen.setdefault(label.lstrip(" "), len(seen)) for label in chunk.dictionary.to_pylist()]
        codes.append(np.array(renumbered, np.min_scalar_type(-len(seen) - 1))[_values(chunk.indices, np.int32)])
    return Column(name, np.concatenate(codes), list(seen))

"""The records under a header, at any size.

Records that the rules in `grid` could change or refuse are put to those rules one at a time. What is left is a strict
rectangle, which pyarrow cuts into columns.
"""

from typing import NamedTuple

import numpy as np

from seqinfer.data.cutting import cut_columns
from seqinfer.data.grid import Grid, Row, check_width
from seqinfer.data.records import record_at, written
from seqinfer.data.scan import Scan, scan
from seqinfer.data.sheet import Sheet
from seqinfer.numerics import Array

_IS_ALPHANUMERIC = np.array([chr(byte).isalnum() and byte < 128 for byte in range(256)])
# Next to no row of data has the length of the header and this many of its first bytes.
_HEADER_BYTES = 8
# This many records at a time stay in the processor's cache.
_RECORDS = 2**15


def read_body(content: bytes, start: int, line: int, header: bytes, grid: Grid, *, as_text: bool) -> Sheet:
    """The sheet of the records from offset `start`, which is on `line`. `content` finishes with a line end."""
    body = _rectangle(content, start, line, header, grid)
    columns = cut_columns(body.text, grid, body.longest, has_breaks=body.has_breaks, as_text=as_text)
    return grid.sheet(columns, body.lines, body.last_cells)


class _Rectangle(NamedTuple):
    text: bytes | memoryview
    lines: Array | range
    last_cells: list[str]
    #: No record has more bytes than this.
    longest: int
    has_breaks: bool


def _rectangle(content: bytes, start: int, line: int, header: bytes, grid: Grid) -> _Rectangle:
    content, start, found = _scanned(content, start, line, grid)
    text = np.frombuffer(content, np.uint8, offset=start)
    count = len(found.widths)
    check_width(grid.name, len(grid.names), count)

    def row_of(record: int) -> Row:
        first_line = line + int(found.breaks_before(np.array(record)))
        return record_at(grid.name, content, start + int(found.starts[record]), grid.separator, first_line)[0]

    unusual = _unusual(text, found, grid, header)
    parts: list[bytes | memoryview] = []
    dropped = []
    copied_to = 0
    for record in np.flatnonzero(unusual).tolist():
        row = row_of(record)
        cells = grid.admitted(row)
        if cells is not None and len(row.cells) == grid.full_width:
            continue
        parts.append(text[copied_to : found.starts[record]].data)
        copied_to = found.starts[record + 1]
        if cells is None:
            dropped.append(record)
        else:
            padded = cells + [""] * (grid.full_width - len(cells))
            parts.append(written(row._replace(cells=padded), grid.separator))
    rectangle = b"".join([*parts, text[copied_to:].data]) if parts else text.data

    lines: Array | range = range(line, line + count)
    last = count - 1
    if dropped or len(found.inner_breaks):
        kept = np.delete(np.arange(count), dropped)
        lines = line + found.breaks_before(kept)
        last = int(kept.max(initial=-1))
    last_cells = row_of(last).cells if last >= 0 else []
    longest = int(np.diff(found.starts).max(initial=0)) + 3 * grid.full_width
    return _Rectangle(rectangle, lines, last_cells, longest, has_breaks=bool(len(found.inner_breaks)))


def _scanned(content: bytes, start: int, line: int, grid: Grid) -> tuple[bytes, int, Scan]:
    """The scan of the body, which is first rewritten if it takes liberties; with the content and offset it is of."""
    separator = grid.separator
    is_padded = separator == " " and (content.find(b"  ", start) >= 0 or content.find(b"\n ", start - 1) >= 0)
    has_quotes = content.find(b'"', start) >= 0
    found = (
        None if is_padded else scan(np.frombuffer(content, np.uint8, offset=start), separator, has_quotes=has_quotes)
    )
    if found is None:
        content = b"\n" + _strict(content, start, line, grid, b"\n" if is_padded else b'"')
        start = 1
        found = scan(np.frombuffer(content, np.uint8, offset=start), separator, has_quotes=True)
    assert found is not None
    return content, start, found


def _strict(content: bytes, start: int, line: int, grid: Grid, sign: bytes) -> bytes:
    """The text from `start`, with each record that holds the byte `sign` rewritten in strict RFC 4180."""
    parts = []
    while (place := content.find(sign, start)) >= 0:
        first = max(content.rfind(b"\n", start, place) + 1, start)
        line += content.count(b"\n", start, first)
        row, end = record_at(grid.name, content, first, grid.separator, line)
        breaks = content.count(b"\n", first, end)
        is_comment = grid.is_comment(row) and breaks == 1
        parts += [content[start:first], b"# \n" if is_comment else written(row, grid.separator)]
        line += breaks
        start = end
    return b"".join([*parts, content[start:]])


def _unusual(text: Array, found: Scan, grid: Grid, header: bytes) -> Array:
    """Which records may be ragged, empty, comments, the header again or several lines long.

    It errs only toward yes.
    """
    unusual = found.widths != grid.full_width
    for first in range(0, len(unusual), _RECORDS):
        edges = found.starts[first : first + _RECORDS + 1].astype(np.intp)
        unusual[first : first + _RECORDS] |= _unusual_at_an_end(text, edges[:-1], edges[1:] - 1, grid, header)
    unusual[np.searchsorted(found.starts, found.inner_breaks.astype(np.int32), side="right") - 1] = True
    return unusual


def _unusual_at_an_end(text: Array, starts: Array, ends: Array, grid: Grid, header: bytes) -> Array:
    unusual = np.zeros(len(starts), bool)
    for extra in range(grid.full_width - len(grid.names)):
        unusual |= text.take(ends - 1 - extra, mode="clip") != ord(grid.separator)
    like_header = np.flatnonzero(ends - starts == len(header))
    for place, byte in enumerate(header[:_HEADER_BYTES]):
        like_header = like_header[text.take(starts.take(like_header) + place) == byte]
    unusual[like_header] = True
    oddly_begun = np.flatnonzero(~_IS_ALPHANUMERIC.take(text.take(starts)))
    first = starts[oddly_begun]
    last = np.maximum(ends[oddly_begun] - 1, first)
    second = np.minimum(first + 1, last)
    has_text = _IS_ALPHANUMERIC[text[second]] | _IS_ALPHANUMERIC[text[last]]
    unusual[oddly_begun[~has_text | (text[first] == ord("#")) | (text[first] == ord(" "))]] = True
    return unusual

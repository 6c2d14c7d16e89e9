"""Delimited text: finding its separator and its header."""

import re
from itertools import islice

from seqinfer.data.columns import Schema
from seqinfer.data.grid import HEAD_ROWS, SEPARATORS, Grid, Row, find_header
from seqinfer.data.records import records
from seqinfer.data.sheet import Sheet
from seqinfer.errors import InputError
from seqinfer.source import Source, as_utf8

# Stands in for the separator of a file with one column.
_NONE = "\x1f"
# A trial split from a file has the hash of its cells: as they are written, or past this many bytes as numbers.
_HASHED_AS_WRITTEN = 2_000_000


def read_delimited(source: Source, schema: Schema) -> Sheet:
    from seqinfer.data.body import read_body

    content, encoding = as_utf8(source, schema.data.encoding)
    if not re.search(rb"\S", content):
        raise InputError(f"{source.name}: is empty. It needs a header and at least one line of data.")
    as_text = bool(schema.extra) and len(content) <= _HASHED_AS_WRITTEN
    if not content.endswith(b"\n"):
        content += b"\n"
    separator, index = _sniff(source.name, content, schema)
    rows = records(source.name, content, separator)
    header, start = next(islice(rows, index, None))
    head = [row for row, _ in islice(rows, HEAD_ROWS)]
    facts = {"format": "text", "encoding": encoding, "separator": SEPARATORS.get(separator, "none")}
    grid = Grid(source.name, header, head, schema, facts, separator)
    header_line = content[content.rfind(b"\n", 0, start - 1) + 1 : start - 1]
    return read_body(content, start, content.count(b"\n", 0, start) + 1, header_line, grid, as_text=as_text)


def _sniff(name: str, content: bytes, schema: Schema) -> tuple[str, int]:
    """The separator under which some early row looks most like the header, and that row's index."""
    found = []
    failure = None
    for separator in SEPARATORS:
        head: list[Row] = []
        try:
            for row, _ in islice(records(name, content, separator), HEAD_ROWS):
                head.append(row)
                if schema.is_surely_header(row.cells):
                    return separator, len(head) - 1
        except InputError as error:
            failure = failure or error
        score, index = find_header(head, schema)
        # Spaces part the words of any title, so they count only for a header that is sure.
        if score[1] >= 0 and separator != " ":
            found.append((score, separator if len(head[index].cells) > 1 else _NONE, index))
    if not found:
        raise failure or InputError(f"{name}: has no header in its first {HEAD_ROWS} lines. Remove the lines above it.")
    score, separator, index = max(found, key=lambda candidate: candidate[0])
    if failure and separator == _NONE and not score[0]:
        raise failure
    return separator, index

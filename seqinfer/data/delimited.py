"""Delimited text, read line by line unless it is large and regular."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from seqinfer.data.columns import Schema
from seqinfer.data.grid import HEAD_ROWS, Row, find_header, to_sheet
from seqinfer.data.large import read_large
from seqinfer.data.sheet import Sheet
from seqinfer.errors import InputError
from seqinfer.source import Source, as_utf8

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
# Below this size, importing pandas takes longer than reading the file without it.
LARGE_BYTES = 2_000_000
_LONGEST_LINE = 2**22
# Stands in for the separator of a file with one column.
_NONE = "\x1f"


def read_delimited(source: Source, schema: Schema) -> Sheet:
    content, encoding = as_utf8(source, schema.data.encoding)
    if not re.search(rb"\S", content):
        raise InputError(f"{source.name}: is empty. It needs a header and at least one line of data.")
    separator, index = _sniff(source.name, content, schema)
    rows = _rows(source.name, content, separator)
    header = next(islice(rows, index, None))
    facts = {"format": "text", "encoding": encoding, "separator": _SEPARATORS.get(separator, "none")}
    if len(content) > LARGE_BYTES and separator != " ":
        first = list(islice(rows, HEAD_ROWS))
        head = to_sheet(source.name, header, first, schema, facts)
        width = max((len(cells) for _, cells in first), default=0)
        sheet = read_large(content, separator, header[0], width, head, schema)
        if sheet is not None:
            return sheet
        rows = islice(_rows(source.name, content, separator), index + 1, None)
    return to_sheet(source.name, header, rows, schema, facts)


def _lines(name: str, content: bytes) -> Iterator[str]:
    file = io.BytesIO(content)
    while line := file.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InputError(f"{name}: has a line of over {_LONGEST_LINE // 2**20} MiB. Check that it is a table.")
        yield line.decode()


def _rows(name: str, content: bytes, separator: str) -> Iterator[Row]:
    reader = csv.reader(_lines(name, content), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote would swallow the lines after it without a word.
            if reader.line_num > line and _holds_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quote opens here and runs over later lines. Close or remove it."
        ) from None


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Whether each line of a record that spans several would be a whole row by itself."""
    text = separator.join(cells)
    lines = [line for line in text.split("\n") if line]
    whole = all(line.count(separator) >= len(cells) - 1 for line in lines)
    return len(lines) > 1 and whole and (separator in text or separator == _NONE)


def _sniff(name: str, content: bytes, schema: Schema) -> tuple[str, int]:
    """The separator under which some early row looks most like the header, and that row's index."""
    found = []
    failure = None
    for separator in _SEPARATORS:
        head: list[Row] = []
        try:
            head.extend(islice(_rows(name, content, separator), HEAD_ROWS))
        except InputError as error:
            failure = failure or error
        score, index = find_header(head, schema)
        # Spaces part the words of any title, so they count only for a header of several known names.
        if score[1] >= 0 and (separator != " " or (score[0] and score[1] > 1)):
            found.append((score, separator if len(head[index][1]) > 1 else _NONE, index))
        if score[0] and score[1] > 1:
            break
    if not found:
        raise failure or InputError(f"{name}: has no header in its first {HEAD_ROWS} lines. Remove the lines above it.")
    _, separator, index = max(found, key=lambda candidate: candidate[0])
    return separator, index

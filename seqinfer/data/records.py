"""The grammar of delimited text: where a cell and a record end.

It is RFC 4180 with the liberties that real files take: spaces before an opening quote, a quote inside an unquoted
cell, and text after a closing quote on the same line.
"""

import re
from collections.abc import Iterator
from functools import cache

from seqinfer import limits
from seqinfer.data.grid import Row, check_width, unclosed_quote


@cache
def _cell(separator: str) -> re.Pattern[bytes]:
    mark = re.escape(separator.encode())
    bare = b"([^" + mark + b"\n]*+)"
    return re.compile(b' *+(?:"((?:[^"]++|"")*+)("?)' + bare + b"|" + bare + b")(" + mark + rb"|\n|\Z)")


def record_at(name: str, content: bytes, start: int, separator: str, line: int) -> tuple[Row, int]:
    """The record that starts at this offset and on this line, and the offset of the next."""
    match_cell = _cell(separator).match
    mark = separator.encode()
    cells: list[str] = []
    starts_bare = False
    end = start
    while len(cells) <= limits.COLUMNS:
        match = match_cell(content, end)
        assert match is not None
        quoted, closing, rest, bare, ending = match.groups()
        if quoted is None:
            starts_bare = starts_bare or not cells
            cells.append(bare.decode())
        elif not closing or (rest.strip() and b"\n" in quoted):
            # In the second case, what closed it is the opening quote of some later cell.
            raise unclosed_quote(name, line + content.count(b"\n", start, end))
        else:
            cells.append((quoted.replace(b'""', b'"') + rest).decode())
        end = match.end()
        if ending != mark:
            break
    check_width(name, len(cells))
    return Row(line, cells, starts_bare), end


def records(name: str, content: bytes, separator: str, start: int = 0, line: int = 1) -> Iterator[tuple[Row, int]]:
    """Each record from this offset on, with the offset at which it ends."""
    while start < len(content):
        row, end = record_at(name, content, start, separator, line)
        yield row, end
        line += content.count(b"\n", start, end)
        start = end


def written(row: Row, separator: str) -> bytes:
    """The record in strict RFC 4180, with its line end."""

    def cell(text: str) -> str:
        needs_quotes = not text or '"' in text or "\n" in text or separator in text
        return '"' + text.replace('"', '""') + '"' if needs_quotes else text

    cells = [cell(text) for text in row.cells]
    if not row.starts_bare and cells[0].startswith("#"):
        cells[0] = f'"{cells[0]}"'
    return (separator.join(cells) + "\n").encode()

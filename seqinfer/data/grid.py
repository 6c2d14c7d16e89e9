"""The rules for rows of text, whether a text file or a worksheet gave them: which are data, and which columns stay."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from seqinfer import limits
from seqinfer.data.columns import Schema
from seqinfer.data.ids import looks_like_id
from seqinfer.data.numbers import file_decimal_mark, is_missing, is_number
from seqinfer.data.sheet import Column, Sheet
from seqinfer.data.totals import refuse_totals
from seqinfer.errors import InputError, listing
from seqinfer.labels import header_key, tidy
from seqinfer.numerics import Array

SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
#: The header must be among this many rows, and this many under it show what a row looks like.
HEAD_ROWS = 100


class Row(NamedTuple):
    line: int
    cells: list[str]
    #: Whether the first cell has no quotes. Only then can it start a comment.
    starts_bare: bool = True


def is_blank(cells: Sequence[str]) -> bool:
    text = "".join(cells)
    return not (text.strip() if text.isascii() else tidy(text))


def find_header(head: Sequence[Row], schema: Schema) -> tuple[tuple[bool, int, int], int]:
    """The best score among the first rows, and the index of the first row that has it."""
    best = (False, -1, 0)
    found = 0
    for index, row in enumerate(head):
        if is_blank(row.cells):
            continue
        is_complete, known = schema.header_score(row.cells)
        filled = [cell for cell in row.cells if cell]
        words = sum(not is_number(cell) for cell in filled)
        # Beside numbers, a cell such as N is a value and not a column's name. Until a known name turns up, the row
        # with most words is the likeliest header.
        score = (is_complete, known if is_complete or known > 1 or words == len(filled) else 0, words)
        if score > best:
            best = score
            found = index
        if schema.is_surely_header(row.cells):
            break
    return best, found


def check_width(name: str, width: int, rows: int = 1) -> None:
    if width > limits.COLUMNS or width * rows > limits.CELLS:
        limit = f"{limits.COLUMNS:,} columns or {limits.CELLS:,} cells"
        raise InputError(f"{name}: past the limit of {limit}. Keep only the columns that the analysis needs.")


def unclosed_quote(name: str, line: int) -> InputError:
    return InputError(f"{name}, line {line}: a quote opens here and runs over later lines. Close or remove it.")


class Grid:
    """A header with its first rows. A worksheet has no separator."""

    def __init__(
        self, name: str, header: Row, head: list[Row], schema: Schema, facts: dict[str, str], separator: str = ""
    ) -> None:
        self.name = name
        self.schema = schema
        self.separator = separator
        self.facts = facts | {"header": f"line {header.line}"}
        self.names = list(header.cells)
        while self.names and not self.names[-1].strip():
            self.names.pop()
        check_width(name, len(self.names))
        self._head = [row.cells for row in head if not is_blank(row.cells) and not self.is_comment(row)]
        if _has_row_names(self.names, self._head, separator):
            self.names.insert(0, "")
            self.facts["row names"] = "first column"
        # Empty cells past the header are harmless only if every row has them. Otherwise a value has spilt over.
        widths = {len(cells) for cells in self._head}
        #: The cells of a usual row, with any empty ones at its end.
        self.full_width = max(len(self.names), widths.pop() if len(widths) == 1 else 0)
        self._most = max(len(header.cells), self.full_width) if separator else limits.COLUMNS
        self._keys = [header_key(column) for column in self.names]
        wanted = schema.for_header(self._keys).keys
        self._used = [index for index, key in enumerate(self._keys) if key in wanted]
        self._id_like = [index for index, key in enumerate(self._keys) if key not in wanted and looks_like_id(key)]
        #: The columns whose cells are read. The others keep their names only.
        self.kept = sorted(self._used + self._id_like)
        self._comments: list[int] = []
        self._gaps: list[int] = []

    def title(self, index: int) -> str:
        return tidy(self.names[index])

    def holds_labels(self, index: int) -> bool:
        return self._keys[index] in self.schema.label_keys

    def holds_ids(self, index: int) -> bool:
        return index in self._id_like or self._keys[index] == header_key(self.schema.names.get("id", ""))

    def _head_of(self, index: int) -> list[str]:
        return [cells[index] for cells in self._head if index < len(cells)]

    @cached_property
    def _decimal(self) -> str | None:
        if self.separator == ",":
            return None
        return file_decimal_mark(self._head_of(index) for index in range(len(self.names)))

    @property
    def plain_decimal(self) -> str | None:
        """The decimal mark under which a column that holds no other mark needs no second thought."""
        return self.schema.data.decimal or self._decimal or (None if self.separator == ";" else "point")

    def is_comment(self, row: Row) -> bool:
        first = row.cells[0] if row.cells else ""
        if not (row.starts_bare and first.startswith("#")) or first == "#N/A":
            return False
        if not self.separator:
            return is_blank(row.cells[1:])
        return first[1:2] == " " or len(row.cells) < len(self.names) or (self.separator, first) == (" ", "#")

    def admitted(self, row: Row) -> list[str] | None:
        """The row's cells, one for each column; or None if it is no row of data."""
        cells = row.cells
        if is_blank(cells):
            self._gaps.append(row.line)
            return None
        if self.separator and self._swallows_rows(cells):
            raise unclosed_quote(self.name, row.line)
        if self.is_comment(row):
            self._comments.append(row.line)
            return None
        width = len(self.names)
        if len(cells) > self._most or not is_blank(cells[width:]):
            raise InputError(
                f"{self.name}, line {row.line}: has {len(cells)} cells, but the header has {width}. "
                "Put quotes around any value that holds the separator, such as a number with a decimal comma."
            )
        cells = (cells + [""] * width)[:width]
        if cells == self.names:
            raise InputError(f"{self.name}, line {row.line}: repeats the header. Remove the line.")
        return cells

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Whether two stray quotes, such as ditto marks, have made one record of several rows.

        A note of several lines leaves at most one of them looking like a row.
        """
        lines = self.separator.join(cells).split("\n")
        return len(lines) > 1 and sum(self._looks_like_row(line.split(self.separator)) for line in lines) > 1

    def _looks_like_row(self, cells: list[str]) -> bool:
        """Whether each column in use holds a number, nothing, or a label that the first rows have."""
        if not self._used or len(cells) <= self._used[-1] or is_blank([cells[index] for index in self._used]):
            return False
        judged = [(index, cells[index]) for index in self._used if not self.holds_ids(index)]
        return all(is_missing(cell) or _is_figure(cell) or cell in self._head_of(index) for index, cell in judged)

    def sheet(self, read: dict[int, Column], lines: Array | range, last: list[str]) -> Sheet:
        """The sheet, given the cells of each kept column, each row's line, and the last row."""
        warnings = []
        if self._comments:
            warnings.append(f"Comment lines in the data were passed over: {listing(self._comments)}.")
        # With one column, an empty line between values is how a missing outcome is saved.
        gaps = [line for line in self._gaps if not len(lines) or lines[0] < line < lines[-1]]
        if len(self.names) == 1 and gaps:
            warnings.append(f"Empty lines were passed over, and may be missing outcomes: {listing(gaps)}.")
        unused = np.broadcast_to(np.nan, len(lines))
        columns = [
            read[index] if index in self._used else Column(self.title(index), unused)
            for index in range(len(self.names))
        ]
        ids = tuple(read[index] for index in self._id_like)
        sheet = Sheet(self.name, columns, lines, self.facts, tuple(warnings), self._decimal, ids=ids)
        if len(lines) and not self.holds_labels(0):
            labels = [read[index] for index in self._used if self.holds_labels(index)]
            figures = [read[index] for index in self._used if not self.holds_labels(index)]
            refuse_totals(sheet, last[0], self._head_of(0)[: len(lines) - 1], labels, figures)
        return sheet


def _is_figure(cell: str) -> bool:
    """A number or a date."""
    return is_number(cell) or (cell[:1].isdigit() and cell[-1:].isdigit())


def sheet_of_rows(name: str, header: Row, body: Iterable[Row], schema: Schema, facts: dict[str, str]) -> Sheet:
    """The sheet of a worksheet's rows."""
    body = iter(body)
    head = list(islice(body, HEAD_ROWS))
    grid = Grid(name, header, head, schema, facts)
    kept: dict[int, list[str]] = {index: [] for index in grid.kept}
    lines = []
    last: list[str] = []
    for row in chain(head, body):
        if (cells := grid.admitted(row)) is not None:
            lines.append(row.line)
            last = cells
            for index, column in kept.items():
                column.append(cells[index])
    read = {index: Column(grid.title(index), np.array(column, object)) for index, column in kept.items()}
    return grid.sheet(read, np.array(lines, int), last)


def _has_row_names(names: list[str], rows: list[list[str]], separator: str) -> bool:
    """R's write.table starts each row, but not the header, with the row's number."""
    if len(rows) < 2 or not all(len(cells) == len(names) + 1 and cells[-1] and cells[0].isdecimal() for cells in rows):
        return False
    steps = {float(after[0]) - float(before[0]) for before, after in pairwise(rows)}
    if separator != ",":
        return min(steps) > 0
    # Here the extra cell could come from a decimal comma, after a column that counts up.
    return steps == {1} and header_key(names[0]) not in ("stage", "batch", "id", "order")

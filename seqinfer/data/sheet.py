"""A file's cells before they mean anything: named columns, and the line that each row came from."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from seqinfer.errors import InputError, listing, quote
from seqinfer.labels import label_key
from seqinfer.numerics import Array


@dataclass(frozen=True)
class Column:
    """Numbers (NaN where empty), text objects, or codes into `labels`."""

    name: str
    cells: Array
    labels: Sequence[str] | None = None

    @property
    def is_numeric(self) -> bool:
        return self.labels is None and self.cells.dtype != object

    def coded(self) -> tuple[Array, Sequence[str]]:
        """Each cell as a code into the distinct texts that occur."""
        if self.labels is not None:
            return self.cells, self.labels
        if self.is_numeric:
            values, codes = np.unique(self.cells, return_inverse=True)
            return codes, [_as_text(value) for value in values]
        seen: dict[str, int] = {}
        return np.array([seen.setdefault(cell, len(seen)) for cell in self.cells.tolist()], np.intp), list(seen)

    @property
    def all_differ(self) -> bool:
        if self.cells.dtype == object:
            return len(set(self.cells.tolist())) == len(self.cells)
        ordered = np.sort(self.cells)
        return bool((ordered[1:] > ordered[:-1]).all())

    def is_among(self, wanted: Iterable[str]) -> Array:
        """Whether each cell is one of these labels."""
        codes, labels = self.coded()
        return np.isin([label_key(label) for label in labels], [label_key(label) for label in wanted])[codes]

    def as_text(self) -> "Column":
        codes, labels = self.coded()
        return Column(self.name, np.array(labels, object)[codes])

    def text(self, row: int) -> str:
        cell = self.cells[row]
        return self.labels[cell] if self.labels is not None else _as_text(cell) if self.is_numeric else cell

    def take(self, rows: Array) -> "Column":
        cells = self.cells[rows]
        if self.labels is None:
            return Column(self.name, cells)
        used, codes = np.unique(cells, return_inverse=True)
        return Column(self.name, codes, [self.labels[code] for code in used.tolist()])


def _as_text(number: np.number) -> str:
    """The fewest digits that tell it from its neighbours at its own precision."""
    return "" if number != number else str(number).removesuffix(".0")


@dataclass(frozen=True)
class Sheet:
    name: str
    columns: list[Column]
    lines: Array | range
    #: How the file was read: format, encoding, separator and so on.
    facts: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: The decimal mark that the file as a whole points to, if any.
    decimal: str | None = None
    place: str = "line"
    #: The cells of columns that the design does not name but that look like ids. They only ever draw a warning.
    ids: tuple[Column, ...] = ()

    def take(self, rows: Array) -> "Sheet":
        lines = self.lines.start + rows if isinstance(self.lines, range) else self.lines[rows]
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=lines, ids=tuple(column.take(rows) for column in self.ids))

    def where(self, rows: Array) -> str:
        numbers = sorted({int(self.lines[row]) for row in rows[:10].tolist()})
        more = f" and {len(rows) - 10:,} more" if len(rows) > 10 else ""
        return f"{self.name}, {self.place}{'s' * (len(numbers) > 1)} {listing(numbers)}{more}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def refuse(self, bad: Array, column: Column, message: str) -> None:
        """Raise if any row is bad, naming the lines and the first value."""
        if bad.any():
            rows = np.flatnonzero(bad)
            value = quote(column.text(int(rows[0])))
            raise InputError(f"{self.where(rows)}, column {quote(column.name)}: {value} {message}")

    def digest(self) -> str:
        """A hash of the cells, for data that are not a whole file."""
        digest = hashlib.sha256()
        for column in self.columns:
            texts = column.cells if column.labels is None else np.array(column.labels, object)[column.cells]
            digest.update(repr(column.name).encode())
            digest.update(texts.astype(float).tobytes() if column.is_numeric else repr(texts.tolist()).encode())
        return digest.hexdigest()

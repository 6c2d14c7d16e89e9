"""Where each record of a text ends and how many cells it has, found by numpy at the speed of memory."""

from dataclasses import dataclass

import numpy as np

from seqinfer.numerics import Array

_QUOTE, _LINE_END = ord('"'), ord("\n")
# Pieces of this many bytes keep the work in the processor's cache.
_PIECE = 2**18


@dataclass(frozen=True)
class Scan:
    #: The offset at which each record starts, and then that of the text's end.
    starts: Array
    widths: Array
    #: The offsets of the line ends that lie inside quotes.
    inner_breaks: Array

    def breaks_before(self, records: Array) -> Array:
        """How many line ends come before each of these records."""
        return records + np.searchsorted(self.inner_breaks, self.starts[records])


def scan(text: Array, separator: str, *, has_quotes: bool) -> Scan | None:
    """`text` is bytes that finish with a line end. None if its quotes are not those of strict RFC 4180."""
    mark = ord(separator)
    starts = [np.zeros(1, np.int32)]
    cells_so_far = [np.zeros(1, np.int32)]
    inner_breaks = [np.zeros(0, np.intp)]
    cells = 0
    quotes_so_far = 0
    for first in range(0, len(text), _PIECE):
        piece = text[first : first + _PIECE]
        cell_ends = np.flatnonzero((piece == mark) | (piece == _LINE_END))
        if has_quotes:
            quotes = np.flatnonzero(piece == _QUOTE)
            if not _are_strict(text, first + quotes, quotes_so_far % 2, mark):
                return None
            inside = (np.searchsorted(quotes, cell_ends) + quotes_so_far) % 2 == 1
            inner_breaks.append(first + cell_ends[inside & (piece[cell_ends] == _LINE_END)])
            cell_ends = cell_ends[~inside]
            quotes_so_far += len(quotes)
        last_cells = np.flatnonzero(piece[cell_ends] == _LINE_END)
        starts.append((first + 1 + cell_ends[last_cells]).astype(np.int32))
        cells_so_far.append((cells + 1 + last_cells).astype(np.int32))
        cells += len(cell_ends)
    if quotes_so_far % 2:
        return None
    return Scan(np.concatenate(starts), np.diff(np.concatenate(cells_so_far)), np.concatenate(inner_breaks))


def _are_strict(text: Array, quotes: Array, first_closes: int, mark: int) -> bool:
    """Quotes open and close in turn. Outside each must lie a cell's edge, or the other half of a doubled quote."""
    # The byte before the first is read as the last, which is a line end.
    outside = np.concatenate([text[quotes[first_closes::2] - 1], text[quotes[1 - first_closes :: 2] + 1]])
    return bool(((outside == mark) | (outside == _LINE_END) | (outside == _QUOTE)).all())

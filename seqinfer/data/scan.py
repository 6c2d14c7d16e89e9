"""Where each record of a text ends and how many cells it has, found by numpy at the speed of memory."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from seqinfer.numerics import Array

_QUOTE, _LINE_END = ord('"'), ord("\n")
# Pieces of this many bytes keep the work in the processor's cache.
_PIECE = 2**19
#: Past this many, memory is the limit and not the processor.
THREADS = min(os.cpu_count() or 1, 4)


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
    firsts = range(0, len(text), _PIECE)
    quotes = [int(np.count_nonzero(text[first : first + _PIECE] == _QUOTE)) if has_quotes else 0 for first in firsts]
    if sum(quotes) % 2:
        return None
    are_inside = ((np.cumsum(quotes) - quotes) % 2).tolist()
    scan_piece = partial(_piece, text, ord(separator), has_quotes)
    if len(firsts) > THREADS:
        with ThreadPoolExecutor(THREADS) as pool:
            pieces = list(pool.map(scan_piece, firsts, are_inside))
    else:
        pieces = list(map(scan_piece, firsts, are_inside))
    starts = [np.zeros(1, np.int32)]
    cells_so_far = [np.zeros(1, np.int32)]
    inner_breaks = [np.zeros(0, np.intp)]
    cells = 0
    for piece in pieces:
        if piece is None:
            return None
        starts.append(piece.starts)
        cells_so_far.append(piece.cells_so_far + np.int32(cells))
        inner_breaks.append(piece.inner_breaks)
        cells += piece.cells
    return Scan(np.concatenate(starts), np.diff(np.concatenate(cells_so_far)), np.concatenate(inner_breaks))


class _Piece(NamedTuple):
    #: For each record that ends in the piece: the offset of the next, and the piece's cells up to there.
    starts: Array
    cells_so_far: Array
    cells: int
    inner_breaks: Array


def _piece(text: Array, mark: int, has_quotes: bool, first: int, starts_inside: int) -> _Piece | None:
    piece = text[first : first + _PIECE]
    cell_ends = np.flatnonzero((piece == mark) | (piece == _LINE_END))
    inner_breaks = np.zeros(0, np.intp)
    if has_quotes:
        quotes = np.flatnonzero(piece == _QUOTE)
        if not _are_strict(text, first + quotes, starts_inside, mark):
            return None
        inside = (np.searchsorted(quotes, cell_ends) + starts_inside) % 2 == 1
        inner_breaks = first + cell_ends[inside & (piece[cell_ends] == _LINE_END)]
        cell_ends = cell_ends[~inside]
    last_cells = np.flatnonzero(piece.take(cell_ends) == _LINE_END)
    starts = (first + 1 + cell_ends.take(last_cells)).astype(np.int32)
    return _Piece(starts, (1 + last_cells).astype(np.int32), len(cell_ends), inner_breaks)


def _are_strict(text: Array, quotes: Array, first_closes: int, mark: int) -> bool:
    """Quotes open and close in turn. Outside each must lie a cell's edge, or the other half of a doubled quote."""
    # The byte before the first is read as the last, which is a line end.
    outside = np.concatenate([text[quotes[first_closes::2] - 1], text[quotes[1 - first_closes :: 2] + 1]])
    return bool(((outside == mark) | (outside == _LINE_END) | (outside == _QUOTE)).all())

"""From rows of text, as a text file or a worksheet gives them, to a Sheet."""

from collections.abc import Iterable, Sequence
from itertools import islice, pairwise

import numpy as np

from seqinfer import limits
from seqinfer.data.columns import Schema
from seqinfer.data.ids import looks_like_id
from seqinfer.data.numbers import decimal_mark
from seqinfer.data.sheet import Column, Sheet
from seqinfer.errors import InputError, listing, quote
from seqinfer.labels import header_key, tidy

Row = tuple[int, list[str]]
HEAD_ROWS = 100
SUMMARY_WORDS = ("total", "totals", "grand total", "sum", "mean", "average", "sd", "count")


def is_blank(cells: Sequence[str]) -> bool:
    text = "".join(cells)
    return not (text.strip() if text.isascii() else tidy(text))


def find_header(head: Sequence[Row], schema: Schema) -> tuple[tuple[bool, int, int], int]:
    """The best score among the first rows, and the index of the first row that has it."""
    best = (False, -1, 0)
    found = 0
    for index, (_, cells) in enumerate(head):
        if not is_blank(cells):
            # Until a known name turns up, the widest row is the likeliest header.
            score = (*schema.header_score(cells), sum(map(bool, cells)))
            if score > best:
                best = score
                found = index
            if score[0] and score[1] > 1:
                break
    return best, found


def check_width(name: str, width: int, rows: int = 1) -> None:
    if width > limits.COLUMNS or width * rows > limits.CELLS:
        limit = f"{limits.COLUMNS:,} columns or {limits.CELLS:,} cells"
        raise InputError(f"{name}: past the limit of {limit}. Keep only the columns that the analysis needs.")


def to_sheet(name: str, header: Row, body: Iterable[Row], schema: Schema, facts: dict[str, str]) -> Sheet:
    """Keep the columns that the design could use; the others keep their names only."""
    names = list(header[1])
    while names and not names[-1].strip():
        names.pop()
    check_width(name, len(names))
    body = iter(body)
    head = list(islice(body, HEAD_ROWS))
    if _has_row_names(names, head, facts.get("separator")):
        names.insert(0, "")
        facts = facts | {"row names": "first column"}
    keys = schema.keys
    width = len(names)
    used = [index for index, column in enumerate(names) if header_key(column) in keys]
    id_like = [index for index, column in enumerate(names) if index not in used and looks_like_id(column)]
    kept: list[tuple[int, list[str]]] = [(index, []) for index in (*used, *id_like)]
    # Empty cells past the header are harmless only if every row has them. Otherwise a value has spilt over.
    widths = {len(cells) for _, cells in head if not is_blank(cells)}
    most = max(len(header[1]), width, *(widths if len(widths) == 1 else ())) if "separator" in facts else limits.COLUMNS
    lines = []
    comments = []
    gaps = []
    last = names
    for part in (head, body):
        for line, cells in part:
            if not (cells and cells[0][:1].isalnum()) and is_blank(cells):
                gaps.append(line)
                continue
            if cells[0].startswith("#") and (cells[0][1:2] == " " or len(cells) < width) and cells[0] != "#N/A":
                comments.append(line)
                continue
            if len(cells) != width:
                cells = _fitted(name, line, cells, width, most)
            if cells == names:
                raise InputError(f"{name}, line {line}: repeats the header. Remove the line.")
            lines.append(line)
            last = cells
            for index, column in kept:
                column.append(cells[index])
    if lines and header_key(last[0]) in SUMMARY_WORDS and header_key(names[0]) not in schema.label_keys:
        raise InputError(f"{name}, line {lines[-1]}: {quote(last[0])} looks like a totals row. Remove it.")
    if width == 1 and lines:
        # With one column, an empty line between values is how a missing outcome is saved.
        gaps = [line for line in gaps if lines[0] < line < lines[-1]]
    warnings = [f"Comment lines in the data were passed over: {listing(comments)}."] * bool(comments)
    warnings += [f"Empty lines were passed over, and may be missing outcomes: {listing(gaps)}."] * bool(
        width == 1 and gaps
    )
    cells_of = {index: np.array(column, object) for index, column in kept}
    ids = tuple(Column(tidy(names[index]), cells_of.pop(index)) for index in id_like)
    unused = np.broadcast_to(np.nan, len(lines))
    columns = [Column(tidy(column), cells_of.get(index, unused)) for index, column in enumerate(names)]
    mark = decimal_mark(cell for _, cells in head for cell in cells) if facts.get("separator") != "comma" else None
    facts = facts | {"header": f"line {header[0]}"}
    return Sheet(name, columns, np.array(lines, int), facts, tuple(warnings), mark, ids=ids)


def _has_row_names(names: list[str], head: list[Row], separator: str | None) -> bool:
    """R's write.table starts each row, but not the header, with the row's number."""
    rows = [cells for _, cells in head if not is_blank(cells)]
    if len(rows) < 2 or not all(len(cells) == len(names) + 1 and cells[-1] and cells[0].isdecimal() for cells in rows):
        return False
    steps = {float(after[0]) - float(before[0]) for before, after in pairwise(rows)}
    if separator != "comma":
        return min(steps) > 0
    # Here the extra cell could come from a decimal comma, after a column that counts up.
    return steps == {1} and header_key(names[0]) not in ("stage", "batch", "id", "order")


def _fitted(name: str, line: int, cells: list[str], width: int, most: int) -> list[str]:
    if len(cells) > most or not is_blank(cells[width:]):
        raise InputError(
            f"{name}, line {line}: has {len(cells)} cells, but the header has {width}. "
            "Put quotes around any value that holds the separator, such as a number with a decimal comma."
        )
    return (cells + [""] * width)[:width]

"""Cells as numbers, however they were punctuated, and as yes or no."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from seqinfer import limits
from seqinfer.data.sheet import Column, Sheet
from seqinfer.errors import listing, quote
from seqinfer.labels import label_key, tidy
from seqinfer.numerics import Array

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", ".", "-", "<NA>")
_MISSING = {word.casefold() for word in MISSING}
# Taken as a label, one of these would put unrelated lines in one cluster or stratum.
_FORMULA_ERRORS = frozenset({"#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#SPILL!", "#VALUE!"})
_YES = dict.fromkeys(("1", "yes", "y", "true", "t"), 1.0) | dict.fromkeys(("0", "no", "n", "false", "f"), 0.0)
# One cell typed 395,06 among many like 371.325 must not turn their points into thousands separators. Cells that are
# under this share of those with a mark are taken for slips.
_FEW = 0.2
# Nor is 4,960 among many like 4.96 taken for thousands, if that makes it this many times the largest of the others.
_OUTSIZED = 20
_TWOFOLD = (
    "is ambiguous: it could hold a decimal mark or a thousands separator. Correct it, or set data.decimal to point or "
    "comma in the design."
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_MARKS: dict[str, dict[int, Any]] = {
    "point": str.maketrans("", "", ", '\u2019"),
    "comma": str.maketrans({",": ".", ".": None, " ": None, "'": None, "\u2019": None}),
}


def is_missing(text: str) -> bool:
    return text.strip().casefold() in _MISSING


def _clean(text: str) -> str:
    # Superscripts would fold into digits, and turn 10 to the 3 into 103.
    return text if re.search("[\u00b2\u00b3\u00b9\u2070-\u209f]", text) else tidy(text).replace("\u2212", "-")


def _read(text: str, decimal: str) -> float | None:
    return float(text.translate(_MARKS[decimal])) if _PATTERNS[decimal].fullmatch(text) else None


def is_number(text: str) -> bool:
    """Whether it is one under either decimal mark."""
    return any(pattern.fullmatch(text.strip()) for pattern in _PATTERNS.values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of a column's cells that can be read only one way, if there are enough to go by."""
    votes = 0
    marked = 0
    shows_grouping = False
    for cell in cells:
        if "." in cell or "," in cell:
            text = _clean(cell)
            as_point, as_comma = (bool(_PATTERNS[mark].fullmatch(text)) for mark in ("point", "comma"))
            votes += as_point - as_comma
            marked += as_point or as_comma
            shows_grouping = shows_grouping or (as_point != as_comma and _has_two_marks(text))
    if not votes or (abs(votes) < _FEW * marked and not shows_grouping):
        return None
    return "point" if votes > 0 else "comma"


def _has_two_marks(text: str) -> bool:
    return text.count(".") + text.count(",") > 1


def file_decimal_mark(columns: Iterable[Iterable[str]]) -> str | None:
    """The decimal mark of most columns that show one. A single cell with a mark may be a slip, and shows none."""
    marked = ([cell for cell in column if "." in cell or "," in cell] for column in columns)
    marks = [decimal_mark(cells) for cells in marked if len(cells) > 1]
    lead = marks.count("point") - marks.count("comma")
    return "point" if lead > 0 else "comma" if lead < 0 else None


def numbers(sheet: Sheet, column: Column, decimal: str | None, *, whole: bool = False) -> Array:
    """The column as floats, with NaN where a cell is missing."""
    values = column.cells.astype(float, copy=False) if column.is_numeric else _parse(sheet, column, decimal, whole)
    if not -limits.MAGNITUDE < values.min(initial=0) <= values.max(initial=0) < limits.MAGNITUDE:
        sheet.refuse(np.abs(values) >= limits.MAGNITUDE, column, "is not a finite number of usable size. Correct it.")
    return values


def _plain(column: Column, decimal: str | None, separator: str | None) -> Array | None:
    """The quick way, for a column that holds nothing but ordinary numbers."""
    if decimal == "comma" or (separator == "semicolon" and decimal is None):
        return None
    cells = column.cells.tolist() if column.labels is None else column.labels
    try:
        values = np.array(list(map(float, cells)))
    except ValueError:
        return None
    if "_" in "".join(cells):
        return None
    return values if column.labels is None else values[column.cells]


def _parse(sheet: Sheet, column: Column, decimal: str | None, whole: bool) -> Array:
    separator = sheet.facts.get("separator")
    plain = _plain(column, decimal or sheet.decimal, separator)
    if plain is not None:
        return plain
    codes, labels = column.coded()
    texts = [_clean(label) for label in labels]
    mark = decimal or decimal_mark(texts) or sheet.decimal or _undecided(sheet, column, texts, whole)
    read = [np.nan if is_missing(text) else _read(text, mark) for text in texts]
    remedy = f"is not a number with a decimal {mark}. Write the number alone, or leave the cell empty if it is missing."
    sheet.refuse(np.array([value is None for value in read])[codes], column, remedy)
    values = np.array(read, float)
    if decimal is None and not whole:
        sheet.refuse(_slips(texts, values, mark)[codes], column, _TWOFOLD)
    return values[codes]


def _slips(texts: list[str], values: Array, mark: str) -> Array:
    """Which of a column's distinct cells were read as thousands, though the others say that they hold decimals."""
    thousands, other = (",", "comma") if mark == "point" else (".", "point")
    grouped = np.array([thousands in text and _read(text, other) is not None for text in texts])
    largest = np.nanmax(np.abs(values[~grouped]), initial=0)
    return grouped & (grouped.mean() < _FEW) & (np.abs(values) > _OUTSIZED * largest)


def _undecided(sheet: Sheet, column: Column, texts: list[str], whole: bool) -> str:
    """The decimal mark when every cell reads both ways, as 1,234 does."""
    separator = sheet.facts.get("separator")
    twofold = [text for text in texts if None is not _read(text, "point") != _read(text, "comma") is not None]
    commas = any("," in text for text in twofold)
    points = any("." in text for text in twofold)
    if not twofold or (points and not commas and separator != "semicolon"):
        return "point"
    one_way = [text for text in texts if (_read(text, "point") is None) != (_read(text, "comma") is None)]
    if commas != points and one_way and not whole:
        # The few cells that show a mark are slips, to be refused by their lines, unless it is the mark of the rest.
        return "comma" if commas else "point"
    if commas and not points and (whole or separator == "semicolon"):
        return "comma" if separator == "semicolon" and not whole else "point"
    raise sheet.error(f"in the column {quote(column.name)}, {quote(twofold[0])} {_TWOFOLD}")


def counts(sheet: Sheet, column: Column, decimal: str | None) -> Array:
    values = numbers(sheet, column, decimal, whole=True)
    sheet.refuse((values < 0) | (values % 1 > 0), column, "is not a count. Give a whole number, 0 or more.")
    return values


def yes_or_no(sheet: Sheet, column: Column, event: str | None) -> Array:
    """1 for an event, 0 for none and NaN where missing."""
    if column.is_numeric and event is None:
        values = column.cells.astype(float)
        if ((values == 0) | (values == 1) | np.isnan(values)).all():
            return values
    codes, labels = column.coded()
    keys = [re.sub(r"^([01]),0+$", r"\1", label_key(label)) for label in labels]
    meaning = _YES
    if event is not None:
        named = label_key(event)
        others = list(dict.fromkeys(key for key in keys if key != named and not is_missing(key)))
        # With no other level, "-" or "None" is the opposite of the event, not a missing value.
        others = others or [key for key in ("-", "none") if key in keys and key != named]
        if len(others) > 1 or (named not in keys and named not in _YES):
            raise sheet.error(
                f"the column {quote(column.name)} should hold {quote(event)} (outcome.event) and one other level, "
                f"but holds {listing(map(quote, labels))}. Correct the data or the design."
            )
        meaning = {named: 1.0} | dict.fromkeys(others, 0.0)
    known = [meaning.get(key, np.nan if is_missing(key) else None) for key in keys]
    remedy = "is not 0/1, yes/no or true/false. Correct it, or name the level that is an event in outcome.event."
    sheet.refuse(np.array([value is None for value in known])[codes], column, remedy)
    return np.array(known, float)[codes]


def numbered(sheet: Sheet, column: Column, key: Callable[[str], str]) -> tuple[Array, list[str]]:
    """A number for each cell, shared by labels with the same key, and NaN where it is missing; and the keys."""
    codes, labels = column.coded()
    if failed := [code for code, label in enumerate(labels) if label.strip() in _FORMULA_ERRORS]:
        sheet.refuse(np.isin(codes, failed), column, "is a spreadsheet's error, not a label. Mend the formula.")
    seen: dict[str, int] = {}
    found = [np.nan if is_missing(label) else seen.setdefault(key(label), len(seen)) for label in labels]
    return np.array(found, float)[codes], list(seen)

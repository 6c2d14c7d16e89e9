"""A batch's rows as CSV or JSON Lines, with p-values adjusted across trials if asked."""

import csv
import io
import json
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain

import numpy as np

from seqinfer.batch.trials import Row
from seqinfer.multiplicity.adjustments import ADJUSTMENTS
from seqinfer.report.blocks import printable
from seqinfer.sections.rounding import significant

COLUMNS = (
    *("trial", "status", "decision", "p_value", "estimate", "lower", "upper", "error"),
    *("p_value_error", "naive", "z", "stage", "n", "method", "alpha", "calibration", "warnings"),
    *("design_sha256", "data_sha256"),
)
_ADJUSTED = ("adjusted_p_value", "adjusted_decision")
#: These follow all others, so that a program which counts columns finds the others where they have always been.
LATER_COLUMNS = ("caveat",)
#: These come last, and only if some row has them.
OPTIONAL_COLUMNS = (
    "rejected",
    "p_values",
    "conditional_error",
    "conditional_power",
    "repeated_lower",
    "repeated_upper",
)


def _with_adjustment(rows: Callable[[], Iterator[Row]], method: str) -> Iterator[Row]:
    values = ADJUSTMENTS[method](np.fromiter((row.get("p_value") or np.nan for row in rows()), float))
    for row, value in zip(rows(), values, strict=True):
        if not np.isnan(value):
            # No more digits than the p-value that it came from, and at least three.
            digits = int(np.log10(max(row["p_value"] / row["p_value_error"], 100))) + 1
            row["adjusted_p_value"] = significant(float(value), digits)
            row["adjusted_decision"] = "reject" if row["adjusted_p_value"] <= row["alpha"] else "do-not-reject"
        yield row


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = printable(text.replace("\n", " "))
    return "'" + text if re.match(r"\s*[-=+@]", text) and not re.fullmatch(r"[-+]?\d+(\.\d+)?", text) else text


def lines(
    rows: Callable[[], Iterator[Row]],
    form: str,
    adjustment: str | None,
    fields: Collection[str] = (),
    by: Sequence[str] = (),
) -> Iterator[str]:
    """`fields` are those that any row has, and `by` the columns that split the file."""
    columns = COLUMNS + _ADJUSTED * bool(adjustment) + LATER_COLUMNS
    columns += tuple(column for column in OPTIONAL_COLUMNS if column in fields)
    source = _with_adjustment(rows, adjustment) if adjustment else rows()
    if "by" in fields:
        ours = {*COLUMNS, *_ADJUSTED, *LATER_COLUMNS, *OPTIONAL_COLUMNS}
        headers = {name: f"by_{name}" if name in ours else name for name in by}
        columns += tuple(headers.values())
        source = (row | {headers[name]: value for name, value in row["by"].items()} for row in source)
    if form == "jsonl":
        yield from (json.dumps({column: row.get(column) for column in columns}) + "\n" for row in source)
        return
    for values in chain([columns], (map(row.get, columns) for row in source)):
        buffer = io.StringIO()
        cells = (spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in values)
        csv.writer(buffer, lineterminator="\n").writerow(cells)
        yield buffer.getvalue()

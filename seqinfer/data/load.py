"""From a path, bytes or a DataFrame to TrialData."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from seqinfer import limits
from seqinfer.data.columns import Schema, assign, need
from seqinfer.data.files import read_sheet
from seqinfer.data.formats.frames import from_frame
from seqinfer.data.ids import id_columns
from seqinfer.data.reader import Reader
from seqinfer.data.rows import read_rows
from seqinfer.data.sheet import Sheet
from seqinfer.data.side_by_side import with_one_column_a_role
from seqinfer.data.statistics import read_statistics
from seqinfer.data.summaries import read_groups
from seqinfer.data.tables import IdColumn, Table, TrialData
from seqinfer.errors import InputError, NoLinesError, listing, quote
from seqinfer.labels import label_key, tidy
from seqinfer.numerics import Array
from seqinfer.source import LARGE_BYTES, Source, read_data
from seqinfer.spec.model import Spec

_LAYOUTS: dict[str, Callable[[Reader], Table]] = {
    "rows": read_rows,
    "groups": read_groups,
    "statistics": read_statistics,
}


def schema_of(spec: Spec, *extra: str) -> Schema:
    return Schema(
        spec.data,
        spec.outcome,
        batched="a policy" in spec.design.traits,
        extra=extra,
        planned=spec.design.planned_sizes,
        stratified=spec.estimand.stratified,
        by_arm="a shared control" in spec.design.traits,
        needs_covariates=bool(spec.test.null_coefficients),
        any_looks=spec.design.takes_any_looks,
        has_rule="no rule" not in spec.design.traits,
    )


def load_data(data: Any, schema: Schema) -> TrialData:
    """`data` is a path, a Source, a Sheet or a table in memory."""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        data = read_data(data)
    if isinstance(data, Source):
        sha256, sheet = _hashed_and_read(data, schema)
        del data
    else:
        sheet = data if isinstance(data, Sheet) else from_frame("the data", data, schema)
        sha256 = sheet.digest()
    if not len(sheet.lines):
        raise sheet.error("has a header but no lines of data. Check that it is the right file.")
    sheet = with_one_column_a_role(_selected(sheet, schema), schema)
    layout, roles, warnings = assign(sheet, schema)
    reader = Reader(sheet, roles, schema)
    table = _LAYOUTS[layout](reader)
    warnings += reader.warnings + _named_but_unused(reader, schema, layout)
    if reader.dropped:
        by_arm = listing((f"{count:,} in {arm}" for arm, count in reader.dropped.items()), limits.ARMS)
        warnings.append(f"Lines with missing values were dropped: {by_arm}. This assumes they are missing at random.")
    return TrialData(
        table,
        sheet.name,
        layout,
        reader.stage_labels,
        sheet.facts,
        reader.used,
        reader.dropped,
        (*sheet.warnings, *warnings),
        sha256,
        _ids(reader) if layout == "rows" else (),
        tuple(reader.readings),
        reader.accrual,
    )


def _ids(reader: Reader) -> tuple[IdColumn, ...]:
    lines = len(reader.sheet.lines)
    if reader.first_lines is not None:
        # Another id may show that the clusters were themselves randomised in groups.
        rows = reader.first_lines
        others = id_columns(reader.sheet.take(rows), reader.arms()[rows])
        return (IdColumn(reader.used["cluster"], len(rows), len(rows)), *others)
    if "id" in reader.used:
        # The reader has refused any repeat in it.
        return (IdColumn(reader.used["id"], lines, lines),)
    return id_columns(reader.sheet, reader.arms()) if reader.sheet.ids else ()


def _named_but_unused(reader: Reader, schema: Schema, layout: str) -> list[str]:
    """A warning for each column in data.columns that plays no part, since whoever named it expects it to."""
    used = set(reader.used)
    if "stage" in used and schema.data.columns.batch:
        used = used - {"stage"} | {"batch"}
    if not schema.batched:
        used.discard("propensity")
    if not schema.data.arms and layout != "statistics":
        # One sample's arm column was read to see that it holds one label.
        used.add("arm")
    return [
        f"data.columns.{role} names the column {quote(schema.names[role])}, but a {schema.outcome.type} outcome in "
        f"the {layout} layout has no use for '{role}' under this design. The answer ignores that column. Remove the "
        "key if that is what you mean."
        for role, name in schema.data.columns
        if name and role not in used
    ]


def _hashed_and_read(source: Source, schema: Schema) -> tuple[str, Sheet]:
    if len(source.content) < LARGE_BYTES:
        return source.sha256, read_sheet(source, schema)
    # Hashing needs no interpreter lock, so it is done while the file is being read.
    with ThreadPoolExecutor(1) as pool:
        sha256 = pool.submit(lambda: source.sha256)
        sheet = read_sheet(source, schema)
        return sha256.result(), sheet


def _selected(sheet: Sheet, schema: Schema) -> Sheet:
    for name, wanted in schema.data.chosen.items():
        column = need(sheet, name, "data.where")
        labels = column.coded()[1]
        keys = {label_key(label) for label in labels}
        for value in wanted:
            if label_key(value) not in keys:
                held = listing(map(quote, labels))
                is_empty = keys.isdisjoint(map(label_key, wanted))
                raise (NoLinesError if is_empty else InputError)(
                    f"{sheet.name}: no line has {quote(value)} in the column {quote(name)}, which holds {held}."
                )
        rows = np.flatnonzero(column.is_among(wanted))
        values = " or ".join(map(quote, wanted))
        note = f"data.where kept {len(rows):,} of {len(sheet.lines):,} lines: those with {values} in {quote(name)}."
        sheet = replace(sheet.take(rows), warnings=(*sheet.warnings, note))
    return sheet


def _trial_labels(sheet: Sheet, name: str) -> tuple[Array, list[str]]:
    """Each line's value in a column, as a number; and the values."""
    column = need(sheet, name, "--by")
    codes, labels = column.coded()
    sheet.refuse(np.array([not label.strip() for label in labels], bool)[codes], column, "names no trial. Fill it in.")
    seen: dict[str, int] = {}
    trial = np.array([seen.setdefault(tidy(label), len(seen)) for label in labels], np.intp)[codes]
    names = list(seen)
    spellings: dict[str, str] = {}
    for each in names:
        if (other := spellings.setdefault(label_key(each), each)) != each:
            raise sheet.error(
                f"the trials {quote(other)} and {quote(each)} may be one. Spell them alike, or further apart."
            )
    return trial, names


def split(sheet: Sheet, *columns: str) -> tuple[int, Iterator[tuple[tuple[str, ...], Sheet]]]:
    """The number of combinations of these columns' values, and each one's rows, in order of first appearance."""
    labelled = [_trial_labels(sheet, name) for name in columns]
    trial = labelled[0][0]
    for codes, names in labelled[1:]:
        trial = np.unique(trial * len(names) + codes, return_inverse=True)[1]
    order = np.argsort(trial, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(trial[order])) + 1) if len(order) else []
    parts.sort(key=lambda rows: rows[0])
    return len(parts), ((tuple(names[codes[rows[0]]] for codes, names in labelled), sheet.take(rows)) for rows in parts)

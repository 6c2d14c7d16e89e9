"""Roles that the design gives several columns: one for each arm of a summary, or several that make a stratum."""

from dataclasses import replace

import numpy as np

from seqinfer.data.columns import Schema, need
from seqinfer.data.numbers import is_missing
from seqinfer.data.sheet import Column, Sheet
from seqinfer.labels import header_key, label_key


def with_one_column_a_role(sheet: Sheet, schema: Schema) -> Sheet:
    """The sheet with a further column for each such role, under the name that the schema gives it."""
    parts = {
        role: [need(sheet, name, f"data.columns.{role}") for name in names] for role, names in schema.lists.items()
    }
    if "stratum" in parts:
        sheet = replace(sheet, columns=[*sheet.columns, _crossed(schema.names["stratum"], parts.pop("stratum"))])
    if not parts:
        return sheet
    arms = schema.data.arms or ()
    count = len(sheet.lines)
    sheet = sheet.take(np.arange(count).repeat(len(arms)))
    arm = Column(schema.names.get("arm", "arm"), np.tile(np.arange(len(arms)), count), arms)
    others = [column for column in sheet.columns if header_key(column.name) != header_key(arm.name)]
    stacked = [_stacked(schema.names[role], columns) for role, columns in parts.items()]
    return replace(sheet, columns=[*others, arm, *stacked])


def _stacked(name: str, columns: list[Column]) -> Column:
    """Each line's cells in turn."""
    if not all(column.is_numeric for column in columns):
        columns = [column.as_text() for column in columns]
    return Column(name, np.column_stack([column.cells for column in columns]).ravel())


def _crossed(name: str, columns: list[Column]) -> Column:
    """A label for each combination, which is missing if any part is."""
    lines = zip(*(column.as_text().cells.tolist() for column in columns), strict=True)
    labels = ["" if any(map(is_missing, line)) else repr([label_key(cell) for cell in line]) for line in lines]
    return Column(name, np.array(labels, object))

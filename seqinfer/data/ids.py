"""Columns that the design does not name but that look like a unit's id. If one repeats, the lines are not units."""

import re

import numpy as np

from seqinfer.data.numbers import is_missing
from seqinfer.data.sheet import Column, Sheet
from seqinfer.data.tables import IdColumn
from seqinfer.labels import header_key
from seqinfer.numerics import Array

_UNIT_WORDS = "user|subject|usubj|subj|patient|participant|person|respondent|customer|visitor|member|client|player"
_UNIT_ID = re.compile(rf"(({_UNIT_WORDS})( ?(id|uuid|key|no|number))?|id ({_UNIT_WORDS})|uid|pid)")
_ANY_ID = re.compile(r".* (id|uuid)")
# Another kind of id, such as a school's, marks the unit that was randomised if its lines keep to one arm. It must
# have this many values an arm, or it would be a second name for the arm, as variant_id is.
_FEWEST_CLUSTERS_AN_ARM = 2
# Of the values that repeat, this share keeps to one arm. By chance it is at most a half in a balanced trial.
_NESTED_SHARE = 0.95


def looks_like_id(name: str) -> bool:
    """Whether a header ends in `id`, or is a word for a person."""
    key = header_key(name)
    return bool(_UNIT_ID.fullmatch(key) or _ANY_ID.fullmatch(key))


def id_columns(sheet: Sheet, arms: Array) -> tuple[IdColumn, ...]:
    """The columns that identify the randomised unit, with how often each repeats. `arms` has each line's arm."""
    found = (_as_id(column, arms) for column in sheet.ids)
    return tuple(each for each in found if each)


def _as_id(column: Column, arms: Array) -> IdColumn | None:
    names_a_person = bool(_UNIT_ID.fullmatch(header_key(column.name)))
    if column.all_differ:
        return IdColumn(column.name, lines=len(arms), distinct=len(arms)) if names_a_person else None
    codes, labels = column.coded()
    filled = np.array([not is_missing(str(label)) for label in labels], bool)[codes]
    lines_by_id = np.bincount(codes[filled])
    if not filled.any() or not (names_a_person or _keeps_to_one_arm(codes[filled], arms[filled])):
        return None
    return IdColumn(column.name, lines=int(filled.sum()), distinct=int(np.count_nonzero(lines_by_id)))


def _keeps_to_one_arm(codes: Array, arms: Array) -> bool:
    arm_count = int(arms.max()) + 1
    lines = np.bincount(codes)
    repeated = lines > 1
    if arm_count == 1 or repeated.sum() < _FEWEST_CLUSTERS_AN_ARM * arm_count:
        return False
    last_arm = np.zeros(len(lines), arms.dtype)
    last_arm[codes] = arms
    strays = np.bincount(codes, arms != last_arm[codes])
    return bool((strays[repeated] == 0).mean() >= _NESTED_SHARE)

"""Summaries whose every line includes the stages before it, turned into each stage's own."""

import math

import numpy as np

from seqinfer.data.reader import Reader
from seqinfer.data.tables import Groups
from seqinfer.errors import listing
from seqinfer.numerics import Array

# A platform that removes bots, or users who opt out, lowers n by up to this share. A larger fall is an error.
_REMOVED = 0.02
# A cumulative mean that rises by a tenth, and by this many standard errors, did not do so by chance.
_MATERIAL_RISE, _EVIDENT_Z = 1.1, 4.0
_REMEDY = "though data.cumulative is true. Correct it, or set that to false."


def carried_forward(values: Array, line_of: Array) -> Array:
    """Stages by arms. An arm with no line in a stage stands as it was."""
    last_line = np.maximum.accumulate(np.where(line_of >= 0, np.arange(len(values))[:, None], 0))
    return np.take_along_axis(values, last_line, axis=0)


def looks_among(reader: Reader, totals: Groups, line_of: Array) -> Array:
    """The stages that are looks. One that adds no units repeats the one before, or brings its outcomes up to date."""
    most = np.maximum.accumulate(totals.count)
    allowed = _REMOVED * reader.any_looks
    reader.refuse_cells(totals.count < most * (1 - allowed), line_of, "n", f"is below the stage before, {_REMEDY}")
    if (falls := np.flatnonzero((most - totals.count).sum(axis=1))).size:
        reader.warnings.append(f"The size n falls a little at stage {_named(reader, falls)}.")
    is_idle = np.diff(totals.count.sum(axis=1), prepend=0) <= 0
    is_idle |= np.diff(most.sum(axis=1), prepend=0) == 0
    has_moved = ~np.isclose(np.diff(totals.mean, axis=0, prepend=0), 0, atol=1e-9 * np.abs(totals.mean).max()).all(
        axis=1
    )
    kept = np.ones(len(is_idle), bool)
    if reader.any_looks and (is_idle & ~has_moved).any() and totals.count.any():
        kept = ~is_idle | has_moved
        reader.warnings.append(f"A look that adds nothing is passed over: stage {_named(reader, ~kept)}.")
    lacks_an_arm = ((line_of < 0) & (totals.count > 0)).any(axis=1)
    if reader.any_looks and not reader.stratified and (kept & lacks_an_arm).any():
        # One arm's figures of today would be set against the other's of the day before.
        reader.warnings.append(f"A look that lacks an arm is passed over: stage {_named(reader, kept & lacks_an_arm)}.")
        kept &= ~lacks_an_arm
    is_update = is_idle & has_moved & kept
    # With exposure, follow-up that goes on is part of the model.
    if is_update.any() and not reader.batched and "exposure" not in reader.roles:
        reader.accrual = "A cumulative mean moves though no units are added"
    if is_update.any() and reader.has_rule and not reader.batched:
        looks = np.flatnonzero(kept)
        kept[looks[:-1][is_update[looks[1:]]]] = False
        reader.warnings.append(
            f"A look that adds no units takes the place of the one before it: stage {_named(reader, is_update)}."
        )
    return kept


def rises(totals: Groups) -> bool:
    """Whether the mean of all arms is clearly higher at the last look than at some look before."""
    count = totals.count.sum(axis=1)
    mean = (totals.count * totals.mean).sum(axis=1) / np.maximum(count, 1)
    sd = math.sqrt(max(float(totals.squares[-1].sum()), 0.0) / count[-1])
    se = sd * np.sqrt(np.maximum(1 / np.maximum(count, 1) - 1 / count[-1], 0))
    return bool(((mean > 0) & (mean[-1] > _MATERIAL_RISE * mean) & (mean[-1] - mean > _EVIDENT_Z * se)).any() and sd)


def _named(reader: Reader, stages: Array) -> str:
    return listing(np.array(reader.stage_labels or ("1",))[stages].tolist(), 5)


def increments(reader: Reader, role: str, line_of: Array, totals: Groups) -> Groups:
    """`role` is the column that gave the means."""
    count, mean, squares = totals.count, totals.mean, totals.squares
    before = [np.vstack([np.zeros_like(values[:1]), values[:-1]]) for values in (count, mean, squares)]
    added = np.diff(np.maximum.accumulate(count), axis=0, prepend=0)
    gained = count * mean - before[0] * before[1]
    if reader.outcome.distribution.counts_events and role != "mean":
        impossible = gained < -1e-6 - _REMOVED * reader.any_looks * count * mean
        if reader.batched:
            # A policy's batches are new units. Elsewhere those already counted may go on having events.
            impossible |= (gained > added + 1e-6) & (reader.outcome.distribution.is_binary | (added == 0))
        reader.refuse_cells(impossible, line_of, role, f"cannot follow from the stage before, {_REMEDY}")
    own = np.where(added > 0, gained / np.maximum(added, 1), 0.0)
    between = before[0] * added / np.maximum(count, 1) * (own - before[1]) ** 2
    # Rounded figures can leave a cell's squares a little below 0. They are kept, so that they add up to the user's.
    return Groups(added, own, squares - before[2] - between, cumulative=totals)

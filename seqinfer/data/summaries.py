"""The groups layout: one line an arm in a stage, or in a stratum of a stage."""

import math
from dataclasses import replace

import numpy as np

from seqinfer import limits
from seqinfer.data import cumulative, denominators
from seqinfer.data.reader import NO_EXPOSURE, Reader
from seqinfer.data.tables import Groups
from seqinfer.numerics import Array

# Sums printed to six digits can leave the squares about the mean this share of the raw squares below 0. If they are
# under the second share, fewer than three of a double's sixteen digits are left.
_ROUNDED, _CANCELLED = 1e-5, 1e-13


def read_groups(reader: Reader) -> Groups:
    outcome = reader.outcome
    sheet = reader.sheet
    if outcome.scale.from_lines:
        raise sheet.error(f"holds summaries, but the measure {outcome.measure} needs one line a unit.")
    if "cluster" in reader.roles:
        raise sheet.error("holds summaries, but data.columns.cluster is for rows. Give the summaries a denominator.")
    if {"reward", "known_after"} & set(reader.roles):
        raise sheet.error("holds summaries, but data.columns.reward and known_after need one line a unit.")
    if outcome.is_fitted:
        raise sheet.error("holds summaries, but covariates and negative binomial counts need one line a unit.")
    arms = reader.arms()
    count = reader.counts("n")
    reader.refuse(count > limits.OBSERVATIONS, "n", f"is past the limit of {limits.OBSERVATIONS:,}. Correct it.")
    role, mean = _means(reader, count)
    missing = [(reader.roles["n"], np.isnan(count)), (reader.roles[role], np.isnan(mean))]
    # A binary outcome's spread follows from its mean; for counts and times this is the model's.
    distribution = outcome.distribution
    squares = count * (distribution.variance(mean) if distribution.variance else 0.0)
    has_denominator = "denominator" in reader.roles
    spread_role = (
        None
        if distribution.is_binary and not has_denominator
        else _preferred(reader, ("sd", "variance", "sum_squares"))
    )
    if spread_role:
        squares = np.where(count > 1, _squares(reader, spread_role, count, mean), 0.0)
        missing.append((reader.roles[spread_role], np.isnan(squares)))
    elif has_denominator or (distribution.variance is None and not outcome.sd):
        raise sheet.error(
            "has no column 'sd', 'variance' or 'sum_squares'. Add one, or give a known outcome.sd in the design."
        )
    below = denominators.read(reader, count, mean, squares, are_sums=role != "mean") if has_denominator else {}
    missing += [(reader.roles[name], np.isnan(each)) for name, each in below.items()]
    others = reader.strata_and_exposure()
    kept = reader.complete(arms, missing + [(reader.roles[name], np.isnan(each)) for name, each in others.items()])
    rows = np.arange(len(arms)) if kept is None else kept
    stage = reader.stages(kept)
    arm_count = len(reader.data.arms or "1")
    # Each arm of each stratum is read as if it were an arm of its own.
    arms = np.nan_to_num(others.get("stratum", 0)).astype(int) * arm_count + arms
    width = (int(arms.max()) // arm_count + 1) * arm_count if reader.stratified else arm_count
    if stage is None:
        if len(rows) > width:
            raise sheet.error("has several lines for an arm but no column 'stage' or 'batch'. Add one.")
        stage = np.zeros(len(rows), int)
    cell = np.full(len(arms), np.nan)
    cell[rows] = stage.astype(int) * width + arms[rows]
    remedy = "Give each arm one line a stage" + " and stratum" * reader.stratified
    reader.refuse_repeats(cell, "n", f"is on lines with the same stage and arm. {remedy}.")
    line_of = np.full((int(stage.max()) + 1, width), -1)
    line_of[stage, arms[rows]] = rows

    def spread(values: Array, absent: float = 0.0) -> Array:
        return np.where(line_of >= 0, values[line_of], absent)

    def so_far() -> Groups:
        carried = [cumulative.carried_forward(spread(each), line_of) for each in (count, mean, squares)]
        return Groups(carried[0], carried[1], carried[2])

    groups = Groups(spread(count), spread(mean), spread(squares))
    if reader.data.cumulative:
        totals = so_far()
        looks = cumulative.looks_among(reader, totals, line_of)
        line_of = line_of if looks.all() else cumulative.carried_forward(line_of, line_of)[looks]
        reader.stage_labels = tuple(label for label, kept in zip(reader.stage_labels, looks, strict=False) if kept)
        groups = cumulative.increments(reader, role, line_of, so_far())
    if reader.has_rule or not reader.accrual:
        reader.refuse_cells(groups.count.sum(axis=1) == 0, line_of, "n", _EMPTY_STAGE)
    if below:
        figures = [spread(each) for each in (count, mean, squares, *below.values())]
        if reader.data.cumulative:
            figures = [cumulative.carried_forward(each, line_of) for each in figures]
        return denominators.linearised(reader, groups.count, *figures)
    groups = replace(groups, has_sds=spread_role is not None)
    if "exposure" in others:
        groups = replace(groups, exposure=_exposure(reader, spread(others["exposure"]), line_of, groups), has_sds=False)
    if reader.stratified:
        return _over_strata(groups, arm_count)
    propensity = reader.propensity()
    return replace(groups, propensity=None if propensity is None else spread(propensity, np.nan))


def _exposure(reader: Reader, exposure: Array, line_of: Array, groups: Groups) -> Array:
    """That of each stage alone."""
    if reader.data.cumulative:
        so_far = np.maximum.accumulate(exposure)
        falls = (exposure < so_far) & (line_of >= 0)
        reader.refuse_cells(falls, line_of, "exposure", "is below the stage before. Correct it.")
        exposure = np.diff(so_far, axis=0, prepend=0)
    reader.refuse_cells((exposure == 0) & (groups.mean > 0), line_of, "exposure", NO_EXPOSURE)
    return exposure


def _over_strata(cells: Groups, arm_count: int) -> Groups:
    """Each arm's figures over all strata. The sums of squares stay those within strata."""

    def summed(values: Array) -> Array:
        return values.reshape(len(values), -1, arm_count).sum(axis=1)

    count = summed(cells.count)
    return Groups(
        count=count,
        mean=summed(cells.count * cells.mean) / np.maximum(count, 1),
        squares=summed(cells.squares),
        has_sds=cells.has_sds,
        exposure=None if cells.exposure is None else summed(cells.exposure),
        by_stratum=cells,
    )


_EMPTY_STAGE = "belongs to a stage that adds no observations. Remove the stage, or check data.cumulative."


def _preferred(reader: Reader, roles: tuple[str, ...]) -> str | None:
    """Of roles that say the same thing: the first that the design names, or else the first that the file has."""
    present = [role for role in roles if role in reader.roles]
    return next((role for role in present if getattr(reader.data.columns, role)), present[0] if present else None)


def _squares(reader: Reader, role: str, count: Array, mean: Array) -> Array:
    """Each line's sum of squares about its own mean. An sd or a variance has the divisor n - 1."""
    values = reader.numbers(role)
    reader.refuse(values < 0, role, f"is a negative {role.replace('_', ' of ')}. Correct it.")
    if role != "sum_squares":
        return (count - 1) * (values**2 if role == "sd" else values)
    squares = values - count * mean**2
    remedy = "is less than sum^2 / n, which no sum of squared outcomes can be. Correct it, or give the variance."
    reader.refuse(squares < -_ROUNDED * values, role, remedy)
    is_lost = (count > 1) & (values > 0) & (squares < _CANCELLED * values)
    remedy = "is so close to sum^2 / n that rounding has taken the variance. Give the sd or the variance instead."
    # In a few lines every outcome may truly be the same.
    reader.refuse(is_lost & (is_lost.mean() > 0.5), role, remedy)
    return np.maximum(squares, 0)


def _means(reader: Reader, count: Array) -> tuple[str, Array]:
    kind = reader.outcome.distribution
    highest = math.inf if "denominator" in reader.roles else kind.highest_mean
    role = "events" if kind.counts_events and "events" in reader.roles else _preferred(reader, ("mean", "sum"))
    assert role is not None
    are_events = kind.counts_events and role != "mean"
    values = reader.counts(role) if are_events else reader.numbers(role)
    if are_events:
        reader.refuse((values > count) & ((highest == 1) | (count == 0)), role, "is more events than n. Correct it.")
    if role != "mean":
        values = values / np.maximum(count, 1)
    if not kind.is_continuous:
        reader.refuse((values < 0) | (values > highest), role, f"is no mean of a {kind.name} outcome.")
    return role, np.where(count == 0, 0.0, values)

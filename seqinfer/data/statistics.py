"""The statistics layout: one line a look, with cumulative figures."""

import numpy as np
from scipy import special

from seqinfer import limits
from seqinfer.data.reader import Reader
from seqinfer.data.tables import Statistics
from seqinfer.numerics import Array

# The roles that give a look's statistic, in the order in which they are preferred.
_FORMS = (("z", "information"), ("estimate", "se"), ("z", "events"), ("estimate", "lower", "upper"))
# Score and profile intervals lean a little to one side. One whose middle is further than this share of its width from
# the estimate, beyond rounding, is on another scale or has a typing error.
_OFF_CENTRE = 0.08


def read_statistics(reader: Reader) -> Statistics:
    form = next(each for each in _FORMS if set(each) <= set(reader.roles))
    size_role = "events" if reader.outcome.distribution.is_censored else "n"
    sized = size_role if size_role in reader.roles else None
    values = {role: reader.counts(role) if role == sized else reader.numbers(role) for role in (*form, sized) if role}
    for role, column in values.items():
        reader.refuse(np.isnan(column), role, "is missing. Every look taken needs its figures; remove looks not taken.")
        if role not in ("z", "estimate", "lower", "upper"):
            reader.refuse(column < 1 / limits.MAGNITUDE, role, "should be greater than 0. Correct it.")
    if "estimate" in values and reader.outcome.scale.is_ratio:
        reader.refuse(values["estimate"] <= 0, "estimate", "is not a ratio. Give the ratio, with the se of its log.")
    z_error = None
    if "lower" in values:
        values["se"], z_error = _from_interval(reader, values)
    order, arm = _in_order(reader)
    information = values["se"] ** -2 if "se" in values else values.get("information")
    for role, rising in ((form[1], information), (sized or "", values.get(sized or ""))):
        if rising is not None:
            falls = np.zeros(len(order), bool)
            falls[order[1:]] = (rising[order[1:]] <= rising[order[:-1]]) & (np.diff(arm[order]) == 0)
            may_fall = not reader.has_rule or (reader.data.cumulative and sized and rising is information)
            if falls.any() and may_fall:
                reader.accrual = "The information fails to rise at some look"
            else:
                reader.refuse(
                    falls, role, "means no more information than at the look before. Give cumulative figures."
                )
    found = (
        values.get("z"),
        values.get("estimate"),
        information,
        values.get(sized or ""),
        z_error,
        arm if reader.by_arm else None,
    )
    return Statistics(*(None if column is None else column[order] for column in found))


def _in_order(reader: Reader) -> tuple[Array, Array]:
    """The lines by arm and then by stage, and each line's arm."""
    lines = np.arange(len(reader.sheet.lines))
    arm = reader.arms().astype(int) if reader.by_arm else np.ones_like(lines)
    if reader.by_arm:
        reader.refuse(arm == 0, "arm", "is the control. Give a line for each other arm against it.")
    stage = reader.stages()
    if stage is None:
        return np.argsort(arm, kind="stable"), arm
    reader.refuse_repeats(arm * len(lines) + stage, "stage", "is a repeated stage. Give each look one line.")
    order = np.lexsort((stage, arm))
    place = np.empty_like(lines)
    place[order] = lines - np.searchsorted(arm[order], arm[order])
    reader.refuse(place != stage, "stage", "follows a look that this arm lacks. Give every look until it was dropped.")
    return order, arm


def _levels(reader: Reader) -> Array:
    if "level" not in reader.roles:
        reader.readings.append("Each interval is a two-sided 95% one, since there is no column 'level'.")
        return np.array(0.95)
    level = reader.numbers("level")
    level = np.where(level > 1, level / 100, level)
    reader.refuse(~((level >= 0.5) & (level < 1)), "level", "is not the level of an interval. Write it as 0.95 or 95.")
    return level


def _from_interval(reader: Reader, values: dict[str, Array]) -> tuple[Array, Array]:
    """The standard error behind each interval, and by how much the rounding of its figures could move z."""
    figures = np.array([values[role] for role in ("lower", "estimate", "upper")])
    # Every line is taken to be printed to as many decimals as its longest figure has.
    decimals = np.sum([np.round(figures, places) != figures for places in range(12)], axis=0).max(axis=0)
    rounding = np.broadcast_to(0.5 * 10.0**-decimals, figures.shape)
    if reader.outcome.scale.is_ratio:
        reader.refuse(figures[0] <= 0, "lower", "is not a ratio. Correct it.")
        rounding = rounding / figures
        figures = np.log(figures)
    lower, estimate, upper = figures
    reader.refuse(~((lower < estimate) & (estimate < upper)), "estimate", "is not inside its interval. Correct it.")
    width = upper - lower
    lopsided = np.abs(estimate - (lower + upper) / 2) > _OFF_CENTRE * width + rounding.sum(axis=0)
    remedy = (
        "is far from the middle of its interval, so that gives no standard error. Check outcome.measure, or give z."
    )
    reader.refuse(lopsided, "estimate", remedy)
    se = width / 2 / special.ndtri((1 + _levels(reader)) / 2)
    return se, (rounding[1] + np.abs(estimate) * (rounding[0] + rounding[2]) / width) / se

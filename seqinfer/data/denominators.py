"""Summaries of a ratio metric, turned into those of a mean with the same estimate and variance (the delta method).

With R = sum(y) / sum(d), each unit stands in as R + (y - R d) / mean(d).
"""

import numpy as np

from seqinfer.data.cumulative import rises
from seqinfer.data.reader import Reader
from seqinfer.data.tables import Groups
from seqinfer.numerics import Array

# Rounded figures can take a correlation this far past 1.
_ROUNDED = 1.001
_FORMS = (("denominator_variance", "covariance"), ("denominator_sum_squares", "sum_products"))


def read(reader: Reader, count: Array, mean: Array, squares: Array, *, are_sums: bool) -> dict[str, Array]:
    """By role, for each line: the denominator's mean, its squares about that, and its products with the outcome.

    The denominator is a sum if the outcome is.
    """
    form = next((each for each in _FORMS if set(each) <= set(reader.roles)), None)
    if form is None or reader.stratified:
        needed = ", or ".join(" and ".join(each) for each in _FORMS)
        raise reader.sheet.error(f"holds summaries of a ratio, which need the columns {needed}, and no strata.")
    level = reader.numbers("denominator") / (np.maximum(count, 1) if are_sums else 1)
    reader.refuse(level < 0, "denominator", "is a negative denominator. Correct it.")
    own, joint = (reader.numbers(role) for role in form)
    if form == _FORMS[0]:
        own, joint = (np.where(count > 1, (count - 1) * each, 0.0) for each in (own, joint))
    else:
        own, joint = own - count * level**2, joint - count * level * mean
    slack = (_ROUNDED - 1) * count
    reader.refuse(own < -slack * level**2, form[0], "gives the denominator a negative variance. Correct it.")
    most = _ROUNDED * np.sqrt(np.maximum(own, 0) * squares) + 1e-3 * slack * np.abs(level * mean)
    reader.refuse(np.abs(joint) > most, form[1], "gives a correlation beyond 1. Correct it.")
    return {"denominator": level, form[0]: own, form[1]: joint}


def linearised(reader: Reader, added: Array, *figures: Array) -> Groups:
    """`figures` are stages by arms: n, the outcome's mean and squares, and the three that `read` gives."""
    count, mean, squares, level, own, joint = figures
    if reader.data.cumulative and not reader.accrual and rises(Groups(count, level, own)):
        reader.accrual = "A unit's mean denominator rises from look to look"
    raw = np.array(
        [
            count,
            count * mean,
            count * level,
            squares + count * mean**2,
            own + count * level**2,
            joint + count * mean * level,
        ]
    )
    totals = raw if reader.data.cumulative else raw.cumsum(axis=1)
    stages = _of_sums(*np.diff(totals, axis=1, prepend=0))
    return Groups(added, stages.mean, stages.squares, cumulative=_of_sums(*totals))


def _of_sums(count: Array, above: Array, below: Array, squares: Array, own: Array, joint: Array) -> Groups:
    usable = (below > 0) & (count > 0)
    safe = np.where(usable, below, np.inf)
    ratio = above / safe
    residual = np.maximum(squares - 2 * ratio * joint + ratio**2 * own, 0)
    return Groups(np.where(usable, count, 0.0), ratio, residual * (count / safe) ** 2)

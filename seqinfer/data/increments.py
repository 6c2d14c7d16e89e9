"""Catching cumulative figures that are given as each stage's own."""

import numpy as np

from seqinfer.data.tables import Groups, Table
from seqinfer.errors import DataError
from seqinfer.numerics import Array

# Stages that add up to a tenth more than the plan are suspect. Sizes within 5% of the plan's totals are so suspect
# that even `cumulative: false` does not settle it.
_EXCESS, _MATCH = 1.1, 0.05


def check_increments(table: Table, totals: Array, cumulative: bool | None, *, planned: bool = True) -> None:
    """`totals` are the cumulative sizes to be expected, from the design if `planned`; `cumulative` is the design's."""
    if not isinstance(table, Groups) or cumulative or min(len(table.count), len(totals)) < 2:
        return
    count = table.count[: len(totals)]
    totals = totals[: len(table.count)]
    sizes = count.sum(axis=1)
    always_rising = (np.diff(count, axis=0) >= 0).all() and (np.diff(sizes) > 0).all()
    if not always_rising or sizes.sum() < _EXCESS * totals[-1]:
        return
    if cumulative is None or (planned and np.allclose(sizes, totals, rtol=_MATCH)):
        against = f" and adds up to {sizes.sum():,.0f} against a planned {totals[-1]:,.0f}" if planned else ""
        raise DataError(
            f"n rises from stage to stage{against}, so the figures look cumulative. "
            "Set data: {cumulative: true} in the design; or set it to false, with the sizes as they were planned."
        )


def check_rising_stages(table: Table, cumulative: bool | None) -> None:
    """Where no plan says what the sizes should be, only the design can say whether rising ones are cumulative."""
    if isinstance(table, Groups) and len(table.count) > 1:
        sizes = table.count.sum(axis=1)
        if cumulative is None and (np.diff(sizes) >= -_MATCH * sizes[1:]).all() and sizes[-1] > _EXCESS * sizes[0]:
            raise DataError(
                "n rises from stage to stage, so the figures may be cumulative. Set data.cumulative in the design to "
                "true or false."
            )

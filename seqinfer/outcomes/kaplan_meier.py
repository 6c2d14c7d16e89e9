"""Kaplan and Meier's (1958) estimate of each arm's survival, for a picture."""

import numpy as np

from seqinfer.data.tables import Survival
from seqinfer.numerics import Array


def kaplan_meier(table: Survival, arm: int, cutoff: float) -> tuple[Array, Array, Array]:
    """With follow-up censored at `cutoff`: each distinct time, the units at risk then, and the survival after it."""
    entry = np.zeros(len(table.time)) if table.entry is None else table.entry
    rows = (table.arm == arm) & (entry <= cutoff)
    has_ended = table.ends[rows] <= cutoff
    times, place = np.unique(np.where(has_ended, table.time[rows], cutoff - entry[rows]), return_inverse=True)
    at_risk = np.bincount(place)[::-1].cumsum()[::-1]
    return times, at_risk, np.cumprod(1 - np.bincount(place, table.event[rows] & has_ended) / at_risk)

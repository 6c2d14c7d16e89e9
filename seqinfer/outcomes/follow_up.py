"""Survival rows as they stood on a date, in the order that makes each risk set a run of rows."""

import math
from dataclasses import dataclass

import numpy as np

from seqinfer.data.tables import Survival
from seqinfer.numerics import Array

# Times that differ by under this share of the mean time are tied, as in R's survival package: 0.1 + 0.2 is 0.3.
_TIED = math.sqrt(np.finfo(float).eps)


@dataclass(frozen=True)
class FollowUp:
    """Stratum by stratum and from the longest time down, so that each unit joins the risk set of every later row."""

    #: The table's rows in that order, and whether each has had its event.
    rows: Array
    event: Array
    #: For each distinct time in each stratum: the last and the first place in its risk set.
    last_of_time: Array
    first_of_stratum: Array

    @classmethod
    def of(cls, table: Survival, cutoff: float) -> "FollowUp":
        """Those who had entered by the calendar time `cutoff`, with follow-up censored there."""
        entry = np.zeros(len(table.time)) if table.entry is None else table.entry
        tolerance = _TIED * float(table.time.mean())
        rows = np.flatnonzero(entry <= cutoff)
        ended = table.ends[rows] <= cutoff + tolerance
        time = np.where(ended, table.time[rows], cutoff - entry[rows])
        order = np.lexsort((-time, table.stratum[rows]))
        stratum = table.stratum[rows][order]
        last_of_time = np.flatnonzero(
            (np.abs(np.diff(time[order], append=-np.inf)) > tolerance) | (np.diff(stratum, append=-1.0) != 0)
        )
        event = (table.event[rows] & ended)[order]
        return cls(rows[order], event, last_of_time, np.searchsorted(stratum, stratum[last_of_time]))

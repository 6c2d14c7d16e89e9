"""Simulated files in the forms that trial teams export."""

import numpy as np
import pandas as pd
from helpers import looks

from seqinfer.source import Source

ADAM_COLUMNS = {"arm": "TRTP", "entry": "STARTDT", "time": "AVAL", "event": "CNSR", "id": "USUBJID"}


def source(content):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False, lineterminator="\n")
    return Source("t.csv", content.encode() if isinstance(content, str) else content)


def adam(seed=0, count=120):
    """A time-to-event data set. AVAL counts both the first day and the last, and CNSR is 1 or 2 if censored."""
    rng = np.random.default_rng(seed)
    start = np.sort(rng.integers(0, 365, count))
    event, dropout = (rng.exponential(mean, count).astype(int) for mean in (300 + np.arange(count) % 2 * 150, 2000))
    ends = np.stack([start + event, np.full(count, 570), start + dropout])

    def dates(days):
        return (pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")).date

    return pd.DataFrame(
        {
            "USUBJID": [f"X-{unit:03}" for unit in range(count)],
            "TRTP": ["Placebo", "Drug"] * (count // 2),
            "PARAMCD": "PFS",
            "STARTDT": dates(start),
            "ADT": dates(ends.min(axis=0)),
            "AVAL": ends.min(axis=0) - start + 1,
            "CNSR": ends.argmin(axis=0),
        }
    )


def adam_design(cutoffs=None, columns=None, data=None, **outcome):
    return looks(
        (30, 60),
        design={"boundary": {"family": "spend-obrien-fleming"}, "cutoffs": cutoffs},
        outcome={"type": "survival", "event": 0} | outcome,
        data={"arms": ["Placebo", "Drug"], "columns": ADAM_COLUMNS | (columns or {})} | (data or {}),
    )


def log_rank(time, event, treated):
    """The textbook z, one event time after another."""
    score = variance = 0.0
    for moment in np.unique(time[event]):
        at_risk, events = (time >= moment).sum(), (event & (time == moment)).sum()
        share = treated[time >= moment].mean()
        score += (event & treated & (time == moment)).sum() - events * share
        variance += events * share * (1 - share) * (at_risk - events) / max(at_risk - 1, 1)
    return score / variance**0.5

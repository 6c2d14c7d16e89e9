"""The rows layout: one line a unit."""

import numpy as np

from seqinfer.data import numbers, ordering
from seqinfer.data.columns import need
from seqinfer.data.reader import Reader
from seqinfer.data.tables import Survival, Units
from seqinfer.labels import label_key
from seqinfer.numerics import Array


def read_rows(reader: Reader) -> Units | Survival:
    arms = reader.arms()
    reader.check_ids()
    return _survival(reader, arms) if reader.outcome.distribution.is_censored else _units(reader, arms)


def _outcomes(reader: Reader, role: str) -> Array:
    cells = reader.outcome.distribution.cells
    if cells == "yes-or-no":
        return numbers.yes_or_no(reader.sheet, reader.column(role), reader.outcome.event)
    values = reader.counts(role) if cells == "count" else reader.numbers(role)
    if cells == "non-negative":
        reader.refuse(values < 0, role, f"is negative, which an {reader.outcome.type} outcome cannot be. Correct it.")
    if not reader.data.arms and len(values) > 10 and _is_sum(values[-1], values[:-1]):
        reader.refuse(np.arange(len(values)) == len(values) - 1, role, ordering.TOTALS_REMEDY)
    return values


def _is_sum(last: float, others: Array) -> bool:
    """A value can equal the sum of the others by chance, unless it is far larger or matches to many digits."""
    outsized = abs(last) > 3 * np.nanmax(np.abs(others), initial=0)
    precise = bool(round(last, 2) != last) or abs(last) > 1000
    return bool(abs(np.nansum(others) - last) <= abs(last) * (1e-4 if outsized else 1e-9) and (outsized or precise))


def _units(reader: Reader, arms: Array) -> Units:
    role = "influence" if reader.outcome.measure == "influence" else "outcome"
    outcome = _outcomes(reader, role)
    columns = [need(reader.sheet, name, "outcome.covariates") for name in reader.outcome.covariates]
    values = [numbers.numbers(reader.sheet, column, reader.data.decimal) for column in columns]
    missing = [
        (column, np.isnan(each))
        for column, each in zip([reader.roles[role], *columns], [outcome, *values], strict=True)
    ]
    kept = reader.complete(arms, missing)
    stage = reader.stages(kept)
    rows, arrival = _in_order(reader, kept, stage)
    propensity = reader.propensity()
    return Units(
        arm=arms[rows],
        outcome=outcome[rows],
        stage=None if stage is None else stage if isinstance(rows, slice) else np.sort(stage, kind="stable"),
        arrival=arrival,
        arrivals=len(arms),
        covariates=np.column_stack(values)[rows] if values else None,
        propensity=None if propensity is None else propensity[rows],
    )


def _in_order(reader: Reader, kept: Array | None, stage: Array | None) -> tuple[Array | slice, Array | None]:
    """The kept rows by stage and order of arrival, and their places among all who arrived if some were dropped."""
    place = None
    if "order" in reader.roles:
        order, dated = ordering.moments(reader.sheet, reader.column("order"), reader.data)
        if not (dated or reader.data.columns.order) and (order[1:] < order[:-1]).any():
            remedy = "If this is the order of arrival, say so with data.columns.order; if not, rename the column."
            reader.refuse_repeats(order, "order", f"is repeated. {remedy}")
        reader.refuse(np.isnan(order), "order", "is a missing place in the order of arrival. Fill it in.")
        place = np.empty(len(order), np.intp)
        place[np.argsort(order, kind="stable")] = np.arange(len(order))
    if place is None and (stage is None or (stage[1:] >= stage[:-1]).all()):
        return (slice(None), None) if kept is None else (kept, kept)
    rows = np.arange(len(reader.sheet.lines)) if kept is None else kept
    keys = [key for key in (None if place is None else place[rows], stage) if key is not None]
    rows = rows[np.lexsort(keys)]
    return rows, None if kept is None else np.sort(rows if place is None else place[rows])


def _survival(reader: Reader, arms: Array) -> Survival:
    values = {
        "time": reader.numbers("time"),
        "event": numbers.yes_or_no(reader.sheet, reader.column("event"), reader.outcome.event),
    }
    reader.refuse(values["time"] < 0, "time", "is a negative time. Correct it.")
    dated = False
    if "entry" in reader.roles:
        values["entry"], dated = ordering.moments(reader.sheet, reader.column("entry"), reader.data)
    values["stratum"] = np.zeros(len(arms))
    if "stratum" in reader.roles:
        codes, labels = reader.column("stratum").coded()
        seen: dict[str, int] = {}
        strata = [
            np.nan if numbers.is_missing(label) else seen.setdefault(label_key(label), len(seen)) for label in labels
        ]
        values["stratum"] = np.array(strata, float)[codes]
    kept = reader.complete(
        arms, [(reader.roles[role], np.isnan(values[role])) for role in values if role in reader.roles]
    )
    rows = slice(None) if kept is None else kept
    entry = values["entry"][rows] if "entry" in values else None
    return Survival(arms[rows], entry, values["time"][rows], values["event"][rows] > 0, values["stratum"][rows], dated)

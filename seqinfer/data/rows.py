"""The rows layout: one line a unit."""

import numpy as np

from seqinfer.data import clusters, feedback, ordering
from seqinfer.data.covariates import read_covariates
from seqinfer.data.reader import NO_EXPOSURE, Reader
from seqinfer.data.survival_rows import read_survival
from seqinfer.data.tables import Survival, Units
from seqinfer.errors import quote
from seqinfer.labels import header_key, tidy
from seqinfer.numerics import Array

# A file sorted by arm changes stage once for each arm and stage. With this many times as many changes, it is mixed.
_MIXED = 2
# Stages whose cumulative sizes are within this share of the plan's are its looks, in whatever order the lines are.
_AS_PLANNED = 0.02


def read_rows(reader: Reader) -> Units | Survival:
    arms = reader.arms()
    reader.check_ids()
    return read_survival(reader, arms) if reader.outcome.distribution.is_censored else _units(reader, arms)


def _outcomes(reader: Reader, role: str) -> Array:
    cells = reader.outcome.distribution.cells
    if cells == "yes-or-no" and "denominator" in reader.roles:
        successes = reader.counts(role)
        reader.refuse(
            successes > reader.numbers("denominator"), role, "is more events than its denominator. Correct it."
        )
        return successes
    if cells == "yes-or-no":
        return reader.yes_or_no(role)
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
    covariates = read_covariates(reader)
    others = reader.strata_and_exposure()
    if "exposure" in others:
        reader.refuse((others["exposure"] == 0) & (outcome > 0), "exposure", NO_EXPOSURE)
    if "denominator" in reader.roles:
        others["denominator"] = reader.numbers("denominator")
        reader.refuse(others["denominator"] < 0, "denominator", "is a negative denominator. Correct it.")
    if "cluster" in reader.roles:
        others["cluster"] = reader.numbered("cluster", tidy)
    if "reward" in reader.roles:
        others["reward"] = feedback.rewards(reader)
    missing = [(reader.roles[name], np.isnan(values)) for name, values in ({role: outcome} | others).items()]
    kept = reader.complete(arms, missing + covariates.missing)
    stage = reader.stages(kept)
    rows, arrival = _in_order(reader, kept, stage)
    propensity = reader.propensity()
    known_after = feedback.known_after(reader) if "known_after" in reader.roles else None
    if known_after is not None and stage is not None:
        own = np.zeros(len(arms))
        own[slice(None) if kept is None else kept] = stage
        reader.refuse(known_after < own, "known_after", "is before the line's own batch. Correct it.")
    exposure = others.get("denominator", others.get("exposure"))
    lines = Units(
        arm=arms[rows],
        outcome=outcome[rows],
        stage=None if stage is None else stage if isinstance(rows, slice) else np.sort(stage, kind="stable"),
        arrival=arrival,
        arrivals=len(arms),
        covariates=covariates.matrix(rows),
        propensity=None if propensity is None else propensity[rows],
        stratum=others["stratum"][rows].astype(np.intp) if "stratum" in others else None,
        exposure=None if exposure is None else exposure[rows],
        factors=covariates.factors,
        reward=others["reward"][rows] if "reward" in others else None,
        known_after=None if known_after is None else known_after[rows],
    )
    if "cluster" not in others:
        return lines
    return clusters.gathered(reader, lines, others["cluster"][rows], np.arange(len(arms))[rows])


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
    if stage is not None:
        _check_stages_are_looks(reader, stage, stage if place is None else stage[np.argsort(place[rows])])
    keys = [key for key in (None if place is None else place[rows], stage) if key is not None]
    rows = rows[np.lexsort(keys)]
    return rows, None if kept is None else np.sort(rows if place is None else place[rows])


def _check_stages_are_looks(reader: Reader, stage: Array, in_order: Array) -> None:
    """A column that is only called `stage` may be the stage of a disease. `in_order` has the stages as units came."""
    if reader.data.columns.stage or reader.data.stages or header_key(reader.used["stage"]) != "stage":
        return
    changes = np.count_nonzero(np.diff(in_order))
    if changes < _MIXED * len(reader.stage_labels) * len(reader.data.arms or "1"):
        return
    sizes = np.bincount(stage).cumsum()
    planned = reader.planned[: len(sizes)]
    if len(planned) == len(sizes) and np.allclose(sizes, planned, rtol=_AS_PLANNED):
        return
    reader.warnings.append(
        f"The column {quote(reader.used['stage'])} was taken as the looks, but its values are mixed through the file "
        "and do not give the planned sizes. If it is something else, such as the stage of a disease, set "
        "data.columns.stage to null. If it is the looks, name it there."
    )

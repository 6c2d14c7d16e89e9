"""A simulated trial as a CSV file that its design can read."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import permutations
from typing import Any

import numpy as np

from seqinfer.data.dates import DAYS_IN
from seqinfer.data.tables import Groups, Statistics, Survival, Table, Units
from seqinfer.design import Design
from seqinfer.errors import InputError
from seqinfer.labels import header_key, label_key
from seqinfer.numerics import Array, stream
from seqinfer.spec.fields import listed
from seqinfer.spec.sections import UNNAMED_ARMS

Columns = dict[str, Sequence[Any]]


def to_csv(table: Table, design: Design) -> str:
    return _text([_columns(table, design)])


def stacked(parts: list[tuple[Table, Design]]) -> str:
    """The trials of several hypotheses, one under another. Each design's `data.where` must keep its own lines alone."""
    chosen = [design.data_settings.chosen for _, design in parts]
    for own, other in permutations(chosen, 2):
        if not any(name in other and other[name][0] not in values for name, values in own.items()):
            raise InputError(
                "--write-trial needs each hypothesis to choose its own lines, by data.where on one column."
            )
    return _text([_columns(*part) for part in parts])


def _text(parts: list[Columns]) -> str:
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(dict.fromkeys(name for part in parts for name in part)), lineterminator="\n")
    writer.writeheader()
    for part in parts:
        writer.writerows(dict(zip(part, row, strict=True)) for row in zip(*part.values(), strict=True))
    return buffer.getvalue()


def _columns(table: Table, design: Design) -> Columns:
    """Arm labels are written as they are, since the design must find them again."""
    assert not isinstance(table, Groups)
    data = design.data_settings
    labels = data.arms or UNNAMED_ARMS
    roles: Columns = {}
    if isinstance(table, Units) and design.estimand.clustered:
        table, cluster = _line_by_line(table, design)
        roles["cluster"] = (cluster + 1).tolist()
    if table.arm is not None and design.estimand.arm_count > 1:
        roles["arm"] = [labels[arm] for arm in table.arm]
    if isinstance(table, Statistics):
        roles |= _statistics(table, design)
    else:
        roles |= _survival(table, design) if isinstance(table, Survival) else _units(table, design)
        roles |= {role: range(1, len(table.arm) + 1) for role in ("id", "order") if getattr(data.columns, role)}
    names = {role: getattr(data.columns, role) for role in roles}
    names |= dict.fromkeys({"stage", "batch"} & set(roles), data.columns.batch or data.columns.stage)
    columns = {names[role] or role: values for role, values in roles.items()}
    if not isinstance(table, Statistics):
        if table.covariates is not None:
            named = zip(design.estimand.outcome.covariates, table.covariates.T, strict=True)
            columns |= {name: _numbers(values, design) for name, values in named}
        columns |= _strata(table, data.columns.stratum or ())
    count = len(next(iter(columns.values())))
    if isinstance(table, Statistics):
        # The design may name columns of the rows that these statistics came from, and the file must have those.
        columns |= {
            name: ["-"] * count for _, each in data.columns if each for name in listed(each) if name not in columns
        }
    return columns | {name: [values[0]] * count for name, values in data.chosen.items() if name not in columns}


def _stages(table: Units, design: Design) -> Array | None:
    if table.stage is None and design.planned_ends is not None:
        return np.searchsorted(design.planned_ends, np.arange(len(table.arm)), side="right")
    return table.stage


def _line_by_line(table: Units, design: Design) -> tuple[Units, Array]:
    """Lines that add up to each cluster's total, and the cluster of each. The analysis needs no more of them."""
    estimand = design.estimand
    if estimand.ratio_metric or estimand.exposed:
        return table, np.arange(len(table.arm))
    sizes = np.asarray(table.exposure).astype(int)
    cluster = np.arange(len(sizes)).repeat(sizes)
    rng = stream(design.calibration.seed)
    kind = estimand.outcome.distribution
    means = table.outcome / sizes
    if kind.is_binary:
        parts = [rng.permutation(size) < total for size, total in zip(sizes, table.outcome, strict=True)]
    elif kind.counts_events:
        parts = [
            rng.multinomial(total, np.full(size, 1 / size))
            for size, total in zip(sizes, table.outcome.astype(int), strict=True)
        ]
    elif kind.is_continuous:
        noise = [rng.normal(0, means.std() * size**0.5, size) for size in sizes]
        parts = [mean + each - each.mean() for mean, each in zip(means, noise, strict=True)]
    else:
        parts = [total * rng.dirichlet(np.ones(size)) for size, total in zip(sizes, table.outcome, strict=True)]
    stage = _stages(table, design)
    lines = replace(table.take(cluster), outcome=np.concatenate(parts).astype(float), exposure=None)
    return replace(lines, stage=None if stage is None else stage[cluster]), cluster


def _statistics(table: Statistics, design: Design) -> Columns:
    arm = np.zeros(table.looks) if table.arm is None else table.arm
    figures = {"z": table.z, "information": table.information, "events": table.size}
    stage = np.arange(len(arm)) - np.searchsorted(arm, arm) + 1
    return {"stage": stage.tolist(), **{role: _numbers(np.asarray(values), design) for role, values in figures.items()}}


def _strata(table: Units | Survival, names: str | tuple[str, ...]) -> Columns:
    """The levels of one factor, or of several whose combinations are the strata."""
    stratum = np.zeros(len(table.arm), int) if table.stratum is None else table.stratum.astype(int)
    if isinstance(names, str):
        return {names: (stratum + 1).tolist()}
    return {name: (1 + (stratum >> place) % 2).tolist() for place, name in enumerate(names)}


def _survival(table: Survival, design: Design) -> Columns:
    def dates(days: Array) -> list[str]:
        return [date.fromordinal(int(day)).isoformat() for day in days]

    columns = design.data_settings.columns
    outcome = design.estimand.outcome
    entry = np.asarray(table.entry)
    events = _events(table.event, design)
    if header_key(columns.event or "") == "cnsr" and label_key(outcome.event or "") == "0":
        events = ["0" if happened else "1" for happened in table.event]
    time = _numbers(table.time / DAYS_IN[outcome.time_unit or "days"], design)
    ends = {"end": dates(entry + table.time)} if columns.end else {}
    return {"entry": dates(entry), "time": time, "event": events, **ends}


def _units(table: Units, design: Design) -> Columns:
    values = (
        _events(table.outcome > 0, design)
        if design.estimand.outcome.distribution.is_binary and not design.estimand.ratio_metric
        else _numbers(table.outcome, design)
    )
    roles: Columns = {"influence" if design.estimand.outcome.measure == "influence" else "outcome": values}
    if table.exposure is not None:
        roles["denominator" if design.estimand.ratio_metric else "exposure"] = _numbers(table.exposure, design)
    role = "batch" if "a policy" in design.section.traits else "stage"
    stage = _stages(table, design)
    if stage is None:
        return roles
    data = design.data_settings
    labels = data.stages or ()
    roles[role] = [labels[k] if k < len(labels) else k + 1 for k in stage.tolist()]
    if data.period:
        roles[role] = [(datetime(2020, 1, 1) + timedelta(hours=k * data.period)).isoformat(" ") for k in stage.tolist()]
    # A simulated policy follows the outcome itself, and knows it at once.
    copies = {"reward": _numbers(table.outcome, design), "known_after": roles[role]}
    return roles | {name: each for name, each in copies.items() if getattr(data.columns, name)}


def _numbers(values: Array, design: Design) -> list[str]:
    """To a ten-millionth of the values' spread."""
    decimals = max(7 - math.floor(math.log10(float(np.ptp(values)) or 1.0)), 0)
    texts = (repr(round(value, decimals)).removesuffix(".0") for value in values.tolist())
    return [text.replace(".", ",") if design.data_settings.decimal == "comma" else text for text in texts]


def _events(happened: Array, design: Design) -> list[str]:
    event = design.estimand.outcome.event
    return [(event or "1") if each else (f"not {event}" if event else "0") for each in happened]

"""The trials of a batch, each with the bytes that it needs, and the row that each gives."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from seqinfer import limits
from seqinfer._version import __version__
from seqinfer.analysis import files
from seqinfer.data.columns import Schema, find, need
from seqinfer.data.files import read_sheet
from seqinfer.data.load import split
from seqinfer.data.sheet import Sheet
from seqinfer.design import Options
from seqinfer.errors import InputError, SeqinferError
from seqinfer.result import Contrast, HypothesisResult, Result
from seqinfer.source import Source, read_data, read_source
from seqinfer.spec.family import load_file
from seqinfer.spec.load import Overrides
from seqinfer.spec.sections import Data, Outcome

Row = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    overrides: Overrides
    allow_deviations: bool = False
    interim: bool = False


@dataclass(frozen=True)
class Trial:
    """An input that could not be read is held as its error."""

    name: str
    design: Source | InputError
    data: Source | Sheet | InputError
    settings: Settings
    #: If a file was split by several columns: each one's name, and its value for this trial.
    labels: tuple[tuple[str, str], ...] = ()

    @property
    def fingerprint(self) -> str:
        """Changes with anything that could change the row."""
        parts = [
            str(each)
            if isinstance(each, InputError)
            else (each.name, each.sha256 if isinstance(each, Source) else each.digest())
            for each in (self.design, self.data)
        ]
        if policy := self.settings.overrides.policy:
            parts.append((policy.name, policy.sha256))
        return hashlib.sha256(ascii((__version__, self.name, self.settings, parts, *self.labels)).encode()).hexdigest()[
            :32
        ]


@dataclass(frozen=True)
class Batch:
    count: int
    trials: Iterator[Trial]
    #: The paths that it reads, which the output must not replace.
    paths: Sequence[str]


@lru_cache(maxsize=64)
def _loaded(source: Source, overrides: Overrides) -> tuple[files.AnyFile, Schema]:
    design = load_file(source, overrides)
    return design, files.schema_for(design)


def analyse(trial: Trial) -> Row:
    """A bad trial gives a row with its error, so that the others can finish."""
    return _row(trial) | ({"by": dict(trial.labels)} if trial.labels else {})


def _row(trial: Trial) -> Row:
    try:
        if isinstance(trial.design, InputError):
            raise trial.design
        design, schema = _loaded(trial.design, trial.settings.overrides)
        if isinstance(trial.data, InputError):
            raise trial.data
        options = Options(trial.settings.allow_deviations, trial.settings.interim, brief=True)
        found = files.analyse(design, trial.data, options, schema).result
    except SeqinferError as error:
        return {"trial": trial.name, "status": "error", "error": str(error), "exit_code": error.exit_code}
    except Exception as error:
        return {"trial": trial.name, "status": "error", "error": f"A fault of seqinfer: {error!r}", "exit_code": 70}
    effect = found.effect
    return (
        _while_running(found)
        | _of_several(found)
        | {
            "trial": trial.name,
            "status": found.protocol.status,
            "decision": found.decision,
            "caveat": found.caveat,
            "p_value": found.p_value,
            "estimate": effect.estimate,
            "lower": effect.lower,
            "upper": effect.upper,
            "p_value_error": found.p_value_error,
            "naive": effect.naive,
            "z": found.statistic.z,
            "stage": found.statistic.stage,
            "n": found.statistic.n,
            "method": found.test.method,
            "alpha": found.test.alpha,
            "calibration": found.calibration.method,
            "warnings": " ".join(found.warnings) or None,
            "design_sha256": found.provenance.design_sha256,
            "data_sha256": found.provenance.data_sha256,
            "exit_code": 3 if found.decision is None else 0,
        }
    )


def _while_running(found: Result) -> Row:
    interim = found.interim
    if interim is None:
        return {}
    return {
        "conditional_error": interim.conditional_error,
        "conditional_power": interim.conditional_power,
        "repeated_lower": interim.repeated and interim.repeated.lower,
        "repeated_upper": interim.repeated and interim.repeated.upper,
    }


def _of_several(found: Result) -> Row:
    """For a closed test or a graph: which arms or hypotheses are rejected, and each one's adjusted p-value."""
    each: dict[str, Contrast | HypothesisResult] = {own.arm: own for own in found.contrasts if own.repeated_p_value}
    each |= found.hypotheses or {}
    if not each:
        return {}
    return {
        "rejected": "; ".join(name for name, own in each.items() if own.decision == "reject"),
        "p_values": "; ".join(f"{name}: {own.adjusted_p_value}" for name, own in each.items() if own.adjusted_p_value),
    }


def _read(path: str, *, is_design: bool = False) -> Source | InputError:
    try:
        return read_source(path, limits.DESIGN_BYTES) if is_design else read_data(path)
    except InputError as error:
        return error


def of_files(design: Source, paths: Sequence[str], settings: Settings) -> Batch:
    trials = (Trial(path, design, _read(path), settings) for path in paths)
    return Batch(len(paths), trials, [design.name, *paths])


def of_groups(design: Source, path: str, columns: Sequence[str], settings: Settings) -> Batch:
    schema = files.schema_for(_loaded(design, settings.overrides)[0], *columns)
    count, sheets = split(read_sheet(read_data(path), schema), *columns)
    if not count:
        raise InputError(f"{path}: has a header but no lines of data. Check that it is the right file.")
    trials = (
        Trial(
            " / ".join(values), design, sheet, settings, tuple(zip(columns, values, strict=True)) * (len(columns) > 1)
        )
        for values, sheet in sheets
    )
    return Batch(count, trials, [design.name, path])


def of_manifest(path: str, settings: Settings) -> Batch:
    """A table with the columns design and data, and perhaps trial. Paths are relative to the manifest."""
    sheet = read_sheet(
        read_source(path, limits.DATA_BYTES), Schema(Data(), Outcome(), extra=("design", "data", "trial"))
    )
    rows = range(len(sheet.lines))
    folder = os.path.dirname(path)
    if not rows:
        raise InputError(f"{path}: lists no trials. Give one line for each pair of design and data.")
    designs, data = ([need(sheet, name, "a manifest").text(row).strip() for row in rows] for name in ("design", "data"))
    named = find(sheet, "trial")
    names = [(named and named.text(row).strip()) or data[row] for row in rows]
    designs, data = ([os.path.join(folder, each) for each in paths] for paths in (designs, data))
    trials = (
        Trial(name, _read(design, is_design=True), _read(each), settings)
        for name, design, each in zip(names, designs, data, strict=True)
    )
    return Batch(len(rows), trials, [path, *designs, *data])

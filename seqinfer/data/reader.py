"""The steps that every layout shares: arms, stages, missing values and repeated ids."""

from collections.abc import Callable

import numpy as np

from seqinfer.data import numbers, ordering
from seqinfer.data.columns import Schema
from seqinfer.data.sheet import Column, Sheet
from seqinfer.errors import InputError, listing, quote, suggest
from seqinfer.labels import label_key, tidy
from seqinfer.numerics import Array
from seqinfer.source import FALLBACK_ENCODING

NO_EXPOSURE = "is no exposure, yet the line has events. Correct it."


class Reader:
    """Reads a sheet's columns by role, and records which it used and what it dropped."""

    def __init__(self, sheet: Sheet, roles: dict[str, Column], schema: Schema) -> None:
        self.sheet = sheet
        self.roles = roles
        self.data = schema.data
        self.outcome = schema.outcome
        self.used: dict[str, str] = {}
        self.dropped: dict[str, int] = {}
        self.planned = schema.planned
        self.stratified = schema.stratified
        self.by_arm = schema.by_arm
        self.needs_covariates = schema.needs_covariates
        self.batched = schema.batched
        self.any_looks = schema.any_looks
        self.has_rule = schema.has_rule
        self.accrual: str | None = None
        #: If lines are gathered into clusters, the first of each.
        self.first_lines: Array | None = None
        self.stage_labels: tuple[str, ...] = ()
        self.readings: list[str] = []
        self.warnings: list[str] = []

    def column(self, role: str) -> Column:
        self.used[role] = self.roles[role].name
        return self.roles[role]

    def numbers(self, role: str) -> Array:
        return numbers.numbers(self.sheet, self.column(role), self.data.decimal)

    def counts(self, role: str) -> Array:
        return numbers.counts(self.sheet, self.column(role), self.data.decimal)

    def numbered(self, role: str, key: Callable[[str], str]) -> Array:
        return numbers.numbered(self.sheet, self.column(role), key)[0]

    def yes_or_no(self, role: str) -> Array:
        column = self.column(role)
        event = self.outcome.event
        self.readings.append(f"An event is {quote(event) if event else '1, yes or true'} in {quote(column.name)}.")
        return numbers.yes_or_no(self.sheet, column, event)

    def refuse(self, bad: Array, role: str, message: str) -> None:
        self.sheet.refuse(bad, self.roles[role], message)

    def refuse_cells(self, bad: Array, line_of: Array, role: str, message: str) -> None:
        """`line_of` has the line of each cell of a table of summaries."""
        if bad.any():
            self.refuse(np.isin(np.arange(len(self.sheet.lines)), line_of[bad]), role, message)

    def strata_and_exposure(self) -> dict[str, Array]:
        """Those of the two that the design names, by role; NaN where a cell is missing."""
        found = {"stratum": self.numbered("stratum", label_key)} if self.stratified else {}
        if "exposure" in self.roles:
            found["exposure"] = self.numbers("exposure")
            self.refuse(found["exposure"] < 0, "exposure", "is a negative exposure. Correct it.")
        return found

    def propensity(self) -> Array | None:
        if "propensity" not in self.roles:
            return None
        values = self.numbers("propensity")
        self.refuse((values < 0) | (values > 1), "propensity", "is not a probability. Give a value from 0 to 1.")
        return values

    def arms(self) -> Array:
        if not self.data.arms:
            return np.zeros(len(self.sheet.lines), np.int8)
        codes, labels = self.column("arm").coded()
        listed = {label_key(arm): index for index, arm in enumerate(self.data.arms)}
        found = [listed.get(label_key(label), -1) for label in labels]
        arms = np.array(found, np.int8)[codes]
        if -1 in found:
            first = int(codes[np.argmax(arms < 0)])
            self.refuse(codes == first, "arm", self._unknown_arm(labels[first], self.data.arms))
        return arms

    def _unknown_arm(self, label: str, arms: tuple[str, ...]) -> str:
        if label_key(label) in ordering.TOTALS:
            return ordering.TOTALS_REMEDY
        if numbers.is_missing(label):
            return "is a missing arm. Fill it in, or remove the line if it is a total or a note."
        garbled = self.sheet.facts.get("encoding") == FALLBACK_ENCODING and not label.isascii()
        hint = " The file is not UTF-8: set data.encoding to its code page." if garbled else suggest(label, arms)
        remedy = "Correct the file or the design, or keep some of its arms with a list in data.where."
        return f"is not one of data.arms ({listing(arms)}).{hint} {remedy}"

    def stages(self, kept: Array | None = None) -> Array | None:
        """The stage of each kept row. A stage whose rows were all dropped is no stage."""
        if "stage" not in self.roles:
            return None
        stage, labels = ordering.stages(self.sheet, self.column("stage"), self.data)
        if kept is not None:
            present = np.bincount(stage[kept], minlength=len(labels)) > 0
            stage = (present.cumsum() - 1)[stage[kept]]
            labels = tuple(label for label, there in zip(labels, present, strict=True) if there)
        self.stage_labels = labels
        return stage

    def complete(self, arms: Array, missing: list[tuple[Column, Array]]) -> Array | None:
        """The rows to keep, or None for all. A missing value is an error unless the design says to drop it."""
        gone = np.zeros(len(arms), bool)
        for column, absent in missing:
            if self.data.missing == "error" and absent.any():
                raise InputError(
                    f"{self.sheet.where(np.flatnonzero(absent))}: the value in the column {quote(column.name)} is "
                    "missing. Fill it in, or set data: {missing: drop} in the design to leave such lines out."
                )
            gone |= absent
        if not gone.any():
            return None
        if gone.all():
            raise self.sheet.error("every line has a missing value, so there is nothing to analyse. Check the columns.")
        names = self.data.arms or ("all",)
        self.dropped = dict(zip(names, np.bincount(arms[gone], minlength=len(names)).tolist(), strict=True))
        return np.flatnonzero(~gone)

    def check_ids(self) -> None:
        if "id" not in self.roles:
            return
        column = self.column("id")
        ids = column.cells if column.is_numeric else self.numbered("id", tidy)
        self.refuse_repeats(ids, "id", "is a repeated unit id. Give each unit one line.")

    def refuse_repeats(self, values: Array, role: str, message: str) -> None:
        ordered = np.sort(values)
        repeats = ordered[1:][ordered[1:] == ordered[:-1]]
        if len(repeats):
            self.refuse(values == repeats[0], role, message)

"""Which column plays which role, and so which layout a file has."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from seqinfer.data.sheet import Column, Sheet
from seqinfer.errors import listing, quote, suggest
from seqinfer.labels import header_key
from seqinfer.spec.sections import NO_COLUMN, Columns, Data, Outcome

LABEL_ROLES = ("arm", "stage", "batch", "stratum", "cluster")
#: Columns that may state the unit of a survival time. The first is ADaM's.
UNIT_COLUMNS = ("AVALU", "time_unit")
# Files hold such a header for many other reasons.
_ONLY_IF_NAMED = ("end", "exposure", "cluster", "denominator", "reward", "known_after")
_DENOMINATOR_ROLES = ("denominator_variance", "covariance", "denominator_sum_squares", "sum_products")
_INTERVAL_ROLES = ("lower", "upper", "level")
_STAGE_WORDS = ("look", "analysis", "wave", "period", "round", "interim")


@dataclass(frozen=True)
class Schema:
    """What the design says about the data file."""

    data: Data
    outcome: Outcome
    #: Whether `batch` comes before `stage` when a file has both.
    batched: bool = False
    #: Further columns that a command needs, such as the one that splits a file into trials.
    extra: tuple[str, ...] = ()
    #: The planned cumulative size at each look, if the design has such a list.
    planned: tuple[int, ...] = ()
    #: Whether the lines have strata, where the outcome is not survival.
    stratified: bool = False
    #: Whether reported statistics have a line for each arm against the control.
    by_arm: bool = False
    #: Whether the looks are whatever the file holds; and whether each must add information, as a rule's law needs.
    any_looks: bool = False
    has_rule: bool = True
    #: Whether the test is about the covariates' own coefficients, so that none may be missing.
    needs_covariates: bool = False
    #: The schemas of other analyses of the same file, whose columns must be read too.
    others: "tuple[Schema, ...]" = ()
    #: Whether the file's estimates come with an interval in place of a standard error.
    has_intervals: bool = False

    def for_header(self, keys: Collection[str]) -> "Schema":
        """The schema of a file with these headers. Only one with estimates and no se is searched for an interval."""
        columns = self.data.columns

        def has(role: str) -> bool:
            return header_key(getattr(columns, role) or role) in keys

        wanted = has("estimate") and has("lower") and has("upper") and not has("se")
        return replace(self, has_intervals=True) if wanted else self

    @cached_property
    def lists(self) -> dict[str, tuple[str, ...]]:
        """The roles that have several columns."""
        return {role: names for role, names in self.data.columns if names and isinstance(names, tuple)}

    @cached_property
    def names(self) -> dict[str, str]:
        """The column to look for in each role. Several columns are made into one, under all their names."""
        columns = self.data.columns
        given = {role: name if isinstance(name, str) else " / ".join(name) for role, name in columns if name}
        taken = {header_key(name) for name in (*given.values(), *self.outcome.covariates, *self.extra)}
        taken |= {header_key(name) for names in self.lists.values() for name in names}
        taken |= {role for role, name in columns if name == NO_COLUMN}
        if columns.stage == NO_COLUMN and not self.batched:
            taken.add("batch")
        taken |= set(() if self.has_intervals else _INTERVAL_ROLES)
        taken |= {header_key(role) for role in (*_ONLY_IF_NAMED, *_DENOMINATOR_ROLES * (not columns.denominator))}
        free = [role for role in Columns.model_fields if header_key(role) not in taken]
        return {role: role for role in free} | given

    @cached_property
    def keys(self) -> set[str]:
        listed = (name for names in self.lists.values() for name in names)
        wanted = (*self.names.values(), *listed, *self.outcome.covariates)
        return {header_key(name) for name in wanted}.union(self.label_keys, *(other.keys for other in self.others))

    @cached_property
    def label_keys(self) -> set[str]:
        roles = (*LABEL_ROLES, "outcome", "event") if self.outcome.event else LABEL_ROLES
        labels = [self.names[role] for role in roles if role in self.names]
        labels += self.lists.get("stratum", ())
        labels += self.outcome.categorical or ()
        labels += UNIT_COLUMNS if self.outcome.distribution.is_censored else ()
        own = {header_key(name) for name in (*labels, *self.extra, *(self.data.where or ()))}
        return own.union(*(other.label_keys for other in self.others))

    @property
    def spoken_labels(self) -> list[str]:
        """Every label that the design expects to find in a cell."""
        chosen = [label for labels in self.data.chosen.values() for label in labels]
        return [*(self.data.arms or ()), *(self.data.stages or ()), self.outcome.event or "", *chosen]

    @property
    def layouts(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each layout that the outcome allows, with the roles that mark it."""
        statistics = [("statistics", ("z", "information")), ("statistics", ("estimate", "se"))]
        intervals = ("statistics", ("estimate", "lower", "upper"))
        if self.outcome.distribution.is_censored:
            dated = [("rows", ("entry", "end", "event"))] if "end" in self.names else []
            return [("rows", ("time", "event")), *dated, *statistics, ("statistics", ("z", "events")), intervals]
        rows = ("rows", ("influence" if self.outcome.measure == "influence" else "outcome",))
        events = [("groups", ("n", "events"))] if self.outcome.distribution.counts_events else []
        return [rows, *events, ("groups", ("n", "mean")), *statistics, ("groups", ("n", "sum")), intervals]

    def header_score(self, cells: Sequence[str]) -> tuple[bool, int]:
        """Whether a row could be the header, and how many known names it holds."""
        keys = {header_key(cell[:200]) for cell in cells}
        names = self.for_header(keys).names

        def has(role: str) -> bool:
            return all(header_key(name) in keys for name in self.lists.get(role) or [names.get(role, "\0")])

        return any(all(map(has, roles)) for _, roles in self.layouts), len(keys & self.keys)

    def is_surely_header(self, cells: Sequence[str]) -> bool:
        complete, known = self.header_score(cells)
        return complete and known > 1


def find(sheet: Sheet, name: str) -> Column | None:
    found = [column for column in sheet.columns if header_key(column.name) == header_key(name)]
    if len(found) > 1:
        raise sheet.error(f"has a duplicate column: {quote(name)} appears {len(found)} times. Rename or remove one.")
    return found[0] if found else None


def need(sheet: Sheet, name: str, asked_by: str) -> Column:
    column = find(sheet, name)
    if column is None:
        hint = suggest(name, (column.name for column in sheet.columns))
        raise sheet.error(f"has no column {quote(name)}, which {asked_by} needs.{hint} {_present(sheet)}")
    return column


def _present(sheet: Sheet) -> str:
    return f"Its columns are {listing((quote(column.name) for column in sheet.columns), 20)}."


def assign(sheet: Sheet, schema: Schema) -> tuple[str, dict[str, Column], list[str]]:
    """The layout, the column of each role that is present, and warnings."""
    present = {header_key(column.name) for column in sheet.columns}
    schema = schema.for_header(present)
    roles = {
        role: need(sheet, name, f"data.columns.{role}")
        for role, name in schema.names.items()
        if header_key(name) in present or getattr(schema.data.columns, role)
    }
    layout = next((name for name, marks in schema.layouts if all(role in roles for role in marks)), None)
    if layout is None:
        wanted = "; or ".join(" and ".join(marks) for _, marks in schema.layouts)
        other_type = "events" in roles or "event" in roles
        hint = " Set outcome.type if the outcome is binary, a count or survival." if other_type else ""
        raise sheet.error(
            f"a {schema.outcome.type} outcome needs a header with the columns {wanted}. {_present(sheet)} "
            f"Name yours in the design, as in data: {{columns: {{outcome: score}}}}.{hint}"
        )
    named = schema.data.columns
    if "batch" in roles and ("stage" not in roles or named.batch or (schema.batched and not named.stage)):
        roles["stage"] = roles["batch"]
    roles.pop("batch", None)
    if layout != "statistics" or schema.by_arm:
        _check_arms(sheet, schema, roles)
    lacks_stages = "stage" not in roles and named.stage != NO_COLUMN
    return layout, roles, _unused_stage(sheet, schema) if lacks_stages else []


def _check_arms(sheet: Sheet, schema: Schema, roles: dict[str, Column]) -> None:
    if schema.data.arms or schema.batched or schema.outcome.distribution.is_censored:
        roles["arm"] = need(sheet, schema.names.get("arm", "arm"), "a comparison of arms (see data.columns.arm)")
    if "arm" in roles and not schema.data.arms:
        labels = roles["arm"].coded()[1]
        if len(labels) > 1 or schema.batched or schema.outcome.distribution.is_censored:
            raise sheet.error(
                f"has the arms {listing(map(quote, labels))}, and the control is never guessed. "
                "List them under data.arms in the design, control first."
            )
        del roles["arm"]


def _unused_stage(sheet: Sheet, schema: Schema) -> list[str]:
    keys = schema.keys
    return [
        f"The column {quote(column.name)} was not used, and the order of the lines gave the looks. "
        "If it holds the stages, name it under data.columns.stage."
        for column in sheet.columns
        if (key := header_key(column.name)) not in keys
        and key != "age"
        and (
            key in _STAGE_WORDS or "stage" in key or "batch" in key or sorted(key) in (sorted("stage"), sorted("batch"))
        )
    ]

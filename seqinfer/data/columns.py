"""Which column plays which role, and so which layout a file has."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from seqinfer.data.sheet import Column, Sheet
from seqinfer.errors import listing, quote, suggest
from seqinfer.labels import header_key
from seqinfer.spec.sections import Columns, Data, Outcome

LABEL_ROLES = ("arm", "stage", "batch", "stratum")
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
    names: dict[str, str] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        given = {role: name for role in Columns.model_fields if (name := getattr(self.data.columns, role))}
        taken = {header_key(name) for name in (*given.values(), *self.outcome.covariates, *self.extra)}
        object.__setattr__(self, "names", {role: role for role in Columns.model_fields if role not in taken} | given)

    @property
    def keys(self) -> set[str]:
        return {header_key(name) for name in (*self.names.values(), *self.outcome.covariates)} | self.label_keys

    @property
    def label_keys(self) -> set[str]:
        roles = (*LABEL_ROLES, "outcome", "event") if self.outcome.event else LABEL_ROLES
        labels = [self.names[role] for role in roles if role in self.names]
        return {header_key(name) for name in (*labels, *self.extra, *(self.data.where or ()))}

    @property
    def layouts(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each layout that the outcome allows, with the roles that mark it."""
        statistics = [("statistics", ("z", "information")), ("statistics", ("estimate", "se"))]
        if self.outcome.distribution.is_censored:
            return [("rows", ("time", "event")), *statistics, ("statistics", ("z", "events"))]
        rows = ("rows", ("influence" if self.outcome.measure == "influence" else "outcome",))
        events = [("groups", ("n", "events"))] if self.outcome.distribution.counts_events else []
        return [rows, *events, ("groups", ("n", "mean")), *statistics]

    def header_score(self, cells: Sequence[str]) -> tuple[bool, int]:
        """Whether a row could be the header, and how many known names it holds."""
        keys = {header_key(cell[:200]) for cell in cells}
        complete = any(
            all(header_key(self.names.get(role, "\0")) in keys for role in roles) for _, roles in self.layouts
        )
        return complete, len(keys & self.keys)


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
    if layout != "statistics":
        _check_arms(sheet, schema, roles)
    return layout, roles, _unused_stage(sheet, schema) if "stage" not in roles else []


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

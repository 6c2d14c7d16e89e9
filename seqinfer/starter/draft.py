"""A design file drafted from a data file. Every line that rests on a guess says so."""

import math
import re
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from seqinfer import catalogue, limits
from seqinfer.data.load import load_data, schema_of
from seqinfer.data.numbers import is_missing
from seqinfer.data.sheet import Column, Sheet
from seqinfer.data.tables import Groups, Statistics, Survival, TrialData, Units
from seqinfer.design import Options, design_of
from seqinfer.errors import InputError, listing, quote
from seqinfer.labels import header_key, label_key
from seqinfer.numerics import Array
from seqinfer.source import Source, read_data
from seqinfer.spec.load import DesignFile, load_design
from seqinfer.starter.roles import Roles, Values, guess_roles, whole_sheet
from seqinfer.starter.template import flow, has_key, template, with_guess, with_line

# Labels that call an arm the control. No other is taken for it, since the wrong one turns every sign.
_SAYS_CONTROL = re.compile(r"(control|ctrl|placebo|pbo|sham|untreated)\b.*|0|no?|false")
_FEW_LOOKS = 5


@dataclass
class Draft:
    text: str
    #: What the user must still decide.
    notes: list[str] = field(default_factory=list)

    def guess(self, section: str, key: str, value: Any, reason: str) -> None:
        self.text = with_guess(self.text, section, key, value, reason)

    def loaded(self) -> DesignFile:
        return load_design(Source("the draft", self.text.encode()))


def starter(kind: str, data: str | None, control: str | None) -> Draft:
    if control and not data:
        raise InputError("--control names an arm in a data file. Add --data FILE.")
    draft = Draft(template(kind))
    if not data:
        return draft
    source = read_data(data)
    roles = guess_roles(whole_sheet(source), control)
    most_arms = catalogue.DESIGNS[kind].section_type.most_arms
    where = _one_trial(roles, control)
    arms = _arms(draft, roles, where, control, most_arms)
    _data_keys(draft, roles, where)
    if arms is not None:
        try:
            _sizes(draft, source)
        except InputError as error:
            draft.notes.append(f"The draft does not run yet. {error}")
    guesses = draft.text.count("# GUESS")
    draft.notes.append(f"Check the {guesses} lines marked GUESS, and put in your protocol's numbers and test.")
    return draft


def _kept(roles: Roles, where: dict[str, Any]) -> Sheet:
    sheet = roles.sheet
    kept = np.ones(len(sheet.lines), bool)
    for name, wanted in where.items():
        kept &= roles.values[name].column.is_among([wanted] if isinstance(wanted, str) else wanted)
    return sheet.take(np.flatnonzero(kept))


def _column(sheet: Sheet, name: str) -> Column:
    return next(column for column in sheet.columns if column.name == name)


def _cells(sheet: Sheet, name: str) -> list[str]:
    return _column(sheet, name).as_text().cells.tolist()


def _one_trial(roles: Roles, control: str | None) -> dict[str, Any]:
    """For a file of several trials or parameters, the values that pick the first which has the control."""
    if not len(roles.sheet.lines):
        return {}
    arm = roles.of("arm")
    first = 0
    if arm and control and arm.holds(control):
        first = [label_key(cell) for cell in _cells(roles.sheet, arm.column.name)].index(label_key(control))
    where: dict[str, Any] = {}
    for name in roles.free:
        values = roles.values[name]
        if len(values.levels) < 2 or not values.column.text(first):
            continue
        if header_key(name) == "paramcd" or _lines_repeat(roles, where) or _has_its_own_arms(roles, values):
            where[name] = values.column.text(first)
    return where


def _has_its_own_arms(roles: Roles, values: Values) -> bool:
    """Whether each value of a column in a file of summaries goes with a set of arms that no other has."""
    arm = roles.of("arm")
    if not arm or "n" not in roles.columns or len(arm.levels) < 2 * len(values.levels):
        return False
    return len(set(zip(arm.column.coded()[0].tolist(), values.column.coded()[0].tolist(), strict=True))) == len(
        arm.levels
    )


def _fewer_stages(roles: Roles, sheet: Sheet) -> dict[str, list[str]]:
    """For cumulative lines at more times than a design may have looks: a few of them, evenly spread to the last."""
    name = str(roles.columns["stage"])
    stages = list(dict.fromkeys(_cells(sheet, name)))
    if len(stages) <= limits.LOOKS:
        return {}
    return {name: [stages[len(stages) * (look + 1) // _FEW_LOOKS - 1] for look in range(_FEW_LOOKS)]}


def _lines_repeat(roles: Roles, where: dict[str, Any]) -> bool:
    """Whether summaries have several lines for an arm in a stage."""
    if "n" not in roles.columns or "stage" not in roles.columns:
        return False
    sheet = _kept(roles, where)
    cells = [_cells(sheet, str(roles.columns[role])) for role in ("stage", "arm") if role in roles.columns]
    return len(set(zip(*cells, strict=True))) < len(sheet.lines)


def _arms(draft: Draft, roles: Roles, where: dict[str, Any], control: str | None, most: int) -> list[str] | None:
    """Write `data.arms`, and return them: none for one sample, and None if the control is still to be chosen."""
    arm = roles.of("arm")
    labels = roles.wide_arms
    if arm:
        labels = Values(_column(_kept(roles, where), arm.column.name)).levels
    if control and label_key(control) not in map(label_key, labels):
        known = listing(map(quote, labels)) or "its arm labels"
        raise InputError(f"{roles.sheet.name}: has no arm {quote(control)}. Give --control one of: {known}.")
    if most == 1:
        if arm and len(labels) > 1:
            where[arm.column.name] = control or labels[0]
        return []
    if len(labels) < 2:
        draft.text = with_line(draft.text, "data", "arms", "# arms: [control, treatment]  # control first")
        if roles.columns:
            draft.notes.append("No arm column was recognised. For two arms, fill in data.arms and data.columns.")
        return []
    said = [label for label in labels if _SAYS_CONTROL.fullmatch(label_key(label))]
    controls = [label for label in labels if label_key(label) == label_key(control)] if control else said
    # The test that many arms are equal is the same whichever comes first.
    controls = controls or labels[:1] * (2 < len(labels) <= most)
    if len(controls) != 1:
        line = f"# arms: {flow(labels[: limits.ARMS])}  # put the control first, then remove the leading #"
        draft.text = with_line(draft.text, "data", "arms", line)
        draft.notes.append(
            "No label says which arm is the control, and it is never guessed from the order. Finish "
            "data.arms in the file, or run again with --control."
        )
        return None
    arms = [*controls, *(label for label in labels if label not in controls)][:most]
    if roles.wide_arms:
        listed = {role: names for role, names in roles.columns.items() if isinstance(names, list)}
        roles.columns |= {role: [names[labels.index(each)] for each in arms] for role, names in listed.items()}
    elif arm and len(arms) < len(labels):
        where[arm.column.name] = arms
    if control and len(arms) == len(labels):
        draft.text = with_line(draft.text, "data", "arms", f"arms: {flow(arms)}  # control first")
    else:
        draft.guess("data", "arms", arms, f"control first; the file has {len(labels)} arms")
    return arms


def _data_keys(draft: Draft, roles: Roles, where: dict[str, Any]) -> None:
    draft.guess("outcome", "type", roles.outcome_type, "continuous | binary | count | exponential | survival")
    _survival_keys(draft, roles)
    columns = {
        role: name
        for role, name in roles.columns.items()
        if isinstance(name, list) or (header_key(name), role) not in ((header_key(role), role), ("batch", "stage"))
    }
    if columns:
        draft.guess("data", "columns", columns, "from the columns' names and values")
    sheet = _kept(roles, where)
    is_cumulative = _looks_cumulative(roles, sheet)
    if is_cumulative and has_key(draft.text, "design", "looks"):
        where = where | _fewer_stages(roles, sheet)
    if where:
        draft.guess("data", "where", where, "the file holds more than one analysis can use; choose your part")
    figures = [
        name for role, names in roles.columns.items() if role not in ("arm", "stage", "id") for name in np.ravel(names)
    ]
    if any(is_missing(cell) for name in figures for cell in set(_cells(sheet, name))):
        draft.guess("data", "missing", "drop", "some values are missing; dropping them can bias the answer")
    if is_cumulative:
        draft.guess("data", "cumulative", True, "n never falls from one stage to the next")


def _survival_keys(draft: Draft, roles: Roles) -> None:
    event, time = roles.of("event"), roles.of("time")
    if not (event and time):
        return
    if header_key(event.column.name) == "cnsr":
        draft.text = with_line(draft.text, "outcome", "event", "event: 0  # in ADaM, CNSR is 0 for an event")
    elif header_key(event.column.name) == "censored":
        uncensored = [level for level in event.levels if label_key(level) in ("0", "no", "n", "false")]
        draft.guess("outcome", "event", (uncensored or ["0"])[0], "the level that is not censored")
    if not any(header_key(name) in ("avalu", "time unit") for name in roles.free):
        named = re.search(r"(week|month|year)s", header_key(time.column.name))
        draft.guess("outcome", "time_unit", named[0] if named else "days", "days | weeks | months | years")


def _looks_cumulative(roles: Roles, sheet: Sheet) -> bool:
    if "n" not in roles.columns or "stage" not in roles.columns:
        return False
    arms = _cells(sheet, str(roles.columns["arm"])) if "arm" in roles.columns else [""] * len(sheet.lines)
    sizes: dict[tuple[str, str], list[float]] = {}
    for name in np.ravel(roles.columns["n"]):
        for arm, cell in zip(arms, _cells(sheet, name), strict=True):
            if re.fullmatch(r"\d+(\.0*)?", cell):
                sizes.setdefault((name, arm), []).append(float(cell))
    # Stages of one planned size differ by a little, and cumulative sizes by far more.
    return bool(sizes) and all(each == sorted(each) and each[-1] > 1.2 * each[0] for each in sizes.values())


def _sizes(draft: Draft, source: Source) -> None:
    """Fill in the sizes that the data have, so that the draft runs before the protocol's are put in."""
    if has_key(draft.text, "design", "policy") and draft.loaded().spec.outcome.distribution.is_binary:
        draft.guess("design", "policy", {"rule": "beta-thompson", "floor": 0.02}, "give the policy that ran")
    data = load_data(source, schema_of(draft.loaded().spec))
    if _with_units_and_batches(draft, data):
        data = load_data(source, schema_of(draft.loaded().spec))
    ends = _stage_ends(data)
    if ends is None:
        return
    reason = "as in the data; put the protocol's here"
    if has_key(draft.text, "design", "looks"):
        draft.guess("design", "looks", ends.tolist(), reason)
        if isinstance(data.table, Survival) and data.table.dated:
            last_day = date.fromordinal(math.ceil(data.table.ends.max())).isoformat()
            draft.guess(
                "design", "cutoffs", [last_day], "the end of follow-up; give each look's date, or leave this out"
            )
    if has_key(draft.text, "design", "batch_size"):
        sizes = np.diff(ends, prepend=0).tolist()
        draft.guess("design", "batches", len(sizes), reason)
        draft.guess("design", "batch_size", sizes if len(set(sizes)) > 1 else sizes[0], reason)
    file = draft.loaded()
    with file.locating(source.name):
        status = design_of(file.spec).replay(data, Options(brief=True)).facts().protocol.status
    if status == "mismatch" and has_key(draft.text, "design", "policy"):
        draft.guess("design", "policy", {"rule": "unknown"}, "give the policy that ran, as in {rule: thompson, sd: 1}")
        draft.guess("test", "method", "bols", "once the policy is given, randomization has more power")


def _with_units_and_batches(draft: Draft, data: TrialData) -> bool:
    """Name a repeated id as the cluster, or cut a bandit's log by the day. False if the data call for neither."""
    spec = draft.loaded().spec
    columns = {role: list(name) if isinstance(name, tuple) else name for role, name in spec.data.columns if name}
    repeated = [each.name for each in data.ids if each.distinct < each.lines]
    if "a policy" in spec.design.traits and "order" in columns and "stage" not in data.columns:
        columns["batch"] = columns.pop("order")
        draft.guess("data", "period", "day", "how often the policy was updated: hour | day | week")
    elif (
        repeated and isinstance(data.table, Units) and not {"a policy", "counts of responses"} & set(spec.design.traits)
    ):
        columns["cluster"] = repeated[0]
    else:
        return False
    draft.guess("data", "columns", columns, "from the columns' names and values")
    return True


def _stage_ends(data: TrialData) -> Array | None:
    """Cumulative units, or events, at each stage."""
    table = data.table
    if isinstance(table, Statistics):
        return None if table.size is None else table.size.astype(int)
    if isinstance(table, Survival):
        return np.array([table.event.sum()])
    if isinstance(table, Groups):
        return table.count.sum(axis=1).cumsum().astype(int)
    ends = table.stage_ends()
    return np.array([table.enrolled]) if ends is None else ends

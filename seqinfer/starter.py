"""A commented design file to start from, for `seqinfer init`."""

import json
from dataclasses import dataclass, field
from importlib import resources
from string import Template

from seqinfer import catalogue, limits
from seqinfer.errors import InputError, listing, quote
from seqinfer.labels import header_key, label_key, tidy

# Names that suggest a role. The file says that the columns were guessed, and the control arm never is.
_HINTS = {
    "arm": ("arm", "group", "treatment", "treat", "trt", "variant", "condition", "treated", "assignment"),
    "stage": ("stage", "batch", "look", "wave", "period", "round", "week"),
    "outcome": ("outcome", "y", "response", "result", "score", "value", "reward", "converted", "success"),
}


@dataclass
class _Found:
    arms: str = "arms: [control, treatment]  # the labels in the file, control first; leave out for one sample"
    columns: str = "# columns: {arm: group, outcome: score}  # where the file has other names"
    kind: str = "continuous"
    notes: list[str] = field(default_factory=list)


def _text(label: str) -> str:
    return json.dumps(label, ensure_ascii=not label.isprintable())


def starter(kind: str, data: str | None, control: str | None) -> tuple[str, list[str]]:
    """The file's text, and notes on what the user must still decide."""
    if control and not data:
        raise InputError("--control names an arm in a data file. Add --data FILE.")
    found = _from_data(data, control) if data else _Found()
    return _template(kind).substitute(arms=found.arms, columns=found.columns, type=found.kind), found.notes


def _template(kind: str) -> Template:
    """The YAML file beside the design's module; or if it has none, a bare list of the keys that it requires."""
    package, _, module = catalogue.DESIGNS.places[kind].partition(":")[0].rpartition(".")
    beside = resources.files(package).joinpath(f"{module}.yaml")
    if beside.is_file():
        return Template(beside.read_text("utf-8"))
    fields = catalogue.DESIGNS[kind].section_type.model_fields
    required = "".join(f"  {key}:\n" for key, field in fields.items() if field.is_required() and key != "type")
    return Template(f"design:\n  type: {kind}\n{required}outcome:\n  type: $type\ndata:\n  $arms\n  $columns\n")


def _from_data(path: str, control: str | None) -> _Found:
    from seqinfer.data.columns import Schema
    from seqinfer.data.load import read_sheet
    from seqinfer.data.numbers import is_missing
    from seqinfer.source import read_source
    from seqinfer.spec.sections import Data, Outcome

    source = read_source(path, limits.DATA_BYTES)
    found = _Found()
    names = [column.name for column in read_sheet(source, Schema(Data(), Outcome())).columns if column.name]
    sheet = read_sheet(source, Schema(Data(), Outcome(), extra=tuple(names)))
    levels = {
        column.name: list(
            {label_key(label): tidy(label) for label in column.coded()[1] if not is_missing(label)}.values()
        )
        for column in sheet.columns
        if column.name
    }
    keys = {header_key(name): name for name in names}
    roles = {
        role: keys[hit]
        for role, hints in _HINTS.items()
        if (hit := next((hint for hint in hints if hint in keys), None))
    }
    holding = [
        name
        for name, values in levels.items()
        if control and label_key(control) in map(label_key, values) and len(values) <= limits.ARMS
    ]
    if len(holding) == 1 and "arm" not in keys and holding[0] != roles.get("outcome"):
        roles["arm"] = holding[0]
    free = [name for name in names if name not in roles.values() and header_key(name) != "id"]
    summarised = bool({"n", "z", "se", "time"} & set(keys))
    if "outcome" not in roles and not summarised:
        if len(free) == 1:
            roles["outcome"] = free[0]
        else:
            found.notes.append(f"Name the outcome under data.columns. The file has {listing(map(quote, names), 20)}.")
    renamed = [f"{role}: {_text(name)}" for role, name in roles.items() if header_key(name) not in (role, "batch")]
    found.columns = (
        f"columns: {{{', '.join(renamed)}}}  # guessed from the file: check them" if renamed else found.columns
    )
    two_levels = {label_key(level) for level in levels.get(roles.get("outcome", ""), ["?"])} <= {
        "0",
        "1",
        "yes",
        "no",
        "true",
        "false",
    }
    found.kind = (
        "survival"
        if {"time", "event"} <= set(keys)
        else "binary"
        if two_levels or {"n", "events"} <= set(keys)
        else "continuous"
    )
    _set_arms(found, levels.get(roles.get("arm", ""), []), control, path)
    return found


def _set_arms(found: _Found, labels: list[str], control: str | None, path: str) -> None:
    first = [label for label in labels if control and label_key(label) == label_key(control)]
    if control and not first:
        raise InputError(
            f"{path}: has no arm {quote(control)}. Give --control one of: "
            f"{listing(map(quote, labels)) or 'its arm labels'}."
        )
    listed = ", ".join(map(_text, (first + [label for label in labels if label not in first])[: limits.ARMS]))
    if first:
        found.arms = f"arms: [{listed}]  # control first"
    elif labels:
        found.arms = f"# arms: [{listed}]  # put the control first, then remove the leading #"
        found.notes.append(
            "The control arm is never guessed. Finish data.arms in the file, or run again with --control."
        )
    else:
        found.arms = f"# {found.arms}"
        found.notes.append("No arm column was recognised. For two arms, fill in data.arms and data.columns.")

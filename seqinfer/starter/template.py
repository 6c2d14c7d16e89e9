"""A design type's commented file, and changing its keys without losing the comments."""

import json
import re
from importlib import resources
from typing import Any

from seqinfer import catalogue

_BARE = """\
outcome:
  type: continuous

data:
  arms: [control, treatment]
  # columns: {arm: group, outcome: score}
  missing: error
"""


def template(kind: str) -> str:
    """The YAML file beside the design's module; or if it has none, a bare list of the keys that it requires."""
    package, _, module = catalogue.DESIGNS.places[kind].partition(":")[0].rpartition(".")
    beside = resources.files(package).joinpath(f"{module}.yaml") if package else None
    if beside and beside.is_file():
        return beside.read_text("utf-8")
    fields = catalogue.DESIGNS[kind].section_type.model_fields
    required = "".join(f"  {key}:\n" for key, field in fields.items() if field.is_required() and key != "type")
    return f"design:\n  type: {kind}\n{required}\n{_BARE}"


def flow(value: Any) -> str:
    """A value as YAML on one line. Anything but a plain word is in quotes."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(flow, value)) + "]"
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", value) and value.lower() != "null":
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def has_key(text: str, section: str, key: str) -> bool:
    return _line_of(text, section, key) is not None


def _line_of(text: str, section: str, key: str) -> re.Match[str] | None:
    """The key's line, with any lines nested under it, whether or not it is commented out."""
    return re.search(rf"^{section}:\n(?:  .*\n)*?(?P<line>  (?:# )?{key}:.*\n(?:    .*\n)*)", text, re.MULTILINE)


def with_line(text: str, section: str, key: str, line: str) -> str:
    """The text with this line in place of the key's, or at the end of the section if the key has none."""
    if found := _line_of(text, section, key):
        start, end = found.span("line")
    else:
        whole = re.search(rf"^{section}:\n(?:  .*\n)*", text, re.MULTILINE)
        assert whole is not None
        start = end = whole.end()
    return f"{text[:start]}  {line}\n{text[end:]}"


def with_guess(text: str, section: str, key: str, value: Any, reason: str) -> str:
    return with_line(text, section, key, f"{key}: {flow(value)}  # GUESS: {reason}")

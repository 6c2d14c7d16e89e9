"""A design file's keys as values and as YAML, both of which read back as the same design."""

import re
from collections.abc import Mapping
from typing import Any

import yaml


def typed(value: Any) -> Any:
    """The keys as plain containers, in which text has become a number or a flag wherever that prints the same."""
    if isinstance(value, Mapping):
        return {str(key): typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [typed(item) for item in value]
    if hasattr(value, "tolist"):
        return typed(value.tolist())
    if not isinstance(value, str):
        return value if value is None or isinstance(value, int | float) else str(value)
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value):
        return int(value)
    if re.fullmatch(r"-?[0-9]+\.[0-9]+", value) and repr(float(value)) == value:
        return float(value)
    return {"true": True, "false": False}.get(value, value)


def as_yaml(keys: Mapping[str, Any], comment: str) -> str:
    body = yaml.safe_dump(dict(keys), sort_keys=False, allow_unicode=True, default_flow_style=None, width=100)
    return f"# {comment}\n{body}"

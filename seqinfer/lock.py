"""Lock files: a design frozen for pre-registration, and the check that a design still means the same."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import yaml

from seqinfer import limits
from seqinfer._version import __version__
from seqinfer.design import design_of
from seqinfer.errors import InputError, LockError
from seqinfer.source import PathLike, as_utf8, read_source
from seqinfer.spec.family import FamilyFile, file_in
from seqinfer.spec.load import DesignFile, Overrides
from seqinfer.spec.model import digest
from seqinfer.spec.yamlfile import Document, parse_yaml

LOCK_VERSION = 1
_HEADER = "# A frozen seqinfer analysis. Do not edit it. Check a design against it with: seqinfer analyze --lock\n"


def lock_text(design: DesignFile | FamilyFile) -> str:
    content: dict[str, Any] = {
        "lock_version": LOCK_VERSION,
        "seqinfer": __version__,
        "sha256": design.spec.sha256,
        "design": design.spec.plain(),
        "planned_critical_values": _known_in_advance(design),
    }
    content["checksum"] = digest(content)
    return _HEADER + yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100)


def _known_in_advance(design: DesignFile | FamilyFile) -> dict[str, Any]:
    """The critical values if the looks fall as planned and the variance is as assumed."""
    from seqinfer.analysis.planning import calibrate

    if isinstance(design, FamilyFile):
        family = design.spec
        shares = {name: node.share for name, node in family.nodes.items() if node.share}
        return {name: _known_in_advance(family.at_level(name, family.alpha * share)) for name, share in shares.items()}
    spec = design.spec
    if spec.test.null_coefficients or spec.test.kind.closed_form or not getattr(spec.design, "batch_size", True):
        with design.locating():
            design_of(spec).check_complete()
        return {}
    without_power = spec.model_copy(update={"power": spec.power.model_copy(update={"effects": ()})})
    found = calibrate(replace(design, spec=without_power)).to_dict()
    values = found["critical_values"] | {f"boundary_{side}": found["design"][side] for side in ("lower", "upper")}
    values |= {key: found["design"][key] for key in ("stop_at_or_below", "stop_at_or_above")}
    return {key: value for key, value in values.items() if value is not None}


def verify(design: DesignFile | FamilyFile, path: PathLike) -> None:
    source = read_source(path, limits.DESIGN_BYTES)
    # The first parse enforces the limits on size and aliases; the second gives the values their types.
    parse_yaml(source)
    try:
        content = yaml.safe_load(as_utf8(source)[0])
        version = content["lock_version"]
        stored = dict(content["design"])
        stated = content["checksum"]
        intact = digest({key: value for key, value in content.items() if key != "checksum"}) == stated
    except (yaml.YAMLError, TypeError, KeyError, ValueError):
        raise InputError(
            f"{source.name}: is not a lock file. Make one with: seqinfer lock DESIGN --output FILE"
        ) from None
    if version != LOCK_VERSION:
        raise InputError(
            f"{source.name}: has lock_version {version}, which seqinfer {__version__} cannot read. Upgrade."
        )
    if not intact:
        raise LockError(f"{source.name}: was edited, since it does not match its checksum. Restore the original.")
    # Read as a design again, so that keys added by later versions take their defaults on both sides.
    locked = file_in(Document(source.name, stored), None, Overrides()).spec
    changes = list(_differences(locked.meaning(), design.spec.meaning(), ""))
    if changes:
        raise LockError("\n".join([f"{design.document.name} does not match {source.name}:", *changes]))


def _differences(locked: Any, current: Any, key: str) -> Iterator[str]:
    if locked == current:
        return
    if isinstance(locked or {}, dict) and isinstance(current or {}, dict) and dict in (type(locked), type(current)):
        locked = locked or {}
        current = current or {}
        for name in locked | current:
            yield from _differences(locked.get(name), current.get(name), f"{key}.{name}".lstrip("."))
    else:
        was, now = ("not set" if value is None else value for value in (locked, current))
        yield f"  {key}: locked as {was}, now {now}"

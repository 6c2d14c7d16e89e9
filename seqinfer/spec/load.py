"""From a file or a dict to a checked Spec, with every error reported at once."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, get_args

from pydantic import ValidationError

from seqinfer import catalogue, limits
from seqinfer.errors import DataError, DesignError, PlacedDataError, listing, quote, suggest
from seqinfer.source import PathLike, Source, read_source
from seqinfer.spec.code import PolicyCode
from seqinfer.spec.defaults import with_defaults
from seqinfer.spec.fields import Section, all_sections
from seqinfer.spec.model import Spec
from seqinfer.spec.problems import problems_of
from seqinfer.spec.sections import NO_COLUMN, UNNAMED_ARMS
from seqinfer.spec.yamlfile import Document, Key, parse_yaml

# A simulation averages over its trials, so each can afford a p-value with a larger Monte Carlo error.
_QUICK_DRAWS = {"draws": 40_000, "resamples": 999}


@dataclass(frozen=True)
class Overrides:
    """Options given outside the design file."""

    calibration: str | None = None
    draws: int | None = None
    seed: int | None = None
    #: Use fewer draws unless the user set them, as a simulation of many trials can afford to.
    quick: bool = False
    #: Its own `sha256` stands for it wherever the options are hashed.
    policy: PolicyCode | None = field(default=None, repr=False)

    def given(self) -> dict[str, Any]:
        given = {"method": self.calibration, "draws": self.draws, "resamples": self.draws, "seed": self.seed}
        return {key: value for key, value in given.items() if value is not None}


@dataclass(frozen=True)
class DesignFile:
    spec: Spec
    document: Document
    sha256: str

    @contextmanager
    def locating(self, data_name: str = "the data") -> Iterator[None]:
        """Add the file, and the line of the key, to errors raised by code that knows neither."""
        try:
            yield
        except DesignError as error:
            raise self.document.error([(self.document.line_of(tuple(error.key.split("."))), str(error))]) from None
        except DataError as error:
            where = f" This is for {self.document.prefix.removesuffix('.')}." if self.document.prefix else ""
            raise PlacedDataError(f"{data_name}: {error}{where}") from None


def load_design(
    design: PathLike | Source | Mapping[str, Any], overrides: Overrides | None = None, *, unsized: bool = False
) -> DesignFile:
    """An `unsized` design may leave out the keys that `plan` solves for."""
    return design_in(*read_document(design), overrides or Overrides(), unsized=unsized)


def read_document(design: PathLike | Source | Mapping[str, Any]) -> tuple[Document, str | None]:
    """The keys, and the file's hash if they come from a file."""
    if isinstance(design, Mapping):
        return Document("the design", dict(design)), None
    source = design if isinstance(design, Source) else read_source(design, limits.DESIGN_BYTES)
    return parse_yaml(source), source.sha256


def design_in(document: Document, sha256: str | None, overrides: Overrides, *, unsized: bool = False) -> DesignFile:
    spec = validate(document, overrides, unsized=unsized)
    return DesignFile(spec, document, sha256 or spec.sha256)


def faults_of(
    error: ValidationError, document: Document, raw: dict[str, Any], root: type[Section]
) -> list[tuple[int, str]]:
    """Each fault of a key, with its line."""
    found = [_describe(item, raw, root) for item in error.errors(include_url=False)]
    # A list with a bad item is also reported as too short, which would mislead.
    found = [(key, text) for key, text in found if not any(other[:-1] == key and "few" in text for other, _ in found)]
    return [placed(document, key, text) for key, text in found]


def validate(document: Document, overrides: Overrides, *, unsized: bool = False) -> Spec:
    if not isinstance(document.value, dict):
        remedy = "The design comes first on the command line; `seqinfer init` writes one to start from."
        raise document.error([(0, f"holds no keys, so it is not a design file. {remedy}")])
    raw = without_nulls(document.value)
    if isinstance(raw.get("calibration", {}), dict):
        settings = raw["calibration"] = raw.get("calibration", {}) | overrides.given()
        if overrides.quick and not {"draws", "resamples"} & set(settings):
            settings |= _QUICK_DRAWS
    if unsized:
        raw = _ready_to_size(raw)
    problems = list(document.problems)
    try:
        spec = with_defaults(Spec.model_validate(raw))
    except ValidationError as error:
        raise document.error(problems + faults_of(error, document, raw, Spec)) from None
    if overrides.policy:
        design = spec.design.with_code(overrides.policy)
        if design is None:
            raise document.error([placed(document, ("design",), "takes --policy only with policy: {rule: custom}.")])
        spec = spec.model_copy(update={"design": design})
    problems += [placed(document, tuple(key.split(".")), text) for key, text in problems_of(spec)]
    if problems:
        raise document.error(problems)
    return spec


def _ready_to_size(raw: dict[str, Any]) -> dict[str, Any]:
    """With a start for each key that `plan` solves for, and with two arms if the design could have them."""
    design, data, plan = (raw.get(key, {}) for key in ("design", "data", "plan"))
    if not all(isinstance(each, dict) for each in (design, data, plan)) or design.get("type") not in catalogue.DESIGNS:
        return raw
    section = catalogue.DESIGNS[design["type"]].section_type
    if section.most_arms > 1 and str(plan.get("one_sample")).lower() not in ("true", "yes", "on", "1"):
        data = {"arms": list(UNNAMED_ARMS)} | data
    return raw | {"design": section.solved_keys | design, "data": data}


def placed(document: Document, key: Key, text: str) -> tuple[int, str]:
    name = "".join(f" (item {part + 1})" if isinstance(part, int) else f".{part[:60]}" for part in key)
    return document.line_of(key), f"{name.lstrip('.')}: {text}"


def without_nulls(value: Any, section: object = "") -> Any:
    """A section or key left empty takes its default, except that an empty stage column says that there is none."""
    if isinstance(value, Mapping):
        if section == "columns":
            value = {**value, **{key: NO_COLUMN for key in ("stage", "batch") if value.get(key, "") is None}}
        return {key: without_nulls(item, key) for key, item in value.items() if item is not None or not _is_key(key)}
    return value.tolist() if hasattr(value, "tolist") else value


def _is_key(name: object) -> bool:
    def is_known() -> bool:
        return any(name in section.model_fields for section in all_sections())

    # The keys of another type of design are known only once it is imported.
    return is_known() or (bool(list(catalogue.DESIGNS.values())) and is_known())


def _section_in(annotation: Any) -> type[Section] | None:
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)


def _section_at(location: Key, raw: dict[str, Any]) -> type[Section]:
    section: type[Section] = Spec
    for part in map(str, location):
        if section is Spec and part == "design":
            section = catalogue.DESIGNS[raw["design"]["type"]].section_type
        elif part in section.model_fields:
            section = _section_in(section.model_fields[part].annotation) or section
    return section


def _unknown_key(location: Key, raw: dict[str, Any]) -> str:
    name = str(location[-1])
    known = _section_at(location[:-1], raw).model_fields
    homes = [key for key in Spec.model_fields if key != "design" and name in _section_at((key,), raw).model_fields]
    if name in Spec.model_fields:
        return "unknown key here. It belongs at the top level, with no indentation."
    if homes:
        return f"unknown key here. It belongs under {' or '.join(homes)}."
    if ":" in name:
        return "unknown key. Put a space after the colon."
    return "unknown key." + (suggest(name, known) or f" The keys here are {listing(known, 25)}.")


def _describe(error: Any, raw: dict[str, Any], root: type[Section]) -> tuple[Key, str]:
    key = error["loc"]
    kind = error["type"]
    value = error["input"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        if root is not Spec:
            return key, f"unknown key. With hypotheses, the keys here are {listing(root.model_fields)}."
        return key, _unknown_key(key, raw)
    if kind == "missing":
        return key, "is required. Add it."
    if kind == "design_type":
        tag = str(context["tag"])
        said = f"{quote(tag)} is not a design type.{suggest(tag, catalogue.DESIGNS)}" if tag else "is required."
        return (*key, "type"), f"{said} The types are {listing(catalogue.DESIGNS)}."
    if kind in ("literal_error", "unknown_name"):
        choices = context.get("choices") or [word.strip("',") for word in context["expected"].split() if word != "or"]
        return key, f"{quote(value)} should be one of {listing(choices)}.{suggest(str(value), choices)}"
    if kind in ("too_long", "too_short"):
        bound = f"at most {context['max_length']}" if kind == "too_long" else f"at least {context['min_length']}"
        return key, f"has too {'many' if kind == 'too_long' else 'few'} items; give {bound}."
    wanted = {
        "tuple_type": "should be a list, such as [a, b]",
        "string_type": "should be one label; put it in quotes",
        "bool_parsing": "should be true or false",
        **dict.fromkeys(("model_type", "model_attributes_type", "dict_type"), "should be a section of keys"),
    }
    message = wanted.get(kind) or error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return key, f"{quote(value)} {message}."

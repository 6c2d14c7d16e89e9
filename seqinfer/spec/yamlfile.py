"""YAML as plain containers of text, with the line of every key.

Scalars stay text, because YAML 1.1 reads `no` as false, `01` as 1 and `5e-2` as a string. Each field reads its own.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from seqinfer import limits
from seqinfer.errors import InputError, quote
from seqinfer.source import Source, as_utf8

Key = tuple[str | int, ...]
_CURLY = "\u2018\u2019\u201c\u201d\u201e"


@dataclass
class Document:
    name: str
    value: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    problems: list[tuple[int, str]] = field(default_factory=list)
    #: For a part of a file, what its messages start with.
    prefix: str = ""

    def part(self, key: Key, value: Any) -> "Document":
        """The section at this key, as a document that has this value."""
        lines = {place[len(key) :]: line for place, line in self.lines.items() if place[: len(key)] == key}
        return Document(self.name, value, lines, prefix=".".join(map(str, key)) + ".")

    def line_of(self, key: Key) -> int:
        """The line of a key, or of the nearest section around it; 0 if there is none."""
        return next(
            (self.lines[key[:end]] for end in range(len(key), -bool(self.prefix), -1) if key[:end] in self.lines), 0
        )

    def error(self, problems: list[tuple[int, str]]) -> InputError:
        ordered = sorted(dict.fromkeys(problems), key=lambda problem: problem[0])
        text = [
            f"{self.name}{f', line {line}' if line else ''}: {self.prefix}{message}" for line, message in ordered[:50]
        ]
        return InputError("\n".join(text + [f"... and {len(ordered) - 50:,} more."] * (len(ordered) > 50)))


def parse_yaml(source: Source) -> Document:
    text = as_utf8(source)[0].decode().replace("\u00a0", " ")
    # Editors leave tabs at line ends, where they mean nothing but PyYAML refuses them.
    text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
    document = Document(source.name)
    try:
        _check_size(text, document)
        roots = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value != ""]
    except yaml.YAMLError as error:
        raise document.error(_explain(error, text)) from None
    if len(roots) > 1:
        raise document.error([(roots[1].start_mark.line + 1, "a second YAML document starts here. Keep only one.")])
    document.value = _Builder(document).build(roots[0], ()) if roots else None
    return document


def _check_size(text: str, document: Document) -> None:
    depth = 0
    for count, event in enumerate(yaml.parse(text, yaml.BaseLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > limits.DESIGN_DEPTH or count > limits.DESIGN_VALUES:
            raise _too_complex(document)


def _too_complex(document: Document) -> InputError:
    limit = f"{limits.DESIGN_VALUES:,} values or {limits.DESIGN_DEPTH} levels"
    return document.error([(0, f"past the limit of {limit}, with aliases expanded. Is it a design file?")])


def _explain(error: yaml.YAMLError, text: str) -> list[tuple[int, str]]:
    lines = enumerate(text.split("\n"), 1)
    tabs = [number for number, line in lines if "\t" in line.partition("#")[0]]
    if tabs:
        return [(number, "holds a tab, which YAML does not allow here. Use spaces.") for number in tabs]
    mark = getattr(error, "problem_mark", None)
    problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
    remedy = "Check the indentation and brackets, and put straight quotes around text that holds a colon."
    return [(mark.line + 1 if mark else 0, f"not valid YAML ({problem}). {remedy}")]


class _Builder:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.count = 0

    def build(self, node: yaml.Node, key: Key) -> Any:
        self.count += 1
        if self.count > limits.DESIGN_VALUES or len(key) > limits.DESIGN_DEPTH:
            raise _too_complex(self.document)
        self.document.lines.setdefault(key, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*key, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if getattr(node, "style", None):
            return node.value
        if re.fullmatch(f"[{_CURLY}](.*[{_CURLY}]|[ -~]*)", node.value):
            self._note(node, f'{quote(node.value)} has curly quotes, which YAML keeps as text. Use straight ones (").')
            return node.value.strip(_CURLY)
        return None if node.value in ("", "~", "null", "Null", "NULL") else node.value

    def _mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                self._note(name, "a key should be a plain word.")
            elif name.value in mapping:
                first = self.document.lines[(*key, name.value)]
                self._note(name, f"the key {quote(name.value)} is given twice, first on line {first}. Keep one.")
            else:
                self.document.lines[(*key, name.value)] = name.start_mark.line + 1
                mapping[name.value] = self.build(value, (*key, name.value))
        return mapping

    def _note(self, node: yaml.Node, message: str) -> None:
        self.document.problems.append((node.start_mark.line + 1, message))

"""A document as a list of blocks, and its text, Markdown and HTML forms. All content is plain text, escaped here."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

WIDTH = 80
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_MARKUP = re.compile(r"([\\`*_\[\]<>|#~$&!@]|^[-+=]|(?<=\d)[.)](?= )(?<=^\d.)|:(?=//|\w+:)|(?<=www)\.)")


@dataclass(frozen=True)
class Title:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    strong: bool = False


@dataclass(frozen=True)
class Table:
    """The first column is of labels and the others of numbers."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Block = Title | Paragraph | Table


def printable(text: str) -> str:
    """Control characters spelt out, so that a label cannot move the cursor or reorder a line."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        printable(text), WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF") for char in text)


def _text_table(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows) if row]
    widths = [max(_width(row[column]) for row in rows) for column in range(len(rows[0]))]
    # A label too long for the line gets a line of its own.
    widths[0] = min(widths[0], max(WIDTH - 2 - sum(widths[1:]) - 2 * len(widths[1:]), 6))
    lines = [wrapped(table.caption)] if table.caption else []
    for label, *cells in rows:
        if _width(label) > widths[0]:
            lines = [*lines, wrapped("  " + label, "  ")]
            label = ""
        padded = [" " * (width - _width(cell)) + cell for cell, width in zip(cells, widths[1:], strict=True)]
        lines.append("  ".join(["  " + label + " " * (widths[0] - _width(label)), *padded]).rstrip())
    return "\n".join(lines)


def as_text(blocks: Sequence[Block], *, bold: bool = False) -> str:
    parts = []
    for block in blocks:
        text = _text_table(block) if isinstance(block, Table) else wrapped(block.text)
        parts.append(f"\x1b[1m{text}\x1b[0m" if bold and isinstance(block, Paragraph) and block.strong else text)
    return "\n\n".join(parts) + "\n"


def _markdown(text: str) -> str:
    return _MARKUP.sub(r"\\\1", printable(text).strip())


def as_markdown(blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, Table):
            header = block.header or [""] * len(block.rows[0])
            rows = [
                "| "
                + " | ".join(cell if re.fullmatch(r"[-\d.e, to]*", cell) else _markdown(cell) for cell in row)
                + " |"
                for row in (header, *block.rows)
            ]
            rule = "|:--" + "|--:" * (len(header) - 1) + "|"
            parts += [_markdown(block.caption)] * bool(block.caption) + ["\n".join([rows[0], rule, *rows[1:]])]
        elif isinstance(block, Title):
            parts.append(f"## {_markdown(block.text)}")
        else:
            parts.append(f"**{_markdown(block.text)}**" if block.strong else _markdown(block.text))
    return "\n\n".join(parts) + "\n"


def _tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(printable(text))}</{name}>"


def as_html(blocks: Sequence[Block]) -> str:
    """A fragment for a notebook."""
    parts = []
    for block in blocks:
        if isinstance(block, Table):
            rows = [
                [_tag("th", cell) for cell in block.header],
                *([_tag("td", cell) for cell in row] for row in block.rows),
            ]
            parts.append(
                f"<table>{_tag('caption', block.caption)}"
                + "".join(f"<tr>{''.join(row)}</tr>" for row in rows)
                + "</table>"
            )
        elif isinstance(block, Title):
            parts.append(_tag("h3", block.text))
        else:
            parts.append(f"<p>{_tag('strong', block.text)}</p>" if block.strong else _tag("p", block.text))
    return "\n".join(parts)

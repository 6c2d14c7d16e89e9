"""From a result to text, JSON, Markdown or HTML. Knows nothing of how the result was computed."""

import json
from typing import Any

from seqinfer.report.blocks import as_html, as_markdown, as_text
from seqinfer.report.summary import blocks_of


def render(result: Any, form: str, *, bold: bool = False) -> str:
    if form == "json":
        return json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n"
    # In a terminal, warnings go to standard error. A page has to carry them itself.
    blocks = blocks_of(result, with_warnings=form != "text")
    if form == "text":
        return as_text(blocks, bold=bold)
    return as_markdown(blocks) if form == "markdown" else as_html(blocks)

"""A plot as SVG or PNG bytes that are the same for the same result, and what all plots share."""

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqinfer.errors import require
from seqinfer.report.blocks import printable
from seqinfer.report.fonts import fit_fonts

INK = "#222222"
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#8a8a8a"
STYLE = {
    "svg.hashsalt": "seqinfer",
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    draw: Callable[[Any], None]
    #: In inches.
    height: float = 3.0

    def image(self, form: str) -> bytes:
        matplotlib = require("matplotlib", "report", "Drawing plots")
        from matplotlib import style
        from matplotlib.figure import Figure

        buffer = io.BytesIO()
        with style.context("default"), matplotlib.rc_context(STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure = Figure(figsize=(7.2, self.height))
            self.draw(figure.subplots())
            fit_fonts(figure, form)
            metadata = {"Date": None, "Creator": None} if form == "svg" else {"Software": None}
            figure.savefig(buffer, format=form, dpi=150, metadata=metadata)
        return buffer.getvalue()


def legend(axes: Any, handles: Sequence[Any] | None = None, labels: Sequence[str] | None = None) -> None:
    found = () if handles is None else (handles, labels)
    axes.legend(
        *found,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        ncols=1 + (len(labels or ()) > 12) + (len(labels or ()) > 24),
        fontsize="small",
    )


def floats(values: Sequence[float | None]) -> Any:
    return np.array([np.nan if value is None else value for value in values], float)


def label_of(text: str, most: int = 28) -> str:
    """A user's label, cut to fit. Labels often differ only at the end. A leading underscore hides one from a legend."""
    kept = (most - 3) // 2
    return " " + printable(text if len(text) <= most else f"{text[:kept]}...{text[-kept:]}")


def colours_of(arms: int) -> list[Any]:
    """One for each arm, control first."""
    from matplotlib import colormaps

    colours = colormaps["tab10" if arms <= 10 else "tab20"]
    return [GREY, BLUE] if arms == 2 else [colours(arm % 20) for arm in range(arms)]

"""Numbers as they are read aloud."""

import math
from collections.abc import Iterable

from seqinfer.result import Point
from seqinfer.sections.rounding import effect_text

NONE = "-"


def p_text(value: float | None, alpha: float = 0.0) -> str:
    """Three digits, or as many more as it takes to show which side of alpha the value is on."""
    if value is None:
        return NONE
    return next(text for digits in range(3, 18) if (float(text := f"{value:.{digits}g}") <= alpha) == (value <= alpha))


def fixed(value: float | None, decimals: int = 3) -> str:
    return NONE if value is None else f"{value + 0.0:.{decimals}f}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def point(effect: Point) -> str:
    if isinstance(effect, tuple):
        return ", ".join(f"{value:g}" for value in effect)
    return effect_text(effect)


class Scale:
    """Shows effects to three digits of their spread."""

    def __init__(self, values: Iterable[float | None]) -> None:
        known = [value for value in values if value is not None]
        spread = (max(known) - min(known) or abs(known[0]) or 1.0) if known else 1.0
        self.decimals = 2 - math.floor(math.log10(spread))

    def __call__(self, value: float | None) -> str:
        if value is None:
            return NONE
        if not -6 <= self.decimals <= 8 or abs(value) >= 1e12:
            return f"{value:.4g}"
        decimals = max(self.decimals, 0)
        if round(value, decimals) == 0 != value:
            # An end of an interval must not look as if it were on the null.
            return f"{value:.1g}"
        return f"{value:.{decimals}f}"

    def interval(self, lower: float | None, upper: float | None) -> str:
        if lower is not None and upper is not None:
            return f"{self(lower)} to {self(upper)}"
        if lower is not None:
            return f"{self(lower)} or more"
        return NONE if upper is None else f"{self(upper)} or less"

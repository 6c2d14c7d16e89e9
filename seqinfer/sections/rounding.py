"""Numbers cut to the digits that their error allows, and never NaN, infinite or a p-value of 0."""

import math
from collections.abc import Iterable

SMALLEST_P = 1e-300


def to_error(value: float, error: float) -> float | None:
    """Round at the first digit of the error."""
    if not math.isfinite(value):
        return None
    return round(float(value), -math.floor(math.log10(max(error, abs(value) * 1e-14, 1e-305)))) + 0.0


def significant(value: float, digits: int = 10) -> float:
    """Round to significant digits. Adding 0 turns -0 into 0."""
    return float(f"{value:.{digits}g}") + 0.0


def finite(value: float | None, digits: int = 10) -> float | None:
    """`significant`, and None for what is not a finite number."""
    return significant(value, digits) if value is not None and math.isfinite(value) else None


def each_to_error(values: Iterable[float], error: float) -> tuple[float | None, ...]:
    """`to_error` for each."""
    return tuple(to_error(value, error) for value in values)


def probabilities(values: Iterable[float], error: float) -> tuple[float, ...]:
    """`to_error` for each, and at most 1."""
    return tuple(min(to_error(value, error) or 0.0, 1.0) for value in values)


def p_value(value: float, error: float) -> float:
    """Rounded at its error, but never to 0."""
    value = min(max(value, SMALLEST_P), 1.0)
    return to_error(value, min(error, value)) or SMALLEST_P


def whole(value: float | None) -> int | None:
    """The nearest whole number, or None."""
    return None if value is None else round(float(value))


def effect_text(effect: float) -> str:
    """Four digits; or for a ratio near 1, two of its distance from 1."""
    if abs(effect - 1) < 0.01:
        return f"{1 + significant(effect - 1, 2):.12g}"
    return f"{effect:.4g}" if abs(effect) < 100 else f"{effect:g}"

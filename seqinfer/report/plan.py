"""A sized design as blocks."""

import math
from collections.abc import Iterator

from seqinfer.report import tables
from seqinfer.report.blocks import Block, Paragraph, Table
from seqinfer.report.interim import threshold_names
from seqinfer.report.number_format import NONE, fixed, point
from seqinfer.result import PlanResult

_FIXED = {"batched-bandit": "with one look and equal arms", "multi-arm": "with one look and two arms"}


def _size(result: PlanResult) -> str:
    if result.batch_size:
        sizes = result.batch_size
        return f"Batches of {sizes[0]:,}" + (f" to {sizes[-1]:,}" if len(sizes) > 1 else "")
    if result.design.looks and result.design.type == "multi-arm":
        return f"At most {result.design.looks[-1]:,.0f} {result.counted} an arm"
    if result.design.looks:
        return f"At most {result.design.looks[-1]:,.0f} {result.counted}"
    if result.max_n is not None:
        return f"At most {math.ceil(result.max_n):,} {result.counted}"
    return f"On average {result.expected_n.alternative:,.0f} {result.counted}, with no limit,"


def headline(result: PlanResult, level: str) -> str:
    decimals = 2 if result.power_error > 1e-3 else 3
    return f"{_size(result)} give power {result.power:.{decimals}g} at an effect of {point(result.effect)} ({level})."


def _sizes(result: PlanResult) -> Table:
    figures = {
        "most, before rounding": result.max_n,
        _FIXED.get(result.design.type, "with one look"): result.fixed_n,
        "expected under the null": result.expected_n.null,
        "expected at the effect": result.expected_n.alternative,
    }
    rows = [[name, f"{size:,.1f}"] for name, size in figures.items() if size is not None]
    if result.inflation is not None:
        rows.append(["inflation factor", fixed(result.inflation, 2 if result.power_error > 1e-3 else 3)])
    return Table("", ["", result.counted], rows)


def blocks(result: PlanResult) -> Iterator[Block]:
    yield _sizes(result)
    if result.rule:
        yield Paragraph(f"{result.rule} The power is simulated, with a standard error of {result.power_error:.1g}.")
    if result.power_with_equal_allocation is not None:
        equal = result.power_with_equal_allocation
        yield Paragraph(
            f"Split equally, as many units would have power {equal:.2f}, so the policy and its test give up "
            f"{equal - result.power:.2f}. The power is simulated, with a standard error of {result.power_error:.1g}."
        )
    yield from tables.bounds(result.design, 50)
    if result.effect_bounds and (names := threshold_names(*result.effect_bounds)):
        rows = [
            [str(look), *(NONE if (value := getattr(bounds, name)) is None else point(value) for name in names)]
            for look, bounds in enumerate(result.effect_bounds, 1)
        ]
        yield Table("The same bounds as estimates, about", ["look", *names], rows)
    if stopping := result.stopping:
        columns = [
            each for stops in (stopping.null, stopping.alternative) for each in (stops.reject, stops.do_not_reject)
        ]
        rows = [[str(look), *map(fixed, chances)] for look, chances in enumerate(zip(*columns, strict=True), 1)]
        header = ["look", "null: rejects", "does not", "effect: rejects", "does not"]
        yield Table("The chance of stopping at each look", header, rows)

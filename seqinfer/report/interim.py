"""Where a trial that goes on stands, as blocks."""

import math
from collections.abc import Iterator

from seqinfer.report.blocks import Block, Paragraph, Table
from seqinfer.report.number_format import NONE, Scale, fixed, percent, point
from seqinfer.result import Interim, Result, Thresholds


def verdict(interim: Interim, result: Result) -> str:
    upcoming = interim.next_look
    noun = "batch" if result.design.type == "batched-bandit" else "look"
    size = "" if upcoming.n is None else f", at {upcoming.n:,}"
    return f"CONTINUE: the design says to go on to {noun} {upcoming.stage:,}{size}."


def _chances(interim: Interim) -> Iterator[Block]:
    if interim.conditional_error is None:
        return
    decimals = min(max(-math.floor(math.log10(interim.error)), 2), 3)
    observed = NONE if interim.observed_effect is None else point(interim.observed_effect)
    rows = [["conditional error", "the null", fixed(interim.conditional_error, decimals)]]
    if interim.conditional_power is not None:
        rows.append(["conditional power, as observed", observed, fixed(interim.conditional_power, decimals)])
    if interim.planned_effect is not None:
        at_plan = fixed(interim.conditional_power_at_plan, decimals)
        rows.append(["conditional power, as planned", point(interim.planned_effect), at_plan])
    yield Table("The chance of a rejection from here on", ["", "true effect", "chance"], rows)


def threshold_names(*scales: Thresholds) -> list[str]:
    """Those of the three bounds that any of these has."""
    return [name for name in ("lower", "upper", "futility") if any(getattr(each, name) is not None for each in scales)]


def _next_look(interim: Interim, result: Result) -> Iterator[Block]:
    upcoming = interim.next_look
    if upcoming.shares:
        rows = [[arm.label, fixed(share)] for arm, share in zip(result.arms, upcoming.shares, strict=True)]
        yield Table("The policy's shares of the next batch", ["arm", "share"], rows)
    if upcoming.z is None:
        return
    names = threshold_names(upcoming.z)
    if not names:
        yield Paragraph("The next look has no bound.")
        return
    rows = [["z", *(fixed(getattr(upcoming.z, name)) for name in names)]]
    for label, scale in (("estimate, about", upcoming.effect), ("responses", upcoming.responses)):
        if scale:
            values = [getattr(scale, name) for name in names]
            rows.append([label, *(NONE if value is None else point(value) for value in values)])
    yield Table(f"The bounds of look {upcoming.stage:,}", ["", *names], rows)


def blocks(result: Result) -> Iterator[Block]:
    interim = result.interim
    if interim is None:
        return
    if repeated := interim.repeated:
        naive = result.effect.naive
        scale = Scale([naive, repeated.lower, repeated.upper])
        yield Paragraph(
            f"So far the estimate is {scale(naive)}, unadjusted. The repeated {percent(repeated.level)} interval, "
            f"which holds at every look at once, is {scale.interval(repeated.lower, repeated.upper)}."
        )
    yield from _chances(interim)
    yield from _next_look(interim, result)
    if interim.notes:
        yield Paragraph(" ".join(interim.notes))

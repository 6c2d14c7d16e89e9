"""Several hypotheses, and several arms under a closed test, as blocks."""

from collections.abc import Iterator

from seqinfer.report.blocks import Block, Paragraph, Table
from seqinfer.report.number_format import NONE, Scale, fixed, p_text, percent, point
from seqinfer.result import Contrast, Decision, HypothesisResult, Result

_MOST_NAMED = 4


def _decided(decision: Decision | None, stage: int | None) -> str:
    return (
        f"reject at look {stage}"
        if stage
        else {"continue": "continue", "do-not-reject": "do not reject"}.get(decision or "", NONE)
    )


def _names(each: dict[str, Contrast | HypothesisResult], decision: Decision) -> str:
    names = [name for name, own in each.items() if own.decision == decision]
    return ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} of {len(each)}"


def is_closed(result: Result) -> bool:
    return result.test.method == "closed" and result.statistic.stage != 0


def verdict(result: Result, level: str) -> str:
    each: dict[str, Contrast | HypothesisResult] = {own.arm: own for own in result.contrasts}
    each |= result.hypotheses or {}
    rejected = _names(each, "reject")
    if result.decision == "continue":
        return f"CONTINUE with {_names(each, 'continue')}." + f" Rejected so far: {rejected}." * bool(rejected)
    p_value = f"p = {p_text(result.p_value, result.test.alpha)} at the least, adjusted ({level})"
    return (
        f"REJECT the null hypothesis for {rejected}: {p_value}"
        if rejected
        else f"DO NOT REJECT any null hypothesis: {p_value}"
    )


def arms(result: Result) -> Iterator[Block]:
    contrasts = result.contrasts
    scale = Scale(value for each in contrasts for value in (each.estimate, each.lower, each.upper))
    level = result.effect.level if result.test.alternative == "two-sided" else 1 - 2 * result.test.alpha
    rows = [
        [
            each.arm,
            scale(each.estimate),
            scale.interval(each.lower, each.upper),
            p_text(each.adjusted_p_value, result.test.alpha) if each.adjusted_p_value != 0.5 else ">= 0.5",
            _decided(each.decision, each.rejected_at)
            if each.rejected_at or each.last_stage == result.statistic.stage
            else f"left after look {each.last_stage}",
        ]
        for each in contrasts
    ]
    header = ["arm", "estimate", f"{percent(level)} interval", "adjusted p", ""]
    yield Table("Each arm against control; the intervals hold for all at once", header, rows)
    null = result.test.null_value
    if any(each.rejected_at and (each.lower or null) < null < (each.upper or null) for each in contrasts):
        yield Paragraph("The closed test is more powerful than the intervals, so a rejected arm's can hold the null.")
    if selected := result.selected:
        yield Paragraph(
            f"The estimates are not adjusted. Allowing for its being picked as the best, that of {selected.arm} is "
            f"{scale(selected.estimate)}."
        )


def hypotheses(result: Result) -> Iterator[Block]:
    rows = []
    for name, own in (result.hypotheses or {}).items():
        effect = own.effect
        scale = Scale([effect.naive, effect.lower, effect.upper])
        p_value = p_text(own.adjusted_p_value, result.test.alpha)
        rows.append(
            [
                name,
                point(effect.naive) if effect.naive is not None else NONE,
                scale.interval(effect.lower, effect.upper),
                p_value,
                _decided(own.decision, own.stage),
            ]
        )
    yield Table("", ["hypothesis", "estimate", "repeated interval", "adjusted p", ""], rows)
    yield Paragraph(
        "The estimates are not adjusted. Each interval is at the level that its hypothesis held last, or at all of "
        "alpha if none, and holds for that hypothesis alone."
    )


def alpha_flow(result: Result) -> Iterator[Block]:
    """A row for each hypothesis, and a column for the start and for each rejection."""
    each = result.hypotheses or {}
    steps = [
        {name: own.share * result.test.alpha for name, own in each.items()},
        *(step.levels_after for step in result.alpha_flow),
    ]
    steps = [step for step in steps if step]
    if len(steps) <= _MOST_NAMED + 1:
        header = ["", "at the start", *(f"after {step.rejected}" for step in result.alpha_flow if step.levels_after)]
        rows = [[name, *(f"{step[name]:.4g}" if name in step else "" for step in steps)] for name in each]
        yield Table("Where the alpha went", header, rows)
        return
    rows = [[name, f"{own.share * result.test.alpha:.4g}", f"{own.level:.4g}"] for name, own in each.items()]
    yield Table("Where the alpha went", ["", "at the start", "held last"], rows)


def still_open(result: Result) -> Iterator[Block]:
    rows = [
        [
            name,
            f"{interim.next_look.n:,}" if interim.next_look.n else NONE,
            " or ".join(fixed(bound) for bound in (z.lower, z.upper) if bound is not None) or NONE,
            fixed(interim.conditional_error),
            fixed(interim.conditional_power),
        ]
        for name, own in (result.hypotheses or {}).items()
        if (interim := own.interim) and (z := interim.next_look.z)
    ]
    if rows:
        header = ["", "next look", "bound on z", "conditional error", "conditional power"]
        yield Table("Those still open, at the levels that they hold now", header, rows)

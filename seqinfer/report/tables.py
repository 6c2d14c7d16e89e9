"""The tables that the outputs share."""

import math
from collections.abc import Iterator, Sequence

from seqinfer import catalogue
from seqinfer.errors import listing
from seqinfer.report import several
from seqinfer.report.blocks import Block, Paragraph, Table
from seqinfer.report.number_format import NONE, Scale, fixed, p_text, percent, point
from seqinfer.result import CalibrationResult, Comparison, CriticalValues, Design, Look, Power, Result

# The tests that a design file cannot name.
_OTHER_TITLES = {
    "repeated": "Repeated test",
    "combination": "Combination test",
    "graph": "Graphical test",
    "ordinary": "Ordinary z-test, unadjusted",
}
_BASES = {
    "median-unbiased": "The first estimate is median-unbiased.",
    "futility-ignored": "The first estimate allows for the efficacy bounds, and like the test leaves out futility.",
    "futility-obeyed": "The first estimate allows for the stop, and takes every futility bound as binding.",
    "mid-p": "The first estimate is the rate at which the exact mid-p value is a half.",
    "unadjusted": "The first estimate is not adjusted for the stop.",
}
_COLUMNS = 7


def title(method: str) -> str:
    return _OTHER_TITLES.get(method) or catalogue.TESTS[method].title


def rests_on_contrasts(result: Result) -> bool:
    """Whether a bandit's main p-value is the least of its contrasts', since its hypothesis is not just equality."""
    return bool(result.contrasts) and result.test.method != "closed" and result.statistic.value is None


def is_binomial(result: Result | CalibrationResult) -> bool:
    """Whether power is that of the exact law of one binary sample."""
    return result.design.type == "single-arm" or "binomial sums" in (result.calibration.reason or "")


def answers(result: Result) -> Iterator[Block]:
    effect = result.effect
    alpha = result.test.alpha
    main = Comparison(
        method=result.test.method,
        p_value=result.p_value,
        estimate=effect.estimate,
        lower=effect.lower,
        upper=effect.upper,
    )
    named = [(title(each.method), each) for each in (*[main] * (result.p_value is not None), *result.comparisons)]
    if rests_on_contrasts(result) and result.p_value is not None and result.test.method == "weighted-power":
        named[0] = ("Least adjusted contrast", main)
    if later := result.including_later_data:
        named.append((f"With later data ({later.method})", later))
    if result.contrasts or result.test.null_vector or several.is_closed(result):
        if len(named) > 1 and not several.is_closed(result):
            yield Table(
                "",
                ["", "p-value"],
                [[name.replace("z-test", "test"), p_text(each.p_value, alpha)] for name, each in named],
            )
        return
    scale = Scale(
        [effect.naive, *(value for _, each in named[:2] for value in (each.estimate, each.lower, each.upper))]
    )
    rows = [
        [name, scale(each.estimate), scale.interval(each.lower, each.upper), p_text(each.p_value, alpha)]
        for name, each in named
    ]
    if effect.two_sided and None not in (effect.two_sided.lower, effect.two_sided.upper):
        rows.insert(
            1,
            [
                f"  two-sided {percent(effect.two_sided.level)}",
                "",
                scale.interval(effect.two_sided.lower, effect.two_sided.upper),
                "",
            ],
        )
    if rows:
        yield Table("", ["", "estimate", f"{percent(effect.level)} interval", "p-value"], rows)
    # Just past a bound, the conditional likelihood is nearly flat and its maximum runs far off.
    ends = effect.two_sided or effect
    likeliest = effect.conditional_mle
    wild = likeliest is not None and (likeliest < (ends.lower or -math.inf) or likeliest > (ends.upper or math.inf))
    others = {
        "conditional MLE" + " (unstable this near a bound)" * wild: likeliest,
        "unbiased (Rao-Blackwell)": effect.rao_blackwell,
        "Cox (Breslow's ties)": effect.cox,
        "unbiased (UMVUE)": effect.umvue,
    }
    said = "; ".join(f"{name} {scale(value)}" for name, value in others.items() if value is not None)
    if effect.estimate is not None and effect.basis:
        yield Paragraph(_BASES[effect.basis] + (f" Others: {said}." if said else ""))


def contrasts(result: Result) -> Iterator[Block]:
    if several.is_closed(result) and result.contrasts:
        yield from several.arms(result)
    if not result.contrasts or several.is_closed(result):
        return
    control = result.arms[0]
    scale = Scale(value for each in result.contrasts for value in (each.estimate, each.lower, each.upper))
    rows = [
        [
            each.arm,
            f"{arm.n:,}",
            scale(each.estimate),
            scale.interval(each.lower, each.upper),
            p_text(each.adjusted_p_value, result.test.alpha),
            "reject" * (each.decision == "reject"),
        ]
        for each, arm in zip(result.contrasts, result.arms[1:], strict=True)
    ]
    caption = f"Each arm minus {control.label} (n = {control.n:,}), with family-wise control"
    caption += ". The test steps down and the intervals do not" * (result.test.contrasts == "step-down")
    yield Table(caption, ["arm", "n", "estimate", f"{percent(result.effect.level)} interval", "adjusted p", ""], rows)
    yield from (Paragraph(f"{each.arm}: {each.undefined}") for each in result.contrasts if each.undefined)


def best(result: Result) -> Iterator[Block]:
    arm = result.best
    if arm is None:
        return
    scale = Scale([arm.estimate, arm.lower, arm.upper])
    text = (
        f"Best arm: {arm.arm}. Allowing for that choice, its mean is {scale(arm.estimate)} ({percent(arm.level)} "
        f"interval {scale.interval(arm.lower, arm.upper)})."
    )
    text += f" {arm.note}" if arm.note else ""
    if len(result.arms) > 2:
        if arm.lead is not None:
            ends = scale.interval(arm.lead_lower, arm.lead_upper)
            text += f" Its lead over {arm.runner_up} is {scale(arm.lead)} ({ends})."
        rivals = [label for label in arm.could_be_best if label != arm.arm]
        text += f" Could also be best: {listing(rivals)}." if rivals else " No other arm could be best."
    yield Paragraph(text)


def _rejecting(lower: float | None, upper: float | None) -> str:
    if lower is None:
        return "never" if upper is None else f"z >= {fixed(upper)}"
    if upper is None:
        return f"z <= {fixed(lower)}"
    if lower >= upper:
        return "always"
    return f"|z| >= {fixed(upper)}" if fixed(-lower) == fixed(upper) else f"<= {fixed(lower)}, >= {fixed(upper)}"


def looks(result: Result | CalibrationResult, most: int) -> Iterator[Block]:
    return bounds(result.design, most, result.critical_values, result.looks if isinstance(result, Result) else ())


def _whole(value: float | None) -> str:
    return NONE if value is None else f"{value:,.0f}"


def bounds(
    design: Design, most: int, critical: CriticalValues | None = None, seen: Sequence[Look] = ()
) -> Iterator[Block]:
    """A row for each planned look, with what was `seen` at those taken."""
    if design.looks is None:
        return
    taken = {look.stage: look for look in seen}
    stages = range(1, len(design.looks) + 1)
    counts_responses = design.stop_at_or_above is not None
    columns = {"look": list(map(str, stages)), "size": list(map(_whole, design.looks))}
    if taken and counts_responses:
        columns["size"] = [_whole(taken[look].n if look in taken else design.looks[look - 1]) for look in stages]
        columns["responses"] = [_whole(taken[look].responses) if look in taken else "" for look in stages]
    elif taken:
        if any(look.stage_z is not None for look in seen):
            columns["stage's z"] = [fixed(taken[look].stage_z) if look in taken else "" for look in stages]
        columns["combined z" if "stage's z" in columns else "z"] = [
            fixed(taken[look].z) if look in taken else "" for look in stages
        ]
    listed = {
        "lower bound": design.lower,
        "upper bound": design.upper,
        "futility": design.futility,
        "at or below": design.stop_at_or_below,
        "at or above": design.stop_at_or_above,
    }
    for name, values in listed.items():
        if values and any(value is not None for value in values):
            columns[name] = [_whole(value) if counts_responses else fixed(value) for value in values]
    if critical and critical.z_lower and critical.z_upper:
        columns["a stop rejects if"] = [
            _rejecting(*pair) for pair in zip(critical.z_lower, critical.z_upper, strict=True)
        ]
    rows = list(zip(*columns.values(), strict=True))
    caption = "Bounds in responses: a stop, or at the last look a rejection as planned" * counts_responses
    if len(rows) > most:
        end = max(max(taken, default=0), most)
        rows, caption = (
            rows[end - most : end],
            f"Looks {end - most + 1} to {end} of {len(rows)}; the JSON output has all",
        )
    yield Table(caption, list(columns), rows)


def critical_values(result: Result | CalibrationResult) -> Iterator[Block]:
    critical = result.critical_values
    seen = result.statistic if isinstance(result, Result) else None
    if critical.time is not None or critical.n is not None:
        size = None if critical.n is None else f"about {critical.n:,.0f} observations"
        limit = size if critical.time is None else f"time {critical.time:.4g}" + (f" ({size})" if size else "")
        came = f" This one came at time {seen.time:.4g}." if seen and seen.time is not None else ""
        which = {"greater": "upper ", "less": "lower "}.get(result.test.alternative, "")
        yield Paragraph(f"Critical value: the test rejects a stop at the {which}boundary by {limit}.{came}")
    elif critical.value is not None and not critical.z:
        came = f"; here it is {seen.value:.3g}" if seen and seen.value is not None else ""
        yield Paragraph(
            f"Critical value: the test rejects a log likelihood ratio of {critical.value:.3g} or more{came}."
        )


def _surface(power: Power) -> Table | None:
    """A full grid over two arms' means reads best as a matrix."""
    pairs = [effect for effect in power.effects if isinstance(effect, tuple) and len(effect) == 2]
    rows, columns = (sorted({pair[axis] for pair in pairs}) for axis in (0, 1))
    if len(rows) < 3 or not 3 <= len(columns) <= _COLUMNS or len(rows) * len(columns) != len(set(pairs)):
        return None
    value = dict(zip(pairs, power.envelope, strict=True))
    body = [[point(row), *(fixed(value[row, column], 2) for column in columns)] for row in rows]
    return Table(
        "Power envelope by the mean of control (down) and of treatment (across)", ["", *map(point, columns)], body
    )


def envelope_name(section: Power) -> str:
    """A bound that knows which of many arms leads would make any real test look poor."""
    return "envelope (arms alike)" if section.leading_arm or section.symmetric_envelope else "envelope (any test)"


def power(section: Power, many_arms: bool, *, by_look: bool = False, exact: bool = False) -> Iterator[Block]:
    if not section.effects:
        return
    if surface := _surface(section):
        yield surface
        return
    decimals = min(max(-math.floor(math.log10(section.error)), 2), 3)
    curves: dict[str, Sequence[float | None] | None] = {
        "this test": section.test,
        "  if futility is obeyed": section.test_obeying_futility,
        "  rejects that arm": section.leading_arm,
        "best with this spending": section.spending_envelope,
        "best unbiased test" if section.unbiased_envelope else "two-sided envelope": section.two_sided_envelope,
        envelope_name(section): section.symmetric_envelope or section.envelope,
    }
    if by_look and section.envelope_by_look and len(section.envelope_by_look[0]) <= 5:
        for look, values in enumerate(zip(*section.envelope_by_look, strict=True), 1):
            curves[f"best given stop {look}"] = values
    rows = [[name, *(fixed(value, decimals) for value in row)] for name, row in curves.items() if row]
    rows += [["expected size", *(f"{size:,.0f}" for size in section.expected_n)]] if section.expected_n else []
    if sizes := section.expected_n_obeying_futility:
        rows.append(["  if futility is obeyed", *map(_whole, sizes)])
    vector = isinstance(section.effects[0], tuple)
    header = [
        "true values" if vector else "last arm's lead" if many_arms or section.leading_arm else "true effect",
        *map(point, section.effects),
    ]
    caption = ("Exact power" if exact else "Power in the limit experiment") + (
        f". {section.rule}" if section.rule else ""
    )
    if vector or len(header) > _COLUMNS or sum(max(len(cell), 5) + 2 for cell in header[1:]) > 54:
        header, *rows = (list(row) for row in zip(header, *rows, strict=True))
        header = [
            name.replace(" (any test)", "")
            .replace(" (arms alike)", "")
            .replace("  rejects ", "")
            .replace("best with this spending", "same spending")
            .replace("two-sided envelope", "two-sided")
            .replace("  if futility is obeyed", "if obeyed")
            for name in header
        ]
    yield Table(caption, header, rows)


def repeated(result: Result) -> Iterator[Block]:
    scale = Scale(value for look in result.looks for value in (look.repeated_lower, look.repeated_upper))
    rows = [
        [
            str(look.stage),
            scale.interval(look.repeated_lower, look.repeated_upper),
            ">= 0.5" if look.repeated_p_value == 0.5 else p_text(look.repeated_p_value, result.test.alpha),
        ]
        for look in result.looks
    ]
    if any(row[1] != NONE for row in rows):
        level = percent(result.effect.level if result.test.alternative == "two-sided" else 1 - 2 * result.test.alpha)
        yield Table(
            "Valid wherever the trial halts", ["look", f"repeated {level} interval", "repeated p-value"], rows[-10:]
        )

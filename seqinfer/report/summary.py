"""Each kind of result as one screen of blocks, with the verdict first."""

from collections.abc import Iterator

from seqinfer.report import interim, plan, several, tables
from seqinfer.report.blocks import Block, Paragraph, Table, Title
from seqinfer.report.number_format import NONE, fixed, p_text, point
from seqinfer.result import CalibrationResult, PlanResult, Rate, Result, SimulationResult, Test

AnyResult = Result | CalibrationResult | PlanResult | SimulationResult
_MOST_DEVIATIONS = 2
_MOST_LOOKS = 8


def blocks_of(result: AnyResult, *, with_warnings: bool) -> list[Block]:
    if isinstance(result, Result):
        body = _analysis(result)
    elif isinstance(result, CalibrationResult):
        body = _calibration(result)
    elif isinstance(result, PlanResult):
        body = _plan(result)
    else:
        body = _simulation(result)
    warnings = [Paragraph(f"Warning: {warning}") for warning in other_warnings(result)] if with_warnings else []
    return [*([Title(result.name)] if result.name else []), *body, *warnings]


def level_text(test: Test) -> str:
    if test.null_vector or test.hypothesis.startswith("all ") or test.alternative == "mixed":
        return f"alpha {test.alpha:g}"
    return (
        f"two-sided, alpha {test.alpha:g} in total"
        if test.alternative == "two-sided"
        else f"one-sided, alpha {test.alpha:g}"
    )


def verdict(result: Result) -> str:
    if result.decision is None:
        return f"NO DECISION: the protocol check says {result.protocol.status}."
    if result.hypotheses or several.is_closed(result):
        text = several.verdict(result, level_text(result.test))
        return f"{text.removesuffix('.')}. {result.caveat}" if result.caveat else text
    if result.interim:
        return interim.verdict(result.interim, result)
    word = "REJECT" if result.decision == "reject" else "DO NOT REJECT"
    level = level_text(result.test)
    relation = ">=" if result.test.method == "repeated" and result.p_value == 0.5 else "="
    text = f"{word} the null hypothesis: p {relation} {p_text(result.p_value, result.test.alpha)} ({level})"
    return f"{text}. {result.caveat}" if result.caveat else text


def checks_not_passed(result: Result) -> Iterator[Block]:
    yield from (
        Paragraph(f"{each.name.capitalize()}, {each.status}: {each.detail}") for each in result.checks if each.in_doubt
    )
    if unchecked := [each.name for each in result.checks if each.status == "not-checked"]:
        yield Paragraph(f"Not checked, since the files cannot show it: {', '.join(unchecked)}.")


def other_warnings(result: AnyResult) -> list[str]:
    """The warnings that are not also the details of checks."""
    details = [each.detail for each in result.checks] if isinstance(result, Result) else []
    return [warning for warning in result.warnings if warning not in details]


def hypothesis(test: Test) -> str:
    return f"Null hypothesis: {test.hypothesis}."


def calibration_text(result: Result | CalibrationResult) -> str:
    calibration = result.calibration
    text = {"exact": "exact", "monte-carlo": "Monte Carlo", "resampling": "resampling"}[calibration.method]
    if calibration.draws:
        text += f", {calibration.draws:,} draws, seed {calibration.seed}"
        text += (
            f", standard error of p {result.p_value_error:.1g}"
            if isinstance(result, Result) and result.p_value_error
            else ""
        )
    text += f"; {calibration.monitoring} monitoring" if calibration.monitoring else ""
    text += f"; {calibration.variance} variance" if calibration.variance else ""
    return f"Calibration: {text}." + (f" {calibration.reason}" if calibration.reason else "")


def protocol_text(result: Result, most: int = _MOST_DEVIATIONS) -> str:
    protocol = result.protocol
    combined = result.statistic.combined_z
    z = result.statistic.z if combined is None else combined
    parts = [
        f"Protocol: {protocol.status}.",
        protocol.summary.removesuffix(".")
        + ("." if z is None else f", with {'' if combined is None else 'combined '}z = {fixed(z)}."),
    ]
    if result.interim and protocol.left_out:
        parts.append(f"The {protocol.left_out:,} since then wait for the next look.")
    if (ahead := protocol.next_look) and not result.interim:
        limits = [
            f"{word} {fixed(bound)}"
            for word, bound in (("at or above", ahead.upper), ("at or below", ahead.lower))
            if bound is not None
        ]
        place = "The next look" + ("" if ahead.n is None else f", at {ahead.n:,},")
        parts.append(f"{place} has its bound at z {' or '.join(limits)}." if limits else f"{place} has no bound.")
    said = [check.detail for check in result.checks if check.in_doubt]
    deviations = [each for each in protocol.deviations if each not in said]
    parts += deviations[:most]
    if len(deviations) > most:
        parts.append(f"The JSON output lists all {len(protocol.deviations)} deviations.")
    return " ".join(parts)


def _analysis(result: Result) -> Iterator[Block]:
    yield Paragraph(verdict(result), strong=True)
    if result.hypotheses:
        yield from several.hypotheses(result)
        yield from several.alpha_flow(result)
        yield from several.still_open(result)
        yield Paragraph(f"Design: {result.design.description}. {protocol_text(result)}")
        return
    yield from checks_not_passed(result)
    yield Paragraph(hypothesis(result.test))
    yield from tables.answers(result)
    yield from tables.contrasts(result)
    yield from tables.best(result)
    yield from interim.blocks(result)
    yield Paragraph(f"Design: {result.design.description}. {protocol_text(result)}")
    yield from tables.looks(result, _MOST_LOOKS)
    if result.protocol.status == "unfinished" and not result.interim:
        yield from tables.repeated(result)
    yield from tables.critical_values(result)
    yield from tables.power(result.power, len(result.arms) > 2, exact=tables.is_binomial(result))
    if result.p_value:
        yield Paragraph(calibration_text(result))


def _calibration(result: CalibrationResult) -> Iterator[Block]:
    if result.hypotheses:
        yield from (block for own in result.hypotheses.values() for block in blocks_of(own, with_warnings=False))
        return
    yield Paragraph(f"{tables.title(result.test.method)} ({level_text(result.test)})", strong=True)
    yield Paragraph(f"{hypothesis(result.test)} Design: {result.design.description}.")
    yield from tables.looks(result, 50)
    yield from tables.critical_values(result)
    yield from tables.power(
        result.power, result.test.hypothesis.startswith("all "), by_look=True, exact=tables.is_binomial(result)
    )
    expected = f"Expected size under the null: {result.expected_n_under_null:,.1f}"
    if obeying := result.expected_n_under_null_obeying_futility:
        expected += f", or {obeying:,.1f} if the futility bounds are obeyed"
    yield Paragraph(f"{expected}. {calibration_text(result)}")


def _plan(result: PlanResult) -> Iterator[Block]:
    if result.hypotheses:
        yield from (block for own in result.hypotheses.values() for block in blocks_of(own, with_warnings=False))
        return
    yield Paragraph(plan.headline(result, level_text(result.test)), strong=True)
    yield Paragraph(f"{hypothesis(result.test)} Design: {result.design.description}.")
    yield from plan.blocks(result)


def _rate(rate: Rate | None) -> str:
    if rate is None:
        return NONE
    decimals = 3 if rate.se >= 0.001 else 4
    return f"{rate.value:.{decimals}f} ({rate.se:.{decimals}f})"


def _simulation(result: SimulationResult) -> Iterator[Block]:
    yield Paragraph(f"{tables.title(result.test.method)} ({level_text(result.test)})", strong=True)
    yield Paragraph(
        f"{hypothesis(result.test)} {result.trials:,} simulated trials at each effect, with {result.outcomes}; "
        f"seed {result.provenance.seed}."
    )
    header = ["true effect", "this test", "ordinary test"]
    rows = [
        [point(each.effect), _rate(each.rejection), _rate(each.ordinary_rejection), f"{each.mean_n:,.0f}"]
        for each in result.scenarios
    ]
    yield Table("Share rejected (standard error): size at the null, power elsewhere", [*header, "mean size"], rows)
    if names := list(result.scenarios[0].rejection_of_each or ()):
        columns = [
            [point(each.effect), _rate(each.false_rejection), *map(_rate, (each.rejection_of_each or {}).values())]
            for each in result.scenarios
        ]
        first, *others = zip(["true effect", "any true null", *names], *columns, strict=True)
        yield Table("Share rejected, of each", first, others)
    if any(each.rejection_without_caveat != each.rejection for each in result.scenarios):
        rows = [[point(each.effect), _rate(each.rejection_without_caveat)] for each in result.scenarios]
        yield Table("Share rejected with no caveat in the verdict", header[:2], rows)
    if any(each.coverage for each in result.scenarios):
        rows = [[point(each.effect), _rate(each.coverage), _rate(each.ordinary_coverage)] for each in result.scenarios]
        yield Table("Share of intervals that cover the true effect", header, rows)

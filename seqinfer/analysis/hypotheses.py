"""Several hypotheses that share alpha through a graph, each analysed by the one pipeline (Maurer and Bretz, 2013)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqinfer import result
from seqinfer.analysis.pipeline import before_any_data, provenance, run
from seqinfer.data.tables import TrialData
from seqinfer.design import Options
from seqinfer.multiplicity.graph import Graph, Rejection, rejections
from seqinfer.numerics import Array
from seqinfer.sections import rounding
from seqinfer.sections.verdict import confidence, without_estimate
from seqinfer.spec.family import Family, FamilyFile

#: Each hypothesis's data; None while a trial that is under way has no line of it.
_Data = Mapping[str, TrialData | None]
_NO_LINES = "No line fits its data.where, so it is taken to have had no look yet. If it has, check the spelling."
# A level under this is taken as none. Graphs use such edges to stand for "only once all the others are rejected".
_LEAST_LEVEL = 1e-12
_STOPPED = (
    "The data end before the last look of {}. Since another hypothesis is rejected, the trial is taken to have "
    "stopped. If it goes on, add --interim."
)


def graph_of(family: Family) -> Graph:
    nodes = family.nodes
    passes = [[node.passes.get(other, 0.0) for other in nodes] for node in nodes.values()]
    return Graph(np.array([node.share for node in nodes.values()]), np.array(passes))


def test_section(family: Family) -> result.Test:
    sides = {member.spec.test.alternative for member in family.members.values()}
    return result.Test(
        method="graph",
        alternative=str(sides.pop()) if len(sides) == 1 else "mixed",
        alpha=family.alpha,
        null_value=0.0,
        hypothesis=f"each of {', '.join(family.nodes)}",
    )


def design_section(family: Family) -> result.Design:
    return result.Design(type="hypotheses", description=f"{len(family.nodes)} hypotheses that share alpha by a graph")


@dataclass(frozen=True)
class _Round:
    """Every hypothesis tested once, and what the graph makes of them."""

    family: Family
    analyses: dict[str, result.Analysis]
    #: For each hypothesis, the number of each of its looks among the trial's.
    numbers: dict[str, list[int]]

    @cached_property
    def stages(self) -> list[int]:
        return sorted({number for each in self.numbers.values() for number in each})

    @cached_property
    def sequential(self) -> Array:
        """The trial's looks by hypotheses: the least repeated p-value so far, and 1 before there is any."""
        columns = []
        for name, analysis in self.analyses.items():
            p_values = np.array([1.0, *analysis.sequential_p])
            taken = np.searchsorted(self.numbers[name], self.stages, "right")
            columns.append(p_values[np.minimum(taken, len(p_values) - 1)])
        return np.column_stack(columns)

    @cached_property
    def rejections(self) -> list[Rejection]:
        return rejections(graph_of(self.family), self.sequential, self.family.alpha)

    @property
    def levels(self) -> dict[str, float]:
        """The level that each had when it was rejected, or has now."""
        shares = self.rejections[-1].after.copy() if self.rejections else graph_of(self.family).shares
        for each in self.rejections:
            shares[each.hypothesis] = each.before[each.hypothesis]
        levels = (rounding.significant(self.family.alpha * share, 12) for share in shares)
        return {name: level * (level >= _LEAST_LEVEL) for name, level in zip(self.analyses, levels, strict=True)}


def _own_numbers(data: TrialData | None) -> list[int]:
    is_numbered = data is not None and all(label.isascii() and label.isdigit() for label in data.stages)
    return list(map(int, data.stages)) if data and is_numbered else []


def _most_looks(family: Family) -> int:
    return max(len(member.spec.design.planned_sizes or ()) for member in family.members.values())


def _numbers(family: Family, data: _Data, looks: Mapping[str, int]) -> dict[str, list[int]]:
    """Stages that are numbered keep their numbers, so a hypothesis may sit out a look. Others count from 1."""
    own = {name: _own_numbers(each) for name, each in data.items()}
    all_numbered = all(own[name] for name, each in data.items() if each)
    # Beside looks that count from 1, a number past the last look is a week or a year.
    kept = {
        name: each if all_numbered or max(each, default=0) <= _most_looks(family) else [] for name, each in own.items()
    }
    return {name: kept[name][:count] or list(range(1, count + 1)) for name, count in looks.items()}


def _run(family: Family, name: str, level: float, data: _Data, options: Options) -> result.Analysis:
    file = family.at_level(name, level)
    own = data[name]
    if own is None:
        return before_any_data(file, _NO_LINES)
    numbers = _own_numbers(own)
    may_sit_out = _most_looks(family) - len(file.spec.design.planned_sizes or ())
    if numbers and 0 < numbers[-1] - len(numbers) <= may_sit_out:
        # Its own design would take the looks that it sat out for lines that are missing.
        own = replace(own, stages=())
    return run(file, own, options)


def _tested(
    family: Family, data: _Data, levels: Mapping[str, float], options: Options, before: _Round | None
) -> _Round:
    analyses = {}
    for name, level in levels.items():
        level = level or family.alpha
        if before and before.analyses[name].result.test.alpha == level:
            analyses[name] = before.analyses[name]
        else:
            analyses[name] = _run(family, name, level, data, replace(options, sequential=True))
    looks = {name: max(len(each.sequential_p), 1) for name, each in analyses.items()}
    return _Round(family, analyses, _numbers(family, data, looks))


def _settled(family: Family, data: _Data, options: Options) -> _Round:
    """Each hypothesis at the level that the graph leaves it.

    A repeated p-value is the same at any level, unless a correction held in reserve overturns a rejection there.
    """
    tested = _tested(family, data, dict.fromkeys(family.nodes, family.alpha), options, None)
    if options.truth is not None and all(each and each.layout == "statistics" for each in data.values()):
        # Reported statistics are never corrected, and a simulation needs only the decisions.
        return tested
    for _ in family.nodes:
        again = _tested(family, data, tested.levels, options, tested)
        if again.levels == tested.levels:
            return again
        tested = again
    return tested


def analyse(file: FamilyFile, data: _Data, options: Options) -> result.Analysis:
    family = file.spec
    tested = _settled(family, data, options)
    names = list(family.nodes)
    stage_of = {names[each.hypothesis]: tested.stages[each.look] for each in tested.rejections}
    own = {name: analysis.result for name, analysis in tested.analyses.items()}
    unfinished = [name for name in names if own[name].protocol.status == "unfinished" and name not in stage_of]
    status = _status(own, unfinished, stopped=bool(stage_of) and not options.interim)
    is_decided = status in ("followed", "overrun") or (
        status == "unfinished" and (options.interim or options.allow_deviations)
    )
    adjusted = graph_of(family).adjusted(tested.sequential[-1])
    # One that has had all its looks is still open if the others could yet pass it enough alpha.
    hoped_for = np.where([name in unfinished for name in names], 0.0, tested.sequential[-1])
    at_best = dict(zip(names, graph_of(family).adjusted(hoped_for).tolist(), strict=True))
    hypotheses = {}
    for name, p_value in zip(names, adjusted.tolist(), strict=True):
        level = tested.levels[name]
        decision: result.Decision = "reject" if name in stage_of else "do-not-reject"
        interim = None
        if options.interim and name in unfinished:
            decision = "continue"
            interim = _run(family, name, level, data, options).result.interim if level else None
        elif options.interim and name not in stage_of and at_best[name] <= family.alpha:
            decision = "continue"
        shown = _rounded(p_value, family.alpha)
        hypotheses[name] = result.HypothesisResult(
            **vars(
                replace(
                    own[name],
                    name=name,
                    decision=decision if is_decided else None,
                    interim=interim,
                    caveat=own[name].caveat if decision == "reject" else None,
                )
            ),
            adjusted_p_value=shown if is_decided else None,
            stage=stage_of.get(name) if is_decided else None,
            level=level,
            share=family.nodes[name].share,
            passes=dict(family.nodes[name].passes),
        )
    warnings = [_STOPPED.format(", ".join(unfinished))] * bool(unfinished and status != "unfinished" and is_decided)
    whole = _whole(file, data, hypotheses, status, tested.stages[-1], warnings)
    parts = tuple(replace(tested.analyses[name], result=hypotheses[name]) for name in names)
    return result.Analysis(replace(whole, alpha_flow=_flow(tested) if is_decided else ()), parts=parts)


def _rounded(p_value: float, alpha: float) -> float:
    """To the six digits that a repeated p-value has, but never across alpha."""
    shown = rounding.p_value(p_value, p_value * 1e-6)
    return shown if (shown <= alpha) == (p_value <= alpha) else p_value


def _status(own: Mapping[str, result.Result], unfinished: list[str], *, stopped: bool) -> result.Status:
    statuses = {each.protocol.status for each in own.values()}
    if "mismatch" in statuses:
        return "mismatch"
    if unfinished and not stopped:
        return "unfinished"
    return "overrun" if "overrun" in statuses else "followed"


def _flow(tested: _Round) -> tuple[result.Passing, ...]:
    names = list(tested.analyses)
    alpha = tested.family.alpha
    gone: set[int] = set()
    flow = []
    for each in tested.rejections:
        gone.add(each.hypothesis)
        levels = {
            name: rounding.significant(alpha * each.after[at], 9) for at, name in enumerate(names) if at not in gone
        }
        level = rounding.significant(alpha * each.before[each.hypothesis], 9)
        flow.append(
            result.Passing(
                rejected=names[each.hypothesis], stage=tested.stages[each.look], level=level, levels_after=levels
            )
        )
    return tuple(flow)


def _whole(
    file: FamilyFile,
    data: _Data,
    hypotheses: dict[str, result.HypothesisResult],
    status: result.Status,
    stage: int,
    warnings: list[str],
) -> result.Result:
    """The trial's own decision is `continue` while any hypothesis is open, and otherwise whether any is rejected."""
    family = file.spec
    decisions = [each.decision for each in hypotheses.values()]
    ranked: tuple[result.Decision, ...] = ("continue", "reject", "do-not-reject")
    decision = next((each for each in ranked if each in decisions), None)
    p_value = min(each.adjusted_p_value or 1.0 for each in hypotheses.values()) if decision in ranked[1:] else None
    summary = {
        "mismatch": "The design of a hypothesis could not have given its data.",
        "unfinished": f"The design says to go on, but the data end at look {stage}.",
    }.get(status, f"The trial ended at look {stage}.")
    if decision is None:
        warnings = [
            *warnings,
            f"{summary} There is no decision." + " If it is still running, add --interim." * (status == "unfinished"),
        ]
    # Choosing its own lines is the usual way for a hypothesis, and no cause for a warning.
    warnings += [
        f"{name}: {each}"
        for name, own in hypotheses.items()
        for each in own.warnings
        if not each.startswith("data.where kept")
    ]
    caveats = [f"{name}: {each.caveat}" for name, each in hypotheses.items() if each.caveat]
    effect = result.Effect(measure="", description="several effects", level=confidence(family.alpha))
    return result.Result(
        name=family.name,
        decision=decision,
        caveat=" ".join(caveats) or None,
        p_value=p_value,
        p_value_error=p_value and rounding.significant(p_value * 1e-6, 2),
        test=test_section(family),
        statistic=result.Statistic(stage=stage),
        effect=without_estimate(effect, "Each hypothesis has its own."),
        hypotheses=hypotheses,
        design=design_section(family),
        calibration=result.Calibration(method="exact"),
        protocol=result.Protocol(status=status, summary=summary),
        warnings=tuple(warnings),
        provenance=provenance(file, next(filter(None, data.values())).sha256 or None),
    )

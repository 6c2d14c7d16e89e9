"""Plots of what a trial estimated: a forest of its intervals, the interval look by look, and survival."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from seqinfer.report.drawing import BLUE, GREY, ORANGE, Plot, colours_of, floats, label_of, legend
from seqinfer.report.number_format import Scale
from seqinfer.report.tables import title
from seqinfer.result import Result, SurvivalCurve

_MOST_ROWS = 40


class _Row(NamedTuple):
    name: str
    estimate: float | None
    lower: float | None = None
    upper: float | None = None
    is_marked: bool = False


def _effect_axis(result: Result, axes: Any, axis: str) -> None:
    """The null as a line, and a ratio on a log scale with plain numbers."""
    from matplotlib import ticker

    (axes.axvline if axis == "x" else axes.axhline)(result.test.null_value, color=ORANGE, linestyle="--", linewidth=1)
    low, high = axes.get_xlim() if axis == "x" else axes.get_ylim()
    if result.effect.measure.endswith("ratio") and 0 < 4 * low < high:
        axes.set(**{f"{axis}scale": "log"})
        own = getattr(axes, f"{axis}axis")
        own.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        own.set_major_formatter(ticker.FormatStrFormatter("%g"))
        own.set_minor_locator(ticker.NullLocator())


def _rows(result: Result) -> list[_Row]:
    if result.contrasts:
        rows = [
            _Row(label_of(each.arm), each.estimate, each.lower, each.upper, each.decision == "reject")
            for each in result.contrasts
        ]
        nearest = sorted(range(len(rows)), key=lambda arm: result.contrasts[arm].adjusted_p_value or 1)[:_MOST_ROWS]
        return [rows[arm] for arm in sorted(nearest)]
    effect = result.effect
    rows = [_Row(title(result.test.method), effect.estimate, effect.lower, effect.upper, True)]
    rows += [_Row(title(each.method), each.estimate, each.lower, each.upper) for each in result.comparisons]
    if later := result.including_later_data:
        rows.append(_Row("With later data", later.estimate, later.lower, later.upper))
    others = {"Rao-Blackwell": effect.rao_blackwell, "Cox": effect.cox, "UMVUE": effect.umvue}
    return rows + [_Row(name, value) for name, value in others.items()]


def _forest(result: Result, rows: list[_Row], axes: Any) -> None:
    colours = [BLUE if row.is_marked else GREY for row in rows]
    for place, (row, colour) in enumerate(zip(rows, colours, strict=True)):
        axes.plot(floats([row.lower, row.estimate, row.upper]), [place] * 3, color=colour, linewidth=2)
        axes.plot(floats([row.estimate]), [place], "o", color=colour)
    _effect_axis(result, axes, "x")
    low, high = axes.get_xlim()
    room = 0.0 if axes.get_xscale() == "log" or result.contrasts else (high - low) / 2
    is_less = result.test.alternative == "less"
    edges = (low - room * is_less, high + room * (result.test.alternative == "greater"))
    for place, (row, colour) in enumerate(zip(rows, colours, strict=True)):
        if (row.lower is None) != (row.upper is None):
            # A one-sided interval runs off the picture.
            end, edge, head = (row.lower, edges[1], ">") if row.upper is None else (row.upper, edges[0], "<")
            axes.plot([end, edge], [place] * 2, color=colour, linewidth=2, marker=head, markevery=[1], clip_on=False)
    axes.set_yticks(range(len(rows)), [row.name for row in rows])
    axes.set(xlabel=label_of(result.effect.description, 70), xlim=edges, ylim=(len(rows) - 0.5, -0.5))
    axes.tick_params(axis="y", length=0)
    scale = Scale(value for row in rows for value in row[1:4])
    for place, row in enumerate(rows):
        ends = "" if row.lower is None and row.upper is None else f" ({scale.interval(row.lower, row.upper)})"
        text = scale(row.estimate) + ends
        axes.text(1.03, place, text, transform=axes.get_yaxis_transform(), va="center", fontsize="small")


def forest(result: Result) -> list[Plot]:
    rows = [row for row in _rows(result) if any(value is not None for value in row[1:4])]
    caption = "The test's estimate and interval in blue, and the other methods' beside them."
    if result.contrasts:
        caption = "Each arm against control, with intervals that hold for all at once. Rejected arms are blue."
        caption += f" These are the {_MOST_ROWS} with the least p-values." * (len(result.contrasts) > _MOST_ROWS)
    return [Plot("forest", caption, partial(_forest, result, rows), height=0.7 + 0.26 * len(rows))] if rows else []


def _intervals(result: Result, axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    looks = result.looks
    stages = [look.stage for look in looks]
    lower, upper = (floats([getattr(look, f"repeated_{end}") for look in looks]) for end in ("lower", "upper"))
    if len(looks) > 20:
        axes.fill_between(stages, lower, upper, color=BLUE, alpha=0.3, linewidth=0)
        # The first of many intervals can be so wide that they would hide the rest.
        later = np.concatenate([lower[len(looks) // 3 :], upper[len(looks) // 3 :], [result.test.null_value]])
        low, high = np.nanmin(later), np.nanmax(later)
        if high > low:
            axes.set_ylim(low - 0.3 * (high - low), high + 0.3 * (high - low))
    else:
        axes.plot([stages, stages], [lower, upper], "_-", color=BLUE, linewidth=2, markersize=9)
        axes.set_xlim(0.5, stages[-1] + 0.5)
    _effect_axis(result, axes, "y")
    axes.set(xlabel="look", ylabel="effect")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def intervals(result: Result) -> list[Plot]:
    if sum(None not in (look.repeated_lower, look.repeated_upper) for look in result.looks) < 2:
        return []
    caption = "The interval at each look. They hold at all looks at once, and the dashed line is the null."
    return [Plot("intervals", caption, partial(_intervals, result), height=2.5)]


def _survival(curves: list[SurvivalCurve], axes: Any) -> None:
    colours = colours_of(len(curves))
    lines = [
        axes.step([0, *curve.times], [1, *curve.survival], where="post", color=colour)[0]
        for curve, colour in zip(curves, colours, strict=True)
    ]
    end = max(max(curve.times[-1] for curve in curves), 1e-9)
    ticks = [tick for tick in axes.get_xticks() if 0 <= tick <= end]
    axes.set(ylabel="share with no event", xlim=(0, 1.02 * end), ylim=(0, 1.02), xticks=ticks)
    axes.set_xlabel(f"{curves[0].unit} since entry")
    for row, (curve, colour) in enumerate(zip(curves, colours, strict=True)):
        at_risk = np.append(curve.at_risk, 0)[np.searchsorted(curve.times, ticks)]
        for tick, count in zip(ticks, at_risk.tolist(), strict=True):
            place = {
                "xycoords": ("data", "axes fraction"),
                "xytext": (0, -42 - 11 * row),
                "textcoords": "offset points",
            }
            axes.annotate(f"{count:,}", (tick, 0), **place, ha="center", color=colour, fontsize="small")
    legend(axes, lines, [label_of(curve.label) for curve in curves])


def survival(curves: list[SurvivalCurve]) -> Plot:
    caption = "Kaplan-Meier curves of the data that the test used, with the numbers at risk below."
    return Plot("survival", caption, partial(_survival, curves), height=3.1 + 0.16 * len(curves))

"""The report's plots."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from seqinfer.report import plots_of_estimates, plots_of_several
from seqinfer.report.drawing import BLUE, GREY, INK, ORANGE, Plot, colours_of, floats, label_of, legend
from seqinfer.report.number_format import point
from seqinfer.report.tables import envelope_name
from seqinfer.result import Analysis, NullLaw, Result

# Marks are drawn at up to this many looks. Early bounds far beyond this z are left off the picture.
_MARKED_LOOKS, _FURTHEST_Z = 30, 6.0
_NAMED_ARMS = 12
# More batches than this are pooled with their neighbours.
_MOST_BATCHES = 60
_SIDES = (("bound", "upper"), ("", "lower"))


def _path(result: Result, axes: Any) -> None:
    design = result.design
    looks = result.looks
    if design.looks and design.lower and design.upper:
        x = floats(design.looks)
        path = floats([look.z for look in looks])
        taken = x[: len(looks)] if looks[0].stage else floats([looks[0].n])
        marker = "o" if len(x) <= _MARKED_LOOKS else ""
        bounds = [
            ("bound", floats(design.upper), "-"),
            ("", floats(design.lower), "-"),
            ("futility, nonbinding", floats(design.futility or ()), "--"),
        ]
        axes.set(
            xlabel="events" if result.effect.measure == "hazard-ratio" else "observations",
            ylabel="z" if result.statistic.combined_z is None else "combined z",
            xlim=(0, 1.05 * x[-1]),
        )
    elif design.type == "anytime":
        x = taken = floats([look.stage for look in looks] if looks[0].n is None else [look.n for look in looks])
        path = floats([look.z for look in looks])
        marker = "o" if len(x) <= _MARKED_LOOKS else ""
        bounds = [(name, floats([getattr(look, side) for look in looks]), "-") for name, side in _SIDES]
        axes.set(xlabel="look" if looks[0].n is None else "size", ylabel="z")
    else:
        x = taken = floats([look.information for look in looks])
        path = np.sqrt(x) * floats([look.z for look in looks])
        marker = "o" if len(looks) < _MARKED_LOOKS else ""
        bounds = [(name, np.sqrt(x) * floats([getattr(look, side) for look in looks]), "-") for name, side in _SIDES]
        axes.set(xlabel="information", ylabel="score", xlim=(0, 1.05 * x[-1]))
    axes.axhline(0, color=GREY, linewidth=0.5)
    for index, (label, values, line) in enumerate(bounds):
        if np.isfinite(values).any():
            unnamed = index == 1 and not np.isfinite(bounds[0][1]).any()
            axes.plot(
                x,
                values,
                line,
                color=GREY if line == "--" else ORANGE,
                marker="s" if marker else "",
                markersize=4,
                label="bound" if unnamed else label,
            )
    axes.plot(taken, path, color=BLUE, marker=marker, markersize=4, label="this trial")
    if axes.get_ylabel() != "score":
        reach = max(_FURTHEST_Z, 1.1 * np.nanmax(np.abs(path)))
        axes.set_ylim(np.clip(axes.get_ylim(), -reach, reach))
    legend(axes)


def _responses(result: Result, axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    design = result.design
    sizes = floats(design.looks or ())
    for label, bounds, marker in (
        ("at or above", design.stop_at_or_above, "^"),
        ("at or below", design.stop_at_or_below, "v"),
    ):
        if np.isfinite(values := floats(bounds or ())).any():
            axes.plot(sizes, values, marker, color=ORANGE, label=f"bound: {label}")
    seen = [(0, 0), *((look.n, look.responses) for look in result.looks)]
    arm = result.arms[0]
    seen.append((arm.n, round(arm.n * (arm.mean or 0))))
    axes.plot(*zip(*seen, strict=True), color=BLUE, marker="o", markersize=4, label="this trial")
    end = max(sizes[-1], arm.n)
    axes.plot([0, end], [0, end * result.test.null_value], ":", color=GREY, label="the null rate")
    axes.set(xlabel="patients", ylabel="responses")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes)


def _allocation(result: Result, axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    counts = np.array([arm.n_by_batch for arm in result.arms], float)
    shares = counts / counts.sum(axis=0)
    batches = np.arange(1, counts.shape[1] + 1)
    edges = np.append(batches, batches[-1] + 1) - 0.5
    bars = [
        axes.stairs(top, edges, baseline=top - share, fill=True, color=colour)
        for share, top, colour in zip(shares, shares.cumsum(axis=0), colours_of(len(counts)), strict=True)
    ]
    axes.set(xlabel="batch", ylabel="share of the batch", xlim=edges[[0, -1]], ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    shown = _most_played(result)[::-1]
    legend(axes, [bars[arm] for arm in shown], [label_of(result.arms[arm].label) for arm in shown])


def _most_played(result: Result) -> list[int]:
    """The arms that a legend has room for, in their own order."""
    return sorted(sorted(range(len(result.arms)), key=lambda arm: -result.arms[arm].n)[:_NAMED_ARMS])


def _rates(result: Result, axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    counts = np.array([arm.n_by_batch for arm in result.arms], float)
    means = np.array([floats(arm.mean_by_batch or ()) for arm in result.arms])
    batches = np.arange(1, counts.shape[1] + 1, dtype=float)
    if len(batches) > _MOST_BATCHES:
        starts = np.arange(0, len(batches), math.ceil(len(batches) / _MARKED_LOOKS))
        sums, counts = (np.add.reduceat(each, starts, axis=1) for each in (counts * np.nan_to_num(means), counts))
        means = sums / np.where(counts > 0, counts, np.nan)
        batches = np.add.reduceat(batches, starts) / np.diff(starts, append=len(batches))
    colours = colours_of(len(counts))
    shown = _most_played(result)
    lines = [axes.plot(batches, means[arm], color=colours[arm], linewidth=0.7, rasterized=True)[0] for arm in shown]
    for arm in shown:
        axes.scatter(batches, means[arm], 3 + 70 * counts[arm] / counts.max(), color=colours[arm], linewidths=0)
    axes.set(xlabel="batch", ylabel="mean outcome")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes, lines, [label_of(result.arms[arm].label) for arm in shown])


def _null_law(law: NullLaw, critical: float | None, axes: Any) -> None:
    low, high = np.quantile(law.values, [0.0005, 0.9995])
    heights, edges = np.histogram(law.values, 60, (low, max(high, low + 1e-9)))
    axes.stairs(heights / len(law.values) / np.diff(edges), edges, fill=True, color="#b8c7d4", label="under the null")
    if critical is not None:
        axes.axvline(critical, color=ORANGE, linestyle="--", label="critical value")
    # A result far outside the law is drawn at the edge, so that the law stays visible.
    drawn = float(np.clip(law.observed, 2 * low - high, 2 * high - low))
    axes.axvline(
        drawn,
        color=BLUE,
        linewidth=2,
        label=f"this trial: {law.observed:.3g}" + (" (off scale)" if drawn != law.observed else ""),
    )
    axes.set(xlabel=law.label, ylabel="density")
    legend(axes)


def _null_stops(law: NullLaw, axes: Any) -> None:
    levels = np.unique(law.information)
    # Stops at a few looks are spread sideways, so that they can be told apart.
    spread = 0.05 * levels[-1] if len(levels) <= _MARKED_LOOKS / 3 else 0.0
    x = law.information + spread * (np.arange(len(law.values)) * 0.618 % 1 - 0.5)
    for chosen, colour, label in (
        (~law.is_extreme, "#b8c7d4", "under the null"),
        (law.is_extreme, ORANGE, "as extreme or more"),
    ):
        axes.plot(x[chosen], law.values[chosen], ".", color=colour, markersize=3, label=label, rasterized=True)
    axes.plot(law.observed_information, law.observed, "D", color=BLUE, markeredgecolor="white", label="this trial")
    widest = max(np.quantile(x, 0.99), law.observed_information)
    axes.set(xlabel="information at the stop", ylabel=law.label, xlim=(0, 1.05 * widest))
    legend(axes)


def _power(result: Result, axes: Any) -> None:
    power = result.power
    vector = isinstance(power.effects[0], tuple)
    x = np.arange(len(power.effects)) if vector else np.array(power.effects)
    order = np.argsort(x)
    curves = [
        (envelope_name(power), power.symmetric_envelope or power.envelope, INK, ":"),
        ("two-sided envelope", power.two_sided_envelope, ORANGE, "--"),
        ("best with this spending", power.spending_envelope, GREY, "-."),
        ("this test", power.test, BLUE, "-"),
    ]
    for label, values, colour, line in curves:
        if values:
            axes.plot(
                x[order],
                np.array(values)[order],
                line,
                color=colour,
                marker="o",
                markersize=3,
                label=label,
                zorder=2 if line == "-" else 3,
            )
    if vector:
        axes.set_xticks(
            x[:: len(x) // 8 + 1],
            [point(effect)[:30] for effect in power.effects[:: len(x) // 8 + 1]],
            rotation=20,
            ha="right",
        )
    axes.set(
        xlabel="true values" if vector else "last arm's lead" if len(result.arms) > 2 else "true effect",
        ylabel="power",
        ylim=(0, 1.02),
    )
    legend(axes)


def _of_the_course(result: Result) -> list[Plot]:
    if result.test.method == "closed":
        return plots_of_several.of_arms(result)
    if result.design.stop_at_or_above is not None:
        return [Plot("path", "The responses against the design's bounds.", partial(_responses, result))]
    if result.looks:
        return [Plot("path", "The trial's path against its boundaries.", partial(_path, result))]
    each = "batch" if len(result.arms[0].n_by_batch or ()) <= _MOST_BATCHES else "run of batches"
    rates = f"Each arm's mean in each {each}, with dots sized by its units. Arms that move together show a drift."
    rates += f" Only the {_NAMED_ARMS} most played arms are drawn." * (len(result.arms) > _NAMED_ARMS)
    return [
        Plot("allocation", "Each arm's share of each batch.", partial(_allocation, result)),
        Plot("rates", rates, partial(_rates, result)),
    ]


def _of_the_null(law: NullLaw, result: Result) -> Plot:
    if law.information is None:
        caption = "The statistic in simulated trials under the null hypothesis, and its observed value."
        return Plot("null-law", caption, partial(_null_law, law, result.critical_values.value))
    ranks = "when they stop, and then by z" if result.test.method == "stagewise" else "z, within each look"
    caption = f"Where simulated trials end under the null hypothesis. The test ranks them by {ranks}."
    caption += " One tail is marked, and the p-value counts both." * (result.test.alternative == "two-sided")
    caption += " They are watched continuously, unlike this trial." * (result.design.looks is None)
    return Plot("null-law", caption, partial(_null_stops, law))


def plots_of(analysis: Analysis) -> list[Plot]:
    result = analysis.result
    if analysis.parts:
        parts = [(place, each) for place, part in enumerate(analysis.parts, 1) for each in plots_of(part)]
        own = [replace(each, name=f"{each.name}-{place}") for place, each in parts if each.name != "forest"]
        return [plots_of_several.graph(result), *own]
    if not (result.looks or result.arms or result.contrasts):
        return []
    plots = [*plots_of_estimates.forest(result), *_of_the_course(result), *plots_of_estimates.intervals(result)]
    if analysis.curves:
        plots.append(plots_of_estimates.survival(analysis.curves()))
    if analysis.null_law:
        plots.append(_of_the_null(analysis.null_law(), result))
    if result.power.effects:
        caption = "The power of this test, and the most that a test could have."
        plots.append(Plot("power", caption, partial(_power, result)))
    return plots

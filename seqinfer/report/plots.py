"""The report's plots."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from seqinfer.report import plots_of_several
from seqinfer.report.drawing import BLUE, GREY, INK, ORANGE, Plot, floats, label_of, legend
from seqinfer.report.number_format import point
from seqinfer.result import NullLaw, Result


def _path(result: Result, axes: Any) -> None:
    design = result.design
    looks = result.looks
    if design.looks and design.lower and design.upper:
        x = floats(design.looks)
        path = floats([look.z for look in looks])
        taken = x[: len(looks)] if looks[0].stage else floats([looks[0].n])
        marker = "o"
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
    else:
        x = taken = floats([look.information for look in looks])
        path = np.sqrt(x) * floats([look.z for look in looks])
        marker = "o" if len(looks) < 30 else ""
        bounds = [
            (name, np.sqrt(x) * floats([getattr(look, side) for look in looks]), "-")
            for name, side in (("bound", "upper"), ("", "lower"))
        ]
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
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    counts = np.array([arm.n_by_batch for arm in result.arms], float)
    shares = counts / counts.sum(axis=0)
    batches = np.arange(1, counts.shape[1] + 1)
    colours = (
        [GREY, BLUE]
        if len(counts) == 2
        else colormaps["tab10" if len(counts) <= 10 else "tab20"](np.arange(len(counts)) % 20)
    )
    bars = [
        axes.bar(batches, share, bottom=base, color=colour)
        for share, base, colour in zip(shares, shares.cumsum(axis=0) - shares, colours, strict=True)
    ]
    axes.set(xlabel="batch", ylabel="share of the batch", ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    labels = [label_of(arm.label) for arm in result.arms]
    legend(axes, bars[::-1], labels[::-1])


def _null_law(law: NullLaw, critical: float | None, axes: Any) -> None:
    low, high = np.quantile(law.values, [0.0005, 0.9995])
    heights, edges = np.histogram(law.values, 60, (low, max(high, low + 1e-9)))
    axes.stairs(heights / len(law.values) / np.diff(edges), edges, fill=True, color="#b8c7d4", label="under the null")
    if law.is_z:
        grid = np.linspace(-4, 4, 200)
        axes.plot(
            grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=GREY, linewidth=1, label="a fixed design's law"
        )
    elif critical is not None:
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


def _power(result: Result, axes: Any) -> None:
    power = result.power
    vector = isinstance(power.effects[0], tuple)
    x = np.arange(len(power.effects)) if vector else np.array(power.effects)
    order = np.argsort(x)
    curves = [
        ("envelope (arms alike)" if power.leading_arm else "envelope (any test)", power.envelope, INK, ":"),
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


def plots_of(result: Result, null_law: Callable[[], NullLaw] | None) -> list[Plot]:
    if result.hypotheses:
        paths = [
            (place, each) for place, own in enumerate(result.hypotheses.values(), 1) for each in plots_of(own, None)
        ]
        return [plots_of_several.graph(result), *(replace(each, name=f"{each.name}-{place}") for place, each in paths)]
    if not result.statistic.stage and not result.arms:
        return []
    if result.test.method == "closed":
        plots = plots_of_several.of_arms(result)
    elif result.design.stop_at_or_above is not None:
        plots = [Plot("path", "The responses against the design's bounds.", lambda axes: _responses(result, axes))]
    elif result.looks:
        plots = [Plot("path", "The trial's path against its boundaries.", lambda axes: _path(result, axes))]
    else:
        plots = [Plot("allocation", "Each arm's share of each batch.", lambda axes: _allocation(result, axes))]
    if null_law:
        law = null_law()
        caption = "The statistic in simulated trials under the null hypothesis, and its observed value."
        plots.append(Plot("null-law", caption, lambda axes: _null_law(law, result.critical_values.value, axes)))
    if result.power.effects:
        plots.append(
            Plot(
                "power",
                "The power of this test, and the most that any test could have.",
                lambda axes: _power(result, axes),
            )
        )
    return plots

"""Plots of several arms or hypotheses: their paths, their intervals, and the graph that shares alpha."""

from typing import Any

import numpy as np

from seqinfer.report.drawing import BLUE, GREY, INK, Plot, colours_of, floats, label_of, legend
from seqinfer.result import Result


def _paths(result: Result, axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    design = result.design
    looks = np.arange(1, len(design.looks or ()) + 1)
    axes.axhline(0, color=GREY, linewidth=0.5)
    bounds = [
        axes.plot(looks, floats(each or ()), "s-", color=INK, markersize=4)[0] for each in (design.upper, design.lower)
    ]
    names = [" bound"]
    if design.futility:
        bounds[1:] = axes.plot(looks, floats(design.futility), "s--", color=GREY, markersize=4)
        names.append(" futility, nonbinding")
    colours = colours_of(len(result.contrasts) + 1)[1:]
    lines = [
        axes.plot(looks[: each.last_stage], each.z_by_look, "o-", color=colours[arm], markersize=4)[0]
        for arm, each in enumerate(result.contrasts)
    ]
    axes.set(xlabel="look", ylabel="the arm's own combined z")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes, [*lines, *bounds[: len(names)]], [*(label_of(each.arm) for each in result.contrasts), *names])


def of_arms(result: Result) -> list[Plot]:
    caption = "Each arm's own path. To be rejected, every set of arms that holds it must cross the bound as well."
    return [Plot("path", caption, lambda axes: _paths(result, axes))] if result.contrasts else []


def _graph(result: Result, axes: Any) -> None:
    hypotheses = result.hypotheses or {}
    angles = np.pi - 2 * np.pi * (np.arange(len(hypotheses)) + 0.5 * (len(hypotheses) > 2)) / len(hypotheses)
    places = dict(zip(hypotheses, np.column_stack([2 * np.cos(angles), np.sin(angles)]), strict=True))
    boxes = {}
    for name, own in hypotheses.items():
        first = own.share * result.test.alpha
        levels = f"{first:.3g}" + f" to {own.level:.3g}" * (f"{first:.3g}" != f"{own.level:.3g}")
        outcome = (
            f"rejected at look {own.stage}" if own.stage else "open" if own.decision == "continue" else "not rejected"
        )
        style = {
            "boxstyle": "round,pad=0.5",
            "facecolor": "#dcecf7" if own.stage else "white",
            "edgecolor": BLUE if own.stage else GREY,
        }
        text = f"{label_of(name).strip()}\nalpha {levels}\n{outcome}"
        boxes[name] = axes.text(*places[name], text, ha="center", va="center", bbox=style, zorder=3)
    for name, own in hypotheses.items():
        colour = BLUE if own.stage else GREY
        for other, part in own.passes.items():
            start = places[name]
            end = places[other]
            ends = {"patchA": boxes[name].get_bbox_patch(), "patchB": boxes[other].get_bbox_patch()}
            arrow = {
                "arrowstyle": "-|>",
                "color": colour,
                "connectionstyle": "arc3,rad=0.15",
                "shrinkA": 3,
                "shrinkB": 3,
            }
            axes.annotate("", end, start, arrowprops=arrow | ends, zorder=4)
            # A point of the same arc, nearer its start, so that the labels of crossing arrows stay apart.
            along = end - start
            place = start + 0.42 * along + 0.073 * np.array([along[1], -along[0]])
            backing = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
            axes.text(*place, f"{part:g}", ha="center", va="center", color=colour, bbox=backing, zorder=5)
    reach = 1.4 if len(hypotheses) > 2 else 0.6
    axes.set(xlim=(-2.8, 2.8), ylim=(-reach, reach), aspect="equal")
    axes.axis("off")


def graph(result: Result) -> Plot:
    caption = (
        "The graph. Each box has its level at the start and when last held; each arrow, the part that it passes on."
    )
    return Plot(
        "graph", caption, lambda axes: _graph(result, axes), height=3.8 if len(result.hypotheses or ()) > 2 else 1.7
    )

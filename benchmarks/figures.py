"""Redraw the four figures of Adusumilli's paper, through the public API."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import seqinfer
from benchmarks.common import Design, arguments, horizontal, looks, thompson
from seqinfer.report.drawing import GREY, INK, STYLE

Simulate = Callable[[Design, Sequence[Any]], Sequence[Any]]
KNOWN = {"sd": 1}


def _rates(axes: Any, x: Sequence[float], rates: Sequence[Any], label: str) -> None:
    values, errors = [rate.value for rate in rates], [2 * rate.se for rate in rates]
    axes.errorbar(x, values, errors, marker="o", markersize=3, linewidth=1, label=label)


def horizontal_boundary(figure: Figure, simulate: Simulate) -> None:
    size, power = figure.subplots(1, 2)
    sizes, limit = [100, 200, 500, 1000, 5000], {"monitoring": "continuous"}
    paper = [simulate(horizontal(n, outcome=KNOWN, calibration=limit), [0])[0] for n in sizes]
    _rates(size, sizes, [each.rejection for each in paper], "continuous (the paper's test)")
    _rates(size, sizes, [simulate(horizontal(n, outcome=KNOWN), [0])[0].rejection for n in sizes], "as run")
    _rates(size, sizes, [each.ordinary_rejection for each in paper], "ordinary z-test")
    size.axhline(0.05, color=GREY, linewidth=0.7)
    size.set(title="Size", xscale="log", xlabel="n", ylim=(0, 0.17))
    size.set_xticks(sizes, [f"{n:,}" for n in sizes])
    size.minorticks_off()
    scaled, grid = [5, 10, 15, 20, 30], np.linspace(0, 32, 33)
    for n in (200, 1000, 5000):
        found = simulate(horizontal(n, outcome=KNOWN, calibration=limit), [each / math.sqrt(n) for each in scaled])
        _rates(power, scaled, [each.rejection for each in found], f"n = {n:,}")
    best = seqinfer.calibrate(horizontal(10_000, outcome=KNOWN, calibration=limit, power={"effects": grid / 100}))
    power.plot(grid, best.power.unbiased_envelope, color=INK, label="best unbiased test")
    power.set(title="Power of the paper's test", xlabel="sqrt(n) x effect")


def _two_stages(n: int, scaled_null: float, outcome: dict[str, Any]) -> Design:
    test = {"method": "conditional", "alternative": "greater", "null_value": scaled_null / math.sqrt(n)}
    return looks((n, 2 * n), design={"boundary": None, "intervals": [[-2.797, 2.797]]}, outcome=outcome, test=test)


def group_sequential(figure: Figure, simulate: Simulate) -> None:
    thresholds, size = figure.subplots(1, 2)
    grid = np.linspace(0, 6, 25)
    z = np.array(
        [
            seqinfer.calibrate(_two_stages(100, null, KNOWN) | {"power": {"effects": []}}).critical_values.z
            for null in grid
        ]
    )
    for stage in (1, 2):
        thresholds.plot(grid, z[:, stage - 1] * math.sqrt(stage), label=f"stage {stage}")
    thresholds.set(title="Thresholds on the x scale", xlabel="sqrt(n) x null")
    nulls, outcome = [0, 1.5, 3, 4.5, 6], {"variance": "first-stage", "t_adjustment": False}
    for n in (50, 100, 500):
        _rates(
            size,
            nulls,
            [simulate(_two_stages(n, null, outcome), [null / math.sqrt(n)])[0].rejection for null in nulls],
            f"n = {n}",
        )
    size.axhline(0.05, color=GREY, linewidth=0.7)
    size.set(title="Size", xlabel="sqrt(n) x null", ylim=(0, 0.11))


def _point_null(n: int, against: Sequence[float], effects: Sequence[Sequence[float]] = ()) -> Design:
    test, power = {"null_means": [0, 0], "against": list(against)}, {"effects": [list(each) for each in effects]}
    return thompson(n, 0, design={"assignment": "rounded"}, outcome=KNOWN, test=test, power=power)


def _envelope(scaled: Sequence[Sequence[float]]) -> tuple[float, ...]:
    design = _point_null(1000, [0, 0.01], np.divide(scaled, 100).tolist())
    return seqinfer.calibrate(design, draws=60_000).power.envelope


def thompson_envelope(figure: Figure, simulate: Simulate) -> None:
    axes, grid = figure.subplots(), np.linspace(-6, 6, 25)
    surface = np.reshape(_envelope([[control, treatment] for control in grid for treatment in grid]), (25, 25))
    filled = axes.contourf(grid, grid, surface, levels=np.linspace(0, 1, 11))
    figure.colorbar(filled, label="power envelope")
    axes.set(xlabel="sqrt(total n) x mean of arm 1", ylabel="sqrt(total n) x mean of arm 0", aspect="equal")


def thompson_power(figure: Figure, simulate: Simulate) -> None:
    panels = (("Both arms moved", (1, 1), [1, 2, 3, 4]), ("Arm 1 moved", (0, 1), [-8, -5, -2, 1, 2.5, 4]))
    for axes, (title, direction, scaled) in zip(figure.subplots(1, 2), panels, strict=True):
        grid = np.linspace(min(*scaled, 0), max(scaled), 25)
        axes.plot(grid, _envelope(np.outer(grid, direction).tolist()), color=INK, label="envelope")
        for n in (20, 100):
            points = (np.outer(scaled, direction) / math.sqrt(10 * n)).tolist()
            rates = [simulate(_point_null(n, point), [point])[0].rejection for point in points]
            axes.errorbar(
                scaled,
                [rate.value for rate in rates],
                [2 * rate.se for rate in rates],
                fmt="o",
                markersize=3,
                label=f"batches of {n}",
            )
        axes.set(title=title, xlabel="sqrt(total n) x mean", ylim=(0, 1.02))


def draw(folder: Path, trials: int, jobs: int = 1) -> None:
    def simulate(design: Design, effects: Sequence[Any]) -> Sequence[Any]:
        count = trials if effects[0] == design.get("test", {}).get("null_value", 0) else max(trials // 3, 1)
        return seqinfer.simulate(design, trials=count, effects=effects, outcomes="uniform", jobs=jobs).scenarios

    folder.mkdir(parents=True, exist_ok=True)
    for panel in (horizontal_boundary, group_sequential, thompson_envelope, thompson_power):
        with matplotlib.rc_context(STYLE):
            figure = Figure(figsize=(5, 4) if panel is thompson_envelope else (8.5, 3.3))
            panel(figure, simulate)
            for axes in figure.axes:
                if axes.get_legend_handles_labels()[0]:
                    axes.legend(fontsize="small")
            figure.savefig(folder / f"{panel.__name__.replace('_', '-')}.png", dpi=110)


if __name__ == "__main__":
    parser = arguments(__doc__, 9000)
    parser.add_argument("--folder", type=Path, default=Path("docs/figures"))
    given = parser.parse_args()
    draw(given.folder, given.trials, given.jobs)

"""The public functions. The commands call these, or the same steps with a progress bar."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from seqinfer.analysis.pipeline import run
from seqinfer.data.load import load_data, schema_of
from seqinfer.design import Analysis, Options
from seqinfer.result import CalibrationResult, Result, SimulationResult
from seqinfer.source import PathLike
from seqinfer.spec.load import Overrides, load_design

if TYPE_CHECKING:
    from pandas import DataFrame

DesignInput = PathLike | Mapping[str, Any]
CalibrationMethod = Literal["auto", "exact", "monte-carlo", "resampling"]


def analyze(
    design: DesignInput,
    data: "PathLike | DataFrame",
    *,
    calibration: CalibrationMethod | None = None,
    draws: int | None = None,
    seed: int | None = None,
    allow_deviations: bool = False,
    lock: PathLike | None = None,
) -> Result:
    """Analyse one trial.

    `design` is the path of a design file, or a dict with the same keys; `data` is a path or a DataFrame.
    `calibration`, `draws` and `seed` override the design's. If the data do not follow the design, `decision` is None
    unless `allow_deviations` is set. Raises InputError for bad input and LockError if the design differs from `lock`.
    """
    return analysis_of(design, data, Overrides(calibration, draws, seed), allow_deviations, lock).result


def analysis_of(
    design: DesignInput, data: Any, overrides: Overrides, allow_deviations: bool, lock: PathLike | None
) -> Analysis:
    loaded = load_design(design, overrides)
    if lock is not None:
        from seqinfer.lock import verify

        verify(loaded, lock)
    return run(loaded, load_data(data, schema_of(loaded.spec)), Options(allow_deviations))


def calibrate(
    design: DesignInput,
    *,
    calibration: CalibrationMethod | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> CalibrationResult:
    """Critical values, power, envelopes and expected sample size from a design alone."""
    from seqinfer.analysis import planning

    return planning.calibrate(load_design(design, Overrides(calibration, draws, seed)))


def simulate(
    design: DesignInput,
    *,
    trials: int = 1000,
    effects: Sequence[float | Sequence[float]] | None = None,
    outcomes: Literal["normal", "uniform", "skewed", "lognormal", "binary"] | None = None,
    pilot: "PathLike | DataFrame | None" = None,
    mean: float | None = None,
    sd: float | Sequence[float] | None = None,
    drift: float | Sequence[float] | None = None,
    calibration: CalibrationMethod | None = None,
    draws: int | None = None,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> SimulationResult:
    """Run the design on finite samples, analyse each, and report size, power and coverage.

    `effects` default to the null and `power.effects`. `outcomes` is the shape of a continuous outcome, or `pilot` holds
    outcomes to resample. `mean` is the control arm's, and `sd` is one number or one per arm. `drift` is how much
    the baseline rises over the trial, or its values at evenly spaced times.
    """
    from seqinfer.simulation.population import population_of
    from seqinfer.simulation.study import study
    from seqinfer.workers import Workers

    loaded = load_design(design, Overrides(calibration, draws, seed, quick=True))
    population = population_of(loaded, outcomes, pilot, mean, sd, drift)
    return study(loaded, population, trials, effects, Workers(jobs, scheduler))

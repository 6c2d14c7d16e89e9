"""The public functions. The commands call these, or the same steps with a progress bar."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from seqinfer.analysis import files
from seqinfer.design import Options
from seqinfer.public_results import CalibrationResult, PlanResult, Result, SimulationResult
from seqinfer.result import Analysis
from seqinfer.source import PathLike
from seqinfer.spec.code import PolicyFunction, policy_code
from seqinfer.spec.family import load_file
from seqinfer.spec.load import Overrides

if TYPE_CHECKING:
    from pandas import DataFrame

DesignInput = PathLike | Mapping[str, Any]
PolicyInput = str | PolicyFunction
CalibrationMethod = Literal["auto", "exact", "monte-carlo", "resampling"]


def analyze(
    design: DesignInput,
    data: "PathLike | DataFrame",
    *,
    calibration: CalibrationMethod | None = None,
    draws: int | None = None,
    seed: int | None = None,
    allow_deviations: bool = False,
    interim: bool = False,
    lock: PathLike | None = None,
    policy: PolicyInput | None = None,
) -> Result:
    """Analyse one trial: its decision, p-value, interval, checks and power.

    Args:
        design: The path of a design file, or a dict with the same keys.
        data: The path of a data file, or a DataFrame.
        calibration: Overrides the design's `calibration.method`.
        draws: Overrides `calibration.draws` and `calibration.resamples`.
        seed: Overrides `calibration.seed`.
        allow_deviations: Answer an unfinished or mismatched trial by a test that does not rest on the design.
            Without it, such a trial's `decision` is None.
        interim: The trial may be under way. If it goes on, the decision is `continue` and `interim` says where it
            stands.
        lock: The path of a lock file that the design must match.
        policy: For a bandit with `rule: custom`: a function `(counts, sums, batch)` that returns each arm's share, or
            `"FILE.py:NAME"`. Arrays are trials by arms, and `batch` is the number of batches so far.

    Raises:
        InputError: The design or the data are at fault; the message says where.
        LockError: The design does not mean what `lock` says.
        SolverError: A numerical method failed, so there is no number to report.
    """
    options = Options(allow_deviations, interim)
    overrides = Overrides(calibration, draws, seed, policy=policy_code(policy))
    return Result.of(analysis_of(design, data, overrides, options, lock).result)


def analysis_of(
    design: DesignInput, data: Any, overrides: Overrides, options: Options, lock: PathLike | None
) -> Analysis:
    loaded = load_file(design, overrides)
    if lock is not None:
        from seqinfer.lock import verify

        verify(loaded, lock)
    return files.analyse(loaded, data, options)


def calibrate(
    design: DesignInput,
    *,
    calibration: CalibrationMethod | None = None,
    draws: int | None = None,
    seed: int | None = None,
    policy: PolicyInput | None = None,
) -> CalibrationResult:
    """Critical values, power, envelopes and expected sample size from a design alone.

    Args:
        design: The path of a design file, or a dict with the same keys.
        calibration: Overrides the design's `calibration.method`.
        draws: Overrides `calibration.draws` and `calibration.resamples`.
        seed: Overrides `calibration.seed`.
        policy: As for `analyze`.
    """
    overrides = Overrides(calibration, draws, seed, policy=policy_code(policy))
    return CalibrationResult.of(files.calibrate(load_file(design, overrides)))


def plan(
    design: DesignInput, *, draws: int | None = None, seed: int | None = None, policy: PolicyInput | None = None
) -> PlanResult:
    """The size at which a design has `plan.power` at `plan.effect`.

    The result's `design_file` is the design with that size, which the other functions take as it is.

    Args:
        design: The path of a design file, or a dict with the same keys.
        draws: Overrides `calibration.draws`, for a design whose power is simulated.
        seed: Overrides `calibration.seed`.
        policy: As for `analyze`.
    """
    overrides = Overrides(None, draws, seed, policy=policy_code(policy))
    return PlanResult.of(files.plan(load_file(design, overrides, unsized=True)))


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
    policy: PolicyInput | None = None,
) -> SimulationResult:
    """Run the design on finite samples, analyse each, and report size, power and coverage.

    Args:
        design: The path of a design file, or a dict with the same keys.
        trials: The number of trials at each effect.
        effects: The true effects, as the design file writes them. Default: the null and `power.effects`.
        outcomes: The shape of a continuous outcome; `skewed` is exponential. Default: normal.
        pilot: A file or DataFrame whose outcomes are resampled, in place of `outcomes`.
        mean: The control arm's mean or rate.
        sd: The true sd of a continuous outcome: one, or one for each arm.
        drift: How much the baseline rises over the trial, or its values at evenly spaced times.
        calibration: Overrides the design's `calibration.method`.
        draws: The draws or reruns for each trial. Default: 40,000 draws or 999 reruns, unless the design sets them.
        seed: Overrides `calibration.seed`, which also draws the trials.
        jobs: The number of local processes. It does not change the result.
        scheduler: The address of a Dask scheduler to run on, in place of `jobs`.
        policy: As for `analyze`. With several jobs, a function must be one that can be imported.
    """
    from seqinfer.simulation.population import Wishes
    from seqinfer.simulation.study import study
    from seqinfer.simulation.subjects import subject_of
    from seqinfer.workers import Workers

    loaded = load_file(design, Overrides(calibration, draws, seed, quick=True, policy=policy_code(policy)))
    subject = subject_of(loaded, Wishes(outcomes, pilot, mean, sd, drift))
    return SimulationResult.of(study(subject, trials, subject.points(effects), Workers(jobs, scheduler)))

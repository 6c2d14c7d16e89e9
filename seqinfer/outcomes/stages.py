"""Each stage's own evidence on one comparison, which owes nothing to the stages before it."""

from dataclasses import dataclass, replace

import numpy as np

from seqinfer.data.tables import Groups, Statistics, Survival, Table, Units
from seqinfer.errors import DataError
from seqinfer.numerics import INF, Array, t_to_z
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.model import OutcomeModel
from seqinfer.outcomes.path import Path, ScoreTest, contrast

# Inverting a score test in each of more stages than this is slow, and the variance at the margin serves.
_MOST_SCORE_TESTS = 10
# Randomisation strays this many sds from its ratio in 3 trials of 1,000.
_PLAIN_Z = 3.0


@dataclass(frozen=True)
class Stages:
    """Each array has one entry a stage, for as long as the arm was in the trial. Effects are drifts."""

    estimate: Array
    information: Array
    #: Infinite where the variance is not estimated.
    df: Array
    #: The control's share in the variance of the estimate.
    shared: Array
    #: Where the variance changes with the effect.
    score_tests: tuple[ScoreTest | None, ...] = ()
    #: For risks and rates: the effect so far, from each arm's means averaged over stages by their sizes.
    observed: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.estimate)

    def first(self, stages: int) -> "Stages":
        return Stages(*(each[:stages] for each in vars(self).values()))

    def z(self, effect: float = 0.0) -> Array:
        """Each stage's normal deviate for this effect."""
        t = (self.estimate - effect) * np.sqrt(self.information)
        for stage, test in enumerate(self.score_tests if effect else ()):
            t[stage] = test(effect) if test else t[stage]
        estimated = np.isfinite(self.df)
        return np.where(estimated, t_to_z(t, np.where(estimated, self.df, 1)), t) if estimated.any() else t

    @property
    def so_far(self) -> tuple[Array, Array]:
        """At each look, the stages' estimates averaged by their information, and that information."""
        information = self.information.cumsum()
        return (self.estimate * self.information).cumsum() / np.maximum(information, 1e-300), information

    @property
    def plain(self) -> Array:
        """The estimate at each look. A rate's information follows the rate itself, so it would be a biased weight."""
        weighted = self.so_far[0]
        return np.where(np.isfinite(self.observed), self.observed, weighted) if self.observed else weighted


def stages_of(model: OutcomeModel, table: Table, ends: Array, arm: int, corrections: Corrections) -> Stages:
    """One arm against the control, or the only arm if `arm` is 0.

    `ends` has an entry for each stage: the units so far, or for survival rows its date.
    """
    if isinstance(table, Statistics):
        return _steps(model.scores(table.of_arm(arm), ends).take(slice(len(ends))), model.share)
    if isinstance(table, Survival):
        pair = table.take((table.arm == 0) | (table.arm == arm))
        pair = replace(pair, arm=(pair.arm > 0).astype(np.int8))
        # An arm is in the trial for as long as any of its patients is followed.
        if not pair.arm.any():
            raise DataError("has no patients. Check data.arms.")
        followed = int(np.searchsorted(ends[:-1], pair.ends[pair.arm == 1].max())) + 1
        return _steps(model.scores(pair, ends[:followed], corrections), _treated_share(pair, ends[0], model.share))
    paths = [_alone(model, table, ends, stage, arm, corrections) for stage in range(len(ends))]
    present = [path for path in paths if path is not None]
    if not present or any(path is None for path in paths[: len(present)]):
        absent = next(stage for stage, path in enumerate(paths, 1) if path is None)
        raise DataError(f"has no units in stage {absent}. An arm can leave a trial, but not join it late or come back.")
    return _of_paths(present, model)


def first_entrants(table: Survival, date: float) -> Array:
    """The arms of the patients who had entered by this date."""
    return table.arm if table.entry is None else table.arm[table.entry <= date]


def _treated_share(pair: Survival, first_look: float, planned: float) -> float:
    """As planned, unless the patients plainly were not so split."""
    arms = first_entrants(pair, first_look)
    excess = arms.sum() - planned * len(arms)
    return float(arms.mean()) if excess**2 > _PLAIN_Z**2 * planned * (1 - planned) * len(arms) else planned


def _alone(
    model: OutcomeModel, table: Units | Groups, ends: Array, stage: int, arm: int, corrections: Corrections
) -> Path | None:
    """One stage as if it were a whole trial; None if the arm is not in it."""
    part: Units | Groups
    if isinstance(table, Groups):
        part = table.pair(stage, arm)
        counts = part.count[0]
        corrections = replace(corrections, periods=None)
    else:
        start = int(ends[stage - 1]) if stage else 0
        part = table.take(slice(start, int(ends[stage])))
        part = part.take((part.arm == 0) | (part.arm == arm))
        part = replace(part, arm=(part.arm > 0).astype(np.int8))
        counts = np.bincount(part.arm, minlength=1 + (arm > 0))
        if corrections.periods is not None:
            within = tuple(end - start for end in corrections.periods if start < end < ends[stage])
            corrections = replace(corrections, periods=within)
    if not counts[-1]:
        return None
    if not counts[0]:
        raise DataError(f"has no control to be compared with in stage {stage + 1}. Check the stages.")
    return model.scores(part, np.array([round(counts.sum())]), corrections)


def _of_paths(paths: list[Path], model: OutcomeModel) -> Stages:
    outcome = model.estimand.outcome
    shared = []
    for stage, path in enumerate(paths, 1):
        assert path.counts is not None and path.variances is not None
        if not path.information[0] > 0 and (outcome.is_fitted or not outcome.is_parametric):
            raise DataError(
                f"has no standard error in stage {stage} alone: it is too small, or its outcomes do not vary. Check "
                "the stages, and data.cumulative."
            )
        noise = (path.variances[0] if path.information[0] > 0 else 1.0) / path.counts[0]
        shared.append(noise[0] / noise.sum() if len(noise) > 1 else 0.0)
    invertible = len(paths) <= _MOST_SCORE_TESTS
    return Stages(
        estimate=np.array([path.estimate[0] for path in paths]),
        information=np.array([path.information[0] for path in paths]),
        df=np.array([INF if path.df is None else max(path.df[0], 1) for path in paths]),
        shared=np.array(shared),
        score_tests=tuple(path.score_test(path) if path.score_test and invertible else None for path in paths),
        observed=_by_sizes(paths, model),
    )


def _by_sizes(paths: list[Path], model: OutcomeModel) -> tuple[float, ...]:
    """Mantel and Haenszel's weights."""
    estimand = model.estimand
    link = estimand.outcome.scale.link
    if not (link and estimand.outcome.is_parametric) or estimand.is_adjusted:
        return ()
    counts, means = np.array([(np.asarray(path.counts)[0], np.asarray(path.means)[0]) for path in paths]).swapaxes(0, 1)
    weights = 1 / (1 / counts).sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        effects = contrast(link.forward((weights * means).cumsum(axis=0) / weights.cumsum(axis=0)))
    return tuple((effects - estimand.centre).tolist())


def _steps(path: Path, share: float) -> Stages:
    """From cumulative statistics: the step in the score, over the step in the information."""
    information = np.diff(path.information, prepend=0)
    if not (information > 0).all():
        raise DataError(f"gains no information in stage {int(np.argmin(information > 0)) + 1}. Check its events.")
    score = np.diff(path.estimate * path.information, prepend=0)
    return Stages(score / information, information, np.full(len(path), INF), np.full(len(path), share))


def with_pooled_variance(arms: list[Stages], groups: Groups, *, t_adjustment: bool) -> list[Stages]:
    """The comparisons of means with each stage's variance pooled over all the arms in it, as Dunnett's test has it."""
    df = np.maximum(groups.count - 1, 0).sum(axis=1)
    variance = np.maximum(groups.squares, 0).sum(axis=1) / df
    pooled = []
    for arm, stages in enumerate(arms, 1):
        present = slice(len(stages))
        information = 1 / (variance[present] * (1 / groups.count[present, 0] + 1 / groups.count[present, arm]))
        pooled.append(replace(stages, information=information, df=df[present] if t_adjustment else stages.df))
    return pooled

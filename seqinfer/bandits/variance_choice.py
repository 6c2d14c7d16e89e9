"""The variances that a bandit's test uses, and whether it is calibrated in the limit or by rerunning the policy."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.held_outcomes import HeldEvents, HeldMeans, HeldOutcomes, HeldUnits
from seqinfer.bandits.null_models import (
    Events,
    Gaussian,
    NullModel,
    Rescaled,
    Shuffled,
    borrowed_for,
    per_arm_variances,
)
from seqinfer.bandits.protocol import BanditReplay, tally_of
from seqinfer.bandits.randomization import Randomization
from seqinfer.bandits.within_batches import Cells
from seqinfer.checks import skew
from seqinfer.checks.base import Finding, Observed, passed
from seqinfer.data.tables import Groups
from seqinfer.errors import DataError, DesignError
from seqinfer.numerics import Array
from seqinfer.outcomes import diagnostics
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.families import VARIANCE
from seqinfer.outcomes.moments import accumulate, variances, welch_df
from seqinfer.spec.model import CLOSED_FORM, Spec

# The limit is trusted once a starved arm has this many units and events, and its mean has at most this skewness.
_FEWEST_UNITS = 50
_FEWEST_EVENTS = 400
_MOST_SKEW = 0.05
_MOST_SHUFFLED = 20_000
_MOST_SHUFFLED_ON_REQUEST = 400_000
# The level of the test for unequal variances. Shuffling withstands a mild difference, so it waits for a clear one.
_VARIANCE_LEVEL = 0.05
_VARIANCE_LEVEL_IN_RERUNS = 0.0005
# With fewer events than this in an arm, its own variance says more of its luck than of its rate.
_FEWEST_FOR_OWN_VARIANCE = 30
# Unless the variances clearly differ, each arm's own is pulled toward the pooled one as if by this share of the units.
# That takes back half a point of power, and the size stays under 5.3% with sds a quarter apart.
_BORROWED_SHARE = 0.1
# Beside another test, the randomization test takes this share of the reruns, but enough for 20 to pass the critical
# value.
_SHARE_BESIDE = 0.2
_FEWEST_BEYOND = 20


@dataclass(frozen=True)
class Model:
    totals: Groups
    variances: Array
    #: known, pooled, per-arm, first-stage or bayes.
    label: str
    df: float | None
    reruns: bool
    #: Whether the test's statistic uses each arm's own variance. Reruns can afford to even where `label` is pooled.
    studentized: bool
    #: Why the limit experiment is not trusted, if it is not.
    doubt: str | None
    #: Whether the arms' variances differ by more than chance.
    variances_differ: bool
    #: Whether they differ so clearly that even reruns, which withstand a mild difference, must allow for it.
    clearly_unequal: bool
    #: The skewness of the outcomes if it is evident, else 0; and whether summaries seem to hide some.
    skewness: float
    hides_skew: bool
    #: For counts, their variance over their mean as the data show it, if that is over 1.
    seen_dispersion: float
    corrections: Corrections

    @property
    def count(self) -> Array:
        return self.totals.count[-1]

    @property
    def mean(self) -> Array:
        return self.totals.mean[-1]

    @property
    def per_arm(self) -> bool:
        return self.label not in ("known", "pooled")


def model_of(spec: Spec, log: BanditReplay, observed: Observed, corrections: Corrections = NO_CORRECTIONS) -> Model:
    totals = accumulate(log.groups)
    outcome = spec.outcome
    shape = observed.shape
    count = totals.count[-1]
    if (count > 0).sum() < 2:
        raise DataError("only one arm was ever played, so there is nothing to compare. Check the arm column.")
    reruns, doubt = _calibration(spec, log, totals)
    skewness = shape.skewness if shape and shape.skew_z > skew.EVIDENT_Z and outcome.type != "binary" else 0.0
    hides_skew = hidden_skew(log, observed).status == "doubtful" and len(log.groups.count) > 2
    label = "known" if outcome.sd else "pooled" if outcome.variance == "auto" else outcome.variance
    differ = label == "pooled" and not hides_skew and _variances_differ(observed, reruns=reruns, skewed=bool(skewness))
    if differ and outcome.variance == "auto":
        label = "per-arm"
    by_arm, df = _variances(spec, totals, label)
    by_rate = outcome.type == "binary" or (outcome.type == "count" and log.units is None)
    may_studentize = reruns and outcome.variance == "auto" and not (by_rate or hides_skew)
    return Model(
        totals=totals,
        variances=by_arm,
        label=label,
        df=df if outcome.t_adjustment else None,
        reruns=reruns,
        studentized=label not in ("known", "pooled") or (label == "pooled" and may_studentize),
        doubt=doubt,
        variances_differ=differ,
        clearly_unequal=differ and (reruns or _variances_differ(observed, reruns=True, skewed=True)),
        skewness=skewness,
        hides_skew=hides_skew,
        seen_dispersion=_dispersion(log) if outcome.type == "count" and log.groups.has_sds else 1.0,
        corrections=corrections,
    )


def _dispersion(log: BanditReplay) -> float:
    """The variance of counts within each arm and batch, over their mean; at least 1."""
    groups = log.groups
    expected = float((np.maximum(groups.count - 1, 0) * groups.mean).sum())
    return max(float(groups.squares.sum()) / expected, 1.0) if expected > 0 else 1.0


def hidden_skew(log: BanditReplay, observed: Observed) -> Finding:
    """Whether summaries hide a skew that matters for a starved arm."""
    if log.units is not None or observed.outcome.type != "continuous":
        return passed("")
    total = log.groups.count.sum()
    starved = min(log.bandit.least_count, total / log.bandit.arms)
    return skew.hidden_in_summaries(log.groups, skew.tail_error(np.array([total, starved]), studentised=True))


def _variances_differ(observed: Observed, *, reruns: bool, skewed: bool) -> bool:
    kind = observed.outcome.type
    totals = observed.totals
    shape = observed.shape
    assert totals is not None
    count = totals.count[-1]
    mean = totals.mean[-1]
    if kind == "binary" and reruns:
        # Reruns of binary outcomes take each arm's variance from its rate.
        return False
    events = count * (np.minimum(mean, 1 - mean) if kind == "binary" else mean)
    if kind in ("binary", "count") and events.min() < _FEWEST_FOR_OWN_VARIANCE:
        return False
    kurtosis = 3.0 if shape is None else shape.kurtosis
    if shape is not None and (reruns or skewed):
        kurtosis = max(kurtosis, shape.pooled_kurtosis)
    level = _VARIANCE_LEVEL_IN_RERUNS if reruns else _VARIANCE_LEVEL
    return diagnostics.equal_variance_p(count, diagnostics.arm_variances(totals), kurtosis) < level


def _variances(spec: Spec, totals: Groups, label: str) -> tuple[Array, float | None]:
    outcome = spec.outcome
    count = totals.count[-1]
    if spec.test.null_means and outcome.type in VARIANCE and not outcome.sd:
        return VARIANCE[outcome.type](np.array(spec.test.null_means)), None
    by_arm, df = variances(
        totals.count,
        totals.squares,
        outcome.model_copy(update={"variance": "pooled"}) if label == "per-arm" else outcome,
    )
    found = by_arm[-1]
    freedom = None if df is None else float(df[-1])
    if not found.min() > 0 and outcome.type == "binary" and label == "pooled":
        found = np.full(len(count), VARIANCE["binary"]((count * totals.mean[-1]).sum() / count.sum()))
    if not found.min() > 0:
        where = "within some arm's first batch" if label == "first-stage" else "within the arms"
        raise DataError(
            f"the outcomes do not vary {where}, so there is no variance to test with. Check the outcome column, "
            "or give a known outcome.sd."
        )
    if label == "per-arm":
        found = per_arm_variances(tally_of(totals, -1, _level(totals)))[:, 0]
        freedom = float(welch_df(found / np.maximum(count, 1), np.maximum(count - 1, 1), axis=0))
    return found, freedom and max(freedom, 1.0)


def _level(totals: Groups) -> float:
    return float((totals.count[-1] * totals.mean[-1]).sum() / totals.count[-1].sum())


def _informative(bandit: Bandit) -> bool:
    """Whether a normal prior weighs more than a twentieth of an arm's opening units."""
    prior = bandit.policy.prior
    sd = bandit.policy.sd
    if not (prior and prior.sd):
        return False
    return (
        not isinstance(sd, tuple)
        or (max(sd) / prior.sd) ** 2 > 0.05 * sum(bandit.sizes[: bandit.opening]) / bandit.arms
    )


def _small_cells(spec: Spec, log: BanditReplay, totals: Groups) -> str | None:
    """Why a starved arm would be too small for the normal limit, if it would."""
    kind = spec.outcome.type
    fewest = log.bandit.least_count
    level = _level(totals)
    skew = 0.0 if log.units is None else abs(diagnostics.moments(log.units.outcome[: int(totals.count[-1].sum())])[0])
    events = fewest * (min(level, 1 - level) if kind == "binary" else level if kind == "count" else math.inf)
    if spec.outcome.sd or (
        fewest >= _FEWEST_UNITS and events >= _FEWEST_EVENTS and skew <= _MOST_SKEW * math.sqrt(fewest)
    ):
        return None
    cause = f"{kind} outcomes" if kind != "continuous" else "skewed outcomes" if skew > 0.5 else "an estimated variance"
    return f"An arm can end with as few as {fewest:,.0f} units, too few for the normal limit with {cause}"


def _calibration(spec: Spec, log: BanditReplay, totals: Groups) -> tuple[bool, str | None]:
    """Whether to rerun the policy, and any reason to doubt the limit experiment."""
    method = spec.calibration.method
    outcome = spec.outcome
    units = int(totals.count[-1].sum())
    shuffles = log.units is not None and outcome.type != "binary"
    if method == "resampling":
        if shuffles and units > _MOST_SHUFFLED_ON_REQUEST:
            raise DesignError(
                "calibration.method", f"shuffling is limited to {_MOST_SHUFFLED_ON_REQUEST:,} rows. Use monte-carlo."
            )
        return True, None
    if spec.test.method in (*CLOSED_FORM, "randomization"):
        return spec.test.method == "randomization", None
    doubt = "The policy's prior is informative" if _informative(log.bandit) else _small_cells(spec, log, totals)
    affordable = not (shuffles and units > _MOST_SHUFFLED and not outcome.sd)
    return bool(doubt) and method == "auto" and not spec.null_vector and affordable, doubt


def _centred(bandit: Bandit, level: float) -> Bandit:
    """The same policy for outcomes that are measured from `level`."""
    prior = bandit.policy.prior
    if not prior or prior.mean is None:
        return bandit
    moved = prior.model_copy(update={"mean": prior.mean - level})
    return replace(bandit, policy=bandit.policy.model_copy(update={"prior": moved}))


def _by_events(spec: Spec, log: BanditReplay) -> bool:
    return spec.outcome.type == "binary" or (spec.outcome.type == "count" and log.units is None)


def shuffles_within_batches(spec: Spec, log: BanditReplay) -> bool:
    """Whether the randomization test deals the units' own outcomes, as it does unless they are too many."""
    if log.units is None or spec.outcome.type == "binary" or spec.calibration.method == "monte-carlo":
        return False
    return spec.calibration.method == "resampling" or log.groups.count.sum() <= _MOST_SHUFFLED


def randomization_of(spec: Spec, log: BanditReplay, model: Model, is_main: bool, key: int) -> Randomization:
    """The randomization test of this trial. Beside another test it takes fewer draws."""
    draws = spec.calibration.resamples or 0
    if not is_main:
        draws = min(max(round(draws * _SHARE_BESIDE), round(_FEWEST_BEYOND / spec.alpha), 1000), draws)
    reached = log.bandit.sizes[: len(log.groups.count)]
    bandit = replace(log.bandit, sizes=reached + reached[-1:] * (len(log.bandit.sizes) - len(reached)))
    level = 0.0 if _by_events(spec, log) else _level(model.totals)
    return Randomization(_centred(bandit, level), _held(spec, log, model, level), draws, spec.calibration.seed, key)


def _held(spec: Spec, log: BanditReplay, model: Model, level: float) -> HeldOutcomes:
    count = log.groups.count[:, :, None]
    mean = log.groups.mean[:, :, None] - level
    if _by_events(spec, log):
        return HeldEvents(Cells(count, count * mean), spec.outcome.type, model.seen_dispersion)
    cells = Cells(count, count * mean, np.maximum(log.groups.squares[:, :, None], 0) + count * mean**2)
    known = model.variances[:, None] if model.label == "known" else None
    pools = model.hides_skew or spec.outcome.variance == "pooled"
    unequal = model.clearly_unequal or spec.outcome.variance not in ("auto", "pooled")
    borrowed = None if pools else borrowed_for(model.skewness) + (0.0 if unequal else _BORROWED_SHARE * count.sum())
    policy_squares = log.bandit.policy.sd == "running"
    if log.units is None or not shuffles_within_batches(spec, log):
        return HeldMeans(cells, known, unequal, borrowed, policy_squares)
    ends = log.groups.count.sum(axis=1).cumsum().round().astype(int)
    arms = []
    outcomes = []
    for start, end in pairwise([0, *ends.tolist()]):
        arm = log.units.arm[start:end]
        outcome = log.units.outcome[start:end]
        # Sorted, so that the order of the rows cannot change which shuffles are drawn.
        order = np.lexsort((arm, outcome))
        arms.append(arm[order])
        outcomes.append(outcome[order] - level)
    return HeldUnits(cells, known, unequal, borrowed, policy_squares, tuple(arms), tuple(outcomes))


def null_model(spec: Spec, log: BanditReplay, model: Model) -> tuple[Bandit, NullModel]:
    """The bandit and the source of outcomes for reruns. Outcomes other than events are centred at their mean."""
    outcome = spec.outcome
    units = sum(log.bandit.sizes)
    if _by_events(spec, log):
        dispersion = model.seen_dispersion if model.corrections.dispersion else 1.0
        return log.bandit, Events(tally_of(model.totals, -1), units, outcome.type, dispersion)
    level = _level(model.totals)
    bandit = _centred(log.bandit, level)
    observed = tally_of(model.totals, -1, level)
    unequal_known = model.label == "known" and np.ptp(model.variances) > 0
    if log.units is None or unequal_known or (outcome.sd and spec.calibration.method == "auto"):
        return bandit, Gaussian(observed, units, model.variances[:, None], model.label == "known", model.studentized)
    arm, values = (each[: int(model.count.sum())] for each in (log.units.arm, log.units.outcome))
    # Sorted, so that the order of the rows cannot change which shuffles are drawn.
    order = np.lexsort((arm, values))
    kind = Rescaled if model.per_arm else Shuffled
    return bandit, kind(
        observed, units, arm[order], values[order] - level, model.studentized, bandit.policy.sd == "running"
    )

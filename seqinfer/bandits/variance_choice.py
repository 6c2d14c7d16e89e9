"""The variances that a bandit's test uses, and whether it is calibrated in the limit or by rerunning the policy."""

import math
from dataclasses import dataclass

import numpy as np

from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.protocol import BanditReplay
from seqinfer.bandits.tally import Tally
from seqinfer.checks import skew
from seqinfer.checks.base import Finding, Observed
from seqinfer.data.tables import Groups
from seqinfer.errors import DataError, DesignError, TooEarlyError
from seqinfer.numerics import Array
from seqinfer.outcomes import diagnostics
from seqinfer.outcomes.moments import accumulate, variances, welch_df
from seqinfer.spec.sections import Outcome, TestSettings

# The limit is trusted once a starved arm has this many units and events, and its mean has at most this skewness.
# Below them, simulated sizes passed 5.5%.
_FEWEST_UNITS, _FEWEST_EVENTS, _MOST_SKEW = 50, 400, 0.05
#: Shuffling takes a few seconds at the first of these numbers of rows, and a minute at the second.
MOST_SHUFFLED, MOST_SHUFFLED_ON_REQUEST = 20_000, 400_000
# The level of the test for unequal variances. Shuffling withstands a mild difference, so it waits for a clear one.
_VARIANCE_LEVEL, _VARIANCE_LEVEL_IN_RERUNS = 0.05, 0.0005
# With fewer events than this in an arm, its own variance says more of its luck than of its rate.
_FEWEST_FOR_OWN_VARIANCE = 30
# A normal prior vanishes in the limit, which is a poor guide once it weighs this share of an arm's opening units.
_INFORMATIVE_PRIOR = 0.05
# Outcomes are called skewed in a message from this skewness.
_PLAINLY_SKEWED = 0.5


@dataclass(frozen=True)
class VarianceChoice:
    #: The cumulative figures after each batch.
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

    @property
    def count(self) -> Array:
        return self.totals.count[-1]

    @property
    def mean(self) -> Array:
        return self.totals.mean[-1]

    @property
    def level(self) -> float:
        return _level(self.totals)

    @property
    def per_arm(self) -> bool:
        return self.label not in ("known", "pooled")


def _level(totals: Groups) -> float:
    """The mean of all outcomes."""
    return float((totals.count[-1] * totals.mean[-1]).sum() / totals.count[-1].sum())


def by_events(outcome: Outcome, replay: BanditReplay) -> bool:
    """Whether reruns draw numbers of events, and not measurements."""
    distribution = outcome.distribution
    return distribution.is_binary or (distribution.counts_events and replay.units is None)


def choose_variances(replay: BanditReplay, observed: Observed, test: TestSettings, calibration: str) -> VarianceChoice:
    """`calibration` is the design file's `calibration.method`."""
    outcome = observed.outcome
    totals = accumulate(replay.groups)
    if (totals.count[-1] > 0).sum() < 2:
        raise TooEarlyError("only one arm was ever played, so there is nothing to compare. Check the arm column.")
    reruns, doubt = _reruns(replay, totals, outcome, test, calibration)
    shape = observed.shape
    evidently_skewed = shape and shape.skew_z > skew.EVIDENT_Z and not outcome.distribution.is_binary
    skewness = shape.skewness if shape and evidently_skewed else 0.0
    hidden = hidden_skew(replay, outcome)
    # With two batches or fewer, the finding rests on the size of the sd alone, which is no ground to change the test.
    hides_skew = hidden is not None and hidden.status == "doubtful" and len(replay.groups.count) > 2
    label: str = "pooled" if outcome.variance == "auto" else outcome.variance
    label = "known" if outcome.sd else label
    differ = label == "pooled" and not hides_skew and _variances_differ(observed, reruns=reruns, skewed=bool(skewness))
    if differ and outcome.variance == "auto":
        label = "per-arm"
    by_arm, df = _variances(totals, outcome, label, test.null_means)
    may_studentize = reruns and outcome.variance == "auto" and not (by_events(outcome, replay) or hides_skew)
    is_count = outcome.distribution.cells == "count"
    return VarianceChoice(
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
        seen_dispersion=_dispersion(replay.groups) if is_count and replay.groups.has_sds else 1.0,
    )


def _dispersion(groups: Groups) -> float:
    """The variance of counts within each arm and batch, over their mean; at least 1."""
    expected = float((np.maximum(groups.count - 1, 0) * groups.mean).sum())
    return max(float(groups.squares.sum()) / expected, 1.0) if expected > 0 else 1.0


def hidden_skew(replay: BanditReplay, outcome: Outcome) -> Finding | None:
    """For summaries of a continuous outcome: whether they hide a skew that matters for a starved arm."""
    if replay.units is not None or not outcome.distribution.is_continuous:
        return None
    total = replay.groups.count.sum()
    starved = min(replay.bandit.least_count, total / replay.bandit.arms)
    return skew.hidden_in_summaries(replay.groups, skew.tail_error(np.array([total, starved]), studentised=True))


def _variances_differ(observed: Observed, *, reruns: bool, skewed: bool) -> bool:
    distribution = observed.outcome.distribution
    totals = observed.totals
    shape = observed.shape
    assert totals is not None
    count = totals.count[-1]
    if distribution.is_binary and reruns:
        # Reruns of binary outcomes take each arm's variance from its rate.
        return False
    if (
        count * distribution.rarer_rate(totals.mean[-1])
    ).min() < _FEWEST_FOR_OWN_VARIANCE and distribution.counts_events:
        return False
    kurtosis = 3.0 if shape is None else shape.kurtosis
    if shape is not None and (reruns or skewed):
        kurtosis = max(kurtosis, shape.pooled_kurtosis)
    level = _VARIANCE_LEVEL_IN_RERUNS if reruns else _VARIANCE_LEVEL
    return diagnostics.equal_variance_p(count, diagnostics.arm_variances(totals), kurtosis) < level


def _variances(
    totals: Groups, outcome: Outcome, label: str, null_means: tuple[float, ...] | None
) -> tuple[Array, float | None]:
    """Each arm's variance, and its degrees of freedom if it is estimated."""
    count = totals.count[-1]
    distribution = outcome.distribution
    if null_means and distribution.variance and not outcome.sd:
        return distribution.variance(np.array(null_means)), None
    # A starved arm may have too few units for a variance, so per-arm variances start from the pooled one.
    by_batch, df_by_batch = variances(
        totals.count, totals.squares, outcome.with_variance("pooled") if label == "per-arm" else outcome
    )
    by_arm = by_batch[-1]
    df = None if df_by_batch is None else float(df_by_batch[-1])
    if not by_arm.min() > 0 and distribution.is_binary and label == "pooled":
        by_arm = np.full(len(count), distribution.variance_at(_level(totals)))
    if not by_arm.min() > 0:
        where = "within some arm's first batch" if label == "first-stage" else "within the arms"
        raise DataError(
            f"the outcomes do not vary {where}, so there is no variance to test with. Check the outcome column, "
            "or give a known outcome.sd."
        )
    if label == "per-arm":
        by_arm = Tally.of(totals, -1, _level(totals)).per_arm_variances()[:, 0]
        df = float(welch_df(by_arm / np.maximum(count, 1), np.maximum(count - 1, 1), axis=0))
    return by_arm, df and max(df, 1.0)


def _has_informative_prior(bandit: Bandit) -> bool:
    prior = bandit.policy.prior
    sd = bandit.policy.sd
    if not (prior and prior.sd):
        return False
    opening_units = sum(bandit.sizes[: bandit.opening]) / bandit.arms
    return not isinstance(sd, tuple) or (max(sd) / prior.sd) ** 2 > _INFORMATIVE_PRIOR * opening_units


def _small_cells(replay: BanditReplay, totals: Groups, outcome: Outcome) -> str | None:
    """Why a starved arm would be too small for the normal limit, if it would."""
    distribution = outcome.distribution
    fewest = replay.bandit.least_count
    skewness = 0.0
    if replay.units is not None:
        skewness = abs(diagnostics.moments(replay.units.outcome[: int(totals.count[-1].sum())])[0])
    events = fewest * distribution.rarer_rate(_level(totals)) if distribution.counts_events else math.inf
    large_enough = fewest >= _FEWEST_UNITS and events >= _FEWEST_EVENTS and skewness <= _MOST_SKEW * math.sqrt(fewest)
    if outcome.sd or large_enough:
        return None
    cause = f"{distribution.name} outcomes"
    if distribution.is_continuous:
        cause = "skewed outcomes" if skewness > _PLAINLY_SKEWED else "an estimated variance"
    return f"An arm can end with as few as {fewest:,.0f} units, too few for the normal limit with {cause}"


def _reruns(
    replay: BanditReplay, totals: Groups, outcome: Outcome, test: TestSettings, calibration: str
) -> tuple[bool, str | None]:
    """Whether to rerun the policy, and any reason to doubt the limit experiment."""
    units = int(totals.count[-1].sum())
    shuffles = replay.units is not None and not outcome.distribution.is_binary
    if calibration == "resampling":
        if shuffles and units > MOST_SHUFFLED_ON_REQUEST:
            raise DesignError(
                "calibration.method", f"shuffling is limited to {MOST_SHUFFLED_ON_REQUEST:,} rows. Use monte-carlo."
            )
        return True, None
    if test.kind.bandit_test:
        # Such a test has its own calibration, and never rests on the limit.
        return not test.kind.closed_form, None
    informative = _has_informative_prior(replay.bandit)
    doubt = "The policy's prior is informative" if informative else _small_cells(replay, totals, outcome)
    if not replay.bandit.policy.ignores_level:
        doubt = "A custom policy may have no normal limit"
    affordable = not shuffles or units <= MOST_SHUFFLED or bool(outcome.sd)
    return bool(doubt) and calibration == "auto" and not test.null_vector and affordable, doubt

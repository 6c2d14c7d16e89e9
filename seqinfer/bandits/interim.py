"""Where a bandit stands between batches. The rest is simulated in the limit experiment, with a steady baseline."""

import math
from dataclasses import replace

import numpy as np

from seqinfer import result
from seqinfer.bandits.engine import Step
from seqinfer.bandits.environments import samplers
from seqinfer.bandits.limit_test import LimitTest
from seqinfer.bandits.logged import LoggedBandit
from seqinfer.bandits.methods.base import BanditTest, Rejects
from seqinfer.bandits.tally import Tally
from seqinfer.inference.hypothesis import TestResult
from seqinfer.numerics import Array, blocks, stream
from seqinfer.sections import rounding
from seqinfer.sections.interim import repeated_interval, with_chances
from seqinfer.sections.verdict import Presenter

_STREAM = 9011
_MOST_CELLS = 1_000_000
_NO_CHANCES = "The conditional error and power are not computed for a point null, or for this test of contrasts."
_EQUAL = "The policy is unknown, so conditional power takes later batches as split equally."
_REPEATED = "The repeated interval is that of batched OLS, widened to hold after every batch."


def interim_of(
    log: LoggedBandit, test: type[BanditTest], presenter: Presenter, repeated: TestResult | None
) -> result.Interim:
    section = result.Interim(
        next_look=_next_batch(log), repeated=repeated_interval(presenter, repeated), notes=(_REPEATED,) * bool(repeated)
    )
    limit = _limit_as_planned(log)
    rejects = None if log.design.test.null_vector else test.rejects_in_the_limit(limit, presenter.hypothesis)
    if rejects is None:
        return replace(section, notes=(*section.notes, _NO_CHANCES))
    if log.replay.shares is None:
        section = replace(section, notes=(*section.notes, _EQUAL))
    choice = log.choice
    precision = choice.count / choice.variances
    trials = min(test.trials_judged, log.design.calibration.draws or 0)

    def chance(means: Array) -> float:
        return _chance(log, limit, rejects, means, trials)

    def chance_if_ahead(drift: float) -> float:
        """The last arm leads the others by this, at the level that best fits the data."""
        effects = drift * np.eye(log.arms)[-1]
        return chance(effects + np.average(choice.mean - effects, weights=precision))

    section = with_chances(
        section,
        presenter,
        log.design.target,
        log.stop.estimate if log.arms == 2 else None,
        error_rate=chance_if_ahead(presenter.hypothesis.null),
        power=chance_if_ahead,
        error=0.5 / math.sqrt(trials),
    )
    if log.arms == 2:
        return section
    return replace(section, conditional_power=rounding.probabilities([chance(choice.mean)], section.error)[0])


def _limit_as_planned(log: LoggedBandit) -> LimitTest:
    """A batch that is still filling gets its planned size."""
    replay = log.replay
    planned = log.design.section.sizes
    bandit = replace(replay.bandit, sizes=(*replay.bandit.sizes[: replay.whole], *planned[replay.whole :]))
    if not bandit.policy.is_known:
        bandit = replace(bandit, opening=len(planned))
    return replace(log, replay=replace(replay, bandit=bandit)).limit


def _next_batch(log: LoggedBandit) -> result.Upcoming:
    replay = log.replay
    batch = replay.whole
    shares = None if replay.upcoming is None else rounding.probabilities(replay.upcoming, 1e-4)
    size = sum(replay.bandit.sizes[:batch]) + log.design.section.sizes[batch]
    return result.Upcoming(stage=batch + 1, n=size, shares=shares)


def _past(log: LoggedBandit, sd: float, trials: int) -> list[Step]:
    """The whole batches so far, in the limit experiment's units, as the start of so many trials."""
    replay = log.replay
    count = replay.groups.count[: replay.whole]
    total = count * (replay.groups.mean[: replay.whole] - log.choice.level) / sd
    shares = count / count.sum(axis=1, keepdims=True) if replay.shares is None else replay.shares[: replay.whole]
    figures = np.array([shares, count, count.cumsum(axis=0), total.cumsum(axis=0)])[..., None]
    by_batch = np.broadcast_to(figures, (*figures.shape[:3], trials)).swapaxes(0, 1)
    return [Step(share, units, Tally(so_far, sums)) for share, units, so_far, sums in by_batch]


def _chance(log: LoggedBandit, limit: LimitTest, rejects: Rejects, means: Array, trials: int) -> float:
    """The share of simulated continuations that are rejected, if the arms have these means."""
    process = limit.process
    bandit = process.bandit
    rejections = 0
    for index, size in blocks(trials, max(_MOST_CELLS // (bandit.arms * len(bandit.sizes)), 1)):
        rng = stream(log.design.calibration.seed, _STREAM, index)
        sampler = samplers.normal((means[:, None] - log.choice.level) / limit.sd, np.array(process.sds)[:, None], rng)
        past = _past(log, limit.sd, size)
        rejections += int(rejects([*past, *bandit.batches(sampler, size, rng, past=past)], rng).sum())
    return rejections / trials

"""When one binary sample is small enough for exact inference, and its law if so."""

import numpy as np

from seqinfer.data.tables import Groups
from seqinfer.inference.exact_binomial import MOST_UNITS, BinomialLaw
from seqinfer.laws.looks import Looks
from seqinfer.numerics import Array
from seqinfer.outcomes.families import family_path
from seqinfer.spec.estimand import Estimand
from seqinfer.trials.replay import Plan, Replay

REASON = "One binary sample this small is tested by exact binomial sums."


def _is_one_binary_sample(estimand: Estimand) -> bool:
    outcome = estimand.outcome
    return (
        estimand.arm_count == 1
        and outcome.distribution.is_binary
        and outcome.measure == "difference"
        and outcome.is_parametric
    )


def is_small(estimand: Estimand, size: float) -> bool:
    """Whether a trial of this size is tested exactly."""
    return _is_one_binary_sample(estimand) and size <= MOST_UNITS


def _law(estimand: Estimand, sizes: Array, rule: Looks) -> BinomialLaw:
    def z_of(size: int) -> Array:
        rate = np.arange(size + 1)[:, None] / size
        return family_path(Groups(np.full(rate.shape, float(size)), rate, size * rate * (1 - rate)), estimand).z

    sd = np.sqrt(rule.information)
    sizes = sizes[: len(sd)].round().astype(int)
    return BinomialLaw.of(sizes, np.array(rule.lower) / sd, np.array(rule.upper) / sd, z_of, estimand.centre)


def of_plan(estimand: Estimand, plan: Plan) -> BinomialLaw | None:
    """The law of a design with a few planned looks, all of them small."""
    if (
        not _is_one_binary_sample(estimand)
        or plan.sizes is None
        or plan.sizes[-1] > MOST_UNITS
        or not 0 < estimand.centre < 1
    ):
        return None
    assert isinstance(plan.rule, Looks)
    return None if plan.rule.holes else _law(estimand, plan.sizes, plan.rule)


def obeying(estimand: Estimand, plan: Plan, law: BinomialLaw, rejected: Array) -> tuple[BinomialLaw, Array]:
    """The law of a trial that obeys its nonbinding bounds, and which of its ends are among those that `law` rejects."""
    if plan.obeying is None or plan.obeying.holes or plan.sizes is None:
        return law, rejected
    obeyed = _law(estimand, plan.sizes, plan.obeying)
    ends = set(zip(law.look[rejected].tolist(), law.responses[rejected].tolist(), strict=True))
    return obeyed, np.array([end in ends for end in zip(obeyed.look.tolist(), obeyed.responses.tolist(), strict=True)])


def of_trial(estimand: Estimand, replay: Replay, *, by_looks_taken: bool) -> tuple[BinomialLaw, int] | None:
    """The law of a trial that ended small, and the place of its end in that law.

    `by_looks_taken` says that later looks play no part in the test, so that they may be large.
    """
    path = replay.path
    plan = replay.plan
    if not (_is_one_binary_sample(estimand) and replay.has_ended) or path.size is None or path.means is None:
        return None
    if replay.bounds.inner is not None:
        # The stage-wise order of whole counts has no place for a stop between the bounds.
        return None
    if isinstance(replay.ended, Looks) and plan.sizes is not None and plan.sizes[-1] <= MOST_UNITS:
        law = _law(estimand, plan.sizes, replay.ended)
    elif by_looks_taken and path.size[-1] <= MOST_UNITS:
        law = _law(estimand, path.size, replay.looks_taken)
    else:
        return None
    place = law.place(len(path) - 1, round(float(path.size[-1] * path.means[-1, 0])))
    return None if place is None else (law, place)

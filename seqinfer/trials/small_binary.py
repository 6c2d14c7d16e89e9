"""When one binary sample is small enough for exact inference, and its law if so."""

import numpy as np

from seqinfer.data.tables import Groups
from seqinfer.inference.exact_binomial import MOST_UNITS, BinomialLaw
from seqinfer.laws.looks import Looks
from seqinfer.numerics import Array
from seqinfer.outcomes.families import family_path
from seqinfer.outcomes.model import is_parametric
from seqinfer.spec.model import Spec
from seqinfer.trials.replay import Plan, Replay

REASON = "One binary sample this small is tested by exact binomial sums."


def _is_one_binary_sample(spec: Spec) -> bool:
    outcome = spec.outcome
    return (
        spec.arm_count == 1 and outcome.type == "binary" and outcome.measure == "difference" and is_parametric(outcome)
    )


def _law(spec: Spec, sizes: Array, rule: Looks) -> BinomialLaw:
    def z_of(size: int) -> Array:
        rate = np.arange(size + 1)[:, None] / size
        return family_path(Groups(np.full(rate.shape, float(size)), rate, size * rate * (1 - rate)), spec).z

    sd = np.sqrt(rule.information)
    sizes = sizes[: len(sd)].round().astype(int)
    return BinomialLaw.of(sizes, np.array(rule.lower) / sd, np.array(rule.upper) / sd, z_of, spec.centre)


def of_plan(spec: Spec, plan: Plan) -> BinomialLaw | None:
    """The law of a design with a few planned looks, all of them small."""
    if not _is_one_binary_sample(spec) or plan.sizes is None or plan.sizes[-1] > MOST_UNITS or not 0 < spec.centre < 1:
        return None
    assert isinstance(plan.rule, Looks)
    return _law(spec, plan.sizes, plan.rule)


def of_trial(spec: Spec, replay: Replay) -> tuple[BinomialLaw, int] | None:
    """The law of a trial that ended small, and the place of its end in that law."""
    path = replay.path
    plan = replay.plan
    if not (_is_one_binary_sample(spec) and replay.has_ended) or path.size is None or path.means is None:
        return None
    if isinstance(replay.ended, Looks) and plan.sizes is not None and plan.sizes[-1] <= MOST_UNITS:
        law = _law(spec, plan.sizes, replay.ended)
    elif spec.test.method == "stagewise" and path.size[-1] <= MOST_UNITS and spec.calibration.monitoring == "as-run":
        # Later looks play no part in a stage-wise p-value.
        law = _law(spec, path.size, replay.looks_taken)
    else:
        return None
    place = law.place(len(path) - 1, round(float(path.size[-1] * path.means[-1, 0])))
    return None if place is None else (law, place)

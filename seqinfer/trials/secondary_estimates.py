"""What a full result adds to the verdict: the looks, the other estimates, and the answer with later data."""

import math
from dataclasses import replace

import numpy as np

from seqinfer import limits, result
from seqinfer.inference.estimates import conditional_mle, rao_blackwell
from seqinfer.inference.hypothesis import TestResult, test_under
from seqinfer.inference.orderings import Stagewise
from seqinfer.inference.score_scale import ScoreScale
from seqinfer.laws.base import Stop
from seqinfer.laws.lines import OVERSHOOT
from seqinfer.laws.looks import Looks
from seqinfer.numerics import Array
from seqinfer.sections import rounding
from seqinfer.sections.verdict import Presenter
from seqinfer.trials import monitoring, t_correction
from seqinfer.trials.power import BOUND_ERROR
from seqinfer.trials.replay import Replay

_LISTED_LOOKS = 200
# Very many looks are thinned to about this many for the answer with later data, which is then good to a hundredth.
_THINNED_LOOKS = 500
# Later data must add this share to the information of the look before the stop, or there is no step to integrate.
_LEAST_GAIN = 1e-4
_PLANNED_LOOKS_ONLY = "It is computed for group-sequential designs only."
_MANY = f"It is computed for up to {limits.LOOKS} looks."
_NO_MAXIMUM = "The stop is so close to its bound that the conditional likelihood has no maximum."


def listed_looks(count: int) -> Array:
    """All of so many looks, or evenly spaced ones if they are many."""
    return np.unique(np.linspace(0, count - 1, _LISTED_LOOKS).round().astype(int))


def looks_section(presenter: Presenter, replay: Replay, repeated: list[TestResult | None]) -> tuple[result.Look, ...]:
    """Each look taken, or evenly spaced ones if they are many, with its repeated test if it has one."""
    path = replay.path
    z = path.z if replay.plan.lines is None else path.estimate * np.sqrt(replay.information)
    looks = []
    for look in listed_looks(len(path)).tolist() if replay.plan.lines else range(len(path)):
        entry = result.Look(
            stage=min(look, replay.stop.look) + 1,
            n=None if path.size is None else rounding.whole(path.size[look]),
            z=rounding.significant(z[look]),
            information=rounding.significant(replay.information[look]),
            lower=rounding.to_error(replay.bounds.lower[look], BOUND_ERROR),
            upper=rounding.to_error(replay.bounds.upper[look], BOUND_ERROR),
        )
        looks.append(with_repeated(entry, presenter, repeated[look] if repeated else None))
    return tuple(looks)


def with_repeated(look: result.Look, presenter: Presenter, tested: TestResult | None) -> result.Look:
    if tested is None:
        return look
    lower, upper = presenter.ends(tested)
    p_value = None if math.isnan(tested.p_value) else rounding.p_value(tested.p_value, tested.error)
    return replace(look, repeated_lower=lower, repeated_upper=upper, repeated_p_value=p_value)


def with_other_estimates(
    effect: result.Effect, presenter: Presenter, replay: Replay, scale: ScoreScale | None
) -> result.Effect:
    """The effect with the conditional maximum-likelihood and Rao-Blackwell estimates."""
    if replay.plan.lines or len(replay.path) > limits.LOOKS:
        reasons = dict.fromkeys(
            ("conditional_mle", "rao_blackwell"), _PLANNED_LOOKS_ONLY if replay.plan.lines else _MANY
        )
        return replace(effect, undefined=effect.undefined | reasons)
    looks, stop, _ = t_correction.unconverted(replay)
    obeyed = t_correction.unconverted(replace(replay, ended=replay.obeyed or replay.ended))[0]
    assert isinstance(looks, Looks) and isinstance(obeyed, Looks)
    likeliest = conditional_mle(looks, stop)
    unbiased = rao_blackwell(obeyed, stop)
    if scale and abs(scale.test(scale.estimate)) > 1e-6:
        # Score over information is not this model's own estimate, so these two are still drifts.
        likeliest = scale.to_effect(likeliest)
        unbiased = scale.to_effect(unbiased)
    resolution = stop.se * 1e-5
    effect = replace(effect, rao_blackwell=presenter.effect(unbiased, resolution))
    if not presenter.hypothesis.low < likeliest < presenter.hypothesis.high:
        return replace(effect, undefined=effect.undefined | {"conditional_mle": _NO_MAXIMUM})
    return replace(effect, conditional_mle=presenter.effect(likeliest, resolution))


def with_later_data(presenter: Presenter, replay: Replay, scale: ScoreScale | None) -> result.Comparison | None:
    """Whitehead's (1992) deletion method: the look that stopped the trial is replaced by one with all the data."""
    everything = replay.everything
    if everything is None or not everything.information[-1] > 0:
        return None
    very_many = replay.stop.look >= monitoring.EXACT_LOOKS
    taken = _thinned(replay.looks_taken) if very_many else replay.looks_taken
    look = len(taken.information) - 1
    information = float(everything.information[-1])
    if look and information <= taken.information[look - 1] * (1 + _LEAST_GAIN):
        return None
    z = float(everything.z[-1])
    stop = Stop(z * math.sqrt(information), information, look)
    scale = scale and scale.at(everything)
    hypothesis = scale.in_drifts(presenter.hypothesis) if scale else presenter.hypothesis
    law = taken.ending(look, information).exact(stop.estimate)
    ordering = t_correction.stagewise_for(Stagewise(upper_share=hypothesis.upper_share), everything, stop)
    tested = test_under(ordering, law, stop, hypothesis)
    tested = scale.in_effects(tested) if scale else tested
    if very_many:
        tested = replace(tested, error=tested.p_value / 100, resolution=stop.se / 100)
    return presenter.comparison("stagewise", tested, z)


def _thinned(taken: Looks) -> Looks:
    """Every so many looks, ending with the last, with the bounds moved in to keep the chance of crossing."""
    last = len(taken.information) - 1
    every = last // _THINNED_LOOKS
    inward = math.sqrt(taken.information[last] / last) * OVERSHOOT * (math.sqrt(every) - 1)
    kept = np.arange(last % every + every, last + 1, every)
    information, lower, upper = np.array([taken.information, taken.lower, taken.upper])[:, kept]
    return Looks.of(information, lower + inward, upper - inward)

"""What a full result adds to the verdict: the looks, the other estimates, and the answer with later data."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from seqinfer import result
from seqinfer.inference.estimates import conditional_mle, rao_blackwell
from seqinfer.inference.hypothesis import Hypothesis, TestResult, answer
from seqinfer.inference.score_scale import ScoreScale
from seqinfer.laws.base import Stop
from seqinfer.laws.lines import OVERSHOOT
from seqinfer.laws.looks import Looks
from seqinfer.sections import rounding
from seqinfer.sections import verdict as assemble
from seqinfer.spec.model import Spec
from seqinfer.trials import t_correction as student
from seqinfer.trials.group_sequential import GroupSequentialRule
from seqinfer.trials.open_ended import EXACT_LOOKS
from seqinfer.trials.power import BOUND_ERROR
from seqinfer.trials.repeated import NO_BOUND, repeated
from seqinfer.trials.replay import Replay

_LISTED_LOOKS = 200


def completed(
    found: result.Result, spec: Spec, rule: object, replay: Replay, hypothesis: Hypothesis, scale: ScoreScale | None
) -> result.Result:
    has_looks = isinstance(rule, GroupSequentialRule) and replay.stop.look >= 0
    answers = repeated(rule, replay, hypothesis, scale) if isinstance(rule, GroupSequentialRule) and has_looks else []
    effect = found.effect
    if answers and answers[-1] is None:
        effect = replace(effect, undefined=effect.undefined | {"repeated": NO_BOUND})
    if replay.has_ended and not (replay.halted or spec.null_vector):
        effect = _other_estimates(effect, spec, replay, hypothesis, scale)
        found = replace(found, including_later_data=_with_later_data(spec, replay, hypothesis, scale))
    return replace(found, effect=effect, looks=_looks(spec, replay, hypothesis, answers))


def _looks(
    spec: Spec, replay: Replay, hypothesis: Hypothesis, answers: list[TestResult | None]
) -> tuple[result.Look, ...]:
    path = replay.path
    information = replay.information
    z = path.z if replay.plan.lines is None else path.estimate * np.sqrt(information)
    looks = []
    for look in np.unique(np.linspace(0, len(path) - 1, _LISTED_LOOKS).round().astype(int)).tolist():
        entry = result.Look(
            stage=min(look, replay.stop.look) + 1,
            n=None if path.size is None else rounding.whole(path.size[look]),
            z=rounding.significant(z[look]),
            information=rounding.significant(information[look]),
            lower=rounding.to_error(replay.bounds.lower[look], BOUND_ERROR),
            upper=rounding.to_error(replay.bounds.upper[look], BOUND_ERROR),
        )
        if answers and (found := answers[look]):
            lower, upper = assemble.ends(spec, hypothesis, found)
            p_value = None if math.isnan(found.p_value) else rounding.p_value(found.p_value, found.error)
            entry = replace(entry, repeated_lower=lower, repeated_upper=upper, repeated_p_value=p_value)
        looks.append(entry)
    return tuple(looks)


def _other_estimates(
    effect: result.Effect, spec: Spec, replay: Replay, hypothesis: Hypothesis, scale: ScoreScale | None
) -> result.Effect:
    undefined = dict(effect.undefined)
    if replay.plan.lines:
        reason = "It is computed for group-sequential designs only."
        return replace(effect, undefined=undefined | {"conditional_mle": reason, "rao_blackwell": reason})
    looks, stop, _ = student.unconverted(replay)
    assert isinstance(looks, Looks)
    likeliest = conditional_mle(looks, stop)
    obeying = replace(replay, ended=replay.obeyed or replay.ended)
    unbiased = rao_blackwell(cast(Looks, student.unconverted(obeying)[0]), stop)
    if scale and abs(scale.test(scale.estimate)) > 1e-6:
        # Score over information is not this model's own estimate, so these two are still drifts.
        likeliest = scale.to_effect(likeliest)
        unbiased = scale.to_effect(unbiased)
    if not hypothesis.low < likeliest < hypothesis.high:
        likeliest = math.nan
        undefined["conditional_mle"] = (
            "The stop is so close to its bound that the conditional likelihood has no maximum."
        )
    return replace(
        effect,
        conditional_mle=assemble.shown(spec, hypothesis, likeliest, stop.se * 1e-5),
        rao_blackwell=assemble.shown(spec, hypothesis, unbiased, stop.se * 1e-5),
        undefined=undefined,
    )


def _with_later_data(
    spec: Spec, replay: Replay, hypothesis: Hypothesis, scale: ScoreScale | None
) -> result.Comparison | None:
    """Whitehead's deletion method: the look that stopped the trial is replaced by one with all the data."""
    everything = replay.everything
    look = replay.stop.look
    if everything is None or not everything.information[-1] > 0:
        return None
    taken = replay.looks_taken
    information = float(everything.information[-1])
    z = float(everything.z[-1])
    if look >= EXACT_LOOKS:
        # So many looks are thinned to every so many, with the bounds moved in to keep the chance of crossing.
        every = look // 500
        gain = math.sqrt(taken.information[look] / look) * OVERSHOOT * (math.sqrt(every) - 1)
        kept = np.arange(look % every + every, look + 1, every)
        columns = np.array([taken.information, taken.lower, taken.upper])[:, kept]
        taken = Looks.of(columns[0], columns[1] + gain, columns[2] - gain)
        look = len(kept) - 1
    if look and information <= taken.information[look - 1] * 1.0001:
        return None
    stop = Stop(z * math.sqrt(information), information, look)
    scale = scale and scale.at(everything)
    law = taken.ending(look, information).exact(stop.estimate)
    found = answer(
        student.stagewise_for(everything, stop), law, stop, scale.in_drifts(hypothesis) if scale else hypothesis
    )
    found = scale.in_effects(found) if scale else found
    coarse = (
        replace(found, error=found.p_value / 100, resolution=stop.se / 100)
        if replay.stop.look >= EXACT_LOOKS
        else found
    )
    return assemble.comparison("stagewise", spec, hypothesis, coarse, z)

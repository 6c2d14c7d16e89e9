"""Where a trial that follows a stopping rule stands between looks."""

import math
from collections.abc import Callable

from seqinfer import result
from seqinfer.inference.hypothesis import TestResult
from seqinfer.inference.onward import START, Onward
from seqinfer.inference.power import EXACT_ERROR, plug_in_level
from seqinfer.laws.lines import Lines
from seqinfer.numerics import z_to_t
from seqinfer.sections import rounding
from seqinfer.sections.interim import effect_thresholds, repeated_interval, with_chances
from seqinfer.sections.verdict import Presenter
from seqinfer.trials import small_binary
from seqinfer.trials.power import OVERSHOOT_ERROR, onward_of
from seqinfer.trials.replay import Replay
from seqinfer.trials.rule import StoppingRule

_OBEYED = "Conditional power takes the nonbinding futility bounds as obeyed, and the conditional error does not."
_NO_LOOK = "No look has been taken, so these are the design's own level and power."


def interim_of(rule: StoppingRule, replay: Replay, presenter: Presenter, repeated: TestResult | None) -> result.Interim:
    has_looked = replay.stop.look >= 0
    notes = [_OBEYED] * (replay.plan.obeying is not None) + [_NO_LOOK] * (not has_looked)
    section = result.Interim(
        next_look=_next_look(replay, presenter), repeated=repeated_interval(presenter, repeated), notes=tuple(notes)
    )
    chance, obeying = _exact_chances(rule, replay, presenter) or _chances(rule, replay, presenter)
    return with_chances(
        section,
        presenter,
        rule.target,
        replay.path.observed_effect if has_looked else None,
        error_rate=chance(presenter.hypothesis.null),
        power=obeying,
        error=OVERSHOOT_ERROR if isinstance(replay.plan.rule, Lines) else EXACT_ERROR,
    )


#: Given a drift, the chance of a rejection: if nonbinding futility bounds are ignored, and if they are obeyed.
_Chances = tuple[Callable[[float], float], Callable[[float], float]]


def _chances(rule: StoppingRule, replay: Replay, presenter: Presenter) -> _Chances:
    plan = replay.plan
    hypothesis = presenter.hypothesis
    here = replay.stop if replay.stop.look >= 0 else START
    ignoring = onward_of(rule, plan, hypothesis, plug_in_level(hypothesis, replay.df), here)
    obeying = Onward(plan.obeying, ignoring.pieces, ignoring.region, here) if plan.obeying else ignoring
    return ignoring.chance, obeying.chance


def _exact_chances(rule: StoppingRule, replay: Replay, presenter: Presenter) -> _Chances | None:
    """For one small binary sample."""
    path = replay.path
    law = small_binary.of_plan(rule.estimand, replay.plan)
    if law is None or path.size is None or path.means is None:
        return None
    size = round(path.size[-1]) if replay.stop.look >= 0 else 0
    responses = round(size * float(path.means[-1, 0]))
    rejected = law.rejected(rule.ordering(replay.plan), presenter.hypothesis)
    obeyed, still_rejected = small_binary.obeying(rule.estimand, replay.plan, law, rejected)
    return (
        lambda drift: law.chance_from(rejected, size, responses, drift),
        lambda drift: obeyed.chance_from(still_rejected, size, responses, drift),
    )


def _next_look(replay: Replay, presenter: Presenter) -> result.Upcoming:
    standing = replay.standing
    assert standing is not None
    look = replay.stop.look + 1
    bounds = replay.plan.bounds
    futility = None if bounds is None else bounds.listed_futility
    z = result.Thresholds(
        lower=rounding.finite(standing.lower, 7),
        upper=rounding.finite(standing.upper, 7),
        futility=None if futility is None else rounding.finite(futility[look], 7),
    )
    df = replay.path.df

    def drift_of(bound: float) -> float:
        if df is not None and bounds is not None:
            bound = float(z_to_t(bound, max(df[-1] * standing.information / replay.stop.information, 1)))
        return bound / math.sqrt(standing.information)

    return result.Upcoming(
        stage=look + 1, n=rounding.whole(standing.size), z=z, effect=effect_thresholds(presenter, z, drift_of)
    )

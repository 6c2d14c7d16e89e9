"""The parts of a result that do not depend on the test."""

import math
from dataclasses import replace

import numpy as np

from seqinfer import result
from seqinfer.data.tables import Groups, Statistics, Survival, Table, TrialData, Units
from seqinfer.inference.hypothesis import Hypothesis
from seqinfer.inference.normal_theory import z_test
from seqinfer.outcomes.moments import accumulate, group
from seqinfer.outcomes.survival import risk_sets
from seqinfer.sections import rounding, wording
from seqinfer.sections import verdict as assemble
from seqinfer.spec.model import Spec
from seqinfer.trials import cautions
from seqinfer.trials.power import calibration_section, design_section
from seqinfer.trials.replay import Replay

_APPROXIMATED = (
    "The looks are so many that they were treated as continuous, with the boundary moved out by the mean overshoot."
)
_NO_RATIO = "An arm has no events, or only events, so the observed ratio is 0 or infinite."


def described(
    spec: Spec, data: TrialData, as_run: Replay, replay: Replay, hypothesis: Hypothesis, provenance: result.Provenance
) -> result.Result:
    """`as_run` has the design's own statistic, and `replay` the corrected one if that differs."""
    plan = replay.plan
    effect = _effect(spec, data, as_run if len(as_run.path) == len(replay.path) else replay)
    estimate = float(as_run.path.estimate[-1])
    se = as_run.stop.se
    ordinary = z_test(estimate, se, hypothesis)
    totals = None if hypothesis.truth is not None else _totals_at_stop(data.table, as_run, replay, spec)
    variance = "reported" if isinstance(data.table, Statistics) else assemble.variance_label(spec)
    warnings = [*data.warnings, *replay.warnings]
    if replay.left_out:
        count, noun = replay.left_out
        where = "the design's stop" if replay.status == "overrun" else "the last look"
        warnings.append(f"{count:,} {noun} came after {where} and are left out of the main answer.")
    return result.Result(
        name=spec.name,
        test=assemble.test_section(spec, effect.description),
        statistic=_statistic(replay),
        effect=effect,
        comparisons=(assemble.comparison("ordinary", spec, hypothesis, ordinary, (estimate - hypothesis.null) / se),),
        design=design_section(spec, plan),
        arms=() if totals is None else _arms(spec, totals),
        calibration=calibration_section(spec, plan, variance, _APPROXIMATED if replay.error else None),
        protocol=_protocol(spec, data, replay),
        warnings=(
            *warnings,
            *cautions.about_design(spec, plan),
            *cautions.about_data(spec, data.table, replay),
        ),
        provenance=provenance,
    )


def _totals_at_stop(table: Table, as_run: Replay, replay: Replay, spec: Spec) -> Groups | None:
    """Each arm's plain figures at the stop."""
    path = as_run.path
    if path.counts is None:
        return None
    if len(path) == len(replay.path) and path.means is not None and path.squares is not None:
        return Groups(path.counts, path.means, path.squares)
    if isinstance(table, Groups):
        return accumulate(table.first(len(replay.path)))
    assert isinstance(table, Units) and replay.path.size is not None
    return group(table, np.array([round(replay.path.size[-1])]), spec.arm_count)


def _effect(spec: Spec, data: TrialData, replay: Replay) -> result.Effect:
    path = replay.path
    table = data.table
    anonymous = isinstance(table, Statistics) and spec.arm_count == 1
    naive = float((path.estimate if path.naive is None else path.naive)[-1])
    effect = assemble.bare_effect(
        spec, ("ratio" if spec.is_ratio else "effect") if anonymous else wording.effect_description(spec), naive
    )
    if isinstance(table, Survival) and path.dates is not None:
        cox = rounding.finite(math.exp(risk_sets(table, path.dates[-1]).cox()), 7)
        return replace(effect, cox=cox, undefined={} if cox else {"cox": "An arm has no events."})
    return effect if effect.naive is not None else replace(effect, undefined={"naive": _NO_RATIO})


def _statistic(replay: Replay) -> result.Statistic:
    path = replay.path
    plan = replay.plan
    stop = replay.stop
    z = float(path.z[-1] if plan.lines is None else path.estimate[-1] / stop.se)
    return result.Statistic(
        z=rounding.finite(z),
        score=rounding.finite(z / stop.se),
        information=rounding.finite(stop.information),
        stage=stop.look + 1,
        n=None if path.size is None else rounding.whole(path.size[-1]),
        time=rounding.finite(stop.information / plan.time_unit) if plan.time_unit else None,
    )


def _arms(spec: Spec, totals: Groups) -> tuple[result.Arm, ...]:
    each = zip(spec.data.arms or ("all",), totals.count[-1].tolist(), totals.mean[-1].tolist(), strict=True)
    return tuple(result.Arm(label=label, n=round(n), mean=rounding.finite(mean)) for label, n, mean in each)


def _summary(spec: Spec, replay: Replay) -> str:
    if replay.status == "mismatch":
        return "The design could not have given these data."
    size = replay.path.size
    planned = "" if replay.plan.sizes is None else f" of {len(replay.plan.sizes)}"
    place = f"at look {replay.stop.look + 1:,}{planned}" if replay.stop.look >= 0 else "before the first look"
    if size is not None:
        place += f", after {size[-1]:,.0f} {'events' if spec.outcome.type == 'survival' else 'observations'}"
    if replay.status == "unfinished":
        return f"The design says to go on, but the data end {place}."
    return f"The trial met {replay.reason} {place}." if replay.reason else f"The trial ended {place}."


def _protocol(spec: Spec, data: TrialData, replay: Replay) -> result.Protocol:
    ahead = None
    if standing := replay.standing:
        lower = rounding.finite(standing.lower, 7)
        upper = rounding.finite(standing.upper, 7)
        ahead = result.NextLook(n=rounding.whole(standing.size), lower=lower, upper=upper)
    return result.Protocol(
        status=replay.status,
        summary=_summary(spec, replay),
        deviations=tuple(replay.deviations),
        left_out=replay.left_out[0] if replay.left_out else 0,
        dropped=dict(data.dropped),
        next_look=ahead,
    )

"""The parts of a stopping trial's result that do not depend on the test."""

import math
from dataclasses import replace

import numpy as np

from seqinfer import result
from seqinfer.data.tables import Groups, Statistics, Survival, Table, Units
from seqinfer.design import Facts
from seqinfer.inference.normal_theory import z_test
from seqinfer.outcomes.corrections import Corrections
from seqinfer.outcomes.moments import accumulate, group
from seqinfer.outcomes.survival import risk_sets
from seqinfer.sections import rounding, wording
from seqinfer.sections.verdict import Presenter
from seqinfer.spec.estimand import Estimand
from seqinfer.trials import cautions
from seqinfer.trials.power import calibration_section, design_section
from seqinfer.trials.replay import Replay
from seqinfer.trials.rule import StoppingRule

_APPROXIMATED = (
    "The looks are so many that they were treated as continuous, with the boundary moved out by the mean overshoot."
)
_NO_RATIO = "An arm has no events, or only events, so the observed ratio is 0 or infinite."


def facts_of(
    rule: StoppingRule, table: Table, as_run: Replay, replay: Replay, corrections: Corrections, presenter: Presenter
) -> Facts:
    """`as_run` has the design's own statistic, and `replay` the one with these corrections."""
    estimand = rule.estimand
    hypothesis = presenter.hypothesis
    estimate = float(as_run.path.estimate[-1])
    ordinary = z_test(estimate, as_run.stop.se, hypothesis)
    ordinary_z = (estimate - hypothesis.null) / as_run.stop.se
    warnings = list(replay.warnings)
    if replay.left_out and not (rule.is_running and replay.status == "unfinished"):
        count, noun = replay.left_out
        where = "the design's stop" if replay.status == "overrun" else "the last look"
        warnings.append(f"{count:,} {noun} came after {where} and are left out of the main answer.")
    return Facts(
        statistic=_statistic(replay),
        effect=_effect(presenter, table, as_run if len(as_run.path) == len(replay.path) else replay),
        comparisons=(presenter.comparison("ordinary", ordinary, ordinary_z),),
        design=design_section(rule.section.type, replay.plan),
        # A simulation does not look at the arms.
        arms=_arms(estimand, table, as_run, replay) if hypothesis.truth is None else (),
        calibration=_calibration(rule, table, replay, corrections),
        protocol=_protocol(estimand, replay),
        warnings=(*warnings, *cautions.about_design(rule, replay.plan), *cautions.about_data(rule, table, replay)),
    )


def _calibration(rule: StoppingRule, table: Table, replay: Replay, corrections: Corrections) -> result.Calibration:
    variance = variance_used(rule.estimand, table, corrections)
    section = calibration_section(rule, replay.plan, variance, _APPROXIMATED if replay.error else None)
    if corrections.skew and not rule.estimand.outcome.is_parametric:
        return replace(section, method="resampling", draws=rule.calibration.resamples, seed=rule.calibration.seed)
    return section


def variance_used(estimand: Estimand, table: Table, corrections: Corrections) -> str:
    """How the test came by its variance."""
    if corrections.skew and not estimand.outcome.is_parametric:
        return "per-arm"
    if corrections.dispersion:
        return "quasi-likelihood"
    if corrections.per_arm:
        return "per-arm"
    return "reported" if isinstance(table, Statistics) else wording.variance_label(estimand.outcome)


def _effect(presenter: Presenter, table: Table, replay: Replay) -> result.Effect:
    estimand = presenter.estimand
    path = replay.path
    description = wording.effect_description(estimand, reported=isinstance(table, Statistics))
    effect = presenter.bare_effect(description, float((path.estimate if path.naive is None else path.naive)[-1]))
    if isinstance(table, Survival) and path.dates is not None and table.covariates is None:
        cox = rounding.finite(math.exp(risk_sets(table, path.dates[-1]).cox()), 7)
        return replace(effect, cox=cox, undefined={} if cox else {"cox": "An arm has no events."})
    return effect if effect.naive is not None else replace(effect, undefined={"naive": _NO_RATIO})


def _statistic(replay: Replay) -> result.Statistic:
    path = replay.path
    stop = replay.stop
    time_unit = replay.plan.time_unit
    z = float(path.z[-1] if replay.plan.lines is None else path.estimate[-1] / stop.se)
    return result.Statistic(
        z=rounding.finite(z),
        score=rounding.finite(z / stop.se),
        information=rounding.finite(stop.information),
        stage=stop.look + 1,
        n=None if path.size is None else rounding.whole(path.size[-1]),
        time=rounding.finite(stop.information / time_unit) if time_unit else None,
    )


def _arms(estimand: Estimand, table: Table, as_run: Replay, replay: Replay) -> tuple[result.Arm, ...]:
    """Each arm's plain figures at the stop."""
    path = as_run.path
    if path.counts is None:
        return ()
    if len(path) == len(replay.path) and path.means is not None and path.squares is not None:
        totals = Groups(path.counts, path.means, path.squares)
    elif isinstance(table, Groups):
        totals = accumulate(table.first(len(replay.path)))
    else:
        assert isinstance(table, Units) and replay.path.size is not None
        totals = group(table, np.array([round(replay.path.size[-1])]), estimand.arm_count)
    return arms_section(estimand, table, totals)


def arms_section(estimand: Estimand, table: Table, totals: Groups) -> tuple[result.Arm, ...]:
    """`totals` are cumulative, and end where the trial does. With exposure, an arm's mean is its rate."""
    count = totals.count[-1]
    mean = totals.mean[-1]
    exposure = None
    if isinstance(table, Groups) and table.exposure is not None:
        exposure = table.exposure[: len(totals.count)].sum(axis=0)
    elif isinstance(table, Units) and table.exposure is not None:
        units = table.first(round(count.sum()))
        exposure = np.bincount(units.arm, units.exposure, len(count))
        mean = np.bincount(units.arm, units.outcome, len(count)) / np.maximum(count, 1)
    if exposure is not None:
        mean = mean * count / np.maximum(exposure, 1e-300)
    return tuple(
        result.Arm(
            label=label,
            n=round(count[arm]),
            mean=rounding.finite(mean[arm]),
            exposure=None if exposure is None else rounding.finite(exposure[arm]),
        )
        for arm, label in enumerate(estimand.arms or ("all",))
    )


def _summary(estimand: Estimand, replay: Replay) -> str:
    if replay.status == "mismatch":
        return "The design could not have given these data."
    of_planned = "" if replay.plan.sizes is None else f" of {len(replay.plan.sizes):,}"
    place = f"at look {replay.stop.look + 1:,}{of_planned}" if replay.stop.look >= 0 else "before the first look"
    if replay.path.size is not None:
        place += f", after {replay.path.size[-1]:,.0f} {estimand.counted}"
    if replay.status == "unfinished":
        return f"The design says to go on, but the data end {place}."
    return f"The trial met {replay.reason} {place}." if replay.reason else f"The trial ended {place}."


def _protocol(estimand: Estimand, replay: Replay) -> result.Protocol:
    next_look = None
    if standing := replay.standing:
        next_look = result.NextLook(
            n=rounding.whole(standing.size),
            lower=rounding.finite(standing.lower, 7),
            upper=rounding.finite(standing.upper, 7),
        )
    return result.Protocol(
        status=replay.status,
        summary=_summary(estimand, replay),
        deviations=tuple(replay.deviations),
        left_out=replay.left_out[0] if replay.left_out else 0,
        next_look=next_look,
    )

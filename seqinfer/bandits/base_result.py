"""The parts of a result that do not depend on the test."""

import math
from dataclasses import replace

from seqinfer import result
from seqinfer.bandits.protocol import BanditReplay
from seqinfer.bandits.variance_choice import Model
from seqinfer.data.tables import TrialData
from seqinfer.laws.base import Stop
from seqinfer.sections import rounding, wording
from seqinfer.sections import verdict as assemble
from seqinfer.spec.designs import BatchedBandit
from seqinfer.spec.model import Spec


def design_section(design: BatchedBandit, arms: int) -> result.Design:
    policy = design.policy
    sizes = design.sizes
    size = f"{sizes[0]:,}" if len(set(sizes)) == 1 else f"{min(sizes):,} to {max(sizes):,}"
    text = f"{len(sizes)} batches of {size}, {arms} arms, {policy.rule} policy"
    text += f" with floor {policy.floor:g} ({policy.floor_rule})" if policy.floor else ""
    text += (
        f", stopping once an arm is best with probability {design.stop_when_best:g}" if design.stop_when_best else ""
    )
    return result.Design(type=design.type, description=text)


def described(
    spec: Spec, data: TrialData, log: BanditReplay, model: Model, stop: Stop | None, provenance: result.Provenance
) -> result.Result:
    """`stop` is the score and information of the difference, if there are two arms."""
    assert isinstance(spec.design, BatchedBandit)
    description = wording.effect_description(spec)
    units = round(float(model.count.sum()))
    statistic = result.Statistic(stage=len(log.groups.count), n=units)
    if stop:
        z, score, information = map(rounding.finite, (stop.score * stop.se, stop.score, stop.information))
        statistic = replace(statistic, z=z, score=score, information=information)
    left_out = round(float(log.everything.count.sum())) - units
    warnings = list(data.warnings)
    if left_out:
        warnings.append(f"{left_out:,} rows came after the design's end and are left out of the main answer.")
    return result.Result(
        name=spec.name,
        test=assemble.test_section(spec, description),
        statistic=statistic,
        effect=assemble.bare_effect(spec, description, stop.estimate if stop else math.nan),
        design=design_section(spec.design, spec.arm_count),
        arms=_arms(spec, log, model),
        calibration=_calibration(spec, model),
        protocol=result.Protocol(
            status=log.status,
            summary=_summary(log, units),
            deviations=tuple(log.deviations),
            left_out=left_out,
            dropped=dict(data.dropped),
        ),
        warnings=tuple(warnings),
        provenance=provenance,
    )


def _summary(log: BanditReplay, units: int) -> str:
    place = f"{len(log.groups.count)} of {len(log.bandit.sizes)} batches and {units:,} units"
    if log.status == "mismatch":
        return "The stated policy could not have made these allocations."
    if log.status == "unfinished":
        return f"The design says to go on, but the data end after {place}."
    return f"The trial ended after {place}" + (", with a policy that was not checked." if log.shares is None else ".")


def _arms(spec: Spec, log: BanditReplay, model: Model) -> tuple[result.Arm, ...]:
    each = zip(spec.data.arms or (), model.mean.tolist(), log.groups.count.T.round().astype(int).tolist(), strict=True)
    return tuple(
        result.Arm(
            label=label, n=sum(counts), mean=rounding.finite(mean) if any(counts) else None, n_by_batch=tuple(counts)
        )
        for label, mean, counts in each
    )


def _calibration(spec: Spec, model: Model) -> result.Calibration:
    settings = spec.calibration
    resampled = model.reruns and (settings.method == "resampling" or model.label != "known")
    chosen_for_us = model.reruns and model.doubt
    source = "normal" if spec.outcome.sd else "resampled"
    return result.Calibration(
        method="resampling" if resampled else "monte-carlo",
        draws=settings.resamples if model.reruns else settings.draws,
        seed=settings.seed,
        variance="per-arm" if model.studentized and model.reruns else model.label,
        reason=f"{model.doubt}, so the policy was run again on {source} outcomes." if chosen_for_us else None,
    )

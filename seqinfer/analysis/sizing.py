"""`plan`: the size at which a design has a power at an effect, and the design file that has that size."""

from dataclasses import replace

from seqinfer import result
from seqinfer.analysis.pipeline import provenance
from seqinfer.design import Design, Goal, design_of
from seqinfer.errors import DesignError
from seqinfer.sections.wording import test_section
from seqinfer.spec.load import DesignFile
from seqinfer.spec.model import Spec
from seqinfer.spec.writing import typed

_IN_SDS = "The design gives no plan.sd, so the outcome's sd is taken as 1 and the effect is in sds."
_TWO_ARMS = (
    "The design lists no data.arms, so it is sized for two, named control and treatment. For one sample, set "
    "plan.one_sample: true."
)


def plan(file: DesignFile) -> result.PlanResult:
    spec = file.spec
    with file.locating():
        design = design_of(spec)
        sized = design.sized(_goal(design))
    assert spec.plan is not None
    keys = typed(file.document.value)
    keys["design"] = {key: value for key, value in (keys["design"] | sized.keys).items() if value is not None}
    kind = spec.outcome.distribution
    warnings = [_IN_SDS] * (kind.is_continuous and not design.assumptions.sd)
    if spec.data.arms and not (keys.get("data") or {}).get("arms"):
        keys["data"] = (keys.get("data") or {}) | {"arms": list(spec.data.arms)}
        warnings += [_TWO_ARMS] * (not kind.is_censored)
    described = replace(sized.figures.design, description=_solved(spec, sized.keys).describe())
    return result.PlanResult(
        **vars(replace(sized.figures, design=described, warnings=(*warnings, *sized.figures.warnings))),
        name=spec.name,
        test=test_section(design.estimand, design.test),
        effect=spec.plan.effect,
        counted=spec.estimand.counted,
        design_file=keys,
        provenance=provenance(file),
    )


def _solved(spec: Spec, keys: dict[str, object]) -> Design:
    stated = {
        key: value for key, value in (spec.design.model_dump(exclude=set(keys)) | keys).items() if value is not None
    }
    return design_of(spec.model_copy(update={"design": type(spec.design).model_validate(stated)}))


def _goal(design: Design) -> Goal:
    target = design.target
    if target is None:
        raise DesignError("plan", "is required. Add the power and the effect, as in plan: {power: 0.9, effect: 0.3}.")
    power = target.power or design.implied_power
    if power is None:
        raise DesignError("plan.power", "is required. Add it, such as 0.9.")
    if design.estimand.outcome.by_delta_method and (not target.cluster_size or target.icc is None):
        raise DesignError("plan", "needs cluster_size and icc, since the size depends on both. Add them.")
    if design.test.null_vector:
        raise DesignError("plan", "cannot size a test of a whole vector. Try sizes with calibrate or simulate.")
    return Goal(design.estimand.to_drift(target.effect), power)

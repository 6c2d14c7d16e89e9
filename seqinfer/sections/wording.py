"""The effect and the hypothesis in words."""

from seqinfer.spec.model import Spec

_MEANS = {"binary": "risk", "count": "rate"}
_RELATIONS = {0: "is", 1: "is at most", -1: "is at least"}


def effect_description(spec: Spec) -> str:
    outcome = spec.outcome
    arms = spec.data.arms
    control, treatment = arms[:2] if arms else ("control", "treatment")
    noun = "mean influence value" if outcome.measure == "influence" else _MEANS.get(outcome.type, "mean")
    if outcome.measure == "regression":
        terms = [
            (weight, name) for weight, name in zip(outcome.contrast or (), spec.coefficients, strict=True) if weight
        ]
        if terms == [(1, "treatment")]:
            return f"adjusted difference in {noun} ({treatment} minus {control})"
        return "regression coefficient " + " + ".join(
            name if weight == 1 else f"{weight:g} x {name}" for weight, name in terms
        )
    if outcome.measure == "quantile":
        noun = "median" if outcome.quantile == 0.5 else f"{outcome.quantile:g} quantile"
    noun = {"hazard-ratio": "hazard", "odds-ratio": "odds"}.get(outcome.measure or "", noun)
    if spec.arm_count == 1:
        return noun
    if spec.arm_count > 2:
        treatment = "each arm"
    return (
        f"{noun} ratio ({treatment} over {control})"
        if spec.is_ratio
        else f"difference in {noun} ({treatment} minus {control})"
    )


def hypothesis(spec: Spec, description: str) -> str:
    unit = f" {spec.outcome.unit}" if spec.outcome.unit and not spec.is_ratio else ""
    if null := spec.null_vector:
        names = (spec.data.arms or ("control", "treatment")) if spec.test.null_means else spec.coefficients
        values = ", ".join(f"{name} {value:g}" for name, value in zip(names, null, strict=True))
        return f"the {'means' if spec.test.null_means else 'coefficients'} are: {values}{unit}"
    if spec.arm_count > 2 and not spec.by_contrasts:
        return f"all {spec.arm_count} arms have the same {_MEANS.get(spec.outcome.type, 'mean')}"
    return f"the {description} {_RELATIONS[spec.side]} {spec.test.null_value:g}{unit}"

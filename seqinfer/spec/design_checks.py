"""Rules among the keys of each design type."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from seqinfer.spec.defaults import POSTERIOR_RULES
from seqinfer.spec.designs import BatchedBandit, Boundary, GroupSequential, HorizontalBoundary, LinearBoundary
from seqinfer.spec.model import CLOSED_FORM, Spec

Problems = Iterator[tuple[str, str]]
_PARAMETERS = {
    "wang-tsiatis": (-0.5, 1.0),
    "haybittle-peto": (1.0, 10.0),
    "spend-power": (0.01, 20.0),
    "spend-hwang-shih-decani": (-40.0, 40.0),
}


def design_problems(spec: Spec) -> Problems:
    design = spec.design
    if spec.arm_count > 2 and not isinstance(design, BatchedBandit):
        yield "data.arms", f"a {design.type} design compares two arms, but {spec.arm_count} are listed."
    if getattr(design, "cutoffs", None) and spec.outcome.type != "survival":
        yield "design.cutoffs", "is for survival rows. Give other data a stage column."
    if getattr(design, "allocation", None) == "neyman":
        sd = getattr(design, "sd", None)
        if not isinstance(sd, tuple) and not spec.outcome.sd:
            yield "design.allocation", "neyman needs the sd of each arm. Give it, or give the share as a number."
    yield from _CHECKS[design.type](design, spec)


def per_arm(key: str, values: object, spec: Spec) -> Problems:
    if isinstance(values, tuple) and len(values) not in (1, spec.arm_count):
        yield key, f"has {len(values)} values for {spec.arm_count} arm(s) in data.arms. Give one, or one per arm."


def _horizontal(design: HorizontalBoundary, spec: Spec) -> Problems:
    if (design.boundary is None) == (design.sampling_cost is None):
        yield "design.boundary", "give either boundary or sampling_cost."
    if design.sampling_cost and design.sd == "running":
        yield "design.sd", "sampling_cost needs the sd that the boundary was derived from. Give it as a number."
    if spec.outcome.type == "survival":
        yield "outcome.type", "for survival, write the rule as a linear-boundary design with slope 0."
    if design.max_n and design.max_n < max(design.check_every or 0, spec.arm_count):
        yield "design.max_n", f"{design.max_n} comes before the first look. Raise it."
    yield from per_arm("design.sd", design.sd, spec)


def _linear(design: LinearBoundary, spec: Spec) -> Problems:
    upper = design.upper
    lower = design.lower
    sprt = design.sprt
    if (sprt and (upper or lower)) or not (sprt or (upper and lower)):
        yield "design", "give either both upper and lower, or sprt."
    elif sprt:
        if sprt.effect0 >= sprt.effect1:
            yield "design.sprt", "effect0 should be below effect1. Swap them, and alpha and beta with them."
        if sprt.alpha + sprt.beta >= 1:
            yield "design.sprt", "alpha and beta are error rates, and should add up to less than 1."
    elif upper and lower:
        if not lower.intercept < 0 < upper.intercept:
            yield "design.upper", "the score starts at 0, so the upper intercept is positive and the lower negative."
        if upper.slope > lower.slope and not design.max_information:
            yield "design.max_information", "is required when the lines diverge, or the trial might never stop."


def _group_sequential(design: GroupSequential, spec: Spec) -> Problems:
    interims = len(design.looks) - 1
    if (design.intervals is not None and design.boundary) or (interims and not (design.intervals or design.boundary)):
        yield "design", "give either intervals or boundary."
    elif design.intervals is not None and len(design.intervals) != interims:
        yield (
            "design.intervals",
            f"has {len(design.intervals)} intervals. Give {interims}: one for each look but the last.",
        )
    for low, high in design.intervals or ():
        if low is not None and high is not None and low >= high:
            yield "design.intervals", f"[{low:g}, {high:g}] is empty. Write [lower, upper]."
    if design.boundary:
        yield from _boundary(design.boundary, design, spec)
    fixed_looks = not design.takes_extra_looks or spec.test.method == "spending"
    if fixed_looks and design.final_look not in (None, len(design.looks)):
        yield (
            "design.final_look",
            f"is {design.final_look}, but this boundary or test is tied to its {len(design.looks)} planned looks. "
            "Leave it out, or use a spending function.",
        )
    if fixed_looks and design.cutoffs and len(design.cutoffs) > len(design.looks):
        yield "design.cutoffs", f"has {len(design.cutoffs)} dates for {len(design.looks)} looks. Give one a look."
    if design.futility and len(design.futility.bounds) != interims:
        yield "design.futility.bounds", f"needs {interims} bounds: one for each look but the last. null is no bound."
    if design.futility and design.futility.binding and not spec.side:
        yield "design.futility.binding", "a binding bound needs a one-sided test.alternative. Set one, or use false."


def _boundary(boundary: Boundary, design: GroupSequential, spec: Spec) -> Problems:
    if boundary.sides == 1 and not spec.side:
        yield "test.alternative", "a one-sided boundary points the way of the alternative. Set greater or less."
    if (boundary.alpha or 0.5) >= 0.5:
        yield "design.boundary.alpha", "is not a significance level. Give one above 0 and below 0.5, such as 0.025."
    low, high = _PARAMETERS.get(boundary.family, (None, None))
    if low is None or high is None:
        if boundary.parameter is not None:
            yield "design.boundary.parameter", f"{boundary.family} has no parameter. Leave it out."
    elif boundary.parameter is None or not low <= boundary.parameter <= high:
        yield "design.boundary.parameter", f"{boundary.family} needs one from {low:g} to {high:g}."
    spent = boundary.cumulative_alpha
    if (boundary.family == "spend-custom") != (spent is not None):
        yield "design.boundary.cumulative_alpha", "goes with family: spend-custom. Give both or neither."
    elif spent is not None and (
        len(spent) != len(design.looks)
        or sorted(spent) != list(spent)
        or not math.isclose(spent[-1], boundary.alpha or 0)
    ):
        yield "design.boundary.cumulative_alpha", "needs one value a look, never falling, and ending at alpha."


def _bandit(design: BatchedBandit, spec: Spec) -> Problems:
    if design.batches != len(design.sizes):
        yield "design.batches", "give the number of batches, and one batch_size or one for each batch."
    if design.sizes[0] * design.opening_batches < spec.arm_count:
        yield "design.batch_size", "the opening batches must have room for every arm. Raise design.opening_batches."
    if spec.outcome.measure not in ("difference", "influence"):
        yield "outcome.measure", "a bandit's policy follows the arms' means, so its effect is their difference."
    if design.policy.rule == "unknown" and spec.test.method not in CLOSED_FORM:
        yield "design.policy", f"{spec.test.method} needs the policy. Give it, or use test.method: bols."
    if design.stop_when_best and (spec.test.method == "aw-aipw" or design.policy.rule == "unknown"):
        yield "design.stop_when_best", "needs a known policy, and a test.method other than aw-aipw."
    yield from _policy(design, spec)


def _policy(design: BatchedBandit, spec: Spec) -> Problems:
    policy = design.policy
    prior = design.policy.prior
    yield from per_arm("design.policy.sd", policy.sd, spec)
    if policy.floor * spec.arm_count > 1:
        yield "design.policy.floor", f"{spec.arm_count} arms cannot each have {policy.floor:g}. Give a share per arm."
    if policy.floor_rule == "clip" and spec.arm_count > 2 and policy.floor:
        yield "design.policy.floor_rule", "clip is for two arms. Use rescale or mix."
    for key, rule in (("epsilon", "epsilon-greedy"), ("leader_share", "top-two"), ("bonus", "ucb")):
        if (getattr(policy, key) is None) == (policy.rule == rule):
            yield f"design.policy.{key}", f"goes with rule: {rule}. Give both or neither."
    beta = prior is not None and (prior.a is not None or prior.b is not None)
    has_posterior = policy.rule in POSTERIOR_RULES or design.stop_when_best is not None
    if prior and (not has_posterior or bool(prior.a and prior.b) != beta or bool(prior.sd) == beta):
        yield "design.policy.prior", "give {mean, sd} or {a, b}, and only to a policy that has a posterior."
    elif prior and policy.rule.endswith("thompson") and beta != (policy.rule == "beta-thompson"):
        yield "design.policy.prior", "thompson takes {mean, sd} and beta-thompson takes {a, b}."
    if beta and spec.outcome.type != "binary":
        yield "outcome.type", "a Beta-Bernoulli policy needs a binary outcome. Set type: binary."
    if beta and policy.sd and policy.rule != "ucb":
        yield "design.policy.sd", "a Beta-Bernoulli policy uses no sd. Leave it out."
    if not policy.sd and (policy.rule == "ucb" or (has_posterior and not beta)):
        yield "design.policy.sd", "is required: the outcome sd that the policy assumed, or running."


_CHECKS: dict[str, Callable[[Any, Spec], Problems]] = {
    "horizontal-boundary": _horizontal,
    "linear-boundary": _linear,
    "group-sequential": _group_sequential,
    "batched-bandit": _bandit,
}

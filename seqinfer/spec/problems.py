"""Rules that tie the outcome, test and calibration sections to the rest of a design file."""

from collections.abc import Iterator

from seqinfer import catalogue
from seqinfer.errors import listing
from seqinfer.labels import label_key
from seqinfer.spec.design import Problems, per_arm
from seqinfer.spec.kinds import Method
from seqinfer.spec.model import Spec

# The keys of the test section that belong to one method.
_OWNERS = {"spending": "spending", "against": "neyman-pearson", "weight": "weighted-power"}
_OF_FITS = ("auto", "negative-binomial", "delta-method")
# A power nearer to 1 than this is lost in the error with which it is computed.
_MOST_POWER = 0.9999


def problems_of(spec: Spec) -> Problems:
    if problems := list(_clusters(spec)):
        yield from problems
        return
    yield from spec.design.problems(spec.context)
    for check in (_outcome, _adjustments, _columns, _effects, _test, _weight, _vector, _calibration, _target):
        yield from check(spec)


def _applies(method: Method, spec: Spec) -> bool:
    return method.needs is None or method.needs in spec.design.traits


def _outcome(spec: Spec) -> Problems:
    outcome = spec.outcome
    arms = spec.data.arms or ()
    if len({label_key(arm) for arm in arms}) < len(arms):
        yield "data.arms", f"{listing(arms)} repeats a label (case and spaces do not count). Name each arm once."
    distribution = outcome.distribution
    if not outcome.scale.applies_to(distribution):
        measures = listing(name for name, measure in catalogue.MEASURES.items() if measure.applies_to(distribution))
        yield "outcome.measure", f"a {outcome.type} outcome has the measures {measures}."
    yield from per_arm("outcome.sd", outcome.sd, spec.arm_count)
    if outcome.sd and outcome.measure not in ("difference", "regression", "influence"):
        yield "outcome.sd", f"a known sd does not give the variance of a {outcome.measure}. Leave it out."
    if outcome.measure == "regression" and len(set(outcome.sd or ())) > 1:
        yield "outcome.sd", "a regression has one residual sd. Give one, or use variance: per-arm."
    if outcome.sd and outcome.variance not in ("auto", "pooled"):
        yield "outcome.variance", f"{outcome.variance} estimates the variance, but outcome.sd gives it. Keep one."
    if (outcome.variance == "bayes") != (outcome.variance_prior is not None):
        yield "outcome.variance", "bayes and outcome.variance_prior, such as {sd: 1, df: 4}, go together. Give both."
    if outcome.variance == "bayes" and (not distribution.is_continuous or outcome.measure == "quantile"):
        yield "outcome.variance", "bayes is for the mean of a continuous outcome. Use pooled or per-arm."
    if distribution.is_censored and outcome.variance not in ("auto", "pooled"):
        yield "outcome.variance", "the log-rank test has its own variance. Leave this out."
    for key, measure in (("quantile", "quantile"), ("contrast", "regression")):
        if getattr(outcome, key) and outcome.measure != measure:
            yield f"outcome.{key}", f"is used only with measure: {measure}. Set that, or leave this out."
    if outcome.contrast and (len(outcome.contrast) != len(spec.estimand.coefficients) or not any(outcome.contrast)):
        yield "outcome.contrast", f"needs one weight, not all 0, for each of {listing(spec.estimand.coefficients)}."
    if outcome.event and not (distribution.is_binary or distribution.is_censored):
        yield "outcome.event", "is used only with a binary or survival outcome. Set outcome.type."
    if outcome.time_unit and not distribution.is_censored:
        yield "outcome.time_unit", "is used only with a survival outcome. Set outcome.type, or use outcome.unit."


def _clusters(spec: Spec) -> Problems:
    outcome = spec.outcome
    columns = spec.data.columns
    key = "data.columns.cluster" if columns.cluster else "data.columns.denominator"
    if not (columns.cluster or columns.denominator):
        if outcome.by_delta_method:
            yield "outcome.variance", "delta-method goes with data.columns.cluster or denominator. Name one."
        if spec.plan and (spec.plan.cluster_size or spec.plan.icc is not None):
            yield "data.columns.cluster", "is required with plan.cluster_size or plan.icc. Name the column."
    elif {"a policy", "counts of responses"} & set(spec.design.traits):
        yield key, f"a {spec.design.type} design takes one line a unit. Sum each unit's lines, and leave this out."
    elif not (outcome.scale.link or outcome.measure == "regression"):
        yield key, f"is for means, risks and rates. A {outcome.measure} has no variance by clusters here."
    elif outcome.sd or not outcome.by_delta_method:
        yield "outcome.sd" if outcome.sd else "outcome.variance", f"{key} brings its own variance. Leave this out."
    elif columns.denominator and columns.exposure:
        yield "data.columns.exposure", "is a second denominator. Name one of the two."
    elif (
        spec.test.null_coefficients
        or (outcome.contrast and outcome.contrast[:2] != (0, 1))
        or any((outcome.contrast or ())[2:])
    ):
        yield key, "with covariates, is for the treatment's effect between two arms. Leave out any other contrast."
    elif outcome.measure == "regression" and spec.arm_count == 1:
        yield "data.arms", "clusters with covariates compare arms. List them, control first."


def _adjustments(spec: Spec) -> Problems:
    outcome = spec.outcome
    kind = outcome.distribution
    estimand = spec.estimand
    if outcome.covariates and outcome.measure != "regression" and not outcome.scale.is_ratio:
        yield "outcome.covariates", "is used only with measure: regression, or a ratio. Set that, or leave this out."
    elif outcome.covariates and outcome.scale.is_ratio and not (kind.takes_covariates or kind.is_censored):
        yield "outcome.covariates", f"an {kind.name} outcome takes none. Use outcome.type: continuous."
    if outcome.is_fitted and spec.arm_count == 1:
        yield "data.arms", "a fitted ratio compares arms. List them, control first."
    if outcome.is_fitted and not kind.is_continuous and outcome.variance not in _OF_FITS:
        yield "outcome.variance", "a fitted ratio has its model's own variance. Leave this out."
    if unlisted := [name for name in outcome.categorical or () if name not in outcome.covariates]:
        yield "outcome.categorical", f"names {listing(unlisted)}, which outcome.covariates does not. List it in both."
    if outcome.ties and not (kind.is_censored and outcome.covariates):
        yield "outcome.ties", "is for Cox's model, which a survival outcome with covariates has. Leave it out."
    if outcome.variance == "negative-binomial" and (kind.cells != "count" or outcome.measure != "ratio"):
        yield "outcome.variance", "negative-binomial is for type: count with measure: ratio. Set those."
    if estimand.stratified and outcome.measure == "quantile":
        yield "data.columns.stratum", "a quantile is not an average over strata. Leave this out, or compare means."
    if estimand.exposed and (kind.cells != "count" or outcome.measure == "regression" or outcome.sd):
        yield "data.columns.exposure", "is for type: count, with a difference or ratio of rates and no known sd."
    if estimand.exposed and "a policy" in spec.design.traits:
        yield "data.columns.exposure", "a bandit's policy follows outcomes per unit. Leave this out."
    if (estimand.stratified or estimand.exposed) and outcome.is_parametric and outcome.variance == "first-stage":
        yield "outcome.variance", "first-stage is not defined with strata or exposure. Leave it out."


def _columns(spec: Spec) -> Problems:
    arms = len(spec.data.arms or ())
    of_bandits = {
        "data.columns.reward": spec.data.columns.reward,
        "data.columns.known_after": spec.data.columns.known_after,
        "test.contrasts": spec.test.contrasts,
    }
    if "a policy" not in spec.design.traits:
        yield from ((key, "is for a batched-bandit design. Leave it out.") for key in of_bandits if of_bandits[key])
    if spec.data.period_start and not spec.data.period:
        yield "data.period_start", "goes with data.period. Give that too."
    for role, names in spec.data.columns:
        if names and isinstance(names, tuple) and role != "stratum" and len(names) != arms:
            yield f"data.columns.{role}", f"lists {len(names)} columns for {arms} arms. Give one for each of data.arms."


def _scalar_effects(spec: Spec) -> Iterator[tuple[str, object]]:
    test = spec.test
    design = spec.design
    yield "design.margin", design.stated_margin
    yield "test.null_value", test.null_value
    yield from design.effects()
    if spec.plan:
        yield "plan.effect", spec.plan.effect
    if test.weight:
        yield "test.weight.mean", test.weight.mean
    if not spec.test.null_vector:
        yield from _alternatives(spec)


def _alternatives(spec: Spec) -> Iterator[tuple[str, object]]:
    test = spec.test
    if test.against is not None:
        yield "test.against", test.against
    yield from (("power.effects", effect) for effect in spec.power.effects or ())
    yield from (("test.weight.effects", effect) for effect in (test.weight and test.weight.effects) or ())


def _effects(spec: Spec) -> Problems:
    for key, effect in _scalar_effects(spec):
        if isinstance(effect, tuple):
            yield key, f"{list(effect)} is a list, which needs test.null_means. Give one effect instead."
        elif isinstance(effect, float) and spec.estimand.is_ratio and effect <= 0:
            yield key, f"{effect:g} is not a ratio. Write ratios as they are reported: 1 means no effect."
        elif (
            isinstance(effect, float)
            and spec.outcome.distribution.is_binary
            and not spec.estimand.is_ratio
            and abs(effect) >= 1
        ):
            yield key, f"{effect:g} is impossible for a risk. Write 10 percentage points as 0.1."


def _test(spec: Spec) -> Problems:
    test = spec.test
    if not _applies(test.kind, spec):
        methods = listing(name for name, method in catalogue.TESTS.items() if _applies(method, spec))
        yield "test.method", f"{test.method} is not defined for a {spec.design.type} design. Use {methods}."
        return
    if test.level >= 0.5:
        yield "test.alpha", f"{test.level:g} is not a significance level. Give one below 0.5, such as 0.05."
    for key, owner in _OWNERS.items():
        if getattr(test, key) is not None and key not in (test.kind.requires, test.kind.accepts):
            yield f"test.{key}", f"is used only with method: {owner}. Set that, or leave this out."
        elif getattr(test, key) is None and key == test.kind.requires:
            yield f"test.{key}", f"is required with method: {test.method}. Add it."
    if isinstance(test.against, float) and spec.test.side * (test.against - (test.null_value or 0.0)) <= 0:
        yield (
            "test.against",
            f"{test.against:g} must lie on the side of the null value that test.alternative names: a Neyman-Pearson "
            "test is one-sided. For two sides use weighted-power.",
        )


def _weight(spec: Spec) -> Problems:
    weight = spec.test.weight
    if weight is None:
        return
    if bool(weight.effects) == bool(weight.sd) or (weight.effects and weight.mean is not None):
        yield "test.weight", "give either sd (and mean) for a normal weight, or effects for a discrete one."
    if len(weight.probabilities or ()) != len(weight.effects or ()):
        yield "test.weight.probabilities", "needs one probability for each of test.weight.effects."
    gaps = [effect - (spec.test.null_value or 0.0) for effect in weight.effects or () if isinstance(effect, float)]
    if any(gap == 0 or gap * spec.test.side < 0 for gap in gaps):
        yield "test.weight.effects", "each should differ from the null value, on the side of test.alternative."
    if spec.test.null_vector and weight.mean is not None:
        yield "test.weight.mean", "a normal weight on a vector is centred at the null. Leave this out."


def _vector(spec: Spec) -> Problems:
    test = spec.test
    null = spec.test.null_vector
    if test.null_means and "a policy" not in spec.design.traits:
        yield "test.null_means", "is for bandits. Use test.null_value, or test.null_coefficients for a regression."
    elif test.null_coefficients and spec.outcome.measure != "regression":
        yield "test.null_coefficients", "is for measure: regression. Set that, or use test.null_value."
    elif null:
        key = "test.null_means" if test.null_means else "test.null_coefficients"
        length, each = (spec.arm_count, "arm") if test.null_means else (len(spec.estimand.coefficients), "coefficient")
        for name, point in ((key, null), *_alternatives(spec)):
            if not isinstance(point, tuple) or len(point) != length:
                yield name, f"with {key}, give a list of {length} numbers, one for each {each}."
        if not test.kind.takes_vectors:
            methods = " or ".join(name for name, method in catalogue.TESTS.items() if method.takes_vectors)
            yield "test.method", f"{key} is tested by {methods}."
        if test.against == null:
            yield "test.against", "equals the null. Name an alternative."
        if test.null_means and not spec.outcome.distribution.is_continuous and not spec.outcome.sd:
            top = spec.outcome.distribution.highest_mean
            if not all(0 < mean < top for mean in null):
                yield key, f"{list(null)} leaves a {spec.outcome.type} outcome no variance. Give possible means."
    elif "a shared control" in spec.design.traits:
        return
    elif spec.arm_count > 2 and (test.against is not None or (test.weight and not test.weight.sd)):
        yield "test.null_means", "is required to name alternatives among three or more arms. Add it."
    elif spec.arm_count > 2 and test.weight and test.weight.mean is not None:
        yield "test.weight.mean", "with three or more arms the weight is centred at equal means. Leave this out."


def _calibration(spec: Spec) -> Problems:
    method = spec.calibration.method
    has_policy = "a policy" in spec.design.traits
    closed_form = spec.test.kind.closed_form
    if method == "resampling" and (not has_policy or spec.test.null_vector or closed_form):
        yield "calibration.method", "resampling is for a bandit's test of equal means. Use auto."
    if method == "exact" and (has_policy or spec.test.null_vector) and not closed_form:
        yield "calibration.method", "this test has no exact calibration. Use auto or monte-carlo."
    if spec.calibration.monitoring == "continuous":
        if "lines" not in spec.design.traits:
            yield "calibration.monitoring", f"a {spec.design.type} design has discrete looks. Use as-run."
        if getattr(spec.design, "christmas_tree", False):
            yield "calibration.monitoring", "christmas_tree corrects for discrete looks, so use as-run."


def _target(spec: Spec) -> Problems:
    plan = spec.plan
    if plan is None:
        return
    test = spec.test
    kind = spec.outcome.distribution
    null = test.null_value or 0.0
    if plan.effect == null or test.side * (plan.effect - null) < 0:
        yield "plan.effect", f"{plan.effect:g} should differ from the null value {null:g}, toward test.alternative."
    if plan.power is not None and not test.level < plan.power <= _MOST_POWER:
        yield "plan.power", f"{plan.power:g} should lie between alpha and {_MOST_POWER:g}, such as 0.9."
    yield from per_arm("plan.sd", plan.sd, spec.arm_count)
    if plan.sd and not kind.is_continuous:
        yield "plan.sd", f"a {kind.name} outcome's sd follows from its mean. Give power.control_mean instead."
    if plan.sd and spec.outcome.sd and set(plan.sd) != set(spec.outcome.sd):
        yield "plan.sd", "is for an sd that the analysis will estimate, but outcome.sd is taken as known. Keep one."
    if plan.exposure and kind.cells != "count":
        yield "plan.exposure", "is for a count outcome. Leave it out."
    if plan.exposure and not spec.data.columns.exposure:
        yield "plan.exposure", "needs data.columns.exposure. If all units have the same, give the mean count instead."
    if plan.one_sample and spec.arm_count > 1:
        yield "plan.one_sample", "does not go with two arms, or with survival. Leave it out."
    if plan.dispersion is not None and spec.outcome.variance != "negative-binomial":
        yield "plan.dispersion", "goes with outcome.variance: negative-binomial. Set that, or leave this out."
    if plan.criterion and "counts of responses" not in spec.design.traits:
        yield "plan.criterion", "is for a single-arm design. Leave it out."

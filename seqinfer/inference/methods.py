"""The tests that are orderings of the final score and information, as a design file names them."""

from seqinfer.inference.by_look import ByLook
from seqinfer.inference.orderings import ByStatistic, DiscreteWeight, NormalWeight, Ordering, Stagewise
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.kinds import Method
from seqinfer.spec.sections import TestSettings

#: The default weight's sd, in standard errors of the fixed design of the same size. That design has 85% power at
#: such an effect, so the weight lies on the effects that a trial of this size is built to find.
WEIGHT_WIDTH = 3.0


def weighted_ordering(test: TestSettings, estimand: Estimand, fixed_se: float, unit: float = 1.0) -> ByStatistic:
    """The likelihood ratio averaged over the test's weight. Effects, and `fixed_se`, are in multiples of `unit`."""
    weight = test.weight
    null = estimand.to_drift(test.null_value or 0.0)

    def gap(effect: object) -> float:
        return (estimand.to_drift(effect) - null) / unit

    if test.against is not None:
        return DiscreteWeight((gap(test.against),))
    if weight and weight.effects:
        return DiscreteWeight(tuple(map(gap, weight.effects)), weight.probabilities or ())
    sd = weight.sd / unit if weight and weight.sd else WEIGHT_WIDTH * fixed_se
    centre = gap(weight.mean) if weight and weight.mean is not None else 0.0
    return NormalWeight(sd, centre, test.side)


def _stagewise(test: TestSettings, estimand: Estimand, fixed_se: float, unit: float = 1.0) -> Ordering:
    return Stagewise()


def _by_look(test: TestSettings, estimand: Estimand, fixed_se: float, unit: float = 1.0) -> Ordering:
    if not test.spending:
        return ByLook()
    return ByLook(tuple(level / sum(test.spending) for level in test.spending))


STAGEWISE = Method(
    title="Stage-wise test",
    description="the stage-wise test, which ranks an earlier stop for efficacy as more extreme and, within a look, a z "
    "further toward the alternative (Jennison and Turnbull, 2000)",
    needs="a stopping rule",
    ordering=_stagewise,
)
CLOSED = Method(
    title="Closed test",
    description="a closed test, which rejects an arm once every set of arms that holds it is rejected, with each set's "
    "stages combined by fixed weights (Bauer and Kieser, 1999)",
    needs="a shared control",
)
ALWAYS_VALID = Method(
    title="Always-valid test",
    description="the mixture likelihood-ratio test, which is valid at any stopping time (Robbins, 1970)",
    needs="no rule",
    accepts="weight",
)
CONDITIONAL = Method(
    title="Conditional test",
    description="the most powerful test whose level holds given the look at which the trial stopped (Adusumilli)",
    needs="planned looks",
    ordering=_by_look,
)
SPENDING = Method(
    title="Alpha-spending test",
    description="the most powerful test that spends the stated level at each look (Adusumilli)",
    needs="planned looks",
    requires="spending",
    ordering=_by_look,
)
NEYMAN_PEARSON = Method(
    title="Neyman-Pearson test",
    description="the Neyman-Pearson test against the stated alternative (Adusumilli)",
    requires="against",
    takes_vectors=True,
    ordering=weighted_ordering,
)
WEIGHTED_POWER = Method(
    title="Weighted-power test",
    description="the test with the most power on average over a weight on the alternatives (Adusumilli)",
    accepts="weight",
    takes_vectors=True,
    ordering=weighted_ordering,
)

"""Every name that a design file can use, and where its code lives.

To add a design, outcome, measure, policy, test or check, write its module and give it one line here. An entry is
imported only when it is asked for, so a run loads only what its design needs.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import Any


@cache
def _loaded(place: str) -> Any:
    module, _, attribute = place.partition(":")
    return getattr(import_module(module), attribute)


class Table(Mapping[str, Any]):
    """Names, in the order in which messages list them, each with its `module:attribute`."""

    def __init__(self, places: dict[str, str]) -> None:
        self.places = places

    def __getitem__(self, name: str) -> Any:
        return _loaded(self.places[name])

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self.places

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)


#: Subclasses of `seqinfer.design.Design`.
DESIGNS = Table(
    {
        "horizontal-boundary": "seqinfer.trials.horizontal:HorizontalDesign",
        "linear-boundary": "seqinfer.trials.linear:LinearDesign",
        "group-sequential": "seqinfer.trials.group_sequential:GroupSequentialDesign",
        "multi-arm": "seqinfer.trials.adaptive.multi_arm:MultiArmDesign",
        "anytime": "seqinfer.trials.anytime.design:AnytimeDesign",
        "single-arm": "seqinfer.trials.single_arm.design:SingleArmDesign",
        "batched-bandit": "seqinfer.bandits.design:BanditDesign",
    }
)

#: Designs that a key of another type selects, by `DesignSection.variant`.
VARIANTS = Table(
    {
        "combination": "seqinfer.trials.adaptive.two_arm:CombinationDesign",
        "max_n": "seqinfer.trials.any_looks:AnyLooksDesign",
    }
)

#: Instances of `seqinfer.spec.kinds.Distribution`.
OUTCOMES = Table(
    {
        "continuous": "seqinfer.outcomes.distributions:CONTINUOUS",
        "binary": "seqinfer.outcomes.distributions:BINARY",
        "count": "seqinfer.outcomes.distributions:COUNT",
        "exponential": "seqinfer.outcomes.distributions:EXPONENTIAL",
        "survival": "seqinfer.outcomes.survival:SURVIVAL",
    }
)

#: Instances of `seqinfer.spec.kinds.Measure`.
MEASURES = Table(
    {
        "difference": "seqinfer.outcomes.means:DIFFERENCE",
        "ratio": "seqinfer.outcomes.means:RATIO",
        "odds-ratio": "seqinfer.outcomes.means:ODDS_RATIO",
        "hazard-ratio": "seqinfer.outcomes.survival:HAZARD_RATIO",
        "quantile": "seqinfer.outcomes.quantile:QUANTILE",
        "regression": "seqinfer.outcomes.regression:REGRESSION",
        "influence": "seqinfer.outcomes.means:INFLUENCE",
    }
)

#: Subclasses of `seqinfer.bandits.policy.Policy`.
POLICIES = Table(
    {
        "thompson": "seqinfer.bandits.policies.thompson:Thompson",
        "beta-thompson": "seqinfer.bandits.policies.thompson:BetaThompson",
        "epsilon-greedy": "seqinfer.bandits.policies.index:EpsilonGreedy",
        "exploration": "seqinfer.bandits.policies.best_arm:Exploration",
        "top-two": "seqinfer.bandits.policies.best_arm:TopTwo",
        "ucb": "seqinfer.bandits.policies.index:UpperConfidenceBound",
        "custom": "seqinfer.bandits.policies.custom:Custom",
        "unknown": "seqinfer.bandits.policy:Unknown",
    }
)

#: Instances of `seqinfer.spec.kinds.Method`.
TESTS = Table(
    {
        "stagewise": "seqinfer.inference.methods:STAGEWISE",
        "closed": "seqinfer.inference.methods:CLOSED",
        "always-valid": "seqinfer.inference.methods:ALWAYS_VALID",
        "conditional": "seqinfer.inference.methods:CONDITIONAL",
        "spending": "seqinfer.inference.methods:SPENDING",
        "neyman-pearson": "seqinfer.inference.methods:NEYMAN_PEARSON",
        "weighted-power": "seqinfer.inference.methods:WEIGHTED_POWER",
        "randomization": "seqinfer.bandits.methods.randomization:RANDOMIZATION",
        "bols": "seqinfer.bandits.methods.batched_ols:BATCHED_OLS",
        "aw-aipw": "seqinfer.bandits.methods.aw_aipw:AW_AIPW",
    }
)

#: Functions from `seqinfer.checks.base.Observed` to a `Finding`.
CHECKS = Table(
    {
        "allocation": "seqinfer.checks.allocation:check",
        "order": "seqinfer.checks.order:check",
        "steady baseline": "seqinfer.checks.baseline:check",
        "equal variances": "seqinfer.checks.variances:check",
        "skew": "seqinfer.checks.skew:check",
        "dispersion": "seqinfer.checks.dispersion:check",
        "independence": "seqinfer.checks.independence:check",
        "sample size": "seqinfer.checks.sample_size:check",
    }
)

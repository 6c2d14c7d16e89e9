"""What every allocation policy has: its keys in the design file, its posterior and its floor.

A policy is a subclass that gives `shares`. It may add keys of its own.
"""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from seqinfer import catalogue
from seqinfer.bandits.posterior import Posterior
from seqinfer.bandits.tally import Tally
from seqinfer.numerics import Array
from seqinfer.spec.code import PolicyCode
from seqinfer.spec.design import Context, Problems, per_arm
from seqinfer.spec.fields import Number, OneOf, Positive, Probability, RuleSd, Section, Share, Size

# An arm with no data has the mean of the others, and the uncertainty of this fraction of one observation.
_NO_DATA = 0.01
# The keys below that belong to one rule each.
_OWNERS = {"epsilon": "epsilon-greedy", "leader_share": "top-two", "bonus": "ucb"}


class Prior(Section):
    """A normal prior (mean, sd) or a Beta prior (a, b), the same for every arm."""

    mean: Number | None = None
    sd: Positive | None = None
    a: Positive | None = None
    b: Positive | None = None


class Policy(Section):
    rule: Annotated[str, OneOf(catalogue.POLICIES)]
    sd: RuleSd | None = Field(
        default=None, description="The outcome sd that the policy used: one, one per arm, or running."
    )
    prior: Prior | None = None
    epsilon: Share | None = Field(default=None, description="epsilon-greedy: the share spread evenly over all arms.")
    leader_share: Probability | None = Field(default=None, description="top-two: the chance of playing the leader.")
    bonus: Positive | None = Field(default=None, description="ucb: the index is mean + sd sqrt(bonus log(total) / n).")
    floor: Share = Field(default=0.0, description="The least share of any arm.")
    floor_rule: Literal["clip", "mix", "rescale"] | None = None
    floor_decay: Share = Field(default=0.0, description="The floor in batch b is floor / b^floor_decay.")
    posterior_draws: Size = Field(
        default=1000, description="Draws behind the policy's chances; the check allows for them."
    )

    #: Whether `shares` needs each arm's chance of being best, and whether it rests on the ratios of very small ones.
    uses_chances: ClassVar[bool] = False
    needs_tails: ClassVar[bool] = False
    #: Whether it needs an sd even with no posterior.
    needs_sd: ClassVar[bool] = False
    #: The posterior that its name promises, if any.
    posterior_kind: ClassVar[Literal["normal", "beta"] | None] = None
    #: Defaults of its own keys.
    own_defaults: ClassVar[dict[str, float]] = {}
    is_known: ClassVar[bool] = True
    #: Whether it would do the same if one amount were added to every outcome and to the prior.
    ignores_level: ClassVar[bool] = True

    def shares(self, tally: Tally, best: Array | None) -> Array:
        """Arms by trials: each arm's share of the next batch, before the floor. `best` is as `uses_chances` asks."""
        raise NotImplementedError

    def shares_of_batch(self, tally: Tally, best: Array | None, batch: int) -> Array:
        """The same, for a policy that also goes by the number of batches so far."""
        return self.shares(tally, best)

    def with_code(self, code: PolicyCode) -> Self | None:
        """The policy that runs the user's function; None if it takes none."""
        return None

    @property
    def needs_every_arm(self) -> bool:
        """Whether implementations would differ over an arm that has no data yet."""
        return self.prior is None

    def is_tied(self, tally: Tally) -> bool:
        """Whether implementations of this policy would differ on one trial's tally, over how to break a tie."""
        return False

    @property
    def can_starve(self) -> bool:
        """Whether it can give an arm no chance at all."""
        return False

    def assumed_sd(self, tally: Tally) -> Array:
        """The outcome sd that the policy works with, as stated or from the tally."""
        if self.sd == "running":
            return np.sqrt(np.maximum(tally.pooled_variance, 1e-100))[None, :]
        return np.array(self.sd)[:, None]

    def posterior(self, tally: Tally) -> Posterior:
        """Each arm's conjugate posterior: Beta, or normal with the sd taken as known."""
        prior = self.prior
        if prior and prior.a and prior.b:
            return Posterior.beta(prior.a + tally.total, prior.b + tally.count - tally.total)
        sd = self.assumed_sd(tally)
        if not (prior and prior.sd):
            return Posterior(tally.mean, sd / np.sqrt(np.maximum(tally.count, _NO_DATA)))
        precision = tally.count / sd**2 + prior.sd**-2
        mean = (tally.total / sd**2 + (prior.mean or 0.0) / prior.sd**2) / precision
        return Posterior(mean, precision**-0.5)

    def chances(self, tally: Tally, exact: bool) -> Array:
        """Each arm's posterior chance of being best."""
        posterior = self.posterior(tally)
        best = posterior.best(exact)
        return posterior.with_tails(best, exact) if self.needs_tails else best

    def floor_in(self, batch: Any) -> Any:
        """The least share of any arm in a batch, counted from 0."""
        return self.floor / (batch + 1) ** self.floor_decay

    def floored(self, shares: Array, batch: int) -> Array:
        """The shares once every arm has this batch's floor."""
        floor = self.floor_in(batch)
        arms = len(shares)
        if not floor:
            return shares
        if self.floor_rule == "mix":
            return floor + (1 - arms * floor) * shares
        if arms == 2:
            return np.clip(shares, floor, 1 - floor)
        # Arms below the floor are raised to it, and the others pay in proportion to what they have above it.
        above = np.maximum(shares - floor, 0)
        return floor + (1 - arms * floor) * above / np.maximum(above.sum(axis=0), 1e-300)

    def centred(self, level: float) -> Self:
        """The same policy for outcomes that are measured from `level`."""
        if not self.prior or self.prior.mean is None:
            return self
        return self.model_copy(update={"prior": self.prior.model_copy(update={"mean": self.prior.mean - level})})

    def with_defaults(self, context: Context, *, stops: bool) -> Self:
        """`stops` says that the design stops on the posterior, which any policy then needs."""
        policy = self.filled(floor_rule="clip" if context.arm_count == 2 else "rescale", **self.own_defaults)
        has_posterior = self.uses_chances or stops
        beta_suits = (
            (context.outcome.distribution.is_binary or context.has_reward)
            and not self.sd
            and self.posterior_kind != "normal"
        )
        if self.posterior_kind == "beta" or (has_posterior and beta_suits):
            policy = policy.filled(prior=Prior(a=1.0, b=1.0))
        if self.needs_sd or (has_posterior and not (policy.prior and policy.prior.a)):
            policy = policy.filled(sd=None if context.has_reward or context.outcome.covariates else context.outcome.sd)
        if policy.prior and policy.prior.sd:
            policy = policy.model_copy(update={"prior": policy.prior.filled(mean=0.0)})
        return policy

    def problems(self, context: Context, *, stops: bool) -> Problems:
        arms = context.arm_count
        yield from per_arm("design.policy.sd", self.sd, arms)
        if self.floor * arms > 1:
            yield "design.policy.floor", f"{arms} arms cannot each have {self.floor:g}. Give a share per arm."
        if self.floor_rule == "clip" and arms > 2 and self.floor:
            yield "design.policy.floor_rule", "clip is for two arms. Use rescale or mix."
        for key, rule in _OWNERS.items():
            if (getattr(self, key) is None) == (self.rule == rule):
                yield f"design.policy.{key}", f"goes with rule: {rule}. Give both or neither."
        yield from self._posterior_problems(context, has_posterior=self.uses_chances or stops)

    def _posterior_problems(self, context: Context, *, has_posterior: bool) -> Problems:
        prior = self.prior
        is_beta = prior is not None and (prior.a is not None or prior.b is not None)
        if prior and (not has_posterior or bool(prior.a and prior.b) != is_beta or bool(prior.sd) == is_beta):
            yield "design.policy.prior", "give {mean, sd} or {a, b}, and only to a policy that has a posterior."
        elif prior and self.posterior_kind and is_beta != (self.posterior_kind == "beta"):
            yield "design.policy.prior", "thompson takes {mean, sd} and beta-thompson takes {a, b}."
        if is_beta and not (context.outcome.distribution.is_binary or context.has_reward):
            yield (
                "outcome.type",
                "a Beta-Bernoulli policy needs a binary outcome. Set type: binary, or name its data.columns.reward.",
            )
        if is_beta and self.sd and not self.needs_sd:
            yield "design.policy.sd", "a Beta-Bernoulli policy uses no sd. Leave it out."
        if not self.sd and (self.needs_sd or (has_posterior and not is_beta)):
            yield "design.policy.sd", "is required: the outcome sd that the policy assumed, or running."


class Unknown(Policy):
    """Neither checked nor run again."""

    is_known: ClassVar[bool] = False


def policy_of(keys: Any) -> Any:
    """The policy whose rule the keys name. Anything else is left for validation to explain."""
    if isinstance(keys, dict) and keys.get("rule") in catalogue.POLICIES:
        return catalogue.POLICIES[keys["rule"]].model_validate(keys)
    return keys

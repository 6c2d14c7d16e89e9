"""The `design` section of a batched bandit."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field

from seqinfer import limits
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.policy import Policy, Unknown, policy_of
from seqinfer.errors import DesignError
from seqinfer.spec.code import PolicyCode
from seqinfer.spec.design import Context, DesignSection, Problems
from seqinfer.spec.fields import Probability, Sizes, Whole
from seqinfer.spec.sections import TestSettings


class BatchedBandit(DesignSection):
    """Batches whose allocation follows the results so far."""

    type: Literal["batched-bandit"]
    batches: Annotated[int, Field(ge=1, le=limits.BATCHES), Whole] | None = None
    batch_size: Sizes | None = Field(default=None, description="One size, or one per batch. Optional with data.period.")
    policy: Annotated[Policy, BeforeValidator(policy_of)] = Unknown.model_construct(rule="unknown")
    assignment: Literal["random", "rounded"] = "random"
    opening_batches: Annotated[int, Field(ge=0, le=limits.OBSERVATIONS), Whole] = Field(
        default=1, description="Batches with equal allocation before the policy starts."
    )
    stop_when_best: Probability | None = Field(
        default=None, description="Stop once an arm is best with this probability."
    )
    delay: Annotated[int, Field(ge=0, le=limits.BATCHES), Whole] | None = Field(
        default=None, description="The policy did not yet see this many latest batches."
    )

    traits: ClassVar[tuple[str, ...]] = ("a policy",)
    least_arms: ClassVar[int] = 2
    solved_keys: ClassVar[dict[str, object]] = {"batch_size": 1000}

    @property
    def sizes(self) -> tuple[int, ...]:
        if self.batch_size is None:
            raise DesignError("design.batch_size", "is required before there are data. Give the size that you expect.")
        return self.batch_size * (self.batches or 1) if len(self.batch_size) == 1 else self.batch_size

    @property
    def assumed_sd(self) -> tuple[float, ...] | str | None:
        return self.policy.sd

    def bandit(self, arms: int) -> Bandit:
        """The design as the engine runs it."""
        return Bandit(
            arms, self.sizes, self.policy, self.assignment, self.opening_batches, self.stop_when_best, self.delay or 0
        )

    def with_code(self, code: PolicyCode) -> Self | None:
        policy = self.policy.with_code(code)
        return None if policy is None else self.model_copy(update={"policy": policy})

    def default_method(self, test: TestSettings) -> str:
        return "weighted-power" if self.policy.is_known else "bols"

    def with_defaults(self, context: Context) -> Self:
        stated = self.batch_size or ()
        listed = len(stated) if len(stated) > 1 else None
        section = self.filled(batches=listed)
        # A list of equal sizes means the same as one size, and must have the same hash.
        all_alike = len(set(stated)) == 1 and listed == section.batches
        sizes = stated[:1] if all_alike else self.batch_size
        policy = self.policy.with_defaults(context, stops=self.stop_when_best is not None)
        return section.model_copy(update={"policy": policy, "batch_size": sizes, "delay": self.delay or None})

    def problems(self, context: Context) -> Problems:
        method = context.test.kind
        outcome = context.outcome
        if self.batch_size is None and not context.has_period:
            yield "design.batch_size", "is required. Add it."
        elif not self.batches or (self.batch_size and self.batches != len(self.sizes)):
            yield "design.batches", "give the number of batches, and one batch_size or one for each batch."
        if not self.opening_batches and self.policy.needs_every_arm:
            yield "design.opening_batches", "can be 0 only for a custom policy, or one with a prior."
        elif (
            self.batch_size and self.sizes[0] * self.opening_batches < context.arm_count and self.policy.needs_every_arm
        ):
            yield "design.batch_size", "the opening batches must have room for every arm. Raise design.opening_batches."
        is_adjusted = outcome.covariates and outcome.contrast == (0, 1, *[0] * len(outcome.covariates))
        if outcome.measure not in ("difference", "influence") and not is_adjusted:
            yield "outcome.measure", "a bandit's policy follows the arms' means, so its effect is their difference."
        if context.test.null_coefficients:
            yield "test.null_coefficients", "is not for bandits. Use test.null_means."
        if not self.policy.is_known and not method.closed_form:
            yield "design.policy", f"{context.test.method} needs the policy. Give it, or use test.method: bols."
        allows_stopping = method.bandit_test is None or method.bandit_test.allows_stopping
        if self.stop_when_best and not (allows_stopping and self.policy.is_known):
            yield "design.stop_when_best", "needs a known policy, and a test.method other than aw-aipw."
        yield from self.policy.problems(context, stops=self.stop_when_best is not None)

"""The `design` section of a batched bandit."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field

from seqinfer import limits
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.policy import Policy, Unknown, policy_of
from seqinfer.spec.design import Context, DesignSection, Problems
from seqinfer.spec.fields import Probability, Size, Sizes, Whole
from seqinfer.spec.sections import TestSettings


class BatchedBandit(DesignSection):
    """Batches whose allocation follows the results so far."""

    type: Literal["batched-bandit"]
    batches: Annotated[int, Field(ge=1, le=limits.BATCHES), Whole] | None = None
    batch_size: Sizes = Field(description="One size, or one per batch.")
    policy: Annotated[Policy, BeforeValidator(policy_of)] = Unknown.model_construct(rule="unknown")
    assignment: Literal["random", "rounded"] = "random"
    opening_batches: Size = Field(default=1, description="Batches with equal allocation before the policy starts.")
    stop_when_best: Probability | None = Field(
        default=None, description="Stop once an arm is best with this probability."
    )

    traits: ClassVar[tuple[str, ...]] = ("a policy",)
    least_arms: ClassVar[int] = 2
    solved_keys: ClassVar[dict[str, object]] = {"batch_size": 1000}

    @property
    def sizes(self) -> tuple[int, ...]:
        return self.batch_size * (self.batches or 1) if len(self.batch_size) == 1 else self.batch_size

    @property
    def assumed_sd(self) -> tuple[float, ...] | str | None:
        return self.policy.sd

    def bandit(self, arms: int) -> Bandit:
        """The design as the engine runs it."""
        return Bandit(arms, self.sizes, self.policy, self.assignment, self.opening_batches, self.stop_when_best)

    def default_method(self, test: TestSettings) -> str:
        return "weighted-power" if self.policy.is_known else "bols"

    def with_defaults(self, context: Context) -> Self:
        listed = len(self.batch_size) if len(self.batch_size) > 1 else None
        section = self.filled(batches=listed)
        # A list of equal sizes means the same as one size, and must have the same hash.
        all_alike = len(set(self.batch_size)) == 1 and listed == section.batches
        sizes = self.batch_size[:1] if all_alike else self.batch_size
        policy = self.policy.with_defaults(context, stops=self.stop_when_best is not None)
        return section.model_copy(update={"policy": policy, "batch_size": sizes})

    def problems(self, context: Context) -> Problems:
        method = context.test.kind
        if self.batches != len(self.sizes):
            yield "design.batches", "give the number of batches, and one batch_size or one for each batch."
        if self.sizes[0] * self.opening_batches < context.arm_count:
            yield "design.batch_size", "the opening batches must have room for every arm. Raise design.opening_batches."
        if context.outcome.measure not in ("difference", "influence"):
            yield "outcome.measure", "a bandit's policy follows the arms' means, so its effect is their difference."
        if not self.policy.is_known and not method.closed_form:
            yield "design.policy", f"{context.test.method} needs the policy. Give it, or use test.method: bols."
        allows_stopping = method.bandit_test is None or method.bandit_test.allows_stopping
        if self.stop_when_best and not (allows_stopping and self.policy.is_known):
            yield "design.stop_when_best", "needs a known policy, and a test.method other than aw-aipw."
        yield from self.policy.problems(context, stops=self.stop_when_best is not None)

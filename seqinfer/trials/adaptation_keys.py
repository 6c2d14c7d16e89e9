"""`design.adaptation`: how sizes would change and arms be dropped, for power and simulation.

The analysis holds its level whatever was really done, and takes no notice of this.
"""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field

from seqinfer.spec.design import Problems
from seqinfer.spec.fields import Number, Probability, Section, Share, Size, listed

Combination = Literal["inverse-normal", "fisher"]
# Fisher's bounds are solved on a grid whose error grows with the looks. rpact stops at 6.
_MOST_FISHER_LOOKS = 10


class Adaptation(Section):
    conditional_power: Probability | None = Field(
        default=None, description="After each look, enlarge the rest of the trial to have this at the observed effect."
    )
    most: Annotated[Number, Field(ge=1, le=100)] | None = Field(
        default=None, description="No stage grows past this multiple of its plan. Default: 3."
    )
    promising: Share | None = Field(
        default=None, description="Enlarge only if the conditional power as planned is this or more. Default: 0.3."
    )
    keep: Annotated[tuple[Size, ...], BeforeValidator(listed)] | None = Field(
        default=None, description="multi-arm: how many of the best arms go on after each look."
    )

    def with_defaults(self) -> Self:
        return self.filled(most=3.0, promising=0.3) if self.conditional_power else self

    def problems(self, looks: int, arms: int) -> Problems:
        if not self.conditional_power and (self.most or self.promising is not None):
            yield "design.adaptation.conditional_power", "is required with most or promising. Add it, such as 0.9."
        if self.keep and (arms < 3 or len(self.keep) >= looks):
            yield "design.adaptation.keep", "needs several arms, and at most one number for each look but the last."

    def kept_after(self, look: int) -> int | None:
        """The most arms that go on after a look, counted from 0."""
        return self.keep[min(look, len(self.keep) - 1)] if self.keep else None

    @property
    def description(self) -> str:
        parts = []
        if self.keep:
            parts.append(f"the best {', then '.join(map(str, self.keep))} of the arms going on")
        if self.conditional_power:
            parts.append(
                f"stages enlarged up to {self.most:g} times for conditional power {self.conditional_power:g} where it "
                f"is {self.promising:g} or more"
            )
        return " and ".join(parts)


def fisher_problems(looks: int, has_family: bool) -> Problems:
    if has_family:
        yield "design.boundary.family", "Fisher's test has equal local levels at all looks. Leave this out."
    if looks > _MOST_FISHER_LOOKS:
        yield "design.combination", f"fisher takes up to {_MOST_FISHER_LOOKS} looks. Use inverse-normal."

"""The `design` section of a trial with no stopping rule."""

from typing import ClassVar, Literal

from pydantic import Field

from seqinfer.spec.design import Context, Problems
from seqinfer.spec.fields import Allocation, Size
from seqinfer.spec.sections import TestSettings
from seqinfer.trials.section import CheckEvery, Cutoffs, Margin, StoppingSection


class Anytime(StoppingSection):
    """No rule: the test holds however often it is looked at, and whenever the trial stops."""

    type: Literal["anytime"]
    max_n: Size | None = Field(default=None, description="The size at which it would be given up. It binds nothing.")
    check_every: CheckEvery = None
    allocation: Allocation = Field(default=0.5, description="Share on treatment, or neyman.")
    cutoffs: Cutoffs = None
    margin: Margin = None

    traits: ClassVar[tuple[str, ...]] = ("no rule",)

    @property
    def takes_any_looks(self) -> bool:
        return True

    def default_method(self, test: TestSettings) -> str:
        return "always-valid"

    def problems(self, context: Context) -> Problems:
        yield from super().problems(context)
        if context.test.method != "always-valid":
            yield "test.method", "an anytime design has the always-valid test. Leave this out, and use test.weight."

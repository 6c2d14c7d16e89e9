"""What the `design` section of every type of design has in common. Each type's own keys are in its module."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

from seqinfer import limits
from seqinfer.spec.code import PolicyCode
from seqinfer.spec.fields import Section
from seqinfer.spec.sections import Outcome, Target, TestSettings

#: Each fault of a design file: the key, and what is wrong with it.
Problems = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class Context:
    """The rest of the design file, as far as a design's defaults and rules depend on it."""

    outcome: Outcome
    test: TestSettings
    arm_count: int
    margin: float
    plan: Target | None = None
    #: Whether the data name a reward besides the outcome; and whether their stages are cut from times.
    has_reward: bool = False
    has_period: bool = False


class DesignSection(Section):
    type: str

    #: What a test may ask of it in `Method.needs`: "a stopping rule", "planned looks", "lines", "a shared control",
    #: "no rule" or "a policy".
    traits: ClassVar[tuple[str, ...]] = ()
    #: The arms that it has if `data.arms` lists none, and the most that it can have.
    least_arms: ClassVar[int] = 1
    most_arms: ClassVar[int] = limits.ARMS
    #: Keys that `plan` solves for, and that may then be left out, each with a value to start from.
    solved_keys: ClassVar[dict[str, object]] = {}

    def with_defaults(self, context: Context) -> Self:
        """The section with every default filled in. Filling twice must change nothing, which lock files rely on."""
        return self

    def problems(self, context: Context) -> Problems:
        """The rules among its keys that are broken."""
        return iter(())

    def problems_in_a_graph(self, test: TestSettings) -> Problems:
        """Why it cannot be one of several hypotheses that share alpha."""
        yield "design.type", f"a {self.type} design cannot share alpha with other hypotheses. Use group-sequential."

    def with_code(self, code: PolicyCode) -> Self | None:
        """The section with the user's own function as its policy; None if it takes none."""
        return None

    def at_level(self, alpha: float) -> Self:
        """The section for a test at another level."""
        return self

    def default_method(self, test: TestSettings) -> str:
        """The test that `method: auto` stands for."""
        return "weighted-power" if test.weight or test.null_vector else "stagewise"

    def default_alpha(self, test: TestSettings) -> float | None:
        """The level that the design itself implies for the test, if any."""
        return None

    def effects(self) -> Iterator[tuple[str, float]]:
        """Its keys that hold effects, other than the margin, to be checked against the outcome."""
        return iter(())

    @property
    def stated_margin(self) -> float | None:
        return getattr(self, "margin", None)

    @property
    def variant(self) -> str | None:
        """A name in `catalogue.VARIANTS`, if the keys make this another design than its type's usual one."""
        return None

    @property
    def takes_any_looks(self) -> bool:
        """Whether the looks are whatever the data hold, so that a file may have one that adds nothing."""
        return False

    @property
    def upper_share(self) -> float:
        """The share of a two-sided test's alpha that goes to effects above the null."""
        return 0.5

    @property
    def planned_sizes(self) -> tuple[int, ...]:
        """The cumulative size at each look, if the section lists them."""
        return ()

    @property
    def assumed_sd(self) -> tuple[float, ...] | str | None:
        """The outcome sd that the design's own rule used, if it has one."""
        return None


def per_arm(key: str, values: object, arm_count: int) -> Problems:
    """The fault of a list that has neither one value nor one for each arm."""
    if isinstance(values, tuple) and len(values) not in (1, arm_count):
        yield key, f"has {len(values)} values for {arm_count} arm(s) in data.arms. Give one, or one per arm."

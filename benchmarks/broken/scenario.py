"""A kind of simulated trial, with the design file that its analyst would write."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from benchmarks.common import Design

Simulator = Callable[[np.random.Generator], pd.DataFrame]


@dataclass(frozen=True)
class Scenario:
    name: str
    design: Design
    simulate: Simulator
    #: The true effect, where it is not the null.
    truth: float | None = None
    #: For a row that has both size and coverage: an effect, and the same trials with that effect.
    at_effect: tuple[float, Simulator] | None = None

    @property
    def with_effect(self) -> "Scenario":
        assert self.at_effect is not None
        return replace(self, name=f"{self.name}, with an effect", truth=self.at_effect[0], simulate=self.at_effect[1])

"""A spending function up to `max_n`, at whatever looks happen (Lan and DeMets, 1983)."""

from dataclasses import replace

import numpy as np

from seqinfer import limits
from seqinfer.data.increments import check_rising_stages
from seqinfer.data.tables import Survival, Table, TrialData, Units
from seqinfer.design import Environment, Planned
from seqinfer.errors import DataError, DesignError
from seqinfer.numerics import Array
from seqinfer.outcomes.path import Path
from seqinfer.trials.group_sequential import GroupSequentialDesign
from seqinfer.trials.replay import Bounds


class AnyLooksDesign(GroupSequentialDesign):
    """Until there are data, it is the design with a few equal looks that its section supposes."""

    look_limit = limits.UNPLANNED_LOOKS

    @property
    def _planned_sizes(self) -> Array:
        return np.array(self.section.sizes, float)

    def before_data(self, variances: Array) -> Planned:
        planned = super().before_data(variances)
        supposed = f"The design has no fixed looks, so these figures are for {len(self.section.sizes)} equal ones."
        return replace(planned, warnings=(*planned.warnings, supposed))

    def stretched_keys(self, factor: float, variance: float) -> dict[str, object]:
        keys = super().stretched_keys(factor, variance)
        looks = keys.pop("looks")
        assert isinstance(looks, list)
        return keys | {"max_n": looks[-1]}

    def simulate(self, environment: Environment, rng: np.random.Generator) -> Units | Survival:
        table = self.as_design(_Supposed).simulate(environment, rng)
        if isinstance(table, Survival):
            raise DesignError("design.max_n", "survival is simulated for looks at event counts. Give design.looks.")
        return replace(table, stage=np.searchsorted(self.planned_ends, np.arange(len(table.arm)), "right"))

    def _check_stages(self, data: TrialData) -> None:
        check_rising_stages(data.table, self.data_settings.cumulative)

    def _look_positions(self, table: Table) -> Array:
        if isinstance(table, Survival) and not self.section.cutoffs:
            raise DataError("does not show when the looks were taken. List their dates under design.cutoffs.")
        if isinstance(table, Units) and table.stage is None:
            raise DataError(
                "does not show when the looks were taken. Name a column that does, such as the day, under "
                "data.columns.stage; or use design.type: anytime."
            )
        return super()._look_positions(table)

    def _until_stop(self, seen: Path) -> tuple[Path, Array, Bounds]:
        if seen.size is None and not self.section.max_information:
            raise DataError("gives no sizes to set against design.max_n. Add a column n, or events for survival.")
        return super()._until_stop(seen)

    def _shortfall(self, fraction: float) -> float | None:
        return None

    def _if_last(self, look: int) -> list[str]:
        if self.is_running or self.section.final_look:
            return []
        return [f"If look {look + 1} was declared the last, blind to the outcomes, set design.final_look: {look + 1}."]

    def _if_resized(self, path: Path) -> list[str]:
        return []

    def _if_filling(self, path: Path, left_out: tuple[int, str] | None) -> list[str]:
        return []

    def _deviations(self, path: Path) -> list[str]:
        return []


class _Supposed(AnyLooksDesign):
    """For simulation: the looks fall as supposed."""

    def simulate(self, environment: Environment, rng: np.random.Generator) -> Units | Survival:
        return GroupSequentialDesign.simulate(self, environment, rng)

    def _look_positions(self, table: Table) -> Array:
        return GroupSequentialDesign._look_positions(self, table)

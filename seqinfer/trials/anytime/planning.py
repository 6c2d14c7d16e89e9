"""An anytime design before there are data: its mixture, its power and its size."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from seqinfer import result
from seqinfer.design import Goal, Planned, Sized
from seqinfer.errors import DesignError
from seqinfer.inference.confidence_sequence import THINNING_ERROR, Crossing, MixtureTest
from seqinfer.inference.methods import WEIGHT_WIDTH, weighted_ordering
from seqinfer.inference.power import EXACT_ERROR, Curves
from seqinfer.numerics import Array, normal_cutoff, solve
from seqinfer.outcomes.assumptions import fixed_size
from seqinfer.sections import rounding
from seqinfer.sections.power import power_section
from seqinfer.trials.anytime.keys import Anytime
from seqinfer.trials.fixed_shares import FixedShares, block_size
from seqinfer.trials.sizing import checked_size, whole_sizes

#: With no max_n, the default weight suits a trial of this size, and `calibrate` and `simulate` go this far.
USUAL_SIZE = 10_000
# Lines with no stage are looked at from this size on, each time that they have grown by this factor. Looking after
# every line would add under a point of power.
_FIRST_LOOK, _GROWTH = 20, 1.02


class AnytimePlan(FixedShares):
    section_type = Anytime
    section: Anytime

    @property
    def horizon(self) -> int:
        return self.section.max_n or USUAL_SIZE

    @cached_property
    def _weight_sd(self) -> float | None:
        """That of a weight which the design does not state: the planned effect, if it has one."""
        return abs(self.estimand.to_drift(self.target.effect) - self.hypothesis().null) if self.target else None

    @cached_property
    def mixture(self) -> MixtureTest:
        weight = weighted_ordering(self.test, self.estimand, (self._weight_sd or 1.0) / WEIGHT_WIDTH)
        return MixtureTest(weight, self.test.side, self.test.level)

    def in_weights_units(self, information: Array, sizes: Array | None) -> Array:
        """The information as the mixture sees it. The last resort is a weight in standard errors at the horizon."""
        if self.test.weight or self._weight_sd:
            return information
        if sizes is None:
            raise DesignError("test.weight", "is required where the data give no sizes. Add it, as in {sd: 0.1}.")
        return WEIGHT_WIDTH**2 * sizes / self.horizon

    def describe(self) -> str:
        weight = self.test.weight
        sd = weight.sd if weight else self._weight_sd
        if weight and weight.effects:
            return f"anytime, with a mixture of {len(weight.effects)} effect{'s' * (len(weight.effects) > 1)}"
        if sd:
            return f"anytime, with a normal mixture of sd {sd:.4g}{' in logs' * self.estimand.is_ratio}"
        return f"anytime, with a normal mixture that suits a size of {self.horizon:,}"

    def look_sizes(self, last: float) -> Array:
        """The sizes at which data with no stages are looked at, up to and with `last`."""
        if self.section.check_every:
            sizes = np.arange(self.section.check_every, last, self.section.check_every)
        else:
            looks = np.arange(max(math.log(last / _FIRST_LOOK, _GROWTH), 0))
            sizes = np.unique(np.floor(_FIRST_LOOK * _GROWTH**looks))
        return np.append(sizes[sizes < last], last)

    def crossing(self, information: Array, sizes: Array | None, start: tuple[float, float] = (0.0, 0.0)) -> Crossing:
        """The test at these looks, for a trial whose score about the null, and information, are now `start`."""
        sd = np.sqrt(information)
        lower, upper = self.mixture.bounds(self.in_weights_units(information, sizes))
        return Crossing.of(information - start[1], lower * sd - start[0], upper * sd - start[0])

    def power_at(self, information: Array, sizes: Array | None) -> result.Power:
        """The chance of a rejection by the last of these looks, beside that of the best test of so much information."""
        hypothesis = self.hypothesis()
        most = float(information.max())
        grid = self.power_grid(hypothesis, 1.25 * most**-0.5)
        gaps = np.array(grid.drifts) - hypothesis.null
        if not len(gaps):
            return result.Power()
        crossing = self.crossing(information, sizes)
        mean = np.abs(gaps) * math.sqrt(most)
        two_sided = special.ndtr(mean - hypothesis.cutoff) + special.ndtr(-mean - hypothesis.cutoff)
        curves = Curves(
            test=np.array([crossing.chance(gap) for gap in gaps.tolist()]),
            envelope=special.ndtr(mean - normal_cutoff(hypothesis.alpha)),
            error=EXACT_ERROR if crossing.is_exact else THINNING_ERROR,
            two_sided_envelope=None if hypothesis.side else two_sided,
        )
        rule = "This is by the last look. The envelopes are those of a trial that looks only then."
        return replace(power_section(grid.shown, curves), rule=rule)

    def _up_to(self, size: float, variance: float) -> Crossing:
        sizes = self.look_sizes(size)
        return self.crossing(sizes / variance, sizes)

    def before_data(self, variances: Array) -> Planned:
        variance = float(self.unit_variance(variances))
        sizes = self.look_sizes(self.horizon)
        crossing = self._up_to(self.horizon, variance)
        power = self.power_at(sizes / variance, sizes)
        gaps = [self.estimand.to_drift(effect) - self.hypothesis().null for effect in power.effects]
        null, *expected = (rounding.significant(variance * crossing.expected_information(gap), 2) for gap in (0, *gaps))
        no_end = f"The design has no max_n, so these figures are for a trial that gives up at {USUAL_SIZE:,}."
        return Planned(
            critical_values=result.CriticalValues(value=rounding.significant(-math.log(self.test.level), 7)),
            power=replace(power, expected_n=tuple(expected)),
            expected_n_under_null=null,
            design=self.before_any_look(),
            calibration=result.Calibration(method="exact"),
            warnings=(no_end,) * (not self.section.max_n),
        )

    def sized(self, goal: Goal) -> Sized:
        """The size by which the test has rejected with this chance."""
        hypothesis = self.hypothesis()
        gap = goal.drift - hypothesis.null
        level = hypothesis.alpha / hypothesis.sides
        fixed = fixed_size(self.estimand, self.assumptions, self.shares, hypothesis.null, goal.drift, level, goal.power)
        fixed = max(checked_size(fixed), 1.0)
        variance = fixed * (gap / (normal_cutoff(level) + normal_cutoff(1 - goal.power))) ** 2
        log_inflation = solve(
            lambda each: self._up_to(fixed * math.exp(each), variance).chance(gap) - goal.power,
            0.5,
            0.2,
            tolerance=1e-3,
            low=-1,
            high=6,
        )
        if not math.isfinite(log_inflation):
            raise DesignError("test.weight", "is too far from plan.effect for any size to give this power. Change it.")
        size = fixed * math.exp(log_inflation)
        crossing = self._up_to(size, variance)
        null, alternative = (
            rounding.significant(variance * crossing.expected_information(each), 2) for each in (0, gap)
        )
        figures = result.Sizing(
            power=goal.power,
            power_error=THINNING_ERROR,
            max_n=rounding.significant(size, 3),
            fixed_n=rounding.significant(fixed, 8),
            inflation=rounding.significant(size / fixed, 3),
            expected_n=result.ExpectedSizes(null=null, alternative=alternative),
            design=self.before_any_look(),
        )
        return Sized(figures, {"max_n": whole_sizes(np.array([figures.max_n]), block_size(self.shares))[0]})

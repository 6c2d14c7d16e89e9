"""A batched bandit as a whole design: its analysis, its figures before there are data, and its simulation."""

from copy import copy
from dataclasses import replace

import numpy as np

from seqinfer import limits, result
from seqinfer.bandits import protocol, sizing
from seqinfer.bandits.bandit_trial import BanditTrial, test_type
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.limit_test import LimitTest
from seqinfer.bandits.methods.base import NullFigures
from seqinfer.bandits.section import BatchedBandit
from seqinfer.bandits.tally import Tally
from seqinfer.bandits.watching import adjusted
from seqinfer.data.tables import TrialData, Units
from seqinfer.design import Design, Environment, Goal, Options, Planned, Sized, Trial
from seqinfer.errors import DesignError
from seqinfer.numerics import Array

_NO_POWER = "Among three or more arms, power is computed only for the two-sided test of no difference. Use simulate."


class BanditDesign(Design):
    section_type = BatchedBandit
    section: BatchedBandit

    @property
    def _bandit(self) -> Bandit:
        bandit = self.section.bandit(self.estimand.arm_count)
        return replace(bandit, allows_shortcuts=self.calibration.shortcuts is not False)

    @property
    def planned_ends(self) -> Array | None:
        return None if self.section.batch_size is None else np.cumsum(self.section.sizes)

    def check_complete(self) -> None:
        if not self.section.policy.ignores_level:
            self.section.policy.shares_of_batch(Tally(*np.ones((2, self.estimand.arm_count, 1))), None, 1)

    def describe(self) -> str:
        policy = self.section.policy
        sizes = sorted(set(self.section.batch_size or ()))
        size = " to ".join(f"{each:,}" for each in sizes[:1] + sizes[1:][-1:]) or "any size"
        text = f"{self.section.batches} batches of {size}, {self.estimand.arm_count} arms, {policy.rule} policy"
        if policy.floor:
            text += f" with floor {policy.floor:g} ({policy.floor_rule})"
        if delay := self.section.delay:
            text += f", which lags by {delay} batch{'es' * (delay > 1)}"
        if reward := self.data_settings.columns.reward:
            text += f", following {reward}"
        if self.section.stop_when_best:
            text += f", stopping once an arm is best with probability {self.section.stop_when_best:g}"
        return text

    def replay(self, data: TrialData, options: Options) -> Trial:
        design = self if self.section.batch_size else self._with_sizes_of(data)
        if isinstance(data.table, Units) and data.table.covariates is not None:
            # What is left of an outcome once it is adjusted is a measurement, whatever it was.
            data = replace(data, table=adjusted(data.table))
            design = copy(design)
            design.estimand = replace(
                self.estimand, outcome=self.estimand.outcome.model_copy(update={"type": "continuous"})
            )
        seed = self.calibration.seed
        replay = protocol.replay(design._bandit, data, self.data_settings, seed, running=self.is_running)
        return BanditTrial.of(design, replay, data, options)

    def _with_sizes_of(self, data: TrialData) -> "BanditDesign":
        """Batches that are cut by the clock have the sizes that they came to, and later ones the median of those."""
        if not isinstance(data.table, Units) or data.table.stage is None:
            raise DesignError("design.batch_size", "is required, unless data.period cuts rows by a column of times.")
        sizes = np.bincount(data.table.stage).tolist()
        usual = round(float(np.median(sizes)))
        if self.is_running and len(sizes) > 1:
            # The last may still be filling.
            sizes[-1] = max(sizes[-1], usual)
        batches = self.section.batches or 1
        sized = copy(self)
        sized.section = self.section.model_copy(update={"batch_size": tuple([*sizes, *[usual] * batches][:batches])})
        return sized

    def before_data(self, variances: Array) -> Planned:
        if not self.section.policy.is_known:
            raise DesignError("design.policy", "power depends on the policy. Give it.")
        level = self.power.control_mean or self.estimand.outcome.distribution.default_mean
        limit = LimitTest.of(self, self._bandit, variances, estimated=False, level=level)
        hypothesis = self.hypothesis()
        has_power = self.test.null_vector or self.estimand.arm_count == 2 or not (hypothesis.side or hypothesis.null)
        if self.test.null_vector:
            figures = NullFigures(*limit.point_null().power(surface=True))
        else:
            figures = test_type(self.test.method).planned(limit, hypothesis) if has_power else NullFigures()

        def expected_size(effect: result.Point) -> float:
            last_arm = np.eye(self.estimand.arm_count)[-1]
            return limit.expected_size(np.array(effect) if isinstance(effect, tuple) else effect * last_arm)

        return Planned(
            critical_values=figures.critical_values,
            power=replace(figures.power, expected_n=tuple(map(expected_size, figures.power.effects))),
            expected_n_under_null=expected_size(self.test.null_vector or hypothesis.null),
            design=result.Design(type=self.section.type, description=self.describe()),
            calibration=result.Calibration(
                method="monte-carlo", draws=self.calibration.draws, seed=self.calibration.seed
            ),
            warnings=() if has_power else (_NO_POWER,),
        )

    def sized(self, goal: Goal) -> Sized:
        def planned(sizes: tuple[int, ...], effects: list[float], variances: Array) -> Planned:
            resized = copy(self)
            resized.section = self.section.model_copy(update={"batch_size": sizes})
            resized.power = self.power.model_copy(update={"effects": tuple(effects)})
            return resized.before_data(variances)

        return sizing.sized(self, goal, planned)

    def simulate(self, environment: Environment, rng: np.random.Generator) -> Units:
        if not self.section.policy.is_known:
            raise DesignError("design.policy", "a bandit cannot be simulated without its policy. Give it.")
        bandit = self._bandit
        if bandit.policy.prior and bandit.policy.prior.a and not self.estimand.outcome.distribution.is_binary:
            raise DesignError(
                "data.columns.reward", "is simulated as the outcome itself, which this policy cannot follow."
            )
        limits.check_simulated_size(sum(bandit.sizes))
        batches: list[Units] = []

        def draw(counts: Array) -> tuple[Array, Array]:
            arm = rng.permutation(np.arange(bandit.arms).astype(np.int8).repeat(counts[:, 0].astype(int)))
            time = np.full(len(arm), len(batches) / max(len(bandit.sizes) - 1, 1))
            batches.append(environment.units(arm, time, rng))
            outcome = batches[-1].outcome
            return np.bincount(arm, outcome, bandit.arms)[:, None], np.bincount(arm, outcome**2, bandit.arms)[:, None]

        bandit.run(draw, 1, rng, exact=True)
        stage = np.arange(len(batches)).repeat(bandit.sizes[: len(batches)])
        return replace(batches[0].followed_by(*batches[1:]), stage=stage)

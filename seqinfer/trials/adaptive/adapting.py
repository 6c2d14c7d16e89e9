"""A stated rule for changing sizes and dropping arms, applied to many trials at once. Arrays are arms by trials."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from seqinfer.numerics import INF, Array
from seqinfer.trials.adaptation_keys import Adaptation
from seqinfer.trials.adaptive.combination import Combination


@dataclass(frozen=True)
class Adapting:
    combination: Combination
    keys: Adaptation
    #: Whether effects of either sign are sought.
    two_sided: bool = False

    def going_on(self, look: int, open_arms: Array, z: Array, totals: Array, estimates: Array) -> Array:
        """Which arms are in the next stage. `z` is that of this stage, and `totals` are each arm's own."""
        combination = self.combination
        going_on = open_arms & (combination.watched(z, totals, look) > combination.futility[look])
        kept = self.keys.kept_after(look)
        if kept is None:
            return going_on
        merit = np.where(going_on, np.abs(estimates) if self.two_sided else estimates, -INF)
        return going_on & (np.argsort(np.argsort(-merit, axis=0, kind="stable"), axis=0) < kept)

    def factor(self, look: int, going_on: Array, totals: Array, estimates: Array, information_left: Array) -> Array:
        """For each trial, the multiple of its plan that the next stage gets.

        It gives the best arm the stated conditional power at its observed effect, for the last bound, if all later
        stages grow alike. `information_left` is what they have as planned.
        """
        keys = self.keys
        if not keys.conditional_power:
            return np.ones(totals.shape[1])
        if self.two_sided:
            totals = np.abs(totals)
            estimates = np.abs(estimates)
        best = np.where(going_on, estimates, -INF).argmax(axis=0)[None]
        total, estimate = (np.take_along_axis(each, best, axis=0)[0] for each in (totals, estimates))
        mean = estimate * np.sqrt(information_left)
        needed = self.combination.needed(total, look)
        wanted = (np.maximum(needed + special.ndtri(keys.conditional_power), 0) / np.maximum(mean, 1e-9)) ** 2
        is_promising = (mean > 0) & (special.ndtr(mean - needed) >= (keys.promising or 0.0))
        return np.where(is_promising, np.clip(wanted, 1, keys.most), 1.0)

"""What a policy gets to see of simulated outcomes, where that is late, or is not the outcome itself."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from seqinfer.bandits.tally import Tally


@dataclass(frozen=True)
class Feedback:
    """The policy sees slope x outcome + its arm's offset + noise, for each unit whose outcome is known."""

    slope: float = 1.0
    #: One for all arms, or one for each.
    offsets: tuple[float, ...] = (0.0,)
    #: The sd of the noise, and that of all that the policy sees of one unit.
    noise: float = 0.0
    sd: float = 0.0
    is_binary: bool = False
    #: Whether sums are kept from falling below 0, which the user's own policy may never have met.
    is_nonnegative: bool = False
    #: If set, what the policy sees is moved to have this mean over all units.
    level: float | None = None
    #: The share of a batch that is known at its end, at the end of the next, and so on. The rest never is.
    known: tuple[float, ...] = (1.0,)

    def for_outcomes(self, origin: float, unit: float = 1.0) -> "Feedback":
        """The same, for outcomes that are measured from `origin` in this unit."""
        offsets = tuple(offset + self.slope * origin for offset in self.offsets)
        return replace(self, slope=self.slope * unit, offsets=offsets)

    @property
    def alike(self) -> "Feedback":
        """The same, with one offset for all arms."""
        return replace(self, offsets=(float(np.mean(self.offsets)),))

    def in_unit(self, unit: float) -> "Feedback":
        """The same, for a policy that is given its rewards in this unit and cares only for their differences."""
        offsets = tuple((offset - self.offsets[0]) / unit for offset in self.offsets)
        return Feedback(self.slope / unit, offsets, self.noise / unit, self.sd / unit, known=self.known)


class Watcher:
    """The tally of one run as its policy sees it."""

    def __init__(self, empty: Tally, feedback: Feedback, delay: int, rng: np.random.Generator) -> None:
        self._feedback = feedback
        self._rng = rng
        #: The tally after each of the latest batches. The policy is given the oldest.
        self._tallies = deque([empty], maxlen=delay + 1)
        #: The part of each recent batch that is not yet known, the latest first.
        self._waiting: list[Tally] = []

    @property
    def seen(self) -> Tally:
        tally = self._tallies[0]
        feedback = self._feedback
        total = tally.total
        if feedback.level is not None:
            total = total + tally.count * (
                feedback.level - total.sum(axis=0) / np.maximum(tally.count.sum(axis=0), 1e-9)
            )
        total = np.maximum(total, 0) if feedback.is_nonnegative else total
        return replace(tally, total=np.clip(total, 0, tally.count) if feedback.is_binary else total)

    def add(self, batch: Tally) -> None:
        """The end of a batch with these outcomes."""
        known = self._feedback.known
        tally = self._tallies[-1]
        waiting = []
        for part, before, now in zip([self._rewards(batch), *self._waiting], (0.0, *known), known, strict=False):
            arrived = self._share_of(part, (now - before) / (1 - before) if before < 1 else 0.0)
            tally = tally.plus(arrived)
            waiting.append(part.plus(arrived, -1))
        self._waiting = waiting
        self._tallies.append(tally)

    def _rewards(self, batch: Tally) -> Tally:
        feedback = self._feedback
        count = batch.count
        total = feedback.slope * batch.total + count * np.array(feedback.offsets)[:, None]
        if feedback.noise:
            total = total + feedback.noise * np.sqrt(count) * self._rng.standard_normal(count.shape)
        if batch.squares is None:
            return Tally(count, total)
        within = feedback.slope**2 * batch.within + feedback.noise**2 * np.maximum(count - 1, 0)
        return Tally(count, total, total**2 / np.maximum(count, 1e-300) + within)

    def _share_of(self, part: Tally, share: float) -> Tally:
        """That share of its units, drawn at random."""
        total = share * part.total
        if 0 < share < 1:
            spread = self._feedback.sd * np.sqrt(np.maximum(part.count, 0) * share * (1 - share))
            total = total + spread * self._rng.standard_normal(total.shape)
        if part.squares is None:
            return Tally(share * part.count, total)
        between = (total**2 - (share * part.total) ** 2) / np.maximum(share * part.count, 1e-300)
        return Tally(share * part.count, total, share * part.squares + between)

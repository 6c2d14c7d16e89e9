"""Replaying a bandit's design over a log: where it ends, and whether the policy could have made its allocations."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from seqinfer import limits
from seqinfer.bandits.allocation_fit import NOISE_LEVEL, Decision, misfit_note
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.suggestions import suggestion
from seqinfer.bandits.tally import Tally
from seqinfer.bandits.watching import watched
from seqinfer.data.increments import check_increments
from seqinfer.data.tables import Groups, TrialData, Units
from seqinfer.design import NEARLY_COMPLETE
from seqinfer.errors import DataError
from seqinfer.numerics import Array
from seqinfer.outcomes.moments import group
from seqinfer.result import Status
from seqinfer.spec.sections import Data

_THINNED = (
    "The likely cause is data.missing: drop, which hides lines whose rewards the policy saw. A missing covariate needs "
    "no dropping. For a missing outcome, --allow-deviations gives a test that needs no policy."
)


@dataclass(frozen=True)
class BanditReplay:
    """A bandit's batches up to where its design ends."""

    status: Status
    #: Whether the batches reach the design's end, which a mismatch leaves open.
    reaches_end: bool
    #: The design with the batch sizes that were really used.
    bandit: Bandit
    groups: Groups
    #: Every batch in the file.
    everything: Groups
    units: Units | None
    #: Batches by arms: the policy's shares, or None if the policy is unknown.
    shares: Array | None
    deviations: list[str] = field(default_factory=list)
    #: The batches that are not still filling.
    whole: int = 0
    #: The policy's shares of the batch after those, if there is one.
    upcoming: Array | None = None
    #: Why a known policy cannot be run again on these outcomes, if it cannot.
    obstacle: str | None = None

    @property
    def can_rerun(self) -> bool:
        return self.shares is not None and self.obstacle is None

    @property
    def has_ended(self) -> bool:
        """Whether the log follows its design to the end."""
        return self.status in ("followed", "overrun")

    @property
    def could_stop_early(self) -> bool:
        return not self.reaches_end or bool(self.bandit.stop_when_best)

    @property
    def batch_ends(self) -> Array:
        """The units so far at the end of each batch."""
        return self.groups.count.sum(axis=1).cumsum().round().astype(int)


def _by_batch(data: TrialData, planned: Bandit, cumulative: bool | None) -> tuple[Groups, int]:
    """The data by batch, and how many batches are whole."""
    table = data.table
    planned_ends = np.cumsum(planned.sizes)
    if isinstance(table, Groups):
        check_increments(table, planned_ends, cumulative)
        return table, len(table.count)
    if not isinstance(table, Units):
        raise DataError("a bandit needs each arm's results in each batch. Use the rows or the groups layout.")
    ends = table.stage_ends()
    if ends is not None:
        return group(table, ends, planned.arms), len(ends)
    ends = table.kept_by(planned_ends[planned_ends <= table.enrolled])
    return group(table, np.unique([*ends, len(table.outcome)]), planned.arms), len(ends)


def replay(planned: Bandit, data: TrialData, settings: Data, seed: int, *, running: bool = False) -> BanditReplay:
    """The log up to where the design ends, and its status. `seed` is for the simulated check of the policy.

    If the trial is `running`, a last batch that is well short of its plan is still filling.
    """
    everything, whole = _by_batch(data, planned, settings.cumulative)
    sizes = everything.count.sum(axis=1).round().astype(int).tolist()
    if len(sizes) > 10 * limits.BATCHES:
        raise DataError(f"has {len(sizes):,} batches, past the limit. Check which column holds the batch.")
    used = min(len(sizes), len(planned.sizes))
    if running and len(sizes) == used and sizes[-1] < NEARLY_COMPLETE * planned.sizes[used - 1]:
        whole = min(whole, used - 1)
    bandit = replace(planned, sizes=(*sizes[:used], *planned.sizes[used:]))
    if data.dropped:
        # Units dropped at random undo the exact counts of rounded assignment.
        bandit = replace(bandit, assignment="random")
    units = data.table if isinstance(data.table, Units) else None
    seen = watched(bandit, everything, units, follows_outcome=not settings.columns.reward)
    bandit = replace(bandit, feedback=seen.feedback)
    decide = _Decider(seen.tallies)
    decisions = decide(bandit, min(used + 1, len(bandit.sizes))) if bandit.policy.is_known else []
    stop = _early_stop(bandit, decisions[: whole + 1], len(sizes))
    reaches_end = stop is not None or whole >= len(planned.sizes)
    used = used if stop is None else stop
    groups = everything.first(used)
    upcoming = decisions[whole].shares[:, 0] if whole < len(decisions) else None
    decisions = decisions[:used]

    labels = data.stages or tuple(str(batch + 1) for batch in range(used))
    deviations = [
        f"Batch {labels[batch]} had {sizes[batch]:,} units, not the planned {planned.sizes[batch]:,}."
        for batch in range(min(used, whole))
        if sizes[batch] != planned.sizes[batch]
    ]
    status: Status = "overrun" if used < len(sizes) else "followed"
    if not reaches_end:
        status = "unfinished"
    if fault := misfit_note(bandit, groups, decisions, settings.arms or (), labels, seed):
        status = "mismatch"

        def fits(other: Bandit) -> bool:
            return not misfit_note(other, groups, decide(other, used), settings.arms or (), labels, seed)

        is_thinned = data.dropped and units is not None and units.reward is not None
        cause = _THINNED if is_thinned else suggestion(bandit, groups.count, lambda other: decide(other, used), fits)
        deviations.insert(0, f"{fault} {cause}")
    return BanditReplay(
        status=status,
        reaches_end=reaches_end,
        bandit=bandit,
        groups=groups,
        everything=everything,
        units=units,
        shares=np.array([decision.shares[:, 0] for decision in decisions]) if decisions else None,
        deviations=deviations,
        whole=min(whole, used),
        upcoming=upcoming,
        obstacle=seen.obstacle,
    )


class _Decider:
    """What a policy would do before each batch of a log. Each tally's chances of being best are worked out once."""

    def __init__(self, tallies: list[Tally]) -> None:
        self._tallies = tallies
        self._chances: dict[int, Array] = {}

    def __call__(self, bandit: Bandit, batches: int) -> list[Decision]:
        wanted = sorted(
            {max(batch - bandit.delay, 0) for batch in range(bandit.equal_batches, batches)} - set(self._chances)
        )
        if bandit.needs_chances and wanted:
            # The tallies stand side by side, as so many trials would.
            figures = zip(*(vars(self._tallies[seen]).values() for seen in wanted), strict=True)
            chances = bandit.policy.chances(Tally(*map(np.hstack, figures)), exact=True)
            self._chances |= {seen: chances[:, place, None] for place, seen in enumerate(wanted)}
        return [self._before(bandit, batch) for batch in range(batches)]

    def _before(self, bandit: Bandit, batch: int) -> Decision:
        seen = max(batch - bandit.delay, 0)
        tally = self._tallies[seen]
        return Decision(tally, *bandit.decide(tally, batch, best=self._chances.get(seen)))


def _early_stop(bandit: Bandit, decisions: list[Decision], logged: int) -> int | None:
    """The number of batches after which the design stops early, if it does; `logged` are in the file.

    A policy that counts posterior draws stops a little sooner or later than the exact chances say. The log's own end
    stands if such a policy could have chosen it.
    """
    if not bandit.stop_when_best:
        return None
    lead = np.array([0.0 if each.best is None else min(float(each.best.max()), 1.0) for each in decisions])
    draws = bandit.policy.posterior_draws
    needed = math.ceil(bandit.stop_when_best * draws - 1e-9)
    # Binomial tails. A count of exactly `needed` may go either way, as the policy's own comparison has it.
    stop_chance = special.betainc(needed, draws - needed + 1, lead)
    go_on_chance = 1 - special.betainc(needed + 1, max(draws - needed, 1e-9), lead)
    if (go_on_chance[:logged] >= NOISE_LEVEL).all():
        return logged if logged < len(lead) and stop_chance[logged] >= NOISE_LEVEL else None
    return int(np.argmax(lead >= bandit.stop_when_best))

"""Replaying a bandit's policy over a log, to see whether it could have made those allocations."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from seqinfer import limits
from seqinfer.bandits import policy as policies
from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.policy import Tally
from seqinfer.data.tables import Groups, TrialData, Units
from seqinfer.errors import DataError
from seqinfer.numerics import Array, stream
from seqinfer.outcomes.moments import accumulate, group
from seqinfer.spec.designs import BatchedBandit
from seqinfer.spec.model import Spec
from seqinfer.trials.replay import Status, check_increments

LEVEL = 0.001
_DRAWS = 10_000
# A stop, or a failure to stop, is allowed if the noise of the policy's posterior draws gives it this often.
_STOP_LEVEL = 1e-4
# Propensities are often logged to two decimals.
_LOGGED_ROUNDING = 0.0051
_CHECK_STREAM = 9001
#: Before a batch: the tally, the policy's shares, and the chances of being best if it uses them.
Decision = tuple[Tally, Array, Array | None]


@dataclass(frozen=True)
class BanditReplay:
    """A bandit's batches up to where its design ends."""

    status: Status
    #: Whether the batches reach the design's end, which a mismatch leaves open.
    ended: bool
    #: The design with the batch sizes that were really used.
    bandit: Bandit
    groups: Groups
    #: Every batch in the file.
    everything: Groups
    units: Units | None
    #: Batches by arms: the policy's shares, or None if the policy is unknown.
    shares: Array | None
    deviations: list[str] = field(default_factory=list)

    @property
    def has_ended(self) -> bool:
        """Whether the log follows its design to the end."""
        return self.status in ("followed", "overrun")


def tally_of(totals: Groups, batch: int, centre: float = 0.0) -> Tally:
    """Cumulative figures as the tally of one trial, with outcomes measured from `centre`."""
    count = totals.count[batch, :, None]
    mean = totals.mean[batch, :, None] - centre
    return Tally(count, count * mean, totals.squares[batch, :, None] + count * mean**2)


def _by_batch(data: TrialData, design: BatchedBandit, spec: Spec) -> tuple[Groups, int]:
    """The data by batch, and how many batches are whole."""
    table = data.table
    arms = spec.arm_count
    if isinstance(table, Groups):
        check_increments(table, np.cumsum(design.sizes), spec)
        return table, len(table.count)
    if not isinstance(table, Units):
        raise DataError("a bandit needs each arm's results in each batch. Use the rows or the groups layout.")
    ends = table.stage_ends()
    if ends is not None:
        return group(table, ends, arms), len(ends)
    planned = np.cumsum(design.sizes)
    ends = table.kept_by(planned[planned <= table.enrolled])
    return group(table, np.unique([*ends, len(table.outcome)]), arms), len(ends)


def replay(design: BatchedBandit, spec: Spec, data: TrialData) -> BanditReplay:
    everything, whole = _by_batch(data, design, spec)
    if len(everything.count) > 10 * limits.BATCHES:
        raise DataError(f"has {len(everything.count):,} batches, past the limit. Check which column holds the batch.")
    planned = design.sizes
    used = min(len(everything.count), len(design.sizes))
    sizes = everything.count.sum(axis=1).round().astype(int).tolist()
    bandit = replace(Bandit.of(design, spec.arm_count), sizes=(*sizes[:used], *planned[used:]))
    if data.dropped:
        # Units dropped at random undo the exact counts of rounded assignment.
        bandit = replace(bandit, assignment="random")
    decisions = [] if design.policy.rule == "unknown" else _decisions(bandit, accumulate(everything), used)
    stop = _stop(bandit, decisions[: whole + 1], len(sizes))
    ended = stop is not None or whole >= len(planned)
    used = used if stop is None else stop
    groups = everything.first(used)
    decisions = decisions[:used]
    labels = data.stages or tuple(str(batch + 1) for batch in range(used))
    off = [batch for batch in range(min(used, whole)) if sizes[batch] != planned[batch]]
    deviations = [
        f"Batch {labels[batch]} had {sizes[batch]:,} units, not the planned {planned[batch]:,}." for batch in off
    ]
    fault = _mismatch(bandit, groups, decisions, spec, labels)
    status: Status = (
        "mismatch" if fault else "unfinished" if not ended else "overrun" if used < len(sizes) else "followed"
    )
    planned_shares = np.array([each[:, 0] for _, each, _ in decisions]) if decisions else None
    units = data.table if isinstance(data.table, Units) else None
    return BanditReplay(status, ended, bandit, groups, everything, units, planned_shares, fault + deviations)


def _decisions(bandit: Bandit, totals: Groups, used: int) -> list[Decision]:
    """What the policy would do before each batch in the log, and before the next if one is planned."""
    empty = Tally(*np.zeros((3, bandit.arms, 1)))
    tallies = [empty, *(tally_of(totals, batch) for batch in range(min(used, len(bandit.sizes) - 1)))]
    return [(tally, *bandit.decide(tally, batch, exact=True)) for batch, tally in enumerate(tallies)]


def _stop(bandit: Bandit, decisions: list[Decision], logged: int) -> int | None:
    """The number of batches after which the design stops early, if it does; `logged` are in the file.

    A policy that counts posterior draws stops a little sooner or later than the exact chances say. The log's own end
    stands if such a policy could have chosen it.
    """
    if not bandit.stop_when_best:
        return None
    lead = np.array([0.0 if best is None else float(best.max()) for _, _, best in decisions])
    draws = bandit.policy.posterior_draws
    needed = math.ceil(bandit.stop_when_best * draws - 1e-9)
    stop_chance = special.betainc(needed, draws - needed + 1, np.minimum(lead, 1.0))
    go_on_chance = 1 - special.betainc(needed + 1, max(draws - needed, 1e-9), np.minimum(lead, 1.0))
    if (go_on_chance[:logged] >= _STOP_LEVEL).all():
        return logged if logged < len(lead) and stop_chance[logged] >= _STOP_LEVEL else None
    return int(np.argmax(lead >= bandit.stop_when_best))


def _undetermined(bandit: Bandit, tally: Tally, batch: int) -> bool:
    """Whether policies of this kind differ in what they do here: with an untried arm, or with tied leaders."""
    if batch < bandit.opening:
        return False
    if tally.count.min() == 0 and bandit.policy.prior is None:
        return True
    return bandit.policy.rule in policies.FROM_INDEX and policies.leaders(bandit.policy, tally).sum() > 1


def _settled_arms(bandit: Bandit, best: Array | None) -> Array | float:
    """1 for the arms whose shares every policy of this kind agrees on, and 0 for the others.

    Top-two and exploration sampling share half the batch among the trailing arms. If the leader can win every
    posterior draw, each implementation has its own way to choose among them.
    """
    if best is None or bandit.policy.rule not in policies.NEED_TAILS or bandit.arms == 2:
        return 1.0
    sweep = float(best.max()) ** bandit.policy.posterior_draws
    return best == best.max() if sweep > _STOP_LEVEL else 1.0


def _misfit(bandit: Bandit, counts: Array, logged: Array | None, decision: Decision) -> Array:
    """How far each cell is from the policy, on a scale like chi-square with one degree of freedom."""
    _, shares, best = decision
    size = counts.sum(axis=0)
    noise = np.maximum(shares * (1 - shares), 1e-3) / bandit.policy.posterior_draws
    if bandit.assignment == "random":
        expected = np.maximum(size * shares, 1e-6)
        misfit = 2 * special.kl_div(counts, expected) / (1 + size / bandit.policy.posterior_draws)
    else:
        # Rounding moves an arm by less than one unit, except an arm that takes up all the others' remainders.
        slack = np.maximum(np.abs(counts - size * shares) - max(1, bandit.arms / 2), 0)
        misfit = slack**2 / (size**2 * noise + 0.05)
    if logged is not None:
        misfit = misfit + np.maximum(np.nan_to_num(np.abs(logged - shares)) - _LOGGED_ROUNDING, 0) ** 2 / noise
    return misfit * _settled_arms(bandit, best)


def _simulated_misfit(
    bandit: Bandit, batch: int, decision: Decision, logged: Array | None, draws: int, rng: np.random.Generator
) -> Array:
    (tally, shares, best) = decision
    policy = bandit.policy
    drawn = np.broadcast_to(shares, (bandit.arms, draws))
    if best is not None and policy.rule in policies.FROM_CHANCES:
        # Real policies estimate the chances of being best from a finite number of posterior draws.
        wins = rng.multinomial(policy.posterior_draws, best[:, 0] / best.sum() * (1 - 1e-12), draws).T
        drawn = policies.floored(
            policy, policies.unfloored(policy, tally, (wins + best) / (policy.posterior_draws + 1)), batch
        )
    noted = None if logged is None else np.where(np.isnan(logged), np.nan, drawn)
    return _misfit(bandit, bandit.assign(drawn, bandit.sizes[batch], rng), noted, decision)


def _mismatch(
    bandit: Bandit, groups: Groups, decisions: list[Decision], spec: Spec, labels: tuple[str, ...]
) -> list[str]:
    """Compare the total and the worst misfit with their laws under the policy, each at half the level."""
    checked = [batch for batch, (tally, _, _) in enumerate(decisions) if not _undetermined(bandit, tally, batch)]
    if not checked:
        return []
    logged = {batch: None if groups.propensity is None else groups.propensity[batch, :, None] for batch in checked}
    seen = np.hstack([_misfit(bandit, groups.count[b, :, None], logged[b], decisions[b]) for b in checked])
    rng = stream(spec.calibration.seed, _CHECK_STREAM)

    def as_bad(draws: int) -> int:
        """How many simulated logs fit as badly, by whichever of the two measures finds fewer."""
        total, worst = np.zeros((2, draws))
        for batch in checked:
            misfit = _simulated_misfit(bandit, batch, decisions[batch], logged[batch], draws, rng)
            total = total + misfit.sum(axis=0)
            worst = np.maximum(worst, misfit.max(axis=0))
        return int(min((total >= seen.sum() - 1e-9).sum(), (worst >= seen.max() - 1e-9).sum()))

    # A short run settles most logs: one that is out at this level is next to never matched 5 times in 200.
    if not seen.any() or as_bad(200) >= 5 or (as_bad(_DRAWS) + 1) / (_DRAWS + 1) > LEVEL / 2:
        return []
    arm, index = np.unravel_index(seen.argmax(), seen.shape)
    batch = checked[index]
    name = (spec.data.arms or ())[arm]
    share = float(decisions[batch][1][arm, 0])
    text = f"In batch {labels[batch]}, {name} got {groups.count[batch, arm]:,.0f} of {bandit.sizes[batch]:,} units"
    if groups.propensity is not None and not np.isnan(groups.propensity[batch, arm]):
        text += f" with logged propensity {groups.propensity[batch, arm]:.3g}"
    return [f"{text}, where the policy gives it a share of {share:.3g}. Check design.policy and design.assignment."]

"""The protocol check of a bandit: could its policy have made these allocations?"""

from typing import NamedTuple

import numpy as np
from scipy import special

from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.tally import Tally
from seqinfer.data.tables import Groups
from seqinfer.numerics import Array, stream

# The share of honest logs that are refused, and the simulated logs that fix it.
_LEVEL, _DRAWS = 0.001, 10_000
# A short run settles most logs: one that is out at that level is next to never matched this often in so many.
_QUICK_MATCHES, _QUICK_DRAWS = 5, 200
#: What the noise of a policy's posterior draws gives this often is allowed.
NOISE_LEVEL = 1e-4
# Propensities are often logged to two decimals.
_LOGGED_ROUNDING = 0.0051
_STREAM = 9001


class Decision(NamedTuple):
    """Before a batch: the tally, the policy's shares, and the chances of being best if it works them out."""

    tally: Tally
    shares: Array
    best: Array | None


def _undetermined(bandit: Bandit, tally: Tally, batch: int) -> bool:
    """Whether policies of this kind differ in what they do here: with an untried arm, or with tied leaders."""
    if batch < bandit.equal_batches:
        return False
    return bool(tally.count.min() == 0 and bandit.policy.needs_every_arm) or bandit.policy.is_tied(tally)


def _settled_arms(bandit: Bandit, best: Array | None) -> Array | float:
    """1 for the arms whose shares every policy of this kind agrees on, and 0 for the others.

    Top-two and exploration sampling share half the batch among the trailing arms. If the leader can win every
    posterior draw, each implementation has its own way to choose among them.
    """
    if best is None or not bandit.policy.needs_tails or bandit.arms == 2:
        return 1.0
    wins_every_draw = float(best.max()) ** bandit.policy.posterior_draws
    return best == best.max() if wins_every_draw > NOISE_LEVEL else 1.0


def _misfit(bandit: Bandit, counts: Array, logged: Array | None, decision: Decision) -> Array:
    """How far each cell is from the policy, on a scale like chi-square with one degree of freedom.

    The scale need not be exact, since the misfit is referred to its own simulated law.
    """
    shares = decision.shares
    size = counts.sum(axis=0)
    share_variance = np.maximum(shares * (1 - shares), 1e-3) / bandit.policy.posterior_draws
    if bandit.assignment == "random":
        # The Poisson deviance, less the extra spread that noisy shares give.
        expected = np.maximum(size * shares, 1e-6)
        misfit = 2 * special.kl_div(counts, expected) / (1 + size / bandit.policy.posterior_draws)
    else:
        # Rounding moves an arm by less than one unit, except an arm that takes up all the others' remainders.
        excess = np.maximum(np.abs(counts - size * shares) - max(1, bandit.arms / 2), 0)
        misfit = excess**2 / (size**2 * share_variance + 0.05)
    if logged is not None:
        excess = np.maximum(np.nan_to_num(np.abs(logged - shares)) - _LOGGED_ROUNDING, 0)
        misfit = misfit + excess**2 / share_variance
    return misfit * _settled_arms(bandit, decision.best)


def _simulated_misfit(
    bandit: Bandit, batch: int, decision: Decision, logged: Array | None, draws: int, rng: np.random.Generator
) -> Array:
    policy = bandit.policy
    best = decision.best
    shares = np.broadcast_to(decision.shares, (bandit.arms, draws))
    if best is not None and policy.uses_chances:
        # Real policies estimate the chances of being best from a finite number of posterior draws.
        wins = rng.multinomial(policy.posterior_draws, best[:, 0] / best.sum() * (1 - 1e-12), draws).T
        estimated = (wins + best) / (policy.posterior_draws + 1)
        shares = policy.floored(policy.shares(decision.tally, estimated), batch)
    elif not policy.ignores_level and batch >= bandit.equal_batches:
        # The user's own function may draw random numbers too.
        tally = decision.tally
        again = Tally(*(each.repeat(_QUICK_DRAWS, axis=1) for each in (tally.count, tally.total)))
        shares = bandit.decide(again, batch, best=best)[0][:, np.arange(draws) % _QUICK_DRAWS]
    as_logged = None if logged is None else np.where(np.isnan(logged), np.nan, shares)
    return _misfit(bandit, bandit.assign(shares, bandit.sizes[batch], rng), as_logged, decision)


def misfit_note(
    bandit: Bandit, groups: Groups, decisions: list[Decision], arms: tuple[str, ...], labels: tuple[str, ...], seed: int
) -> str | None:
    """The worst cell, if the log does not fit. The total and the worst misfit are each tested at half the level."""
    checked = [batch for batch, each in enumerate(decisions) if not _undetermined(bandit, each.tally, batch)]
    if not checked:
        return None
    logged = {batch: None if groups.propensity is None else groups.propensity[batch, :, None] for batch in checked}
    seen = np.hstack([_misfit(bandit, groups.count[b, :, None], logged[b], decisions[b]) for b in checked])
    rng = stream(seed, _STREAM)

    def as_bad(draws: int) -> int:
        """How many simulated logs fit as badly, by whichever of the two measures finds fewer."""
        total, worst = np.zeros((2, draws))
        for batch in checked:
            misfit = _simulated_misfit(bandit, batch, decisions[batch], logged[batch], draws, rng)
            total = total + misfit.sum(axis=0)
            worst = np.maximum(worst, misfit.max(axis=0))
        return int(min((total >= seen.sum() - 1e-9).sum(), (worst >= seen.max() - 1e-9).sum()))

    level = _LEVEL / 2
    if bandit.stop_when_best:
        # An odd batch can itself end the trial, so a short log gets only its part of the level.
        level = max(level * len(decisions) / len(bandit.sizes), 1 / _DRAWS)
    if not seen.any() or as_bad(_QUICK_DRAWS) >= _QUICK_MATCHES or (as_bad(_DRAWS) + 1) / (_DRAWS + 1) > level:
        return None
    arm, index = np.unravel_index(seen.argmax(), seen.shape)
    batch = checked[index]
    text = f"In batch {labels[batch]}, {arms[arm]} got {groups.count[batch, arm]:,.0f} of {bandit.sizes[batch]:,} units"
    if groups.propensity is not None and not np.isnan(groups.propensity[batch, arm]):
        text += f" with logged propensity {groups.propensity[batch, arm]:.3g}"
    share = float(decisions[batch].shares[arm, 0])
    return f"{text}, where the policy gives it a share of {share:.3g}. Check design.policy and design.assignment."

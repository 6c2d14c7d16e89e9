"""What the policy of a logged bandit saw, and the outcomes that are analysed, where the two differ."""

from dataclasses import dataclass, replace

import numpy as np

from seqinfer.bandits.engine import Bandit
from seqinfer.bandits.feedback import Feedback
from seqinfer.bandits.tally import Tally
from seqinfer.data.tables import Groups, Units
from seqinfer.errors import DataError
from seqinfer.numerics import Array
from seqinfer.outcomes.moments import accumulate
from seqinfer.outcomes.predictors import indicators, numeric

# Outcomes that are known early differ from the others if by this many standard errors, which is evident at 1%.
_EVIDENT_Z = 2.58
_TIED_TO_OUTCOME = "How soon an outcome was known depends on its value"


def adjusted(units: Units) -> Units:
    """The outcomes less what the covariates explain of them within arms. The policy still followed them whole."""
    columns = np.column_stack([numeric(units), indicators(units)])
    sizes = np.maximum(np.bincount(units.arm), 1)

    def within_arms(values: Array) -> Array:
        return values - (np.bincount(units.arm, values) / sizes)[units.arm]

    centred = np.column_stack([np.zeros(len(columns)), *map(within_arms, columns.T)])
    slopes, _, rank, _ = np.linalg.lstsq(centred, within_arms(units.outcome), rcond=None)
    outcome = units.outcome - (columns - columns.mean(axis=0)) @ slopes[1:]
    df = len(outcome) - len(sizes)
    if rank > df / 2:
        raise DataError(f"has too few lines for the {rank} coefficients of its covariates. Remove a covariate.")
    # Fitting shrinks the residuals' variance by 1 - rank / df, and the slopes' errors raise an effect's by as much.
    stretch = df / (df - rank)
    return replace(
        units,
        outcome=outcome + (stretch - 1) * within_arms(outcome),
        covariates=None,
        factors=(),
        reward=units.outcome if units.reward is None else units.reward,
    )


@dataclass(frozen=True)
class Watched:
    #: The policy's tally before the first batch and after each, but for `design.delay`.
    tallies: list[Tally]
    feedback: Feedback | None = None
    #: Why the policy cannot be run again on these outcomes, if it cannot.
    obstacle: str | None = None


def watched(bandit: Bandit, batches: Groups, units: Units | None, *, follows_outcome: bool) -> Watched:
    """`follows_outcome` says that any reward is the outcome itself, before it was adjusted."""
    empty = Tally(*np.zeros((3, bandit.arms, 1)))
    count = len(batches.count)
    if units is None or (units.reward is None and units.known_after is None):
        totals = accumulate(batches)
        values = batches.mean if units is None else units.outcome
        needs_floor = not bandit.policy.ignores_level and values.min() >= 0
        tallies = [empty, *(Tally.of(totals, batch) for batch in range(count))]
        return Watched(tallies, Feedback(is_binary=_is_binary(batches), is_nonnegative=True) if needs_floor else None)
    reward = units.outcome if units.reward is None else units.reward
    is_binary = bool(np.isin(reward, (0, 1)).all())
    if bandit.policy.prior and bandit.policy.prior.a and not is_binary:
        raise DataError(
            "a Beta-Bernoulli policy follows rewards of 0 and 1, and these are not. Check the reward column."
        )
    batch = np.arange(count).repeat(batches.count.sum(axis=1).round().astype(int))
    known = batch if units.known_after is None else np.minimum(units.known_after, count).astype(int)
    if (known < batch).any():
        raise DataError("has an outcome that is known before its own batch. Check the column known_after.")
    cell = known * bandit.arms + units.arm
    sums = [np.bincount(cell, each, (count + 1) * bandit.arms) for each in (np.ones(len(cell)), reward, reward**2)]
    so_far = np.reshape(sums, (3, count + 1, bandit.arms, 1)).cumsum(axis=1)
    feedback = replace(_of_reward(units, reward, bandit.arms, follows_outcome), is_binary=is_binary)
    feedback = replace(feedback, is_nonnegative=not bandit.policy.ignores_level and bool(reward.min() >= 0))
    return Watched(
        [empty, *(Tally(*so_far[:, each]) for each in range(count))],
        replace(feedback, known=_known_by_lag(known - batch, count - batch)),
        _TIED_TO_OUTCOME if _lag_follows(reward, known > batch, batch * bandit.arms + units.arm) else None,
    )


def _is_binary(batches: Groups) -> bool:
    """Only outcomes of 0 and 1 have these sums of squares."""
    return bool(np.allclose(batches.squares, batches.count * batches.mean * (1 - batches.mean)))


def _of_reward(units: Units, reward: Array, arms: int, follows_outcome: bool) -> Feedback:
    """The reward by least squares on the outcome, within arms."""
    sizes = np.bincount(units.arm, minlength=arms)
    outcome_means, reward_means = (
        np.where(sizes > 0, np.bincount(units.arm, each, arms) / np.maximum(sizes, 1), each.mean())
        for each in (units.outcome, reward)
    )
    outcome = units.outcome - outcome_means[units.arm]
    reward = reward - reward_means[units.arm]
    if follows_outcome:
        # The covariates' part owes nothing to the arm.
        return Feedback(noise=float((reward - outcome).std()), sd=float(reward.std()))
    slope = float(outcome @ reward / max(outcome @ outcome, 1e-300))
    offsets = tuple((reward_means - slope * outcome_means).tolist())
    return Feedback(slope, offsets, float((reward - slope * outcome).std()), float(reward.std()))


def _known_by_lag(lag: Array, batches_left: Array) -> tuple[float, ...]:
    """Kaplan and Meier's share that is known after each lag, since the trial's end hides the longer ones."""
    is_seen = lag < batches_left
    longest = int(lag[is_seen].max(initial=0)) + 1
    last_at_risk = np.minimum(np.minimum(lag, batches_left - 1), longest)
    at_risk = np.bincount(last_at_risk, minlength=longest + 1)[::-1].cumsum()[::-1][:longest]
    hazard = np.bincount(lag[is_seen], minlength=longest) / np.maximum(at_risk, 1)
    return tuple((1 - np.cumprod(1 - hazard)).round(3).tolist())


def _lag_follows(reward: Array, is_late: Array, cell: Array) -> bool:
    """Whether, within an arm and a batch, the rewards that came late differ from the others."""
    sizes = np.maximum(np.bincount(cell), 1)
    reward, late = (each - (np.bincount(cell, each) / sizes)[cell] for each in (reward, is_late.astype(float)))
    return bool(abs(reward @ late) > _EVIDENT_Z * np.sqrt(reward.var() * (late @ late)))

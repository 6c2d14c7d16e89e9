"""A log of very many batches as one of fewer and larger ones, for a randomization test that would take minutes."""

from dataclasses import replace

import numpy as np

from seqinfer.bandits.protocol import BanditReplay
from seqinfer.data.tables import Groups

# A batch this large shows a level of its own. In smaller ones a moving baseline is lost in the noise.
_FEWEST_FOR_A_LEVEL = 30


def merged(replay: BanditReplay) -> BanditReplay:
    """The batches between two of the simulated policy's updates as one.

    Each batch is first moved to the level of its group, so that the arms are still compared within batches.
    """
    bandit = replay.bandit.merged
    groups = replay.groups
    if bandit is replay.bandit or len(groups.count) < len(replay.bandit.sizes):
        return replay
    size = groups.count.sum(axis=1)
    total = (groups.count * groups.mean).sum(axis=1)
    group = np.searchsorted(np.cumsum(bandit.sizes), replay.batch_ends)
    starts = np.searchsorted(group, np.arange(len(bandit.sizes)))
    shift = (np.bincount(group, total) / bandit.sizes)[group] - total / size
    shift *= np.median(size) >= _FEWEST_FOR_A_LEVEL
    moved = groups.mean + shift[:, None]
    count = np.add.reduceat(groups.count, starts)
    mean = np.add.reduceat(groups.count * moved, starts) / np.maximum(count, 1)
    squares = np.add.reduceat(groups.squares + groups.count * (moved - mean[group]) ** 2, starts)
    units = replay.units
    if units is not None:
        units = units.first(int(replay.batch_ends[-1]))
        units = replace(units, outcome=units.outcome + shift.repeat(size.round().astype(int)))
    return replace(replay, bandit=bandit, groups=Groups(count, mean, squares, has_sds=groups.has_sds), units=units)

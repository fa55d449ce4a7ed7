"""How far a timer's law must be followed. The source's moves also end a spell, so a long tail need not be."""

import math

import numpy as np

from ....model.absorbing import Removing
from ....model.partition import Partition
from ....model.protocol import Lasts, Stage
from ....model.timers import Drawn, Timer

_MOST_SOLVED = 200_000  # states times solves; beyond that, the longest mean stay is not sought
_SLACK = 1.25  # with m for that stay, the chance of one beyond t is below 5 exp(-t / 1.25m)


def least_leaving(partition: Partition, stage: Stage) -> float:
    """A rate at which the source's moves end the stage or the spell, from any node. Only a general law needs it."""
    chain, inner = partition.chain, partition.inner
    is_abandoned, nothing, ones = stage.lasts is Lasts.WHILE_UNCHANGED, np.zeros(chain.size), np.ones(chain.size)
    at_once = float(inner.leak.min()) if is_abandoned else 0.0
    solves = 1 if is_abandoned else partition.count
    if not isinstance(stage.timer, Drawn) or partition.count == 1 or chain.size * solves > _MOST_SOLVED:
        return at_once
    if is_abandoned:
        stays = [Removing(inner, nothing, nothing > 0).right(ones)] if inner.rates.nnz else [1 / inner.leak]
    else:
        stays = [Removing(chain, nothing, partition.labels == value).right(ones) for value in range(partition.count)]
    return max(at_once, 1 / (_SLACK * float(np.max(stays))))


def reach(stage: Stage, leaving: float, cut: float) -> float:
    """Longer times of its timer matter to at most the share ``cut`` of the spells, which leave at this rate."""
    if stage.lasts is Lasts.WHILE_UNCHANGED:
        return longest(stage.timer, cut, leaving)
    return min(longest(stage.timer, cut), -math.log(cut) / leaving if leaving else math.inf)


def longest(timer: Timer, cut: float, leaving: float = 0.0, power: int = 1) -> float:
    """Longer times take at most the share ``cut`` of the stage's time, if it is also left at this rate.

    With the ``power`` 0, that is a share of its starts.
    """
    if not isinstance(timer, Drawn):
        return timer.typical
    times, weights = timer.law.atoms(0)
    order = np.argsort(times)
    shares = (weights * np.maximum(times / timer.typical, 1) ** power * np.exp(-leaving * times))[order]
    needed = int(np.count_nonzero(np.cumsum(shares[::-1]) > cut))
    return float(times[order[min(needed, times.size - 1)]])

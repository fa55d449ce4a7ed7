"""Drawn times along a path, and the step in which a given time falls."""

from typing import NamedTuple, Self

import numpy as np

from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel

_BUCKETS = 2  # for each step, so that few hold more than two steps
_BEYOND = 3  # infinite times after the last, which a search may read


class Clock(NamedTuple):
    times: Floats  # at which each visit starts, and the last one ends
    guide: Array  # for equal buckets of time, the step in which each starts
    scale: float  # buckets in a unit of time

    @classmethod
    def of(cls, lengths: Floats) -> Self:
        """From the length of each visit."""
        times, guide = np.empty(lengths.size + 1 + _BEYOND), np.zeros(_BUCKETS * lengths.size + 3, np.uint32)
        return cls(times, guide, _wind(lengths, times, guide))

    def steps_after(self, means: Floats, draws: Floats) -> Array:
        """For each departure, the step in which its wait of mean × draw ends; at most the path's length."""
        steps = np.empty(draws.size, np.uint32)
        _search(self.times, self.guide, self.scale, means, draws, steps)
        return steps


@kernel
def _wind(lengths: Floats, times: Floats, guide: Array) -> float:
    now = times[0] = 0.0
    for step in range(lengths.size):
        now += lengths[step]
        times[step + 1] = now
    times[lengths.size + 1 :] = np.inf
    scale = _BUCKETS * lengths.size / now if now > 0 else 1.0
    for step in range(1, lengths.size + 1):
        guide[np.uint32(times[step] * scale + 1)] += 1
    ended = 0
    for bucket in range(guide.size):
        ended += guide[bucket]
        guide[bucket] = ended
    return scale


@kernel
def _search(times: Floats, guide: Array, scale: float, means: Floats, draws: Floats, steps: Array) -> None:
    """Two steps on from the guide take no branch. Bisection serves the buckets that hold a burst of fast moves."""
    one, last = np.uint64(1), guide.size - 2.0
    for departure in range(draws.size):
        time = times[departure + 1] + means[departure] * draws[departure]
        bucket = np.uint64(np.int64(min(time * scale, last)))
        low = np.uint64(guide[bucket])
        low += np.uint64(times[low + one] <= time) + np.uint64(times[low + one + one] <= time)
        if times[low + one] <= time:
            high = np.uint64(guide[bucket + one])
            while low < high:
                middle = (low + high + one) >> one
                low, high = (middle, high) if times[middle] <= time else (low, middle - one)
        steps[departure] = low

"""A stale transmission, with lanes for each value in place of each pair of an estimate and a sample.

Its sample is the value shown at the entry. At its end only one of the two counts: the estimate if the packet is lost,
and else the sample. So its ports are the time and the ends by estimate, and the same ends by sample. Only a spell needs
the pairs, since the estimate decides where it stops. They stay within the pass, a few estimates at a time.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...model.partition import Partition
from ...runtime.arrays import Floats, Indices
from .passes import Pass

PAIRS_AT_ONCE = 64  # unless one estimate has more

Passing = Callable[[Indices, int], Pass]  # for modes with these estimates, of which so many in a row are alike


class _Pairs(NamedTuple):
    """The modes of some estimates."""

    lanes: slice
    estimates: Indices  # of each mode
    samples: Indices
    entered: Indices  # [value, estimate]: the mode

    def rewards(self, ports: list[Floats]) -> list[Floats]:
        running, by_estimate, by_sample = ports
        at_end = by_estimate.take(self.estimates, axis=1)
        at_end += by_sample.take(self.samples, axis=1)
        return [running.take(self.estimates, axis=1), at_end]


class PooledPass(Pass):
    """Of the whole process, where it outlasts every change; or of the spells, which are only followed backwards."""

    def __init__(self, partition: Partition, passing: Passing, in_spells: bool) -> None:
        self._labels, self._count, self._passing = partition.labels, partition.count, passing
        self._in_spells, self._states = in_spells, np.arange(partition.labels.size)
        some = self._by_pairs[0][1] if in_spells else self._apart
        self.rounding, self.cut = some.rounding, some.cut

    def forward(self, entering: Floats) -> list[Floats]:
        assert not self._in_spells
        count, both = self._count, np.zeros((len(entering), 2 * self._count))
        both[:, :count] = entering
        both[self._states, count + self._labels] = entering.sum(axis=1)
        time, expired = self._apart.forward(both)
        return [time[:, :count], expired[:, :count], expired[:, count:]]

    def backward(self, rewards: list[Floats]) -> Floats:
        if self._in_spells:
            return self._of_entries((pairs, one.backward(pairs.rewards(rewards))) for pairs, one in self._by_pairs)
        count, (running, *at_end) = self._count, rewards
        both = self._apart.backward([np.pad(running, ((0, 0), (0, count))), np.hstack(at_end)])
        return np.asarray(both[:, :count] + both[self._states, count + self._labels, None])

    def aged(self, spell: Self, rewards: list[Floats]) -> Floats:
        def aged(pairs: _Pairs) -> Floats:
            own, of_spell = (one._passing(pairs.estimates, 1) for one in (self, spell))
            return own.aged(of_spell, pairs.rewards(rewards))

        return self._of_entries((pairs, aged(pairs)) for pairs in self._pairs(self._count))

    def roughly(self, cut: float) -> Pass:
        rough = copy(self)
        if self._in_spells:
            rough._by_pairs = [(pairs, one.roughly(cut)) for pairs, one in self._by_pairs]
        else:
            rough._apart = self._apart.roughly(cut)
        return rough

    @cached_property
    def _apart(self) -> Pass:
        """A mode for each estimate, and then one for each sample."""
        return self._passing(np.tile(np.arange(self._count), 2), 2 * self._count)

    @cached_property
    def _by_pairs(self) -> list[tuple[_Pairs, Pass]]:
        """Within a spell, no sample is taken that equals the estimate."""
        others = max(self._count - 1, 1)
        return [(pairs, self._passing(pairs.estimates, others)) for pairs in self._pairs(others)]

    def _pairs(self, each: int) -> Iterator[_Pairs]:
        """Each estimate has so many samples, counted on from the next value, and round to its own."""
        count, at_once = self._count, max(PAIRS_AT_ONCE // each, 1)
        for first in range(0, count, at_once):
            held = np.arange(first, min(first + at_once, count))
            samples = (held[:, None] + 1 + np.arange(each)) % count
            places = np.minimum((np.arange(count)[:, None] - held - 1) % count, each - 1)
            yield _Pairs(slice(first, held[-1] + 1), held.repeat(each), samples.ravel(), (held - first) * each + places)

    def _of_entries(self, parts: Iterator[tuple[_Pairs, Floats]]) -> Floats:
        worth = np.empty((self._states.size, self._count))
        for pairs, by_mode in parts:
            worth[:, pairs.lanes] = np.take_along_axis(by_mode, pairs.entered[self._labels], axis=1)
        return worth

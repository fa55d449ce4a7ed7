"""A chain whose states are grouped by the value that the sensor sees."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..runtime.arrays import Array, Floats, Indices
from .chain import Chain
from .settling import Settling


class Partition:
    """Its values are numbered from 0. ``estimates`` gives the number that each has in the source."""

    def __init__(self, chain: Chain, labels: Indices) -> None:
        self.chain = chain
        self.estimates, self.firsts, self.labels = np.unique(labels, return_index=True, return_inverse=True)
        self.count = self.estimates.size

    @cached_property
    def changing(self) -> sparse.csr_array:
        """The moves that change the value."""
        return _selected(self.chain.rates, self._changes)

    @cached_property
    def incoming_changes(self) -> Array:
        """Whether each of the chain's incoming moves changes the value."""
        return self._changes_of(self.chain.incoming)

    @cached_property
    def inner(self) -> Chain:
        """With the other moves alone. Its leak is the rate at which the value changes."""
        chain = self.chain
        return Chain(chain.states, _selected(chain.rates, ~self._changes), self.changing.sum(axis=1) + chain.leak)

    @cached_property
    def lumped(self) -> Chain:
        """The chain on the values that has the same flows between them. It only sets scales."""
        p = np.maximum(self.chain.stationary, np.finfo(float).tiny)
        flows = self._members @ self.changing.multiply(p[:, None]) @ self._members.T
        rates = sparse.csr_array(flows.multiply(1 / self.summed(p)[:, None]))
        return Chain.on(rates, np.arange(self.count)).with_law(self.summed(p))

    @cached_property
    def settling(self) -> Settling:
        return Settling(self)

    def summed(self, by_state: Floats) -> Floats:
        """The rows, summed over the states of each value."""
        return np.asarray(self._members @ by_state)

    @cached_property
    def _members(self) -> sparse.csc_array:
        size = self.chain.size
        return sparse.csc_array((np.ones(size), self.labels, np.arange(size + 1)), (self.count, size))

    @cached_property
    def _changes(self) -> Array:
        return self._changes_of(self.chain.rates)

    def _changes_of(self, rates: sparse.csr_array) -> Array:
        labels = self.labels.astype(np.min_scalar_type(self.count))
        return np.asarray(np.repeat(labels, np.diff(rates.indptr)) != labels[rates.indices])


def _selected(matrix: sparse.csr_array, kept: Array) -> sparse.csr_array:
    """The matrix with only some of its stored entries."""
    before = np.concatenate((np.zeros(1, matrix.indptr.dtype), np.cumsum(kept, dtype=matrix.indptr.dtype)))
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], before[matrix.indptr]), matrix.shape)

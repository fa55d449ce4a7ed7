"""The linear systems of a spell: M = diag(slack + σ) - rates, on the states that are not removed."""

from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from ...linalg.graph import Graph
from ...linalg.multifrontal import SparseFactor
from ...linalg.symbolic import Analysis
from ...runtime.arrays import Array, Floats
from ..contract.cycles import EPSILON

_OVERWHELMING = 2.0**700  # an exit rate that removes a state; a power of 2 rounds nothing
_LINK = -1.0  # stands for the link's rate in an analysis, which then serves every rate
_SOLVE_ROUNDING = 8 * EPSILON


class Error(NamedTuple):
    """A bound on the error in each entry of a vector that has no negative one."""

    of_entry: float = 0.0  # as a share of that entry
    of_peak: float = 0.0  # and of the largest: in units of p from the left, and of 1 from the right

    def plus(self, other: "Error") -> "Error":
        return Error(self.of_entry + other.of_entry, self.of_peak + other.of_peak)

    def times(self, count: float) -> "Error":
        return Error(self.of_entry * count, self.of_peak * count)


class Halves(NamedTuple):
    """The entries of a matrix below and above its diagonal."""

    lower: Graph
    upper: Graph

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Self:
        rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
        is_lower = matrix.indices < rows
        return cls(Graph.of(selected(matrix, is_lower)), Graph.of(selected(matrix, ~is_lower)))


def selected(matrix: sparse.csr_array, kept: Array) -> sparse.csr_array:
    """The matrix with only some of its stored entries."""
    before = np.concatenate((np.zeros(1, matrix.indptr.dtype), np.cumsum(kept, dtype=matrix.indptr.dtype)))
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], before[matrix.indptr]), matrix.shape)


class Network:
    """``rates`` between states, and a ``leak`` out of them.

    If it is ``linked``, each even state also leads to the next, at a rate that is given with each system.
    """

    def __init__(self, rates: sparse.csr_array, leak: Floats, linked: bool = False) -> None:
        self.rates, self.leak, self.linked = rates, leak, linked
        self.size = leak.size
        self.exit_rates: Floats = rates.sum(axis=1) + leak

    @cached_property
    def incoming(self) -> sparse.csr_array:
        return self.rates.T.tocsr()

    @cached_property
    def from_left(self) -> Halves:
        return Halves.of(self.rates.T.tocsr())

    @cached_property
    def from_right(self) -> Halves:
        return Halves.of(self.rates)

    @cached_property
    def analysis(self) -> Analysis:
        if not self.linked:
            return Analysis(self.rates)
        links = sparse.diags_array(np.resize([_LINK, 0.0], self.size - 1), offsets=1, format="csr")
        return Analysis(sparse.csr_array(self.rates + links))


class System(NamedTuple):
    network: Network
    slack: Array  # at each state
    removed: Array  # whether each state is
    units: Floats  # in which a row vector is of even size
    link: float = 0.0


class Inverse(Protocol):
    def solve(self, vector: Array, from_left: bool, tolerance: float) -> Array:
        """vector M⁻¹ or M⁻¹ vector, which is 0 at the removed states."""

    def rough(self, vector: Floats, from_left: bool, sweeps: int) -> Floats:
        """The same by a linear map that costs at most so many sweeps."""

    def error(self, from_left: bool, tolerance: float) -> Error: ...


class Factors:
    """M⁻¹ by sparse LU, which subtracts nothing."""

    def __init__(self, system: System) -> None:
        network, self._removed = system.network, system.removed
        analysis = network.analysis.replacing(_LINK, system.link) if network.linked else network.analysis
        overwhelming = _OVERWHELMING * (network.exit_rates.max() + system.link + np.abs(system.slack).max())
        self._factor = SparseFactor.of(analysis, np.where(system.removed, overwhelming, system.slack + network.leak))

    def solve(self, vector: Array, from_left: bool, tolerance: float = 0.0) -> Array:
        x = self._factor.solve(vector, from_left)
        x[self._removed] = 0
        return x

    def rough(self, vector: Floats, from_left: bool, sweeps: int) -> Floats:
        return self.solve(vector, from_left)

    def error(self, from_left: bool, tolerance: float) -> Error:
        return Error(of_entry=_SOLVE_ROUNDING)

"""The part of a source that the engines work on."""

import copy
import math
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..linalg import ordering
from ..linalg.iteration import Law
from ..linalg.multifrontal import analysis_seconds, factor_seconds, real_factor_bytes
from ..linalg.stationary import ITERATION_ERROR, stationary_law
from ..linalg.symbolic import Analysis, Fill, least_fill
from ..linalg.traps import trap_labels
from ..runtime.arrays import Floats, Indices
from ..runtime.tasks import interruptibly
from .source import Source

_WIDE_BAND = 1000  # a separator of this size makes elimination slower than iteration usually is
_FINEST_ROUGH = 1e-7  # for finer answers the law is a small part of the work, and too rough a one doubles the rest
_LONG_ANALYSIS, _QUICK_LU = 0.5, 10.0  # seconds
_PLAIN_DEGREE, _TERMS_PER_ROUNDING = 16, 6  # beyond so many transitions, every few add a rounding; stars show 10
_RAREST = 1e-140  # probability; the square of a smaller flow underflows


class Chain:
    """A closed class, or its likely states, numbered so that neighbours are near."""

    def __init__(self, states: Indices, rates: sparse.csr_array, leak: Floats) -> None:
        self.states = states  # the source's number for each
        self.rates = rates  # between them, with no diagonal
        self.leak = leak  # the rate from each to the states left out
        self.exit_rates = rates.sum(axis=1) + leak
        self.size = states.size
        self.law_tolerance = ITERATION_ERROR
        self._within: tuple[Chain, Indices] | None = None  # the chain that it is a part of, and its states there
        self._rough: dict[float, Chain] = {}

    @classmethod
    def on(cls, rates: sparse.csr_array, states: Indices) -> Self:
        """These states, which none leaves, in this order."""
        return cls(states, submatrix(rates, states), np.zeros(states.size))

    def part(self, kept: Indices) -> "Chain":
        """The ``kept`` states, which ascend, with the stationary probabilities that they have here."""
        if kept.size == self.size:
            return self
        outside = np.ones(self.size)
        outside[kept] = 0
        part = Chain(self.states[kept], submatrix(self.rates, kept), (self.leak + self.rates @ outside)[kept])
        part._law, part._within = Law(self.stationary[kept], self.stationary_error), (self, kept)
        return part

    def with_law(self, stationary: Floats) -> Self:
        """Itself, spared the search for a law that is known."""
        self._law = Law(stationary, ITERATION_ERROR)
        return self

    def __getstate__(self) -> dict[str, object]:
        """A part travels to a worker without the whole."""
        return vars(self) | {"_within": None}

    def roughly(self, tolerance: float) -> "Chain":
        """The same chain, with a stationary law that is no finer than ``tolerance`` where that saves time.

        A finer law is not taken even if it is known, so that a result does not depend on earlier calls.
        """
        tolerance = 10.0 ** math.floor(math.log10(tolerance) + 1e-9)
        if tolerance < _FINEST_ROUGH or not self.wide:
            return self
        if tolerance not in self._rough:
            self._rough[tolerance] = rough = copy.copy(self)
            rough.law_tolerance, rough._rough = tolerance, {}
            for found in "_law", "traps", "spectral_width":
                vars(rough).pop(found, None)
        return self._rough[tolerance]

    @property
    def wide(self) -> bool:
        return self.size > _WIDE_BAND and self._bandwidth > _WIDE_BAND

    @cached_property
    def _bandwidth(self) -> int:
        return ordering.bandwidth(self.rates)

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.rates)

    @cached_property
    def least_fill(self) -> Fill | None:
        """A quick lower estimate of the analysis's fill, where that would itself take long.

        There is none for a chain with a hub, which widens the band and adds no fill.
        """
        if analysis_seconds(self.rates) > _LONG_ANALYSIS and self.wide and self.degree < _WIDE_BAND:
            return least_fill(self.rates, self._bandwidth)
        return None

    def fill_within(self, memory: float) -> Fill:
        """The fill of an LU, or less if even that would not fit."""
        least = self.least_fill
        return least if least is not None and real_factor_bytes(least) > memory else self.analysis.fill

    def is_quick_to_factorise(self, memory: float) -> bool:
        if analysis_seconds(self.rates) > _QUICK_LU:
            return False
        fill = self.fill_within(memory)
        return real_factor_bytes(fill) <= memory and factor_seconds(fill, False) <= _QUICK_LU

    @cached_property
    def incoming(self) -> sparse.csr_array:
        """The transpose of ``rates``."""
        return self.rates.T.tocsr()

    @cached_property
    def rounding_growth(self) -> float:
        """The factor on rounding errors: a hub's many equal terms all round the same way."""
        return 1 + max(self.degree - _PLAIN_DEGREE, 0) / _TERMS_PER_ROUNDING

    @cached_property
    def degree(self) -> int:
        """The most transitions out of one state, or into one."""
        return int(max(np.diff(self.rates.indptr).max(), np.bincount(self.rates.indices, minlength=1).max()))

    @property
    def stationary(self) -> Floats:
        return self._law.p

    @property
    def jump_rate(self) -> float:
        """The mean number of jumps in a unit of time."""
        return float(np.einsum("i,i", self.stationary, self.exit_rates))  # the digits of BLAS depend on its threads

    @property
    def stationary_error(self) -> float:
        return self._law.error

    @cached_property
    def spectral_width(self) -> float:
        """In L²(p), the numerical range of Q lies in y² ≤ 2 width |x|. It is 0 if the chain is reversible.

        It is max_i Σ_j (F_ij - F_ji)² / (2 p_i (F_ij + F_ji)) for the flows F_ij = p_i q_ij, by Cauchy-Schwarz.
        """
        p = self.stationary
        if p.min() < _RAREST:
            return np.inf
        flows = self.rates.multiply(p[:, None]).tocsr()
        net = flows - flows.T
        imbalance = net.multiply((flows + flows.T).power(-1)).multiply(net)
        return float(np.max(imbalance.sum(axis=1) / p)) / 2

    @cached_property
    def traps(self) -> Indices:
        """A label for each state, such that the source seldom leaves the states of one label."""
        if self._within is not None:
            whole, kept = self._within
            return whole.traps[kept]
        known = self._law.traps
        return trap_labels(self.rates, self.rates.T.tocsr(), self.stationary) if known is None else known

    @cached_property
    def _law(self) -> Law:
        return interruptibly(lambda: stationary_law(self.rates, lambda: self.analysis, self.wide, self.law_tolerance))


def chain_of(source: Source) -> Chain:
    """The source's closed class. The source keeps it, and with it the work that depends on the source alone."""
    if source._chain is None:
        source._chain = _closed_chain(source)
    return source._chain


def _closed_chain(source: Source) -> Chain:
    """Whether there is only one class is far quicker to tell once neighbours are near in memory."""
    order = ordering.banded(source._rates)
    if order.size == source.n_states:
        chain = Chain.on(source._rates, order)
        if connected_components(chain.rates, connection="strong")[0] == 1:
            return chain
    closed = source._closed_class
    return Chain.on(source._rates, closed[ordering.banded(submatrix(source._rates, closed))])


def submatrix(rates: sparse.csr_array, states: Indices) -> sparse.csr_array:
    inside = rates[states][:, states]
    inside.sort_indices()
    return inside

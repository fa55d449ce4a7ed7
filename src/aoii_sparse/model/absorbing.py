"""The reward to come on a chain, until it leaks, a clock rings, or it reaches a state that is removed."""

from typing import NamedTuple

import numpy as np

from ..linalg.graph import Graph
from ..linalg.krylov import gmres
from ..linalg.multifrontal import SparseFactor, real_factor_bytes
from ..linalg.relaxation import sweep_twice
from ..runtime import resources, work
from ..runtime.arrays import Array, Floats
from ..runtime.errors import ResourceError
from .chain import Chain

FACTOR_ROUNDING = 8 * float(np.finfo(float).eps)  # relative, of a solve with factors that subtract nothing
_OVERWHELMING = 2.0**700  # an exit rate that removes a state; a power of 2 rounds nothing
_SWEEP_PAIRS = 2  # in one step of the preconditioner


class Removing:
    """(slack - T)⁻¹ by sparse LU, where T is the chain without the ``removed`` states. All share one analysis."""

    def __init__(self, chain: Chain, slack: Array, removed: Array) -> None:
        overwhelming = _OVERWHELMING * (chain.exit_rates.max() + np.abs(slack).max())
        self._removed = np.flatnonzero(removed)
        self._factor = SparseFactor.of(chain.analysis, np.where(removed, overwhelming, slack + chain.leak))

    def left(self, x: Array) -> Array:
        return self._cleared(self._factor.solve(x, from_left=True))

    def right(self, y: Array) -> Array:
        return self._cleared(self._factor.solve(y))

    def _cleared(self, vector: Array) -> Array:
        vector[self._removed] = 0
        return vector


class Reward(NamedTuple):
    to_come: Floats
    error: float  # relative, of each entry


class Absorbing:
    """(slack - T)⁻¹ on positive vectors: by LU where that is quick, or where iteration misses the ``tolerance``."""

    def __init__(self, chain: Chain, slack: Floats, removed: Array, tolerance: float) -> None:
        self._chain, self._slack, self._removed, self._tolerance = chain, slack, removed, tolerance
        self._factors = self._factorised() if chain.is_quick_to_factorise(resources.current().memory) else None

    def solve(self, running: Floats) -> Reward:
        if self._factors is None and (iterated := self._iterated(running)).error <= self._tolerance:
            return iterated
        self._factors = self._factors or self._factorised()
        return Reward(self._factors.right(running), FACTOR_ROUNDING * self._chain.rounding_growth)

    def _factorised(self) -> Removing:
        allowed = resources.current().memory
        if (needed := real_factor_bytes(self._chain.fill_within(allowed))) > allowed:
            raise ResourceError(f"one sparse LU is needed, of {resources.format_bytes(needed)}")
        return Removing(self._chain, self._slack, self._removed)

    def _iterated(self, running: Floats) -> Reward:
        """The inverse has no negative entry. So a residual within a share of the rewards leaves that relative error."""
        chain, leaving = self._chain, self._chain.exit_rates + self._slack
        staying = np.where(self._removed, 0.0, 1 / leaving)
        weights = np.divide(1, running, out=np.zeros(chain.size), where=~self._removed)

        def apply(y: Floats) -> Floats:
            return (leaving * y - chain.rates @ y) * weights

        def precondition(weighted: Floats) -> Floats:
            y = np.zeros(chain.size)
            for _ in range(_SWEEP_PAIRS):
                sweep_twice(Graph.of(chain.rates), staying, weighted * running, 1.0, y)
            work.count(sweeps=2 * _SWEEP_PAIRS)
            return y

        y, residual = gmres(apply, precondition, running * weights, np.zeros(chain.size), self._tolerance / 2)
        return Reward(y, float(np.max(np.abs(residual) + FACTOR_ROUNDING * leaving * np.abs(y) * weights)))

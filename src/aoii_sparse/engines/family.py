"""Every cycle at every value of its parameter, for a search over policies.

The parameter is a delay: the mean threshold θ, or 1/λ. It is tabulated on a grid, and a policy is a real *position* on
that grid for each state. Between grid points, everything follows the polynomial through the nearest six.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..model.chain import Chain
from ..runtime.arrays import Array, Floats
from .base import Cycles, Occupancy, Problem

STENCIL = 6
POWERS = np.linalg.inv(np.vander(np.arange(STENCIL) - 2.5, increasing=True))  # from six values to their polynomial
INSTANT = 1e-9  # of the unit: the delay that stands for an infinite request rate


class Scale(NamedTuple):
    """Position u has the delay unit × (exp(step u) - 1)."""

    unit: float
    step: float
    size: int

    @classmethod
    def spanning(cls, unit: float, longest: float, step: float) -> Self:
        return cls(unit, step, max(math.ceil(math.log1p(longest / unit) / step) + 1, 2 * STENCIL))

    @property
    def grid(self) -> Floats:
        return self.delays(np.arange(self.size))

    def delays(self, positions: Array) -> Floats:
        return self.unit * np.expm1(self.step * positions)


def request_rates(delays: Floats, scale: Scale) -> Floats:
    return 1 / np.maximum(delays, INSTANT * scale.unit)


def tabulated(rows: Array, weights: Array) -> Floats:
    """The real part of Σ_m rows[m, state] weights[m, point], indexed [state, point]."""
    if np.iscomplexobj(rows):
        rows, weights = np.vstack((rows.real, -rows.imag)), np.vstack((weights.real, weights.imag))
    return rows.T @ weights.real


class Family(NamedTuple):
    """Row i of O at a grid point is Σ_m weights[m, point] times row i of the m-th of some basic matrices."""

    chain: Chain
    scale: Scale
    k: float | None
    mu: float
    totals: Floats  # TIME, AREA, SAMPLES with those in agreement, and DELIVERED; then [state, point]
    weights: Array
    rows: Callable[[Floats], Array]  # each basic matrix times a vector
    mixture: Callable[[Array], Occupancy]  # from weights[m, state]
    error: float  # relative, of the tables

    def values(self, positions: Floats) -> Floats:
        """The thresholds, or the request rates."""
        delays = self.scale.delays(positions)
        return request_rates(delays, self.scale) if self.k is None else delays

    def at(self, positions: Floats) -> tuple[Problem, Cycles]:
        points, shares = stencils(positions, self.scale.size)
        totals = np.einsum("tis,is->ti", self.totals[:, np.arange(positions.size)[:, None], points], shares)
        weights = sum(self.weights[:, points[:, at]] * shares[:, at] for at in range(STENCIL))
        cycles = Cycles(totals, np.empty(0), occupancy=self.mixture(np.asarray(weights)))
        return Problem(self.chain, self.values(positions), self.k, self.mu), cycles

    def occupied(self, y: Floats) -> Floats:
        """O_i y, indexed [state, point]."""
        return tabulated(self.rows(y), self.weights)


def stencils(positions: Floats, size: int) -> tuple[Array, Floats]:
    """For each position, the grid points that its value comes from, and their shares."""
    first = np.clip(positions.astype(np.intp) - 2, 0, size - STENCIL)
    return first[:, None] + np.arange(STENCIL), np.vander(positions - first - 2.5, STENCIL, increasing=True) @ POWERS

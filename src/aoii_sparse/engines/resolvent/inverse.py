"""A dense resolvent, from which each cycle removes its own state."""

from typing import Self

import numpy as np

from ...linalg.dense import inverse
from ...model.chain import Chain
from ...runtime import work
from ...runtime.arrays import Floats, Indices
from ...runtime.tasks import check_stop
from ..contract.cycles import EPSILON

ROUNDING = 8 * EPSILON  # relative, of an inverse's entry or of its product with a positive vector
PRODUCTS_PER_INVERSE = 1.2  # an inverse takes as long as this many matrix products


class Resolvent:
    """(S - T_i)⁻¹ for many i at once, from G = (S - Q)⁻¹. Row r of each array belongs to cycle states[r].

    Each result comes with the error that its subtraction may have left.
    """

    def __init__(self, matrix: Floats) -> None:
        self.matrix, self.sums = matrix, matrix.sum(axis=1)

    @classmethod
    def of(cls, chain: Chain, dense_rates: Floats, shift: Floats | float) -> Self:
        return cls(inverse(dense_rates, shift + chain.leak))

    def first(self, states: Indices) -> Floats:
        """b_i (S - T_i)⁻¹, which is G_i / G_ii without entry i, and needs no subtraction."""
        rows = self.matrix[states]
        rows /= self.matrix[states, states][:, None]
        rows[np.arange(states.size), states] = 0
        return rows

    def following(self, x: Floats, states: Indices, measure: Floats) -> tuple[Floats, Floats]:
        """x (S - T_i)⁻¹ = xG - (xG)_i G_i / G_ii. Its error is that of its product with ``measure``."""
        check_stop()
        own = np.arange(states.size), states
        product = x @ self.matrix
        work.count(flops=2 * len(x) * self.matrix.size)
        returned = self.first(states)
        returned *= product[own][:, None]
        product[own] = 0
        gross = product @ measure
        product -= returned
        return product, ROUNDING * np.abs(gross)

    def remaining(self, x: Floats, states: Indices) -> tuple[Floats, Floats]:
        """x (S - T_i)⁻¹ 1 = xG1 - (xG)_i (G1)_i / G_ii."""
        at_own = np.einsum("rj,jr->r", x, self.matrix[:, states])
        gross = x @ self.sums
        returned = at_own * self.sums[states] / self.matrix[states, states]
        return gross - returned, ROUNDING * np.abs(gross)

    def staying_away(self, states: Indices) -> Floats:
        """For a constant S, the greatest chance from anywhere of not reaching i in one stage: 1 - min_j G_ji / G_ii."""
        reaching = self.matrix.min(axis=0)[states] / self.matrix[states, states]
        return np.minimum(1 - reaching + ROUNDING, 1)

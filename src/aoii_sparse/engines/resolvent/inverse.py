"""A dense resolvent, from which each cycle removes its own state."""

from dataclasses import dataclass

import numpy as np

from ...linalg.dense import inverse
from ...model.chain import Chain
from ...runtime import work
from ...runtime.arrays import Floats, Indices
from ..contract.cycles import EPSILON

ROUNDING = 8 * EPSILON  # relative, of an inverse's entry or of its product with a positive vector


@dataclass(frozen=True)
class Rounded:
    """A row or a number for each of some cycles, and a bound on the sum of the errors in each."""

    value: Floats
    error: Floats

    def __add__(self, other: "Rounded") -> "Rounded":
        return Rounded(self.value + other.value, self.error + other.error)

    def __mul__(self, factor: Floats | float) -> "Rounded":
        return Rounded(self.value * factor, self.error * np.max(factor))


class Resolvent:
    """(S - T_i)⁻¹ for many i at once, from G = (S - Q)⁻¹. Row r of each array belongs to cycle states[r].

    What a subtraction leaves by error may lie where it outlasts the true mass by far. So it is given the longest
    time from anywhere, max_j (G1)_j - G_ji (G1)_i / G_ii.
    """

    def __init__(self, chain: Chain, shift: Floats | float) -> None:
        self.shift, self.matrix = shift, inverse(chain.rates.toarray(), shift + chain.leak)
        self.sums = self.matrix.sum(axis=1)
        self._from_own = self.sums / self.matrix.diagonal()
        least_removed = self.matrix.min(axis=0) * self._from_own
        self._longest = self.sums.max() - least_removed * (1 - ROUNDING)

    def first(self, states: Indices) -> Rounded:
        """b_i (S - T_i)⁻¹, which is G_i / G_ii without entry i, and needs no subtraction."""
        rows = self.matrix[states]
        rows /= self.matrix[states, states][:, None]
        rows[np.arange(states.size), states] = 0
        return Rounded(rows, ROUNDING * rows.sum(axis=1))

    def following(self, states: Indices, x: Rounded) -> Rounded:
        """x (S - T_i)⁻¹ = xG - (xG)_i G_i / G_ii."""
        own = np.arange(states.size), states
        product = x.value @ self.matrix
        work.count(flops=2 * states.size * self.matrix.size)
        returned = self.first(states).value
        returned *= product[own][:, None]
        product[own] = 0
        gross = product.sum(axis=1)
        product -= returned
        return Rounded(product, ROUNDING * np.abs(gross) + x.error * self._longest[states])

    def remaining(self, states: Indices, x: Rounded) -> Rounded:
        """x (S - T_i)⁻¹ 1 = xG1 - (xG)_i (G1)_i / G_ii."""
        gross = x.value @ self.sums
        returned = np.einsum("rj,jr->r", x.value, self.matrix[:, states]) * self._from_own[states]
        return Rounded(gross - returned, ROUNDING * np.abs(gross) + x.error * self._longest[states])

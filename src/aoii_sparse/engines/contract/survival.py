"""What the law of AoII needs of a route: how many spells are still going at each age.

Spells pass the age t at the rate h(t). Under push that is Σ_i P(D_i > t) w_i b_i e^(T_i t) 1, with D_i the time to a
delivery, so a route gives the last factors alone, summed over each group of states that share a threshold. Under pull
it gives all of h, as one group.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np
from scipy import sparse

from ...runtime.arrays import Array, Floats, Indices
from .problem import K, Problem

Survival = Callable[[Floats], Floats]  # of times; indexed [time, group]

_LARGEST_EXPONENT = 600  # below overflow; a term that grows is multiplied by a chance that is 0 by then


@dataclass(frozen=True)
class Spells(Generic[K]):
    problem: Problem[K]
    agreement: Floats  # w
    groups: Indices
    slowest: float  # a rate below which nothing of note happens
    tolerance: float  # of the law's probabilities

    def grouped(self, by_state: Array) -> Array:
        """Columns summed over each group, weighted by w."""
        size = self.groups.size
        return by_state @ sparse.csr_array((self.agreement, (np.arange(size), self.groups)))


class Survivals(NamedTuple):
    """The answer twice, so that whatever is drawn from it can be checked."""

    coarse: Survival
    fine: Survival


def exponentials(rates: Array, coefficients: Array, t: Floats) -> Floats:
    """The real part of Σ_m coefficients[m] exp(rates[m] t)."""
    exponents = np.minimum(t[:, None] * rates.real, _LARGEST_EXPONENT) + 1j * t[:, None] * rates.imag
    return (np.exp(exponents) @ coefficients).real

"""What the law of AoII needs of a route: how many spells are still going at each age.

Spells pass the age t at the rate h(t). Under push that is Σ_i P(D_i > t) w_i b_i e^(T_i t) 1, with D_i the time to a
delivery, so a route gives the last factors alone, summed over each group of states that share a threshold. Under pull
it gives all of h, as one group. For a problem that is known by its stages alone, it gives h as ``Piecewise``.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ...runtime.arrays import Array, Floats, Indices
from .problem import K, Problem

Survival = Callable[[Floats], Floats]  # of times; indexed [time, group]

_DIGITS = 12  # of a panel's edge, so that two meshes share those that they should, and 3 × 0.1 is 0.3
_COMPARED = (1 - np.cos(np.linspace(1e-3, np.pi - 1e-3, 16))) / 2  # shares of a panel, just inside its ends
_HIDDEN_JUMP = 2  # beside a jump that both meshes blur, the finer errs by up to about twice their difference
_LARGEST_EXPONENT = 600  # below overflow; a term that grows is multiplied by a chance that is 0 by then


@dataclass(frozen=True)
class Spells(Generic[K]):
    problem: Problem[K]
    agreement: Floats  # w
    groups: Indices
    slowest: float  # a rate below which nothing of note happens
    tolerance: float  # of the law's probabilities
    sendings: Floats | None = None  # those of the answer; they tell how spells start, if pairs let samples go stale

    def grouped(self, by_state: Array) -> Array:
        """Columns summed over each group, weighted by w."""
        size = self.groups.size
        return by_state @ sparse.csr_array((self.agreement, (np.arange(size), self.groups)))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """h as a Legendre series on each panel, and 0 beyond them."""

    edges: Floats
    series: Floats  # [panel, degree], on -1 ≤ x ≤ 1
    spell_rate: float  # with the spells of no length
    longest_left: float = math.inf  # a bound on the mean time left in a spell, however old it is

    @classmethod
    def of(cls, edges: Floats, orthonormal: Floats, spell_rate: float) -> "Piecewise":
        edges = np.array([float(f"{edge:.{_DIGITS}g}") for edge in edges])
        series, is_kept = orthonormal * np.sqrt(2 * np.arange(orthonormal.shape[1]) + 1), np.diff(edges) > 0
        return cls(edges[np.append(True, is_kept)], series[is_kept], spell_rate)

    def __call__(self, t: Floats) -> Floats:
        return self._at(self.series, t)

    def until(self, share: float) -> "Piecewise":
        """Without the last panels, in which less than this share of the spells are left."""
        count = int(np.flatnonzero(np.abs(self.series).sum(axis=1) > share * self.spell_rate).max(initial=0)) + 1
        return Piecewise(self.edges[: count + 1], self.series[:count], self.spell_rate)

    def differences(self, other: "Piecewise") -> tuple[float, Floats]:
        """The greatest of the tails of AoII, or that of its means, relative; and that of the peak's in each panel."""
        t = self.edges[:-1, None] + np.diff(self.edges)[:, None] * _COMPARED
        tails = np.abs(self._tail(t) - other._tail(t)).max() / self._tail(np.zeros(1))[0]
        peaks = _HIDDEN_JUMP * np.abs(self(t) / self.spell_rate - other(t) / other.spell_rate).max(axis=1)
        return float(np.max(np.abs([tails, other._mean() / self._mean() - 1]))), peaks

    def _tail(self, t: Floats) -> Floats:
        widths = np.diff(self.edges)
        tails = -legendre.legint(self.series, lbnd=1, axis=1) * widths[:, None] / 2
        tails[:-1, 0] += np.cumsum((widths * self.series[:, 0])[:0:-1])[::-1]
        return self._at(tails, t)

    def _mean(self) -> float:
        widths = np.diff(self.edges)
        return float(widths @ ((self.edges[:-1] + widths / 2) * self.series[:, 0] + widths / 6 * self.series[:, 1]))

    def _at(self, series: Floats, t: Floats) -> Floats:
        within = np.minimum(t, self.edges[-1])
        panel = np.minimum(np.searchsorted(self.edges, within, side="right"), len(series)) - 1
        x = 2 * (within - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        return np.where(t < self.edges[-1], legendre.legval(x, series.T[:, panel], tensor=False), 0.0)


class Survivals(NamedTuple):
    """The answer twice, so that whatever is drawn from it can be checked."""

    coarse: Survival
    fine: Survival


def exponentials(rates: Array, coefficients: Array, t: Floats) -> Floats:
    """The real part of Σ_m coefficients[m] exp(rates[m] t)."""
    exponents = np.minimum(t[:, None] * rates.real, _LARGEST_EXPONENT) + 1j * t[:, None] * rates.imag
    return (np.exp(exponents) @ coefficients).real

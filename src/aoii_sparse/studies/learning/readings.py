"""The likelihood of successive readings, Σ log P(gap)_ij, at a cost that does not grow with their count.

A gap is m × 2^e. If the gaps have few mantissas m, P is found at each. Otherwise log P, which is smooth in log t
whatever the rates, is interpolated on panels of m. The sum then has a fixed weight for each node and each i and j.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from ...runtime.arrays import Floats, Indices
from .doublings import Doublings
from .sums import sums

PANELS = 4  # to an octave, at first
_NODES = chebpts1(10)  # of a panel
_TO_NODES = np.linalg.inv(chebvander(_NODES, _NODES.size - 1))  # from sums of Chebyshev polynomials
_UNSEEN = 0.1  # moves in the whole log. So many are added to each P, to keep finite the information on a rate of 0.


class Gaps(NamedTuple):
    """One entry for each two successive readings."""

    state: Indices
    following: Indices
    gap: Floats
    size: int  # the count of states

    def split(self) -> tuple[Floats, Indices, range]:
        """Each gap's mantissa, the place of its exponent, and the range of those."""
        mantissa, exponent = np.frexp(self.gap)
        return mantissa, (exponent - exponent.min()).astype(int), range(exponent.min(), exponent.max() + 1)


class ReadingLikelihood:
    def __init__(self, gaps: Gaps, panels: int) -> None:
        mantissa, level, self._exponents = gaps.split()
        distinct = np.unique(mantissa)
        self._within: Floats | None = None  # each gap's place in its panel, from -1 to 1
        if distinct.size <= panels * _NODES.size:
            self._mantissas, panel, panels = distinct, np.searchsorted(distinct, mantissa), distinct.size
        else:
            part, panel = np.modf(_place(mantissa, panels))
            self._mantissas = 2 ** ((np.arange(panels)[:, None] + (_NODES + 1) / 2).ravel() / panels - 1)
            self._within = 2 * part - 1
        self._shape = len(self._exponents), panels, gaps.size, gaps.size
        self._cells = np.ravel_multi_index((level, panel.astype(int), gaps.state, gaps.following), self._shape)
        self.weigh(np.ones(mantissa.size))

    def weigh(self, weights: Floats) -> None:
        """Count each gap so many times from now on."""
        at_nodes = self._summed(weights)
        if self._within is not None:
            totals, before, term = [at_nodes], weights, weights * self._within
            for _ in _NODES[1:]:
                totals.append(self._summed(term))
                before, term = term, 2 * self._within * term - before
            at_nodes = np.einsum("depij,dn->epnij", totals, _TO_NODES)
        self._used = np.flatnonzero(at_nodes)
        self._weights = at_nodes.ravel()[self._used]

    def _summed(self, values: Floats) -> Floats:
        return sums(self._cells, values, math.prod(self._shape)).reshape(self._shape)

    def __call__(self, rates: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient by each rate."""
        doublings = Doublings(rates, self._mantissas, self._exponents)
        chances = doublings.chances.ravel()[self._used]
        if chances.min() < 1e-280:  # impossible, or so nearly that the gradient would overflow
            return -math.inf, np.zeros_like(rates)
        by_chances = np.zeros(doublings.chances.shape)
        by_chances.ravel()[self._used] = self._weights / chances
        return float(self._weights @ np.log(chances)), doublings.gradient(by_chances)


class ReadingInformation:
    """Fisher's expected information, Σ ∇P_ij ∇P_ijᵀ / P_ij. Each gap is taken at the mean mantissa of its panel."""

    def __init__(self, gaps: Gaps) -> None:
        mantissa, level, self._exponents = gaps.split()
        _, panel = np.unique(_place(mantissa, PANELS).astype(int), return_inverse=True)
        self._mantissas = sums(panel, mantissa) / np.bincount(panel)
        self._counts = np.zeros((len(self._exponents), self._mantissas.size, gaps.size))
        np.add.at(self._counts, (level, panel, gaps.state), 1)
        times = np.outer(2.0 ** np.array(self._exponents), self._mantissas)[:, :, None]
        self._floors = _UNSEEN * np.minimum(times / np.median(gaps.gap), 1) / self._counts.sum(axis=(0, 1)).clip(1)
        self.gaps = sums(level, gaps.gap) / np.bincount(level).clip(1)  # the mean of each octave

    def by_octave(self, rates: Floats, origin: Indices, target: Indices) -> Floats:
        """A matrix for each octave of gaps, with a row and a column for each of these transitions."""
        doublings = Doublings(rates, self._mantissas, self._exponents)
        weights = np.sqrt(self._counts[..., None] / (doublings.chances + self._floors[..., None]))
        matrices = []
        for slope, weight in zip(doublings.slopes(origin, target), weights, strict=True):
            scores = slope[:, weight > 0] * weight[weight > 0]
            matrices.append(scores @ scores.T)
        return np.array(matrices)


class ChanceTable:
    """log P_ij of each gap to about four digits, with the source run at ``speeds`` times its own."""

    _STEPS, _OCTAVES = 16, 5  # speeds to an octave, and octaves on either side of 1
    speeds = 2 ** (np.arange(-_STEPS * _OCTAVES, _STEPS * _OCTAVES + 1) / _STEPS)

    def __init__(self, gaps: Gaps, rates: Floats) -> None:
        mantissa, level, exponents = gaps.split()
        wider = range(exponents.start - self._OCTAVES, exponents.stop + self._OCTAVES + 1)
        chances = Doublings(rates, 2 ** (np.arange(self._STEPS) / self._STEPS - 1), wider).chances
        self._logs = np.log(chances.clip(np.finfo(float).tiny)).ravel()
        self._part, step = np.modf(_place(mantissa, self._STEPS))
        self._stride = gaps.size**2
        self._cells = (level * self._STEPS + step.astype(int)) * self._stride + gaps.state * gaps.size + gaps.following

    def logs(self, speed: int = _STEPS * _OCTAVES) -> Floats:
        """At the speed of this number, which is 1 by default."""
        below, above = (self._logs[(speed + step) * self._stride :][self._cells] for step in (0, 1))
        return below + self._part * (above - below)


def _place(mantissa: Floats, panels: int) -> Floats:
    """From 0 up to below ``panels``, on a logarithmic scale."""
    return np.minimum(panels * np.log2(2 * mantissa), np.nextafter(panels, 0))

"""The cells of age on which a march steps.

What is still to come of a spell is continuous in its age. It has a kink at each limit, and weaker ones at the limits
less the sums of the delay's atoms. With those on the edges, it is near a polynomial in each cell.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...model.cells import gauss_rule
from ...model.laws import Atoms, DelayLaw
from ...runtime.arrays import Floats

ORDERS = 3, 4, 6, 8, 9, 10, 11, 12  # the nodes in a cell, at each level

_FIRST_TICKS = 2.0  # in a cell, at the most
_FIRST_CELLS = 2  # between the first limit and the last, at the least
_TICK_NARROWING, _NARROWING = 1.15, 1.6  # of those two widths, from one level to the next
_FIRST_TOLERANCE, _TIGHTENING, _FINEST_TOLERANCE = 1e-5, 0.01, 1e-14  # of the solve in a cell, from level to level
_HEAVY = 0.01  # the kinks of lighter atoms are left to the polynomials
_FADING = 0.5  # of a kink, with each transmission that lies between it and its limit
_LAYER_RATIO = 3.0  # of the cells that lead up to a limit, where the delay is far shorter than a cell
_SLIVER = 1e-8  # of the last limit: a cell so narrow follows each, and holds the atom that starts there
_NEAR = 1e-9  # of the last limit: a kink so near to an edge needs none of its own
_BITS = 48  # of the last limit. Times are rounded to these, so that their differences are exact however small
_FIRST_ATOMS, _FIRST_LAW_LEVEL = 900, 3  # that stand for a continuous law: so many, or those of this level
_NEGLIGIBLE = 1e-19  # the weight of an atom


class Rule(NamedTuple):
    """Gauss's on [0, 1]. A measure on a cell is kept as *masses* at the nodes, which have the same moments."""

    nodes: Floats
    shares: Floats
    masses: Floats  # [degree, node]: from the moments against Legendre's polynomials
    before: Floats  # [node, later node]: the share of a mass that has come by then
    at_start: Floats  # the masses of an atom at 0


@cache
def gauss(order: int) -> Rule:
    nodes, shares = gauss_rule(order)
    degrees, x = np.arange(order), 2 * nodes - 1
    masses = (2 * degrees[:, None] + 1) * legendre.legvander(x, order - 1).T * shares
    before = np.asarray(legendre.legval(x, legendre.legint(masses / shares, lbnd=-1, scl=1 / 2)), float)
    return Rule(nodes, shares, np.ascontiguousarray(masses), before, (-1.0) ** degrees @ masses)


class Mesh:
    """From the age 0 to the last finite limit."""

    def __init__(self, limits: Floats, law: DelayLaw, tick_rate: float, level: int) -> None:
        self.rule, self.order = gauss(ORDERS[level]), ORDERS[level]
        self.tolerance = max(_FIRST_TOLERANCE * _TIGHTENING**level, _FINEST_TOLERANCE)
        last = float(np.max(limits, where=np.isfinite(limits), initial=0.0))
        self._quantum = 2.0 ** (math.frexp(last)[1] - _BITS)
        self.limits = self.rounded(limits)
        self.widest = _FIRST_TICKS / tick_rate / _TICK_NARROWING**level

        corners = np.unique(self.limits[np.isfinite(limits)])
        self.first, self.last = (float(corners[0]), float(corners[-1])) if corners.size else (0.0, 0.0)
        span = self.last - self.first
        width = min(self.widest, span / _FIRST_CELLS / _NARROWING**level)
        offsets = np.append(_sums(law, span, 2**level), _layer(law.typical, width, level))
        kinks = np.append(np.subtract.outer(corners, offsets), corners[:-1] + _SLIVER * last)
        kinks = self.rounded(kinks[(self.first < kinks) & (kinks < self.last)])
        self._joints = _joined(np.union1d(0.0, corners), kinks, _NEAR * last)
        widths = np.where(self._joints[:-1] < self.first, self.widest, width)
        self._counts = np.ceil(np.diff(self._joints) / widths)

    @property
    def cells(self) -> float:
        """Known before the edges are, which may be too many."""
        return float(self._counts.sum())

    def edges(self) -> Floats:
        parts = zip(self._joints[:-1], self._joints[1:], self._counts.astype(int), strict=True)
        return np.unique(self.rounded(np.concatenate([[0.0], *(np.linspace(a, b, n + 1) for a, b, n in parts)])))

    def rounded(self, times: Floats) -> Floats:
        return np.asarray(np.round(times / self._quantum) * self._quantum)

    def ages(self, edges: Floats) -> Floats:
        """Of the nodes of the cells between these edges."""
        return (edges[:-1, None] + np.outer(np.diff(edges), self.rule.nodes)).ravel()

    def lengths(self, edges: Floats) -> Floats:
        """That each of those nodes stands for."""
        return np.outer(np.diff(edges), self.rule.shares).ravel()


def atoms_at(law: DelayLaw, level: int) -> Atoms:
    """Ascending. Those of a continuous law double with each level, so that their error is seen with the mesh's."""
    enough = (one for one in range(_FIRST_LAW_LEVEL) if law.atoms(one).times.size >= _FIRST_ATOMS)
    times, weights = law.atoms(next(enough, _FIRST_LAW_LEVEL) + level)
    kept = np.flatnonzero(weights > _NEGLIGIBLE)
    kept = kept[np.argsort(times[kept])]
    return Atoms(times[kept], weights[kept])


def _sums(law: DelayLaw, span: float, count: int) -> Floats:
    """Of one or more atoms: the ``count`` likeliest that are below the ``span``."""
    if not law.is_exact:
        return np.empty(0)
    times, weights = law.atoms(0)
    is_heavy = (weights >= _HEAVY) & (times > 0)
    times, weights = times[is_heavy], _FADING * weights[is_heavy]
    found: list[float] = []
    pending = {0.0: 1.0}
    while pending and len(found) <= count:
        found.append(likeliest := max(pending, key=pending.__getitem__))
        chance = pending.pop(likeliest)
        for total, weight in zip(likeliest + times, chance * weights, strict=True):
            if total < span and np.abs(total - np.array(found)).min() > _NEAR * span:
                pending[total] = pending.get(total, 0.0) + weight
    return np.array(found[1:])


def _layer(delay: float, width: float, level: int) -> Floats:
    """Distances from a limit, which shrink from the ``width`` towards the ``delay``, by one step more at each level."""
    distances = width / _LAYER_RATIO ** np.arange(1, level + 1)
    return distances[distances > delay]


def _joined(corners: Floats, kinks: Floats, near: float) -> Floats:
    """All the corners, and the kinks that are not ``near`` one of them or each other."""
    kinks = np.sort(kinks)
    kinks = kinks[np.diff(kinks, prepend=-np.inf) > near]
    is_apart = np.searchsorted(corners, kinks - near) == np.searchsorted(corners, kinks + near)
    return np.union1d(corners, kinks[is_apart])

"""A law of time on cells of one width, by its moments ∫ φ_n dF in each, indexed [cell, n].

A cell is mapped to 0 ≤ ξ ≤ 1, and holds its right end. The φ_n are Legendre's polynomials, orthonormal there.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ..runtime.arrays import Array, Floats, Indices

_PLACES = 9  # decimals of a time in cells; one that rounds to a cell's end is at that end


def gauss_rule(count: int) -> tuple[Floats, Floats]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def legendre_basis(shares: Floats, order: int) -> Floats:
    """φ_n at these ξ, with a last axis for n."""
    return np.asarray(legendre.legvander(2 * shares - 1, order - 1) * np.sqrt(2 * np.arange(order) + 1))


def in_widths(times: Floats, width: float) -> Floats:
    """Their ratios, whole where they are so but for rounding."""
    ratios = times / width
    return np.where(np.round(ratios, _PLACES) == np.round(ratios), np.round(ratios), ratios)


def in_cells(times: Floats, width: float) -> tuple[Indices, Floats]:
    """Each time's cell, and its ξ."""
    ratios = in_widths(times, width)
    cells = np.maximum(np.ceil(ratios) - 1, 0)
    return cells.astype(np.intp), ratios - cells


def moments_of_atoms(times: Floats, weights: Floats, width: float, count: int, order: int) -> Floats:
    cells, shares = in_cells(np.minimum(times, (count + 1) * width), width)
    moments = np.zeros((count + 1, order))  # the last row is for all later cells
    np.add.at(moments, cells, weights[:, None] * legendre_basis(shares, order))
    return moments[:-1]


def moments_of_tail(sf: Callable[[Array], Floats], width: float, count: int, order: int) -> Floats:
    """Of a continuous law, by parts: its tail is smoother than its density."""
    shares, weights = gauss_rule(2 * order)
    series = legendre.legder(np.diag(np.sqrt(2 * np.arange(order) + 1)), scl=2)
    slopes = legendre.legval(2 * shares - 1, series).T
    at_start, at_end = legendre_basis(np.array([0.0, 1.0]), order)
    at_edges, inside = sf(width * np.arange(count + 1)), sf(width * (np.arange(count)[:, None] + shares))
    return np.asarray(np.outer(at_edges[:-1], at_start) - np.outer(at_edges[1:], at_end) + (inside * weights) @ slopes)

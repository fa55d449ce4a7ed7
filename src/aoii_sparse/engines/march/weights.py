"""Where a mass that starts to send at one node ends. These weights are scalars, the same for every state.

A transmission that starts at the age u and ends at t has the kernel dG(t - u) exp((t - u) T). The law G may be rough,
and is projected on the polynomials of both cells. The exponential is smooth, and is taken at the nodes, by its ticks.
"""

import math

import numpy as np

from ...model.laws import Atoms
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from .mesh import Rule, gauss

_MOST_TICKS = 600  # in the mean; beyond that, exp(-mean) is about to underflow


def finishing(sources: Floats, target: Floats, atoms: Atoms, rule: Rule) -> Floats:
    """From the cells between the edges ``sources`` to the one between those of ``target``: [node, node there]."""
    order = rule.nodes.size
    moments, fine = np.zeros((sources.size - 1, order, order)), gauss(2 * order)
    _project(sources, target[0], target[1], *atoms, rule.nodes, rule.shares, fine.nodes, fine.masses, moments)
    return ((rule.masses / rule.shares).T @ moments @ rule.masses).reshape(-1, order)


def by_ticks(weights: Floats, means: Floats, count: int) -> Floats:
    """weights[row, way, column] times the chance of n ticks at means[row, column], indexed [row, way, n, column].

    A mean below 0 continues the same formula.
    """
    terms = np.empty((*weights.shape[:2], count, weights.shape[2]))
    _poisson(np.ascontiguousarray(weights), np.ascontiguousarray(means), terms)
    return terms


@kernel
def _poisson(weights: Array, means: Array, terms: Array) -> None:
    rows, ways, count, columns = terms.shape
    chances = np.empty(columns)
    for row in range(rows):
        is_large = means[row, 0] > _MOST_TICKS  # the means of a row are near each other
        for n in range(count):
            for column in range(columns):
                mean = means[row, column]
                if is_large:
                    chances[column] = math.exp(n * math.log(mean) - mean - math.lgamma(n + 1))
                else:
                    chances[column] = chances[column] * mean * (1 / n) if n else math.exp(-mean)
            for way in range(ways):
                for column in range(columns):
                    terms[row, way, n, column] = weights[row, way, column] * chances[column]


@kernel
def _project(
    edges: Array,
    low: float,
    high: float,
    times: Array,
    weights: Array,
    nodes: Array,
    shares: Array,
    fine_nodes: Array,
    fine_masses: Array,
    moments: Array,
) -> None:
    """moments[cell, k, l] = the mean of P_k(u) P_l(u + S), for u uniform in the cell and u + S from low to high.

    That is a polynomial in S on each of three pieces, so the atoms of a piece can be lumped at a few fine nodes.
    """
    values, own, other = np.empty(fine_nodes.size), np.empty(nodes.size), np.empty(nodes.size)
    for cell in range(edges.size - 1):
        width, near, far = edges[cell + 1] - edges[cell], low - edges[cell], high - edges[cell]
        bounds = near - width, min(near, far - width), max(near, far - width), far
        for piece in range(3):
            start, length = bounds[piece], bounds[piece + 1] - bounds[piece]
            first, last = np.searchsorted(times, start), np.searchsorted(times, bounds[piece + 1])
            offsets, masses = times[first:last] - start, weights[first:last]
            if offsets.size > fine_nodes.size:
                sums, lumped, places = np.zeros(values.size), np.zeros(values.size), np.zeros(values.size)
                for atom in range(offsets.size):
                    _legendre(offsets[atom] / length, values)
                    for degree in range(values.size):
                        sums[degree] += masses[atom] * values[degree]
                for node in range(values.size):
                    places[node] = length * fine_nodes[node]
                    for degree in range(values.size):
                        lumped[node] += sums[degree] * fine_masses[degree, node]
                offsets, masses = places, lumped
            for atom in range(offsets.size):
                opens, closes = (near - start) - offsets[atom], (far - start) - offsets[atom]
                overlap = min(closes, width) - max(opens, 0.0)
                for node in range(nodes.size):
                    _legendre((max(opens, 0.0) + overlap * nodes[node]) / width, own)
                    _legendre((max(-opens, 0.0) + overlap * nodes[node]) / (high - low), other)
                    mass = masses[atom] * shares[node] * overlap / width
                    for k in range(nodes.size):
                        for degree in range(nodes.size):
                            moments[cell, k, degree] += mass * own[k] * other[degree]


@kernel
def _legendre(place: float, values: Array) -> None:
    """The first polynomials, moved to [0, 1]."""
    x = 2 * place - 1
    values[0], values[1] = 1.0, x
    for n in range(2, values.size):
        values[n] = (2 - 1 / n) * x * values[n - 1] - (1 - 1 / n) * values[n - 2]

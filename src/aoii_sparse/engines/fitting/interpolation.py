"""Pull at many request rates, from a few of them.

Every total is analytic while Re K > 0, and so for Re ξ > 0, where ξ = 1/λ + m(Λ), with m the mean attempt. The
interpolant at nodes ξ_m, with poles -ξ_m, errs by about B = Π |ξ - ξ_m| / (ξ + ξ_m). Each next node is taken where B
is largest.
"""

from typing import NamedTuple

import numpy as np

from ...model.chain import Chain
from ...model.delay import Delay
from ...runtime.arrays import Array, Floats
from ..contract.cycles import Measures

_WINDOW = 30.0  # a rate does without the nodes whose ξ is over this many times its own
_MAGNIFICATION = 10  # α errs by about this many times B, times the ratio of the ξ that serve it
_WIDEST_RATIO = 4 * _WINDOW  # several nodes near the edge of the window add up to this


class Interpolation(NamedTuple):
    nodes: Floats  # some of the rates
    weights: Floats  # of each node at each rate
    misfit: Measures  # the relative error at each rate


def interpolation(chain: Chain, delay: Delay, rates: Floats, tolerance: float) -> Interpolation:
    """α has double poles, which multiply its error by 2 Σ ξ_m/ξ. So each rate does without the far slower nodes."""
    xi = 1 / rates + delay.attempts(chain.exit_rates.max()).length
    chosen = _chosen(xi, tolerance)
    nodes = xi[chosen][:, None]
    used = nodes <= _WINDOW * xi  # indexed [node, rate], as all below
    factors = np.where(used, (xi - nodes) / (xi + nodes), 1)  # of B

    doubled = 1 + 2 * np.where(used, nodes / xi, 0).sum(axis=0)
    misfit = Measures(np.ones(xi.size), doubled, doubled).times(2 * np.abs(factors.prod(axis=0)))
    return Interpolation(rates[chosen], _weights(xi, nodes, used, factors), misfit)


def _chosen(xi: Floats, tolerance: float) -> list[np.intp]:
    """Which rates are nodes, in ascending ξ."""
    ratio = min(xi.max() / xi.min(), _WIDEST_RATIO)
    bound, chosen = np.ones(xi.size), []
    while bound.max() * _MAGNIFICATION * ratio > tolerance:
        node = bound.argmax()
        chosen.append(node)
        bound = bound * np.abs(xi - xi[node]) / (xi + xi[node])
    return sorted(chosen, key=xi.__getitem__)


def _weights(xi: Floats, nodes: Floats, used: Array, factors: Floats) -> Floats:
    """Lagrange's form: node m has B_m(ξ)/B_m(ξ_m) × 2ξ/(ξ + ξ_m), where B_m is B without its own factor."""
    at_node = factors == 0
    at_rates = factors.prod(axis=0) / np.where(at_node, 1, factors)
    between = (nodes - nodes.T) / (nodes + nodes.T) + np.eye(nodes.size)
    at_nodes = between.cumprod(axis=1)[:, used.sum(axis=0) - 1]  # each rate uses the first few nodes
    weights = np.where(used, at_rates / at_nodes * 2 * xi / (xi + nodes), 0)
    return np.where(at_node, 1, weights)

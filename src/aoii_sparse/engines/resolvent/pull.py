"""Pull: one factorisation of K - Q per request rate, and interpolation where the rates are many.

With K + ihc for K and a vanishing h, the imaginary part of O_i 1 is -h α_i, free of any difference quotient.

Every total is analytic for Re λ > 0. So the rational interpolant at nodes λ_m, with poles -λ_m, errs by about
B(λ) = Π |λ - λ_m| / (λ + λ_m), and taking each next node where B is largest lowers that quickly.
"""

import numpy as np

from ...linalg.multifrontal import SparseFactor, analysis_seconds
from ...model.chain import Chain
from ...runtime.arrays import Array, Floats
from ..base import AREA, EPSILON, LOST, SAMPLES, TIME, Cost, Cycles, Problem, Route, age_factor, delivery_rate
from .shifts import Mixture, Shifts, factorised, shifts_cost


class PullShifts(Route):
    method, name = "resolvent", "sparse inverse"

    def cost(self, problem: Problem, tolerance: float, rival: float) -> Cost | None:
        if not problem.pull or analysis_seconds(self.chain.rates) > rival:
            return None
        count = choose_nodes(problem.distinct[0], tolerance).size
        cost = (
            shifts_cost(self.chain, count, 0, products=8) if problem.memoryless else shifts_cost(self.chain, count, 8)
        )
        return Cost(cost.seconds + cost.shared_seconds + 1e-3, cost.memory)

    def cycles(self, problem: Problem, tolerance: float) -> Cycles:
        rates, group = problem.distinct
        nodes = Nodes(self.chain, problem.mu, choose_nodes(rates, tolerance), keep=not problem.memoryless)
        weights, misfit = (part[..., group] for part in nodes.weights(rates))
        totals, noise = (nodes.totals * weights).sum(axis=1), (nodes.noise * np.abs(weights)).sum(axis=1)
        bias = 4 * misfit * np.abs(totals[: SAMPLES + 1])
        bias[AREA] *= 1 + problem.values * (2 / nodes.rates).sum()  # its poles are double
        occupancy = None if problem.memoryless else Mixture(nodes.shifts, weights)
        counts = {"shifts": nodes.rates.size, "factor_entries": self.chain.analysis.entries}
        return Cycles(totals, noise, bias, occupancy, counts=counts)


class Nodes:
    """The cycles at a few common ``rates``: ``totals`` and ``noise`` are indexed [total, node, state]."""

    def __init__(self, chain: Chain, mu: float, rates: Floats, keep: bool = True) -> None:
        entries, diagonals, totals, noise = zip(
            *factorised(_at_node, (chain, mu, keep), chain, rates, 8 * keep), strict=True
        )
        self.rates, self.shifts = rates, Shifts(chain, entries, diagonals)
        self.totals, self.noise = np.stack(totals, axis=1), np.stack(noise, axis=1)

    def weights(self, rates: Floats) -> tuple[Floats, Floats]:
        """Each node's weight at each rate, and B there."""
        nodes = self.rates[:, None]
        at_rates, at_nodes = (rates - nodes) / (rates + nodes), (self.rates - nodes) / (self.rates + nodes)
        np.fill_diagonal(at_nodes, 1)
        exact = at_rates == 0
        others = at_rates.prod(axis=0) / np.where(exact, 1, at_rates)
        weights = others / at_nodes.prod(axis=0)[:, None] * 2 * nodes / (rates + nodes)
        return np.where(exact, 1.0, weights), np.abs(at_rates.prod(axis=0))


def choose_nodes(rates: Floats, tolerance: float) -> Floats:
    """Some of the rates, with B within the tolerance at all of them."""
    misfit, nodes = np.ones(rates.size), []
    while misfit.max() > tolerance:
        nodes.append(node := rates[misfit.argmax()])
        misfit *= np.abs(rates - node) / (rates + node)
    return np.array(nodes)


def _at_node(shared: tuple[Chain, float, bool], rate: float) -> tuple[Array, Floats, Floats, Floats]:
    chain, mu, keep = shared
    ending = delivery_rate(rate, mu, chain.exit_rates)
    step = 1e-20 * ending.min()
    factor = SparseFactor.of(chain.analysis, ending + chain.leak + 1j * step * age_factor(rate, mu, chain.exit_rates))
    diagonal = factor.inverse_diagonal()
    measures = np.array([np.ones(chain.size), ending * (1 + chain.exit_rates / mu), ending, chain.leak])
    solved = np.array([factor.solve(measure) if measure.any() else measure for measure in measures])
    gross = solved / diagonal
    totals = np.insert(gross.real - measures, AREA, -gross[TIME].imag / step, axis=0)
    totals[LOST] += chain.leak
    noise = 8 * EPSILON * np.array([gross[TIME].real, -solved[TIME].imag / step / diagonal.real, gross[1].real])
    return factor.entries.real.copy() if keep else np.empty(0), diagonal.real, totals, noise

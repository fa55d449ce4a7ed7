"""Survival functions as sums of exponentials, fitted to their Laplace transform, however stiff the source."""

from functools import partial

import numpy as np

from ...linalg.multifrontal import SparseFactor
from ...linalg.symbolic import Fill
from ...model.kinds import SpellKind
from ...runtime import speeds
from ...runtime.arrays import Array, Floats
from ..contract.problem import Problem
from ..contract.route import Cost, Route, factorising_cost
from ..contract.survival import Spells, Survivals
from ..fitting.interpolation import interpolation
from ..fitting.inversion import FIT_MARGIN, Contour, inverted
from .shifts import NOTHING_KEPT, factorised, shifts_cost

_TYPICAL_SAMPLES = 60  # of the transform, in all rounds
_DAMPING = 0.25  # γ, times the longest wait
_INTERPOLATION_MARGIN = 10  # between request rates, the error is this far below that of the fit


class Laplace(Route[SpellKind]):
    method, name = "resolvent", "Laplace transform"

    def survival_cost(self, spells: Spells[SpellKind], rival: float) -> Cost | None:
        def price(fill: Fill) -> Cost:
            nodes, _ = _nodes(spells)
            cost = shifts_cost(fill, _TYPICAL_SAMPLES * nodes.size, NOTHING_KEPT, products=0)
            return Cost(cost.shared_seconds + speeds.LAPLACE_FIT, cost.memory)

        return factorising_cost(self.chain, price, rival)

    def survivals(self, spells: Spells[SpellKind]) -> Survivals:
        problem, fastest = spells.problem, self.chain.exit_rates.max()
        least_delivery_rate = 1 / problem.longest_wait
        if problem.kind.requests(problem.values).all():
            line = Contour(0.0, least_delivery_rate, fastest + problem.delay.finishing)
        else:  # spells that no delivery ends may last very long, and the damping hides what outlasts D
            damping = _DAMPING * least_delivery_rate
            line = Contour(damping, damping, fastest)
        return inverted(spells, partial(_transforms, problem, *_nodes(spells)), line)


def _nodes(spells: Spells[SpellKind]) -> tuple[Floats, Floats]:
    """The values to factorise at, and the weight of each at each state."""
    problem, (values, of_state) = spells.problem, spells.problem.distinct
    if not problem.kind.requests(values).all():  # none is made, or the estimate ends at the state that makes none
        return np.array([problem.kind.never]), np.ones((1, of_state.size))
    tolerance = FIT_MARGIN * spells.tolerance / _INTERPOLATION_MARGIN
    between = interpolation(problem.chain, problem.delay, values, tolerance)
    return between.nodes, between.weights[:, of_state]


def _transforms(problem: Problem, nodes: Floats, weights: Floats, points: Array) -> Array:
    """σ_i β (s - A)⁻¹ 1, indexed [point, state]."""
    out = np.zeros((points.size, problem.chain.size), complex)
    tasks = np.array([(point, value) for point in points for value in nodes])
    for number, row in enumerate(factorised(_transform, problem, problem.chain, tasks, NOTHING_KEPT)):
        point, node = divmod(number, nodes.size)
        out[point] += weights[node] * row
    return out


def _transform(problem: Problem, task: Array) -> Array:
    """b_i (s + K(s) - T_i)⁻¹ 1 = (G1)_i / G_ii - 1, at one point s and one value."""
    chain, (s, value) = problem.chain, task
    ending = problem.kind.transformed_rate(s, value, problem.delay, chain.exit_rates)
    factor = SparseFactor.of(chain.analysis, s + chain.leak + ending)
    return factor.solve(np.ones(chain.size)) / factor.inverse_diagonal() - 1

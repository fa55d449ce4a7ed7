"""Survival functions as sums of exponentials, fitted to their Laplace transform, however stiff the source."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.multifrontal import SparseFactor
from ...linalg.symbolic import Fill
from ...model.chain import Chain
from ...model.delay import Delay
from ...model.kinds import PULLING, Pulling, Pushing
from ...runtime import speeds
from ...runtime.arrays import Array, Floats
from ..contract.problem import Problem
from ..contract.route import Cost, Route, factorising_cost
from ..contract.survival import Spells, Survivals
from ..fitting.interpolation import interpolation
from ..fitting.inversion import FIT_MARGIN, Line, inverted
from .shifts import NOTHING_KEPT, factorised, shifts_cost

_TYPICAL_SAMPLES = 60  # of the transform, in all rounds
_DAMPING = 0.25  # γ, times the longest wait
_INTERPOLATION_MARGIN = 10  # between request rates, the error is this far below that of the fit


class PushLaplace(Route[Pushing]):
    method, name = "resolvent", "Laplace transform"
    kind = Pushing

    def survival_cost(self, spells: Spells[Pushing], rival: float) -> Cost | None:
        return factorising_cost(self.chain, partial(_price, 1), rival)

    def survivals(self, spells: Spells[Pushing]) -> Survivals:
        """Of spells that no delivery ends. These may last very long, and the damping hides what outlasts D."""
        damping = _DAMPING * _least_delivery_rate(spells.problem)
        line = Line(damping, least_decay=damping, fastest=self.chain.exit_rates.max())
        return inverted(spells, partial(_transforms, spells.problem, _Requests.none(self.chain)), line)


class PullLaplace(Route[Pulling]):
    method, name = "resolvent", "Laplace transform"
    kind = Pulling

    def survival_cost(self, spells: Spells[Pulling], rival: float) -> Cost | None:
        return factorising_cost(self.chain, lambda fill: _price(_Requests.of(spells).rates.size, fill), rival)

    def survivals(self, spells: Spells[Pulling]) -> Survivals:
        problem = spells.problem
        line = Line(0.0, _least_delivery_rate(problem), fastest=self.chain.exit_rates.max() + problem.delay.mu)
        return inverted(spells, partial(_transforms, problem, _Requests.of(spells)), line)


class _Requests(NamedTuple):
    """The request rates to factorise at."""

    rates: Floats
    weights: Floats  # of each at each state

    @classmethod
    def none(cls, chain: Chain) -> Self:
        return cls(np.zeros(1), np.ones((1, chain.size)))

    @classmethod
    def of(cls, spells: Spells[Pulling]) -> Self:
        problem = spells.problem
        if problem.resting.size:  # the estimate ends at the state that makes none
            return cls.none(problem.chain)
        tolerance = FIT_MARGIN * spells.tolerance / _INTERPOLATION_MARGIN
        between = interpolation(problem.chain, problem.delay, problem.distinct.values, tolerance)
        return cls(between.nodes, between.weights[:, problem.distinct.of_state])


def _price(request_rates: int, fill: Fill) -> Cost:
    cost = shifts_cost(fill, _TYPICAL_SAMPLES * request_rates, NOTHING_KEPT, products=0)
    return Cost(cost.shared_seconds + speeds.LAPLACE_FIT, cost.memory)


def _least_delivery_rate(problem: Problem[Any]) -> float:
    with np.errstate(divide="ignore"):
        return 1 / problem.longest_wait


def _transforms(problem: Problem[Any], requests: _Requests, points: Array) -> Array:
    """σ_i β (s - A)⁻¹ 1, indexed [point, state]."""
    chain = problem.chain
    out = np.zeros((points.size, chain.size), complex)
    tasks = np.array([(point, rate) for point in points for rate in requests.rates])
    for number, row in enumerate(factorised(_transform, (chain, problem.delay), chain, tasks, NOTHING_KEPT)):
        point, node = divmod(number, requests.rates.size)
        out[point] += requests.weights[node] * row
    return out


def _transform(shared: tuple[Chain, Delay], task: Array) -> Array:
    """b_i (s + K(s) - T_i)⁻¹ 1 = (G1)_i / G_ii - 1, at one point s and one request rate."""
    (chain, delay), (s, rate) = shared, task
    ending = PULLING.transformed_rate(s, rate, delay, chain.exit_rates)
    factor = SparseFactor.of(chain.analysis, s + chain.leak + ending)
    return factor.solve(np.ones(chain.size)) / factor.inverse_diagonal() - 1

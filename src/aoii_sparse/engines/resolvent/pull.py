"""Pull: one factorisation of K - Q per request rate, and interpolation where the rates are many.

With K + ihc for K and a vanishing h, the imaginary part of O_i 1 is -h α_i, free of any difference quotient.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.multifrontal import SparseFactor
from ...linalg.symbolic import Fill
from ...model.kinds import Pulling
from ...runtime import speeds
from ...runtime.arrays import Array, Floats
from ..combining.combine import ByCycles
from ..contract.cycles import EPSILON, Cycles, Measures, Totals
from ..contract.family import Family, Span, family_totals, tabulated
from ..contract.problem import Problem
from ..contract.route import Cost, factorising_cost
from ..fitting.interpolation import Interpolation, interpolation
from .shifts import NOTHING_KEPT, REAL_KEPT, Blend, Shifts, factorised, mixed, shifts_cost

_FAMILY_SLACK = 10.0  # the bound of the interpolation is this cautious
_STEP = 1e-20  # h, times the longest wait
_ROUNDING = 8 * EPSILON  # relative, of a solve and a diagonal entry


class PullShifts(ByCycles[Pulling]):
    method, name = "resolvent", "sparse inverse"
    kind, any_delay = Pulling, True

    def cost(self, problem: Problem[Pulling], tolerance: float, rival: float) -> Cost | None:
        def price(fill: Fill) -> Cost:
            count = interpolation(self.chain, problem.delay, problem.distinct.values, tolerance).nodes.size
            cost = shifts_cost(fill, count, NOTHING_KEPT if problem.memoryless else REAL_KEPT, problem.products)
            return Cost(cost.seconds + cost.shared_seconds + speeds.SET_UP, cost.memory)

        return factorising_cost(self.chain, price, rival)

    def cycles(self, problem: Problem[Pulling], tolerance: float) -> Cycles:
        rates, of_state = problem.distinct
        nodes, weights, misfit = interpolation(self.chain, problem.delay, rates, tolerance)
        shifts, at_nodes, rounding_at_nodes = _at_nodes(problem, nodes, keep=not problem.memoryless)

        self.sizes = {"shifts": nodes.size}
        weights = weights[:, of_state]
        totals = Totals._make(mixed(total, weights) for total in at_nodes)
        rounding = Measures._make(mixed(error, np.abs(weights)) for error in rounding_at_nodes)
        truncation = Measures(*(np.take(misfit, of_state, axis=1) * np.abs(totals.measures)))
        return Cycles(totals=totals, rounding=rounding, truncation=truncation, rows=Blend(shifts, weights))

    def family_cost(self, span: Span[Pulling], rival: float) -> Cost | None:
        def price(fill: Fill) -> Cost:
            cost = shifts_cost(fill, self._family_nodes(span).nodes.size, REAL_KEPT, span.products)
            return Cost(cost.seconds + cost.shared_seconds, cost.memory)

        return factorising_cost(self.chain, price, rival)

    def family(self, span: Span[Pulling]) -> Family:
        nodes, weights, misfit = self._family_nodes(span)
        shifts, at_nodes, _ = _at_nodes(span.typical, nodes, keep=True)
        totals = family_totals(span, *(tabulated(rows, weights) for rows in at_nodes[:-1]))
        return Family(span, totals, weights, shifts.rows, shifts.mixture, float(np.max(misfit)))

    def _family_nodes(self, span: Span[Pulling]) -> Interpolation:
        return interpolation(self.chain, span.typical.delay, span.values, _FAMILY_SLACK * span.tolerance)


class _Node(NamedTuple):
    """All cycles at one request rate."""

    entries: Array  # of the factors of K - Q, if they are kept
    diagonal: Floats  # of G
    totals: Totals
    rounding: Measures


def _at_nodes(problem: Problem[Pulling], rates: Floats, keep: bool) -> tuple[Shifts, Totals, Measures]:
    """The shifts, which give products with O if they ``keep`` the factors; and totals and rounding by [node, state]."""
    chain = problem.chain
    nodes = list(factorised(_at_node, (problem, keep), chain, rates, REAL_KEPT if keep else NOTHING_KEPT))
    shifts = Shifts(chain, [node.entries for node in nodes], [node.diagonal for node in nodes])
    totals = Totals(*np.stack([node.totals for node in nodes], axis=1))
    return shifts, totals, Measures(*np.stack([node.rounding for node in nodes], axis=1))


def _at_node(shared: tuple[Problem[Pulling], bool], rate: float) -> _Node:
    problem, keep = shared
    chain, kind, delay = problem.chain, problem.kind, problem.delay
    ending = kind.delivery_rate(rate, delay, chain.exit_rates)
    ageing = kind.age_factor(rate, delay, chain.exit_rates)
    sampling = kind.sampling_rate(rate, delay, chain.exit_rates)
    step = _STEP / kind.longest_wait(rate, delay, chain.exit_rates.max())
    factor = SparseFactor.of(chain.analysis, ending + chain.leak + 1j * step * ageing)
    diagonal = factor.inverse_diagonal()

    def with_own(y: Floats) -> Floats:
        """(G y)_i / G_ii = O_i y + y_i."""
        return (factor.solve(y) / diagonal).real

    waiting = factor.solve(np.ones(chain.size))
    time, samples = waiting / diagonal, with_own(sampling)
    totals = Totals(
        time=time.real - 1,
        area=-time.imag / step,
        samples=samples - sampling,
        delivered=with_own(ending) - ending,
        lost=with_own(chain.leak) if chain.leak.any() else chain.leak,
    )
    before_subtracting = Measures(time.real, -waiting.imag / step / diagonal.real, samples)
    entries = factor.entries.real.copy() if keep else np.empty(0)
    return _Node(entries, diagonal.real, totals, before_subtracting.times(_ROUNDING))

"""Small chains: one dense inverse per distinct rate, and one matrix product per Erlang phase."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...model.kinds import SpellKind
from ...runtime import resources, speeds
from ...runtime.arrays import Floats, Indices
from ...runtime.progress import tracked
from ..combining.combine import ByCycles
from ..combining.written import CycleRows
from ..contract.cycles import Cycles, DenseDeliveries, Measures, Totals
from ..contract.family import Family, Span, family_totals
from ..contract.phases import phases
from ..contract.problem import Problem
from ..contract.route import Cost, elimination_cost
from .inverse import ROUNDING, Resolvent, Rounded

_PRODUCTS_PER_INVERSE = 1.2  # an inverse takes as long as this many matrix products
_OTHER_PRODUCTS = 3  # of a family, beside one for each phase: a further phase for the age, and two of the sending
_OTHER_PASSES = 2  # over N × N entries, for the totals and the area
_ARRAYS = 8  # of N × N, held at once
_TINY = 1e-300  # keeps a divisor from 0


class DenseInverse(ByCycles[SpellKind]):
    method, name = "resolvent", "dense inverse"
    any_delay = True

    def cost(self, problem: Problem, tolerance: float, rival: float) -> Cost | None:
        """The memory is what keeps this route, and its dense arrays, to small chains."""
        size, kind, values = self.chain.size, problem.kind, problem.distinct.values
        if (stages := problem.phases) == math.inf:
            return None
        inverses = np.count_nonzero(kind.thresholds(values)) + np.unique(kind.requests(values)).size
        flops = 2 * size**3 * (_PRODUCTS_PER_INVERSE * inverses + stages)
        elementwise = speeds.DENSE_ENTRY * size**2 * (inverses + stages + _OTHER_PASSES)
        overhead = speeds.TASK * values.size * (stages + _OTHER_PASSES)
        seconds = flops * speeds.DENSE_FLOP / resources.current().workers + elementwise + overhead
        return Cost(seconds + elimination_cost(problem).seconds, _ARRAYS * 8.0 * size**2)

    def cycles(self, problem: Problem, tolerance: float) -> Cycles:
        size, (values, of_state) = self.chain.size, problem.distinct
        totals, rounding = np.empty((len(Totals._fields), size)), np.empty((len(Measures._fields), size))
        deliveries = np.empty((size, size))
        for which, sending in enumerate(_sendings(problem, values)):
            states = np.flatnonzero(of_state == which)
            spells, rounding[:, states] = _spells(problem, values[which], states, sending)
            np.maximum(spells.deliveries, 0, out=spells.deliveries)  # below zero is rounding, which is counted
            totals[:, states], deliveries[states] = spells.totals(problem, states), spells.deliveries
        return Cycles(totals=Totals(*totals), rounding=Measures(*rounding), rows=DenseDeliveries(deliveries))

    def family_cost(self, span: Span[SpellKind], rival: float) -> Cost | None:
        """Shared shifts serve the families that have an exponential delay, or no thresholds."""
        size, points, stages = self.chain.size, span.scale.size, span.longest.phases
        if span.typical.delay.is_exponential or not 0 < stages < math.inf:
            return None
        products = stages + _OTHER_PRODUCTS + _PRODUCTS_PER_INVERSE
        each_product = 2 * size**3 * speeds.DENSE_FLOP + size**2 * speeds.DENSE_ENTRY + speeds.TASK
        entries = points * size**2
        searching = span.evaluations * entries * speeds.PASS_ENTRY
        return Cost(points * products * each_product + searching, 8.0 * entries)

    def family(self, span: Span[SpellKind]) -> Family:
        """The basic matrices are O in full, at each point of the grid."""
        size, problem, points = self.chain.size, span.typical, span.scale.size
        states = np.arange(size)
        matrices, tables = np.empty((points, size, size)), np.empty((len(Totals._fields), size, points))
        for point, sending in enumerate(_sendings(problem, span.values)):
            spells, _ = _spells(problem, span.values[point], states, sending)
            matrices[point], tables[..., point] = spells.occupancy, spells.totals(problem, states)

        # Each product subtracts from a whole wait all but the time to return, which is at least that of one jump.
        cancellation = 1 + (span.values[-1] + sending.sums.max()) * self.chain.exit_rates.max()
        error = ROUNDING * (problem.kind.k + _OTHER_PRODUCTS) * cancellation + problem.delay_error
        return Family.of_matrices(span, family_totals(span, *tables[:-1]), np.eye(points), matrices, float(error))


def _sendings(problem: Problem, values: Floats) -> Iterator[Resolvent]:
    """With the shift K of each value. Those that have the same K share one."""
    sending = None
    for value in tracked("dense inverses", values, values.size):
        ending = problem.kind.ending_rate(value, problem.delay, problem.chain.exit_rates)
        if sending is None or not np.array_equal(ending, sending.shift):
            sending = Resolvent(problem.chain, ending)
        yield sending


def _spells(problem: Problem, value: float, states: Indices, sending: Resolvent) -> tuple[CycleRows, Measures]:
    """Of the ``states`` that have this value, and their rounding."""
    ageing = problem.kind.age_factor(value, problem.delay, problem.chain.exit_rates)
    if threshold := float(problem.kind.thresholds(value)):
        return _after_threshold(problem, threshold, states, sending, ageing)

    # O_i = b_i (K - T_i)⁻¹, C_i = O_i K and α_i = O_i diag(c) (K - T_i)⁻¹ 1. No entry of O_i has strayed.
    z = sending.first(states)
    area = sending.remaining(states, Rounded(z.value * ageing, np.zeros(states.size)))
    deliveries = z.value * sending.shift
    samples_error = ROUNDING * (deliveries @ problem.samples_per_delivery)
    return CycleRows(z.value, deliveries, area.value), Measures(z.error, area.error, samples_error)


def _after_threshold(
    problem: Problem, threshold: float, states: Indices, sending: Resolvent, ageing: Floats
) -> tuple[CycleRows, Measures]:
    """z_m = ν^(m-1) b (ν - T)^-m is the time in phase m, and m z_m (ν - T)⁻¹ 1 is the area gathered there.

    The time spent sending is z = ν z_k (K - T)⁻¹. It gathers (k ν z_k (ν - T)⁻¹ + z diag(c)) (K - T)⁻¹ 1.
    """
    k, nu = int(problem.kind.k), problem.kind.k / threshold
    phase = Resolvent(problem.chain, nu)
    occupancy = z = phase.first(states)
    area = phase.remaining(states, z)
    later = phases(partial(phase.following, states), z * nu, nu, k - 1)
    for m, z in enumerate(later, start=2):
        occupancy += z
        area += phase.remaining(states, z) * m

    starting = z * nu
    del z  # to stay within _ARRAYS
    z = sending.following(states, starting)
    area += sending.remaining(states, z * ageing)
    if np.ptp(sending.shift):
        area += sending.remaining(states, phase.following(states, starting)) * k
    else:  # the two inverses commute, which spares a product
        area += phase.remaining(states, z) * k
    occupancy += z
    deliveries = z.value * sending.shift

    # What strays takes at most the samples to a delivery from anywhere. The samples' error stands for that of C too,
    # so it is no less than that of deliveries which are all false.
    most_samples = np.max(sending.matrix @ (sending.shift * problem.samples_per_delivery))
    per_delivery = deliveries @ problem.samples_per_delivery / np.maximum(deliveries.sum(axis=1), _TINY)
    stray = starting.error + ROUNDING * np.abs(starting.value.sum(axis=1))
    samples_error = stray * np.maximum(most_samples, per_delivery)
    return CycleRows(occupancy.value, deliveries, area.value), Measures(occupancy.error, area.error, samples_error)

"""Small chains: one dense inverse per distinct rate, and one matrix product per Erlang stage."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...model.kinds import Pulling, Pushing
from ...runtime import resources, speeds
from ...runtime.arrays import Floats, Indices
from ...runtime.progress import tracked
from ..combining.combine import ByCycles
from ..contract.cycles import Cycles, DenseDeliveries, Measures, Totals
from ..contract.problem import Problem
from ..contract.route import Cost, elimination_cost
from .inverse import PRODUCTS_PER_INVERSE, ROUNDING, Resolvent

_OTHER_PASSES = 2  # over N × N entries, for the totals and the area
_ARRAYS = 8  # of N × N, held at once


class PushInverse(ByCycles[Pushing]):
    method, name = "resolvent", "dense inverse"
    kind = Pushing

    def cost(self, problem: Problem[Pushing], tolerance: float, rival: float) -> Cost | None:
        stages, thresholds = problem.kind.k, problem.distinct.values.size
        if problem.memoryless:
            return _cost(problem, inverses=1, stages=0)
        if stages == math.inf:
            return None
        return _cost(problem, thresholds + 1, stages)  # one more for the transmission

    def cycles(self, problem: Problem[Pushing], tolerance: float) -> Cycles:
        k, mu, rates = problem.kind.k, problem.delay.mu, self.chain.rates.toarray()
        sending = Resolvent.of(self.chain, rates, mu)

        def spells(threshold: float, states: Indices) -> _Spells:
            if threshold == 0:
                return _one_block(problem, sending, states, mu, ageing=1.0)
            stage = Resolvent.of(self.chain, rates, k / threshold)
            return _staged(problem, states, k / threshold, stage, sending)

        return _value_by_value(problem, spells)


class PullInverse(ByCycles[Pulling]):
    method, name = "resolvent", "dense inverse"
    kind, any_delay = Pulling, True

    def cost(self, problem: Problem[Pulling], tolerance: float, rival: float) -> Cost | None:
        return _cost(problem, inverses=problem.distinct.values.size, stages=0)

    def cycles(self, problem: Problem[Pulling], tolerance: float) -> Cycles:
        chain, rates = self.chain, self.chain.rates.toarray()

        def spells(request_rate: float, states: Indices) -> _Spells:
            ending = problem.kind.delivery_rate(request_rate, problem.delay, chain.exit_rates)
            ageing = problem.kind.age_factor(request_rate, problem.delay, chain.exit_rates)
            return _one_block(problem, Resolvent.of(chain, rates, ending), states, ending, ageing)

        return _value_by_value(problem, spells)


def _cost(problem: Problem[Any], inverses: int, stages: float) -> Cost:
    """The memory is what keeps these routes, and their dense arrays, to small chains."""
    size, workers = problem.chain.size, resources.current().workers
    flops = 2 * size**3 * (PRODUCTS_PER_INVERSE * inverses + stages)
    elementwise = speeds.DENSE_ENTRY * size**2 * (inverses + stages + _OTHER_PASSES)
    overhead = speeds.TASK * problem.distinct.values.size * (stages + _OTHER_PASSES)
    seconds = flops * speeds.DENSE_FLOP / workers + elementwise
    seconds += overhead + elimination_cost(problem).seconds
    return Cost(seconds, _ARRAYS * 8.0 * size**2)


class _Spells(NamedTuple):
    """Of the cycles that share a value, one in each row."""

    occupancy: Floats  # O
    deliveries: Floats  # C
    area: Floats  # α
    rounding: Measures


def _value_by_value(problem: Problem[Any], spells_at: Callable[[float, Indices], _Spells]) -> Cycles:
    """``spells_at`` takes a value, and the states that have it."""
    size, leak = problem.chain.size, problem.chain.leak
    totals, rounding = np.empty((len(Totals._fields), size)), np.empty((len(Measures._fields), size))
    deliveries = np.empty((size, size))
    values, of_state = problem.distinct
    for which, value in enumerate(tracked("dense inverses", values, values.size)):
        states = np.flatnonzero(of_state == which)
        spells = spells_at(value, states)
        np.maximum(spells.deliveries, 0, out=spells.deliveries)  # below zero is rounding, which is counted
        deliveries[states] = spells.deliveries
        rounding[:, states] = spells.rounding
        totals[:, states] = Totals(
            time=spells.occupancy.sum(axis=1),
            area=spells.area,
            samples=spells.deliveries @ problem.samples_per_delivery,
            delivered=spells.deliveries.sum(axis=1),
            lost=leak[states] + spells.occupancy @ leak,
        )
    return Cycles(totals=Totals(*totals), rounding=Measures(*rounding), rows=DenseDeliveries(deliveries))


def _one_block(
    problem: Problem[Any], resolvent: Resolvent, states: Indices, ending: Floats | float, ageing: Floats | float
) -> _Spells:
    """With deliveries at the rate K: O_i = b_i (K - T_i)⁻¹, C_i = O_i K and α_i = O_i diag(c) (K - T_i)⁻¹ 1."""
    occupancy = resolvent.first(states)
    deliveries = occupancy * ending
    area, area_error = resolvent.remaining(occupancy * ageing, states)
    time_error = ROUNDING * occupancy.sum(axis=1)
    samples_error = ROUNDING * deliveries @ problem.samples_per_delivery
    return _Spells(occupancy, deliveries, area, Measures(time_error, area_error, samples_error))


def _staged(problem: Problem[Pushing], states: Indices, nu: float, stage: Resolvent, sending: Resolvent) -> _Spells:
    """z_m = ν^(m-1) b (ν - T)^-m is the time in stage m, and m z_m (ν - T)⁻¹ 1 is the area gathered there.

    The time in transmission is z = ν z_k (μ - T)⁻¹. It gathers k z (ν - T)⁻¹ 1 + z (μ - T)⁻¹ 1.
    What a subtraction leaves in z by error is ``stray``. It may lie where it outlasts the true mass by far.
    """
    k, mu, ones = int(problem.kind.k), problem.delay.mu, np.ones(problem.chain.size)
    z, lasting = stage.first(states), stage.staying_away(states)
    stray = ROUNDING * z.sum(axis=1)
    occupancy = np.zeros(z.shape)
    area, time_error, area_error = np.zeros((3, states.size))

    for m in range(1, k + 1):
        if m > 1:
            z, error = stage.following(z, states, ones)
            z, stray = nu * z, stray * lasting + nu * error
        occupancy += z
        time_error += stray
        gathered, error = stage.remaining(z, states)
        area += m * gathered
        area_error += m * (error + stray * lasting / nu)

    z, error = sending.following(z, states, problem.samples_per_delivery)
    most_samples = np.max(sending.matrix @ problem.samples_per_delivery)
    samples_error = nu * mu * (error + stray * most_samples)
    z, stray = nu * z, nu * (stray / mu + error)
    occupancy += z
    time_error += stray

    gathered, error = stage.remaining(z, states)  # by the age that the stages gave
    area += k * gathered
    area_error += k * (error + stray * lasting / nu)
    gathered, error = sending.remaining(z, states)  # and by that of the transmission itself
    area += gathered
    area_error += error + stray / mu
    return _Spells(occupancy, mu * z, area, Measures(time_error, area_error, samples_error))

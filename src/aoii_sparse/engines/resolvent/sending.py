"""The family of push over any link on a small chain: O in full, at each threshold of the grid.

With an Erlang threshold Γ, the spells that begin to send are x = b_i E e^(Γ T_i). They end at the link's rates K:

    O_i = b_i E ∫_0^Γ e^(t T_i) dt + z        z = x (K - T_i)⁻¹        C_i = z K
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.kinds import Pushing
from ...runtime import speeds
from ...runtime.arrays import Floats
from ...runtime.progress import tracked
from ..contract.family import Family, Span, family_totals
from ..contract.problem import Problem
from ..contract.route import Cost, Route
from .inverse import PRODUCTS_PER_INVERSE, ROUNDING, Resolvent

_OTHER_PRODUCTS = 3  # beside one for each stage: a further stage for the age, and two of the sending


class _Passed(NamedTuple):
    """The spells until their threshold passes, one cycle in each row."""

    occupancy: Floats
    area: Floats
    starting: Floats  # x
    aged: Floats  # b_i E Γ e^(Γ T_i)


class SendingInverse(Route[Pushing]):
    method, name = "resolvent", "dense inverse and sending stage"
    kind, any_delay = Pushing, True

    @classmethod
    def takes(cls, problem: Problem[Pushing]) -> bool:
        return super().takes(problem) and not problem.delay.is_exponential and problem.kind.k < math.inf

    def family_cost(self, span: Span[Pushing], rival: float) -> Cost | None:
        size, points = self.chain.size, span.scale.size
        products = span.typical.kind.k + _OTHER_PRODUCTS + PRODUCTS_PER_INVERSE
        each_product = 2 * size**3 * speeds.DENSE_FLOP + size**2 * speeds.DENSE_ENTRY + speeds.TASK
        entries = points * size**2
        searching = span.evaluations * entries * speeds.PASS_ENTRY
        return Cost(points * products * each_product + searching, 8.0 * entries)

    def family(self, span: Span[Pushing]) -> Family:
        chain, problem = self.chain, span.typical
        rates, states = chain.rates.toarray(), np.arange(chain.size)
        ending = problem.delay.delivery_rate(chain.exit_rates)
        ageing = problem.delay.age_factor(chain.exit_rates)
        sending = Resolvent.of(chain, rates, ending)

        matrices = np.empty((span.scale.size, chain.size, chain.size))
        area, samples, delivered = np.empty((3, chain.size, span.scale.size))
        for point, threshold in enumerate(tracked("dense inverses", span.values, span.scale.size)):
            passed = self._passed(rates, int(problem.kind.k), threshold)
            z, _ = sending.following(passed.starting, states, ending)
            sending_area, _ = sending.remaining(passed.aged + z * ageing, states)
            matrices[point] = passed.occupancy + z
            area[:, point] = passed.area + sending_area
            samples[:, point] = z @ (ending * problem.samples_per_delivery)
            delivered[:, point] = z @ ending
        totals = family_totals(span, matrices.sum(axis=2).T, area, samples, delivered)

        # Each product subtracts from a whole wait all but the time to return, which is at least that of one jump.
        cancellation = 1 + (span.values[-1] + sending.sums.max()) * chain.exit_rates.max()
        error = ROUNDING * (problem.kind.k + _OTHER_PRODUCTS) * cancellation + problem.delay_error
        return Family.of_matrices(span, totals, np.eye(span.scale.size), matrices, float(error))

    def _passed(self, rates: Floats, k: int, threshold: float) -> _Passed:
        """z_m = ν^(m-1) b (ν - T)^-m is the time in stage m, and m z_(m+1) / ν is that time weighted by age."""
        states, ones = np.arange(self.chain.size), np.ones(self.chain.size)
        occupancy, area = np.zeros(rates.shape), np.zeros(states.size)
        if threshold == 0:
            return _Passed(occupancy, area, starting=rates, aged=np.zeros(rates.shape))

        nu = k / threshold
        stage = Resolvent.of(self.chain, rates, nu)
        last = following = stage.first(states)
        for m in range(1, k + 1):
            last = following
            following, _ = stage.following(nu * last, states, ones)
            occupancy += last
            area += m * following.sum(axis=1) / nu
        return _Passed(occupancy, area, starting=nu * last, aged=k * following)

"""Push: φ, ψ and ψ' as sums of c/(s - z), with shifts s that all cycles share. A threshold only sets the c."""

from functools import partial

import numpy as np

from ...linalg.symbolic import Fill
from ...model.kinds import Pushing
from ...runtime import speeds
from ..combining.combine import ByCycles
from ..contract.cycles import Cycles, Measures, Totals
from ..contract.family import Family, Span, family_totals, tabulated
from ..contract.problem import Problem
from ..contract.route import Cost, factorising_cost
from ..fitting.region import SMOOTH_K, enclosure
from ..fitting.transforms import distinct_waits, waits_on_grid
from ..fitting.trial import trial_seconds
from .basis import Basis
from .poles import expected_poles
from .shifts import COMPLEX_KEPT, Blend, CommonBlend, mixed, shifts_cost

_SHARED_RANGE = 300.0  # one set of shifts serves the expected waits within this factor
_SHARP_RANGE = 10.0  # or this one, for a k so large that each further wait needs many poles of its own
_LEAST_SECONDS = 10 * speeds.SET_UP  # no fit is quicker, so a rival must leave this much beside the ordering
_SET_UPS = 3  # as the balance equation follows
_SHARPENING = 4  # the tolerance tightens once under a quarter of the time is spent outside the likeliest state
_RECYCLED_SOLVES = 4  # a sweep of common thresholds recycles its directions, and takes the products of so many solves
_STEEP_FITS = 3  # choosing a family's poles takes as long as this many plain choices


class PushShifts(ByCycles[Pushing]):
    method, name = "resolvent", "shared shifts"
    kind = Pushing
    finest = 3e-14  # a looser fit is allowed larger coefficients, which cancel

    _basis: Basis | None = None
    _sharing = 1  # the problems that it was chosen for

    def cost(self, problem: Problem[Pushing], tolerance: float, rival: float) -> Cost | None:
        price = partial(self._price, problem, self._sharpened(tolerance))
        return factorising_cost(self.chain, price, rival - _LEAST_SECONDS)

    def _price(self, problem: Problem[Pushing], tolerance: float, fill: Fill) -> Cost:
        if basis := self._serving(problem, tolerance):
            return _price_with(problem, fill, basis.poles.places.size, self._sharing)._replace(shared_seconds=0)
        served = self._served(problem)
        waits = distinct_waits(served)
        region, proven = enclosure(self.chain, waits)
        count = expected_poles(waits, region, tolerance)
        cost, fitting = _price_with(problem, fill, count, len(served)), _choosing_seconds(count)
        if not proven:
            fitting += trial_seconds(self.chain, waits)
        return cost._replace(shared_seconds=cost.shared_seconds + fitting)

    def cycles(self, problem: Problem[Pushing], tolerance: float) -> Cycles:
        basis = self._basis_for(problem, self._sharpened(tolerance))
        waits, of_state = distinct_waits([problem]), problem.distinct.of_state
        fitted, delay, leak = basis.fitted(waits).some(of_state), problem.delay, self.chain.leak
        totals = Totals._make([*basis.sums(fitted, delay, mixed), leak + mixed(basis.leaks, fitted.psi)])

        # A misfit δ moves O_i by δ O_i, α_i by δ d O_i 1 and C_i by δ O_i / d, with d the mean wait.
        time, sampled_time = np.abs(totals.time), np.abs(mixed(basis.samples(delay), fitted.psi))
        moved = Measures(time, time * problem.wait, sampled_time / problem.wait)
        truncation = moved.times(fitted.misfit + basis.trial_error)
        if not basis.proven:
            *other, _ = basis.sums(basis.fitted_narrower(waits).some(of_state), delay, mixed)
            truncation = truncation.plus(Measures(*np.abs(np.subtract(other, totals.measures))))
        self.sizes = {"shifts": basis.poles.places.size}
        rows = (CommonBlend if problem.common else Blend)(basis.shifts, fitted.psi)
        return Cycles(totals=totals, rounding=basis.rounding(fitted, delay), truncation=truncation, rows=rows)

    def family_cost(self, span: Span[Pushing], rival: float) -> Cost | None:
        def price(fill: Fill) -> Cost:
            waits = waits_on_grid(span)
            region, _ = enclosure(self.chain, waits)
            count = expected_poles(waits, region, span.tolerance)
            cost = shifts_cost(fill, count, COMPLEX_KEPT, span.products)
            choosing = _STEEP_FITS * _choosing_seconds(count)
            dispatching = count * span.products * speeds.TASK  # which is most of a small chain's solve
            return Cost(cost.seconds + cost.shared_seconds + choosing + dispatching, cost.memory)

        return factorising_cost(self.chain, price, rival)

    def family(self, span: Span[Pushing]) -> Family:
        waits = waits_on_grid(span)
        basis = Basis(self.chain, waits, span.tolerance, steep=True)
        fitted = basis.fitted(waits)
        totals = family_totals(span, *basis.sums(fitted, span.typical.delay, tabulated))
        error = float(fitted.misfit.max()) + basis.trial_error
        return Family(span, totals, fitted.psi, basis.shifts.rows, basis.shifts.mixture, error)

    def _serving(self, problem: Problem[Pushing], tolerance: float) -> Basis | None:
        """The shifts at hand, if they will do."""
        if self._basis and self._basis.serves(distinct_waits([problem]), tolerance):
            return self._basis
        return None

    def _basis_for(self, problem: Problem[Pushing], tolerance: float) -> Basis:
        if basis := self._serving(problem, tolerance):
            return basis
        served, self._basis = self._served(problem), None  # free the old shifts first
        self._basis, self._sharing = Basis(self.chain, distinct_waits(served), tolerance), len(served)
        return self._basis

    def _sharpened(self, tolerance: float) -> float:
        """Where one state holds most of the time, spells are a small difference: G_i / G_ii is nearly e_i."""
        elsewhere = 1 - self.chain.stationary.max()
        return max(tolerance * min(_SHARPENING * elsewhere, 1), self.finest)

    def _served(self, problem: Problem[Pushing]) -> list[Problem[Pushing]]:
        """This problem, and the expected ones that are like it."""
        if problem.kind.k > SMOOTH_K:
            others, most = self.expected, _SHARP_RANGE
        else:
            others, most = [other for other in self.expected if other.kind.k <= SMOOTH_K], _SHARED_RANGE
        near = [other for other in others if 1 / most <= other.longest_wait / problem.longest_wait <= most]
        return [problem, *near]


def _price_with(problem: Problem[Pushing], fill: Fill, count: int, served: int) -> Cost:
    """Once ``count`` poles are chosen, for one of so many problems ``served`` by them."""
    unrecycled = min(_RECYCLED_SOLVES / served, 1) if problem.common else 1
    cost = shifts_cost(fill, count, COMPLEX_KEPT, unrecycled * problem.products)
    fitting = speeds.COEFFICIENTS * problem.distinct.values.size
    return cost._replace(seconds=cost.seconds + _SET_UPS * speeds.SET_UP + fitting)


def _choosing_seconds(count: int) -> float:
    return speeds.FIT * count**1.5

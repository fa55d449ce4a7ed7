"""Push: φ, ψ and ψ' as sums of c/(s - z), with shifts s that all cycles share. A threshold only sets the c."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...linalg.symbolic import Fill
from ...model.chain import Chain
from ...model.kinds import Pushing
from ...runtime import speeds
from ...runtime.arrays import Array, Floats
from ..combining.combine import ByCycles
from ..contract.cycles import EPSILON, Cycles, Measures, Totals
from ..contract.family import Family, Span, family_totals, tabulated
from ..contract.problem import Problem
from ..contract.route import Cost, factorising_cost
from ..fitting.region import SMOOTH_K, enclosure
from ..fitting.transforms import distinct_waits, waits_on_grid
from ..fitting.trial import trial_seconds
from .basis import Factorised
from .poles import Fitted, expected_poles
from .shifts import COMPLEX_KEPT, CommonMixture, Mixture, mixed, shifts_cost

_SHARED_RANGE = 300.0  # one set of shifts serves the expected waits within this factor
_SHARP_RANGE = 10.0  # or this one, for a k so large that each further wait needs many poles of its own
_LEAST_SECONDS = 10 * speeds.SET_UP  # no fit is quicker, so a rival must leave this much beside the ordering
_SET_UPS = 3  # as the balance equation follows
_ROUNDING = 4 * EPSILON  # relative, of each shift's term
_SHARPENING = 4  # the tolerance tightens once under a quarter of the time is spent outside the likeliest state
_RECYCLED_SOLVES = 4  # a sweep of common thresholds recycles its directions, and takes the products of so many solves
_STEEP_FITS = 3  # choosing a family's poles takes as long as this many plain choices


class PushShifts(ByCycles[Pushing]):
    method, name = "resolvent", "shared shifts"
    kind = Pushing
    finest = 3e-14  # a looser fit is allowed larger coefficients, which cancel

    def __init__(self, chain: Chain, expected: Sequence[Problem]) -> None:
        super().__init__(chain, expected)
        self._basis: Factorised | None = None

    def cost(self, problem: Problem[Pushing], tolerance: float, rival: float) -> Cost | None:
        price = partial(self._price, problem, self._sharpened(tolerance))
        return factorising_cost(self.chain, price, rival - _LEAST_SECONDS)

    def _price(self, problem: Problem[Pushing], tolerance: float, fill: Fill) -> Cost:
        served = self._served(problem)
        if basis := self._serving(problem, tolerance):
            return _price_with(problem, fill, basis.poles.places.size, len(served))._replace(shared_seconds=0)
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
        fitted, sums = basis.fitted(waits).some(of_state), _Sums(problem, basis)
        totals = sums.totals(fitted)

        truncation = sums.truncation(fitted, totals)
        if not basis.proven:
            other = sums.measures(basis.fitted_narrower(waits).some(of_state))
            truncation = truncation.plus(Measures(*np.abs(np.subtract(other, totals.measures))))
        self.sizes = {"shifts": basis.poles.places.size}
        rows = (CommonMixture if problem.common else Mixture)(basis.shifts, fitted.psi)
        return Cycles(totals=totals, rounding=sums.rounding(fitted), truncation=truncation, rows=rows)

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
        chain, waits = self.chain, waits_on_grid(span)
        basis = Factorised(chain, waits, span.tolerance, steep=True)
        fitted = basis.fitted(waits)
        time = basis.on_ones - 1  # of each shift's rows
        samples = time + (basis.on_exits - chain.exit_rates) / span.typical.delay.mu
        totals = family_totals(
            span,
            time=tabulated(time, fitted.psi),
            area=tabulated(time, fitted.slope),
            samples=tabulated(samples, fitted.phi),
            delivered=tabulated(time, fitted.phi),
        )
        error = float(fitted.misfit.max()) + basis.trial_error
        return Family(span, totals, fitted.psi, basis.shifts.rows, basis.shifts.mixture, error)

    def _serving(self, problem: Problem[Pushing], tolerance: float) -> Factorised | None:
        """The shifts at hand, if they will do."""
        if self._basis and self._basis.serves(distinct_waits([problem]), tolerance):
            return self._basis
        return None

    def _basis_for(self, problem: Problem[Pushing], tolerance: float) -> Factorised:
        if basis := self._serving(problem, tolerance):
            return basis
        self._basis = None  # free them first
        self._basis = Factorised(self.chain, distinct_waits(self._served(problem)), tolerance)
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


class _Sums:
    """b_i f(T_i) y = Re Σ_m c_m ((G_m y)_i / G_m,ii - y_i), for the fit of f at each state."""

    def __init__(self, problem: Problem[Pushing], basis: Factorised) -> None:
        self._problem, self._basis = problem, basis
        self._gross_samples = basis.on_ones + basis.on_exits / problem.delay.mu  # y = 1 + σ/μ, before y_i is taken off
        self._samples = self._gross_samples - problem.samples_per_delivery
        self._time = basis.on_ones - 1  # y = 1

    def measures(self, fitted: Fitted) -> Measures:
        return Measures(
            time=mixed(fitted.psi, self._time),
            area=mixed(fitted.slope, self._time),
            samples=mixed(fitted.phi, self._samples),
        )

    def totals(self, fitted: Fitted) -> Totals:
        leak = self._problem.chain.leak
        lost = leak + mixed(fitted.psi, self._basis.on_leak - leak)
        return Totals(*self.measures(fitted), delivered=mixed(fitted.phi, self._time), lost=lost)

    def rounding(self, fitted: Fitted) -> Measures:
        """In proportion to the terms of each sum, before they cancel."""

        def size(c: Array, gross: Array) -> Floats:
            return (np.abs(c.real * gross.real) + np.abs(c.imag * gross.imag)).sum(axis=0)

        ones = self._basis.on_ones
        sizes = Measures(size(fitted.psi, ones), size(fitted.slope, ones), size(fitted.phi, self._gross_samples))
        return sizes.times(_ROUNDING)

    def truncation(self, fitted: Fitted, totals: Totals) -> Measures:
        """A misfit δ moves O_i by δ O_i, α_i by δ d O_i 1 and C_i by δ O_i / d, with d the mean wait."""
        wait, time = self._problem.wait, np.abs(totals.time)
        sampled_time = np.abs(mixed(fitted.psi, self._samples))  # O_i (1 + σ/μ)
        return Measures(time, time * wait, sampled_time / wait).times(fitted.misfit + self._basis.trial_error)

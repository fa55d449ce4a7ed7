"""The routes by estimate. They differ in how they solve a spell's systems, and in how they find w."""

import math
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...linalg.multifrontal import analysis_seconds, factor_seconds, real_factor_bytes
from ...linalg.symbolic import Fill
from ...model.kinds import Pushing
from ...model.ticks import MOST_STEPS
from ...runtime import resources, speeds, work
from ...runtime.arrays import Floats
from ...runtime.progress import tracked
from ..combining.balance import balance_memory
from ..contract.answer import Answer, Omitted
from ..contract.by_estimate import Balanced, Cycles
from ..contract.cycles import Measures, Totals
from ..contract.problem import Problem
from ..contract.route import Cost, Route, elimination_cost, factorising_cost
from ..contract.survival import Spells, Survivals
from . import survival
from .balance import Balance, Guess, for_each
from .combine import combine
from .effort import FactorPrices, Prices, SweepPrices, effort, prefers_stages
from .layout import Layout
from .network import Factors
from .spells import Invert, Memoryless, Pulled, Spell, Staged, Stretched
from .sweeps import Sweeps

_PASSES = 40  # over each estimate, for the totals, the agreement and two adjoints
_TOTALS_PASSES = 4
_PASS_CALLS = 20  # the Python around each
_COARSE_ARRAYS = 6  # of estimates by estimates
_LAYOUT_BYTES, _PHASED_BYTES = 50.0, 90.0  # for each transition: its copies in halves, and in two phases
_LAPLACE_SAMPLES = 60
_QUICK_LU = 10.0  # seconds; up to here, the spells of a resting estimate are not worth trying by sweeps
_RESTING_MARGIN = 1e-2  # their tolerance, over rtol


class _ByEstimate(Route[Any]):
    by_estimate = True
    finest = 1e-16
    invert: ClassVar[type[Sweeps] | type[Factors]]
    adjoint_tolerance: ClassVar[float]  # sensitivities need few digits

    _layout: Layout | None = None
    _guess: Guess | None = None

    def prices(self) -> Prices:
        return FactorPrices(self.chain.analysis.fill)

    def layout(self, problem: Problem[Any]) -> Layout:
        """All of a chain's problems have the same labels."""
        if self._layout is None:
            assert problem.labels is not None
            self._layout = Layout(self.chain, problem.labels)
        return self._layout

    def spell(self, problem: Problem[Any], estimate: int, value: Floats | float | None = None) -> Spell:
        """With the problem's value, or another. An array has a threshold for each of the layout's estimates."""
        layout, kind = self.layout(problem), problem.kind
        if value is None and problem.pairs is not None:
            value = problem.pairs[layout.estimates[estimate], layout.estimates]
        elif value is None:
            value = float(problem.values[layout.members[estimate][0]])
        common = layout, estimate, problem.delay, type(self).invert
        if not isinstance(kind, Pushing):
            return Pulled(*common, float(value)) if value else Memoryless(*common, False)
        thresholds = np.array(np.broadcast_to(value, layout.count))
        thresholds[estimate] = np.inf  # which never applies
        if not (longest := thresholds.max(where=np.isfinite(thresholds), initial=0.0)):
            return Memoryless(*common, (thresholds == 0)[layout.labels])
        if prefers_stages(self.chain, self.prices(), longest, kind.k):
            return Staged(*common, longest, int(kind.k))
        return Stretched(*common, thresholds[layout.labels], kind.k)

    def cycles(self, problem: Problem[Any], tolerance: float) -> Cycles:
        layout = self.layout(problem)
        spells = list(for_each(partial(self.spell, problem), layout))

        def balance(rewards: Floats) -> Balanced:
            system = Balance(problem, layout, spells, type(self).invert, tolerance, self.adjoint_tolerance)
            balanced = system.solve(rewards, self._guess)
            is_finite = np.isfinite(balanced.adjoints.y).all() and np.isfinite(balanced.agreement).all()
            self._guess = Guess(balanced.agreement, balanced.adjoints.y) if is_finite else None
            return balanced

        parts = tracked("estimates", for_each(lambda a: _totals(spells[a], tolerance), layout), layout.count)
        totals, rounding, truncation = _assembled(layout, parts)
        return Cycles(
            totals=totals,
            rounding=rounding,
            truncation=truncation,
            balance=balance,
            alternative=partial(self.spell, problem),
        )

    def answer(self, problem: Problem[Any], tolerance: float, omitted: Omitted) -> Answer:
        return combine(problem, self.cycles(problem, tolerance), omitted)

    def _balance_cost(self, problem: Problem[Any], prices: Prices) -> Cost:
        one, count, workers = effort(problem, prices), self._count(problem), resources.current().workers
        each = one.set_up + _PASSES * (one.one_pass + _PASS_CALLS * speeds.CALL)
        seconds = count * each / min(workers, count) + 2 * speeds.GTH_CUBE * count**3 + speeds.SET_UP
        copies = _LAYOUT_BYTES if isinstance(problem.kind, Pushing) else _LAYOUT_BYTES + _PHASED_BYTES
        memory = (count + 1) * one.memory + 8.0 * _COARSE_ARRAYS * count**2 + copies * self.chain.rates.nnz
        return Cost(seconds, memory + balance_memory(self.chain.size))

    def _count(self, problem: Problem[Any]) -> int:
        return self.layout(problem).count


class Swept(_ByEstimate):
    method, name = "uniformization", "by estimate, with sweeps"
    invert, adjoint_tolerance = Sweeps, 1e-3

    def prices(self) -> Prices:
        return SweepPrices(self.chain)

    def cost(self, problem: Problem[Any], tolerance: float, rival: float) -> Cost | None:
        return _finite(self._balance_cost(problem, self.prices()))

    def survival_cost(self, spells: Spells[Any], rival: float) -> Cost | None:
        steps, count = survival.steps(spells), self._count(spells.problem)
        if spells.problem.pairs is not None or steps > MOST_STEPS:
            return None
        step = 2 * speeds.PRODUCT_ENTRY * (self.chain.rates.nnz + self.chain.size) + 2 * speeds.CALL
        return Cost(steps * (count * step + speeds.TASK), 8.0 * steps * count + _PHASED_BYTES * self.chain.rates.nnz)

    def survivals(self, spells: Spells[Any]) -> Survivals:
        return survival.by_ticks(spells, self.layout(spells.problem))


class Factorised(_ByEstimate):
    method, name = "resolvent", "by estimate, with LU"
    invert, adjoint_tolerance = Factors, 1e-7

    def cost(self, problem: Problem[Any], tolerance: float, rival: float) -> Cost | None:
        def price(fill: Fill) -> Cost:
            return self._balance_cost(problem, FactorPrices(fill))

        return _finite(factorising_cost(self.chain, price, rival))

    def survival_cost(self, spells: Spells[Any], rival: float) -> Cost | None:
        def price(fill: Fill) -> Cost:
            one, count = effort(spells.problem, FactorPrices(fill)), self._count(spells.problem)
            complex_share = factor_seconds(fill, True) / factor_seconds(fill, False)
            seconds = _LAPLACE_SAMPLES * count * one.set_up * complex_share + speeds.LAPLACE_FIT
            return Cost(seconds, 2 * resources.current().workers * one.memory + 16.0 * _LAPLACE_SAMPLES * fill.states)

        return None if spells.problem.pairs is not None else factorising_cost(self.chain, price, rival)

    def survivals(self, spells: Spells[Any]) -> Survivals:
        return survival.by_laplace(spells, self.layout(spells.problem))


class Rows(_ByEstimate):
    """A pass from each state gives the rates between agreements. GTH is then exact, however rare deliveries are."""

    method, name = "blocks", "by estimate, with GTH"
    subtracts, invert = False, Factors

    def cost(self, problem: Problem[Any], tolerance: float, rival: float) -> Cost | None:
        count, workers, dense = self._count(problem), resources.current().workers, elimination_cost(problem)
        if dense.seconds > rival:
            return None

        def price(fill: Fill) -> Cost:
            one = effort(problem, FactorPrices(fill))
            passes = (fill.states + _TOTALS_PASSES * count) * (one.one_pass + _PASS_CALLS * speeds.CALL)
            return Cost(count * one.set_up + passes + dense.seconds, workers * one.memory + dense.memory)

        return _finite(factorising_cost(self.chain, price, rival))

    def cycles(self, problem: Problem[Any], tolerance: float) -> Cycles:
        layout, chain = self.layout(problem), self.chain
        rates = (chain.rates - layout.changing).toarray()  # the moves that keep the agreement

        def one(estimate: int) -> tuple[Totals, Measures, Measures]:
            spell, members = self.spell(problem, estimate), layout.members[estimate]
            exits, entries = layout.exits(estimate), chain.incoming[members]
            for state, start in zip(members, exits.toarray(), strict=True):
                if start.any():
                    followed = spell.forward(start, tolerance)
                    rates[state] += followed.deliveries
                    rates[state, members] += entries @ followed.occupancy  # the returns
            totals, rounding, truncation = _totals(spell, tolerance)
            cut_off = spell.error(True, tolerance).of_peak * layout.change_rates[members]
            return totals._replace(lost=totals.lost + cut_off), rounding, truncation

        totals, rounding, truncation = _assembled(layout, tracked("estimates", for_each(one, layout), layout.count))
        np.fill_diagonal(rates, 0)
        work.count(cycles=chain.size)
        return Cycles(
            totals=totals,
            rounding=rounding,
            truncation=truncation,
            deliveries=lambda: rates,
            alternative=partial(self.spell, problem),
        )


class PlainRows(Rows):
    """Push over any link, at any k and with no subtraction. Each state is an estimate."""

    name, kind = "one LU per cycle", Pushing
    by_estimate, any_delay = False, True

    @classmethod
    def takes(cls, problem: Problem[Any]) -> bool:
        return super().takes(problem) and not problem.delay.is_exponential

    def layout(self, problem: Problem[Any]) -> Layout:
        if self._layout is None:
            self._layout = Layout(self.chain, np.arange(self.chain.size))
        return self._layout

    def _count(self, problem: Problem[Any]) -> int:
        return self.chain.size


def resting_cycles(problem: Problem[Any]) -> tuple[Measures, float]:
    """Those of the states whose value never samples, and the relative error of AoII."""
    chain, members, allowed = problem.chain, problem.resting, resources.current().memory
    assert problem.labels is not None
    layout = Layout(chain, problem.labels)
    is_quick = (
        analysis_seconds(chain.rates) < _QUICK_LU and real_factor_bytes(fill := chain.fill_within(allowed)) < allowed
    )
    invert: Invert = Factors if is_quick and factor_seconds(fill, False) < _QUICK_LU else Sweeps
    spell = Memoryless(layout, int(layout.labels[members[0]]), problem.delay, invert, False)
    totals, rounding, truncation = _totals(spell, _RESTING_MARGIN * problem.rtol)
    p = chain.stationary[members]
    return totals.measures, chain.stationary_error + p @ (rounding.area + truncation.area) / (p @ totals.area)


def _totals(spell: Spell, tolerance: float) -> tuple[Totals, Measures, Measures]:
    """With their rounding and their truncation."""
    (totals, peaks), error = spell.totals_with_peaks(tolerance), spell.error(False, tolerance).times(2)
    return totals, totals.measures.times(error.of_entry), peaks.measures.times(error.of_peak)


def _assembled(layout: Layout, parts: Any) -> tuple[Totals, Measures, Measures]:
    """For all the states, from those of each estimate's members."""
    size = layout.chain.size
    wholes = np.empty((len(Totals._fields), size)), *np.empty((2, len(Measures._fields), size))
    for members, part in zip(layout.members, parts, strict=True):
        for whole, own in zip(wholes, part, strict=True):
            whole[:, members] = own
    return Totals(*wholes[0]), Measures(*wholes[1]), Measures(*wholes[2])


def _finite(cost: Cost | None) -> Cost | None:
    return cost if cost is not None and cost.seconds < math.inf else None

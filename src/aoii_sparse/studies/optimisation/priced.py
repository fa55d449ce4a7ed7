"""The policy of least *cost*, AoII + price × sampling rate, with a value for each estimate.

Sources that share a budget share a price, and each is asked at one price after another. So the tables are kept, and
each search starts where another ended. They are the searches of ``optimize``, with the price given.
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...engines.contract.family import Scale, values_at
from ...model.chain import chain_of
from ...model.estimates import Estimates, per_estimate
from ...model.links import Link
from ...model.policy import Policy
from ...model.solution import Solution
from ...model.source import Source, unobserved
from ...runtime.arrays import Floats, Indices
from ...runtime.errors import AccuracyError, ResourceError
from ...solver import Solver
from ...solver.posing import shares_estimates
from .by_state.grid import GrowingGrid
from .by_value.values import value_evaluator
from .common import Common
from .direct.descent import Descent, variables_by_estimate
from .entry import checked_goal
from .exact import best_resting
from .goal import SMALL, Goal, UnaffordableError
from .iteration.evaluation import FamilyEvaluator
from .iteration.search import AtPrice
from .method import count_values, is_direct

_LIKELY = 0.05  # the least probability of an estimate to rest at
_RESTING_GAP = 1e-3  # a bound nears "never" only as fast as the grid grows
_AS_RESTING = 1e-4  # a smaller gain over a resting policy may be the error of the tables
_GROWTH, _EXTENSIONS = 10.0, 6  # of the longest interval of a local search, and how often any search's may grow
_AT_END = 0.5  # of the longest interval: a local search that comes this far may want more
_SMALL_GAP, _LARGE_GAP = 1e-6, 1e-3  # at which a search by value ends


class Priced(NamedTuple):
    """The best policy at a price. Its results may come from tables, so solve the one that is kept."""

    policy: Policy
    aoii: float
    sampling_rate: float
    lower_bound: float = 0.0  # on the cost of every policy with a value for each estimate

    def cost(self, price: float) -> float:
        return self.aoii + price * self.sampling_rate


def priced_policies(source: Source, kind: str, k: float | None, link: Link, rtol: float = 1e-8) -> "PricedPolicies":
    """The ``link`` is in the source's unit of time. Nothing is solved before the first price."""
    goal = checked_goal(kind, k, link, 1.0, None)._replace(limit=math.inf)
    if count_values(source, None) == 1:
        return _NoSamples(source, goal, rtol)
    if is_direct(source, goal):
        return _DescentPrices(source, goal, rtol)
    return (_ValuePrices if shares_estimates(source) else _StatePrices)(source, goal, rtol)


class PricedPolicies(ABC):
    """Of one source."""

    def __init__(self, source: Source, goal: Goal, rtol: float) -> None:
        self._solver, self._goal = Solver(source, rtol=rtol), goal

    @abstractmethod
    def at(self, price: float) -> Priced:
        """At a finite price, from 0 up. The first raises ``ResourceError`` if no search can be afforded."""


class _Searched(PricedPolicies):
    """A search reaches to some longest interval, which grows where a price calls for it."""

    def __init__(self, source: Source, goal: Goal, rtol: float) -> None:
        super().__init__(source, goal, rtol)
        self._longest = 0.0
        self._known: dict[float, Priced] = {}  # by price
        self._extensions_left = _EXTENSIONS

    def at(self, price: float) -> Priced:
        """From the policy of the next lower price. One of a higher price may lie where all is flat."""
        lower = max((known for known in self._known if known <= price), default=None)
        if lower is None:
            start = np.full(Estimates(self._solver.source).count, self._first_interval())
            if not self._known:
                self._prepare_for(start)
        elif lower == price or not self._known[lower].sampling_rate:  # a higher price only confirms it
            return self._known[lower]
        else:
            start = self._intervals_of(self._known[lower].policy)
        self._known[price] = self._best(price, start, 0.0 if lower is None else self._known[lower].lower_bound)
        return self._known[price]

    def _best(self, price: float, start: Floats, bound: float) -> Priced:
        best = self._resting
        while (found := self._search(price, start)) is not None:
            is_idle = self._resting is not None and found.aoii > self._resting.aoii * (1 - _AS_RESTING)
            if best is None or (found.cost(price) < best.cost(price) and not is_idle):
                best = found
            start, bound = self._intervals_of(found.policy), max(bound, found.lower_bound)
            if self._reaches_far_enough(price, found, best) or not self._extend(start):
                break
        if best is None:
            raise UnaffordableError("no engine solved the policies with several values; use per_state=False")
        return best._replace(lower_bound=min(bound, best.cost(price)))

    @abstractmethod
    def _prepare(self, common: Common) -> None:
        """For policies like this one, with a longer reach than any search before."""

    @abstractmethod
    def _search(self, price: float, start: Floats) -> Priced | None:
        """From an interval for each estimate. None if no policy could be solved."""

    @abstractmethod
    def _reaches_far_enough(self, price: float, found: Priced, best: Priced) -> bool: ...

    def _first_interval(self) -> float:
        return 1 / self._solver.whole.jump_rate

    def _intervals_of(self, policy: Policy) -> Floats:
        return self._goal.kind.intervals(per_estimate(policy, self._solver.source))

    def _prepare_for(self, intervals: Floats) -> None:
        interval = max(float(np.median(intervals)), self._first_interval())
        typical = self._solver.solve(self._goal.policy(interval), self._goal.link)
        self._prepare(Common(typical, 0.0, False, typical, interval))

    def _extend(self, intervals: Floats) -> bool:
        """Whether longer intervals could be afforded. If not, the bound still holds for them."""
        left, self._extensions_left = self._extensions_left, 0
        if left:
            with suppress(AccuracyError, ResourceError):
                self._prepare_for(intervals)
                self._extensions_left = left - 1
                return True
        return False

    @cached_property
    def _resting(self) -> Priced | None:
        """It stands for what lies beyond every grid."""
        solution = best_resting(self._solver, self._goal, _LIKELY)
        return None if solution is None else _priced(solution)


class _StatePrices(_Searched):
    """Policy iteration on tables of every cycle, which finds the global optimum."""

    def __init__(self, source: Source, goal: Goal, rtol: float) -> None:
        super().__init__(source if source.observed is None else unobserved(source), goal, rtol)
        self._shown: Indices = np.arange(source.n_states)  # the state of each estimate
        if source.observed is not None:
            states = chain_of(source).states
            self._shown = states[np.argsort(Estimates(source).of_state[states])]
        self._beyond = 0.0  # what the bound loses by longer intervals

    def at(self, price: float) -> Priced:
        best = super().at(price)
        return best._replace(policy=self._goal.policy_with(per_estimate(best.policy, self._solver.source)[self._shown]))

    def _prepare(self, common: Common) -> None:
        grid = GrowingGrid(self._solver, self._goal, common)
        family = next(grid.families(max(grid.longest, grid.growth * self._longest)))
        if family.span.scale.grid[-1] <= self._longest:
            raise UnaffordableError("no longer grid can be afforded")
        self._grid, self._evaluator = grid, FamilyEvaluator(family, self._goal)
        self._longest = float(family.span.scale.grid[-1])

    def _search(self, price: float, start: Floats) -> Priced:
        evaluator, scale = self._evaluator, self._evaluator.scale
        search = AtPrice(evaluator, price, self._grid.effort.gap)
        point, bounds = search.free(np.minimum(self._grid.positions(start), scale.size - 1))
        self._beyond = bounds.on_grid - bounds.proven
        positions = np.full(start.size, np.median(point.positions))  # for the states that do not matter
        positions[evaluator.chain.states] = point.positions
        policy = self._goal.policy_with(values_at(self._goal.kind, scale.intervals(positions), scale.unit))
        return Priced(policy, point.objective, point.limited, bounds.proven - evaluator.noise(point, price))

    def _reaches_far_enough(self, price: float, found: Priced, best: Priced) -> bool:
        gap = max(self._grid.effort.gap, _RESTING_GAP if best is self._resting else 0.0)
        return best.cost(price) - (found.cost(price) - self._beyond) <= gap * best.cost(price)


class _LocalPrices(_Searched):
    _typical = 0.0

    def _wait(self, common: Common) -> float:
        """The typical time from which the search's reach follows."""
        self._typical = max(common.interval + common.typical.aoii, _GROWTH * self._typical)
        return self._typical

    def _reaches_far_enough(self, price: float, found: Priced, best: Priced) -> bool:
        """Where a resting policy has won, it is taken to be what longer intervals would lead to."""
        return best is self._resting or self._intervals_of(found.policy).max() < _AT_END * self._longest


class _ValuePrices(_LocalPrices):
    """Its bound is that of a value for each state."""

    def _prepare(self, common: Common) -> None:
        self._evaluator = value_evaluator(self._solver, self._goal, self._wait(common) + self._goal.link.law.typical)
        self._longest = float(self._evaluator.scale.grid[-1])

    def _search(self, price: float, start: Floats) -> Priced | None:
        evaluator, scale = self._evaluator, self._evaluator.scale
        evaluator.trials.restart(price)
        gap = _SMALL_GAP if self._solver.whole.size <= SMALL else _LARGE_GAP
        AtPrice(evaluator, price, gap).tied(np.arange(start.size), _positions(scale, start))
        if (best := evaluator.trials.best) is None:
            return None
        return _priced(best.solution)._replace(lower_bound=evaluator.bound_at(best)(price))


class _DescentPrices(_LocalPrices):
    """It proves no bound."""

    def _prepare(self, common: Common) -> None:
        variables, weights = variables_by_estimate(self._solver, self._goal, common.typical)
        descent = Descent(self._solver, self._goal, variables, weights, self._wait(common))
        descent.check_cost(per_estimate(common.typical.policy, self._solver.source))
        self._descent, self._longest = descent, descent.unit * math.expm1(descent.top)
        self._usual = descent.logs_of(per_estimate(common.typical.policy, self._solver.source))

    def _search(self, price: float, start: Floats) -> Priced | None:
        descent = self._descent
        descent.trials.restart(price)
        for logs in (
            descent.logs_of(self._goal.kind.intervals(start)),
            self._usual,
        ):  # the first may lie where all is flat
            descent.polish(logs)
        return None if descent.trials.best is None else _priced(descent.trials.best.solution)


class _NoSamples(PricedPolicies):
    """With one estimate, no sample is needed."""

    def at(self, price: float) -> Priced:
        return _priced(self._solver.solve(self._goal.policy_with(self._goal.kind.never), self._goal.link))


def _priced(solution: Solution) -> Priced:
    return Priced(solution.policy, solution.aoii, solution.sampling_rate)


def _positions(scale: Scale, intervals: Floats) -> Floats:
    return np.minimum(np.log1p(intervals / scale.unit) / scale.step, scale.size - 1)

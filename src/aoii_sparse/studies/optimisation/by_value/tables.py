"""Every observed value's cycles on a grid of intervals: to steer a search by value, and to bound it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ....engines.contract.answer import Alternative
from ....engines.contract.cycles import Totals
from ....engines.contract.family import Scale, values_at, values_at_logs
from ....runtime import resources
from ....runtime.arrays import Floats
from ....runtime.errors import ResourceError
from ....runtime.tasks import on_threads
from ..goal import TINY, Goal
from ..iteration.evaluation import Dual, Point, inertia, interpolated
from ..iteration.improvement import ByResult, Ranges
from .weighed import WeighedTrial, WeighedTrials

_TOLERANCE = 1e-5  # of the passes
_TABLE_ERROR = 1e-4  # with that of interpolation between the grid points
_TABLES = 8  # of states by grid points, that are held at once
_THREADED = 5000  # states
_KEPT_CYCLES = 500  # on a source of at most so many states, the cycles at every grid point are kept
_PRICES = np.append(0, 2.0 ** np.linspace(-8, 8, 33))  # over objective / limit: tried for the bound, and then refined


class Prediction(NamedTuple):
    point: Point
    tables: ByResult  # indexed [estimate, grid point]

    def predicted(self, positions: Floats) -> float:
        return self.point.limited + float(interpolated(self.tables.limited, positions).sum())

    def weighted(self) -> ByResult:
        return self.tables


class _OnGrid:
    """From the first trial on a chain. A later, extreme policy may take a route that is far dearer for the grid."""

    def __init__(self, trial: WeighedTrial, values: Floats) -> None:
        self.chain, self._trial, self._values = trial.attempt.problem.chain, trial, values
        if (needed := 8.0 * _TABLES * self.chain.size * values.size) > resources.current().memory:
            raise ResourceError(
                f"the tables of a search by value need {resources.format_bytes(needed)}; "
                "raise max_memory, or use per_state=False"
            )
        self._kept: dict[int, Alternative] = {}
        each_delivery = 1 - np.eye(trial.estimates.size)
        tables = self._each(lambda _, cycles: [*cycles.measures(), cycles.gathered(0.0, each_delivery)])
        self.totals = Totals(*tables, lost=np.empty(0))  # type: ignore[misc]  # indexed [state, grid point]

    def advantages(self, trial: WeighedTrial) -> Floats:
        """Indexed [result, state, grid point]."""
        rewards = self.totals.measures.rewards
        return self._each(lambda at, cycles: trial.advantages(cycles, rewards[..., at]))

    def _each(self, work: Callable[[int, Alternative], Any]) -> Floats:
        def task(_: None, at: int) -> Any:
            common = np.full(len(self._trial.values), self._values[at])
            cycles = self._kept.get(at) or self._trial.alternative(common, _TOLERANCE)
            if self.chain.size <= _KEPT_CYCLES:
                self._kept[at] = cycles
            return work(at, cycles)

        most = None if self.chain.size > _THREADED else 1
        return np.stack(list(on_threads(task, None, range(self._values.size), most)), axis=-1)


class ValueEvaluator:
    """A policy is a position on the ``scale`` for each observed value."""

    def __init__(self, trials: WeighedTrials, scale: Scale) -> None:
        self.trials, self._goal, self.scale = trials, trials.goal, scale
        self._grid_values = values_at(self._goal.kind, scale.grid, scale.unit)
        self._on_grid: _OnGrid | None = None
        self.count = 0

    def point(self, positions: Floats) -> Point:
        return self._point(positions, self._trial(positions))

    def advantages(self, positions: Floats) -> Prediction:
        """A value's advantage is weighed by the agreement that it would have, since that moves the most."""
        trial = self._trial(positions)
        point, tables = self._point(positions, trial), np.zeros((2, positions.size, self.scale.size))
        if trial is None:
            return Prediction(point, ByResult(*tables))
        on_grid, here = self._tabulate(trial), positions[trial.estimates]
        changes = [trial.by_index(table.T).T for table in on_grid.advantages(trial)]
        w = np.maximum(point.agreement[trial.estimates], TINY)
        delivered = np.abs(trial.by_index(on_grid.totals.delivered.T).T) / w[:, None]
        chain = trial.attempt.problem.chain
        p = np.asarray(np.bincount(trial.labels, chain.stationary), float)
        slowness = inertia(w, p, interpolated(delivered, here), chain.jump_rate)
        growth = (p / w)[:, None] / (1 + slowness[:, None] * delivered)
        for table, change in zip(tables, changes, strict=True):
            table[trial.estimates] = growth * (change - interpolated(change, here)[:, None])
        return Prediction(point, _ordered(self._goal, tables))

    def bound(self, trial: WeighedTrial) -> float:
        """On the objective of every policy with a value for each state, at the best price."""
        on_cost, limit = self.bound_at(trial), self._goal.limit
        natural = self._goal.objective(trial.solution) / limit
        return max(_concave_maximum(lambda price: on_cost(price) - price * limit, natural), 0.0)

    def bound_at(self, trial: WeighedTrial) -> Callable[[float], float]:
        """For each price, on objective + price × limited of those policies, from this one's adjoints."""
        on_grid, (y, potentials) = self._tabulate(trial), trial.adjoints
        chain, totals, tables = on_grid.chain, on_grid.totals, on_grid.advantages(trial)
        y = y + np.array([chain.rates @ one - chain.exit_rates * one for one in potentials[:, trial.labels]])
        goal, point = self._goal, self._point(np.empty(0), trial)
        # The error of O y is in proportion to y, which may be far larger than the results.
        size = np.max(np.abs(y) @ chain.stationary / np.abs(y @ chain.stationary))
        dual = Dual(
            goal, chain.stationary, self.scale, totals, _TABLE_ERROR * size, _ordered(goal, y), _ordered(goal, tables)
        )
        box = Ranges(np.zeros(chain.size), np.full(chain.size, self.scale.size - 1.0))
        return lambda price: dual.bounds(point, price, box, 0.0).proven

    def _trial(self, positions: Floats) -> WeighedTrial | None:
        self.count += 1
        return self.trials.of(values_at_logs(self._goal.kind, self.scale.unit, self.scale.step * positions))

    def _point(self, positions: Floats, trial: WeighedTrial | None) -> Point:
        if trial is None:
            return Point(positions, np.zeros(positions.size), math.inf, math.inf)
        agreement = np.asarray(np.bincount(trial.estimates[trial.labels], trial.agreement, positions.size), float)
        solution, goal = trial.solution, self._goal
        return Point(positions, agreement, goal.objective(solution), goal.limited(solution))

    def _tabulate(self, trial: WeighedTrial) -> _OnGrid:
        if self._on_grid is None or self._on_grid.chain is not trial.attempt.problem.chain:
            self._on_grid = _OnGrid(trial, self._grid_values)
        return self._on_grid


def _ordered(goal: Goal, results: Floats) -> ByResult:
    return ByResult(*(results[::-1] if goal.reverse else results))


def _concave_maximum(bound: Callable[[float], float], natural: float) -> float:
    """Over the price, whose ``natural`` size is given."""
    values = [bound(price) for price in natural * _PRICES]
    best = int(np.argmax(values))
    low, high = natural * _PRICES[max(best - 1, 0)], natural * _PRICES[min(best + 1, _PRICES.size - 1)]
    found = minimize_scalar(lambda price: -bound(price), bounds=(low, high), options={"xatol": _TABLE_ERROR * high})
    return float(max(values[best], -found.fun))

"""Each cycle's row, kept on the states it reached: C for push, O for pull. Nothing is subtracted."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...linalg.lanes import LANES
from ...model.kinds import Pulling, Pushing
from ...model.ticks import MOST_STEPS, TickLaw, steps_needed, tick_law
from ...runtime import resources, speeds, work
from ...runtime.arrays import Array, Floats
from ...runtime.errors import ResourceError
from ...runtime.tasks import map_tasks
from ..combining.balance import balance_memory
from ..combining.combine import ByCycles
from ..contract.cycles import EPSILON, Cycles, DenseDeliveries, Measures, Totals
from ..contract.problem import Problem
from ..contract.route import Cost, K, elimination_cost
from . import whole
from .effort import ByPanels
from .stepping import push_rows
from .storage import ROW_BYTES, StoredRows, StoredRun
from .sweeping import pull_rows
from .window import LinkRates, Window, panel_totals

Kept = tuple[Array, Floats, int]  # from a kernel: the states and values of its panels, and the rows that it stepped
Follow = Callable[[Problem[Any], float, slice, Floats, Array], Kept]  # at a tolerance, it fills a run's totals and ends

_PUSH_PASSES, _PULL_PASSES = 2.5, 4  # the dense work in a step or a sweep, as passes over the window
_SET_UPS = 2  # as the rows are combined by GTH or the balance equation
_SPARE = 1.2  # the memory of the rows, over their size: their arrays grow in leaps
_LAW_ARRAYS = 4  # P(M = n) and P(M > n), each also transposed
_FASTEST_ENDING = 0.3  # for each jump; however soon spells end, a sweep gains no more than this
_OTHER_ROUNDINGS = 4  # beside one for each step


class _Storing(ByCycles[K], ByPanels[K]):
    name = "stored rows"
    subtracts = False

    def _following(self, steps: float, passes: float, tolerance: float, rival: float) -> tuple[Cost, float]:
        """The cost of following every cycle, and the bytes of their rows."""
        rows = self.reach(steps, tolerance, rival)
        seconds = self.stepping_seconds(steps, rows.mean, passes) + _SET_UPS * speeds.SET_UP
        return Cost(seconds, self.windows_memory()), ROW_BYTES * rows.final * self.panels

    def _followed(
        self, follow: Follow, problem: Problem[K], steps: float, tolerance: float
    ) -> tuple[Totals, Measures, StoredRows]:
        """Every cycle, in runs that are sized for about this many ``steps``; with the rounding of the totals."""
        chain, allowed = self.chain, resources.current().memory
        runs = self.runs(self.stepping_seconds(steps, self.reach(steps, tolerance).mean))
        per_spell, stored = np.empty((len(Totals._fields), chain.size)), []
        rows_stepped = stored_bytes = 0
        results = map_tasks(_one_run, (follow, problem, tolerance), runs, "cycles")
        for run, (run_totals, rows, stepped) in zip(runs, results, strict=True):
            per_spell[:, run] = run_totals
            stored.append(rows)
            rows_stepped += stepped
            stored_bytes += rows.values.nbytes
            if stored_bytes > allowed:
                raise ResourceError(
                    f"the cycles reach further than expected, and outgrow {resources.format_bytes(allowed)}; "
                    "raise max_memory or rtol"
                )
        work.count(cycles=chain.size, sweeps=rows_stepped / chain.size)
        totals = Totals(*(per_spell * chain.exit_rates))
        # Each step rounds once. Weighted by time, a spell takes at most Λ × wait steps, and at most those done.
        taken = np.minimum(self.tick_rate * problem.wait, rows_stepped * LANES / chain.size)
        rounding = totals.measures.times(EPSILON * (_OTHER_ROUNDINGS + taken))
        return totals._replace(lost=totals.lost + chain.leak), rounding, StoredRows(chain.exit_rates, stored)


class PushRows(_Storing[Pushing]):
    kind = Pushing

    def cost(self, problem: Problem[Pushing], tolerance: float, rival: float) -> Cost | None:
        if (steps := self.ticks(problem, tolerance)) > MOST_STEPS:
            return None
        following, stored = self._following(steps, _PUSH_PASSES, tolerance, rival)
        dense, workers = elimination_cost(problem), resources.current().workers
        laws_at_once = workers * min(problem.distinct.values.size, self.chain.size / workers + LANES)
        memory = following.memory + _LAW_ARRAYS * 8.0 * steps * laws_at_once
        return Cost(following.seconds + dense.seconds, memory + _SPARE * stored + dense.memory)

    def cycles(self, problem: Problem[Pushing], tolerance: float) -> Cycles:
        totals, rounding, rows = self._followed(_push_run, problem, self.ticks(problem, tolerance), tolerance)
        deliveries = np.empty(0) if problem.memoryless else rows.dense()
        return Cycles(totals=totals, rounding=rounding, rows=DenseDeliveries(deliveries))


class PullRows(_Storing[Pulling]):
    kind = Pulling

    def cost(self, problem: Problem[Pulling], tolerance: float, rival: float) -> Cost | None:
        following, stored = self._following(_expected_sweeps(problem, tolerance), _PULL_PASSES, tolerance, rival)
        if problem.memoryless:  # the totals are enough
            return following
        memory = following.memory + _SPARE * stored + balance_memory(self.chain.size)
        return Cost(following.seconds + speeds.STORED_BYTE * stored, memory)

    def cycles(self, problem: Problem[Pulling], tolerance: float) -> Cycles:
        totals, rounding, rows = self._followed(_pull_run, problem, _expected_sweeps(problem, tolerance), tolerance)
        return Cycles(totals=totals, rounding=rounding, rows=_StoredOccupancy(problem, rows))


def _expected_sweeps(problem: Problem[Pulling], tolerance: float) -> float:
    """Two solves, each ended by deliveries; a Gauss-Seidel sweep follows about two jumps."""
    exit_rates, p = problem.chain.exit_rates, problem.chain.stationary
    typical = math.exp(np.log(problem.values).mean())
    deliveries_per_jump = p @ problem.kind.delivery_rate(typical, problem.delay, exit_rates) / (p @ exit_rates)
    return -math.log(tolerance) / math.log1p(min(deliveries_per_jump, _FASTEST_ENDING))


class _StoredOccupancy:
    """O as it is stored, and C from it."""

    def __init__(self, problem: Problem[Pulling], occupancy: StoredRows) -> None:
        self._problem, self._occupancy, self.left, self.right = problem, occupancy, occupancy.left, occupancy.right

    def deliveries(self) -> Floats:
        """C_i = O_i K, with the K of cycle i's own request rate."""
        problem, dense = self._problem, self._occupancy.dense()
        for row, rate in zip(dense, problem.values, strict=True):
            row *= problem.kind.delivery_rate(rate, problem.delay, problem.chain.exit_rates)
        return dense


def _one_run(shared: tuple[Follow, Problem[Any], float], run: slice) -> tuple[Floats, StoredRun, int]:
    """The totals of each spell, indexed [field, cycle]; their rows; and the rows stepped."""
    follow, problem, tolerance = shared
    totals = panel_totals(run)
    ends = np.zeros(len(totals) + 1, np.int64)
    states, values, stepped = follow(problem, tolerance, run, totals, ends)
    rows = StoredRun(run.start, ends, states[: ends[-1]], values[: ends[-1]])  # the arrays have room to spare
    return np.hstack(list(totals))[:, : run.stop - run.start], rows, stepped


def _link_rates(problem: Problem[Any]) -> LinkRates:
    return LinkRates(problem.delay.mu, problem.delay.finishing)


def _push_run(problem: Problem[Pushing], tolerance: float, run: slice, totals: Floats, ends: Array) -> Kept:
    tick_rate, k, mu = problem.chain.exit_rates.max(), problem.kind.k, problem.delay.mu
    thresholds, law = np.unique(problem.values[run], return_inverse=True)
    steps = steps_needed(tick_rate, thresholds[-1], k, mu, tolerance)
    ticks = TickLaw(*map(np.ascontiguousarray, tick_law(tick_rate, thresholds, k, mu, steps + 2)))
    if whole.is_small(problem.chain, steps):
        panel = whole.WholePanel(problem.chain, 1 / tick_rate, tolerance, ticks.tail[:, law])
        return panel.rows(_link_rates(problem), ticks.mass[:, law], totals[0], ends)
    window = Window.on(problem.chain, tolerance, 1 / tick_rate)
    kept: Kept = push_rows(window, run.start, _link_rates(problem), ticks, law, totals, ends)
    return kept


def _pull_run(problem: Problem[Pulling], tolerance: float, run: slice, totals: Floats, ends: Array) -> Kept:
    window, link, keep = Window.on(problem.chain, tolerance), _link_rates(problem), not problem.memoryless
    kept: Kept = pull_rows(window, run.start, link, problem.values[run], MOST_STEPS, keep, totals, ends)
    return kept

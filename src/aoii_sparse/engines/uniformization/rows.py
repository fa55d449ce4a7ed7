"""Each cycle's row, kept on the states it reached: C for push, O for pull. Nothing is subtracted."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.lanes import LANES
from ...model.chain import Chain
from ...model.kinds import Pulling, Pushing
from ...model.ticks import MOST_STEPS, steps_needed, tick_law
from ...runtime import resources, speeds, work
from ...runtime.arrays import Array, Floats
from ...runtime.errors import ResourceError
from ...runtime.tasks import map_tasks, stop_flag
from ..combining.balance import balance_memory
from ..combining.combine import ByCycles
from ..contract.cycles import EPSILON, Cycles, DenseDeliveries, Measures, Totals
from ..contract.problem import Problem
from ..contract.route import Cost, elimination_cost
from . import effort
from .stepping import push_rows
from .storage import ROW_BYTES, Panels, StoredRows
from .sweeping import pull_rows
from .window import Window

_PUSH_PASSES, _PULL_PASSES = 2.5, 4  # the dense work in a step or a sweep, as passes over the window
_SET_UPS = 2  # as the rows are combined by GTH or the balance equation
_SPARE = 1.2  # the memory of the rows, over their size: their arrays grow in leaps
_LAW_ARRAYS = 4  # P(M = n) and P(M > n), each also transposed
_FASTEST_ENDING = 0.3  # for each jump; however soon spells end, a sweep gains no more than this
_OTHER_ROUNDINGS = 4  # beside one for each step


class PushRows(ByCycles[Pushing]):
    method, name = "uniformization", "stored rows"
    kind = Pushing
    subtracts = False

    def cost(self, problem: Problem[Pushing], tolerance: float, rival: float) -> Cost | None:
        chain, workers = self.chain, resources.current().workers
        if (steps := _ticks(problem, problem.distinct.values[-1], tolerance)) > MOST_STEPS:
            return None
        reach = effort.reach(chain, steps, tolerance, rival)
        following, dense = _following_cost(chain, steps, reach, _PUSH_PASSES), elimination_cost(problem)
        laws_at_once = workers * min(problem.distinct.values.size, chain.size / workers + LANES)
        memory = following.memory + _LAW_ARRAYS * 8.0 * steps * laws_at_once
        return Cost(following.seconds + dense.seconds, memory + _SPARE * _stored_bytes(chain, reach) + dense.memory)

    def cycles(self, problem: Problem[Pushing], tolerance: float) -> Cycles:
        found = _follow_all(_push_run, problem, _ticks(problem, problem.distinct.values[-1], tolerance), tolerance)
        return Cycles(totals=found.totals, rounding=found.rounding, rows=DenseDeliveries(found.rows.dense()))


class PullRows(ByCycles[Pulling]):
    method, name = "uniformization", "stored rows"
    kind = Pulling
    subtracts = False

    def cost(self, problem: Problem[Pulling], tolerance: float, rival: float) -> Cost | None:
        chain, sweeps = self.chain, _expected_sweeps(problem, tolerance)
        reach = effort.reach(chain, sweeps, tolerance, rival)
        following = _following_cost(chain, sweeps, reach, _PULL_PASSES)
        if problem.memoryless:  # the totals are enough
            return following
        stored = _stored_bytes(chain, reach)
        memory = following.memory + _SPARE * stored + balance_memory(chain.size)
        return Cost(following.seconds + speeds.STORED_BYTE * stored, memory)

    def cycles(self, problem: Problem[Pulling], tolerance: float) -> Cycles:
        found = _follow_all(_pull_run, problem, _expected_sweeps(problem, tolerance), tolerance)
        return Cycles(
            totals=found.totals,
            rounding=found.rounding,
            rows=_Pulled(problem, found.rows),
        )


def _ticks(problem: Problem[Pushing], threshold: float, tolerance: float) -> int:
    return steps_needed(problem.chain.exit_rates.max(), threshold, problem.kind.k, problem.delay.mu, tolerance)


def _expected_sweeps(problem: Problem[Pulling], tolerance: float) -> float:
    """Two solves, each ended by deliveries; a Gauss-Seidel sweep follows about two jumps."""
    exit_rates, p = problem.chain.exit_rates, problem.chain.stationary
    typical = math.exp(np.log(problem.values).mean())
    deliveries_per_jump = p @ problem.kind.delivery_rate(typical, problem.delay, exit_rates) / (p @ exit_rates)
    return -math.log(tolerance) / math.log1p(min(deliveries_per_jump, _FASTEST_ENDING))


def _following_cost(chain: Chain, steps: float, reach: effort.Reach, passes: float) -> Cost:
    seconds = effort.stepping_seconds(chain, steps, reach.mean, passes) + _SET_UPS * speeds.SET_UP
    return Cost(seconds, resources.current().workers * Window.memory(chain))


def _stored_bytes(chain: Chain, reach: effort.Reach) -> float:
    return ROW_BYTES * reach.final * math.ceil(chain.size / LANES)


class _Pulled:
    """O as it is stored, and C from it."""

    def __init__(self, problem: Problem[Pulling], occupancy: StoredRows) -> None:
        self._problem, self._occupancy, self.left, self.right = problem, occupancy, occupancy.left, occupancy.right

    def deliveries(self) -> Floats:
        """C_i = O_i K, with the K of cycle i's own request rate."""
        problem, dense = self._problem, self._occupancy.dense()
        for row, rate in zip(dense, problem.values, strict=True):
            row *= problem.kind.delivery_rate(rate, problem.delay, problem.chain.exit_rates)
        return dense


class _Run(NamedTuple):
    """What one task finds, for each spell rather than each unit of time in agreement."""

    totals: Floats  # a row for each field of Totals
    panels: Panels
    rows_stepped: int

    @classmethod
    def of(cls, run: slice, totals: Floats, ends: Array, states: Array, values: Floats, rows_stepped: int) -> Self:
        """From a kernel's arrays, which have room to spare."""
        return cls(totals, Panels(run.start, ends, states[: ends[-1]], values[: ends[-1]]), rows_stepped)


class _Found(NamedTuple):
    totals: Totals
    rounding: Measures
    rows: StoredRows


def _follow_all(
    follow: Callable[[tuple[Problem[Any], float], slice], _Run], problem: Problem[Any], steps: float, tolerance: float
) -> _Found:
    """Every cycle, in runs that are sized for about this many ``steps``."""
    chain, allowed = problem.chain, resources.current().memory
    runs = effort.runs(chain, effort.stepping_seconds(chain, steps, effort.reach(chain, steps, tolerance).mean))
    per_spell, panels = np.empty((len(Totals._fields), chain.size)), []
    rows_stepped = stored = 0
    for run, result in zip(runs, map_tasks(follow, (problem, tolerance), runs, "cycles"), strict=True):
        per_spell[:, run] = result.totals
        panels.append(result.panels)
        rows_stepped += result.rows_stepped
        stored += result.panels.values.nbytes
        if stored > allowed:
            raise ResourceError(
                f"the cycles reach further than expected, and outgrow {resources.format_bytes(allowed)}; "
                "raise max_memory or rtol"
            )
    work.count(cycles=chain.size, sweeps=rows_stepped / chain.size)
    totals = Totals(*(per_spell * chain.exit_rates))
    totals = totals._replace(lost=totals.lost + chain.leak)
    # Each step rounds once. Weighted by time, a spell takes at most Λ × wait steps, and at most those done.
    taken = np.minimum(chain.exit_rates.max() * problem.wait, rows_stepped * LANES / chain.size)
    rounding = totals.measures.times(EPSILON * (_OTHER_ROUNDINGS + taken))
    return _Found(totals, rounding, StoredRows(chain.exit_rates, panels))


def _push_run(shared: tuple[Problem[Pushing], float], run: slice) -> _Run:
    problem, tolerance = shared
    tick_rate, mu = problem.chain.exit_rates.max(), problem.delay.mu
    thresholds, law = np.unique(problem.values[run], return_inverse=True)
    steps = _ticks(problem, thresholds[-1], tolerance)
    mass, tail = map(np.ascontiguousarray, tick_law(tick_rate, thresholds, problem.kind.k, mu, steps + 2))
    window, (totals, ends) = Window.on(problem.chain), _outputs(run)
    rows = push_rows(window, run.start, tick_rate, tolerance, mu, mass, tail, law, totals, ends, stop_flag())
    return _Run.of(run, totals, ends, *rows)


def _pull_run(shared: tuple[Problem[Pulling], float], run: slice) -> _Run:
    problem, tolerance = shared
    mu, rates, keep = problem.delay.mu, problem.values[run], not problem.memoryless
    window, (totals, ends) = Window.on(problem.chain), _outputs(run)
    rows = pull_rows(window, run.start, tolerance, mu, rates, MOST_STEPS, totals, ends, keep, stop_flag())
    return _Run.of(run, totals, ends, *rows)


def _outputs(run: slice) -> tuple[Floats, Array]:
    """For a kernel to fill: the totals, and where each panel's rows end."""
    count = run.stop - run.start
    return np.zeros((len(Totals._fields), count)), np.zeros(math.ceil(count / LANES) + 1, np.int64)

"""How the cycles are shared out, and how far they are expected to reach."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...linalg.lanes import LANES
from ...model.chain import Chain
from ...model.kinds import Pushing
from ...model.ticks import steps_needed
from ...runtime import resources, speeds
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import parallelism
from ..contract.problem import Problem
from ..contract.route import K, Route
from .window import Window

_THREAD_GRAIN, _EXECUTOR_GRAIN = 0.01, 0.2  # seconds of work that outweigh the handling of a task
_MOST_RUNS, _RUNS_PER_WORKER = 256, 8  # whichever allows more is enough to balance the load

_ALL_REACHED = 256  # states; the windows of so small a chain soon hold all of it
_MEASURED_PANELS = 5  # spread evenly over the chain
_MEASURED_STEPS = 16  # at which their size is read
_OVERGROWTH, _SPARE_ROWS = 1.2, 24  # a window grows in leaps, so it is larger than it must be
_MANY_ROWS = 1000  # from here on, the time of a step is in proportion to its rows
_BEYOND_RIVAL = 30  # a window's mean size may be this far below its last
_CACHED_ROWS = 30_000  # a larger window outgrows the cache
_GROWING_STEPS = 10  # growing a window takes as long as this many steps on it


class WindowRows(NamedTuple):
    """Of a typical panel."""

    mean: float  # over the steps
    final: float


class ByPanels(Route[K]):
    """A route that steps panels of cycles through their windows."""

    method = "uniformization"

    def __init__(self, chain: Chain, expected: Sequence[Problem[Any]]) -> None:
        super().__init__(chain, expected)
        self.tick_rate = float(chain.exit_rates.max())
        self.panels = math.ceil(chain.size / LANES)
        self._covering_balls: Floats | None = None

    def ticks(self, problem: Problem[Pushing], tolerance: float) -> int:
        """That all but the tolerance of the longest threshold and a transmission take."""
        return steps_needed(self.tick_rate, problem.distinct.values[-1], problem.kind.k, problem.delay.mu, tolerance)

    def runs(self, seconds: float) -> list[slice]:
        """Whole panels, in tasks that outweigh their handling: enough to balance the load and show progress."""
        size, allowed, workers = self.chain.size, resources.current(), parallelism()
        grain = _THREAD_GRAIN if allowed.executor is None else _EXECUTOR_GRAIN
        each_worker = math.ceil(seconds * allowed.workers / workers / grain)
        count = min(workers * each_worker, max(_MOST_RUNS, _RUNS_PER_WORKER * workers))
        length = LANES * max(1, self.panels // count)
        return [slice(first, min(first + length, size)) for first in range(0, size, length)]

    def reach(self, steps: float, tolerance: float, rival: float = math.inf) -> WindowRows:
        """A walk diffuses: after n steps, all but the tolerance of it is within √(2n log 1/tolerance) jumps.

        A window is followed no further than makes stepping take far longer than ``rival`` seconds.
        """
        if (size := self.chain.size) <= _ALL_REACHED:
            return WindowRows(size, size)
        radius = int(min(steps, 2 + math.sqrt(-2 * steps * math.log(tolerance)), size))
        hopeless_rows = _BEYOND_RIVAL * rival / self.stepping_seconds(steps, _MANY_ROWS) * _MANY_ROWS
        balls = self._balls(radius, most=int(min(hopeless_rows + _MANY_ROWS, size)))

        taken = np.linspace(0, steps, _MEASURED_STEPS)
        diffused = np.sqrt(np.linspace(0, 1, _MEASURED_STEPS)) * radius
        radii = np.minimum(taken, diffused).astype(int)
        rows = np.minimum(_OVERGROWTH * balls.take(radii, mode="clip") + _SPARE_ROWS, size)
        return WindowRows(float(rows.mean()), float(rows[-1]))

    def stepping_seconds(self, steps: float, rows: float, passes: float = 1.0) -> float:
        """For all panels, with ``passes`` dense passes over the window beside each sparse product."""
        per_entry = speeds.STEP_ENTRY if rows < _CACHED_ROWS else speeds.UNCACHED_STEP_ENTRY
        per_step = rows * (self.chain.rates.nnz / self.chain.size + passes) * per_entry + speeds.STEP
        return self.panels * (steps + _GROWING_STEPS) * per_step / resources.current().workers

    def windows_memory(self) -> float:
        return resources.current().workers * Window.memory(self.chain)

    def _balls(self, radius: int, most: int) -> Floats:
        """A search that has covered the whole chain serves every later radius, as a study asks for many."""
        size, rates = self.chain.size, self.chain.rates
        if self._covering_balls is not None and most == size:
            return self._covering_balls
        firsts = np.linspace(0, size - LANES, _MEASURED_PANELS + 2).astype(np.int64)[1:-1]
        balls: Floats = _ball_sizes(rates.indptr, rates.indices, firsts, radius, most)
        if most == size and radius > 0 and balls[-1] == balls[-2]:
            self._covering_balls = balls
        return balls


@kernel
def _ball_sizes(starts: Array, targets: Array, firsts: Array, radius: int, most: int) -> Floats:
    """The mean number of states within each distance of a panel, until there are ``most``."""
    sizes, queue, seen = np.zeros(radius + 1), np.full(starts.size, 0), np.full(starts.size, -1)
    for first in firsts:
        for lane in range(LANES):
            queue[lane], seen[first + lane] = first + lane, first
        edge, size = 0, LANES
        for distance in range(radius + 1):
            sizes[distance] += size / firsts.size
            if size >= most:
                continue
            level, edge = queue[edge:size], size
            for state in level:
                for target in targets[starts[state] : starts[state + 1]]:
                    if seen[target] != first:
                        queue[size], seen[target] = target, first
                        size += 1
    return sizes

"""How the cycles are shared out, and how far they are expected to reach."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...linalg.lanes import LANES
from ...model.chain import Chain
from ...runtime import resources, speeds
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import parallelism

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

_covering_balls: WeakKeyDictionary[Chain, Floats] = WeakKeyDictionary()


class Reach(NamedTuple):
    """The rows of a typical panel's window."""

    mean: float  # over the steps
    final: float


def runs(chain: Chain, seconds: float) -> list[slice]:
    """Whole panels of cycles, in tasks that outweigh their handling: enough to balance the load and show progress."""
    panels, allowed, workers = math.ceil(chain.size / LANES), resources.current(), parallelism()
    grain = _THREAD_GRAIN if allowed.executor is None else _EXECUTOR_GRAIN
    each_worker = math.ceil(seconds * allowed.workers / workers / grain)
    count = min(workers * each_worker, max(_MOST_RUNS, _RUNS_PER_WORKER * workers))
    length = LANES * max(1, panels // count)
    return [slice(first, min(first + length, chain.size)) for first in range(0, chain.size, length)]


def reach(chain: Chain, steps: float, tolerance: float, rival: float = math.inf) -> Reach:
    """A walk diffuses: after n steps, all but the tolerance of it is within √(2n log 1/tolerance) jumps.

    A window is followed no further than makes stepping take far longer than ``rival`` seconds.
    """
    if chain.size <= _ALL_REACHED:
        return Reach(chain.size, chain.size)
    radius = int(min(steps, 2 + math.sqrt(-2 * steps * math.log(tolerance)), chain.size))
    hopeless_rows = _BEYOND_RIVAL * rival / stepping_seconds(chain, steps, _MANY_ROWS) * _MANY_ROWS
    most = int(min(hopeless_rows + _MANY_ROWS, chain.size))
    balls = _balls(chain, radius, most)

    taken = np.linspace(0, steps, _MEASURED_STEPS)
    diffused = np.sqrt(np.linspace(0, 1, _MEASURED_STEPS)) * radius
    radii = np.minimum(taken, diffused).astype(int)
    rows = np.minimum(_OVERGROWTH * balls[radii] + _SPARE_ROWS, chain.size)
    return Reach(float(rows.mean()), float(rows[-1]))


def _balls(chain: Chain, radius: int, most: int) -> Floats:
    """A search that has covered the whole chain serves every later radius, as a study asks for many."""
    known = _covering_balls.get(chain)
    if known is not None and most == chain.size:
        return np.pad(known, (0, max(radius + 1 - known.size, 0)), mode="edge")
    firsts = np.linspace(0, chain.size - LANES, _MEASURED_PANELS + 2).astype(np.int64)[1:-1]
    balls: Floats = _ball_sizes(chain.rates.indptr, chain.rates.indices, firsts, radius, most)
    if most == chain.size and radius > 0 and balls[-1] == balls[-2]:
        _covering_balls[chain] = balls
    return balls


def stepping_seconds(chain: Chain, steps: float, rows: float, passes: float = 1.0) -> float:
    """For all panels, with ``passes`` dense passes over the window beside each sparse product."""
    per_entry = speeds.STEP_ENTRY if rows < _CACHED_ROWS else speeds.UNCACHED_STEP_ENTRY
    per_step = rows * (chain.rates.nnz / chain.size + passes) * per_entry + speeds.STEP
    return math.ceil(chain.size / LANES) * (steps + _GROWING_STEPS) * per_step / resources.current().workers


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

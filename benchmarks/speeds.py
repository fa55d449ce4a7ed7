"""The machine rates of the cost model, measured again on one core: seconds measured over seconds stated.

On the machine of ``runtime/speeds.py`` each ratio is near 1. On another, only their spread affects the choice of route.
"""

import math
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

import aoii_sparse as aoii

from .common import LARGE, best_seconds, private_parts, unit

ORDER = 2000 if LARGE else 800  # of the dense matrices
STATIONS = 10 if LARGE else 8  # of the polling source: 15,360 or 3,072 states
STEPS = 50
COLOURS = 128
STRIDE = {"warm_up": 1000, "measured": 10_000}


@contextmanager
def one_core():
    from aoii_sparse.runtime import resources

    with resources.using(1), threadpool_limits(1):
        yield


def polling():
    """A chain, and the count of its states and transitions."""
    from aoii_sparse.model.chain import chain_of

    chain = chain_of(aoii.gallery.polling(STATIONS))
    return chain, chain.size + chain.rates.nnz


def repeated(work, *arguments, times=STEPS):
    def run():
        for _ in range(times):
            work(*arguments)

    return run


# Each of these gives some work, and the seconds that the cost model states for it. Each imports its own
# private parts, so that a commit which lacks one still runs the others.


def dense_flop():
    from aoii_sparse.runtime import speeds

    matrix = np.ones((ORDER, ORDER))
    return lambda: matrix @ matrix, 2 * ORDER**3 * speeds.DENSE_FLOP


def gth_cube():
    from aoii_sparse.linalg.dense import DenseFactor
    from aoii_sparse.runtime import speeds

    rates, slack = np.random.default_rng(0).uniform(0, 1, (ORDER, ORDER)), np.ones(ORDER)
    return lambda: DenseFactor(rates, slack), ORDER**3 * speeds.GTH_CUBE


def ordering_entry():
    from aoii_sparse.linalg.multifrontal import analysis_seconds
    from aoii_sparse.linalg.symbolic import Analysis

    chain, _ = polling()
    return lambda: Analysis(chain.rates), analysis_seconds(chain.rates)


def complex_flop():
    """With the assembly and the overhead of the fronts."""
    from aoii_sparse.linalg.multifrontal import SparseFactor, factor_seconds

    chain, _ = polling()
    slack = np.full(chain.size, 1 + 1j)
    return lambda: SparseFactor.of(chain.analysis, slack), factor_seconds(chain.analysis.fill, is_complex=True)


def solve_entry():
    from aoii_sparse.linalg.multifrontal import SparseFactor, solve_seconds

    chain, _ = polling()
    ones = np.ones(chain.size)
    factor = SparseFactor.of(chain.analysis, ones)
    return lambda: factor.solve(ones), solve_seconds(chain.analysis.fill, is_complex=False)


def step_entry():
    from aoii_sparse.engines.uniformization.stepping import step
    from aoii_sparse.linalg import lanes
    from aoii_sparse.runtime import speeds

    chain, entries = polling()
    into, tick = chain.incoming, 1 / chain.exit_rates.max()
    graph = into.indptr.astype(np.uint32), into.indices.astype(np.uint32), into.data * tick
    x, y, sums = map(lanes.panel, (chain.size, chain.size, 8))
    x.fill(1.0)
    return repeated(step, *graph, chain.exit_rates * tick, chain.size, x, y, sums), STEPS * entries * speeds.STEP_ENTRY


def product_entry():
    """The model counts each state three times."""
    from aoii_sparse.engines.uniformization.series import Series
    from aoii_sparse.runtime import speeds

    chain, entries = polling()
    returns, weights = np.zeros((STEPS, chain.size)), np.ones((STEPS, 1))
    series = Series(chain, chain.exit_rates.max(), returns, weights, np.zeros(chain.size, np.intp))
    return lambda: series.left(chain.stationary), STEPS * (entries + 2 * chain.size) * speeds.PRODUCT_ENTRY


def panel_sweep_entry():
    from aoii_sparse.engines.probing.panel import Ground, sweep
    from aoii_sparse.linalg import lanes
    from aoii_sparse.runtime import speeds

    chain, entries = polling()
    graph = Ground.of(chain, np.float32).graph
    factors, own_lanes = np.ones((chain.size, 4), np.float32), np.zeros(chain.size, np.int32)
    v, changes = lanes.panel(chain.size, np.float32), lanes.panel(1, np.float32)
    v.fill(1.0)
    standstill = 0.0  # an overshoot that leaves v as it is, so that every sweep does the same work
    work = repeated(sweep, graph, factors, own_lanes, v[:0], v, False, standstill, changes)
    return work, STEPS * entries * speeds.PANEL_SWEEP_ENTRY


def colouring_entry():
    from aoii_sparse.engines.probing.colouring import colourings
    from aoii_sparse.runtime import speeds

    chain, entries = polling()
    bands, palettes = np.zeros(chain.size, np.intp), [np.array([0, COLOURS])]
    stated = math.sqrt(COLOURS) * entries * speeds.COLOURING_ENTRY
    return lambda: colourings(chain, 3 / chain.jump_rate, bands, palettes), stated


def walk_step():
    """With the drawing and the carrying for push."""
    from aoii_sparse.engines.contract.problem import Problem
    from aoii_sparse.engines.walk.effort import walking_seconds
    from aoii_sparse.engines.walk.monitors import PushMonitor
    from aoii_sparse.engines.walk.paths import TEAM
    from aoii_sparse.engines.walk.walkers import Stride, Terrain, Walkers, recorded
    from aoii_sparse.model.delay import Exponential
    from aoii_sparse.model.kinds import Pushing

    stride = Stride(**STRIDE)
    chain, steps = polling()[0], TEAM * stride.steps
    terrain = Terrain.of(chain)
    monitor = PushMonitor(
        Problem(chain, Pushing(3), np.ones(chain.size), aoii.Link(mu=50), Exponential(50.0)), terrain.exit_rates
    )
    controls, walkers = terrain.strata.controls(wait=40, delay=1), Walkers(terrain, stride, seed=0)
    return lambda: recorded(walkers, controls, [monitor], range(1)), walking_seconds(steps, [monitor])


def call():
    """A few NumPy functions on a short vector."""
    from aoii_sparse.runtime import speeds

    x = np.ones(10)
    return repeated(lambda: np.abs(x - x.mean()).max()), STEPS * speeds.CALL


def set_up():
    """A whole solve of three states, for which this route states three set-ups."""
    from aoii_sparse.runtime import speeds

    source = aoii.gallery.q2()
    return lambda: aoii.solve(source, aoii.Push(1, 3), 1, "uniformization"), 3 * speeds.SET_UP


WORK = {
    work.__name__.upper(): work
    for work in (
        *(dense_flop, gth_cube),
        *(ordering_entry, complex_flop, solve_entry),
        *(step_entry, product_entry),
        *(panel_sweep_entry, colouring_entry),
        *(walk_step, call, set_up),
    )
}


class Speeds:
    params = (list(WORK),)
    param_names = ("constant",)
    timeout = 600

    @private_parts()
    def setup(self, constant):
        with one_core():
            self.work, self.stated = WORK[constant]()
            self.work()  # compiles

    @unit("ratio")
    def track_measured_over_stated(self, _):
        with one_core():
            return best_seconds(self.work, patience=1.0) / self.stated

"""A *panel* is LANES neighbouring cycles that are followed at once, one cycle in each SIMD lane.

A panel lives on a *window*: the states that it has reached, numbered breadth first from its own. So lane l's own state
is row l. The window grows whenever the mass about to leave it would exceed the tolerance; what does leave counts as
lost. Each lane starts with unit mass, β = b_i/σ_i.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...linalg.lanes import LANES, load, panel, spread, store
from ...model.chain import Chain
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import stop_flag
from ..contract.cycles import Totals

TIME, AREA, SAMPLES, DELIVERED, LOST = range(5)  # the rows of a panel's totals, as the fields of Totals
_REGISTERS = 4  # rows of Window.lanes
_GROWTH, _LEAST_GROWTH = 1.5, 24  # a factor and rows: each growth rebuilds the rates, so it must be rare


class LinkRates(NamedTuple):
    """An exponential link, as the kernels take it."""

    mu: float  # of deliveries
    finishing: float  # of those and of losses


class Window(NamedTuple):
    """One thread's workspace. Only the rows in use are ever touched."""

    tolerance: float
    tick: float  # the window's own rates are the chain's times this
    stop: Array  # set once the work is to end
    starts: Array  # the chain, in CSR
    targets: Array
    rates: Floats
    exit_rates: Floats
    leak: Floats
    states: Array  # the state in each row
    row_of: Array  # 1 + the row of each state, or 0
    first: Array  # the rates into each row, in CSR
    origins: Array
    weights: Floats
    exits: Floats  # each row's exit rate
    outflow: Floats  # and its rate to states beyond the window
    x: Floats  # three panels, indexed [row, lane]: two to work in
    y: Floats
    kept: Floats  # and the result
    lanes: Floats  # a few values for each lane, where both SIMD and scalar code can reach them

    @classmethod
    def on(cls, chain: Chain, tolerance: float, tick: float = 1.0) -> "Window":
        rates, rows = chain.rates, chain.size + LANES
        return cls(
            tolerance=float(tolerance),
            tick=float(tick),
            stop=stop_flag(),
            starts=rates.indptr,
            targets=rates.indices,
            rates=rates.data,
            exit_rates=chain.exit_rates,
            leak=chain.leak,
            states=np.empty(rows, np.uint32),
            row_of=np.zeros(rows, np.uint32),
            first=np.empty(rows + 2, np.uint32),
            origins=np.empty(rates.nnz, np.uint32),
            weights=np.empty(rates.nnz),
            exits=np.empty(rows),
            outflow=np.empty(rows),
            x=panel(rows),
            y=panel(rows),
            kept=panel(rows),
            lanes=panel(_REGISTERS),
        )

    @staticmethod
    def memory(chain: Chain) -> float:
        """An origin and a weight for each transition; three panels and at most five vectors."""
        return 12.0 * chain.rates.nnz + 8 * (3 * LANES + 5) * chain.size


def panel_totals(run: slice) -> Floats:
    """For a kernel to fill, indexed [panel, field of Totals, lane]."""
    return np.zeros((math.ceil((run.stop - run.start) / LANES), len(Totals._fields), LANES))


@kernel
def open_window(window: Any, first: int, count: int) -> tuple[int, int]:
    """Start on the ``count`` states from ``first``, and grow once."""
    for lane in range(count):
        window.states[lane], window.row_of[first + lane] = first + lane, lane + 1
        store(window.x, lane, 0.0)
        store(window.kept, lane, 0.0)
    return grow(window, count, 0)


@kernel
def grow(window: Any, size: int, edge: int) -> tuple[int, int]:
    """Add whole levels, and rebuild the rates. Returns the size, and where the last level starts."""
    starts, targets, states, row_of = window.starts, window.targets, window.states, window.row_of
    before = size
    while edge < size < _GROWTH * before + _LEAST_GROWTH:
        level_end = size
        for row in range(edge, level_end):
            for entry in range(starts[states[row]], starts[states[row] + 1]):
                target = np.uint32(targets[entry])
                if row_of[target] == 0:
                    states[size] = target
                    size += 1
                    row_of[target] = size
        edge = level_end
    for row in range(before, size):
        store(window.x, row, 0.0)
        store(window.kept, row, 0.0)
    _transpose(window, size)
    return size, edge


@kernel
def _transpose(window: Any, size: int) -> None:
    """The rates into each row, by a counting sort of the rows' own transitions.

    So a state that all others lead to costs nothing extra.
    """
    starts, targets, states, row_of, first = window.starts, window.targets, window.states, window.row_of, window.first
    for row in range(size + 2):
        first[row] = 0
    for row in range(size):
        for entry in range(starts[states[row]], starts[states[row] + 1]):
            first[row_of[np.uint32(targets[entry])] + 1] += 1
    first[1] = 0  # it counted those that leave the window
    for row in range(size):
        first[row + 2] += first[row + 1]
    scale = window.tick
    for row in range(size):
        outflow = 0.0
        for entry in range(starts[states[row]], starts[states[row] + 1]):
            target = row_of[np.uint32(targets[entry])]
            if target == 0:
                outflow += window.rates[entry]
            else:
                window.origins[first[target]], window.weights[first[target]] = row, window.rates[entry] * scale
                first[target] += 1
        window.exits[row], window.outflow[row] = window.exit_rates[states[row]] * scale, outflow * scale


@kernel
def close_window(window: Any, size: int) -> None:
    for row in range(size):
        window.row_of[window.states[row]] = 0


@kernel
def weighted_sum(x: Array, weights: Array, begin: int, end: int, out: Array, at: int) -> None:
    """out[at] = Σ weights[row] x[row], over these rows."""
    total = spread(0.0)
    for row in range(begin, end):
        total = total + weights[np.uint64(row)] * load(x, row)
    store(out, at, total)


@kernel
def add_deliveries(window: Any, deliveries: Array, size: int, link: Any, totals: Array) -> None:
    """C_i 1, and ρ_i: each delivery takes (finishing + σ)/μ samples."""
    delivered = samples = spread(0.0)
    for row in range(size):
        delivered = delivered + load(deliveries, row)
        samples = samples + (link.finishing + window.exit_rates[window.states[row]]) / link.mu * load(deliveries, row)
    store(totals, DELIVERED, delivered)
    store(totals, SAMPLES, samples)


@kernel
def append_kept(window: Any, size: int, ends: Array, states: Array, values: Array) -> tuple[Array, Array]:
    """Store ``window.kept`` from row ends[0] on, in arrays that double when full, and set ends[1]."""
    at, ends[1] = ends[0], ends[0] + size
    if at + size > states.size:
        states = np.concatenate((states, np.empty(states.size + size, np.uint32)))
        larger = np.empty((states.size, LANES))
        for row in range(at):
            store(larger, row, load(values, row))
        values = larger
    for row in range(size):
        states[at + row] = window.states[row]
        store(values, at + row, load(window.kept, row))
    return states, values

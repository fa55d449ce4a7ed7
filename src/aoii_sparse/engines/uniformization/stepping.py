"""The kernels of push: x_n = β Uⁿ for a panel, tick by tick, with U = I + Q/Λ."""

from typing import Any

import numpy as np

from ...linalg.lanes import LANES, load, spread, store
from ...model.ticks import TickLaw
from ...runtime.arrays import Array
from ...runtime.jit import kernel
from .window import AREA, LOST, TIME, add_deliveries, append_kept, close_window, grow, open_window, weighted_sum

# The rows of Window.lanes.
_ALIVE = 0  # x_n 1, where `step` writes it
_LEAVING = 1  # the mass that leaves the window, or the chain, in this step
_CHANCE = 2  # P(M = n)

_EARLY_STEPS = 20  # step n may lose the tolerance over n plus this, so that the losses grow only as log n
_CANCELLED = 0.01  # of what is subtracted: a smaller difference has lost digits, and is summed afresh


@kernel
def step(first: Array, origins: Array, weights: Array, exits: Array, size: int, x: Array, y: Array, out: Array) -> None:
    """y = x U, and out[0] = y 1. Nearly all the time goes here."""
    mass = spread(0.0)
    entry = np.uint64(0)
    for row in range(np.uint64(size)):
        total = (1 - exits[row]) * load(x, row)
        end = first[row + np.uint64(1)]
        while entry < end:
            total = total + weights[entry] * load(x, origins[entry])
            entry += np.uint64(1)
        store(y, row, total)
        mass = mass + total
    store(out, 0, mass)


@kernel
def _step_panel(window: Any, first: int, ticks: Any, law: Array, totals: Array, returns: Array) -> tuple[int, int]:
    """Step x_n = β Uⁿ, removing what returns, until the spells still running are within the tolerance.

    Lane l's ticks have the law in column law[l] of ``ticks``. Either ``returns`` receives what returned at each step
    or, if it is empty, ``window.kept`` sums the deliveries. Returns the window's size and the steps taken.
    """
    (mass, tail), tick, tolerance = ticks, window.tick, window.tolerance
    count, lanes, keep = law.size, window.lanes, returns.size == 0
    alive, leaving, chance, lost = lanes[_ALIVE], lanes[_LEAVING], lanes[_CHANCE], totals[LOST]
    size, edge = open_window(window, first, count)
    x, y = window.x, window.y
    lanes.fill(0.0)
    for lane in range(count):  # x_0 = β
        for entry in range(window.starts[first + lane], window.starts[first + lane + 1]):
            share = window.rates[entry] / window.exit_rates[first + lane]
            x[window.row_of[window.targets[entry]] - 1, lane] = share
            alive[lane] += share

    n = 0
    while True:
        # O_i 1 = Σ P(M > n) x_n 1 / Λ and α_i = Σ (n + 1) P(M > n + 1) x_n 1 / Λ².
        running = 0.0
        for lane in range(count):
            totals[TIME, lane] += tail[n, law[lane]] * alive[lane] * tick
            totals[AREA, lane] += (n + 1) * tail[n + 1, law[lane]] * alive[lane] * tick**2
            chance[lane] = mass[n, law[lane]]
            running = max(running, tail[n, law[lane]] * alive[lane])
        if keep:  # C_i = Σ P(M = n) x_n
            escaping = spread(0.0)
            for row in range(size):
                store(window.kept, row, load(window.kept, row) + load(lanes, _CHANCE) * load(x, row))
                escaping = escaping + window.leak[window.states[row]] * load(x, row)
            store(lanes, _LEAVING, escaping)
            for lane in range(count):
                lost[lane] += leaving[lane] * tail[n, law[lane]] * tick
        if running <= tolerance or n + 2 == tail.shape[0] or window.stop[0]:
            break

        while True:  # grow until little enough would leave in this step
            weighted_sum(x, window.outflow, edge, size, lanes, _LEAVING)
            worst = 0.0
            for lane in range(count):
                worst = max(worst, leaving[lane] * tail[n, law[lane]])
            if worst * (n + _EARLY_STEPS) <= tolerance:
                break
            before = size
            size, edge = grow(window, size, edge)
            for row in range(before, size):
                store(x, row, 0.0)

        step(window.first, window.origins, window.weights, window.exits, size, x, y, lanes)
        x, y = y, x
        for lane in range(count):  # a spell that returns to its own state is over
            lost[lane] += leaving[lane] * tail[n, law[lane]]
            if not keep:
                returns[n, lane] = x[lane, lane]
            returned, x[lane, lane] = x[lane, lane], 0.0
            alive[lane] -= returned
            if alive[lane] < _CANCELLED * returned:
                alive[lane] = x[:size, lane].sum()
        n += 1

    for lane in range(count):
        lost[lane] += tail[n, law[lane]] * alive[lane]
    close_window(window, size)
    return size, n


@kernel
def push_returns(window: Any, first: int, tail: Array, totals: Array, returns: Array) -> int:
    """The table of returns for a run of cycles. Returns the rows stepped."""
    law, work = np.zeros(returns.shape[1], np.int64), 0
    ticks = TickLaw(tail, tail)  # no delivery is summed, so any mass will do
    for n in range(len(totals)):
        run = slice(n * LANES, (n + 1) * LANES)
        size, steps = _step_panel(window, first + run.start, ticks, law[run], totals[n], returns[:, run])
        work += size * steps
    return work


@kernel
def push_rows(
    window: Any, first: int, link: Any, ticks: Any, law: Array, totals: Array, ends: Array
) -> tuple[Array, Array, int]:
    """The totals and the rows of C/σ for a run of cycles; panel n's rows end at ends[n + 1]."""
    states, values, work = np.empty(0, np.uint32), np.empty((0, LANES)), 0
    for n in range(len(totals)):
        run = slice(n * LANES, (n + 1) * LANES)
        size, steps = _step_panel(window, first + run.start, ticks, law[run], totals[n], values[:0, run])
        add_deliveries(window, window.kept, size, link, totals[n])
        states, values = append_kept(window, size, ends[n:], states, values)
        work += size * steps
    return states, values, work

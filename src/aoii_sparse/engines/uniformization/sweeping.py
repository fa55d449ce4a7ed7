"""The kernels of pull: x (K - T_i) = b for a panel, by Gauss-Seidel sweeps, with K = λμ/(λ + finishing + σ).

Following jumps rather than ticks, a slow state costs one sweep however fast the others are.
"""

from typing import Any

import numpy as np

from ...linalg.lanes import LANES, load, spread, store, with_lane
from ...runtime.arrays import Array
from ...runtime.jit import kernel
from .window import AREA, LOST, TIME, add_deliveries, append_kept, close_window, grow, open_window, weighted_sum

# The rows of Window.lanes.
_MOVING = 0  # a bound on the mass that is not yet followed
_RATE = 1  # λ
_LEAVING = 2  # the mass that leaves the window, or the chain
_OWN = 3  # the entry of x at the lane's own state, which is held fixed

# Unfollowed age adds at most 1/K each to the area, and a lost spell is charged more than this many times 1/K².
_AGE_SLACK = 10


@kernel
def _relax(window: Any, size: int, count: int, link: Any, x: Array, source: Array, own: Array) -> None:
    """One Gauss-Seidel sweep of x (K - T) = source, from below. Lane l's own entry is held at own[l]."""
    first, origins, weights, exits, lanes = window.first, window.origins, window.weights, window.exits, window.lanes
    moving = spread(0.0)
    entry = np.uint64(0)
    for row in range(np.uint64(size)):
        total = load(source, row) if source.size else spread(0.0)
        end = first[row + np.uint64(1)]
        while entry < end:
            total = total + weights[entry] * load(x, origins[entry])
            entry += np.uint64(1)
        rate = load(lanes, _RATE)
        busy = rate + (link.finishing + exits[row])
        total = total * (busy / (exits[row] * busy + link.mu * rate))  # 1/(σ + K)
        if row < count:
            total = with_lane(total, row, own[row])
        moving = moving + exits[row] * (total - load(x, row))
        store(x, row, total)
    store(lanes, _MOVING, moving)


@kernel
def _occupy(window: Any, first: int, count: int, link: Any, sweeps: int) -> tuple[int, int]:
    """O_i = β (K - T_i)⁻¹ into ``window.kept``, on a window that grows. Returns its size and the sweeps taken."""
    lanes, occupancy, no_source = window.lanes, window.kept, window.y[:0]
    moving, leaving, own = lanes[_MOVING], lanes[_LEAVING], lanes[_OWN]
    size, edge = open_window(window, first, count)
    for lane in range(count):  # the time in agreement, which feeds the rest
        occupancy[lane, lane] = own[lane] = 1 / window.exit_rates[first + lane]
    n = 0
    while n < sweeps and not window.stop[0]:
        _relax(window, size, count, link, occupancy, no_source, own)
        weighted_sum(occupancy, window.outflow, edge, size, lanes, _LEAVING)
        n += 1
        if leaving.max() > window.tolerance:
            size, edge = grow(window, size, edge)
        elif moving.max() <= window.tolerance:
            break
    for lane in range(count):
        occupancy[lane, lane] = own[lane] = 0.0
    return size, n


@kernel
def _age(window: Any, size: int, count: int, link: Any, sweeps: int, totals: Array) -> int:
    """O_i 1 and α_i = O_i diag(c) (K - T_i)⁻¹ 1. Returns the sweeps taken."""
    lanes, occupancy, aged, source = window.lanes, window.kept, window.x, window.y
    rate, time, area = load(lanes, _RATE), spread(0.0), spread(0.0)
    for row in range(size):
        busy = rate + (link.finishing + window.exits[row])
        store(source, row, load(occupancy, row) * (1 - link.mu * rate / (busy * busy)))
        time = time + load(occupancy, row)
    store(totals, TIME, time)
    n = 0
    while n < sweeps and not window.stop[0]:
        _relax(window, size, count, link, aged, source, lanes[_OWN])
        n += 1
        if (lanes[_MOVING] <= _AGE_SLACK * window.tolerance * totals[TIME]).all():
            break
    for row in range(size):
        area = area + load(aged, row)
    store(totals, AREA, area)
    return n


@kernel
def _sweep_panel(window: Any, first: int, link: Any, rates: Array, sweeps: int, totals: Array) -> tuple[int, int]:
    """O_i into ``window.kept``, with its totals. Returns the window's size and the sweeps taken."""
    count, lanes, deliveries = rates.size, window.lanes, window.y
    lanes.fill(0.0)
    for lane in range(LANES):
        lanes[_RATE, lane] = rates[min(lane, count - 1)]
    rate = load(lanes, _RATE)

    size, taken = _occupy(window, first, count, link, sweeps)
    lost = load(lanes, _MOVING) + load(lanes, _LEAVING)
    taken += _age(window, size, count, link, 2 * sweeps - taken, totals)
    largest_ending = link.mu * rate / (rate + link.finishing + window.exits[:size].min())
    lost = lost + load(lanes, _MOVING) * largest_ending / _AGE_SLACK

    for row in range(size):  # C_i = O_i K, and what leaks
        time = load(window.kept, row)
        store(deliveries, row, time * (link.mu * rate / (rate + (link.finishing + window.exits[row]))))
        lost = lost + window.leak[window.states[row]] * time
    add_deliveries(window, deliveries, size, link, totals)
    store(totals, LOST, lost)
    close_window(window, size)
    return size, taken


@kernel
def pull_rows(
    window: Any, first: int, link: Any, rates: Array, sweeps: int, keep: bool, totals: Array, ends: Array
) -> tuple[Array, Array, int]:
    """The totals and, if ``keep``, the rows of O/σ for a run of cycles; panel n's rows end at ends[n + 1]."""
    states, values, work = np.empty(0, np.uint32), np.empty((0, LANES)), 0
    for n in range(len(totals)):
        run = slice(n * LANES, (n + 1) * LANES)
        size, steps = _sweep_panel(window, first + run.start, link, rates[run], sweeps, totals[n])
        states, values = append_kept(window, size if keep else 0, ends[n:], states, values)
        work += size * steps
    return states, values, work

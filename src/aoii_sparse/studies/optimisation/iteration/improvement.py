"""Each state's best position on its own: the step of policy iteration."""

from typing import NamedTuple

import numpy as np

from ....engines.contract.family import CENTRE, POWERS, STENCIL
from ....runtime.arrays import Array, Floats
from ....runtime.jit import kernel

_NEWTON_STEPS = 40  # enough for bisection alone to shrink a cell to 1e-12
_CONVERGED = 1e-9  # of a cell: the length of the last Newton step


class Ranges(NamedTuple):
    """The positions that each state may take."""

    low: Floats
    high: Floats

    def split(self, state: int, cut: float) -> tuple["Ranges", "Ranges"]:
        """Those with the state below the cut, and above it."""
        is_cut = np.arange(self.low.size) == state
        return Ranges(self.low, np.where(is_cut, cut, self.high)), Ranges(np.where(is_cut, cut, self.low), self.high)


class ByResult(NamedTuple):
    """An array for each of the goal's two results."""

    objective: Floats
    limited: Floats

    def priced(self, price: float) -> Floats:
        """That of the Lagrangian."""
        return self.objective + price * self.limited


class Least(NamedTuple):
    positions: Floats
    values: Floats


def least(tables: ByResult, price: float, box: Ranges) -> Least:
    """For each row of the priced tables, the position in the box where it is least, and its value."""
    positions, values = np.empty((2, box.low.size))
    _least(tables.objective, tables.limited, price, box.low, box.high, POWERS, positions, values)
    return Least(positions, values)


@kernel
def _polynomial(c: Array, x: float) -> tuple[float, float, float]:
    """Its value and two derivatives."""
    value = slope = bend = 0.0
    for power in range(STENCIL - 1, -1, -1):
        value, slope, bend = value * x + c[power], slope * x + value, bend * x + 2 * slope
    return value, slope, bend


@kernel
def _least_between(c: Array, low: float, high: float) -> tuple[float, float]:
    """Where the polynomial is least within one cell, and its value."""
    at_low, at_high = _polynomial(c, low), _polynomial(c, high)
    if not at_low[1] < 0 < at_high[1]:
        return (low, at_low[0]) if at_low[0] <= at_high[0] else (high, at_high[0])
    x = (low + high) / 2
    for _ in range(_NEWTON_STEPS):  # Newton, within a bracket
        value, slope, bend = _polynomial(c, x)
        low, high = (x, high) if slope < 0 else (low, x)
        if abs(slope) <= _CONVERGED * bend:
            break
        x = x - slope / bend if bend > 0 and low < x - slope / bend < high else (low + high) / 2
    return x, value


@kernel
def _least(
    first: Array, second: Array, price: float, low: Array, high: Array, powers: Array, positions: Array, values: Array
) -> None:
    """Minimise the interpolating polynomial of each cell that may hold the least value of its row."""
    size = first.shape[1]
    row, c = np.empty(size), np.empty(STENCIL)
    for i in range(low.size):
        for point in range(size):
            row[point] = first[i, point] + price * second[i, point]
        begin = min(int(low[i]), size - 2)
        end = max(int(np.ceil(high[i])), begin + 1)
        positions[i], values[i] = low[i], np.inf
        on_grid = np.inf
        for point in range(int(np.ceil(low[i])), int(high[i]) + 1):
            on_grid = min(on_grid, row[point])
        for cell in range(begin, end):
            start = min(max(cell - 2, 0), size - STENCIL)
            # Within a cell the curve dips below its ends by less than the differences nearby.
            dip = abs(row[start + 1] - row[start + 2]) + abs(row[start + 3] - row[start + 4])
            if min(row[cell], row[cell + 1]) - dip > min(on_grid, values[i]):
                continue
            for power in range(STENCIL):
                c[power] = 0.0
                for at in range(STENCIL):
                    c[power] += powers[power, at] * (row[start + at] - row[cell])
            centre = start + CENTRE
            x, value = _least_between(c, max(cell, low[i]) - centre, min(cell + 1, high[i]) - centre)
            if value + row[cell] < values[i]:
                positions[i], values[i] = x + centre, value + row[cell]

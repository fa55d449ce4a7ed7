"""M⁻¹ by symmetric Gauss-Seidel, with a proven bound on the error.

A sweep multiplies the error by a matrix H ≥ 0. In the norm max |x|/units, the norm of Hⁿ is therefore that of
units Hⁿ, which a few sweeps measure. The error after a sweep that changed x by Δ is at most |Δ| Σ_(n ≥ 1) |Hⁿ|.
"""

from typing import Any

import numpy as np

from ...runtime import work
from ...runtime.arrays import Array, Floats
from ...runtime.errors import AccuracyError
from ...runtime.jit import kernel
from ...runtime.tasks import check_stop, stop_flag
from ..contract.cycles import EPSILON
from .network import Error, System

MOST_SWEEPS = 200_000  # of one solve
_CONTRACTED = 0.25  # the norm of Hⁿ from which the rest of the sum is bounded as a geometric series
_MOST_MEASURED = MOST_SWEEPS // 20  # sweeps to get there
_SETTLED = 4 * EPSILON  # of the largest entry: a sweep changes no less than its own rounding


class Sweeps:
    def __init__(self, system: System) -> None:
        self._system = system
        ending = system.network.exit_rates + system.slack
        ending[::2] += system.link
        self._staying = np.where(system.removed, 0.0, 1 / ending)
        self._persistences: dict[bool, float] = {}

    def solve(self, vector: Array, from_left: bool, tolerance: float) -> Floats:
        if not vector.any():
            return np.zeros(vector.size)
        enough = max(tolerance / self._persistence(from_left), _SETTLED)
        iteration = self._iteration(vector, from_left)
        change, peak = iteration.sweep(MOST_SWEEPS, enough)
        if change > enough * peak:
            raise _too_slow()
        return iteration.x

    def rough(self, vector: Floats, from_left: bool, sweeps: int) -> Floats:
        iteration = self._iteration(vector, from_left)
        iteration.sweep(sweeps)
        return iteration.x

    def error(self, from_left: bool, tolerance: float) -> Error:
        return Error(of_peak=tolerance + 2 * _SETTLED * self._persistence(from_left))

    def _persistence(self, from_left: bool) -> float:
        """Σ_(n ≥ 1) |Hⁿ|, and at least 1."""
        if from_left not in self._persistences:
            iteration = self._iteration(np.zeros(self._staying.size), from_left)
            iteration.start_at_units()
            norms: list[float] = []
            while not norms or norms[-1] > _CONTRACTED:
                if len(norms) == _MOST_MEASURED:
                    raise _too_slow()
                norms.append(iteration.sweep()[1])
            self._persistences[from_left] = max(sum(norms) / (1 - norms[-1]), 1.0)
        return self._persistences[from_left]

    def _iteration(self, vector: Floats, from_left: bool) -> "_Iteration":
        return _Iteration(self._system, self._staying, vector, from_left)


class _Iteration:
    """Each half sweep leaves its sums for the other, so that a whole sweep reads each rate once."""

    def __init__(self, system: System, staying: Floats, vector: Floats, from_left: bool) -> None:
        network = system.network
        self._halves = network.from_left if from_left else network.from_right
        self._units = system.units if from_left else np.empty(0)
        self._links = (system.link, 0.0) if from_left else (0.0, system.link)
        self._staying, self._vector = staying, vector
        self.x, self._upwards = np.zeros(staying.size), np.zeros(staying.size)
        self._known = vector.copy()  # and the sum over the half that the next half sweep does not read

    def start_at_units(self) -> None:
        self.x[:] = np.where(self._staying > 0, self._units if self._units.size else 1.0, 0.0)
        _add_upper(self._halves.upper, self._links[1], self.x, self._known)

    def sweep(self, most: int = 1, enough: float = 0.0) -> tuple[float, float]:
        """Until the change is at most ``enough`` of x. Returns the norms of the last change and of x."""
        vectors = self._staying, self._vector, self._known, self._upwards, self.x, self._units
        change, peak, taken = _sweep(self._halves, self._links, *vectors, most, enough, stop_flag())
        work.count(sweeps=taken)
        check_stop()
        return change, peak


def _too_slow() -> AccuracyError:
    return AccuracyError("the source moves too often within a spell for sweeps to settle")


@kernel
def _sweep(
    halves: Any,
    links: tuple[float, float],
    staying: Array,
    vector: Array,
    known: Array,
    upwards: Array,
    x: Array,
    units: Array,
    most: int,
    enough: float,
    stop: Array,
) -> tuple[float, float, int]:
    change, peak, taken = 0.0, 0.0, 0
    while taken < most:
        taken += 1
        _upwards(halves.lower, links[0], staying, vector, known, upwards)
        change, peak = _downwards(halves.upper, links[1], staying, vector, known, x, units)
        if not change > enough * peak or stop[0]:
            break
    return change, peak, taken


@kernel(fastmath={"contract"})
def _upwards(lower: Any, link: float, staying: Array, vector: Array, known: Array, x: Array) -> None:
    starts, others, rates = lower
    previous = 0.0
    for j in range(np.uint64(x.size)):
        value = 0.0
        if staying[j] > 0:
            total = link * previous * (j & np.uint64(1))
            for entry in range(starts[j], starts[j + np.uint64(1)]):
                total += x[others[entry]] * rates[entry]
            value = (known[j] + total) * staying[j]
            x[j], known[j] = value, vector[j] + total
        previous = value


@kernel(fastmath={"contract"})
def _downwards(
    upper: Any, link: float, staying: Array, vector: Array, known: Array, x: Array, units: Array
) -> tuple[float, float]:
    starts, others, rates = upper
    previous = change = peak = 0.0
    for turn in range(x.size):
        j, value = np.uint64(x.size - 1 - turn), 0.0
        if staying[j] > 0:
            total = link * previous * (np.uint64(1) - (j & np.uint64(1)))
            for entry in range(starts[j], starts[j + np.uint64(1)]):
                total += x[others[entry]] * rates[entry]
            value = (known[j] + total) * staying[j]
            scale = 1 / units[j] if units.size else 1.0
            change, peak = max(change, abs(value - x[j]) * scale), max(peak, abs(value) * scale)
            x[j], known[j] = value, vector[j] + total
        previous = value
    return change, peak


@kernel
def _add_upper(upper: Any, link: float, x: Array, known: Array) -> None:
    starts, others, rates = upper
    for j in range(x.size):
        if link > 0 and j % 2 == 0:
            known[j] += link * x[j + 1]
        for entry in range(starts[j], starts[j + 1]):
            known[j] += x[others[entry]] * rates[entry]

"""A matrix whose rows are kept in panels, each on the states that it reached."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...linalg.lanes import LANES, load, spread, store
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel

ROW_BYTES = 8 * LANES + 4  # a value for each lane, and the state


class StoredRun(NamedTuple):
    """The rows from ``first`` on, each over its σ: panel n has values[ends[n]:ends[n + 1]], at those ``states``."""

    first: int
    ends: Array
    states: Array
    values: Floats


class StoredRows:
    def __init__(self, exit_rates: Floats, runs: list[StoredRun]) -> None:
        self.runs, self.exit_rates = runs, exit_rates
        self.panels = math.ceil(exit_rates.size / LANES)

    def left(self, w: Floats) -> Floats:
        weights, out = np.zeros((self.panels, LANES)), np.zeros(w.size)
        weights.reshape(-1)[: w.size] = w * self.exit_rates
        for run in self.runs:
            _add_left(run.ends, run.states, run.values, weights[run.first // LANES :], out)
        return out

    def right(self, y: Floats) -> Floats:
        out = np.empty((self.panels, LANES))
        for run in self.runs:
            _set_right(run.ends, run.states, run.values, y, out[run.first // LANES :])
        return out.reshape(-1)[: y.size] * self.exit_rates

    def dense(self) -> Floats:
        size = self.exit_rates.size
        dense = np.zeros((self.panels * LANES, size))
        for run in self.runs:
            for n, (begin, end) in enumerate(pairwise(run.ends)):
                first = run.first + n * LANES
                dense[first : first + LANES, run.states[begin:end]] = run.values[begin:end].T
        dense = dense[:size]
        dense *= self.exit_rates[:, None]
        return dense


@kernel(fastmath={"reassoc", "contract"})
def _add_left(ends: Array, states: Array, values: Array, weights: Array, out: Array) -> None:
    for n in range(ends.size - 1):
        for row in range(ends[n], ends[n + 1]):
            total = 0.0
            for lane in range(LANES):
                total += weights[n, lane] * values[row, lane]
            out[states[row]] += total


@kernel
def _set_right(ends: Array, states: Array, values: Array, y: Array, out: Array) -> None:
    for n in range(ends.size - 1):
        total = spread(0.0)
        for row in range(ends[n], ends[n + 1]):
            total = total + y[states[row]] * load(values, row)
        store(out, n, total)

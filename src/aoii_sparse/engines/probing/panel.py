"""Probes: the returns to all the states of a colour, from one column.

The column is held at a random sign ε_i on its colour's states, and solves (S - Q) v = source elsewhere. Then ε_i b_i·v
is what returns to i, plus noise of mean 0 from the colour's other states. The colours of a panel share the SIMD lanes.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.graph import Graph
from ...linalg.lanes import load, panel, prefetch, store, with_lane
from ...model.chain import Chain
from ...runtime import work
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.errors import AccuracyError
from ...runtime.jit import kernel
from ...runtime.tasks import check_stop, stop_flag

MOST_SWEEPS = 20_000  # of one solve; beyond, the subtraction of returns has cost too many digits
CHANGE_SLACK = 3.0  # the bound on a solve's error counts all that its last sweep moved as returning, and little does
_RAREST = 1e-15  # the least weight of a state, which keeps weighted squares within single precision
_STAYING, _GAIN, _HELD, _WEIGHT = range(4)  # a state's factors, side by side in memory
_AHEAD = 48  # transitions, whose rows are fetched while this one is added
_STALLED = 20  # sweeps without progress, after which overshooting is given up
_ROUNDINGS = 2  # a change of this many units in the last place is rounding


class Ground(NamedTuple):
    """The chain as all the panels see it, in their precision, and in units of its mean time between jumps."""

    graph: Graph
    exit_rates: Floats  # of the rounded rates, so that rounding neither makes nor loses mass
    weights: Array  # each state's share of the jumps
    jump_rate: float

    @classmethod
    def of(cls, chain: Chain, dtype: type) -> Self:
        flows, graph = chain.stationary * chain.exit_rates, Graph.of(chain.rates)
        jump_rate = float(flows.sum())
        graph = graph._replace(rates=np.divide(graph.rates, jump_rate, out=np.empty(graph.rates.size, dtype)))
        exit_rates = chain.leak / jump_rate
        _add_row_sums(graph, exit_rates)
        return cls(graph, exit_rates, np.maximum(flows / jump_rate, _RAREST).astype(dtype), jump_rate)


class PanelSystem(NamedTuple):
    """(slack - Q) v = gain × source, with v = held × ε on its own colour. A number serves for every state."""

    slack: Floats | float
    held: float
    accuracy: float
    overshoot: float
    source: Array | None = None
    gain: Floats | float = 1.0


class Panel:
    """The columns of as many colours as fill a row. One panel serves for one set of colours after another."""

    def __init__(self, ground: Ground) -> None:
        self._ground, dtype, size = ground, ground.weights.dtype, ground.weights.size
        self.first, self.second = panel(size, dtype), panel(size, dtype)
        self._factors, self._changes = np.empty((size, 4), dtype), panel(1, dtype)

    @cached_property
    def third(self) -> Array:
        """For a probe that needs more than two. It is not cleared."""
        return panel(len(self.first), self.first.dtype)

    def begin(self, colours: Indices, signs: Array, first_colour: int) -> Indices:
        """Clear both arrays of columns, for the colours from this one on. Returns their states."""
        self._lanes, self._signs = colours.view(np.int32) - np.int32(first_colour), signs
        self._states = np.flatnonzero((self._lanes >= 0) & (self._lanes < self._changes.size))
        self._norms = np.bincount(self._lanes[self._states], self._ground.weights[self._states], self._changes.size)
        self.first.fill(0)
        self.second.fill(0)
        return self._states

    def solve(self, v: Array, system: PanelSystem) -> Floats:
        """Improve v until it solves the system. Returns ε_i b_i·v for the panel's states.

        Gauss-Seidel sweeps run up and down in turn, until none would change a column by more than the accuracy.
        Columns are measured in the mean square over all jumps, against that of their own signs.
        """
        ground, source = self._ground, v[:0] if system.source is None else system.source
        slack, gain = np.atleast_1d(system.slack), np.atleast_1d(system.gain)
        _fill_factors(ground, slack, gain, system.held, self._signs, self._factors)
        rounding = _ROUNDINGS * float(np.finfo(v.dtype).eps)
        allowed = max(system.accuracy, rounding) ** 2 * self._norms
        spread = 1 + ground.jump_rate / max(float(slack.min()), ground.jump_rate / MOST_SWEEPS)
        noise = np.maximum(allowed, rounding**2 * spread * self._norms)  # a column has so many times its signs' norm
        relax = partial(
            _relax, ground.graph, self._factors, self._lanes, source, v, allowed, noise, self._changes, stop_flag()
        )
        sweeps = relax(system.overshoot)
        if sweeps == MOST_SWEEPS and system.overshoot > 1:  # the trial was too hopeful
            v.fill(0)
            sweeps = relax(1.0)
        check_stop()
        if sweeps == MOST_SWEEPS:
            raise AccuracyError(f"the probes do not settle in {MOST_SWEEPS:,} sweeps")
        work.count(sweeps=sweeps)
        returns = np.empty(self._states.size)
        _read(ground.graph, self._states, self._lanes, v, returns)
        return returns * self._signs[self._states] * ground.jump_rate


@kernel
def _fill_factors(ground: Any, slack: Array, gain: Array, held: float, signs: Array, factors: Array) -> None:
    unit = 1 / ground.jump_rate
    for j in range(signs.size):
        factors[j, _STAYING] = 1 / (ground.exit_rates[j] + unit * slack[min(j, slack.size - 1)])
        factors[j, _GAIN] = unit * gain[min(j, gain.size - 1)]
        factors[j, _HELD], factors[j, _WEIGHT] = held * signs[j], ground.weights[j]


@kernel
def _add_row_sums(graph: Any, out: Array) -> None:
    for i in range(out.size):
        for entry in range(graph.starts[i], graph.starts[i + 1]):
            out[i] += graph.rates[entry]


@kernel
def _relax(
    graph: Any,
    factors: Array,
    lanes: Array,
    source: Array,
    v: Array,
    allowed: Array,
    noise: Array,
    changes: Array,
    stop: Array,
    overshoot: float,
) -> int:
    """The sweeps taken, or MOST_SWEEPS if they fail, or stall with changes above the ``noise`` of rounding."""
    least, best = np.inf, 0
    for sweeps in range(1, MOST_SWEEPS):
        sweep(graph, factors, lanes, source, v, sweeps % 2 == 0, overshoot, changes)
        settled, is_noise, total = True, True, 0.0
        for lane in range(allowed.size):
            settled &= changes[0, lane] <= allowed[lane]
            is_noise &= changes[0, lane] <= noise[lane]
            total += changes[0, lane]
        if (settled and sweeps > 1) or stop[0]:  # the first may only have set the signs
            return sweeps
        if total < least:
            least, best = total, sweeps
        if is_noise and sweeps > best + _STALLED:
            return sweeps
        if overshoot > 1 and sweeps > best + _STALLED:
            break
    return MOST_SWEEPS


@kernel
def sweep(
    graph: Any, factors: Array, lanes: Array, source: Array, v: Array, down: bool, overshoot: float, changes: Array
) -> None:
    """One Gauss-Seidel sweep, and each column's weighted squares of change. Most time is spent here."""
    starts, targets, rates = graph
    store(changes, 0, 0.0)
    zero = squares = load(changes, 0)
    ahead, last = np.uint64(-_AHEAD if down else _AHEAD), np.uint64(targets.size - 1)
    for turn in range(lanes.size):
        j = np.uint64(lanes.size - 1 - turn if down else turn)
        total = factors[j, _GAIN] * load(source, j) if source.size else zero
        for entry in range(np.uint64(starts[j]), np.uint64(starts[j + np.uint64(1)])):
            prefetch(v, targets[min(entry + ahead, last)])
            total = total + rates[entry] * load(v, targets[entry])
        change = with_lane(total * factors[j, _STAYING] - load(v, j), lanes[j], 0.0)
        squares = squares + factors[j, _WEIGHT] * change * change
        store(v, j, with_lane(load(v, j) + overshoot * change, lanes[j], factors[j, _HELD]))
    store(changes, 0, squares)


@kernel
def _read(graph: Any, states: Array, lanes: Array, v: Array, out: Array) -> None:
    for n, i in enumerate(states):
        out[n] = 0.0
        for entry in range(graph.starts[i], graph.starts[i + 1]):
            out[n] += np.float64(graph.rates[entry]) * v[graph.targets[entry], lanes[i]]


@kernel
def subtract(total: Array, factor: float, columns: Array) -> None:
    """total -= factor × columns."""
    for j in range(total.shape[0]):
        store(total, j, load(total, j) - factor * load(columns, j))


@kernel
def blend(total: Array, own: Array, columns: Array, factors: Array) -> None:
    """total = own × total + factors × columns, with numbers for each state."""
    for j in range(total.shape[0]):
        store(total, j, own[j] * load(total, j) + factors[j] * load(columns, j))

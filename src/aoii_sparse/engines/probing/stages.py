"""The free evolution of the source through a few stages, and with it the products with O.

The stages are a lower triangular matrix S_j at each state j, and a vector e. The evolution of a vector y is the V, with
a row for each state, that solves (S_j + σ_j) V_j = e y_j + Σ_k q_jk V_k. The returns to each state then enter through
one row a_i and one number:

    O_i y = a_i · Σ_k q_ik V_k + own_i y_i

Gauss-Seidel sweeps find V. Since each y_i follows from the V around it, they can solve (I + O) y = f as they go.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...linalg.graph import Graph
from ...linalg.lanes import ROW_BYTES, aligned, load_half, store
from ...model.chain import Chain
from ...runtime import work
from ...runtime.arrays import Array, Floats
from ...runtime.errors import AccuracyError
from ...runtime.jit import kernel
from ...runtime.tasks import check_stop
from ..contract.cycles import Solved
from .panel import MOST_SWEEPS

_BLOCK_BYTES = ROW_BYTES // 2  # of the stages that are worked on at once
_PATIENCE = 6  # the sweeps that a solve may take, over those of a product
_FEWEST = 0.5  # and those that it must, lest it stop before late returns come in
_CHECKING = 0.3  # and those that find the leading digit of its residual
_SETTLED = 0.1  # a sweep's change, over the residual that it leaves
_ROUGH = 0.05  # the share that is left out of an evolution which only gives the sizes of another
_NONE, _EMPTY = np.empty((0, 0)), np.empty(0)


class Stages(NamedTuple):
    """S_j has the diagonal floor + rates gain_j/(1 + damping hold_j), and with ``coupling``, e eᵀ below it.

    If the first stage is ``sending``, the others take its V times gain_j in place of y.
    """

    rates: Floats
    damping: Floats
    entry: Floats
    coupling: bool
    floor: Floats | float = 0.0
    gain: Floats = _EMPTY  # if empty, 1
    hold: Floats = _EMPTY  # if empty, σ
    sending: bool = False

    def averaged(self, p: Floats) -> "Stages":
        """The same at every state."""
        gain, hold = (np.full(one.size, np.sum(p * one)) if one.size else one for one in (self.gain, self.hold))
        return self._replace(gain=gain, hold=hold)


def stage_bytes(count: int, dtype: type) -> int:
    """Of one row of V."""
    return _BLOCK_BYTES * math.ceil(count * np.dtype(dtype).itemsize / _BLOCK_BYTES)


class Evolution(NamedTuple):
    """Every evolution takes the same number of sweeps, so that it is linear in y."""

    chain: Chain
    stages: Stages
    overshoot: float = 1.0
    dtype: type = np.float64  # of V
    sweeps: int = 0

    def lasting(self, gauge: Floats, tolerance: float, everywhere: bool = False) -> "tuple[Evolution, Floats]":
        """With sweeps enough for ``gauge``·V, and the share of that which they leave out at each state.

        What is left out of the evolution of y = 1 decays from the whole, and is followed until it is small: on the
        average over the jumps, or ``everywhere``.
        """
        start = self.zeros()
        _at_rest(self._replace(stages=self.stages.averaged(self.chain.stationary)).ground(from_left=False), start)
        if not self.stages.gain.size:
            return self._outlasting(start, gauge, tolerance, everywhere)
        # Where the gain varies, a state's own stages say little about its evolution.
        rough, _ = self._outlasting(start, gauge, _ROUGH, everywhere)
        return rough._outlasting(rough._padded(np.ones(self.chain.size)), gauge, tolerance, everywhere)

    def _outlasting(
        self, start: Floats, gauge: Floats, tolerance: float, everywhere: bool
    ) -> "tuple[Evolution, Floats]":
        chain, left, nothing = self.chain, self.zeros(), np.zeros(self.chain.size)
        left[:] = start
        gauge = np.pad(gauge, (0, self._width - gauge.size)).astype(self.dtype)
        flows = chain.stationary * chain.exit_rates
        whole, before = np.abs(left @ gauge), np.ones(chain.size)
        for sweeps in range(2, MOST_SWEEPS, 2):
            for down in (False, True):
                self.sweep_right(left, nothing, down)
            shares = np.abs(left @ gauge) / whole
            if self.overshoot > 1:
                if not shares.max() <= 1 / (2 - self.overshoot) ** 2:  # more than overshooting explains: it diverges
                    return self._replace(overshoot=1.0)._outlasting(start, gauge, tolerance, everywhere)
                shares, before = np.maximum(shares, (self.overshoot - 1) ** 2 * before), shares  # it may be crossing 0
            if (shares.max() if everywhere else np.average(shares, weights=flows)) <= tolerance:
                return self._replace(sweeps=sweeps), shares
        raise AccuracyError(f"the spells do not end in {MOST_SWEEPS:,} sweeps")

    @property
    def _width(self) -> int:
        return stage_bytes(self.stages.rates.size, self.dtype) // np.dtype(self.dtype).itemsize

    def zeros(self) -> Floats:
        values = aligned((self.chain.size, self._width), self.dtype)
        values.fill(0)
        return values

    def of(self, y: Floats, beside: Floats = _NONE) -> Floats:
        """V, indexed [state, stage]. ``beside`` is added to the right-hand side, in the same shape."""
        return self._padded(y, beside)[:, : self.stages.rates.size].astype(float, copy=False)

    def _padded(self, y: Floats, beside: Floats = _NONE) -> Floats:
        values = self.zeros()
        for sweep in range(self.sweeps):
            self.sweep_right(values, y, sweep % 2 == 1, beside)
        return values

    def sweep_right(self, values: Floats, y: Floats, down: bool, beside: Floats = _NONE) -> None:
        check_stop()
        work.count(sweeps=1)
        _right(self.ground(from_left=False), _NONE, y, beside, y, y, False, down, self.overshoot, values)

    def ground(self, from_left: bool) -> "_Ground":
        stages, count = self.stages, self.stages.rates.size
        padded: Array = np.zeros((4, self._width), self.dtype)
        padded[0] = self.chain.exit_rates[0]  # a spare stage takes nothing in, and stays at 0
        padded[:, :count] = np.broadcast_arrays(stages.floor, stages.rates, stages.damping, stages.entry)
        graph = Graph.of(self.chain.incoming if from_left else self.chain.rates)
        hold = stages.hold if stages.hold.size else self.chain.exit_rates
        fields = graph, self.chain.exit_rates, *padded, stages.coupling, count, stages.gain, hold, stages.sending
        return _Ground._make(fields)


class _Ground(NamedTuple):
    """What a sweep needs, with the stages padded to whole blocks."""

    graph: Graph
    exit_rates: Floats
    floor: Floats
    rates: Floats
    damping: Floats
    entry: Floats
    coupling: bool
    stage_count: int
    gain: Floats
    hold: Floats
    sending: bool


class StagedOccupancy(NamedTuple):
    """O, from the rows a_i and the numbers own_i."""

    evolution: Evolution
    rows: Floats
    own: Floats

    def left(self, w: Floats) -> Floats:
        return self._product(w, True, self.evolution.zeros(), self.evolution.sweeps)

    def right(self, y: Floats) -> Floats:
        return self._product(y, False, self.evolution.zeros(), self.evolution.sweeps)

    def relaxed(self, rhs: Floats, from_left: bool, units: Floats, tolerance: float) -> Solved | None:
        """Solve x (I + O) = rhs or (I + O) x = rhs, as a ``Relaxation``. These sweeps do not overshoot."""
        values, x, sweeps = self.evolution.zeros(), np.zeros(rhs.size), self.evolution.sweeps
        moved = (1 + self.own) / units  # how a change in x shows in the residual
        settled, changes, found = _SETTLED * tolerance, [], None
        for sweep in range(_PATIENCE * sweeps):
            before = x.copy()
            self._sweep(values, rhs, x, from_left, True, sweep, 1.0)
            changes.append(float(np.linalg.norm((x - before) * moved)))
            if not changes[-1] <= changes[0] * sweeps:  # far more than the first sweep's, which set all of x
                return found
            if sweep + 1 == _PATIENCE * sweeps or (sweep >= _FEWEST * sweeps and max(changes[-2:]) <= settled):
                residual = rhs - x - self._product(x, from_left, values, math.ceil(_CHECKING * sweeps) + 1)
                size = np.linalg.norm(residual / units)
                if not size < np.linalg.norm(rhs / units):
                    return None
                found = Solved(x.copy(), residual)
                if size <= tolerance:
                    break
                settled = max(changes[-2:]) * float(tolerance / size) / 2  # the residual falls with the changes
        return found

    def _product(self, x: Floats, from_left: bool, values: Floats, sweeps: int) -> Floats:
        out = np.empty(x.size)
        for sweep in range(sweeps):
            self._sweep(values, x, out, from_left, False, sweep, self.evolution.overshoot)
        return out

    def _sweep(
        self, values: Floats, given: Floats, out: Floats, from_left: bool, solving: bool, sweep: int, overshoot: float
    ) -> None:
        check_stop()
        work.count(sweeps=1)
        ground, down = self.evolution.ground(from_left), sweep % 2 == 1
        if from_left:
            _left(ground, self.rows, self.own, given, out, solving, down, overshoot, values)
        else:
            _right(ground, self.rows, self.own, _NONE, given, out, solving, down, overshoot, values)


@kernel(fastmath={"contract"})
def _at_rest(ground: Any, values: Array) -> None:
    """S_j⁻¹ e: the evolution of 1, were the source to stand still."""
    _, exit_rates, floor, rates, damping, entry, coupling, count, gains, holds, sending = ground
    for j in range(exit_rates.size):
        passed, gain = 1.0, gains[j] if gains.size else 1.0
        for m in range(count):
            values[j, m] = entry[m] * passed / (floor[m] + gain * rates[m] / (1 + damping[m] * holds[j]))
            if not (sending and m == 0):
                passed -= coupling * entry[m] * values[j, m]


@kernel(fastmath={"contract", "reassoc"})
def _right(
    ground: Any,
    rows: Array,
    own: Array,
    beside: Array,
    given: Array,
    out: Array,
    solving: bool,
    down: bool,
    overshoot: float,
    values: Array,
) -> None:
    """One sweep. Without ``rows``, y is given. With them, so is y, and out = O y; or else (I + O) out = given."""
    (starts, targets, moves), exit_rates, floor, rates, damping, entry, coupling, _, gains, holds, sending = ground
    count, blocks, one = np.uint64(ground.stage_count), np.uint64(rates.nbytes // _BLOCK_BYTES), np.uint64(1)
    inflow, staying, passed = np.zeros_like(rates), np.zeros_like(rates), np.zeros_like(rates)
    for turn in range(given.size):
        j = np.uint64(given.size - 1 - turn if down else turn)
        gain = gains[j] if gains.size else 1.0
        for block in range(blocks):
            damped = 1 + holds[j] * load_half(damping, block)
            leaving = gain * load_half(rates, block) + damped * (exit_rates[j] + load_half(floor, block))
            store(staying, block, damped / leaving)
            total = 0.0 * damped
            for move in range(starts[j], starts[j + one]):
                total = total + moves[move] * load_half(values, targets[move] * blocks + block)
            store(inflow, block, total)
        y = given[j]
        if rows.size:
            through = 0.0
            for m in range(count):
                through += rows[j, m] * inflow[m]
            if solving:
                out[j] = y = (given[j] - through) / (1 + own[j])
            else:
                out[j] = through + own[j] * y
        if beside.size:
            for m in range(count):
                inflow[m] += beside[j, m]
        if coupling:
            for m in range(count):
                passed[m], share = y, entry[m] * staying[m]
                if sending and m == 0:
                    y = gain * staying[m] * (y + inflow[m])
                else:
                    y = y * (1 - share * entry[m]) - share * inflow[m]
        for block in range(blocks):
            entering = load_half(entry, block) * load_half(passed, block) if coupling else load_half(entry, block) * y
            old = load_half(values, j * blocks + block)
            new = (load_half(inflow, block) + entering) * load_half(staying, block)
            store(values, j * blocks + block, old + overshoot * (new - old))


@kernel(fastmath={"contract", "reassoc"})
def _left(
    ground: Any,
    rows: Array,
    own: Array,
    given: Array,
    out: Array,
    solving: bool,
    down: bool,
    overshoot: float,
    values: Array,
) -> None:
    """The transpose of ``_right``: out = w O for the given w, or else out (I + O) = given."""
    (starts, origins, moves), exit_rates, floor, rates, damping, entry, coupling, _, gains, holds, sending = ground
    count, blocks, one = np.uint64(ground.stage_count), np.uint64(rates.nbytes // _BLOCK_BYTES), np.uint64(1)
    inflow, staying = np.zeros_like(rates), np.zeros_like(rates)
    for turn in range(given.size):
        j = np.uint64(given.size - 1 - turn if down else turn)
        gain = gains[j] if gains.size else 1.0
        for block in range(blocks):
            damped = 1 + holds[j] * load_half(damping, block)
            leaving = gain * load_half(rates, block) + damped * (exit_rates[j] + load_half(floor, block))
            store(staying, block, damped / leaving)
            total = 0.0 * damped
            for move in range(starts[j], starts[j + one]):
                total = total + moves[move] * load_half(values, origins[move] * blocks + block)
            store(inflow, block, total)
        through = 0.0
        for step in range(count - np.uint64(sending)):
            stage = count - one - step
            share, arriving = entry[stage] * staying[stage], inflow[stage]
            inflow[stage] = arriving * staying[stage] - coupling * share * through
            through = through * (1 - coupling * share * entry[stage]) + share * arriving
        if sending:
            through = staying[0] * (inflow[0] + gain * through)
            inflow[0] = through
        w = given[j]
        if solving:
            out[j] = w = (given[j] - through) / (1 + own[j])
        else:
            out[j] = through + own[j] * w
        for m in range(count):
            values[j, m] += overshoot * (inflow[m] + w * rows[j, m] - values[j, m])

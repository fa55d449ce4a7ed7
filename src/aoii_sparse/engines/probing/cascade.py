"""The stages of a spell, and Gauss-Seidel sweeps through them.

The stages are a lower triangular matrix S_j at each state j, and a vector e. The evolution of a vector y is the V, with
a row for each state, that solves (S_j + σ_j) V_j = e y_j + Σ_k q_jk V_k.

First come any *sending* stages, which stand side by side and have e_m = 1. Then come the rungs of any ladder, which
have the diagonal ν and e eᵀ below it. After a sending stage, the ladder takes that one's V times gain_j in place of y.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.lanes import ROW_BYTES, load_half, store
from ...model.chain import Chain
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel

_BLOCK_BYTES = ROW_BYTES // 2  # of the stages that are worked on at once
_NONE = np.empty(0)

_sweep = kernel(fastmath={"contract", "reassoc"})
_step = kernel(fastmath={"contract", "reassoc"}, forceinline=True, _nrt=False)  # it counts no references to its arrays


class SendingStages(NamedTuple):
    """At the state j, stage m ends at the rate floor_m + rates_m gain_j/(1 + damping_m hold_j)."""

    floor: Floats
    rates: Floats
    damping: Floats
    gain: Floats
    hold: Floats

    @classmethod
    def none(cls, chain: Chain) -> Self:
        return cls(_NONE, _NONE, _NONE, chain.exit_rates, chain.exit_rates)


class Cascade(NamedTuple):
    """All the stages, padded to whole blocks in the precision of V. A rung has its rate as its floor."""

    size: int
    sending: int  # how many come before the rungs
    floor: Floats
    rates: Floats
    damping: Floats
    entry: Floats
    gain: Floats
    hold: Floats
    exit_rates: Floats

    @classmethod
    def of(cls, chain: Chain, dtype: type, sending: SendingStages, rungs: Floats = _NONE) -> Self:
        first, size = sending.rates.size, sending.rates.size + rungs.size
        padded: Array = np.zeros((4, stage_bytes(size, dtype) // np.dtype(dtype).itemsize), dtype)
        floor, rates, damping, entry = padded
        floor[:first], rates[:first], damping[:first], entry[:first] = sending.floor, sending.rates, sending.damping, 1
        floor[first:size], entry[first:size] = rungs, np.sqrt(2 * rungs)
        floor[size:] = chain.exit_rates[0]  # a spare stage takes nothing in, and stays at 0
        return cls(size, first, floor, rates, damping, entry, sending.gain, sending.hold, chain.exit_rates)

    def at_rest(self, gain: Floats | float, hold: Floats | float, values: Floats) -> None:
        """values = S⁻¹ e: the evolution of 1, were the source to stand still. Each rung turns the sign."""
        for m in range(self.sending):
            values[:, m] = 1 / (self.floor[m] + gain * self.rates[m] / (1 + self.damping[m] * hold))
        rungs = slice(self.sending, self.size)
        values[:, rungs] = (-1) ** np.arange(self.size - self.sending) * self.entry[rungs] / self.floor[rungs]


def stage_bytes(count: int, dtype: type) -> int:
    """Of one row of V."""
    return _BLOCK_BYTES * math.ceil(count * np.dtype(dtype).itemsize / _BLOCK_BYTES)


@_sweep
def sweep_free(graph: Any, cascade: Any, y: Array, beside: Array, down: bool, overshoot: float, values: Array) -> None:
    """Towards the evolution of y. The columns of ``beside`` are added to the right-hand side."""
    inflow, staying, passed = np.zeros_like(cascade.entry), np.zeros_like(cascade.entry), np.zeros_like(cascade.entry)
    for turn in range(y.size):
        j = np.uint64(y.size - 1 - turn if down else turn)
        _gather(graph, cascade, values, j, inflow, staying)
        for m in range(beside.shape[1]):
            inflow[m] += beside[j, m]
        _settle(cascade, y[j], inflow, staying, passed, overshoot, values, j)


@_sweep
def sweep_right(graph: Any, cascade: Any, product: Any, down: bool, overshoot: float, values: Array) -> None:
    """Towards O y, with O_j y = a_j · Σ_k q_jk V_k + own_j y_j."""
    inflow, staying, passed = np.zeros_like(cascade.entry), np.zeros_like(cascade.entry), np.zeros_like(cascade.entry)
    for turn in range(len(values)):
        j = np.uint64(len(values) - 1 - turn if down else turn)
        _gather(graph, cascade, values, j, inflow, staying)
        through = 0.0
        for m in range(cascade.size):
            through += product.rows[j, m] * inflow[m]
        _settle(cascade, _factor(product, through, j), inflow, staying, passed, overshoot, values, j)


@_sweep
def sweep_left(graph: Any, cascade: Any, product: Any, down: bool, overshoot: float, values: Array) -> None:
    """The transpose of ``sweep_right``, on the graph of the incoming rates."""
    inflow, staying, entry = np.zeros_like(cascade.entry), np.zeros_like(cascade.entry), cascade.entry
    for turn in range(len(values)):
        j = np.uint64(len(values) - 1 - turn if down else turn)
        _gather(graph, cascade, values, j, inflow, staying)
        through = 0.0
        for step in range(cascade.size - cascade.sending):
            rung = np.uint64(cascade.size - 1 - step)
            share, arriving = entry[rung] * staying[rung], inflow[rung]
            inflow[rung] = arriving * staying[rung] - share * through
            through = through * (1 - share * entry[rung]) + share * arriving
        if cascade.sending:
            climbed, through = cascade.gain[j] * through, 0.0
            for m in range(cascade.sending):
                inflow[m] = staying[m] * (inflow[m] + climbed)
                through += inflow[m]
        w = _factor(product, through, j)
        for m in range(cascade.size):
            values[j, m] += overshoot * (inflow[m] + w * product.rows[j, m] - values[j, m])


@_step
def _gather(graph: Any, cascade: Any, values: Array, j: Any, inflow: Array, staying: Array) -> None:
    """inflow = Σ_k q_jk V_k, and staying = 1 over the diagonal of S_j + σ_j."""
    blocks = np.uint64(inflow.nbytes // _BLOCK_BYTES)
    for block in range(blocks):
        damped = 1 + cascade.hold[j] * load_half(cascade.damping, block)
        steady = cascade.exit_rates[j] + load_half(cascade.floor, block)
        store(staying, block, damped / (cascade.gain[j] * load_half(cascade.rates, block) + damped * steady))
        total = 0.0 * damped
        for move in range(graph.starts[j], graph.starts[j + np.uint64(1)]):
            total = total + graph.rates[move] * load_half(values, graph.targets[move] * blocks + block)
        store(inflow, block, total)


@_step
def _settle(
    cascade: Any, y: float, inflow: Array, staying: Array, passed: Array, overshoot: float, values: Array, j: Any
) -> None:
    """V_j = (S_j + σ_j)⁻¹ (e y + inflow), by substitution. ``passed`` is what is left of y at each stage."""
    entry, blocks = cascade.entry, np.uint64(inflow.nbytes // _BLOCK_BYTES)
    for block in range(blocks):
        store(passed, block, 0.0 * load_half(entry, block) + y)
    if cascade.sending:
        y = cascade.gain[j] * staying[0] * (y + inflow[0])
    for m in range(np.uint64(cascade.sending), np.uint64(cascade.size)):
        passed[m], share = y, entry[m] * staying[m]
        y = y * (1 - share * entry[m]) - share * inflow[m]
    for block in range(blocks):
        old = load_half(values, j * blocks + block)
        entering = load_half(entry, block) * load_half(passed, block)
        new = (load_half(inflow, block) + entering) * load_half(staying, block)
        store(values, j * blocks + block, old + overshoot * (new - old))


@_step
def _factor(product: Any, through: float, j: Any) -> float:
    """Entry j of the vector that O multiplies. It sets that of the result, from what comes through the other states."""
    if product.solving:
        product.out[j] = (product.given[j] - through) / (1 + product.own[j])
        return product.out[j]
    product.out[j] = through + product.own[j] * product.given[j]
    return product.given[j]

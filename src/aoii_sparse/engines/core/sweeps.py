"""A Gauss-Seidel sweep over some lanes of every state, and its transpose.

A lane takes in what the moves bring from other states, and what the wires bring from the state's other lanes. A lane of
time loses it again at the rate σ + pace. A lane of entry just records it.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.graph import Graph
from ...linalg.lanes import load_half, store
from ...model.partition import Partition
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.jit import kernel
from .automaton import BLOCK, Automaton, Wiring


class Circuit(NamedTuple):
    """A partition and a wiring, as the kernels read them."""

    keeping: Graph  # the moves into each state that keep the value
    changing: Graph  # and those that change it
    labels: Indices
    exit_rates: Floats
    moving: Floats  # by lane: 1 for time, and 0 for an entry
    paces: Floats  # [value, lane]
    after_change: Indices
    following: Indices  # [value, lane]: a later lane that takes this one's new value at once,
    onward: Floats  # and at this rate
    sources: Indices  # of the other wires, which take the value of the last sweep
    targets: Indices
    rates: Floats

    @classmethod
    def of(cls, partition: Partition, automaton: Automaton, wiring: Wiring) -> Self:
        shape, relaxed = wiring.valid.shape, automaton.relaxed.stop
        paces, onward, following = np.ones(shape), np.zeros(shape), np.full(shape, automaton.nowhere, np.uint32)
        for block in automaton.blocks.values():
            for phase in block.ports if block.is_relaxed else ():
                paces[:, phase] = automaton.paces(block)

        sources, targets, rates = wiring.sources, wiring.targets, wiring.rates
        is_later = ((targets > sources) & (targets < relaxed)) | (targets >= automaton.nowhere) | (rates == 0)
        later = np.flatnonzero(is_later.all(axis=0) & (sources < relaxed))
        at_once = later[np.unique(sources[later], return_index=True)[1]]  # one for each lane
        following[:, sources[at_once]], onward[:, sources[at_once]] = targets[:, at_once], rates[:, at_once]
        others: Any = (np.ascontiguousarray(np.delete(part, at_once, -1)) for part in (sources, targets, rates))

        moves = Graph.of(partition.inner.incoming), Graph.of(partition.changing_into)
        states = partition.labels.astype(np.uint32), partition.chain.exit_rates
        moving = (np.arange(shape[1]) < relaxed).astype(float)
        return cls(*moves, *states, moving, paces, wiring.after_change, following, onward, *others)


@kernel(fastmath={"contract"}, inline="always")
def _gathered(graph: Any, j: int, z: Array, block: int, total: Any) -> Any:
    blocks = np.uint64(z.shape[1] // BLOCK)
    for move in range(graph.starts[j], graph.starts[j + np.uint64(1)]):
        total = total + graph.rates[move] * load_half(z, graph.targets[move] * blocks + block)
    return total


@kernel(fastmath={"contract"}, inline="always")
def _scatter(graph: Any, j: int, z: Array, block: int, value: Any) -> None:
    blocks = np.uint64(z.shape[1] // BLOCK)
    for move in range(graph.starts[j], graph.starts[j + np.uint64(1)]):
        at = graph.targets[move] * blocks + block
        store(z, at, load_half(z, at) + graph.rates[move] * value)


@kernel(fastmath={"contract"})
def sweep(circuit: Any, first: int, last: int, down: bool, z: Array) -> None:
    """Over the lanes from ``first`` up to ``last``. Most time is spent here, and in the transpose."""
    keeping, changing, labels, exit_rates, moving, paces, after_change, following, onward, sources, targets, rates = (
        circuit
    )
    inflow, moved = np.zeros(z.shape[1] + BLOCK), np.zeros(after_change.shape[1])
    zero = load_half(inflow, 0)
    for turn in range(labels.size):
        j = np.uint64(labels.size - 1 - turn if down else turn)
        y = labels[j]
        for block in range(np.uint64(moved.size // BLOCK)):
            store(inflow, block, _gathered(keeping, j, z, block, zero))
            store(moved, block, _gathered(changing, j, z, block, zero))
        for lane in range(np.uint64(moved.size)):
            inflow[after_change[y, lane]] += moved[lane]
        for wire in range(np.uint64(sources.size)):
            inflow[targets[y, wire]] += rates[y, wire] * z[j, np.uint64(sources[wire])]
        for lane in range(np.uint64(first), np.uint64(last)):
            z[j, lane] = held = inflow[lane] / (moving[lane] * exit_rates[j] + paces[y, lane])
            inflow[lane] = 0
            inflow[following[y, lane]] += onward[y, lane] * held


@kernel(fastmath={"contract"})
def sweep_back(circuit: Any, first: int, last: int, down: bool, rewards: Array, to_come: Array) -> None:
    """Pass the ``rewards`` of these lanes on to the lanes that feed them.

    What a unit of inflow is worth is added to ``to_come``, unless that is empty.
    """
    keeping, changing, labels, exit_rates, moving, paces, after_change, following, onward, sources, targets, rates = (
        circuit
    )
    worth, moved = np.zeros(rewards.shape[1] + BLOCK), np.zeros(after_change.shape[1])
    for turn in range(labels.size):
        j = np.uint64(turn if down else labels.size - 1 - turn)
        y = labels[j]
        for back in range(last - first):
            own = np.uint64(last - 1 - back)
            reward = rewards[j, own] + onward[y, own] * worth[following[y, own]]
            worth[own], rewards[j, own] = reward / (moving[own] * exit_rates[j] + paces[y, own]), 0
        for wire in range(np.uint64(sources.size)):
            rewards[j, np.uint64(sources[wire])] += rates[y, wire] * worth[targets[y, wire]]
        for lane in range(np.uint64(moved.size)):
            moved[lane] = worth[after_change[y, lane]]
        for block in range(np.uint64(moved.size // BLOCK)):
            _scatter(keeping, j, rewards, block, load_half(worth, block))
            _scatter(changing, j, rewards, block, load_half(moved, block))
        for lane in range(np.uint64(first), np.uint64(last if to_come.size else first)):
            to_come[j, lane] += worth[lane]

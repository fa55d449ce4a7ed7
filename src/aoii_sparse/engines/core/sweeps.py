"""A Gauss-Seidel sweep over some lanes of every state, and its transpose.

A lane takes in what the moves bring from other states, and what the wires bring from the state's other lanes. A lane of
time loses it again at the rate σ + pace. A lane of entry just records it.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.graph import Graph
from ...linalg.lanes import load_half, prefetch, store
from ...model.partition import Partition
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.jit import kernel
from .automaton import BLOCK, Automaton, Wiring, padded

_AHEAD = 48  # moves, whose rows are fetched while this one is added
_FETCHED_BLOCKS = 8  # of a row; the processor follows a longer one by itself
_ZERO, _ONE, _NOTHING = np.uint64(0), np.uint64(1), np.zeros(BLOCK)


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
        after_change = np.ascontiguousarray(wiring.after_change[:, : padded(wiring.used(automaton.times))])
        moving = (np.arange(shape[1]) < relaxed).astype(float)
        return cls(*moves, *states, moving, paces, after_change, following, onward, *others)


@kernel(inline="always")
def _fetch_ahead(origins: Array, move: int, ahead: int, z: Array, blocks: int) -> None:
    first = origins[min(move + ahead, np.uint64(origins.size - 1))] * np.uint64(z.shape[1] // BLOCK)
    for block in range(first, first + min(blocks, np.uint64(_FETCHED_BLOCKS)), np.uint64(2)):
        prefetch(z, block >> np.uint64(1))


@kernel(fastmath={"contract"}, inline="always")
def _add_row(total: Array, row: int, factor: float, rows: Array, other: int, blocks: int) -> None:
    """total[row] += factor × rows[other], over so many blocks."""
    own, added = row * np.uint64(total.shape[-1] // BLOCK), other * np.uint64(rows.shape[-1] // BLOCK)
    for block in range(blocks):
        store(total, own + block, load_half(total, own + block) + factor * load_half(rows, added + block))


@kernel(fastmath={"contract"}, inline="always")
def _fill_stays(moving: Array, exit_rate: float, paces: Array, y: int, first: int, last: int, stays: Array) -> None:
    """1/(σ + pace) for a lane of time, and 1 for an entry."""
    row = y * np.uint64(paces.shape[1] // BLOCK)
    for block in range(np.uint64(first // BLOCK), np.uint64(-(-last // BLOCK))):
        store(stays, block, 1 / (exit_rate * load_half(moving, block) + load_half(paces, row + block)))


@kernel(fastmath={"contract"})
def sweep(circuit: Any, first: int, last: int, down: bool, z: Array) -> None:
    """Over the lanes from ``first`` up to ``last``. Most time is spent here, and in the transpose."""
    (starts, origins, moves), (change_starts, change_origins, changes), labels, exit_rates = circuit[:4]
    moving, paces, after_change, following, onward, sources, targets, rates = circuit[4:]
    inflow, stays, moved = np.zeros(z.shape[1] + BLOCK), np.zeros(z.shape[1]), np.zeros(after_change.shape[1])
    blocks, ahead = np.uint64(moved.size // BLOCK), np.uint64(-_AHEAD if down else _AHEAD)
    for turn in range(labels.size):
        j = np.uint64(labels.size - 1 - turn if down else turn)
        y = labels[j]
        _fill_stays(moving, exit_rates[j], paces, y, first, last, stays)
        for move in range(np.uint64(starts[j]), np.uint64(starts[j + _ONE])):
            _fetch_ahead(origins, move, ahead, z, blocks)
            _add_row(inflow, _ZERO, moves[move], z, origins[move], blocks)
        for move in range(np.uint64(change_starts[j]), np.uint64(change_starts[j + _ONE])):
            _fetch_ahead(change_origins, move, ahead, z, blocks)
            _add_row(moved, _ZERO, changes[move], z, change_origins[move], blocks)
        for lane in range(np.uint64(moved.size if change_starts[j] < change_starts[j + _ONE] else 0)):
            inflow[after_change[y, lane]] += moved[lane]
            moved[lane] = 0
        for wire in range(np.uint64(sources.size)):
            inflow[targets[y, wire]] += rates[y, wire] * z[j, np.uint64(sources[wire])]
        for lane in range(np.uint64(first), np.uint64(last)):
            z[j, lane] = held = inflow[lane] * stays[lane]
            inflow[following[y, lane]] += onward[y, lane] * held
        for block in range(np.uint64(z.shape[1] // BLOCK)):
            store(inflow, block, load_half(_NOTHING, 0))


@kernel(fastmath={"contract"})
def sweep_back(circuit: Any, first: int, last: int, down: bool, rewards: Array, to_come: Array) -> None:
    """Pass the ``rewards`` of these lanes on to the lanes that feed them.

    What a unit of inflow is worth is added to ``to_come``, unless that is empty.
    """
    (starts, origins, moves), (change_starts, change_origins, changes), labels, exit_rates = circuit[:4]
    moving, paces, after_change, following, onward, sources, targets, rates = circuit[4:]
    worth, stays, moved = (
        np.zeros(rewards.shape[1] + BLOCK),
        np.zeros(rewards.shape[1]),
        np.zeros(after_change.shape[1]),
    )
    blocks, ahead = np.uint64(moved.size // BLOCK), np.uint64(_AHEAD if down else -_AHEAD)
    for turn in range(labels.size):
        j = np.uint64(turn if down else labels.size - 1 - turn)
        y = labels[j]
        _fill_stays(moving, exit_rates[j], paces, y, first, last, stays)
        for back in range(last - first):
            own = np.uint64(last - 1 - back)
            reward = rewards[j, own] + onward[y, own] * worth[following[y, own]]
            worth[own], rewards[j, own] = reward * stays[own], 0
        for wire in range(np.uint64(sources.size)):
            rewards[j, np.uint64(sources[wire])] += rates[y, wire] * worth[targets[y, wire]]
        for lane in range(np.uint64(moved.size if change_starts[j] < change_starts[j + _ONE] else 0)):
            moved[lane] = worth[after_change[y, lane]]
        for move in range(np.uint64(starts[j]), np.uint64(starts[j + _ONE])):
            _fetch_ahead(origins, move, ahead, rewards, blocks)
            _add_row(rewards, origins[move], moves[move], worth, _ZERO, blocks)
        for move in range(np.uint64(change_starts[j]), np.uint64(change_starts[j + _ONE])):
            _fetch_ahead(change_origins, move, ahead, rewards, blocks)
            _add_row(rewards, change_origins[move], changes[move], moved, _ZERO, blocks)
        for lane in range(np.uint64(first), np.uint64(last if to_come.size else first)):
            to_come[j, lane] += worth[lane]

"""A Gauss-Seidel sweep over some lanes of every state, and its transpose.

A lane takes in what the moves bring from other states, and what the wires bring from the state's other lanes. A lane of
time loses it again at the rate σ + pace. A lane of entry just records it. The rows of other states are far apart in
memory, so they are fetched ahead, and summed in registers, two blocks at a time.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.graph import Graph
from ...linalg.lanes import load_half, prefetch, store
from ...model.partition import Partition
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.jit import kernel
from .automaton import BLOCK, Automaton, Wiring

_AHEAD, _STATES_AHEAD = 96, 12  # the moves and the states whose rows are fetched while this one is added
_ONE, _TWO, _NOTHING = np.uint64(1), np.uint64(2), np.zeros(BLOCK)


class _Wires(NamedTuple):
    """Those of each value in turn, in the order of their sources."""

    starts: Indices
    sources: Indices
    targets: Indices
    rates: Floats

    @classmethod
    def where(cls, chosen: Array, sources: Indices, targets: Indices, rates: Floats) -> Self:
        """The tables are indexed [value, wire]."""
        order = np.argsort(sources, kind="stable")
        values, places = np.nonzero(chosen[:, order])
        wires, starts = order[places], np.searchsorted(values, np.arange(len(chosen) + 1))
        indices = (part.astype(np.uint32) for part in (starts, sources[wires], targets[values, wires]))
        return cls._make((*indices, rates[values, wires].astype(float)))


class Circuit(NamedTuple):
    """A partition and a wiring, as the kernels read them to sweep some lanes. Tables are indexed [value, lane]."""

    incoming: Graph
    changes: Array  # for each of those moves, 1 if it changes the value
    labels: Indices
    exit_rates: Floats
    blocks: Indices  # the first that is swept, the end of those, and the end of those that moves carry
    moving: Floats  # by lane: 1 for time, and 0 for an entry
    spared: Floats  # by lane: 1 if it is not swept
    valid: Floats  # 1 if it is swept and can hold mass
    paces: Floats
    going_on: Floats  # 1 if a change to this value leaves the mass on its lane
    turning: _Wires  # where such a change takes it otherwise
    onward: _Wires  # to a later lane or a last one, which takes the source's new value at once
    lagging: _Wires  # the others, which take its value of the last sweep

    @classmethod
    def of(cls, partition: Partition, automaton: Automaton, wiring: Wiring, swept: slice) -> Self:
        lanes, paces = np.arange(automaton.width), automaton.lane_paces

        def is_swept(lanes: Indices) -> Array:
            return (swept.start <= lanes) & (lanes < swept.stop)

        times, after_change = lanes[: automaton.times], wiring.after_change
        going_on = np.zeros(paces.shape)
        going_on[:, times] = after_change == times
        turns = is_swept(after_change) & (after_change != times) & wiring.valid[:, times].any(axis=0)
        turning = _Wires.where(turns, times, after_change, turns)

        wires = wiring.sources, wiring.targets, wiring.rates
        feeds = is_swept(wiring.targets) & (wiring.rates > 0)
        is_last = np.take_along_axis(paces, np.where(feeds, wiring.targets, 0), axis=1) == 0  # no wire leaves it
        is_onward = is_swept(wiring.sources) & ((wiring.sources < wiring.targets) | is_last)
        onward, lagging = _Wires.where(feeds & is_onward, *wires), _Wires.where(feeds & ~is_onward, *wires)

        moves = Graph.of(partition.chain.incoming), partition.incoming_changes.view(np.uint8)
        states = partition.labels.astype(np.uint32), partition.chain.exit_rates
        moved = wiring.used(automaton.times) if swept.start < automaton.times or turns.any() else 0
        ends = _paired(swept.stop, automaton.width), _paired(moved, automaton.times)
        blocks = np.array([swept.start, *ends], np.uint64) // BLOCK
        masks = lanes < automaton.relaxed.stop, ~is_swept(lanes), wiring.valid & is_swept(lanes)
        factors = (mask.astype(float) for mask in masks)
        return cls._make((*moves, *states, blocks, *factors, paces, going_on, turning, onward, lagging))


def _paired(lanes: int, most: int) -> int:
    """Up to a whole pair of blocks, where the row has them: memory is quicker to go through without gaps."""
    return min(-(-lanes // (2 * BLOCK)) * 2 * BLOCK, most)


@kernel(inline="always")
def _fetch(z: Array, origins: Any, move: int, width: int, block: int) -> None:
    prefetch(z, (origins[min(move, np.uint64(origins.size - 1))] * width + block) >> _ONE)


@kernel(fastmath={"contract"})
def sweep(circuit: Any, down: bool, z: Array) -> None:
    """Most time is spent here, and in the transpose."""
    (starts, origins, moves), changes, labels, exit_rates, (first, last, carried) = circuit[:5]
    moving, spared, valid, paces, going_on, turning, onward, lagging = circuit[5:]
    inflow, changed, stays = np.zeros(z.shape[1]), np.zeros(z.shape[1]), np.zeros(z.shape[1])
    width, ahead, nothing = (
        np.uint64(z.shape[1] // BLOCK),
        np.uint64(-_AHEAD if down else _AHEAD),
        load_half(_NOTHING, 0),
    )
    for turn in range(labels.size):
        j = np.uint64(labels.size - 1 - turn if down else turn)
        y = np.uint64(labels[j])
        for low in range(np.uint64(0), carried, _TWO):
            high = min(low + _ONE, carried - _ONE)
            kept_low = kept_high = changed_low = changed_high = nothing
            for move in range(np.uint64(starts[j]), np.uint64(starts[j + _ONE])):
                _fetch(z, origins, move + ahead, width, low)
                row, changing = origins[move] * width, moves[move] * changes[move]
                from_low, from_high, keeping = load_half(z, row + low), load_half(z, row + high), moves[move] - changing
                kept_low, kept_high = kept_low + keeping * from_low, kept_high + keeping * from_high
                changed_low, changed_high = changed_low + changing * from_low, changed_high + changing * from_high
            store(inflow, low, kept_low + load_half(going_on, y * width + low) * changed_low)
            store(inflow, high, kept_high + load_half(going_on, y * width + high) * changed_high)
            store(changed, low, changed_low)
            store(changed, high, changed_high)
        for block in range(first, last):
            leaving = exit_rates[j] * load_half(moving, block) + load_half(paces, y * width + block)
            store(stays, block, load_half(valid, y * width + block) / leaving)

        for wire in range(np.uint64(turning.starts[y]), np.uint64(turning.starts[y + _ONE])):
            inflow[turning.targets[wire]] += changed[turning.sources[wire]]
        for wire in range(np.uint64(lagging.starts[y]), np.uint64(lagging.starts[y + _ONE])):
            inflow[lagging.targets[wire]] += lagging.rates[wire] * z[j, lagging.sources[wire]]
        for wire in range(np.uint64(onward.starts[y]), np.uint64(onward.starts[y + _ONE])):
            source = onward.sources[wire]
            inflow[onward.targets[wire]] += onward.rates[wire] * stays[source] * inflow[source]

        for block in range(first, last):
            others = load_half(spared, block) * load_half(z, j * width + block)
            store(z, j * width + block, others + load_half(inflow, block) * load_half(stays, block))
            store(inflow, block, nothing)


@kernel(fastmath={"contract"})
def sweep_back(circuit: Any, down: bool, rewards: Array, to_come: Array) -> None:
    """Pass the ``rewards`` of the swept lanes on to the lanes that feed them.

    What a unit of inflow is worth is added to ``to_come``, unless that is empty.
    """
    (starts, origins, moves), changes, labels, exit_rates, (first, last, carried) = circuit[:5]
    moving, spared, valid, paces, going_on, turning, onward, lagging = circuit[5:]
    worth, changed, stays = np.zeros(rewards.shape[1]), np.zeros(rewards.shape[1]), np.zeros(rewards.shape[1])
    width, ahead = np.uint64(rewards.shape[1] // BLOCK), np.uint64(_AHEAD if down else -_AHEAD)
    states_ahead = np.uint64(_STATES_AHEAD if down else -_STATES_AHEAD)
    for turn in range(labels.size):
        j = np.uint64(turn if down else labels.size - 1 - turn)
        y = np.uint64(labels[j])
        for block in range(first, last):
            leaving = exit_rates[j] * load_half(moving, block) + load_half(paces, y * width + block)
            stay, reward = load_half(valid, y * width + block) / leaving, load_half(rewards, j * width + block)
            store(stays, block, stay)
            store(worth, block, stay * reward)
            store(rewards, j * width + block, load_half(spared, block) * reward)

        for back in range(np.uint64(onward.starts[y + _ONE] - onward.starts[y])):
            wire = onward.starts[y + _ONE] - _ONE - back
            source = onward.sources[wire]
            worth[source] += onward.rates[wire] * stays[source] * worth[onward.targets[wire]]
        for wire in range(np.uint64(lagging.starts[y]), np.uint64(lagging.starts[y + _ONE])):
            rewards[j, lagging.sources[wire]] += lagging.rates[wire] * worth[lagging.targets[wire]]
        for block in range(carried):
            store(changed, block, load_half(going_on, y * width + block) * load_half(worth, block))
        for wire in range(np.uint64(turning.starts[y]), np.uint64(turning.starts[y + _ONE])):
            changed[turning.sources[wire]] = worth[turning.targets[wire]]

        for low in range(np.uint64(0), carried, _TWO):
            high = min(low + _ONE, carried - _ONE)
            kept_low, kept_high = load_half(worth, low), load_half(worth, high)
            changed_low, changed_high = load_half(changed, low), load_half(changed, high)
            for move in range(np.uint64(starts[j]), np.uint64(starts[j + _ONE])):
                _fetch(rewards, origins, move + ahead, width, low)
                row, changing = origins[move] * width, moves[move] * changes[move]
                keeping = moves[move] - changing
                to_low = load_half(rewards, row + low) + keeping * kept_low + changing * changed_low
                to_high = load_half(rewards, row + high) + keeping * kept_high + changing * changed_high
                store(rewards, row + low, to_low)  # after both loads, since the two blocks may be one
                store(rewards, row + high, to_high)
        coming = min(j + states_ahead, np.uint64(labels.size - 1))
        for block in range(first, last if to_come.size else first):
            prefetch(to_come, (coming * width + block) >> _ONE)
            store(to_come, j * width + block, load_half(to_come, j * width + block) + load_half(worth, block))

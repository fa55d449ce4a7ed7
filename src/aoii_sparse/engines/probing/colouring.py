"""Colours for the states, such that those of one colour seldom reach each other within a spell.

States i and j of one colour add noise in proportion to the chance that a spell from i reaches j, plus that chance in
reversed time. Going from likely states to rare ones, each takes the colour with the least sum of their squares. Near
states are found by short walks. Any other state j is reached with a mean chance of m_j = p_j (1 + σ_j × wait).
Its mean square is m_j² if the source has mixed by then, and up to m_j times the least share that a walk follows if not.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...linalg.graph import Graph
from ...model.chain import Chain
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.jit import kernel
from ...runtime.progress import tracked
from ...runtime.tasks import on_threads

_REACH = 4.0  # a typical walk follows shares down to 1/reach, and its reach is this times the root of the colours
_LEAST_REACH, _MOST_REACH = 8.0, 3e4
_MOVES_PER_REACH = 24  # a walk ends after this many moves, should it circle among fast states
_HUB = 32  # a state with more moves than this needs a share that is larger in proportion, to be followed
_BATCH_REACH = 1e5  # the reach of all the walks in one task
_AFAR, _UNSEEN = 0.3, 0.1  # the weights of the two terms for the states that no walk found
_RAREST = 1e-30  # states below this probability count as equally rare


class _Walks(NamedTuple):
    """The chance of each jump before the wait is over, forwards and in reversed time."""

    forwards: Graph
    backwards: Graph
    order: Indices
    reach: Floats  # of each state in that order


def colourings(chain: Chain, wait: float, bands: Indices, palettes: Sequence[Indices]) -> list[Indices]:
    """For each palette, every state's colour. ``wait`` is the mean time to a delivery.

    A state of band b takes a colour from ``palette[b]`` up to ``palette[b + 1]``.
    """
    counts = [int(palette[-1]) for palette in palettes]
    p, ending = np.maximum(chain.stationary, _RAREST), chain.exit_rates + 1 / wait
    importance = p * (chain.exit_rates + p @ chain.exit_rates)  # by its time, and by its jumps
    octaves = np.floor(-np.log2(importance / importance.max())).astype(np.int16)
    order = np.argsort(octaves, kind="stable")  # within a factor of two, neighbours stay together in memory
    attention, typical_reach = np.sqrt(importance[order]), _REACH * math.sqrt(max(counts))
    reach = np.clip(typical_reach * attention / attention.mean(), _LEAST_REACH, _MOST_REACH)
    forwards = _jump_chances(Graph.of(chain.rates), 1 / ending, np.ones(chain.size))
    backwards = _jump_chances(Graph.of(chain.incoming), 1 / (p * ending), p)

    cuts = np.searchsorted(reach.cumsum(), np.arange(0, reach.sum(), _BATCH_REACH))
    batches = [slice(*ends) for ends in pairwise([*cuts.tolist(), chain.size])]
    walked = on_threads(_walk_batch, _Walks(forwards, backwards, order, reach), batches)
    mixed = np.minimum(p * ending * wait, 1)
    leaving = min(chain.jump_rate * wait, 1)  # within a shorter wait, every other state is reached so much less often
    from_afar = leaving**2 * mixed * (_AFAR * mixed + _UNSEEN / typical_reach)
    colours = [np.full(chain.size, count, np.uint32) for count in counts]  # one past the last: none yet
    crowding = [np.zeros(count) for count in counts]
    for batch, neighbours in zip(batches, tracked("colouring", walked, len(batches)), strict=True):
        for palette, colour, crowd in zip(palettes, colours, crowding, strict=True):
            _choose(order[batch], neighbours, bands, palette, from_afar, crowd, colour)
    return list(colours)


def _jump_chances(graph: Graph, by_row: Floats, by_column: Floats) -> Graph:
    chances = np.empty(graph.rates.size, np.float32)
    _scale(graph, by_row, by_column, chances)
    return graph._replace(rates=chances)


def _walk_batch(walks: _Walks, batch: slice) -> Graph:
    """For each state of the batch, the states that its walks found, and their shares."""
    states, reach = walks.order[batch], walks.reach[batch]
    degrees = sum(graph.starts[states + 1] - graph.starts[states] for graph in (walks.forwards, walks.backwards))
    moves = (_MOVES_PER_REACH * reach).astype(np.int64) + degrees
    room = 2 * moves.sum()
    found = Graph(np.zeros(states.size + 1, np.uint32), np.empty(room, np.uint32), np.empty(room, np.float32))
    _walk(walks.forwards, walks.backwards, states, reach, moves, found)
    return found


@kernel
def _scale(graph: Any, by_row: Array, by_column: Array, out: Array) -> None:
    for i in range(by_row.size):
        for entry in range(graph.starts[i], graph.starts[i + 1]):
            out[entry] = by_row[i] * graph.rates[entry] * by_column[graph.targets[entry]]


@kernel
def _walk(forwards: Any, backwards: Any, states: Array, reach: Array, moves: Array, found: Any) -> None:
    """Spread unit mass from each state, passing on what has gathered at another once it exceeds 1/reach."""
    place = np.zeros(forwards.starts.size, np.uint32)  # 1 + where each state stands in ``found``, if found lately
    waiting = np.empty(found.targets.size, np.float32)
    queue = np.empty(moves.max() + 2, np.uint32)
    size = np.uint32(0)
    for n in range(states.size):
        first, bound = size, np.float32(1 / reach[n])
        found.targets[first], found.rates[first], place[states[n]] = states[n], 0, first + 1
        size = np.uint32(size + 1)
        for graph in (forwards, backwards):
            starts, targets, chances = graph
            waiting[first:size] = 0
            queue[0], head, tail, left = first, 0, 1, moves[n] - 1
            waiting[first] = np.inf  # whatever returns is not passed on again
            while head < tail:
                at = queue[head]
                head += 1
                state = found.targets[at]
                begin, end = starts[state], starts[state + np.uint32(1)]
                degree, mass = np.int64(end) - np.int64(begin), np.float32(1)
                if at != first:
                    if degree > left or waiting[at] * _HUB < bound * degree:
                        continue
                    mass, waiting[at] = waiting[at], 0
                left -= degree
                for entry in range(begin, end):
                    target, share = targets[entry], mass * chances[entry]
                    known = place[target]
                    found.targets[size], found.rates[size], waiting[size] = target, 0, 0
                    to = np.uint32(known - 1) if known > first else size
                    size = np.uint32(size + (known <= first))
                    place[target] = to + 1
                    before = waiting[to]
                    found.rates[to] += share
                    waiting[to] = before + share
                    queue[np.uint32(tail)] = to
                    tail += (before <= bound) & (before + share > bound)
        found.starts[n + 1] = size


@kernel
def _choose(
    states: Array, neighbours: Any, bands: Array, palette: Array, from_afar: Array, crowding: Array, colours: Array
) -> None:
    """``crowding`` sums ``from_afar`` over each colour's states."""
    starts, targets, shares = neighbours
    near = np.zeros(crowding.size + 1)
    for n, state in enumerate(states):
        near[:] = 0
        for entry in range(starts[n], starts[n + 1]):
            near[colours[targets[entry]]] += shares[entry] ** 2
        best, least = 0, np.inf
        for colour in range(max(palette[bands[state]], 0), palette[bands[state] + 1]):
            if crowding[colour] + near[colour] < least:
                best, least = colour, crowding[colour] + near[colour]
        colours[state] = best
        crowding[best] += from_afar[state]

"""Paths of the source's jump chain. They know nothing of the policy, so one serves many."""

from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.graph import Graph
from ...model.chain import Chain
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import stop_flag
from .draws import bits, new_key

TEAM = 32  # walkers that take their steps in turn, so that their waits for memory overlap
SLOT_BYTES = 12

_CERTAIN = 2.0**32 - 1  # a chance of 1, in the unit of the alias tables
_CHANCE, _OWN, _OTHER = range(3)
_PADDING = 16  # between the team's rows, which would share a set of the cache if their length were a power of two


class AliasTables(NamedTuple):
    """Walker's alias tables. A step takes one of its state's slots at random, and then one of that slot's targets."""

    starts: Array  # each state's first slot
    slots: Array  # the chance of the slot's own target, that target, and the other
    cumulative: Floats  # running sums of p σ, the jump chain's stationary law

    @classmethod
    def of(cls, chain: Chain) -> Self:
        """A move to a state that was left out of the chain goes to the busiest state instead."""
        flows = chain.stationary * chain.exit_rates
        starts = chain.rates.indptr + np.append(0, np.cumsum(chain.leak > 0))
        slots = np.empty((starts[-1], 3), np.uint32)
        _fill_slots(Graph.of(chain.rates), chain.leak, int(flows.argmax()), int(np.diff(starts).max()), starts, slots)
        return cls(starts.astype(np.uint32 if starts[-1] <= _CERTAIN else np.uint64), slots, np.cumsum(flows))

    def walked(self, rng: np.random.Generator, steps: int) -> Array:
        """The states of a team, indexed [walker, step]. Each starts on its own from the stationary law."""
        first = np.searchsorted(self.cumulative, rng.random(TEAM) * self.cumulative[-1])
        states = np.empty((TEAM, steps + _PADDING), np.uint32)
        _walk(self.starts, self.slots, first.astype(np.uint32), new_key(rng), steps, states, stop_flag())
        return states[:, :steps]


class Visits(NamedTuple):
    """One walker's path, by step."""

    states: Array
    paces: Array  # which of the distinct exit rates the state has
    strata: Array
    returns: Array  # the step of the next visit to the same state, or the path's length


class Diary:
    """Finds the returns on one path after another. Its steps are numbered on, so that it is never wiped."""

    def __init__(self, labels: Array) -> None:
        """``labels`` has each state's pace and stratum."""
        self._labels, self._seen, self._first = labels, np.zeros(len(labels), np.uint32), 1

    def visits(self, states: Array) -> Visits:
        found = Visits(states, *np.empty((3, states.size), np.uint32))
        _look_up(self._labels, self._seen, self._first, found)
        self._first += states.size
        return found


@kernel
def _fill_slots(graph: Any, leak: Floats, busiest: int, degree: int, starts: Array, slots: Array) -> None:
    """Vose's method: a target with less than a slot's worth of chance is topped up from one that has more.

    ``degree`` is the most slots of any state.
    """
    worth, short, ample = np.empty(degree), np.empty(degree, np.int64), np.empty(degree, np.int64)
    for state in range(leak.size):
        row, first = slots[starts[state] : starts[state + 1]], np.int64(graph.starts[state])
        moves, total = np.int64(graph.starts[state + 1]) - first, 0.0
        for slot in range(len(row)):
            worth[slot] = graph.rates[first + slot] if slot < moves else leak[state]
            row[slot, _OWN] = row[slot, _OTHER] = graph.targets[first + slot] if slot < moves else busiest
            row[slot, _CHANCE] = _CERTAIN
            total += worth[slot]
        shorts = amples = 0
        for slot in range(len(row)):
            worth[slot] *= len(row) / total
            if worth[slot] < 1:
                short[shorts], shorts = slot, shorts + 1
            else:
                ample[amples], amples = slot, amples + 1
        while shorts and amples:
            taker, giver = short[shorts - 1], ample[amples - 1]
            row[taker, _CHANCE], row[taker, _OTHER] = worth[taker] * _CERTAIN, row[giver, _OWN]
            worth[giver] -= 1 - worth[taker]
            if worth[giver] < 1:
                short[shorts - 1], amples = giver, amples - 1
            else:
                shorts -= 1


@kernel
def _walk(starts: Array, slots: Array, now: Array, key: Any, steps: int, states: Array, stop: Array) -> None:
    """Half of a draw's bits choose the slot, and half the target. Each short loop has the team's loads under way."""
    draws, chosen, half = np.empty(TEAM, np.uint64), np.empty(TEAM, np.uint64), np.uint64(32)
    for step in range(steps):
        for walker in range(TEAM):
            draws[walker] = bits(key, step * TEAM + walker)
        for walker in range(TEAM):
            first, end = np.uint64(starts[now[walker]]), np.uint64(starts[now[walker] + np.uint32(1)])
            chosen[walker] = first + (((draws[walker] >> half) * (end - first)) >> half)
        for walker in range(TEAM):
            states[walker, step] = now[walker]
        for walker in range(TEAM):
            is_other = np.uint32(draws[walker]) >= slots[chosen[walker], _CHANCE]
            now[walker] = slots[chosen[walker], np.uint8(_OWN + is_other)]
        if stop[0]:
            states[:] = 0
            return


@kernel
def _look_up(labels: Array, seen: Array, first: int, visits: Any) -> None:
    steps = visits.states.size
    for step in range(steps - 1, -1, -1):
        state = visits.states[step]
        later = np.uint32(seen[state] - first)  # a mark from an earlier path wraps round to a huge number
        visits.returns[step] = min(later, steps)
        seen[state] = first + step
        visits.paces[step], visits.strata[step] = labels[state, 0], labels[state, 1]

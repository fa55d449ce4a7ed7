"""Traps: the sets of states that a chain seldom leaves, whose weights no sweep can settle.

With a row vector x, the flow from i to j is x_i q_ij. A set's *escape* is its flow to other sets over all of its flow:
the chance that a jump leaves it. That depends only on the shape of x in and around the set, which sweeps find soon,
and not on the set's weight. So x need not be stationary, and a trap is found whatever keeps the chain in it: a small
rate, many steps uphill, or a narrow passage.

Sets grow from single states, level by level. Each joins the neighbour with which it exchanges the most flow, unless it
is seldom left. Each of the first few levels costs two passes over the rates, and the later ones far less.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.arrays import Array, Floats, Indices
from ..runtime.jit import kernel
from ..runtime.tasks import check_stop
from .graph import Graph

SELDOM = 1e-3  # a trap's escape is below this
_PAIRS_PER_STATE = 3  # with so few pairs of neighbouring sets, the flows between them take the place of the rates
_WAITING = 0.2  # of the sets stay put at each level, or one long line of them could join across a narrow passage
_DOWNHILL = 1.25  # the weight of flow out against flow in, which parts two traps at the top of the hill between them
_JITTER = 0.05  # breaks ties at random, so that the sets of a symmetric chain grow evenly
_LEAST_WEIGHT = 1e-300  # stands for an entry of x that has underflowed


class Survey(NamedTuple):
    """What the flows of a vector x show."""

    labels: Indices  # each state's trap, or the one that it lies nearest to
    traps: int  # their number; 1 for an ordinary chain
    imbalance: float  # the largest |in - out| / max(in, out) of any set; x has errors of about this share, or more
    least_flow: float  # out of a trap or a group of traps; inf for an ordinary chain
    least_escape: float  # of those, the deepest one apart


def trap_labels(rates: sparse.csr_array, incoming: sparse.csr_array, p: Floats, seldom: float = SELDOM) -> Indices:
    """A label from 0 up for each state, such that under ``seldom`` of the jumps from each label's states leave them.

    All are 0 on an ordinary chain. ``incoming`` is the transpose of ``rates``, and ``p`` a stationary law, however
    rough.
    """
    return survey(rates, incoming, p, seldom=seldom).labels


def survey(
    rates: sparse.csr_array, incoming: sparse.csr_array, x: Floats, negligible: float = 0.0, seldom: float = SELDOM
) -> Survey:
    """The traps, and the balance of every set on the way from single states to the whole chain.

    A flow that is ``negligible`` need not balance.
    """
    labels, traps = np.zeros(x.size, rates.indices.dtype), 1
    imbalance, least_flow, least_escape = 0.0, np.inf, 1.0
    for vertices, level in _levels(rates, incoming, x, seldom):
        exchanged = np.maximum(level.inflow, level.outflow) + negligible + _LEAST_WEIGHT
        imbalance = max(imbalance, float(np.max(np.abs(level.inflow - level.outflow) / exchanged)))
        if level.escape.max() < seldom:
            least_flow = min(least_flow, float(level.outflow.min()))
            least_escape = min(least_escape, float(np.partition(level.escape, 1)[1]))
            if traps == 1:
                labels, traps = level.labels[vertices], level.escape.size
    return Survey(labels, traps, imbalance, least_flow, least_escape)


def flows_between(rates: sparse.csr_array, x: Floats, labels: Indices) -> sparse.csr_array:
    """From each label's states to each label's, with the flows that stay inside on the diagonal."""
    count = int(labels.max()) + 1
    flows, targets, starts = _summed_flows(Graph.of(rates), np.maximum(x, _LEAST_WEIGHT), labels, count)
    return sparse.csr_array((flows, targets, starts.astype(targets.dtype)), shape=(count, count))


class _Level(NamedTuple):
    """A partition of a graph's vertices. All but ``labels`` have an entry for each set."""

    labels: Indices
    inflow: Floats
    outflow: Floats
    escape: Floats
    partner: Indices  # the neighbour that it would join


def _levels(
    rates: sparse.csr_array, incoming: sparse.csr_array, x: Floats, seldom: float
) -> Iterator[tuple[Indices, _Level]]:
    """Ever coarser partitions, each with the vertex that holds each state. Once only traps are left, they join too."""
    rng, x = np.random.default_rng(0), np.maximum(x, _LEAST_WEIGHT)
    vertices = labels = np.arange(x.size, dtype=rates.indices.dtype)
    count, pairs = x.size, np.inf
    while count > 1:
        check_stop()
        if pairs <= min(_PAIRS_PER_STATE * vertices.size, rates.nnz / 2):
            rates, vertices = flows_between(rates, x, labels), labels[vertices]
            incoming, x, labels = rates.T.tocsr(), np.ones(count), np.arange(count, dtype=labels.dtype)
        level = _Level(labels, np.empty(count), np.empty(count), np.empty(count), np.empty(count, labels.dtype))
        pairs = _measure(Graph.of(rates), Graph.of(incoming), x, level, rng.uniform(1, 1 + _JITTER, count))
        yield vertices, level
        if level.escape.max() < seldom:
            seldom = 0.0
        is_free = level.escape >= seldom
        moves = is_free & (rng.random(count) >= _WAITING)
        joined = _join(level.partner, moves if moves.any() else is_free)
        labels, count = joined[labels], int(joined.max()) + 1


@kernel
def _measure(outgoing: Any, incoming: Any, x: Array, level: Any, jitter: Array) -> int:
    """Fill in the level, from its labels. Returns the number of ordered pairs of neighbouring sets."""
    (starts, targets, rates), (origin_starts, origins, origin_rates) = outgoing, incoming
    labels, count, pairs = level.labels, jitter.size, 0
    first, following = _members(labels, count)
    exchange, neighbours = np.zeros(count), np.empty(count, labels.dtype)  # of the set at hand
    for own in range(count):
        inflow = inflow_lost = outflow = outflow_lost = inside = 0.0
        met, i = 0, first[own]
        while i >= 0:
            leaving = entering = 0.0
            for entry in range(starts[i], starts[i + 1]):
                other, flow = labels[targets[entry]], x[i] * rates[entry]
                if other == own:
                    inside += flow
                else:
                    leaving += flow
                    met = _meet(exchange, neighbours, met, other, _DOWNHILL * flow)
            for entry in range(origin_starts[i], origin_starts[i + 1]):
                other = labels[origins[entry]]
                if other != own:
                    flow = x[origins[entry]] * origin_rates[entry]
                    entering += flow
                    met = _meet(exchange, neighbours, met, other, flow)
            inflow, inflow_lost = _add(inflow, inflow_lost, entering)
            outflow, outflow_lost = _add(outflow, outflow_lost, leaving)
            i = following[i]
        level.inflow[own], level.outflow[own] = inflow, outflow
        level.escape[own] = outflow / (outflow + inside) if inside else 1.0

        most = 0.0
        for other in neighbours[:met]:
            if exchange[other] * jitter[other] > most:
                most, level.partner[own] = exchange[other] * jitter[other], other
            exchange[other] = 0.0
        pairs += met
    return pairs


@kernel(inline="always")
def _meet(exchange: Array, neighbours: Array, met: int, other: int, flow: float) -> int:
    """Add to the exchange with another set, and list it if it is new. Returns the length of the list."""
    is_new = exchange[other] == 0
    neighbours[met] = other  # overwritten next time unless it is new; a branch would be slower
    exchange[other] += flow + _LEAST_WEIGHT
    return met + is_new


@kernel(inline="always")
def _add(total: float, lost: float, term: float) -> tuple[float, float]:
    """A step of Kahan's sum. Without it, millions of equal terms would all round the same way."""
    term += lost
    larger = total + term
    return larger, term - (larger - total)


@kernel
def _members(labels: Array, count: int) -> tuple[Array, Array]:
    """Each set's first state, and the next one after each state; -1 after the last."""
    first, following = np.full(count, -1, labels.dtype), np.empty_like(labels)
    for i in range(labels.size - 1, -1, -1):
        following[i], first[labels[i]] = first[labels[i]], i
    return first, following


@kernel
def _join(partner: Array, moves: Array) -> Array:
    """A new label for each set, the same as its partner's if it moves."""
    unseen, on_path = -1, -2
    joined, count = np.full(partner.size, unseen, partner.dtype), 0
    for start in range(partner.size):
        end = start
        while joined[end] == unseen:
            joined[end] = on_path
            end = partner[end] if moves[end] else end
        label = joined[end]
        if label == on_path:  # the path ends in a set that stays, or in a loop
            label, count = count, count + 1
        end = start
        while joined[end] == on_path:
            joined[end] = label
            end = partner[end] if moves[end] else end
    return joined


@kernel
def _summed_flows(outgoing: Any, x: Array, labels: Array, count: int) -> tuple[Array, Array, Array]:
    """As CSR arrays. Room is reserved for every rate, but memory that is never written to costs nothing."""
    (row_starts, ends, rates), (first, following) = outgoing, _members(labels, count)
    room = min(rates.size, count * count)
    flows, targets, starts = np.empty(room), np.empty(room, labels.dtype), np.zeros(count + 1, np.int64)
    place, lost = np.full(count, -1), np.zeros(count)  # of each neighbour's entry in the row at hand
    for own in range(count):
        end, i = starts[own], first[own]
        while i >= 0:
            for entry in range(row_starts[i], row_starts[i + 1]):
                other = labels[ends[entry]]
                if place[other] < starts[own]:
                    place[other], targets[end], flows[end], lost[other] = end, other, 0.0, 0.0
                    end += 1
                flows[place[other]], lost[other] = _add(flows[place[other]], lost[other], x[i] * rates[entry])
            i = following[i]
        starts[own + 1] = end
    return flows[: starts[-1]].copy(), targets[: starts[-1]].copy(), starts

"""The structure of a multifrontal LU: the order of elimination, the fronts, and what they will cost.

A *front* is a dense matrix on a few states that are eliminated together, its *pivots*, and on the later states that
they touch, its *border*. What elimination leaves on the border is added into the front's parent.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.arrays import Array, Floats, Indices
from ..runtime.jit import kernel, unless_brief
from . import elimination_tree, ordering, small

_NARROW_BAND = 24  # up to here, the given order fills little and costs nothing to find
_SAMPLE = 4000  # states, which take a twentieth of a second to order
_LEAST_ENTRIES, _LEAST_FLOPS = 8, 8  # times the square and the cube of the front that a sample predicts
_LEAST_STACK = 1 / 4  # times its square: the border of half a front


class Tree(NamedTuple):
    """The fronts, in postorder. States are numbered in elimination order."""

    pivots: Indices  # how many states each front eliminates
    start: Indices  # front f spans states[start[f]:start[f + 1]]: its pivots, then its border
    states: Indices
    place: Indices  # where each border state sits in the parent's front
    last_child: Indices  # or -1
    previous: Indices  # the sibling before, or -1
    inherited: Indices  # entries in the borders of a front's children
    factor_start: Indices  # where each front's factors are stored
    entry_start: Indices  # the rates that each front assembles, and where
    entry_place: Indices
    entry_rate: Floats


class Fill(NamedTuple):
    """The size of one real LU."""

    states: int
    fronts: int
    largest: int  # the order of the largest front
    entries: int  # of the factors
    assembled: int  # entries of all the fronts
    stack: int  # entries waiting for their parents, at the most
    flops: float


class Analysis:
    """What all factorisations of diag(slack) - Q share. ``rates`` is Q without its diagonal."""

    def __init__(self, rates: sparse.csr_array) -> None:
        self._rates = rates
        self._graph = graph = sparse.csr_array(rates + rates.T)

        # Column by column: the tree, and the entries of L.
        order, steps = _elimination_order(graph), graph.nnz + graph.shape[0]
        parent = unless_brief(elimination_tree.parents, steps)(graph.indptr, graph.indices, order, _ranks(order))
        order, parent = unless_brief(elimination_tree.postordered, steps)(order, parent)
        border = unless_brief(elimination_tree.border_sizes, steps)(
            graph.indptr, graph.indices, order, _ranks(order), parent
        )

        # Front by front: each has the parent and the border of its top column.
        tops, front_of = np.unique(
            unless_brief(elimination_tree.amalgamate, steps)(parent, border), return_inverse=True
        )
        self.order = order[np.argsort(front_of, kind="stable")]
        self._parent = np.where(parent[tops] < 0, -1, front_of[parent[tops]])
        self._pivots, self._border = np.bincount(front_of), border[tops]
        passed_on = self._border.astype(float) ** 2
        self._inherited = np.bincount(self._parent + 1, passed_on, tops.size + 1)[1:]  # the roots' go to bin 0
        self.fill = self._fill()

    def _fill(self) -> Fill:
        size, rest = (self._pivots + self._border).astype(float), self._border.astype(float)
        return Fill(
            states=self.order.size,
            fronts=size.size,
            largest=int(size.max()),
            entries=int((size**2 - rest**2).sum()),
            assembled=int((size**2).sum()),
            stack=int(np.cumsum(rest**2 - self._inherited).max()),
            flops=float((size**3 - rest**3).sum() * 2 / 3),
        )

    @property
    def is_small(self) -> bool:
        """It is then inverted as one ``front``, and needs no ``tree``."""
        return self.order.size <= small.BLOCK

    def prepare(self) -> None:
        """Build what the factorisations share, once, before their threads want it."""
        _ = self.front if self.is_small else self.tree

    @cached_property
    def front(self) -> Floats:
        return np.asarray(-self._rates.toarray())

    @cached_property
    def tree(self) -> Tree:
        """Built on demand, as a plan needs only the fill."""
        graph, rank = self._graph, _ranks(self.order)
        size = self._pivots + self._border
        start = _offsets(size)
        states, last_child, previous = _link(
            graph.indptr, graph.indices, self.order, rank, self._parent, self._pivots, start
        )
        states = _sorted_by_front(states, size, rank.size)

        # A rate is assembled in the front that eliminates the earlier of its two states.
        entries = self._rates.tocoo()
        rows, columns = rank[entries.row], rank[entries.col]
        front_of_state = np.repeat(np.arange(self.fill.fronts), self._pivots)
        front_of_entry = front_of_state[np.minimum(rows, columns)]
        by_front = np.argsort(front_of_entry, kind="stable")
        entry_start = _offsets(np.bincount(front_of_entry, minlength=self.fill.fronts))
        return Tree(
            pivots=self._pivots,
            start=start,
            states=states,
            place=_border_places(states, start, self._pivots, last_child, previous, rank.size),
            last_child=last_child,
            previous=previous,
            inherited=self._inherited.astype(np.int64),
            factor_start=_offsets(size**2 - self._border**2),
            entry_start=entry_start,
            entry_place=_entry_places(rows[by_front], columns[by_front], entry_start, states, start, rank.size),
            entry_rate=entries.data[by_front],
        )


def least_fill(rates: sparse.csr_array, bandwidth: int) -> Fill:
    """Less than the fill of a large chain in a banded order, judged from the analysis of its two ends alone.

    Separators grow with the band. The samples tell their ratio, which is small on a tree and near 1 on a lattice. On
    real models the true largest front was 1.4 to 4 times this one, the entries over 25 times its square, and the flops
    over 17 times its cube.
    """
    ends = rates[:_SAMPLE][:, :_SAMPLE], rates[-_SAMPLE:][:, -_SAMPLE:]
    ratio = min(Analysis(end).fill.largest / max(ordering.bandwidth(end), _NARROW_BAND) for end in ends)
    largest = int(min(ratio, 1) * bandwidth)
    entries = _LEAST_ENTRIES * largest**2
    return Fill(
        states=rates.shape[0],
        fronts=1,
        largest=largest,
        entries=entries,
        assembled=entries,
        stack=int(_LEAST_STACK * largest**2),
        flops=_LEAST_FLOPS * float(largest) ** 3,
    )


def _elimination_order(graph: sparse.csr_array) -> Indices:
    if ordering.bandwidth(graph) <= _NARROW_BAND:
        return np.arange(graph.shape[0])
    return ordering.fill_reducing(graph).astype(np.int64)


def _ranks(order: Indices) -> Indices:
    rank = np.empty_like(order)
    rank[order] = np.arange(order.size)
    return rank


def _offsets(sizes: Indices) -> Indices:
    return np.concatenate(([0], np.cumsum(sizes)))


@kernel
def _link(
    indptr: Array, indices: Array, order: Array, rank: Array, parent: Array, pivots: Array, start: Array
) -> tuple[Array, Array, Array]:
    """The ``states`` of the ``Tree``, with each border in any order, and its ``last_child`` and ``previous``."""
    states = np.empty(start[-1], np.uint32)
    last_child, previous = np.full(parent.size, -1), np.full(parent.size, -1)
    seen = np.full(order.size, -1)
    first = 0
    for node in range(parent.size):
        after, end = first + pivots[node], start[node] + pivots[node]

        # The border joins the pivots' later neighbours and the children's borders.
        for j in range(first, after):
            states[start[node] + j - first] = j
            for entry in range(indptr[order[j]], indptr[order[j] + 1]):
                i = rank[indices[entry]]
                if i >= after and seen[i] != node:
                    seen[i], states[end] = node, i
                    end += 1
        child = last_child[node]
        while child >= 0:
            for i in states[start[child] + pivots[child] : start[child + 1]]:
                if i >= after and seen[i] != node:
                    seen[i], states[end] = node, i
                    end += 1
            child = previous[child]
        if parent[node] >= 0:
            previous[node], last_child[parent[node]] = last_child[parent[node]], node
        first = after
    return states, last_child, previous


def _sorted_by_front(states: Indices, size: Indices, n: int) -> Indices:
    """In NumPy, as a sort in a kernel takes seconds to compile."""
    keys = np.repeat(np.arange(size.size, dtype=np.int64) * n, size)
    keys += states
    keys.sort()
    keys %= n
    return keys.astype(states.dtype)


@kernel
def _border_places(states: Array, start: Array, pivots: Array, last_child: Array, previous: Array, n: int) -> Array:
    """Where each child's border lies in its parent's front."""
    place, position = np.empty(states.size, np.uint32), np.full(n, 0)
    for node in range(pivots.size):
        for at in range(start[node], start[node + 1]):
            position[states[at]] = at - start[node]
        child = last_child[node]
        while child >= 0:
            for at in range(start[child] + pivots[child], start[child + 1]):
                place[at] = position[states[at]]
            child = previous[child]
    return place


@kernel
def _entry_places(rows: Array, columns: Array, entry_start: Array, states: Array, start: Array, n: int) -> Array:
    """Where each rate lies in its front, counted row after row."""
    places, position = np.full(rows.size, 0), np.full(n, 0)
    for node in range(start.size - 1):
        size = start[node + 1] - start[node]
        for at in range(size):
            position[states[start[node] + at]] = at
        for entry in range(entry_start[node], entry_start[node + 1]):
            places[entry] = position[rows[entry]] * size + position[columns[entry]]
    return places

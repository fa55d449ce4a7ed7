"""Sparse matrices whose entries are the cells of a stack, and sums of their products."""

from typing import NamedTuple, Self

import numpy as np

from ...linalg.lanes import LANES, aligned, load, spread, store
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.jit import kernel

ABSENT = -1  # the cell of an entry that is 0 in every problem


class Entries(NamedTuple):
    """The entries of a square matrix that have a cell, numbered row by row. The diagonal is among them."""

    cells: Indices  # [row, column]
    starts: Indices  # the first cell of each row, and then their count
    columns: Indices  # of each cell

    @classmethod
    def of(cls, is_present: Array) -> Self:
        rows, columns = np.nonzero(is_present)
        cells = np.full(is_present.shape, ABSENT, np.int32)
        cells[rows, columns] = np.arange(rows.size)
        return cls(cells, np.searchsorted(rows, np.arange(len(cells) + 1)), np.ascontiguousarray(columns))


def terms_of(target: Array | int, left: Array | int, right: Array | int, where: Array | bool = True) -> Indices:
    """A row for each ``target += left * right``, from cells that broadcast. Those with an absent cell are left out."""
    *cells, wanted = np.broadcast_arrays(target, left, right, where)
    terms = np.stack([part[wanted] for part in cells], axis=1)
    return terms[(terms != ABSENT).all(axis=1)].astype(np.uint32)


def new_stack(blocks: int, cells: int, number: float = 0.0) -> Floats:
    stack = aligned((blocks * cells, LANES)).reshape(blocks, cells, LANES)
    stack.fill(number)
    return stack


def stacked(numbers: Floats) -> Floats:
    """From [problem, cell], for a whole number of blocks."""
    return np.ascontiguousarray(numbers.reshape(-1, LANES, numbers.shape[1]).transpose(0, 2, 1))


@kernel
def add_products(target: Floats, left: Floats, right: Floats, terms: Indices) -> None:
    for block in range(len(target)):
        add_in_block(target[block], left[block], right[block], terms)


@kernel
def add_in_block(target: Floats, left: Floats, right: Floats, terms: Indices) -> None:
    for term in range(len(terms)):
        cell = terms[term, 0]
        store(target, cell, load(target, cell) + load(left, terms[term, 1]) * load(right, terms[term, 2]))


@kernel
def solve_flows(matrices: Floats, first: int, entries: Entries, slacks: Floats, flows: Floats, ties: Floats) -> None:
    """Turn ``flows`` into x = flows + xP, by GTH. P starts at the cell ``first``, and its rows lack ``slacks`` of 1.

    The entries must hold the fill. P and the slacks are overwritten. Where those are tiny, a pivot that is all slack
    is a *trap*: it closes a class. ``ties`` sums the products, two by two, of how far each pivot is a trap, and so is
    small if there is only one.
    """
    cells, starts, columns = entries
    size = len(cells)
    own = np.empty((size, LANES))  # the slack, without what is lost in earlier traps
    for block in range(len(flows)):
        matrix, slack, x = matrices[block, first:], slacks[block], flows[block]
        traps = tied = spread(0.0)
        for k in range(size):
            store(own, k, load(slack, k))
        for k in range(size):
            later = range(cells[k, k] + 1, starts[k + 1])
            onwards = spread(0.0)
            for cell in later:
                onwards = onwards + load(matrix, cell)
            visits = 1.0 / (onwards + load(slack, k))
            share, trap = load(slack, k) * visits, load(own, k) * visits
            tied, traps = tied + trap * traps, traps + trap
            own_share = trap * (onwards * visits)
            store(matrix, cells[k, k], visits)
            for cell in later:
                store(matrix, cell, load(matrix, cell) * visits)
                store(x, columns[cell], load(x, columns[cell]) + load(x, k) * load(matrix, cell))
            for i in range(k + 1, size):
                if cells[i, k] != ABSENT:
                    chance = load(matrix, cells[i, k])
                    store(slack, i, load(slack, i) + chance * share)
                    store(own, i, load(own, i) + chance * own_share)
                    for cell in later:
                        target = cells[i, columns[cell]]
                        store(matrix, target, load(matrix, target) + chance * load(matrix, cell))
        for k in range(size - 1, -1, -1):
            inflow = load(x, k)
            for i in range(k + 1, size):
                if cells[i, k] != ABSENT:
                    inflow = inflow + load(x, i) * load(matrix, cells[i, k])
            store(x, k, inflow * load(matrix, cells[k, k]))
        store(ties, block, tied)

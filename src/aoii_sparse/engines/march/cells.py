"""The work within one cell. Arrays are indexed [lane, column, node], and matrices take columns to rows."""

import numpy as np
from scipy import sparse

from ...runtime.arrays import Array
from ...runtime.jit import kernel

MOST_ROUNDS = 5000  # a loss near 1 takes many, if the delay is far shorter than the cell
_LEAST = 1e-290  # a smaller change is near the floats that have few digits

Rows = tuple[Array, Array, Array]  # of a sparse matrix
Ways = tuple[
    Rows, Rows, Array
]  # U on a copy of the busy lanes for each way out; where they land; [way, lane] of starts


def rows_of(matrix: sparse.sparray) -> Rows:
    rows = sparse.csr_array(matrix)
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data


@kernel
def collocate(
    ways: Ways,
    weights: Array,
    waiting_tick: Rows,
    is_due: Array,
    estimates: Array,
    past: Array,
    rule: tuple[Array, Array],
    given: tuple[Array, Array],
    tolerance: float,
) -> tuple[Array, Array, Array, Array, int]:
    """The starts s, the waiting mass z, the arrivals, the flow into the lanes, and the rounds that they took.

    The flow is the arrivals plus z U × the ticks of each node. With the parts that are ``given``, s is that flow on
    the lanes that are due, and z is its integral on the others; the ``rule`` has the ticks and that integral. Each must
    settle on the lanes of each of the ``estimates``, however little those hold.
    """
    (ticks, integral), (lanes, columns, order) = rule, past.shape
    starts, z, new = given[0].copy(), given[1].copy(), np.empty(order)
    terms = np.zeros((lanes, columns, weights.shape[1]))
    by_way = terms.reshape(lanes, columns, len(ways[2]), -1, order)
    rounds = 0
    while True:
        for lane in range(lanes):
            for column in range(columns if is_due[lane] else 0):
                _combine(starts[lane, column], weights, terms[lane, column])
        arrived, inflow = handed_back(ways, by_way), product(waiting_tick, z)

        excess = np.zeros((2, estimates[-1] + 1, columns))  # of the changes, over those allowed
        for lane in range(lanes):
            part, unknown = (0, starts) if is_due[lane] else (1, z)
            for column in range(columns):
                for node in range(order):
                    arrived[lane, column, node] += past[lane, column, node]
                    new[node] = arrived[lane, column, node] + ticks[node] * inflow[lane, column, node]
                    inflow[lane, column, node] = new[node]
                if not is_due[lane]:
                    _combine(inflow[lane, column], integral, new)
                for node in range(order):
                    value = given[part][lane, column, node] + new[node]
                    change = abs(value - unknown[lane, column, node])
                    excess[part, estimates[lane], column] += change - tolerance * abs(value)
                    unknown[lane, column, node] = value
        rounds, is_settled = rounds + 1, True
        for one in excess.flat:
            is_settled &= not one > _LEAST
        if is_settled or rounds == MOST_ROUNDS:
            return starts, z, arrived, inflow, rounds


@kernel
def handed_back(ways: Ways, terms: Array) -> Array:
    """Σ_n Uⁿ terms[lane, column, way, n, node], by Horner's rule, on the lanes where each way lands."""
    (tick, landing, starts), (lanes, columns, _, count, order) = ways, terms.shape
    total, spare = np.zeros((tick[0].size - 1, columns * order)), np.empty((tick[0].size - 1, columns * order))
    for n in range(count - 1, -1, -1):
        _multiply(tick, total, spare)
        total, spare = spare, total
        for way in range(len(starts)):
            for lane in range(lanes):
                for column in range(columns):
                    for node in range(order):
                        total[starts[way, lane], column * order + node] += terms[lane, column, way, n, node]
    return product(landing, total.reshape(-1, columns, order))


@kernel
def product(matrix: Rows, by_lane: Array) -> Array:
    _, columns, order = by_lane.shape
    result = np.empty((matrix[0].size - 1, columns * order))
    _multiply(matrix, by_lane.reshape(-1, columns * order), result)
    return result.reshape(-1, columns, order)


@kernel(inline="always")
def _multiply(matrix: Rows, source: Array, result: Array) -> None:
    indptr, indices, entries = matrix
    for row in range(result.shape[0]):
        for place in range(result.shape[1]):
            result[row, place] = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            factor, other = entries[entry], np.uint64(indices[entry])
            for place in range(result.shape[1]):
                result[row, place] += factor * source[other, place]


@kernel(inline="always")
def _combine(vector: Array, matrix: Array, result: Array) -> None:
    for place in range(result.size):
        result[place] = 0.0
    for row in range(vector.size):
        factor = vector[row]
        for place in range(result.size):
            result[place] += factor * matrix[row, place]

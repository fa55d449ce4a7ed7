"""Kernels that eliminate and invert M = diag(slack) - Q, one dense front at a time.

A front holds M's off-diagonal entries; its diagonal is never read. Each pivot is rebuilt as the row's slack (its row
sum) less the rest of the row, as in the GTH algorithm, so with a real slack nothing is ever subtracted.

Pivots go in panels. With A the panel's diagonal block, elimination leaves

    [ A  B ]      [ A⁻¹       U = A⁻¹B ]
    [ C  D ]  ->  [ L = CA⁻¹  D - LB   ]

and given Z = (D - LB)⁻¹, the inverse is [[A⁻¹ + UZL, -UZ], [-ZL, Z]]. Fronts come in postorder; ``Tree`` in
``symbolic`` describes them. The factors keep, for each panel, the rows [A⁻¹ U] and then the rows of Lᵀ.
"""

from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import kernel
from .blas import call_blas

PANEL = 128  # deep enough for gemm to near its peak
WORK_ROWS = PANEL + 2  # of workspace for each front: a panel, and two rows of sums
_BLOCK = 16  # inverted by plain loops
_PLAIN, _TRANSPOSED = np.uint8(ord("N")), np.uint8(ord("T"))


@kernel
def _gemm(alpha: float, a: Array, b: Array, beta: float, c: Array) -> None:
    """c = alpha a b + beta c. BLAS sees each row-major view as its transpose."""
    lda, ldb, ldc = a.strides[0] // a.itemsize, b.strides[0] // b.itemsize, c.strides[0] // c.itemsize
    call_blas("gemm", (_PLAIN, _PLAIN, c.shape[1], c.shape[0], a.shape[1], alpha, b, ldb, a, lda, beta, c, ldc))


@kernel
def _gemv(alpha: float, a: Array, columns: int, stride: int, x: Array, beta: float, y: Array, from_left: bool) -> None:
    """y = alpha x a + beta y, or alpha a x + beta y, for flat ``a`` with rows ``stride`` apart."""
    flag, rows = (_PLAIN, x.size) if from_left else (_TRANSPOSED, y.size)
    call_blas("gemv", (flag, columns, rows, alpha, a, stride, x, 1, beta, y, 1))


@kernel
def _matrix(flat: Array, start: int, rows: int, columns: int) -> Array:
    """A view of ``flat``. Slicing it again gives it the type of any other view, so kernels compile once."""
    return flat[start : start + rows * columns].reshape((rows, columns))[:rows, :columns]


@kernel
def _last_start(count: int, width: int) -> int:
    """Where the last block begins, when ``count`` pivots go in blocks of this width."""
    return (count - 1) // width * width


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel(fastmath={"reassoc", "contract"})
def _panel_slack(front: Array, width: int, slack: Array, out: Array) -> None:
    """The row sums of the leading block."""
    for i in range(width):
        total = slack[i]
        for j in range(width, front.shape[1]):
            total -= front[i, j]
        out[i] = total


@kernel(fastmath={"contract"})
def invert_block(block: Array, slack: Array) -> None:
    """Gauss-Jordan, in place."""
    size = block.shape[0]
    for k in range(size):
        pivot = slack[k]
        for j in range(k + 1, size):
            pivot -= block[k, j]
        scale = 1.0 / pivot
        block[k, k] = 1.0
        slack[k] *= scale
        for j in range(size):
            block[k, j] *= scale
        for i in range(size):
            factor = block[i, k]
            if i != k and factor != 0:
                block[i, k] = 0.0
                slack[i] -= factor * slack[k]
                for j in range(size):
                    block[i, j] -= factor * block[k, j]


@kernel
def _eliminate_panel(front: Array, width: int, slack: Array, work: Array) -> None:
    """Given A⁻¹ in the leading block, form L, U and D - LB."""
    rest = front.shape[0] - width
    if rest == 0:
        return
    inverse, right, below = front[:width, :width], front[:width, width:], front[width:, :width]
    lower = _matrix(work, 0, rest, width)
    _gemm(1.0, below, inverse, 0.0, lower)  # L = CA⁻¹
    _gemm(-1.0, lower, right, 1.0, front[width:, width:])  # D - LB
    _gemv(-1.0, work, width, width, slack[:width], 1.0, slack[width : width + rest], False)  # and its row sums
    _copy(lower, below)
    upper = _matrix(work, 0, width, rest)
    _gemm(1.0, inverse, right, 0.0, upper)  # U = A⁻¹B
    _copy(upper, right)


@kernel
def _invert_panel(front: Array, width: int, work: Array) -> None:
    """Given Z in the trailing block, complete the inverse."""
    rest = front.shape[0] - width
    if rest == 0:
        return
    upper, lower, trailing = front[:width, width:], front[width:, :width], front[width:, width:]
    below = _matrix(work, 0, rest, width)
    _gemm(-1.0, trailing, lower, 0.0, below)  # -ZL
    _gemm(-1.0, upper, below, 1.0, front[:width, :width])  # A⁻¹ + UZL
    _copy(below, lower)
    right = _matrix(work, 0, width, rest)
    _gemm(-1.0, upper, trailing, 0.0, right)  # -UZ
    _copy(right, upper)


@kernel
def eliminate(front: Array, pivots: int, slack: Array, work: Array, stop: Array) -> None:
    """Eliminate the first ``pivots`` states in place. ``work`` holds WORK_ROWS rows of the front."""
    size = front.shape[0]
    sums, small_sums, work = work[:size], work[size : 2 * size], work[2 * size :]
    for first in range(0, pivots, PANEL):
        if stop[0]:
            return
        width = min(PANEL, pivots - first)
        rest = front[first:size, first:size]
        _panel_slack(rest, width, slack[first:], sums)
        # A⁻¹, by the same elimination and inversion on smaller blocks
        for at in range(0, width, _BLOCK):
            step, block = min(_BLOCK, width - at), rest[at:width, at:width]
            _panel_slack(block, step, sums[at:], small_sums)
            invert_block(block[:step, :step], small_sums)
            _eliminate_panel(block, step, sums[at:], work)
        for at in range(_last_start(width, _BLOCK), -1, -_BLOCK):
            _invert_panel(rest[at:width, at:width], min(_BLOCK, width - at), work)
        _eliminate_panel(rest, width, slack[first:], work)


@kernel
def invert(front: Array, pivots: int, work: Array, stop: Array) -> None:
    """Turn an eliminated front, whose trailing block has been inverted, into its inverse."""
    size = front.shape[0]
    for first in range(_last_start(pivots, PANEL), -1, -PANEL):
        if stop[0]:
            return
        _invert_panel(front[first:size, first:size], min(PANEL, pivots - first), work)


@kernel
def _exchange(front: Array, pivots: int, factors: Array, at: int, save: bool) -> None:
    """Copy a front's panels to the factors, or back."""
    size = front.shape[0]
    for first in range(0, pivots, PANEL):
        last = min(first + PANEL, pivots)
        rows = _matrix(factors, at, last - first, size - first)
        columns = _matrix(factors, at + rows.size, last - first, size - last).T
        at += rows.size + columns.size
        if save:
            _copy(front[first:last, first:size], rows)
            _copy(front[last:size, first:last], columns)
        else:
            _copy(rows, front[first:last, first:size])
            _copy(columns, front[last:size, first:last])


@kernel
def factorise(tree: Any, slack: Array, factors: Array, space: Array, stack: Array, work: Array, stop: Array) -> None:
    """Assemble and eliminate every front. ``slack`` is in elimination order, and is overwritten."""
    top = 0
    sums = np.empty(work.size // WORK_ROWS, slack.dtype)
    for node in range(tree.pivots.size):
        states = tree.states[tree.start[node] : tree.start[node + 1]]
        size, pivots = states.size, tree.pivots[node]

        # Assemble: the rates that meet this front's pivots, and what its children left on the stack.
        for at in range(size * size):
            space[at] = 0.0
        for entry in range(tree.entry_start[node], tree.entry_start[node + 1]):
            space[tree.entry_place[entry]] = -tree.entry_rate[entry]
        child = tree.last_child[node]
        while child >= 0:
            places = tree.place[tree.start[child] + tree.pivots[child] : tree.start[child + 1]]
            top -= places.size**2
            for i in range(places.size):
                row, update = space[np.int64(places[i]) * size :], stack[top + i * places.size :]
                for j in range(places.size):
                    row[places[j]] += update[j]
            child = tree.previous[child]

        # Eliminate the pivots.
        for i in range(size):
            sums[i] = slack[states[i]]
        front = _matrix(space, 0, size, size)
        eliminate(front, pivots, sums, work, stop)
        if stop[0]:
            return

        # Keep the factors, and leave the border's D - LB and its row sums for the parent.
        for i in range(pivots, size):
            slack[states[i]] = sums[i]
        _exchange(front, pivots, factors, tree.factor_start[node], True)
        _copy(front[pivots:size, pivots:size], _matrix(stack, top, size - pivots, size - pivots))
        top += (size - pivots) ** 2


@kernel
def select(tree: Any, factors: Array, diagonal: Array, space: Array, stack: Array, work: Array, stop: Array) -> None:
    """The diagonal of M⁻¹ by selected inversion: from the root down, each front passes its children their Z."""
    top = 0
    for node in range(tree.pivots.size - 1, -1, -1):
        size, pivots = tree.start[node + 1] - tree.start[node], tree.pivots[node]
        front = _matrix(space, 0, size, size)

        # Take Z from the stack, and complete the inverse.
        top -= (size - pivots) ** 2
        _copy(_matrix(stack, top, size - pivots, size - pivots), front[pivots:size, pivots:size])
        _exchange(front, pivots, factors, tree.factor_start[node], False)
        invert(front, pivots, work, stop)
        if stop[0]:
            return
        for i in range(pivots):
            diagonal[tree.states[tree.start[node] + i]] = front[i, i]

        # Leave on the stack each child's Z: this inverse on the child's border.
        top += tree.inherited[node]
        at, child = top, tree.last_child[node]
        while child >= 0:
            places = tree.place[tree.start[child] + tree.pivots[child] : tree.start[child + 1]]
            at -= places.size**2
            for i in range(places.size):
                row, passed = space[np.int64(places[i]) * size :], stack[at + i * places.size :]
                for j in range(places.size):
                    passed[j] = row[places[j]]
            child = tree.previous[child]


@kernel
def substitute(tree: Any, factors: Array, x: Array, local: Array, from_left: bool) -> None:
    """Overwrite x, which is in elimination order, with x M⁻¹ or M⁻¹ x."""
    _forwards(tree, factors, x, local, from_left)
    _backwards(tree, factors, x, local, from_left)


@kernel
def _coupling(at: int, width: int, rest: int, upper: bool) -> tuple[int, int]:
    """Where U or Lᵀ begins in the factors, for the panel stored from ``at``; and the distance between its rows."""
    if upper:
        return at + width, width + rest
    return at + width * (width + rest), rest


@kernel
def _forwards(tree: Any, factors: Array, x: Array, local: Array, from_left: bool) -> None:
    """Panel by panel, x₂ -= L x₁; or from the left, x₂ -= x₁ U. ``local`` holds x on one front."""
    for node in range(tree.pivots.size):
        states = tree.states[tree.start[node] : tree.start[node + 1]]
        size, pivots, at = states.size, tree.pivots[node], tree.factor_start[node]
        for i in range(size):
            local[i] = x[states[i]]
        for first in range(0, pivots, PANEL):
            width = min(PANEL, pivots - first)
            rest = size - first - width
            if rest:
                begin, stride = _coupling(at, width, rest, from_left)
                head, tail = local[first : first + width], local[first + width : size]
                _gemv(-1.0, factors[begin:], rest, stride, head, 1.0, tail, True)
            at += width * (width + 2 * rest)
        for i in range(size):
            x[states[i]] = local[i]


@kernel
def _backwards(tree: Any, factors: Array, x: Array, local: Array, from_left: bool) -> None:
    """From the last panel down, x₁ = A⁻¹ x₁ - U x₂; or from the left, x₁ = x₁ A⁻¹ - x₂ L."""
    for node in range(tree.pivots.size - 1, -1, -1):
        states = tree.states[tree.start[node] : tree.start[node + 1]]
        size, pivots, at = states.size, tree.pivots[node], tree.factor_start[node + 1]
        for i in range(size):
            local[i] = x[states[i]]
        for first in range(_last_start(pivots, PANEL), -1, -PANEL):
            width = min(PANEL, pivots - first)
            rest = size - first - width
            at -= width * (width + 2 * rest)
            head, solved = local[first : first + width], x[states[first] : states[first] + width]
            _gemv(1.0, factors[at:], width, width + rest, head, 0.0, solved, from_left)
            if rest:
                begin, stride = _coupling(at, width, rest, not from_left)
                _gemv(-1.0, factors[begin:], rest, stride, local[first + width : size], 1.0, solved, False)
            for i in range(width):
                head[i] = solved[i]

"""The elimination of ``fronts`` for a small matrix, in NumPy: it would take far longer to compile than to do.

Only the inversion of one block is a kernel. A front holds the off-diagonal entries of M = diag(slack) - Q, as there.
As in a kernel, an overflow gives no warning: the callers judge what is not finite.
"""

import numpy as np

from ..runtime.arrays import Array
from .fronts import PANEL, invert_block

BLOCK = 32  # states; up to here, plain loops are quicker than calls of NumPy
LARGEST = 3 * PANEL  # beyond, the copies that NumPy makes start to count


def inverse(front: Array, slack: Array) -> Array:
    """M⁻¹, by halves."""
    if slack.size <= BLOCK:
        block = np.array(front, slack.dtype, order="C")
        invert_block(block, slack.copy())
        return block
    front, slack, half = front.astype(slack.dtype), slack.copy(), slack.size // 2
    _eliminate_panel(front, half, slack)
    upper, lower = front[:half, half:], front[half:, :half]
    front[half:, half:] = trailing = inverse(front[half:, half:], slack[half:])
    with np.errstate(all="ignore"):
        lower[:] = -(trailing @ lower)
        front[:half, :half] -= upper @ lower
        upper[:] = -(upper @ trailing)
    return front


@np.errstate(all="ignore")
def product(matrix: Array, vector: Array) -> Array:
    return np.asarray(matrix @ vector)


def eliminate(front: Array, slack: Array) -> None:
    """All the states, in place."""
    for first in range(0, slack.size, PANEL):
        _eliminate_panel(front[first:, first:], min(PANEL, slack.size - first), slack[first:])


@np.errstate(all="ignore")
def _eliminate_panel(front: Array, width: int, slack: Array) -> None:
    if width == slack.size:
        front[:] = inverse(front, slack)
        return
    right, below = front[:width, width:], front[width:, :width]
    front[:width, :width] = leading = inverse(front[:width, :width], slack[:width] - right.sum(axis=1))
    below[:] = below @ leading  # L = CA⁻¹
    front[width:, width:] -= below @ right  # D - LB
    slack[width:] -= below @ slack[:width]  # and its row sums
    right[:] = leading @ right  # U = A⁻¹B

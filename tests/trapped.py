"""Sources with traps whose stationary law is known.

Each is a tree of pieces, joined by one pair of rates at a time. The flows across such a joint balance, and every piece
keeps the shape of its own law, so all weights follow from ratios.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from dense import stationary
from scipy import sparse


class Piece(NamedTuple):
    rates: sparse.csr_array
    p: np.ndarray


def product(rng, factors, speed=1.0):
    """Independent parts of three states, which are not reversible."""
    parts = [rng.uniform(0.1, 1, (3, 3)) * (1 - np.eye(3)) for _ in range(factors)]
    laws = [stationary(part - np.diag(part.sum(axis=1))) for part in parts]
    return Piece(speed * sparse.csr_array(reduce(sparse.kronsum, parts)), reduce(np.kron, laws[::-1]))


def hill(up, down, ratio):
    """A line that climbs for ``up`` steps, each ``ratio`` times as hard as its way back, and then falls."""
    forth = np.r_[np.ones(up), np.full(down, ratio)]
    back = np.r_[np.full(up, ratio), np.ones(down)]
    p = np.r_[1, np.cumprod(forth / back)]
    return Piece(sparse.diags_array([forth, back], offsets=[1, -1]).tocsr(), p / p.sum())


def ladder(steps, slip):
    """Each step up is likelier than a slip, but a slip leads to the very bottom."""
    rates = np.diag(np.ones(steps), 1)
    rates[1:, 0] = slip
    p = (1 + slip) ** -np.arange(steps + 1.0)
    p[-1] = p[-2] / slip
    return Piece(sparse.csr_array(rates), p / p.sum())


def bush(depth, branches):
    """A tree in which the way to the root, state 0, has the largest rate but not the most."""
    size = (branches ** (depth + 1) - 1) // (branches - 1)
    children = np.arange(1, size)
    down = sparse.csr_array((np.ones(size - 1), ((children - 1) // branches, children)), shape=(size, size))
    p = np.repeat(1.5 ** -np.arange(depth + 1.0), branches ** np.arange(depth + 1))
    return Piece(down + 1.5 * down.T, p / p.sum())


def joined(first, second, forth, back, at=0):
    """State ``at`` of the first piece and state 0 of the second lead to each other."""
    at, size = at % first.p.size, first.p.size
    rates = sparse.block_diag([first.rates, second.rates], format="csr")
    joint = sparse.csr_array(([forth, back], ([at, size], [size, at])), shape=rates.shape)
    p = np.r_[first.p, second.p * (first.p[at] * forth) / (second.p[0] * back)]
    return Piece(sparse.csr_array(rates + joint), p / p.sum())


def several(rng, bulk, decades):
    """The bulk drains into traps that are left at small rates."""
    for _ in range(rng.integers(2, 7)):
        trap = product(rng, rng.integers(1, 4), 10 ** rng.uniform(-2, 0))
        bulk = joined(bulk, trap, 1.0, 10 ** -(decades + rng.uniform(0, 1)))
    return bulk


def nested(rng, bulk, decades):
    """Pairs of pairs of traps, each pair harder to leave than its halves."""

    def group(depth):
        if depth == 0:
            return product(rng, 2)
        forth, back = 10 ** -(decades * depth / 3 + rng.uniform(0, 1, 2))
        return joined(group(depth - 1), group(depth - 1), forth, back, at=-1)

    for _ in range(2):
        bulk = joined(bulk, group(2), 1.0, 10 ** -(decades + rng.uniform(0, 1)))
    return bulk


def uphill(rng, bulk, decades):
    """No rate is small: each trap lies beyond a hill of many steps."""
    for _ in range(rng.integers(2, 4)):
        ratio = rng.uniform(2, 6)
        steps = int(decades / np.log10(ratio)) + rng.integers(1, 4)
        way = hill(rng.integers(0, steps), steps, ratio)
        bulk = joined(bulk, joined(way, product(rng, 2), 1.0, 1.0, at=-1), 1.0, 1.0)
    return bulk


def slippery(rng, bulk, decades):
    """Each trap is left over a ladder, on which the largest rate always leads out."""
    for _ in range(2):
        slip = rng.uniform(0.6, 0.95)
        way = ladder(int(decades / np.log10(1 + slip)), slip)
        top = way.p.size - 1
        trap = joined(way, product(rng, 2), 1.0, 1.0)
        order = np.roll(np.arange(trap.p.size), -top)
        bulk = joined(bulk, Piece(trap.rates[order][:, order], trap.p[order]), 1.0, 1.0)
    return bulk


def narrow(rng, bulk, decades):
    """Each trap holds the chain by its many states alone."""
    for _ in range(2):
        bulk = joined(bulk, bush(min(1 + int(decades) // 2, 5), int(rng.integers(4, 7))), 1.0, rng.uniform(0.5, 2))
    return bulk


FAMILIES = several, nested, uphill, slippery, narrow

"""Sources that defeat a plain walk: what matters in them is seldom visited, or seldom left."""

from functools import reduce

import numpy as np
import trapped
from scipy import sparse

import aoii_sparse as aoii
from aoii_sparse import gallery


def _rates(source):
    return source.generator - sparse.diags_array(source.generator.diagonal())


def regimes(speed=10.0, slow_share=0.5, tokens=1):
    """A kanban line that runs at two speeds, which swap a million times more slowly than anything else moves."""
    line = _rates(gallery.kanban(tokens))
    swap = 1e-7 * sparse.eye_array(line.shape[0])
    return aoii.Source.from_rates(
        sparse.block_array([[line, (1 - slow_share) * swap], [slow_share * swap, speed * line]])
    )


def twin_regimes(share=0.01):
    """Two regimes with one exit rate and one probability for every state, so that only their returns differ."""
    size = round(10 / share)
    ring = _rates(gallery.ring(10, 2.0, 2.0))
    far = sum(sparse.eye_array(size, k=hop) + sparse.eye_array(size, k=hop - size) for hop in (1, 7, 61, 163))
    joint = sparse.csr_array(([1e-7], ([0], [0])), shape=(size, 10))
    return aoii.Source.from_rates(sparse.block_array([[far, joint], [joint.T, ring]]))


def drained(factors=9):
    """Many fast states drain equally into two slow traps, one of which is left three times as often."""
    part = sparse.csr_array([[0, 0.8, 0.2], [0.3, 0, 1], [0.9, 0.1, 0]])
    bulk = reduce(sparse.kronsum, [part] * factors)
    size = bulk.shape[0]
    into = sparse.csr_array((np.ones(size), (np.arange(size), np.zeros(size, int))), shape=(size, 3))
    back = sparse.csr_array((np.ones(3), (np.arange(3), np.zeros(3, int))), shape=(3, size))
    blocks = [[bulk, into, into], [1e-9 * back, 0.01 * part, None], [3e-9 * back, None, 0.06 * part]]
    return aoii.Source.from_rates(sparse.block_array(blocks))


def beyond_hills(seed=0):
    """Traps that no small rate gives away."""
    rng = np.random.default_rng(seed)
    return aoii.Source.from_rates(trapped.uphill(rng, trapped.product(rng, 5), decades=6).rates)


def rare_and_costly(chance=1e-6, states=1):
    """A flicker that the monitor ignores, and once in a long while a breakdown that lasts until it is reported."""
    flicker = np.array([[0, 1.0], [100, 0]])
    breakdown = _rates(gallery.ring(states, 1.0, 0.0)).toarray() if states > 1 else np.zeros((1, 1))
    rates = sparse.block_diag([flicker, breakdown]).toarray()
    rates[0, 2], rates[-1, 0] = chance, 1e-3 * states
    return aoii.Source.from_rates(rates)


def hubs(spokes=3000, hub_count=3):
    """A few states hold most of p, and lead to many rare ones."""
    rng = np.random.default_rng(0)
    rates = sparse.lil_array((hub_count + spokes, hub_count + spokes))
    outer = hub_count + np.arange(spokes)
    rates[outer % hub_count, outer] = rng.uniform(0, 2 * hub_count / spokes, spokes)
    rates[outer, rng.integers(0, hub_count, spokes)] = 3.0
    rates[outer, np.roll(outer, 1)] = 2.0
    return aoii.Source.from_rates(rates.tocsr())

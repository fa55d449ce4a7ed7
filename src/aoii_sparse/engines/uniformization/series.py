"""Products with Σ_n t_n x_n, whose rows x_n = b_i Uⁿ avoid state i, from the returns to i alone.

With U = I + Q/Λ and h_i(m) the mass that first returns at step m, x_n = b_i Uⁿ - Σ_m h_i(m) e_i Uⁿ⁻ᵐ. So the sum is
Σ_n (t_n b_i - d_n e_i) Uⁿ with d_n = Σ_m t_(n+m) h_i(m), and one sweep of sparse products applies it.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import hankel

from ...model.chain import Chain
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel


class Series:
    """``weights[n, law[i]]`` is t_n for cycle i, and ``returns[m - 1, i]`` is h_i(m)."""

    def __init__(self, chain: Chain, tick_rate: float, returns: Floats, weights: Floats, law: Array) -> None:
        self.chain, steps = chain, weights.shape[0]
        weights = np.ascontiguousarray(weights)
        if weights.shape[1] == 1 and steps < 2000:
            removed = hankel(np.append(weights[1:, 0], 0)) @ returns[:steps]
        else:
            removed = np.zeros((steps, chain.size))
            _correlate(weights, law, returns, removed)
        self._terms = 1 - chain.exit_rates / tick_rate, 1 / tick_rate, weights, law.view(np.uintp), removed

    def left(self, w: Floats) -> Floats:
        return _left(*_unsigned(self.chain.incoming), *self._terms, w)

    def right(self, y: Floats) -> Floats:
        return np.subtract(*self.parts(y))

    def parts(self, y: Floats) -> Floats:
        """The product with y if nothing were removed on returning, and what is removed."""
        return _right(*_unsigned(self.chain.rates), *self._terms, y)


def _unsigned(matrix: sparse.csr_array) -> tuple[Array, Array, Floats]:
    """CSR arrays whose indices need no check for a negative value."""
    starts, indices = (part.view(f"u{part.itemsize}") for part in (matrix.indptr, matrix.indices))
    return starts, indices, matrix.data


@kernel(fastmath={"contract"})
def _correlate(weights: Array, law: Array, returns: Array, out: Array) -> None:
    steps = weights.shape[0]
    for first in range(0, law.size, 64):  # blocks that stay in cache
        last = min(first + 64, law.size)
        own = np.empty((steps, last - first))
        for n in range(steps):
            for i in range(last - first):
                own[n, i] = weights[n, law[first + i]]
        for n in range(steps):
            total = out[n][first:last]
            for m in range(steps - n - 1):
                weight, returned = own[n + m + 1], returns[m][first:last]
                for i in range(total.size):
                    total[i] += weight[i] * returned[i]


@kernel(fastmath={"contract"})
def _left(
    starts: Array,
    origins: Array,
    rates: Array,
    stay: Array,
    tick: float,
    weights: Array,
    law: Array,
    removed: Array,
    w: Array,
) -> Array:
    total, moving = np.zeros(w.size), np.empty(w.size)
    for n in range(weights.shape[0] - 1, -1, -1):  # Horner
        for i in range(w.size):
            moving[i] = tick * total[i] + weights[n, law[i]] * w[i]
        for j in range(w.size):
            value = stay[j] * total[j] - removed[n, j] * w[j]
            for entry in range(starts[j], starts[j + 1]):
                value += moving[origins[entry]] * rates[entry]
            total[j] = value
    return total


@kernel(fastmath={"contract"})
def _right(
    starts: Array,
    targets: Array,
    rates: Array,
    stay: Array,
    tick: float,
    weights: Array,
    law: Array,
    removed: Array,
    y: Array,
) -> Array:
    parts, power, following = np.zeros((2, y.size)), y.copy(), np.empty(y.size)
    for n in range(weights.shape[0]):
        for i in range(y.size):
            moved = 0.0
            for entry in range(starts[i], starts[i + 1]):
                moved += rates[entry] * power[targets[entry]]
            parts[0, i] += weights[n, law[i]] * moved
            parts[1, i] += removed[n, i] * power[i]
            following[i] = stay[i] * power[i] + tick * moved
        power, following = following, power
    return parts

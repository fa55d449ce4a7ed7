"""Products with Σ_n t_n x_n, whose rows x_n = b_i Uⁿ avoid state i, from the returns to i alone.

With U = I + Q/Λ and h_i(m) the mass that first returns at step m, x_n = b_i Uⁿ - Σ_m h_i(m) e_i Uⁿ⁻ᵐ. So the sum is
Σ_n (t_n b_i - d_n e_i) Uⁿ with d_n = Σ_m t_(n+m) h_i(m), and one sweep of sparse products applies it.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hankel

from ...linalg.graph import Graph
from ...model.chain import Chain
from ...runtime import resources, speeds, work
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import check_stop, on_threads

_MATRIX_STEPS = 800  # up to here a Hankel matrix correlates more quickly than FFTs
_THREADED_STATES = 200_000  # a step on fewer is too short to share between threads
_FFT_FACTORS = 4, 5, 6  # one of these times a power of 2 is a quick length
_FFT_BLOCK, _FEWEST_CYCLES = 50_000, 8  # entries that are transformed at once, so that they stay in the cache


class Difference(NamedTuple):
    """A product with Σ_n t_n x_n, as a difference. Its rounding is in proportion to ``gross``."""

    gross: Floats  # were nothing removed on returning
    removed: Floats

    @property
    def net(self) -> Floats:
        return self.gross - self.removed


class Series:
    """``weights[n, law[i]]`` is t_n for cycle i, and ``returns[m - 1, i]`` is h_i(m). ``space`` will hold d."""

    def __init__(
        self, chain: Chain, tick_rate: float, returns: Floats, weights: Floats, law: Array, space: Floats | None = None
    ) -> None:
        self.chain, weights = chain, np.ascontiguousarray(weights)
        removed = np.empty((weights.shape[0], chain.size)) if space is None else space
        _correlate(weights, law, returns[: weights.shape[0]], removed)
        self._steps = weights.shape[0]
        self._terms = _SeriesArrays(
            1 - chain.exit_rates / tick_rate, 1 / tick_rate, weights, law.view(np.uintp), removed
        )

    def left(self, w: Floats) -> Floats:
        total, moving = np.zeros(w.size), np.empty((2, w.size))
        moving[0] = self._terms.weights[-1, self._terms.law] * w
        self._sweep(partial(_left, Graph.of(self.chain.incoming), self._terms, w, total, moving))
        return total

    def right(self, y: Floats) -> Floats:
        return self.parts(y).net

    def parts(self, y: Floats) -> Difference:
        parts, powers = np.zeros((2, y.size)), np.array([y, y])
        self._sweep(partial(_right, Graph.of(self.chain.rates), self._terms, parts, powers))
        return Difference(*parts)

    def _sweep(self, run: Callable[[int, int, int, int], None]) -> None:
        """``run(steps from, to, states from, to)``. On a large chain, the threads share the states of each step."""
        size = self.chain.size
        work.count(sweeps=self._steps)
        if size < _THREADED_STATES:
            return run(0, self._steps, 0, size)
        shares = list(pairwise(np.linspace(0, size, resources.current().workers + 1).astype(int).tolist()))
        for n in range(self._steps):
            list(on_threads(lambda n, share: run(n, n + 1, *share), n, shares))


class _SeriesArrays(NamedTuple):
    stay: Floats  # 1 - σ/Λ
    tick: float  # 1/Λ
    weights: Floats  # t
    law: Array
    removed: Floats  # d


def _correlate(weights: Floats, law: Array, returns: Floats, removed: Floats) -> None:
    """d_n for every cycle: one matrix product for a short common series, or else FFTs."""
    steps, later = weights.shape[0], weights[1:]
    if weights.shape[1] == 1 and steps <= _MATRIX_STEPS:
        np.matmul(hankel(np.append(later, 0)), returns, out=removed)
        return
    length = min(size << (2 * steps // size).bit_length() for size in _FFT_FACTORS)  # over twice, so nothing wraps
    width = max(_FEWEST_CYCLES, _FFT_BLOCK // steps)
    shared = np.fft.rfft(later.T, length) if weights.shape[1] <= width else None  # few laws are transformed once

    def block(_: None, first: int) -> None:
        some = slice(first, first + width)
        own = np.fft.rfft(later.T[law[some]], length) if shared is None else shared[law[some]]
        spectrum = own * np.fft.rfft(returns[:, some].T, length).conj()
        removed[:, some] = np.fft.irfft(spectrum, length)[:, :steps].T

    list(on_threads(block, None, range(0, law.size, width)))


def row_sums(chain: Chain, returns: Floats, weights: list[Floats], law: Array) -> list[Difference]:
    """``Series.parts`` of 1, for several weights. x_n 1 = σ - Σ_(m ≤ n) h(m), if what leaks counts as not returned."""
    tails = np.cumsum(np.array(weights)[:, ::-1], axis=1)[:, ::-1]  # Σ_(n ≥ m) t_n, indexed [weight, m, law]
    _, steps, laws = tails.shape
    returns = returns[: steps - 1]
    if laws == 1:
        removed = tails[:, 1:, 0] @ returns
    else:
        removed = np.array([np.einsum("mi,mi->i", tail[1:, law], returns) for tail in tails])
    gross = tails[:, 0, law] * chain.exit_rates
    return [Difference(*pair) for pair in zip(gross, removed, strict=True)]


def step_products(chain: Chain, tick_rate: float, returns: Floats, y: Floats) -> Floats:
    """x_n y = b_i Uⁿ y - Σ_m h_i(m) (Uⁿ⁻ᵐ y)_i, for every step n and every cycle."""
    powers, moved, removed = np.empty((3, *returns.shape))
    for n in range(returns.shape[0]):
        check_stop()
        powers[n], moved[n] = y, chain.rates @ y
        y = y + (moved[n] - chain.exit_rates * y) / tick_rate
    work.count(sweeps=len(returns))
    _correlate(powers[::-1], np.arange(chain.size), returns, removed)  # reversed, a convolution is a correlation
    return moved - removed[::-1]


def series_seconds(chain: Chain, steps: int, common: bool) -> float:
    """To find d."""
    by_matrix = common and steps <= _MATRIX_STEPS
    per_entry = speeds.HANKEL_ENTRY * steps + speeds.PASS_ENTRY if by_matrix else speeds.FFT_ENTRY
    return chain.size * steps * per_entry / resources.current().workers


@kernel(fastmath={"contract"})
def _left(
    graph: Any, terms: Any, w: Array, total: Array, moving: Array, first: int, last: int, begin: int, end: int
) -> None:
    """Horner's rule, from the last n down. ``moving`` is total/Λ + t_n w, for this step and for the next."""
    (starts, origins, rates), (stay, tick, weights, law, removed) = graph, terms
    for turn in range(first, last):
        n, now, following = weights.shape[0] - 1 - turn, moving[turn % 2], moving[1 - turn % 2]
        next_weights, taken = weights[max(n - 1, 0)], removed[n]
        for j in range(np.uint64(begin), np.uint64(end)):
            value = stay[j] * total[j] - taken[j] * w[j]
            for entry in range(starts[j], starts[j + np.uint64(1)]):
                value += now[origins[entry]] * rates[entry]
            total[j], following[j] = value, tick * value + next_weights[law[j]] * w[j]


@kernel(fastmath={"contract"})
def _right(graph: Any, terms: Any, parts: Array, powers: Array, first: int, last: int, begin: int, end: int) -> None:
    """parts[0] += t_n b_i Uⁿ y and parts[1] += d_n (Uⁿ y)_i. ``powers`` is Uⁿ y, for this step and for the next."""
    (starts, targets, rates), (stay, tick, weights, law, removed) = graph, terms
    for n in range(first, last):
        power, following = powers[n % 2], powers[1 - n % 2]
        for i in range(np.uint64(begin), np.uint64(end)):
            moved = 0.0
            for entry in range(starts[i], starts[i + np.uint64(1)]):
                moved += rates[entry] * power[targets[entry]]
            parts[0, i] += weights[n, law[i]] * moved
            parts[1, i] += removed[n, i] * power[i]
            following[i] = stay[i] * power[i] + tick * moved

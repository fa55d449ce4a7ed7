"""A trial of a fit on the source itself: the mean of exp(tQ) u over one wait, by uniformization, for rough vectors u.

Its errors are means under p. So they weigh each state as the results do, and no step of U = I + Q/Λ makes them grow.

The ticks come in strides. Few modes outlast a stride W = Uᵈ, so Arnoldi's method soon gives W V = V H + h v e_mᵀ, from
which all later strides follow. As W contracts, V Hᵏ e_1 misses Wᵏ u by at most h Σ_(j<k) |e_mᵀ Hʲ e_1|, on any source.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.graph import Graph
from ...model.chain import Chain
from ...model.periods import Period
from ...model.ticks import MOST_STEPS
from ...runtime import resources, speeds, work
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import check_stop, stop_flag
from ..contract.route import Cost

_TICKS = 1.05  # over Λ, so that the steps are not periodic
_DROPPED_TAIL = 1e-16  # below rounding
_MIXED = 4e-16  # once a step changes u by rounding alone, no later one matters
_NEGLIGIBLE = 1e-18  # an error that is lost in the rounding of u
_SMOOTHING = 8  # steps, which even out the rounding of a sum of vectors
_FEW_STATES, _MOST_VECTORS = 256, 8  # a smaller chain takes several vectors, since one might miss a mode by luck

_USUAL_BASIS, _LARGEST_BASIS = 40, 256  # real eigenvalues need at most √(30 × the strides), which is less
_CHECKS_APART = 8  # the basis grows by one part in this many between checks, each of which costs its cube
_SAMPLED = 256  # states, at which the modes are kept
_STEPS_AT_ONCE = 32  # whose terms are held in memory


class Modes(NamedTuple):
    """Those of Q within the basis, by Rayleigh and Ritz. They foretell the result of a trial, but prove nothing."""

    eigenvalues: Array
    parts: Array  # of u, at a sample of states from p: a column for each mode

    def size(self, factors: Array) -> float:
        """The mean size of u, with each mode multiplied by its factor."""
        return float(np.abs(self.parts @ factors).mean())


class Averages(NamedTuple):
    values: Floats  # a row for each u
    left_out: float  # a bound on their error
    modes: Modes
    asked: float  # the tolerance

    @classmethod
    def of(cls, chain: Chain, wait: Period, vectors: Floats, tolerance: float) -> Self:
        """Past the last stride that can be tabulated, u is taken to stay: no step changes it more than the last did."""
        steps = _Strider.of(chain, wait)
        ticks = steps.rate * wait.mean
        shares = wait.tail(steps.rate, steps.strides * steps.stride) / ticks
        rest = 1 - float(shares.sum())
        with resources.blas_threads(1):
            aim = max(tolerance / (1 + abs(rest) * ticks), _NEGLIGIBLE)
            basis, powers, missed = _strides(steps, vectors, aim)
            total = _summed(steps, shares.reshape(steps.strides, -1).T @ powers[:-1], basis)
            last = steps.taken(np.tensordot(powers[-1], basis, 1), _SMOOTHING)
            modes = _modes(steps, basis, powers[0])
        change = _mean_size(chain, steps.taken(last, 1) - last)
        drift = 0.0 if change <= _MIXED else abs(rest) * change * ticks
        return cls(total + rest * last, missed + drift, modes, tolerance)

    def error(self, chain: Chain, fitted: Floats) -> float:
        return _mean_size(chain, fitted - self.values) + self.left_out


def rough_vectors(chain: Chain) -> Floats:
    """In rows. Each has the mean 0 under p, as a constant shows nothing of the source."""
    vectors = np.random.default_rng(0).uniform(-1, 1, (_count(chain), chain.size))
    return vectors - np.average(vectors, axis=1, weights=chain.stationary, keepdims=True)


def averaging_cost(chain: Chain, wait: Period) -> Cost:
    _, stride, strides = _ticks(chain, wait)
    products = _count(chain) * stride * (min(strides, _USUAL_BASIS) + 1)
    vectors = _count(chain) * (min(strides, _LARGEST_BASIS) + _STEPS_AT_ONCE)
    return Cost(products * speeds.PRODUCT_ENTRY * (chain.rates.nnz + chain.size), 8.0 * vectors * chain.size)


class _Strider(NamedTuple):
    chain: Chain
    graph: Graph
    rate: float
    stride: int
    strides: int

    @classmethod
    def of(cls, chain: Chain, wait: Period) -> Self:
        return cls(chain, Graph.of(chain.rates), *_ticks(chain, wait))

    def taken(self, rows: Floats, count: int, added: Floats | None = None) -> Floats:
        """x → U x + added[n], for n < count."""
        added = np.empty((0, *rows.shape)) if added is None else added
        staying = 1 - self.chain.exit_rates / self.rate
        rows = _step(self.graph, staying, 1 / self.rate, count, added, rows.copy(), stop_flag())
        check_stop()
        work.count(sweeps=count * len(rows))
        return rows


def _strides(steps: _Strider, u: Floats, tolerance: float) -> tuple[Floats, Floats, float]:
    """A basis that is orthonormal under p; a row of coefficients for each of u, W u, W² u, ...; and their error."""
    most, weights = min(steps.strides + 1, _LARGEST_BASIS), np.tile(steps.chain.stationary, len(u)) / len(u)
    basis, hessenberg = np.empty((most + 1, u.size)), np.zeros((most + 1, most))
    length, due = math.sqrt(weights @ u.ravel() ** 2), 1
    basis[0] = u.ravel() / length
    for m in range(1, most + 1):
        new = steps.taken(basis[m - 1].reshape(u.shape), steps.stride).ravel()
        for _ in range(2):  # once more, for what rounding has left
            parts = basis[:m] @ (weights * new)
            new -= parts @ basis[:m]
            hessenberg[:m, m - 1] += parts
        hessenberg[m, m - 1] = outside = math.sqrt(weights @ new**2)
        if m in (due, most) or outside * steps.strides <= tolerance:
            powers = length * _powers(hessenberg[:m, :m], steps.strides + 1)
            if (missed := outside * float(np.abs(powers[:-1, -1]).sum())) <= tolerance:
                break
            due = m + 1 + m // _CHECKS_APART
        basis[m] = new / outside
    return basis[:m].reshape(m, *u.shape), powers, missed


def _powers(matrix: Floats, count: int) -> Floats:
    """Hᵏ e_1 for k < count, in rows, by doubling."""
    rows, power = np.eye(1, len(matrix)), matrix.T
    while len(rows) < count:
        rows, power = np.vstack((rows, rows @ power)), power @ power
    return rows[:count]


def _summed(steps: _Strider, coefficients: Floats, basis: Floats) -> Floats:
    """Σ_n Uⁿ V coefficients[n], by Horner's rule."""
    total = np.zeros(basis.shape[1:])
    for first in range(0, len(coefficients), _STEPS_AT_ONCE):
        terms = np.tensordot(coefficients[::-1][first : first + _STEPS_AT_ONCE], basis, 1)
        total = steps.taken(total, len(terms), terms)
    return total


def _modes(steps: _Strider, basis: Floats, start: Floats) -> Modes:
    p = steps.chain.stationary
    flat, weights = basis.reshape(len(basis), -1), p / basis.shape[1]
    moved = [flat @ (weights * (steps.taken(one, 1) - one)).ravel() for one in basis]
    eigenvalues, vectors = np.linalg.eig(steps.rate * np.transpose(moved))
    sample = np.searchsorted(np.cumsum(p), p.sum() * (np.arange(_SAMPLED) + 0.5) / _SAMPLED)
    parts = basis[:, :, sample].reshape(len(basis), -1).T @ (vectors * np.linalg.lstsq(vectors, start, rcond=None)[0])
    return Modes(eigenvalues.astype(complex), parts)


def _count(chain: Chain) -> int:
    return min(math.ceil(_FEW_STATES / chain.size), _MOST_VECTORS)


def _ticks(chain: Chain, wait: Period) -> tuple[float, int, int]:
    """Their rate, how many make a stride, and how many strides are followed."""
    rate = _TICKS * float(chain.exit_rates.max())
    ticks = min(wait.steps(rate, _DROPPED_TAIL), MOST_STEPS)
    stride = max(math.isqrt(ticks), 1)
    return rate, stride, math.ceil(ticks / stride)


def _mean_size(chain: Chain, rows: Floats) -> float:
    return float(np.einsum("ri,i", np.abs(rows), chain.stationary).mean())


@kernel(fastmath={"contract"})
def _step(graph: Any, staying: Floats, tick: float, count: int, added: Floats, rows: Floats, stop: Array) -> Floats:
    """It overwrites ``rows``. ``added`` may be empty."""
    starts, targets, rates = graph
    spare = np.empty_like(rows)
    for n in range(count):
        if stop[0]:
            break
        for row in range(len(rows)):
            now, following = rows[row], spare[row]
            for i in range(np.uint64(staying.size)):
                moved = 0.0
                for entry in range(starts[i], starts[i + np.uint64(1)]):
                    moved += rates[entry] * now[targets[entry]]
                following[i] = staying[i] * now[i] + tick * moved
            if n < len(added):
                for i in range(np.uint64(staying.size)):
                    following[i] += added[n, row, i]
        rows, spare = spare, rows
    return rows

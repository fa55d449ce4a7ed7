"""Fits of real analytic functions by Σ c/(s - z), with poles s that all the functions share.

A pole above the real axis stands for a conjugate pair. The error is sampled on the upper half of a region's boundary;
by the maximum principle it is no larger inside. Large coefficients would cancel when the fit is used, so their size
is penalised. Poles are found by vector fitting (Gustavsen and Semlyen).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..runtime.arrays import Array, Floats
from ..runtime.tasks import check_stop


class Samples(NamedTuple):
    points: Array
    weight: Floats
    values: Array  # one column per function

    def compressed(self, tolerance: float) -> "Samples":
        """Fewer functions, which span these within the tolerance."""
        if self.values.shape[1] <= 6:
            return self
        _, sizes, mixtures = np.linalg.svd(_stacked(self.values * self.weight[:, None]), full_matrices=False)
        return self._replace(values=self.values @ mixtures[sizes > tolerance].T)


class Fit:
    """Weighted least squares on fixed poles."""

    def __init__(self, points: Array, weight: Floats, poles: Array, tolerance: float) -> None:
        self._weight, self._paired = weight[:, None], poles.imag > 0
        # Re and -Im of 1/(s - z) for real z, continued to complex z.
        offset, height = poles.real - points[:, None], poles.imag
        squared = offset**2 + height**2
        terms = np.hstack((offset / squared, (height / squared)[:, self._paired])) * self._weight
        self._norms = np.linalg.norm(terms, axis=0)
        self._terms = terms / self._norms
        self._columns = _stacked(self._terms)
        penalised = np.vstack((self._columns, np.clip(1e-3 * tolerance, 2e-16, 1e-13) * np.eye(terms.shape[1])))
        self._basis, self._triangle = qr(penalised, mode="economic", check_finite=False)

    def solve(self, values: Array) -> tuple[Array, Floats]:
        """c, one row per pole, such that f(z) ≈ Re Σ c/(s - z) for real z; and each function's largest error."""
        targets = _stacked(values * self._weight)
        solved = self._project(targets)
        solved += self._project(targets - self._columns @ solved)
        residual = (targets - self._columns @ solved).reshape(2, values.shape[0], -1)
        solved /= self._norms[:, None]
        coefficients = solved[: self._paired.size].astype(complex)
        coefficients[self._paired] += 1j * solved[self._paired.size :]
        return coefficients, np.hypot(*residual).max(axis=0)

    def misfit(self, values: Array) -> Floats:
        """The matrix that takes (d, 1) to the error in fitting every function times 1 + Σ d term."""
        factors = np.hstack((self._terms * self._norms, self._weight))
        products = _stacked((values[:, :, None] * factors[:, None, :]).reshape(values.shape[0], -1))
        padded = np.vstack((products, np.zeros((self._norms.size, products.shape[1]))))
        padded -= self._basis @ (self._basis.T @ padded)
        return padded.reshape(-1, factors.shape[1])

    def _project(self, targets: Floats) -> Floats:
        return solve_triangular(self._triangle, self._basis[: targets.shape[0]].T @ targets, check_finite=False)


def least_poles(
    groups: Sequence[Samples], place: Callable[[int], Array], tolerance: float, pairs: int, most: int
) -> tuple[Array, float]:
    """``place(n)`` for the least n from ``pairs`` up that fits all groups within ``tolerance``; and the error.

    Failing that, the best found.
    """
    best, least, misses = np.empty(0, complex), np.inf, 0
    while least > tolerance and misses < 3:
        poles = place(min(pairs, most))
        error = _fits(groups, poles, tolerance)[1]
        misses += (least < 1e-8 and not error < 0.5 * least) + 3 * (pairs >= most)
        if error < least:
            best, least = poles, error
        gained = max(-np.log(error + 1e-300), 1.0)  # the error falls about geometrically with the number of poles
        pairs += int(np.clip(np.ceil(0.7 * pairs * (-np.log(tolerance) / gained - 1)), 1 + pairs // 16, pairs))
    return best, least


def find_poles(
    groups: Sequence[Samples],
    start: Callable[[int], Array],
    admit: Callable[[Array], Array],
    tolerance: float,
    pairs: int,
    most: int,
) -> tuple[Array, float]:
    """As ``least_poles``, with the poles moved to better places. ``admit`` keeps them clear of the region."""
    return least_poles(groups, lambda n: _relocate(groups, admit(start(n)), admit, tolerance), tolerance, pairs, most)


def _fits(groups: Sequence[Samples], poles: Array, tolerance: float) -> tuple[list[Fit], float]:
    check_stop()
    fits = [Fit(group.points, group.weight, poles, tolerance) for group in groups]
    return fits, max(float(fit.solve(group.values)[1].max()) for fit, group in zip(fits, groups, strict=True))


def _relocate(groups: Sequence[Samples], poles: Array, admit: Callable[[Array], Array], tolerance: float) -> Array:
    """If f σ fits on the old poles, for σ = 1 + Σ d term, then the zeros of σ are better poles."""
    best, least = poles, np.inf
    for turn in range(9):
        fits, error = _fits(groups, poles, tolerance)
        settled = turn >= 3 and error > 0.7 * least
        if error < least:
            best, least = poles, error
        if settled or error <= tolerance:
            break
        misfit = np.vstack([fit.misfit(group.values) for fit, group in zip(fits, groups, strict=True)])
        scale = np.linalg.norm(misfit[:, :-1], axis=0) + 1e-300
        d = np.linalg.lstsq(misfit[:, :-1] / scale, -misfit[:, -1], rcond=1e-15)[0] / scale
        poles = admit(_zeros(poles, d))
    return best


def _zeros(poles: Array, d: Floats) -> Array:
    """The terms are (A - z)⁻¹ b for a real block-diagonal A, so σ vanishes at the eigenvalues of A + b dᵀ."""
    first = np.flatnonzero(poles.imag > 0)
    second = poles.size + np.arange(first.size)
    matrix = np.diag(np.append(poles.real, poles.real[first]))
    matrix[first, second], matrix[second, first] = poles.imag[first], -poles.imag[first]
    matrix[: poles.size] += d
    zeros = np.linalg.eigvals(matrix).astype(complex)
    return zeros[zeros.imag >= 0]


def _stacked(values: Array) -> Floats:
    return np.vstack((values.real, values.imag))

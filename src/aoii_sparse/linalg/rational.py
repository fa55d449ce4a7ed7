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

_TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, from 0
_FEW_FUNCTIONS = 6  # which are not worth compressing
_PENALTY = 1e-3  # on the size of the coefficients, as a share of the tolerance
_LEAST_PENALTY, _MOST_PENALTY = 2e-16, 1e-13  # less is lost in rounding; more would spoil the fit

# The number of poles
_NEAR_ROUNDING = 1e-8  # below this error, a lack of progress is put down to rounding
_PROGRESS = 0.5  # a try that leaves more of the error is then a miss
_MISSES = 3  # after which the search ends
_CAUTION = 0.7  # the share of the predicted poles to add, as each one too many costs a factorisation
_LEAST_GROWTH = 1 / 16  # of their number, so that the tries stay few

# Their places
_LEAST_MOVES, _MOST_MOVES = 3, 9  # the first moves may well raise the error
_SETTLED = 0.7  # a later move that leaves more of the error is the last
_RANK_CUTOFF = 1e-15  # singular values below this share of the largest are rounding


class Samples(NamedTuple):
    points: Array
    weight: Floats
    values: Array  # one column per function

    def compressed(self, tolerance: float) -> "Samples":
        """Fewer functions, which span these within the tolerance."""
        if self.values.shape[1] <= _FEW_FUNCTIONS:
            return self
        _, sizes, mixtures = np.linalg.svd(_stacked(self.values * self.weight[:, None]), full_matrices=False)
        return self._replace(values=self.values @ mixtures[sizes > tolerance].T)


class Fitted(NamedTuple):
    coefficients: Array  # c, one row per pole, such that f(z) ≈ Re Σ c/(s - z) for real z
    errors: Floats  # each function's largest


class Placed(NamedTuple):
    poles: Array
    error: float  # the largest of any function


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
        penalty = np.clip(_PENALTY * tolerance, _LEAST_PENALTY, _MOST_PENALTY)
        penalised = np.vstack((self._columns, penalty * np.eye(terms.shape[1])))
        self._basis, self._triangle = qr(penalised, mode="economic", check_finite=False)

    def solve(self, values: Array) -> Fitted:
        """Fit each column of ``values``."""
        targets = _stacked(values * self._weight)
        solved = self._project(targets)
        solved += self._project(targets - self._columns @ solved)  # one step of iterative refinement
        real_error, imaginary_error = np.split(targets - self._columns @ solved, 2)

        # The terms are one for each pole, and then a second for each pair.
        solved /= self._norms[:, None]
        coefficients = solved[: self._paired.size].astype(complex)
        coefficients[self._paired] += 1j * solved[self._paired.size :]
        return Fitted(coefficients, np.hypot(real_error, imaginary_error).max(axis=0))

    def misfit(self, values: Array) -> Floats:
        """The matrix that takes (d, 1) to the error in fitting every function times 1 + Σ d term."""
        factors = np.hstack((self._terms * self._norms, self._weight))
        products = _stacked((values[:, :, None] * factors[:, None, :]).reshape(values.shape[0], -1))
        padded = np.vstack((products, np.zeros((self._norms.size, products.shape[1]))))  # the penalty's rows
        padded -= self._basis @ (self._basis.T @ padded)  # what the terms cannot fit
        return padded.reshape(-1, factors.shape[1])

    def _project(self, targets: Floats) -> Floats:
        return solve_triangular(self._triangle, self._basis[: targets.shape[0]].T @ targets, check_finite=False)


def least_poles(
    groups: Sequence[Samples],
    place: Callable[[int], Array],
    tolerance: float,
    pairs: int,
    most: int,
    cancelling: float = 1.0,
) -> Placed:
    """``place(n)`` for the least n from ``pairs`` up that fits all groups within ``tolerance``; or else the best.

    A function that falls faster than its terms needs them to cancel. The penalty is ``cancelling`` times lighter.
    """
    best, misses = Placed(np.empty(0, complex), np.inf), 0
    while best.error > tolerance and misses < _MISSES:
        poles = place(min(pairs, most))
        _, error = _fits(groups, poles, tolerance / cancelling)
        if best.error < _NEAR_ROUNDING and not error < _PROGRESS * best.error:
            misses += 1
        if error < best.error:
            best = Placed(poles, error)
        if pairs >= most:
            break
        pairs += _more_pairs(pairs, error, tolerance)
    return best


def _more_pairs(pairs: int, error: float, tolerance: float) -> int:
    """The error falls about geometrically with the number of poles. That number at most doubles."""
    gained, wanted = max(-np.log(error + _TINY), 1.0), -np.log(tolerance)
    predicted = np.ceil(_CAUTION * pairs * (wanted / gained - 1))
    return int(np.clip(predicted, 1 + int(_LEAST_GROWTH * pairs), pairs))


def find_poles(
    groups: Sequence[Samples],
    start: Callable[[int], Array],
    admit: Callable[[Array], Array],
    tolerance: float,
    pairs: int,
    most: int,
    cancelling: float = 1.0,
) -> Placed:
    """As ``least_poles``, with the poles moved to better places. ``admit`` keeps them clear of the region."""

    def place(count: int) -> Array:
        return _relocate(groups, admit(start(count)), admit, tolerance, cancelling)

    return least_poles(groups, place, tolerance, pairs, most, cancelling)


def _fits(groups: Sequence[Samples], poles: Array, tolerance: float) -> tuple[list[Fit], float]:
    """Each group's fit on these poles, and the largest error."""
    check_stop()
    fits = [Fit(group.points, group.weight, poles, tolerance) for group in groups]
    return fits, max(float(fit.solve(group.values).errors.max()) for fit, group in zip(fits, groups, strict=True))


def _relocate(
    groups: Sequence[Samples], poles: Array, admit: Callable[[Array], Array], tolerance: float, cancelling: float
) -> Array:
    """If f σ fits on the old poles, for σ = 1 + Σ d term, then the zeros of σ are better poles."""
    best, least = poles, np.inf
    for moves in range(_MOST_MOVES):
        fits, error = _fits(groups, poles, tolerance / cancelling)
        settled = moves >= _LEAST_MOVES and error > _SETTLED * least
        if error < least:
            best, least = poles, error
        if settled or error <= tolerance:
            break
        misfit = np.vstack([fit.misfit(group.values) for fit, group in zip(fits, groups, strict=True)])
        poles = admit(_zeros(poles, _least_misfit(misfit)))
    return best


def _least_misfit(misfit: Floats) -> Floats:
    """The d that minimises |misfit (d, 1)|, found with columns of unit length."""
    columns, constant = misfit[:, :-1], misfit[:, -1]
    lengths = np.linalg.norm(columns, axis=0) + _TINY
    scaled, *_ = np.linalg.lstsq(columns / lengths, -constant, rcond=_RANK_CUTOFF)
    return scaled / lengths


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
    """Complex equations as twice as many real ones."""
    return np.vstack((values.real, values.imag))

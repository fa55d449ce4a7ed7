"""Preconditioned GMRES that is judged by the true residual."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import solve_triangular

from ..runtime import work
from ..runtime.arrays import Floats
from ..runtime.tasks import check_stop

Operator = Callable[[Floats], Floats]

_RESTARTS = 12
_BASIS_ENTRIES = 20_000_000  # 160 MB
_SHORTEST_BASIS = 30  # held even beyond that memory, as short cycles stall
_LONGEST_BASIS = 150  # orthogonalising grows with its square
_AIM = 0.7  # of the tolerance, as the true residual may exceed a cycle's own estimate
_MOST_GAIN = 1e-14  # rounding lets one cycle lower the residual no further
_PROGRESS = 0.5  # a cycle that leaves more of the residual has stalled


def basis_size(n: int) -> int:
    """How many vectors of length n GMRES may hold."""
    affordable = min(_BASIS_ENTRIES // n, _LONGEST_BASIS)
    return min(n, max(affordable, _SHORTEST_BASIS))


def gmres(
    apply: Operator, precondition: Operator, rhs: Floats, x: Floats, tolerance: float, restarts: int = _RESTARTS
) -> tuple[Floats, Floats]:
    """Improve x until |rhs - apply(x)|₂ ≤ tolerance, or until that stalls. Returns x and its true residual.

    SciPy's version preconditions on the left, so that it minimises another norm, and cannot tell a stall.
    """
    residual = rhs - apply(x)
    for _ in range(restarts):
        before = np.linalg.norm(residual)
        if not before > tolerance:
            break
        aim = max(_AIM * tolerance, _MOST_GAIN * before)
        step = least_residual(lambda z: apply(precondition(z)), residual, aim)
        trial = x + precondition(step)
        trial_residual = rhs - apply(trial)
        after = np.linalg.norm(trial_residual)
        if after < before:
            x, residual = trial, trial_residual
        if not after < _PROGRESS * before:
            break
    return x, residual


def orthogonal(vector: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """What is left of a vector beside an orthonormal basis, and its coordinates in it. Gram-Schmidt, twice."""
    first = basis @ vector
    vector = vector - first @ basis
    second = basis @ vector
    return vector - second @ basis, first + second


def least_residual(
    apply: Operator, rhs: Floats, tolerance: float, most: int | None = None, precision: DTypeLike = float
) -> Floats:
    """One cycle of Arnoldi, with a basis of ``most`` vectors, or as many as are affordable, held in this ``precision``.

    Givens rotations keep ``rotation`` × its Hessenberg matrix = ``triangle``. The first column of ``rotation`` is then
    the rotated rhs over its norm, whose last entry is the least residual.
    """
    most, norm = most or basis_size(rhs.size), np.linalg.norm(rhs)
    basis = np.empty((most + 1, rhs.size), precision)
    triangle, rotation = np.zeros((most, most)), np.eye(most + 1)
    basis[0] = rhs / norm
    size = 0
    while size < most and norm * abs(rotation[size, 0]) > tolerance:
        check_stop()
        vector, coordinates = orthogonal(apply(basis[size]).astype(precision, copy=False), basis[: size + 1])
        length = np.linalg.norm(vector)

        # The new column of the Hessenberg matrix is (coordinates, length). One more rotation clears its last entry.
        column = rotation[: size + 1, : size + 1] @ coordinates
        radius = np.hypot(column[-1], length)
        if not 0 < radius < np.inf:
            break
        givens = np.array([[column[-1], length], [-length, column[-1]]]) / radius
        rotation[size : size + 2] = givens @ rotation[size : size + 2]
        triangle[:size, size] = column[:-1]
        triangle[size, size] = radius

        size += 1
        basis[size] = vector / length if length else vector
    work.count(iterations=size)
    shares = solve_triangular(triangle[:size, :size], norm * rotation[:size, 0], check_finite=False)
    return shares.astype(precision) @ basis[:size]

"""Preconditioned GMRES that is judged by the true residual."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from ..runtime.arrays import Floats
from ..runtime.tasks import check_stop

Operator = Callable[[Floats], Floats]
_RESTARTS = 12


def basis_size(n: int) -> int:
    """How many vectors of length n GMRES may hold."""
    return min(n, max(30, min(150, 20_000_000 // n)))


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
        step = _least_residual(lambda z: apply(precondition(z)), residual, max(0.7 * tolerance, 1e-14 * before))
        trial = x + precondition(step)
        left = rhs - apply(trial)
        if (after := np.linalg.norm(left)) < before:
            x, residual = trial, left
        if not after < 0.5 * before:
            break
    return x, residual


def orthogonal(vector: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """What is left of a vector beside an orthonormal basis, and its coordinates in it. Gram-Schmidt, twice."""
    first = basis @ vector
    vector = vector - first @ basis
    second = basis @ vector
    return vector - second @ basis, first + second


def _least_residual(apply: Operator, rhs: Floats, tolerance: float) -> Floats:
    """One cycle of Arnoldi, with the Hessenberg matrix's QR kept up by Givens rotations."""
    most, norm = basis_size(rhs.size), np.linalg.norm(rhs)
    basis, triangle, rotation = np.empty((most + 1, rhs.size)), np.zeros((most, most)), np.eye(most + 1)
    basis[0] = rhs / norm
    size = 0
    while size < most and norm * abs(rotation[size, 0]) > tolerance:
        check_stop()
        vector, column = orthogonal(apply(basis[size]), basis[: size + 1])
        column, length = rotation[: size + 1, : size + 1] @ column, np.linalg.norm(vector)
        if not 0 < (radius := np.hypot(column[-1], length)) < np.inf:
            break
        givens = np.array([[column[-1], length], [-length, column[-1]]]) / radius
        rotation[size : size + 2] = givens @ rotation[size : size + 2]
        triangle[:size, size], triangle[size, size] = column[:-1], radius
        size += 1
        basis[size] = vector / (length or 1.0)
    return solve_triangular(triangle[:size, :size], norm * rotation[:size, 0], check_finite=False) @ basis[:size]

"""Preconditioned GMRES that is judged by the true residual."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import solve_triangular

from ..runtime import work
from ..runtime.arrays import Array, Floats
from ..runtime.jit import kernel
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
    """One cycle of GMRES, with a basis of ``most`` vectors, or as many as are affordable, in this ``precision``."""
    basis, norm = np.empty(((most or basis_size(rhs.size)) + 1, rhs.size), precision), np.linalg.norm(rhs)
    basis[0] = rhs / norm
    shares, _ = arnoldi(lambda vector, out: np.copyto(out, apply(vector)), basis, tolerance / norm)
    return np.asarray(np.dot((norm * shares).astype(precision), basis[: shares.size]))


def arnoldi(apply: Callable[[Floats, Floats], None], basis: Floats, gain: float) -> tuple[Floats, Floats]:
    """Solve for the unit vector ``basis[0]``, filling the other rows until the residual is within ``gain``.

    ``apply`` writes into its second argument. Returns the coordinates of the solution and of its residual.
    Givens rotations keep ``rotation`` × the Hessenberg matrix = ``triangle``. The first column of ``rotation`` is then
    the rotated rhs, whose last entry is the least residual.
    """
    most, size = len(basis) - 1, 0
    triangle, rotation = np.zeros((most, most)), np.eye(most + 1)
    while size < most and abs(rotation[size, 0]) > gain:
        check_stop()
        apply(basis[size], basis[size + 1])
        coordinates, length = _orthonormalise(basis, size + 1)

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
    work.count(iterations=size)
    shares = solve_triangular(triangle[:size, :size], rotation[:size, 0], check_finite=False)
    return shares, rotation[size, 0] * rotation[size, : size + 1]


@kernel(fastmath={"contract", "reassoc"})
def _orthonormalise(basis: Array, row: int) -> tuple[Floats, float]:
    """This row, against those before it: its coordinates in them, and the length that is left.

    Modified Gram-Schmidt, which GMRES needs only once. Each pass takes off one row and measures the next.
    """
    vector, coordinates = basis[row], np.zeros(row + 1)
    for measured in range(row + 1):
        other, earlier = basis[measured], basis[max(measured - 1, 0)]
        share, product = coordinates[max(measured - 1, 0)], 0.0
        for entry in range(vector.size):
            vector[entry] = left = vector[entry] - share * earlier[entry]
            product += left * (left if measured == row else other[entry])
        coordinates[measured] = product
    length = np.sqrt(coordinates[row])
    factor = 1 / length if length else 0.0
    for entry in range(vector.size):
        vector[entry] *= factor
    return coordinates[:row], length

"""A sequence of systems whose matrices are I + Σ_j c_j B_j, with the same B_j and changing numbers c_j.

Each direction ever tried is kept with its product with every B_j. A new system is first solved on those directions,
at no product's cost, and after a few systems that is nearly always enough.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..runtime.arrays import Floats
from ..runtime.tasks import check_stop
from .krylov import Operator, orthogonal

_PATIENCE = 8  # directions within which the residual must halve


class Directions:
    """Up to ``most`` vectors, orthonormal after division by ``scale``. ``terms`` gives the B_j times a vector."""

    def __init__(self, terms: Callable[[Floats], Floats], count: int, scale: Floats, most: int) -> None:
        self.terms, self.scale, self.size = terms, scale, 0
        self.vectors, self.images = np.empty((most, scale.size)), np.empty((most, count, scale.size))

    def add(self, vector: Floats) -> bool:
        """False if the vector adds nothing, or there is no room."""
        scaled = vector / self.scale
        new = orthogonal(scaled, self.vectors[: self.size])[0]
        if self.size == len(self.vectors) or not (length := np.linalg.norm(new)) > 1e-9 * np.linalg.norm(scaled):
            return False
        self.vectors[self.size] = new / length
        self.images[self.size] = self.terms(self.vectors[self.size] * self.scale)
        self.size += 1
        return True


class Projection:
    """Least residuals, over ``units``, for the matrix with these ``weights``."""

    def __init__(self, directions: Directions, weights: Floats, units: Floats) -> None:
        if directions.size > len(directions.vectors) - 2 * _PATIENCE:
            directions.size = 0
        self._directions, self._weights, self._units = directions, weights, units
        most, self._size = len(directions.vectors), directions.size
        self._basis, self._triangle = np.empty((most, units.size)), np.zeros((most, most))
        if size := self._size:
            basis, self._triangle[:size, :size] = qr(self._applied(slice(size)).T, mode="economic", check_finite=False)
            self._basis[:size] = basis.T

    def solve(self, rhs: Floats, precondition: Operator, tolerance: float) -> tuple[Floats, Floats]:
        """x and its residual, which is within the tolerance unless progress stalled. ``rhs`` is over ``units``."""
        norms: list[float] = []
        while True:
            check_stop()
            size = self._size
            residual, overlap = orthogonal(rhs, self._basis[:size])
            norms.append(float(np.linalg.norm(residual)))
            stalled = len(norms) > _PATIENCE and not norms[-1] < 0.5 * norms[-1 - _PATIENCE]
            if norms[-1] <= tolerance or stalled or not self._directions.add(precondition(residual)):
                break
            new, self._triangle[:size, size] = orthogonal(self._applied(size), self._basis[:size])
            if not (length := np.linalg.norm(new)) > 0:
                self._directions.size = size
                break
            self._basis[size], self._triangle[size, size], self._size = new / length, length, size + 1
        shares = solve_triangular(self._triangle[:size, :size], overlap, check_finite=False) if size else overlap
        return shares @ self._directions.vectors[:size] * self._directions.scale, residual

    def _applied(self, which: slice | int) -> Floats:
        known = self._directions
        return (known.vectors[which] * known.scale + self._weights @ known.images[which]) / self._units

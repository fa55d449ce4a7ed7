"""A sequence of systems whose matrices are I + Σ_j c_j B_j, with the same B_j and changing numbers c_j.

Each direction ever tried is kept with its product with every B_j. A new system is first solved on those directions,
at no product's cost, and after a few systems that is nearly always enough.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..runtime import work
from ..runtime.arrays import Floats
from ..runtime.tasks import check_stop
from .krylov import Operator, orthogonal

_PATIENCE = 8  # directions within which the residual must fall
_PROGRESS = 0.5  # to this share
_LEAST_NOVELTY = 1e-9  # a smaller part of a vector, beside the known directions, is mostly rounding
_LEAST_ROOM = 2 * _PATIENCE  # with fewer free places for a new system, the directions are forgotten


class Directions:
    """Up to ``most`` vectors, orthonormal after division by ``scale``. ``terms`` gives the B_j times a vector."""

    def __init__(self, terms: Callable[[Floats], Floats], count: int, scale: Floats, most: int) -> None:
        self.terms, self.scale, self.size = terms, scale, 0
        self.vectors = np.empty((most, scale.size))
        self.images = np.empty((most, count, scale.size))  # of each vector, under each B_j

    @property
    def room(self) -> int:
        return len(self.vectors) - self.size

    def add(self, vector: Floats) -> bool:
        """False if the vector adds nothing, or there is no room."""
        if not self.room:
            return False
        scaled = vector / self.scale
        new, _ = orthogonal(scaled, self.vectors[: self.size])
        length = np.linalg.norm(new)
        if not length > _LEAST_NOVELTY * np.linalg.norm(scaled):
            return False
        self.vectors[self.size] = new / length
        self.images[self.size] = self.terms(self.vectors[self.size] * self.scale)
        self.size += 1
        work.count(iterations=1)
        return True


class Projection:
    """Least residuals, over ``units``, for the matrix with these ``weights`` c_j.

    It keeps a QR factorisation of the matrix's products with the directions: an orthonormal basis, and a triangle.
    """

    def __init__(self, directions: Directions, weights: Floats, units: Floats) -> None:
        if directions.room < _LEAST_ROOM:
            directions.size = 0
        self._directions, self._weights, self._units = directions, weights, units
        most, size = len(directions.vectors), directions.size
        self._basis, self._triangle = np.empty((most, units.size)), np.zeros((most, most))
        self._size = size
        if size:
            basis, triangle = qr(self._applied(slice(size)).T, mode="economic", check_finite=False)
            self._basis[:size] = basis.T
            self._triangle[:size, :size] = triangle

    def solve(self, rhs: Floats, precondition: Operator, tolerance: float) -> tuple[Floats, Floats]:
        """x and its residual, which is within the tolerance unless progress stalled. ``rhs`` is over ``units``."""
        norms: list[float] = []
        while True:
            check_stop()
            residual, coordinates = orthogonal(rhs, self._basis[: self._size])
            norms.append(float(np.linalg.norm(residual)))
            if norms[-1] <= tolerance or _stalled(norms) or not self._extend(precondition(residual)):
                return self._combination(coordinates), residual

    def _extend(self, vector: Floats) -> bool:
        """Add a direction, and its column of the QR factorisation. False if that adds nothing."""
        size = self._size
        if not self._directions.add(vector):
            return False
        new, coordinates = orthogonal(self._applied(size), self._basis[:size])
        length = np.linalg.norm(new)
        if not length > 0:
            self._directions.size = size
            return False
        self._basis[size] = new / length
        self._triangle[:size, size] = coordinates
        self._triangle[size, size] = length
        self._size += 1
        return True

    def _combination(self, coordinates: Floats) -> Floats:
        """The x whose product with the matrix has these coordinates in the basis."""
        size, known = self._size, self._directions
        if not size:
            return np.zeros(known.scale.size)
        shares = solve_triangular(self._triangle[:size, :size], coordinates, check_finite=False)
        return shares @ known.vectors[:size] * known.scale

    def _applied(self, which: slice | int) -> Floats:
        """I + Σ c_j B_j times these directions, over the units."""
        known = self._directions
        return (known.vectors[which] * known.scale + self._weights @ known.images[which]) / self._units


def _stalled(norms: list[float]) -> bool:
    return len(norms) > _PATIENCE and not norms[-1] < _PROGRESS * norms[-1 - _PATIENCE]

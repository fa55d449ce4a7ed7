"""What earlier balance equations on a chain can tell the next."""

from typing import NamedTuple

import numpy as np

from ...linalg.recycling import Directions
from ...runtime import resources
from ...runtime.arrays import Floats
from ..contract.cycles import Expansion, Terms

_RECYCLED_BYTES, _RECYCLED_SHARE = 5e8, 1 / 8  # for the directions: at most this, and this share of the memory allowed
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 40, 150  # fewer would not solve one system, and more cost more than they save
_MOST_SOLUTIONS, _MOST_NUMBERS = 12, 2_000_000  # kept to predict from
_RANK_TOLERANCE = 1e-11  # neighbouring points of a sweep are nearly dependent


class Recycled(NamedTuple):
    left: Directions
    right: Directions


class History:
    def __init__(self) -> None:
        self._likenesses: list[Floats] = []
        self._solutions: list[Floats] = []
        self._terms: Terms | None = None
        self._recycled: Recycled | None = None

    def directions(self, expansion: Expansion, scale: Floats) -> Recycled | None:
        """Those tried so far with the expansion's terms. None if too few would fit in memory."""
        terms, count = expansion.terms, expansion.coefficients.size
        if terms is not self._terms:
            room = min(_RECYCLED_BYTES, _RECYCLED_SHARE * resources.current().memory)
            each = 2 * 8 * (count + 2) * scale.size  # on either side: a vector, its images and its place in a basis
            most = min(int(room / each), _MOST_DIRECTIONS)
            self._terms, self._recycled = terms, None
            if most >= _FEWEST_DIRECTIONS:
                left = Directions(terms.left_terms, count, scale, most)
                self._recycled = Recycled(left, Directions(terms.right_terms, count, np.ones(scale.size), most))
        return self._recycled

    def predict(self, likeness: Floats) -> Floats | float:
        """The combination of earlier solutions whose cycles best resemble these."""
        if not self._likenesses:
            return 0.0
        weights = np.linalg.lstsq(np.transpose(self._likenesses), likeness, rcond=_RANK_TOLERANCE)[0]
        return np.tensordot(weights, self._solutions, 1)

    def add(self, likeness: Floats, solution: Floats) -> None:
        kept = max(1, min(_MOST_SOLUTIONS, _MOST_NUMBERS // solution.size))
        self._likenesses = [*self._likenesses, likeness][-kept:]
        self._solutions = [*self._solutions, solution][-kept:]

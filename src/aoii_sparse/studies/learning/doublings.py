"""P(t) = exp(Qt) at the times m × 2^e, for some mantissas m up to 1 and a range of exponents e, with its derivatives.

Uniformization gives P at times that are short for Q, and each squaring gives the next exponent. Nothing is subtracted,
so the smallest probabilities are right too, whether Q is stiff or defective and however long the time. Each square has
its rows scaled to sum to 1, since their rounding would otherwise double each time. Q is small, and dense here.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import factorial

from ...runtime.arrays import Floats, Indices

_TERMS = np.arange(13)  # of the series
_FACTORIALS = factorial(_TERMS)
_SHORT = 1 / 8  # jumps in the first time, and on the longest path in each part of a wanted time; 13 terms then suffice


class Doublings:
    def __init__(self, rates: Floats, mantissas: Floats, exponents: range) -> None:
        size, exits = len(rates), rates.sum(axis=1)
        self._speed = max(exits.max(), 2.0**-exponents.stop)
        first = math.floor(math.log2(_SHORT * min(1 / self._speed, 2.0**exponents.start / size)))
        self._skipped = exponents.start - first
        self._jump = (rates + np.diag(self._speed - exits)) / self._speed
        self._powers = np.empty((_TERMS.size, size, size))
        self._powers[0] = np.eye(size)
        for k in _TERMS[1:]:
            self._powers[k] = self._powers[k - 1] @ self._jump
        jumps = self._speed * 2.0**first * mantissas[:, None]
        self._poisson = np.exp(-jumps) * jumps**_TERMS / _FACTORIALS

        self._ones = np.ones((size, 1))
        self._all = np.empty((exponents.stop - first, mantissas.size, size, size))
        self._all[0] = np.tensordot(self._poisson, self._powers, 1)
        for level in range(1, len(self._all)):
            square = self._all[level - 1] @ self._all[level - 1]
            np.divide(square, square @ self._ones, out=self._all[level])
        self.chances = self._all[self._skipped :]  # by exponent, mantissa, origin and target

    def gradient(self, by_chances: Floats) -> Floats:
        """Of a function by each rate, from its gradient by ``chances``."""
        adjoint = np.zeros_like(self._all[0])
        for level in range(len(self._all) - 1, 0, -1):
            if level >= self._skipped:
                adjoint += by_chances[level - self._skipped]
            adjoint -= (adjoint * self._all[level]) @ self._ones
            root = self._all[level - 1].mT.copy()
            adjoint = adjoint @ root + root @ adjoint
        by_powers, by_jump = np.tensordot(self._poisson.T, adjoint, 1), np.zeros_like(self._jump)
        for k in _TERMS[:0:-1]:
            by_jump += self._powers[k - 1].T @ by_powers[k]
            by_powers[k - 1] += by_powers[k] @ self._jump.T
        return (by_jump - by_jump.diagonal()[:, None]) / self._speed

    def slopes(self, origin: Indices, target: Indices) -> Iterator[Floats]:
        """For each exponent, the derivatives of ``chances`` by these rates, which are the first axis."""
        each = np.arange(origin.size)
        of_jump = np.zeros((origin.size, *self._jump.shape))
        of_jump[each, origin, target], of_jump[each, origin, origin] = 1 / self._speed, -1 / self._speed
        of_power, slope = np.zeros_like(of_jump), np.zeros((origin.size, *self._all[0].shape))
        for k in _TERMS[1:]:
            of_power = of_power @ self._jump + self._powers[k - 1] @ of_jump
            slope += self._poisson[:, k, None, None] * of_power[:, None]
        for level in range(1, len(self._all)):
            slope = slope @ self._all[level - 1] + self._all[level - 1] @ slope
            slope -= self._all[level] * (slope @ self._ones)
            if level >= self._skipped:
                yield slope

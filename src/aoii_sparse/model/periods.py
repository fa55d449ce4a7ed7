"""The time Γ from one poll that arrives to the next, over an instant link.

It is a geometric number of Erlang-k waits, as each poll may be lost. Its transform is φ(z) = E exp(zΓ), and the n-th
*remainder* of that is R_n(z) = (φ(z) - the first n terms of its series)/zⁿ.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import expm1, log1p

from ..runtime.arrays import Array, Floats
from ..runtime.jit import kernel
from .ticks import steps_needed, tick_law

_TAYLOR_RADIUS, _TAYLOR_TERMS = 0.5, 64  # over the mean: within it, remainders would cancel. The series converges to 1
_SHARES = np.linspace(0.02, 0.98, 49)  # of the largest exponent, at which Chernoff's bound is tried


class Period(NamedTuple):
    wait: float  # the mean time between polls
    k: float
    loss: float

    @property
    def mean(self) -> float:
        return self.wait / (1 - self.loss)

    def remainder(self, n: int, x: Array) -> tuple[Array, Array]:
        """R_n and its derivative, with the mean as the unit of time."""
        is_near = np.abs(x) < _TAYLOR_RADIUS
        far, series = np.where(is_near, -1.0, x), self._series()
        value, slope = self._transform(far)
        for coefficient in series[:n]:
            value = (value - coefficient) / far
            slope = (slope - value) / far
        powers = np.vander(x[is_near], _TAYLOR_TERMS - n, increasing=True)
        value[is_near] = powers @ series[n:]
        slope[is_near] = powers[:, :-1] @ (series[n + 1 :] * np.arange(1, _TAYLOR_TERMS - n))
        return value, slope

    def steps(self, tick_rate: float, tolerance: float) -> int:
        """An n such that Γ has more than n ticks with a chance below the tolerance, by Chernoff's bound."""
        if not self.loss:
            return steps_needed(tick_rate, self.wait, self.k, math.inf, tolerance)
        growth = -math.log(self.loss)  # of the logarithm of one wait's transform, up to the pole of φ
        s = _SHARES * (growth if self.k == math.inf else -self.k * math.expm1(-growth / self.k)) / self.wait
        log_transform = np.log(self._transform(s * self.mean)[0])
        return int(np.min((log_transform - math.log(tolerance)) / np.log1p(s / tick_rate))) + 2

    def tail(self, tick_rate: float, steps: int) -> Floats:
        """The chance that Γ has more than n ticks, for n < steps. With loss, the work is the square of those."""
        mass, tail = (one.ravel() for one in tick_law(tick_rate, np.array([self.wait]), self.k, math.inf, steps))
        if self.loss:
            _repeat(self.loss * mass, tail)
        return tail

    def _transform(self, x: Array) -> tuple[Array, Array]:
        """φ = (1 - ℓ) g/(1 - ℓ g) for the transform g of one wait, and its derivative, in the unit of the mean."""
        arriving = 1 - self.loss
        log_g = arriving * x if self.k == math.inf else -self.k * log1p(-arriving * x / self.k)
        repeats = 1 / (1 - self.loss / arriving * expm1(log_g))
        value = np.exp(log_g) * repeats
        return value, value * repeats / (1 - arriving * x / self.k)

    def _series(self) -> Floats:
        """E Γⁿ/n!, in the unit of the mean, from φ - ℓ g φ = (1 - ℓ) g."""
        arriving, n = 1 - self.loss, np.arange(_TAYLOR_TERMS - 1)
        g = np.append(1.0, np.cumprod(arriving * (1 + n / self.k) / (n + 1)))
        divisor = np.append(arriving, -self.loss * g[1:])
        return np.asarray(solve_triangular(toeplitz(divisor), arriving * g, lower=True))


@kernel
def _repeat(lost: Floats, tail: Floats) -> None:
    """From the tail of one wait to that of them all. ``lost`` is the chance that the first has n ticks, and is lost."""
    for n in range(tail.size):
        for first in range(1, n + 1):
            tail[n] += lost[first] * tail[n - first]
        tail[n] /= 1 - lost[0]

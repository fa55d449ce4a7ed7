"""The number M of Poisson(Λ) ticks during a threshold and a transmission.

The threshold contributes a negative binomial count (Poisson for k = ∞), and the transmission a geometric one.
"""

import math
from functools import lru_cache

import numpy as np

from ..runtime.arrays import Array, Floats
from ..runtime.jit import kernel

MOST_STEPS = 2**21


def tick_law(tick_rate: float, thresholds: Floats, k: float, mu: float, steps: int) -> tuple[Floats, Floats]:
    """P(M = n) and P(M > n) for n < steps, one column per threshold, each to relative accuracy. μ may be infinite."""
    mass, tail = np.empty((thresholds.size, steps)), np.empty((thresholds.size, steps))
    _fill(tick_rate * thresholds, 1 / k, tick_rate / mu, mass, tail)
    return mass.T, tail.T


@lru_cache(4096)  # a sweep asks about each of its points at every point
def steps_needed(tick_rate: float, threshold: float, k: float, mu: float, tolerance: float) -> int:
    """An n with P(M > n) ≤ tolerance, by Chernoff's bound: E[z^M] = E[exp(Λ(z - 1) D)]."""
    fraction = np.concatenate((np.geomspace(1e-6, 0.5, 30), 1 - np.geomspace(0.5, 1e-3, 20)))
    s = fraction * min(mu, k / threshold if threshold else math.inf, 30 * tick_rate)
    growth = (s * threshold if k == math.inf else -k * np.log1p(-s * threshold / k)) - np.log1p(-s / mu)
    return int(min(np.min((growth - math.log(tolerance)) / np.log1p(s / tick_rate)), 1e18)) + 2


@kernel
def _fill(means: Array, inverse_k: float, sending: float, mass: Array, tail: Array) -> None:
    steps = mass.shape[1]
    for row in range(means.size):
        mean = means[row]
        odds = mean / (1 + mean * inverse_k)
        # P(count = n) = term × exp(log_scale), so that a start below 1e-308 does no harm.
        log_scale = -mean if inverse_k == 0 else -math.log1p(mean * inverse_k) / inverse_k
        term, scale, total = 1.0, math.exp(log_scale), 0.0
        for n in range(steps):
            mass[row, n] = term * scale
            total += term * scale
            term *= odds * (1 + n * inverse_k) / (n + 1)
            if term > 2.0**100:
                term, log_scale = term / 2.0**100, log_scale + 100 * math.log(2)
                scale = math.exp(log_scale)
        beyond = 1 - total
        if beyond < 1e-3:  # sum the tail itself, and let the whole correct the scale
            beyond, n = 0.0, steps
            while term * scale > 1e-20 * beyond + 1e-300:
                beyond += term * scale
                term *= odds * (1 + n * inverse_k) / (n + 1)
                n += 1
        total += beyond
        for n in range(steps - 1, -1, -1):
            tail[row, n] = beyond
            beyond += mass[row, n]
        waiting = 0.0  # P(threshold over, and transmission not, at tick n + 1)
        for n in range(steps):
            mass[row, n] = (waiting + mass[row, n] / total) / (1 + sending)
            waiting = mass[row, n] * sending
            tail[row, n] = tail[row, n] / total + waiting

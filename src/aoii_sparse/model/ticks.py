"""The number M of Poisson(Λ) ticks during a threshold and a transmission.

The threshold contributes a negative binomial count (Poisson for k = ∞), and the transmission a geometric one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array, Floats, Indices
from ..runtime.jit import kernel

MOST_STEPS = 2**21  # of any uniformization: the laws of more ticks would take too much memory

# Chernoff's bound is tried at these shares of the largest exponent, densely near both ends.
_SHARES = np.concatenate((np.geomspace(1e-6, 0.5, 30), 1 - np.geomspace(0.5, 1e-3, 20)))
_LARGEST_EXPONENT = 30  # over Λ, where no pole limits it: a larger one would save a few steps at most
_COUNTLESS = 1e18  # steps; it fits an integer

_LARGEST_TERM, _LOG_LARGEST_TERM = 2.0**100, 100 * math.log(2)  # a larger term hands this factor to its scale
_CANCELLED = 1e-3  # a smaller tail would lose digits as 1 less the rest
_NEGLIGIBLE, _TINY = 1e-20, 1e-300  # a term of the tail, against their sum and by itself

_PAST_THE_END, _SPARE_TICKS = 4, 200  # by this many times as many ticks, no chance is left within the table


class TickLaw(NamedTuple):
    """Indexed [n, threshold]."""

    mass: Floats  # P(M = n)
    tail: Floats  # P(M > n)


def tick_law(tick_rate: float, thresholds: Floats, k: float, mu: float, steps: int) -> TickLaw:
    """For n < steps, each entry to relative accuracy. μ may be infinite."""
    mass, tail = np.empty((thresholds.size, steps)), np.empty((thresholds.size, steps))
    _fill(tick_rate * thresholds, 1 / k, tick_rate / mu, mass, tail)
    return TickLaw(mass.T, tail.T)


@lru_cache(4096)  # a sweep asks about each of its points at every point
def steps_needed(tick_rate: float, threshold: float, k: float, mu: float, tolerance: float) -> int:
    """An n with P(M > n) ≤ tolerance, by Chernoff's bound: P(M > n) ≤ E[exp(sD)] (1 + s/Λ)^-n."""
    stage_rate = k / threshold if threshold else math.inf
    s = _SHARES * min(mu, stage_rate, _LARGEST_EXPONENT * tick_rate)
    log_threshold = s * threshold if k == math.inf else -k * np.log1p(-s * threshold / k)
    log_transform = log_threshold - np.log1p(-s / mu)
    steps = np.min((log_transform - math.log(tolerance)) / np.log1p(s / tick_rate))
    return int(min(steps, _COUNTLESS)) + 2  # rounded up, and counted from 0


class TickLaws(NamedTuple):
    """Those of several thresholds, one after another. Each ends once its tail is within a tolerance."""

    starts: Indices
    mass: Floats
    tail: Floats


def tick_laws(tick_rate: float, thresholds: Floats, k: float, tolerance: float) -> TickLaws:
    """Of the thresholds alone, without a transmission. Each has its last tail within ``tolerance`` of its first."""
    means = tick_rate * thresholds
    if k == math.inf:  # by Bernstein's inequality
        log = -np.log(tolerance * np.clip(means, _TINY**0.1, 1))
        most = (means + np.sqrt(2 * means * log) + log).astype(np.intp) + 2
    else:
        most = np.array([steps_needed(tick_rate, one, k, math.inf, tolerance**2) for one in thresholds.tolist()])
    starts, (mass, tail) = np.zeros(thresholds.size + 1, np.intp), np.empty((2, most.sum()))
    _fill_in_turn(means, 1 / k, most, tolerance, starts, mass, tail)
    return TickLaws(starts, mass[: starts[-1]], tail[: starts[-1]])


def poisson_mixture(tick_rate: float, alive: Floats, t: Floats) -> Floats:
    """Σ_n P(n ticks by the time t) alive[n]."""
    latest = _PAST_THE_END * (len(alive) + _SPARE_TICKS) / tick_rate
    return tick_law(tick_rate, np.minimum(t, latest), np.inf, np.inf, len(alive)).mass.T @ alive


@kernel
def _fill_in_turn(
    means: Array, inverse_k: float, most: Array, tolerance: float, starts: Array, mass: Array, tail: Array
) -> None:
    for row in range(means.size):
        first, size = starts[row], most[row]
        total = _threshold_ticks(means[row], inverse_k, mass[first : first + size], tail[first : first + size])
        end = first
        while end < first + size and (end < first + 2 or tail[end - 1] > tolerance * tail[first]):
            mass[end] /= total
            tail[end] /= total
            end += 1
        starts[row + 1] = end


@kernel
def _fill(means: Array, inverse_k: float, sending: float, mass: Array, tail: Array) -> None:
    """``means`` and ``sending`` are the mean ticks in each threshold and in a transmission."""
    for row in range(means.size):
        total = _threshold_ticks(means[row], inverse_k, mass[row], tail[row])
        waiting = 0.0  # P(threshold over, and transmission not, at tick n + 1)
        for n in range(mass.shape[1]):
            mass[row, n] = (waiting + mass[row, n] / total) / (1 + sending)
            waiting = mass[row, n] * sending
            tail[row, n] = tail[row, n] / total + waiting


@kernel
def _threshold_ticks(mean: float, inverse_k: float, mass: Array, tail: Array) -> float:
    """The negative binomial law, times the number returned, which is 1 but for rounding."""
    odds = mean / (1 + mean * inverse_k)
    # P(count = n) = term × exp(log_scale), so that a start below 1e-308 does no harm.
    log_scale = -mean if inverse_k == 0 else -math.log1p(mean * inverse_k) / inverse_k
    term, scale, total = 1.0, math.exp(log_scale), 0.0
    for n in range(mass.size):
        mass[n] = term * scale
        total += term * scale
        term *= odds * (1 + n * inverse_k) / (n + 1)
        if term > _LARGEST_TERM:
            term /= _LARGEST_TERM
            log_scale += _LOG_LARGEST_TERM
            scale = math.exp(log_scale)

    beyond = 1 - total
    if beyond < _CANCELLED:  # sum the tail itself, and let the whole correct the scale
        beyond, n = 0.0, mass.size
        while term * scale > _NEGLIGIBLE * beyond + _TINY:
            beyond += term * scale
            term *= odds * (1 + n * inverse_k) / (n + 1)
            n += 1
    total += beyond
    for n in range(mass.size - 1, -1, -1):
        tail[n] = beyond
        beyond += mass[n]
    return total

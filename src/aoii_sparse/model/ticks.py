"""The number M of Poisson(Λ) ticks during a threshold and a transmission.

The threshold contributes a negative binomial count (Poisson for k = ∞), and the transmission a geometric one.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array, Floats, Indices
from ..runtime.errors import AccuracyError
from ..runtime.jit import kernel
from ..runtime.tasks import check_stop
from .chain import Chain
from .laws import Atoms, DelayLaw
from .protocol import Lasts
from .settling import Settling
from .timers import Drawn, Erlang, Schedule, Timer

MOST_STEPS = 2**21  # of any uniformization: the laws of more ticks would take too much memory

# Chernoff's bound is tried at these shares of the largest exponent, densely near both ends.
_SHARES = np.concatenate((np.geomspace(1e-6, 0.5, 30), 1 - np.geomspace(0.5, 1e-3, 20)))
_LARGEST_EXPONENT = 30  # over Λ, where no pole limits it: a larger one would save a few steps at most
_COUNTLESS = 1e18  # steps; it fits an integer

_LARGEST_TERM, _LOG_LARGEST_TERM = 2.0**100, 100 * math.log(2)  # a larger term hands this factor to its scale
_CANCELLED = 1e-3  # a smaller tail would lose digits as 1 less the rest
_NEGLIGIBLE, _TINY = 1e-20, 1e-300  # a term of the tail, against their sum and by itself

_PAST_THE_END, _SPARE_TICKS = 4, 200  # by this many times as many ticks, no chance is left within the table

# The ticks of a timer alone.
_MOST_TICKS = 8 * MOST_STEPS  # a single law of them takes 16 bytes each
_TYPICAL_CUT = 1e-12
_FARTHEST = 1e250  # of a delay's times; a longer one would overflow as a count of ticks
_TICKS_PER_STRETCH = 10  # of a schedule, beyond its mean
_SPARE_STEPS = 4  # a finer rule may have a little more in its tail, and an area needs two steps more than a time
_LEVELS = 10  # of a quadrature, whose last has 60,000 points
_FINEST_ERROR, _NOISE = 1e-13, 1e-10  # of one; below the latter, an error that no longer halves is the law's own
_WORTH_CLOSING = 3000  # ticks; fewer are followed to their end
_MOST_TERMS = 3_000_000  # atoms times ticks that are held at once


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


class TimerTicks(NamedTuple):
    """The ticks during a timer alone, whose modes may have different laws."""

    rate: float  # Λ
    mass: Floats  # indexed [n, law]
    tail: Floats
    laws: Indices  # of each mode
    cut: float  # the chance that a stage outlasts the table
    error: float = 0.0  # relative, from standing for a continuous law

    @property
    def mean(self) -> float:
        """Of those that are taken one by one."""
        return min(float(self.tail.sum(axis=0).max()), len(self.tail))


def expected_ticks(timer: Timer, tick_rate: float, lasts: Lasts = Lasts.WHILE_UNCHANGED) -> float:
    """About how many its table will have; inf if they are too many."""
    if isinstance(timer, Erlang) and not np.isfinite(timer.means).all():
        return math.inf
    tick_rate = tick_rate or 1 / (timer.typical or 1.0)
    if isinstance(timer, Drawn) and lasts is not Lasts.WHILE_UNCHANGED:  # no change cuts the law's tail short
        steps = steps_needed(tick_rate, _far_end(timer.law), math.inf, math.inf, _TYPICAL_CUT)
        return steps if steps <= MOST_STEPS / 2 else math.inf  # the table grows by doubling
    k = timer.k if isinstance(timer, Erlang) else 1 if isinstance(timer, Drawn) else math.inf
    steps = steps_needed(tick_rate, timer.typical, k, math.inf, _TYPICAL_CUT)
    if isinstance(timer, Schedule):
        steps += _TICKS_PER_STRETCH * min(len(timer.limits), np.unique(timer.limits[0]).size)
    return steps if steps <= _MOST_TICKS else math.inf


def _far_end(law: DelayLaw) -> float:
    """The time that it exceeds with about the chance of a typical cut."""
    times, weights = law.atoms(0)
    longest_first = np.argsort(-times)
    return min(float(times[longest_first][np.searchsorted(np.cumsum(weights[longest_first]), _TYPICAL_CUT)]), _FARTHEST)


def timer_ticks(timer: Timer, chain: Chain, estimates: Indices, cut: float) -> TimerTicks:
    """For a stage that lasts on this ``chain``, whose modes have these ``estimates``."""
    tick_rate = float(chain.exit_rates.max()) or 1 / timer.typical
    if isinstance(timer, Drawn):
        return _drawn_ticks(timer.law, chain, tick_rate, cut)
    assert isinstance(timer, Erlang)
    return erlang_ticks(tick_rate, timer.by_pair(estimates.max() + 1)[estimates, 0], timer.k, cut)


def expected_closed_ticks(timer: Timer, settling: Settling) -> float:
    """Of a stage that outlasts every move, whose table may end once the source has settled."""
    ticks = expected_ticks(timer, settling.own_rate, Lasts.ALWAYS)
    return min(ticks, settling.expected_ticks) if ticks > _WORTH_CLOSING and timer.has_mean else ticks


def closed_ticks(timer: Timer, settling: Settling, estimates: Indices, cut: float) -> TimerTicks | None:
    """The table of such a stage, whose last tick stands for all later ones. None if that would save none."""
    ticks, tick_rate = expected_ticks(timer, settling.own_rate, Lasts.ALWAYS), settling.tick_rate
    if not expected_closed_ticks(timer, settling) < ticks:
        return None
    if isinstance(timer, Drawn):
        means, laws = np.array([timer.law.mean]), np.zeros(1, np.intp)
    else:
        assert isinstance(timer, Erlang)
        means, laws = np.unique(timer.by_pair(estimates.max() + 1)[estimates, 0], return_inverse=True)
    longest = 1 + tick_rate * means[-1]  # a spell that is left at the last tick counts so many times
    steps = settling.ticks(min(cut, 1 / longest))
    if ticks == math.inf and steps > _MOST_TICKS:
        raise AccuracyError("the source mixes too slowly for a time of millions of its shortest stays")
    if steps >= ticks:
        return None
    if isinstance(timer, Drawn):
        first = _mixed_ticks(tick_rate, timer.law.atoms(0), int(steps))
        mass, tail, error = _refined_ticks(timer.law, tick_rate, settling.unsettled(int(steps)), first, 1.0)
        mass, tail, error = mass[:, None].copy(), tail[:, None].copy(), error + timer.law.mean_error
    else:
        (mass, tail), error = map(np.ascontiguousarray, tick_law(tick_rate, means, timer.k, math.inf, int(steps))), 0.0
    mass[-1] += tail[-1]
    tail[-1] += np.maximum(tick_rate * means - tail.sum(axis=0), 0)  # Σ P(M > n) is the mean of M
    return TimerTicks(tick_rate, mass, tail, laws, 0.0, error + cut)


def erlang_ticks(tick_rate: float, means: Floats, k: float, cut: float) -> TimerTicks:
    distinct, laws = np.unique(means, return_inverse=True)
    if (steps := steps_needed(tick_rate, float(distinct[-1]), k, math.inf, cut)) > 2 * _MOST_TICKS:
        raise AccuracyError(f"a time of {distinct[-1]:g} would take {steps:,} ticks")
    mass, tail = map(np.ascontiguousarray, tick_law(tick_rate, distinct, k, math.inf, steps))
    return TimerTicks(tick_rate, mass, tail, laws, cut)


def _drawn_ticks(law: DelayLaw, chain: Chain, tick_rate: float, cut: float) -> TimerTicks:
    """As many as leave only the ``cut``, be it through the timer's end or the chain's leak: the law may have no end."""
    staying, lasting = np.ones(chain.size), [1.0]  # Uⁿ 1, and its greatest entry
    steps, atoms = steps_needed(tick_rate, law.typical, math.inf, math.inf, cut), law.atoms(0)
    while True:
        if steps > MOST_STEPS:
            raise AccuracyError(f"the delay {law} has too long a tail to be followed by ticks")
        if not chain.leak.any():
            lasting = [1.0] * steps
        while len(lasting) < steps:
            check_stop()
            staying = staying + (chain.rates @ staying - chain.exit_rates * staying) / tick_rate
            lasting.append(float(staying.max()))
        mass, tail = _mixed_ticks(tick_rate, atoms, steps)
        if (enough := np.flatnonzero(tail * lasting <= cut * tail[0])).size:
            break
        steps *= 2
    steps = int(min(enough[0] + _SPARE_STEPS, steps))
    mass, tail, error = _refined_ticks(law, tick_rate, np.array(lasting[:steps]), (mass[:steps], tail[:steps]))
    left = max(cut, tail[-1] * lasting[steps - 1])
    return TimerTicks(tick_rate, mass[:, None].copy(), tail[:, None].copy(), np.zeros(1, np.intp), left, error)


def _refined_ticks(
    law: DelayLaw, tick_rate: float, weights: Floats, first: Any, whole: float | None = None
) -> tuple[Floats, Floats, float]:
    """From the ``first`` rule's mass and tail, those of a fine one, and their error with these weights.

    That is a share of the weighed mass, or of the ``whole`` that is given.
    """
    (mass, tail), error = first, 0.0
    for level in () if law.is_exact else range(1, _LEVELS):
        coarse, last = mass, error
        mass, tail = _mixed_ticks(tick_rate, law.atoms(level), weights.size)
        error = float(np.abs(mass - coarse) @ weights / (mass @ weights if whole is None else whole))
        if error <= _FINEST_ERROR or 0 < last / 2 < error <= _NOISE:
            break
    return mass, tail, error


def _mixed_ticks(tick_rate: float, atoms: Atoms, steps: int) -> Floats:
    """P(M = n) and P(M > n), in two rows."""
    mixed, at_once = np.zeros((2, steps)), max(_MOST_TERMS // steps, 1)
    for first in range(0, atoms.times.size, at_once):
        check_stop()
        some = slice(first, first + at_once)
        mixed += np.array(_poisson_ticks(tick_rate, atoms.times[some], steps)) @ atoms.weights[some]
    return mixed


def _poisson_ticks(tick_rate: float, t: Floats, steps: int) -> TickLaw:
    latest = _PAST_THE_END * (steps + _SPARE_TICKS) / tick_rate
    return tick_law(tick_rate, np.minimum(t, latest), np.inf, np.inf, steps)


def poisson_mixture(tick_rate: float, alive: Floats, t: Floats) -> Floats:
    """Σ_n P(n ticks by the time t) alive[n]."""
    return _poisson_ticks(tick_rate, t, len(alive)).mass.T @ alive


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

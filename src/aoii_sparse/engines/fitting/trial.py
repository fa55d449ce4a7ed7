"""A test of a fit on the source itself, where its region is not proven to hold the spectrum."""

from collections.abc import Callable

import numpy as np

from ...model.chain import Chain
from ...model.ticks import MOST_STEPS, steps_needed, tick_law
from ...runtime import speeds
from ...runtime.arrays import Floats
from ...runtime.tasks import check_stop
from .transforms import Waits

_MOST_TRIED = 6  # waits, from the longest to the shortest
_TICKS = 1.05  # over Λ, so that the steps are not periodic
_DROPPED_TAIL = 1e-16  # below rounding
_MIXED, _CHECK_EVERY = 4e-16, 16  # once a step changes u by rounding alone, no later one matters
_VECTOR_PASSES = 8  # beside the sparse product, in each step


def trial_error(chain: Chain, waits: Waits, fitted: Callable[[Waits, Floats], Floats]) -> float:
    """The error in E[exp(ΓQ)] u, for a rough u, against uniformization. ``fitted`` gives that for one wait."""
    tick_rate, tried = _TICKS * float(chain.exit_rates.max()), _tried(waits)
    u = np.random.default_rng(0).uniform(-1, 1, chain.size) + chain.exit_rates / tick_rate
    errors = _through_thresholds(chain, tick_rate, tried, u)
    for wait, row in zip(tried, errors, strict=True):
        row -= fitted(wait, u)
    return float(np.abs(errors).max())


def trial_seconds(chain: Chain, waits: Waits) -> float:
    steps = _steps(_TICKS * chain.exit_rates.max(), _tried(waits))
    return steps * (speeds.PRODUCT_ENTRY * (chain.rates.nnz + _VECTOR_PASSES * chain.size) + 2 * speeds.CALL)


def _through_thresholds(chain: Chain, tick_rate: float, tried: list[Waits], u: Floats) -> Floats:
    """E[exp(ΓQ)] u = Σ_n P(n ticks in Γ) Uⁿ u, with a row for each wait."""
    steps = _steps(tick_rate, tried)
    laws = [tick_law(tick_rate, wait.thresholds, _order(wait), np.inf, steps) for wait in tried]
    mass, tail = np.hstack([law.mass for law in laws]), np.hstack([law.tail for law in laws])
    total, power = np.zeros((len(tried), chain.size)), u
    for n in range(steps):
        check_stop()
        total += mass[n, :, None] * power
        change = times_generator(chain, power) / tick_rate
        power = power + change
        if n % _CHECK_EVERY == 0 and np.abs(change).max() <= _MIXED:
            break
    return total + tail[n, :, None] * power


def _tried(waits: Waits) -> list[Waits]:
    """One wait in each, spread by rank."""
    longest_first = np.lexsort((-waits.inverse_k, waits.thresholds))[::-1]
    ranks = np.unique(np.linspace(0, longest_first.size - 1, _MOST_TRIED).astype(int))
    return [waits.some(longest_first[[rank]]) for rank in ranks]


def _order(wait: Waits) -> float:
    """k."""
    return float(1 / wait.inverse_k[0]) if wait.inverse_k[0] else np.inf


def _steps(tick_rate: float, tried: list[Waits]) -> int:
    needed = (steps_needed(tick_rate, wait.thresholds[0], _order(wait), np.inf, _DROPPED_TAIL) for wait in tried)
    return min(max(needed), MOST_STEPS)


def times_generator(chain: Chain, u: Floats) -> Floats:
    return chain.rates @ u - chain.exit_rates * u

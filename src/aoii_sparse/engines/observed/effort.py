"""What a pass over one estimate's spells costs, and so how it is best made."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...linalg.multifrontal import factor_seconds, real_factor_bytes, solve_seconds
from ...linalg.symbolic import Fill
from ...model.chain import Chain
from ...model.kinds import Pushing
from ...model.ticks import MOST_STEPS, steps_needed
from ...runtime import speeds
from ..contract.problem import Problem

_TYPICAL_TOLERANCE = 1e-6  # of a pass: most are rough, and a few are fine
_SWEEP_ENTRY = 2 * speeds.PRODUCT_ENTRY  # its rows are half as long as a product's, and each waits for the last
_MOVES_PER_SWEEP = 3  # that a symmetric sweep follows at once
MOST_TICKS = 8 * MOST_STEPS  # a single law of them takes 16 bytes each
_MOST_STAGES = 100_000  # their rounding adds up
_TICKS_PER_STRETCH = 10  # beyond its mean
_PHASED_FILL, _PHASED_FLOPS = 3, 6  # of the two phases of pull, over those of the source alone
_SWEEP_VECTORS = 3  # that each system keeps


class Prices(Protocol):
    """Of one system, whose slack is about 1/wait, on the source or on its two phases."""

    def set_up(self, phased: bool) -> float: ...

    def solve(self, wait: float, phased: bool) -> float: ...

    def memory(self, phased: bool) -> float: ...


class SweepPrices(NamedTuple):
    chain: Chain

    def set_up(self, phased: bool) -> float:
        return 2 * self._sweep(phased)

    def solve(self, wait: float, phased: bool) -> float:
        """The slowest region decides, which lies between the source's typical speed and its greatest."""
        moves = math.sqrt(self.chain.jump_rate * self.chain.exit_rates.max()) * wait
        return (1 - math.log(_TYPICAL_TOLERANCE) * (1 + moves) / _MOVES_PER_SWEEP) * self._sweep(phased)

    def memory(self, phased: bool) -> float:
        return 8.0 * _SWEEP_VECTORS * self.chain.size * (2 if phased else 1)

    def _sweep(self, phased: bool) -> float:
        return _SWEEP_ENTRY * _entries(self.chain) * (2 if phased else 1) + speeds.CALL


class FactorPrices(NamedTuple):
    fill: Fill

    def set_up(self, phased: bool) -> float:
        return factor_seconds(self.fill, False) * (_PHASED_FLOPS if phased else 1) + speeds.TASK

    def solve(self, wait: float, phased: bool) -> float:
        return solve_seconds(self.fill, False) * (_PHASED_FILL if phased else 1)

    def memory(self, phased: bool) -> float:
        return real_factor_bytes(self.fill) * (_PHASED_FILL if phased else 1)


class Effort(NamedTuple):
    """For one estimate."""

    set_up: float
    one_pass: float
    memory: float


def prefers_stages(chain: Chain, prices: Prices, threshold: float, k: float) -> bool:
    """To uniformization, for an Erlang-k threshold."""
    return _stage_seconds(prices, threshold, k) < _tick_seconds(chain, threshold, k)


def effort(problem: Problem[Any], prices: Prices) -> Effort:
    """Of the estimate with the longest wait. It is infinite if there is no way to follow its spells."""
    chain, kind, mean = problem.chain, problem.kind, 1 / problem.delay.rate
    intervals = kind.intervals(problem.values)
    threshold = float(intervals.max(where=np.isfinite(intervals), initial=0.0))  # a resting estimate has no stages
    if not isinstance(kind, Pushing):
        return Effort(prices.set_up(True), prices.solve(threshold + mean, True), prices.memory(True))
    waiting = (
        min(_stage_seconds(prices, threshold, kind.k), _tick_seconds(chain, threshold, kind.k)) if threshold else 0
    )
    if problem.pairs is not None:
        stretches = min(len(problem.pairs), np.unique(problem.pairs[0]).size)
        waiting += stretches * _TICKS_PER_STRETCH * _tick(chain)
    systems = 2 if threshold and prefers_stages(chain, prices, threshold, kind.k) else 1
    return Effort(systems * prices.set_up(False), waiting + prices.solve(mean, False), systems * prices.memory(False))


def _stage_seconds(prices: Prices, threshold: float, k: float) -> float:
    return k * prices.solve(threshold / k, False) if k <= _MOST_STAGES else math.inf


def _tick_seconds(chain: Chain, threshold: float, k: float) -> float:
    steps = steps_needed(float(chain.exit_rates.max()), threshold, k, math.inf, _TYPICAL_TOLERANCE**2)
    return steps * _tick(chain) + speeds.TASK if steps <= MOST_TICKS else math.inf


def _tick(chain: Chain) -> float:
    return speeds.PRODUCT_ENTRY * _entries(chain)


def _entries(chain: Chain) -> int:
    """A state costs as much as a few transitions."""
    return int(chain.rates.nnz + 3 * chain.size)

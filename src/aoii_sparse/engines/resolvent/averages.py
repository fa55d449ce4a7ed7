"""A trial of a fit on the source itself: the mean of exp(tQ) u over one wait, by uniformization, for rough vectors u.

Its errors are means under p. So they weigh each state as the results do, and no step of U = I + Q/Λ makes them grow.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.graph import Graph
from ...model.chain import Chain
from ...model.periods import Period
from ...model.ticks import MOST_STEPS
from ...runtime import speeds, work
from ...runtime.arrays import Floats
from ...runtime.jit import kernel
from ...runtime.tasks import check_stop

_TICKS = 1.05  # over Λ, so that the steps are not periodic
_DROPPED_TAIL = 1e-16  # below rounding
_MIXED = 4e-16  # once a step changes u by rounding alone, no later one matters
_CHECK_EVERY = 64  # steps; an even number
_FEW_STATES, _MOST_VECTORS = 256, 8  # a smaller chain takes several vectors, since one might miss a mode by luck


class Averages(NamedTuple):
    values: Floats  # a row for each u
    left_out: float  # a bound on their error

    @classmethod
    def of(cls, chain: Chain, wait: Period, vectors: Floats, tolerance: float) -> Self:
        """It ends once no later step matters: none changes u by more than the last did."""
        tick_rate, steps = _ticks(chain, wait)
        ticks, graph = tick_rate * wait.mean, Graph.of(chain.rates)
        shares, staying = wait.tail(tick_rate, steps) / ticks, 1 - chain.exit_rates / tick_rate
        totals, powers, before = np.zeros(vectors.shape), vectors.copy(), np.empty(vectors.shape)
        for first in range(0, steps, _CHECK_EVERY):
            check_stop()
            _add_steps(graph, staying, 1 / tick_rate, shares[first : first + _CHECK_EVERY], powers, before, totals)
            change = _mean_size(chain, powers - before)
            if (left_out := 0.0 if change <= _MIXED else change * ticks) <= tolerance:
                break
        taken = shares[: first + _CHECK_EVERY]
        work.count(sweeps=taken.size * len(vectors))
        rest = 1 - math.fsum(taken)
        return cls(totals + rest * powers, abs(rest) * left_out)

    def error(self, chain: Chain, fitted: Floats) -> float:
        return _mean_size(chain, fitted - self.values) + self.left_out


def rough_vectors(chain: Chain) -> Floats:
    """In rows. Each has the mean 0 under p, as a constant shows nothing of the source."""
    vectors = np.random.default_rng(0).uniform(-1, 1, (_count(chain), chain.size))
    return vectors - np.average(vectors, axis=1, weights=chain.stationary, keepdims=True)


def averaging_seconds(chain: Chain, wait: Period) -> float:
    return _ticks(chain, wait)[1] * _count(chain) * speeds.PRODUCT_ENTRY * (chain.rates.nnz + chain.size)


def _count(chain: Chain) -> int:
    return min(math.ceil(_FEW_STATES / chain.size), _MOST_VECTORS)


def _ticks(chain: Chain, wait: Period) -> tuple[float, int]:
    """Their rate, and how many are followed at the most."""
    tick_rate = _TICKS * float(chain.exit_rates.max())
    steps = min(wait.steps(tick_rate, _DROPPED_TAIL), MOST_STEPS)
    return tick_rate, steps + steps % 2


def _mean_size(chain: Chain, rows: Floats) -> float:
    return float(np.einsum("ri,i", np.abs(rows), chain.stationary).mean())


@kernel(fastmath={"contract"})
def _add_steps(
    graph: Any, staying: Floats, tick: float, shares: Floats, powers: Floats, before: Floats, totals: Floats
) -> None:
    """totals += Σ shares[n] Uⁿ powers, for an even number of steps. ``powers`` moves on, a step ahead of ``before``."""
    starts, targets, rates = graph
    for row in range(len(powers)):
        now, following, total = powers[row], before[row], totals[row]
        for share in shares:
            for i in range(np.uint64(staying.size)):
                moved = 0.0
                for entry in range(starts[i], starts[i + np.uint64(1)]):
                    moved += rates[entry] * now[targets[entry]]
                total[i] += share * now[i]
                following[i] = staying[i] * now[i] + tick * moved
            now, following = following, now

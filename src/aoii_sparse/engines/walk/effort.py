"""How far each walker goes, how many steps a tolerance takes, and what they cost."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ...model.chain import Chain
from ...runtime import resources, speeds
from ...runtime.arrays import Floats
from ..contract.problem import Problem
from .estimate import DEVIATIONS
from .monitors import Monitor
from .paths import SLOT_BYTES, TEAM
from .walkers import Stride

PILOT_TEAMS = 128 // TEAM  # the fewest walkers whose noise can be judged

# The standard deviation of the results after n steps is this over √n:
LEAST_NOISE, USUAL_NOISE, MOST_NOISE = 0.1, 0.5, 10.0
PATIENCE = 3e8  # steps that are worth taking at any tolerance

_SAMPLED_STATES = 256  # for the typical wait
_PULSE_WAITS = 4.0  # of the warm-up, beside those in which the last of the start is delivered
_STALE_SHARE = 0.02  # of rtol
_FEWEST_MEASURED = 8192  # steps, which hide what a walker costs to start
_WARM_UPS = (1, 12)  # the fewest and the most that a walker's measured steps come to
_USUAL_WALKERS = 512
_LONGEST = 2**24  # steps of one walker
_STEP_BYTES, _POOL_BYTES = 4 * TEAM + 150, 32  # for each step of the walker at hand, and for each of its pools
_STATE_BYTES = 70  # at the peak, while the strata are found


class MeanWaits(NamedTuple):
    """Mean times to a delivery, were there no returns."""

    exit_rates: Floats  # at evenly spaced quantiles of the stationary law
    jump_rate: float

    @classmethod
    def of(cls, chain: Chain) -> Self:
        cumulative = np.cumsum(chain.stationary)
        quantiles = (np.arange(_SAMPLED_STATES) + 0.5) / _SAMPLED_STATES * cumulative[-1]
        return cls(chain.exit_rates[np.searchsorted(cumulative, quantiles)], chain.jump_rate)

    def time(self, problem: Problem[Any]) -> float:
        """At the policy's longest interval."""
        values = problem.distinct.values
        longest = values[problem.kind.intervals(values).argmax()]
        with np.errstate(divide="ignore", over="ignore"):
            return float(1 / problem.kind.delivery_rate(longest, problem.delay, self.exit_rates).mean())

    def jumps(self, problem: Problem[Any]) -> float:
        return self.time(problem) * self.jump_rate


def steps_for(noise: float, rtol: float) -> float:
    return (DEVIATIONS * noise / rtol) ** 2


def first_warm_up(wait_jumps: float, rtol: float) -> float:
    """Where returns are few, the mass that has had no delivery falls by e in each wait."""
    return (1 + wait_jumps) * (_PULSE_WAITS + math.log(1 / (_STALE_SHARE * rtol)))


def most_steps(noise: float, rtol: float) -> float:
    return max(steps_for(noise, rtol), PATIENCE)


def stride_for(warm_up: float, rtol: float) -> Stride | None:
    """None if it is too long. It takes few lengths, so that policies that are near each other get the same paths."""
    fewest, most = _WARM_UPS
    if not (1 + fewest) * warm_up <= _LONGEST:
        return None
    warm_up = 2 ** (math.ceil(2 * math.log2(max(warm_up, _FEWEST_MEASURED / most))) / 2)
    measured = np.clip(steps_for(USUAL_NOISE, rtol) / _USUAL_WALKERS, fewest * warm_up, most * warm_up)
    return Stride(round(warm_up), round(max(measured, _FEWEST_MEASURED)))


def terrain_seconds(chain: Chain) -> float:
    return (chain.size + chain.rates.nnz) * speeds.WALK_TABLE_ENTRY


def walking_seconds(steps: float, monitors: Sequence[Monitor]) -> float:
    """With the cores allowed."""
    shared = speeds.WALK_STEP + max((monitor.step_seconds[0] for monitor in monitors), default=0.0)
    return steps * (shared + sum(monitor.step_seconds[1] for monitor in monitors)) / resources.current().workers


def memory(chain: Chain, stride: Stride, monitors: Sequence[Monitor] = ()) -> float:
    pools = max((monitor.effects.shape[1] for monitor in monitors), default=1)
    per_worker = 4 * chain.size + stride.steps * (_STEP_BYTES + pools * _POOL_BYTES)
    tables = SLOT_BYTES * chain.rates.nnz + _STATE_BYTES * chain.size + sum(one.effects.nbytes for one in monitors)
    return float(tables + resources.current().workers * per_worker)

"""Polling over an instant link, along a path. The time of the poll within a visit is integrated out.

A visit is polled at the time y before its end with the density exp(-σy)/E Γ. The period that starts there is credited
at once with what it would gather on average if the source never came back. Each return within the period then adds its
agreement, and takes back the area that it saves. Only those corrections use drawn times.
"""

import math
from typing import Any

import numpy as np

from ...model.kinds import Polling
from ...runtime import speeds, work
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import stop_flag
from ..combining.polled import period_of
from ..contract.problem import Problem
from .monitors import Carried, Monitor, Path, PathTally

_MOST_RETURNS = 100  # to one state in a period, on average; each takes as long as a step
_FADED = 36.0  # exp(-x) is then lost in rounding
_SMALL = 0.01  # below it, the series of the remainders of exp(-x) are right to 1e-10, and their closed forms are not

_EXIT_RATE, _HOLDING, _AREA, _AGREEMENT = range(4)  # of a visit, by its pace; the last two if the source never returns


class PollMonitor(Monitor):
    def __init__(self, problem: Problem[Polling], exit_rates: Floats) -> None:
        self._period = period = period_of(problem)
        (area, _), (agreement, _) = (period.remainder(n, -exit_rates * period.mean) for n in (3, 1))
        columns = exit_rates, 1 / exit_rates, area * period.mean**2, agreement / exit_rates
        self.effects = np.stack(columns, axis=1)[:, None]
        self.step_seconds = speeds.WALK_THRESHOLDS, speeds.WALK_POOL * (1 + _returns(problem))

    @staticmethod
    def takes(problem: Problem[Any]) -> bool:
        return problem.common and problem.chain.size > 1 and _returns(problem) <= _MOST_RETURNS

    def carry(self, path: Path, start: Floats, warm_up: int) -> Carried:
        """It has no start to forget, but the periods that began before the path are missing."""
        period, times, launches = self._period, path.times, np.zeros(path.size)
        lengths = self._lengths(path)
        time, area, agreement = _carry_polls(
            path.visits, self.effects[:, 0], times, lengths, 1 / period.mean, warm_up, launches, stop_flag()
        )
        work.count(steps=path.size)
        missing = np.maximum(lengths - times[warm_up], 0).mean() / period.mean
        return Carried(PathTally(time, area, time / period.wait, agreement, time / period.mean), launches, missing)

    def _lengths(self, path: Path) -> Floats:
        """Of the period that starts in each visit, or one for all."""
        wait, k, loss = self._period
        if not loss:
            return np.array([wait]) if k == math.inf else wait * path.thresholds(k)[: path.size]
        polls = path.polls(loss)
        return wait * (polls if k == math.inf else path.rng.standard_gamma(k * polls) / k)


def _returns(problem: Problem[Polling]) -> float:
    """In a period, were the steps independent."""
    flows = problem.chain.stationary * problem.chain.exit_rates
    return float(np.einsum("i,i", flows, flows) / flows.sum() * period_of(problem).mean)


@kernel(fastmath={"contract"})
def _carry_polls(
    visits: Any,
    effects: Floats,
    times: Floats,
    lengths: Floats,
    rate: float,
    warm_up: int,
    launches: Floats,
    stop: Array,
) -> tuple[float, float, float]:
    """A correction counts in the step of its return.

    With B(t) = ∫ exp(-σy) (t - y)²/2 dy, a spell of the length G that starts when t is left of the period, counted from
    the end of the polled visit, has the area B(t) - B(t - G) - G B'(t - G).
    """
    steps, time, area, agreement = launches.size, 0.0, 0.0, 0.0
    for step in range(steps):
        pace = visits.paces[step]
        exit_rate, holding = effects[pace, _EXIT_RATE], effects[pace, _HOLDING]
        launches[step] += exit_rate * effects[pace, _AGREEMENT]
        if step >= warm_up:
            time += holding
            area += effects[pace, _AREA]
            agreement += effects[pace, _AGREEMENT]

        left_at, back = times[step + 1], np.int64(visits.returns[step])
        end = left_at + lengths[min(step, lengths.size - 1)]
        while back < steps and times[back] < end and not stop[0]:
            gap, rest, left_at = times[back] - left_at, exit_rate * (end - times[back]), times[back + 1]
            if back >= warm_up:
                first, second, third = _remainders(rest)
                following = _remainders(exit_rate * (end - left_at))[2] if left_at < end else 0.0
                agreeing = rate * holding**2 * (rest * first - second)
                area += rate * holding**2 * (holding * (following - third) - gap * second)
                agreement += agreeing
                launches[back] += exit_rate * agreeing
            back = np.int64(visits.returns[back])
    return time, area, agreement


@kernel(fastmath={"contract"}, forceinline=True)
def _remainders(x: float) -> tuple[float, float, float]:
    """exp(-y) integrated from 0 to x once, twice and three times."""
    if x < _SMALL:
        third = x**3 / 6 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6)))
        second = x * x / 2 - third
        return x - second, second, third
    first = 1 - math.exp(-x) if x < _FADED else 1.0
    second = x - first
    return first, second, x * x / 2 - second

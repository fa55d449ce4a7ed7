"""Polling over an instant link, along a path. The time of the poll within a visit is integrated out.

A visit is polled at the time y before its end with the density exp(-σy)/E Γ. The period that starts there is credited
at once with what it would gather on average if the source never came back. Each return within the period then adds its
agreement, and takes back the area that it saves. Only those corrections use drawn times.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...model.kinds import Polling
from ...runtime import speeds, work
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import stop_flag
from ..combining.polled import period_of
from ..contract.problem import Problem
from .draws import erlang
from .monitors import Carried, Monitor, Path, PathTally

_MOST_RETURNS = 100  # to one state in a period, on average; each is followed from every earlier visit
_RETURNS_PER_POOL = 3  # take as long as a step of one pool
_WITH_LOSS = 3  # times the work: a second period for each visit, which is twice as long
_FADED = 36.0  # exp(-x) is then lost in rounding
_SMALL = 0.01  # below it, the series of the remainders of exp(-x) are right to 1e-10, and their closed forms are not

_EXIT_RATE, _HOLDING, _AREA, _AGREEMENT = range(4)  # of a visit, by its pace; the last two if the source never returns


class PollMonitor(Monitor):
    def __init__(self, problem: Problem[Polling], exit_rates: Floats) -> None:
        self._period = period = period_of(problem)
        (area, _), (agreement, _) = (period.remainder(n, -exit_rates * period.mean) for n in (3, 1))
        columns = exit_rates, 1 / exit_rates, area * period.mean**2, agreement / exit_rates
        self.effects = np.stack(columns, axis=1)[:, None]
        pools = (1 + _returns(problem) / _RETURNS_PER_POOL) * (_WITH_LOSS if period.loss else 1)
        self.step_seconds = speeds.WALK_THRESHOLDS, speeds.WALK_POOL * pools

    @staticmethod
    def takes(problem: Problem[Any]) -> bool:
        return problem.common and problem.chain.size > 1 and _returns(problem) <= _MOST_RETURNS

    def carry(self, path: Path, start: Floats, warm_up: int) -> Carried:
        """It has no start to forget, but the periods that began before the path are missing."""
        period, effects, launches = self._period, self.effects[:, 0], np.empty(path.size)
        time, area, agreement = _credit(path.visits.paces, effects, warm_up, launches)
        missing = 0.0
        for chance, lengths in self._lengths(path):
            rate = chance / period.mean
            saved, added = _correct(path.visits, effects, path.times, lengths, rate, warm_up, launches, stop_flag())
            area, agreement = area - saved, agreement + added
            missing += rate * np.maximum(lengths - path.times[warm_up], 0).mean()
        work.count(steps=path.size)
        return Carried(PathTally(time, area, time / period.wait, agreement, time / period.mean), launches, missing)

    def _lengths(self, path: Path) -> Iterator[tuple[float, Floats]]:
        """Of the period that starts in each visit, or one for all: if its first poll arrives, and if that is lost.

        Each case comes with its chance. Were the case drawn too, the rare long periods would hold most of the noise.
        """
        wait, k, loss = self._period
        yield 1 - loss, np.array([wait]) if k == math.inf else wait * path.thresholds(k)[: path.size]
        if loss:
            polls = 2 + np.floor(erlang(path.rng, 1, path.size) / -math.log(loss))
            yield loss, wait * (polls if k == math.inf else path.rng.standard_gamma(k * polls) / k)


def _returns(problem: Problem[Polling]) -> float:
    """In a period, were the steps independent."""
    flows = problem.chain.stationary * problem.chain.exit_rates
    return float(np.einsum("i,i", flows, flows) / flows.sum() * period_of(problem).mean)


@kernel
def _credit(paces: Array, effects: Floats, warm_up: int, launches: Floats) -> tuple[float, float, float]:
    """The time, the area and the agreement, were there no returns."""
    time = area = agreement = 0.0
    for step, pace in enumerate(paces):
        launches[step] = effects[pace, _EXIT_RATE] * effects[pace, _AGREEMENT]
        if step >= warm_up:
            time += effects[pace, _HOLDING]
            area += effects[pace, _AREA]
            agreement += effects[pace, _AGREEMENT]
    return time, area, agreement


@kernel(fastmath={"contract"})
def _correct(
    visits: Any,
    effects: Floats,
    times: Floats,
    lengths: Floats,
    rate: float,
    warm_up: int,
    launches: Floats,
    stop: Array,
) -> tuple[float, float]:
    """The area that the returns after the warm-up save, and the agreement that they add, for periods at this ``rate``.

    With B(t) = ∫ exp(-σy) (t - y)²/2 dy, a spell of the length G that starts when t is left of the period, counted from
    the end of the polled visit, has the area B(t) - B(t - G) - G B'(t - G).
    """
    steps, saved, added = launches.size, 0.0, 0.0
    for step in range(steps):
        exit_rate, holding = effects[visits.paces[step], _EXIT_RATE], effects[visits.paces[step], _HOLDING]
        left_at, back, weight = times[step + 1], np.int64(visits.returns[step]), rate * holding * holding
        end = left_at + lengths[min(step, lengths.size - 1)]
        while back < steps and times[back] < end and not stop[0]:
            gap, rest, left_at = times[back] - left_at, exit_rate * (end - times[back]), times[back + 1]
            if back >= warm_up:
                first, second, third = _remainders(rest)
                following = _remainders(exit_rate * (end - left_at))[2] if left_at < end else 0.0
                agreeing = weight * (rest * first - second)
                saved += weight * (holding * (third - following) + gap * second)
                added += agreeing
                launches[back] += exit_rate * agreeing
            back = np.int64(visits.returns[back])
    return saved, added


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

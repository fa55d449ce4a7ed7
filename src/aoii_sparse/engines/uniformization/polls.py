"""Polling over an instant link, from the first returns to each state.

Let f_m be the chance that the source is first at i again after m ticks, of which the first may stay. Then u_n = (Uⁿ)_ii
and the mean age a_n, in ticks, both solve x_n = Σ_m f_m x_(n-m) + (their part before that return). If a period has M
ticks, it gathers the agreement Σ P(M > n) u_n/Λ and the area Σ P(M > n + 1) a_n/Λ².
"""

import numpy as np

from ...linalg.lanes import LANES, load, spread, store
from ...model.chain import Chain
from ...model.kinds import Polling
from ...runtime import resources, speeds
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import map_tasks, stop_flag
from ..combining.polled import ByPeriods, Gathered, period_of
from ..contract.cycles import EPSILON
from ..contract.problem import Problem
from ..contract.route import Cost
from .effort import ByPanels
from .returns import tabulate_run

_MOST_STEPS = 20_000  # the renewal equations take their square
_LOOSER = 3.0  # than the driver's tolerance, as no balance equation magnifies the error
_OTHER_ROUNDINGS = 4  # beside one for each step
_RESULT_BYTES = 100  # for each state


class PollReturns(ByPeriods, ByPanels[Polling]):
    name = "returns within a period"

    def cost(self, problem: Problem[Polling], tolerance: float, rival: float) -> Cost | None:
        if (steps := period_of(problem).steps(self.tick_rate, _LOOSER * tolerance)) > _MOST_STEPS:
            return None
        seconds, workers = self._seconds(steps, _LOOSER * tolerance, rival), resources.current().workers
        tables = 8.0 * steps * workers * self.runs(seconds)[0].stop
        return Cost(seconds + speeds.SET_UP, self.windows_memory() + tables + _RESULT_BYTES * self.chain.size)

    def gathered(self, problem: Problem[Polling], tolerance: float) -> Gathered:
        period = period_of(problem)
        chain, tick_rate, tolerance = self.chain, self.tick_rate, _LOOSER * tolerance
        steps = period.steps(tick_rate, tolerance)
        tail = period.tail(tick_rate, steps + 2)  # the kernels look ahead
        runs = self.runs(self._seconds(steps, tolerance))
        by_run = map_tasks(_gather_run, (chain, tick_rate, tolerance, tail), runs, "cycles")
        area, agreement, lost = np.hstack(list(by_run)) / np.array([[tick_rate**2], [tick_rate], [1.0]])
        area, agreement = area / period.mean, agreement / period.mean

        # A lost spell was taken never to return, which matters for the rest of a period at most.
        p, longest = chain.stationary, steps / tick_rate
        whole = np.array([longest**2 / 2, longest])
        truncation = whole * (p @ (lost * agreement) + 2 * tail[steps] / period.mean)
        # The spells that go on are those that started, less the returns. So each may err by a rounding of them all.
        sizes = np.array([p @ area, p @ agreement])
        subtracted = np.array([period.mean**2 * (p @ (chain.exit_rates * agreement)), 0.0])
        rounding = EPSILON * ((_OTHER_ROUNDINGS + tick_rate * period.mean) * sizes + _OTHER_ROUNDINGS * subtracted)
        return Gathered(area, agreement, rounding, truncation)

    def _seconds(self, steps: int, tolerance: float, rival: float = np.inf) -> float:
        renewing = self.panels * steps**2 * speeds.STEP_ENTRY / resources.current().workers
        return self.stepping_seconds(steps, self.reach(steps, tolerance, rival).mean) + renewing


def _gather_run(shared: tuple[Chain, float, float, Floats], run: slice) -> Floats:
    """For a run of states: the area and the agreement of a period, in ticks, and the rate of lost spells."""
    chain, tick_rate, tolerance, tail = shared
    returns, lost = tabulate_run((chain, tick_rate, tolerance, tail.reshape(-1, 1)), run)
    sums = np.empty((2, lost.size))
    _renew(chain.exit_rates[run] / tick_rate, returns, 1 / tick_rate, tail, sums, stop_flag())
    return np.vstack((sums, lost))


@kernel(fastmath={"contract"})
def _renew(leaving: Floats, returns: Floats, tick: float, tail: Floats, sums: Floats, stop: Array) -> None:
    """For LANES states at once. ``leaving`` is σ/Λ, and returns[m] is Λ f_(m+2)."""
    steps = returns.shape[0]
    first, agreeing, aged = np.zeros((steps, LANES)), np.ones((steps, LANES)), np.zeros((steps, LANES))
    away, totals = np.zeros((1, LANES)), np.empty((2, LANES))
    for start in range(0, leaving.size, LANES):
        lanes = min(LANES, leaving.size - start)
        for lane in range(lanes):
            away[0, lane], first[1, lane] = leaving[start + lane], 1 - leaving[start + lane]
            for n in range(2, steps):
                first[n, lane] = returns[n - 2, start + lane] * tick
        going, area, agreement = load(away, 0), spread(0.0), spread(tail[0])
        for n in range(1, steps):
            if stop[0]:
                return
            if n > 1:
                going = going - load(first, n)
            u, a = spread(0.0), float(n) * going
            for m in range(1, n + 1):
                u = u + load(first, m) * load(agreeing, n - m)
                a = a + load(first, m) * load(aged, n - m)
            store(agreeing, n, u)
            store(aged, n, a)
            area, agreement = area + tail[n + 1] * a, agreement + tail[n] * u
        store(totals, 0, area)
        store(totals, 1, agreement)
        for lane in range(lanes):
            sums[0, start + lane], sums[1, start + lane] = totals[0, lane], totals[1, lane]

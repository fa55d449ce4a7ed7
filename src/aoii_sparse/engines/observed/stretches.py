"""The part of a spell before its last threshold, by uniformization.

It is a row of *stretches*, each of a fixed or an Erlang length Γ, within which the same states send. With A the
stretch's generator, U = I + A/Λ and M the number of ticks in Γ:

    E exp(ΓA) = Σ P(M = n) Uⁿ        E ∫ exp(tA) dt = Σ P(M > n) Uⁿ/Λ

A factor t within either moves its weights down by one place, and multiplies them by (n + 1)/Λ.
"""

from typing import Any, NamedTuple

import numpy as np

from ...linalg.graph import Graph
from ...model.ticks import TickLaws, tick_laws
from ...runtime import work
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import stop_flag
from ..contract.cycles import EPSILON
from .network import Error, Network

_CUT_MARGIN = 1e-3  # of the tolerance, for each tail that is cut off; a few more ticks cost little
_LEAST_CUT = 1e-100
_STRETCH_ROUNDING = 4  # ticks' worth, for the weights


class _Schedule(NamedTuple):
    begins: Floats  # the age at which each stretch does
    opens: Floats  # the age from which each state sends
    kept: Array
    exit_rates: Floats
    mu: float
    tick_rate: float


class Passed(NamedTuple):
    end: Floats  # where the spells are that outlast the stretches
    occupancy: Floats
    deliveries: Floats


class Stretches:
    """They end at the mean ages ``ends``. State j sends from the age ``opens[j]``."""

    def __init__(self, network: Network, removed: Array, ends: Floats, k: float, opens: Floats, mu: float) -> None:
        self._network, self._k = network, k
        begins = np.append(0.0, ends[:-1])
        self._lengths = ends - begins
        leaving = network.exit_rates + np.where(opens <= begins[-1], mu, 0.0)
        least = EPSILON * min(mu, float(network.exit_rates.max()) or mu)  # where nothing moves; a fast link adds none
        tick_rate = float(leaving.max(where=~removed, initial=least))
        self._schedule = _Schedule(begins, opens, ~removed, network.exit_rates, mu, tick_rate)

    def forward(self, start: Floats, tolerance: float) -> Passed:
        passed = Passed(start * self._schedule.kept, np.zeros(start.size), np.zeros(start.size))
        laws = self._laws(tolerance)
        _forward(Graph.of(self._network.incoming), self._schedule, laws, *passed, stop_flag())
        work.count(sweeps=laws.mass.size)
        return passed

    def backward(self, end: Floats, running: Floats, on_delivery: Floats, tolerance: float) -> Floats:
        """The reward to come from each state, given that at the ``end``."""
        return self._backward(end, running, on_delivery, np.empty(0), tolerance)

    def area(self, end_time: Floats, end_area: Floats, tolerance: float) -> Floats:
        """∫ age dt, given the time and the area that are to come at the end, were the age 0 there."""
        nothing = np.zeros(end_area.size)
        return self._backward(end_area, nothing, nothing, end_time, tolerance)

    def error(self, tolerance: float) -> Error:
        count = self._lengths.size
        ticks = self._schedule.tick_rate * self._lengths.sum() + _STRETCH_ROUNDING * count
        return Error(of_entry=EPSILON * ticks, of_peak=_cut(tolerance, count) * count)

    def _backward(
        self, end: Floats, running: Floats, on_delivery: Floats, end_time: Floats, tolerance: float
    ) -> Floats:
        value, laws = end * self._schedule.kept, self._laws(tolerance)
        _backward(
            Graph.of(self._network.rates), self._schedule, laws, running, on_delivery, end_time, value, stop_flag()
        )
        work.count(sweeps=laws.mass.size)
        return value

    def _laws(self, tolerance: float) -> TickLaws:
        return tick_laws(self._schedule.tick_rate, self._lengths, self._k, _cut(tolerance, self._lengths.size))


def _cut(tolerance: float, count: int) -> float:
    return max(_CUT_MARGIN * tolerance / count, _LEAST_CUT)


@kernel
def _sending_rates(schedule: Any, stretch: int, sending: Array, stay: Array) -> None:
    """μ where a state sends, and the diagonal of U."""
    for j in range(stay.size):
        sending[j] = schedule.mu if schedule.opens[j] <= schedule.begins[stretch] else 0.0
        stay[j] = 1 - (schedule.exit_rates[j] + sending[j]) / schedule.tick_rate


@kernel(fastmath={"contract"})
def _forward(
    incoming: Any, schedule: Any, laws: Any, x: Array, occupancy: Array, deliveries: Array, stop: Array
) -> None:
    (starts, origins, rates), tick = incoming, 1 / schedule.tick_rate
    sending, stay, power, following = np.zeros(x.size), np.zeros(x.size), np.zeros(x.size), np.zeros(x.size)
    for stretch in range(schedule.begins.size):
        _sending_rates(schedule, stretch, sending, stay)
        power[:] = x
        x[:] = 0
        for n in range(laws.starts[stretch], laws.starts[stretch + 1]):
            if stop[0]:
                return
            mass, time = laws.mass[n], laws.tail[n] * tick
            for j in range(np.uint64(x.size)):
                if schedule.kept[j]:
                    inflow = 0.0
                    for entry in range(starts[j], starts[j + np.uint64(1)]):
                        inflow += power[origins[entry]] * rates[entry]
                    x[j] += mass * power[j]
                    occupancy[j] += time * power[j]
                    deliveries[j] += time * power[j] * sending[j]
                    following[j] = stay[j] * power[j] + tick * inflow
            power, following = following, power


@kernel(fastmath={"contract"})
def _backward(
    graph: Any, schedule: Any, laws: Any, running: Array, on_delivery: Array, end_time: Array, value: Array, stop: Array
) -> None:
    """Horner's rule, from the last tick of the last stretch. With an ``end_time``, the age is a running reward too."""
    (starts, targets, rates), tick, size = graph, 1 / schedule.tick_rate, value.size
    sending, stay, total, following = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    last = schedule.begins.size - 1
    for stretch in range(last, -1, -1):
        _sending_rates(schedule, stretch, sending, stay)
        first, end, begin = laws.starts[stretch], laws.starts[stretch + 1], schedule.begins[stretch]
        reward = running + sending * on_delivery
        total[:] = 0
        for n in range(end - 1, first - 1, -1):
            if stop[0]:
                return
            mass, time = laws.mass[n], laws.tail[n] * tick
            aged_time = aged_mass = 0.0
            if end_time.size:
                age = (n - first + 1) * tick  # the mean at the next tick
                aged_time = begin * time + (age * laws.tail[n + 1] * tick if n + 1 < end else 0.0)
                if stretch == last:
                    aged_mass = begin * mass + (age * laws.mass[n + 1] if n + 1 < end else 0.0)
            for i in range(np.uint64(size)):
                if schedule.kept[i]:
                    moved = 0.0
                    for entry in range(starts[i], starts[i + np.uint64(1)]):
                        moved += rates[entry] * total[targets[entry]]
                    gained = mass * value[i] + time * reward[i] + aged_time
                    if aged_mass > 0:
                        gained += aged_mass * end_time[i]
                    following[i] = stay[i] * total[i] + tick * moved + gained
            total, following = following, total
        value[:] = total

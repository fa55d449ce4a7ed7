"""The monitor's law along a path.

Each departure *launches* a mass: the chance that the estimate is the state just left. The mass waits out its
threshold, if it has one, and then joins a *pool*, of which each visit delivers a share. What is left of it when the
path returns to its state is in agreement again. What is in agreement at the end of a visit is the next launch.

Only each mass's own law matters, and not how two are related. So a pool takes the holding times by their means, and
drawn times decide no more than the step in which a threshold passes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...model.kinds import Pulling, Pushing, SpellKind
from ...runtime import speeds, work
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ..contract.problem import Problem
from ..fitting.interpolation import interpolation
from .clocks import Clock
from .draws import erlang
from .paths import Visits

# A mass is halved between two clocks. On one, masses merge faster than a quick link parts them, and the noise grows.
_CLOCKS = 2
# A heavy mass is cut into parts of the usual weight, each with its own threshold. That halves the variance where a few
# states hold much of p, for a tenth more work.
_HEAVY, _MOST_PARTS = 3.0, 200
_SPARE = 0.4  # thresholds for those parts, for each step
_FADED = 36.0  # a hazard that leaves only rounding of a mass
_POOL_MISFIT = 0.1  # of rtol, as the interpolation reckons it; the misfit itself is far smaller

# What a visit does to a unit of mass, by the state's pace and the pool. With stay = 1/(σ + K):
_STAY = 0  # the time that it spends in the pool
_KEPT, _DELIVERED = 1, 2  # σ stay and K stay
_HAZARD = 3  # -log kept
_AGEING = 4  # c stay, the mean length of a visit that it outlasts
_SAMPLES = 5
_HOLDING, _IDLE = 6, 7  # if it is in agreement instead: the time 1/σ, and the samples

# What each step has coming: into agreement; into the pool, and that times its age.
_RETURNED, _JOINING, _JOINING_AGED = range(3)


class PathTally(NamedTuple):
    """Totals over the measured steps."""

    time: float
    area: float
    samples: float
    agreement: float  # a time
    deliveries: float


class Carried(NamedTuple):
    tally: PathTally
    launches: Floats  # at every step
    stale: float  # the mass that has had no delivery when measuring starts


class Path:
    """A walker's visits, and the times that are drawn for them once a monitor asks. Monitors of one kind share them."""

    def __init__(self, visits: Visits, exit_rates: Floats, rng: np.random.Generator) -> None:
        """``exit_rates`` are by pace."""
        self.visits, self.size, self.rng, self._exit_rates = visits, visits.states.size, rng, exit_rates
        self._clocks: tuple[Clock, ...] = ()  # a cached_property would lock out the other threads, in Python 3.11
        self._thresholds: Floats | None = None
        self._times: Floats | None = None
        self._running: tuple[Floats, Floats] | None = None

    @property
    def clocks(self) -> tuple[Clock, ...]:
        if not self._clocks:
            lengths = erlang(self.rng, 1, _CLOCKS * self.size).reshape(_CLOCKS, -1)
            lengths /= self._exit_rates.take(self.visits.paces)
            self._clocks = tuple(map(Clock.of, lengths))
        return self._clocks

    @property
    def times(self) -> Floats:
        """At which each visit starts, and the last one ends. They take less work than a clock."""
        if self._times is None:
            self._times = _times(self.visits.paces, self._exit_rates, erlang(self.rng, 1, self.size))
        return self._times

    def thresholds(self, k: float) -> Floats:
        """Of mean 1, for each clock and departure, and then spare ones if they differ."""
        if self._thresholds is None:
            spare = int(_SPARE * self.size) if k < math.inf else 0
            self._thresholds = erlang(self.rng, k, _CLOCKS * self.size + spare)
        return self._thresholds

    def running(self, effects: Floats) -> Floats:
        """The sums of the latest effects are kept, for the monitors that share them."""
        if self._running is None or self._running[0] is not effects:
            self._running = effects, _running(self.visits.paces, effects)
        return self._running[1]


class Monitor(ABC):
    """A policy and a link, as a walk reads them. It holds no chain, so it travels lightly."""

    misfit = 0.0  # relative, of the results
    effects: Floats  # indexed [pace, pool, what]
    step_seconds: tuple[float, float]  # for what it shares with others of its kind, and for itself

    @abstractmethod
    def __init__(self, problem: Problem[Any], exit_rates: Floats) -> None:
        """``exit_rates`` are by pace."""

    @staticmethod
    def takes(problem: Problem[Any]) -> bool:
        """Of the problems of its kind."""
        return True

    @abstractmethod
    def carry(self, path: Path, start: Floats, warm_up: int) -> Carried:
        """``start`` is the mass that is put in agreement at each of the first steps. It sums to 1."""


class _Pooled(Monitor):
    def carry(self, path: Path, start: Floats, warm_up: int) -> Carried:
        carrier, launches = self._carrier(path), np.empty(path.size)
        first_deliveries = PathTally(*carrier(start, 0, launches[:warm_up], 0.0)).deliveries
        tally = PathTally(*carrier(start, warm_up, launches, 1.0))
        work.count(steps=path.size)
        return Carried(tally, launches, abs(1 - first_deliveries))

    @abstractmethod
    def _carrier(self, path: Path) -> Callable[[Floats, int, Floats, float], tuple[float, ...]]:
        """A kernel that knows what becomes of each launch, whatever its mass.

        It takes the start, the warm-up, the launches to fill, and the share of the delivered mass that is kept.
        """


class PushMonitor(_Pooled):
    """It has one pool, which depends on the link alone."""

    def __init__(self, problem: Problem[Pushing], exit_rates: Floats) -> None:
        self._k, self._thresholds = float(problem.kind.k), by_state(problem)
        self.effects = _effects(problem, np.zeros(1), exit_rates[:, None])
        self.step_seconds = speeds.WALK_CLOCKS + speeds.WALK_THRESHOLDS * (self._k < math.inf), speeds.WALK_PUSH

    def _carrier(self, path: Path) -> Callable[..., tuple[float, ...]]:
        clocks, means = path.clocks, along(self._thresholds, path.visits.states)
        thresholds, spare = np.split(path.thresholds(self._k), [_CLOCKS * path.size])
        draws = thresholds.reshape(_CLOCKS, -1)
        joins = tuple(clock.steps_after(means, own) for clock, own in zip(clocks, draws, strict=True))
        square, running = 1 + 1 / self._k, path.running(self.effects)
        return partial(_carry_push, path.visits, self.effects, square, means, draws, joins, spare, clocks, running)


class PullMonitor(_Pooled):
    """Each of a few request rates has a pool. A mass with another rate is shared among them, by interpolation."""

    def __init__(self, problem: Problem[Pulling], exit_rates: Floats) -> None:
        rates, of_state = problem.distinct
        nodes, weights, misfit = interpolation(problem.chain, problem.delay, rates, _POOL_MISFIT * problem.rtol)
        self.misfit = float(misfit.area.max())
        self._shares = np.ascontiguousarray(weights.T)
        self._of_state = of_state[:1] if problem.common else of_state
        self.effects = _effects(problem, nodes, exit_rates[:, None])
        self.step_seconds = 0.0, speeds.WALK_POOL * nodes.size

    def _carrier(self, path: Path) -> Callable[..., tuple[float, ...]]:
        rates, running = along(self._of_state, path.visits.states), _running(path.visits.paces, self.effects)
        return partial(_carry_pull, path.visits, self.effects, self._shares, rates, running)


def along(by_state: Array, states: Array) -> Array:
    """Each step's entry. One entry serves all states."""
    return np.full(states.size, by_state[0]) if by_state.size == 1 else by_state.take(states)


def by_state(problem: Problem[Any]) -> Floats:
    """Its values, as ``along`` takes them."""
    return problem.distinct.values if problem.common else problem.values


def _effects(problem: Problem[SpellKind], values: Floats, exit_rates: Floats) -> Floats:
    """Of a pool at each of these values of the policy, at each pace."""
    kind, at = problem.kind, (values, problem.delay, exit_rates)
    delivery = kind.ending_rate(*at)
    stay = 1 / (exit_rates + delivery)
    columns = {
        _STAY: stay,
        _KEPT: exit_rates * stay,
        _DELIVERED: delivery * stay,
        _HAZARD: np.log1p(delivery / exit_rates),
        _AGEING: kind.age_factor(*at) * stay,
        _SAMPLES: kind.sampling_rate(*at) * stay,
        _HOLDING: 1 / exit_rates,
        _IDLE: kind.idle_samples(*at) / exit_rates,
    }
    return np.stack([np.broadcast_to(columns[what], stay.shape) for what in sorted(columns)], axis=2)


@kernel
def _times(paces: Array, exit_rates: Floats, draws: Floats) -> Floats:
    times = np.zeros(paces.size + 1)
    for step in range(paces.size):
        times[step + 1] = times[step] + draws[step] / exit_rates[paces[step]]
    return times


@kernel
def _running(paces: Array, effects: Floats) -> Floats:
    """Each pool's hazard and ageing before each step. Their differences tell what is left of a mass, and its age."""
    sums = np.empty((effects.shape[1], paces.size + 1, 2))
    for pool in range(effects.shape[1]):
        hazard = ageing = 0.0
        for step in range(paces.size):
            sums[pool, step, 0], sums[pool, step, 1] = hazard, ageing
            hazard += effects[paces[step], pool, _HAZARD]
            ageing += effects[paces[step], pool, _AGEING]
        sums[pool, paces.size, 0], sums[pool, paces.size, 1] = hazard, ageing
    return sums


@kernel(fastmath={"contract"})
def _carry_push(
    visits: Any,
    effects: Floats,
    square: float,
    means: Floats,
    draws: Floats,
    joins: Any,
    spare: Floats,
    clocks: Any,
    running: Floats,
    start: Floats,
    warm_up: int,
    launches: Floats,
    renewed: float,
) -> tuple[float, float, float, float, float]:
    """A launch is credited at once with the mean time and area of its threshold, θ and ``square`` θ²/2.

    A return takes back what is unspent.
    """
    steps, times, (last_times, guide, scale) = np.uint32(launches.size), (clocks[0][0], clocks[1][0]), clocks[1]
    usual, spares_used = 0.0, 0  # the mean launch, once the warm-up has shown it
    coming = np.zeros((steps + 1, 3))
    for early in range(start.size):
        coming[early, _RETURNED] = start[early]
    pool = aged = time = area = samples = agreement = deliveries = away = 0.0
    unspent = 0.0, 0.0
    for step in range(steps):
        if step == warm_up > 0:
            time = area = samples = agreement = deliveries = 0.0
            usual = launches[start.size : step].mean()
        pace, mean = visits.paces[step], means[step]
        pool += coming[step, _JOINING]
        aged += coming[step, _JOINING_AGED] + pool * effects[pace, 0, _AGEING]
        delivered = pool * effects[pace, 0, _DELIVERED]
        mass = launches[step] = coming[step, _RETURNED] + renewed * delivered
        mean_area = square * mean * mean / 2

        time += pool * effects[pace, 0, _STAY] + mass * mean
        area += aged * effects[pace, 0, _STAY] + mass * mean_area
        samples += pool * effects[pace, 0, _SAMPLES]
        agreement += mass * effects[pace, 0, _HOLDING]
        deliveries += delivered
        pool *= effects[pace, 0, _KEPT]
        aged *= effects[pace, 0, _KEPT]

        back, parts = min(visits.returns[step], steps), _CLOCKS
        spares_used = max(spares_used, int(_SPARE * (step - warm_up)))  # so that monitors on one path keep in step
        if mass > _HEAVY * usual > 0 and spares_used + _MOST_PARTS <= spare.size:
            parts = int(min(mass / usual, _MOST_PARTS))
        part, is_counted = mass / parts, (back >= warm_up) & (back < steps)
        for which in range(parts):  # its threshold passes in the step ``join``, unless the source is ``back`` by then
            if which < _CLOCKS:
                away = times[which][back] - times[which][step + 1]
                threshold, join = mean * draws[which, step], np.uint64(joins[which][step])
            else:
                threshold, spares_used = mean * spare[spares_used], spares_used + 1
                passes = last_times[step + 1] + threshold
                join = np.uint64(guide[np.int64(min(passes * scale, guide.size - 1))])
                while last_times[join + np.uint64(1)] <= passes:
                    join += np.uint64(1)
            unspent = _plus_unspent(unspent, part * is_counted, threshold, away, mean, mean_area)
            if join >= back:
                coming[back, _RETURNED] += part
                continue
            coming[join, _JOINING] += part
            coming[join, _JOINING_AGED] += part * threshold
            hazard = running[0, back, 0] - running[0, join, 0]
            if hazard < _FADED:
                left = part * math.exp(-hazard)
                age = threshold + running[0, back, 1] - running[0, join, 1]
                coming[back, _RETURNED] += left
                coming[back, _JOINING] -= left
                coming[back, _JOINING_AGED] -= left * age
    return time + agreement - unspent[0], area - unspent[1], samples, agreement, deliveries


@kernel(fastmath={"contract"}, forceinline=True)
def _plus_unspent(
    unspent: tuple[float, float], mass: float, threshold: float, away: float, mean: float, mean_area: float
) -> tuple[float, float]:
    """The time and the area of a threshold that a return, after the time ``away``, has cut short.

    Given the return, the threshold's mean and its draw are equally right for the whole. The mean has less noise if
    the return is early, and the draw if it is late.
    """
    if away >= max(mean, threshold):
        return unspent
    spent, is_late = min(away, threshold), away >= mean
    time = mean + is_late * (threshold - mean)
    area = mean_area + is_late * (threshold * threshold / 2 - mean_area)
    return unspent[0] + mass * (time - spent), unspent[1] + mass * (area - spent * spent / 2)


@kernel(fastmath={"contract"})
def _carry_pull(
    visits: Any,
    effects: Floats,
    shares: Floats,
    rates: Array,
    running: Floats,
    start: Floats,
    warm_up: int,
    launches: Floats,
    renewed: float,
) -> tuple[float, float, float, float, float]:
    """``rates`` says which row of ``shares`` each step has."""
    steps, count = np.uint32(launches.size), shares.shape[1]
    pools, aged = np.zeros(count), np.zeros(count)
    leaving = np.zeros((steps, count, 2))  # each pool's mass that returns at a step, and that times its age
    time = area = samples = agreement = deliveries = 0.0
    for step in range(steps):
        if step == warm_up:
            time = area = samples = agreement = deliveries = 0.0
        pace, mass = visits.paces[step], start[step] if step < start.size else 0.0
        for pool in range(count):
            held = pools[pool] - leaving[step, pool, 0]
            age = aged[pool] - leaving[step, pool, 1] + held * effects[pace, pool, _AGEING]
            delivered = held * effects[pace, pool, _DELIVERED]
            mass += leaving[step, pool, 0] + renewed * delivered

            time += held * effects[pace, pool, _STAY]
            area += age * effects[pace, pool, _STAY]
            samples += held * effects[pace, pool, _SAMPLES]
            deliveries += delivered
            pools[pool], aged[pool] = held * effects[pace, pool, _KEPT], age * effects[pace, pool, _KEPT]

        back, launches[step] = visits.returns[step], mass
        agreement += mass * effects[pace, 0, _HOLDING]
        for pool in range(count):
            part = mass * shares[np.uint64(rates[step]), pool]
            pools[pool] += part
            samples += part * effects[pace, pool, _IDLE]
            hazard = running[pool, back, 0] - running[pool, step + 1, 0]
            if back < steps and hazard < _FADED:
                left = leaving[back, pool, 0] = part * math.exp(-hazard)
                leaving[back, pool, 1] = left * (running[pool, back, 1] - running[pool, step + 1, 1])
    return time + agreement, area, samples, agreement, deliveries

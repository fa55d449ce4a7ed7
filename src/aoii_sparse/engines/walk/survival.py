"""The spells that are still going at each age, from a histogram of their drawn lengths.

Under push a spell's length here is the time to its return, since the law of a delivery is known. Under pull it is the
time to the return or to a drawn delivery.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...runtime import speeds
from ...runtime.arrays import Array, Floats
from ...runtime.errors import AccuracyError
from ...runtime.tasks import map_tasks
from ..contract.problem import Problem
from ..contract.survival import Spells, Survival, Survivals
from . import effort
from .clocks import Clock
from .estimate import DEVIATIONS
from .monitors import Monitor, Path, along, by_state
from .paths import TEAM
from .walkers import Stride, Walkers

_MOST_GROUPS = 64  # each has a histogram
_BIN_WIDTH = 0.02  # in the logarithm of the age
_FINEST_AGE = 0.3  # over the fastest rate; below it the bins are even
_HORIZON = 40.0  # waits, which no spell outlasts
_FIRST_TASKS = 32  # whose differences show the noise
_NOISE_SHARE = 0.7  # of the tolerance
_USUAL_NOISE = 3.0  # drawn lengths have more than the means do, and no controls
_MOST_NOISE = 30.0
_GROWTH_MARGIN = 1.1


class _Binning(NamedTuple):
    """What a task needs to fill a histogram."""

    walkers: Walkers
    monitor: Monitor
    groups: Array  # by state, or one for all
    request_rates: Floats  # likewise
    mu: float
    unit: float  # bin n ends at the age unit × (exp((n + 1) width) - 1)
    shape: tuple[int, int]  # the groups, and the bins, of which the last has no end


class _Counted(NamedTuple):
    ended: Floats  # launches, by group and the bin of their length
    time: float


def is_affordable(spells: Spells[Any]) -> bool:
    """With loss, the phases of pull stand for one request rate alone."""
    problem = spells.problem
    if problem.delay.loss and problem.kind.restarts and not problem.common:
        return False
    return bool(spells.groups.max() < _MOST_GROUPS and spells.tolerance >= problem.rtol)


def seconds(spells: Spells[Any], stride: Stride) -> float:
    steps = max(effort.steps_for(_USUAL_NOISE, _NOISE_SHARE * spells.tolerance), _FIRST_TASKS * TEAM * stride.steps)
    return effort.walking_seconds(steps, []) * speeds.WALK_SURVIVAL / speeds.WALK_STEP


def survivals(spells: Spells[Any], walkers: Walkers, monitor: Monitor, wait: float) -> Survivals:
    """The coarse one has half of the walkers and half of the bins."""
    problem, stride = spells.problem, walkers.stride
    unit = _FINEST_AGE / (problem.chain.exit_rates.max() + problem.delay.finishing)
    horizon = _HORIZON * max(wait, stride.warm_up / problem.chain.jump_rate / effort.first_warm_up(0, problem.rtol))
    bins = 2 * math.ceil(math.log1p(horizon / unit) / _BIN_WIDTH / 2)
    edges: Floats = np.linspace(0, bins * _BIN_WIDTH, bins + 1)
    binning = _Binning(
        # A further warm-up's worth of steps shows how the last spells end.
        walkers._replace(stride=stride._replace(measured=stride.measured + stride.warm_up)),
        monitor,
        spells.groups if spells.groups.any() else spells.groups[:1],
        *_request_and_sending_rates(problem),
        unit,
        (int(spells.groups.max()) + 1, edges.size),
    )
    counted = _enough(binning, spells, edges)
    return Survivals(_curve(counted[::2], unit, edges, every=2), _curve(counted, unit, edges, every=1))


def _request_and_sending_rates(problem: Problem[Any]) -> tuple[Floats, float]:
    """Of a link without loss that takes the same time to a delivery."""
    requests = problem.kind.requests(by_state(problem))
    if not (problem.delay.loss and requests.any()):
        return requests, problem.delay.mu
    phases = problem.kind.phase_rates(requests[0], problem.delay)
    return phases[:1], float(phases[1])


def _enough(binning: _Binning, spells: Spells[Any], edges: Floats) -> list[_Counted]:
    """Tasks of equal size, until the noise of the law is within its share of the tolerance."""
    allowed, team_steps = _NOISE_SHARE * spells.tolerance, TEAM * binning.walkers.stride.steps
    teams = math.ceil(effort.steps_for(effort.USUAL_NOISE, allowed) / team_steps / _FIRST_TASKS)
    counted: list[_Counted] = []
    goal = _FIRST_TASKS
    while goal > len(counted):
        tasks = [range(task * teams, (task + 1) * teams) for task in range(len(counted), goal)]
        counted += map_tasks(_count, binning, tasks, "walking")
        growth = (_noise(counted, spells, binning.unit, edges) / allowed) ** 2
        if not growth * len(counted) * teams * team_steps <= effort.most_steps(_MOST_NOISE, allowed):
            raise AccuracyError("rare episodes leave too much noise in the law of AoII; raise rtol, or simulate")
        goal = math.ceil(_GROWTH_MARGIN * growth * len(counted)) if growth > 1 else 0
    return counted


def _count(binning: _Binning, teams: range) -> _Counted:
    stride, (groups, bins) = binning.walkers.stride, binning.shape
    start, launched = stride.start, slice(stride.warm_up, stride.steps - stride.warm_up)
    ended, time = np.zeros(groups * bins), 0.0
    for path in binning.walkers.paths(teams):
        launches = binning.monitor.carry(path, start, stride.warm_up).launches[launched]
        ages = np.log1p(_lengths(binning, path)[launched] / binning.unit) / _BIN_WIDTH
        cells = along(binning.groups, path.visits.states[launched]) * bins + np.minimum(ages, bins - 1).astype(np.intp)
        ended += np.bincount(cells, launches, ended.size)
        time += float((1 / binning.walkers.terrain.exit_rates).take(path.visits.paces[launched]).sum())
    return _Counted(ended.reshape(groups, bins), time)


def _lengths(binning: _Binning, path: Path) -> Floats:
    """Of the spell that each departure starts; infinite if it outlasts the path."""
    times = path.clocks[0].times[: path.size + 1]
    starts = np.append(times[:-1], np.inf)
    ends = starts.take(path.visits.returns)
    if binning.request_rates.any():
        # A request brings a delivery if it is the visit's first, and leaves time for the transmission.
        sending = path.rng.exponential(1 / binning.mu, path.size + 1)
        windows = Clock.of(np.maximum(np.diff(times) - sending[:-1], 0))
        means, draws = 1 / along(binning.request_rates, path.visits.states), path.rng.standard_exponential(path.size)
        steps = windows.steps_after(means, draws)
        into_window = windows.times[1 : path.size + 1] + means * draws - windows.times.take(steps)
        ends = np.minimum(ends, starts.take(steps) + into_window + sending.take(steps))
    return np.asarray(ends - times[1:])


def _going(ended: Floats) -> Floats:
    """At the start of each bin."""
    return np.cumsum(ended[..., ::-1], axis=-1)[..., ::-1]


def _curve(counted: list[_Counted], unit: float, edges: Floats, every: int) -> Survival:
    from scipy.interpolate import PchipInterpolator  # slow to import, and few calls need it

    going = _going(np.sum([one.ended for one in counted], axis=0)) / math.fsum(one.time for one in counted)
    with np.errstate(over="ignore"):
        spline = PchipInterpolator(edges[::every], going[:, ::every].T)
    return partial(_at, spline, unit)


def _at(spline: Any, unit: float, t: Floats) -> Floats:
    ages = np.log1p(t / unit)
    return np.asarray(spline(np.minimum(ages, spline.x[-1])) * (ages <= spline.x[-1])[:, None])


def _noise(counted: list[_Counted], spells: Spells[Any], unit: float, edges: Floats) -> float:
    """A likely bound on it: in the tails of AoII and of its peak, and relatively in its mass and its mean."""
    problem, middles = spells.problem, unit * np.expm1(edges + _BIN_WIDTH / 2)
    widths = np.diff(unit * np.expm1(np.append(edges, edges[-1])))
    waiting = problem.kind.undelivered(middles, problem.distinct.values, problem.delay)
    h = np.array([(_going(one.ended) * np.transpose(waiting)).sum(axis=0) for one in counted])
    time, tails = np.array([one.time for one in counted]), _going(h * widths)
    mass, mean = tails[:, :1], (h * widths * middles).sum(axis=1, keepdims=True)

    def spread(above: Floats, below: Floats) -> Floats:
        """The standard deviation of the ratio of their sums."""
        return (above - np.outer(below, above.sum(axis=0) / below.sum())).std(axis=0) * below.size**0.5 / below.sum()

    relative = [spread(one, time) * time.sum() / one.sum() for one in (mass, mean)]
    return DEVIATIONS * float(np.concatenate([spread(h, h[:, 0]), spread(tails, time), *relative]).max())

"""The best common value: a scan and a root search in one dimension, on exact solutions."""

import math
from itertools import pairwise
from typing import NamedTuple

from scipy.optimize import brentq, minimize_scalar

from ...engines.contract.family import values_at
from ...model.kinds import Pushing
from ...model.solution import Solution
from ...runtime.errors import AccuracyError, ResourceError
from ...runtime.progress import report
from ...solver import Solver
from .goal import Goal

UNIT = 0.3  # of the shortest mean time: results are about linear in a shorter interval, and smooth in the log beyond

_FINEST = 1e-12  # tolerance; below it, rounding decides which of two solutions is better
_AOII_ERROR, _RATE_ERROR = 10, 100  # tolerances, by which each may be off; the rate moves faster along the line
_AMPLE = 0.1  # of the budget: where a policy spends less, try the interval 0 next
_ROOT_WIDTH = 1e-14  # in x, near rounding: the root search ends by the band below the limit instead
_FIRST_NUDGE, _NUDGE_GROWTH = 1e-13, 4  # in x, from a root that is just over the limit
_PROBE = 3  # √tolerance, in x: a step that shows the slope of AoII through the solutions' errors

# The scan
_STEP = math.log(3.0)  # between its intervals
_MOST_POINTS = 60
_FEWEST_POINTS = 3  # with these, a solve that fails only ends it
_TURNED = 1.5  # times the least AoII: it will not come down again
_QUIET = 1e-3  # of the first sampling rate; above it, a flat AoII may yet move
_QUICK = 200  # states; on a larger source, very long intervals are slow to solve
_RAREST_QUICK, _RAREST = 1e-12, 1e-3  # of the first sampling rate, on a quick source and on any other
_STEEP = 0.03  # a fall of AoII in one step that is worth following even further
_TAIL = 2  # times the last fall: what is left if each is at most 2/3 of the one before


class Common(NamedTuple):
    solution: Solution | None  # None if no common policy is within the limit
    lower_bound: float
    binds: bool
    typical: Solution  # at the limit, or nearest to it
    interval: float  # of that one
    endless: bool = False  # a longer interval than the solution's is better still, as far as the scan could go


def best_common(solver: Solver, goal: Goal) -> Common:
    line = _CommonPolicies(solver, goal)
    return line.least_rate() if goal.reverse else line.least_aoii()


class _CommonPolicies:
    """The common policies, by x = log(1 + interval / unit).

    The sampling rate falls as x grows. AoII may fall too, since a short excursion of the source is best ignored.
    """

    def __init__(self, solver: Solver, goal: Goal) -> None:
        self.solver, self.goal = solver, goal
        self.tolerance = max(solver.rtol, _FINEST)
        self.unit = UNIT / max(goal.link_rate, solver.whole.exit_rates.max())
        self._known: dict[float, Solution] = {}

    def least_aoii(self) -> Common:
        edge = self.edge_of_budget()
        points = self.scan(edge)
        x = self.lowest(points)
        best = self.at(x)
        bound = best.aoii * (1 - _AOII_ERROR * self.tolerance)
        endless = x == points[-1] and x > edge
        if endless:  # still falling, towards never sampling, by ever smaller steps
            bound -= _TAIL * (self.at(points[-2]).aoii - best.aoii)
        binds = x == edge and edge > 0
        return Common(best, max(bound, 0.0), binds, self.at(edge), self.interval(edge), endless)

    def least_rate(self) -> Common:
        points = self.scan(0.0)
        freshest = self.lowest(points)
        points = sorted({*points, freshest})
        if self.excess(freshest) > 0:
            return Common(None, math.inf, True, self.at(freshest), self.interval(freshest))
        if self.excess(points[-1]) <= 0:  # the target is met however rarely the sensor samples
            return Common(self.at(points[-1]), 0.0, False, self.at(freshest), self.interval(freshest), endless=True)
        last_within = max((low, high) for low, high in pairwise(points) if self.excess(low) <= 0)
        x = self.crossing(*last_within)
        best = self.at(x)
        bound = best.sampling_rate * (1 - _RATE_ERROR * self.tolerance)
        return Common(best, bound, True, best, self.interval(x))

    def interval(self, x: float) -> float:
        value = values_at(self.goal.kind, self.unit * math.expm1(x), self.unit)
        return float(self.goal.kind.intervals(value))

    def at(self, x: float) -> Solution:
        if x not in self._known:
            report("common policies", len(self._known))
            self._known[x] = self.solver.solve(self.goal.policy(self.interval(x)), self.goal.delay)
        return self._known[x]

    def excess(self, x: float) -> float:
        """Over the limit, as a logarithm; 0 from the limit down to the tolerance below it."""
        load = self.goal.load(self.at(x))
        if 1 - self.tolerance <= load <= 1:
            return 0.0
        return math.log(load) + self.tolerance / 2

    def edge_of_budget(self) -> float:
        """The least x within the budget."""
        guess = 1 / self.goal.limit
        if isinstance(self.goal.kind, Pushing):  # most spells end by themselves, so a far shorter threshold may do
            guess = min(guess, self.goal.delay.typical)
        low = high = math.log1p(guess / self.unit)
        while self.excess(high) > 0:
            low, high = high, high + _STEP
        while self.excess(low) <= 0 and low > 0:
            high = low
            nearly_spent = self.goal.load(self.at(low)) > _AMPLE
            low = low - _STEP if nearly_spent and low > _STEP else 0.0
        return self.crossing(low, high) if self.excess(low) > 0 else 0.0

    def crossing(self, low: float, high: float) -> float:
        """The x between these that is just within the limit."""
        x = float(brentq(self.excess, low, high, xtol=_ROOT_WIDTH))
        nudge = -_FIRST_NUDGE if self.goal.reverse else _FIRST_NUDGE
        while self.excess(x) > 0:  # the solutions' own errors can hide the narrow band below the limit
            x += nudge
            nudge *= _NUDGE_GROWTH
        return x

    def scan(self, x: float) -> list[float]:
        """Upwards, until AoII has clearly turned or settled, or the monitor is all but never updated."""
        first, points = self.at(x), [x]
        while len(points) < _MOST_POINTS and not self.has_turned(points):
            previous, following = self.at(points[-1]), points[-1] + _STEP
            try:
                solution = self.at(following)
            except (AccuracyError, ResourceError):
                if len(points) < _FEWEST_POINTS:
                    raise
                break
            points.append(following)
            if self.has_settled(first, previous, solution):
                break
        return points

    def has_turned(self, points: list[float]) -> bool:
        """Whether AoII is well above its least, and above the target if there is one."""
        ceiling = _TURNED * min(self.at(x).aoii for x in points)
        if self.goal.reverse:
            ceiling = max(ceiling, self.goal.limit)
        return self.at(points[-1]).aoii > ceiling

    def has_settled(self, first: Solution, previous: Solution, last: Solution) -> bool:
        fall = 1 - last.aoii / previous.aoii
        if abs(fall) <= _AOII_ERROR * self.tolerance and last.sampling_rate < _QUIET * first.sampling_rate:
            return True
        rarest = _RAREST_QUICK if self.solver.whole.size <= _QUICK else _RAREST
        return last.sampling_rate < rarest * first.sampling_rate and fall < _STEEP

    def lowest(self, points: list[float]) -> float:
        """The x of least AoII, near the best of the points."""

        def aoii(x: float) -> float:
            return self.at(x).aoii

        best = min(points, key=aoii)
        width = self.tolerance**0.5  # AoII is flat to the tolerance this near a minimum
        if best == points[-1]:
            return best
        if best == points[0] and aoii(best + _PROBE * width) > aoii(best):
            return best
        index = points.index(best)
        neighbours = points[max(index - 1, 0)], points[index + 1]
        found = minimize_scalar(aoii, bounds=neighbours, options={"xatol": width})
        return min(best, float(found.x), key=aoii)

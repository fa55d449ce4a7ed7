"""The best common value: a scan and a root search in one dimension, on exact solutions."""

import math
from abc import ABC, abstractmethod
from itertools import pairwise
from typing import NamedTuple

from scipy.optimize import minimize_scalar

from ...engines.contract.family import values_at
from ...model.solution import Solution
from ...runtime.errors import AccuracyError, ResourceError
from ...runtime.progress import report
from ...solver import Solver
from ..roots import Crossing
from .goal import SMALL, TINY, Goal

_FINEST = 1e-12  # tolerance; below it, rounding decides which of two solutions is better
_AOII_ERROR, _RATE_ERROR = 10, 100  # tolerances, by which each may be off; the rate moves faster along the line
_AMPLE = 0.1  # of the budget: where a policy spends less, try the interval 0 next
_AT_ONCE = 1e-13  # of the unit: a threshold that sends as 0 does, and that ``solve`` still takes
_ROOT_WIDTH = 1e-13  # in x, near rounding: the root search ends by the band below the limit instead
_FIRST_SLOPE = -1.0  # of the log of the sampling rate, were there one sample for each interval
_PROBE = 3  # √tolerance, in x: a step that shows the slope of AoII through the solutions' errors

# The scan
_STEP = math.log(3.0)  # between its intervals
_MOST_POINTS = 60
_FEWEST_POINTS = 3  # with these, a solve that fails only ends it
_TURNED = 1.5  # times the least AoII: it will not come down again
_QUIET = 1e-3  # of the first sampling rate; above it, a flat AoII may yet move
_RAREST_SMALL, _RAREST = 1e-12, 1e-3  # of the first sampling rate, on a small source and on any other
_STEEP = 0.03  # a fall of AoII in one step that is worth following even further
_TAIL = 2  # times the last fall: what is left if each is at most 2/3 of the one before


class Common(NamedTuple):
    solution: Solution | None  # None if no common policy is within the limit
    lower_bound: float
    binds: bool
    typical: Solution  # at the limit, or nearest to it
    interval: float  # of that one
    endless: bool = False  # a longer interval than the solution's is better still, as far as the scan could go


class CommonValues(ABC):
    """The common policies, by x = log(1 + interval / unit)."""

    def __init__(self, solver: Solver, goal: Goal) -> None:
        self.solver, self.goal = solver, goal
        self.tolerance = max(solver.rtol, _FINEST)
        self.unit = goal.unit(solver.whole)
        self._known: dict[float, Solution] = {}

    @abstractmethod
    def best(self) -> Common: ...

    def interval(self, x: float) -> float:
        value = values_at(self.goal.kind, self.unit * math.expm1(x), self.unit)
        return float(self.goal.kind.intervals(value))

    def at(self, x: float) -> Solution:
        if x not in self._known:
            report("common policies", len(self._known))
            self._known[x] = self.goal.solve(self.solver, self.goal.policy(self.interval(x)))
        return self._known[x]

    def aoii(self, x: float) -> float:
        return self.at(x).aoii

    def is_within(self, x: float) -> bool:
        return self.goal.load(self.at(x)) <= 1

    def excess(self, x: float) -> float:
        return self.goal.excess(self.at(x), self.tolerance / 2)

    def crossing(self) -> Crossing:
        return Crossing(self.excess, self.tolerance / 2, _ROOT_WIDTH)

    def edge_of_budget(self) -> float:
        """The least x within the budget."""
        guess = 1 / self.goal.limit
        if not self.goal.kind.samples_in_agreement:  # most spells end by themselves, so a far shorter one may do
            guess = min(max(guess, _AT_ONCE * self.unit), self.goal.link.law.typical)
        x = math.log1p(guess / self.unit)
        if self.goal.load(self.at(x)) <= _AMPLE and self.is_within(0.0):
            return 0.0
        return self.crossing().near(x, _FIRST_SLOPE, _STEP, (0.0, math.inf)).below

    def lowest(self, points: list[float]) -> float:
        """The x of least AoII, near the best of the points."""
        best = min(points, key=self.aoii)
        width = self.tolerance**0.5  # AoII is flat to the tolerance this near a minimum
        if best == points[-1]:
            return best
        if best == points[0] and self.aoii(best + _PROBE * width) > self.aoii(best):
            return best
        index = points.index(best)
        neighbours = points[max(index - 1, 0)], points[index + 1]
        found = minimize_scalar(self.aoii, bounds=neighbours, options={"xatol": width})
        return min(best, float(found.x), key=self.aoii)


class CommonPolicies(CommonValues):
    """Where every spell starts afresh.

    The sampling rate falls as x grows. AoII may fall too, since a short excursion of the source is best ignored.
    """

    def best(self) -> Common:
        return self.least_rate() if self.goal.reverse else self.least_aoii()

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
        if not self.is_within(freshest):
            return Common(None, math.inf, True, self.at(freshest), self.interval(freshest))
        if self.is_within(points[-1]):  # the target is met however rarely the sensor samples
            return Common(self.at(points[-1]), 0.0, False, self.at(freshest), self.interval(freshest), endless=True)
        last_within = max((low, high) for low, high in pairwise(points) if self.is_within(low))
        x = self.crossing().between({x: self.excess(x) for x in last_within}).above
        best = self.at(x)
        bound = best.sampling_rate * (1 - _RATE_ERROR * self.tolerance)
        return Common(best, bound, True, best, self.interval(x))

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
        fall = 1 - last.aoii / max(previous.aoii, TINY)  # push at once over an instant link has none
        if abs(fall) <= _AOII_ERROR * self.tolerance and last.sampling_rate < _QUIET * first.sampling_rate:
            return True
        rarest = _RAREST_SMALL if self.solver.whole.size <= SMALL else _RAREST
        return last.sampling_rate < rarest * first.sampling_rate and fall < _STEEP

"""The best common value, where AoII may have many valleys.

Regular polling can resonate with a cyclic source, and over a stale link more samples can do harm. But an interval θ
holds a Poisson number of the source's ticks, and an Erlang-k timer has a spread of its own. So the results are smooth
over a relative change in θ of √(1/k + 1/Λθ), where Λ is the largest exit rate. The scan takes steps of that length.
"""

import math
from itertools import pairwise

from ....runtime.errors import AccuracyError, ResourceError
from ..common import Common, CommonValues
from ..goal import SMALL, SPENT, TINY

_SHORTEST_SMALL, _SHORTEST, _LONGEST = 0.1, 0.3, math.log(2)  # steps in x; the first is for a small source
_FORGOTTEN = 30  # times AoII and the delay: over a longer interval the source keeps no rhythm
_FAR_STEP = math.log(3)  # from there on
_RISEN = 2.0  # times the least AoII: no resonance is taken to bring it down again
_LEVEL, _STILL = 0.03, 1e-5  # changes of AoII in one far step: it nears its limit, and it has all but reached it
_DEAR_SECONDS, _DEAR_RATIO = 0.5, 10  # a far solve is dear if it takes this long, and this many times the first
_RAREST = 1e-12  # samples in the time of the mean AoII; with fewer, the monitor is all but never updated
_PROMISING = 1.1  # a valley whose best point is further than this above the mark is not refined
_FEWEST_POINTS = 3  # with these, a solve that fails only ends the scan


class Scan(CommonValues):
    def best(self) -> Common:
        start = 0.0 if self.goal.reverse else self.edge_of_budget()
        points = self._scanned(start)
        points = sorted({*points, *self._valleys(points)})
        within = [x for x in points if self.is_within(x)]
        if not within:
            freshest = min(points, key=self.aoii)
            return Common(None, 0.0, True, self.at(freshest), self.interval(freshest))

        x = min(within, key=self._objective)
        for inside, outside in self._straddling(points):
            if self._objective(outside) < self._objective(x):
                x = min(x, self._edge(inside, outside), key=self._objective)
        endless = x == points[-1] and x > start
        binds = self.goal.load(self.at(x)) > SPENT and not endless
        typical = x if self.goal.reverse and not endless else start
        return Common(self.at(x), 0.0, binds, self.at(typical), self.interval(typical), endless)

    def _objective(self, x: float) -> float:
        return self.goal.objective(self.at(x))

    def _scanned(self, start: float) -> list[float]:
        points = [start]
        while not self._is_over(points):
            following = points[-1] + self._step(points[-1])
            try:
                self.at(following)
            except (AccuracyError, ResourceError):
                if len(points) < _FEWEST_POINTS:
                    raise
                break
            points.append(following)
        return points

    def _step(self, x: float) -> float:
        if self._is_far(x):
            return _FAR_STEP
        chain = self.solver.whole
        ticks = float(chain.exit_rates.max()) * self.interval(x)
        spread = math.sqrt(1 / self.goal.k + 1 / max(ticks, TINY))
        return min(max(spread, _SHORTEST_SMALL if chain.size <= SMALL else _SHORTEST), _LONGEST)

    def _is_far(self, x: float) -> bool:
        return self.interval(x) > _FORGOTTEN * (self.aoii(x) + self.goal.link.law.typical + self.unit)

    def _is_over(self, points: list[float]) -> bool:
        """Whether longer intervals have nothing to offer, or too little for their cost."""
        last, mark = points[-1], self._mark(points)
        if self.aoii(last) > _RISEN * mark or self.at(last).sampling_rate * self.aoii(last) < _RAREST:
            return True
        if len(points) == 1 or not self._is_far(points[-2]):
            return False
        change = abs(self.aoii(last) / self.aoii(points[-2]) - 1)
        if change > _LEVEL:
            return False
        is_out_of_reach = self.aoii(last) * (1 - change) > mark  # what is left of a fall as 1/θ is half the last step
        is_dear = self._seconds(last + _FAR_STEP) > max(_DEAR_SECONDS, _DEAR_RATIO * self._seconds(points[0]))
        return is_out_of_reach or is_dear or change < max(_STILL, self.tolerance)

    def _mark(self, points: list[float]) -> float:
        """The AoII that a further policy must get below, to be of any use."""
        if self.goal.reverse:
            return max(self.goal.limit, min(map(self.aoii, points)))
        return min(self.aoii(x) for x in points if self.is_within(x))

    def _seconds(self, x: float) -> float:
        return self.goal.seconds(self.solver, self.goal.policy(self.interval(x)))

    def _valleys(self, points: list[float]) -> list[float]:
        """The floors of those that may reach below the mark. One that already meets a target is of no more use."""
        ceiling, floors = _PROMISING * self._mark(points), []
        for index, x in enumerate(points[:-1]):
            around = points[max(index - 1, 0) : index + 2]
            is_met = self.goal.reverse and self.is_within(x)
            if x == min(around, key=self.aoii) and self.aoii(x) <= ceiling and not is_met:
                floors.append(self.lowest(around))
        return floors

    def _straddling(self, points: list[float]) -> list[tuple[float, float]]:
        """The neighbours on either side of the limit, from the last. The one within it comes first."""
        sides = [pair for pair in pairwise(points) if self.is_within(pair[0]) != self.is_within(pair[1])]
        return [(low, high) if self.is_within(low) else (high, low) for low, high in reversed(sides)]

    def _edge(self, inside: float, outside: float) -> float:
        """Where the limit is just met, between the two."""
        if self.goal.load(self.at(inside)) > 1 - self.tolerance:
            return inside
        falls = math.copysign(1, self.excess(min(inside, outside)))
        crossing = self.crossing()._replace(f=lambda x: falls * self.excess(x))
        sides = crossing.between({x: crossing.f(x) for x in (inside, outside)})
        return next(x for x in (*sides, inside) if self.is_within(x))

"""The grid of intervals on which a search tabulates the cycles: how fine it is, and how far it reaches."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ....engines.contract.family import Family, Scale, Span
from ....engines.fitting.region import SMOOTH_K
from ....model.links import Link, altered
from ....runtime.arrays import Floats
from ....runtime.errors import AccuracyError, ResourceError
from ....solver import Solver
from ....solver.forecast import format_seconds
from ..common import Common
from ..goal import LONGEST_SEARCH, SMALL, TINY, Goal, UnaffordableError

_SCOPE_TOLERANCE = 1e-6  # for the states left out: far below the gap of a search on a source that has any
_EXPECTED_EVALUATIONS = 30  # policies in a search, for the planner's costs
_GROWTH, _SHORT_GROWTH = 30.0, 4.0  # of the grid's end; the latter where long intervals are dear
_EXTENSIONS = 4  # of the grid, at most
_HEADROOM = 2  # typical times that the first grid reaches beyond its growth
_DEAR_SECONDS, _DEAR_RATIO = 10.0, 2.0  # a long grid is dear if it takes this long, and this many times a short one
_FAST = 1e6  # a link this many times faster than the source and the requests differs as little from an instant one
_PLENTY = 0.1  # of the samples that spells could take; with fewer, the tables are made finer in proportion
_MOST_REFINEMENT = 1e-2  # and by this factor at most


class Diligence(NamedTuple):
    """How hard a search tries."""

    tolerance: float  # of the family
    step: float  # of its grid, in log interval
    gap: float  # at which the search ends
    evaluations: int  # or after about this many


_EFFORTS = {  # by the most states: each takes seconds at that size, with tables far finer than its gap
    30: Diligence(tolerance=1e-11, step=0.03, gap=1e-7, evaluations=1500),
    SMALL: Diligence(tolerance=1e-8, step=0.08, gap=1e-5, evaluations=200),
    math.inf: Diligence(tolerance=1e-5, step=0.2, gap=2e-3, evaluations=60),
}


class GrowingGrid:
    """On the states that matter. It first reaches to ``longest``, and each extension multiplies that by ``growth``."""

    def __init__(self, solver: Solver, goal: Goal, common: Common) -> None:
        wait = common.interval + goal.link.law.typical
        self.chain = solver.likely(wait, _SCOPE_TOLERANCE)
        self.effort = next(effort for size, effort in _EFFORTS.items() if self.chain.size <= size)
        link = _tabulated_link(goal, float(self.chain.exit_rates.max()), common.interval)
        self._typical = solver.problem(goal.policy(common.interval), link, self.chain)
        self._planner = solver.planner(self.chain)
        self._tolerance = self.effort.tolerance * _scarcity(common, goal.link)
        self._unit = goal._replace(link=link).unit(self.chain)

        self._typical_time = wait + common.typical.aoii
        self.growth = _SHORT_GROWTH if self._long_is_dear(goal) else _GROWTH
        self.longest = self._first_reach(self.growth)

    def positions(self, intervals: Floats) -> Floats:
        """Of the states that matter, from an interval for every state of the source."""
        return np.log1p(intervals[self.chain.states] / self._unit) / self.effort.step

    def families(self, longest: float) -> Iterator[Family]:
        """On ever longer grids, from one that reaches ``longest``, for as long as they can be afforded.

        A bound holds beyond its grid too, so a grid that is too short shows in the gap.
        """
        try:
            yield self._family(longest)
        except (AccuracyError, ResourceError) as error:
            yield self._shorter_family(longest, error)
            return
        with suppress(AccuracyError, ResourceError):
            for _ in range(_EXTENSIONS):
                longest *= self.growth
                yield self._family(longest)

    def _shorter_family(self, longest: float, failure: Exception) -> Family:
        while (longest := longest / _SHORT_GROWTH) >= _HEADROOM * self._typical_time:
            with suppress(AccuracyError, ResourceError):
                return self._family(longest)
        raise UnaffordableError(str(failure)) from None

    def _family(self, longest: float) -> Family:
        if LONGEST_SEARCH < (seconds := self._seconds(longest)) < math.inf:
            raise ResourceError(f"its search would take about {format_seconds(seconds)}; raise rtol")
        return self._planner.family(self._span(longest))

    def _span(self, longest: float) -> Span:
        scale = Scale.spanning(self._unit, longest, self.effort.step)
        return Span(self._typical, scale, self._tolerance, _EXPECTED_EVALUATIONS)

    def _first_reach(self, growth: float) -> float:
        return (growth + _HEADROOM) * self._typical_time

    def _long_is_dear(self, goal: Goal) -> bool:
        if goal.kind.k > SMOOTH_K:  # a sharp threshold costs by its length
            return True
        long = self._seconds(self._first_reach(_GROWTH))
        return long > _DEAR_SECONDS and long > _DEAR_RATIO * self._seconds(self._first_reach(_SHORT_GROWTH))

    def _seconds(self, longest: float) -> float:
        best = next(iter(self._planner.family_options(self._span(longest))), None)
        return best.seconds if best is not None and best.fits else math.inf


def _tabulated_link(goal: Goal, fastest: float, interval: float) -> Link:
    """Over an instant link the samples of pull grow without bound, which no table follows. A fast one stands in."""
    if goal.link.law.typical or not goal.kind.restarts:
        return goal.link
    return altered(goal.link, delay=None, mu=_FAST * max(fastest, 1 / max(interval, 1 / fastest / _FAST)))


def _scarcity(common: Common, link: Link) -> float:
    """Samples are tabulated to a share of those that a spell could take, and far fewer may be taken."""
    typical = common.typical
    most_samples = (1 - typical.freshness) / max(common.interval + link.law.typical, TINY)
    taken = typical.sampling_rate / max(most_samples, TINY)
    return float(np.clip(taken / _PLENTY, _MOST_REFINEMENT, 1))

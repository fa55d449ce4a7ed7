"""Policies that lie beyond any grid, and where they tell a search to start.

States that share a value cannot all rest, since the result would depend on the start. They can *linger*: wait far
longer than the others.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ....model.estimates import per_estimate
from ....model.solution import Solution
from ....runtime.arrays import Array, Floats
from ....runtime.errors import AccuracyError, ResourceError
from ....solver import Solver
from ..common import Common
from ..exact import best_resting
from ..goal import SMALL, Goal
from .grid import GrowingGrid

_LIKELY = 0.1  # the least probability of a state to rest at, so that at most ten are tried
_RARITY = 1e4  # deliveries this many times rarer than at the grid's end are close to none
_CHEAP_RARITY = 1e5  # where no threshold makes a long interval dear; it often spares a second grid


class Opening(NamedTuple):
    known: Solution  # the best candidate
    positions: Floats  # where the search begins
    longest: float  # the interval that its first grid reaches


def start_of_search(solver: Solver, goal: Goal, common: Common, known: Solution, grid: GrowingGrid) -> Opening:
    """At the ``known`` policy, or close to a resting one if that is promising."""
    if known is common.solution:
        intervals = np.full(solver.source.n_states, common.interval)
    else:
        intervals = np.minimum(goal.kind.intervals(per_estimate(known.policy, solver.source)), grid.longest)

    longest, rival = grid.longest, None
    resting = best_resting(solver, goal, _LIKELY)
    if resting is not None and (goal.reverse or resting.aoii < common.typical.aoii):
        state = np.nanargmax(resting.agreement)
        rarity = _CHEAP_RARITY if goal.kind.is_memoryless(longest) else _RARITY
        far = max(rarity ** (1 / goal.kind.k), grid.growth)  # deliveries fall as interval^-k
        if goal.groups is not None:
            rival = _lingering(solver, goal, goal.groups == goal.groups[state], longest, far)
        elif goal.reverse:
            known = resting
        else:  # the grid must come close to never
            rival = resting
            longest *= far
            intervals[state] = longest
    return Opening(goal.best(known, rival) or known, grid.positions(intervals), longest)


def _lingering(solver: Solver, goal: Goal, in_group: Array, long: float, far: float) -> Solution | None:
    """The best of a few policies in which the group waits ``far`` times longer than the others, or more."""
    if in_group.size > SMALL:
        return None
    best = None
    for own, others in (far, 1 / far), (far, 1), (far**3, far):
        intervals = long * np.where(in_group, own, others)
        with suppress(AccuracyError, ResourceError):
            best = goal.best(best, goal.solve(solver, goal.policy(intervals)))
    return best

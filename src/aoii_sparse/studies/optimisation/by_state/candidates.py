"""Policies that lie beyond any grid, and where they tell a search to start.

A *resting* policy never samples at one state, so that the estimate stays there for good. States that share a value
cannot all rest, since the result would depend on the start. They can *linger*: wait far longer than the others.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ....model.estimates import per_estimate
from ....model.kinds import Pushing
from ....model.solution import Solution
from ....runtime.arrays import Array, Floats, Indices
from ....runtime.errors import AccuracyError, ResourceError
from ....solver import Solver
from ..common import Common
from ..goal import Goal
from .grid import GrowingGrid

_LIKELY = 0.1  # the least probability of a state to rest at, so that at most ten are tried
_PUSH_RARITY, _PULL_RARITY = 1e4, 1e5  # deliveries this many times rarer than at the grid's end are close to none
_SMALL = 200  # states; on a larger source, a lingering policy is slow to solve


class Opening(NamedTuple):
    known: Solution  # the best candidate
    positions: Floats  # where the search begins
    longest: float  # the interval that its first grid reaches


def start_of_search(
    solver: Solver, goal: Goal, groups: Indices | None, common: Common, known: Solution, grid: GrowingGrid
) -> Opening:
    """At the ``known`` policy, or close to a resting one if that is promising."""
    if known is common.solution:
        intervals = np.full(solver.source.n_states, common.interval)
    else:
        intervals = np.minimum(goal.kind.intervals(per_estimate(known.policy, solver.source)), grid.longest)

    longest, rival = grid.longest, None
    resting = _resting(solver, goal)
    if resting is not None and (goal.reverse or resting.aoii < common.typical.aoii):
        state = np.nanargmax(resting.agreement)
        far = max(_close_to_never(goal), grid.growth)
        if groups is not None:
            rival = _lingering(solver, goal, groups == groups[state], longest, far)
        elif goal.reverse:
            known = resting
        else:  # the grid must come close to never
            rival = resting
            longest *= far
            intervals[state] = longest
    return Opening(goal.best(known, rival) or known, grid.positions(intervals), longest)


def _close_to_never(goal: Goal) -> float:
    """The factor on a long interval that all but ends deliveries. Their rate falls as θ^-k, or as λ."""
    if isinstance(goal.kind, Pushing):
        return float(_PUSH_RARITY ** (1 / goal.kind.k))
    return _PULL_RARITY


def _resting(solver: Solver, goal: Goal) -> Solution | None:
    """The resting policy of least AoII within the limit."""
    chain, within = solver.whole, []
    prompt = 0.0 if isinstance(goal.kind, Pushing) else chain.jump_rate  # elsewhere, any value that samples will do
    for state in np.sort(chain.states[chain.stationary >= _LIKELY]):
        values = np.full(solver.source.n_states, prompt)
        values[state] = goal.kind.never
        with suppress(ResourceError):  # the search comes close to it anyway
            solution = solver.solve(goal.kind.policy(values), goal.delay)
            if goal.load(solution) <= 1:
                within.append(solution)
    return min(within, key=lambda solution: solution.aoii, default=None)


def _lingering(solver: Solver, goal: Goal, in_group: Array, long: float, far: float) -> Solution | None:
    """The best of a few policies in which the group waits ``far`` times longer than the others, or more."""
    if in_group.size > _SMALL:
        return None
    best = None
    for own, others in (far, 1 / far), (far, 1), (far**3, far):
        intervals = long * np.where(in_group, own, others)
        with suppress(AccuracyError, ResourceError):
            best = goal.best(best, solver.solve(goal.policy(intervals), goal.delay))
    return best

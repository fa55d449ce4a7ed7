"""From a search's last policy to one that is within the limit at the user's tolerance."""

from collections.abc import Callable

import numpy as np

from ....model.solution import Solution
from ....runtime.arrays import Floats
from ....solver import Solver
from ..goal import Goal

_AT_ONCE = 1e-6  # a log interval below this is the rounding of 0
_NUDGES = 6  # exact solves, to bring a policy within the limit
_FURTHEST = 10.0  # nudge; a policy that needs more is not the one that the search had in mind
_OVERSHOOT = 3  # of each nudge, over the last and over the excess: a result may move slower than the intervals


def verified(solver: Solver, goal: Goal, values_at: Callable[[Floats], Floats], x: Floats) -> Solution | None:
    """The exact solution of the policy with these log intervals, which are moved a little if it is over the limit."""
    direction = -1 if goal.reverse else 1  # shorter intervals lower AoII, and longer ones the sampling rate
    nudge = 0.0
    for _ in range(_NUDGES):
        nudged = np.where(x > _AT_ONCE, np.maximum(x + nudge, 0), 0)
        solution = solver.solve(goal.kind.policy(values_at(nudged)), goal.delay)
        excess = goal.load(solution) - 1
        if excess <= 0:
            return solution
        nudge = _OVERSHOOT * (nudge + direction * excess)
        if abs(nudge) > _FURTHEST:
            break
    return None

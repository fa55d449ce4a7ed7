"""The policies that are solved at the user's tolerance: those that no grid reaches, and a search's last one.

A *resting* policy never samples at one estimate, which then stays for good.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...model.estimates import Estimates
from ...model.solution import Solution
from ...runtime.arrays import Array, Floats
from ...runtime.errors import AccuracyError, ResourceError
from ...solver import Solver
from .goal import Goal

AT_ONCE = 1e-6  # a log interval below this is the rounding of 0
_NUDGES = 6  # exact solves, to bring a policy within the limit
_FURTHEST = 10.0  # nudge; a policy that needs more is not the one that the search had in mind
_OVERSHOOT = 3  # of each nudge, over the last and over the excess: a result may move slower than the intervals


def best_resting(solver: Solver, goal: Goal, likely: float, may_rest: Array | bool = True) -> Solution | None:
    """The one of least AoII within the limit, of those at an estimate whose probability is at least ``likely``."""
    chain, estimates, within = solver.whole, Estimates(solver.source), []
    probabilities = np.bincount(estimates.of_state[chain.states], chain.stationary, estimates.count)
    prompt = goal.kind.requests(chain.jump_rate)  # elsewhere, any value that samples will do: no threshold, say
    for estimate in np.flatnonzero((probabilities >= likely) & may_rest):
        values = np.where(np.arange(estimates.count) == estimate, goal.kind.never, prompt)
        with suppress(AccuracyError, ResourceError):  # the search comes close to it anyway
            solution = goal.solve(solver, goal.policy_with(values))
            if goal.load(solution) <= 1:
                within.append(solution)
    return min(within, key=lambda solution: solution.aoii, default=None)


def log_intervals(goal: Goal, solution: Solution, unit: float) -> Floats:
    """log(1 + interval/unit), in the shape of its policy's values."""
    return np.asarray(np.log1p(goal.kind.intervals(np.asarray(solution.policy.given)) / unit))


def verified(solver: Solver, goal: Goal, values_at: Callable[[Floats], Floats], x: Floats) -> Solution | None:
    """The exact solution of the policy with these log intervals, which are moved a little if it is over the limit."""
    direction = -1 if goal.reverse else 1  # shorter intervals lower AoII, and longer ones the sampling rate
    nudge = 0.0
    for _ in range(_NUDGES):
        nudged = np.where(x > AT_ONCE, np.maximum(x + nudge, 0), 0)
        solution = goal.solve(solver, goal.policy_with(values_at(nudged)))
        excess = goal.load(solution) - 1
        if excess <= 0:
            return solution
        nudge = _OVERSHOOT * (nudge + direction * excess)
        if abs(nudge) > _FURTHEST:
            break
    return None

"""The best policy of a search that was stopped, for about one more solve."""

from contextlib import suppress
from functools import partial

import numpy as np

from ...engines.contract.family import values_at_logs
from ...model.solution import Solution
from ...runtime.errors import AccuracyError, ResourceError
from ...solver import Solver
from .exact import log_intervals, verified
from .goal import Goal
from .record import SearchRecord

_LENGTHENING = 3.0  # of an interval that is over the budget; an attempt may take several samples


def salvaged(solver: Solver, goal: Goal, record: SearchRecord) -> tuple[Solution, float]:
    """A solution within the limit at the solver's tolerance, and a lower bound."""
    best, rough, prospect, bound = record.accurate, record.solution, record.prospect, record.bound
    if prospect is not None and (rough is None or prospect.objective < goal.objective(rough)):
        with suppress(AccuracyError, ResourceError):  # an earlier policy serves
            if (exact := verified(solver, goal, prospect.values_at, prospect.logs)) is not None:
                return goal.best(best, exact) or exact, max(bound - prospect.overstatement(goal, exact), 0.0)
    if rough is not None and rough is not best:
        unit = goal.unit(solver.whole)
        with suppress(AccuracyError, ResourceError):
            values_at = partial(values_at_logs, goal.kind, unit)
            best = goal.best(best, verified(solver, goal, values_at, log_intervals(goal, rough, unit)))
    return best or _first_within(solver, goal), bound


def _first_within(solver: Solver, goal: Goal) -> Solution:
    """Where none is known: a common policy that waits 1/budget, or for a target, one that does not wait."""
    if not goal.reverse:
        interval = 1 / goal.limit
        while (load := goal.load(solution := goal.solve(solver, goal.policy(interval)))) > 1:
            interval *= _LENGTHENING * load
        return solution
    at_once = values_at_logs(goal.kind, goal.unit(solver.whole), np.zeros(()))
    solution = goal.solve(solver, goal.policy_with(at_once))
    if goal.load(solution) > 1:
        raise TimeoutError(
            f"the search was stopped before any policy met target_aoii={goal.limit:g}, and sampling at once gives "
            f"{solution.aoii:.7g}; give it more time, or raise the target"
        )
    return solution

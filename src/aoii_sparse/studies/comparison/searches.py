"""The search for each choice. One that cannot give what its name says raises the reason."""

import math
from typing import Any

from ...engines.contract.family import values_at
from ...model.links import Link, altered
from ...model.policy import Pull, Push
from ...model.source import Source
from ...runtime import deadline
from ...runtime.errors import ResourceError
from ...solver import Solver
from ...solver.forecast import format_seconds
from ..optimisation.entry import checked_goal, checked_groups
from ..optimisation.goal import Goal
from ..optimisation.method import count_values, find_optimum
from ..optimisation.optimum import Optimum
from .choices import BY_STATE, COMMON, POISSON, POLLING

_SCAN_SOLVES = 10  # about as many as the search for a common value takes
_LONGEST_UNASKED = 300.0  # seconds for that search; one row should not hold up the table for longer
_OVERTIME = 10.0  # seconds for which one solve may run on after a time limit


def goals_of(source: Source, link: Link, budget: Any, k: float, per_state: bool) -> dict[str, Goal]:
    """By choice, in the order of the searches.

    Polling is last: it is often the dearest, and if the time is up, its first guess is near its best.
    """
    if budget is None:
        raise ValueError("budget is None; give the most samples per unit of time")
    together = checked_groups(source, per_state=False)
    push = checked_goal(Push.name, k, altered(link, request=None), budget, None)
    goals = {
        POISSON: checked_goal(Pull.name, 1, link, budget, None)._replace(groups=together),
        COMMON: push._replace(groups=together),
        BY_STATE: push,
        POLLING: checked_goal(Pull.name, math.inf, link, budget, None)._replace(groups=together),
    }
    if not per_state:
        del goals[BY_STATE]
    return goals


def best_for(solver: Solver, goal: Goal, common: Optimum | None = None) -> Optimum:
    """``common`` is the result with one value for all, if the goal has several."""
    if not goal.has_formulas and count_values(solver.source, None) > 1:
        _check_time(solver, goal)
    best = find_optimum(solver.source, goal, solver.rtol)
    if best._given_up:
        raise ResourceError(f"several values cannot be afforded at this budget: {best._given_up}")
    if best.stopped_early and common is not None and not best.aoii < common.aoii:
        raise TimeoutError("the search was stopped before it beat the common threshold; give it more time")
    return best


def _check_time(solver: Solver, goal: Goal) -> None:
    """Without the formulas of cycles, a solve can take hours where the other choices take seconds."""
    typical = goal.policy_with(values_at(goal.kind, 1 / goal.limit, goal.unit(solver.whole)))
    seconds, left = goal.seconds(solver, typical), deadline.seconds_left()
    if seconds == math.inf:  # the solve itself says what it lacks
        return
    cheaper = "or observe a variable, or simulate it"
    if left == math.inf and _SCAN_SOLVES * seconds > _LONGEST_UNASKED:
        needed = format_seconds(_SCAN_SOLVES * seconds)
        raise ResourceError(
            f"its search would take about {needed}; allow that with time_limit (--time-limit), {cheaper}"
        )
    if seconds > left + _OVERTIME:
        raise TimeoutError(f"one solve would take about {format_seconds(seconds)}; give it more time, {cheaper}")

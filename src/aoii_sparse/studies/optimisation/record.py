"""What a search has found so far. It is cancelled at its deadline, wherever it is, and this is what remains."""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, NamedTuple

from ...model.solution import Solution
from ...runtime import deadline, progress
from ...runtime.arrays import Floats
from ...runtime.tasks import check_stop

if TYPE_CHECKING:
    from .goal import Goal


class Prospect(NamedTuple):
    """A policy that is within the limit by the tables, and has not been solved."""

    objective: float
    limited: float
    price: float  # of the limited result, in the search that found it
    values_at: Callable[[Floats], Floats]
    logs: Floats  # of its intervals

    def overstatement(self, goal: "Goal", exact: Solution) -> float:
        """By how much the tables overstate its Lagrangian. They may overstate a bound by as much."""
        return max(self.objective - goal.objective(exact) + self.price * (self.limited - goal.limited(exact)), 0)


class SearchRecord:
    """For one goal. The searches on the way may have others, so each entry is judged by this one."""

    def __init__(self, goal: "Goal", rtol: float) -> None:
        self._goal, self._rtol = goal, rtol
        self.solution: Solution | None = None  # the best within the limit, at any tolerance
        self.accurate: Solution | None = None  # the best at the user's
        self.common: Solution | None = None
        self.prospect: Prospect | None = None
        self.bound = 0.0

    def solved(self, solution: Solution) -> None:
        check_stop()
        self.solution = self._goal.best(self.solution, solution)
        if solution.error_estimate <= self._rtol:
            self.accurate = self._goal.best(self.accurate, solution)
        if is_common(solution):
            self.common = self._goal.best(self.common, solution)
        self._go_on()

    def expects(self, goal: "Goal", prospect: Prospect) -> None:
        check_stop()
        is_better = self.prospect is None or prospect.objective < self.prospect.objective
        if is_better and goal.reverse == self._goal.reverse and prospect.limited <= self._goal.limit:
            self.prospect = prospect
        self._go_on()

    def proved(self, goal: "Goal", bound: float) -> None:
        """A bound for a wider limit holds too, but not one for a smaller family."""
        check_stop()  # a kernel that was stopped returns half a result
        own = self._goal
        if (goal.reverse, goal.pairs) == (own.reverse, own.pairs) and goal.limit >= own.limit:
            self.bound = max(self.bound, bound)
        self._go_on()

    def _go_on(self) -> None:
        solved = math.inf if self.solution is None else self._goal.objective(self.solution)
        least = min(solved, math.inf if self.prospect is None else self.prospect.objective)
        if least < math.inf:
            gap = f"gap {percent(max(1 - self.bound / least, 0))}" if self.bound and least else "no bound yet"
            progress.remark(f"best {least:.5g}, {gap}")
        if deadline.time_is_up():
            raise CancelledError


def is_common(solution: Solution) -> bool:
    return isinstance(solution.policy.given, float)


def percent(share: float) -> str:
    """With two digits, and no exponent where it can be avoided."""
    return f"{float(f'{100 * share:.2g}'):g}%"

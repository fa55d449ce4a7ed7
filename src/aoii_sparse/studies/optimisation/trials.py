"""The exact solutions that a local search asks for, and the best of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ...model.solution import Solution
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError, ResourceError
from ...runtime.progress import report
from ...solver import Solver
from ...solver.driver import Attempt
from .goal import Goal


@dataclass(frozen=True, eq=False)
class Trial:
    """An array of *results* has AoII first and the sampling rate second."""

    values: Floats  # by estimate, or by pair
    solution: Solution
    attempt: Attempt

    @property
    def results(self) -> Floats:
        return np.array([self.solution.aoii, self.solution.sampling_rate])


T = TypeVar("T", bound=Trial)


class Trials(ABC, Generic[T]):
    """``best`` is the best of those so far that is within the limit."""

    scales: Floats | float = 1.0  # the root of each variable's weight in the results

    def __init__(self, solver: Solver, goal: Goal) -> None:
        self.solver, self.goal = solver, goal
        self.count, self.has_solved = 0, False
        self.best: T | None = None
        self.price = 0.0  # of a sample, where there is one in place of a limit

    def restart(self, price: float) -> None:
        self.price, self.best = price, None

    def cost(self, solution: Solution) -> float:
        return self.goal.objective(solution) + self.price * solution.sampling_rate

    @abstractmethod
    def slopes(self, trial: T, values_at: Callable[[Floats], Floats], x: Floats) -> Floats:
        """Of the results, indexed [result, variable], at the variables ``x`` of this trial."""

    @abstractmethod
    def _trial(self, values: Floats, solution: Solution, attempt: Attempt) -> T | None:
        """None if it tells nothing about its neighbours."""

    def of(self, values: Floats) -> T | None:
        """None if the policy cannot be solved. A search may well stray to one whose samples are too rare for that."""
        self.count += 1
        report("policies", self.count)
        try:
            solution, attempt = self.solver.examine(self.goal.policy_with(values), self.goal.link)
        except (AccuracyError, ResourceError):
            return None
        self.has_solved = True
        self.goal.noted(solution)
        trial = self._trial(values, solution, attempt)
        if trial is not None and self.goal.load(solution) <= 1 and self.cost(solution) < self.least:
            self.best = trial
        return trial

    @property
    def least(self) -> float:
        return math.inf if self.best is None else self.cost(self.best.solution)

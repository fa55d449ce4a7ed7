"""The slopes of the results, where no tables give them."""

import math
from collections.abc import Callable

import numpy as np

from ....model.solution import Solution
from ....runtime.arrays import Floats
from ....solver import Solver
from ....solver.driver import Attempt
from ..goal import Goal
from ..trials import Trial, Trials


class SolvedTrials(Trials[Trial]):
    """By forward differences."""

    scales: Floats

    def __init__(self, solver: Solver, goal: Goal, scales: Floats) -> None:
        super().__init__(solver, goal)
        self.scales = scales

    def slopes(self, trial: Trial, values_at: Callable[[Floats], Floats], x: Floats) -> Floats:
        steps = math.sqrt(self.solver.rtol) / self.scales  # the solutions' errors then equal that of the curvature
        slopes = np.zeros((2, x.size))
        for at, step in enumerate(steps):
            if (moved := self.of(values_at(x + step * (np.arange(x.size) == at)))) is not None:
                slopes[:, at] = (moved.results - trial.results) / step
        return slopes

    def _trial(self, values: Floats, solution: Solution, attempt: Attempt) -> Trial | None:
        return Trial(values, solution, attempt) if solution.aoii and solution.sampling_rate else None

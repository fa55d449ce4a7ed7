"""The slopes of the results, where no tables give them."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ....engines.contract.answer import Weighed
from ....model.estimates import Estimates
from ....model.solution import Solution
from ....runtime.arrays import Floats, Indices
from ....runtime.errors import AccuracyError, ResourceError
from ....solver import Solver
from ....solver.driver import Attempt
from ..goal import Goal
from ..trials import Trial, Trials

_PASS_MARGIN = 1e-3  # the tolerance of the passes, over that of the solutions
_UNLIKE = 1e-6  # relative: values this far apart have the slopes of equal ones


def unlike(values: Floats) -> Floats:
    """Almost the same values, which no route for a common one takes."""
    return values * np.linspace(1, 1 + _UNLIKE, values.size).reshape(values.shape)


def trials_for(goal: Goal) -> "type[SolvedTrials]":
    splits = goal.kind.samples_in_agreement and not goal.link.may_go_stale
    return SplitTrials if splits else SolvedTrials


class SolvedTrials(Trials[Trial]):
    """By forward differences, with a solve for each variable. ``variables`` has that of each of the policy's values."""

    most_variables, most_restarted = 24, 6  # the latter get many starts, on a small source
    scales: Floats

    def __init__(self, solver: Solver, goal: Goal, variables: Indices, scales: Floats) -> None:
        super().__init__(solver, goal)
        self.variables, self.scales = variables, scales

    @property
    def solves_per_step(self) -> int:
        return self.scales.size + 1

    def slopes(self, trial: Trial, values_at: Callable[[Floats], Floats], x: Floats) -> Floats:
        steps = math.sqrt(self.solver.rtol) / self.scales  # the solutions' errors then equal that of the curvature
        slopes = np.zeros((2, x.size))
        for at, step in enumerate(steps):
            if (moved := self.of(values_at(x + step * (np.arange(x.size) == at)))) is not None:
                slopes[:, at] = (moved.results - trial.results) / step
        return slopes

    def _trial(self, values: Floats, solution: Solution, attempt: Attempt) -> Trial | None:
        return Trial(values, solution, attempt) if solution.aoii and solution.sampling_rate else None


class SplitTrials(SolvedTrials):
    """All the variables move at once, and the answer splits the change by estimate. Its spells must keep theirs."""

    most_variables, most_restarted = 200, 10  # SLSQP's own work grows with the cube
    solves_per_step = 3

    def slopes(self, trial: Trial, values_at: Callable[[Floats], Floats], x: Floats) -> Floats:
        weighed = trial if isinstance(trial.attempt.answer, Weighed) else self.of(unlike(trial.values))
        if weighed is not None and isinstance(answer := weighed.attempt.answer, Weighed):
            step = math.sqrt(self.solver.rtol)
            estimates = Estimates(self.solver.source).of_state[weighed.attempt.problem.chain.states]
            moved = values_at(x + step) * (weighed.values / trial.values)
            with suppress(AccuracyError, ResourceError):
                changes = answer.changes(moved[estimates], _PASS_MARGIN * self.solver.rtol)
                return np.array([np.bincount(self.variables[estimates], one, x.size) for one in changes]) / step
        return super().slopes(trial, values_at, x)

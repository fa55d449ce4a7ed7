"""Exact trials of policies by observed value or by pairs, with what each says about its neighbours."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....engines.contract.answer import Adjoints, Alternative, Weighed
from ....model.solution import Solution
from ....runtime.arrays import Floats, Indices
from ....runtime.errors import AccuracyError, ResourceError
from ....runtime.progress import report
from ....solver import Solver
from ....solver.driver import Attempt
from ..goal import Goal


@dataclass(frozen=True, eq=False)
class Trial:
    """An array of *results* has AoII first and the sampling rate second."""

    values: Floats  # by estimate, or by pair
    solution: Solution
    attempt: Attempt

    @cached_property
    def _numbering(self) -> tuple[Indices, Indices]:
        assert self.attempt.problem.labels is not None
        estimates, labels = np.unique(self.attempt.problem.labels, return_inverse=True)
        return estimates, labels

    @property
    def estimates(self) -> Indices:
        """Those that matter. Below, an *index* is a place among these."""
        return self._numbering[0]

    @property
    def labels(self) -> Indices:
        """The index of each state that matters."""
        return self._numbering[1]

    @property
    def agreement(self) -> Floats:
        return self.attempt.answer.agreement

    @property
    def adjoints(self) -> Adjoints:
        return self._answer.adjoints

    def alternative(self, values: Floats, tolerance: float) -> Alternative:
        """The cycles under other values, by estimate or by pair."""
        return self._answer.alternative(values[np.ix_(*[self.estimates] * values.ndim)], tolerance)

    def advantages(self, cycles: Alternative, rewards: Floats) -> Floats:
        """f_i - y_i - O_i y for each result and state, had it these cycles and their ``rewards`` f.

        To first order the results then change by Σ w_i times these.
        """
        y, potentials = self.adjoints
        gathered = [cycles.gathered(one, gamma - gamma[:, None]) for one, gamma in zip(y, potentials, strict=True)]
        return np.asarray(rewards - y - gathered)

    def by_index(self, by_state: Floats) -> Floats:
        """Σ w_i times each row, over the states of each estimate."""
        return np.array([np.bincount(self.labels, self.agreement * row, self.estimates.size) for row in by_state])

    @property
    def _answer(self) -> Weighed:
        assert isinstance(self.attempt.answer, Weighed)
        return self.attempt.answer


class Trials:
    """``best`` is the best of those so far that is within the limit."""

    def __init__(self, solver: Solver, goal: Goal) -> None:
        self.solver, self.goal = solver, goal
        self.count = 0
        self.best: Trial | None = None

    def of(self, values: Floats) -> Trial | None:
        """None if the policy cannot be solved. A search may well stray to one whose samples are too rare for that."""
        self.count += 1
        report("policies", self.count)
        try:
            solution, attempt = self.solver.examine(self.goal.kind.policy(values), self.goal.link)
        except (AccuracyError, ResourceError):
            return None
        if not isinstance(attempt.answer, Weighed):  # the estimate rests
            return None
        trial = Trial(values, solution, attempt)
        if self.goal.load(solution) <= 1 and self.goal.objective(solution) < self.least:
            self.best = trial
        return trial

    @property
    def least(self) -> float:
        return math.inf if self.best is None else self.goal.objective(self.best.solution)

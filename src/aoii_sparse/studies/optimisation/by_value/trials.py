"""Exact trials of policies by observed value or by pairs, with what each says about its neighbours."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....engines.contract.by_estimate import Adjoints, ByEstimate, EstimateCycles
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
        """With potentials, which are 0 where the route has none."""
        assert isinstance(self.attempt.answer, ByEstimate)
        found = self.attempt.answer.adjoints
        return found if found.potentials is not None else Adjoints(found.y, np.zeros((2, self.estimates.size)))

    def alternative(self, index: int, value: Floats | float) -> EstimateCycles:
        """An estimate's cycles at another value, or at another row of pairs."""
        assert isinstance(self.attempt.answer, ByEstimate)
        return self.attempt.answer.alternative(index, value[self.estimates] if isinstance(value, np.ndarray) else value)

    def advantage(self, index: int, cycles: EstimateCycles, rewards: Floats, tolerance: float) -> tuple[Floats, float]:
        """The first-order change in the results if an estimate had these cycles, and its rate of deliveries then.

        It is Σ w_i (f_i - y_i - O_i y) over its members, whose ``rewards`` are the f.
        """
        w, (y, potentials) = self.agreement[cycles.members], self.adjoints
        assert potentials is not None
        occupancy, deliveries = cycles.left(w, tolerance)
        delivered = np.bincount(self.labels, deliveries, self.estimates.size)
        moved = (potentials - potentials[:, [index]]) @ delivered
        return (rewards - y[:, cycles.members]) @ w - y @ occupancy - moved, float(delivered.sum())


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
            solution, attempt = self.solver.examine(self.goal.kind.policy(values), self.goal.delay)
        except (AccuracyError, ResourceError):
            return None
        if attempt is None:
            return None
        trial = Trial(values, solution, attempt)
        if self.goal.load(solution) <= 1 and self.goal.objective(solution) < self.least:
            self.best = trial
        return trial

    @property
    def least(self) -> float:
        return math.inf if self.best is None else self.goal.objective(self.best.solution)

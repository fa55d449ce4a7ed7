"""Exact trials of policies by observed value or by pairs, with what each says about its neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....engines.contract.answer import Adjoints, Alternative, Weighed
from ....model.solution import Solution
from ....runtime.arrays import Array, Floats, Indices
from ....solver.driver import Attempt
from ..trials import Trial, Trials

_STEP = 1e-4  # of a central difference, in log interval
_PASS_MARGIN = 1e-3  # the tolerance of its passes, over that of the solutions


@dataclass(frozen=True, eq=False)
class WeighedTrial(Trial):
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


class WeighedTrials(Trials[WeighedTrial]):
    def slopes(self, trial: WeighedTrial, values_at: Callable[[Floats], Floats], x: Floats) -> Floats:
        """From the adjoints. Variables that touch different estimates move together."""
        low, high = np.maximum(x - _STEP, 0), x + _STEP
        touched = np.array([_touched(trial, values_at, x, at) for at in range(x.size)])
        turns = (touched.cumsum(axis=0) * touched).max(axis=1)  # after the earlier variables of its estimates
        changes = np.zeros((2, x.size))
        for turn in np.unique(turns):
            for sign, moved in (-1, low), (1, high):
                cycles = trial.alternative(
                    values_at(np.where(turns == turn, moved, x)), _PASS_MARGIN * self.solver.rtol
                )
                by_index = trial.by_index(trial.advantages(cycles, cycles.measures().rewards))
                changes += sign * by_index @ (touched.T & (turns == turn))
        return changes / (high - low)

    def _trial(self, values: Floats, solution: Solution, attempt: Attempt) -> WeighedTrial | None:
        rests = not isinstance(attempt.answer, Weighed)
        return None if rests else WeighedTrial(values, solution, attempt)


def _touched(trial: WeighedTrial, values_at: Callable[[Floats], Floats], x: Floats, at: int) -> Array:
    """Whether each estimate's values depend on that variable."""
    differ = values_at(x + _STEP * (np.arange(x.size) == at)) != values_at(x)
    return np.asarray(differ.reshape(len(differ), -1).any(axis=1)[trial.estimates])

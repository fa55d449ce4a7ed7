"""The last digits of a local optimum in few variables: SLSQP on exact solutions, with slopes from their adjoints."""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ....runtime.arrays import Array, Floats
from ..goal import SPENT
from .trials import Trial, Trials

_STEP = 1e-4  # of a central difference, in log interval
_PASS_MARGIN = 1e-3  # the tolerance of its passes, over that of the solutions
_INSIDE = 2  # tolerances by which it aims inside the limit
_UNSOLVED = 1e3  # the logarithm that stands for the results of a policy that cannot be solved
_MOST_ITERATIONS = 100
_SCREENING_GAP = 1e-4  # at which each of many starts is left
_FINALISTS = 2  # of those, which are worth following to the last digits
_SAME_VALLEY = 0.25  # in log interval


def polish(trials: Trials, values_at: Callable[[Floats], Floats], start: Floats, top: float, gap: float) -> Floats:
    """From ``start``, over log intervals from 0 to ``top``, until a step gains less than ``gap``. Returns the last."""
    goal, rtol = trials.goal, trials.solver.rtol
    order = [1, 0] if goal.reverse else [0, 1]  # the objective and the limited result

    @lru_cache(1)
    def trial_at(x: tuple[float, ...]) -> Trial | None:
        return trials.of(values_at(np.clip(x, 0, top)))

    def logarithms(x: Floats) -> Floats:
        trial = trial_at(tuple(x))
        return np.full(2, _UNSOLVED) if trial is None else np.log(_results(trial))[order]

    @lru_cache(1)
    def slopes(x: tuple[float, ...]) -> Floats:
        if (trial := trial_at(x)) is None:
            return np.zeros((2, len(x)))
        changes = _slopes(trial, values_at, np.clip(x, 0, top), _PASS_MARGIN * rtol)
        return np.ascontiguousarray((changes / _results(trial)[:, None])[order])

    within = {
        "type": "ineq",
        "fun": lambda x: math.log(goal.limit) - _INSIDE * max(rtol, gap) - logarithms(x)[1],
        "jac": lambda x: -slopes(tuple(x))[1],
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
        found = minimize(
            lambda x: logarithms(x)[0],
            np.clip(start, 0, top),
            jac=lambda x: slopes(tuple(x))[0].copy(),
            method="SLSQP",
            bounds=[(0, top)] * start.size,
            constraints=within,
            options={"ftol": gap, "maxiter": _MOST_ITERATIONS},
        )
    return np.asarray(np.clip(found.x, 0, top))


def screened(trials: Trials, values_at: Callable[[Floats], Floats], starts: list[Floats], top: float) -> list[Floats]:
    """Where the best few of the starts lead, roughly."""
    ends = []
    for start in starts:
        logs = polish(trials, values_at, start, top, _SCREENING_GAP)
        trial = trials.of(values_at(logs))
        if trial is not None and trials.goal.load(trial.solution) < 1 / SPENT:
            ends.append((trials.goal.objective(trial.solution), logs))
    valleys: list[Floats] = []
    for _, logs in sorted(ends, key=lambda end: end[0]):
        if all(np.abs(logs - other).max() > _SAME_VALLEY for other in valleys):
            valleys.append(logs)
    return valleys[:_FINALISTS]


def _results(trial: Trial) -> Floats:
    return np.array([trial.solution.aoii, trial.solution.sampling_rate])


def _slopes(trial: Trial, values_at: Callable[[Floats], Floats], x: Floats, tolerance: float) -> Floats:
    """Of the results, indexed [result, variable]. Variables that touch different estimates move together."""
    low, high = np.maximum(x - _STEP, 0), x + _STEP
    touched = np.array([_touched(trial, values_at, x, at) for at in range(x.size)])
    turns = (touched.cumsum(axis=0) * touched).max(axis=1)  # after the earlier variables of its estimates
    changes = np.zeros((2, x.size))
    for turn in np.unique(turns):
        for sign, moved in (-1, low), (1, high):
            cycles = trial.alternative(values_at(np.where(turns == turn, moved, x)), tolerance)
            by_index = trial.by_index(trial.advantages(cycles, cycles.measures().rewards))
            changes += sign * by_index @ (touched.T & (turns == turn))
    return changes / (high - low)


def _touched(trial: Trial, values_at: Callable[[Floats], Floats], x: Floats, at: int) -> Array:
    """Whether each estimate's values depend on that variable."""
    differ = values_at(x + _STEP * (np.arange(x.size) == at)) != values_at(x)
    return np.asarray(differ.reshape(len(differ), -1).any(axis=1)[trial.estimates])

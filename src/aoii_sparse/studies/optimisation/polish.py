"""The last digits of a local optimum in few variables: SLSQP on exact solutions."""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ...runtime.arrays import Floats
from .goal import SPENT
from .trials import T, Trials

_INSIDE = 2  # tolerances by which it aims inside the limit
_UNSOLVED = 1e3  # the logarithm that stands for the results of a policy that cannot be solved
_MOST_ITERATIONS = 100
_SCREENING_GAP = 1e-4  # at which each of many starts is left
_RANDOM_STARTS = 4
_FINALISTS = 2  # of those, which are worth following to the last digits
_SAME_VALLEY = 0.25  # in log interval


def polish(trials: Trials[T], values_at: Callable[[Floats], Floats], start: Floats, top: float, gap: float) -> Floats:
    """From ``start``, over log intervals from 0 to ``top``, until a step gains less than ``gap``. Returns the last.

    SLSQP's x are those times the trials' scales, so that its first guess at the curvature is as good for each.
    """
    goal, rtol, scales = trials.goal, trials.solver.rtol, np.broadcast_to(trials.scales, start.size)
    # From the results to the objective, with any price on samples, and the limited result
    mixing = np.array([[0, 1], [1, 0]] if goal.reverse else [[1, trials.price], [0, 1]])

    def logs_at(x: Floats | tuple[float, ...]) -> Floats:
        return np.asarray(np.clip(x / scales, 0, top))

    @lru_cache(1)
    def trial_at(x: tuple[float, ...]) -> T | None:
        return trials.of(values_at(logs_at(x)))

    def logarithms(x: Floats) -> Floats:
        trial = trial_at(tuple(x))
        return np.full(2, _UNSOLVED) if trial is None else np.log(mixing @ trial.results)

    @lru_cache(1)
    def slopes(x: tuple[float, ...]) -> Floats:
        if (trial := trial_at(x)) is None:
            return np.zeros((2, len(x)))
        changes = trials.slopes(trial, values_at, logs_at(x)) / scales
        return np.ascontiguousarray(mixing @ changes / (mixing @ trial.results)[:, None])

    within = {
        "type": "ineq",
        "fun": lambda x: math.log(goal.limit) - _INSIDE * max(rtol, gap) - logarithms(x)[1],
        "jac": lambda x: -slopes(tuple(x))[1],
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
        found = minimize(
            lambda x: logarithms(x)[0],
            np.clip(start, 0, top) * scales,
            jac=lambda x: slopes(tuple(x))[0].copy(),
            method="SLSQP",
            bounds=[(0, top * scale) for scale in scales],
            constraints=[within] if goal.limit < math.inf else [],
            options={"ftol": gap, "maxiter": _MOST_ITERATIONS},
        )
    return logs_at(found.x)


def screened(
    trials: Trials[T], values_at: Callable[[Floats], Floats], starts: list[Floats], top: float
) -> list[Floats]:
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


def other_starts(common: Floats, typical: float) -> list[Floats]:
    """The valleys differ in which values hold out: each alone, all but each, and some at random."""
    alone = np.eye(common.size)
    holding_out = [*alone, *(1 - alone)] if common.size > 2 else list(alone)
    drawn = np.random.default_rng(0).uniform(0, typical + 1, (_RANDOM_STARTS, common.size))
    return [common, *((typical + 1) * one for one in holding_out), *drawn]

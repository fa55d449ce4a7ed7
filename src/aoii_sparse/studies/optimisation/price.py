"""The price of a sample at an optimum: -d AoII / d rate, along the optima of nearby limits.

There, every interval that is neither 0 nor infinite trades the two results at that same price (the Karush-Kuhn-Tucker
condition). So stretching them all gives it, in any family. The price of a search would not do: where the optima are not
convex in the limit, it is the slope of their hull.
"""

import math
import warnings

import numpy as np

from ...engines.contract.family import values_at_logs
from ...model.solution import Solution
from ...runtime.errors import AccuracyError, ResourceError
from ...solver import Solver
from .exact import AT_ONCE, log_intervals
from .goal import SMALL, Goal

_HELD = 0.9  # of the limit: a policy that takes less lies before a jump, and a little more buys it nothing
_SHORTEST, _LONGEST = 1e-3, 0.1  # steps in log interval: clear of rounding, and within the reach of a parabola


def price_at(solver: Solver, goal: Goal, best: Solution) -> float:
    """By a difference, for a policy that the limit holds back. NaN, with a warning, if that fails."""
    unit = goal.unit(solver.whole)
    logs = log_intervals(goal, best, unit)
    is_free = (logs > AT_ONCE) & (logs < math.inf)
    if goal.load(best) < _HELD or not is_free.any():
        return 0.0
    # Those near 0 may be held there, so they move in proportion.
    direction = np.where(is_free, np.minimum(logs / min(logs[is_free].max(), 1), 1), 0)
    # One side serves where solves are dear and fine. With two, ∛rtol balances their errors and the curvature's.
    is_one_sided = solver.whole.size > SMALL and solver.rtol <= _SHORTEST**2
    step = _SHORTEST if is_one_sided else np.clip(solver.rtol ** (1 / 3), _SHORTEST, _LONGEST)

    def moved(by: float) -> Solution:
        values = values_at_logs(goal.kind, unit, np.maximum(logs + by * direction, 0))
        return solver.solve(goal.policy_with(values), goal.link)

    try:
        eager, sparing = best if is_one_sided else moved(-step), moved(step)
        if eager.sampling_rate == sparing.sampling_rate:
            raise AccuracyError("the sampling rate does not move with the policy")
    except (AccuracyError, ResourceError) as error:
        warnings.warn(f"the price of a sample is not known: {error}", stacklevel=1)
        return math.nan
    return max((sparing.aoii - eager.aoii) / (eager.sampling_rate - sparing.sampling_rate), 0.0)

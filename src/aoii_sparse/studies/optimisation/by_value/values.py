"""The best policy with a threshold or rate for each observed value.

The state behind a value is hidden, so policy iteration is only a local search here. It runs from the common policy,
and on a small source from many more starts. The bound is that of a value for each state.
"""

import numpy as np

from ....engines.contract.family import Scale, values_at_logs
from ....model.estimates import Estimates
from ....model.solution import Solution
from ....runtime.arrays import Floats
from ....solver import Solver
from ..common import Common
from ..exact import best_resting, verified
from ..goal import SMALL, SPENT, Finding, Goal
from ..iteration.search import PolicyIteration
from ..polish import other_starts, polish, screened
from .tables import ValueEvaluator
from .weighed import WeighedTrials

_SMALL_RTOL, _LARGE_RTOL = 1e-9, 1e-6  # of the search's solves
_TABLE_GAP = 1e-3  # at which the search on the tables ends
_STEP = 0.25  # of the grid, in log interval
_REACH, _SMALL_REACH = 8.0, 30.0  # typical times, to the grid's end
_FAR = 12.0  # in log interval: how far beyond the grid SLSQP may go on a small source, towards never sampling
_NEVER = 24.0  # and at most this over k, since deliveries fall as θ^-k
_MOST_POLISHED, _MOST_RESTARTED = 60, 10  # values
_LIKELY = 0.05  # the least probability of a value to rest at


def value_evaluator(solver: Solver, goal: Goal, typical_time: float) -> ValueEvaluator:
    is_small = solver.whole.size <= SMALL
    trials = WeighedTrials(Solver(solver.source, rtol=_SMALL_RTOL if is_small else max(solver.rtol, _LARGE_RTOL)), goal)
    reach = _SMALL_REACH if is_small else _REACH
    return ValueEvaluator(trials, Scale.spanning(goal.unit(solver.whole), reach * typical_time, _STEP))


def best_by_value(solver: Solver, goal: Goal, common: Common, known: Solution) -> Finding:
    """From a ``known`` policy within the limit."""
    chain = solver.whole
    groups = np.arange(Estimates(solver.source).count) if goal.groups is None else goal.groups
    is_small = chain.size <= SMALL
    typical_time = common.interval + goal.link.law.typical + common.typical.aoii
    evaluator = value_evaluator(solver, goal, typical_time)
    trials, scale, unit = evaluator.trials, evaluator.scale, evaluator.scale.unit

    def values_at(logs: Floats) -> Floats:
        return values_at_logs(goal.kind, unit, logs[groups])

    def best_logs() -> Floats:
        assert trials.best is not None
        logs = np.empty(groups.max() + 1)
        logs[groups] = np.log1p(goal.kind.intervals(trials.best.values) / unit)
        return logs

    # Candidates
    is_alone = np.bincount(groups)[groups] == 1
    known = goal.best(known, best_resting(solver, goal, _LIKELY, is_alone)) or known
    if goal.reverse and known.sampling_rate == 0:  # nothing takes fewer samples
        return Finding(known, 0.0, binds=False)

    # Search
    middle, top = np.log1p(common.interval / unit), _STEP * (scale.size - 1)
    start = np.full(groups.max() + 1, min(middle, top))
    PolicyIteration(evaluator, goal.limit * (1 - trials.solver.rtol), _TABLE_GAP, most=0).tied(groups, start / _STEP)
    starts = [start if trials.best is None else best_logs()]
    if not is_small and start.size <= _MOST_POLISHED and trials.best is not None:
        goal.prove(evaluator.bound(trials.best))  # for a search that is stopped in the long steps below
    if is_small:
        top += min(_FAR, _NEVER / goal.kind.k)
    if is_small and start.size <= _MOST_RESTARTED:
        starts += screened(trials, values_at, other_starts(start, np.log1p(typical_time / unit)), top)
    for one in starts if start.size <= _MOST_POLISHED else ():
        polish(trials, values_at, one, top, trials.solver.rtol)
    if trials.best is None:
        return Finding(known, 0.0, binds=goal.load(known) > SPENT)

    # Verification
    best = goal.best(known, verified(solver, goal, values_at, best_logs())) or known

    # Bound
    return Finding(best, evaluator.bound(trials.best), binds=goal.load(best) > SPENT)

"""A local optimum in several values, by SLSQP on exact solutions.

Of very many values, only those that matter most get a *variable* of their own, and the rest share some.
"""

import math

import numpy as np

from ....engines.contract.family import values_at_logs
from ....model.estimates import Estimates, per_estimate
from ....model.solution import Solution
from ....runtime.arrays import Floats, Indices
from ....solver import Solver
from ....solver.forecast import format_seconds
from ..common import Common
from ..exact import best_resting, verified
from ..goal import LONGEST_SEARCH, SMALL, SPENT, TINY, Finding, Goal, UnaffordableError
from ..polish import other_starts, polish, screened
from .slopes import SolvedTrials, trials_for, unlike

_FEW_STATES = 30  # up to here the last digits cost little, but for pairs
_FINE_RTOL, _ROUGH_RTOL = 1e-9, 1e-7  # of the search's solves; a slope has half their digits
_FINE_GAP, _ROUGH_GAP = 1e-8, 1e-5  # a step that gains less is the last
_SHARED = 0.25  # of the variables, where there are more values
_EXPECTED_STEPS = 20  # for the forecast
_REACH = 100.0  # typical times, to the longest interval; a resting policy stands for what lies beyond
_SHORT = 1e-4  # of a typical wait: the unit over an instant link
_LIKELY = 0.05  # the least probability of an estimate to rest at
_LEAST_WEIGHT = 1e-5  # of a variable, where all sum to 1


def best_by_descent(solver: Solver, goal: Goal, common: Common, known: Solution) -> Finding:
    """With a value for each estimate or group, from a ``known`` policy within the limit."""
    shown, agreement = _shares(solver, common.typical)
    groups = np.arange(shown.size) if goal.groups is None else goal.groups

    # Candidates
    is_alone = np.bincount(groups)[groups] == 1
    resting = best_resting(solver, goal, _LIKELY, is_alone)
    if goal.reverse and resting is not None:  # nothing takes fewer samples
        return Finding(resting, 0.0, binds=False)

    # Search
    weights = _sums(groups, shown)
    variables = _variables(goal, weights, likeness=_sums(groups, agreement) / np.maximum(weights, TINY))
    starts = [known] if known is common.typical else [known, common.typical]  # the first may lie where all is flat
    if resting is not None and resting.aoii < common.typical.aoii and solver.whole.size <= SMALL:
        starts.append(resting)  # its long interval is dear
    values = [per_estimate(start.policy, solver.source) for start in starts]
    found = _descend(solver, goal, values, variables[groups], shown, common.interval + common.typical.aoii)

    best = goal.best(known, resting, found) or known
    return Finding(best, 0.0, binds=goal.load(best) > SPENT)


def pairs_by_descent(solver: Solver, goal: Goal, by_estimate: Solution, common_interval: float) -> Finding:
    """From the best policy by estimate, which need not be within the limit."""
    if goal.load(by_estimate) <= 1 and not goal.objective(by_estimate):  # nothing does better
        return Finding(by_estimate, 0.0, binds=False)
    shown, _ = _shares(solver, by_estimate)
    weights = np.outer(shown, shown)
    np.fill_diagonal(weights, 0)
    rows = per_estimate(by_estimate.policy, solver.source)
    variables = _variables(goal, weights.ravel(), likeness=rows.repeat(rows.size)).reshape(weights.shape)
    spare = np.full(weights.shape, by_estimate.aoii + goal.link.law.typical)  # neither at once nor all but never
    found = _descend(solver, goal, [rows[:, None]], variables, weights, common_interval + by_estimate.aoii, spare)

    best = goal.best(by_estimate, found)
    return Finding(best, 0.0, binds=best is None or goal.load(best) > SPENT)


def _shares(solver: Solver, solution: Solution) -> tuple[Floats, Floats]:
    """The probabilities that the source shows each estimate, and that the monitor holds it too."""
    chain, estimates = solver.whole, Estimates(solver.source)
    labels, agreement = estimates.of_state[chain.states], np.nan_to_num(solution.agreement[chain.states])
    return _sums(labels, chain.stationary, estimates.count), _sums(labels, agreement, estimates.count)


def _sums(labels: Indices, terms: Floats, count: int = 0) -> Floats:
    return np.asarray(np.bincount(labels.ravel(), terms.ravel(), count), float)


def _variables(goal: Goal, weights: Floats, likeness: Floats) -> Indices:
    """For each value. The light ones share by their ``likeness``, in classes of equal weight."""
    heaviest = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    variables = np.zeros(weights.size, np.intp)  # a value without weight may take any
    variables[heaviest] = np.arange(heaviest.size)
    if heaviest.size > (most := trials_for(goal).most_variables):
        shared = int(_SHARED * most)
        own = most - shared
        light = heaviest[own:][np.argsort(likeness[heaviest[own:]], kind="stable")]
        before = np.cumsum(weights[light]) - weights[light]
        variables[light] = own + np.minimum(shared * before / weights[light].sum(), shared - 1).astype(np.intp)
    return np.unique(variables, return_inverse=True)[1]


def _descend(
    solver: Solver,
    goal: Goal,
    known: list[Floats],
    variables: Indices,
    weights: Floats,
    wait: float,
    spare: Floats | None = None,
) -> Solution | None:
    """From some ``known`` values. Each has one of the ``variables``, and a weight: how much it is likely to matter.

    A search that leaves the limit unspent may have stalled where all is flat. It then starts again, from the ``spare``.
    """
    size, unit = solver.whole.size, _unit(solver, goal, wait)
    rtol, gap = (_FINE_RTOL, _FINE_GAP) if size <= _FEW_STATES and not goal.pairs else (_ROUGH_RTOL, _ROUGH_GAP)
    typical = math.log1p((wait + goal.link.law.typical) / unit)
    top, by_variable = typical + math.log(_REACH), _sums(variables, weights)

    def values_at(logs: Floats) -> Floats:
        return values_at_logs(goal.kind, unit, logs[variables])

    def logs_of(values: Floats) -> Floats:
        logs = np.minimum(np.log1p(goal.kind.intervals(values) / unit), top)
        return _sums(variables, weights * logs) / by_variable

    scales = np.sqrt(np.maximum(by_variable / by_variable.sum(), _LEAST_WEIGHT))
    trials = trials_for(goal)(Solver(solver.source, rtol=rtol), goal, variables, scales)
    starts = list(map(logs_of, known))
    _check_cost(trials, values_at(starts[0]))
    if size <= SMALL and scales.size <= trials.most_restarted and not goal.pairs:  # those start at the best of many
        starts[:1] = other_starts(starts[0], typical)
    for one in screened(trials, values_at, starts, top) if len(starts) > 1 else starts:
        polish(trials, values_at, one, top, gap)
    if spare is not None and (trials.best is None or goal.load(trials.best.solution) <= SPENT):
        polish(trials, values_at, logs_of(spare), top, gap)
    if not trials.has_solved:
        raise UnaffordableError(f"a search over several values needs them solved to {rtol:g}, which no engine reached")
    return None if trials.best is None else verified(solver, goal, values_at, logs_of(trials.best.values))


def _unit(solver: Solver, goal: Goal, wait: float) -> float:
    """Pull samples at about 1/(interval + round trip), which is smooth in the logarithm of that sum."""
    unit, link = goal.unit(solver.whole), goal.link
    if not goal.kind.samples_in_agreement:
        return unit
    round_trip = link.law.typical + (0.0 if link.request is None else link.request.typical)
    return min(unit, round_trip + _SHORT * wait)


def _check_cost(trials: SolvedTrials, values: Floats) -> None:
    goal = trials.goal
    seconds = _EXPECTED_STEPS * trials.solves_per_step * goal.seconds(trials.solver, goal.policy_with(unlike(values)))
    if seconds == math.inf:
        raise UnaffordableError(
            f"no engine can solve for several values to {trials.solver.rtol:g} in the memory allowed"
        )
    if seconds > LONGEST_SEARCH:
        raise UnaffordableError(f"a search would take about {format_seconds(seconds)}; observe fewer values")

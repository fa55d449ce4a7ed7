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
from .slopes import trials_for, unlike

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
    groups = np.arange(Estimates(solver.source).count) if goal.groups is None else goal.groups

    # Candidates
    is_alone = np.bincount(groups)[groups] == 1
    resting = best_resting(solver, goal, _LIKELY, is_alone)
    if goal.reverse and resting is not None:  # nothing takes fewer samples
        return Finding(resting, 0.0, binds=False)

    # Search
    variables, weights = variables_by_estimate(solver, goal, common.typical)
    starts = [known] if known is common.typical else [known, common.typical]  # the first may lie where all is flat
    if resting is not None and resting.aoii < common.typical.aoii and solver.whole.size <= SMALL:
        starts.append(resting)  # its long interval is dear
    values = [per_estimate(start.policy, solver.source) for start in starts]
    found = Descent(solver, goal, variables, weights, common.interval + common.typical.aoii).best(values)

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
    found = Descent(solver, goal, variables, weights, common_interval + by_estimate.aoii).best([rows[:, None]], spare)

    best = goal.best(by_estimate, found)
    return Finding(best, 0.0, binds=best is None or goal.load(best) > SPENT)


def variables_by_estimate(solver: Solver, goal: Goal, typical: Solution) -> tuple[Indices, Floats]:
    """Each estimate's variable, and its weight."""
    shown, agreement = _shares(solver, typical)
    groups = np.arange(shown.size) if goal.groups is None else goal.groups
    weights = _sums(groups, shown)
    return _variables(goal, weights, likeness=_sums(groups, agreement) / np.maximum(weights, TINY))[groups], shown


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


class Descent:
    """Each value has one of the ``variables``, and a weight: how much it is likely to matter."""

    def __init__(self, solver: Solver, goal: Goal, variables: Indices, weights: Floats, wait: float) -> None:
        self._solver, self._goal, self._variables, self._weights = solver, goal, variables, weights
        is_fine = solver.whole.size <= _FEW_STATES and not goal.pairs
        rtol, self._gap = (_FINE_RTOL, _FINE_GAP) if is_fine else (_ROUGH_RTOL, _ROUGH_GAP)
        self.unit = _unit(solver, goal, wait)
        self._typical = math.log1p((wait + goal.link.law.typical) / self.unit)
        self.top = self._typical + math.log(_REACH)
        self._by_variable = _sums(variables, weights)
        scales = np.sqrt(np.maximum(self._by_variable / self._by_variable.sum(), _LEAST_WEIGHT))
        self.trials = trials_for(goal)(Solver(solver.source, rtol=rtol), goal, variables, scales)

    def values_at(self, logs: Floats) -> Floats:
        return values_at_logs(self._goal.kind, self.unit, logs[self._variables])

    def logs_of(self, values: Floats) -> Floats:
        logs = np.minimum(np.log1p(self._goal.kind.intervals(values) / self.unit), self.top)
        return _sums(self._variables, self._weights * logs) / self._by_variable

    def polish(self, start: Floats) -> None:
        polish(self.trials, self.values_at, start, self.top, self._gap)

    def best(self, known: list[Floats], spare: Floats | None = None) -> Solution | None:
        """From some ``known`` values.

        A search that leaves the limit unspent may have stalled where all is flat. It starts again, from the ``spare``.
        """
        goal, trials, starts = self._goal, self.trials, list(map(self.logs_of, known))
        self.check_cost(known[0])
        is_few = self._solver.whole.size <= SMALL and trials.scales.size <= trials.most_restarted
        if is_few and not goal.pairs:  # those start at the best of many
            starts[:1] = other_starts(starts[0], self._typical)
        for one in screened(trials, self.values_at, starts, self.top) if len(starts) > 1 else starts:
            self.polish(one)
        if spare is not None and (trials.best is None or goal.load(trials.best.solution) <= SPENT):
            self.polish(self.logs_of(spare))
        if not trials.has_solved:
            raise UnaffordableError(
                f"a search over several values needs them solved to {trials.solver.rtol:g}, which no engine reached"
            )
        if trials.best is None:
            return None
        return verified(self._solver, goal, self.values_at, self.logs_of(trials.best.values))

    def check_cost(self, values: Floats) -> None:
        """Of a search from these."""
        goal, trials = self._goal, self.trials
        policy = goal.policy_with(unlike(self.values_at(self.logs_of(values))))
        seconds = _EXPECTED_STEPS * trials.solves_per_step * goal.seconds(trials.solver, policy)
        if seconds == math.inf:
            raise UnaffordableError(
                f"no engine can solve for several values to {trials.solver.rtol:g} in the memory allowed"
            )
        if seconds > LONGEST_SEARCH:
            raise UnaffordableError(f"a search would take about {format_seconds(seconds)}; observe fewer values")


def _unit(solver: Solver, goal: Goal, wait: float) -> float:
    """Pull samples at about 1/(interval + round trip), which is smooth in the logarithm of that sum."""
    unit, link = goal.unit(solver.whole), goal.link
    if not goal.kind.samples_in_agreement:
        return unit
    round_trip = link.law.typical + (0.0 if link.request is None else link.request.typical)
    return min(unit, round_trip + _SHORT * wait)

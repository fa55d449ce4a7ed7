"""The method of ``optimize``, in four stages.

1. *Candidates*: policies within the limit that are found by exact solves alone. The first is the best common one.
2. *Search*: policy iteration on tables of every cycle, if there is more than one value to choose, and the tables
   can be afforded.
3. *Verification*: what is returned is solved at the user's tolerance, and is within the limit.
4. *Bound*: how much better any policy could do, and whether a wider limit would help.

``per_state``, ``by_value`` and ``pairs`` have each stage's part for the policies with several values. Throughout,
``labels`` give each estimate's group, and are None if every estimate has a value of its own.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from ...model.chain import chain_of
from ...model.estimates import Estimates, per_estimate
from ...model.solution import Solution
from ...model.source import Source, unobserved
from ...runtime.arrays import Indices
from ...runtime.errors import AccuracyError, ResourceError
from ...solver import Solver, watching
from ...solver.posing import shares_estimates
from .by_state.grid import UnaffordableError
from .by_state.states import best_per_state
from .by_value.pairs import best_by_pairs
from .by_value.values import best_by_value
from .common import best_common
from .goal import SPENT, TINY, Finding, Goal
from .optimum import Optimum

_SMALL = 200  # states; up to here, a rough search for the common policy saves nothing
_ROUGH_RTOL = 1e-5  # of the search for the common policy, where it is only for comparison
_ROUGH_MARGIN, _ROUGHEST = 10, 1e-3  # where rtol is itself loose: over rtol, and at most
_SCARCE = 1e-4  # samples per spell; with fewer, a policy all but never samples
_FAR_SCARCER = 10  # a budget this many times below a scarce one blurs the tables
_WIDE_GAP = 0.01  # worth a second search for a better bound
_NOTICEABLE, _NOTICEABLE_RTOLS = 1e-6, 10  # a relative gain below either may be the noise of two searches


class _TargetError(ValueError):
    """No policy meets the target."""


def find_optimum(source: Source, goal: Goal, labels: Indices | None, rtol: float) -> Optimum:
    if source.observed is not None and not shares_estimates(source):
        return _as_unobserved(source, goal, labels, rtol)
    with watching(rtol):  # the search's own solvers have other tolerances
        best = _best_within(source, goal, labels, rtol)
        binding = _binds(source, goal, labels, rtol, best)
    is_loose = shares_estimates(source) or labels is not None
    return replace(best, binding=binding, loose_bound=is_loose and _count(source, labels) > 1)


def _as_unobserved(source: Source, goal: Goal, labels: Indices | None, rtol: float) -> Optimum:
    """An observation that tells all the states apart only gives them another order."""
    plain, of_state = unobserved(source), Estimates(source).of_state
    states = chain_of(source).states
    in_order = states[np.argsort(of_state[states])]
    best = find_optimum(plain, goal, None if labels is None else labels[of_state], rtol)

    def observed(solution: Solution) -> Solution:
        values = getattr(solution.policy, goal.kind.parameter)
        if isinstance(values, np.ndarray):
            values = values[np.ix_(*[in_order] * values.ndim)]
        solver = Solver(source, rtol=max(rtol, solution.error_estimate))
        split = solver.solve(goal.kind.policy(values), goal.delay)
        return replace(solution, policy=split.policy, by_value=split.by_value, _observation=split._observation)

    solution = observed(best.solution)
    return replace(best, policy=solution.policy, solution=solution, common=best.common and observed(best.common))


def _count(source: Source, labels: Indices | None) -> int:
    """Of the values to choose."""
    recurrent = Estimates(source).recurrent
    return int(recurrent.size if labels is None else np.unique(labels[recurrent]).size)


def _best_within(source: Source, goal: Goal, labels: Indices | None, rtol: float) -> Optimum:
    """Its ``binding`` says only whether the limit holds this very policy back."""
    solver, states = Solver(source, rtol=rtol), chain_of(source).states
    if _count(source, None) == 1:  # the monitor is right without any sample
        never = solver.solve(goal.kind.policy(goal.kind.never), goal.delay)
        return _optimum(goal, never, common=never, lower_bound=0.0, binds=False)
    if goal.pairs:
        return _best_by_pairs(solver, goal)
    n_values = _count(source, labels)

    # Candidates
    rough = n_values > 1 and states.size > _SMALL
    common = best_common(_rough_solver(solver) if rough else solver, goal)

    # Search
    given_up = None
    if n_values == 1:
        found = Finding(common.solution, common.lower_bound, common.binds)
    elif shares_estimates(source):
        groups = np.arange(n_values) if labels is None else labels
        found = best_by_value(solver, goal, groups, common, common.solution or _freshest(solver, goal, labels))
    else:
        free = n_values == states.size == source.n_states
        known = common.solution or _freshest(solver, goal, labels)
        try:
            found = best_per_state(solver, goal, None if free else labels, common, known)
        except UnaffordableError as error:  # nothing is then known of the other policies, so the bound is 0
            found, given_up = Finding(known, 0.0, common.binds), str(error)

    # Verification
    solution = found.solution
    if solution is not None and solution.error_estimate > rtol:  # the rough common policy has won
        common = best_common(solver, goal)
        solution = common.solution
    if solution is None:  # the last chance to meet a target
        solution = _freshest(solver, goal, labels)

    # Bound
    bound = found.lower_bound
    if labels is None and not (goal.reverse or shares_estimates(source) or given_up):
        bound = _bound_for_tiny_budget(source, goal, rtol, solution, bound)

    endless = common.endless and solution is common.solution
    best = _optimum(goal, solution, common.solution, bound, found.binds)
    return replace(best, _idle=endless or _is_idle(goal, solution), _given_up=given_up)


def _best_by_pairs(solver: Solver, goal: Goal) -> Optimum:
    """It starts from the best policy by estimate, or from the freshest if none of those meets a target."""
    source, simpler = solver.source, goal._replace(pairs=False)
    try:
        start = _best_within(source, simpler, None, solver.rtol)
    except _TargetError:
        start = replace(_best_within(source, _unlimited(solver, simpler), None, solver.rtol), common=None)
    interval = 0.0 if start.common is None else float(per_estimate(start.common.policy, source)[0])
    found = best_by_pairs(solver, goal, start.solution, interval)
    if found.solution is None:
        raise _out_of_reach(goal, start.solution)
    best = _optimum(goal, found.solution, start.common, found.lower_bound, found.binds)
    return replace(best, _idle=_is_idle(goal, found.solution))


def _rough_solver(solver: Solver) -> Solver:
    """For a common policy that serves only as a start and for comparison."""
    loosened = min(_ROUGH_MARGIN * solver.rtol, _ROUGHEST)
    return Solver(solver.source, rtol=max(loosened, solver.rtol, _ROUGH_RTOL))


def _freshest(solver: Solver, goal: Goal, labels: Indices | None) -> Solution:
    """The candidate for a target that no common policy meets: that of least AoII, at any sampling rate."""
    best = _best_within(solver.source, _unlimited(solver, goal), labels, solver.rtol).solution
    if best.aoii > goal.limit:
        raise _out_of_reach(goal, best)
    return best


def _out_of_reach(goal: Goal, freshest: Solution) -> ValueError:
    return _TargetError(
        f"target_aoii is {goal.limit:g}, but no policy was found below {freshest.aoii:.7g}, at any sampling rate; "
        "raise the target, or mu"
    )


def _unlimited(solver: Solver, goal: Goal) -> Goal:
    """With a budget that no policy can spend: a sample starts only after a delivery, or a move of the source."""
    most_samples = 1 / float(solver.delay(goal.delay).attempts(solver.whole.exit_rates.max()).length)
    return goal._replace(limit=2 * most_samples, reverse=False)


def _bound_for_tiny_budget(source: Source, goal: Goal, rtol: float, solution: Solution, bound: float) -> float:
    """Very long intervals blur the tables and weaken the ``bound``. One for a larger budget holds for this one too."""
    scarce_budget = _SCARCE / (solution.aoii + goal.delay.typical + TINY)
    if _gap(solution.aoii, bound) > _WIDE_GAP and goal.limit < scarce_budget / _FAR_SCARCER:
        wider = _best_within(source, goal._replace(limit=scarce_budget), None, rtol)
        return max(bound, wider.lower_bound)
    return bound


def _binds(source: Source, goal: Goal, labels: Indices | None, rtol: float, best: Optimum) -> bool:
    """Whether a wider limit would help. A far wider one may, even if this one does not hold the policy back."""
    if best.binding or best._given_up or _count(source, None) == 1:
        return best.binding
    if goal.reverse:
        return not best._idle
    is_global = labels is None and not goal.pairs and not shares_estimates(source)
    if is_global and not best._idle:  # samples were free in the search, so its bound holds for any budget
        return False
    return _more_helps(source, goal, labels, rtol, best.solution)


def _more_helps(source: Source, goal: Goal, labels: Indices | None, rtol: float, within: Solution) -> bool:
    """Whether a policy beyond the budget has less AoII than the best one ``within`` it."""
    unlimited = _unlimited(Solver(source, rtol=rtol), goal)
    if goal.limit >= unlimited.limit:
        return False
    try:
        freshest = _best_within(source, unlimited, labels, rtol).solution
    except (AccuracyError, ResourceError) as error:
        warnings.warn(f"the budget is taken to bind, since the search without one failed: {error}", stacklevel=1)
        return True
    noticeable = max(_NOTICEABLE, _NOTICEABLE_RTOLS * rtol)
    return goal.load(freshest) > 1 and freshest.aoii < within.aoii * (1 - noticeable)


def _is_idle(goal: Goal, solution: Solution) -> bool:
    """Whether hardly any spell has a sample, although the limit does not force that."""
    if not solution.sampling_rate:
        return True
    samples_per_spell = float(np.nansum(solution.pi * solution.samples))
    return samples_per_spell < _SCARCE and goal.load(solution) < SPENT


def _optimum(goal: Goal, solution: Solution, common: Solution | None, lower_bound: float, binds: bool) -> Optimum:
    value = goal.objective(solution)
    bound = min(lower_bound, value)  # the policy itself is a witness, where the two agree within their errors
    return Optimum(
        policy=solution.policy,
        solution=solution,
        minimised="sampling_rate" if goal.reverse else "aoii",
        lower_bound=bound,
        gap=_gap(value, bound),
        binding=binds and solution.sampling_rate > 0,
        common=common,
        gain=math.nan if common is None else _gap(goal.objective(common), value),
    )


def _gap(value: float, lower: float) -> float:
    """The share of the value by which the other is lower."""
    return 1 - lower / value if value else 0.0

"""The method of ``optimize``, in four stages.

1. *Candidates*: policies within the limit that are found by exact solves alone. The first is the best common one.
2. *Search*: policy iteration on tables of every cycle, if there is more than one value to choose, and the tables
   can be afforded.
3. *Verification*: what is returned is solved at the user's tolerance, and is within the limit.
4. *Bound*: how much better any policy could do, and whether a wider limit would help.

``by_state`` and ``by_value`` have each stage's part for the policies with several values. Where the cycles cannot
be tabulated, ``direct`` searches by solutions alone, and the bound is 0.

All of them tell a ``record`` what they find. At a deadline the search is cancelled, and ``salvage`` reads that.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from ...model.chain import chain_of
from ...model.estimates import Estimates, per_estimate
from ...model.solution import Solution
from ...model.source import Source, unobserved
from ...model.units import Dimension, suffix
from ...runtime import progress
from ...runtime.arrays import Indices
from ...runtime.errors import AccuracyError, ResourceError
from ...runtime.tasks import in_time
from ...solver import Solver, watching
from ...solver.posing import shares_estimates
from .by_state.states import best_per_state
from .by_value.pairs import best_by_pairs, check_room_for_pairs
from .by_value.values import best_by_value
from .common import Common, CommonPolicies
from .direct.descent import best_by_descent, pairs_by_descent
from .direct.scan import Scan
from .goal import SCARCE, SMALL, SPENT, TINY, Finding, Goal, UnaffordableError
from .optimum import Optimum
from .price import price_at
from .record import SearchRecord, is_common
from .salvage import salvaged

_ROUGH_RTOL = 1e-5  # of the search for the common policy, where it is only for comparison
_ROUGH_MARGIN, _ROUGHEST = 10, 1e-3  # where rtol is itself loose: over rtol, and at most
_FAR_SCARCER = 10  # a budget this many times below a scarce one blurs the tables
_WIDE_GAP = 0.01  # worth a second search for a better bound
_NOTICEABLE, _NOTICEABLE_RTOLS = 1e-6, 10  # a relative gain below either may be the noise of two searches


class OutOfReachError(ValueError):
    """No policy meets the target."""


def find_optimum(source: Source, goal: Goal, rtol: float) -> Optimum:
    if source.observed is not None and not shares_estimates(source):
        return _as_unobserved(source, goal, rtol)
    with watching(rtol):  # the search's own solvers have other tolerances
        solver = Solver(source, rtol=rtol)
        if count_values(source, None) == 1:  # the monitor is right without any sample
            never = solver.solve(goal.policy_with(goal.kind.never), goal.link)
            return _optimum(goal, never, common=never, lower_bound=0.0, binds=False)
        if goal.pairs:
            check_room_for_pairs(Estimates(source).count)
        _ = solver.whole.stationary  # any result needs it, so it is not cut short
        record = SearchRecord(goal, rtol)
        best = in_time(lambda: _finished(solver, goal._replace(record=record)))
        best = best or _stopped(Solver(source, rtol=rtol), goal, record)  # the search may still hold its own solver
        progress.remark("")
    is_local, is_relaxed = is_direct(source, goal), _is_tied(source, goal) and count_values(source, goal.groups) > 1
    return replace(best, loose_bound=is_local or is_relaxed, _is_local=is_local)


def _finished(solver: Solver, goal: Goal) -> Optimum:
    best = _best_within(solver, goal)
    goal.prove(best.lower_bound)
    price = price_at(solver, goal, best.solution) if best.binding else 0.0
    return replace(best, price=price, binding=_binds(solver, goal, best))


def _stopped(solver: Solver, goal: Goal, record: SearchRecord) -> Optimum:
    """Its limit is taken to bind, since nothing has shown that it does not."""
    solution, bound = salvaged(solver, goal, record)
    common = solution if is_common(solution) else record.common
    if goal.pairs:
        solution = _with_pairs(solver.source, goal, solution)
    best = _optimum(goal, solution, common, bound, binds=True)
    return replace(best, binding=True, price=math.nan, stopped_early=True, _idle=False)


def _as_unobserved(source: Source, goal: Goal, rtol: float) -> Optimum:
    """An observation that tells all the states apart only gives them another order."""
    plain, of_state = unobserved(source), Estimates(source).of_state
    states = chain_of(source).states
    in_order = states[np.argsort(of_state[states])]
    best = find_optimum(plain, goal if goal.groups is None else goal._replace(groups=goal.groups[of_state]), rtol)

    def observed(solution: Solution) -> Solution:
        values = np.asarray(solution.policy.given)
        values = values[np.ix_(*[in_order] * values.ndim)]
        solver = Solver(source, rtol=max(rtol, solution.error_estimate))
        split = solver.solve(goal.policy_with(values), goal.link)
        return replace(solution, policy=split.policy, by_value=split.by_value, _observation=split._observation)

    solution = observed(best.solution)
    return replace(best, policy=solution.policy, solution=solution, common=best.common and observed(best.common))


def count_values(source: Source, groups: Indices | None) -> int:
    """Of the values to choose."""
    recurrent = Estimates(source).recurrent
    return int(recurrent.size if groups is None else np.unique(groups[recurrent]).size)


def _is_tied(source: Source, goal: Goal) -> bool:
    """Whether some states must share a value."""
    return goal.groups is not None or shares_estimates(source)


def is_direct(source: Source, goal: Goal) -> bool:
    """Whether the search has no tables of cycles to go by, and so no bound."""
    if not goal.has_formulas:
        return True
    if goal.pairs:
        return not goal.link.law.is_exponential
    has_rates_by_value = (
        goal.kind.samples_in_agreement and shares_estimates(source) and count_values(source, goal.groups) > 1
    )
    return has_rates_by_value and not goal.link.law.is_exponential and goal.link.law.typical > 0


def _best_within(solver: Solver, goal: Goal) -> Optimum:
    """Its ``binding`` says only whether the limit holds this very policy back."""
    if goal.pairs:
        return _best_by_pairs(solver, goal)
    source, n_values = solver.source, count_values(solver.source, goal.groups)
    is_local = is_direct(source, goal)

    # Candidates
    rough = n_values > 1 and chain_of(source).size > SMALL
    common = _best_common(_rough_solver(solver) if rough else solver, goal)

    # Search
    found, given_up = Finding(common.solution, common.lower_bound, common.binds), None
    if n_values > 1:
        search = best_by_descent if is_local else best_by_value if shares_estimates(source) else best_per_state
        known = common.solution or _freshest(solver, goal)
        try:
            found = search(solver, goal._replace(groups=None) if n_values == source.n_states else goal, common, known)
        except UnaffordableError as error:  # nothing is then known of the other policies, so the bound is 0
            found, given_up = Finding(known, 0.0, common.binds), str(error)

    # Verification
    solution = found.solution
    if solution is not None and solution.error_estimate > solver.rtol:  # the rough common policy has won
        common = _best_common(solver, goal)
        solution = common.solution
    if solution is None:  # the last chance to meet a target
        solution = _freshest(solver, goal)

    # Bound
    bound = found.lower_bound
    if not (goal.reverse or _is_tied(source, goal) or is_local or given_up):
        bound = _bound_for_tiny_budget(solver, goal, solution, bound)

    endless = common.endless and solution is common.solution
    best = _optimum(goal, solution, common.solution, bound, found.binds)
    is_unbeaten = found.ignores_limit and _gap(solution.aoii, found.lower_bound) <= _WIDE_GAP
    return replace(best, _idle=endless or best._idle, _is_unbeaten=is_unbeaten, _given_up=given_up)


def _best_common(solver: Solver, goal: Goal) -> Common:
    return (CommonPolicies if goal.has_formulas else Scan)(solver, goal).best()


def _best_by_pairs(solver: Solver, goal: Goal) -> Optimum:
    """It starts from the best policy by estimate, or from the freshest if none of those meets a target."""
    simpler = goal._replace(pairs=False)
    try:
        start = _best_within(solver, simpler)
    except OutOfReachError:
        start = replace(_best_within(solver, _unlimited(solver, simpler)), common=None)
    interval = 0.0 if start.common is None else float(per_estimate(start.common.policy, solver.source)[0])
    search = pairs_by_descent if is_direct(solver.source, goal) else best_by_pairs
    found = search(solver, goal, start.solution, interval)
    if found.solution is None:
        raise _out_of_reach(goal, start.solution)
    return _optimum(
        goal, _with_pairs(solver.source, goal, found.solution), start.common, found.lower_bound, found.binds
    )


def _with_pairs(source: Source, goal: Goal, solution: Solution) -> Solution:
    """The same, with its policy written by pairs, where one by estimate has won."""
    values = per_estimate(solution.policy, source)
    pairs = np.broadcast_to(values.reshape(len(values), -1), (len(values), len(values)))
    return replace(solution, policy=goal.policy_with(pairs))


def _rough_solver(solver: Solver) -> Solver:
    """For a common policy that serves only as a start and for comparison."""
    loosened = min(_ROUGH_MARGIN * solver.rtol, _ROUGHEST)
    return Solver(solver.source, rtol=max(loosened, solver.rtol, _ROUGH_RTOL))


def _freshest(solver: Solver, goal: Goal) -> Solution:
    """The candidate for a target that no common policy meets: that of least AoII, at any sampling rate."""
    best = _best_within(solver, _unlimited(solver, goal)).solution
    if best.aoii > goal.limit:
        raise _out_of_reach(goal, best)
    return best


def _out_of_reach(goal: Goal, freshest: Solution) -> ValueError:
    unit = suffix(freshest.time_unit, Dimension.TIME)
    return OutOfReachError(
        f"target_aoii is {goal.limit:g}{unit}, but no policy was found below {freshest.aoii:.7g}{unit}, at any "
        "sampling rate; raise the target, or use a quicker link"
    )


def _unlimited(solver: Solver, goal: Goal) -> Goal:
    """With a budget that no policy can spend: a sample starts only after a delivery, or a move of the source."""
    most_samples = 1 / float(solver.delay(goal.link).attempts(solver.whole.exit_rates.max()).length)
    return goal._replace(limit=2 * most_samples, reverse=False)


def _bound_for_tiny_budget(solver: Solver, goal: Goal, solution: Solution, bound: float) -> float:
    """Very long intervals blur the tables and weaken the ``bound``. One for a larger budget holds for this one too."""
    scarce_budget = SCARCE / (solution.aoii + goal.link.law.typical + TINY)
    if _gap(solution.aoii, bound) > _WIDE_GAP and goal.limit < scarce_budget / _FAR_SCARCER:
        wider = _best_within(solver, goal._replace(limit=scarce_budget))
        return max(bound, wider.lower_bound)
    return bound


def _binds(solver: Solver, goal: Goal, best: Optimum) -> bool:
    """Whether a wider limit would help. A far wider one may, even if this one does not hold the policy back."""
    if best.binding or best._given_up:
        return best.binding
    if goal.reverse:
        return not best._idle
    is_global = not (goal.pairs or _is_tied(solver.source, goal) or is_direct(solver.source, goal))
    if is_global and (best._is_unbeaten or not best._idle):  # samples were free, so the bound holds for any budget
        return False
    unlimited = _unlimited(solver, goal)
    if goal.limit >= unlimited.limit:
        return False
    try:
        freshest = _best_within(solver, unlimited).solution
    except (AccuracyError, ResourceError) as error:
        warnings.warn(f"the budget is taken to bind, since the search without one failed: {error}", stacklevel=1)
        return True
    noticeable = max(_NOTICEABLE, _NOTICEABLE_RTOLS * solver.rtol)
    return goal.load(freshest) > 1 and freshest.aoii < best.aoii * (1 - noticeable)


def _is_idle(goal: Goal, solution: Solution) -> bool:
    """Whether hardly any spell has a sample, although the limit does not force that."""
    if not solution.sampling_rate:
        return True
    samples_per_spell = float(np.nansum(solution.pi * solution.samples))
    if not goal.has_formulas:  # there are no cycles, so go by the mean time that is left of a spell
        samples_per_spell = solution.sampling_rate * solution.aoii / max(1 - solution.freshness, TINY)
    return samples_per_spell < SCARCE and goal.load(solution) < SPENT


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
        price=0.0,
        common=common,
        gain=math.nan if common is None else _gap(goal.objective(common), value),
        _idle=_is_idle(goal, solution),
    )


def _gap(value: float, lower: float) -> float:
    """The share of the value by which the other is lower."""
    return 1 - lower / value if value else 0.0

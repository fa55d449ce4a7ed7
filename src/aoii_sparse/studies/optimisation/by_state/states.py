"""The best policy with a value for each state or group: a search on a tabulated family, checked by exact solves."""

from functools import partial

import numpy as np

from ....engines.contract.family import values_at_logs
from ....model.solution import Solution
from ....runtime.arrays import Indices
from ....solver import Solver
from ..common import Common
from ..exact import verified
from ..goal import SPENT, TINY, Finding, Goal
from ..iteration.evaluation import FamilyEvaluator, Point
from ..iteration.search import BranchAndBound, PolicyIteration
from ..record import Prospect
from .candidates import Opening, start_of_search
from .grid import Diligence, GrowingGrid

_RESTING_GAP = 1e-3  # a bound nears "never" only as fast as the grid grows
_MARGIN = 0.1  # of the gap: the most by which the search stays inside the limit, for the error of the tables
_WORTH_VERIFYING = 0.01  # of the gap: a smaller gain over the best candidate does not pay for an exact solve


def best_per_state(solver: Solver, goal: Goal, common: Common, known: Solution) -> Finding:
    """From a ``known`` policy within the limit. With groups, the bound is still that of free values."""
    # Candidates
    groups, grid = goal.groups, GrowingGrid(solver, goal, common)
    start = start_of_search(solver, goal, common, known, grid)
    if goal.reverse and groups is None and start.known.sampling_rate == 0:  # nothing takes fewer samples
        return Finding(start.known, 0.0, binds=False)

    # Search
    free, bound, was_priced = _search_growing_grid(goal, grid, start)
    search = free if groups is None else _search_groups(free, groups[grid.chain.states], start, grid.effort)

    # Verification
    point, best = search.best, start.known
    to_beat = goal.objective(start.known) * (1 - _WORTH_VERIFYING * grid.effort.gap)
    if point is not None and point.objective < to_beat:
        prospect = _prospect(free.evaluator, start, point, search.price)
        if (exact := verified(solver, goal, prospect.values_at, prospect.logs)) is not None:
            best = goal.best(best, exact) or best
            bound -= prospect.overstatement(goal, exact)

    # Bound
    binds = search.price > 0 if groups is None else goal.load(best) > SPENT
    return Finding(best, max(bound, 0.0), binds, ignores_limit=not was_priced)


def _search_growing_grid(goal: Goal, grid: GrowingGrid, start: Opening) -> tuple[BranchAndBound, float, bool]:
    """With a free value for each state. The grid grows until longer intervals gain nothing.

    Returns the search on the last grid, the best bound from any, and whether any had a price.
    """
    effort, positions, bound = grid.effort, start.positions, 0.0
    was_priced = False
    for family in grid.families(start.longest):
        evaluator = FamilyEvaluator(family, goal)
        margin = min(family.error, _MARGIN * effort.gap)
        search = BranchAndBound(evaluator, goal.limit * (1 - margin), effort.gap, effort.evaluations)
        if goal.groups is None:
            search.on_best = partial(_expect, evaluator, start)
        is_certain = family.deviation is None  # the noise of random tables is found only at the end
        search.per_state(np.minimum(positions, evaluator.scale.size - 1), goal.prove if is_certain else lambda _: None)
        was_priced |= search.was_priced

        noise = 0.0 if search.best is None else evaluator.noise(search.best, search.price)
        bound = max(bound, search.proven - noise)
        goal.prove(bound)
        if search.best is not None:
            on_grid = min(search.best.objective, search.bound)
            if _reaches_far_enough(goal, start.known, on_grid, bound + noise, effort):  # no grid lowers the noise
                break
            positions = search.best.positions
        elif goal.reverse:  # longer intervals help to meet a budget, but not a target
            break
    return search, bound, was_priced


def _reaches_far_enough(goal: Goal, known: Solution, on_grid: float, proven: float, effort: Diligence) -> bool:
    """Whether the bound over all intervals is within the gap of the best that the grid or a candidate offers."""
    least, gap = min(on_grid, goal.objective(known)), effort.gap
    if known.sampling_rate == 0 and known.aoii <= least * (1 + _RESTING_GAP):
        gap = max(gap, _RESTING_GAP)
    return least - proven <= gap * abs(least)


def _search_groups(free: BranchAndBound, labels: Indices, start: Opening, effort: Diligence) -> PolicyIteration:
    """Two local searches: from each group's mean of the first positions, and of those of the free optimum."""
    _, groups = np.unique(labels, return_inverse=True)  # without those that have no state that matters
    search = PolicyIteration(free.evaluator, free.limit, effort.gap, effort.evaluations)
    search.on_best = partial(_expect, free.evaluator, start)
    first = np.minimum(start.positions, free.evaluator.scale.size - 1)
    search.tied(groups, np.bincount(groups, first) / np.bincount(groups))
    if free.best is not None:
        weight = np.abs(free.best.agreement) + TINY
        search.tied(groups, np.bincount(groups, weight * free.best.positions) / np.bincount(groups, weight))
    return search


def _prospect(evaluator: FamilyEvaluator, start: Opening, point: Point, price: float) -> Prospect:
    goal, scale = evaluator.goal, evaluator.scale
    labels = np.arange(start.known.pi.size) if goal.groups is None else goal.groups
    by_label = np.full(labels.max() + 1, np.median(point.positions))  # for the states that do not matter
    by_label[labels[evaluator.chain.states]] = point.positions
    values_at = partial(values_at_logs, goal.kind, scale.unit)
    return Prospect(point.objective, point.limited, price, values_at, scale.step * by_label[labels])


def _expect(evaluator: FamilyEvaluator, start: Opening, point: Point, price: float) -> None:
    evaluator.goal.expect(_prospect(evaluator, start, point, price))

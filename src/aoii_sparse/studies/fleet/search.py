"""The least Σ wA with Σ R within the budget, by branch and bound on one price.

On the floors, the price that meets the budget gives a lower bound. On the solved policies it gives an allocation.
Three things part the two, and each has its step:

1. A floor lies below the solved policies near the price: *resolve* it, by solving more.
2. The row at the margin leaves some of the budget: *fill* that, with a policy in between.
3. That row's policies are not convex, so those in between are poor: *branch*, on which side of the jump it lies.
"""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, Indices
from ...runtime.deadline import time_is_up
from ...runtime.progress import remark, report
from ..optimisation.record import percent
from .floors import SOLVED
from .hulls import Clearing, Hulls, RateRanges, cleared
from .menus import Doubts, Menus, Offers

_ROUNDING = 1e-13  # of the budget, which is kept back so that no order of summing exceeds it
_BLURRED = 0.01  # times the solutions' error, most of which is smooth in the policy: a smaller gap cannot be seen
_NOISE = 30  # times that error: a smaller gap may be noise, and not a jump
_NEAR = np.arange(-2, 3)  # the vertices around a row's own, which are resolved with it
_PASSES = 3  # in each, the rows at the margin stay where they are, and the others take what they leave
_MOST_STEPS = 400  # without branching; bisection reaches rounding in far fewer
_FILLS = 8  # at most, at the end
_CENTRAL = 0.1  # of a jump: a branch is at least this far from either end


class Demand(NamedTuple):
    """A problem, or a branch of one."""

    weights: Floats  # by row
    of_row: Indices  # its place among the ranges
    ranges: RateRanges
    budget: float

    def ranges_of(self, rows: Indices) -> RateRanges:
        return RateRanges._make(column[self.of_row[rows]] for column in self.ranges)

    def narrowed(self, row: int, least: float, most: float) -> "Demand":
        member, own_least, own_most = (column[self.of_row[row]] for column in self.ranges)
        added = member, max(least, own_least), min(most, own_most)
        of_row = self.of_row.copy()
        of_row[row] = self.ranges.member.size
        return self._replace(of_row=of_row, ranges=RateRanges(*map(np.append, self.ranges, added)))

    def ends(self, hulls: Hulls) -> tuple[Indices, Indices]:
        """The first vertex and the last of each row."""
        return hulls.starts[self.of_row], hulls.starts[self.of_row + 1] - 1

    def cleared(self, hulls: Hulls, ends: tuple[Indices, Indices] | None = None) -> Clearing | None:
        return cleared(hulls, *(ends or self.ends(hulls)), self.weights, self.budget * (1 - _ROUNDING))


class Choice(NamedTuple):
    """An allocation within the budget and the limits."""

    offers: Offers  # by row
    aoii: float
    demand: Demand
    spare: RateRanges | None = None  # what the row at the margin could spend


class Sharing:
    """``aim`` is the gap that suffices, and ``branching`` the steps that may follow the first branch."""

    def __init__(self, menus: Menus, demand: Demand, aim: float, label: str, branching: int = 0) -> None:
        self._menus, self._demand, self._aim, self._label, self._branching = menus, demand, aim, label, branching
        self.best: Choice | None = None
        self.lower_bound, self.stopped_early = 0.0, False

    @property
    def aim(self) -> float:
        return max(self._aim, _BLURRED * self._menus.error)

    @property
    def gap(self) -> float:
        if self.best is None:
            return 1.0
        return max(1 - self.lower_bound / self.best.aoii, 0.0) if self.best.aoii else 0.0

    def run(self, needs_answer: bool = True) -> None:
        """If it ``needs_answer``, it goes on past the deadline until it has an allocation."""
        order, closed, steps_left = count(1), math.inf, _MOST_STEPS
        branches = [(0.0, 0, self._demand)]  # a heap, by bound
        while branches:
            _, _, demand = heapq.heappop(branches)
            floors, solved = self._menus.floors(demand.ranges), self._menus.solved(demand.ranges)
            relaxed = demand.cleared(floors)
            choice = self._choose(demand, solved)
            bound = math.inf if relaxed is None else _bound(demand, floors, relaxed)
            lowest = min([bound, closed, *(other for other, _, _ in branches[:1])])
            self.lower_bound = min(lowest, self._proven())
            report(self._label)
            if needs_answer and self.best is not None:
                remark(f"best {self.best.aoii:.5g}, gap {percent(self.gap)}")
            if self._is_near(lowest, self.aim) or not steps_left:
                return
            if time_is_up() and (self.best is not None or not needs_answer):
                self.stopped_early = True
                return
            steps_left -= 1
            if relaxed is None:
                continue
            if self._is_near(bound, self.aim):
                parts = []
            elif (
                self._resolve(demand, floors, solved, relaxed)
                or self._resolve(demand, floors, solved, demand.cleared(solved))
                or self._fill(choice, self.aim / 4)
            ):
                parts = [demand]
            else:
                may_branch = self._branching and not self._is_near(bound, _NOISE * self._menus.error)
                parts = _branches(demand, floors, relaxed) if may_branch else []
                if demand is self._demand:
                    steps_left = self._branching
            closed = closed if parts else min(closed, bound)
            for part in parts:
                heapq.heappush(branches, (bound, next(order), part))

    def finish(self, band: float) -> None:
        """Draw on every policy solved since, and spend the budget but for this share of it."""
        for _ in range(_FILLS):
            demand = self._demand if self.best is None else self.best.demand
            choice = self._choose(demand, self._menus.solved(demand.ranges))
            is_spent = choice is not None and choice.offers.rate.sum() >= demand.budget * (1 - band)
            if is_spent or time_is_up() or not self._fill(choice, band):
                return

    def offer(self, choice: Choice) -> None:
        if self.best is None or choice.aoii < self.best.aoii:
            self.best = choice

    def _is_near(self, bound: float, gap: float) -> bool:
        return self.best is not None and bound >= self.best.aoii * (1 - gap)

    def _proven(self) -> float:
        floors = self._menus.proven(self._demand.ranges)
        relaxed = None if floors is None else self._demand.cleared(floors)
        return math.inf if floors is None or relaxed is None else _bound(self._demand, floors, relaxed)

    def _choose(self, demand: Demand, solved: Hulls) -> Choice | None:
        """The best allocation from the solved policies that one price leads to."""
        low, high = demand.ends(solved)
        choices = []
        for _ in range(_PASSES):
            if (clearing := demand.cleared(solved, (low, high))) is None:
                break
            choices.append(self._topped_up(demand, solved.tag[clearing.vertex], clearing))
            if clearing.price == 0 or clearing.price * clearing.slack < self.aim / 4 * choices[-1].aoii:
                break
            stay = clearing.waiting
            low[stay] = high[stay] = clearing.vertex[stay]
        if not choices:
            return None
        best = min(choices, key=lambda choice: choice.aoii)
        self.offer(best)
        return best._replace(spare=best.spare or choices[0].spare)

    def _topped_up(self, demand: Demand, points: Indices, clearing: Clearing) -> Choice:
        """The row at the margin takes its best policy within the slack, which need not be on its hull."""
        offers, starts, spare = self._menus.offers, self._menus.starts, None
        if (row := clearing.waiting[:1]).size:
            member, least, most = demand.ranges_of(row)
            spare = RateRanges(member, least, np.minimum(most, offers.rate[points[row]] + clearing.slack))
            own = np.arange(starts[member[0]], starts[member[0] + 1])
            own = np.append(points[row], own[(least <= offers.rate[own]) & (offers.rate[own] <= spare.most)])
            points[row] = own[offers.aoii[own].argmin()]
        return Choice(offers.at(points), float(demand.weights @ offers.aoii[points]), demand, spare)

    def _fill(self, choice: Choice | None, band: float) -> bool:
        return choice is not None and choice.spare is not None and self._menus.approach(choice.spare, band)

    def _resolve(self, demand: Demand, floors: Hulls, solved: Hulls, clearing: Clearing | None) -> bool:
        """At that price. Half of the aim is shared out among the rows, by their AoII and evenly."""
        if clearing is None:
            return False
        weights, price = demand.weights, clearing.price
        vertex, _ = _cheapest(demand, floors, price)
        parts = weights * np.maximum(floors.aoii[vertex], 0)
        mark = _cheapest(demand, solved, price)[1] - self.aim / 4 * (parts + parts.mean())
        if self.best is None:  # a policy that is all but as good may yet be the one that fits
            mark[:] = math.inf
        low, high = demand.ends(floors)
        near = np.clip(vertex[:, None] + _NEAR, low[:, None], high[:, None])
        costs = weights[:, None] * floors.aoii[near] + price * floors.rate[near]
        is_doubtful = (costs < mark[:, None]) & (floors.tag[near] != SOLVED)
        is_doubtful[:, _NEAR != 0] &= np.isfinite(mark)[:, None]
        rows, doubtful = np.nonzero(is_doubtful)[0], near[is_doubtful]
        doubts = Doubts(floors.tag[doubtful], floors.rate[doubtful], demand.ranges_of(rows))
        room = 1 - demand.ranges.least[demand.of_row].sum() / demand.budget  # within which all must meet their least
        return bool(rows.size) and self._menus.resolve(doubts, min(self.aim / 8, room / 4))


def _bound(demand: Demand, floors: Hulls, relaxed: Clearing) -> float:
    """Σ (wA + ηR) - η × budget."""
    unspent = relaxed.slack + _ROUNDING * demand.budget if relaxed.price else 0.0
    return max(float(demand.weights @ floors.aoii[relaxed.vertex]) - relaxed.price * unspent, 0.0)


def _cheapest(demand: Demand, hulls: Hulls, price: float) -> tuple[Indices, Floats]:
    """Each row's vertex of least wA + ηR, by bisection, and that cost. It is inf if the row's hull is empty."""
    vertex, high = demand.ends(hulls)
    costs, rows = np.full(vertex.size, math.inf), np.flatnonzero(vertex <= high)
    low, high, weights = vertex[rows], high[rows], demand.weights[rows]

    def cost(at: Indices) -> Floats:
        return weights * hulls.aoii[at] + price * hulls.rate[at]

    while (low < high).any():
        middle = (low + high) // 2
        falls = cost(np.minimum(middle + 1, high)) < cost(middle)
        low, high = np.where(falls, middle + 1, low), np.where(falls, high, middle)
    vertex[rows], costs[rows] = low, cost(low)
    return vertex, costs


def _branches(demand: Demand, floors: Hulls, relaxed: Clearing) -> list[Demand]:
    """The row at the margin spends less than the slack would give it, or more."""
    if not relaxed.waiting.size:
        return []
    row = int(relaxed.waiting[0])
    low, high = floors.rate[relaxed.vertex[row] :][:2]
    rate = low + np.clip(relaxed.slack, _CENTRAL * (high - low), (1 - _CENTRAL) * (high - low))
    return [demand.narrowed(row, 0.0, rate), demand.narrowed(row, rate, math.inf)]
